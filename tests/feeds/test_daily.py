import pytest

from streams.feeds.tables.options import TableOptions
from tests.support.files import read, strikeline, write

PLAIN = "date,symbol,settle"
GOOD = "2027-01-04,ZWH27,600.25"


def test_a_bar_is_preliminary_until_its_close_is_called_the_settlement(tmp_path):
    path = write(
        tmp_path / "f",
        "symbol,timestamp,tradingDay,open,high,low,close,volume,openInterest",
        '"ZCH27","2027-01-04T00:00:00-06:00","2027-01-04","450","455","449","452.75","900","1200"',
    )
    assert [each.record["final"] for each in read(path)] == [False]
    assert f"--columns {path}:settle=close" in strikeline("inspect", path).output
    [entry] = read(path, tables=TableOptions(columns=(f"{path}:settle=close",)))
    assert (entry.topic, entry.product, entry.line) == ("ticks", "ZC", 2)
    assert entry.record == {
        "type": "settlement",
        "ts": "2027-01-04T19:20:00Z",
        "symbol": "ZCH27",
        "price": 452.75,
        "trade_date": "2027-01-04",
        "final": True,
        "open_interest": 1200,
    }


@pytest.mark.parametrize(
    ("row", "ts"),
    [
        ("2010-07-06,ZMQ10,290.1", "2010-07-06T18:15:00Z"),  # 13:15, in summer time
        ("2026-11-27,ZWH27,600", "2026-11-27T18:05:00Z"),  # 12:05, the day after Thanksgiving
        ("2027-01-04,WEUH27,201", "2027-01-04T17:35:00Z"),  # 18:35 in Paris
    ],
)
def test_the_time_is_the_products_close_that_day(tmp_path, row, ts):
    assert read(write(tmp_path / "f", PLAIN, row))[0].record["ts"] == ts


@pytest.mark.parametrize(
    "lines",
    [
        ["Settle;Symbol;Date", "600.25;ZWH27;2027-01-04"],
        ["date\tsymbol\tsettle", "2027-01-04\tZWH27\t600'2"],
        ["Wheat, as of Monday", "", PLAIN, ",,", GOOD],
        [" date , symbol , settle ,", ' 2027-01-04 , "ZWH27" ,600.25\xa0,'],
        [PLAIN, PLAIN, GOOD, "\ufeff" + PLAIN],
        ["date,symbol,note,close,settle", '2027-01-04,ZWH27,"up, then down",599,600.25'],
    ],
)
def test_other_spellings_of_one_table(tmp_path, lines):
    expected = read(write(tmp_path / "clean", PLAIN, GOOD))[0].payload
    assert [each.payload for each in read(write(tmp_path / "f", *lines))] == [expected]


@pytest.mark.parametrize(
    ("row", "reason", "cause"),
    [
        ("2027-01-04,ZWH27", "bad_row", "3 columns, and this row 2"),
        ("2027-01-04,ZWH27,600,25", "bad_row", "3 columns, and this row 4"),
        ("2027-01-04,ZWH27,", "bad_price", "''"),
        ("2027-01-04,ZMH27,300'25", "bad_price", "300'25"),
        ("2027-02-30,ZWH27,600", "bad_date", "2027-02-30"),
        ("0001-01-01,ZWH27,600", "bad_date", "outside the calendar"),
        ("2027-01-01,ZWH27,600", "bad_date", "not a business day"),
        ("2027-01-04,ZWF27,600", "bad_month", "no F future"),
    ],
)
def test_a_bad_row_is_one_fault_and_spoils_no_other(tmp_path, row, reason, cause):
    before, bad, after = read(write(tmp_path / "f", PLAIN, GOOD, row, GOOD))
    assert (before.fault, after.fault) == (None, None)
    assert (bad.line, bad.payload, bad.fault[0]) == (3, row.encode(), reason)
    assert cause in bad.fault[1]


@pytest.mark.parametrize(
    ("titles", "cells", "final"),
    [
        *((title, "600.25", False) for title in ("Last", "Close", "Price", "PX_LAST")),
        ("Close,Status", "600.25,Final", False),
        ("Close,Final", "600.25,true", True),
        ("Price,Type", "600.25,Settlement", True),
        ("Last", "600-2s", True),
    ],
)
def test_only_what_is_called_a_settlement_is_final(tmp_path, titles, cells, final):
    [entry] = read(write(tmp_path / "f", f"Date,Symbol,{titles}", f"2027-01-04,ZWH27,{cells}"))
    assert (entry.record["price"], entry.record["final"]) == (600.25, final)
