"""What the exchange said, whoever carried it. A missing price is `ABSENT`, and a missing time 0."""

from typing import Final

from msgspec import Struct

from streams.model.prices import ABSENT
from streams.model.times import DAY, NEVER

# Both sources give prices in billionths, and display factors too. An event's prices are our millionths.
BILLION: Final = 1_000_000_000
NO_LOTS: Final = 2**31 - 1  # and above: an undefined size is the largest integer of its width
# Databento's numbers for the publisher of Globex, and for the statistics that we use.
GLOBEX: Final = 1
SETTLEMENT, OPEN_INTEREST, UPPER_LIMIT, LOWER_LIMIT = 3, 9, 17, 18
_NAMED_AFTER_EXPIRY: Final = 5 * DAY  # an instrument's last statistics come after it has expired


class Numbered(Struct, array_like=True, gc=False, tag=True):
    number: int  # its line, or in a binary file its place, from 1


class Unreadable(Numbered):
    reason: str
    detail: str
    row: bytes


class OfInstrument(Numbered):
    publisher: int
    instrument: int
    symbol: str  # empty, unless the source gives it beside the number
    ts: int  # the time that its record gets
    received: int


class Top(OfInstrument):
    """The best real orders of a book. A side with no price, or a size of 0, is empty."""

    bid: int
    bid_size: int
    ask: int
    ask_size: int


class Match(OfInstrument):
    """A trade, or the bust of one."""

    price: int
    size: int
    busted: bool
    exchange_id: int = 0  # by which a bust names its trade. Several trades may share one
    id: str = ""  # for its record


class Statistic(OfInstrument):
    """Its `ts` is when it was received, since the exchange sends old statistics again as a session starts."""

    sent: int
    kind: int
    value: int  # a price, or lots of open interest
    ts_ref: int = 0  # midnight UTC of its trade date
    flags: int = 0  # a settlement's SettlPriceType, the exchange's tag 731
    deleted: bool = False

    def __post_init__(self) -> None:
        if self.kind == OPEN_INTEREST and self.value >= NO_LOTS:
            self.value = ABSENT


class Option(Struct, array_like=True, frozen=True, gc=False):
    """What an option's definition says beyond its symbol."""

    right: str
    strike: int
    underlying: str
    expires: int
    cfi: str  # its ISO 10962 code, whose third letter is its style
    code: str  # its product's, on Globex
    is_raw: bool = True  # its strike is as the exchange sends it, with no display factor applied


class Name(OfInstrument):
    """The exchange's symbol for an instrument, from `start` until just before `end`."""

    start: int
    end: int
    # Only a definition has these. The display factor turns the prices on the wire into the trade's unit.
    factor: int = 0
    option: Option | None = None
    deleted: bool = False


Event = Top | Match | Statistic | Name | Unreadable
EVENTS: Final = list[Event]


def lifetime(seen: int, activation: int, expiration: int) -> tuple[int, int]:
    """How long a definition names its instrument. The exchange uses its numbers again afterwards."""
    start = min(activation or seen, seen) // DAY * DAY
    return start, min(expiration + _NAMED_AFTER_EXPIRY, NEVER) if expiration else NEVER
