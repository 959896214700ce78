"""No price is not a price, numbers are held against what we know, and a file's own words count."""

import random
import re
import shlex

import pytest

from streams.feeds.entries import FeedError
from streams.feeds.feed import open_feed
from streams.feeds.tables.options import TableOptions
from streams.rulebook.loader import load_rulebook
from tests.support.files import Read, write

EXCHANGE = load_rulebook(rule_set="exchange")
AT, LATER, DAY = "2027-01-12 09:00:00", "2027-01-12 09:00:05", "2027-01-12"
QUOTES = "time,symbol,bid,bid size,ask,ask size"


@pytest.fixture
def table(tmp_path):
    """Gives some fields of each record, or a dead letter's reason."""

    def values(fields, *lines, name="f", **options):
        with open_feed([write(tmp_path / name, *lines)], EXCHANGE, tables=TableOptions(**options)) as feed:
            entries = [Read(*each) for each in feed.entries if b'"snapshot"' not in each[6]]
        found = [x.fault[:1] if x.fault else tuple(map(x.record.get, fields.split())) for x in entries]
        return found if " " in fields else [each for (each,) in found]

    return values


def ignoring(table, cause, *lines):
    """The mapping that the question offers."""
    with pytest.raises(FeedError, match=cause) as asked:
        table("", *lines)
    return shlex.split(re.search(r"--columns (\S+)$", str(asked.value))[1])


@pytest.mark.parametrize(
    ("symbol", "cells", "sides"),
    [
        *(("ZCH27", f"480,900,{ask}", (480, None)) for ask in ("0,0", "0,", "-1,", "481,0", "-1.00,-1")),
        *(("ZCH27", f"480,9,{ask},", (480, None)) for ask in ("1.7976931348623157E308", "3.4028235e+38")),
        ("ZCH27", f"480,9,{2**63 - 1},{2**31 - 1}", (480, None)),
        ("ZCH27-ZCK27", "-1,0,0,3", (None, 0)),
        ("ZCH27-ZCK27", "-1,,0,", (-1, 0)),
        ("ZCH27-ZCK27", "-1,,-1,", (None, None)),
    ],
)
def test_a_side_that_says_nothing_is_empty(table, symbol, cells, sides):
    assert table("bid ask", QUOTES, f"{AT},{symbol},{cells}") == [sides]


def test_an_empty_side_takes_no_unit(table):
    assert table("bid ask", QUOTES, f"{AT},ZCH27,4.8,9,-1,", prices=["dollars"]) == [(480, None)]


@pytest.mark.parametrize("size", ["size", "volume"])
def test_a_row_with_no_lots_is_no_sale(table, size):
    rows = [f"{AT},ZCH27-ZCK27,{x}" for x in ("0,0", "-7,0", "0,", "0,2", "-7,")]
    assert table("price size", f"time,symbol,price,{size}", *rows) == [(0, 2), (-7, None)]


def test_a_last_price_with_no_volume_is_no_sale_and_the_first_with_some_is(table):
    rows = [f"{AT},ZCH27-ZCK27,-8,-7,{x}" for x in ("0,0", "-7,5", "0,0", "-7,5")]
    assert table("price", "time,symbol,bid,ask,last,volume", *rows) == [None, None, -7, None, None]


def test_a_days_last_price_of_0_is_none_but_a_settlement_of_0_is_one(table):
    rows = f"{DAY},OZCH27 C700,0,0", f"{DAY},OZCH27 C450,9.5,20"
    assert table("price", "date,symbol,last,volume", *rows) == [9.5]
    assert table("price", "date,symbol,settle,volume", *rows) == [0, 9.5]


@pytest.mark.parametrize(
    ("rows", "cents"),
    [
        (["OZCH27 C450,183"], [18.375]),
        (["OZCH27 C480,64", "OZCH27 C500,21", "OZCH27 C520,7"], [6.5, 2.125, 0.875]),
        (["ZCH27,452.25", "OZCH27 C450,183"], [452.25, 18.375]),
    ],
)
def test_premiums_that_may_be_in_eighths_are_a_question(table, rows, cents):
    lines = "date,symbol,settle", *(f"{DAY},{row}" for row in rows)
    with pytest.raises(FeedError, match=r"looks like eighths.*f=eighths"):
        table("", *lines)
    assert table("price", *lines, prices=["f=eighths"]) == cents
    assert table("price", *lines, prices=["f=cents"]) == [float(row.split(",")[1]) for row in rows]


