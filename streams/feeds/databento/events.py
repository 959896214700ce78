"""What Databento's records say, whatever their encoding. Prices are billionths, and None is undefined."""

from typing import Final, NamedTuple, Protocol

from streams.feeds.entries import InputFile
from streams.model.times import DAY, NEVER

PRICE_SCALE: Final = 1_000_000_000
SETTLEMENT_PRICE: Final = 3
OPEN_INTEREST: Final = 9
UPPER_LIMIT: Final = 17
LOWER_LIMIT: Final = 18

# Values of `rtype`. TBBO shares MBP-1's.
_TRADE: Final = 0x00
_MBP_1: Final = 0x01
_DEFINITION: Final = 0x13
_ERROR: Final = 0x15
_SYMBOL_MAPPING: Final = 0x16
_STATISTIC: Final = 0x18
_SYSTEM: Final = 0x17
_BBO_1S: Final = 0xC3
_BBO_1M: Final = 0xC4
_SCHEMAS: Final = {
    _TRADE: "trades",
    _MBP_1: "mbp-1 or tbbo",
    _DEFINITION: "definition",
    _STATISTIC: "statistics",
    _BBO_1S: "bbo-1s",
    _BBO_1M: "bbo-1m",
}
_UNUSED: Final = {
    0x0A: "MBP-10 records",
    0x12: "status records",
    0x14: "imbalance records",
    _SYSTEM: "system messages",
    0xA0: "MBO records",
    **dict.fromkeys((0x11, *range(0x20, 0x25)), "OHLCV bars"),
    **dict.fromkeys((0xB1, *range(0xC0, 0xC3)), "consolidated quotes"),
}

_UNDEFINED_PRICE: Final = 2**63 - 1
# Before version 3 a statistic's quantity had 32 bits.
_UNDEFINED_QUANTITIES: Final = (2**31 - 1, 2**63 - 1)
_UNDEFINED_SIZE: Final = 2**32 - 1
_DELETE: Final = 2  # an `update_action`
_SNAPSHOT_FLAG: Final = 1 << 5
_MAYBE_BAD_BOOK_FLAG: Final = 1 << 2
# A settlement's `stat_flags` are the exchange's SettlPriceType, tag 731.
_FINAL: Final = 1 << 0
_INTRADAY: Final = 1 << 3
_NO_FLAGS: Final = 1 << 7
# An instrument's last statistics come after it has expired.
_NAMED_AFTER_EXPIRY: Final = 5 * DAY


class Header(NamedTuple):
    number: int  # the line, or in DBN the record's place, from 1
    publisher: int
    instrument: int
    ts_event: int | None
    ts_recv: int | None
    symbol: str = ""  # of an export with mapped symbols


class Book(NamedTuple):
    bid: int | None
    ask: int | None
    bid_size: int | None
    ask_size: int | None


class Tick(NamedTuple):
    header: Header
    flags: int
    book: Book | None
    is_trade: bool
    price: int | None
    size: int | None

    @property
    def ts(self) -> int | None:
        """The matching engine's time, except in a snapshot, where that is when the book last changed."""
        if self.flags & _SNAPSHOT_FLAG:
            return self.header.ts_recv or self.header.ts_event
        return self.header.ts_event or self.header.ts_recv

    @property
    def book_may_be_bad(self) -> bool:
        """Databento lost messages of this channel, and could not recover them."""
        return bool(self.flags & _MAYBE_BAD_BOOK_FLAG)


class Statistic(NamedTuple):
    header: Header
    kind: int
    ts_ref: int | None
    price: int | None
    quantity: int | None
    flags: int
    deleted: bool

    @property
    def ts(self) -> int | None:
        """When it was received, since the exchange sends old statistics again as a session starts."""
        return self.header.ts_recv or self.header.ts_event

    @property
    def sent(self) -> int:
        return self.header.ts_event or self.header.ts_recv or 0

    @property
    def value(self) -> int | None:
        return self.quantity if self.kind == OPEN_INTEREST else self.price

    @property
    def is_final(self) -> bool:
        return self.flags & (_FINAL | _NO_FLAGS) == _FINAL

    @property
    def is_intraday(self) -> bool:
        return self.kind == SETTLEMENT_PRICE and self.flags & (_INTRADAY | _NO_FLAGS) == _INTRADAY


class Name(NamedTuple):
    """The exchange's symbol for an instrument, from `start` until just before `end`."""

    publisher: int
    instrument: int
    start: int
    end: int
    symbol: str
    # Only the definition of an option has these.
    right: str = ""
    strike: int | None = None
    underlying: str = ""


class Unreadable(NamedTuple):
    number: int
    reason: str
    detail: str
    row: bytes


class Gap(NamedTuple):
    """Records may have been missed here, so no book that came before can be trusted."""

    number: int


Event = Tick | Statistic | Name | Unreadable | Gap


class Fields(Protocol):
    """A record's fields, by their names in CSV. Each method raises `BadRecord` for one that is no such."""

    def text(self, name: str) -> str: ...

    def integer(self, name: str) -> int: ...

    def number(self, name: str) -> int | None:
        """A price, a time or a quantity as DBN has it, or None where an export leaves it blank."""


