"""The settlement minute: its trades, and the books as they stood when it ended."""
# Compiled with mypyc.

from collections.abc import Iterable
from typing import Any

from streams.engine.common.context import Context
from streams.model.instruments import Future
from streams.model.records import Trade
from streams.model.times import MINUTE
from streams.rules.estimate import MonthMarket, Pair, Turnover

Books = tuple[dict[int, MonthMarket], dict[Pair, tuple[int, int]]]


class SettlementMinute:
    """It includes its first instant and not its last. A trade counts by its own time, however late."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self.start = self.end = 0
        self.trades: dict[int, Turnover] = {}
        self.spread_trades: dict[Pair, Turnover] = {}
        self.at_end: Books | None = None

    def plan(self) -> None:
        self.end = self._context.sessions.settlement(self._context.trade_date)
        self.start = self.end - MINUTE

    def clear(self) -> None:
        if self.dump("") is not None:
            self._context.touch("minute")
        self.trades, self.spread_trades, self.at_end = {}, {}, None

    def offer(self, trade: Trade) -> None:
        """A trade with no size counts as one lot."""
        if not self.start <= trade.ts < self.end:
            return
        symbol, lots = trade.symbol, trade.size or 1
        if isinstance(symbol, Future):
            self.trades[symbol.month] = _plus(self.trades.get(symbol.month), trade.price, lots)
        else:
            pair = symbol.nearby.month, symbol.deferred.month
            self.spread_trades[pair] = _plus(self.spread_trades.get(pair), trade.price, lots)
        self._context.touch("minute")

    def close(self, books: Books) -> None:
        if books[0]:
            self.at_end = books
            self._context.touch("minute")

    def items(self) -> Iterable[str]:
        return [""]

    def dump(self, item: str) -> Any:
        if not (self.trades or self.spread_trades or self.at_end):
            return None
        markets, quotes = self.at_end or ({}, {})
        return {
            "trades": [[month, *_dump_turnover(each)] for month, each in sorted(self.trades.items())],
            "spread_trades": [
                [*pair, *_dump_turnover(each)] for pair, each in sorted(self.spread_trades.items())
            ],
            "markets": [[month, *each] for month, each in sorted(markets.items())],
            "spread_quotes": [[*pair, *each] for pair, each in sorted(quotes.items())],
        }

    def load(self, item: str, state: Any) -> None:
        self.trades = {month: Turnover(int(value), lots) for month, value, lots in state["trades"]}
        self.spread_trades = {
            (nearby, deferred): Turnover(int(value), lots)
            for nearby, deferred, value, lots in state["spread_trades"]
        }
        if state["markets"]:
            self.at_end = (
                {month: MonthMarket(*rest) for month, *rest in state["markets"]},
                {(nearby, deferred): (bid, ask) for nearby, deferred, bid, ask in state["spread_quotes"]},
            )


def _plus(before: Turnover | None, price: int, lots: int) -> Turnover:
    before = before or Turnover(0, 0)
    return Turnover(before.value + price * lots, before.lots + lots)


def _dump_turnover(turnover: Turnover) -> list[object]:
    """The value is text, because it can outgrow the 64 bits of a JSON integer."""
    return [str(turnover.value), turnover.lots]
