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
from functools import lru_cache
from importlib import import_module
from operator import attrgetter, call, itemgetter
from typing import Any, Final

from msgspec.structs import replace

from streams.feeds.entries import InputFile
from streams.feeds.globex import events
from streams.feeds.globex.events import Event, Match, Name, Option, Statistic, Top, Unreadable, price_of
from streams.feeds.json_lines import object_of
from streams.feeds.lines import NEEDS_DATABENTO, Line, too_long
from streams.feeds.tables.delimited import Columns, possible_headers
from streams.model.errors import BadRecord, quoted
from streams.model.parser import MAX_RECORD_BYTES
from streams.model.prices import ABSENT
from streams.model.times import NEVER, at, parse_time, within_minute

# Values of `rtype`. TBBO shares MBP-1's.
_TRADE: Final = 0x00
_DEFINITION: Final = 0x13
_ERROR: Final = 0x15
_MAPPING: Final = 0x16
_SYSTEM: Final = 0x17
_STATISTIC: Final = 0x18
_BBO_1S: Final = 0xC3
_HEAD: Final = "publisher_id instrument_id ts_event ts_recv"
_BOOK: Final = "bid_px_00 bid_sz_00 ask_px_00 ask_sz_00"
# By `rtype`: what such records are called, and the fields that are read, in the order that `_Records` takes.
_SCHEMAS: Final = {
    _TRADE: ("trades", f"{_HEAD} flags action price size"),
    0x01: ("mbp-1 or tbbo", f"{_HEAD} flags action price size {_BOOK}"),
    _BBO_1S: ("bbo-1s", f"{_HEAD} flags {_BOOK}"),
    0xC4: ("bbo-1m", f"{_HEAD} flags {_BOOK}"),
    _STATISTIC: ("statistics", f"{_HEAD} stat_type price quantity ts_ref stat_flags update_action"),
    _DEFINITION: (
        "definition",
        f"{_HEAD} raw_symbol activation expiration display_factor security_update_action"
        " instrument_class strike_price underlying cfi asset",
    ),
    _MAPPING: ("", "publisher_id instrument_id start_ts end_ts stype_out_symbol"),
    _ERROR: ("", "ts_event err"),
    _SYSTEM: ("system messages", ""),
    0x0A: ("MBP-10 records", ""),
    0x12: ("status records", ""),
    0x14: ("imbalance records", ""),
    0xA0: ("MBO records", ""),
    **dict.fromkeys((0x11, *range(0x20, 0x25)), ("OHLCV bars", "")),
    **dict.fromkeys((0xB1, *range(0xC0, 0xC3)), ("consolidated quotes", "")),
}
_UNDEFINED: Final = 2**63 - 1
_DELETE: Final = 2  # an `update_action`
_SNAPSHOT_FLAG: Final = 1 << 5
_MAYBE_BAD_BOOK_FLAG: Final = 1 << 2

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
_Header = tuple[list[str], Columns]  # the names in a header of CSV, and the reader of the rows below it


