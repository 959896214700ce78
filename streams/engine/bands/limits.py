"""Keeps the evidence for the futures' daily limits, which set the width of premium bands (05).

That is `limit` records, the settlements of each reset's window, and how far limits had been widened some days
ago. The days since then are gone through afresh, so that late and corrected prices count.

A product's *partners* are those whose limits expand together with its own. A partner's engine may be on
another worker, so each engine is given copies of its partners' futures settlements and `limit` records. A
copy moves no clock and publishes nothing, so it makes no difference where it falls among the product's own
records: the next roll reads it. One for an earlier trade date can change today's limit, and for the same
reason it waits for the whole second after its own `ts`.
"""

from datetime import date
from functools import partial
from itertools import pairwise
from typing import Final, NamedTuple, get_args

from streams.engine.common.context import Context
from streams.engine.settlements import DAYS_KEPT, Change, Settled, Settlements
from streams.model.errors import BadRecord
from streams.model.instruments import Future, Spread
from streams.model.message_types import LimitSource
from streams.model.records import Limit, Record, Settlement
from streams.model.times import MINUTE, NEVER, SECOND
from streams.rulebook.calendar import Sessions
from streams.rulebook.values import in_force
from streams.rules import daily_limits as rules
from streams.rules import settlement_checks as checks
from streams.rules.daily_limits import DailyLimit, LimitEvidence, LimitRecord, ProductLimits, Widening

MAX_LIMITS_AHEAD: Final = 2000
_MAX_WAITING: Final = 2000
_EARLIEST_FINAL: Final = 30 * MINUTE  # before the close. The settlement minute is in the last six
_DAYS_OPEN: Final = 5  # well inside the days that `Settlements` keeps
_SUREST_FIRST: Final[tuple[LimitSource, ...]] = get_args(LimitSource)


def is_limit_evidence(record: Record) -> bool:
    """Whether the engines of `Rulebook.limit_partners(record.product)` must be given this record too."""
    return type(record) is Limit or (type(record) is Settlement and isinstance(record.symbol, Future))


def is_final(record: Settlement, sessions: Sessions) -> bool:
    """One from long before the close is preliminary, whatever it says."""
    return record.final and record.ts >= sessions.close(record.trade_date) - _EARLIEST_FINAL


class _Copy(NamedTuple):
    """A partner's settlement or `limit` record, and when it begins to count."""

    due: int
    product: str
    settled: tuple[int, date, Settled] | None  # with its month and day
    record: LimitRecord | None


