"""Daily limits: resets, expansion, the spot month, and records against them all."""

from datetime import date

import pytest

from streams.model.instruments import Future, month_index
from streams.model.prices import SCALE
from streams.rulebook.loader import ConfigError, load_rulebook
from streams.rules import daily_limits as rules
from tests.support import watch
from tests.support.rulebooks import rulebook_with
from tests.support.scenario import Scenario, built_in_rulebook

CALENDAR = built_in_rulebook().calendar
CALL = "CSO.ZCH27-ZCK27 C-15"


def held(scenario, product="ZC", year=2028, month=12):
    limit = scenario.processor.engines[product].limits.of(Future(product, month_index(year, month)))
    return limit and f"{limit.limit / SCALE:g} {limit.source}"


def on(scenario, day, product="ZC", **future):
    return held(scenario.play(f"{day} 09:00 | clock | {product}"), product, **future)


def limits_after(first, curves, scenario=None):
    """Settle a curve a day, with a restart after each, and give the limit of each next day."""
    scenario, day, found = scenario or Scenario(), date.fromisoformat(first), []
    for curve in curves:
        scenario.play("\n".join(f"{day} 13:30 | settle | {name} | {price}" for name, price in curve.items()))
        day = CALENDAR.next_business_day(day)
        found.append(on(scenario, day))
    return found


def window(symbol="ZCN27", price=700, ends_before=date(2027, 4, 16), days=range(45, 0, -1), scenario=None):
    dates = (CALENDAR.previous_business_day(ends_before, back) for back in days)
    rows = "\n".join(f"{day} 13:30 | settle | {symbol} | {price}" for day in dates)
    return (scenario or Scenario()).play(rows)


def test_a_whole_window_resets_the_limit_until_a_reset_is_missed():
    scenario = window()  # 7% of 700 is 49
    assert on(scenario, "2027-04-30") == "30 default"
    assert on(scenario, "2027-05-03") == on(scenario, "2027-10-29") == "50 computed"
    assert on(scenario, "2027-11-01") == on(scenario, "2027-12-01") == "50 stale"


def test_a_new_holiday_in_a_window_takes_in_the_day_before_it(tmp_path):
    scenario = window(days=range(46, 2, -1))
    scenario.change_terms(rulebook_with(tmp_path, 'calendar.overrides.2027-04-15 = "closed"'))
    scenario.play("2027-04-14 13:30 | settle | ZCN27 | 700")
    assert on(scenario, "2027-05-03") == "50 computed"


@pytest.mark.parametrize("days", [range(44, 0, -1), range(46, 1, -1)])
def test_a_window_with_a_day_missing_gives_nothing(days):
    scenario = window(days=days).play("2027-04-16 13:30 | settle | ZCN27 | 700")
    assert on(scenario, "2027-05-03") == "30 default"


@pytest.mark.parametrize("doubtful", ["700 for 2027-04-15 preliminary", "1400 for 2027-04-15"])
def test_a_preliminary_or_suspect_price_leaves_a_gap_until_it_is_replaced(doubtful):
    scenario = window(days=range(45, 1, -1)).play(f"2027-04-15 13:30 | settle | ZCN27 | {doubtful}")
    assert on(scenario, "2027-05-03") == "30 default"
    assert held(scenario.play("10:00 | settle | ZCN27 | 700 for 2027-04-15")) == "50 computed"


def test_a_correction_counts_after_the_reset_has_begun():
    scenario = window(price=678.5)  # 7% is 47.495, and one day 4 higher makes it 47.501
    assert on(scenario, "2027-05-03") == "45 computed"
    assert held(scenario.play("10:00 | settle | ZCN27 | 682.5 for 2027-03-01")) == "50 computed"


@pytest.mark.parametrize("days", [range(45, 0, -1), range(1, 46)])
def test_a_window_can_be_filled_afterwards_in_either_order(days):
    scenario = Scenario().play("2027-06-01 13:30 | settle | ZCN27 | 700")
    for day in (CALENDAR.previous_business_day(date(2027, 4, 16), back) for back in days):
        scenario.play(f"14:00 | settle | ZCN27 | 700 for {day}")
    assert held(scenario) == "50 computed"


@pytest.mark.parametrize(("price", "expected"), [(700, "30 default"), (430, "30 computed")])
def test_the_table_wins_for_a_reset_that_it_has(price, expected):
    assert on(window("ZCN26", price, date(2026, 4, 16)), "2026-05-01") == expected


@pytest.mark.parametrize(
    ("product", "mean", "limit"),
    [("ZC", 200, 20), ("KE", 300, 30), ("ZS", 1250, 90), ("ZM", 350, 25), ("ZL", 61, 4.5), ("ZL", 20, 2)],
)
def test_a_reset_is_rounded_and_has_a_floor(product, mean, limit):
    spec, reset = load_rulebook(rule_set="exchange").products[product], date(2027, 5, 1)
    days = {CALENDAR.previous_business_day(date(2027, 4, 16), back + 1): mean * SCALE for back in range(45)}
    assert rules.computed_limits(spec, {reset: days}) == {reset: limit * SCALE}


def test_only_a_limit_that_one_product_can_be_sure_of_needs_no_record():
    corn, wheat = (window(symbol).processor.engines[symbol[:2]] for symbol in ("ZCN27", "ZWN27"))
    sources = ("default", "stale", "computed", "expanded", "product", "contract")
    assert [each for each in sources if not corn.limits.needs_a_record(each)] == [sources[2], *sources[4:]]
    assert wheat.limits.needs_a_record("computed")


def test_until_2023_two_months_expand_and_the_expanded_limit_keeps_it():
    prices = [(400, 400), (425, 424), (450, 449), (490, 460), (529, 470)]
    found = limits_after("2020-01-06", [{"ZCH20": march, "ZCK20": may} for march, may in prices])
    assert found == ["25 default", "25 default", "40 expanded", "40 expanded", "25 default"]