class _Records:
    """Turns one file's records into events. Counts those that are of no use, and names the file's schemas."""

    def __init__(self, file: InputFile, encoding: str) -> None:
        self._file = file
        self._rtypes = {_ERROR, _MAPPING, _SYSTEM}  # those seen. These belong to no schema
        self._format = file.format = f"Databento {encoding}"
        self._schemas: dict[str, None] = {}
        self._books: dict[int, Top] = {}  # by instrument, its last
        # What a DBN header says of the records after it.
        self.schema, self.publisher = "", 0

    def read(self, rtype: int, values: tuple[Any, ...], number: int, symbol: str) -> list[Event]:
        """`values` are its fields as DBN has them, and `symbol` is what an export has beside them."""
        if rtype not in self._rtypes or not values:
            self._see(rtype, is_used=bool(values))
        if not values:
            return []
        if rtype == _ERROR:
            # The gateway sends one when it skips records for a slow reader, and when it ends a session.
            detail = f"Databento sent an error in place of data: {values[1]!r}"
            return [*self.gap(number), Unreadable(number, "unknown_type", detail, detail.encode())]
        publisher, instrument, sent, received = values[0], values[1], _instant(values[2]), _instant(values[3])
        if rtype == _MAPPING:
            self._file.ignored["symbol mappings"] += 1
            publisher, end = self.publisher or publisher, received or NEVER
            return [Name(number, publisher, instrument, values[4], 0, 0, sent, end)]
        if rtype == _DEFINITION:
            symbol, activation, expiration, factor, action, kind, strike, underlying, cfi, code = values[4:]
            ts, expires, option = received or sent, _instant(expiration), None
            if kind in ("C", "P"):
                option = Option(str(kind), price_of(strike), underlying, expires, cfi, code, is_raw=False)
            said = *events.lifetime(ts, _instant(activation), expires), factor % _UNDEFINED, option
            return [Name(number, publisher, instrument, symbol, ts, ts, *said, action == "D")]
        if rtype == _STATISTIC:
            kind, price, lots, ts_ref, flags, action = values[4:]
            value = _count(lots) if kind == events.OPEN_INTEREST else price_of(price)
            stated = sent or received, int(kind), value, _instant(ts_ref), flags, action == _DELETE
            return [Statistic(number, publisher, instrument, symbol, received or sent, received, *stated)]
        # A snapshot's `ts_event` is when its book last changed, and a sample's is that of the last sale.
        flags, is_sampled = values[4], rtype >= _BBO_1S
        ts = received if is_sampled else received or sent if flags & _SNAPSHOT_FLAG else sent or received
        found: list[Event] = []
        # The book of a trade's record is the one that the trade met, so it goes first.
        if rtype != _TRADE:
            bid, ask = price_of(values[-4]), price_of(values[-2])
            if flags & _MAYBE_BAD_BOOK_FLAG:
                # Silence would leave the last good quote standing, to be paired with other legs' new ones.
                bid = ask = ABSENT
                self._file.ignored["books that may be bad"] += 1
            bid_size, ask_size = _count(values[-3]), _count(values[-1])
            top = Top(number, publisher, instrument, symbol, ts, received, bid, bid_size, ask, ask_size)
            self._books[instrument] = top
            found.append(top)
        if rtype == _TRADE or (not is_sampled and values[5] == "T"):
            sale = price_of(values[6]), _count(values[7]), values[5] == "C"
            found.append(Match(number, publisher, instrument, symbol, ts, received, *sale))
        return found

    def gap(self, number: int) -> list[Event]:
        """Empties every book after missed records, lest an old quote be paired with other legs' new ones."""
        books, self._books = self._books.values(), {}
        ts = max([top.ts for top in books], default=0)
        return [replace(top, number=number, ts=ts, bid=ABSENT, ask=ABSENT) for top in books]

    def _see(self, rtype: int, *, is_used: bool) -> None:
        name = _SCHEMAS[rtype][0] if rtype in _SCHEMAS else f"Databento records of rtype {rtype}"
        if not is_used:
            self._file.ignored[name] += 1
        if rtype not in self._rtypes:
            self._rtypes.add(rtype)
            self._schemas[self.schema or name] = None
            self._file.format = f"{self._format}: {', '.join(self._schemas)}"
        if is_used and rtype >= _BBO_1S:
            self._file.note("holds sampled quotes and gives no trades; for those, add the trades schema")


def _instant(value: int) -> int:
    return value if 0 < value < NEVER else 0


def _count(value: int) -> int:
    """An undefined one is the largest integer of its width, which is 32 bits or 64."""
    return value if value < 2**31 - 1 else ABSENT


def _cut_short(number: int, part: bytes) -> Unreadable:
    return Unreadable(number, "bad_row", "this record was cut short, and a new header follows it", part)


def is_dbn(start: bytes) -> bool:
    """Whether a file begins as DBN. The fourth byte is the version, which tells it from a text."""
    return len(start) > 3 and start.startswith(b"DBN") and start[3] < ord("\t")


