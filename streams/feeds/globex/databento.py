"""Databento's records as events.

DBN is its binary encoding, of versions 1 to 3. The library upgrades older records as it decodes them. The CSV
and JSON exports, and the data frames that pandas saves, have the same fields as text. In any of them, a feed
that restarts, or `cat`, puts in a new header, even within a record.
"""
# Compiled with mypyc.

import codecs
import re
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, time
from decimal import Decimal
from functools import lru_cache
from operator import attrgetter
from typing import Any, Final

import orjson

from streams.feeds.entries import FeedError, InputFile
from streams.feeds.globex import events
from streams.feeds.globex.events import Event, Gap, Match, Name, Option, Statistic, Top, Unreadable, price_of
from streams.feeds.lines import NEEDS_DATABENTO, Line, too_long
from streams.feeds.tables.delimited import Columns, possible_headers
from streams.model.errors import BadRecord, quoted
from streams.model.parser import MAX_RECORD_BYTES
from streams.model.times import NEVER, at, parse_time

# Values of `rtype`. TBBO shares MBP-1's.
_TRADE: Final = 0x00
_MBP_1: Final = 0x01
_DEFINITION: Final = 0x13
_ERROR: Final = 0x15
_MAPPING: Final = 0x16
_SYSTEM: Final = 0x17
_STATISTIC: Final = 0x18
_SAMPLED: Final = (0xC3, 0xC4)
_SCHEMAS: Final = {
    _TRADE: "trades",
    _MBP_1: "mbp-1 or tbbo",
    _DEFINITION: "definition",
    _STATISTIC: "statistics",
    _SAMPLED[0]: "bbo-1s",
    _SAMPLED[1]: "bbo-1m",
    0x0A: "MBP-10 records",
    0x12: "status records",
    0x14: "imbalance records",
    _SYSTEM: "system messages",
    0xA0: "MBO records",
    **dict.fromkeys((0x11, *range(0x20, 0x25)), "OHLCV bars"),
    **dict.fromkeys((0xB1, *range(0xC0, 0xC3)), "consolidated quotes"),
}
# The fields that are read of each `rtype`, in the order in which `_Records` takes them.
_HEAD: Final = "publisher_id instrument_id ts_event ts_recv"
_BOOK: Final = "bid_px_00 ask_px_00 bid_sz_00 ask_sz_00"
_FIELDS: Final = {
    _TRADE: f"{_HEAD} flags action price size",
    _MBP_1: f"{_HEAD} flags action price size {_BOOK}",
    **dict.fromkeys(_SAMPLED, f"{_HEAD} flags {_BOOK}"),
    _STATISTIC: f"{_HEAD} stat_type ts_ref price quantity stat_flags update_action",
    _DEFINITION: f"{_HEAD} raw_symbol activation expiration display_factor security_update_action"
    " instrument_class strike_price underlying cfi asset",
    _MAPPING: "publisher_id instrument_id start_ts end_ts stype_out_symbol",
    _ERROR: "err ts_event",
}
_UNDEFINED: Final = 2**63 - 1
_UNDEFINED_SIZE: Final = 2**32 - 1
_UNDEFINED_OLD_QUANTITY: Final = 2**31 - 1  # before version 3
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
_TIME_FIELD: Final = re.compile("ts_|_ts|activation|expiration")
_PRICE_FIELD: Final = re.compile("price|_px_|factor")
_TEXT_FIELD: Final = re.compile("^action|symbol|security|class|underlying|cfi|asset|err")
_NUMBER: Final = re.compile(r"-?\d{1,20}(\.\d{0,20})?([eE][+-]?\d\d?)?", re.ASCII)
# No tick is as fine as this many billionths, and no price as high as this many units.
_LEAST_FIXED_PRICE: Final = 1_000_000


