"""Input records, parsed. Times are nanoseconds, and prices millionths of the product's unit."""
# Compiled with mypyc.

from dataclasses import dataclass
from datetime import date
from typing import Final

from streams.model.instruments import Chain, Future, MiniFuture, Series, Spread


@dataclass(slots=True, init=False)
class Quote:
    ts: int
    product: str
    symbol: Future | Spread
    bid: int | None
    ask: int | None
    bid_size: int | None
    ask_size: int | None

    # Written out, because a generated one cannot be compiled.
    def __init__(
        self,
        ts: int,
        product: str,
        symbol: Future | Spread,
        bid: int | None,
        ask: int | None,
        bid_size: int | None,
        ask_size: int | None,
    ) -> None:
        self.ts = ts
        self.product = product
        self.symbol = symbol
        self.bid = bid
        self.ask = ask
        self.bid_size = bid_size
        self.ask_size = ask_size


@dataclass(slots=True, init=False)
class Trade:
    ts: int
    product: str
    symbol: Future | Spread
    price: int
    size: int | None

    def __init__(self, ts: int, product: str, symbol: Future | Spread, price: int, size: int | None) -> None:
        self.ts = ts
        self.product = product
        self.symbol = symbol
        self.price = price
        self.size = size


@dataclass(slots=True)
class Settlement:
    ts: int
    product: str
    symbol: Future | Series
    price: int
    trade_date: date
    final: bool
    delta: int | None  # millionths
    open_interest: int | None


@dataclass(slots=True)
class Limit:
    ts: int
    product: str
    future: Future | None  # None: the whole product
    limit: int
    trade_date: date


@dataclass(slots=True)
class Clock:
    ts: int
    product: str  # EVERY_PRODUCT when the record names none


EVERY_PRODUCT = ""


@dataclass(slots=True)
class Order:
    """Has a premium or a cabinet amount. The one that it has is None if finer than any tick."""

    ts: int
    product: str
    id: str
    series: Series
    quantity: int
    is_cabinet: bool
    amount: int | None  # a premium; or for a cabinet trade, money a contract


@dataclass(slots=True)
class Position:
    """Replaces the account's last position in the symbol."""

    ts: int
    product: str
    account: str
    member: str
    owner: str
    symbol: Future | MiniFuture | Series
    long: int
    short: int


INSTRUCTION_ACTIONS: Final = ("exercise", "abandon")


@dataclass(slots=True)
class Instruction:
    """`ts` is when the notice was given. A correction has `ground` and `approved_by`."""

    ts: int
    product: str
    id: str
    account: str
    series: Series
    action: str
    quantity: int
    ground: str | None
    approved_by: str | None


# Each action, with the fields that it must have.
COMMAND_ACTIONS: Final = {
    "list_strike": ("chain", "strike"),
    "withdraw_strike": (),
    "delist_strike": ("chain", "strike"),
    "set_reference": ("price",),
    "halt": (),
    "resume": (),
    "not_open": ("date",),
    "set_expiry": ("chain", "date"),
    "confirm_settlement": ("date",),
}


@dataclass(slots=True)
class Command:
    ts: int
    product: str
    id: str
    operator: str
    action: str
    chain: Chain | None
    strike: int | None
    price: int | None
    date: date | None
    symbol: Future | Series | None = None
    through: int | None = None  # the top of a range of strikes that begins at `strike`


Record = Quote | Trade | Settlement | Limit | Clock | Order | Position | Instruction | Command
