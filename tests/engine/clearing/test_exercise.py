"""Exercise, corrections and assignment (01.H, 02.A, 02.B, 04). A cent is $50 a contract."""

import pytest

from tests.support import notation, watch
from tests.support.scenario import Scenario, pick

H_K = "CSO.ZCH27-ZCK27"
OUTCOMES = (watch.verdicts, watch.exercises)


def corn(**options) -> Scenario:
    """The eve of the March expiry. Ann is long ten -15 calls, and Bob short."""
    return Scenario(**options).play("""
        2027-02-17 13:30 | settle | ZCH27                | 600
                         | settle | ZCK27                | 614.5
        2027-02-18 09:00 | hold   | CSO.ZCH27-ZCK27 C-15 | ann 10/0
                         | hold   | CSO.ZCH27-ZCK27 C-15 | bob 0/10
    """)


def corn_settled(deferred: float = 612) -> Scenario:
    return corn().play(f"""
        2027-02-19 13:30 | settle | ZCH27 | 600
                         | settle | ZCK27 | {deferred}
    """)


def wheat() -> Scenario:
    """Tuesday of the week in which March options expire. Ann is long ten 90 calls, and Bob short."""
    return Scenario().play("""
        2027-02-12 13:30 | settle | ZWH27      | 100
        2027-02-16 09:00 | hold   | OZWH27 C90 | ann 10/0
                         | hold   | OZWH27 C90 | bob 0/10
    """)


def test_spread_call_is_long_the_nearby_and_short_the_deferred():
    day = corn_settled().play(
        """
        14:00    | hold  | CSO.ZCH27-ZCK27 C-15 | ann 1/0 |
                 | hold  | CSO.ZCH27-ZCK27 C-15 | bob 0/1 |
        18:59:59 | clock | ZC                   |         |
        19:00    | clock | ZC                   |         | exercise ann 1 +150
                 |       |                      |         | assignment bob 1 -150
                 |       |                      |         | ann long ZCH27 at 600, short ZCK27 at 615
                 |       |                      |         | bob short ZCH27 at 600, long ZCK27 at 615
        """,
        watch.exercises,
        watch.legs,
    )
    assert [pick(each, "ts member settlement trade_date rule") for each in day.messages("exercises")] == [
        ("2027-02-20T01:00:00Z", "ann", -12, "2027-02-19", "10J02.A"),
        ("2027-02-20T01:00:00Z", "bob", -12, "2027-02-19", "10J02.B"),
    ]
    assert day.view("exposures")["ann/ZC"]["months"] == {"ZCH27": 1, "ZCK27": -1}
    assert day.view("exposures")["bob/ZC"]["months"] == {"ZCH27": -1, "ZCK27": 1}


def test_spread_put_is_short_the_nearby_and_long_the_deferred():
    """300.1 - 304.3 is -4.2, which is 1.7 under the strike, at $100 a dollar."""
    Scenario().play("""
        2027-02-19 13:30 | settle | ZMH27                 | 300.1
                         | settle | ZMK27                 | 304.3
                         | hold   | CSO.ZMH27-ZMK27 P-2.5 | ann 3/0
                         | hold   | CSO.ZMH27-ZMK27 P-2.5 | bob 0/3
    """).play(
        """
        19:00 | clock | ZM | | exercise ann 3 +510
              |       |    | | assignment bob 3 -510
              |       |    | | ann short ZMH27 at 300.1, long ZMK27 at 302.6
              |       |    | | bob long ZMH27 at 300.1, short ZMK27 at 302.6
        """,
        watch.exercises,
        watch.legs,
    )


def test_option_on_a_future_delivers_it_at_the_strike():
    """February is a serial, on the March future."""
    day = Scenario().play(
        """
        2027-01-21 13:30 | settle | WEUH27       | 100     |
                         | hold   | OWEUG27 C98  | ann 2/0 |
                         | hold   | OWEUG27 C98  | bob 0/2 |
                         | hold   | OWEUG27 P104 | ann 1/0 |
                         | hold   | OWEUG27 P104 | bob 0/1 |
        2027-01-22 12:00 | settle | WEUH27       | 101.25  |
                   19:00 | clock  | WEU          |         | exercise ann 2 +325
                         |        |              |         | assignment bob 2 -325
                         |        |              |         | exercise ann 1 +137.5
                         |        |              |         | assignment bob 1 -137.5
                         |        |              |         | ann long WEUH27 at 98
                         |        |              |         | bob short WEUH27 at 98
                         |        |              |         | ann short WEUH27 at 104
                         |        |              |         | bob long WEUH27 at 104
        """,
        watch.exercises,
        watch.legs,
    )
    assert {each["currency"] for each in day.messages("exercises")} == {"EUR"}


