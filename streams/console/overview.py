"""The state of every product, and the conditions that hold: the page's frame, and `strikeline status`."""

from collections.abc import Iterator
from datetime import date
from typing import Any, Final

from msgspec.structs import asdict

from streams.console.view import READING, Message, View, market_price
from streams.kafka.terms_topics import TermsRevision
from streams.model.errors import BadRecord, OtherProduct
from streams.model.instruments import Chain
from streams.model.prices import format_price
from streams.model.times import SECOND, format_time, parse_time
from streams.ops.conditions import CONDITIONS, RECENT_S, ProductFacts, is_live, judge, name_some
from streams.rulebook.book import Rulebook
from streams.rulebook.listing import table_of, terms_for
from streams.rulebook.products import TERMS_OF_TABLE, ProductSpec

Json = dict[str, Any]

_DISAGREES_FOR_S: Final = 35  # a worker says so every ten seconds
_KINDS: Final = {"spread_options": "spread", "weekly_options": "weekly", "short_dated_options": "short-dated"}
# A product's health is that of the first of these conditions that holds.
_HEALTH: Final = {
    "FeedNeverStarted": "unfed", "TradingHalted": "halted", "FeedSilent": "silent", "FeedSlow": "slow",
    "FeedFast": "fast",
}  # fmt: skip


def overview(view: View, rulebook: Rulebook, wall_s: float, stale_after_s: float) -> Json:
    """Unlike an alert, a condition here does not wait to see whether it lasts. Pages come first."""
    products, conditions = [], []
    for code in dict.fromkeys([*rulebook.products, *sorted(view.heard.keys() - set(rulebook.left_out))]):
        product, held = _product(view, rulebook, code, wall_s, stale_after_s)
        products.append(product)
        conditions += [_condition(code, name, detail) for name, detail in held]
    conditions += _dead_letter_conditions(view, wall_s)
    if (noted := view.terms and view.terms.disagreement) and wall_s - noted.at_s < _DISAGREES_FOR_S:
        detail = f"A worker was given other terms than those in force ({name_some(noted.differences)})."
        conditions.append(_condition(None, "TermsDisagree", detail))
    if view.archive_due_s and wall_s > view.archive_due_s:
        conditions.append(_condition(None, "ArchiveBehind", CONDITIONS["ArchiveBehind"].meaning))
    if any(each["has_had_record"] for each in products):
        for each in conditions:
            # A desk may well carry only some of the products.
            each["needs_action"] = each["name"] != "FeedNeverStarted"
    elif not any(each["health"] == "unfed" for each in products):
        conditions.insert(0, _condition(None, "NoWorkers", "No product has a current status yet."))
    conditions.sort(key=lambda each: (not each["needs_action"], each["severity"] != "page"))
    return {
        "problem": min(view.problems.values(), key=lambda each: each == READING, default=None),
        "reading": sorted(view.reading),
        "unavailable": dict(view.unavailable),
        "terms": view.terms and _terms(view.terms.revision),
        "other_rulebook": _other_rulebook(products, rulebook),
        "products": products,
        "dead_letters": list(reversed(view.dead_letters)),
        "conditions": conditions,
    }


def _terms(revision: TermsRevision) -> Json:
    terms = {name: value for name, value in asdict(revision.terms).items() if name != "salt"}
    return {"revision": revision.number, "fingerprint": revision.fingerprint, **terms}


def _condition(product: str | None, name: str, detail: str) -> Json:
    severity, do = CONDITIONS[name].severity, CONDITIONS[name].do
    return {
        "name": name,
        "severity": severity,
        "product": product,
        "detail": detail,
        "do": do,
        "needs_action": True,
    }


def _dead_letter_conditions(view: View, wall_s: float) -> Iterator[Json]:
    reasons = {each["reason"] for each in view.dead_letters if wall_s - each["written"] <= RECENT_S}
    if "output_mismatch" in reasons:
        yield _condition(None, "OutputMismatch", CONDITIONS["OutputMismatch"].meaning)
    if refused := name_some(sorted(reasons - {"output_mismatch"})):
        yield _condition(None, "DeadLetters", f"Records were refused in the last ten minutes, as {refused}.")


def _other_rulebook(products: list[Json], rulebook: Rulebook) -> str | None:
    strange = [each["product"] for each in products if any(not chain["kind"] for chain in each["chains"])]
    if not strange:
        return None
    return (
        f"The workers list chains of {', '.join(strange)} that this rulebook, with the rule set"
        f" {rulebook.rule_set}, does not have. Names and units may be missing or wrong."
        " Let this user read the prefix's terms, or give it the workers' --rule-set and --rulebook."
    )


