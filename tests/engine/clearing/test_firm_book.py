"""Assignment that comes from the clearing house, whatever the order in which its news arrives."""

from functools import cache
from itertools import permutations
from random import Random

import pytest

from streams.rulebook.loader import load_rulebook
from tests.support import watch
from tests.support.scenario import Scenario, pick

# March wheat options expire on Friday the 19th, 4 cents over the strike: $200 a lot.
THURSDAY = """
    2027-02-17 13:30 | settle | ZWH27       | 603
    2027-02-18 06:00 | hold   | OZWH27 C600 | ann 0/30
                     | hold   | OZWH27 C600 | bob 0/10
                     | hold   | OZWH27 C600 | cat 25/0
               13:30 | settle | ZWH27       | 602
                     | settle | OZWH27 C600 | 4 delta 0.5
"""
FRIDAY = "2027-02-19 13:30 | settle | ZWH27 | 604\n"
EXPIRED = THURSDAY + FRIDAY + "19:00 | clock | ZW"
WATCHERS = (watch.verdicts, watch.exercises)


@cache
def exchange():
    return load_rulebook(rule_set="exchange").only(["ZW"])


def firm(table=""):
    return Scenario(exchange()).play(table)


def held(day):
    """Each account's net lots, and its owner's exposure, which counts what is pending."""
    accounts = day.processor.engines["ZW"].clearing.accounts.by_name.items()
    lots = {(account, name): one.long - one.short for account, each in accounts for name, one in each.items()}
    exposures = {each["owner"]: each["all_months"] for each in day.view("exposures").values()}
    return {key: net for key, net in lots.items() if net}, {key: net for key, net in exposures.items() if net}


def checks(day):
    return day.processor.engines["ZW"].vitals.checks()


def test_shorts_in_the_money_are_projected_then_pending_and_stay_in_the_exposure():
    day = firm(THURSDAY + FRIDAY + "14:00 | clock | ZW")
    projection = day.view("outlook")["ann/ZW"]
    assert pick(projection["series"][0], "assigned_min assigned_max pending") == (0, 30, 30)
    assert pick(projection["futures"][0], "net_min net_max") == (-30, 0)
    day.play(
        """
        19:00 | clock | ZW | | exercise cat 25 +5000
              |       |    | | pending_assignment ann 30 -6000
              |       |    | | pending_assignment bob 10 -2000
    """,
        *WATCHERS,
    )
    assert held(day) == ({("cat", "ZWH27"): 25}, {"ann": -30, "bob": -10, "cat": 25})
    day.play(
        """
        22:00 | assign | OZWH27 C600 | 18 for 2027-02-19 to ann | ok
              |        |             |                          | pending_assignment ann 0 +0
              |        |             |                          | assignment ann 18 -3600
    """,
        *WATCHERS,
    )
    assert held(day)[1] == {"ann": -18, "bob": -10, "cat": 25}
    for time, overdue in (("08:29", 0), ("08:30", 10)):
        day.play(f"2027-02-22 {time} | clock | ZW")
        assert pick(checks(day), "lots_pending lots_overdue") == (10, overdue)
    day.play(
        """
        09:00 | assign | OZWH27 C600 | 0 for 2027-02-19 | ok
              |        |             |                  | pending_assignment bob 0 +0
    """,
        *WATCHERS,
    )
    assert held(day)[1] == {"ann": -18, "cat": 25}
    assert pick(checks(day), "lots_pending lots_overdue") == (0, 0)


def test_the_book_follows_the_rule_set_unless_it_is_given():
    for day, assigned in (
        (Scenario(), 25), (Scenario(book="firm"), 0), (firm(), 0), (Scenario(exchange(), book="market"), 25),
    ):  # fmt: skip
        day.play(THURSDAY + "15:00 | exercise | OZWH27 C600 | cat 25\n19:00 | clock | ZW")
        lots = [pick(each, "type quantity") for each in day.messages("exercises")]
        assert lots[0] == ("exercise", 25)
        assert sum(quantity for _, quantity in lots[1:]) == assigned


