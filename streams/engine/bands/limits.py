"""Keeps the evidence for the futures' daily limits, which set the width of premium bands (05).

That is `limit` records, the settlements of each reset's window, and how far limits had been widened some days
ago. The days since then are gone through afresh, so that late and corrected prices count.

A product's *partners* are those whose limits expand together with its own. A partner's engine may be on
another worker, so each engine is given copies of its partners' futures settlements and `limit` records. A
copy moves no clock and publishes nothing, so it makes no difference where it falls among the product's own
records: the next roll reads it. One for an earlier trade date can change today's limit, and for the same
reason it waits for the whole second after its own `ts`.
"""

from dataclasses import dataclass, field
from datetime import date
from functools import partial
from itertools import pairwise
from typing import Final, NamedTuple, get_args

from streams.engine.common.context import Context
from streams.engine.settlements.futures import DAYS_KEPT, Change, Settled, Settlements
from streams.model.errors import BadRecord
from streams.model.instruments import Future, Spread
from streams.model.message_types import LimitSource
from streams.model.records import Limit, Record, Settlement
from streams.model.times import MINUTE, NEVER, SECOND
from streams.rulebook.values import in_force
from streams.rules import daily_limits as rules
from streams.rules import settlement_checks as checks
from streams.rules.daily_limits import DailyLimit, LimitEvidence, LimitRecord, ProductLimits, Widening

MAX_LIMITS_AHEAD: Final = 2000
_MAX_WAITING: Final = 2000
# A settlement from longer before the close is preliminary: the settlement minute is in the last six.
EARLIEST_FINAL: Final = 30 * MINUTE
# Well inside the days that `Settlements` keeps.
_DAYS_OPEN: Final = 5
_SUREST_FIRST: Final[tuple[LimitSource, ...]] = get_args(LimitSource)


def is_limit_evidence(record: Record) -> bool:
    """Whether the engines of `Rulebook.limit_partners(record.product)` must be given this record too."""
    return type(record) is Limit or (type(record) is Settlement and isinstance(record.symbol, Future))


class _Late(NamedTuple):
    """One of the two, and when it begins to count."""

    due: int
    settled: tuple[int, date, Settled] | None  # with its month and day
    record: LimitRecord | None


@dataclass
class _Partner:
    curves: dict[date, dict[int, Settled]] = field(default_factory=dict)
    windows: rules.ResetWindows = field(default_factory=dict)
    records: list[LimitRecord] = field(default_factory=list)
    waiting: list[_Late] = field(default_factory=list)


