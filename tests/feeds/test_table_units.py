"""Units, lives and unfinished days. A question is tested by following its advice."""

import re
import shlex

import pytest

from streams.feeds.entries import FeedError
from streams.feeds.tables.options import TableOptions
from tests.support.files import read, strikeline, write

SETTLES = "date,symbol,settle"
HELD = "account,time,symbol,strike,put/call,net"
BARS = "time,open,high,low,settle"
DAY, AT = "2027-01-14", "2027-01-14 14:00"


def values(path, *fields, **options):
    entries = sorted(read(path, tables=TableOptions(**options)), key=lambda each: each.line)
    assert [each.fault for each in entries if each.fault] == []
    return [
        tuple(each.record[x] for x in fields) if fields[1:] else each.record[fields[0]] for each in entries
    ]


def advice(path, cause, **options):
    """The options with the first flag that the question names."""
    with pytest.raises(FeedError, match=cause) as asked:
        read(path, tables=TableOptions(**options))
    flag, value = re.search(r"give --([\w-]+) ('[^']*'|\S+?)(?:[,;]? |$)", str(asked.value)).groups()
    [value] = shlex.split(value)
    return options | {flag.replace("-", "_"): [value] if flag in ("prices", "strikes", "columns") else value}


@pytest.mark.parametrize(
    ("rows", "symbols"),
    [
        (["ZWH7,7,C", "ZWH7,5.5,P", "ZMH7,310,C"], ["OZWH27 C700", "OZWH27 P550", "OZMH27 C310"]),
        (["OZCH27 C4.5,,", "OZCH27 C460,,"], ["OZCH27 C450", "OZCH27 C460"]),
        (["ZWH7,6.099999904632568,C", "ZWH7,620,C"], ["OZWH27 C610", "OZWH27 C620"]),
        (["ZWH7-K7,-0.1,C", "ZWH7-K7,-1,P"], ["CSO.ZWH27-ZWK27 C-10", "CSO.ZWH27-ZWK27 P-100"]),
        (["ZWH7,7,C", "CSO.ZWH27-ZWK27 C-2,,"], ["OZWH27 C700", "CSO.ZWH27-ZWK27 C-2"]),
        (["ZCH7,4500,C"], ["OZCH27 C450"]),
    ],
)
def test_a_positions_strike_has_a_unit(tmp_path, rows, symbols):
    path = write(tmp_path / "my book.csv", HELD, *(f"A,{AT},{row},1" for row in rows))
    assert values(path, "symbol", **advice(path, "is a strike that looks like")) == symbols


def test_a_low_strike_can_be_said_to_be_cents_and_a_symbols_strike_is_not_doubted(tmp_path):
    low = write(tmp_path / "low", HELD, f"A,{AT},ZCH7,20,P,1")
    assert values(low, "symbol", prices=["low=cents"]) == ["OZCH27 P20"]
    both = write(tmp_path / "both", HELD, f"A,{AT},OZWH27 C650,6.5,C,1")
    assert values(both, "symbol") == values(both, "symbol", prices=["dollars"]) == ["OZWH27 C650"]


@pytest.mark.parametrize(
    ("rows", "right"),
    [
        (["ZWH27,6.125", "ZMH27,310.4"], [("ZWH27", 612.5), ("ZMH27", 310.4)]),
        (["ZWH27,612.5", "ZWK27,620", "ZCH27,4.5"], [("ZWH27", 612.5), ("ZWK27", 620), ("ZCH27", 450)]),
        (["ZWH27,6.125", "OZWH27 C600,22.125"], [("ZWH27", 612.5), ("OZWH27 C600", 22.125)]),
        (["ZWH27,612.5", "OZWH27 C600,0.22125"], [("ZWH27", 612.5), ("OZWH27 C600", 22.125)]),
        (["ZWH27,6.125", "OZWH27 C6,0.25"], [("ZWH27", 612.5), ("OZWH27 C600", 25)]),
        (["OZWH27 C7,2.5"], [("OZWH27 C700", 2.5)]),
        (["ZWH27,6.047500133514404"], [("ZWH27", 604.75)]),
        (["ZWH27,6124", "OZWH27 C600,221"], [("ZWH27", 612.5), ("OZWH27 C600", 22.125)]),
    ],
)
def test_advice_on_units_is_right_for_a_mixed_table(tmp_path, rows, right):
    path = write(tmp_path / "f", SETTLES, *(f"{DAY},{row}" for row in rows))
    assert values(path, "symbol", "price", **advice(path, "looks like")) == right


@pytest.mark.parametrize(
    "options",
    [{"prices": ["dollars"]}, {"prices": ["eighths"]}, {"strikes": ["dollars"]}, {"decimal_mark": "comma"}],
)
@pytest.mark.parametrize("prices", [[22.125, 3.5], [0.125, 0.25, 0.5, 1.125, 2.125]])
def test_a_flag_for_another_table_leaves_premiums_in_cents_alone(tmp_path, options, prices):
    path = write(
        tmp_path / "f", SETTLES, *(f"{DAY},OZWH27 C{600 + 10 * n},{x}" for n, x in enumerate(prices))
    )
    assert values(path, "price", **options) == prices


