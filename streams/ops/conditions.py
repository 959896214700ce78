"""The one list of what can need an operator, and the one judgement of a product's conditions.

`judge` goes by a heartbeat alone. A worker calls it for the metric `strikeline_condition`, and `status` and
the console for the heartbeats that they read, so the three cannot disagree. To add a condition, add an entry
with a `holds`, run `deploy/prometheus/generate.py` to write its alert, and give it an entry in the runbook.
The alerts on a worker's own health and clock, which no topic shows, are only in `alerts.yml`.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, Final, Literal, NamedTuple

from streams.model.text import name_some
from streams.model.times import SECOND, parse_time

SILENT_AFTER_S: Final = 120
SLOW_BY_S: Final = 30
FAST_BY_S: Final = 10
RECENT_S: Final = 600  # how long an incident, such as a dead letter, counts
# A product whose time is this near to the wall clock's is live. Any other is replaying, or catching up.
_LIVE_WITHIN_S: Final = 120


def is_live(now: int, wall_s: float) -> bool:
    return abs(now / SECOND - wall_s) < _LIVE_WITHIN_S


class ProductFacts:
    """What follows from a heartbeat, given the wall clock's time when it was made."""

    def __init__(self, heartbeat: Mapping[str, Any], wall_s: float) -> None:
        self.heartbeat = heartbeat
        self.checks: Mapping[str, Any] = heartbeat["checks"]
        times = (heartbeat["ts"], heartbeat["last_tick"], heartbeat["tick_stamp"], self.checks["opened"])
        now, last_tick, stamp, opened = (parse_time(each) if each else 0 for each in times)
        self.now, self.last_tick = now, last_tick
        self.is_open = heartbeat["session"] == "open"
        self.has_ticked = last_tick >= opened  # since the open
        self.silence_s = (now - max(opened, last_tick)) / SECOND if self.is_open else 0
        # How far the feed's stamps are behind, or if negative ahead. Only a live feed that ticks has a delay.
        self.delay_s: float | None = None
        if self.is_open and is_live(now, wall_s) and now - last_tick <= SILENT_AFTER_S * SECOND:
            # A slow feed leaves the product's time to the wall clock, and a fast one takes it ahead of that.
            lead_s = stamp / SECOND - wall_s
            self.delay_s = round(-lead_s if lead_s > 0 else (last_tick - stamp) / SECOND, 3)

    def expiry_lacks(self, what: str, hours_ahead: int) -> Any:
        """One of an expiry's checks, once its deadline for notices is so near. Otherwise None."""
        expiry = self.checks.get("expiry")
        is_near = expiry and self.now >= parse_time(expiry["deadline"]) - hours_ahead * 3600 * SECOND
        return expiry[what] if expiry and is_near else None

    def is_recent(self, incident: str) -> bool:
        at = self.checks["incidents"].get(incident)
        return at is not None and self.now - parse_time(at) <= RECENT_S * SECOND


class Condition(NamedTuple):
    name: str  # the alert's, and the heading of its entry in the runbook
    severity: Literal["page", "ticket"]
    meaning: str
    do: str
    # For a product's condition: what it holds of, or a list of such things. Anything false: it does not hold.
    holds: Callable[[ProductFacts], object] | None = None
    says: str = ""  # in place of `meaning`. Both this and `do` are formatted with that thing
    alert_after: str = "0s"  # how long it must last before the alert fires
    of_feed: bool = False  # it says nothing while the product's worker is in trouble
    lingers: str = ""  # the alert takes it to hold for this long after it was last seen
    # The alert also fires when this counter rises: a worker that is catching up can pass an incident's ten
    # minutes between two scrapes.
    counter: str = ""

    def of(self, product: str | None, thing: object = None) -> dict[str, Any]:
        """The condition in sentences for people, given what it holds of."""
        return {
            "name": self.name,
            "title": re.sub("(?<=.)([A-Z])", r" \1", self.name).capitalize(),
            "severity": self.severity,
            "product": product,
            "detail": self.says.format(thing) or self.meaning,
            "do": self.do.format(thing),
        }


def in_words(code: str) -> str:
    return code.replace("_", " ")


def _to_publish(lacking: Iterable[Mapping[str, Any]]) -> str:
    """Names the settlements that a product lacks, by date, except those that are held back as suspect."""
    by_day: dict[str, list[str]] = {}
    for each in lacking:
        if not each["suspect"]:
            by_day.setdefault(each["trade_date"], []).append(each["symbol"])
    return "; ".join(
        f"{name_some(dict.fromkeys(symbols))} for {day}" for day, symbols in sorted(by_day.items())
    )


