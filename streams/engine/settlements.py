"""Keeps the settlements of futures and options that are believed, by trade date, whenever they arrive."""

from collections.abc import Collection, Iterable, Mapping
from datetime import date, timedelta
from typing import Final, NamedTuple

from msgspec import Struct
from msgspec.structs import astuple, replace

from streams.engine.common.context import Context
from streams.engine.store import Table
from streams.model.instruments import Butterfly, Future, Right, Series, Spread, month_index
from streams.model.times import NEVER, SECOND

DAYS_KEPT: Final = 10
MAX_CHAINS_WITH_PREMIUMS: Final = 200
_MONTHS_KEPT_AFTER_DELIVERY: Final = 2
_PREMIUM_DAYS_KEPT: Final = 2  # today's, and the previous day's, which today's band still needs
_UNLISTED_KEPT: Final = timedelta(days=10)
SeriesKey = tuple[int, Right]  # a series within its chain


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
        self._by_month = self.table.rows  # each month's days are in order

    def put(self, future: Future, day: date, settled: Settled | None) -> list[Change]:
        """Sets a day's settlement, or with None withdraws it. Returns the change, if it is one."""
        before, days = self.on(future, day), self._by_month.get(future.month, {}) | {day: settled}
        self.table.update(future.month, {each: kept for each, kept in sorted(days.items()) if kept} or None)
        return [] if before == settled else [Change(future, day, before, settled)]

    def keep_latest(self, future: Future, awaited: Collection[date]) -> None:
        for day in list(self._by_month.get(future.month, ()))[:-DAYS_KEPT]:
            if day not in awaited:
                self.put(future, day, None)

    def on(self, underlying: Future | Spread | Butterfly, day: date) -> Settled | None:
        """Returns a day's settlement. A spread's is its legs' settlements of that day, subtracted."""
        if isinstance(underlying, Future):
            return self._by_month.get(underlying.month, {}).get(day)
        if isinstance(underlying, Spread):
            first, second = self.on(underlying.nearby, day), self.on(underlying.deferred, day)
        else:
            first, second = self.on(underlying.nearer, day), self.on(underlying.further, day)
        return first and second and Settled(first.price - second.price, first.final and second.final)

    def curve(self, day: date) -> dict[int, Settled]:
        return {month: days[day] for month, days in self._by_month.items() if day in days}

    def final(self, underlying: Future | Spread, day: date) -> int | None:
        settled = self.on(underlying, day)
        return settled.price if settled and settled.final else None

    def before(self, underlying: Future | Spread, day: date) -> int | None:
        """Returns the latest settlement of a trade date before `day`."""
        found = self.dated_before(underlying, day)
        return None if found is None else found[1]

    def dated_before(self, underlying: Future | Spread | Butterfly, day: date) -> tuple[date, int] | None:
        for earlier in reversed(self._by_month.get(underlying.legs[0].month, {})):
            if earlier < day and (settled := self.on(underlying, earlier)):
                return earlier, settled.price
        return None

    def after(self, future: Future, day: date) -> tuple[date, Settled] | None:
        return next((each for each in self._by_month.get(future.month, {}).items() if each[0] > day), None)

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


class _Revision(Struct):
    """Its lists are of settlements, each by its day and month."""

    due: int = NEVER  # when the revision that is under way ends, if no more of it comes
    restated: list[tuple[date, int]] = []  # in that revision
    # These may belong to another revision than a neighbour's that has the other standing.
    unmatched: list[tuple[date, int]] = []


