"""What a product knows of its *partners*, the products whose daily limits expand together with its own.

A partner's engine may be on another worker, so each engine is given its partners' futures settlements and
`limit` records, and works the group's limits out for itself. Such a copy is only evidence. It moves no clock
and publishes nothing, so it makes no difference where it falls among the product's own records: the next roll
reads it. A copy for an earlier trade date can change today's limit, and waits for the whole second after its
own `ts`, for the same reason.
"""

from dataclasses import dataclass, field
from datetime import date
from functools import partial
from itertools import pairwise
from typing import Final, NamedTuple

from streams.engine.bands.expansions import LimitEvidence
from streams.engine.common.context import Context
from streams.engine.settlements.futures import DAYS_KEPT
from streams.model.instruments import Future
from streams.model.records import Limit, Record, Settlement
from streams.model.times import MINUTE, NEVER, SECOND
from streams.rulebook.values import in_force
from streams.rules import daily_limits as rules
from streams.rules import settlement_checks as checks
from streams.rules.daily_limits import WHOLE_PRODUCT, LimitRecord, ResetWindows

MAX_LIMITS_AHEAD: Final = 2000
_MAX_WAITING: Final = 2000
# A settlement from longer before the close is preliminary: the settlement minute is in the last six.
EARLIEST_FINAL: Final = 30 * MINUTE


def is_limit_evidence(record: Record) -> bool:
    """Whether the engines of `Rulebook.limit_partners(record.product)` must be given this record too."""
    return type(record) is Limit or (type(record) is Settlement and isinstance(record.symbol, Future))


class _Settled(NamedTuple):
    month: int
    day: date
    price: int
    final: bool


class _Late(NamedTuple):
    """One of the two, and when it begins to count."""

    due: int
    settled: _Settled | None
    record: LimitRecord | None


@dataclass
class _Partner:
    curves: dict[date, dict[int, _Settled]] = field(default_factory=dict)
    windows: ResetWindows = field(default_factory=dict)
    records: list[LimitRecord] = field(default_factory=list)
    waiting: list[_Late] = field(default_factory=list)


class Partners:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._table = context.store.table("partners", str, _Partner, watched=False)
        self._by_code = self._table.rows

    @property
    def due(self) -> int:
        """When the next copy for an earlier trade date begins to count."""
        return min((late.due for each in self._by_code.values() for late in each.waiting), default=NEVER)

    def take(self, record: Record) -> None:
        """Note a copy. One that its own engine must refuse is dropped, and that engine reports it."""
        assert isinstance(record, Limit | Settlement)
        context, code, day = self._context, record.product, record.trade_date
        today = max(context.calendar.trade_date(record.ts), context.trade_date)
        partner, spec = self._by_code.get(code, _Partner()), context.rulebook.product(code, today)
        (low, high), due = spec.plausible, (max(record.ts, context.now) // SECOND + 1) * SECOND
        if isinstance(record, Limit):
            ahead = sum(each.day > today for each in partner.records)
            if not spec.tick <= record.limit <= high or (day > today and ahead >= MAX_LIMITS_AHEAD):
                return
            month = record.future.month if record.future else WHOLE_PRODUCT
            copy = _Late(due, None, LimitRecord(month, day, record.limit, record.ts))
            oldest = context.calendar.previous_business_day(today, DAYS_KEPT)
            partner.records = rules.records_needed(partner.records, oldest)
        else:
            assert isinstance(record.symbol, Future)
            if day > today or not context.calendar.is_business_day(day) or not low <= record.price <= high:
                return
            final = record.final and record.ts >= context.rulebook.sessions(code).close(day) - EARLIEST_FINAL
            copy = _Late(due, _Settled(record.symbol.month, day, record.price, final), None)
        self._by_code[code] = partner
        if day < today:
            partner.waiting.append(copy)
        if day >= today or len(partner.waiting) > _MAX_WAITING:
            self._admit(code, copy if day >= today else partner.waiting.pop(0))
        self._table.changed(code)

    def admit_due(self) -> bool:
        """Count the copies whose wait is over. True if there were any."""
        now, found = self._context.now, False
        for code, partner in self._by_code.items():
            for copy in [each for each in partner.waiting if each.due <= now]:
                partner.waiting.remove(copy)
                self._admit(code, copy)
                self._table.changed(code)
                found = True
        return found

    def _admit(self, code: str, copy: _Late) -> None:
        partner, spec = self._by_code[code], self._context.rulebook.products[code]
        if copy.record:
            partner.records = rules.with_record(partner.records, copy.record)
        if settled := copy.settled:
            curve = partner.curves.setdefault(settled.day, {})
            if settled.final or not curve.get(settled.month, settled).final:
                curve[settled.month] = settled
            for day in sorted(partner.curves)[:-DAYS_KEPT]:
                del partner.curves[day]
            first = rules.reset_fed_by(spec, self._context.calendar, settled.month, settled.day)
            if first and settled.final and (reset := rules.reset_rule(spec)) and reset.shared:
                partner.windows.setdefault(first, {})[settled.day] = settled.price

    def evidence(self, code: str) -> LimitEvidence:
        """A window with a jump that no market makes has a wrong price in it, and gives no reset."""
        partner, spec = self._by_code.get(code, _Partner()), self._context.rulebook.products[code]
        sound = {
            first: window
            for first, window in partner.windows.items()
            if all(abs(b - a) <= checks.reach(a, 0, 1) for (_, a), (_, b) in pairwise(sorted(window.items())))
        }
        return LimitEvidence(
            spec, partner.records, rules.computed_limits(spec, sound), partial(self._moves, code, partner)
        )

    def _moves(self, code: str, partner: _Partner, day: date) -> dict[int, int]:
        """Less those that the partner's own settlements contradict, as its engine would find."""
        context, before_day = self._context, self._context.calendar.previous_business_day(day)
        before, curve = partner.curves.get(before_day, {}), partner.curves.get(day, {})
        moves = {
            month: abs(each.price - before[month].price) for month, each in curve.items() if month in before
        }
        if not moves or not context.settings.check_settlements:
            return moves
        default, evidence = in_force(context.rulebook.products[code].daily_limits, day), {}
        for month in moves:
            stated = rules.latest_record((each for each in partner.records if each.day <= day), month)
            limit = max(stated.limit if stated else 0, default or checks.usual_limit(curve[month].price))
            anchor = checks.Known(before[month].price, before_day, 1)
            evidence[month] = checks.Evidence(curve[month].price, limit, False, anchor, None, None)
        doubted = checks.doubts(evidence, {}, context.settings.max_price_ratio)
        return {month: move for month, move in moves.items() if month not in doubted}

    def forget(self, code: str, before: date, confirming: frozenset[LimitRecord]) -> None:
        """Drop what can bear on no limit from that day on."""
        if partner := self._by_code.get(code):
            spent = rules.spent_windows(self._context.rulebook.products[code], partner.windows, before)
            for first in spent:
                del partner.windows[first]
            if spent or confirming:
                partner.records = [each for each in partner.records if each not in confirming]
                self._table.changed(code)
