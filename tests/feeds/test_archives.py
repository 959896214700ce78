"""Each member of a zip archive is read as a file of its own."""

import gzip
import io
import json
import os
import threading
import zipfile

import openpyxl
import pytest

from streams.feeds import opening
from streams.feeds.entries import FeedError
from streams.feeds.tables.options import TableOptions
from tests.support.files import messages, read, strikeline, trade

TABLE = b"date,symbol,settle\n2027-01-05,ZWH27,611.25\n"


def zipped(members, method=zipfile.ZIP_DEFLATED):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", method) as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, method)
    return packed.getvalue()


def workbook(**sheets):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(saved)
    return saved.getvalue()


def saved(tmp_path, content, name="a.zip"):
    (tmp_path / name).write_bytes(content)
    return tmp_path / name


def prices(*paths, **options):
    return [
        (each.record["symbol"], each.record["price"]) for each in read(*paths, tables=TableOptions(**options))
    ]


def test_members_of_any_format_merge_with_other_files(tmp_path):
    members = {
        "d/": b"",
        "d/ticks.jsonl.gz": gzip.compress(json.dumps(trade("2027-01-06T16:00:00Z", price=612)).encode()),
        "d/ZWK27.csv": "date,settle\n2027-01-07,620\n".encode("utf-16"),
        "book.xlsx": workbook(S=[("date", "symbol", "settle"), ("2027-01-08", "ZCH27", 450.5)]),
    }
    assert prices(saved(tmp_path, zipped(members)), saved(tmp_path, TABLE, "b.csv")) == [
        ("ZWH27", 611.25),
        ("ZWH27", 612),
        ("ZWK27", 620),
        ("ZCH27", 450.5),
    ]


def test_from_a_pipe(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=[zipped({"s.csv": TABLE})], daemon=True).start()
    assert prices(pipe) == [("ZWH27", 611.25)]


def test_a_members_name_marks_an_early_file(tmp_path):
    table = "BizDt,Sym,ID,StrkPx,SecTyp,MMY,PutCall,Exch,SettlePrice\n2027-01-05,ZW,W,,FUT,202703,,CBT,6.1\n"
    path = saved(tmp_path, zipped({"cbt.settle.e.csv": table, "cbt.settle.s.csv": table}))
    assert [each.record.get("final", True) for each in read(path)] == [False, True]


def test_dead_letters_name_their_member_and_what_is_no_data_is_named(tmp_path):
    members = {
        "a.csv": TABLE,
        "b.csv": TABLE + b"2027-01-06,ZWH27,?\n",
        "terms.pdf": b"%",
        "about.txt": b"Hello",
    }
    path = saved(tmp_path, zipped(members))
    result = strikeline("replay", path, "--out", tmp_path / "out")
    assert "left out as no data: about.txt, terms.pdf" in result.output
    [letter] = [
        each for file in (tmp_path / "out").glob("dead*") for each in messages(file.parent, file.stem)
    ]
    assert json.dumps({"file": f"{path}/b.csv", "line": 3})[1:-1] in json.dumps(letter)


def test_inspect_shows_each_member_and_goes_on_past_a_bad_one(tmp_path):
    result = strikeline("inspect", saved(tmp_path, zipped({"a.csv": b"x,y\n1,2\n", "b.csv": TABLE})))
    assert result.exit_code == 2
    assert "a.zip/a.csv: not a known format" in result.output
    assert "611.25" in result.output.partition("a.zip/b.csv")[2]


@pytest.mark.parametrize("name", ["a.zip", "t.txt"])
def test_flags_name_an_archive_or_a_member(tmp_path, name):
    path = saved(tmp_path, zipped({"t.txt": b"2027-01-05,ZWH27,6.1125\n"}))
    options = {"columns": [f"{name}:date=1,symbol=2,settle=3"], "prices": [f"{name}=dollars"]}
    assert prices(path, **options) == [("ZWH27", 611.25)]


def encrypted():
    packed = bytearray(zipped({"s.csv": TABLE}))
    packed[packed.index(b"PK\x01\x02") + 8] |= 1
    return bytes(packed)


def with_a_hidden_member():
    """The first member's comment has grown over the second's place in the index."""
    packed = bytearray(zipped({"s.csv": TABLE, "t.csv": TABLE}))
    packed[packed.index(b"PK\x01\x02") + 32] = 200
    return bytes(packed)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (with_a_hidden_member(), "a.zip: .* damaged"),
        (zipped({"s.csv": TABLE})[:-30], "a.zip: .* cut short"),
        (zipped({"s.csv": TABLE}, zipfile.ZIP_STORED).replace(b"611", b"617"), "s.csv: .* damaged"),
        (encrypted(), "s.csv: it has a password"),
        (zipped({"s.csv": TABLE}, zipfile.ZIP_BZIP2), "s.csv: .* deflate"),
        (zipped({"in.zip": zipped({"s.csv": TABLE})}), "in.zip: .* inside another"),
        (zipped({"s.csv": TABLE, "t.csv": TABLE}).replace(b"t.csv", b"s.csv"), "2 members are named s.csv"),
        (zipped({"s.csv": TABLE, "t.txt": b"01/05/2027 611.25\n"}), "t.txt: not a known format"),
        (zipped({}), "is empty"),
        (zipped({"README": b"Hello"}), "holds only README"),
        (zipped({"s.csv": b"\n" * 1_000_000}), "would unpack to 1,000,000"),
        (zipped(dict.fromkeys("abcd", TABLE)), "4 members; the limit is 3"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(tmp_path, monkeypatch, content, message):
    monkeypatch.setattr(opening, "MAX_ANY_GROWTH_BYTES", 1000)
    monkeypatch.setattr(opening, "MAX_MEMBERS", 3)
    with pytest.raises(FeedError, match=message):
        read(saved(tmp_path, content))


@pytest.mark.parametrize(
    ("header", "columns"),
    [([("Tag", "Was", "Kurs", "Text")], "date=Tag,symbol=Was,settle=Kurs"), ([], "date=1,symbol=2,settle=3")],
)
def test_a_mapping_finds_its_sheet_in_a_workbook(tmp_path, header, columns):
    book = workbook(Cover=[("Prices",)], Data=[*header, ("2027-01-05", "ZWH27", 611.25, "a;b;c;d")])
    path = saved(tmp_path, book, "b.xlsx")
    assert prices(path, columns=[columns]) == [("ZWH27", 611.25)]
    assert "sheet 'Data'" in strikeline("inspect", path, "--columns", columns).output
