"""Limits where some deltas are unknown (01.F)."""

from itertools import combinations
from random import Random

from streams.model.prices import SCALE
from streams.rulebook.products import PositionLimits
from streams.rules.position_limits import Unpriced, breaches, levels_reached, worst_findings

MONTHS = (24326, 24328, 24330)  # March, May and July 2027
LIMITS = PositionLimits(
    single_month=50, all_months=65, crop_year_starts="N", reportable=25, all_months_accountability=40
)


def counting(futures, options):
    return {
        month: futures[month]
        + sum(each.side_in(month) * n for each, n in options.items() if month in each.months)
        for month in MONTHS
    }


def test_findings_are_those_of_every_choice_of_nothing_and_full():
    random, hidden = Random(1), 0
    groups = [Unpriced(legs, side) for legs in [*combinations(MONTHS, 1), MONTHS[:2]] for side in (1, -1)]
    for _ in range(300):
        futures = {month: random.randint(-70, 70) * SCALE for month in MONTHS}
        options = {each: random.randint(1, 40) * SCALE for each in random.sample(groups, 3)}
        found = []
        for chosen in (each for size in range(4) for each in combinations(options, size)):
            months = counting(futures, {each: options[each] for each in chosen})
            found.append(
                {
                    each[:2]
                    for each in (*breaches(months, futures, (), LIMITS, "a"), *levels_reached(months, LIMITS))
                }
            )
        passed, reached = worst_findings(counting(futures, options), futures, options, (), LIMITS, "a")
        assert {each[:2] for each in passed + reached} == set().union(*found)
        hidden += found[-1] != set().union(*found)
    assert hidden > 50, "counting in full should often hide something"
