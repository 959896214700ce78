"""Exposures and position limits (01.F)."""

from statistics import NormalDist

import pytest

from streams.rulebook.loader import load_rulebook
from tests.support import watch
from tests.support.rulebooks import manual_example, rulebook_with
from tests.support.scenario import Scenario, pick


def january(rulebook=None) -> Scenario:
    return Scenario(rulebook).play("2027-01-12 09:00 | clock | WEU")


def test_futures_minis_options_and_spreads_add_up_by_owner():
    day = january().play(
        """
        09:00 | settle | OZWH27 P600          | 12 delta -0.25    |
              | settle | CSO.ZWH27-ZWK27 C-15 | 2 delta 0.4       |
              | hold   | ZWH27                | a 100/30 of mill  | H27 +70
              | hold   | XWH27                | b 0/12 of mill    | H27 +67.6
              | hold   | OZWH27 P600          | b 40/0 of mill    | H27 +57.6 exchange
              | hold   | CSO.ZWH27-ZWK27 C-15 | a 50/0 of mill    | H27 +77.6 K27 -20 exchange
              | hold   | ZWH27                | c 500/0           |
              | hold   | ZWH27                | a 10/0 of mill    | H27 +17.6 K27 -20 exchange
              | hold   | ZWH27                | a 15/5 of mill    |
              | settle | OZWH27 P600          | 20 delta 0.5      |
        09:01 | clock  | ZW                   |                   | H27 +7.6 K27 -20 exchange
        """,
        watch.exposures("mill"),
    )
    assert pick(day.view("exposures")["mill/ZW"], "all_months not_configured") == (-12.4, [])


def test_account_follows_the_owner_of_its_latest_position():
    january().play(
        """
        09:00 | hold | ZCH27 | a 5/0 of mill | mill H27 +5
              | hold | ZCK27 | a 0/2 of fund | fund H27 +5 K27 -2
              |      |       |               | mill flat
        """,
        watch.exposures("mill", "fund"),
    )


def test_flat_owner_is_deleted_at_the_next_roll():
    day = january().play("""
        09:00 | hold | ZCH27 | a 5/0
              | hold | ZCH27 | a 0/0
    """)
    assert day.view("exposures")["a/ZC"]["months"] == {}
    assert day.play("16:00 | clock | ZC").view("exposures") == {}


def test_option_of_unknown_delta_cancels_no_breach():
    day = january().play(
        """
        09:00 | hold   | ZWH27       | a 6600/0         | single_month H27 over 5000, all_months over 6500
              | hold   | OZWH27 P400 | a 1700/0         | single_month H27 over 5000, all_months over 6500
        """,
        watch.breaches,
    )
    exposure = day.view("exposures")["a/ZW"]
    assert pick(exposure, "months all_months") == ({"ZWH27": 4900}, 4900)
    assert [each["position"] for each in exposure["breaches"]] == [6600, 6600]
    day.play("13:30 | settle | OZWH27 P400 | 200 delta -0.95\n13:31 | clock | ZW | | within", watch.breaches)


def test_option_of_unknown_delta_is_no_leg_of_a_spread_and_nets_only_with_its_own_series():
    january().play(
        """
        09:00 | hold | ZCH27       | a 14000/0 of mill | single_month H27 over 13500
              | hold | OZCK27 P400 | a 500/0 of mill   | single_month H27 over 13500
              | hold | OZCH27 C400 | a 9000/0 of mill  | single_month H27 over 13500, all_months over 22000
              | hold | OZCH27 C410 | b 0/9000 of mill  | single_month H27 over 13500, all_months over 22000
              | hold | OZCH27 C400 | b 0/9000 of mill  | single_month H27 over 13500
        """,
        watch.breaches,
    )


