"""A chain keeps the terms of its first day, unless an amendment binds it (01.J)."""

from datetime import date

import pytest

from streams.rulebook.loader import LATER_AMENDMENTS, ConfigError, load_rulebook
from tests.support import watch
from tests.support.notation import strikes
from tests.support.rulebooks import manual_example, rulebook_with
from tests.support.scenario import Scenario, built_in_rulebook

COARSER_TICK = """
    [amendments.tick]
    effective = 2027-01-13
    products.ZC.spread_options.premium_tick = 0.25
"""


def corn(rulebook=None) -> Scenario:
    """March-May has commenced. May-July waits for a settlement."""
    return Scenario(rulebook).play("""
        2027-01-11 13:30 | settle | ZCH27 | 600
                         | settle | ZCK27 | 614.5
        2027-01-12 13:30 | settle | ZCK27 | 614.5
    """)


def orders_at_an_eighth(day: Scenario, old_chain: str, new_chain: str) -> None:
    day.play(
        f"""
        2027-01-12 13:30 | settle | ZCN27                | 629        |
        2027-01-13 09:00 | order  | CSO.ZCH27-ZCK27 C-15 | 1 at 0.125 | {old_chain}
                         | order  | CSO.ZCK27-ZCN27 C-15 | 1 at 0.125 | {new_chain}
        """,
        watch.verdicts,
    )


def test_amendment_reaches_only_chains_that_commence_under_it(tmp_path):
    orders_at_an_eighth(corn(rulebook_with(tmp_path, COARSER_TICK)), "no_reference 6.25", "refused off_tick")


def test_binding_amendment_reaches_open_chains_on_its_day(tmp_path):
    day = corn(rulebook_with(tmp_path, COARSER_TICK + "binds_open_chains = true"))
    orders_at_an_eighth(day, "refused off_tick", "refused off_tick")


def test_chain_keeps_its_first_days_terms_across_a_restart_with_another_rulebook(tmp_path):
    day = corn()
    changes = """
        premium_tick = 0.25
        consecutive_step = 2
        expiry_weekday = "thursday"
    """
    day.restart(rulebook_with(tmp_path, "[products.ZC.spread_options]" + changes))
    day.play("2027-01-12 13:30 | settle | ZCN27 | 629").play(
        """
        2027-01-13 09:00 | order | CSO.ZCH27-ZCK27 C-15 | 1 at 0.125 | no_reference 6.25
                         | order | CSO.ZCK27-ZCN27 C-14 | 1 at 0.125 | refused off_tick
        """,
        watch.verdicts,
    )
    assert day.listed("CSO.ZCK27-ZCN27") == strikes(-34, 6, 2)
    last_days = [
        day.view("status")[each]["last_trading_day"] for each in ("CSO.ZCH27-ZCK27", "CSO.ZCK27-ZCN27")
    ]
    assert last_days == ["2027-02-19", "2027-04-22"]


def test_position_limits_are_amended_for_everyone_at_the_roll(tmp_path):
    Scenario(rulebook_with(tmp_path, manual_example("amendments.toml"))).play(
        """
        2027-01-29 09:00 | hold  | ZWK27 | a 5500/0 | single_month K27 over 5000
        2027-01-31 15:59 | clock | ZW    |          |
                   16:00 | clock | ZW    |          | within
        """,
        watch.breaches,
    )


def test_bound_deadline_brings_final_processing_along_if_it_would_pass_it(tmp_path):
    text = """
        [amendments.later_processing]
        effective = 2027-01-13
        option_defaults.final_processing = 21:00:00
        [amendments.later_deadline]
        effective = 2027-01-14
        binds_open_chains = true
        option_defaults.exercise_deadline = 20:00:00
    """
    corn(rulebook_with(tmp_path, text)).play("""
        2027-02-19 13:30 | settle | ZCH27 | 600
                         | settle | ZCK27 | 612
    """).play(
        """
        22:00 | clock | ZC | | 2027-02-19 20:00 corrections
              |       |    | | 2027-02-19 21:00 expired
        """,
        watch.phases("CSO.ZCH27-ZCK27"),
    )