class _Records:
    """Turns one file's records into events. Counts those that are of no use, and names the file's schemas."""

    def __init__(self, file: InputFile, encoding: str) -> None:
        self._file = file
        self._rtypes = {_ERROR, _MAPPING, _SYSTEM}  # those seen; these belong to no schema
        self._format = file.format = f"Databento {encoding}"
        self._schemas: dict[str, None] = {}
        # What a DBN header says of the records after it.
        self.schema = ""
        self.publisher = 0

    def read(self, rtype: int, values: Sequence[Any], number: int, symbol: str) -> list[Event]:
        """`values` are its `_FIELDS` as DBN has them, and `symbol` is what an export has beside them."""
        if rtype not in self._rtypes:
            self._see_schema(rtype)
        if not values:
            self._file.ignored[_SCHEMAS.get(rtype) or f"Databento records of rtype {rtype}"] += 1
            return []
        if rtype == _ERROR:
            # The gateway sends one when it skips records for a slow reader, and when it ends a session.
            detail = f"Databento sent an error in place of data: {values[0]!r}"
            return [Gap(number), Unreadable(number, "unknown_type", detail, detail.encode())]
        publisher, instrument = values[0], values[1]
        sent, received = _instant(values[2]), _instant(values[3])
        if rtype == _MAPPING:
            self._file.ignored["symbol mappings"] += 1
            span = sent, received or NEVER
            return [Name(number, self.publisher or publisher, instrument, 0, 0, values[4], *span)]
        if rtype == _DEFINITION:
            return [_definition(number, publisher, instrument, received or sent, *values[4:])]
        if rtype == _STATISTIC:
            kind, ts_ref, price, lots, flags, action = values[4:]
            value = price_of(lots if kind == events.OPEN_INTEREST else price)
            value = None if value == _UNDEFINED_OLD_QUANTITY else value
            said = sent or received, int(kind), _instant(ts_ref), value, flags, action == _DELETE
            return [Statistic(number, publisher, instrument, received or sent, received, symbol, *said)]
        # A snapshot's `ts_event` is when its book last changed, and a sample's is that of the last sale.
        flags, is_sampled = values[4], rtype in _SAMPLED
        ts = received if is_sampled else received or sent if flags & _SNAPSHOT_FLAG else sent or received
        found: list[Event] = []
        # The book of a trade's record is the one that the trade met, so it goes first.
        if rtype != _TRADE:
            bid, ask = price_of(values[-4]), price_of(values[-3])
            if flags & _MAYBE_BAD_BOOK_FLAG:
                # Silence would leave the last good quote standing, to be paired with other legs' new ones.
                bid = ask = None
                self._file.ignored["books that may be bad"] += 1
            bid_size, ask_size = _size(values[-2]), _size(values[-1])
            found.append(
                Top(number, publisher, instrument, ts, received, symbol, bid, ask, bid_size, ask_size)
            )
        if rtype == _TRADE or (not is_sampled and values[5] == "T"):
            price, size, busted = price_of(values[6]), _size(values[7]), values[5] == "C"
            found.append(Match(number, publisher, instrument, ts, received, symbol, price, size, busted))
        return found

    def _see_schema(self, rtype: int) -> None:
        self._rtypes.add(rtype)
        if schema := self.schema or _SCHEMAS.get(rtype):
            self._schemas[schema] = None
            self._file.format = f"{self._format}: {', '.join(self._schemas)}"
        if rtype in _SAMPLED:
            self._file.note("holds sampled quotes and gives no trades; for those, add the trades schema")


def _definition(number: int, publisher: int, instrument: int, ts: int, *values: Any) -> Name:
    symbol, activation, expiration, factor, action, kind, strike, underlying, cfi, code = values
    expires = _instant(expiration)
    option = (
        Option(str(kind), price_of(strike), underlying, expires, cfi, code) if kind in ("C", "P") else None
    )
    start, end = events.lifetime(ts, _instant(activation), expires)
    factor = price_of(factor) or 0
    return Name(number, publisher, instrument, ts, ts, symbol, start, end, factor, option, action == "D")


def _instant(value: int) -> int:
    return value if 0 < value < NEVER else 0


def _size(value: int) -> int | None:
    return None if value >= _UNDEFINED_SIZE else value


def _cut_short(number: int, part: bytes) -> Unreadable:
    return Unreadable(number, "bad_row", "this record was cut short, and a new header follows it", part)


def is_dbn(start: bytes) -> bool:
    """Whether a file begins as DBN. The fourth byte is the version, which tells it from a text."""
    return len(start) > 3 and start.startswith(b"DBN") and start[3] < ord("\t")


