import gzip
import os
import struct
import threading
from datetime import date, datetime, time
from pathlib import Path

import openpyxl
import pytest

from streams.feeds import lines as feed_lines
from streams.feeds.entries import FeedError
from streams.feeds.tables.options import TableOptions
from tests.support.files import read, strikeline, write

SETTLES = "date,symbol,settle"
GOOD = "2027-01-14,ZWH27,612.5"
TRADES = "time,symbol,price"
AT = "2027-01-14 10:00:00"


@pytest.fixture
def table(tmp_path):
    def entries(*lines, name="f", **options):
        return read(write(tmp_path / name, *lines), tables=TableOptions(**options))

    return entries


def column(entries, field):
    return [each.record[field] for each in entries]


@pytest.mark.parametrize(
    "lines",
    [
        *([SETTLES, f"2027-01-14,ZWH27,{x}"] for x in ("612'4", "612-4s", "612 1/2", "612½", '"612,500"')),
        *([SETTLES, f"2027-01-14,{x},612.5"] for x in ("zwh7", "/ZWH27", "ZWH27.CBT", "W H7 Comdty")),
        *(
            [SETTLES, f"{x},ZWH27,612.5"]
            for x in ("1/14/2027", "14.01.27", "20270114", "14-Jan-27", '"Thu, January 14th, 2027"', "46401")
        ),
        ["sep=!", "Trade Date!CONTRACT!Sett", "2027-01-14!ZWH27!612,5"],
        ["date  symbol  settle", "----  ------  ---", "2027-01-14  ZWH27  612.5"],
        ["Wheat settle by date", SETTLES, GOOD, "", "Total,,612.5", "Prices are delayed ten minutes"],
        ["date,symbol,Settle ($/bu)", "2027-01-14,ZWH27,6.125"],
    ],
    ids=lambda lines: lines[-1],
)
def test_each_spelling_gives_the_clean_files_bytes(table, lines):
    [clean] = table(SETTLES, GOOD)
    assert clean.record["price"] == 612.5
    assert [each.payload for each in table(*lines)] == [clean.payload]


def test_floor_roots(table):
    rows = ("2027-01-14,C H7,450", "2027-01-14,SMH7,310", "2027-01-14,W H7C 600 Comdty,20")
    assert column(table(SETTLES, *rows), "symbol") == ["ZCH27", "ZMH27", "OZWH27 C600"]


def test_spreads_may_be_negative_or_zero(table):
    rows = [f"{AT},ZWH27-ZWK27,{x}" for x in ("-0'4", "0", "-17", "(0-4)", "\u22120.5")]
    assert column(table(TRADES, *rows), "price") == [-0.5, 0, -17, -0.5, -0.5]


def test_a_quote_keeps_its_quarter_cent(table):
    [quote] = table("Date;Time;Ticker;Bid;Offer;Bid Qty", "14.01.2027;1:20 PM;ZWH27;870,75;871;1.200")
    assert quote.record == {
        "type": "quote",
        "ts": "2027-01-14T19:20:00Z",
        "symbol": "ZWH27",
        "bid": 870.75,
        "bid_size": 1200,
        "ask": 871,
        "ask_size": None,
    }


def test_a_series_from_strike_and_right_columns(table):
    [row] = table("date,symbol,strike,put/call,settle,delta,OI", "2027-01-14,ZWH27,600,Put,12'1,-45%,7")
    assert [row.record[x] for x in ("symbol", "price", "delta", "open_interest")] == [
        "OZWH27 P600",
        12.125,
        -0.45,
        7,
    ]


@pytest.mark.parametrize(
    ("row", "message", "options", "field", "value"),
    [
        ("01/04/2027;ZWH27;600", "--date-order", {"date_order": "dmy"}, "trade_date", "2027-04-01"),
        ("2027-01-14;ZWH27;1,012", "--decimal-mark", {"decimal_mark": "point"}, "price", 1012),
        ("2027-01-14;ZWH27;6.125", "--prices dollars", {"prices": ["dollars"]}, "price", 612.5),
        ("2027-01-14;ZWH27;6124", "--prices eighths", {"prices": ["eighths"]}, "price", 612.5),
        ("2027-01-14;ZWH27;4502", "--prices eighths", {"prices": ["f=eighths"]}, "price", 450.25),
        ("2027-01-14;OZWH27 C600;0.1225", "--prices dollars", {"prices": ["dollars"]}, "price", 12.25),
    ],
)
def test_what_is_ambiguous_stops_until_a_flag_settles_it(table, row, message, options, field, value):
    with pytest.raises(FeedError, match=f"f, line 2: '.*{message}"):
        table("date;symbol;settle", row)
    assert column(table("date;symbol;settle", row, **options), field) == [value]


