"""Premium bands (05), ticks and cabinet trades (01.C), and the premium due (06)."""

import pytest

from tests.support import watch
from tests.support.scenario import Scenario, pick

CALL, PUT = "OZWH27 C600", "CSO.ZWH27-ZWK27 P-15"


def wheat(**options) -> Scenario:
    """Tuesday 09:00, with a daily limit of 60."""
    return Scenario(**options).play(f"""
        2027-01-11 13:30 | limit  | ZW     | 60 from 2027-01-12
                         | settle | ZWH27  | 1100
                         | settle | ZWK27  | 1114.5
                         | settle | {CALL} | 764.5
                         | settle | {PUT}  | 0.125
        2027-01-12 09:00 | clock  | ZW
    """)


def corn(**options) -> Scenario:
    """Tuesday 09:00. The -15 call settled at 70, so with the default limit of 30 a leg it has 10..130."""
    return Scenario(**options).play("""
        2027-01-11 13:30 | settle | ZCH27                | 600
                         | settle | ZCK27                | 614.5
                         | settle | CSO.ZCH27-ZCK27 C-15 | 70
        2027-01-12 09:00 | clock  | ZC
    """)


def test_band_is_the_settlement_premium_plus_or_minus_the_limit():
    bands = wheat().view("bands")
    fields = "low high reference limit limit_source trade_date rule"
    assert pick(bands[CALL], fields) == (704.5, 824.5, 764.5, 60, "product", "2027-01-12", "14A05")
    assert pick(bands[PUT], fields) == (0, 120.125, 0.125, 120, "product", "2027-01-12", "14D05")


def test_orders_on_the_bounds_are_within_the_band():
    wheat().play(
        """
        09:01 | order | OZWH27 C600 | 1 at 704.375 | refused below_band
              | order | OZWH27 C600 | 1 at 704.5   | ok 35225
              | order | OZWH27 C600 | 1 at 824.5   | ok 41225
              | order | OZWH27 C600 | 1 at 824.625 | refused above_band
              | order | OZWH27 P600 | 3 at 12.125  | no_reference 1818.75
        """,
        watch.verdicts,
    )


def test_band_never_rests_on_an_older_day():
    corn().play(
        """
                   13:30 | settle | CSO.ZCH27-ZCK27 C-15 | 80                |
                   16:00 | clock  | ZC                   |                   | 20..140 default
        2027-01-13 16:00 | clock  | ZC                   |                   | no_reference
        2027-01-14 09:00 | settle | CSO.ZCH27-ZCK27 C-15 | 61 for 2027-01-12 |
                         | settle | CSO.ZCH27-ZCK27 C-15 | 62 for 2027-01-13 | 2..122 default
                         | settle | CSO.ZCH27-ZCK27 C-15 | 63 for 2027-01-13 | 3..123 default
                         | settle | CSO.ZCH27-ZCK27 C-15 | 9 for 2027-01-13 preliminary |
        """,
        watch.band("CSO.ZCH27-ZCK27 C-15"),
    )


def test_friday_premium_bands_the_day_after_a_long_weekend():
    corn().play(
        """
        2027-01-15 13:30 | settle | CSO.ZCH27-ZCK27 C-15 | 80                | no_reference
        2027-01-19 09:00 | clock  | ZC                   |                   | 20..140 default
        # Some feeds repeat a settlement on a holiday.
                         | settle | CSO.ZCH27-ZCK27 C-15 | 81 for 2027-01-18 | dead letter closed_day
                   13:00 | settle | CSO.ZCH27-ZCK27 C-15 | 82                |
        """,
        watch.band("CSO.ZCH27-ZCK27 C-15"),
    )


def test_the_latest_record_wins_whether_it_is_the_products_or_a_contracts():
    corn().play(
        """
        09:01 | limit  | ZCH27                | 45 from 2027-01-12 | 0..145 default
        09:02 | limit  | ZC                   | 20 from 2027-01-11 | 5..135 product
        09:03 | limit  | ZCK27                | 10 from 2027-01-12 | 15..125 contract
        09:04 | limit  | ZC                   | 50 from 2027-01-12 | 0..170 product
        09:05 | limit  | ZCK27                | 15 from 2027-01-13 |
        09:06 | limit  | ZCH27                | 99 from 2027-01-04 |
        13:30 | settle | CSO.ZCH27-ZCK27 C-15 | 70                 |
        16:00 | clock  | ZC                   |                    | 5..135 product
        """,
        watch.band("CSO.ZCH27-ZCK27 C-15"),
    )


