"""The settlement minute: its trades, and the books as they stood when it ended."""

from typing import TypeVar

from msgspec import Struct

from streams.engine.common.context import Context
from streams.model.instruments import Butterfly, Future, Spread
from streams.model.times import MINUTE
from streams.rules.estimate import MonthMarket, Pair, Turnover

Key = TypeVar("Key")
Books = tuple[dict[int, MonthMarket], dict[Pair, tuple[int, int]]]


class _StoredMinute(Struct):
    trades: dict[int, Turnover]
    spread_trades: list[tuple[Pair, Turnover]]
    markets: dict[int, MonthMarket]
    spread_quotes: list[tuple[Pair, tuple[int, int]]]


class SettlementMinute:
    """It includes its first instant and not its last. A trade counts by its own time, however late."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._table = context.store.table("minute", str, _StoredMinute)
        self.start = self.end = 0
        self.trades: dict[int, Turnover] = {}
        self.spread_trades: dict[Pair, Turnover] = {}
        self.at_end: Books | None = None

    def plan(self) -> None:
        self.end = self._context.sessions.settlement(self._context.trade_date)
        self.start = self.end - MINUTE

    def clear(self) -> None:
        self.trades, self.spread_trades, self.at_end = {}, {}, None
        self._table.remove("")

    def add(self, symbol: Future | Spread | Butterfly, price: int, lots: int) -> None:
        """Adds a trade of the minute to its symbol's turnover. Negative lots take one out again."""
        if isinstance(symbol, Future):
            _add(self.trades, symbol.month, price, lots)
        elif isinstance(symbol, Spread):
            _add(self.spread_trades, (symbol.nearby.month, symbol.deferred.month), price, lots)
        self._save()

    def correct(self, month: int, market: MonthMarket) -> None:
        """Replaces a month's market as the minute ended."""
        assert self.at_end is not None
        self.at_end[0][month] = market
        self._save()

    def close(self, books: Books) -> None:
        if books[0] and self.at_end is None:
            self.at_end = books
            self._save()

    def _save(self) -> None:
        markets, quotes = self.at_end or ({}, {})
        spread_trades = list(self.spread_trades.items())
        self._table.put("", _StoredMinute(self.trades, spread_trades, markets, list(quotes.items())))

    def restored(self) -> None:
        if stored := self._table.rows.get(""):
            self.trades, self.spread_trades = stored.trades, dict(stored.spread_trades)
            self.at_end = (stored.markets, dict(stored.spread_quotes)) if stored.markets else None


def _add(turnovers: dict[Key, Turnover], key: Key, price: int, lots: int) -> None:
    before = turnovers.get(key, Turnover(0, 0))
    turnovers[key] = Turnover(before.value + price * lots, before.lots + lots)
    if turnovers[key].lots <= 0:
        del turnovers[key]
