"""Databento Binary Encoding, versions 1 to 3. The library upgrades older records as it decodes them."""

import re
from collections.abc import Iterator
from datetime import UTC, time
from typing import Any, Final

from streams.feeds.databento import events
from streams.feeds.databento.events import Book, Event, Header, Name, Statistic, Tick
from streams.feeds.databento.zstd import INSTALL
from streams.feeds.entries import FeedError, InputFile
from streams.model.times import NEVER, at

_GLOBEX_DATASET: Final = "GLBX.MDP3"
_DELETE: Final = 2
# The magic, the version, the metadata's length, and the start of a dataset's name.
_HEADER: Final = re.compile(rb"DBN[\x01-\x08].{4}[A-Z]{4}\.[A-Z]", re.DOTALL)
_HEADER_BYTES: Final = 14
_PART_OF_HEADER: Final = re.compile(rb"D(B(N([\x01-\x08].{0,9})?)?)?\Z", re.DOTALL)
_LENGTH_UNIT: Final = 4  # a record's first byte is its length, in these


def recognises(start: bytes) -> bool:
    """The fourth byte is the version, so a text that begins with these letters is not taken."""
    return len(start) > 3 and start.startswith(b"DBN") and start[3] < ord("\t")


def read(file: InputFile, chunks: Iterator[bytes]) -> Iterator[Event]:
    try:
        import databento_dbn as library
    except ImportError:
        raise FeedError(f"{file.path}: this is Databento's DBN, which {INSTALL}") from None
    stream = _Stream(file, library)
    try:
        yield from stream.read(chunks)
    except BaseException as error:
        # The library panics on some damage, and that class is no Exception and cannot be imported.
        if not isinstance(error, library.DBNError | ValueError) and not _is_panic(error):
            raise
        raise FeedError(
            f"{file.path}: the DBN data cannot be read, somewhere after {stream.number:,} records ({error})"
        ) from None


class _Stream:
    """A restart or `cat` puts in a new header, even within a record. Each needs a new decoder."""

    def __init__(self, file: InputFile, library: Any) -> None:
        self._file, self._library = file, library
        self._contents = events.Contents(file, "DBN")
        self.number = 0
        self._begin()

    def _begin(self) -> None:
        self._decoder = self._library.DBNDecoder(
            upgrade_policy=self._library.VersionUpgradePolicy.UPGRADE_TO_V3
        )
        self._publisher: int | None = None
        self._schema: str | None = None

    def read(self, chunks: Iterator[bytes]) -> Iterator[Event]:
        held = b""
        for chunk in chunks:
            data, start = held + chunk, 0
            for header in _HEADER.finditer(data):
                yield from self._decode(data[start : header.start()])
                start = header.start()
                if part := self._decoder.buffer():
                    self.number += 1
                    yield events.cut_short(self.number, part)
                self._begin()
            unsure = _PART_OF_HEADER.search(data, max(start, len(data) - _HEADER_BYTES))
            end = unsure.start() if unsure else len(data)
            yield from self._decode(data[start:end])
            if (held := data[end:]) and self._ends_a_record(held):
                yield from self._decode(held)
                held = b""
        yield from self._decode(held)
        if self._publisher is None or self._decoder.buffer():
            place = "in its metadata" if self._publisher is None else f"in record {self.number + 1:,}"
            raise FeedError(f"{self._file.path}: the DBN data is cut short {place}")

    def _ends_a_record(self, rest: bytes) -> bool:
        """A whole record must not wait for more because its last byte happens to be a D."""
        part = self._decoder.buffer()
        return self._publisher is not None and bool(part) and part[0] * _LENGTH_UNIT == len(part) + len(rest)

    def _decode(self, data: bytes) -> Iterator[Event]:
        for record in self._decoder.write_and_decode(data) if data else ():
            if isinstance(record, self._library.Metadata):
                is_globex = record.dataset == _GLOBEX_DATASET
                self._publisher = events.GLOBEX if is_globex else events.UNKNOWN_PUBLISHER
                self._schema = None if record.schema is None else str(record.schema)
                if record.end is None:  # a live session, which may follow one that broke off
                    yield events.Gap(self.number)
                yield from _mappings(record, self._publisher)
                continue
            rtype, publisher = int(record.rtype), self._publisher or events.UNKNOWN_PUBLISHER
            self._contents.see(rtype, self._schema)
            if rtype == events.ERROR:
                yield from events.gateway_error(self.number + 1, record.err)
            elif event := _event(self._file, record, rtype, self.number + 1, publisher):
                yield event
            self.number += 1


def _is_panic(error: BaseException) -> bool:
    return type(error).__name__ == "PanicException"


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


def _event(file: InputFile, record: Any, rtype: int, number: int, publisher: int) -> Event | None:
    if rtype in (events.MBP_1, events.TRADE):
        book = _book(record) if rtype == events.MBP_1 else None
        is_trade = book is None or str(record.action) == "T"
        price, size = events.price(record.price), events.size(record.size)
        return Tick(_header(record, number), record.flags, book, is_trade, price, size)
    if rtype in (events.BBO_1S, events.BBO_1M):
        return events.sample(_header(record, number), record.flags, _book(record))
    if rtype == events.STATISTIC:
        return Statistic(
            _header(record, number),
            int(record.stat_type),
            events.instant(record.ts_ref),
            events.price(record.price),
            events.quantity(record.quantity),
            record.stat_flags,
            int(record.update_action) == _DELETE,
        )
    if rtype == events.DEFINITION:
        file.ignored["definitions"] += 1
        return events.definition(
            _header(record, number),
            record.raw_symbol,
            str(record.instrument_class),
            events.price(record.strike_price),
            record.underlying,
            events.instant(record.activation),
            events.instant(record.expiration),
        )
    if rtype == events.SYMBOL_MAPPING:
        file.ignored["symbol mappings"] += 1
        start, end = events.instant(record.start_ts) or 0, events.instant(record.end_ts) or NEVER
        return Name(publisher, record.instrument_id, start, end, record.stype_out_symbol)
    file.ignored[events.unused(rtype)] += 1
    return None


def _book(record: Any) -> Book:
    level = record.levels[0]
    bid, ask = events.price(level.bid_px), events.price(level.ask_px)
    return Book(bid, ask, events.size(level.bid_sz), events.size(level.ask_sz))


def _header(record: Any, number: int) -> Header:
    ts_event, ts_recv = events.instant(record.ts_event), events.instant(record.ts_recv)
    return Header(number, record.publisher_id, record.instrument_id, ts_event, ts_recv)
