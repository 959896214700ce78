"""Messages as rows for a spreadsheet."""

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Final, get_args, is_typeddict

import orjson

from streams.model import topics
from streams.model.message_types import Date, Time, declarations, edition_of
from streams.model.text import leaves

# These lists are tables, and would overflow a cell. Each item gets a row, which repeats the other fields.
_ROW_FOR_EACH: Final = {"outlook": "strikes", "projection": "series", "premiums": "series"}
# Columns are in the order of their fields, with the later editions' last. These few stand elsewhere, and a
# user's formula may count on that.
_PLACED_AFTER: Final = {
    topics.STATUS: {"suspect_settlements": "last_tick"},
    topics.VERDICTS: {
        "of": "id",
        "account": "currency",
        "repeat": "date",
        "symbol": "repeat",
        "through": "symbol",
    },
    topics.OUTLOOK: {"rule": "breaches"},
}
# No list of what spreadsheets convert is complete, so this names what they leave alone: text that begins with
# a letter or a brace, and rule numbers such as 14D01.E.
_PLAIN: Final = re.compile(r"[^\W\d_]|\{|\d+[A-DF-Z]\d\d(\.|\Z)")
_CONVERTED: Final = re.compile(
    r"(true|false)\s*\Z|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\W*\d", re.IGNORECASE
)
_CONTROLS: Final = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f]")
# A spreadsheet may be set to split on semicolons or tabs. It then takes no notice of our quotation marks, so
# a cell can also begin after one of those, or after a line break. This finds where a formula would.
_BREAKS: Final = r";\t\r\n\x85\u2028\u2029"
_INNER_FORMULA: Final = re.compile(
    rf"""(?<=[{_BREAKS}])(?='|(?:"|[^\S{_BREAKS}])*[-=+@\uff0d\uff1d\uff0b\uff20])"""
)


def _fields(topic: str) -> dict[str, Any]:
    """The name and the annotation of each field that gets a column."""
    fields: dict[str, Any] = {"type": str}
    for kind in topics.TOPICS[topic].carries:
        for message in declarations(kind):
            for name, hint in message.__annotations__.items():
                if name in message.__optional_keys__:
                    continue  # a replay is never restored, so it has no `epoch`
                tabled = name == _ROW_FOR_EACH.get(kind)
                fields |= leaves({name: _nested(get_args(hint)[0])}) if tabled else {name: hint}
    return fields


def _columns(topic: str) -> list[str]:
    fields = _fields(topic)
    names = sorted(fields, key=lambda name: edition_of(fields[name]))
    for name, before in _PLACED_AFTER.get(topic, {}).items():
        names.remove(name)
        names.insert(names.index(before) + 1, name)
    return names


def _is_date(hint: Any) -> bool:
    """A date or a time, under any marks and with or without None."""
    inner = get_args(hint)
    return inner[:2] in (get_args(Date), get_args(Time)) or any(map(_is_date, inner))


def _nested(hint: Any) -> Any:
    """A message's type as nested tables of annotations."""
    return {key: _nested(each) for key, each in hint.__annotations__.items()} if is_typeddict(hint) else hint


COLUMNS: Final = {topic: _columns(topic) for topic in topics.OUTPUT_TOPICS}
# The engine writes these, and a spreadsheet is welcome to read them as dates.
_DATES: Final = frozenset(
    name for topic in COLUMNS for name, hint in _fields(topic).items() if _is_date(hint)
)


def header(columns: Sequence[str]) -> bytes:
    """With a byte order mark, without which Excel does not read UTF-8."""
    return _lines([columns]).encode("utf-8-sig")


def rows(topic: str, values: Iterable[bytes]) -> bytes:
    return cells(COLUMNS[topic], (row for value in values for row in _rows_of(orjson.loads(value))))


def cells(columns: Sequence[str], table: Iterable[Mapping[str, Any]]) -> bytes:
    return _lines([_cell(name, each.get(name)) for name in columns] for each in table).encode()


def text_of(cell: str) -> str:
    """Returns a cell's text without the apostrophes that were added to it."""
    return re.sub(rf"(?<![^{_BREAKS}])'", "", cell) if "'" in cell else cell


def _rows_of(message: dict[str, Any]) -> list[dict[str, Any]]:
    name = _ROW_FOR_EACH.get(message.get("type", ""))
    if name is None or not message[name]:
        return [message]
    return [message | dict(leaves({name: item})) for item in message[name]]


def _lines(table: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows(table)
    return text.getvalue()


def _cell(name: str, value: Any) -> object:
    if isinstance(value, bool):
        return "TRUE" if value else "FALSE"
    if isinstance(value, list):
        # In brackets, or a list that begins with a negative strike would be a formula.
        return _defused(f"[{', '.join(map(_item, value))}]") if value else None
    if isinstance(value, dict):
        return _as_text(", ".join(f"{key}: {each}" for key, each in value.items()))
    return _as_text(value) if isinstance(value, str) and name not in _DATES else value


def _item(value: object) -> str:
    if isinstance(value, Mapping):
        return " ".join(str(each) for each in value.values() if each is not None)
    return str(value)


def _as_text(text: str) -> str:
    """An apostrophe goes before text that could be taken for a formula, number, date or truth value."""
    text = _defused(text)
    return text if not text or (_PLAIN.match(text) and not _CONVERTED.match(text)) else "'" + text


def _defused(text: str) -> str:
    """Escapes control characters, and puts an apostrophe where a formula could begin inside the text."""
    text = _CONTROLS.sub(lambda found: found[0].encode("unicode_escape").decode(), text)
    return _INNER_FORMULA.sub("'", text)
