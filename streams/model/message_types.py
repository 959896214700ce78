"""Each output message, declared once.

mypy checks the engine's builders against these types, and consumers get them from `streams.client.messages`.
The schemas, the reference and replay's CSV columns are made from them. A docstring is a message's
description there, and a `#:` comment is a field's.

A message has three parts: `LadderFields` is what its builder gives, `Ladder` is all that is published, and
`LADDER` names the type to `Publisher.send`. Its topic and key are in `topics`.
"""

from typing import (
    Annotated,
    Any,
    Final,
    Generic,
    Literal,
    NamedTuple,
    NotRequired,
    TypedDict,
    TypeVar,
    get_args,
    is_typeddict,
)

from msgspec import Meta

from streams.model.topics import TOPIC_OF_MESSAGE

Fields = TypeVar("Fields")


class MessageType(Generic[Fields]):
    """Ties a message's `type` to the fields that its builder must give."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.topic = TOPIC_OF_MESSAGE[name]


class Added(NamedTuple):
    """Marks a field that older messages on a topic lack, so that no schema requires it.

    The first edition had no such field, and 0.2.0 is the third. A later edition's CSV columns come last.
    """

    edition: int


def _text(title: str, pattern: str, description: str, **schema: str) -> Meta:
    return Meta(title=title, pattern=f"^{pattern}$", description=description, extra_json_schema=schema)


_DAY: Final = "[0-9]{4}-[0-9]{2}-[0-9]{2}"
_TIME: Final = _DAY + r"T[0-9]{2}:[0-9]{2}:[0-9]{2}(\.([0-9]{3}){1,3})?Z"
_FUTURE: Final = "[A-Z0-9]+[FGHJKMNQUVXZ][0-9]{2}"
_CHAIN: Final = rf"({_FUTURE}(\.[0-9]{{8}})?|CSO\.{_FUTURE}-{_FUTURE})"
_SERIES: Final = _CHAIN + r" [CP]-?[0-9]+(\.[0-9]+)?"
_CHAINS: Final = (
    "Options: a month OZWH27, a weekly ZW2H27, short-dated OWDH27, a spread's CSO.ZWH27-ZWK27, or any other"
    " by its future and its day, OZWH27.20270112."
)
_UNITS: Final = (
    "In the product's price unit: cents a bushel (ZW, ZC, KE, ZS), dollars a ton (ZM), cents a pound (ZL) or"
    " euros a tonne (WEU). It prints exactly, with at most six decimals."
)

# A value with a title is defined once in the schemas and the reference, and its fields refer to that.
Product = Annotated[str, _text("product", "[A-Z0-9]+", "A product's code in the rulebook, such as ZW.")]
Time = Annotated[str, _text("time", _TIME, "RFC 3339 in UTC, to 0, 3, 6 or 9 decimals.", format="date-time")]
Date = Annotated[str, _text("date", _DAY, "YYYY-MM-DD.", format="date")]
FutureName = Annotated[str, _text("future", _FUTURE, "A futures contract: ZWH27.")]
SpreadName = Annotated[str, _text("spread", f"{_FUTURE}-{_FUTURE}", "Nearby less deferred: ZWH27-ZWK27.")]
ChainName = Annotated[str, _text("chain", _CHAIN, _CHAINS)]
SeriesName = Annotated[str, _text("series", _SERIES, "A chain, C or P, and a strike: OZWH27 C600.")]
Rule = Annotated[str, _text("rule", r"[0-9A-Za-z]+(\.[A-Z](\.[0-9])?)?", "The rule applied: 14D01.E.")]
Currency = Annotated[str, _text("currency", "[A-Z]{3}", "An ISO 4217 code: USD.")]
Id = Annotated[str, Meta(title="id", min_length=1, max_length=128, description="A name, as it was given.")]
# A whole number is written with no decimal point, and compiled code would make a bare `float` lose that.
Number = int | float
Price = Annotated[Number, Meta(title="price", description=_UNITS)]
Money = Annotated[Number, Meta(title="money", description="Dollars or euros, as `currency` says.")]
Equivalents = Annotated[Number, Meta(title="equivalents", description="Futures-equivalents; short is < 0.")]
Contracts = Annotated[int, Meta(title="contracts", ge=0, description="A number of contracts.")]
Count = Annotated[int, Meta(ge=0)]
Epoch = Annotated[int, Meta(title="epoch", ge=1, description="Changes at each restore. Absent means 0.")]

Session = Literal["closed", "open", "paused", "halted"]
Limit = Literal["spot", "single_month", "all_months"]
LevelName = Literal["reportable", "single_month_accountability", "all_months_accountability"]
DeltaSource = Literal["bachelier", "black76", "exchange", "full"]
LimitSource = Literal["contract", "product", "expanded", "computed", "stale", "default"]
PriceSource = Literal["final", "preliminary", "estimate", "market"]
BandState = Literal["limited", "lifted", "none", "no_reference"]
LockedSide = Literal["up", "down"]
StrikeAction = Literal["pending", "listed", "withdrawn", "delisted"]
StrikeTrigger = Literal[
    "commencement", "sale", "implied", "settlement", "propagated", "observed", "operator", "bust"
]
Phase = Literal[
    "awaiting_settlement", "listed", "last_trading_day", "close_approaching", "closing_call",
    "exercise_window", "corrections", "expiry_held", "expired",
]  # fmt: skip
EstimateBasis = Literal[
    "trades", "last_trade", "previous_settlement", "bid", "ask",
    "spread_trades", "spread_quotes", "net_change",
]  # fmt: skip
Style = Literal["american", "european"]
InstrumentKind = Literal["future", "spread", "option", "weekly_option", "short_dated_option", "spread_option"]
NoticeAction = Literal["exercise", "abandon"]
CommandAction = Literal[
    "list_strike", "withdraw_strike", "delist_strike", "set_reference", "halt", "resume", "not_open",
    "set_expiry", "confirm_settlement",
]  # fmt: skip
VerdictReason = Literal[
    "ok", "trading_ended", "not_listed",
    # Of an order.
    "halted", "market_closed", "off_tick", "bad_cabinet", "above_band", "below_band", "no_reference",
    "too_large", "position_limit", "bad_record", "other_product",
    # Of an instruction.
    "expired", "not_exercise_day", "past_deadline", "bad_ground", "not_approved", "exceeds_position",
    "duplicate_id",
    # Of an assignment.
    "superseded",
    # Of a command.
    "off_grid", "implausible_price", "already_listed", "too_many", "not_pending", "not_allowed", "in_range",
    "open_interest", "open_interest_unknown", "already_halted", "not_halted", "not_expiry_day", "bad_date",
    "not_suspect", "other_price",
]  # fmt: skip


class Head(TypedDict):
    """What the publisher puts before a builder's fields, after `type`."""

    v: Literal[1]  #: The version of the format. Adding a field does not change it.
    epoch: NotRequired[Epoch]  #: Only on a prefix that was restored.
    product: Product
    ts: Time  #: Event time. For what the clock causes or paces, the instant at which it fell due.
    seq: Annotated[int, Meta(ge=1)]  #: Counts from 1 without gaps, for each product and topic.