def test_the_last_row_settles_the_first(table):
    rows = table("date;symbol;settle", "01/04/2027;ZWH27;1.012", "13/04/2027;ZWH27;1.012,5")
    assert (column(rows, "trade_date")[0], column(rows, "price")) == ("2027-04-01", [1012, 1012.5])
    with pytest.raises(FeedError, match="another order"):
        table(SETTLES, "13/04/2027,ZWK27,600", "04/14/2027,ZWK27,600", "04/15/2027,ZWK27,600")


def test_cents_and_dollars_are_named_and_never_mixed(tmp_path):
    cents = write(tmp_path / "cents.csv", SETTLES, GOOD)
    rows = ("2027-01-15,ZWH27,6.1375", "2027-01-15,ZMH27,310.4", "2027-01-15,WEUH27,201")
    dollars = write(tmp_path / "dollars.csv", SETTLES, *rows)
    stopped = strikeline("replay", cents, dollars, "--out", tmp_path / "out")
    assert stopped.exit_code == 2
    assert "dollars.csv, line 2: '6.1375' looks like dollars" in stopped.output
    done = strikeline("replay", cents, dollars, "--out", tmp_path / "out", "--prices", "dollars")
    assert done.exit_code == 0
    assert "cents.csv was read in cents" in done.output
    assert "dollars.csv was read in dollars" in done.output
    entries = read(cents, dollars, tables=TableOptions(prices=("dollars",)))
    assert sorted(column(entries, "price")) == [201, 310.4, 612.5, 613.75]


def test_zones_and_the_changes_of_the_clocks(table):
    row = f"{AT},ZWH27,600"
    assert column(table(TRADES, row, timezone="Europe/Paris"), "ts") == ["2027-01-14T09:00:00Z"]
    assert column(table("Time (UTC),symbol,price", row), "ts") == ["2027-01-14T10:00:00Z"]
    times = ("2027-03-14 02:30", "2027-11-07 01:30", "2027-11-07 01:30 CST")
    skipped, twice, fine = table(TRADES, *(f"{x},ZWZ27,600" for x in times))
    assert "skipped" in skipped.fault[1]
    assert "twice" in twice.fault[1]
    assert fine.record["ts"] == "2027-11-07T07:30:00Z"


@pytest.mark.parametrize("keep_order", [False, True])
def test_newest_first_from_a_pipe_and_through_the_disk(tmp_path, monkeypatch, keep_order):
    monkeypatch.setattr(feed_lines, "_IN_MEMORY_BYTES", 500)
    rows = [f"2027-01-14 10:{n // 180:02d}:{n // 3 % 60:02d},ZWH27,{600 + n % 90}" for n in range(4200)]
    os.mkfifo(pipe := tmp_path / "pipe")
    writer = threading.Thread(target=write, args=(pipe, TRADES, *reversed(rows)))
    writer.start()
    entries = read(pipe, keep_order=keep_order)
    writer.join()
    assert [(each.line, each.record["price"]) for each in entries] == [
        (4201 - n, 600 + n % 90) for n in range(4200)
    ]


@pytest.mark.parametrize(
    "last", ["2027-01-15,ZWH27", "2027-01", "not known,ZWH27,600", "no date,,600", "Total,ZWH27,600", "oops"]
)
def test_a_damaged_last_row_is_no_footer(table, last):
    _, bad = table(SETTLES, GOOD, last, "Source: the exchange")
    assert (bad.line, bad.payload) == (3, last.encode())


def test_the_symbol_may_come_from_the_name_or_a_flag(table):
    lines = ("Time,Open,High,Low,Last", "01/14/2027,1,1,1,612-4s")
    assert column(table(*lines, name="zwh27_price-history.csv"), "symbol") == ["ZWH27"]
    assert column(table(*lines, symbol="ZCK7"), "symbol") == ["ZCK27"]
    with pytest.raises(FeedError, match="--symbol"):
        table(*lines, name="week1.csv")


