"""The two records that a market sends by the million. `records` says how a record is declared.

They are apart from the others because they are compiled. That makes them cheap to create and to read, but it
drops their annotations and cannot generate their `__init__`.
"""
# Compiled with mypyc.

from dataclasses import dataclass
from typing import Annotated, Final

from mypy_extensions import mypyc_attr

from streams.model.instruments import Butterfly, Future, Spread
from streams.model.prices import ABSENT

MAX_COUNT: Final = 1_000_000_000

Time = Annotated[int, "time"]
Price = Annotated[int, "price"]
Size = Annotated[int, range(MAX_COUNT + 1)]
Name = Annotated[str, "name"]


class Ticked:
    """A symbol that takes ticks, with what each of them needs to know of it."""

    def __init__(self, symbol: Future | Spread | Butterfly) -> None:
        self.symbol, self.product, self.name = symbol, symbol.product, symbol.name


@mypyc_attr(acyclic=True)
@dataclass(slots=True, init=False)
class Quote:
    """The best bid and ask of a future, a spread or a butterfly. It replaces both sides of the last quote.

    Give real orders only, and none that the exchange has implied.
    It must name at least one of `bid` and `ask`, if only as null. A side is empty too if its size is 0, or if
    it has no size and its price is the largest float or integer, or a future's 0 or -1.
    """

    ts: Time  #: When it happened.
    product: str
    symbol: Future | Spread | Butterfly
    name: str
    bid: Price = ABSENT  #: The best bid. Null or absent: there is none.
    ask: Price = ABSENT  #: The best ask. Null or absent: there is none.
    bid_size: Size = ABSENT  #: Contracts bid.
    ask_size: Size = ABSENT  #: Contracts offered.

    def __init__(self, ts: int, of: Ticked, bid: int, ask: int, bid_size: int, ask_size: int) -> None:
        self.ts, self.product, self.symbol, self.name = ts, of.product, of.symbol, of.name
        self.bid, self.ask, self.bid_size, self.ask_size = bid, ask, bid_size, ask_size

    @property
    def prices(self) -> list[int]:
        return [price for price in (self.bid, self.ask) if price != ABSENT]


@mypyc_attr(acyclic=True)
@dataclass(slots=True, init=False)
class Trade:
    """A sale in a future or a spread. One in a butterfly is taken, and moves no price."""

    ts: Time  #: When it happened.
    product: str
    symbol: Future | Spread | Butterfly
    name: str
    price: Price  #: A spread's is nearby minus deferred.
    size: Size | None  #: Contracts traded. Leave it out if it is not known, since 0 is refused.
    #: Tells it from the symbol's other trades of the trade date. With one, it counts once and can be busted.
    id: Name | None
    status: Name | None  #: `cancelled` makes the record a `trade_cancel` of its `id`. Any other is ignored.

    def __init__(self, ts: int, of: Ticked, price: int, size: int | None, id: str | None) -> None:
        self.ts, self.product, self.symbol, self.name = ts, of.product, of.symbol, of.name
        self.price, self.size, self.id, self.status = price, size, id, None

    @property
    def prices(self) -> list[int]:
        return [self.price]