def test_float_noise_is_the_tick_and_nothing_else_is_rounded(tmp_path):
    typed = ("299.70001220703125", "299.700012", "299.899994", "299.7001", "299.73", "299.7312345678")
    path = write(
        tmp_path / "f", SETTLES, *(f"{DAY},ZM{m}27,{x}" for m, x in zip("HKNQUV", typed, strict=True))
    )
    *good, bad = sorted(read(path), key=lambda each: each.line)
    assert [each.record["price"] for each in good] == [299.7, 299.7, 299.9, 299.7001, 299.73]
    assert "no multiple of the tick" in bad.fault[1]


@pytest.mark.parametrize(
    ("name", "symbol", "day"),
    [("f", "ZCZ26", "2019-05-01"), ("f", "ZCZ6", "2016-05-02"), ("zcz26.csv", None, "2027-01-04")],
)
def test_a_continuous_series_is_no_contract(tmp_path, name, symbol, day):
    path = write(tmp_path / name, "date,close", "2026-06-01,450", f"{day},400")
    with pytest.raises(FeedError, match=f"line 3: '{day}' is outside the life of ZCZ26"):
        values(path, "price", symbol=symbol)


@pytest.mark.parametrize(
    ("stamps", "days"),
    [
        (["2027-02-02T19:00:00-06:00"], ["2027-02-03"]),
        (["2027-02-03T01:00:00Z"], ["2027-02-03"]),
        (["2027-02-07 17:00", "2027-02-08 17:00"], ["2027-02-08", "2027-02-09"]),  # from a Sunday
        (["2027-02-04 19:00", "2027-02-05 19:00"], ["2027-02-04", "2027-02-05"]),  # to a Friday
        (["2027-02-03 08:30", "2027-02-04 23:59:59"], ["2027-02-03", "2027-02-04"]),
        (["2027-02-03 12:00", "2027-02-04 12:00"], ["2027-02-03", "2027-02-04"]),
        (["2027-02-03T06:00:00Z", "2027-02-04 13:15"], ["2027-02-03", "2027-02-04"]),
    ],
)
def test_a_bars_stamp_gives_its_trade_date(tmp_path, stamps, days):
    path = write(tmp_path / "zwh27.csv", BARS, *(f"{x},1,1,1,600" for x in stamps))
    assert values(path, "trade_date", "final") == [(day, True) for day in days]


def test_daily_bars_in_the_evening_are_read_by_following_two_questions(tmp_path):
    path = write(tmp_path / "zwh27.csv", "Stamp,High,Close", "2027-02-02 18:00,1,600")
    options = advice(path, "may be intraday bars", columns=["time=Stamp"])
    assert values(path, "trade_date", **advice(path, "in the evening", **options)) == ["2027-02-03"]
    assert values(path, "trade_date", evening_rows="same", **options) == ["2027-02-02"]


def test_intraday_bars_get_no_advice(tmp_path):
    path = write(tmp_path / "zwh27.csv", "time,high,close", f"{DAY} 10:00,1,600", f"{DAY} 10:05,1,601")
    with pytest.raises(FeedError, match=r"second bar of its day; [^-]*$"):
        read(path)


@pytest.mark.parametrize(
    ("last", "final"),
    [
        (["2027-02-03 10:12,601"], False),
        (["2027-02-03 14:12,601"], True),
        (["2027-02-03,601", "Exported 02/03/2027 11:05 AM ET"], False),
        (["2027-02-03,601", '"Prices as of Feb 3, 2027 at 2:05pm ET"'], False),
        (["2027-02-03,601", "Exported 02/03/2027 2:05 PM CT"], True),
    ],
)
def test_an_unfinished_day_is_preliminary(tmp_path, last, final):
    path = write(tmp_path / "zwh27.csv", "date,settle", "2027-02-02,600", *last)
    assert values(path, "final") == [True, final]


def test_a_last_price_without_the_others_s_is_preliminary(tmp_path):
    path = write(tmp_path / "zwh27.csv", "date,last", "2027-02-03,601-2", "2027-02-02,600-0s")
    assert values(path, "final") == [False, True]


def test_a_time_that_cannot_be_read_is_named_as_the_cause(tmp_path):
    path = write(tmp_path / "zwh27.csv", "time,price,size", "14/01/2027 10h00,600,1")
    with pytest.raises(FeedError, match="'14/01/2027 10h00' cannot be read as a time"):
        read(path)
    write(path, "date,price,size", f"{DAY},600,1")
    assert values(path, "type", "price", **advice(path, "only dates")) == [("settlement", 600)]


@pytest.mark.parametrize(("wheat", "oil"), [(6.125, 45.21), (612.5, 0.4521), (6.125, 0.4521)])
def test_oil_beside_wheat_has_its_own_unit(tmp_path, wheat, oil):
    path = write(tmp_path / "f", SETTLES, f"{DAY},ZWH27,{wheat}", f"{DAY},ZLH27,{oil}")
    flags = ("--rule-set", "exchange")
    asked = strikeline("replay", path, "--out", tmp_path / "out", *flags)
    assert f"give --prices {path}=dollars" in asked.output
    shown = strikeline("inspect", path, "--prices", f"{path}=dollars", *flags)
    assert re.findall(r'"price":([\d.]+)', shown.output) == ["612.5", "45.21"]
