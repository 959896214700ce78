"""A preliminary settlement never replaces a final one, in whichever order they come."""

import pytest

from tests.support import watch
from tests.support.scenario import Scenario

ORDERS = pytest.mark.parametrize("order", [1, -1], ids=["final first", "final last"])
CHECKS = pytest.mark.parametrize("checks", [True, False], ids=["checked", "unchecked"])


def thursday(checks: bool) -> Scenario:
    return Scenario(check_settlements=checks).play("""
        2027-02-17 13:30 | settle | ZWH27       | 610
                         | settle | OZWH27 C610 | 9
        2027-02-18 09:00 | hold   | OZWH27 C610 | ann 7/0
                         | hold   | OZWH27 C610 | bob 0/7
    """)


@ORDERS
@CHECKS
def test_the_final_price_of_the_future_decides_the_exercise(order, checks):
    day = thursday(checks)
    for terms in ["612.5", "607 preliminary"][::order]:
        day.play(f"2027-02-19 13:30 | settle | ZWH27 | {terms}")
    # Seven calls, 2.5 cents in the money, of 5,000 bushels each.
    day.play(
        """
        19:00 | clock | ZW | | exercise ann 7 +875
              |       |    | | assignment bob 7 -875
        """,
        watch.exercises,
    )


@ORDERS
@CHECKS
@pytest.mark.parametrize("preliminary", [6, 500], ids=["plausible", "absurd"])
def test_the_final_premium_stands(order, checks, preliminary):
    day = thursday(checks)
    for terms in ["8", f"{preliminary} preliminary"][::order]:
        day.play(f"13:30 | settle | OZWH27 C610 | {terms}")
    day.play("13:31 | clock | ZW")
    assert [(each["premium"], each["final"]) for each in day.view("premiums")["OZWH27"]["series"]] == [
        (8, True)
    ]
    assert day.view("status")["ZW"]["suspect_settlements"] == []


def test_a_final_that_is_suspect_is_not_replaced_either():
    day = thursday(checks=True).play("""
        13:30 | settle | ZWH27 | 900
              | settle | ZWH27 | 611 preliminary
    """)
    assert [each["price"] for each in day.view("status")["ZW"]["suspect_settlements"]] == [900]