class Spread(Head):
    """A calendar spread's prices, nearby minus deferred. Sent at each change; paced if it has no options."""

    type: Literal["spread"]
    symbol: SpreadName
    #: The nearby's bid less the deferred's ask, or a higher bid from a butterfly. Null if there is none.
    implied_bid: Price | None
    #: The nearby's ask less the deferred's bid, or a lower ask from a butterfly. Null if there is none.
    implied_ask: Price | None
    #: The smaller of its two quotes' sizes, added up over all that imply that price. Null if any is unknown.
    implied_bid_size: Contracts | None
    implied_ask_size: Contracts | None  #: As `implied_bid_size`.
    bid: Price | None  #: The higher of the implied bid and the spread's own.
    ask: Price | None  #: The lower of the implied ask and the spread's own.
    last: Price | None  #: The latest sale in the spread itself on this trade date.
    settlement: Price | None  #: The legs' settlements subtracted, of the latest trade date that has both.
    stale: bool  #: Both legs are quoted, and one quote is older than `max_leg_age_s`.
    rule: Rule


class ImpliedLeg(Head):
    """A future's market as implied by a spread's own quote and the other leg. Sent when a value changes."""

    type: Literal["implied_leg"]
    symbol: FutureName  #: The leg that is implied.
    via: SpreadName  #: The spread whose own quote implies it.
    bid: Price | None  #: The implied bid.
    ask: Price | None  #: The implied ask.
    bid_size: Contracts | None  #: The smaller of the two sources. Null if either is unknown.
    ask_size: Contracts | None  #: The smaller of the two sources. Null if either is unknown.
    rule: Rule


class StrikesFields(TypedDict):
    chain: ChainName
    action: StrikeAction  #: What happened to them. Pending strikes are listed at the next roll.
    strikes: list[Price]  #: The strikes that changed, ascending.
    trigger: StrikeTrigger  #: The cause. A pending strike keeps it when the roll lists it.
    #: The price that triggered it: for `propagated`, one of the source chain's spread. Null for `observed`,
    #: `operator` and `bust`.
    price: Price | None
    source_chain: ChainName | None  #: For `propagated`, the chain that added them first.
    trade_date: Date  #: The first trade date on which they trade.
    rule: Rule
    operator: Annotated[Id | None, Added(2)]  #: Who gave the command that caused it; otherwise null.


