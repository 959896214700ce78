import gzip

import pytest

from streams.feeds.entries import FeedError
from tests.support.files import messages, read, strikeline
from tests.support.real_data import data_dir


def record(kind, code, month, settlement, **instrument):
    attributes = "".join(f' {name}="{value}"' for name, value in instrument.items())
    return (
        f'<MktDataFull BizDt="2027-01-11"><Instrmt SecTyp="{kind}" Sym="{code}" MMY="{month}"{attributes}/>'
        f'<Full Typ="6" {settlement}/><Full Typ="B" Sz="9"/><Full Typ="C" Sz="40"/></MktDataFull>\n'
    )


def settlement_file(tmp_path, *records, root="<FIXML>"):
    path = tmp_path / "settlements"
    path.write_text(f'<?xml version="1.0"?>\n{root}<Batch>\n{"".join(records)}</Batch></FIXML>\n')
    return path


FUTURE = record("FUT", "ZC", 202703, 'Px="4.5025"')


@pytest.mark.parametrize(
    ("xml", "symbol", "price", "delta"),
    [
        (FUTURE, "ZCH27", 450.25, None),
        (record("FUT", "ZM", 202703, 'Px="310.4"'), "ZMH27", 310.4, None),
        (
            record("OOF", "OZW", 202702, 'Px="0.00125" PxDelta="-0.02"', PutCall=0, StrkPx=5.5),
            "OZWG27 P550",
            0.125,
            -0.02,
        ),
        (
            record("OOC", "CZW", 202712, 'Px="0.07" PxDelta="0.9"', PutCall=1, StrkPx=-0.2),
            "CSO.ZWZ27-ZWH28 C-20",
            7,
            0.9,
        ),
        (record("OOC", "12W", 202707, 'Px="0.1"', PutCall=1, StrkPx="0.0"), "CSO.ZWN27-ZWN28 C0", 10, None),
        (
            record("OOC", "X", 202703, 'Px="1.15"', ID="MYC", PutCall=0, StrkPx=-2.5),
            "CSO.ZMH27-ZMK27 P-2.5",
            1.15,
            None,
        ),
    ],
)
def test_dollars_a_bushel_become_cents_and_a_code_gives_the_spread(tmp_path, xml, symbol, price, delta):
    (entry,) = read(settlement_file(tmp_path, xml))
    fields = entry.record
    assert (fields["symbol"], fields["price"], fields.get("delta")) == (symbol, price, delta)
    assert (fields["ts"], fields["trade_date"], fields["open_interest"]) == (
        "2027-01-11T19:20:00Z",
        "2027-01-11",
        40,
    )


def test_the_file_defines_its_series_and_the_expiry_of_each_chain(tmp_path):
    def option(code, month, strike, ends, underlying=202703):
        xml = record("OOF", code, month, 'Px="0.05"', PutCall=1, StrkPx=strike, MatDt=ends, CFI="OCAAPS")
        return xml.replace("<Full", f'<Undly ID="W" MMY="{underlying}"/><Full', 1)

    path = settlement_file(
        tmp_path,
        option("OZW", 202703, 6.03, "2027-02-18"),
        option("OZW", 202703, 6.04, "2027-02-18"),
        option("XY2", 202701, 6.05, "2027-01-12"),
        option("XYZ", 202703, 6.06, "2027-02-19"),  # it could be taken for the March option
        option("XY3", 202701, 4.5, "2027-01-12").replace(
            'ID="W"', 'ID="C"'
        ),  # the chapters list none on corn
    )
    assert strikeline("replay", path, "--out", tmp_path / "out").exit_code == 0
    ladders = {each["chain"]: each["strikes"] for each in messages(tmp_path / "out", "ladders")}
    assert ladders == {"OZWH27": [603, 604], "OZWH27.20270112": [605]}
    ends = {each["symbol"]: each["last_trading_day"] for each in messages(tmp_path / "out", "instruments")}
    assert (ends["OZWH27"], ends["OZWH27.20270112"]) == ("2027-02-18", "2027-01-12")


def test_a_namespace_gzip_and_utf16_change_nothing(tmp_path):
    (plain,) = read(settlement_file(tmp_path, FUTURE))
    path = settlement_file(tmp_path, FUTURE, root='<FIXML xmlns="urn:fixml" v="5.0">')
    path.write_bytes(gzip.compress(path.read_text().encode("utf-16")))
    assert [entry.payload for entry in read(path)] == [plain.payload]


def test_a_bad_record_is_one_dead_letter_and_others_are_counted(tmp_path):
    path = settlement_file(
        tmp_path,
        record("FUT", "ZW", 202703, 'Px="six"'),
        record("FUT", "ZQ", "209912W1", 'Px="99.5"'),
        record("OOC", "NEW", 202703, 'Px="0.1"'),
        FUTURE,
    )
    result = strikeline("replay", path, "--out", tmp_path / "out")
    (letter,) = messages(tmp_path / "out", "dead-letters")
    assert (result.exit_code, letter["reason"], letter["source"]["line"]) == (1, "bad_price", 3)
    assert "1 used" in result.output
    assert "instruments of other products 1" in result.output
    assert "spread options whose code is not in the rulebook 1" in result.output


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        ("<FIXML><Batch>" + FUTURE, "damaged or cut short"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><FIXML></FIXML>', "declares no entities"),
        ("<FIXML>" + "<a>" * 500_000, "no MktDataFull ends within"),
    ],
    ids=["cut short", "entities", "nesting"],
)
def test_a_file_that_is_not_whole_is_refused(tmp_path, content, complaint):
    path = tmp_path / "file.xml"
    path.write_text(content)
    with pytest.raises(FeedError, match=complaint):
        read(path)


def test_the_exchanges_file_gives_the_next_days_bands(tmp_path):
    """The call settled at $7.66, and the limit was 60 cents."""
    path = data_dir() / "cbt.settle.20121105.s.xml"
    assert (
        strikeline("replay", path, "--out", tmp_path, "--until", "2012-11-06T10:00:00-06:00").exit_code == 0
    )
    _, band = [each for each in messages(tmp_path, "bands") if each["series"] == "OZWZ12 C100"]
    assert (band["low"], band["high"], band["trade_date"]) == (706, 826, "2012-11-06")
    settled = {entry.record["symbol"]: entry.record for entry in read(path)}
    assert (settled["CSO.ZWZ12-ZWH13 C-20"]["price"], settled["CSO.ZWZ12-ZWH13 C-20"]["delta"]) == (
        7,
        0.90587,
    )
