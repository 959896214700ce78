"""Deltas derived from a premium, against QuantLib's implied volatility and delta (01.F)."""

from itertools import product
from math import sqrt

import pytest
import QuantLib as ql

from streams.rules.pricing import implied_delta
from tests.support.notation import price
from tests.support.scenario import built_in_rulebook

KINDS = {"C": ql.Option.Call, "P": ql.Option.Put}


def delta(series: str, underlying: float, premium: float) -> float | None:
    found = implied_delta(built_in_rulebook().symbols.parse(series, 2027), price(underlying), price(premium))
    return None if found is None else found / 10**6


def on_tick(premium: float) -> float:
    return (int(premium * 8) + 1) / 8


@pytest.mark.parametrize("right", KINDS)
def test_black76_delta_is_quantlibs(right):
    kind, future = KINDS[right], 612.5
    for strike, volatility, years in product((320, 550, 610, 700, 920), (0.15, 0.6), (1 / 365, 0.25, 2)):
        premium = on_tick(ql.blackFormula(kind, strike, future, volatility * sqrt(years)))
        deviation = ql.blackFormulaImpliedStdDev(kind, strike, future, premium, 1, 0, 0.3, 1e-12, 500)
        expected = ql.BlackCalculator(ql.PlainVanillaPayoff(kind, strike), future, deviation).deltaForward()
        assert delta(f"OZWH27 {right}{strike}", future, premium) == pytest.approx(expected, abs=6e-6)


@pytest.mark.parametrize("right", KINDS)
def test_bachelier_delta_is_quantlibs(right):
    kind = KINDS[right]
    for spread, strike, volatility, years in product((-14.5, 0, 80), (-25, -15, 0, 5), (5, 60), (0.02, 1)):
        premium = on_tick(ql.bachelierBlackFormula(kind, strike, spread, volatility * sqrt(years)))
        deviation = ql.bachelierBlackFormulaImpliedVol(kind, strike, spread, years, premium) * sqrt(years)
        up, down = (
            ql.bachelierBlackFormula(kind, strike, spread + move, deviation) for move in (1e-5, -1e-5)
        )
        found = delta(f"CSO.ZCH27-ZCK27 {right}{strike}", spread, premium)
        assert found == pytest.approx((up - down) / 2e-5, abs=6e-6)


@pytest.mark.parametrize(
    ("series", "underlying", "premium", "expected"),
    [
        ("OZWH27 C500", 612.5, 112.5, 1),
        ("OZWH27 P700", 612.5, 80, -1),
        ("OZWH27 C700", 612.5, 0, 0),
        ("OZWH27 C600", 600, 0, 0.5),
        ("CSO.ZCH27-ZCK27 P-10", -14.5, 4.5, -1),
        ("CSO.ZCH27-ZCK27 C-10", -14.5, 0, 0),
        ("OZWH27 C600", 612.5, 613, None),
        ("OZWH27 P600", 612.5, 601, None),
        ("OZCH27 C0", 450, 1, None),
    ],
)
def test_premium_with_no_time_value_or_more_than_any_volatility_gives(series, underlying, premium, expected):
    assert delta(series, underlying, premium) == expected
