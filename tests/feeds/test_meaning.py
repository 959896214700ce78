"""Columns that change what a row means are used, or asked about."""

import re

import pytest

from streams.feeds.entries import FeedError
from streams.feeds.feed import inspect_files
from streams.feeds.tables.options import TableOptions
from streams.rulebook.loader import load_rulebook
from tests.support.files import read, write

AT = "2027-01-12 09:00:00"
LATER = "2027-01-12 09:00:05"
DAY = "2027-01-12"


@pytest.fixture
def table(tmp_path):
    def values(fields, *lines, **options):
        entries = read(write(tmp_path / "f", *lines), tables=TableOptions(**options))
        return [tuple(each.record.get(field) for field in fields.split()) for each in entries]

    return values


def advised(table, *lines):
    """The mappings that the refusal offers."""
    with pytest.raises(FeedError, match="line 2") as refusal:
        table("", *lines)
    return [(each,) for each in re.findall(r"--columns '?([^ ']+=\d+)", str(refusal.value))]


@pytest.mark.parametrize("title", ["Side", "L/S", "Type", "Richtung"])
@pytest.mark.parametrize(("short", "long", "lots"), [("Short", "Long", 7), ("S", "L", -7)])
def test_a_side_signs_a_position(table, title, short, long, lots):
    rows = f"A,{AT},ZCH27,{short},{lots},450", f"A,{AT},ZCK27,{long},2,455"
    assert table("long short", f"account,time,symbol,{title},qty,price", *rows) == [(0, 7), (2, 0)]


@pytest.mark.parametrize(("side", "lots"), [("Long", -7), ("Sell", 7)])
def test_a_sign_against_its_side_and_a_possible_fill_are_questions(table, side, lots):
    lines = "account,time,symbol,side,qty", f"A,{AT},ZCH27,{side},{lots}"
    [columns] = advised(table, *lines)
    assert table("long short", *lines, columns=columns) == [(0, 7)]


LOTS = "account,time,symbol,net,detail"


def test_lots_add_up_and_their_total_is_not_one_of_them(table):
    rows = [f"A,{AT},ZCH27,{x}" for x in ("5,Summary", "9,Lot", "-4,Lot")]
    assert table("long short", LOTS, *rows, f"Total,{AT},ZCH27,5,", f"A,{LATER},ZCH27,1,Lot") == [
        (9, 4),
        (1, 0),
    ]


def test_identical_lots_are_a_question_unless_the_whole_file_is_doubled(table):
    one, other = f"A,{AT},ZCH27,5,", f"B,{AT},ZCH27,3,"
    assert table("long", LOTS, one, other, LOTS, one, other) == [(5,), (3,)]
    with pytest.raises(FeedError, match=r"line 3.*--identical-rows"):
        table("long", LOTS, one, one, other)
    assert table("long", LOTS, one, one, other, identical_rows="add") == [(10,), (3,)]
    assert table("long", LOTS, one, one, other, identical_rows="once") == [(5,), (3,)]


def test_lots_are_of_the_reports_date_and_not_of_the_day_they_were_traded(table):
    rows = [f"A,{traded},{AT},ZCH27,5" for traded in ("2027-01-05", "2027-01-06")]
    assert table("long", "account,trade date,statement date,symbol,net", *rows) == [(10,)]


def test_a_position_is_not_sent_without_one_of_its_lots(table):
    with pytest.raises(FeedError, match="another lot"):
        table("long", LOTS, f"A,{AT},ZCH27,5,", f"A,{AT},ZCH27,5x,")


@pytest.mark.parametrize("title", ["Type", "Side", "What"])
@pytest.mark.parametrize("step", [1, -1])
def test_one_side_keeps_the_other_until_the_close(table, title, step):
    rows = [
        f"{AT},ZCH27,BID,450",
        f"{AT},ZCH27,ASK,451",
        f"{LATER},ZCH27,BID,450.5",
        "2027-01-13 09:00,ZCH27,ASK,460",
    ]
    quotes = table("bid ask", f"time,symbol,{title},price", *rows[::step])
    assert quotes == [(450, 451), (450.5, 451), (None, 460)]


def test_a_side_that_may_be_the_aggressors_is_a_question(table):
    lines = "time,symbol,side,price", f"{AT},ZCH27,A,450"
    assert [table("type", *lines, columns=each) for each in advised(table, *lines)] == [
        [("quote",)],
        [("trade",)],
    ]