def test_a_short_that_was_out_of_the_money_is_not_pending_and_can_be_assigned():
    firm(THURSDAY).play(
        """
        2027-02-19 13:30 | settle | ZWH27       | 599                     |
                   19:00 | clock  | ZW          |                         | lapse cat 25
        2027-02-20 07:00 | assign | OZWH27 C600 | 4 for 2027-02-19 to bob | ok
                         |        |             |                         | assignment bob 4 +200
    """,
        *WATCHERS,
    )


def test_records_add_up_act_once_and_are_corrected_by_their_id():
    day = firm(EXPIRED + "\n22:00 | assign | OZWH27 C600 | 0 for 2027-02-19").play(
        """
        22:01 | assign | OZWH27 C600 | 12 for 2027-02-19 to ann as x | ok
              |        |             |                               | assignment ann 12 -2400
              | assign | OZWH27 C600 | 12 for 2027-02-19 to ann as x | ok
              | assign | OZWH27 C600 | 12 for 2027-02-19 to ann as y | ok
              |        |             |                               | assignment ann 12 -2400
        22:10 | assign | OZWH27 C600 | 7 for 2027-02-19 to ann as x  | ok
              |        |             |                               | assignment_reversed ann 5 +1000
        22:11 | assign | OZWH27 C600 | 12 for 2027-02-19 to ann as x | ok
        22:05 | assign | OZWH27 C600 | 9 for 2027-02-19 to ann as x  | refused superseded
    """,
        *WATCHERS,
    )
    assert [each["repeat"] for each in day.messages("verdicts", "x")] == [False, True, False, True, False]
    holding = day.processor.engines["ZW"].clearing.accounts.by_name["ann"]["ZWH27"]
    assert (holding.long, holding.short) == (0, 19)


def test_an_id_cannot_give_its_lots_to_a_second_account_until_the_first_has_none():
    day = firm(EXPIRED + "\n22:00 | assign | OZWH27 C600 | 8 for 2027-02-19 as x").play(
        """
        22:01 | assign | OZWH27 C600 | 8 for 2027-02-19 to bob as x | refused duplicate_id
              | assign | OZWH27 C600 | 0 for 2027-02-19 as x        | ok
              | assign | OZWH27 C600 | 8 for 2027-02-19 to bob as x | ok
        """,
        watch.verdicts,
    )
    day.play("| assign | OZWH27 C600 | 8 for 2027-02-19 to ann as x | refused duplicate_id", watch.verdicts)
    assert held(day)[1] == {"bob": -8, "cat": 25}


def test_a_repeat_acts_once_though_its_verdict_is_forgotten():
    day = Scenario(exchange(), remembered_ids=1).play(EXPIRED)
    record = "22:00 | assign | OZWH27 C600 | 12 for 2027-02-19 to ann as x\n"
    day.play(record + "| assign | OZWH27 C600 | 0 for 2027-02-19 to bob\n" * 70 + record)
    assert not day.messages("verdicts", "x")[1]["repeat"]
    assert held(day)[1]["ann"] == -12


def test_parts_with_no_account_are_drawn_as_their_total_would_be():
    def assigned(*parts):
        day = firm(EXPIRED + "".join(f"\n22:00 | assign | OZWH27 C600 | {n} for 2027-02-19" for n in parts))
        assert "assignment_reversed" not in {each["type"] for each in day.messages("exercises")}
        return held(day)[1]

    whole = assigned(21)
    assert whole["ann"] + whole["bob"] == -21
    assert assigned(1, 13, 7) == whole


def test_a_members_lots_are_drawn_among_its_accounts():
    day = firm(THURSDAY)
    position = {"type": "position", "ts": "2027-02-18T20:00:00Z", "symbol": "OZWH27 C600", "long": 0}
    day.send(position | {"account": "bob", "member": "house", "short": 10})
    day.play(FRIDAY + "19:00 | clock | ZW").play(
        """
        22:00 | assign | OZWH27 C600 | 11 for 2027-02-19 at house | refused exceeds_position
              | assign | OZWH27 C600 | 6 for 2027-02-19 at house  | ok
              |        |             |                            | pending_assignment bob 0 +0
              |        |             |                            | assignment bob 6 -1200
    """,
        *WATCHERS,
    )
    assert checks(day)["lots_pending"] == 30