def test_delta_is_the_exchanges_or_else_derived_or_else_one():
    """At the money, Black-76 gives a premium of F(2N(d) - 1), so a call's delta N(d) is (1 + 6/100) / 2."""
    january().play(
        """
                   09:00 | hold   | OZWH27 C100 | a 100/0     | H27 +100 full
                   13:30 | settle | OZWH27 C100 | 6           |
                         | settle | ZWH27       | 100         | H27 +53 black76
        2027-01-13 13:30 | settle | OZWH27 C100 | 8           |
                         | settle | ZWH27       | 100         | H27 +54 black76
                         | settle | OZWH27 C100 | 8 delta 0.6 |
                   13:31 | clock  | ZW          |             | H27 +60 exchange
                         | hold   | OZWH27 P90  | a 10/0      | H27 +50 exchange full
        """,
        watch.exposures("a"),
    )


def test_spread_options_delta_comes_from_bachelier():
    """A deviation of 4, with the spread 4 over the strike, gives a put 4(n(1) - N(-1)) and delta -N(-1)."""
    below = NormalDist().cdf(-1)
    premium = 4 * (NormalDist().pdf(1) - below)
    day = january().play(f"""
        13:30 | settle | ZCH27                | 600
              | settle | ZCK27                | 611
              | settle | CSO.ZCH27-ZCK27 P-15 | {premium:.6f}
              | hold   | CSO.ZCH27-ZCK27 P-15 | a 1000/0
    """)
    months, sources = pick(day.view("exposures")["a/ZC"], "months delta_sources")
    assert months == pytest.approx({"ZCH27": -1000 * below, "ZCK27": 1000 * below}, abs=0.01)
    assert sources == ["bachelier"]


def test_corn_options_count_until_they_expire_though_no_chapter_lists_them():
    january().play(
        """
                   09:00 | hold   | OZCG27 P450 | a 10/0 | H27 -10 full
        2027-01-22 13:30 | settle | ZCH27       | 460    |
                   19:00 | clock  | ZC          |        | flat
                         |        |             |        | lapse a 10
        """,
        watch.exposures("a"),
        watch.exercises,
    )


def test_a_position_that_leaves_out_its_owner_keeps_it_even_after_the_account_was_long_flat():
    january().play(
        """
                   09:00 | hold | ZWK27 | a 3000/0 of mill | mill K27 +3000
                         | hold | ZWN27 | a 1/0            | mill K27 +3000 N27 +1
                         | hold | ZWK27 | a 0/0            | mill N27 +1
                         | hold | ZWN27 | a 0/0            | mill flat
        2027-03-01 09:00 | hold | ZWN27 | a 2/0            | mill N27 +2
                         | hold | ZWN27 | a 2/0 of a       | a N27 +2
                         |      |       |                  | mill flat
                         | hold | ZWN27 | a 3/0            | a N27 +3
        """,
        watch.exposures("mill", "a"),
    )


def test_the_owner_is_that_of_the_latest_position_that_names_one_however_they_arrive():
    january().play(
        """
        10:00 | hold | ZWK27 | a 5/0         | a K27 +5
        09:30 | hold | ZWK27 | a 9/0 of mill | a flat
              |      |       |               | mill K27 +5
              |      |       |               | dead letter stale_position
        09:10 | hold | ZWN27 | a 1/0 of farm | mill K27 +5 N27 +1
        """,
        watch.exposures("mill", "a", "farm"),
    )


@pytest.mark.parametrize("left_out", [{}, {"member": None}, {"member": ""}])
def test_a_position_that_leaves_out_its_member_keeps_it(left_out):
    day = january()
    for given in ({"member": "FCM"}, left_out):
        lots = {"account": "a", "symbol": "OZWG27 P450", "long": 1, "short": 0}
        day.send({"type": "position", "ts": "2027-01-12T09:00:00-06:00", **lots, **given})
    day.play("2027-01-22 19:00 | settle | ZWH27 | 600")
    assert [pick(each, "type member") for each in day.messages("exercises")] == [("lapse", "FCM")]