def _suspects(facts: ProductFacts) -> list[dict[str, Any]]:
    """Each suspect settlement, with a sentence on what it holds up."""
    checks, found = facts.checks, []
    due = facts.expiry_lacks("finals_missing", hours_ahead=24) or ()
    for each in facts.heartbeat["suspect_settlements"]:
        lacking = {"symbol": each["symbol"], "trade_date": each["trade_date"], "suspect": True}
        if lacking in checks["finals_awaited"]:
            effect = f"The expiry of {name_some(checks['chains_held'])} is held. "
        elif checks["exercises_held"] and " " not in each["symbol"]:  # a series' name has a space
            effect = "Exercises are held. "
        else:
            effect = "Today's expiry will be held. " if lacking in due else ""
        found.append(each | {"effect": effect})
    return found


# One settlement can hold up an expiry, exercises and strikes, so of these three only the gravest holds.
def _expiry_held(facts: ProductFacts) -> object:
    chains, finals = name_some(facts.checks["chains_held"]), _to_publish(facts.checks["finals_awaited"])
    return finals and (chains, finals)


def _exercises_held(facts: ProductFacts) -> object:
    # While a future is suspect, they are put down to that.
    is_suspect = any(" " not in each["symbol"] for each in facts.heartbeat["suspect_settlements"])
    return facts.checks["exercises_held"] and not facts.checks["chains_held"] and not is_suspect


def _settlement_missing(facts: ProductFacts) -> object:
    is_graver = _expiry_held(facts) or _exercises_held(facts)
    return not is_graver and _to_publish(facts.checks["settlements_missing"])