class DailyLimits:
    """Gives today's limits, from the product's own evidence and its partners'."""

    def __init__(self, context: Context, settlements: Settlements) -> None:
        self._context, store = context, context.store
        self._settlements = settlements
        # These hold the evidence of the whole group, and are not watched, since a copy must publish nothing.
        self._records = store.table("limits", str, list[LimitRecord], watched=False)
        self._windows = store.table("resets", str, dict[date, int], watched=False)  # by `<product>/<reset>`
        self._curves = store.table("partners", str, dict[date, dict[int, Settled]], watched=False)
        self._copies = store.table("copies", str, list[_Copy], watched=False)  # those that wait
        self._carried = store.table("expansion", str, Widening)  # of the oldest open day, if any
        self.version = 0  # goes up when today's limits may have changed
        self._known: ProductLimits | None = None  # today's, until the evidence changes
        self._of: dict[Future | Spread, DailyLimit | None] = {}  # likewise

    def of(self, underlying: Future | Spread) -> DailyLimit | None:
        """Returns today's limit, or None if a leg has none. A spread's is the sum, at the weaker source."""
        if underlying not in self._of:
            legs = [limit for leg in underlying.legs if (limit := self._today().of(leg.month))]
            self._of[underlying] = None
            if len(legs) == len(underlying.legs):
                source = max((leg.source for leg in legs), key=_SUREST_FIRST.index)
                self._of[underlying] = DailyLimit(sum(leg.limit for leg in legs), source)
        return self._of[underlying]

    def ordinary(self, future: Future, price: int) -> int:
        """Returns the limit by which to judge a settlement, which too small a limit would make suspect.

        It is never one that we expanded: the checks allow for expansions themselves.
        """
        default = in_force(self._context.spec.daily_limits, self._context.trade_date)
        return max(self._today().recorded(future.month), default or checks.usual_limit(price))

    def highest_price(self, future: Future) -> int:
        """The most that a future could be worth today, by the best evidence that there is."""
        context, latest, limit = self._context, self._settlements.latest(future), self.of(future)
        if latest is None:
            return context.spec.plausible[1]
        if limit and (previous := self._settlements.on(future, context.yesterday)):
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
        known = [due in self._evidence(code).computed for code in partners]
        return rules.shares_resets(context.spec) and not (known and all(known))

    def check(self, record: Limit, today: date) -> None:
        if self._is_one_too_many(record, today):
            raise BadRecord("too_many", f"{MAX_LIMITS_AHEAD:,} limits for later days are already waiting")

    def put(self, record: Limit) -> None:
        self._add(record.product, _kept(record))
        self._reconsider()

    def follow(self, changes: list[Change]) -> bool:
        """Takes in changes of settlements. True: one is of an earlier day, and may change today's limit."""
        for future, day, _, after in changes:
            self._feed_reset(future.product, future.month, day, after)
        if is_late := any(change.day < self._context.trade_date for change in changes):
            self._reconsider()
        return is_late

    def take_copy(self, record: Record) -> None:
        """Notes a partner's record. One that its own engine must refuse is dropped, and is reported there."""
        assert isinstance(record, Limit | Settlement)
        context, code, day = self._context, record.product, record.trade_date
        today = max(context.calendar.trade_date(record.ts), context.trade_date)
        spec = context.rulebook.product(code, today)
        (low, high), due = spec.plausible, (max(record.ts, context.now) // SECOND + 1) * SECOND
        if isinstance(record, Limit):
            if not spec.tick <= record.limit <= high or self._is_one_too_many(record, today):
                return
            copy = _Copy(due, code, None, _kept(record))
        else:
            assert isinstance(record.symbol, Future)
            if day > today or not context.calendar.is_business_day(day) or not low <= record.price <= high:
                return
            settled = Settled(record.price, is_final(record, context.rulebook.sessions(code)))
            copy = _Copy(due, code, (record.symbol.month, day, settled), None)
        if day >= today:
            self._admit(copy)
        else:
            self._copies.put("", waiting := [*self._waiting(), copy])
            if len(waiting) > _MAX_WAITING:
                self._admit(waiting.pop(0))

    def next_due(self) -> int:
        """Returns when the next copy for an earlier trade date begins to count."""
        return min((copy.due for copy in self._waiting()), default=NEVER)

    def admit_due(self) -> bool:
        """Counts the copies whose wait is over. True: today's limit may have changed."""
        now, waiting = self._context.now, self._waiting()
        self._copies.update("", [copy for copy in waiting if copy.due > now] or None)
        for copy in (due := [copy for copy in waiting if copy.due <= now]):
            self._admit(copy)
            self._reconsider()
        return bool(due)

    def roll(self) -> None:
        """Closes the day that is now too old to be corrected, and forgets what only it needed."""
        calendar, oldest = self._context.calendar, self._oldest_open_day()
        self.admit_due()
        widening, group = self._limits_on(oldest, calendar.previous_business_day(oldest))
        self._carried.update("", widening if widening.expanded or widening.raised_to else None)
        for code, limits in group.items():
            kept = [r for r in self._recorded(code) if r.day >= oldest or r not in limits.confirming]
            self._records.update(code, rules.records_needed(kept, oldest) or None)
            spec = self._context.rulebook.products[code]
            for first in rules.spent_windows(spec, calendar, self._windows_of(code), oldest):
                self._windows.remove(f"{code}/{first}")
        self._reconsider()

    def _waiting(self) -> list[_Copy]:
        return self._copies.rows.get("", [])

    def _recorded(self, code: str) -> list[LimitRecord]:
        return self._records.rows.get(code, [])

    def _windows_of(self, code: str) -> rules.ResetWindows:
        named = ((key.split("/"), window) for key, window in self._windows.rows.items())
        return {date.fromisoformat(first): window for (product, first), window in named if product == code}

    def _is_one_too_many(self, record: Limit, today: date) -> bool:
        ahead = (each.day > today for each in self._recorded(record.product))
        return record.trade_date > today and sum(ahead) >= MAX_LIMITS_AHEAD

    def _add(self, code: str, record: LimitRecord) -> None:
        calendar, records = self._context.calendar, rules.with_record(self._recorded(code), record)
        oldest = calendar.previous_business_day(calendar.trade_date(record.ts), DAYS_KEPT)
        self._records.update(code, rules.records_needed(records, oldest) or None)

    def _admit(self, copy: _Copy) -> None:
        if copy.record:
            self._add(copy.product, copy.record)
        if copy.settled:
            (month, day, settled), curves = copy.settled, self._curves.rows.get(copy.product, {})
            curve = curves.setdefault(day, {})
            if settled.final or not curve.get(month, settled).final:
                curve[month] = settled
            self._curves.put(copy.product, dict(sorted(curves.items())[-DAYS_KEPT:]))
            if settled.final:
                self._feed_reset(copy.product, month, day, settled)

    def _feed_reset(self, code: str, month: int, day: date, settled: Settled | None) -> None:
        """A correction replaces a price. One that is preliminary, or no longer believed, leaves a gap."""
        context = self._context
        if first := rules.reset_fed_by(context.rulebook.products[code], context.calendar, month, day):
            window = [each for each in self._windows_of(code).get(first, {}).items() if each[0] != day]
            window += [(day, settled.price)] if settled and settled.final else []
            self._windows.update(f"{code}/{first}", dict(sorted(window)) or None)

    def _reconsider(self) -> None:
        self._known, self._of = None, {}
        self.version += 1

    def _oldest_open_day(self) -> date:
        return self._context.calendar.previous_business_day(self._context.trade_date, _DAYS_OPEN)

    def _today(self) -> ProductLimits:
        if self._known is None:
            _, group = self._limits_on(self._context.trade_date, self._oldest_open_day())
            self._known = group[self._context.code]
        return self._known

    def _limits_on(self, day: date, start: date) -> tuple[Widening, dict[str, ProductLimits]]:
        context = self._context
        codes = *context.rulebook.limit_partners(context.code), context.code
        group = {code: self._evidence(code) for code in codes}
        sharing = [each for each in group.values() if rules.shares_resets(each.spec)]
        for each in sharing:  # they take the highest of their resets
            for first in each.computed:
                each.computed[first] = max(other.computed.get(first, 0) for other in sharing)
        return rules.limits_on(context.calendar, group, self._carried.rows.get("", Widening(start)), day)

    def _evidence(self, code: str) -> LimitEvidence:
        """A partner's prices have had no review, so a window with a jump that no market makes is left out."""
        context, spec = self._context, self._context.rulebook.products[code]
        sound = {
            first: window
            for first, window in rules.whole_windows(spec, context.calendar, self._windows_of(code)).items()
            if code == context.code
            or all(abs(b - a) <= checks.reach(a, 0, 1) for a, b in pairwise(window.values()))
        }
        computed = rules.computed_limits(spec, sound)
        return LimitEvidence(spec, self._recorded(code), computed, partial(self._moves, code))

    def _moves(self, code: str, day: date) -> dict[int, int]:
        """Returns how far each month moved, less those of a partner that its own settlements contradict."""
        context, eve = self._context, self._context.calendar.previous_business_day(day)
        is_own, copied = code == context.code, self._curves.rows.get(code, {})
        before, curve = (self._settlements.curve(d) if is_own else copied.get(d, {}) for d in (eve, day))
        moves = {month: abs(curve[month].price - before[month].price) for month in curve if month in before}
        if is_own or not context.settings.check_settlements:
            return moves
        default, evidence = in_force(context.rulebook.products[code].daily_limits, day), {}
        for month in moves:
            stated = rules.latest_record((each for each in self._recorded(code) if each.day <= day), month)
            limit = max(stated.limit if stated else 0, default or checks.usual_limit(curve[month].price))
            anchor = checks.Known(before[month].price, eve, 1)
            evidence[month] = checks.Evidence(curve[month].price, limit, False, anchor)
        doubted = checks.doubts(evidence, {}, context.settings.max_price_ratio)
        return {month: move for month, move in moves.items() if month not in doubted}


def _kept(record: Limit) -> LimitRecord:
    month = record.future.month if record.future else rules.WHOLE_PRODUCT
    return LimitRecord(month, record.trade_date, record.limit, record.ts)
