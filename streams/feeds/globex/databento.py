"""Databento's records as events.

DBN is its binary encoding, of versions 1 to 3. The library upgrades older records as it decodes them. The CSV
and JSON exports, and the data frames that pandas saves, have the same fields as text. In any of them, a feed
that restarts, or `cat`, puts in a new header, even within a record.
"""
# Compiled with mypyc.

import codecs
import re
from collections.abc import Iterable, Iterator
from datetime import UTC, time
from decimal import Decimal
from functools import cache, lru_cache
from importlib import import_module
from typing import Any, Final

from msgspec.structs import replace

from streams.feeds.entries import InputFile
from streams.feeds.globex import events
from streams.feeds.globex.events import Event, Match, Name, Option, Statistic, Top, Unreadable
from streams.feeds.globex.translate import price_of
from streams.feeds.json_lines import object_of
from streams.feeds.lines import NEEDS_DATABENTO, Line, too_long
from streams.feeds.tables.delimited import Columns, Header, possible_headers
from streams.model.errors import BadRecord, quoted
from streams.model.parser import MAX_RECORD_BYTES
from streams.model.prices import ABSENT
from streams.model.times import NEVER, at, parse_time, within_minute

# Values of `rtype`. TBBO shares MBP-1's.
_TRADE: Final = 0x00
_BBO_1S: Final = 0xC3
_DEFINITION, _ERROR, _MAPPING, _SYSTEM, _STATISTIC = 0x13, 0x15, 0x16, 0x17, 0x18
_TICKS: Final = {_TRADE: "trades", 0x01: "mbp-1 or tbbo", _BBO_1S: "bbo-1s", 0xC4: "bbo-1m"}
_SCHEMAS: Final = _TICKS | {_STATISTIC: "statistics", _DEFINITION: "definition"}
_UNUSED: Final = {_SYSTEM: "system", 0x0A: "MBP-10", 0x12: "status", 0x14: "imbalance", 0xA0: "MBO"}
_UNUSED.update(dict.fromkeys((0x11, *range(0x20, 0x25)), "OHLCV"))
_UNDEFINED: Final = 2**63 - 1
_DELETE: Final = 2  # an `update_action`
_SNAPSHOT_FLAG: Final = 1 << 5
_MAYBE_BAD_BOOK_FLAG: Final = 1 << 2

DBN_START: Final = re.compile(rb"DBN[\x00-\x08]")  # the fourth byte, its version, tells it from a text
# The magic, the version, the metadata's length, and the start of a dataset's name.
_HEADER: Final = re.compile(rb"DBN[\x01-\x08].{4}[A-Z]{4}\.[A-Z]", re.DOTALL)
_HEADER_BYTES: Final = 14
_PART_OF_HEADER: Final = re.compile(rb"D(B(N([\x01-\x08].{0,9})?)?)?\Z", re.DOTALL)
_LENGTH_UNIT: Final = 4  # a record's first byte is its length, in these

_HEADER_FIELDS: Final = {"ts_event", "rtype", "publisher_id", "instrument_id"}
_HEADER_START: Final = re.compile(rb'"?(ts_recv"?[,\t;|]"?)?ts_event"?[,\t;|]"?rtype')
_NUMBER: Final = re.compile(r"-?\d{1,20}(\.\d{0,20})?([eE][+-]?\d\d?)?", re.ASCII)
# No tick is as fine as this many billionths, and no price as high as this many units.
_LEAST_FIXED_PRICE: Final = 1_000_000
_MINUTE_CHARS: Final = len("2027-02-19T13:20:")
_minute: Final = lru_cache(64)(parse_time)