@pytest.mark.parametrize("premiums", [[20], [183, 64.5], [183, 19], [64, 21, 8]])
def test_premiums_that_cannot_be_in_eighths_or_are_too_few_are_cents(table, premiums):
    rows = [f"{DAY},OZCH27 C{400 + 10 * n},{x}" for n, x in enumerate(premiums)]
    assert table("price", "date,symbol,settle", *rows) == premiums


def test_a_spread_may_be_in_eighths_too(table):
    with pytest.raises(FeedError, match="'-126' looks like eighths"):
        table("", "time,symbol,price", f"{AT},ZCH27-ZCK27,-126")


@pytest.mark.parametrize(("titles", "cells"), [("price", "450"), ("account,side,qty,price", "A,Buy,1,450")])
def test_times_that_mostly_fall_in_closed_hours_are_a_question(table, titles, cells):
    lines = f"time,symbol,{titles}", *(f"{DAY} {x},ZCH27,{cells}" for x in ("13:10", "14:40", "17:05"))
    with pytest.raises(FeedError, match=r"line 3.*closed.*--timezone"):
        table("", *lines)
    assert table("ts", *lines, timezone="UTC")[0] == f"{DAY}T13:10:00Z"
    assert table("ts", *lines, timezone="America/Chicago")[0] == f"{DAY}T19:10:00Z"
    assert len(table("ts", *lines[:3])) == 2


@pytest.mark.parametrize("lots", [(4, 9, 13), (13, 4, 9), (4, -9, 2, -3)])
def test_a_lot_that_is_the_sum_of_the_others_is_a_question(table, lots):
    lines = "account,time,symbol,net", *(f"A,{AT},ZCH27,{x}" for x in lots)
    with pytest.raises(FeedError, match=r"may be their total.*--identical-rows add"):
        table("", *lines)
    [(long, short)] = table("long short", *lines, identical_rows="add")
    assert long - short == sum(lots)


def test_an_assignment_to_no_account_that_is_the_sum_of_the_others_is_a_question(table):
    lines = "date,account,series,assigned", *(f"{DAY},{x},OZCH27 C450,{n}" for x, n in ("A2", "B3"))
    assert table("quantity", *lines, f"{DAY},C,OZCH27 C450,5") == [2, 3, 5]
    with pytest.raises(FeedError, match=r"line 4.*may be their total"):
        table("", *lines, f"{DAY},,OZCH27 C450,5")


@pytest.mark.parametrize(
    ("title", "usual", "code"),
    [("Correction", "00", "12"), ("CAN", "", "C"), ("Status", "OK", "X"), ("Conditions", "", '"[2, 37]"')],
)
def test_a_code_that_may_cancel_a_trade_is_a_question(table, title, usual, code):
    lines = f"time,symbol,price,{title}", f"{AT},ZCH27,450,{usual}", f"{LATER},ZCH27,470,{code}"
    assert table("price", *lines[:2]) == [450]
    assert table("price", *lines, columns=ignoring(table, "line 3.*may cancel", *lines)) == [450, 470]


def test_a_cancellation_may_have_the_opposite_size(table):
    rows = f"{AT},ZCH27,470,6,ExchTrade", f"{LATER},ZCH27,470,-6,TradeCancel"
    (_, sold), cancel = table("type id", "time,symbol,price,qty,kind", *rows)
    assert cancel == ("trade_cancel", sold)


@pytest.mark.parametrize(
    ("name", "final"),
    [
        ("corn_prelim_0112.csv", False),
        ("20270112-EOD_XCBT_C_FUT_0_ETH_P.csv", False),
        ("20270112-EOD_XCBT_C_FUT_0_ETH_E.csv", False),
        ("20270112-EOD_XCBT_C_FUT_0_ETH_F.csv", True),
        ("calls_P.csv", True),
    ],
)
def test_a_files_name_may_say_that_it_is_preliminary(table, name, final):
    assert table("final", "date,symbol,settle", f"{DAY},ZCH27,450", name=name) == [final]


def test_a_row_is_final_from_the_settlement_minute_of_its_own_time(table):
    """That ended at the close in 2014, at 13:15, and has been five minutes before the close since 2015."""
    rows = "2014-01-14 13:12,ZCH14,430", f"{DAY} 13:16,ZCH27,450"
    assert table("final", "time,symbol,settle", *rows) == [False, True]


