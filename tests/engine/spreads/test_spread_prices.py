"""Implied spreads and legs (01.B)."""

from tests.support import watch
from tests.support.scenario import Scenario, pick

H_K = "ZWH27-ZWK27"


def test_spread_is_nearby_minus_deferred():
    Scenario().play(
        """
        2027-01-12 09:00:00 | quote | ZWH27 | 600 x 40 / 600.25 x 10   |
                   09:00:01 | quote | ZWK27 | 614.5 x 25 / 614.75 x 30 | -14.75 x 30 / -14.25 x 10
        # A size that is not the smaller one changes no value, so nothing is sent.
                   09:00:02 | quote | ZWK27 | 614.5 x 99 / 614.75 x 30 |
                   09:00:03 | quote | ZWK27 | 599.75 x 5 / 600 x 50    | 0 x 40 / 0.5 x 5
                   09:00:04 | quote | ZWK27 | 599.75 / 600             | 0 / 0.5
        """,
        watch.spread(H_K),
    )


def test_missing_or_crossed_sides_imply_nothing():
    Scenario().play(
        """
        2027-01-12 09:00 | quote | ZWK27 | 614 x 5 / 615 x 5 |
                         | quote | ZWH27 | 640 x 9 / -       | 25 x 5 / -
                         | quote | ZWH27 | - / 560 x 2       | - / -54 x 2
                         | quote | ZWH27 | 600 x 1 / 600 x 1 | - / -
                         | quote | ZWH27 | 600 x 1 / 601 x 1 | -15 x 1 / -13 x 1
                         | quote | ZWH27 | 602 x 1 / 601 x 1 | - / -
        """,
        watch.spread(H_K),
    )


def test_spread_quote_implies_each_leg():
    Scenario().play(
        """
        2027-01-12 09:00 | quote | ZWH27-ZWK27 | -14.5 x 7 / -14 x 50     |
                         | quote | ZWK27       | 614.5 x 25 / 614.75 x 30 | ZWH27 600 x 7 / 600.75 x 30
                         | quote | ZWH27       | 600 x 40 / 600.25 x 10   | ZWK27 614 x 40 / 614.75 x 7
        """,
        watch.implied_legs(H_K),
    )


def test_best_market_takes_the_better_of_implied_and_own():
    day = Scenario().play("""
        2027-01-12 09:00 | quote | ZWH27       | 600 / 600.25
                         | quote | ZWK27       | 614.5 / 614.75
                         | quote | ZWH27-ZWK27 | -14.5 / -14
                         | trade | ZWH27-ZWK27 | -14.25
    """)
    assert pick(day.view("spreads")[H_K], "bid ask last rule") == (-14.5, -14.25, -14.25, "14D01.B")
    assert day.view("spreads").keys() == {H_K, f"ZWH27@{H_K}", f"ZWK27@{H_K}"}

    day.play("09:00 | quote | ZWH27-ZWK27 | -14.25 / -14.5")
    assert pick(day.view("spreads")[H_K], "bid ask") == (-14.75, -14.25), "a crossed quote is left out"


def test_spread_is_stale_after_sixty_seconds():
    day = Scenario().play(
        """
        2027-01-12 09:00:00     | quote | ZWH27 | 600 / 601 |
                   09:00:30     | quote | ZWK27 | 614 / 615 | -15 / -13
                   09:01:00     | clock | ZW    |           |
                   09:01:00.001 | clock | ZW    |           | -15 / -13 stale
                   09:01:10     | quote | ZWH27 | 600 / 601 | -15 / -13
                   09:20:00     | clock | ZW    |           | -15 / -13 stale
        """,
        watch.spread(H_K),
    )
    assert day.view("spreads")[H_K]["ts"] == "2027-01-12T15:01:30Z"


def test_max_leg_age_is_a_setting():
    Scenario(max_leg_age_s=2).play(
        """
        2027-01-12 09:00:00 | quote | ZWH27 | 600 / 601 |
                   09:00:03 | quote | ZWK27 | 614 / 615 | -15 / -13 stale
        """,
        watch.spread(H_K),
    )


def test_quotes_do_not_outlive_their_trade_date():
    Scenario().play(
        """
        2027-01-12 15:59:30 | quote | ZWH27 | 600 / 601 |
                            | quote | ZWK27 | 614 / 615 | -15 / -13
                   16:00:00 | clock | ZW    |           | - / -
                   16:00:01 | quote | ZWK27 | 614 / 615 |
        """,
        watch.spread(H_K),
    )


def test_spread_settlement_takes_both_legs_from_one_trade_date():
    day = Scenario().play("""
        2027-01-11 13:30 | settle | ZMH27 | 310.1
                         | settle | ZMK27 | 313.15
        2027-01-12 13:30 | settle | ZMH27 | 320
    """)
    assert day.view("spreads")["ZMH27-ZMK27"]["settlement"] == -3.05
    day.play("13:31 | settle | ZMK27 | 321")
    assert day.view("spreads")["ZMH27-ZMK27"]["settlement"] == -1
