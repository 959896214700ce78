"""The state of every product, and the conditions that hold: the page's frame, and `strikeline status`."""

from collections.abc import Iterator
from datetime import date
from typing import Final

from msgspec.structs import asdict

from streams.console.market import shown_price
from streams.console.view import Message, View
from streams.model import topics
from streams.model.errors import BadRecord, OtherProduct
from streams.model.instruments import Chain
from streams.model.prices import format_price
from streams.model.times import SECOND, format_time, parse_time
from streams.ops.conditions import (
    CONDITIONS,
    RECENT_S,
    Concern,
    ProductFacts,
    in_words,
    is_live,
    judge,
    name_some,
)
from streams.rulebook.book import Rulebook
from streams.rulebook.listing import table_of, terms_for
from streams.rulebook.products import TERMS_OF_TABLE, ProductSpec

# Without one of these the page is stale. Without any other, it says what it cannot show.
_NEEDED: Final = (
    topics.STATUS,
    topics.LADDERS,
    topics.STRIKES,
    topics.BANDS,
    topics.SPREADS,
    topics.DEAD_LETTERS,
)
_DISAGREES_FOR_S: Final = 35  # a worker says so every ten seconds
_USUAL_LAG_S: Final = 3
_KINDS: Final = {"spread_options": "spread", "weekly_options": "weekly", "short_dated_options": "short-dated"}
# A product's health is that of the first of these conditions that holds.
_HEALTH: Final = {
    "InputLag": "catching_up", "FeedNeverStarted": "unfed", "TradingHalted": "halted", "FeedSilent": "silent",
    "FeedSlow": "slow", "FeedFast": "fast",
}  # fmt: skip


def overview(view: View, rulebook: Rulebook, wall_s: float, stale_after_s: float) -> Message:
    """Unlike an alert, a condition here does not wait to see whether it lasts. Pages come first."""
    heard = {each["product"] for kind in ("heartbeat", "status") for each in view.latest[kind].values()}
    products, held = [], []
    for code in dict.fromkeys([*rulebook.products, *sorted(heard - set(rulebook.left_out))]):
        product, own = _product(view, rulebook, code, wall_s, stale_after_s)
        products.append(product)
        held += [(code, each) for each in own]
    is_fed = any(each["has_had_record"] for each in products)
    general = list(_general_conditions(view, wall_s))
    if not is_fed and not any(each["health"] == "unfed" for each in products):
        general.insert(0, Concern("NoWorkers", "No product has a current status yet."))
    conditions = [_condition(*each, is_fed) for each in (*held, *((None, each) for each in general))]
    conditions.sort(key=lambda each: (not each["needs_action"], each["severity"] != "page"))
    problems = [
        view.outage,
        *map(view.troubles.get, _NEEDED),
        view.reading & set(_NEEDED) and "reading the topics",
    ]
    strange = [each["product"] for each in products if any(not chain["kind"] for chain in each["chains"])]
    other_rulebook = (
        f"The workers list chains of {', '.join(strange)} that this rulebook, with the rule set"
        f" {rulebook.rule_set}, does not have. Names and units may be missing or wrong."
        " Let this user read the prefix's terms, or give it the workers' --rule-set and --rulebook."
    )
    return {
        "problem": next(filter(None, problems), None),
        "reading": sorted(view.reading),
        "unavailable": {topic: why for topic, why in view.troubles.items() if topic not in _NEEDED},
        "terms": _terms(view),
        "other_rulebook": other_rulebook if strange and not view.terms else None,
        "products": products,
        "dead_letters": list(reversed(view.logs[topics.DEAD_LETTERS])),
        "conditions": conditions,
    }


def _terms(view: View) -> Message | None:
    if not view.terms:
        return None
    revision = view.terms.revision
    terms = {name: value for name, value in asdict(revision.terms).items() if name != "salt"}
    return {"revision": revision.number, "fingerprint": revision.fingerprint, **terms}


def _condition(product: str | None, holding: Concern, is_fed: bool) -> Message:
    condition = CONDITIONS[holding.name]
    return {
        "name": condition.name,
        "title": condition.title,
        "severity": condition.severity,
        "product": product,
        "detail": holding.detail or condition.meaning,
        "do": holding.do or condition.do,
        # A desk may well carry only some of the products.
        "needs_action": not (is_fed and condition.name == "FeedNeverStarted"),
    }