@pytest.mark.parametrize(
    ("when", "series", "terms", "reason"),
    [
        ("02-19 22:00", "OZWH27 C600", "41 for 2027-02-19", "exceeds_position"),
        ("02-19 22:00", "OZWH27 C600", "11 for 2027-02-19 to bob", "exceeds_position"),
        ("02-19 22:00", "OZWH27 C600", "1 for 2027-02-19 to cat", "exceeds_position"),
        ("02-19 22:00", "OZWH27 P600", "1 for 2027-02-19", "exceeds_position"),
        ("02-19 22:00", "OZWK27 C600", "1 for 2027-02-22", "bad_date"),
        ("02-22 06:00", "OZWH27 C600", "1 for 2027-02-22", "expired"),
        ("02-22 06:00", "OZWK27 C600", "1 for 2027-02-20", "not_exercise_day"),
        ("02-22 06:00", "CSO.ZWK27-ZWN27 C-5", "1 for 2027-02-19", "not_exercise_day"),
        ("02-22 06:00", "OZWH27 C600", "1 for 2027-02-04", "past_deadline"),
    ],
)
def test_a_refused_record_changes_nothing_and_is_an_incident(when, series, terms, reason):
    day = firm(EXPIRED).play(f"2027-{when} | assign | {series} | {terms} | refused {reason}", *WATCHERS)
    assert held(day)[1] == {"ann": -30, "bob": -10, "cat": 25}
    assert "assignment_refused" in checks(day)["incidents"]


def test_a_refused_record_is_judged_afresh_once_the_position_has_come():
    firm(THURSDAY).play(
        """
        22:00 | assign | OZWH27 C600 | 5 for 2027-02-18 to dan as x | refused exceeds_position
        06:00 | hold   | OZWH27 C600 | dan 0/8                      |
        22:30 | assign | OZWH27 C600 | 5 for 2027-02-18 to dan as x | ok
              |        |             |                              | assignment dan 5 -500
    """,
        *WATCHERS,
    )


def test_a_record_is_taken_for_ten_business_days_and_then_nothing_is_kept():
    day = firm(EXPIRED).play(
        """
        2027-03-05 23:00 | assign | OZWH27 C600 | 30 for 2027-02-19 to ann | ok
                         |        |             |                          | pending_assignment ann 0 +0
                         |        |             |                          | assignment ann 30 -6000
        2027-03-08 06:00 | assign | OZWH27 C600 | 1 for 2027-02-19 to bob  | refused past_deadline
                   17:00 | clock  | ZW          |                          | pending_assignment bob 0 +0
    """,
        *WATCHERS,
    )
    assert held(day)[1] == {"ann": -30, "cat": 25}
    assert not [key for key in day.processor.snapshot() if "C600/2027" in key]


def test_a_record_that_comes_before_our_processing_waits_for_it():
    day = firm(THURSDAY).play(
        """
        2027-02-19 18:00 | assign | OZWH27 C600 | 12 for 2027-02-19 to bob | ok
                   19:30 | clock  | ZW          |                          |
    """,
        *WATCHERS,
    )
    day.play(
        """
        20:00 | settle | ZWH27 | 604 | exercise cat 25 +5000
              |        |       |     | pending_assignment ann 30 -6000
              |        |       |     | assignment bob 10 -2000
              |        |       |     | unassigned - 2 -400
    """,
        *WATCHERS,
    )


def test_an_early_assignment_waits_for_its_days_settlement():
    day = firm("""
        2027-02-17 13:30 | settle | ZWK27       | 610
        2027-02-18 06:00 | hold   | OZWK27 P650 | ann 0/9
                   17:00 | assign | OZWK27 P650 | 4 for 2027-02-18
    """)
    assert checks(day)["exercises_held"] == 0
    assert checks(day.play("19:00 | clock | ZW"))["exercises_held"] == 1
    day.play("20:00 | settle | ZWK27 | 611 for 2027-02-18 | assignment ann 4 -7800", *WATCHERS)
    assert held(day)[0] == {("ann", "OZWK27 P650"): -5, ("ann", "ZWK27"): 4}


