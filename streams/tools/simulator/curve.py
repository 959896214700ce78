"""The fair value of every contract month: one level, one slope, and a little of each month's own."""

from datetime import date
from math import exp, hypot, sqrt
from random import Random
from typing import Final

from streams.rulebook.products import ProductSpec

TRADING_DAYS_A_YEAR: Final = 252

# Volatilities and pulls are a year. Each factor is pulled back to its mean, so decades stay plausible.
VOLATILITY: Final = 0.25
_LEVEL_PULL: Final = 0.7
_CARRY: Final = 0.06  # the usual slope: a year's storage and interest, as a share of the price
_SLOPE_VOLATILITY: Final = 0.05
_SLOPE_PULL: Final = 2.0
_OWN_VOLATILITY: Final = 0.015
_OWN_PULL: Final = 4.0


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