@pytest.mark.parametrize("month", ["JLY 27", "Jul-27", "N7", "202707", "07/2027", "July 2027", "2027-07-14"])
def test_a_month_column_names_the_contract(table, month):
    for options in ({"symbol": "ZCH27"}, {"symbol": "ZC"}):
        assert table("symbol", "date,month,settle", f"{DAY},{month},450", **options) == [("ZCN27",)]
    for title, root in (("symbol", "ZC"), ("product", "C"), ("commodity", "Corn")):
        assert table("symbol", f"date,{title},expiry,settle", f"{DAY},{root},{month},450") == [("ZCN27",)]


def test_an_options_expiry_is_in_the_month_before_its_own(table):
    rows = f"{DAY},ZWH27,2027-01-22,450,Call,5", f"{DAY},ZW,2027-02-19,450,Put,9"
    found = table("symbol", "date,symbol,expiration,exercise price,kind,settle", *rows)
    assert found == [("OZWG27 C450",), ("OZWH27 P450",)]


def test_a_month_that_repeats_the_date_is_not_a_contracts(table):
    assert table("symbol", "date,month,settle", "2027-03-02,March,450", symbol="ZCK27") == [("ZCK27",)]


@pytest.mark.parametrize(
    ("title", "hour"),
    [
        *((title, "09") for title in ("time_utc", "TimeUTC", "Gmt time", "utctime", "Date (UTC)")),
        *((title, "14") for title in ("Timestamp (America/New_York)", "Time Eastern", "time_est")),
        *(
            (title, "15")
            for title in ("Date/Time", "Time (hh:mm:ss)", "Exchange Time", "tradetime", "ASOFDATE")
        ),
        ("Time UTC+1", "08"),
        ("Time (GMT-03:00)", "12"),
    ],
)
def test_a_zone_in_a_title(table, title, hour):
    assert table("ts", f"{title},symbol,price", f"{AT},ZCH27,450") == [(f"{DAY}T{hour}:00:00Z",)]


def test_a_zone_column(table):
    rows = [f"{AT},{zone},ZCH27,450" for zone in ("+01:00", "UTC", "us/eastern")]
    assert table("ts", "time,tz,symbol,price", *rows) == [(f"{DAY}T{x}:00:00Z",) for x in ("08", "09", "14")]


@pytest.mark.parametrize(
    ("titles", "cells"), [("Time (IST)", AT), ("time_ist", AT), ("time,zone", f"{AT},IST")]
)
def test_an_unknown_zone_is_a_question(table, titles, cells):
    lines = f"{titles},symbol,price", f"{cells},ZCH27,450"
    with pytest.raises(FeedError, match=r"(?i)line 2.*ist.*--timezone"):
        table("ts", *lines)
    assert table("ts", *lines, timezone="Asia/Kolkata") == [(f"{DAY}T03:30:00Z",)]


def test_only_the_settlements_of_a_daily_table_are_settlements(table):
    rows = [
        f"{DAY},ZCH27,{x}" for x in ("High,455", "Preliminary,449", "Settlement,450", "Open Interest,900")
    ]
    assert table("price final", "date,symbol,field,price", *rows) == [(449, False), (450, True)]


def test_cancelled_and_corrected_trades_are_taken_back(table):
    rows = [f"{AT},ZCH27,{x}" for x in ("1,450,", "2,490,", "3,480,", "2,490,Busted", "3,451,Correction")]
    *records, corrected, cancel = table("type id price", "time,symbol,trade id,price,cond", *rows)
    sales = [("trade", "1", 450), ("trade", "2", 490), ("trade", "3", 480)]
    assert [*records, cancel] == [*sales, ("trade_cancel", "2", None), ("trade_cancel", "3", None)]
    assert corrected[::2] == ("trade", 451)
    assert corrected[1] not in ("1", "2", "3")
    assert table("price", "time,symbol,price,cancelled", f"{AT},ZCH27,450,N", f"{AT},ZCH27,490,Y") == [(450,)]
    with pytest.raises(FeedError, match=r"line 6.*id=NAME"):
        table("price", "time,symbol,nr,price,cond", *rows)


def test_a_last_price_beside_quotes_is_a_trade_when_it_changes(table):
    rows = [f"{AT},ZCH27,450,451,{last}" for last in (450, 450, 451)]
    assert table("price", "time,symbol,bid,ask,last", *rows) == [(None,)] * 3 + [(451,)]


