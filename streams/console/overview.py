"""The state of every product, and the conditions that hold: the page's frame, and `strikeline status`."""

from collections.abc import Iterator
from datetime import date
from typing import Final

from msgspec.structs import asdict

from streams.console.market import shown_price
from streams.console.view import Message, View
from streams.kafka.prefix_terms import TermsRevision
from streams.model.errors import BadRecord, OtherProduct
from streams.model.instruments import Chain
from streams.model.prices import format_price
from streams.model.text import name_some
from streams.model.times import SECOND, format_time, parse_time
from streams.model.topics import BANDS, DEAD_LETTERS, LADDERS, SPREADS, STATUS, STRIKES
from streams.ops.conditions import CONDITIONS, RECENT_S, ProductFacts, is_live, judge
from streams.rulebook.book import Rulebook
from streams.rulebook.listing import table_of, terms_for
from streams.rulebook.products import TERMS_OF_TABLE, ProductSpec

# Without one of these the page is stale. Without any other, it says what it cannot show.
_NEEDED: Final = (STATUS, LADDERS, STRIKES, BANDS, SPREADS, DEAD_LETTERS)
_DISAGREES_FOR_S: Final = 35  # a worker says so every ten seconds
_USUAL_LAG_S: Final = 3
_KINDS: Final = {"spread_options": "spread", "weekly_options": "weekly", "short_dated_options": "short-dated"}
_OTHER_RULEBOOK: Final = (
    "The workers list chains of {0} that this rulebook, with the rule set {1.rule_set}, does not have. Names"
    " may be wrong. Let this user read the prefix's terms, or give it the workers' --rule-set and --rulebook."
)
# A product's health is that of the first of these conditions that holds.
_HEALTH: Final = {
    "FeedNeverStarted": "unfed", "TradingHalted": "halted", "FeedSilent": "silent", "FeedSlow": "slow",
    "FeedFast": "fast",
}  # fmt: skip


def overview(view: View, rulebook: Rulebook, wall_s: float, stale_after_s: float) -> Message:
    """Unlike an alert, a condition here does not wait to see whether it lasts. Pages come first."""
    heard = {each["product"] for kind in ("heartbeat", "status") for each in view.latest[kind].values()}
    products, conditions = [], list(_general_conditions(view, wall_s))
    for code in dict.fromkeys([*rulebook.products, *sorted(heard - set(rulebook.left_out))]):
        health, held = _health(view, code, wall_s, stale_after_s)
        products.append(_product(view, rulebook, code, health))
        conditions += held
    is_fed = any(each["has_had_record"] for each in products)
    if not is_fed and not any(each["health"] == "unfed" for each in products):
        conditions.insert(0, CONDITIONS["NoWorkers"].of(None))
    for each in conditions:  # a desk may well carry only some of the products
        each["needs_action"] = not (is_fed and each["name"] == "FeedNeverStarted")
    conditions.sort(key=lambda each: (not each["needs_action"], each["severity"] != "page"))
    reading = "reading the topics" if view.reading.intersection(_NEEDED) else None
    unchecked = () if view.terms else products  # else a strange chain is one that the exchange has defined
    strange = [each["product"] for each in unchecked if not all(chain["kind"] for chain in each["chains"])]
    return {
        "problem": view.outage or next(filter(None, map(view.troubles.get, _NEEDED)), reading),
        "reading": sorted(view.reading),
        "unavailable": {topic: why for topic, why in view.troubles.items() if topic not in _NEEDED},
        "terms": view.terms and _terms(view.terms),
        "other_rulebook": _OTHER_RULEBOOK.format(", ".join(strange), rulebook) if strange else None,
        "products": products,
        "dead_letters": list(reversed(view.logs[DEAD_LETTERS])),
        "conditions": conditions,
    }


def _terms(revision: TermsRevision) -> Message:
    terms = {name: value for name, value in asdict(revision.terms).items() if name != "salt"}
    return {"revision": revision.number, "fingerprint": revision.fingerprint, **terms}