class Strikes(Head, StrikesFields):
    """A change to a chain's strikes."""

    type: Literal["strikes"]


class LadderFields(TypedDict):
    chain: ChainName
    trade_date: Date  #: The trade date on which it last changed. It holds until the next message.
    strikes: list[Price]  #: The listed strikes, ascending.
    pending: list[Price]  #: Strikes that the next roll will list, ascending.
    upper_edge: Price | None  #: A spread price at or above this adds a strike. Null for an option month.
    lower_edge: Price | None  #: A spread price at or below this adds a strike. Null for an option month.
    reference_price: Price | None  #: The quarterly reference price of 14A01.E. Null for other chapters.
    reference_provisional: bool | None  #: True while no quarter's first business day has been seen.
    rule: Rule
    #: Those of `strikes` that the exchange has settled or defined, and our rules have not called for.
    adopted: Annotated[list[Price], Added(3)]


class Ladder(Head, LadderFields):
    """All of a chain's strikes. Sent when they change."""

    type: Literal["ladder"]


class BandFields(TypedDict):
    series: SeriesName
    chain: ChainName
    #: `limited`: `low` and `high` apply, and only then are the next five fields not null. `lifted`: the last
    #: trading day. `none`: the chapter has no limit. `no_reference`: there is no `reference`.
    state: BandState
    low: Price | None  #: The lowest premium allowed; not below zero.
    high: Price | None  #: The highest premium allowed.
    reference: Price | None  #: The previous business day's settlement premium.
    limit: Price | None  #: The future's daily limit, or both legs' added.
    #: A `limit` record for the `contract`, or one for the `product`; a limit `expanded` after a limit day;
    #: the latest reset, `computed` from settlements; an earlier one, now `stale`; or the rulebook's
    #: `default`. Of two legs, the later in this list.
    limit_source: LimitSource | None
    trade_date: Date  #: The trade date on which it was set. It holds until the next message.
    rule: Rule


class Band(Head, BandFields):
    """The premiums at which a listed series may trade. Sent when it changes, and daily while `limited`."""

    type: Literal["band"]


class StatusFields(TypedDict):
    chain: ChainName
    underlying: FutureName | SpreadName  #: What the options are on.
    phase: Phase  #: In the order in which they come. `expiry_held` waits for a final settlement.
    #: The product's session, or `closed` once this chain's trading has ended. The closing call takes orders
    #: although it is `closed`.
    session: Session
    trade_date: Date  #: The product's trade date.
    last_trading_day: Date
    close: Time  #: The close on the last trading day.
    business_days_left: Count  #: After this trade date, up to and including the last trading day.
    minutes_to_close: Count | None  #: Null unless `close_approaching`.
    #: The underlying's settlement of the last trading day or today, else today's market, else its previous
    #: settlement.
    underlying_price: Price | None
    nearest_strike: Price | None  #: The listed strike nearest `underlying_price`. A tie goes to the larger.
    call_order: list[Price]  #: In `closing_call`, the strikes in the order called. Otherwise empty.
    rule: Rule
    exercise_deadline: Annotated[Time, Added(2)]  #: When `exercise_window` ends on the last trading day.
    final_processing: Annotated[Time, Added(2)]  #: When it is due to be exercised and to expire.


class Status(Head, StatusFields):
    """Where a chain is in its life. Sent at each phase, and while it trades at each roll and session."""

    type: Literal["status"]


class SuspectSettlement(TypedDict):
    symbol: FutureName | SeriesName
    trade_date: Date  #: The day that it settles.
    price: Price
    reason: str  #: What contradicts it, for people.


class LackingSettlement(TypedDict):
    symbol: FutureName
    trade_date: Date  #: The day that it settles.
    suspect: bool  #: One has come, and is held back as suspect.


class ExpiryChecks(TypedDict):
    deadline: Time  #: When notices are due.
    finals_missing: list[LackingSettlement]  #: The final settlements that the expiry needs, and lacks so far.
    #: Accounts that hold an expiring option, and have had no position or snapshot from the previous business
    #: day's close or later.
    accounts_not_covered: Count


class DifferingTerm(TypedDict):
    chain: ChainName
    term: str  #: `last_trading_day` or `style`.
    ours: str  #: What the rulebook gives.
    theirs: str  #: What the exchange has defined, which is in force.


