"""`strikeline report` on a made-up firm. March corn settles at 420 on Friday, when its options expire."""

import csv
import io
import json

import pytest

from streams.tools.day_report import TOPICS
from tests.support.files import RECEIPT, messages, strikeline, write
from tests.support.markets import create_topics
from tests.support.producers import Librdkafka, Outgoing

THURSDAY, FRIDAY = "2027-02-18", "2027-02-19"
NIGHT = "2027-02-19T23:00:00-06:00"
CALL, PUT = "OZCH27 C400", "OZCH27 P400"
FORMULA = "=1+1;@a\x1b"


def record(kind, ts, **fields):
    return {"type": kind, "ts": f"{ts}:00-06:00", **fields}


def settlement(day, price, at=None):
    return record("settlement", at or f"{day}T14:00", symbol="ZCH27", price=price, trade_date=day)


def book(ts, lots):
    held = [("mill", CALL, lots, 0), ("mill", PUT, 3, 0), (FORMULA, CALL, 0, 8)]
    rows = [record("position", ts, account=a, symbol=s, long=long, short=short) for a, s, long, short in held]
    return [*rows, record("snapshot", ts, product="ZC", rows=3)]


def assigned(minute, lots):
    return record(
        "assignment", f"{FRIDAY}T20:{minute}", id="a", series=CALL, quantity=lots, trade_date=FRIDAY
    )


UNSETTLED = [
    settlement("2027-02-17", 415),
    *book(f"{THURSDAY}T07:00", 12),
    settlement(THURSDAY, 418),
    *book(f"{FRIDAY}T07:00", 10),
]
PENDING = [*UNSETTLED, settlement(FRIDAY, 420)]
WHOLE = [*PENDING, assigned(10, 7), assigned(20, 5)]


@pytest.fixture
def replay(tmp_path):
    def run(records, form="jsonl", until=NIGHT):
        path, out = write(tmp_path / "in.jsonl", *records), tmp_path / form
        flags = ("--rule-set", "exchange", "--format", form, "--until", until)
        assert strikeline("replay", path, "--out", out, *flags).exit_code == 0
        return out

    return run


def report(folder, *flags, day=FRIDAY):
    return strikeline("report", "--date", day, "--replay", folder, *flags)


def rows(result, *names):
    table = csv.DictReader(io.StringIO(result.stdout_bytes.decode("utf-8-sig")))
    return {row["type"]: tuple(row[name] for name in names) for row in table}


def test_a_complete_day_as_tables(replay):
    result = report(replay(WHOLE))
    lines = [" ".join(line.split()) for line in result.stdout.splitlines()]
    assert (result.exit_code, lines[-1]) == (0, f"{FRIDAY} is complete.")
    # 20 cents on 5,000 bushels is $1,000 a lot. The second assignment corrects the first.
    assert f"mill {CALL} 10 0 +10,000.00 USD ZCH27 long 400" in lines
    assert f"=1+1;@a\\x1b {CALL} 5 -5,000.00 USD ZCH27 short 400" in lines
    assert f"mill {PUT} 3 0" in lines
    assert f"mill {CALL} 12 0 10 0 {FRIDAY}T13:00:00Z" in lines
    assert "Pending" not in result.stdout


@pytest.mark.parametrize("form", ["jsonl", "csv"])
def test_csv_keeps_text_as_text_and_numbers_as_numbers(replay, form):
    result = report(replay(WHOLE, form), "--format", "csv")
    assert (result.exit_code, result.stderr) == (0, f"{FRIDAY} is complete.\n")
    assert rows(result, "account", "quantity", "mark_to_market", "legs", "believed_long") == {
        "assignment": ("'=1+1;'@a\\x1b", "5", "-5000", "ZCH27 short 400", ""),
        "exercise": ("mill", "10", "10000", "ZCH27 long 400", ""),
        "lapse": ("mill", "3", "0", "", ""),
        "break": ("mill", "", "", "", "12"),
    }


@pytest.mark.parametrize("form", ["jsonl", "csv"])
@pytest.mark.parametrize(
    ("records", "until", "day", "cause"),
    [
        (PENDING, NIGHT, FRIDAY, "ZC has 8 lots pending"),
        (PENDING, f"{FRIDAY}T18:59:59-06:00", FRIDAY, "is processed at 2027-02-20T01:00:00Z"),
        (UNSETTLED, NIGHT, FRIDAY, "1 chain whose exercises wait for a final settlement"),
        (WHOLE, NIGHT, "2027-02-22", "ZC has reached 2027-02-20T05:00:00Z"),
        (WHOLE, NIGHT, "2027-01-22", "no product has a message from 2027-01-22"),
    ],
)
def test_a_day_that_is_not_complete_says_why(replay, form, records, until, day, cause):
    result = report(replay(records, form, until), day=day)
    assert (result.exit_code, cause in result.stdout, "NOT complete" in result.stdout) == (1, True, True)


def test_another_days_messages_are_left_out(replay):
    result = report(replay(PENDING), day=THURSDAY)
    assert (result.exit_code, "There is no exercise" in result.stdout) == (0, True)


def test_a_corrected_settlement_is_shown_until_it_is_put_back(replay):
    corrected = [*WHOLE, settlement(FRIDAY, 399, f"{FRIDAY}T21:00")]
    found = rows(report(replay(corrected), "--format", "csv"), "settlement", "corrected_settlement")
    assert found["corrected_outcome"] == ("420", "399")
    assert "Used" in report(replay(corrected)).stdout
    assert "Used" not in report(replay([*corrected, settlement(FRIDAY, 420, f"{FRIDAY}T22:00")])).stdout


def test_a_folder_that_may_be_cut_short_is_never_complete(replay):
    folder = replay(WHOLE)
    write(folder / "exercises.jsonl", *messages(folder, "exercises")[:1])
    assert report(folder).exit_code == 2
    (folder / RECEIPT).unlink()
    assert (report(folder).exit_code, "no receipt" in report(folder).stdout) == (1, True)
    write(folder / "breaks.jsonl", "[]")
    assert "breaks.jsonl:1 is not a message" in report(folder).stderr


def test_kafka_gives_what_the_folder_does(replay, broker, prefix):
    folder = replay(PENDING)
    create_topics(broker.address, prefix)
    sent = [
        Outgoing(name, "ZC", json.dumps(each).encode(), 0)
        for name in TOPICS
        for each in messages(folder, name)
    ]
    Librdkafka(broker.address, prefix).send(sent)
    result = strikeline("report", "--date", FRIDAY, "--brokers", broker.address, "--prefix", prefix)
    assert (result.exit_code, result.stdout) == (1, report(folder).stdout)