class Partners:
    """The copies of each partner's records."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._table = context.store.table("partners", str, _Partner, watched=False)
        self._by_code = self._table.rows

    @property
    def due(self) -> int:
        """When the next copy for an earlier trade date begins to count."""
        return min((late.due for each in self._by_code.values() for late in each.waiting), default=NEVER)

    def take(self, record: Record) -> None:
        """Notes a copy. One that its own engine must refuse is dropped, and that engine reports it."""
        assert isinstance(record, Limit | Settlement)
        context, code, day = self._context, record.product, record.trade_date
        today = max(context.calendar.trade_date(record.ts), context.trade_date)
        partner, spec = self._by_code.get(code, _Partner()), context.rulebook.product(code, today)
        (low, high), due = spec.plausible, (max(record.ts, context.now) // SECOND + 1) * SECOND
        if isinstance(record, Limit):
            if not spec.tick <= record.limit <= high or _is_one_too_many(record, partner.records, today):
                return
            copy = _Late(due, None, _kept(record))
            oldest = context.calendar.previous_business_day(today, DAYS_KEPT)
            partner.records = rules.records_needed(partner.records, oldest)
        else:
            assert isinstance(record.symbol, Future)
            if day > today or not context.calendar.is_business_day(day) or not low <= record.price <= high:
                return
            final = record.final and record.ts >= context.rulebook.sessions(code).close(day) - EARLIEST_FINAL
            copy = _Late(due, (record.symbol.month, day, Settled(record.price, final)), None)
        self._by_code[code] = partner
        partner.waiting.append(copy)
        self._table.changed(code)
        if day >= today or len(partner.waiting) > _MAX_WAITING:
            self._admit(code, copy if day >= today else partner.waiting[0])

    def admit_due(self) -> bool:
        """Counts the copies whose wait is over. True if there were any."""
        now, partners = self._context.now, self._by_code.items()
        due = [(code, late) for code, each in partners for late in each.waiting if late.due <= now]
        for code, late in due:
            self._admit(code, late)
        return bool(due)

    def _admit(self, code: str, copy: _Late) -> None:
        partner, spec = self._by_code[code], self._context.rulebook.products[code]
        partner.waiting.remove(copy)
        self._table.changed(code)
        if copy.record:
            partner.records = rules.with_record(partner.records, copy.record)
        if copy.settled:
            month, day, settled = copy.settled
            curve = partner.curves.setdefault(day, {})
            if settled.final or not curve.get(month, settled).final:
                curve[month] = settled
            partner.curves = dict(sorted(partner.curves.items())[-DAYS_KEPT:])
            first = rules.reset_fed_by(spec, self._context.calendar, month, day)
            if first and settled.final and rules.shares_resets(spec):
                partner.windows.setdefault(first, {})[day] = settled.price

    def evidence(self, code: str) -> LimitEvidence:
        """Returns a partner's. A window with a jump that no market makes is wrong, and gives no reset."""
        partner, spec = self._by_code.get(code, _Partner()), self._context.rulebook.products[code]
        sound = {
            first: window
            for first, window in rules.whole_windows(spec, self._context.calendar, partner.windows).items()
            if all(abs(b - a) <= checks.reach(a, 0, 1) for (_, a), (_, b) in pairwise(sorted(window.items())))
        }
        computed = rules.computed_limits(spec, sound)
        return LimitEvidence(spec, partner.records, computed, partial(self._moves, code, partner))

    def _moves(self, code: str, partner: _Partner, day: date) -> dict[int, int]:
        """Returns a day's moves, less those that the partner's own settlements contradict."""
        context, before_day = self._context, self._context.calendar.previous_business_day(day)
        before, curve = partner.curves.get(before_day, {}), partner.curves.get(day, {})
        moves = _moves(before, curve)
        if not moves or not context.settings.check_settlements:
            return moves
        default, evidence = in_force(context.rulebook.products[code].daily_limits, day), {}
        for month in moves:
            stated = rules.latest_record((each for each in partner.records if each.day <= day), month)
            limit = max(stated.limit if stated else 0, default or checks.usual_limit(curve[month].price))
            anchor = checks.Known(before[month].price, before_day, 1)
            evidence[month] = checks.Evidence(curve[month].price, limit, False, anchor)
        doubted = checks.doubts(evidence, {}, context.settings.max_price_ratio)
        return {month: move for month, move in moves.items() if month not in doubted}

    def forget(self, code: str, before: date, confirming: frozenset[LimitRecord]) -> None:
        """Drops what can bear on no limit from that day on."""
        if partner := self._by_code.get(code):
            spec = self._context.rulebook.products[code]
            for first in rules.spent_windows(spec, self._context.calendar, partner.windows, before):
                del partner.windows[first]
            partner.records = [each for each in partner.records if each not in confirming]
            self._table.changed(code)