def test_a_header_of_three_lines(table):
    lines = "Price,Close,Open", "Ticker,ZCK27.CBT,ZCK27.CBT", "Date,,", f"{DAY},455.5,450"
    assert table("symbol price", *lines) == [("ZCK27", 455.5)]
    with pytest.raises(FeedError, match="side by side"):
        table("", "Price,Close,Close", "Ticker,ZCK27.CBT,ZCN27.CBT", *lines[2:])


def test_a_fraction_of_a_second_after_a_space(table):
    [(ts,)] = table("ts", "20270112 090000 0250000;450", symbol="ZCH27", columns=("time=1,price=2",))
    assert ts.rstrip("0Z") == f"{DAY}T15:00:00.025"


def test_only_the_columns_that_are_used_have_a_role(tmp_path):
    path = write(
        tmp_path / "f", "date,symbol,expiry,high,last,settle,volume", f"{DAY},ZCH27,MAR 27,455,451,450,9"
    )
    [found] = inspect_files([path], load_rulebook(), TableOptions(), 1)
    assert [role for _, role in found.file.columns] == ["date", "symbol", "", "", "", "settle", ""]


@pytest.mark.parametrize(
    ("title", "short", "long"),
    [
        ("IsShort", "TRUE", "FALSE"),
        ("is_long", "0", "1"),
        ("Short", "Y", "N"),
        ("Long?", "no", "yes"),
        ("Sign", "-", "+"),
        ("Sign", "-1", "1"),
        ("Position", "Short", "Long"),
    ],
)
def test_a_flag_or_a_sign_is_a_side(table, title, short, long):
    rows = f"A,{AT},ZCH27,{short},7", f"A,{AT},ZCK27,{long},2"
    assert table("long short", f"account,time,symbol,{title},qty", *rows) == [(0, 7), (2, 0)]


def test_ones_and_zeros_under_short_are_a_question(table):
    lines = "account,time,symbol,short,qty", f"A,{AT},ZCH27,1,7", f"A,{AT},ZCK27,0,2"
    as_flag, left_out = advised(table, *lines)
    assert table("long short", *lines, columns=as_flag) == [(0, 7), (2, 0)]
    assert table("long short", *lines, columns=left_out) == [(7, 0), (2, 0)]


def test_an_unsigned_quantity_beside_lots_sold_is_a_question(table):
    lines = "account,time,symbol,qty,bought,sold", f"A,{AT},ZCH27,4,0,4", f"A,{AT},ZCK27,3,3,0"
    (all_long,) = advised(table, *lines)
    assert table("long short", *lines, columns=all_long) == [(4, 0), (3, 0)]


@pytest.mark.parametrize(("cells", "held"), [("-4,0,4", (0, 4)), ("4,4,0", (4, 0))])
def test_lots_sold_are_no_question_beside_a_minus_or_when_there_are_none(table, cells, held):
    assert table("long short", "account,time,symbol,qty,bought,sold", f"A,{AT},ZCH27,{cells}") == [held]


def test_short_lots_beside_a_net_position_are_no_flag(table):
    assert table("long short", "account,time,symbol,short,net", f"A,{AT},ZCH27,1,4") == [(4, 0)]


@pytest.mark.parametrize(("short", "long"), [("Short", "Long"), ("S", "L")])
def test_a_stray_word_among_sides_spoils_only_its_own_row(tmp_path, short, long):
    sides = {"A": f"{short},7", "B": f"{long},2", "C": "Flat,0", "D": "Shrot,5"}
    rows = [f"{account},{AT},ZCH27,{side}" for account, side in sides.items()]
    *good, bad = read(write(tmp_path / "f", "account,time,symbol,market pos,qty", *rows))
    assert [(each.record["long"], each.record["short"]) for each in good] == [(0, 7), (2, 0), (0, 0)]
    assert bad.fault


@pytest.mark.parametrize("title", ["Quantity (bu)", "Net [bushels]", "Position (tons)"])
def test_an_amount_of_grain_is_not_taken_for_lots(table, title):
    with pytest.raises(FeedError, match="counted in contracts"):
        table("long", f"account,time,symbol,{title}", f"A,{AT},ZCH27,25000")


# Corn is 5,000 bushels and its mini 1,000, meal is 100 short tons, and European wheat 50 tonnes.
@pytest.mark.parametrize(
    ("symbol", "quantity", "unit", "lots"),
    [
        ("ZCH27", '"-25,000"', "BU", (0, 25_000)),
        ("XCH27", "3000", "Bushels", (3000, 0)),
        ("ZMH27", "300", "short tons", (300, 0)),
        ("WEUH27", "150", "MT", (150, 0)),
    ],
)
def test_a_column_of_units_beside_whole_contracts_of_grain_is_a_question(table, symbol, quantity, unit, lots):
    lines = "account,time,symbol,qty,UOM", f"A,{AT},{symbol},{quantity},{unit}"
    [columns] = advised(table, *lines)
    assert table("long short", *lines, columns=columns) == [lots]