def test_positions_need_a_time_and_their_code_page(tmp_path):
    path = tmp_path / "f"
    path.write_bytes("Account,Contract,Net\nMüller,OZWH27 C600,(5)\n".encode("cp850"))
    with pytest.raises(FeedError, match="--encoding"):
        read(path)
    with pytest.raises(FeedError, match="--positions-time"):
        read(path, tables=TableOptions(encoding="cp850"))
    [held] = read(path, tables=TableOptions(encoding="cp850", positions_time="2027-02-19 16:00"))
    assert (held.topic, held.record["ts"]) == ("clearing", "2027-02-19T22:00:00Z")
    assert [held.record[x] for x in ("account", "long", "short")] == ["Müller", 0, 5]


def test_a_workbooks_date_and_number_cells(tmp_path, table):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("Ticks")
    for row in (["Wheat"], [], ["Date", "Time", "Symbol", "Price", "Size"]):
        sheet.append(row)
    sheet.append([date(2027, 1, 14), time(10, 0, 0, 250_000), "ZWH27", 612.25])
    book.save(path := tmp_path / "book")
    [entry] = read(path)
    assert (entry.line, entry.payload) == (4, table(TRADES, f"{AT}.25,ZWH27,612.25")[0].payload)
    sheet = book.create_sheet("Settles")
    sheet.append(SETTLES.split(","))
    sheet.append([datetime.fromisoformat("2027-01-14"), "ZWH27", 612.5])
    book.save(path)
    with pytest.raises(FeedError, match="--sheet with one of 'Ticks', 'Settles'"):
        read(path)
    assert read(path, tables=TableOptions(sheet="settles"))[0].payload == table(SETTLES, GOOD)[0].payload


def test_the_flag_for_a_code_page_never_garbles_a_file_in_utf8(table):
    with pytest.raises(FeedError, match="this is UTF-8, not cp1252"):
        table("time,account,symbol,net", f"{AT},Müller,ZWH27,5", encoding="cp1252")


def workbook(path, *rows, **cells):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for place, value in cells.items():
        book.active[place] = value
    book.save(path)
    return path


def test_a_workbooks_midnight_is_a_time_and_its_error_is_no_blank(tmp_path):
    midnight, noon = (datetime.fromisoformat(f"2027-01-14 {hour}:00") for hour in ("00", "12"))
    rows = (None, midnight, "A", "ZWH27", 5), (None, noon, "B", "ZWH27", 5, "#REF!")
    held, unknown = read(
        workbook(tmp_path / "f", (None, "time", "account", "symbol", "long", "short"), *rows)
    )
    assert (held.record["ts"], held.record["long"]) == ("2027-01-14T06:00:00Z", 5)
    assert (unknown.line, unknown.fault[0]) == (3, "bad_size")


@pytest.mark.parametrize("corner", ["XFD1048576", "CA1048576", "XFD5000"])
def test_a_workbook_with_a_cell_in_its_far_corner_is_refused(tmp_path, corner):
    with pytest.raises(FeedError, match="delete the cell in its far corner"):
        read(workbook(tmp_path / "f", SETTLES.split(","), GOOD.split(","), **{corner: "x"}))


def test_an_xls_workbook(tmp_path):
    (path := tmp_path / "f").write_bytes(
        gzip.decompress((Path(__file__).parent / "settlements.xls.gz").read_bytes())
    )
    assert [(each.line, each.record["trade_date"], each.record["price"]) for each in read(path)] == [
        (2, "2027-01-14", 612.5)
    ]
    # Its DIMENSIONS record, of 2 rows and 3 columns, made to reach the last cell.
    small, far = (
        struct.pack("<HHIIHHH", 0x200, 14, 0, rows, 0, columns, 0)
        for rows, columns in ((2, 3), (65_536, 256))
    )
    path.write_bytes(path.read_bytes().replace(small, far))
    with pytest.raises(FeedError, match="row 65,536 and column 256"):
        read(path)
    path.write_bytes(path.read_bytes().replace(far, small)[:700])
    with pytest.raises(FeedError, match="workbook cannot be read"):
        read(path)


def test_a_blank_side_is_no_lots_but_an_unknown_one_is_a_fault(table):
    rows = (f"{AT},{held}" for held in ("A,ZWH27,1.5E+03,", "B,ZWH27,N/A,20"))
    held, unknown = table("time,account,symbol,long,short", *rows)
    assert (held.record["long"], held.record["short"], unknown.fault[0]) == (1500, 0, "bad_size")