class _Records:
    """Turns one file's records into events. Counts those that are of no use, and names the file's schemas."""

    def __init__(self, file: InputFile, encoding: str) -> None:
        self._format = file.format = f"Databento {encoding}"
        self._schemas: dict[int, str] = {}  # those seen, by `rtype`
        self._books: dict[int, Top] = {}  # by instrument, its last
        self._file, self.publisher = file, 0  # a DBN header gives the publisher of its mappings

    def read(self, record: Any, number: int, symbol: str) -> list[Event]:
        """`record` has the attributes of one of the library's. `symbol` is what an export has beside them."""
        if (rtype := int(record.rtype)) not in self._schemas:
            if rtype not in _SCHEMAS:
                return self._of_no_schema(record, rtype, number)
            self._schemas[rtype] = _SCHEMAS[rtype]
            self._file.format = f"{self._format}: {', '.join(self._schemas.values())}"
            if rtype >= _BBO_1S:
                self._file.note("holds sampled quotes and gives no trades; for those, add the trades schema")
        sent, received = _instant(record.ts_event), _instant(record.ts_recv)
        publisher, instrument, ts = record.publisher_id, record.instrument_id, received or sent
        if rtype in _TICKS:
            flags, is_sampled = int(record.flags), rtype >= _BBO_1S
            # A snapshot's `ts_event` is when its book last changed, and a sample's is that of the last sale.
            ts = received if is_sampled else ts if flags & _SNAPSHOT_FLAG else sent or received
            found: list[Event] = []
            # The book of a trade's record is the one that the trade met, so it goes first.
            if rtype != _TRADE:
                bid, ask = price_of(record.bid_px_00), price_of(record.ask_px_00)
                if flags & _MAYBE_BAD_BOOK_FLAG:
                    # Silence would leave the last good quote standing, to be paired with others' new ones.
                    bid = ask = ABSENT
                    self._file.ignored["books that may be bad"] += 1
                bid_size, ask_size = record.bid_sz_00, record.ask_sz_00
                top = Top(number, publisher, instrument, symbol, ts, received, bid, bid_size, ask, ask_size)
                found, self._books[instrument] = [top], top
            if rtype == _TRADE or (not is_sampled and record.action == "T"):
                sale = price_of(record.price), record.size, record.action == "C"
                found.append(Match(number, publisher, instrument, symbol, ts, received, *sale))
            return found
        head = number, publisher, instrument
        if rtype == _STATISTIC:
            kind, is_deleted = int(record.stat_type), record.update_action == _DELETE
            value = record.quantity if kind == events.OPEN_INTEREST else price_of(record.price)
            stated: Any = kind, value, _instant(record.ts_ref), record.stat_flags, is_deleted
            return [Statistic(*head, symbol, ts, received, sent or received, *stated)]
        expires, right, option = _instant(record.expiration), str(record.instrument_class), None
        if right in ("C", "P"):
            strike = price_of(record.strike_price)
            option = Option(right, strike, record.underlying, expires, record.cfi, record.asset, is_raw=False)
        start, end = events.lifetime(ts, _instant(record.activation), expires)
        factor, is_deleted = record.display_factor % _UNDEFINED, record.security_update_action == "D"
        return [Name(*head, record.raw_symbol, ts, ts, start, end, factor, option, is_deleted)]

    def _of_no_schema(self, record: Any, rtype: int, number: int) -> list[Event]:
        if rtype == _ERROR:
            # The gateway sends one when it skips records for a slow reader, and when it ends a session.
            detail = f"Databento sent an error in place of data: {record.err!r}"
            return [*self.gap(number), Unreadable(number, "unknown_type", detail, detail.encode())]
        if rtype != _MAPPING:
            self._file.ignored[f"{_UNUSED.get(rtype, f'rtype {rtype}')} records"] += 1
            return []
        self._file.ignored["symbol mappings"] += 1
        named = self.publisher or record.publisher_id, record.instrument_id, record.stype_out_symbol
        return [Name(number, *named, 0, 0, _instant(record.start_ts), _instant(record.end_ts) or NEVER)]

    def gap(self, number: int) -> list[Event]:
        """Empties every book after missed records, lest an old quote be paired with other legs' new ones."""
        books, self._books = self._books.values(), {}
        ts = max([top.ts for top in books], default=0)
        return [replace(top, number=number, ts=ts, bid=ABSENT, ask=ABSENT) for top in books]


