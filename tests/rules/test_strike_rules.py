import pytest

from streams.model.prices import to_number
from streams.rules.strikes import SpreadLadder, by_percent, nearest_multiple, nearest_strike, reference_number
from tests.support.notation import price, strikes
from tests.support.scenario import built_in_rulebook


@pytest.mark.parametrize(
    ("settlement", "step", "strike"),
    [(-14.5, 1, -14), (-14.75, 1, -15), (14.5, 1, 15), (-2.5, 5, 0), (615, 10, 620), (-2.25, 0.5, -2)],
)
def test_tie_goes_to_the_larger_strike(settlement, step, strike):
    assert nearest_multiple(price(settlement), price(step)) == price(strike)
    neighbours = [price(strike + steps * step) for steps in (-1, 0, 1)]
    assert nearest_strike(neighbours, price(settlement)) == price(strike)


@pytest.mark.parametrize(("reference", "number"), [(612.5, 30), (619.75, 30), (620, 31)])
def test_reference_number_drops_the_remainder(reference, number):
    grids = built_in_rulebook().products["ZW"].options.grids
    assert [reference_number(price(reference), grid) for grid in grids] == [number, number]


@pytest.mark.parametrize(
    ("settlement", "commencing", "even", "whole"),
    [
        (201, False, (102, 300), (151, 251)),
        (201, True, (102, 302), (151, 251)),
        (200, False, (100, 300), (150, 250)),  # the bounds themselves are strikes
    ],
)
def test_eu_wheat_ranges(settlement, commencing, even, whole):
    grids = built_in_rulebook().products["WEU"].options.grids
    found = by_percent(price(settlement), grids, commencing=commencing)
    assert set(map(to_number, found)) == {*strikes(*even, 2), *strikes(*whole)}


def test_additions_step_over_strikes_that_are_already_there():
    ladder = SpreadLadder({*range(-24, -3), -2, -1, 7, -27}, anchor=-14, step=1, each_side=10)
    assert ladder.edges() == (-15, -13)
    assert list(ladder.additions(-9, 1)) == [-3, 0, 1]
    assert list(ladder.additions(-17, -1)) == [-25, -26]
    assert list(ladder.additions(-14, 1)) == list(ladder.additions(-14, -1)) == []
