"""A record is a repeat only if its id and its content are both those of an earlier one."""

import pytest

from tests.support import notation, watch
from tests.support.scenario import Scenario, pick

CALL = "OZWH27 C590"


def wheat(**options) -> Scenario:
    """Tuesday of expiry week. The call's band is 0 to 57."""
    return Scenario(**options).play(f"""
        2027-02-12 13:30 | settle | ZWH27  | 600
                         | settle | {CALL} | 12
        2027-02-16 09:00 | hold   | {CALL} | ann 900/0
                         | hold   | {CALL} | bob 7/0
    """)


def send(day, record_id, row, when="2027-02-16 10:00"):
    verb, symbol, terms = (cell.strip() for cell in row.split("|"))
    published = day.send(notation.record(notation.chicago(when), verb, symbol, terms, record_id))
    (verdict,) = [each for each in published if each.topic == "verdicts"]
    assert verdict.key == record_id
    return verdict.value


def outcome(*args, **options):
    return pick(send(*args, **options), "reason repeat")


def test_an_order_with_other_content_is_judged_on_its_own_and_both_are_remembered():
    day = wheat()
    rows = [f"order | {CALL} | {terms}" for terms in ("1 at 12", "1 at 99", "2 at 12", "1 cabinet 12")]
    reasons = ["ok", "above_band", "ok", "bad_cabinet"]
    assert [outcome(day, "A", row) for row in rows] == [(reason, False) for reason in reasons]
    day.restart()
    again = [outcome(day, "A", row, when="2027-02-16 15:00") for row in rows]
    assert again == [(reason, True) for reason in reasons]


def test_a_command_with_other_content_acts():
    day = wheat()
    found = [outcome(day, "A", f"command | ZW | {action}") for action in ("halt", "resume", "halt")]
    assert found == [("ok", False), ("ok", False), ("ok", True)]
    assert outcome(day, "B", f"order | {CALL} | 1 at 12") == ("ok", False)


def test_two_accounts_may_use_one_id():
    day = wheat()
    assert pick(send(day, "7", f"abandon | {CALL} | ann 900"), "account reason") == ("ann", "ok")
    assert pick(send(day, "7", f"abandon | {CALL} | bob 7"), "account reason repeat") == ("bob", "ok", False)
    assert pick(send(day, "7", f"abandon | {CALL} | cat 7"), "account reason") == ("cat", "exceeds_position")
    day.play(
        """
        2027-02-19 13:30 | settle | ZWH27 | 600 |
                   19:00 | clock  | ZW    |     | lapse ann 900
                         |        |       |     | lapse bob 7
        """,
        watch.exercises,
    )


def test_one_account_cannot_use_the_id_of_a_notice_that_stands_but_can_mend_a_refused_one():
    day = wheat()
    assert outcome(day, "7", f"abandon | {CALL} | bob 70") == ("exceeds_position", False)
    assert outcome(day, "7", f"abandon | {CALL} | bob 3") == ("ok", False)
    day.restart()
    assert outcome(day, "7", f"abandon | {CALL} | bob 4") == ("duplicate_id", False)
    assert outcome(day, "7", f"abandon | {CALL} | bob 3") == ("ok", True)


@pytest.mark.parametrize(("record_id", "is_repeat"), [("360", True), ("300", False)])
def test_remembered_ids_is_a_setting(record_id, is_repeat):
    day = wheat(remembered_ids=40)
    for number in range(400):
        send(day, str(number), f"order | {CALL} | 1 at 12")
    day.restart()
    assert outcome(day, record_id, f"order | {CALL} | 1 at 12") == ("ok", is_repeat)


def test_an_accepted_notice_is_remembered_until_its_chain_is_processed():
    day, first = wheat(remembered_ids=1), f"abandon | {CALL} | bob 3"
    send(day, "first", first)
    for number in range(150):
        send(day, str(number), f"abandon | {CALL} | ann 1")
    day.play("2027-02-19 13:30 | settle | ZWH27 | 600")
    assert outcome(day, "first", first, when="2027-02-19 17:00") == ("ok", True)
    day.play("2027-02-23 09:00 | clock | ZW")
    assert [pick(each, "type quantity") for each in day.messages("exercises", "bob")] == [
        ("exercise", 4),
        ("lapse", 3),
    ]
    assert outcome(day, "first", first, when="2027-02-23 10:00") == ("expired", False)


def test_the_notices_that_are_remembered_have_a_bound():
    day = wheat(remembered_ids=1, max_positions=2)
    reasons = [send(day, str(number), f"abandon | {CALL} | ann 1")["reason"] for number in range(4)]
    assert reasons == ["ok", "ok", "ok", "too_many"]