@pytest.mark.parametrize(
    ("deferred", "outcomes"),
    [
        (614.75, ["exercise ann 10 +125", "assignment bob 10 -125", "lapse cat 1"]),
        (615, ["lapse ann 10", "lapse cat 1"]),
        (615.25, ["lapse ann 10", "exercise cat 1 +12.5", "unassigned - 1 -12.5"]),
    ],
)
def test_only_what_is_strictly_in_the_money_is_exercised(deferred, outcomes):
    day = corn_settled(deferred).play("""
        14:00 | hold  | CSO.ZCH27-ZCK27 P-15 | cat 1/0
        19:00 | clock | ZC
    """)
    assert [watch.exercises(each) for each in day.messages("exercises")] == outcomes


def test_contrary_instruction_abandons_what_is_in_the_money():
    day = corn_settled().play(
        """
        17:00 | abandon | CSO.ZCH27-ZCK27 C-15 | ann 4 | ok
        19:00 | clock   | ZC                   |       | exercise ann 6 +900
              |         |                      |       | lapse ann 4
              |         |                      |       | assignment bob 6 -900
        """,
        *OUTCOMES,
    )
    assert [each["by_notice"] for each in day.messages("exercises")] == [0, 4, 0]
    assert day.view("exposures")["bob/ZC"]["months"] == {"ZCH27": -6, "ZCK27": 6}


def test_notice_exercises_what_is_out_of_the_money():
    corn_settled(616).play(
        """
        17:00 | exercise | CSO.ZCH27-ZCK27 C-15 | ann 3 | ok
        19:00 | clock    | ZC                   |       | exercise ann 3 -150
              |          |                      |       | lapse ann 7
              |          |                      |       | assignment bob 3 +150
        """,
        *OUTCOMES,
    )


def test_spread_option_takes_exercise_notices_only_on_its_last_calendar_day():
    """Friday's trade date begins on Thursday at 16:00, which makes no difference."""
    corn().play(
        """
                   09:00 | exercise | CSO.ZCH27-ZCK27 C-15 | ann 1 | refused not_exercise_day
                   17:00 | exercise | CSO.ZCH27-ZCK27 C-15 | ann 1 | refused not_exercise_day
                   23:59 | exercise | CSO.ZCH27-ZCK27 C-15 | ann 1 | refused not_exercise_day
        2027-02-19 00:00 | exercise | CSO.ZCH27-ZCK27 C-15 | ann 1 | ok
        """,
        *OUTCOMES,
    )


def test_spread_option_takes_a_contrary_instruction_at_any_time_before_its_deadline():
    """On a Saturday and in an evening too. Nothing is processed before the expiry."""
    Scenario().play(
        """
        2027-02-12 09:00 | hold     | CSO.ZCH27-ZCK27 C-15 | ann 10/0 |
        2027-02-13 09:00 | abandon  | CSO.ZCH27-ZCK27 C-15 | ann 2    | ok
        2027-02-17 13:30 | settle   | ZCH27                | 600      |
                         | settle   | ZCK27                | 612      |
                   17:00 | abandon  | CSO.ZCH27-ZCK27 C-15 | ann 1    | ok
                   20:00 | abandon  | CSO.ZCH27-ZCK27 C-15 | ann 1    | ok
                         | abandon  | CSO.ZCH27-ZCK27 C-15 | ann 7    | refused exceeds_position
        2027-02-19 13:30 | settle   | ZCH27                | 600      |
                         | settle   | ZCK27                | 612      |
                   18:01 | abandon  | CSO.ZCH27-ZCK27 C-15 | ann 1    | refused past_deadline
                   19:00 | clock    | ZC                   |          | exercise ann 6 +900
                         |          |                      |          | lapse ann 4
                         |          |                      |          | unassigned - 6 -900
        """,
        *OUTCOMES,
    )


def test_american_option_is_exercised_on_the_evening_of_its_notice():
    day = wheat().play("""
        13:30 | settle   | ZWH27      | 102
        17:30 | exercise | OZWH27 C90 | ann 4
    """)
    day.play(
        """
                   18:59 | clock    | ZW         |       |
                   19:00 | clock    | ZW         |       | exercise ann 4 +2400
                         |          |            |       | assignment bob 4 -2400
        2027-02-17 09:00 | exercise | OZWH27 C90 | ann 7 | refused exceeds_position
        2027-02-19 13:30 | settle   | ZWH27      | 91    |
                   19:00 | clock    | ZW         |       | exercise ann 6 +300
                         |          |            |       | assignment bob 6 -300
        """,
        *OUTCOMES,
    )
    assert [each["trade_date"] for each in day.messages("exercises", "ann")] == ["2027-02-16", "2027-02-19"]
    assert pick(day.view("exposures")["ann/ZW"], "months delta_sources") == ({"ZWH27": 10}, [])