@pytest.fixture(scope="module")
def later():
    return load_rulebook([LATER_AMENDMENTS])


def test_later_amendments_drop_premium_limits_from_may_2014(later):
    Scenario(later).play(
        """
        2014-04-29 13:30 | settle | ZWN14       | 100 |
                         | settle | OZWN14 C100 | 70  |
                   16:00 | clock  | ZW          |     | 10..130 default
        2014-04-30 13:30 | settle | OZWN14 C100 | 70  |
                   16:00 | clock  | ZW          |     | none
        """,
        watch.band("OZWN14 C100"),
    )
    for rulebook, limited in ((later, False), (built_in_rulebook(), True)):
        wheat, corn = (rulebook.product(code, date(2027, 1, 12)) for code in ("ZW", "ZC"))
        terms = (wheat.options, wheat.spread_options, corn.spread_options)
        assert [each.premium_limit for each in terms] == [limited] * 3


@pytest.mark.parametrize("series", ["OZWN14 C100", "OZWN16 C100"])
def test_amended_deadline_goes_by_the_calendar_day_and_not_the_roll(later, series):
    """The second chain is outside the cycle."""
    day = Scenario(later).play(f"""
        2014-04-29 13:30 | settle | ZWN14    | 100
        2014-04-30 17:00 | hold   | {series} | ann 9/0
    """)
    day.play(
        f"""
                   17:45 | exercise | {series} | ann 1 | ok
        2014-05-01 17:30 | exercise | {series} | ann 1 | ok
                   17:31 | exercise | {series} | ann 1 | refused past_deadline
        """,
        watch.verdicts,
    )


def test_users_file_corrects_the_date_of_a_later_amendment(tmp_path):
    (tmp_path / "date.toml").write_text("amendments.earlier_exercise_deadline.effective = 2020-01-02")
    rulebook = load_rulebook([LATER_AMENDMENTS, tmp_path / "date.toml"])
    deadlines = [rulebook.product("WEU", date(2020, 1, day)).options.exercise_deadline for day in (1, 2)]
    assert [f"{each:%H:%M}" for each in deadlines] == ["18:00", "17:30"]


ON = "effective = 2027-01-13\n"
BINDING = ON + "binds_open_chains = true\n"


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("", ".effective: Field required"),
        ("effective = 20270113", ".effective: Input should be a valid date"),
        (ON + "binds = true", ".binds: unknown key"),
        (ON + "products.ZS.plausible = [1, 2]", ".products.ZS: no such product"),
        (ON + "products.ZW.months = 'HZ'", ": cannot change products.ZW.months"),
        (ON + "products.ZW.options = 1", ".products.ZW.options: Input should be"),
        (ON + "products.ZW.options.tikc = 1", ".products.ZW.options.tikc: unknown key"),
        (ON + "products.ZW.options.premium_tick = 0", ".products.ZW.options.premium_tick: must be above"),
        (ON + "products.ZW.position_limits.spot = 1.5", ".products.ZW.position_limits.spot: Input should"),
        (ON + "products.ZM.spread_options.premium_limit = true", ".products.ZM: premium_limit = true needs"),
        (ON + "option_defaults.exercise_deadline = 17", ".option_defaults.exercise_deadline: give a time"),
        (BINDING + "products.ZC.spread_options.longer_step = 1", ": longer_step cannot bind open chains"),
        (BINDING + "products.ZC.spread_options.strikes_each_side = 9", ": strikes_each_side cannot bind"),
    ],
)
def test_error_in_an_amendment_names_the_file_and_the_key(tmp_path, text, fault):
    guilty = tmp_path / "guilty.toml"
    guilty.write_text(f"[amendments.mine]\n{text}")
    with pytest.raises(ConfigError) as error:
        load_rulebook([LATER_AMENDMENTS, guilty, LATER_AMENDMENTS])
    (line,) = str(error.value).splitlines()
    assert line.startswith(f"{guilty}: amendments.mine{fault}")
