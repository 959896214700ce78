"""The other readers know the exchange's products through the rulebook's codes."""

import pytest

from streams.feeds.datamine import COLUMNS
from streams.feeds.globex.events import Option
from streams.feeds.globex.translate import Directory
from tests.feeds.test_stlags import EXCHANGE, records


def read(tmp_path, *lines):
    (tmp_path / "table.csv").write_text("\n".join(lines))
    return records(tmp_path / "table.csv")


@pytest.mark.parametrize(
    ("symbol", "strike", "name"),
    [
        ("OZSX7 C1100", None, "OZSX27 C1100"),
        ("OE3F7 P0570", None, "OE3F27 P570"),
        ("OCDK7 C0460", None, "OCDK27 C460"),
        ("ZM3F7 C3150", 315, "ZM3F27 C315"),
        ("OZLH7 P0495", 49.5, "OZLH27 P49.5"),
        ("CZ6N7 C-15", -15, "CSO.ZCN27-ZCZ27 C-15"),
        ("CZSX7 C-3", -3, "CSO.ZSX27-ZSF28 C-3"),
    ],
)
def test_databento_reads_globex_codes(symbol, strike, name):
    option = strike and Option(symbol.split()[1][0], int(strike * 10**6), "QC3Z7", 0, "", "", is_raw=False)
    assert Directory(EXCHANGE).contract(symbol, option, 2027).instrument.name == name


def test_datamine_reads_clearing_codes(tmp_path):
    rows = [("S", 11002, 0), ("KW", 5716, 0), ("BO", 5012, 2)]
    lines = [f"100000,1,{code},F,2703,1,{price},{places},,,,,270111" for code, price, places in rows]
    found = [(each["symbol"], each["price"]) for each in read(tmp_path, ",".join(COLUMNS), *lines)]
    assert found == [("ZSH27", 1100.25), ("KEH27", 571.75), ("ZLH27", 50.12)]


@pytest.mark.parametrize(
    ("typed", "settle", "symbol", "price"),
    [
        ("S H7 Comdty", "1100'2", "ZSH27", 1100.25),
        ("KWH7", "571-6", "KEH27", 571.75),
        ("BOH7", "50.12", "ZLH27", 50.12),
        ("OZLH7 P49.5", "0.455", "OZLH27 P49.5", 0.455),
        ("ZM3F7 C315", "2.05", "ZM3F27 C315", 2.05),
        ("OCDK27 C460", "20'2", "OCDK27 C460", 20.25),
    ],
)
def test_a_table_reads_every_product(tmp_path, typed, settle, symbol, price):
    (record,) = read(tmp_path, "Date,Contract,Settle", f"2027-01-11,{typed},{settle}")
    assert (record["symbol"], record["price"]) == (symbol, price)


def test_a_position_in_mini_soybeans(tmp_path):
    record, *snapshots = read(tmp_path, "Time,Account,Symbol,Net", "2027-01-11 16:00,A,XKH7,-5")
    assert (record["symbol"], record["short"]) == ("XKH27", 5)
    assert {each["type"] for each in snapshots} == {"snapshot"}