def test_early_notice_needs_a_business_day_and_meets_the_same_deadlines():
    Scenario().play(
        """
        2027-02-12 13:30 | settle   | ZWH27      | 100                        |
                         | hold     | OZWH27 C90 | ann 10/0                   |
                   18:01 | exercise | OZWH27 C90 | ann 1                      | refused past_deadline
                   18:59 | exercise | OZWH27 C90 | ann 2 unreconciled by kim  | ok
                   19:00 | exercise | OZWH27 C90 | ann 1 unreconciled by kim  | refused past_deadline
                         |          |            |                            | exercise ann 2 +1000
                         |          |            |                            | unassigned - 2 -1000
        2027-02-13 09:00 | exercise | OZWH27 C90 | ann 1                      | refused not_exercise_day
        2027-02-15 09:00 | exercise | OZWH27 C90 | ann 1                      | refused not_exercise_day
        """,
        *OUTCOMES,
    )


def test_deadline_goes_by_when_the_notice_was_given():
    corn_settled().play(
        """
        18:45        | clock   | ZC                   |       |
        17:59        | abandon | CSO.ZCH27-ZCK27 C-15 | ann 1 | ok
        18:00        | abandon | CSO.ZCH27-ZCK27 C-15 | ann 1 | ok
        18:00:00.001 | abandon | CSO.ZCH27-ZCK27 C-15 | ann 1 | refused past_deadline
        19:00        | clock   | ZC                   |       | exercise ann 8 +1200
                     |         |                      |       | lapse ann 2
                     |         |                      |       | assignment bob 8 -1200
        17:59        | abandon | CSO.ZCH27-ZCK27 C-15 | ann 1 | refused expired
        """,
        *OUTCOMES,
    )


def test_early_notice_that_arrives_after_its_evening_is_processed_at_once():
    """Settlements are kept for ten days, and on the 17th the 3rd is the oldest of those."""
    wheat().play(
        """
                   13:30 | settle   | ZWH27      | 102   |
        2027-02-17 13:30 | settle   | ZWH27      | 110   |
        2027-02-16 17:00 | exercise | OZWH27 C90 | ann 1 | ok
                         |          |            |       | exercise ann 1 +600
                         |          |            |       | assignment bob 1 -600
        2027-02-02 17:00 | exercise | OZWH27 C90 | ann 1 | refused past_deadline
        2027-02-03 17:00 | exercise | OZWH27 C90 | ann 1 | ok
        """,
        *OUTCOMES,
    )


@pytest.mark.parametrize("ground", ["clerical_error", "unreconciled", "extraordinary"])
def test_correction_needs_a_ground_and_an_approver(ground):
    day = corn_settled().play(
        f"""
        17:00 | abandon  | CSO.ZCH27-ZCK27 C-15 | ann 4                 | ok
        18:30 | exercise | CSO.ZCH27-ZCK27 C-15 | ann 3                 | refused past_deadline
              | exercise | CSO.ZCH27-ZCK27 C-15 | ann 3 {ground}        | refused not_approved
              | exercise | CSO.ZCH27-ZCK27 C-15 | ann 3 by kim          | refused bad_ground
              | exercise | CSO.ZCH27-ZCK27 C-15 | ann 3 regret by kim   | refused bad_ground
              | exercise | CSO.ZCH27-ZCK27 C-15 | ann 3 {ground} by kim | ok
        19:00 | exercise | CSO.ZCH27-ZCK27 C-15 | ann 1 {ground} by kim | refused expired
              |          |                      |                       | exercise ann 9 +1350
              |          |                      |                       | lapse ann 1
              |          |                      |                       | assignment bob 9 -1350
        """,
        *OUTCOMES,
    )
    assert pick(day.messages("verdicts")[-2], "ground approved_by rule") == (ground, "kim", "10J04")


