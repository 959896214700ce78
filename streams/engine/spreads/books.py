"""What is known today of one future or spread."""
# Compiled with mypyc.

from typing import Any, Final

from streams.rules.implied import EMPTY, NO_MARKET, Market, as_market, as_top

UNREACHABLE: Final = 2**60


class Book:
    """A time of 0 means that there has been no such tick today."""

    __slots__ = (
        "changed",
        "high",
        "last",
        "low",
        "quote_ts",
        "stale",
        "top",
        "trade_ts",
        "unsized",
        "volume",
    )

    def __init__(self) -> None:
        self.top = EMPTY
        self.quote_ts = 0
        self.stale = False
        self.last: int | None = None
        self.trade_ts = 0
        self.volume = 0  # a trade with no size counts as one lot, and sets `unsized`
        self.unsized = False
        self.changed = False  # since it was last marked for a snapshot
        # Today's plausible prices, so that most ticks pass the guard with two comparisons.
        self.low = UNREACHABLE
        self.high = -UNREACHABLE

    @property
    def market(self) -> Market:
        return as_market(self.top)

    @market.setter
    def market(self, market: Market) -> None:
        self.top = as_top(market)

    @property
    def has_ticks(self) -> bool:
        return self.quote_ts != 0 or self.trade_ts != 0

    def clear(self) -> None:
        self.changed = self.changed or self.has_ticks
        self.load([*NO_MARKET, 0, False, None, 0])
        self.forget_bounds()

    def forget_bounds(self) -> None:
        """The next tick goes through the whole guard, which works them out again."""
        self.low, self.high = UNREACHABLE, -UNREACHABLE

    def price(self, fresh_from: int) -> int | None:
        """A recent trade, else the midpoint, else any trade today."""
        bid, ask, _, _ = self.market
        if self.trade_ts >= fresh_from or bid is None or ask is None:
            return self.last
        return (bid + ask) // 2

    def dump(self) -> list[Any]:
        return [*self.market, self.quote_ts, self.stale, self.last, self.trade_ts, self.volume, self.unsized]

    def load(self, state: list[Any]) -> None:
        self.market = state[0], state[1], state[2], state[3]
        self.quote_ts, self.stale, self.last, self.trade_ts = state[4:8]
        # An earlier release kept no volume, so that of a day with trades is not known.
        self.volume, self.unsized = state[8:] or (0, self.trade_ts != 0)