def test_band_is_lifted_on_the_last_trading_day():
    corn().play(
        """
        2027-02-17 13:30 | settle | CSO.ZCH27-ZCK27 C-15 | 70       | no_reference
        2027-02-18 13:00 | order  | CSO.ZCH27-ZCK27 C-15 | 1 at 500 | 10..130 default
                         |        |                      |          | refused above_band
                   13:30 | settle | CSO.ZCH27-ZCK27 C-15 | 70       |
                   19:00 | order  | CSO.ZCH27-ZCK27 C-15 | 1 at 500 | lifted
                         |        |                      |          | ok 25000
        """,
        watch.band("CSO.ZCH27-ZCK27 C-15"),
        watch.verdicts,
    )


def test_soybean_meal_and_eu_wheat_have_no_band():
    day = Scenario().play(
        """
        2027-02-17 13:30 | settle | ZMH27                 | 300          |
                         | settle | ZMK27                 | 302.5        |
                         | settle | WEUH27                | 200          |
                         | settle | OWEUH27 C200          | 5            |
        2027-02-18 09:00 | order  | CSO.ZMH27-ZMK27 C-2.5 | 3 at 0.05    | ok 15
                         | order  | CSO.ZMH27-ZMK27 C-2.5 | 1 at 0.125   | refused off_tick
                         | order  | CSO.ZMH27-ZMK27 C-2.5 | 1 cabinet 4  | ok 4
                         | order  | CSO.ZMH27-ZMK27 C-2.5 | 1 cabinet 5  | refused bad_cabinet
                         | order  | OWEUH27 C200          | 1 at 0.25    | ok 12.5
                         | order  | OWEUH27 C200          | 1 at 190     | ok 9500
                         | order  | OWEUH27 C200          | 1 at 0.125   | refused off_tick
                         | order  | OWEUH27 C200          | 2 cabinet 12 | ok 24
                         | order  | OWEUH27 C200          | 1 cabinet 13 | refused bad_cabinet
        2027-02-19 09:00 | clock  |                       |              |
        """,
        watch.verdicts,
    )
    assert {band["state"] for band in day.messages("bands")} == {"none"}
    assert {pick(verdict, "product currency") for verdict in day.messages("verdicts")} == {
        ("ZM", "USD"),
        ("WEU", "EUR"),
    }


def test_ticks_and_cabinet_amounts():
    wheat().play(
        """
        09:01 | order | CSO.ZWH27-ZWK27 P-15 | 1 at 0.125      | ok 6.25
              | order | CSO.ZWH27-ZWK27 P-15 | 1 at 0'1        | ok 6.25
              | order | CSO.ZWH27-ZWK27 P-15 | 1 at 0.1        | refused off_tick
              | order | CSO.ZWH27-ZWK27 P-15 | 1 at 0.1250001  | refused off_tick
              | order | CSO.ZWH27-ZWK27 P-15 | 1 at 0          | refused off_tick
              | order | CSO.ZWH27-ZWK27 P-15 | 1 at -1         | refused off_tick
              | order | CSO.ZWH27-ZWK27 P-15 | 10 cabinet 1    | ok 10
              | order | CSO.ZWH27-ZWK27 P-15 | 10 cabinet 6    | ok 60
              | order | CSO.ZWH27-ZWK27 P-15 | 10 cabinet 7    | refused bad_cabinet
              | order | CSO.ZWH27-ZWK27 P-15 | 10 cabinet 0    | refused bad_cabinet
              | order | CSO.ZWH27-ZWK27 P-15 | 10 cabinet 1.5  | refused bad_cabinet
              | order | OZWH27 C600          | 10 cabinet 6    | refused below_band
        """,
        watch.verdicts,
    )