def test_only_the_exchanges_own_table_defines_its_series(table):
    titles = "Trade Date,Product Code,Put/Call,Strike Price,Contract Year,Contract Month,Settlement"
    row = "20270112,PY,C,451,2027,3,9.5"
    assert table("symbol defines", titles, row) == [("OZCH27 C451", None)]
    assert table("defines", f"{titles},Exchange Code,Contract Day", f"{row},XCBT,00") == [True]


@pytest.mark.parametrize(
    "form", ["2027-01-12 15:00:{:02}Z", "2027-01-12T15:00:{:02},0+00:00", "17997660{:02}000"]
)
def test_each_row_of_a_minute_keeps_its_own_seconds(table, form):
    seconds = 59, 30, 0, 7, 0
    rows = [f"{form.format(each)};ZCH27;450" for each in seconds]
    assert table("ts", "time;symbol;price", *rows) == [f"{DAY}T15:00:{each:02}Z" for each in sorted(seconds)]


def test_a_time_that_is_cut_short_is_not_its_minutes(table):
    rows = f"{LATER},ZCH27,450", f"{DAY} 09:00:,ZCH27,451"
    assert table("price", "time,symbol,price", *rows) == [450, "bad_time"]


def test_an_evening_beside_a_trade_date_is_the_evening_before(table):
    rows = "2027-01-11,19:30,ZCH27,450", "2027-01-11,08:45,ZCH27,451"  # a Monday
    times = ["2027-01-11T01:30:00Z", "2027-01-11T14:45:00Z"]
    assert table("ts", "Trade Date,Time,Symbol,Price", *rows) == times
    assert table("ts", "Date,Time,Symbol,Price", *rows) == [times[1], "2027-01-12T01:30:00Z"]


@pytest.mark.parametrize("stamps", [["10,19:30"], ["11,08:45", "11,09:45", "11,10:45", "11,19:30"]])
def test_a_trade_date_that_seems_to_be_the_calendars_is_a_question(table, stamps):
    lines = "Trade Date,Time,Symbol,Price", *(f"2027-01-{x},ZCH27,450" for x in stamps)
    with pytest.raises(FeedError, match="--evening-rows next"):
        table("", *lines)
    assert table("ts", *lines, evening_rows="next")[-1] == f"2027-01-{int(stamps[-1][:2]) + 1}T01:30:00Z"


def test_positions_of_a_trade_dates_evening_stay_on_it(table):
    lines = "Account,Trade Date,Time,Symbol,Net", f"A,{DAY},19:30,ZCH27,1"
    assert table("ts", *lines) == ["2027-01-13T01:30:00Z"]


def test_a_blank_side_is_a_question_unless_the_table_repeats_what_is_unchanged(table):
    first, *changes = (f"{AT},ZCH27,{x}" for x in ("450,3,451,8", "450.5,2,,", ",,,6", "0,0,,"))
    with pytest.raises(FeedError, match=r"line 3.*--blank-sides"):
        table("", QUOTES, first, *changes)
    kept = table("bid ask ask_size", QUOTES, first, *changes, blank_sides="unchanged")
    assert kept == [(450, 451, 8), (450.5, 451, 8), (450.5, 451, 6), (None, 451, 6)]
    assert table("ask", QUOTES, first, changes[0], blank_sides="empty") == [451, None]
    assert table("ask", QUOTES, first, f"{AT},ZCH27,450,4,451,8", changes[0]) == [451, 451, None]


@pytest.mark.parametrize(
    ("cells", "symbol"),
    [
        ("ZC,2027-02-12,450,P", "ZC2G27 P450"),
        ("ZCK27,20270226,450,C", "ZC4G27 C450"),
        ("ZCH27,2027-02-09,450,C", "OZCH27.20270209 C450"),
        ("ZC,2027-02-19,450.00P,", "OZCH27 P450"),
        ("ZC,2705,0.0,", "ZCK27"),
        ("ZCH27{A}P440,02/19/2027,440,Put", "OZCH27 P440"),
        ("./ZCH7 OZCG7 270122P440,,,", "OZCG27 P440"),
        ("ZC14K27,,,", "ZCK27"),
        ("ZCK7.GLBX,,,", "ZCK27"),
        ("ZC,2027-02-10,450,C", "bad_symbol"),
        ("ZC,2027-10-01,450,C", "bad_symbol"),  # a weekly's day, or a spreadsheet's October
        ("OZCH27 C450,2027-02-12,,", "bad_symbol"),
        ("ZC,1012,,", "bad_symbol"),
    ],
)
def test_a_contract_by_its_day_of_expiry_or_in_a_brokers_spelling(table, cells, symbol):
    titles = "account,time,position,qty,symbol,lastTradeDateOrContractMonth,strike,right"
    found = table("symbol short", titles, f"A,{AT},Net Short,2,{cells}")
    assert found == [(symbol,) if symbol == "bad_symbol" else (symbol, 2)]