def test_kc_wheat_has_limits_and_a_position_in_a_product_with_none_is_reported():
    day = january(load_rulebook(rule_set="exchange")).play(
        """
        09:00 | hold  | KEK27 | a 12000/0 | within
              | hold  | KEK27 | a 12001/0 | single_month K27 over 12000, all_months over 12000
              | hold  | ZLK27 | a 99999/0 | within
        09:01 | clock |       |           |
        """,
        watch.breaches,
    )
    checks = {code: day.view("status")[code]["checks"] for code in ("KE", "ZL", "WEU")}
    assert [code for code, each in checks.items() if each["position_limits_missing"]] == ["ZL"]


@pytest.mark.parametrize(("product", "single", "total"), [("ZW", 5000, 6500), ("ZC", 13500, 22000)])
def test_position_exactly_at_a_limit_is_within_it(product, single, total):
    mini = f"X{product[1]}"
    january().play(
        f"""
        09:00 | hold | {product}K27 | a 0/{single}         | within
              | hold | {mini}K27    | a 0/1                | single_month K27 over {single}
              | hold | {mini}K27    | a 0/0                | within
              | hold | {product}N27 | a 0/{total - single} | within
              | hold | {mini}U27    | a 0/1                | all_months over {total}
        """,
        watch.breaches,
    )


@pytest.mark.parametrize("product", ["ZW", "ZC"])
def test_spot_limit_runs_from_the_close_two_business_days_before_delivery(product):
    """March 1 is a Monday. The position is dropped when the delivery month is over."""
    Scenario().play(
        f"""
        2027-02-25 13:19:59 | hold  | {product}H27 | a 601/0 | within
                   13:20:00 | clock | {product}    |         | spot H27 over 600
                            | hold  | {product}H27 | a 600/0 | within
                            | hold  | {product}H27 | a 0/601 | spot H27 over 600
        2027-03-31 15:59:59 | clock | {product}    |         |
                   16:00:00 | clock | {product}    |         | within
        """,
        watch.breaches,
    )


def test_spot_month_is_outside_the_single_month_limit_and_its_spreads():
    Scenario().play(
        """
        2027-02-26 09:00 | hold | ZWH27 | a 5500/0 | spot H27 over 600
                         | hold | ZWK27 | a 0/5500 | spot H27 over 600, single_month K27 over 5000
        """,
        watch.breaches,
    )


def test_spot_limit_counts_futures_alone():
    """With no final settlement, the March calls are still held in the spot month."""
    Scenario().play(
        """
        2027-02-19 09:00 | hold | OZWH27 C600 | a 700/0  | within
        2027-02-26 09:00 | hold | XWH27       | a 3000/0 | within
                         | hold | XWH27       | a 3001/0 | spot H27 over 600
        """,
        watch.breaches,
    )


def test_single_month_may_be_passed_by_what_is_spread():
    january().play(
        """
        09:00 | hold | ZWN27 | a 6000/0 | single_month N27 over 5000
              | hold | ZWU27 | a 0/999  | single_month N27 over 5999
              | hold | ZWK28 | a 0/1    | within
              | hold | ZWU27 | a 0/4000 | within
              | hold | ZWN27 | a 6500/0 | within
              | hold | ZWN27 | a 6501/0 | single_month N27 over 6500
        """,
        watch.breaches,
    )


@pytest.mark.parametrize(("old", "new", "limit"), [("ZWK27", "ZWN27", 5000), ("ZCU27", "ZCZ27", 13500)])
def test_spread_across_crop_years_needs_an_option_leg(old, new, limit):
    january().play(
        f"""
        09:00 | settle | O{new} P600 | 200 delta -1
              | hold | {old}       | a {limit + 100}/0 | single_month {old[2:]} over {limit}
              | hold | {new}       | a 0/100           | single_month {old[2:]} over {limit}
              | hold | O{new} P600 | a 100/0           | within
              | hold | O{new} P600 | a 0/0             | single_month {old[2:]} over {limit}
              | hold | {old}       | a {limit}/0       | within
              | hold | O{old} C600 | a 100/0           | within
        """,
        watch.breaches,
    )