@pytest.mark.parametrize(("refuse", "result"), [(False, "no_reference 50"), (True, "refused no_reference")])
def test_order_with_no_reference_passes_flagged_unless_set_otherwise(refuse, result):
    corn(refuse_without_reference=refuse).play(
        f"09:01 | order | CSO.ZCH27-ZCK27 P-15 | 1 at 1 | {result}", watch.verdicts
    )


def test_order_gets_the_first_reason_that_applies():
    """Each order has every fault of the rows below it that it can have."""
    day = corn(refuse_without_reference=True)
    # No record halts a product yet.
    day.processor.engines["ZC"].context.halted = True
    day.play(
        """
        2027-01-13 08:00 | order | CSO.ZCZ26-ZCH27 C99  | 1 at 500.1  | refused trading_ended
                         | order | CSO.ZCH27-ZCK27 C99  | 1 at 500.1  | refused not_listed
                         | order | CSO.ZCH27-ZCK27 C-15 | 1 at 500.1  | refused halted
        """,
        watch.verdicts,
    )
    day.processor.engines["ZC"].context.halted = False
    day.play(
        """
        08:01 | settle | CSO.ZCH27-ZCK27 C-15 | 70 for 2027-01-12 |
              | order  | CSO.ZCH27-ZCK27 C-15 | 1 at 500.1        | refused market_closed
        08:30 | order  | CSO.ZCH27-ZCK27 C-15 | 1 at 500.1        | refused off_tick
              | order  | CSO.ZCH27-ZCK27 C-15 | 1 cabinet 7       | refused bad_cabinet
              | order  | CSO.ZCH27-ZCK27 C-15 | 1 at 500          | refused above_band
              | order  | CSO.ZCH27-ZCK27 C-15 | 1 at 5            | refused below_band
              | order  | CSO.ZCH27-ZCK27 P-15 | 1 at 5.1          | refused off_tick
              | order  | CSO.ZCH27-ZCK27 P-15 | 1 at 5            | refused no_reference
              | order  | CSO.ZCH27-ZCK27 C-15 | 1 at 70           | ok 3500
        """,
        watch.verdicts,
    )


def test_what_is_not_listed():
    corn().play(
        """
        09:01 | trade | ZCH27-ZCK27          | -13    |
              | order | CSO.ZCH27-ZCK27 C-3  | 1 at 1 | refused not_listed
              | order | CSO.ZCK27-ZCN27 C-15 | 1 at 1 | refused not_listed
              | order | CSO.ZCH27-ZCU27 C-15 | 1 at 1 | refused not_listed
              | order | OZCH27 C600          | 1 at 1 | refused not_listed
        19:00 | order | CSO.ZCH27-ZCK27 C-3  | 1 at 1 | no_reference 50
        """,
        watch.verdicts,
    )


def test_late_order_is_judged_at_the_products_time():
    corn().play(
        """
        13:20 | clock | ZC                   |         |
        13:19 | order | CSO.ZCH27-ZCK27 C-15 | 1 at 70 | refused market_closed
        """,
        watch.verdicts,
    )


@pytest.mark.parametrize(
    ("series", "most"),
    [
        ("OZWH27 C600", 645),  # the future's limit up
        ("OZWH27 P620", 620),
        ("CSO.ZWH27-ZWK27 C-15", 660),  # the nearby at limit up, and the deferred at nothing
        ("CSO.ZWH27-ZWK27 P-15", 659),  # the deferred at limit up, and the nearby at nothing
    ],
)
def test_with_no_band_a_premium_that_no_such_option_could_be_worth_is_refused(series, most):
    Scenario().play(
        f"""
        2027-01-11 13:30 | settle | ZWH27    | 600                 |
                         | settle | ZWK27    | 614                 |
        2027-01-12 09:00 | order  | {series} | 1 at {most}         | no_reference {most * 50}
                         | order  | {series} | 1 at {most + 0.125} | refused implausible_price
        """,
        watch.verdicts,
    )


def test_a_call_on_a_future_whose_settlement_is_old_may_be_worth_twice_that():
    Scenario().play(
        f"""
        2027-01-11 13:30 | settle | ZWH27  | 600           |
        2027-02-01 09:00 | order  | {CALL} | 1 at 1200     | no_reference 60000
                         | order  | {CALL} | 1 at 1200.125 | refused implausible_price
        """,
        watch.verdicts,
    )
