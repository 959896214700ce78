"""The two records that a market sends by the million. `records` says how a record is declared.

They are apart from the others because they are compiled. That makes them cheap to create and to read, but it
drops their annotations and cannot generate their `__init__`.
"""
# Compiled with mypyc.

from dataclasses import dataclass
from typing import Annotated, Final

from mypy_extensions import mypyc_attr

from streams.model.instruments import Butterfly, Future, Spread

MAX_COUNT: Final = 1_000_000_000

Time = Annotated[int, "time"]
Price = Annotated[int, "price"]
Size = Annotated[int, range(MAX_COUNT + 1)]
Name = Annotated[str, "name"]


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
    bid: Price | None  #: The best bid. Null or absent: there is none.
    ask: Price | None  #: The best ask. Null or absent: there is none.
    bid_size: Size | None  #: Contracts bid.
    ask_size: Size | None  #: Contracts offered.

    def __init__(
        self,
        ts: int,
        product: str,
        symbol: Future | Spread | Butterfly,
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

    @property
    def prices(self) -> list[int]:
        return [price for price in (self.bid, self.ask) if price is not None]


@mypyc_attr(acyclic=True)
@dataclass(slots=True, init=False)
class Trade:
    """A sale in a future or a spread. One in a butterfly is taken, and moves no price."""

    ts: Time  #: When it happened.
    product: str
    symbol: Future | Spread | Butterfly
    price: Price  #: A spread's is nearby minus deferred.
    size: Size | None  #: Contracts traded. Leave it out if it is not known, since 0 is refused.
    #: Tells it from the symbol's other trades of the trade date. With one, it counts once and can be busted.
    id: Name | None
    status: Name | None  #: `cancelled` makes the record a `trade_cancel` of its `id`. Any other is ignored.

    def __init__(
        self,
        ts: int,
        product: str,
        symbol: Future | Spread | Butterfly,
        price: int,
        size: int | None,
        id: str | None,
    ) -> None:
        self.ts = ts
        self.product = product
        self.symbol = symbol
        self.price = price
        self.size = size
        self.id = id
        self.status = None

    @property
    def prices(self) -> list[int]:
        return [self.price]