class Checks(TypedDict):
    #: Those of the previous business day, under live chains, or under any chain if none is live. A future
    #: that has settled today is left out.
    settlements_missing: list[LackingSettlement]
    finals_awaited: list[LackingSettlement]  #: The final settlements that chains in `expiry_held` wait for.
    exercises_held: Count  #: Chains whose exercises are due, and wait for a final settlement.
    limits_breached: list[Limit]  #: The position limits that some owner is past.
    chains_on_default_limit: Count  #: Live chains whose bands rest on an unconfirmed daily limit.
    series_limited: Count  #: Series that have a band.
    series_without_reference: Count  #: Series that lack the premium for a band.
    incidents: dict[str, Time]  #: The product's time at the last of each kind, such as `lots_unassigned`.
    #: An account has a position, and the product has no spot, single-month or all-months limit.
    position_limits_missing: Annotated[bool, Added(3)]
    opened: Annotated[Time | None, Added(3)]  #: The trade date's latest change of session. Null before any.
    chains_held: Annotated[list[ChainName], Added(3)]  #: The chains in `expiry_held`.
    lots_pending: Annotated[Count, Added(3)]  #: Expired short lots that wait for an `assignment` record.
    lots_overdue: Annotated[Count, Added(3)]  #: Those of them that have waited into a day session.
    #: From the roll into a last trading day until its final processing is due; otherwise null.
    expiry: Annotated[ExpiryChecks | None, Added(3)]
    differing_terms: Annotated[list[DifferingTerm], Added(3)]  #: Of unexpired chains: the first 20.


class Heartbeat(Head):
    """Shows that a product's time is moving, every `heartbeat_s`. When time jumps, only the last is sent."""

    type: Literal["heartbeat"]
    session: Session  #: `paused` is the break between the overnight and day sessions.
    trade_date: Date  #: The product's trade date.
    #: The product's time at its latest accepted quote or trade, or null before the first. One that is late,
    #: or for a spread that is not listed, does not count.
    last_tick: Time | None
    #: Settlements that other prices contradict, and that are therefore not used: the first 20, futures
    #: first. A heartbeat is also sent at once when a future's comes or goes.
    suspect_settlements: Annotated[list[SuspectSettlement], Added(2)]
    #: The newest `ts` of an accepted tick, or null before the first. It is before `last_tick` when the feed
    #: is slow. A fast feed's tick counts with the time at which it was held.
    tick_stamp: Annotated[Time | None, Added(2)]
    #: False while only the wall clock, or clock records for every product, have moved the product's time.
    has_had_record: Annotated[bool, Added(2)]
    checks: Annotated[Checks, Added(2)]  #: What the product's health is judged by. It names no account.
    #: The worker's release. A replay and the event clock give neither this nor `terms`.
    release: Annotated[NotRequired[str], Added(3)]
    terms: Annotated[NotRequired[str], Added(3)]  #: The fingerprint of the prefix's terms.


class VerdictFields(TypedDict):
    """What every verdict has. One of the sets of details below goes with it."""

    id: Id  #: The record's own.
    accepted: bool  #: Whether it may go ahead.
    reason: VerdictReason  #: A code; docs/reference/topics.md says when each is given.
    detail: str  #: The reason in a sentence, for people. Its wording may change.
    rule: Rule | None  #: The rule that decided. Null where the product has none that applies.
    repeat: bool  #: The record was seen before, and this is its first verdict again.


class OrderBand(TypedDict):
    low: Price  #: The lowest premium allowed.
    high: Price  #: The highest premium allowed.
    reference: Price  #: The previous business day's settlement premium.
    limit: Price  #: The future's daily limit, or both legs' added.
    limit_source: LimitSource  #: Where `limit` came from, as in a `band`.


class OrderDetails(TypedDict):
    of: Literal["order"]
    series: SeriesName
    quantity: Contracts
    premium_due: Money | None  #: For the whole order. Null if it is refused.
    currency: Currency
    premium: Annotated[Price | None, Added(2)]  #: Null for a cabinet trade, or if it is finer than any tick.
    cabinet: Annotated[Money | None, Added(2)]  #: A cabinet trade's money for one contract; otherwise null.
    #: The band that it was held to. Null if it had none, or was refused before the band was looked at.
    band: Annotated[OrderBand | None, Added(2)]
    account: Annotated[Id | None, Added(3)]  #: As the order gave it; otherwise null.
    side: Annotated[Literal["buy", "sell"] | None, Added(3)]  #: As the order gave it; otherwise null.


class InstructionDetails(TypedDict):
    of: Literal["instruction"]
    account: Id
    series: SeriesName
    action: NoticeAction
    quantity: Contracts
    ground: Id | None  #: A correction's ground.
    approved_by: Id | None  #: Who approved a correction.


class AssignmentDetails(TypedDict):
    of: Literal["assignment"]
    account: Id | None  #: As the record gave it, like the fields below; otherwise null.
    member: Annotated[Id | None, Added(3)]
    series: SeriesName
    quantity: Contracts
    trade_date: Annotated[Date, Added(3)]


