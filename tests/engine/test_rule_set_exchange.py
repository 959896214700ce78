"""The rule set `exchange`, from listing to exercise. Every table ends with a restart."""

import pytest

from streams.engine.processor import Processor
from streams.engine.snapshot import SnapshotError
from streams.rulebook.loader import LATER_AMENDMENTS, ConfigError, load_rulebook
from tests.support import watch
from tests.support.files import write
from tests.support.notation import strikes
from tests.support.scenario import Scenario, pick

EXCHANGE = load_rulebook(rule_set="exchange")
OUTCOMES = (watch.verdicts, watch.exercises, watch.legs)


def opened(future, price, eve="2027-01-11", rulebook=EXCHANGE):
    """The evening on which the future's chains commence."""
    return Scenario(rulebook.only([future[:-3]]), book="market").play(f"""
        {eve} 13:30 | settle | {future}      | {price}
              19:30 | clock  | {future[:-3]} |
    """)


def exchange_with(folder, *lines):
    return load_rulebook([write(folder / "desk.toml", *lines)], "exchange")


@pytest.mark.parametrize(
    ("future", "price", "eve", "root", "months"),
    [
        ("ZCZ25", 425, "2025-09-23", "OZC", "V25 X25 Z25 H26 K26 N26 U26 Z26 H27 N27 Z27"),
        # October's option ended on the 26th, which brings a third month and a second May.
        ("ZCZ25", 425, "2025-09-29", "OZC", "X25 Z25 F26 H26 K26 N26 U26 Z26 H27 K27 N27 Z27"),
        ("KEH27", 600, "2027-01-11", "OKE", "G27 H27 J27 K27 N27 U27 Z27 H28 N28"),
        ("ZSH27", 1000, "2027-01-11", "OZS", "G27 H27 J27 K27 N27 Q27 U27 X27 F28 H28 K28 X28"),
        ("ZLH27", 50, "2027-01-11", "OZL", "G27 H27 K27 N27 Q27 U27 V27 Z27 F28 H28 K28 Z28"),
        ("ZWH27", 600, "2027-01-11", "OWD", "H27 K27 Z27 H28 K28 Z28"),
        ("KEH27", 600, "2027-01-11", "OE", "3F27 5F27 1G27"),  # February's option takes January 22
    ],
)
def test_the_listing_cycles(future, price, eve, root, months):
    status = opened(future, price, eve).view("status")
    listed = {
        name.removeprefix(root)
        for name, each in status.items()
        if name.startswith(root) and each["last_trading_day"] > eve
    }
    assert listed == set(months.split())


@pytest.mark.parametrize(
    ("future", "price", "chain", "grids"),
    [
        ("ZCH27", 334.75, "OZCH27", [(255, 415, 5), (170, 490, 10)]),
        ("ZCH27", 334.75, "OZCG27", [(255, 415, 5)]),  # a serial
        ("ZCK27", 334.75, "OZCK27", [(170, 490, 10)]),  # the fourth month
        ("ZCH27", 334.75, "ZC3F27", [(255, 415, 5)]),
        ("ZCZ27", 334.75, "OCDG27", [(255, 415, 5)]),
        ("ZCH27", 367.5, "OZCG27", [(280, 455, 5)]),  # a tie: 365 gives 275..455, and 370 gives 280..460
        ("ZSH27", 1007, "OZSH27", [(760, 1260, 10), (500, 1500, 20)]),
        ("ZLH27", 50.2, "OZLG27", [(25, 75, 0.5)]),
        ("ZMH27", 301, "OZMH27", [(150, 450, 5)]),
        ("ZMN27", 301, "OZMN27", [(150, 200, 5), (150, 450, 10)]),
    ],
)
def test_the_grids(future, price, chain, grids):
    assert opened(future, price).listed(chain) == sorted({each for grid in grids for each in strikes(*grid)})


def test_a_month_gains_the_fine_grid_on_becoming_one_of_the_nearest_three():
    day = opened("ZCK27", 400, "2027-01-21").play("2027-01-22 13:30 | settle | ZCK27 | 400")
    day.play(
        "2027-01-25 09:00 | clock | ZC | | listed 305..495 by 10 settlement",
        watch.strikes("OZCK27"),
    )


def test_the_fine_grid_of_meal_reaches_the_second_month_from_2020():
    day = opened("ZMH20", 300, "2019-12-30")
    assert day.listed("OZMH20") == strikes(150, 200, 5) + strikes(210, 450, 10)
    day.play(
        """
        2019-12-31 13:30 | settle | ZMH20 | 300 |
        2020-01-02 09:00 | clock  | ZM    |     | listed 205..445 by 10 settlement
        """,
        watch.strikes("OZMH20"),
    )


