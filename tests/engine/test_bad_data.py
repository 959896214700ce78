"""Records that are well formed and cannot be right."""

import pytest

from tests.support import watch
from tests.support.scenario import Scenario, pick


def tuesday(**options) -> Scenario:
    return Scenario(**options).play("""
        2027-01-11 13:30 | settle | ZCH27 | 600
                         | settle | ZCK27 | 400
        2027-01-12 09:00 | clock  | ZC
    """)


@pytest.mark.parametrize(
    ("future", "low", "high"),
    [("ZWH27", 50, 5000), ("ZCH27", 50, 3000), ("ZMH27", 20, 2000), ("WEUH27", 30, 1500)],
)
def test_futures_price_must_be_in_the_products_range(future, low, high):
    Scenario().play(f"""
        2027-01-12 09:00 | trade  | {future} | {low}              |
                         | trade  | {future} | {high}             |
                         | trade  | {future} | {low - 0.5}        | dead letter implausible_price
                         | quote  | {future} | 100 / {high + 0.5} | dead letter implausible_price
                         | settle | {future} | {high + 0.5}       | dead letter implausible_price
    """)


def test_futures_price_must_be_within_half_and_twice_its_settlement():
    tuesday().play("""
        09:01 | trade  | ZCH27 | 300     |
              | trade  | ZCH27 | 1200    |
              | trade  | ZCH27 | 299.75  | dead letter implausible_price
              | trade  | ZCH27 | 1200.25 | dead letter implausible_price
    """)


def test_settlement_that_is_not_checked_is_guarded_like_a_tick():
    tuesday(check_settlements=False).play("""
        09:01 | settle | ZCH27 | 1200.25             | dead letter implausible_price
        # A settlement is not measured against the one that it corrects. Ticks follow the correction.
              | settle | ZCH27 | 1400 for 2027-01-11 |
              | trade  | ZCH27 | 600                 | dead letter implausible_price
              | trade  | ZCH27 | 1400                |
    """)


@pytest.mark.parametrize(
    ("price", "hint"),
    [
        ("6.125", "looks like dollars, and would be 612.5 in cents"),
        ("6124", "looks like eighths with no separator, 612'4"),
        ("6129", "ZCH27 at 6129 is outside 300 to 1200 cents/bu, given its settlement of 600 on 2027-01-11"),
    ],
)
def test_dead_letter_says_what_a_wrong_price_looks_like(price, hint):
    day = tuesday().play(f"09:01 | trade | ZCH27 | {price} | dead letter implausible_price")
    (letter,) = day.messages("dead-letters")
    assert letter["detail"].endswith(hint)
    assert pick(letter, "product ts") == ("ZC", "2027-01-12T15:01:00Z")


def test_spread_is_measured_from_its_settlement():
    """The spread settled at 200, a third of the nearby, and may move by a quarter of 600."""
    tuesday().play("""
        09:01 | trade | ZCH27-ZCK27 | 350        |
              | trade | ZCH27-ZCK27 | 50         |
              | trade | ZCH27-ZCK27 | 350.25     | dead letter implausible_spread
              | quote | ZCH27-ZCK27 | 49.75 / 60 | dead letter implausible_spread
    """)


def test_price_ratio_and_spread_share_are_settings():
    tuesday(max_price_ratio=1.5, max_spread_share=0.1).play("""
        09:01 | trade | ZCH27       | 900    |
              | trade | ZCH27       | 900.25 | dead letter implausible_price
              | trade | ZCH27       | 399.75 | dead letter implausible_price
              | trade | ZCH27-ZCK27 | 260    |
              | trade | ZCH27-ZCK27 | 260.25 | dead letter implausible_spread
    """)


def test_premiums_limits_and_amounts_must_be_plausible():
    tuesday().play("""
        09:01 | settle | CSO.ZCH27-ZCK27 C200  | -1                    | dead letter implausible_price
              | settle | CSO.ZCH27-ZCK27 C200  | 3001                  | dead letter implausible_price
              | settle | CSO.ZCH27-ZCK27 C3001 | 1                     | dead letter implausible_price
              | limit  | ZC                    | 0 from 2027-01-12     | dead letter implausible_price
              | order  | CSO.ZCH27-ZCK27 P200  | 9999999 at 999999.125 | dead letter implausible_price
    """)


def test_refused_record_does_not_move_time():
    day = tuesday().play("2027-03-01 09:00 | trade | ZCH27 | 6 | dead letter implausible_price")
    assert pick(day.view("status")["CSO.ZCH27-ZCK27"], "phase trade_date") == ("listed", "2027-01-12")


def test_older_tick_is_counted_and_replaces_nothing():
    day = Scenario().play(
        """
        2027-01-12 09:00:10 | quote | ZCH27       | 600 / 601 |
                   09:00:05 | quote | ZCK27       | 614 / 615 | -15 / -13
                   09:00:09 | quote | ZCH27       | 590 / 591 |
                   09:00:10 | quote | ZCH27       | 602 / 603 | -13 / -11
                   09:00:10 | trade | ZCH27-ZCK27 | -12       | -13 / -11
                   09:00:09 | trade | ZCH27-ZCK27 | -20       |
        """,
        watch.spread("ZCH27-ZCK27"),
    )
    assert day.count("late_ticks") == 2
    assert {message["ts"] for message in day.messages("spreads")} == {"2027-01-12T15:00:10Z"}


def test_only_ticks_are_refused_for_being_late():
    tuesday().play("""
        2027-01-11 16:00 | trade  | ZCH27 | 600                |
                   15:59 | trade  | ZCH27 | 600                | dead letter earlier_trade_date
                         | quote  | ZCH27 | 600 / 601          | dead letter earlier_trade_date
        2026-06-01 13:30 | settle | ZCH27 | 500                |
                         | limit  | ZC    | 35 from 2026-06-01 |
    """)


def test_settlement_of_a_day_yet_to_come_is_refused():
    tuesday().play("09:01 | settle | ZCH27 | 600 for 2027-01-13 | dead letter later_trade_date")


def test_other_products_are_counted_and_skipped():
    day = Scenario().play("""
        2027-01-12 09:00 | trade  | ZSH27        | 1050
                         | quote  | ZSH27-ZSK27  | -9 / -8
                         | trade  | KEH27-ZWH27  | 12
                         | trade  | XWH27        | 600
                         | settle | OZSH27 C1000 | 55
                         | order  | OZSH27 C1000 | 1 at 55
                         | limit  | ZS           | 85 from 2027-01-12
                         | clock  | ZS
    """)
    assert [(each.topic, each.value["reason"]) for each in day.consumer.log] == [
        ("verdicts", "other_product")
    ]
    assert day.count("other_products") == 8


def test_each_product_keeps_its_own_time():
    day = Scenario().play("""
        2027-03-01 09:00 | trade | ZWK27 | 600
        2027-01-12 09:00 | trade | ZCH27 | 600
    """)
    assert [day.view("status")[code]["trade_date"] for code in ("ZW", "ZC")] == ["2027-03-01", "2027-01-12"]