def _instant(value: int) -> int:
    return value if 0 < value < NEVER else 0


def _cut_short(number: int, part: bytes) -> Unreadable:
    return Unreadable(number, "bad_row", "this record was cut short, and a new header follows it", part)


class Dbn:
    """Decodes DBN, with a new decoder for each header."""

    def __init__(self, file: InputFile) -> None:
        try:
            self._library: Any = import_module("databento_dbn")
        except ImportError:
            raise file.error(f"this is Databento's DBN, which {NEEDS_DATABENTO}") from None
        self._file, self._records = file, _Records(file, "DBN")
        self._decoder, self._has_metadata, self._number = self._library.DBNDecoder(), False, 0

    def events(self, chunks: Iterator[bytes]) -> Iterator[Event]:
        held = b""
        for chunk in chunks:
            data, start = held + chunk, 0
            for header in _HEADER.finditer(data):
                yield from self._decode(data[start : header.start()])
                start = header.start()
                if part := self._decoder.buffer():
                    self._number += 1
                    yield _cut_short(self._number, part)
                self._decoder, self._has_metadata = self._library.DBNDecoder(), False
            unsure = _PART_OF_HEADER.search(data, max(start, len(data) - _HEADER_BYTES))
            end = unsure.start() if unsure else len(data)
            yield from self._decode(data[start:end])
            held, part = data[end:], self._decoder.buffer()
            # A whole record must not wait for more because its last byte happens to be a D.
            if self._has_metadata and part and part[0] * _LENGTH_UNIT == len(part) + len(held):
                yield from self._decode(held)
                held = b""
        yield from self._decode(held)
        if not self._has_metadata or self._decoder.buffer():
            place = "in its metadata" if not self._has_metadata else f"in record {self._number + 1:,}"
            raise self._file.error(f"the DBN data is cut short {place}")

    def _decode(self, data: bytes) -> list[Event]:
        found: list[Event] = []
        metadata = self._library.Metadata
        try:
            for record in self._decoder.write_and_decode(data) if data else ():
                if type(record) is metadata:
                    found += self._begin(record)
                else:
                    found += self._records.read(record, self._number + 1, "")
                    self._number += 1
        except BaseException as error:
            # The library panics on some damage, and that class is no Exception and cannot be imported.
            if isinstance(error, ValueError) or type(error).__name__ in ("DBNError", "PanicException"):
                place = f"somewhere after {self._number:,} records"
                raise self._file.error(f"the DBN data cannot be read, {place} ({error})") from None
            raise
        return found

    def _begin(self, metadata: Any) -> Iterator[Event]:
        publisher = self._records.publisher = events.GLOBEX if metadata.dataset == "GLBX.MDP3" else 0
        self._has_metadata, by_symbol = True, str(metadata.stype_out) == "instrument_id"
        if metadata.end is None:  # a live session, which may follow one that broke off
            yield from self._records.gap(self._number)
        for requested, intervals in metadata.mappings.items():
            for each in intervals:
                instrument, symbol = (each["symbol"], requested) if by_symbol else (requested, each["symbol"])
                start, end = (_instant(at(each[edge], time(), UTC)) for edge in ("start_date", "end_date"))
                if instrument.isdecimal() and int(instrument) < NEVER:
                    yield Name(0, publisher, int(instrument), symbol, 0, 0, start, end or NEVER)


def begins_export(line: bytes) -> bool:
    fields = _fields(line)
    return ("type" not in fields and _HEADER_FIELDS.issubset(fields)) or _csv_header(line) is not None