class Dbn:
    """Decodes DBN, with a new decoder for each header."""

    def __init__(self, file: InputFile) -> None:
        try:
            self._library: Any = import_module("databento_dbn")
        except ImportError:
            raise file.error(f"this is Databento's DBN, which {NEEDS_DATABENTO}") from None
        self._file, self._records = file, _Records(file, "DBN")
        self._getters = {rtype: attrgetter(*each[1].split()) for rtype, each in _SCHEMAS.items() if each[1]}
        self._decoder = self._library.DBNDecoder()
        self._number, self._has_metadata = 0, False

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
                    continue
                rtype = int(record.rtype)
                getter = self._getters.get(rtype)
                found += self._records.read(rtype, getter(record) if getter else (), self._number + 1, "")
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
        self._records.schema = "" if metadata.schema is None else str(metadata.schema)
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
    fields = _flattened(object_of(line))
    return ("type" not in fields and _HEADER_FIELDS.issubset(fields)) or _csv_header(line) is not None


def export_events(file: InputFile, first: bytes, lines: Iterable[Line]) -> Iterator[Event]:
    records, header = _Records(file, "CSV" if _csv_header(first) else "JSON"), None
    plans = {rtype: _plan(each[1].split()) for rtype, each in _SCHEMAS.items() if each[1]}
    read_rtype, read_symbol = _reader("rtype"), _reader("symbol")
    for number, line in lines:
        text = line.removeprefix(codecs.BOM_UTF8)
        if b"{" not in text and b"rtype" in text:
            found = _HEADER_START.search(text)
            # A row begins with a time, so a digit tells its stump from a column that a user put first.
            start = found.start() if found and text[:1].isdigit() else 0
            if new := _csv_header(text[start:]):
                header = new
                if start:
                    yield _cut_short(number, text[:start])
                continue
        try:
            if len(line) > MAX_RECORD_BYTES:
                raise too_long(line)
            if row := _row(header, text):
                row.setdefault("ts_recv", "")  # a data frame that is saved without its index has lost it
                plan = plans.get(rtype := read_rtype(row["rtype"]))
                values = tuple(map(call, plan[1], plan[0](row))) if plan else ()
                yield from records.read(rtype, values, number, read_symbol(row.get("symbol")))
        except KeyError as error:
            yield Unreadable(number, "missing_field", f"{error.args[0]} is missing", bytes(line))
        except TypeError:
            yield Unreadable(number, "bad_field", "a field is an array or an object", bytes(line))
        except BadRecord as error:
            yield Unreadable(number, error.reason, error.detail, bytes(line))


def _csv_header(line: bytes) -> _Header | None:
    header = next((each for each in possible_headers(line) if _HEADER_FIELDS.issubset(each.cells)), None)
    return (header.cells, Columns(header, range(len(header.names)))) if header else None


def _row(header: _Header | None, line: bytes) -> dict[str, Any]:
    if header:
        return dict(zip(header[0], header[1].read(line) or (), strict=False))
    if not (fields := object_of(line)) and line.strip():
        raise BadRecord("bad_json", "this is not a JSON object in UTF-8, nor below a header of CSV")
    return _flattened(fields)


def _flattened(fields: dict[str, Any]) -> dict[str, Any]:
    """A JSON record's fields, under the names that they have in CSV."""
    if type(header := fields.get("hd")) is dict:
        fields.update(header)
    if type(levels := fields.get("levels")) is list and levels and type(levels[0]) is dict:
        fields.update({f"{name}_00": value for name, value in levels[0].items()})
    return fields


def _plan(names: list[str]) -> tuple[Any, list[Any]]:
    """What picks these fields out of a row, and the reader of each."""
    return itemgetter(*names), [_reader(name) for name in names]


def _reader(name: str) -> Any:
    """The function that turns a field of an export into what DBN has there. Most values come many times."""
    if re.search("ts_|_ts|activation|expiration", name):
        return lambda value: _time("" if value is None else str(value), name)
    read: Any = _whole_number if re.search("_id|_sz_|size|quantity|flags|rtype|^stat|^update", name) else None
    read = _billionths if re.search("price|_px_|factor", name) else read or (lambda text, _: text)
    return lru_cache(1 << 12)(lambda value: read("" if value is None else str(value), name))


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