class DailyLimits:
    """Gives today's limits, from the product's own evidence and its partners'."""

    def __init__(self, context: Context, settlements: Settlements) -> None:
        self._context = context
        self._settlements = settlements
        self._records = context.store.table("limits", str, list[LimitRecord])
        self._windows = context.store.table("resets", date.fromisoformat, dict[date, int])
        self._carried = context.store.table("expansion", str, Widening)  # of the oldest open day, if any
        self.version = 0  # goes up when today's limits may have changed
        self.partners = Partners(context)
        self._known: ProductLimits | None = None  # today's, until the evidence changes

    def check(self, record: Limit, trade_date: date) -> None:
        if _is_one_too_many(record, self._recorded(), trade_date):
            raise BadRecord("too_many", f"{MAX_LIMITS_AHEAD:,} limits for later days are already waiting")

    def put(self, record: Limit) -> None:
        self._keep(rules.with_record(self._recorded(), _kept(record)))
        self._reconsider()

    def of(self, underlying: Future | Spread) -> DailyLimit | None:
        """Returns today's limit, or None if a leg has none. A spread's is the sum, at the weaker source."""
        legs = [limit for leg in underlying.legs if (limit := self._today().of(leg.month))]
        if len(legs) < len(underlying.legs):
            return None
        source = max((leg.source for leg in legs), key=_SUREST_FIRST.index)
        return DailyLimit(sum(leg.limit for leg in legs), source)

    def ordinary(self, future: Future, price: int) -> int:
        """Returns the limit by which to judge a settlement, which too small a limit would make suspect.

        It is never one that we expanded: the checks allow for expansions themselves.
        """
        default = in_force(self._context.spec.daily_limits, self._context.trade_date)
        return max(self._today().recorded(future.month), default or checks.usual_limit(price))

    def highest_price(self, future: Future) -> int:
        """The most that a future could be worth today, by the best evidence that there is."""
        context, settlements = self._context, self._settlements
        yesterday = context.calendar.previous_business_day(context.trade_date)
        latest, limit = settlements.latest(future), self.of(future)
        if latest is None:
            return context.spec.plausible[1]
        if limit and (previous := settlements.on(future, yesterday)):
            return max(latest, previous.price + limit.limit)
        return round(latest * context.settings.max_price_ratio)  # no higher tick would be believed

    def needs_a_record(self, source: LimitSource) -> bool:
        """Whether the exchange's limit may well be another, so that an operator should look."""
        if source != "computed":
            return source not in ("product", "contract")
        context, partners = self._context, self._context.rulebook.limit_partners(self._context.code)
        if partners != context.rulebook.whole.limit_partners(context.code):
            return True  # one is left out, so its limit days go unseen
        due = rules.latest_reset(context.spec, context.trade_date)
        known = [due in self.partners.evidence(code).computed for code in partners]
        return rules.shares_resets(context.spec) and not (known and all(known))

    def follow(self, changes: list[Change]) -> bool:
        """Takes in changes of settlements. True: today's limit may have changed with them."""
        context = self._context
        # A correction replaces a price. One that is preliminary, or no longer believed, leaves a gap.
        for future, day, _, after in changes:
            if first := rules.reset_fed_by(context.spec, context.calendar, future.month, day):
                window = [each for each in self._windows.rows.get(first, {}).items() if each[0] != day]
                window += [(day, after.price)] if after and after.final else []
                self._windows.update(first, dict(sorted(window)) or None)
        if is_late := any(change.day < context.trade_date for change in changes):
            self._reconsider()
        return is_late

    def admit_late_evidence(self) -> bool:
        """Call at `partners.due`. True: today's limit may have changed."""
        if admitted := self.partners.admit_due():
            self._reconsider()
        return admitted

    def roll(self) -> None:
        """Closes the day that is now too old to be corrected, and forgets what only it needed."""
        context, oldest = self._context, self._oldest_open_day()
        self.partners.admit_due()
        widening, group = self._limits_on(oldest, context.calendar.previous_business_day(oldest))
        self._carried.update("", widening if widening.expanded or widening.raised_to else None)
        for code, limits in group.items():
            spent = frozenset(record for record in limits.confirming if record.day < oldest)
            if code == context.code:
                self._keep([record for record in self._recorded() if record not in spent])
            else:
                self.partners.forget(code, oldest, spent)
        for first in rules.spent_windows(context.spec, context.calendar, self._windows.rows, oldest):
            self._windows.remove(first)
        self._reconsider()

    def _recorded(self) -> list[LimitRecord]:
        return self._records.rows.get("", [])

    def _keep(self, records: list[LimitRecord]) -> None:
        self._records.update("", rules.records_needed(records, self._oldest_open_day()) or None)

    def _reconsider(self) -> None:
        self._known = None
        self.version += 1

    def _oldest_open_day(self) -> date:
        return self._context.calendar.previous_business_day(self._context.trade_date, _DAYS_OPEN)

    def _today(self) -> ProductLimits:
        day = self._context.trade_date
        if self._known is None or self._known.day != day:
            self._known = self._limits_on(day, self._oldest_open_day())[1][self._context.code]
        return self._known

    def _limits_on(self, day: date, start: date) -> tuple[Widening, dict[str, ProductLimits]]:
        context = self._context
        windows = rules.whole_windows(context.spec, context.calendar, self._windows.rows)
        computed = rules.computed_limits(context.spec, windows)
        group = {code: self.partners.evidence(code) for code in context.rulebook.limit_partners(context.code)}
        group[context.code] = LimitEvidence(context.spec, self._recorded(), computed, self._moves)
        sharing = [each for each in group.values() if rules.shares_resets(each.spec)]
        for each in sharing:  # they take the highest of their resets
            for first in each.computed:
                each.computed[first] = max(other.computed.get(first, 0) for other in sharing)
        return rules.limits_on(context.calendar, group, self._carried.rows.get("", Widening(start)), day)

    def _moves(self, day: date) -> dict[int, int]:
        before = self._context.calendar.previous_business_day(day)
        return _moves(self._settlements.curve(before), self._settlements.curve(day))


def _moves(before: dict[int, Settled], curve: dict[int, Settled]) -> dict[int, int]:
    return {month: abs(each.price - before[month].price) for month, each in curve.items() if month in before}


def _kept(record: Limit) -> LimitRecord:
    month = record.future.month if record.future else rules.WHOLE_PRODUCT
    return LimitRecord(month, record.trade_date, record.limit, record.ts)


def _is_one_too_many(record: Limit, kept: list[LimitRecord], today: date) -> bool:
    return record.trade_date > today and sum(each.day > today for each in kept) >= MAX_LIMITS_AHEAD