def test_a_spread_ladder_is_recentred_with_no_gap_and_keeps_its_strikes_to_itself():
    day = Scenario(EXCHANGE).play("""
        2027-01-11 13:30 | settle | ZSH27 | 1000
                         | settle | ZSK27 | 1010
                         | settle | ZSN27 | 1020
        2027-01-12 09:00 | clock  | ZS    |
    """)
    day.play(
        """
        13:30            | settle | ZSH27 | 1002 |
        13:30            | settle | ZSK27 | 1010 |
        13:30            | settle | ZSN27 | 1020 |
        2027-01-13 09:00 | clock  | ZS    |      | CSO.ZSH27-ZSK27 listed 1,2 settlement
        13:30            | settle | ZSH27 | 1030 |
        13:30            | settle | ZSK27 | 1010 |
        13:30            | settle | ZSN27 | 1020 |
        2027-01-14 09:00 | clock  | ZS    |      | CSO.ZSH27-ZSK27 listed 3..30 settlement
        """,
        watch.strikes("CSO.ZSH27-ZSK27", "CSO.ZSK27-ZSN27"),
    )
    assert day.listed("CSO.ZSK27-ZSN27") == strikes(-20, 0)


@pytest.mark.parametrize(
    ("chain", "future", "eve", "last_day", "strike", "price", "worth"),
    [
        ("ZC3F27", "ZCH27", "2027-01-14", "2027-01-15", 450, 452, 300),
        ("ZW1F27", "ZWH27", "2026-12-30", "2026-12-31", 600, 602, 300),  # its Friday is New Year's Day
        ("OE5F27", "KEH27", "2027-01-28", "2027-01-29", 600, 602, 300),
        ("ZS4G27", "ZSK27", "2027-02-25", "2027-02-26", 1000, 1002, 300),  # March's option has expired
        ("ZM2G27", "ZMH27", "2027-02-11", "2027-02-12", 300, 302, 600),
        ("ZL1N26", "ZLQ26", "2026-07-01", "2026-07-02", 50, 50.25, 450),  # July 3 is a holiday
        ("OCDU27", "ZCZ27", "2027-08-26", "2027-08-27", 450, 452, 300),
        ("OCDV27", "ZCZ28", "2027-09-23", "2027-09-24", 450, 452, 300),
        ("OSDU27", "ZSX27", "2027-08-26", "2027-08-27", 1000, 1002, 300),
        ("OSDV27", "ZSX28", "2027-09-23", "2027-09-24", 1000, 1002, 300),
        ("OWDK27", "ZWN27", "2027-04-22", "2027-04-23", 600, 602, 300),
        ("OWDZ27", "ZWN28", "2027-11-24", "2027-11-26", 600, 602, 300),
        ("OKEG27", "KEH27", "2027-01-21", "2027-01-22", 600, 602, 300),
        ("OZLH27", "ZLH27", "2027-02-18", "2027-02-19", 50, 50.25, 450),
    ],
)
def test_a_chain_is_exercised_on_its_last_day_into_its_future(
    chain, future, eve, last_day, strike, price, worth
):
    day = opened(future, strike, eve).play(f"""
        {last_day} 09:00 | hold   | {chain} C{strike} | ann 3/0
                         | hold   | {chain} C{strike} | bob 0/3
                   13:30 | settle | {future}          | {price}
    """)
    assert day.view("exposures")[f"ann/{future[:-3]}"]["months"] == {future: 3}
    day.play(
        f"""
        18:59 | clock | | |
        19:00 | clock | | | exercise ann 3 +{worth}
              |       | | | assignment bob 3 -{worth}
              |       | | | ann long {future} at {strike}
              |       | | | bob short {future} at {strike}
        19:01 | hold  | {chain} C{strike} | cy 1/0 | dead letter contract_ended
        """,
        *OUTCOMES,
    )
    assert pick(day.view("status")[chain], "phase last_trading_day") == ("expired", last_day)


def test_a_spread_option_of_oil_is_exercised_into_both_legs():
    """50 - 50.4 is 0.1 over the strike, at $600 a cent."""
    Scenario(EXCHANGE, book="market").play("""
        2027-02-19 13:30 | settle | ZLH27                 | 50
                         | settle | ZLK27                 | 50.4
                         | hold   | CSO.ZLH27-ZLK27 C-0.5 | ann 1/0
                         | hold   | CSO.ZLH27-ZLK27 C-0.5 | bob 0/1
    """).play(
        """
        19:00 | clock | ZL | | exercise ann 1 +60
              |       |    | | assignment bob 1 -60
              |       |    | | ann long ZLH27 at 50, short ZLK27 at 50.5
              |       |    | | bob short ZLH27 at 50, long ZLK27 at 50.5
        """,
        *OUTCOMES,
    )


def held_weekly(rulebook=EXCHANGE):
    return opened("ZCH27", 450, "2027-01-13", rulebook).play("""
        2027-01-14 09:00 | hold | ZC3F27 C440 | ann 3/0
                         | hold | ZC3F27 C440 | bob 0/3
    """)


