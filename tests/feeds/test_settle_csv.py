import pytest

from tests.feeds.test_stlags import records

HEADER = "BizDt,Sym,ID,StrkPx,SecTyp,MMY,PutCall,SettlePrice,SettleDelta,PrevDayOI"


def read(tmp_path, *rows, name="cbt.settle.20270111.s.csv"):
    path = tmp_path / name
    path.write_text("\n".join([HEADER, *(f"2027-01-11,{row}" for row in rows)]))
    return records(path)


@pytest.mark.parametrize(
    ("row", "symbol", "price", "delta"),
    [
        ("KE,KW,,FUT,202703,,5.7175,", "KEH27", 571.75, None),
        ("ZL,07,,FUT,202703,,50.12,", "ZLH27", 50.12, None),
        ("ZL,07,,FUT,202703,,0.5012,", "ZLH27", 50.12, None),
        ("OZL,07,0.495,OOF,202703,0,0.00455,-0.4", "OZLH27 P49.5", 0.455, -0.4),
        ("OZL,07,49.5,OOF,202703,0,0.455,-0.4", "OZLH27 P49.5", 0.455, -0.4),
        ("OZS,S,11.0,OOF,202703,1,0.22125,0.55", "OZSH27 C1100", 22.125, 0.55),
        ("OZC,C,2.5,OOF,202703,0,9999999,0.0", "OZCH27 P250", 0, 0),
        ("ZM3,MZ3,315,OOF,202701,1,2.05,", "ZM3F27 C315", 2.05, None),
        ("OSD,SDF,11.2,OOF,202705,1,0.3,", "OSDK27 C1120", 30, None),
        ("SZ5,SC5,-0.15,OOC,202707,1,0.07,", "CSO.ZSN27-ZSX27 C-15", 7, None),
    ],
)
def test_each_kind_of_contract(tmp_path, row, symbol, price, delta):
    (record,) = read(tmp_path, row + ",40")
    assert (record["symbol"], record["price"], record.get("delta")) == (symbol, price, delta)
    assert (record["open_interest"], record["final"]) == (40, True)


def test_an_early_file_is_preliminary(tmp_path):
    (record,) = read(tmp_path, "ZC,C,,FUT,202703,,4.5,,", name="cbt.settle.20270111.e.csv")
    assert record["final"] is False


@pytest.mark.parametrize(("name", "said_final"), [("today.csv", True), ("cbt.settle.e.csv", False)])
def test_a_file_that_is_not_named_as_final_is_preliminary(tmp_path, name, said_final):
    (record,) = read(tmp_path, "ZC,C,,FUT,202703,,4.5,,", name=name)
    assert record["final"] is False
    assert records(tmp_path / name, final_report=True)[0]["final"] is said_final


def test_an_unknown_option_is_not_taken_for_its_futures_own(tmp_path):
    assert read(tmp_path, "NEW,C,4.5,OOF,202703,1,0.1,,", "CWZ,WCZ,,FUT,202712,,-0.245,,") == []


def test_an_oil_spread_with_nothing_to_show_its_unit_is_refused(tmp_path):
    (fault,) = read(tmp_path, "CZL,COY,-0.25,OOC,202703,1,0.1,,")
    assert "dollars or in cents" in fault[1]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("zc.,C,,FUT,202703,,4.5,,", "not a product code"),
        (",C,4.5,OOF,202703,1,0.1,,", "Sym is blank"),
        (",W,-0.1,OOC,202703,1,0.1,,", "Sym is blank"),
        ("ZC,C,,,202703,,4.5,,", "SecTyp"),
        ("OZC,C,4.5,oof?,202703,1,0.1,,", "SecTyp"),
    ],
)
def test_a_damaged_code_of_ours_is_a_dead_letter(tmp_path, row, cause):
    (fault,) = read(tmp_path, row)
    assert fault[0] == "bad_symbol"
    assert cause in fault[1]