def test_futures_count_once_in_every_order_of_the_settlement_the_assignment_and_the_file():
    rows = (
        "2027-02-19 13:30 | settle | ZWH27 | 604",
        "2027-02-20 08:00 | assign | OZWH27 C600 | 18 for 2027-02-19 to ann",
        "2027-02-20 06:00 | hold | ZWH27 | ann 0/18\n | hold | ZWH27 | cat 25/0",
    )
    for order in permutations(rows):
        day = firm(THURSDAY)
        for row in order:
            day.play(row)
        lots = {("ann", "ZWH27"): -18, ("cat", "ZWH27"): 25}
        assert held(day) == (lots, {"ann": -18, "bob": -10, "cat": 25}), order


def test_a_file_that_has_the_assigned_futures_takes_the_pending_lots_out_of_the_exposure():
    day = firm(EXPIRED + "\n2027-02-20 06:00 | hold | ZWH27 | ann 0/18")
    assert held(day)[1]["ann"] == -18
    assert checks(day)["lots_pending"] == 40


def test_a_file_that_still_lists_an_expiring_option_does_not_include_its_futures():
    day = firm(THURSDAY).play("""
        2027-02-19 20:00 | hold   | OZWH27 C600 | ann 0/30
                         | hold   | ZWH27       | ann 0/2
                   21:00 | settle | ZWH27       | 604
    """)
    assert held(day)[1]["ann"] == -32
    assert held(day.play("22:00 | assign | OZWH27 C600 | 18 for 2027-02-19 to ann"))[1]["ann"] == -20


@pytest.mark.parametrize("early", [12, 30])
@pytest.mark.parametrize("scope", ["to ann", "at ann"])
def test_an_early_assignment_counts_once_before_or_after_the_next_file_and_the_expiry(early, scope):
    record = f"2027-02-18 23:00 | assign | OZWH27 C600 | {early} for 2027-02-18 {scope}"
    file = f"2027-02-19 06:00 | hold | OZWH27 C600 | ann 0/{30 - early}\n | hold | ZWH27 | ann 0/{early}"
    expiry = FRIDAY + "19:00 | clock | ZW"
    for order in ([record, file, expiry], [file, record, expiry], [file, expiry, record], [expiry, record]):
        day = firm(THURSDAY)
        for rows in order:
            day.play(rows)
        lots, exposures = held(day)
        assert (lots["ann", "ZWH27"], exposures["ann"]) == (-early, -30), order
        assert checks(day)["lots_pending"] == 40 - early


def test_a_corrected_early_assignment_gives_the_option_back():
    day = firm(THURSDAY).play("""
        22:00 | assign | OZWH27 C600 | 10 for 2027-02-18 to bob as x
        23:00 | assign | OZWH27 C600 | 1 for 2027-02-18 to bob as x
    """)
    assert {key[1]: net for key, net in held(day)[0].items() if key[0] == "bob"} == {
        "OZWH27 C600": -9,
        "ZWH27": -1,
    }


def test_a_reversal_does_not_reopen_what_a_later_snapshot_omitted():
    day = firm(THURSDAY + "22:00 | assign | OZWH27 C600 | 10 for 2027-02-18 to bob as x")
    day.play("2027-02-19 06:00 | hold | ZWH27 | bob 0/10")
    day.send({"type": "snapshot", "ts": "2027-02-19T12:00:00Z", "product": "ZW", "accounts": {"bob": 1}})
    day.play(
        "07:00 | assign | OZWH27 C600 | 1 for 2027-02-18 to bob as x | assignment_reversed bob 9 +900",
        watch.exercises,
    )
    assert [(key[1], net) for key, net in held(day)[0].items() if key[0] == "bob"] == [("ZWH27", -10)]