@pytest.mark.parametrize("files", [[], [LATER_AMENDMENTS]])
def test_a_weekly_is_american_and_notices_are_due_by_half_past_five(files):
    day = held_weekly(load_rulebook(files, "exchange")).play("""
        13:30 | settle   | ZCH27       | 450
        17:29 | exercise | ZC3F27 C440 | ann 1
    """)
    day.play("19:00 | clock | ZC | | exercise ann 1 +500\n | | | | assignment bob 1 -500", watch.exercises)
    day.play("2027-01-15 17:31 | abandon | ZC3F27 C440 | ann 1")
    assert [each["accepted"] for each in day.messages("verdicts")] == [True, False]


def test_a_weekly_waits_for_the_settlement_of_its_own_day():
    day = held_weekly()
    for later in (19, 20, 21, 22, 25, 26, 27):
        day.play(f"2027-01-{later} 13:30 | settle | ZCH27 | 435", watch.exercises)
    assert day.view("status")["ZC3F27"]["phase"] == "expiry_held"
    day.play(
        """
        14:00 | settle | ZCH27 | 442 for 2027-01-15 | exercise ann 3 +300
              |        |       |                    | assignment bob 3 -300
        """,
        watch.exercises,
    )


def test_the_expiry_of_a_weekly_can_be_moved():
    held_weekly().play("10:00 | command | ZC3F27 | set_expiry date=2027-01-19 | ok", watch.verdicts).play(
        """
        2027-01-15 13:30 | settle | ZCH27 | 450 |
        2027-01-19 13:30 | settle | ZCH27 | 444 |
                   19:00 | clock  | ZC    |     | exercise ann 3 +600
                         |        |       |     | assignment bob 3 -600
        """,
        watch.exercises,
    )


def test_a_weekly_that_does_not_exist_is_refused():
    """The monthly options expire on January 22 and, before Good Friday, on March 25."""
    held_weekly().play("""
        10:00 | hold | ZC4F27 C440 | ann 1/0 | dead letter bad_symbol
              | hold | ZC4H27 C440 | ann 1/0 | dead letter bad_symbol
              | hold | ZC5G27 C440 | ann 1/0 | dead letter bad_symbol
    """)


def test_the_limits_of_2021_count_every_kind_of_option():
    Scenario(EXCHANGE).play(
        """
        2021-03-15 09:00 | hold | ZSX21        | ann 27000/0 | within
                         | hold | OSDK21 C1200 | ann 300/0   | within
                         | hold | ZS3H21 C1400 | ann 1/0     | all_months over 27300
        """,
        watch.breaches,
    )


def test_wheat_keeps_its_chapters_limits_until_then():
    day = Scenario(EXCHANGE).play("2021-03-12 09:00 | hold | ZWZ21 | ann 6000/0")
    assert day.view("exposures")["ann/ZW"]["breaches"]
    day.play("2021-03-15 09:00 | clock | ZW | | within", watch.breaches)


def test_an_amendment_binds_an_open_weekly(tmp_path):
    rulebook = exchange_with(
        tmp_path,
        "[amendments.a]\neffective = 2027-01-15\nbinds_open_chains = true",
        "products.ZC.weekly_options.exercise_deadline = 16:00:00",
    )
    status = held_weekly(rulebook).play("2027-01-15 09:00 | clock | ZC |").view("status")
    assert status["ZC3F27"]["exercise_deadline"] == "2027-01-15T22:00:00Z"
    assert status["OZCG27"]["exercise_deadline"] == "2027-01-22T23:30:00Z"


@pytest.mark.parametrize(
    "change",
    [
        'products.ZC.weekly_options.expiry_weekday = "monday"',
        "products.ZC.options.expiry_business_days_before = 6",
        'option_defaults.expiry_weekday = "monday"',
        'products.ZC.short_dated_options.crop_month = "N"',
    ],
)
def test_no_amendment_changes_what_a_name_means(tmp_path, change):
    with pytest.raises(ConfigError, match=r"desk.toml: amendments.a: cannot change"):
        exchange_with(tmp_path, "[amendments.a]\neffective = 2027-01-15", change)


@pytest.mark.parametrize(
    ("change", "chain"),
    [
        ("products.ZC.options.expiry_business_days_before = 6", "ZC3F27"),  # the monthly takes its day
        ('products.ZC.short_dated_options.crop_month = "N"', "OCDG27"),
    ],
)
def test_nor_does_a_restart_with_other_files(tmp_path, change, chain):
    with pytest.raises(SnapshotError, match=f"{chain} is listed on ZC"):
        held_weekly().restart(exchange_with(tmp_path, change))


@pytest.mark.parametrize(("stored", "wanted"), [("chapters", "exchange"), ("exchange", "chapters")])
@pytest.mark.parametrize("running", ["ZC", "ZW"])
def test_state_of_another_rule_set_is_refused_even_if_its_product_is_left_out(stored, wanted, running):
    state = opened("ZCH27", 450, rulebook=load_rulebook(rule_set=stored)).processor.snapshot()
    with pytest.raises(SnapshotError, match=f"Go on with --rule-set {stored}. To change over"):
        Processor(load_rulebook(rule_set=wanted).only([running])).restore(state)
