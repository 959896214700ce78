"""What the exchange said, whoever carried it. Prices are billionths, and a time of 0 is undefined."""

from typing import Final

from msgspec import Struct

from streams.model.times import DAY, NEVER

PRICE_SCALE: Final = 1_000_000_000
# Databento's numbers for the publisher of Globex, and for the statistics that we use.
GLOBEX: Final = 1
SETTLEMENT_PRICE: Final = 3
OPEN_INTEREST: Final = 9
UPPER_LIMIT: Final = 17
LOWER_LIMIT: Final = 18

# A settlement's flags are the exchange's SettlPriceType, tag 731.
_FINAL: Final = 1 << 0
_INTRADAY: Final = 1 << 3
_NO_FLAGS: Final = 1 << 7
# An instrument's last statistics come after it has expired.
_NAMED_AFTER_EXPIRY: Final = 5 * DAY


class Numbered(Struct, array_like=True, frozen=True, gc=False, tag=True):
    number: int  # its line, or in a binary file its place, from 1


class Gap(Numbered, frozen=True):
    """Messages may have been missed here, so no book that came before can be trusted."""


class Unreadable(Numbered, frozen=True):
    reason: str
    detail: str
    row: bytes


class OfInstrument(Numbered, frozen=True):
    publisher: int
    instrument: int
    ts: int  # the time that its record gets
    received: int
    symbol: str  # empty, unless the source gives it beside the number


class Top(OfInstrument, frozen=True):
    """The best real orders of a book. A side with no price, or a size of 0, is empty."""

    bid: int | None
    ask: int | None
    bid_size: int | None
    ask_size: int | None


class Match(OfInstrument, frozen=True):
    """A trade, or the bust of one."""

    price: int | None
    size: int | None
    busted: bool = False
    id: str = ""  # for its record
    exchange_id: int = 0  # by which a bust names its trade. Several trades may share one


class Statistic(OfInstrument, frozen=True):
    """Its `ts` is when it was received, since the exchange sends old statistics again as a session starts."""

    sent: int
    kind: int
    ts_ref: int  # midnight UTC of its trade date
    value: int | None  # a price, or lots of open interest
    flags: int
    deleted: bool

    @property
    def is_final(self) -> bool:
        return self.flags & (_FINAL | _NO_FLAGS) == _FINAL

    @property
    def is_intraday(self) -> bool:
        return self.kind == SETTLEMENT_PRICE and self.flags & (_INTRADAY | _NO_FLAGS) == _INTRADAY


class Option(Struct, array_like=True, frozen=True, gc=False):
    """What an option's definition says beyond its symbol."""

    right: str
    strike: int | None
    underlying: str
    expires: int
    cfi: str  # its ISO 10962 code, whose third letter is its style
    code: str  # its product's, on Globex
    is_raw: bool = False  # its strike is as the exchange sends it, with no display factor applied


class Name(OfInstrument, frozen=True):
    """The exchange's symbol for an instrument, from `start` until just before `end`."""

    start: int
    end: int
    # Only a definition has these. The display factor turns the prices on the wire into the trade's unit.
    factor: int = 0
    option: Option | None = None
    deleted: bool = False


Event = Top | Match | Statistic | Name | Unreadable | Gap
EVENTS: Final = list[Event]


def lifetime(seen: int, activation: int, expiration: int) -> tuple[int, int]:
    """How long a definition names its instrument. The exchange uses its numbers again afterwards."""
    start = min(activation or seen, seen) // DAY * DAY
    return start, min(expiration + _NAMED_AFTER_EXPIRY, NEVER) if expiration else NEVER


def price_of(written: int) -> int | None:
    """None for the largest integer, by which both sources say "no price", and for anything near it."""
    return written if -NEVER < written < NEVER else None


def as_number(price: int) -> int | float:
    return price / PRICE_SCALE if price % PRICE_SCALE else price // PRICE_SCALE