def test_opposite_contract_excuses_one_and_goes_where_it_is_needed():
    """July's futures can spread only against September. March's calls can take December 2028."""
    day = january().play("""
        09:00 | hold | OZWH27 C600 | a 5500/0
              | hold | ZWN27       | a 5500/0
              | hold | ZWU27       | a 0/500
    """)
    assert [each["month"] for each in day.view("exposures")["a/ZW"]["breaches"]] == ["ZWH27", None]
    day.play("09:00 | hold | ZWZ28 | a 0/4000 | within", watch.breaches)


@pytest.mark.parametrize("future", ["ZMK27", "WEUK27"])
def test_limits_of_chapter_5_are_not_configured_until_set(future):
    day = january().play(f"09:00 | hold | {future} | a 99999/0 | within", watch.breaches)
    assert day.messages("exposures")[0]["not_configured"] == ["spot", "single_month", "all_months"]


@pytest.fixture(scope="module")
def manual_limits(tmp_path_factory):
    return rulebook_with(tmp_path_factory.mktemp("limits"), manual_example("limits.toml"))


def test_exemption_and_may_provisions_replace_a_limit(manual_limits):
    Scenario(manual_limits).play(
        """
        2027-05-03 09:00 | hold | ZWK27 | a 441/0         | spot K27 over 440
                         | hold | ZWN27 | b 8000/0 of mill | within
                         | hold | ZWN27 | b 8001/0 of mill | single_month N27 over 8000
                         | hold | ZWU27 | b 1000/0 of mill | single_month N27 over 8000, all_months over 9000
                         | hold | ZWN27 | c 5001/0         | single_month N27 over 5000
        """,
        watch.breaches,
    )


def test_exposure_names_the_levels_that_it_has_reached(manual_limits):
    day = january(manual_limits).play("""
        09:00 | hold | ZMH27 | a 199/0
              | hold | ZMH27 | a 200/0
              | hold | ZMK27 | a 4000/0
              | hold | ZMH27 | a 1000/0
    """)
    reached = [[pick(each, "level month") for each in said["levels"]] for said in day.messages("exposures")]
    both = [("reportable", "ZMH27"), ("reportable", "ZMK27"), ("single_month_accountability", "ZMK27")]
    assert reached == [[], both[:1], both, [*both, ("all_months_accountability", None)]]
    assert pick(day.view("exposures")["a/ZM"], "not_configured rule") == (["spot"], "13B01.F")


def test_a_burst_of_option_settlements_gives_an_owner_one_exposure_and_an_order_sees_them_at_once():
    day = january().play(
        """
        09:00 | settle | ZWH27       | 600 for 2027-01-11          |
              | hold   | OZWH27 C600 | a 3000/0                    | H27 +3000 full
              | hold   | OZWH27 C610 | a 3000/0                    | H27 +6000 full
        09:01 | settle | OZWH27 C600 | 20 for 2027-01-11 delta 0.5 |
              | settle | OZWH27 C610 | 15 for 2027-01-11 delta 0.4 |
        """,
        watch.exposures("a"),
    )
    order = {"type": "order", "ts": "2027-01-12T09:01:00-06:00", "id": "1", "series": "OZWH27 C600"}
    day.send(order | {"quantity": 10, "premium": 20, "account": "a", "side": "buy"})
    assert day.messages("verdicts")[-1]["reason"] == "ok"
    day.play("09:01:01 | clock | ZW | | H27 +2700 exchange", watch.exposures("a"))


def test_owners_have_a_limit_that_counts_those_gone_flat_until_the_roll():
    Scenario(max_accounts=1).play("""
        2027-01-12 09:00 | hold | ZWK27 | a 1/0 of mill |
                         | hold | ZWK27 | a 2/0 of fund |
                         | hold | ZWK27 | a 3/0 of farm | dead letter too_many
                         | hold | ZWN27 | a 0/0 of farm | dead letter too_many
                         | hold | ZWK27 | a 4/0 of mill |
        2027-01-13 09:00 | clock | ZW   |               |
                         | hold | ZWK27 | a 3/0 of farm |
    """)
