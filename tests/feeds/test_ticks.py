"""Ticks that share their prices or their minute keep all that is their own."""

import pytest

from tests.support.files import read, write


def test_each_row_of_a_kind_has_its_own_time_and_sizes(tmp_path):
    path = write(
        tmp_path / "ticks.csv",
        "Date,Time,Symbol,Ask Size,Ask,Bid Size,Bid",
        "2027-01-14,10:30:01,ZWH27,1,600.5,2,600",
        "2027-01-14,10:31:59.25,ZWH27,30,600.5,40,600",
    )
    assert [(each.record["ts"], each.record["bid_size"], each.record["ask_size"]) for each in read(path)] == [
        ("2027-01-14T16:30:01Z", 2, 1),
        ("2027-01-14T16:31:59.250Z", 40, 30),
    ]


@pytest.mark.parametrize(
    ("typed", "ts"),
    [
        ("2027-01-14T16:30:07.000001Z", "16:30:07.000001"),
        ("2027-01-14T10:30:59.123456789-06:00", "16:30:59.123456789"),
        ("2027-01-14 10:30:07.1234567891", "16:30:07.123456789"),
        ("2027-01-14 10:30:07,5", "16:30:07.500"),
        ("1/14/2027 12:00:07.25 AM ET", "05:00:07.250"),
        ("20270114 10:30:07 1200000", "16:30:07.120"),
        ("1799944207250", "16:30:07.250"),
    ],
)
def test_the_seconds_of_a_time(tmp_path, typed, ts):
    [entry] = read(write(tmp_path / "t.csv", "Time;Symbol;Price", f"{typed};ZWH27;600"))
    assert entry.record["ts"] == f"2027-01-14T{ts}Z"


def test_a_cancellation_takes_back_the_latest_such_trade_in_a_table_that_is_newest_first(tmp_path):
    rows = [f"2027-01-14 10:30:0{n},ZWH27,600,{state}" for n, state in enumerate(("", "", "Cancelled", ""))]
    entries = read(write(tmp_path / "t.csv", "Time,Symbol,Price,Status", *reversed(rows)))
    first, second, cancel, last = (each.record for each in entries)
    assert (cancel["type"], cancel["id"]) == ("trade_cancel", second["id"])
    assert len({first["id"], second["id"], last["id"]}) == 3


def test_rows_that_share_their_times_keep_their_own_sizes(tmp_path):
    rows = [f"2027-01-14,10:30:{n // 10:02},ZWH27,600,{n + 1}" for n in range(100)]
    entries = read(write(tmp_path / "ticks.csv", "Date,Time,Symbol,Price,Size", *rows))
    assert [(each.record["ts"], each.record["size"]) for each in entries] == [
        (f"2027-01-14T16:30:{n // 10:02}Z", n + 1) for n in range(100)
    ]


@pytest.mark.parametrize("word", ["Cancelled", " Cancelled", '"Cancelled"'])
def test_a_word_that_first_comes_late_still_changes_its_row(tmp_path, word):
    rows = [f"2027-01-14 10:30:00,ZWH27,OK,600,{size}" for size in range(1, 1001)]
    late = f"2027-01-14 10:30:01,ZWH27,{word},600,7"
    entries = read(write(tmp_path / "ticks.csv", "Time,Symbol,Remark,Price,Size", *rows, late))
    *trades, cancel = (each.record for each in entries)
    assert cancel["type"] == "trade_cancel"
    assert [each["size"] for each in trades if each["id"] == cancel["id"]] == [7]


def test_a_long_row_and_a_short_one_do_not_make_two_whole(tmp_path):
    at = "2027-01-14 10:30:00,ZWH27"
    entries = read(
        write(tmp_path / "t.csv", "Time,Symbol,Price", f"{at},600,{at[:19]}", "ZWH27,601", f"{at},602")
    )
    assert [each.record["price"] for each in entries if not each.fault] == [602]