def _general_conditions(view: View, wall_s: float) -> Iterator[Message]:
    reasons = {each["reason"] for each in view.logs[DEAD_LETTERS] if wall_s - each["written"] <= RECENT_S}
    if "output_mismatch" in reasons:
        yield CONDITIONS["OutputMismatch"].of(None)
    if refused := sorted(reasons - {"output_mismatch"}):
        yield CONDITIONS["DeadLetters"].of(None, name_some(refused).replace("_", " "))
    if view.terms and view.terms.unapplied and wall_s - view.terms.unapplied_at_s < _DISAGREES_FOR_S:
        yield CONDITIONS["TermsDisagree"].of(None, name_some(view.terms.unapplied))
    if view.archive_due_s and wall_s > view.archive_due_s:
        yield CONDITIONS["ArchiveBehind"].of(None)


def _health(view: View, code: str, wall_s: float, stale_after_s: float) -> tuple[Message, list[Message]]:
    """Judges how current a product is, and which conditions hold. Its first heartbeat may be yet to come."""
    report: Message = dict.fromkeys(("now", "age_s", "feed_delay_s", "delay_s", "replay"))
    if (word := view.last_word(code)) is None:
        return report | {"health": "absent"}, []
    beat, now = view.latest["heartbeat"].get(code, {}), parse_time(word["ts"])
    age_s, live = max(0.0, wall_s - word["written"]), is_live(now, word["written"])
    on_wall_clock = "release" in beat  # no other worker signs its heartbeats
    lag_s = word["written"] - now / SECOND if on_wall_clock else 0
    # While a fast feed has the product ahead of the wall clock, no heartbeat is owed.
    quiet_s = min(age_s, wall_s - now / SECOND) if live else age_s
    facts = ProductFacts(beat, beat["written"]) if beat else None
    held = list(judge(facts)) if facts else []
    report |= {"now": word["ts"], "age_s": round(age_s, 1)}
    report["replay"] = bool(beat) and not (on_wall_clock or live)

    # What the last heartbeat said of the feed may no longer hold, but what it said of the state does.
    lasting = [each for each in held if not CONDITIONS[each["name"]].of_feed]
    if view.outage or (quiet_s > stale_after_s and report["replay"]):
        return report | {"health": "unknown" if view.outage else "idle"}, lasting
    if quiet_s > stale_after_s:
        held = [CONDITIONS["ProductAbsent"].of(code), *lasting] if beat.get("has_had_record", True) else []
        return report | {"health": "stale"}, held
    if lag_s > stale_after_s:
        held = [CONDITIONS["InputLag"].of(code, lag_s), *lasting]
        return report | {"health": "catching_up", "delay_s": round(lag_s, 1)}, held

    if live:
        report["feed_delay_s"] = feed_s = facts.delay_s if facts else None
        # The prices are as late as the feed, and as the worker if that is past its usual grace.
        report["delay_s"] = round((feed_s or 0) + lag_s, 1) if lag_s > _USUAL_LAG_S else feed_s
        report["now"] = format_time(now + round(max(0.0, quiet_s)) * SECOND)
    well = "closed" if not facts or not facts.is_open else "flowing" if facts.has_ticked else "opening"
    names = {each["name"] for each in held}
    return report | {"health": next((_HEALTH[name] for name in _HEALTH if name in names), well)}, held


def _product(view: View, rulebook: Rulebook, code: str, health: Message) -> Message:
    spec, beat = rulebook.products.get(code), view.latest["heartbeat"].get(code, {})
    chains = [_chain(view, rulebook, each, parse_time(health["now"])) for each in view.of("status", code)]
    chains.sort(key=lambda each: (each["last_trading_day"], each["chain"].startswith("CSO."), each["chain"]))
    return health | {
        "product": code,
        "name": spec.name if spec else code,
        "unit": spec.unit if spec else None,
        "eighths": bool(spec and spec.eighths),
        "decimals": decimals(spec),
        "premium_decimals": decimals(spec, premium=True),
        **{name: beat.get(name) for name in ("session", "trade_date", "last_tick")},
        "suspect_settlements": beat.get("suspect_settlements", []),
        "has_had_record": beat.get("has_had_record", bool(chains)),
        "chains": chains,
    }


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
    return "weekly" if chain.day else _KINDS.get(table_of(chain), "standard" if is_standard else "serial")


def decimals(spec: ProductSpec | None, *, premium: bool = False) -> int:
    """The places that a product's tick needs, or with `premium` the finest tick of its options."""
    if spec is None:
        return 0
    tables = (getattr(spec, table) for table in TERMS_OF_TABLE)
    ticks = [terms.premium_tick for terms in tables if terms] if premium else [spec.tick]
    return max((len(format_price(tick).partition(".")[2]) for tick in ticks), default=0)
