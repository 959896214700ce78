"""Option settlements: the premium, delta and open interest of each series."""

from collections.abc import Collection, Iterable
from datetime import date, timedelta
from typing import Final, NamedTuple

from streams.engine.common.context import Context
from streams.model.instruments import Right, Series
from streams.model.records import Settlement

# A series within its chain.
SeriesKey = tuple[int, Right]

MAX_CHAINS_WITH_PREMIUMS: Final = 200
_UNLISTED_KEPT: Final = timedelta(days=10)
_DAYS_KEPT: Final = 2  # today's, and the previous day's, which today's band still needs


class SettledPremium(NamedTuple):
    day: date
    price: int
    final: bool
    delta: int | None
    open_interest: int | None


_Histories = dict[SeriesKey, list[SettledPremium]]  # newest first
_Stored = list[tuple[int, Right, list[SettledPremium]]]


def _dump(chain: _Histories) -> _Stored:
    return [(*key, chain[key]) for key in sorted(chain)]


def _load(name: str, stored: _Stored) -> _Histories:
    return {(strike, right): history for strike, right, history in stored}


class Premiums:
    """Holds chains that are not in the cycle too: one that enters it tomorrow needs today's premiums."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self.table = context.store.converted("premiums", str, _Stored, _dump, _load)
        self._by_chain = self.table.rows

    def put(self, series: Series, record: Settlement) -> None:
        """Keeps a premium, unless it is preliminary and a final is known. What it leaves out stays."""
        chain = self._by_chain.setdefault(series.chain.name, {})
        history, day = chain.get((series.strike, series.right), []), record.trade_date
        new = SettledPremium(day, record.price, record.final, record.delta, record.open_interest)
        if known := next((entry for entry in history if entry.day == day), None):
            if known.final and not new.final:
                return
            if new.open_interest is None:
                new = new._replace(open_interest=known.open_interest)
            if new.delta is None and new.price == known.price:
                new = new._replace(delta=known.delta)
        others = [entry for entry in history if entry is not known]
        chain[series.strike, series.right] = sorted([new, *others], reverse=True)[:_DAYS_KEPT]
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
