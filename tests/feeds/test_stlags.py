import json
from collections import Counter

import pytest

from streams.feeds.entries import FeedError
from streams.feeds.feed import open_feed
from streams.feeds.tables.options import TableOptions
from streams.rulebook.loader import load_rulebook
from tests.support.files import messages, strikeline
from tests.support.real_data import data_dir

EXCHANGE = load_rulebook(rule_set="exchange")
END = "*** END OF REPORT ***"


def row(first, settled, prior="", interest="", volume="", change="UNCH", blank=("----",) * 4, before=""):
    cells = (*blank, settled, change, volume, prior, before, interest)
    return (f"{first:<6}" + "".join(f"{cell:>12}" for cell in cells)).rstrip()


def report(tmp_path, *lines, title="FINAL PRE-CLEARING", volume="EST.VOL"):
    names = row("STRIKE", "SETT", "SETT", "INT", volume, "CHGE", ("OPEN", "HIGH", "LOW", "LAST"), "VOL")
    path = tmp_path / "stlags"
    path.write_text("\n".join([f"  {title} PRICES AS OF 01/11/27 06:00 PM (CST)", "MTH/", names, *lines, ""]))
    return path


def records(path, rulebook=EXCHANGE, **options):
    with open_feed([path], rulebook, tables=TableOptions(**options)) as feed:
        return [entry[7] or json.loads(entry[6]) for entry in feed.entries]


@pytest.mark.parametrize(
    ("heading", "first", "settled", "symbol", "price"),
    [
        ("KEF Kansas City Wheat Futures", "JLY27", "571'6", "KEN27", 571.75),
        ("07 Soybean Oil Futures", "MAR27", "50.12", "ZLH27", 50.12),
        ("PY FEB27 Corn Options CALL", "4550", "'4", "OZCG27 C455", 0.5),
        ("PY MAR27 Corn Options PUT", "2500", "CAB", "OZCH27 P250", 0),
        ("OYC MAR27 Soybean Oil Options PUT", "49500", ".455", "OZLH27 P49.5", 0.455),
        ("MY MAR27 Soybean Meal Options CALL", "31500", "7.05", "OZMH27 C315", 7.05),
        ("CZ5 JAN27 SOYBEANS WEEK 5 OPTION CALL", "11000", "9'1", "ZS5F27 C1100", 9.125),
        ("OK3 JAN27 KC WHEAT OPTION WK 3 PUT", "5700", "3'0", "OE3F27 P570", 3),
        ("CDF MAY27 Short-Dated Corn CALL", "4600", "20'2", "OCDK27 C460", 20.25),
        ("8CC DEC27 CORN CSO - DEC/JULY PUT", "-150", "2'3", "CSO.ZCZ27-ZCN28 P-15", 2.375),
        ("MYC MAR27 Meal CSO CALL", "-250", "1.15", "CSO.ZMH27-ZMK27 C-2.5", 1.15),
    ],
)
def test_a_clearing_code_gives_the_contract_and_its_scale(tmp_path, heading, first, settled, symbol, price):
    (record,) = records(report(tmp_path, heading, row(first, settled), END))
    assert (record["symbol"], record["price"], record["trade_date"]) == (symbol, price, "2027-01-11")


@pytest.mark.parametrize("volume", ["EST.VOL", "ACTUAL VOL"])
def test_open_interest_is_found_by_its_column_and_is_unknown_once_a_new_strike_trades(tmp_path, volume):
    rows = [
        row("4500", "1'0", "1'0", "70"),
        row("4600", "1'0", "1'0", before="9"),
        row("4700", "1'0", volume="5"),
    ]
    path = report(tmp_path, "PY MAR27 Corn Options CALL", *rows, END, volume=volume)
    assert [each.get("open_interest") for each in records(path)] == [70, 0, None]


@pytest.mark.parametrize(
    ("title", "final"), [("FINAL POST-CLEARING", True), ("PRELIMINARY", False), ("", False)]
)
def test_the_title_says_whether_it_is_final(tmp_path, title, final):
    (record,) = records(report(tmp_path, "C Corn Futures", row("MAR27", "450'2"), END, title=title))
    assert record["final"] is final


FRIDAY = [("ZCH27", 448.5, "2027-01-08")]
MONDAY = [("ZCH27", 450.25, "2027-01-11"), ("ZCK27", 455, "2027-01-11"), ("OZCH27 C450", 9, "2027-01-11")]


