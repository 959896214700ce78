"""No user's text in a CSV file becomes a formula, however a spreadsheet splits the file."""

import csv
import io
import re

import orjson
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from streams.tools.replay import topic_csv

FORMULA = re.compile(r"\s*[-=+@]")


def written(text):
    message = {"type": "verdict", "id": text, "detail": f"{text} is refused", "band": {"low": text}}
    return topic_csv.rows("verdicts", [orjson.dumps(message)]).decode()


def cells(text, delimiter):
    return [cell for row in csv.reader(io.StringIO(text, newline=""), delimiter=delimiter) for cell in row]


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(st.text("a1;,\t\r\n \"'=+-@", max_size=8))
@example("a;=1+1")
@example("a\t=1+1")
@example("a\r\n@SUM(A1)")
@example('a;"=1+1')
@example("a;'=1")
def test_no_cell_begins_a_formula_and_the_text_can_be_had_back(text):
    for delimiter in ",;\t":
        assert [cell for cell in cells(written(text), delimiter) if FORMULA.match(cell)] == []
    cell = cells(written(text), ",")[topic_csv.COLUMNS["verdicts"].index("id")]
    assert re.sub(r"(\A|[;\t\r\n])'", r"\1", cell) == text


@pytest.mark.parametrize("text", ["Smith; Sons", "a;b-c=d", "one\ntwo"])
def test_text_that_begins_no_formula_is_unchanged(text):
    assert text in cells(written(text), ",")


def test_text_in_a_list_begins_no_formula():
    row = topic_csv.rows("status", [orjson.dumps({"suspect_settlements": [{"reason": "a;=1+1"}]})])
    assert b'"[a;\'=1+1]"' in row
