"""An option's delta from its settlement premium, for when the exchange gives none (01.F)."""

from typing import Final

from streams.model.instruments import Series, Spread
from streams.model.prices import SCALE
from streams.rules.pricing import bachelier, black76

_HALVINGS: Final = 60
_MAX_BLACK_DEVIATION: Final = 20.0
# Five decimals, as the exchange publishes. It also hides last-digit differences among maths libraries.
_PRECISION: Final = 10


def model_name(series: Series) -> str:
    return "bachelier" if isinstance(series.chain.underlying, Spread) else "black76"


def implied_delta(series: Series, underlying: int, premium: int) -> int | None:
    """In millionths; None if no volatility gives this premium.

    With no interest rate, premium and delta both depend on volatility and time only through their one
    product, so the time to expiry drops out. A premium with no time value gives a delta of 0 or 1.
    """
    price, strike, target = underlying / SCALE, series.strike / SCALE, premium / SCALE
    if isinstance(series.chain.underlying, Spread):
        model, high = bachelier, 4 * (target + abs(price - strike)) + 1
    elif strike > 0:
        model, high = black76, _MAX_BLACK_DEVIATION  # type: ignore[assignment]
    else:
        return None
    if model(series.right, price, strike, high, 1).price < target:
        return None
    low = 0.0
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        if model(series.right, price, strike, middle, 1).price < target:
            low = middle
        else:
            high = middle
    return round(model(series.right, price, strike, high, 1).delta * SCALE / _PRECISION) * _PRECISION