@pytest.mark.parametrize(("lots", "unit"), [(100, "BU"), (0, "BU"), (5000, "Lots"), (5000, "5000 bu")])
def test_a_column_of_units_that_can_only_describe_the_contract_is_passed_over(table, lots, unit):
    assert table("long", "account,time,symbol,qty,UOM", f"A,{AT},ZCH27,{lots},{unit}") == [(lots,)]


@pytest.mark.parametrize("words", ["CALL MAR 27 CORN 450", "Corn Mar27 4.50 put", "450Calls"])
@pytest.mark.parametrize(
    ("header", "row"),
    [("account,time,symbol,qty", f"A,{AT},ZCH27,5"), ("date,symbol,settle", f"{DAY},ZCH27,450")],
)
def test_an_option_that_only_a_description_names_is_not_taken_for_its_future(table, header, row, words):
    lines = f"{header},description", f"{row},{words}"
    [columns] = advised(table, *lines)
    assert table("symbol", *lines, columns=columns) == [("ZCH27",)]


@pytest.mark.parametrize(
    ("cells", "symbol"),
    [
        ("OZCH27 C450,,,CALL MAR 27 CORN 450", "OZCH27 C450"),
        ("ZCH27,450,C,CALL MAR 27 CORN 450", "OZCH27 C450"),
        ("ZCH27,,,margin call of 11 January", "ZCH27"),
        ("ZCH27,,,input 2 recalled", "ZCH27"),
    ],
)
def test_a_description_that_agrees_with_its_row_is_passed_over(table, cells, symbol):
    assert table("symbol", "account,time,qty,symbol,strike,right,note", f"A,{AT},5,{cells}") == [(symbol,)]


@pytest.mark.parametrize(
    ("remark", "hour"),
    [
        ("All times are UTC", "09"),
        ("Times shown in Eastern Time.", "14"),
        ("# Time zone: Europe/Paris", "08"),
        ("Timezone,GMT+2,", "07"),
        ("Time and sales for London", "15"),
        ("Report time: Jan 12 2027 10:00 EST", "15"),
    ],
)
@pytest.mark.parametrize("is_title", [True, False])
def test_a_title_or_a_footer_gives_the_zone(tmp_path, remark, hour, is_title):
    lines = ["time,symbol,price", f"{AT},ZCH27,450", f"{LATER},ZCH27,450"]
    entries = read(write(tmp_path / "f", *([remark, *lines] if is_title else [*lines, remark])))
    assert [each.record["ts"] for each in entries if not each.fault] == [
        f"{DAY}T{hour}:00:00Z",
        f"{DAY}T{hour}:00:05Z",
    ]


@pytest.mark.parametrize("titles", ["Date[G],Time[G]", "Date,Time (UTC)"])
def test_a_time_titled_as_utc_is_not_moved_by_the_offset_beside_it(table, titles):
    lines = f"symbol,{titles},GMT Offset,price", f"ZCH27,{DAY},16:30:00,-6,450"
    assert table("ts", *lines) == [(f"{DAY}T16:30:00Z",)]


def test_pm_in_a_column_of_its_own_is_a_question(table):
    lines = "date,time,AM/PM,symbol,price", f"{DAY},13:10:00,PM,ZCH27,450"
    [columns] = advised(table, *lines)
    assert table("ts", *lines, columns=columns) == [(f"{DAY}T19:10:00Z",)]


@pytest.mark.parametrize(
    ("title", "preliminary", "final"),
    [
        ("Prelim", "Y", "N"),
        ("Is Final", "false", "true"),
        ("Settle Type", "P", "F"),
        ("Status", "P", "F"),
        ("Status", "Estimated", "Official"),
        ("Stage", "Provisional", "Final"),
    ],
)
def test_a_column_may_say_that_a_settlement_is_preliminary(table, title, preliminary, final):
    rows = f"{DAY},ZCH27,450,{preliminary}", f"{DAY},ZCK27,455,{final}"
    assert table("final", f"date,symbol,settle,{title}", *rows) == [(False,), (True,)]