def test_now_one_month_expands_and_the_initial_limit_keeps_it_for_as_long_as_it_takes():
    prices = [*range(600, 960, 30), 959]
    found = limits_after("2027-01-04", [{"ZCK27": price} for price in prices])
    assert found == ["30 default", *["45 expanded"] * 11, "30 default"]


def test_two_days_at_the_expanded_limit_make_it_the_initial_one_until_the_next_reset():
    scenario = Scenario()
    found = limits_after("2027-01-04", [{"ZCK27": each} for each in (600, 630, 675, 720, 765, 766)], scenario)
    assert found == ["30 default", *["45 expanded"] * 3, "70 expanded", "45 expanded"]
    assert (on(scenario, "2027-04-30"), on(scenario, "2027-05-03")) == ("45 expanded", "30 default")


@pytest.mark.parametrize(
    ("first", "symbol", "limit"),
    [
        ("2027-01-04", "ZCZ27", "45 expanded"),
        ("2027-01-04", "ZCH28", "30 default"),  # the sixth month
        ("2027-03-01", "ZCH27", "30 default"),  # the spot month
        ("2027-03-01", "ZCH28", "45 expanded"),
    ],
)
def test_only_the_first_five_months_with_a_limit_expand_it(first, symbol, limit):
    assert limits_after(first, [{symbol: 600}, {symbol: 570}])[-1] == limit


def test_bands_follow_a_late_limit_day_and_its_correction():
    scenario = Scenario().play(
        f"""
        2027-01-11 13:30 | settle | ZCH27  | 600                |
                         | settle | ZCK27  | 614.5              |
        2027-01-12 13:30 | settle | {CALL} | 100                | no_reference
        2027-01-13 09:00 | clock  | ZC     |                    | 40..160 default
                         | settle | ZCH27  | 630 for 2027-01-12 | 10..190 expanded
                         | order  | {CALL} | 1 at 190           |
                         | settle | ZCH27  | 629 for 2027-01-12 | 40..160 default
        """,
        watch.band(CALL),
    )
    detail = "190 is within the band, 10 to 190, on a limit expanded after a limit day"
    assert scenario.messages("verdicts")[-1]["detail"] == detail


def with_record(row):
    return Scenario().play(f"2027-01-04 09:00 | limit | {row}")


@pytest.mark.parametrize(("symbol", "source"), [("ZC", "product"), ("ZCZ28", "contract")])
def test_a_record_lapses_at_the_next_reset(symbol, source):
    scenario = window(scenario=with_record(f"{symbol} | 20 from 2027-01-04"))
    assert (on(scenario, "2027-04-30"), on(scenario, "2027-05-03")) == (f"20 {source}", "50 computed")


def test_a_record_expands_after_a_move_to_its_own_limit():
    curves = [{"ZCK27": price} for price in (600, 635, 675, 676)]
    found = limits_after("2027-01-04", curves, with_record("ZC | 40 from 2027-01-04"))
    assert found == ["40 product", "40 product", "60 expanded", "40 product"]


@pytest.mark.parametrize(
    ("stated", "afterwards"),
    [(45, "30 default"), (55, "55 product"), (30, "30 product")],  # 45 is what the expansion gave
)
def test_a_record_for_an_expanded_day_is_not_expanded_again(stated, afterwards):
    scenario = Scenario()
    assert limits_after("2027-01-04", [{"ZCK27": 600}, {"ZCK27": 630}], scenario)[-1] == "45 expanded"
    assert held(scenario.play(f"09:01 | limit | ZC | {stated} from 2027-01-06")) == f"{stated} product"
    assert limits_after("2027-01-06", [{"ZCK27": 631}] * 9, scenario) == [afterwards] * 9


def test_a_record_that_was_sent_earlier_does_not_replace_a_later_one():
    scenario = with_record("ZC | 40 from 2027-01-04").play("08:00 | limit | ZC | 20 from 2027-01-04")
    assert held(scenario) == "40 product"


def test_only_a_record_of_its_own_from_the_spot_month_limits_a_future_then():
    scenario = with_record("ZC | 20 from 2027-01-04").play("09:01 | limit | ZCH27 | 25 from 2027-01-04")
    assert on(scenario, "2027-03-01", year=2027, month=3) is None
    scenario.play("09:01 | limit | ZCH27 | 50 from 2027-03-01")
    assert on(scenario, "2027-03-02", year=2027, month=3) == "50 contract"


def test_no_limit_from_the_second_business_day_before_delivery():
    scenario = Scenario()
    found = [on(scenario, day, year=2027, month=3) for day in ("2027-02-24", "2027-02-25", "2027-03-05")]
    assert found == ["30 default", None, None]


def test_a_spread_with_a_leg_in_its_spot_month_has_no_band(tmp_path):
    early = rulebook_with(tmp_path, "products.ZC.limit_rules.lifted_days_before = 8")
    Scenario(early).play(
        f"""
        2027-02-11 13:30 | settle | ZCH27  | 600   |
                         | settle | ZCK27  | 614.5 |
        2027-02-12 13:30 | settle | {CALL} | 100   | no_reference
        2027-02-16 13:30 | settle | {CALL} | 100   | 40..160 default
        2027-02-17 09:00 | clock  | ZC     |       | none
        """,
        watch.band(CALL),
    )


def test_a_reset_from_a_month_that_is_not_listed_is_refused(tmp_path):
    with pytest.raises(ConfigError, match="contracts has a month that is not in months"):
        rulebook_with(tmp_path, 'products.ZC.limit_rules.reset.contracts.X = "X"')