def test_a_markets_shorts_that_outnumber_its_longs_are_pending():
    day = Scenario().play(THURSDAY + FRIDAY + "14:00 | abandon | OZWH27 C600 | cat 5\n15:00 | clock | ZW")
    assert pick(day.view("outlook")["ann/ZW"]["series"][0], "assigned_min assigned_max pending") == (
        10,
        30,
        15,
    )
    day.play("18:00 | assign | OZWH27 C600 | 1 for 2027-02-19 | refused not_allowed", watch.verdicts)
    exposures = held(day.play("19:00 | clock | ZW"))[1]
    # Of 40 short, 20 are assigned, 5 are spared by the contrary instruction, and 15 have no long here.
    assert (exposures["ann"] + exposures["bob"], checks(day)["lots_pending"]) == (-35, 15)
    day.play(
        """
        22:00 | assign | OZWH27 C600 | 16 for 2027-02-19 | refused exceeds_position
              | assign | OZWH27 C600 | 9 for 2027-02-19  | ok
    """,
        watch.verdicts,
    )
    exposures = held(day)[1]
    assert (exposures["ann"] + exposures["bob"], checks(day)["lots_pending"]) == (-29, 0)


def corrected(message):
    names = "account quantity short in_the_money settlement corrected_settlement"
    return " ".join(map(str, pick(message, names))) if message["type"] == "corrected_outcome" else None


def test_a_corrected_settlement_names_the_lots_that_went_by_it_and_takes_nothing_back():
    day = firm(THURSDAY + FRIDAY + "14:00 | exercise | OZWH27 C600 | cat 3\n | abandon | OZWH27 C600 | cat 2")
    before = held(day.play("19:00 | clock | ZW\n2027-02-20 06:00 | settle | ZWH27 | 600.25 for 2027-02-19"))
    assert not checks(day)["incidents"]
    day.play(
        """
        07:00 | settle | ZWH27 | 600 for 2027-02-19 | ann 0 30 False 604 600
              |        |       |                    | bob 0 10 False 604 600
              |        |       |                    | cat 20 0 False 604 600
    """,
        corrected,
        watch.exercises,
    )
    assert "outcome_corrected" in checks(day)["incidents"]
    day.play(
        """
        07:05 | settle | ZWH27 | 600 for 2027-02-19 |
        08:00 | settle | ZWH27 | 601 for 2027-02-19 | ann 0 0 True 604 601
              |        |       |                    | bob 0 0 True 604 601
              |        |       |                    | cat 0 0 True 604 601
    """,
        corrected,
        watch.exercises,
    )
    assert held(day) == before


def test_a_spread_is_not_judged_on_half_of_a_revision():
    Scenario().play(
        """
        2027-02-18 13:30 | settle | ZCH27                | 600                |
                         | settle | ZCK27                | 614                |
                         | hold   | CSO.ZCH27-ZCK27 C-15 | ann 5/0            |
                         | hold   | CSO.ZCH27-ZCK27 C-15 | bob 0/5            |
        2027-02-19 13:30 | settle | ZCH27                | 600                |
                         | settle | ZCK27                | 615.5              |
        2027-02-20 07:00 | settle | ZCH27                | 601 for 2027-02-19 |
                         | settle | ZCK27                | 616.5 for 2027-02-19 |
                   08:00 | settle | ZCK27                | 615 for 2027-02-19 |
                   08:01 | clock  | ZC                   |                    | ann 5 0 True -15.5 -14
    """,
        corrected,
    )


@pytest.mark.parametrize("seed", range(4))
def test_any_order_and_any_restart_ends_in_the_same_positions(seed):
    """Early lots, an expiry's lots in two parts, a correction and a repeat, around the two settlements."""
    chance = Random(seed)
    early, named, pooled = chance.randint(1, 9), chance.randint(0, 9), chance.randint(1, 20)
    rows = [
        f"2027-02-18 22:00 | assign | OZWH27 C600 | {early} for 2027-02-18 as a",
        f"2027-02-19 18:00 | assign | OZWH27 C600 | {named} for 2027-02-19 to ann as b",
        "2027-02-19 21:00 | assign | OZWH27 C600 | 21 for 2027-02-19 as c",
        *[f"2027-02-19 22:00 | assign | OZWH27 C600 | {pooled} for 2027-02-19 as c"] * 2,
        FRIDAY,
    ]
    in_order = held(firm(THURSDAY + "\n".join(rows)))
    assert in_order[1]["ann"] + in_order[1].get("bob", 0) == -(early + named + pooled)
    for _ in range(3):
        day = firm(THURSDAY)
        for row in chance.sample(rows, len(rows)):
            day.play(row)
        assert held(day) == in_order
        assert checks(day)["lots_pending"] == 0