class EventReader:
    """Turns one file's records into events. Counts those that are of no use, and names the file's schemas."""

    def __init__(self, file: InputFile, encoding: str) -> None:
        self._file, self._encoding = file, encoding
        self._rtypes = {_ERROR, _SYMBOL_MAPPING, _SYSTEM}  # those seen; these belong to no schema
        self._schemas: list[str] = []
        # What a DBN header says of the records after it.
        self.schema: str | None = None
        self.publisher: int | None = None
        file.format = f"Databento {encoding}"

    def read(self, fields: Fields, number: int, symbol: str = "") -> list[Event]:
        """`symbol` is what an export has beside the record. Raises `BadRecord`."""
        rtype, ignored = fields.integer("rtype"), self._file.ignored
        if rtype not in self._rtypes:
            self._see_schema(rtype)
        if rtype in _SCHEMAS:
            event = _market_event(fields, rtype, _header(fields, number, symbol))
            if rtype == _DEFINITION:
                ignored["definitions"] += 1
            return [event]
        if rtype == _SYMBOL_MAPPING:
            publisher = fields.integer("publisher_id") if self.publisher is None else self.publisher
            span = _instant(fields, "start_ts") or 0, _instant(fields, "end_ts") or NEVER
            name = Name(publisher, fields.integer("instrument_id"), *span, fields.text("stype_out_symbol"))
            ignored["symbol mappings"] += 1
            return [name]
        if rtype == _ERROR:
            # The gateway sends one when it skips records for a slow reader, and when it ends a session.
            detail = f"Databento sent an error in place of data: {fields.text('err')!r}"
            return [Gap(number), Unreadable(number, "unknown_type", detail, detail.encode())]
        ignored[_UNUSED.get(rtype) or f"Databento records of rtype {rtype}"] += 1
        return []

    def _see_schema(self, rtype: int) -> None:
        self._rtypes.add(rtype)
        schema = self.schema or _SCHEMAS.get(rtype) or _UNUSED.get(rtype)
        if schema and schema not in self._schemas:
            self._schemas.append(schema)
            self._file.format = f"Databento {self._encoding}: {', '.join(self._schemas)}"
        if rtype in (_BBO_1S, _BBO_1M):
            self._file.note("holds sampled quotes and gives no trades; for those, add the trades schema")


def _market_event(fields: Fields, rtype: int, header: Header) -> Event:
    if rtype == _DEFINITION:
        return _definition(fields, header)
    if rtype == _STATISTIC:
        quantity = fields.number("quantity")
        return Statistic(
            header,
            fields.integer("stat_type"),
            _instant(fields, "ts_ref"),
            _price(fields, "price"),
            None if quantity in _UNDEFINED_QUANTITIES else quantity,
            fields.integer("stat_flags"),
            fields.integer("update_action") == _DELETE,
        )
    flags, book = fields.integer("flags"), None
    if rtype != _TRADE:
        bid, ask = _price(fields, "bid_px_00"), _price(fields, "ask_px_00")
        book = Book(bid, ask, _size(fields, "bid_sz_00"), _size(fields, "ask_sz_00"))
    if rtype in (_BBO_1S, _BBO_1M):
        # The book as an interval ends, at `ts_recv`. Its `ts_event` and price are the last sale's.
        return Tick(header._replace(ts_event=None), flags, book, False, None, None)
    is_trade = book is None or fields.text("action") == "T"
    return Tick(header, flags, book, is_trade, _price(fields, "price"), _size(fields, "size"))


def _definition(fields: Fields, header: Header) -> Name:
    """A name for the instrument's life and no longer, because the exchange uses its numbers again."""
    seen, expiration = header.ts_recv or header.ts_event or 0, _instant(fields, "expiration")
    start = min(_instant(fields, "activation") or seen, seen) // DAY * DAY
    end = expiration + _NAMED_AFTER_EXPIRY if expiration else NEVER
    name = Name(header.publisher, header.instrument, start, end, fields.text("raw_symbol"))
    if (right := fields.text("instrument_class")) not in ("C", "P"):
        return name
    return name._replace(
        right=right, strike=_price(fields, "strike_price"), underlying=fields.text("underlying")
    )


def _header(fields: Fields, number: int, symbol: str) -> Header:
    times = _instant(fields, "ts_event"), _instant(fields, "ts_recv")
    return Header(number, fields.integer("publisher_id"), fields.integer("instrument_id"), *times, symbol)


def _price(fields: Fields, name: str) -> int | None:
    value = fields.number(name)
    return None if value == _UNDEFINED_PRICE else value


def _instant(fields: Fields, name: str) -> int | None:
    """None for a time that is undefined, which is 2**64 - 1, and in some fields 0."""
    value = fields.number(name)
    return value if value and 0 < value < NEVER else None


def _size(fields: Fields, name: str) -> int | None:
    value = fields.integer(name)
    return None if value == _UNDEFINED_SIZE else value
