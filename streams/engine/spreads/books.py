"""What is known today of one future, spread or butterfly."""
# Compiled with mypyc.

from typing import TYPE_CHECKING, Final

from mypy_extensions import i64

from streams.engine.snapshot import StoredBook
from streams.model.instruments import Future
from streams.model.prices import ABSENT, or_absent, or_none
from streams.model.records import Quote, Trade
from streams.model.times import MINUTE
from streams.rules.implied import EMPTY, Top, better, long_both, long_short
from streams.rules.settlement_checks import Traded

if TYPE_CHECKING:
    from streams.engine.spreads.pricer import SpreadPricer

UNREACHABLE: Final = 2**60
_LAST_MINUTES: Final = 10 * MINUTE
NO_TICKS: Final = StoredBook(None, None, None, None, 0, False, None, 0, 0, False)


class Source:
    """Two books whose real orders imply a quote for a third: the first plus the second, or less it."""

    def __init__(self, first: "Book", second: "Book", *, added: bool) -> None:
        self.first = first
        self.second = second
        self._added = added

    def top(self) -> Top:
        first, second = self.first.top, self.second.top
        return long_both(first, second) if self._added else long_short(first, second)


class Book:
    """A time of 0 means that there has been no such tick today."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.top: Top = EMPTY
        self.quote_ts = self.trade_ts = 0
        self.stale = False
        self.last: int | None = None
        self.last_id: str | None = None
        self.volume = 0  # a trade with no size counts as one lot, and sets `unsized`
        self.unsized = False
        self.sources: list[Source] = []  # all that imply a quote for it
        self.implies: list[LegBook] = []  # the futures for which it is in a source
        self.prompt: list[SpreadPricer] = []  # the spreads that are published at each change of it
        self.moved = False  # what the views show of it may have changed
        self.unsaved = True
        self.unpriced = True  # it has changed since the paced spreads were last priced
        # Today's plausible prices, as the guards worked them out.
        self.low = UNREACHABLE
        self.high = -UNREACHABLE

    @property
    def has_ticks(self) -> bool:
        return self.quote_ts != 0 or self.trade_ts != 0

    @property
    def is_two_sided(self) -> bool:
        return self.top[0] != ABSENT and self.top[1] != ABSENT

    def implied(self) -> Top:
        """Returns the best quote of its sources. As at the exchange, a bid at or over that ask is hidden."""
        top = self._best(UNREACHABLE)
        return self._best(top[1]) if top[0] >= top[1] != ABSENT else top

    def _best(self, bids_under: i64) -> Top:
        best: Top = EMPTY
        for source in self.sources:
            best = better(best, source.top(), bids_under)
        return best

    def admits(self, tick: Quote | Trade) -> bool:
        """Returns whether the guards are already known to pass the tick's prices."""
        low, high = self.low, self.high
        if isinstance(tick, Trade):
            return low <= tick.price <= high
        bid, ask = tick.bid, tick.ask
        return (low <= bid <= high or bid == ABSENT) and (low <= ask <= high or ask == ABSENT)

    def forget_bounds(self) -> None:
        """Sends the next tick through the guards, which work the bounds out again."""
        self.low, self.high = UNREACHABLE, -UNREACHABLE

    def traded(self, close: int) -> Traded | None:
        """Returns the span of the last trade and two-sided quote. Those near `close` put any other aside."""
        seen = [] if self.last is None else [(self.trade_ts, self.last)]
        if self.is_two_sided:
            seen += [(self.quote_ts, self.top[0]), (self.quote_ts, self.top[1])]
        closing = [price for ts, price in seen if ts >= close - _LAST_MINUTES]
        prices = closing or [price for _, price in seen]
        return Traded(min(prices), max(prices), bool(closing)) if prices else None

    def save(self) -> StoredBook:
        self.unsaved = False
        bid, ask, bids, asks = self.top
        return StoredBook(
            or_none(bid), or_none(ask), or_none(bids), or_none(asks), self.quote_ts, self.stale,
            self.last, self.trade_ts, self.volume, self.unsized, self.last_id,
        )  # fmt: skip

    def load(self, book: StoredBook) -> None:
        bids, asks = or_absent(book.bid_size), or_absent(book.ask_size)
        self.top = or_absent(book.bid), or_absent(book.ask), bids, asks
        self.quote_ts, self.stale = book.quote_ts, book.stale
        self.last, self.trade_ts, self.last_id = book.last, book.trade_ts, book.last_id
        self.volume, self.unsized = book.volume, book.unsized
        self.forget_bounds()


class LegBook(Book):
    def __init__(self, future: Future) -> None:
        super().__init__(future.name)
        self.future = future
        self.month = future.month
        self.pricers: list[SpreadPricer] = []  # of every spread that it is a leg of