class Revisions:
    """Makes a revision of the curve one event, though its months come as separate records.

    A spread that is read from one leg's new price and the other's old one is a price that never was.
    """

    def __init__(self, context: Context, settlements: Settlements) -> None:
        self._context = context
        self._settlements = settlements
        self._table = context.store.table("revision", str, _Revision)
        self._wait = round(context.settings.revision_wait_s * SECOND)

    @property
    def _state(self) -> _Revision:
        return self._table.rows.get("") or _Revision()

    @property
    def due(self) -> int:
        return self._state.due

    @property
    def under_way(self) -> bool:
        return self.due != NEVER

    def note(self, future: Future, day: date, known: Settled | None, curve: Mapping[int, Settled]) -> None:
        """Counts a settlement toward a revision. `known` is what it replaced, and `curve` includes it."""
        due, restated, unmatched = astuple(self._state)
        new, key, is_late = curve[future.month], (day, future.month), day < self._context.trade_date
        # A late preliminary price waits too, since its final may be right behind it.
        is_part = self.under_way or known is not None or (is_late and not new.final)
        # A feed that keeps repeating a price must not keep the revision open.
        if is_part and not (known == new and key in restated):
            due, restated = self._context.now + self._wait, sorted({*restated, key})
            if not self._wait or all(curve[month].final and (day, month) in restated for month in curve):
                due, restated = NEVER, []
        if is_late or (known is not None and known.price != new.price):
            unmatched = sorted({*unmatched, key})
        if unmatched and all(each.final for each in curve.values()):
            unmatched = [each for each in unmatched if each[0] > day]
        self._change(due=due, restated=restated, unmatched=unmatched)

    def end(self) -> None:
        self._change(due=NEVER, restated=[])

    def is_half_revised(self, spread: Spread, day: date) -> bool:
        """Returns whether one leg is final and the other preliminary, and they may not belong together."""
        standings = {each.final for leg in spread.legs if (each := self._settlements.on(leg, day))}
        return len(standings) > 1 and any((day, leg.month) in self._state.unmatched for leg in spread.legs)

    def forget_the_past(self) -> None:
        self._change(unmatched=[each for each in self._state.unmatched if each[0] >= self._context.yesterday])

    def _change(self, **fields: object) -> None:
        changed = replace(self._state, **fields)
        self._table.update("", None if changed == _Revision() else changed)


class SettledPremium(NamedTuple):
    day: date
    price: int
    final: bool
    delta: int | None
    open_interest: int | None


_Histories = dict[SeriesKey, list[SettledPremium]]  # newest first
_Stored = list[tuple[SeriesKey, list[SettledPremium]]]


class Premiums:
    """Holds chains that are not in the cycle too: one that enters it tomorrow needs today's premiums."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self.table: Table[str, _Histories] = context.store.converted(
            "premiums", str, _Stored, lambda chain: sorted(chain.items()), lambda _, stored: dict(stored)
        )
        self._by_chain = self.table.rows

    def put(self, series: Series, new: SettledPremium) -> None:
        """Keeps a premium, unless it is preliminary and a final is known. What it leaves out stays."""
        chain = self._by_chain.setdefault(series.chain.name, {})
        history = chain.get((series.strike, series.right), [])
        if known := next((entry for entry in history if entry.day == new.day), None):
            if known.final and not new.final:
                return
            if new.open_interest is None:
                new = new._replace(open_interest=known.open_interest)
            if new.delta is None and new.price == known.price:
                new = new._replace(delta=known.delta)
        others = [entry for entry in history if entry is not known]
        chain[series.strike, series.right] = sorted([new, *others], reverse=True)[:_PREMIUM_DAYS_KEPT]
        self.table.changed(series.chain.name)

    def series(self, chain: str) -> Iterable[SeriesKey]:
        return self._by_chain.get(chain, {}).keys()

    def history(self, chain: str, key: SeriesKey) -> list[SettledPremium]:
        """Returns a series' latest settlements, newest first."""
        return self._by_chain.get(chain, {}).get(key, [])

    def open_interest(self, chain: str, key: SeriesKey) -> int | None:
        """Returns the latest figure that was given. A day's first settlement often comes without it."""
        given = (entry.open_interest for entry in self.history(chain, key))
        return next((lots for lots in given if lots is not None), None)

    def forget_unlisted(self, listed: Collection[str]) -> None:
        """Drops chains outside the cycle whose settlements have stopped coming."""
        oldest = self._context.trade_date - _UNLISTED_KEPT
        for chain in self._by_chain.keys() - set(listed):
            if all(history[0].day < oldest for history in self._by_chain[chain].values()):
                self.table.remove(chain)
