"""Futures settlements, placed by trade date whenever they arrive, and the revisions of their curve."""

from collections.abc import Collection, Mapping
from datetime import date
from typing import Final, NamedTuple

from msgspec import Struct

from streams.engine.common.context import Context
from streams.model.instruments import Butterfly, Future, Spread, month_index
from streams.model.times import NEVER, SECOND

DAYS_KEPT: Final = 10
_MONTHS_KEPT_AFTER_DELIVERY: Final = 2


class Settled(NamedTuple):
    price: int
    final: bool


class Change(NamedTuple):
    """A change of the price that is believed. None: there was, or is, none."""

    future: Future
    day: date
    before: Settled | None
    after: Settled | None


class Settlements:
    def __init__(self, context: Context) -> None:
        self._context = context
        self.table = context.store.table("settlements", int, dict[date, Settled])
        self._by_month = self.table.rows

    def put(self, future: Future, day: date, settled: Settled) -> None:
        self.table.put(future.month, self._by_month.get(future.month, {}) | {day: settled})

    def withdraw(self, future: Future, day: date) -> None:
        others = {
            each: settled for each, settled in self._by_month.get(future.month, {}).items() if each != day
        }
        self.table.update(future.month, others or None)

    def keep_latest(self, future: Future, awaited: Collection[date]) -> None:
        for day in sorted(self._by_month.get(future.month, ()))[:-DAYS_KEPT]:
            if day not in awaited:
                self.withdraw(future, day)

    def on(self, underlying: Future | Spread | Butterfly, day: date) -> Settled | None:
        """Returns a day's settlement. A spread's is its legs' settlements of that day, subtracted."""
        if isinstance(underlying, Future):
            return self._by_month.get(underlying.month, {}).get(day)
        if isinstance(underlying, Spread):
            nearby, deferred = self.on(underlying.nearby, day), self.on(underlying.deferred, day)
        else:
            nearby, deferred = self.on(underlying.nearer, day), self.on(underlying.further, day)
        if nearby is None or deferred is None:
            return None
        return Settled(nearby.price - deferred.price, nearby.final and deferred.final)

    def curve(self, day: date) -> dict[int, Settled]:
        return {month: days[day] for month, days in self._by_month.items() if day in days}

    def all_moved_within(self, day: date, most: int) -> bool:
        """Returns whether each settlement of `day` is that near to one of the business day before."""
        before = self._context.calendar.previous_business_day(day)
        return all(
            before in days and abs(days[day].price - days[before].price) <= most
            for days in self._by_month.values()
            if day in days
        )

    def final(self, underlying: Future | Spread, day: date) -> int | None:
        settled = self.on(underlying, day)
        return settled.price if settled and settled.final else None

    def before(self, underlying: Future | Spread, day: date) -> int | None:
        """Returns the latest settlement of a trade date before `day`."""
        found = self.dated_before(underlying, day)
        return None if found is None else found[1]

    def dated_before(self, underlying: Future | Spread | Butterfly, day: date) -> tuple[date, int] | None:
        for earlier in sorted(self._by_month.get(underlying.legs[0].month, ()), reverse=True):
            if earlier < day and (settled := self.on(underlying, earlier)):
                return earlier, settled.price
        return None

    def dated_after(self, future: Future, day: date) -> tuple[date, int] | None:
        days = self._by_month.get(future.month, {})
        later = min((each for each in days if each > day), default=None)
        return None if later is None else (later, days[later].price)

    def previous(self, underlying: Future | Spread) -> int | None:
        return self.before(underlying, self._context.trade_date)

    def latest(self, underlying: Future | Spread) -> int | None:
        return self.before(underlying, date.max)

    def months(self) -> list[int]:
        return sorted(self._by_month)

    def forget_delivered(self, awaited: Collection[date]) -> None:
        oldest = min([self._context.trade_date, *awaited])
        keep_from = month_index(oldest.year, oldest.month) - _MONTHS_KEPT_AFTER_DELIVERY
        for month in [month for month in self._by_month if month < keep_from]:
            self.table.remove(month)


class _StoredRevision(Struct):
    due: int
    restated: list[tuple[date, int]]
    unmatched: list[tuple[date, int]]


class Revisions:
    """Makes a revision of the curve one event, though its months come as separate records.

    A spread that is read from one leg's new price and the other's old one is a price that never was.
    """

    def __init__(self, context: Context, settlements: Settlements) -> None:
        self._context = context
        self._settlements = settlements
        self._table = context.store.table("revision", str, _StoredRevision)
        self._wait = round(context.settings.revision_wait_s * SECOND)
        self.due = NEVER  # when the revision that is under way ends, if no more of it comes
        self._restated: set[tuple[date, int]] = set()  # in this revision, by day and month
        # These prices may belong to another revision than a neighbour's that has the other standing.
        self._unmatched: set[tuple[date, int]] = set()

    @property
    def under_way(self) -> bool:
        return self.due != NEVER

    def note(self, future: Future, day: date, known: Settled | None, curve: Mapping[int, Settled]) -> None:
        """Counts a settlement toward a revision. `known` is what it replaced, and `curve` includes it."""
        now, new = self._context.now, curve[future.month]
        is_late = day < self._context.trade_date
        # A late preliminary price waits too, since its final may be right behind it.
        is_part = self.under_way or known is not None or (is_late and not new.final)
        # A feed that keeps repeating a price must not keep the revision open.
        if is_part and not (known == new and (day, future.month) in self._restated):
            self.due = now + self._wait
            self._restated.add((day, future.month))
            if not self._wait or all(
                each.final and (day, month) in self._restated for month, each in curve.items()
            ):
                self.end()
        if is_late or (known is not None and known.price != new.price):
            self._unmatched.add((day, future.month))
        if len({each.final for each in curve.values()}) == 1 and new.final:
            self._unmatched = {each for each in self._unmatched if each[0] > day}
        self._save()

    def end(self) -> None:
        self.due, self._restated = NEVER, set()
        self._save()

    def is_half_revised(self, spread: Spread, day: date) -> bool:
        """Returns whether one leg is final and the other preliminary, and they may not belong together."""
        legs = (self._settlements.on(leg, day) for leg in spread.legs)
        return len({each.final for each in legs if each is not None}) > 1 and any(
            (day, leg.month) in self._unmatched for leg in spread.legs
        )

    def forget_the_past(self) -> None:
        yesterday = self._context.calendar.previous_business_day(self._context.trade_date)
        self._unmatched = {each for each in self._unmatched if each[0] >= yesterday}
        self._save()

    def _save(self) -> None:
        stored = _StoredRevision(self.due, sorted(self._restated), sorted(self._unmatched))
        self._table.update("", stored if self.under_way or self._unmatched else None)

    def restored(self) -> None:
        if stored := self._table.rows.get(""):
            self.due, self._restated, self._unmatched = (
                stored.due,
                set(stored.restated),
                set(stored.unmatched),
            )
