"""The one list of what can need an operator, and the one judgement of a product's conditions.

`judge` goes by a heartbeat alone. A worker calls it for the metric `strikeline_condition`, and `status` and
the console for the heartbeats that they read, so the three cannot disagree. To add a condition, add an entry
with a `holds`, run `deploy/prometheus/generate.py` to write its alert, and give it an entry in the runbook.
The alerts on a worker's own health, clock and lag, which no topic shows, are only in `alerts.yml`.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, Final, Literal, NamedTuple

from streams.model.times import SECOND, parse_time

SILENT_AFTER_S: Final = 120
SLOW_BY_S: Final = 30
FAST_BY_S: Final = 10
RECENT_S: Final = 600  # how long an incident, such as a dead letter, counts
# A product whose time is this near to the wall clock's is live. Any other is replaying, or catching up.
_LIVE_WITHIN_S: Final = 120
_MOST_NAMED: Final = 6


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
    # For a product's condition: true if it holds. A sentence, or a list of them, replaces `meaning`.
    holds: Callable[[ProductFacts], object] | None = None
    alert_after: str = "0s"  # how long it must last before the alert fires
    of_feed: bool = False  # it says nothing while the product's worker is in trouble
    lingers: str = ""  # the alert takes it to hold for this long after it was last seen
    # The alert also fires when this counter rises: a worker that is catching up can pass an incident's ten
    # minutes between two scrapes.
    counter: str = ""


def name_some(names: Iterable[str]) -> str:
    """The first few names with commas between, and how many more there are."""
    distinct = list(dict.fromkeys(names))
    more = len(distinct) - _MOST_NAMED
    return ", ".join(distinct[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")


def _to_publish(lacking: Iterable[Mapping[str, Any]]) -> str:
    """Names the settlements that a product lacks, by date, except those that are held back as suspect."""
    by_day: dict[str, list[str]] = {}
    for each in lacking:
        if not each["suspect"]:
            by_day.setdefault(each["trade_date"], []).append(each["symbol"])
    return "; ".join(f"{name_some(symbols)} for {day}" for day, symbols in sorted(by_day.items()))


def _feed_slow(facts: ProductFacts) -> object:
    delay_s = facts.delay_s or 0
    return delay_s > SLOW_BY_S and f"The feed is {delay_s:.0f} s behind."


def _feed_fast(facts: ProductFacts) -> object:
    lead_s = -(facts.delay_s or 0)
    return lead_s > FAST_BY_S and f"The feed is {lead_s:.0f} s ahead of the wall clock."


def _suspects(facts: ProductFacts) -> object:
    sentence = "{symbol} at {price} for {trade_date} is suspect, and is not used: {reason}."
    return [sentence.format_map(each) for each in facts.heartbeat["suspect_settlements"]]


# One settlement can hold up an expiry, exercises and strikes, so of these three only the gravest holds.
def _expiry_held(facts: ProductFacts) -> object:
    chains, finals = name_some(facts.checks["chains_held"]), _to_publish(facts.checks["finals_awaited"])
    return finals and f"{chains} cannot expire without the final settlement of {finals}."


def _exercises_held(facts: ProductFacts) -> object:
    # While a future is suspect, they are put down to that. A series' name has a space.
    suspect = any(" " not in each["symbol"] for each in facts.heartbeat["suspect_settlements"])
    return facts.checks["exercises_held"] and not facts.checks["chains_held"] and not suspect


def _settlement_missing(facts: ProductFacts) -> object:
    missing = _to_publish(facts.checks["settlements_missing"])
    graver = _expiry_held(facts) or _exercises_held(facts)
    return missing and not graver and f"There is no settlement of {missing}."


def _final_due(facts: ProductFacts) -> object:
    finals = _to_publish(facts.expiry_lacks("finals_missing", hours_ahead=2) or ())
    return finals and f"Options expire today, and there is no final settlement of {finals}."


def _positions_stale(facts: ProductFacts) -> object:
    accounts = facts.expiry_lacks("accounts_not_covered", hours_ahead=9)
    return accounts and "Options expire today in accounts with old positions."


def _assignment_overdue(facts: ProductFacts) -> object:
    lots = facts.checks["lots_overdue"]
    return lots and "The clearing house's assignment has not come for some expired short lots."


def _definition_differs(facts: ProductFacts) -> object:
    sentence = "The exchange gives {chain} the {term} {theirs}, which is used. The rulebook gives {ours}."
    return [sentence.format_map(each).replace("_", " ") for each in facts.checks["differing_terms"]]


def _limit_breached(facts: ProductFacts) -> object:
    limits = name_some(facts.checks["limits_breached"])
    return limits and f"An owner is past a position limit: {limits}."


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
        "Check the workers' /readyz and logs.",
    ),
    Condition(
        "ArchiveBehind", "page", "Input that is not archived has used up half of its retention.",
        "Run `strikeline archive`, and see why it had stopped.",
    ),
    Condition(
        "TermsDisagree", "ticket", "A worker was given other terms than those in force.",
        "Mend that worker's settings, or apply them with --replace-terms; its log says how.",
    ),
    Condition(
        "DeadLetters", "ticket", "Records were refused in the last ten minutes.",
        "See `strikeline tail dead-letters --exit`, and have them mended and sent again.",
    ),
    Condition(
        "FeedSilent", "page", "The session is open, but no ticks are being accepted.",
        "Check the feed, its clock, and the dead letters.",
        lambda facts: facts.silence_s > SILENT_AFTER_S, of_feed=True,
    ),
    Condition(
        "FeedSlow", "page", "Ticks are stamped well before they arrive.",
        "Check the feed's backlog, and its clock.",
        _feed_slow, alert_after="1m", of_feed=True,
    ),
    Condition(
        "FeedFast", "page", "Ticks are stamped ahead of the wall clock.",
        "Mend the clock of the feed's host, or of the worker's.",
        _feed_fast, alert_after="2m", of_feed=True, lingers="1m",  # a lead wears off between ticks
    ),
    Condition(
        "FeedNeverStarted", "ticket", "The product has never had a record.",
        "Start its feed, or leave it out of the workers' --products.",
        lambda facts: not facts.heartbeat["has_had_record"], alert_after="15m",
    ),
    Condition(
        "TradingHalted", "ticket", "An operator has halted the product, and its orders are refused.",
        "When the exchange trades again, run `strikeline ctl resume`.",
        lambda facts: facts.heartbeat["session"] == "halted", alert_after="15m",
    ),
    Condition(
        "PriceTooFar", "ticket", "In the last ten minutes a spread price was too far out to add strikes.",
        "Check the tick, the settlement and the daily limit.",
        lambda facts: facts.is_recent("price_too_far"), counter="prices_too_far_total",
    ),
    Condition(
        "SettlementMissing", "page", "A future has no settlement for the previous business day.",
        "Publish that day's settlements.",
        _settlement_missing, alert_after="30m",
    ),
    Condition(
        "SettlementSuspect", "page", "A settlement is contradicted by other prices, and is not used.",
        "Correct it, or confirm it with `ctl confirm-settlement`.",
        _suspects, alert_after="1m",
    ),
    Condition(
        "PositionsStale", "page", "An account has an option that expires today, and its positions are old.",
        "Publish today's positions before the deadline for notices.",
        _positions_stale, alert_after="1m",
    ),
    Condition(
        "FinalSettlementDue", "page", "An expiry's deadline is near, and it has no final settlement.",
        "Check the price with the exchange, then publish it as final.",
        _final_due, alert_after="1m",
    ),
    Condition(
        "ExpiryHeld", "page", "An expiry is waiting for a final settlement.",
        "Check the price with the exchange, then publish it as final.",
        _expiry_held, alert_after="1m",
    ),
    Condition(
        "ExercisesHeld", "page", "Exercise notices are waiting for their day's final settlement.",
        "Check the price with the exchange, then publish it as final.",
        _exercises_held, alert_after="1m",
    ),
    Condition(
        "LotsUnassigned", "page", "In the last ten minutes exercised lots found no seller.",
        "Give clearing the `unassigned` messages of the exercises topic.",
        lambda facts: facts.is_recent("lots_unassigned"), counter='lots_total{outcome="unassigned"}',
    ),
    Condition(
        "AssignmentOverdue", "page", "Expired short lots are still pending in the next day session.",
        "Publish the clearing house's assignments, with 0 lots where there were none.",
        _assignment_overdue,
    ),
    Condition(
        "AssignmentRefused", "page", "In the last ten minutes an assignment record was refused.",
        "Read its verdict, mend the record or the positions, and send it again.",
        lambda facts: facts.is_recent("assignment_refused"), counter="assignments_refused_total",
    ),
    Condition(
        "OutcomeCorrected", "page", "In the last ten minutes a corrected settlement contradicted an expiry.",
        "Give clearing the `corrected_outcome` messages of the exercises topic.",
        lambda facts: facts.is_recent("outcome_corrected"), counter="outcomes_corrected_total",
    ),
    Condition(
        "DefinitionDiffers", "ticket", "The exchange's expiry or style is not the rulebook's.",
        "Check it with the exchange, then mend the rulebook or send the right definition.",
        _definition_differs, alert_after="1m",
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
        _limit_breached, alert_after="1m",  # which lets a batch of positions arrive whole
    ),
    Condition(
        "NoPositionLimits", "ticket", "Accounts hold positions, and the product has no position limits.",
        "Set the product's position_limits in a rulebook file.",
        lambda facts: facts.checks["position_limits_missing"], alert_after="1m",
    ),
)  # fmt: skip

CONDITIONS: Final = {each.name: each for each in _LIST}
PRODUCT_CONDITIONS: Final = [each for each in _LIST if each.holds]


def judge(facts: ProductFacts) -> Iterator[tuple[str, str]]:
    """The name of each condition that holds for a product, with what there is to say of it.

    A product that has never had a record lacks everything, so that is all that is said of it.
    """
    for each in PRODUCT_CONDITIONS if facts.heartbeat["has_had_record"] else [CONDITIONS["FeedNeverStarted"]]:
        if each.holds and (found := each.holds(facts)):
            for detail in found if isinstance(found, list) else [found]:
                yield each.name, detail if isinstance(detail, str) else each.meaning