def test_spreads_in_other_spellings_and_a_butterfly(table):
    typed = "ZCH7/ZCN7", "/ZCH7//ZCN7", "(1)ZCH7___((1))ZCN7", "((1))ZCH7___(1)ZCN7", "ZC:BF H7-K7-N7"
    found = table("symbol", "time,symbol,price", *(f"{AT},{x},-9.5" for x in typed))
    assert found == [*["ZCH27-ZCN27"] * 3, "bad_symbol", "ZC:BF H27-K27-N27"]


def test_an_apostrophe_is_a_point_only_before_the_ticks_decimals(table):
    rows = [f"{DAY},{x}" for x in ("ZMH27,301'8", "ZLH27,45'07", "ZLK27,45'4")]
    assert table("price", "date,symbol,settle", *rows) == [301.8, 45.07, "bad_price"]


def test_time_and_sales_give_their_sales_and_no_indications(table):
    titles = "T.Date,T.Time,Symbol,C/P/F,Contract Delivery,Volume,Strike Price,T.Price,A/B,PC,CAN"
    rows = [f"20100112,100000,C,F,1012,{x},," for x in ("4,0,4102,", "2,0,4110,B")]
    assert table("symbol price size", titles, *rows, prices=["eighths"]) == [("ZCZ10", 410.25, 4)]


def test_a_title_may_give_the_trade_date(table):
    lines = "Month,Last,Settle", "MAY 27,455'0,455'6"
    found = table("symbol price trade_date", "Trade date: Tuesday, 12 Jan 2027", *lines, symbol="ZC")
    assert found == [("ZCK27", 455.75, DAY)]
    with pytest.raises(FeedError, match="lacks a date"):
        table("", "Corn settle by date", "Downloaded 12 Jan 2027", *lines, symbol="ZC")


@pytest.mark.parametrize("titles", ["net", "long,short", "qty"])
def test_a_missing_account_is_named(table, titles):
    with pytest.raises(FeedError, match="lacks an account"):
        table("", f"time,symbol,{titles}")


SOUND = [
    (QUOTES + ",last,status", f"{AT},ZCH27,450,3,451,8,450,", f"{LATER},ZCH27-K27,-7,1,,,-7,Cancelled"),
    ("Trade Date;Symbol;Expiry;Strike;P/C;Settle;Delta;OI", f"{DAY};ZC;2027-02-12;450;C;9,5;0,4;1.200"),
    ("Account,Time,Symbol,Side,Qty,Note", f"A,{AT},OZCH27 C450,Long,5,call 1", f"A,{AT},ZCH27,Short,2,BU"),
    ("Exec ID,Trade Date,Time,Account,Symbol,Side,Qty", f"e1,{DAY},19:30:00,A,ZCH27,Buy,5"),
    ("Date,Account,Series,Assigned", f"{DAY},A,OZCH27 C450,7"),
]
PIECES = [
    *",;\"'\n\t -./:09CP\0é²٣",
    "",
    "1e999",
    "9" * 30,
    "Total",
    "9999-12-31",
    "0001-01-01",
    "2099-12-31",
]


def test_a_damaged_table_gives_records_dead_letters_or_a_refusal(table):
    rng, outcomes = random.Random(28), set()
    for _ in range(300):
        parts = re.split(r"([,;\n])", "\n".join(rng.choice(SOUND)))
        for place in rng.sample(range(len(parts)), 2):
            cut = rng.randint(0, len(parts[place]))
            parts[place] = parts[place][: rng.choice((0, cut))] + rng.choice(PIECES) + parts[place][cut:]
        try:
            outcomes.update(table("type", "".join(parts)))
        except FeedError as refusal:
            outcomes.add("refused for no cause" if "None" in str(refusal) else "refused")
    assert "refused for no cause" not in outcomes
    assert outcomes >= {"refused", "bad_row", "quote", "settlement", "position", "fill", "assignment"}
