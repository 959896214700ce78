"""Databento Binary Encoding, versions 1 to 3. The library upgrades older records as it decodes them."""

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


def recognises(start: bytes) -> bool:
    """The fourth byte is the version, so a text that begins with these letters is not taken."""
    return len(start) > 3 and start.startswith(b"DBN") and start[3] < ord("\t")


def read(file: InputFile, chunks: Iterator[bytes]) -> Iterator[Event]:
    try:
        import databento_dbn as library
    except ImportError:
        raise FeedError(f"{file.path}: this is Databento's DBN, which {INSTALL}") from None
    policy: Any = library.VersionUpgradePolicy.UPGRADE_TO_V3  # the library's stubs call it an int
    decoder = library.DBNDecoder(upgrade_policy=policy)
    publisher, number = None, 0
    for chunk in chunks:
        try:
            for record in decoder.write_and_decode(chunk):
                if isinstance(record, library.Metadata):
                    is_globex = record.dataset == _GLOBEX_DATASET
                    publisher = events.GLOBEX if is_globex else events.UNKNOWN_PUBLISHER
                    yield from _mappings(record, publisher)
                    continue
                if event := _event(file, record, number + 1, publisher or events.UNKNOWN_PUBLISHER):
                    yield event
                number += 1
        except BaseException as error:
            # The library panics on some damage, and that class is no Exception and cannot be imported.
            if not isinstance(error, library.DBNError | ValueError) and not _is_panic(error):
                raise
            raise FeedError(
                f"{file.path}: the DBN data cannot be read, somewhere after {number:,} records ({error})"
            ) from None
    if publisher is None or decoder.buffer():
        place = "in its metadata" if publisher is None else f"in record {number + 1:,}"
        raise FeedError(f"{file.path}: the DBN data is cut short {place}")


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


def _event(file: InputFile, record: Any, number: int, publisher: int) -> Event | None:
    rtype = int(record.rtype)
    if rtype in (events.MBP_1, events.TRADE):
        book = None
        if rtype == events.MBP_1:
            level = record.levels[0]
            bid, ask = events.price(level.bid_px), events.price(level.ask_px)
            book = Book(bid, ask, events.size(level.bid_sz), events.size(level.ask_sz))
        is_trade = book is None or str(record.action) == "T"
        price, size = events.price(record.price), events.size(record.size)
        return Tick(_header(record, number), record.flags, book, is_trade, price, size)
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
    if rtype == events.ERROR:
        return events.gateway_error(number, record.err)
    file.ignored[events.unused(rtype)] += 1
    return None


def _header(record: Any, number: int) -> Header:
    ts_event, ts_recv = events.instant(record.ts_event), events.instant(record.ts_recv)
    return Header(number, record.publisher_id, record.instrument_id, ts_event, ts_recv)
