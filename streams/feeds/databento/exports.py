"""Databento's CSV and JSON, with or without pretty prices, pretty times and mapped symbols."""

import codecs
import csv
import re
from collections.abc import Iterator
from decimal import Decimal
from typing import Any, Final

import orjson

from streams.feeds.databento import events
from streams.feeds.databento.events import Book, Event, Header, Name, Statistic, Tick
from streams.feeds.entries import InputFile
from streams.feeds.lines import too_long
from streams.model.errors import BadRecord, quoted
from streams.model.parser import MAX_RECORD_BYTES
from streams.model.times import NEVER, parse_time

_HEADER_FIELDS: Final = {"ts_event", "rtype", "publisher_id", "instrument_id"}
_HEADER_START: Final = re.compile(rb'"?(ts_recv"?[,\t;|]"?)?ts_event"?[,\t;|]"?rtype')
_INTEGER: Final = re.compile(r"-?\d{1,20}", re.ASCII)
_DECIMAL: Final = re.compile(r"-?\d{1,10}\.\d{1,9}", re.ASCII)
_DELETE: Final = 2
# No tick is as fine as this many billionths, so a smaller whole number has lost its decimal point.
_LEAST_FIXED_PRICE: Final = 100_000


def recognises(first_line: bytes) -> bool:
    try:
        if first_line.startswith(b"{"):
            fields = _json_fields(first_line)
            return "type" not in fields and _HEADER_FIELDS.issubset(fields)
        return _HEADER_FIELDS.issubset(_cells(first_line, _separator(first_line)))
    except BadRecord:
        return False


def read(file: InputFile, lines: Iterator[bytes]) -> Iterator[Event]:
    contents, is_json, separator = None, False, ","
    names: list[str] = []
    for number, line in enumerate(lines, 1):
        if not line.strip():
            continue
        if contents is None:
            is_json = line.lstrip().startswith(b"{")
            contents = events.Contents(file, "JSON" if is_json else "CSV")
        try:
            if len(line) > MAX_RECORD_BYTES:
                raise too_long(line)
            text = line.removeprefix(codecs.BOM_UTF8)
            if is_json:
                fields = _json_fields(text)
            else:
                # A feed that restarts, or `cat`, puts in a new header, even within a row.
                if b"rtype" in text:
                    part, header = _split_at_header(text)
                    if recognises(header):
                        separator = _separator(header)
                        names = _cells(header, separator)
                        if part:
                            yield events.cut_short(number, part)
                        continue
                cells = _cells(text, separator)
                if len(cells) != len(names):
                    raise BadRecord("bad_row", f"{len(cells)} cells, but the header has {len(names)}")
                fields = dict(zip(names, cells, strict=True))
            row = _Row(fields)
            contents.see(rtype := row.integer("rtype"))
            if rtype == events.ERROR:
                yield from events.gateway_error(number, row.text("err"))
            elif event := _event(file, row, rtype, number):
                yield event
        except BadRecord as error:
            yield events.unreadable(number, error, line)


def _split_at_header(line: bytes) -> tuple[bytes, bytes]:
    """A row begins with a time, so a digit tells the stump of one from a column that a user put first."""
    found = _HEADER_START.search(line)
    start = found.start() if found and line[:1].isdigit() else 0
    return line[:start], line[start:]


def _separator(header: bytes) -> str:
    return max(",\t;|", key=lambda each: header.count(each.encode()))


def _cells(line: bytes, separator: str) -> list[str]:
    try:
        return next(csv.reader([line.decode()], delimiter=separator, strict=True), [])
    except (UnicodeDecodeError, csv.Error) as error:
        raise BadRecord("bad_row", f"not a row of CSV in UTF-8: {error}") from None