def test_instruction_for_more_than_is_held_is_refused():
    corn_settled().play(
        """
        17:00 | exercise | CSO.ZCH27-ZCK27 C-15 | ann 11 | refused exceeds_position
              | abandon  | CSO.ZCH27-ZCK27 C-15 | ann 11 | refused exceeds_position
              | exercise | CSO.ZCH27-ZCK27 C-15 | bob 1  | refused exceeds_position
              | exercise | CSO.ZCH27-ZCK27 P-15 | ann 1  | refused exceeds_position
              | exercise | OZCH27 C600          | ann 1  | refused exceeds_position
              | exercise | CSO.ZCH27-ZCK27 C-15 | ann 6  | ok
              | exercise | CSO.ZCH27-ZCK27 C-15 | ann 5  | refused exceeds_position
              | exercise | CSO.ZCH27-ZCK27 C-15 | ann 4  | ok
        """,
        *OUTCOMES,
    )


def test_later_instruction_takes_free_lots_first_and_then_overrides():
    corn_settled(616).play(
        """
        17:00 | exercise | CSO.ZCH27-ZCK27 C-15 | ann 7 | ok
              | abandon  | CSO.ZCH27-ZCK27 C-15 | ann 5 | ok
        19:00 | clock    | ZC                   |       | exercise ann 5 -250
              |          |                      |       | lapse ann 5
              |          |                      |       | assignment bob 5 +250
        """,
        *OUTCOMES,
    )


def test_abandoning_before_expiry_takes_back_that_days_notice_and_the_rest_stands():
    wheat().play(
        """
                   10:00 | exercise | OZWH27 C90 | ann 3 | ok
                   11:00 | abandon  | OZWH27 C90 | ann 5 | ok
                   13:30 | settle   | ZWH27      | 102   |
        2027-02-19 13:30 | settle   | ZWH27      | 91    |
                   19:00 | clock    | ZW         |       | exercise ann 8 +400
                         |          |            |       | lapse ann 2
                         |          |            |       | assignment bob 8 -400
        """,
        *OUTCOMES,
    )


def test_early_notice_waits_for_its_own_days_settlement_and_cannot_be_taken_back():
    day = wheat().play(
        """
                   10:00 | exercise | OZWH27 C90 | ann 6           | ok
                   13:30 | settle   | ZWH27      | 102 preliminary |
        2027-02-17 10:00 | abandon  | OZWH27 C90 | ann 6           | refused exceeds_position
                         | abandon  | OZWH27 C90 | ann 3           | ok
                         | exercise | OZWH27 C90 | ann 1           | ok
                   13:30 | settle   | ZWH27      | 80              |
                   19:00 | clock    | ZW         |                 | exercise ann 1 -500
                         |          |            |                 | assignment bob 1 +500
        """,
        *OUTCOMES,
    )
    assert day.processor.engines["ZW"].clearing.exercises.held() == 1
    day.play(
        """
        20:00 | settle | ZWH27 | 101 for 2027-02-16 | exercise ann 6 +3300
              |        |       |                    | assignment bob 6 -3300
        """,
        *OUTCOMES,
    )
    assert day.processor.engines["ZW"].clearing.exercises.held() == 0


def test_notice_is_cut_to_what_is_still_held():
    corn_settled(616).play(
        """
        17:00 | exercise | CSO.ZCH27-ZCK27 C-15 | ann 8   | ok
              | hold     | CSO.ZCH27-ZCK27 C-15 | ann 2/0 |
        19:00 | clock    | ZC                   |         | exercise ann 2 -100
              |          |                      |         | assignment bob 2 +100
        """,
        *OUTCOMES,
    )


def test_repeated_notice_acts_once():
    day = corn_settled()
    notice = notation.record(notation.chicago("2027-02-19 17:00"), "abandon", f"{H_K} C-15", "ann 4", "n-1")
    day.send(notice)
    day.restart()
    day.send(notice)
    day.play("19:00 | clock | ZC")
    assert [pick(each, "accepted repeat") for each in day.messages("verdicts")] == [
        (True, False),
        (True, True),
    ]
    assert [each["quantity"] for each in day.messages("exercises", "ann")] == [6, 4]


def test_held_expiry_takes_corrections_and_runs_on_the_final_settlement():
    """The preliminary price would have exercised the calls for 3 cents; the final one gives 1."""
    corn().play(
        """
        2027-02-19 13:30 | settle  | ZCH27                | 600                        |
                         | settle  | ZCK27                | 612 preliminary            |
        2027-02-22 09:00 | abandon | CSO.ZCH27-ZCK27 C-15 | ann 1                      | refused past_deadline
                         | abandon | CSO.ZCH27-ZCK27 C-15 | ann 1 extraordinary by kim | ok
                   13:30 | settle  | ZCK27                | 620                        |
        """,
        *OUTCOMES,
    ).play(
        """
        14:00 | settle | ZCK27 | 614 for 2027-02-19 | exercise ann 9 +450
              |        |       |                    | lapse ann 1
              |        |       |                    | assignment bob 9 -450
        14:01 | settle | ZCK27 | 610 for 2027-02-19 |
        """,
        *OUTCOMES,
    )