class CommandDetails(TypedDict):
    of: Literal["command"]
    operator: Id  #: Who gave the command.
    action: CommandAction
    chain: ChainName | None  #: As the command gave it, like the fields below; otherwise null.
    strike: Price | None
    price: Price | None
    date: Date | None
    symbol: Annotated[FutureName | SeriesName | None, Added(2)]  #: Whose settlement it confirms.
    through: Annotated[Price | None, Added(2)]  #: The top of the range of strikes that it delists.


class OrderVerdict(Head, VerdictFields, OrderDetails):
    """The answer to an order."""

    type: Literal["verdict"]


class InstructionVerdict(Head, VerdictFields, InstructionDetails):
    """The answer to an instruction."""

    type: Literal["verdict"]


class CommandVerdict(Head, VerdictFields, CommandDetails):
    """The answer to a command."""

    type: Literal["verdict"]


class AssignmentVerdict(Head, VerdictFields, AssignmentDetails):
    """The answer to an assignment."""

    type: Literal["verdict"]


class UnjudgedVerdict(VerdictFields):
    """The refusal of an order that is a dead letter, or is for a product that is not carried."""

    type: Literal["verdict"]
    v: Literal[1]  #: The version of the format.
    epoch: NotRequired[Epoch]  #: Only on a prefix that was restored.
    product: None  #: It belongs to no product.
    ts: None  #: It has no event time.
    seq: None  #: It is outside every product's count.
    of: Literal["order"]
    series: None  #: Like the fields below, it was not read.
    quantity: None
    premium_due: None
    currency: None
    premium: Annotated[None, Added(2)]
    cabinet: Annotated[None, Added(2)]
    band: Annotated[None, Added(2)]
    account: Annotated[None, Added(3)]
    side: Annotated[None, Added(3)]


Verdict = OrderVerdict | UnjudgedVerdict | InstructionVerdict | CommandVerdict | AssignmentVerdict


class Leg(TypedDict):
    symbol: FutureName
    side: Literal["long", "short"]  #: The side that is received.
    price: Price


class ExerciseFields(TypedDict):
    """What a message of lots on `exercises` has, after its account and member."""

    series: SeriesName
    quantity: Contracts  #: Option contracts.
    by_notice: Contracts  #: How many of them a notice exercised or abandoned. A seller has 0.
    legs: list[Leg]  #: The futures received, `quantity` of each, nearby first. A lapse has none.
    #: For all the contracts: the legs marked to the day's settlements. Above zero, it is due to the account.
    mark_to_market: Money
    currency: Currency
    settlement: Price  #: The final settlement of the underlying future or spread on `trade_date`.
    trade_date: Date  #: The day of exercise. If processing was held, `ts` is later.
    rule: Rule


class _Holder(TypedDict):
    account: Id
    member: Id  #: The account's clearing member.


class _NoHolder(TypedDict):
    account: None  #: No account took them.
    member: None  #: No member took them.


class AccountExerciseFields(_Holder, ExerciseFields): ...


class UnassignedFields(_NoHolder, ExerciseFields): ...


class Exercise(Head, AccountExerciseFields):
    """Long options were exercised."""

    type: Literal["exercise"]


class Assignment(Head, AccountExerciseFields):
    """Short options were assigned: to the account that an `assignment` record names, or by the draw."""

    type: Literal["assignment"]


class Lapse(Head, AccountExerciseFields):
    """Long options expired unexercised."""

    type: Literal["lapse"]


class Unassigned(Head, UnassignedFields):
    """Exercised options found no short position. With the missing sellers' mark, a series' add up to zero."""

    type: Literal["unassigned"]


class PendingAssignment(Head, AccountExerciseFields):
    """Short options expired in the money, and wait for the clearing house's `assignment` record.

    The legs and the mark are what assignment in full would bring. The latest message for an account and a
    series stands, and a `quantity` of 0 ends the wait.
    """

    type: Literal["pending_assignment"]


class AssignmentReversed(Head, AccountExerciseFields):
    """A later `assignment` record took back lots that were assigned. The legs and the mark undo theirs."""

    type: Literal["assignment_reversed"]


class CorrectedOutcomeFields(_Holder):
    series: SeriesName
    quantity: Contracts  #: Long contracts that were exercised and would have lapsed, or the reverse.
    short: Contracts  #: Short contracts that would have been pending and were not, or the reverse.
    in_the_money: bool  #: At `corrected_settlement`. If true, `quantity` would have been exercised.
    settlement: Price  #: The settlement on which the series was processed.
    corrected_settlement: Price  #: The final settlement as it now stands.
    trade_date: Date  #: The day of the expiry.
    rule: Rule


