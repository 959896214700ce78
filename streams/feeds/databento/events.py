"""What Databento's records say, whatever their encoding. Prices are billionths, and None is undefined."""

from typing import Final, NamedTuple

from streams.feeds.entries import InputFile
from streams.model.errors import BadRecord
from streams.model.times import DAY, NEVER

PRICE_SCALE: Final = 1_000_000_000
GLOBEX: Final = 1  # the publisher_id of GLBX.MDP3
UNKNOWN_PUBLISHER: Final = 0
SETTLEMENT_PRICE: Final = 3
OPEN_INTEREST: Final = 9
UPPER_LIMIT: Final = 17
LOWER_LIMIT: Final = 18

# Values of `rtype`. TBBO shares MBP-1's.
TRADE: Final = 0x00
MBP_1: Final = 0x01
DEFINITION: Final = 0x13
ERROR: Final = 0x15
SYMBOL_MAPPING: Final = 0x16
STATISTIC: Final = 0x18
_SYSTEM: Final = 0x17
BBO_1S: Final = 0xC3
BBO_1M: Final = 0xC4
_SCHEMAS: Final = {
    TRADE: "trades",
    MBP_1: "mbp-1 or tbbo",
    DEFINITION: "definition",
    STATISTIC: "statistics",
    BBO_1S: "bbo-1s",
    BBO_1M: "bbo-1m",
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


class Contents:
    """Keeps a file's `format` up to date with the schemas that it has shown."""

    def __init__(self, file: InputFile, encoding: str) -> None:
        self._file, self._encoding = file, encoding
        self._rtypes = {ERROR, SYMBOL_MAPPING, _SYSTEM}  # these belong to no schema
        self._schemas: list[str] = []
        file.format = f"Databento {encoding}"

    def see(self, rtype: int, declared: str | None = None) -> None:
        if rtype in self._rtypes:
            return
        self._rtypes.add(rtype)
        if (schema := declared or _SCHEMAS.get(rtype) or _UNUSED.get(rtype)) and schema not in self._schemas:
            self._schemas.append(schema)
            self._file.format = f"Databento {self._encoding}: {', '.join(self._schemas)}"
        if rtype in (BBO_1S, BBO_1M):
            self._file.note("holds sampled quotes and gives no trades; for those, add the trades schema")


def sample(header: Header, flags: int, book: Book) -> Tick:
    """The book as an interval ends, at `ts_recv`. Its `ts_event` and price are the last sale's."""
    return Tick(header._replace(ts_event=None), flags, book, False, None, None)


def definition(
    header: Header,
    symbol: str,
    instrument_class: str,
    strike: int | None,
    underlying: str,
    activation: int | None,
    expiration: int | None,
) -> Name:
    """Holds for the instrument's life and no longer, because the exchange uses its numbers again."""
    seen = header.ts_recv or header.ts_event or 0
    start = activation or seen
    end = expiration + _NAMED_AFTER_EXPIRY if expiration else NEVER
    name = Name(header.publisher, header.instrument, min(start, seen) // DAY * DAY, end, symbol)
    if instrument_class in ("C", "P"):
        return name._replace(right=instrument_class, strike=strike, underlying=underlying)
    return name


def gateway_error(number: int, text: str) -> list[Event]:
    """The gateway sends one when it skips records for a slow reader, and when it ends a session."""
    detail = f"Databento sent an error in place of data: {text!r}"
    return [Gap(number), Unreadable(number, "unknown_type", detail, detail.encode())]


def cut_short(number: int, part: bytes) -> Unreadable:
    return Unreadable(number, "bad_row", "this record was cut short, and a new header follows it", part)


def unreadable(number: int, error: BadRecord, row: bytes) -> Unreadable:
    return Unreadable(number, error.reason, error.detail, row)


def unused(rtype: int) -> str:
    return _UNUSED.get(rtype) or f"Databento records of rtype {rtype}"


def price(value: int) -> int | None:
    return None if value == _UNDEFINED_PRICE else value


def instant(value: int) -> int | None:
    """Undefined is 2**64 - 1, and in some fields 0."""
    return value if 0 < value < NEVER else None


def quantity(value: int) -> int | None:
    return None if value in _UNDEFINED_QUANTITIES else value


def size(value: int) -> int | None:
    return None if value == _UNDEFINED_SIZE else value