def test_lots_that_find_no_short_are_unassigned():
    day = corn_settled().play(
        """
        14:00 | hold  | CSO.ZCH27-ZCK27 C-15 | bob 0/4 |
              | hold  | CSO.ZCH27-ZCK27 C-15 | ann 10/3 |
        19:00 | clock | ZC                   |         | exercise ann 10 +1500
              |       |                      |         | assignment ann 3 -450
              |       |                      |         | assignment bob 4 -600
              |       |                      |         | unassigned - 3 -450
        """,
        *OUTCOMES,
    )
    assert day.view("exercises")[f"{H_K} C-15"]["type"] == "unassigned"


def test_chain_outside_the_cycle_is_processed_too():
    """March-September is not one of the listed pairs."""
    corn_settled().play(
        """
        14:00 | settle | ZCU27                | 620     |
              | hold   | CSO.ZCH27-ZCU27 C-25 | cat 1/0 |
              | hold   | CSO.ZCH27-ZCK27 C-15 | ann 0/0 |
        19:00 | clock  | ZC                   |         | exercise cat 1 +250
              |        |                      |         | unassigned - 1 -250
              |        |                      |         | pending_assignment bob 10 -1500
        """,
        *OUTCOMES,
    )


def test_position_in_what_has_ended_or_is_off_the_grid_is_a_dead_letter():
    corn_settled().play("""
        14:00 | hold | CSO.ZCH27-ZCK27 C-15.5 | cat 1/0 | dead letter off_grid
              | hold | ZCZ26                  | cat 1/0 | dead letter contract_ended
              | hold | ZCH27-ZCK27            | cat 1/0 | dead letter bad_symbol
              | hold | CSO.ZCH27-ZCK27 C-15   | cat 0/9999991 | dead letter too_many
        19:00 | hold | CSO.ZCH27-ZCK27 C-15   | cat 1/0 | dead letter contract_ended
              | hold | CSO.ZCH27-ZCK27 C-15   | ann 0/0 |
    """)


def test_accounts_and_positions_are_bounded():
    corn(max_accounts=3, max_positions=4).play("""
        10:00 | hold | ZCH27 | cat 1/0 |
              | hold | ZCH27 | dan 1/0 | dead letter too_many
              | hold | ZCK27 | cat 1/0 |
              | hold | ZCN27 | cat 1/0 | dead letter too_many
              | hold | ZCK27 | cat 0/0 |
              | hold | ZCN27 | cat 1/0 |
    """)


@pytest.mark.parametrize(
    ("series", "futures", "mark", "delivered"),
    [
        ("OZCH27 C432.5", {"ZCH27": 440}, "+1500", "ann long ZCH27 at 432.5"),
        ("OZMH27 P310", {"ZMH27": 300}, "+4000", "ann short ZMH27 at 310"),
        (
            "CSO.WEUH27-WEUK27 C-5",
            {"WEUH27": 200, "WEUK27": 202},
            "+600",
            "ann long WEUH27 at 200, short WEUK27 at 205",
        ),
    ],
)
def test_a_held_option_that_no_chapter_lists_waits_for_its_settlement_and_is_exercised(
    series, futures, mark, delivered
):
    day = Scenario().play(f"""
        2027-02-18 09:00 | hold    | {series} | ann 5/0
        2027-02-19 09:00 | abandon | {series} | ann 1
        2027-02-23 09:00 | clock
    """)
    assert day.view("status")[next(iter(futures))[:-3]]["checks"]["exercises_held"] == 1
    for future, price in futures.items():
        day.play(f"09:01 | settle | {future} | {price} for 2027-02-19")
    exercise, lapse = day.messages("exercises", "ann")
    assert (watch.exercises(exercise), watch.exercises(lapse)) == (f"exercise ann 4 {mark}", "lapse ann 1")
    assert watch.legs(exercise) == delivered


def test_an_option_that_no_chapter_lists_takes_no_order_and_a_position_after_its_expiry_is_reported():
    Scenario().play(
        """
        2027-02-19 09:00 | order  | OZCH27 C430 | 1 at 10 | refused not_listed
                   13:30 | settle | ZCH27       | 440     |
                   19:30 | hold   | OZCH27 C430 | ann 5/0 | dead letter contract_ended
        """,
        *OUTCOMES,
    )