def test_preliminary_open_interest_leaves_a_settlement_final(table):
    assert table("final", "date,symbol,settle,OI status", f"{DAY},ZCH27,450,Preliminary") == [(True,)]


@pytest.mark.parametrize(
    ("head", "finals"),
    [
        (["Preliminary settlements", "date,symbol,settle"], [True, False]),
        (["Corn as of 2027-01-12 09:40 CST", "date,symbol,settle"], [True, False]),
        (["Corn as of 2027-01-12 15:40 CST", "date,symbol,settle"], [True, True]),
        (["Settlements with preliminary volume", "date,symbol,settle"], [True, True]),
        (["date,symbol,Settle (prelim.)"], [False, False]),
    ],
)
def test_a_title_may_say_that_settlements_are_preliminary(table, head, finals):
    found = table("final", *head, "2027-01-11,ZCH27,449", f"{DAY},ZCH27,450")
    assert [final for (final,) in found] == finals


def test_the_day_befores_settlement_is_not_the_days(table):
    assert table("price", "date,symbol,Settle (prev),Close", f"{DAY},ZCH27,440,450") == [(450,)]


def test_rows_of_fields_give_only_the_settlement(table):
    rows = [f"{DAY},ZCH27,{x}" for x in ("PX_SETTLE,450", "PX_HIGH,456", "PX_OPEN,448", "OPEN_INT,900")]
    assert table("price", "date,symbol,field,price", *rows) == [(450,)]


def test_letters_for_bid_ask_and_trade_are_a_rows_type_under_any_title(table):
    rows = f"{AT},ZCH27,450,B", f"{AT},ZCH27,451,A", f"{LATER},ZCH27,451,T"
    found = table("type bid ask price", "time,symbol,price,ind", *rows)
    assert found == [("quote", 450, 451, None), ("trade", None, None, 451)]


def test_two_final_prices_for_one_day_stop_the_run(table):
    lines = "date,symbol,venue,settle", f"{DAY},ZCH27,a,450"
    assert table("price", *lines, f"{DAY},ZCH27,b,450") == [(450,), (450,)]
    with pytest.raises(FeedError, match="'ZCH27' has two final prices for 2027-01-12"):
        table("price", *lines, f"{DAY},ZCH27,b,470")


def test_rows_with_the_number_of_a_fill_are_holdings_only_if_the_user_says_so(table):
    lines = "account,time,symbol,exec id,qty", f"A,{AT},ZCH27,e1,5"
    with pytest.raises(FeedError, match=r"may mark fills.*net=5"):
        table("long", *lines)
    assert table("long", *lines, columns=("net=5",)) == [(5,)]


@pytest.mark.parametrize(
    ("symbol", "strike", "name"),
    [
        ("OZMH7 C3100", "", "OZMH27 C310"),
        ("OZLH7 P0450", "", "OZLH27 P45"),
        ("OZLH7 P4550", "", "OZLH27 P45.5"),
        ("OZMH7 C700", "", "OZMH27 C700"),
        ("OZLH7 P0280", "", None),
        ("OZMH7", "31500", None),
    ],
)
def test_a_strike_of_meal_or_oil_without_its_point_is_mended_or_refused(tmp_path, symbol, strike, name):
    row = f"A,{AT},{symbol},{strike},{'C' if strike else ''},4"
    path = write(tmp_path / "f", "account,time,symbol,strike,put/call,net", row)
    [found] = inspect_files([path], load_rulebook(rule_set="exchange"), TableOptions(), 0)
    assert list(found.contracts) == ([name] if name else [])
    assert name or "lost a decimal point" in found.faults["bad_symbol"][2]


def test_the_day_befores_position_is_not_the_days(table):
    assert table("long", "account,time,symbol,Position (prev),Qty", f"A,{AT},ZCH27,4,7") == [(7,)]


@pytest.mark.parametrize("second", ["date,symbol,high,settle", "date,symbol,low,high"])
def test_a_second_header_with_other_columns_stops_the_run(table, second):
    lines = "date,symbol,settle,high", f"{DAY},ZCH27,450,456", second, f"{DAY},ZCK27,461,455"
    with pytest.raises(FeedError, match="line 3: a second table"):
        table("price", *lines)


@pytest.mark.parametrize(("cell", "owner"), [("NULL", None), ("#N/A", None), ("Nan Farms", "Nan Farms")])
def test_a_word_for_no_value_is_no_owner(table, cell, owner):
    assert table("owner", "account,time,owner,symbol,net", f"A,{AT},{cell},ZCH27,5") == [(owner,)]