class CorrectedOutcome(Head, CorrectedOutcomeFields):
    """What an expiry would have done otherwise, on a settlement that was corrected after it.

    Nothing is taken back. If a further correction restores the outcome, `quantity` and `short` are 0.
    """

    type: Literal["corrected_outcome"]


Outcome = (
    Exercise | Assignment | Lapse | Unassigned | PendingAssignment | AssignmentReversed | CorrectedOutcome
)


class Breach(TypedDict):
    limit: Limit
    month: FutureName | None  #: Null for all months together.
    position: Equivalents  #: Net. An option of unknown delta counts as 0 or in full, whichever is worse.
    threshold: Equivalents  #: The most that this owner may hold, with any exemption and spread allowance.


class Level(TypedDict):
    level: LevelName
    month: FutureName | None  #: Null for all months together.
    position: Equivalents  #: Net, as in a breach.
    threshold: Equivalents  #: The level.


class ExposureFields(TypedDict):
    owner: Id
    months: dict[FutureName, Equivalents]  #: Net, in each future in which the owner has a position.
    all_months: Equivalents  #: Net, in all months together.
    breaches: list[Breach]  #: The limits that are passed. A position exactly at one is within it.
    levels: list[Level]  #: The reportable and accountability levels that are reached.
    #: The limits that the rulebook does not give for the product. Only an owner's exemption, or a month's
    #: own spot limit, is checked in their place.
    not_configured: list[Limit]
    #: Where the deltas of the owner's options came from: the `exchange`'s settlement, a model of the
    #: settlement premium, or `full` where it is unknown, which is one contract each.
    delta_sources: list[DeltaSource]
    rule: Rule | None  #: Null for a product with no options.


class Exposure(Head, ExposureFields):
    """What an owner holds in a product, over all its accounts, against the limits.

    Sent at once when its lots change. What a new delta changes is paced.
    """

    type: Literal["exposure"]


class PositionFields(TypedDict):
    account: Id
    symbol: FutureName | SeriesName
    long: Contracts  #: Contracts held long.
    short: Contracts  #: Contracts held short.
    #: Net, with an option counted at its delta as in an `exposure`. A spread's option has this much in the
    #: nearby, and the opposite in the deferred.
    futures_equivalent: Equivalents


class Position(Head, PositionFields):
    """What we believe an account holds in one symbol.

    Sent at once when the lots change, and paced when only the delta does. One of no lots is then deleted.
    """

    type: Literal["position"]


class BreakFields(TypedDict):
    account: Id
    symbol: FutureName | SeriesName
    as_of: Time  #: The snapshot's time.
    trade_date: Date  #: The snapshot's own, or else the calendar day of `as_of`.
    believed_long: Contracts  #: What we believed was held long at that time.
    believed_short: Contracts  #: What we believed was held short at that time.
    long: Contracts  #: What the snapshot says is held long.
    short: Contracts  #: What the snapshot says is held short.


class Break(Head, BreakFields):
    """A snapshot differs from what we believed, and has replaced it. Futures are compared net."""

    type: Literal["break"]


class Future(Head):
    """A future's prices, daily limits and settlement estimate. Paced, and deleted once it is delivered."""

    type: Literal["future"]
    symbol: FutureName
    trade_date: Date  #: The trade date of the prices.
    bid: Price | None  #: The best bid.
    ask: Price | None  #: The best offer.
    last: Price | None  #: The trade date's last trade.
    volume: Contracts | None  #: Of this trade date's trades that were fed. Null if one of them had no size.
    settlement: Price | None  #: The latest settlement that is believed.
    settlement_date: Date | None  #: The trade date that `settlement` settles.
    settlement_standing: Literal["final", "preliminary"] | None  #: Whether `settlement` is final.
    suspect_settlement: Price | None  #: The latest settlement that is held back as suspect.
    previous_settlement: Price | None  #: The latest settlement before this trade date.
    change: Price | None  #: Today's settlement, or else `last`, minus `previous_settlement`.
    limit: Price | None  #: The most that the price may move today. Null where there is no limit.
    limit_source: LimitSource | None  #: Where `limit` came from, as in a `band`.
    #: The lowest price allowed today. Null with no limit, or no settlement from the previous business day.
    limit_down: Price | None
    limit_up: Price | None  #: The highest price allowed today. Null when `limit_down` is.
    locked: LockedSide | None  #: The limit at which the market is locked. Null if it is at neither.
    #: Where today's settlement is heading. Null before the settlement minute. It never decides anything.
    settlement_estimate: Price | None
    #: What the estimate rests on: the minute's `trades`; the `last_trade` or the `previous_settlement`, or
    #: the `bid` or `ask` to which that was moved; another month's estimate with `spread_trades` or
    #: `spread_quotes`; or another month's `net_change`.
    estimate_basis: EstimateBasis | None
    stale: Annotated[bool, Added(3)]  #: Its own quote is older than `max_leg_age_s`.
    #: The best bid under `implied_ask` that any spread's own quote implies, with the spread's other leg.
    implied_bid: Annotated[Price | None, Added(3)]
    implied_ask: Annotated[Price | None, Added(3)]  #: The best offer that any spread implies in that way.
    #: Added up over the spreads that imply that price. Null if any of their sizes is unknown.
    implied_bid_size: Annotated[Contracts | None, Added(3)]
    implied_ask_size: Annotated[Contracts | None, Added(3)]  #: As `implied_bid_size`.