_LIST: Final = (
    # No heartbeat shows the first few. The alerts see them in the metrics, and `status` in Kafka.
    Condition(
        "NoWorkers", "page", "No worker is at work.",
        "Start a worker; on the event clock it also needs input.",
    ),
    Condition(
        "OutputMismatch", "page", "An output topic does not end where the stored state says.",
        "Tell that topic's consumers; the dead letter names it.",
    ),
    Condition(
        "ProductAbsent", "page", "No worker is running the product.",
        "Check the workers' readiness and their logs.",
    ),
    Condition(
        "InputLag", "page", "The product's output is right, but late.",
        "Wait while the delay falls. If it does not, see whether the worker has a full core.",
        says="The worker is catching up, and is {:,.0f} s behind the wall clock.",
    ),
    Condition(
        "ArchiveBehind", "page", "Input that is not archived has used up half of its retention.",
        "See why the archive has stopped, and run: strikeline archive",
    ),
    Condition(
        "TermsDisagree", "ticket", "A worker was given other terms than those in force.",
        "Mend that worker's settings, or apply them with --replace-terms; its log says how.",
        says="A worker was given other terms than those in force ({}).",
    ),
    Condition(
        "DeadLetters", "ticket", "Records were refused in the last ten minutes.",
        "Have them mended and sent again. To see them, run: strikeline tail dead-letters --exit",
        says="Records were refused in the last ten minutes: {}.",
    ),
    Condition(
        "FeedSilent", "page", "The session is open, but no ticks are being accepted.",
        "Check the feed, its clock, and the dead letters.",
        lambda facts: facts.silence_s > SILENT_AFTER_S, of_feed=True,
    ),
    Condition(
        "FeedSlow", "page", "Ticks are stamped well before they arrive.",
        "Check the feed's backlog, and its clock.",
        lambda facts: (facts.delay_s or 0) > SLOW_BY_S and facts.delay_s,
        "The feed is {:.0f} s behind.", alert_after="1m", of_feed=True,
    ),
    Condition(
        "FeedFast", "page", "Ticks are stamped ahead of the wall clock.",
        "Mend the clock of the feed's host, or of the worker's.",
        lambda facts: (lead_s := -(facts.delay_s or 0)) > FAST_BY_S and lead_s,
        "The feed is {:.0f} s ahead of the wall clock.",
        alert_after="2m", of_feed=True, lingers="1m",  # a lead wears off between ticks
    ),
    Condition(
        "FeedNeverStarted", "ticket", "The product has never had a record.",
        "Start its feed, or leave it out of the workers' --products.",
        lambda facts: not facts.heartbeat["has_had_record"], alert_after="15m",
    ),
    Condition(
        "TradingHalted", "ticket", "An operator has halted the product, and its orders are refused.",
        "When the exchange trades again, run: strikeline ctl resume --product {}",
        lambda facts: facts.heartbeat["session"] == "halted" and facts.heartbeat["product"],
        alert_after="15m",
    ),
    Condition(
        "PriceTooFar", "ticket", "In the last ten minutes a spread price was too far out to add strikes.",
        "Check the tick, the settlement and the daily limit.",
        lambda facts: facts.is_recent("price_too_far"), counter="prices_too_far_total",
    ),
    Condition(
        "SettlementMissing", "page", "A future has no settlement for the previous business day.",
        "Publish that day's settlements.",
        _settlement_missing, "There is no settlement of {}.", alert_after="30m",
    ),
    Condition(
        "SettlementSuspect", "page", "A settlement is contradicted by other prices, and is not used.",
        "If it is wrong, publish the right price for that day. Only if the exchange confirms it, run:"
        " strikeline ctl confirm-settlement --symbol '{0[symbol]}' --date {0[trade_date]} --price {0[price]}",
        _suspects,
        "{0[effect]}The settlement of {0[symbol]} at {0[price]} for {0[trade_date]} is not used:"
        " {0[reason]}.",
        alert_after="1m",
    ),
    Condition(
        "PositionsStale", "page", "An account has an option that expires today, and its positions are old.",
        "Publish today's positions before the deadline for notices.",
        lambda facts: facts.expiry_lacks("accounts_not_covered", hours_ahead=9), alert_after="1m",
    ),
    Condition(
        "FinalSettlementDue", "page", "An expiry's deadline is near, and it has no final settlement.",
        "Check the price with the exchange, then publish it as final.",
        lambda facts: _to_publish(facts.expiry_lacks("finals_missing", hours_ahead=2) or ()),
        "Options expire today, and there is no final settlement of {}.", alert_after="1m",
    ),
    Condition(
        "ExpiryHeld", "page", "An expiry is waiting for a final settlement.",
        "Check the price with the exchange, then publish it as final.",
        _expiry_held, "The expiry of {0[0]} is held: there is no final settlement of {0[1]}.",
        alert_after="1m",
    ),
    Condition(
        "ExercisesHeld", "page", "Exercise notices are waiting for their day's final settlement.",
        "Check the price with the exchange, then publish it as final.",
        _exercises_held, "Exercises are held: their day has no final settlement.", alert_after="1m",
    ),
    Condition(
        "LotsUnassigned", "page", "In the last ten minutes exercised lots found no seller.",
        "Give clearing the unassigned lots, from the exercises topic.",
        lambda facts: facts.is_recent("lots_unassigned"), counter='lots_total{outcome="unassigned"}',
    ),
    Condition(
        "AssignmentOverdue", "page", "Expired short lots are still pending in the next day session.",
        "Publish the clearing house's assignments, with 0 lots where there were none.",
        lambda facts: facts.checks["lots_overdue"],
    ),
    Condition(
        "AssignmentRefused", "page", "In the last ten minutes an assignment record was refused.",
        "Read its verdict, mend the record or the positions, and send it again.",
        lambda facts: facts.is_recent("assignment_refused"), counter="assignments_refused_total",
    ),
    Condition(
        "OutcomeCorrected", "page", "In the last ten minutes a corrected settlement contradicted an expiry.",
        "Give clearing the corrected outcomes, from the exercises topic.",
        lambda facts: facts.is_recent("outcome_corrected"), counter="outcomes_corrected_total",
    ),
    Condition(
        "DefinitionDiffers", "ticket", "The exchange's expiry or style is not the rulebook's.",
        "Check it with the exchange, then mend the rulebook or send the right definition.",
        lambda facts: [each | {"term": in_words(each["term"])} for each in facts.checks["differing_terms"]],
        "The exchange gives {0[chain]} the {0[term]} {0[theirs]}, which is used, and the rulebook {0[ours]}.",
        alert_after="1m",
    ),
    Condition(
        "BandsOnDefaultLimit", "ticket", "Bands rest on an unconfirmed daily limit.",
        "Publish the exchange's limit.",
        lambda facts: facts.checks["chains_on_default_limit"], alert_after="30m",
    ),
    Condition(
        "BandsWithoutReference", "ticket", "Most series have no settlement premium to band them.",
        "Publish the previous business day's premiums.",
        # A new strike has no reference on its first day, so a few are no fault.
        lambda facts: facts.checks["series_without_reference"] > facts.checks["series_limited"],
        alert_after="30m",
    ),
    Condition(
        "PositionLimitBreached", "ticket", "An owner is past a position limit.",
        "Tell compliance; the exposures topic names the owner.",
        lambda facts: name_some(map(in_words, facts.checks["limits_breached"])),
        "An owner is past a position limit: {}.",
        alert_after="1m",  # which lets a batch of positions arrive whole
    ),
    Condition(
        "NoPositionLimits", "ticket", "Accounts hold positions, and the product has no position limits.",
        "Set the product's position limits in a rulebook file.",
        lambda facts: facts.checks["position_limits_missing"], alert_after="1m",
    ),
)  # fmt: skip

CONDITIONS: Final = {each.name: each for each in _LIST}
PRODUCT_CONDITIONS: Final = [each for each in _LIST if each.holds]


def judge(facts: ProductFacts) -> Iterator[dict[str, Any]]:
    """Yields each condition that holds for a product.

    A product that has never had a record lacks everything, so that is all that is said of it.
    """
    for each in PRODUCT_CONDITIONS if facts.heartbeat["has_had_record"] else [CONDITIONS["FeedNeverStarted"]]:
        if each.holds and (found := each.holds(facts)):
            things = found if isinstance(found, list) else [found]
            yield from (each.of(facts.heartbeat["product"], thing) for thing in things)
