"""The futures of one product: a curve of fair values, and the quotes, trades and settlements around it.

The curve has one level, one slope, and a little of each month's own.
"""

from bisect import bisect
from collections.abc import Iterator, Sequence
from datetime import date
from itertools import accumulate
from math import exp, hypot, sqrt
from random import Random
from typing import Final

from streams.model.instruments import Future, Spread
from streams.model.prices import to_number, to_optional_number
from streams.rulebook.products import ProductSpec
from streams.tools.simulator.timing import Timed, timed

TRADING_DAYS_A_YEAR: Final = 252

# Volatilities and pulls are a year. Each factor is pulled back to its mean, so decades stay plausible.
VOLATILITY: Final = 0.25
_LEVEL_PULL: Final = 0.7
_CARRY: Final = 0.06  # the usual slope: a year's storage and interest, as a share of the price
_SLOPE_VOLATILITY: Final = 0.05
_SLOPE_PULL: Final = 2.0
_OWN_VOLATILITY: Final = 0.015
_OWN_PULL: Final = 4.0

# No month moves further in a day, limit or none. Two legs at odds then still pass the spread guard.
_MAX_MOVE_PERCENT: Final = 8
_TRADE_SHARE: Final = 0.2
_SPREAD_ACTIVITY: Final = 0.25  # of its deferred leg's


class Curve:
    """Values are in millionths, on no tick and under no limit. Override `value` to script a market."""

    def __init__(self, spec: ProductSpec, random: Random) -> None:
        self._gauss = random.gauss
        self._usual = spec.usual_price or sqrt(spec.plausible[0] * spec.plausible[1])
        self._level = random.gauss(0, 0.1)
        self._slope = _CARRY
        self._own: dict[int, tuple[float, float]] = {}  # month -> its deviation, and when that was drawn
        self._years = 0.0
        self._today = 0.0  # as a month index

    def begin_day(self, day: date) -> None:
        self._today = day.year * 12 + day.month - 1 + (day.day - 1) / 31
        self._own = {month: own for month, own in self._own.items() if month + 1 > self._today}

    def move(self, days: float) -> None:
        """Let a share of a trading day pass."""
        years = days / TRADING_DAYS_A_YEAR
        root = sqrt(years)
        self._years += years
        self._level += self._gauss(-_LEVEL_PULL * self._level * years, VOLATILITY * root)
        self._slope += self._gauss(_SLOPE_PULL * (_CARRY - self._slope) * years, _SLOPE_VOLATILITY * root)

    def value(self, month: int, ts: int) -> float:
        """The month's value at `ts`, which is the instant that the curve has been moved to."""
        # A month's own part catches up only when asked for, so a tick costs the same with many months.
        own, drawn = self._own.get(month) or (0.0, self._years)
        if years := self._years - drawn:
            own += self._gauss(-_OWN_PULL * own * years, _OWN_VOLATILITY * sqrt(years))
        self._own[month] = own, self._years
        return self._usual * exp(self._level + self._slope * (month - self._today) / 12 + own)


def spread_volatility(nearby: float, deferred: float, months_apart: int) -> float:
    """What the curve's three factors give a spread, in units of price a year."""
    return hypot(
        VOLATILITY * (nearby - deferred),
        _SLOPE_VOLATILITY * deferred * months_apart / 12,
        _OWN_VOLATILITY * hypot(nearby, deferred),
    )


class Futures:
    def __init__(self, spec: ProductSpec, curve: Curve, random: Random) -> None:
        self._tick, self._curve, self._random = spec.tick, curve, random.random
        self.settlements: dict[int, int] = {}  # by month, as are the prices
        self.prices: dict[int, int] = {}

    def begin_day(
        self, spec: ProductSpec, futures: Sequence[Future], spreads: Sequence[Spread], limit: int | None
    ) -> None:
        """`futures` are nearest first. One that is new today gets its first settlement, and no tick."""
        self._futures = futures
        self._ranges = {future.month: self._range(spec, future.month, limit) for future in futures}
        trading = [future for future in futures if future.month in self.settlements]
        weights: dict[Future | Spread, float] = {future: 1 / rank for rank, future in enumerate(trading, 1)}
        for spread in spreads:
            if spread.nearby in weights and spread.deferred in weights:
                weights[spread] = weights[spread.deferred] * _SPREAD_ACTIVITY
        self._symbols, self._activity = list(weights), list(accumulate(weights.values()))

    def tick(self, ts: int) -> Timed:
        """A quote or a trade. The nearer the month, the likelier."""
        random, tick = self._random, self._tick
        symbol = self._symbols[bisect(self._activity, random() * self._activity[-1])]
        if isinstance(symbol, Future):
            price = self._price(symbol.month, ts)
            low, high = self._ranges[symbol.month]
        else:
            nearby, deferred = symbol.nearby.month, symbol.deferred.month
            price = self._price(nearby, ts) - self._price(deferred, ts)
            low = self._ranges[nearby][0] - self._ranges[deferred][1]
            high = self._ranges[nearby][1] - self._ranges[deferred][0]
        if random() < _TRADE_SHARE:
            return timed("trade", ts, symbol=symbol.name, price=to_number(price), size=self._size(40))
        # At its limit a market has one side only.
        bid = price if price == high or (price > low and random() < 0.5) else price - tick
        sides = {"bid": bid if bid >= low else None, "ask": bid + tick if bid + tick <= high else None}
        prices = {side: to_optional_number(each) for side, each in sides.items()}
        sizes = {f"{side}_size": None if each is None else self._size(300) for side, each in sides.items()}
        return timed("quote", ts, symbol=symbol.name, **prices, **sizes)

    def settle(self, day: date, ts: int) -> Iterator[Timed]:
        self.settlements = {future.month: self._price(future.month, ts) for future in self._futures}
        self.prices = dict(self.settlements)
        for future in self._futures:
            price = to_number(self.settlements[future.month])
            yield timed("settlement", ts, symbol=future.name, price=price, trade_date=str(day), final=True)

    def _range(self, spec: ProductSpec, month: int, limit: int | None) -> tuple[int, int]:
        low, high = spec.plausible
        if (settlement := self.settlements.get(month)) is not None:
            reach = min(settlement * _MAX_MOVE_PERCENT // 100, limit or settlement)
            low, high = max(low, settlement - reach), min(high, settlement + reach)
        return -(-low // self._tick) * self._tick, high // self._tick * self._tick

    def _price(self, month: int, ts: int) -> int:
        low, high = self._ranges[month]
        price = round(self._curve.value(month, ts) / self._tick) * self._tick
        self.prices[month] = price = low if price < low else high if price > high else price
        return price

    def _size(self, most: int) -> int:
        """Mostly small."""
        return 1 + int(most * self._random() ** 3)
