"""Takes Databento's encodings apart into records, whose fields `events` then reads.

DBN is its binary encoding, of versions 1 to 3. The library upgrades older records as it decodes them. The CSV
and JSON exports come with or without pretty prices, pretty times and mapped symbols. In any of them, a feed
that restarts, or `cat`, puts in a new header, even within a record.
"""

import codecs
import re
from collections.abc import Iterable, Iterator
from datetime import UTC, time
from decimal import Decimal
from typing import Any, Final

import orjson

from streams.feeds.databento import events
from streams.feeds.databento.events import Event, EventReader, Gap, Name, Unreadable
from streams.feeds.entries import FeedError, InputFile
from streams.feeds.lines import NEEDS_DATABENTO, Line, too_long
from streams.feeds.tables.delimited import Columns, possible_headers
from streams.model.errors import BadRecord, quoted
from streams.model.parser import MAX_RECORD_BYTES
from streams.model.times import at, parse_time

_GLOBEX_DATASET: Final = "GLBX.MDP3"
_GLOBEX_PUBLISHER: Final = 1
_UNKNOWN_PUBLISHER: Final = 0
# The magic, the version, the metadata's length, and the start of a dataset's name.
_HEADER: Final = re.compile(rb"DBN[\x01-\x08].{4}[A-Z]{4}\.[A-Z]", re.DOTALL)
_HEADER_BYTES: Final = 14
_PART_OF_HEADER: Final = re.compile(rb"D(B(N([\x01-\x08].{0,9})?)?)?\Z", re.DOTALL)
_LENGTH_UNIT: Final = 4  # a record's first byte is its length, in these

_HEADER_FIELDS: Final = {"ts_event", "rtype", "publisher_id", "instrument_id"}
_HEADER_START: Final = re.compile(rb'"?(ts_recv"?[,\t;|]"?)?ts_event"?[,\t;|]"?rtype')
_INTEGER: Final = re.compile(r"-?\d{1,20}", re.ASCII)
_DECIMAL: Final = re.compile(r"-?\d{1,10}\.\d{1,9}", re.ASCII)
# No tick is as fine as this many billionths, so a smaller whole number has lost its decimal point.
_LEAST_FIXED_PRICE: Final = 100_000


def is_dbn(start: bytes) -> bool:
    """Whether a file begins as DBN. The fourth byte is the version, which tells it from a text."""
    return len(start) > 3 and start.startswith(b"DBN") and start[3] < ord("\t")


def dbn_events(file: InputFile, chunks: Iterator[bytes]) -> Iterator[Event]:
    try:
        import databento_dbn as library
    except ImportError:
        raise FeedError(f"{file.path}: this is Databento's DBN, which {NEEDS_DATABENTO}") from None
    stream = _Stream(file, library)
    try:
        yield from stream.read(chunks)
    except BaseException as error:
        # The library panics on some damage, and that class is no Exception and cannot be imported.
        if not isinstance(error, library.DBNError | ValueError) and type(error).__name__ != "PanicException":
            raise
        raise FeedError(
            f"{file.path}: the DBN data cannot be read, somewhere after {stream.number:,} records ({error})"
        ) from None


class _Stream:
    """Decodes DBN, with a new decoder for each header."""

    def __init__(self, file: InputFile, library: Any) -> None:
        self._file, self._library = file, library
        self._events = EventReader(file, "DBN")
        self.number = 0
        self._begin()

    def _begin(self) -> None:
        self._decoder = self._library.DBNDecoder(
            upgrade_policy=self._library.VersionUpgradePolicy.UPGRADE_TO_V3
        )
        self._has_metadata = False

    def read(self, chunks: Iterator[bytes]) -> Iterator[Event]:
        held = b""
        for chunk in chunks:
            data, start = held + chunk, 0
            for header in _HEADER.finditer(data):
                yield from self._decode(data[start : header.start()])
                start = header.start()
                if part := self._decoder.buffer():
                    self.number += 1
                    yield _cut_short(self.number, part)
                self._begin()
            unsure = _PART_OF_HEADER.search(data, max(start, len(data) - _HEADER_BYTES))
            end = unsure.start() if unsure else len(data)
            yield from self._decode(data[start:end])
            if (held := data[end:]) and self._ends_a_record(held):
                yield from self._decode(held)
                held = b""
        yield from self._decode(held)
        if not self._has_metadata or self._decoder.buffer():
            place = "in its metadata" if not self._has_metadata else f"in record {self.number + 1:,}"
            raise FeedError(f"{self._file.path}: the DBN data is cut short {place}")

    def _ends_a_record(self, rest: bytes) -> bool:
        """A whole record must not wait for more because its last byte happens to be a D."""
        part = self._decoder.buffer()
        return self._has_metadata and bool(part) and part[0] * _LENGTH_UNIT == len(part) + len(rest)

    def _decode(self, data: bytes) -> Iterator[Event]:
        for record in self._decoder.write_and_decode(data) if data else ():
            if not isinstance(record, self._library.Metadata):
                yield from self._events.read(_DbnFields(record), self.number + 1)
                self.number += 1
                continue
            publisher = _GLOBEX_PUBLISHER if record.dataset == _GLOBEX_DATASET else _UNKNOWN_PUBLISHER
            self._has_metadata, self._events.publisher = True, publisher
            self._events.schema = None if record.schema is None else str(record.schema)
            if record.end is None:  # a live session, which may follow one that broke off
                yield Gap(self.number)
            yield from _mappings(record, publisher)