class NearOption(TypedDict):
    open_interest: Contracts | None  #: The exchange's, from option settlements. Null if none gave it.
    held: Contracts  #: Long, in the accounts whose positions were fed.
    in_the_money: bool  #: At `underlying_price`.


class NearStrike(TypedDict):
    strike: Price
    distance: Price  #: The strike minus `underlying_price`.
    open_interest: Contracts | None  #: The exchange's, in calls and puts together. Null if neither is known.
    call: NearOption
    put: NearOption


class Lock(TypedDict):
    symbol: FutureName
    side: LockedSide  #: Which limit.


class OutlookFields(TypedDict):
    chain: ChainName
    underlying: FutureName | SpreadName  #: Its price decides exercise.
    last_trading_day: Date
    underlying_price: Price | None  #: The best price so far for the underlying's settlement.
    #: The first there is of the `final` settlement, a `preliminary` one, the `estimate` and the `market`.
    price_source: PriceSource | None
    from_previous_day: bool  #: With no tick on the day, the market price is an earlier day's settlement.
    pin_strike: Price | None  #: The strike most at risk of a pin.
    locked: list[Lock]  #: The underlying's futures that are locked at a daily limit.
    warning: str | None  #: A sentence for people, when a future is locked. Its wording may change.
    #: Of the strikes that are listed, held or settled, up to five on each side of the price, ascending.
    strikes: list[NearStrike]
    rule: Rule


class Outlook(Head, OutlookFields):
    """A chain against its strikes, from the roll into its last trading day to final processing. Paced."""

    type: Literal["outlook"]


class ProjectedSeries(TypedDict):
    series: SeriesName
    chain: ChainName
    expiring: bool  #: False for an early exercise, that same evening, in a chain that does not expire.
    price_source: PriceSource | None  #: Where the price that it is judged at came from, as in an `outlook`.
    in_the_money: bool | None  #: Null with no price, and then only notices count.
    long: Contracts
    short: Contracts
    exercised: Contracts  #: Long contracts that would be exercised, with notices counted.
    lapsed: Contracts  #: Long contracts that would lapse, with notices counted.
    assigned_min: Contracts  #: The fewest short contracts that could be assigned.
    assigned_max: Contracts  #: The most short contracts that could be assigned.
    #: The most short contracts that would be left pending, for the clearing house to assign or spare.
    pending: Annotated[Contracts, Added(3)]


class ProjectedFuture(TypedDict):
    symbol: FutureName
    net_now: int  #: Net contracts now; short is below zero.
    net_min: int  #: The lowest net position after processing, in contracts.
    net_max: int  #: The highest net position after processing, in contracts.


class ProjectedBreach(Breach):
    certain: bool  #: Whether the limit is passed whatever the assignment draw does.


class ProjectionFields(_Holder):
    owner: Id  #: Its owner, whose accounts are added together for the position limits.
    series: list[ProjectedSeries]  #: The account's series that processing would touch, up to 2,000.
    series_left_out: Count  #: How many more there are. `futures` and `breaches` count them all.
    futures: list[ProjectedFuture]  #: The account's position in each future that those series deliver.
    breaches: list[ProjectedBreach]  #: The limits that the owner would or could pass after processing.
    rule: Rule


class Projection(Head, ProjectionFields):
    """What processing would do to one account's options, at the prices of the chains' outlooks.

    It carries no price: each expiring series rests on the price in its chain's latest outlook. A notice to
    exercise early is projected on any day. Sent when an outcome or a price's source changes. Paced, and
    deleted once nothing is left to process.
    """

    type: Literal["projection"]


class SeriesPremium(TypedDict):
    strike: Price
    right: Literal["C", "P"]  #: Call or put.
    premium: Price  #: The settlement premium.
    delta: Number | None  #: The exchange's as it was given, in futures for one option. Null if it was not.
    open_interest: Contracts | None  #: The exchange's. Null if it was not given.
    trade_date: Date  #: The trade date that it settles.
    final: bool  #: False for a preliminary settlement.
    #: The trade date of the settlement that gave `open_interest`.
    open_interest_date: Annotated[Date | None, Added(3)]


