"""Each model against its definition: the expected payoff, integrated numerically."""

from math import exp, pi, sqrt
from statistics import NormalDist

import pytest

from streams.rules.pricing import bachelier, black76

NORMAL = NormalDist()


def expected_payoff(right, strike, outcome):
    """`outcome` maps a standard normal draw to the underlying's price at expiry."""
    step, sign = 0.001, 1 if right == "C" else -1
    draws = ((i + 0.5) * step for i in range(-9000, 9000))
    return sum(max(0, sign * (outcome(z) - strike)) * NORMAL.pdf(z) * step for z in draws)


@pytest.mark.parametrize("right", ["C", "P"])
@pytest.mark.parametrize(
    ("future", "strike", "volatility", "years"),
    [(612.5, 610, 0.25, 0.1), (612.5, 800, 0.4, 1.5), (201, 150, 0.2, 0.5)],
)
def test_black76_is_the_expected_payoff_of_a_lognormal_future(right, future, strike, volatility, years):
    deviation = volatility * sqrt(years)
    payoff = expected_payoff(right, strike, lambda z: future * exp(deviation * z - deviation**2 / 2))
    price = black76(right, future, strike, volatility, years).price
    assert price == pytest.approx(payoff, abs=1e-4)


@pytest.mark.parametrize("right", ["C", "P"])
@pytest.mark.parametrize(
    ("spread", "strike", "volatility", "years"),
    [(-14.5, -15, 12, 0.1), (0, -5, 30, 1.5), (40, 45, 20, 0.5)],
)
def test_bachelier_is_the_expected_payoff_of_a_normal_spread(right, spread, strike, volatility, years):
    payoff = expected_payoff(right, strike, lambda z: spread + volatility * sqrt(years) * z)
    price = bachelier(right, spread, strike, volatility, years).price
    assert price == pytest.approx(payoff, abs=1e-4)


def test_an_at_the_money_spread_option_has_a_closed_form():
    assert bachelier("C", -14, -14, 10, 0.25) == pytest.approx((10 * 0.5 / sqrt(2 * pi), 0.5))


@pytest.mark.parametrize("right", ["C", "P"])
@pytest.mark.parametrize(
    ("model", "price", "strike", "volatility"), [(black76, 612.5, 650, 0.3), (bachelier, -14.5, -10, 12)]
)
def test_delta_is_the_slope_of_the_price(model, right, price, strike, volatility):
    below, here, above = (model(right, price + h, strike, volatility, 0.5) for h in (-0.001, 0, 0.001))
    assert here.delta == pytest.approx((above.price - below.price) / 0.002, abs=1e-6)


@pytest.mark.parametrize("model", [black76, bachelier])
@pytest.mark.parametrize(("volatility", "years"), [(0.25, 0), (0, 1)])
@pytest.mark.parametrize(
    ("right", "strike", "price", "delta"),
    [
        ("C", 600, 10, 1),
        ("C", 610, 0, 0.5),
        ("C", 620, 0, 0),
        ("P", 600, 0, 0),
        ("P", 610, 0, -0.5),
        ("P", 620, 10, -1),
    ],
)
def test_with_no_time_or_no_volatility_an_option_is_worth_its_exercise(
    model, volatility, years, right, strike, price, delta
):
    assert model(right, 610, strike, volatility, years) == (price, delta)


@pytest.mark.parametrize(
    ("model", "arguments", "message"),
    [
        (black76, (0, 600, 0.25, 1), "above zero"),
        (black76, (600, -5, 0.25, 1), "above zero"),
        (black76, (600, 600, -0.25, 1), "cannot be negative"),
        (bachelier, (-14, -15, 10, -1), "cannot be negative"),
    ],
)
def test_values_that_a_model_cannot_take_are_refused(model, arguments, message):
    with pytest.raises(ValueError, match=message):
        model("C", *arguments)