@pytest.mark.parametrize(("day", "expected"), [("own", MONDAY), ("prior", FRIDAY), ("both", FRIDAY + MONDAY)])
def test_prior_settlements_are_the_futures_on_the_business_day_before(tmp_path, day, expected):
    lines = ["C Corn Futures", row("MAR27", "450'2", "448'4", "12"), row("MAY27", "455'0", "----")]
    path = report(tmp_path, *lines, "PY MAR27 Corn Options CALL", row("4500", "9'0", "8'0"), END)
    found = records(path, report_day=day)
    assert [(each["symbol"], each["price"], each["trade_date"]) for each in found] == expected


def test_a_row_with_one_bad_day_gives_only_a_dead_letter(tmp_path):
    path = report(tmp_path, "C Corn Futures", row("MAR27", "450'9", "448'4", "12"), END)
    (fault,) = records(path, report_day="both")
    assert fault[0] == "bad_price"


def test_what_is_not_carried_is_named_and_a_bad_row_spoils_no_other(tmp_path):
    lines = ["ZL MAR27 LUMBER OPTIONS CALL", row("4000", "1.00"), "PY MAR27 Corn CALL", row("4500", "9'0")]
    path = report(tmp_path, *lines, "C Corn Futures", row("MAR27", "45O'2"), row("MAY27", "455'0"), END)
    output = strikeline("replay", path, "--out", tmp_path / "out").output
    assert "2 products not carried: PY ZL." in output
    assert "1 used" in output
    assert "stlags:9: SETT" in output


def test_rows_under_a_damaged_heading_join_no_other_chain_and_a_damaged_row_is_no_heading(tmp_path):
    calls = ["PY MAR27 Corn Options CALL", "4400 lost in transit", row("4500", "9'0")]
    found = records(report(tmp_path, *calls, "P? MAR27 Corn Options PUT", row("4600", "8'0"), END))
    assert [each["symbol"] for each in found if isinstance(each, dict)] == ["OZCH27 C450"]
    assert len(found) == 4


def test_the_report_lists_a_one_cent_strike_that_a_table_may_not(tmp_path):
    path = report(tmp_path, "PY MAR27 Corn Options CALL", row("4520", "9'0"), END)
    (tmp_path / "own.csv").write_text(
        "Date,Contract,Settle\n2027-01-12,OZCH27 C452,9\n2027-01-12,OZCH27 C453,9\n"
    )
    strikeline("replay", path, tmp_path / "own.csv", "--rule-set", "exchange", "--out", tmp_path / "out")
    assert [each["strikes"] for each in messages(tmp_path / "out", "ladders")] == [[452]]
    (letter,) = messages(tmp_path / "out", "dead-letters")
    assert (letter["reason"], letter["source"]["line"]) == ("off_grid", 3)


def test_a_report_that_is_cut_short_is_refused(tmp_path):
    with pytest.raises(FeedError, match="cut short"):
        records(report(tmp_path, "C Corn Futures", row("MAR27", "450'2")))


def test_a_users_spread_code_does_not_hide_a_weeklys_clearing_code(tmp_path):
    (tmp_path / "own.toml").write_text('[products.ZC.spread_option_codes]\nCZ5 = "N-Z"\nABC = "N-Z"\n')
    lines = ["CZ5 JAN27 WEEK 5 CALL", row("11000", "9'1"), "ABC JLY27 CSO CALL", row("50", "1'0")]
    found = records(report(tmp_path, *lines, END), load_rulebook([tmp_path / "own.toml"], "exchange"))
    assert [each["symbol"] for each in found] == ["ZS5F27 C1100", "CSO.ZCN27-ZCZ27 C5"]


@pytest.mark.parametrize("rule_set", ["chapters", "exchange"])
@pytest.mark.slow
def test_the_real_report_replays_after_its_prior_settlements(tmp_path, rule_set):
    path, rulebook = data_dir() / "stlags-2020-06-30.txt.gz", load_rulebook(rule_set=rule_set)
    result = strikeline("replay", path, "--report-day", "both", "--rule-set", rule_set, "--out", tmp_path)
    assert " 0 dead letters" in result.output
    assert "suspicion" not in result.output
    found = records(path, rulebook)
    assert max(Counter(each["symbol"] for each in found).values()) == 1
    (corn,) = (each for each in found if each["symbol"] == "ZCZ20")
    assert (corn["price"], corn["open_interest"], corn["final"]) == (350.5, 576_926, True)
