"""Where each future's market was last seen, today and on the day before: evidence for a settlement."""
# Compiled with mypyc.

from datetime import date
from typing import Any, Final

from streams.engine.spreads.books import Book
from streams.model.times import MINUTE
from streams.rules.settlement_checks import Traded

_LAST_MINUTES: Final = 10 * MINUTE


def traded(book: Book, close: int) -> Traded | None:
    """From the last trade and the last two-sided quote. Those of the last minutes put any other aside."""
    bid, ask, _, _ = book.market
    seen = [] if book.last is None else [(book.trade_ts, book.last)]
    if bid is not None and ask is not None:
        seen += [(book.quote_ts, bid), (book.quote_ts, ask)]
    closing = [price for ts, price in seen if ts >= close - _LAST_MINUTES]
    prices = closing or [price for _, price in seen]
    return Traded(min(prices), max(prices), bool(closing)) if prices else None


class Yesterday:
    """The roll clears the books, and a final settlement may come after it."""

    def __init__(self) -> None:
        self.day = date.min
        self.by_month: dict[int, Traded] = {}

    def dump(self) -> Any:
        return [self.day, [[month, *each] for month, each in sorted(self.by_month.items())]]

    def load(self, state: Any) -> None:
        self.day = date.fromisoformat(state[0])
        self.by_month = {month: Traded(*rest) for month, *rest in state[1]}
