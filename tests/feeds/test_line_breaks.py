"""A quoted cell may hold line breaks, and a stray quotation mark stops the run."""

import pytest

from streams.feeds.entries import FeedError
from streams.feeds.tables.options import TableOptions
from tests.support.files import read, write

HEADER = "date,symbol,settle,note"
ROW = "2027-01-05,ZWH27,611,"


def lines(tmp_path, *text, columns=()):
    entries = read(write(tmp_path / "f", *text), keep_order=True, tables=TableOptions(columns=columns))
    return [(each.line, each.fault[0] if each.fault else each.record["price"]) for each in entries]


@pytest.mark.parametrize("above", [1, 60])
@pytest.mark.parametrize("note", ['"a\nb"', '"a\r\n\r\nb ""c""\r\n"', '"a\nb, c, d, e, f"'])
def test_a_row_over_several_lines(tmp_path, note, above):
    found = lines(tmp_path, HEADER, *[ROW] * above, ROW + note, ROW)
    assert found[above:] == [(above + 2, 611), (above + 3 + note.count("\n"), 611)]


def test_a_break_in_the_first_cell(tmp_path):
    assert lines(tmp_path, "note,date,symbol,settle", '"a\nb",2027-01-05,ZWH27,611') == [(2, 611)]


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ('"Trade\nDate",symbol,"Settle\n(cents)",note', ()),
        ('date,symbol,settle,"a\nlong\nnote"', ()),
        ('Tag,symbol,"Kurs\nam\nAbend",note', ("date=Tag,settle=Kurs am Abend",)),
    ],
)
def test_a_header_over_several_lines(tmp_path, header, columns):
    assert lines(tmp_path, "Prices", header, ROW, columns=columns) == [(5, 611)]


@pytest.mark.parametrize("between", [0, 1, 150])
@pytest.mark.parametrize("second", [ROW + '5"', ROW + '"b', '2027-01-05,ZWH27,"61'])
def test_two_stray_quotes_swallow_no_row(tmp_path, second, between):
    with pytest.raises(FeedError, match="line 2: a quotation mark is not closed"):
        lines(tmp_path, HEADER, ROW + '"a', *[ROW] * between, second, ROW)


@pytest.mark.parametrize("below", [(), (ROW,), (ROW + '"b\nc"', ROW)])
def test_one_stray_quote_is_named_by_its_line(tmp_path, below):
    with pytest.raises(FeedError, match="line 3: a quotation mark is not closed"):
        lines(tmp_path, HEADER, ROW, ROW + '"a', *below)