class PremiumsFields(TypedDict):
    chain: ChainName
    series: list[SeriesPremium]  #: Each series that has a settlement.


class Premiums(Head, PremiumsFields):
    """The latest believed settlement of each series in a chain. Paced, and deleted with the chain."""

    type: Literal["premiums"]


class InstrumentFields(TypedDict):
    symbol: FutureName | SpreadName | ChainName
    kind: InstrumentKind  #: An `option` is a standard or a serial month.
    underlying: FutureName | SpreadName | None  #: What a chain's options are on. Otherwise null.
    legs: list[FutureName]  #: The futures that it is, or that it delivers, nearby first.
    style: Style | None  #: Null unless it is a chain.
    tick: Price  #: The step between prices, or for a chain between premiums.
    price_unit: str  #: As the rulebook gives it: `cents/bu`.
    point_value: Money  #: What one unit of price is worth on one contract.
    size: Number | None  #: Of one contract, in `size_unit`. Null if `price_unit` names none.
    size_unit: str | None  #: What follows the slash in `price_unit`: `bu`.
    currency: Currency
    last_trading_day: Date  #: A spread's is its nearby's.
    globex_code: Id | None  #: The exchange's product code on Globex: `OZW`. Null if it is not known.
    clearing_code: Id | None  #: Its product code in clearing: `W`. Null if it is not known.


class Instrument(Head, InstrumentFields):
    """The terms of a future, a spread or a chain. Sent when they change, and deleted once it has ended."""

    type: Literal["instrument"]


class Source(TypedDict, total=False):
    topic: str  #: The Kafka topic, with its prefix.
    partition: int  #: Its partition.
    offset: int  #: The offset in that partition.
    file: str  #: The file, as it was named.
    line: int  #: The line, from 1.


class DeadLetter(TypedDict):
    """A record that was refused. It changed nothing else."""

    type: Literal["dead_letter"]
    v: Literal[1]  #: The version of the format.
    epoch: NotRequired[Epoch]  #: Only on a prefix that was restored.
    product: Product | None  #: Null if the record could not be read, or names none.
    ts: Time | None  #: The record's own time. Null if the record could not be read.
    reason: str  #: A code for the cause; docs/reference/topics.md lists them.
    detail: str  #: The cause in a sentence, for people. Its wording may change.
    source: Source  #: Where the record came from: a topic, partition and offset, or a file and line.
    original: str  #: The record's first 16 KiB.
    original_encoding: Literal["utf-8", "base64"]  #: `original` is in base64 if it is not UTF-8.
    original_length: Count  #: The whole record's length in bytes.


# `spread`, `implied_leg` and `future` are so frequent that they are joined from pieces of text.
# Tests hold those to their declarations, and `heartbeat`, some of whose fields are given as JSON already.
HEARTBEAT: Final = MessageType[dict[str, Any]]("heartbeat")
STRIKES: Final = MessageType[StrikesFields]("strikes")
LADDER: Final = MessageType[LadderFields]("ladder")
BAND: Final = MessageType[BandFields]("band")
STATUS: Final = MessageType[StatusFields]("status")
VERDICT: Final = MessageType[VerdictFields]("verdict")
EXERCISE: Final = MessageType[AccountExerciseFields]("exercise")
ASSIGNMENT: Final = MessageType[AccountExerciseFields]("assignment")
LAPSE: Final = MessageType[AccountExerciseFields]("lapse")
UNASSIGNED: Final = MessageType[UnassignedFields]("unassigned")
PENDING_ASSIGNMENT: Final = MessageType[AccountExerciseFields]("pending_assignment")
ASSIGNMENT_REVERSED: Final = MessageType[AccountExerciseFields]("assignment_reversed")
CORRECTED_OUTCOME: Final = MessageType[CorrectedOutcomeFields]("corrected_outcome")
EXPOSURE: Final = MessageType[ExposureFields]("exposure")
POSITION: Final = MessageType[PositionFields]("position")
BREAK: Final = MessageType[BreakFields]("break")
OUTLOOK: Final = MessageType[OutlookFields]("outlook")
PROJECTION: Final = MessageType[ProjectionFields]("projection")
PREMIUMS: Final = MessageType[PremiumsFields]("premiums")
INSTRUMENT: Final = MessageType[InstrumentFields]("instrument")


def declarations(kind: str) -> list[Any]:
    """The types here whose `type` is `kind`. There is one, except that a verdict has several."""
    found = (each for each in globals().values() if is_typeddict(each))
    return [each for each in found if get_args(each.__annotations__.get("type")) == (kind,)]


def edition_of(hint: Any) -> int:
    """The edition in which a field with this annotation came."""
    return max((mark.edition for mark in get_args(hint) if isinstance(mark, Added)), default=1)
