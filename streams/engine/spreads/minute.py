"""The settlement minute: its trades, and the books as they stood when it ended."""

from typing import NamedTuple

from streams.engine.common.context import Context
from streams.model.instruments import Butterfly, Future, Spread
from streams.model.times import MINUTE
from streams.rules.estimate import Evidence, MonthMarket, Months, Turnover

Books = tuple[dict[int, MonthMarket], dict[Months, tuple[int, int]]]


class _Stored(NamedTuple):
    markets: dict[int, MonthMarket]
    spread_quotes: list[tuple[Months, tuple[int, int]]]
    trades: list[tuple[Months, Turnover]]


def _dump(evidence: Evidence) -> _Stored:
    return _Stored(evidence.markets, list(evidence.spread_quotes.items()), list(evidence.trades.items()))


def _load(key: str, stored: _Stored) -> Evidence:
    return Evidence(stored.markets, dict(stored.spread_quotes), dict(stored.trades))


class SettlementMinute:
    """It includes its first instant and not its last. A trade counts by its own time, however late."""

    def __init__(self, context: Context) -> None:
        self.table = context.store.converted("minute", str, _Stored, _dump, _load)
        self.start = self.end = 0

    @property
    def evidence(self) -> Evidence:
        """Its trades so far. There are no books until it has ended."""
        return self.table.rows.get("") or Evidence({}, {}, {})

    def plan(self, end: int) -> None:
        self.start, self.end = end - MINUTE, end

    def clear(self) -> None:
        self.table.remove("")

    def add(self, symbol: Future | Spread | Butterfly, price: int, lots: int) -> None:
        """Adds a trade of the minute to its symbol's turnover. Negative lots take one out again."""
        evidence, months = self.evidence, tuple(leg.month for leg in symbol.legs)
        before = evidence.trades.pop(months, Turnover(0, 0))
        if before.lots + lots > 0:
            evidence.trades[months] = Turnover(before.value + price * lots, before.lots + lots)
        self.table.put("", evidence)

    def close(self, books: Books) -> None:
        if books[0] and not self.evidence.markets:
            self.table.put("", Evidence(*books, self.evidence.trades))
