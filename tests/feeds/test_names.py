"""The names of archives and their members, and of the instruments that are left out."""

import pytest

from streams.feeds.tables.options import TableOptions
from tests.feeds.test_archives import saved, zipped
from tests.feeds.test_databento_streams import decoded
from tests.feeds.test_settle_csv import HEADER
from tests.support import databento as d
from tests.support.files import read, strikeline, write


@pytest.mark.parametrize("flag", ["--prices", "--strikes"])
@pytest.mark.parametrize(("name", "known"), [("m.csv", 1), ("{}/m.csv", 1), ("a.zip", 1), ("n.csv", 0)])
def test_a_unit_may_name_an_archive_or_its_member(tmp_path, flag, name, known):
    path = saved(tmp_path, zipped({"m.csv": "date,symbol,settle\n2027-01-05,ZWH27,611.25\n"}))
    result = strikeline("replay", path, "--out", tmp_path / "out", flag, f"{name.format(path)}=cents")
    assert (result.exit_code, "not one of the files" in result.output) == ((0, False) if known else (2, True))


def test_a_mistyped_name_is_told_before_the_question_that_it_leaves_open(tmp_path):
    path = write(tmp_path / "m.csv", "date,symbol,settle", "2027-01-05,ZWH27,6.1125")
    result = strikeline("replay", path, "--out", tmp_path / "out", "--prices", "n.csv=dollars")
    assert "n.csv is not one of the files" in result.output


def test_an_archives_name_makes_a_file_early_and_a_folders_does_not(tmp_path):
    content = zipped({"d/cbt.csv": f"{HEADER}\n2027-01-11,ZC,C,,FUT,202703,,4.5,,"})
    (folder := tmp_path / "cbt.settle.e.files").mkdir()
    paths = saved(tmp_path, content, "cbt.settle.20270111.e.zip"), saved(folder, content, "cbt.settle.s.zip")
    assert [read(path)[0].record["final"] for path in paths] == [False, True]


def test_databentos_other_instruments_are_named_by_root():
    names = d.metadata(("ZOH7", 1), ("OZOH7 C0350", 2), ("ZW:CF H7K7N7U7", 3))
    _, file = decoded(d.encoded(names, d.settlement(1, 350), d.settlement(2, 10), d.book(3, 1, 2)))
    assert file.not_carried == {"ZO", "OZO", "ZW:CF"}


@pytest.mark.parametrize("name", ["a.zip", "m.csv"])
def test_the_unit_of_prices_reaches_a_member(tmp_path, name):
    path = saved(tmp_path, zipped({"m.csv": "date,symbol,settle\n2027-01-05,ZWH27,6.1125\n"}))
    [entry] = read(path, tables=TableOptions(prices=(f"{name}=dollars",)))
    assert entry.record["price"] == 611.25


@pytest.mark.parametrize("name", ["a.zip", "m.csv"])
def test_the_unit_of_strikes_reaches_a_member(tmp_path, name):
    path = saved(tmp_path, zipped({"m.csv": "account,time,symbol,net\nA,2027-01-05 09:00,OZWH27 C6.5,1\n"}))
    [entry] = read(path, tables=TableOptions(strikes=(f"{name}=dollars",)))
    assert entry.record["symbol"] == "OZWH27 C650"
