"""Model premiums and deltas, for when the exchange gives none (01.F).

Both models are European, with no interest rate. Their prices are floats in any one unit, and `years` is the
time left to expiry.
"""

from collections.abc import Callable
from math import erfc, exp, log, pi, sqrt
from typing import Final, NamedTuple

from streams.model.instruments import Right, Series, Spread
from streams.model.prices import SCALE

_DOUBLINGS: Final = 24
_HALVINGS: Final = 50
_SAME_PRICE: Final = 1e-9
# Five decimals, as the exchange publishes. It also hides last-digit differences among maths libraries.
_PRECISION: Final = 10


class Valuation(NamedTuple):
    price: float
    delta: float  # a put's is negative


_Model = Callable[[Right, float, float, float, float], Valuation]


def black76(right: Right, future: float, strike: float, volatility: float, years: float) -> Valuation:
    """An option on one future. `volatility` is a share of the price a year: 0.25 is 25%."""
    if future <= 0 or strike <= 0:
        raise ValueError(f"Black-76 needs a future and a strike above zero, not {future} and {strike}")
    sign, deviation = _terms(right, volatility, years)
    if deviation == 0:
        return _intrinsic(sign, future - strike)
    d1 = log(future / strike) / deviation + deviation / 2
    held = _cumulative(sign * d1)
    price = sign * (future * held - strike * _cumulative(sign * (d1 - deviation)))
    return Valuation(max(0.0, price), sign * held)


def bachelier(right: Right, spread: float, strike: float, volatility: float, years: float) -> Valuation:
    """An option on a spread, which may be zero or below. `volatility` is in units of price a year."""
    sign, deviation = _terms(right, volatility, years)
    if deviation == 0:
        return _intrinsic(sign, spread - strike)
    d = sign * (spread - strike) / deviation
    held = _cumulative(d)
    price = deviation * (d * held + exp(-d * d / 2) / sqrt(2 * pi))
    return Valuation(max(0.0, price), sign * held)


def implied_volatility(
    model: _Model, right: Right, underlying: float, strike: float, years: float, premium: float
) -> float | None:
    """The volatility at which `model` gives `premium`.

    It is zero for a premium with no time value, and None for one that no volatility gives.
    """

    def excess(volatility: float) -> float:
        return model(right, underlying, strike, volatility, years).price - premium

    if excess(0) > -_SAME_PRICE:
        return 0.0 if excess(0) < _SAME_PRICE else None
    low, high = 0.0, next((2.0**power for power in range(_DOUBLINGS) if excess(2.0**power) > 0), None)
    if high is None:
        return None
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if excess(middle) < 0 else (low, middle)
    return high


def _terms(right: Right, volatility: float, years: float) -> tuple[int, float]:
    if volatility < 0 or years < 0:
        raise ValueError(f"volatility and years cannot be negative, and are {volatility} and {years}")
    return 1 if right == "C" else -1, volatility * sqrt(years)


def _intrinsic(sign: int, above_strike: float) -> Valuation:
    """At the money the delta is a half, which is what both models tend to as time runs out."""
    gain = sign * above_strike
    held = 1.0 if gain > 0 else 0.5 if gain == 0 else 0.0
    return Valuation(max(0.0, gain), sign * held)


def _cumulative(x: float) -> float:
    # erfc, unlike 1 + erf, keeps its precision far out of the money.
    return erfc(-x / sqrt(2)) / 2


def implied_delta(series: Series, underlying: int, premium: int) -> int | None:
    """In millionths; None if no volatility gives this premium.

    With no interest rate, premium and delta both depend on volatility and time only through their one
    product, so the time to expiry drops out. A premium with no time value gives a delta of 0 or 1.
    """
    price, strike, target = underlying / SCALE, series.strike / SCALE, premium / SCALE
    model = bachelier if isinstance(series.chain.underlying, Spread) else black76
    if model is black76 and strike <= 0:
        return None
    target = max(target, model(series.right, price, strike, 0, 1).price)
    volatility = implied_volatility(model, series.right, price, strike, 1, target)
    if volatility is None:
        return None
    return round(model(series.right, price, strike, volatility, 1).delta * SCALE / _PRECISION) * _PRECISION