def _json_fields(line: bytes) -> dict[str, Any]:
    """Under the names that they have in CSV."""
    try:
        fields = orjson.loads(line)
    except orjson.JSONDecodeError as error:
        raise BadRecord("bad_json", f"not JSON in UTF-8: {error}") from None
    if type(fields) is not dict:
        raise BadRecord("bad_json", f"a record is a JSON object, not {quoted(fields)}")
    if type(header := fields.get("hd")) is dict:
        fields.update(header)
    match fields.get("levels"):
        case [dict(best), *_]:
            fields.update((f"{name}_00", value) for name, value in best.items())
    return fields


class _Row:
    def __init__(self, fields: dict[str, Any]) -> None:
        self.fields = fields

    def text(self, name: str) -> str:
        if name not in self.fields:
            raise BadRecord("missing_field", f"{name} is missing")
        value = self.fields[name]
        return "" if value is None else str(value)

    def integer(self, name: str) -> int:
        text = self.text(name)
        if not _INTEGER.fullmatch(text):
            raise BadRecord("bad_field", f"{name} is {quoted(text)}, which is not a whole number")
        return int(text)

    def price(self, name: str) -> int | None:
        """A pretty price always has a decimal point, and a fixed one never."""
        text = self.text(name)
        if not text:
            return None
        if _DECIMAL.fullmatch(text):
            return int(Decimal(text) * events.PRICE_SCALE)
        if not _INTEGER.fullmatch(text):
            raise BadRecord("bad_price", f"{name} is {quoted(text)}, which is not a price")
        if 0 < abs(int(text)) < _LEAST_FIXED_PRICE:
            raise BadRecord(
                "bad_price", f"{name} is {text}, in billionths; give the export as Databento wrote it"
            )
        return events.price(int(text))

    def instant(self, name: str) -> int | None:
        text = self.text(name)
        if not text:
            return None
        return events.instant(int(text) if _INTEGER.fullmatch(text) else parse_time(text, name))

    def book(self) -> Book:
        sizes = events.size(self.integer("bid_sz_00")), events.size(self.integer("ask_sz_00"))
        return Book(self.price("bid_px_00"), self.price("ask_px_00"), *sizes)

    def header(self, number: int) -> Header:
        return Header(
            number,
            self.integer("publisher_id"),
            self.integer("instrument_id"),
            self.instant("ts_event"),
            self.instant("ts_recv"),
            str(self.fields.get("symbol") or "").strip(),
        )


def _event(file: InputFile, row: _Row, rtype: int, number: int) -> Event | None:
    if rtype in (events.MBP_1, events.TRADE):
        book = row.book() if rtype == events.MBP_1 else None
        is_trade = book is None or row.text("action") == "T"
        size = events.size(row.integer("size"))
        return Tick(row.header(number), row.integer("flags"), book, is_trade, row.price("price"), size)
    if rtype in (events.BBO_1S, events.BBO_1M):
        return events.sample(row.header(number), row.integer("flags"), row.book())
    if rtype == events.STATISTIC:
        return Statistic(
            row.header(number),
            row.integer("stat_type"),
            row.instant("ts_ref"),
            row.price("price"),
            events.quantity(row.integer("quantity")) if row.text("quantity") else None,
            row.integer("stat_flags"),
            row.integer("update_action") == _DELETE,
        )
    if rtype == events.DEFINITION:
        name = events.definition(
            row.header(number),
            row.text("raw_symbol"),
            row.text("instrument_class"),
            row.price("strike_price"),
            row.text("underlying"),
            row.instant("activation"),
            row.instant("expiration"),
        )
        file.ignored["definitions"] += 1
        return name
    if rtype == events.SYMBOL_MAPPING:
        start, end = row.instant("start_ts") or 0, row.instant("end_ts") or NEVER
        instrument, symbol = row.integer("instrument_id"), row.text("stype_out_symbol")
        file.ignored["symbol mappings"] += 1
        return Name(row.integer("publisher_id"), instrument, start, end, symbol)
    file.ignored[events.unused(rtype)] += 1
    return None
