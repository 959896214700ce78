"""Following a message's advice gives the right records."""

import pytest

from streams.feeds.entries import FeedError
from streams.feeds.feed import open_feed
from streams.feeds.tables.options import TableOptions
from tests.support.files import RULEBOOK, read, strikeline, write

MAPPING = "time=1,price=2,size=4"


def notes(*paths, **options):
    with open_feed(paths, RULEBOOK, tables=TableOptions(**options)) as feed:
        return " ".join(note for file in feed.files for note in file.notes)


@pytest.fixture
def ticks(tmp_path):
    return write(tmp_path / "ZWH27.txt", "2027-01-14 10:30:00;604.75;x;3")


@pytest.mark.parametrize(
    "lines",
    [("Date,Symbol,Settle", "2027-01-13,ZCH27,450"), ("Date,Open,Close,Volume", "2027-01-13,449,450,9")],
)
def test_a_mapping_for_another_file_is_told_to_name_it(tmp_path, ticks, lines):
    daily = write(tmp_path / "ZCH27.csv", *lines)
    with pytest.raises(FeedError, match=f"--columns FILE:{MAPPING}"):
        read(ticks, daily, tables=TableOptions(columns=(MAPPING,)))
    entries = read(ticks, daily, tables=TableOptions(columns=(f"ZWH27.txt:{MAPPING}",)))
    assert [each.record["price"] for each in entries] == [450, 604.75]


def test_positions_that_override_another_files_header_are_noted(tmp_path, ticks):
    other = write(tmp_path / "ZCH27.csv", "Time,Open,Price,Size", "2027-01-14 10:30:00,449,450,9")
    assert f"FILE:{MAPPING}" in notes(ticks, other, columns=(MAPPING,))
    assert "FILE:" not in notes(other, columns=(MAPPING,))


def test_a_month_column_needs_only_a_product_and_overrides_a_contract(tmp_path):
    path = write(tmp_path / "f.csv", "Date,Month,Settle", "2027-01-14,MAY 27,616.25")
    with pytest.raises(FeedError, match="name the product with --symbol"):
        read(path)
    assert notes(path, symbol="ZW") == notes(path, symbol="ZWK27") == ""
    assert "month from Month, and only the product from ZWH27" in notes(path, symbol="ZWH27")
    [entry] = read(path, tables=TableOptions(symbol="ZWH27", columns=("ignore=2",)))
    assert entry.record["symbol"] == "ZWH27"


def test_dated_positions_need_only_a_time_of_day(tmp_path):
    path = write(tmp_path / "f.csv", "Account,Date,Symbol,Net", "A,2027-01-14,ZWH27,5")
    with pytest.raises(FeedError, match=r"--positions-time before-open.*--positions-time after-processing"):
        read(path)
    [entry] = read(path, tables=TableOptions(positions_time="16:00"))
    assert entry.record["ts"] == "2027-01-14T22:00:00Z"
    assert "dates of its own" in notes(path, positions_time="2027-02-19 16:00")


@pytest.mark.parametrize("given", [None, "16:00", "YYYY-MM-DD HH:MM"])
def test_undated_positions_are_offered_no_date_to_copy(tmp_path, given):
    path = write(tmp_path / "f.csv", "Account,Symbol,Net", "A,ZWH27,5")
    with pytest.raises(FeedError, match=r"--positions-time.*YYYY-MM-DD HH:MM"):
        read(path, tables=TableOptions(positions_time=given))


def test_datamines_minis_are_named_and_its_fixed_fields_are_not(tmp_path):
    path = write(tmp_path / "f.txt", "2027010509300000000010EXC F270300007       100045041A M        M270105")
    output = strikeline("replay", path, "--out", tmp_path / "out").output
    assert "XCH27 (a mini" in output
    assert "SessionInd" not in output
    assert "SessionInd, character 23" in strikeline("inspect", path).output