def _product(
    view: View, rulebook: Rulebook, code: str, wall_s: float, stale_after_s: float
) -> tuple[Json, list[tuple[str, str]]]:
    """A product's state, and its conditions as `judge` gives them. Its first heartbeat may be yet to come."""
    spec, beat = rulebook.products.get(code), view.heartbeats.get(code, {})
    report: Json = {
        "product": code,
        "name": spec.name if spec else code,
        "unit": spec.unit if spec else None,
        "eighths": bool(spec and spec.eighths),
        "decimals": decimals(spec),
        "premium_decimals": decimals(spec, premium=True),
        "session": beat.get("session"),
        "trade_date": beat.get("trade_date"),
        "last_tick": beat.get("last_tick"),
        "suspect_settlements": beat.get("suspect_settlements", []),
        "has_had_record": beat.get("has_had_record", code in view.heard),
        "feed_delay_s": None,
    }
    if code not in view.heard:
        return report | {"health": "absent", "now": None, "age_s": None, "chains": []}, []
    ts, written_s = view.heard[code]
    now, age_s = parse_time(ts), max(0.0, wall_s - written_s)
    live = is_live(now, written_s)
    # While a fast feed has the product ahead of the wall clock, no heartbeat is owed.
    quiet_s = min(age_s, wall_s - now / SECOND) if live else age_s
    facts = ProductFacts(beat, beat["written"]) if beat else None
    held = list(judge(facts)) if facts else []
    if quiet_s > stale_after_s:
        health = "stale"
        # What the last heartbeat said of the feed no longer holds, but what it said of the state does.
        lasting = [(name, detail) for name, detail in held if not CONDITIONS[name].of_feed]
        absent = ("ProductAbsent", "no worker has written for it lately.")
        held = [absent, *lasting] if report["has_had_record"] else []
    else:
        report["feed_delay_s"] = facts.delay_s if facts else None
        well = "closed" if not facts or not facts.is_open else "flowing" if facts.has_ticked else "opening"
        health = next((health for name, health in _HEALTH.items() if name in dict(held)), well)
        if live:
            now += round(max(0.0, age_s if now / SECOND <= written_s else quiet_s)) * SECOND
    chains = [_chain(view, rulebook, each, now) for each in view.status.values() if each["product"] == code]
    chains.sort(key=lambda each: (each["last_trading_day"], each["chain"].startswith("CSO."), each["chain"]))
    report |= {"health": health, "now": format_time(now), "age_s": round(age_s, 1), "chains": chains}
    return report, held


def _chain(view: View, rulebook: Rulebook, status: Message, now: int) -> Json:
    ladder, spread = view.ladders.get(status["chain"], {}), view.spreads.get(status["underlying"], {})
    names = ("chain", "underlying", "phase", "last_trading_day", "close", "business_days_left", "rule")
    return {name: status[name] for name in names} | {
        "kind": chain_kind(rulebook, status["chain"], date.fromisoformat(status["last_trading_day"])),
        "seconds_to_close": max(0, (parse_time(status["close"]) - now) // SECOND),
        "listed": len(ladder.get("strikes", ())),
        "pending": len(ladder.get("pending", ())),
        "bid": spread.get("bid"),
        "ask": spread.get("ask"),
        "stale": spread.get("stale", False),
        "underlying_price": market_price(view.market(status["underlying"]) or {}),
    }


def chain_kind(rulebook: Rulebook, name: str, last_day: date) -> str | None:
    """Standard, serial, weekly, short-dated or spread. None if this rulebook could not have listed it."""
    try:
        chain = rulebook.symbols.parse(name, last_day.year)
    except (BadRecord, OtherProduct):
        return None
    if not isinstance(chain, Chain) or not terms_for(rulebook.product(chain.product, last_day), chain):
        return None
    is_standard = chain.month == chain.underlying.legs[0].month
    return _KINDS.get(table_of(chain), "standard" if is_standard else "serial")


def decimals(spec: ProductSpec | None, *, premium: bool = False) -> int:
    """The places that a product's tick needs, or with `premium` the finest tick of its options."""
    if spec is None:
        return 0
    tables = (getattr(spec, table) for table in TERMS_OF_TABLE)
    ticks = [terms.premium_tick for terms in tables if terms] if premium else [spec.tick]
    return max((len(format_price(tick).partition(".")[2]) for tick in ticks), default=0)