class _Row:
    """A row of an export, whose attributes are those that DBN would have. Raises `BadRecord` for one."""

    def __init__(self, cells: dict[str, Any]) -> None:
        self._cells = cells

    def __getattr__(self, name: str) -> Any:
        # A data frame that is saved without its index has lost `ts_recv`.
        if (cell := self._cells.get(name)) is None and name not in self._cells and name != "ts_recv":
            raise BadRecord("missing_field", f"{name} is missing")
        return _reader(name)(cell)


def export_events(file: InputFile, first: bytes, lines: Iterable[Line]) -> Iterator[Event]:
    records = _Records(file, "CSV" if _csv_header(first) else "JSON")
    names: list[str] = []
    columns: Columns | None = None
    for number, line in lines:
        text = line.removeprefix(codecs.BOM_UTF8)
        if b"{" not in text and b"rtype" in text:
            found = _HEADER_START.search(text)
            # A row begins with a time, so a digit tells its stump from a column that a user put first.
            start = found.start() if found and text[:1].isdigit() else 0
            if header := _csv_header(text[start:]):
                names, columns = header.cells, Columns(header, range(len(header.names)))
                yield from [_cut_short(number, text[:start])] if start else ()
                continue
        try:
            if len(line) > MAX_RECORD_BYTES:
                raise too_long(line)
            cells = dict(zip(names, columns.read(text) or (), strict=False)) if columns else _fields(text)
            if cells:
                yield from records.read(_Row(cells), number, str(cells.get("symbol") or ""))
            elif text.strip() and not columns:
                raise BadRecord("bad_json", "this is not a JSON object in UTF-8, nor below a header of CSV")
        except TypeError:
            yield Unreadable(number, "bad_field", "a field is an array or an object", bytes(line))
        except BadRecord as error:
            yield Unreadable(number, error.reason, error.detail, bytes(line))


def _csv_header(line: bytes) -> Header | None:
    return next((each for each in possible_headers(line) if _HEADER_FIELDS.issubset(each.cells)), None)


def _fields(line: bytes) -> dict[str, Any]:
    """A JSON record's fields, under the names that they have in CSV."""
    fields = object_of(line)
    if type(header := fields.get("hd")) is dict:
        fields.update(header)
    if type(levels := fields.get("levels")) is list and levels and type(levels[0]) is dict:
        fields.update({f"{name}_00": value for name, value in levels[0].items()})
    return fields


@cache
def _reader(name: str) -> Any:
    """The function that turns a field of an export into what DBN has there. Most values come many times."""
    if re.search("ts_|_ts|activation|expiration", name):
        return lambda cell: _time("" if cell is None else str(cell), name)
    read: Any = _whole_number if re.search("_id|_sz_|size|quantity|flags|rtype|^stat|^update", name) else None
    read = _billionths if re.search("price|_px_|factor", name) else read or (lambda text, _: text)
    return lru_cache(1 << 12)(lambda cell: read("" if cell is None else str(cell), name))


def _time(text: str, name: str) -> int:
    if (rest := within_minute(text, _MINUTE_CHARS)) is not None:
        return _minute(text[:_MINUTE_CHARS] + "00Z", name) + rest
    return 0 if text in ("", "NaT", "18446744073709551615") else parse_time(text, name)


def _whole_number(text: str, name: str) -> int:
    if not text and name == "quantity":
        return _UNDEFINED
    if not _NUMBER.fullmatch(text) or (number := Decimal(text)) != int(number) or number < 0:
        raise BadRecord("bad_field", f"{name} is {quoted(text)}, which is not a whole number")
    return min(int(number), _UNDEFINED)


def _billionths(text: str, name: str) -> int:
    """A price's size tells whether it is in billionths already."""
    if text.lower() in ("", "nan"):
        return _UNDEFINED
    if not _NUMBER.fullmatch(text):
        raise BadRecord("bad_price", f"{name} is {quoted(text)}, which is not a price")
    price = Decimal(text)
    is_fixed = abs(price) >= _LEAST_FIXED_PRICE and price == int(price)
    return round(price if is_fixed else price * events.BILLION)