class _DbnFields:
    def __init__(self, record: Any) -> None:
        self._record = record

    def text(self, name: str) -> str:
        return str(getattr(self._record, name))

    def integer(self, name: str) -> int:
        return int(getattr(self._record, name))

    number = integer


def _cut_short(number: int, part: bytes) -> Unreadable:
    return Unreadable(number, "bad_row", "this record was cut short, and a new header follows it", part)


def _mappings(metadata: Any, publisher: int) -> Iterator[Name]:
    for requested, intervals in metadata.mappings.items():
        for interval in intervals:
            # A request by number has its symbols on the other side.
            instrument, symbol = interval["symbol"], requested
            if str(metadata.stype_out) != "instrument_id":
                instrument, symbol = symbol, instrument
            if instrument.isdecimal():
                start, end = (at(interval[edge], time(), UTC) for edge in ("start_date", "end_date"))
                yield Name(publisher, int(instrument), start, end, symbol)


def is_export(first_line: bytes) -> bool:
    if not first_line.lstrip().startswith(b"{"):
        return _csv_header(first_line) is not None
    try:
        fields = _json_fields(first_line)
    except BadRecord:
        return False
    return "type" not in fields and _HEADER_FIELDS.issubset(fields)


def _csv_header(line: bytes) -> tuple[list[str], Columns] | None:
    """The names in a header of CSV, and the reader of the rows below it."""
    for header in possible_headers(line):
        if _HEADER_FIELDS.issubset(header.cells):
            return header.cells, Columns(header, range(len(header.names)))
    return None


def export_events(file: InputFile, lines: Iterable[Line]) -> Iterator[Event]:
    reader, header = None, None
    for number, line in lines:
        if not line.strip():
            continue
        reader = reader or EventReader(file, "JSON" if line.lstrip().startswith(b"{") else "CSV")
        try:
            if len(line) > MAX_RECORD_BYTES:
                raise too_long(line)
            text = line.removeprefix(codecs.BOM_UTF8)
            if b"rtype" in text and b"{" not in text:
                found = _HEADER_START.search(text)
                # A row begins with a time, so a digit tells its stump from a column that a user put first.
                start = found.start() if found and text[:1].isdigit() else 0
                if new := _csv_header(text[start:]):
                    header = new
                    if start:
                        yield _cut_short(number, text[:start])
                    continue
            fields = (
                dict(zip(header[0], header[1].read(text) or (), strict=False))
                if header
                else _json_fields(text)
            )
            yield from reader.read(_ExportFields(fields), number, str(fields.get("symbol") or "").strip())
        except BadRecord as error:
            yield Unreadable(number, error.reason, error.detail, line)


def _json_fields(line: bytes) -> dict[str, Any]:
    """A JSON record's fields, under the names that they have in CSV."""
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


class _ExportFields:
    def __init__(self, fields: dict[str, Any]) -> None:
        self._fields = fields

    def text(self, name: str) -> str:
        if name not in self._fields:
            raise BadRecord("missing_field", f"{name} is missing")
        value = self._fields[name]
        return "" if value is None else str(value)

    def integer(self, name: str) -> int:
        text = self.text(name)
        if not _INTEGER.fullmatch(text):
            raise BadRecord("bad_field", f"{name} is {quoted(text)}, which is not a whole number")
        return int(text)

    def number(self, name: str) -> int | None:
        if not (text := self.text(name)):
            return None
        if name == "quantity":
            return self.integer(name)
        if "price" in name or "_px_" in name:
            return _export_price(text, name)
        return int(text) if _INTEGER.fullmatch(text) else parse_time(text, name)


def _export_price(text: str, name: str) -> int:
    """In billionths. A pretty price always has a decimal point, and a fixed one never."""
    if _DECIMAL.fullmatch(text):
        return int(Decimal(text) * events.PRICE_SCALE)
    if not _INTEGER.fullmatch(text):
        raise BadRecord("bad_price", f"{name} is {quoted(text)}, which is not a price")
    if 0 < abs(int(text)) < _LEAST_FIXED_PRICE:
        raise BadRecord(
            "bad_price", f"{name} is {text}, in billionths; give the export as Databento wrote it"
        )
    return int(text)