def _general_conditions(view: View, wall_s: float) -> Iterator[Concern]:
    letters = view.logs[topics.DEAD_LETTERS]
    reasons = {each["reason"] for each in letters if wall_s - each["written"] <= RECENT_S}
    if "output_mismatch" in reasons:
        yield Concern("OutputMismatch")
    if refused := name_some(map(in_words, sorted(reasons - {"output_mismatch"}))):
        yield Concern("DeadLetters", f"Records were refused in the last ten minutes: {refused}.")
    if (noted := view.terms and view.terms.disagreement) and wall_s - noted.at_s < _DISAGREES_FOR_S:
        differences = name_some(noted.differences)
        yield Concern("TermsDisagree", f"A worker was given other terms than those in force ({differences}).")
    if view.archive_due_s and wall_s > view.archive_due_s:
        yield Concern("ArchiveBehind")


def _product(
    view: View, rulebook: Rulebook, code: str, wall_s: float, stale_after_s: float
) -> tuple[Message, list[Concern]]:
    """A product's state, and the conditions that hold for it. Its first heartbeat may be yet to come."""
    spec, beat, word = (
        rulebook.products.get(code),
        view.latest["heartbeat"].get(code, {}),
        view.last_word(code),
    )
    report: Message = {
        "product": code,
        "name": spec.name if spec else code,
        "unit": spec.unit if spec else None,
        "eighths": bool(spec and spec.eighths),
        "decimals": decimals(spec),
        "premium_decimals": decimals(spec, premium=True),
        **{name: beat.get(name) for name in ("session", "trade_date", "last_tick")},
        "suspect_settlements": beat.get("suspect_settlements", []),
        "has_had_record": beat.get("has_had_record", bool(word)),
        **dict.fromkeys(("now", "age_s", "feed_delay_s", "delay_s")),
    }
    if word is None:
        return report | {"health": "absent", "replay": False, "chains": []}, []
    now, age_s = parse_time(word["ts"]), max(0.0, wall_s - word["written"])
    # Only a worker on the wall clock signs its heartbeats.
    on_wall_clock, live = "release" in beat, is_live(now, word["written"])
    is_replay = bool(beat) and not on_wall_clock and not live
    lag_s = word["written"] - now / SECOND if on_wall_clock else 0
    # While a fast feed has the product ahead of the wall clock, no heartbeat is owed.
    quiet_s = min(age_s, wall_s - now / SECOND) if live else age_s
    facts = ProductFacts(beat, beat["written"]) if beat else None
    held = list(judge(facts)) if facts else []
    # What a heartbeat said of the feed may no longer hold, but what it said of the state does.
    lasting = [each for each in held if not CONDITIONS[each.name].of_feed]
    if view.outage:
        health, held = "unknown", lasting
    elif quiet_s > stale_after_s and is_replay:
        health, held = "idle", lasting
    elif quiet_s > stale_after_s:
        absent = Concern("ProductAbsent", "No worker has written for it lately.")
        health, held = "stale", [absent, *lasting] if report["has_had_record"] else []
    else:
        if lag_s > stale_after_s:
            detail = f"The worker is catching up, and is {lag_s:,.0f} s behind the wall clock."
            held = [Concern("InputLag", detail), *lasting]
            report["delay_s"] = round(lag_s, 1)
        elif live:
            report["feed_delay_s"] = feed_s = facts.delay_s if facts else None
            # The prices are as late as the feed, and as the worker if that is past its usual grace.
            report["delay_s"] = round((feed_s or 0) + lag_s, 1) if lag_s > _USUAL_LAG_S else feed_s
            now += round(max(0.0, quiet_s)) * SECOND
        well = "closed" if not facts or not facts.is_open else "flowing" if facts.has_ticked else "opening"
        names = {each.name for each in held}
        health = next((health for name, health in _HEALTH.items() if name in names), well)
    chains = [_chain(view, rulebook, each, now) for each in view.of("status", code)]
    chains.sort(key=lambda each: (each["last_trading_day"], each["chain"].startswith("CSO."), each["chain"]))
    report |= {"health": health, "replay": is_replay, "now": format_time(now), "age_s": round(age_s, 1)}
    return report | {"chains": chains}, held


def _chain(view: View, rulebook: Rulebook, status: Message, now: int) -> Message:
    ladder, market = view.latest["ladder"].get(status["chain"], {}), view.market(status["underlying"])
    names = ("chain", "underlying", "phase", "last_trading_day", "close", "business_days_left", "rule")
    price, basis = shown_price(market)
    return {name: status[name] for name in names} | {
        "kind": chain_kind(rulebook, status["chain"], date.fromisoformat(status["last_trading_day"])),
        "seconds_to_close": max(0, (parse_time(status["close"]) - now) // SECOND),
        "listed": len(ladder.get("strikes", ())),
        "pending": len(ladder.get("pending", ())),
        "bid": market.get("bid"),
        "ask": market.get("ask"),
        "stale": market.get("stale", False),
        "underlying_price": price,
        "basis": basis,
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
