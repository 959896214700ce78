"""`replay --format csv`."""

import csv
import json

import pytest

from streams.model.topics import OUTPUT_TOPICS
from streams.tools.published import topic_files
from streams.tools.replay.topic_csv import COLUMNS
from tests.support.files import order, strikeline, write
from tests.support.schemas import SCHEMAS, example, schema


def table(path):
    """Unquoted cells come back as numbers."""
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file, quoting=csv.QUOTE_NONNUMERIC))


def row_of(folder, topic, message):
    with topic_files(folder, "csv", []) as sink:
        sink({topic: [("key", json.dumps(message).encode()), ("gone", None)]})
    (row,) = table(folder / f"{topic}.csv")
    return row


@pytest.mark.parametrize("topic", OUTPUT_TOPICS)
def test_the_columns_are_the_fields_of_the_topics_schemas(topic):
    schemas = map(schema, SCHEMAS.glob("messages/*.json"))
    fields = {
        name for each in schemas if f"Topic: {topic}" in each["description"] for name in each["properties"]
    }
    fields -= {"epoch", "release", "terms"}  # only a worker writes these
    assert {name.partition(".")[0] for name in COLUMNS[topic]} == fields
    assert len(set(COLUMNS[topic])) == len(COLUMNS[topic])


def leaves(path, value):
    if not isinstance(value, dict):
        return {path: str(value).upper() if isinstance(value, bool) else value}
    return {name: leaf for key in value for name, leaf in leaves(f"{path}.{key}", value[key]).items()}


@pytest.mark.parametrize(
    ("topic", "kind", "name"),
    [
        ("outlook", "outlook", "strikes"),
        ("outlook", "projection", "series"),
        ("premiums", "premiums", "series"),
    ],
)
def test_a_list_that_is_a_table_gets_a_row_for_each_item(tmp_path, topic, kind, name):
    item = example(kind)[name][0]
    messages = example(kind, seq=1, **{name: [item, item]}), example(kind, seq=2, **{name: []})
    with topic_files(tmp_path, "csv", []) as sink:
        sink({topic: [("key", json.dumps(each).encode()) for each in messages]})
    rows = table(tmp_path / f"{topic}.csv")
    assert [row["seq"] for row in rows] == [1, 1, 2]
    assert leaves(name, item).items() <= rows[1].items()


def test_a_projections_names_stay_text(tmp_path):
    row = row_of(tmp_path, "outlook", example("projection", account="=A1", member="007", owner="MAR-27"))
    assert (row["account"], row["member"], row["owner"]) == ("'=A1", "'007", "'MAR-27")


@pytest.mark.parametrize(
    "text",
    ["=1+1", "+1", "-A1", "@SUM(A1)", " =1", "007", "1E5", "14E05", "1/2", "(5)", "$5", ".5",
     "true", "MAR-27", "Sept 2", "'quoted", "#N/A", "12345678901234567890", "\uff1d1"],
)  # fmt: skip
def test_text_that_a_spreadsheet_would_convert_gets_an_apostrophe(tmp_path, text):
    assert row_of(tmp_path, "verdicts", {"id": text})["id"] == "'" + text


@pytest.mark.parametrize("text", ["A-17", 'Müller, "Söhne"\nAG', "14D01.E", "Mayfield Grain"])
def test_other_text_is_unchanged(tmp_path, text):
    assert row_of(tmp_path, "verdicts", {"id": text})["id"] == text


def test_prices_stay_numbers_and_lists_can_be_read(tmp_path):
    row = row_of(tmp_path, "strikes", {"price": -0.5, "strikes": [-3, -2.5], "trade_date": "2027-01-12"})
    assert (row["price"], row["strikes"], row["trade_date"]) == (-0.5, "[-3, -2.5]", "2027-01-12")
    legs = [{"symbol": "ZCH27", "side": "long", "price": 600.25}]
    assert row_of(tmp_path, "exercises", {"legs": legs})["legs"] == "[ZCH27 long 600.25]"


def test_a_file_is_utf_8_with_a_byte_order_mark(tmp_path):
    source = write(tmp_path / "in", order(1_300_000_000))
    assert strikeline("replay", source, "--out", tmp_path, "--format", "csv").exit_code == 0
    assert (tmp_path / "verdicts.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    assert [row["of"] for row in table(tmp_path / "verdicts.csv")] == ["order"]