class Dbn:
    """Decodes DBN, with a new decoder for each header."""

    def __init__(self, file: InputFile) -> None:
        try:
            import databento_dbn
        except ImportError:
            raise FeedError(f"{file.path}: this is Databento's DBN, which {NEEDS_DATABENTO}") from None
        self._file, self._records = file, _Records(file, "DBN")
        self._library: Any = databento_dbn
        self._getters = {rtype: attrgetter(*names.split()) for rtype, names in _FIELDS.items()}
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
            raise FeedError(f"{self._file.path}: the DBN data is cut short {place}")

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
            if not isinstance(error, ValueError) and type(error).__name__ not in (
                "DBNError",
                "PanicException",
            ):
                raise
            raise FeedError(
                f"{self._file.path}: the DBN data cannot be read, somewhere after {self._number:,} records"
                f" ({error})"
            ) from None
        return found

    def _begin(self, metadata: Any) -> Iterator[Event]:
        publisher = self._records.publisher = events.GLOBEX if metadata.dataset == "GLBX.MDP3" else 0
        self._has_metadata, self._records.schema = (
            True,
            "" if metadata.schema is None else str(metadata.schema),
        )
        if metadata.end is None:  # a live session, which may follow one that broke off
            yield Gap(self._number)
        for requested, intervals in metadata.mappings.items():
            for interval in intervals:
                # A request by number has its symbols on the other side.
                instrument, symbol = interval["symbol"], requested
                if str(metadata.stype_out) != "instrument_id":
                    instrument, symbol = symbol, instrument
                if instrument.isdecimal() and int(instrument) < NEVER:
                    span = [_instant(at(interval[edge], time(), UTC)) for edge in ("start_date", "end_date")]
                    yield Name(0, publisher, int(instrument), 0, 0, symbol, span[0], span[1] or NEVER)


def is_export(first_line: bytes) -> bool:
    if not first_line.lstrip().startswith(b"{"):
        return _csv_header(first_line) is not None
    try:
        fields = _json_fields(first_line)
    except BadRecord:
        return False
    return "type" not in fields and _HEADER_FIELDS.issubset(fields)


def export_events(file: InputFile, first: bytes, lines: Iterable[Line]) -> Iterator[Event]:
    records, header = _Records(file, "JSON" if first.lstrip().startswith(b"{") else "CSV"), None
    readers = {rtype: [(name, _reader(name)) for name in names.split()] for rtype, names in _FIELDS.items()}
    for number, line in lines:
        if not line.strip():
            continue
        try:
            if len(line) > MAX_RECORD_BYTES:
                raise too_long(line)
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
            row: dict[str, Any] = (
                dict(zip(header[0], header[1].read(text) or (), strict=False))
                if header
                else _json_fields(text)
            )
            if not row:
                continue
            # A data frame that is saved without its index has lost this.
            row.setdefault("ts_recv", None)
            rtype = _integer(row["rtype"], "rtype")
            values = [read(row[name], name) for name, read in readers.get(rtype, ())]
            yield from records.read(rtype, values, number, _text(row.get("symbol"), "symbol"))
        except KeyError as error:
            yield Unreadable(number, "missing_field", f"{error.args[0]} is missing", bytes(line))
        except BadRecord as error:
            yield Unreadable(number, error.reason, error.detail, bytes(line))


def _csv_header(line: bytes) -> tuple[list[str], Columns] | None:
    """The names in a header of CSV, and the reader of the rows below it."""
    for header in possible_headers(line):
        if _HEADER_FIELDS.issubset(header.cells):
            return header.cells, Columns(header, range(len(header.names)))
    return None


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
    if type(levels := fields.get("levels")) is list and levels and type(levels[0]) is dict:
        fields.update({f"{name}_00": value for name, value in levels[0].items()})
    return fields


def _reader(name: str) -> Any:
    """The function that turns a field of an export into what DBN has there."""
    kinds = (_TIME_FIELD, _time), (_PRICE_FIELD, _price), (_TEXT_FIELD, _text)
    return next((read for pattern, read in kinds if pattern.search(name)), _integer)


def _text(value: object, name: str) -> str:
    return "" if value is None else str(value).strip()


def _time(value: object, name: str) -> int:
    text = _text(value, name)
    return 0 if text in ("", "NaT", "18446744073709551615") else parse_time(text, name)


def _integer(value: object, name: str) -> int:
    text = _text(value, name)
    return _UNDEFINED if not text and name == "quantity" else _whole_number(text, name)


@lru_cache(maxsize=1 << 14)
def _whole_number(text: str, name: str) -> int:
    if not _NUMBER.fullmatch(text) or (number := Decimal(text)) != int(number) or number < 0:
        raise BadRecord("bad_field", f"{name} is {quoted(text)}, which is not a whole number")
    return min(int(number), _UNDEFINED)


def _price(value: object, name: str) -> int:
    return _billionths(_text(value, name), name)


@lru_cache(maxsize=1 << 14)
def _billionths(text: str, name: str) -> int:
    """A price's size tells whether it is in billionths already."""
    if text.lower() in ("", "nan"):
        return _UNDEFINED
    if not _NUMBER.fullmatch(text):
        raise BadRecord("bad_price", f"{name} is {quoted(text)}, which is not a price")
    price = Decimal(text)
    is_fixed = abs(price) >= _LEAST_FIXED_PRICE and price == int(price)
    return round(price if is_fixed else price * events.PRICE_SCALE)
