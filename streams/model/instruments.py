"""Futures, spreads, option chains and series, the names that they are published under, and their reader."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Any, Final, Literal

from msgspec import Struct

from streams.model.errors import BadRecord, OtherProduct, quoted
from streams.model.prices import format_price, parse_price
from streams.model.times import parse_date

MONTH_CODES: Final = "FGHJKMNQUVXZ"

Right = Literal["C", "P"]
RIGHTS: Final[tuple[Right, Right]] = ("C", "P")

_MAX_SYMBOL_CHARS: Final = 64
_ROOT: Final = re.compile(r"[A-Z0-9]{1,8}")
_CONTRACT: Final = re.compile(rf"([A-Z0-9]{{1,8}}?)([{MONTH_CODES}])([0-9]{{4}}|[0-9]{{1,2}})")
_BUTTERFLY: Final = re.compile(r"(\w+):BF +(\w+)-(\w+)-(\w+)")
_DATED: Final = re.compile(r"O([A-Z0-9]+)\.([0-9]{4})([0-9]{2})([0-9]{2})")
_SERIES: Final = re.compile(r"(\S+) +([CP]) ?(\S+)")


def month_index(year: int, month: int) -> int:
    """A contract month as one number, so that months add and compare. `month` counts from 1."""
    return year * 12 + month - 1


def month_code(index: int) -> str:
    return MONTH_CODES[index % 12]


def year_and_month(index: int) -> tuple[int, int]:
    return index // 12, index % 12 + 1


def next_month_in(codes: str, index: int) -> int:
    """The first month at or after `index` whose letter is one of `codes`."""
    while month_code(index) not in codes:
        index += 1
    return index


def _month_name(index: int) -> str:
    return f"{month_code(index)}{index // 12 % 100:02d}"


class _Symbol(Struct, frozen=True, cache_hash=True, dict=True, tag=True):
    """Symbols are made, compared and hashed all the time, which a struct does in C."""


class Future(_Symbol, frozen=True):
    product: str
    month: int

    @cached_property
    def name(self) -> str:
        return self.product + _month_name(self.month)

    @property
    def legs(self) -> tuple["Future", ...]:
        return (self,)


class MiniFuture(_Symbol, frozen=True):
    """A fraction of `future`, traded under a root of its own. It counts toward position limits only."""

    root: str
    future: Future

    @property
    def product(self) -> str:
        return self.future.product

    @property
    def name(self) -> str:
        return self.root + _month_name(self.future.month)


class Spread(_Symbol, frozen=True):
    """Nearby minus deferred."""

    nearby: Future
    deferred: Future

    @property
    def product(self) -> str:
        return self.nearby.product

    @cached_property
    def name(self) -> str:
        return f"{self.nearby.name}-{self.deferred.name}"

    @property
    def legs(self) -> tuple[Future, ...]:
        return (self.nearby, self.deferred)


class Butterfly(_Symbol, frozen=True):
    """The nearer of two spreads that share their middle month, minus the further one."""

    nearer: Spread
    further: Spread

    @property
    def product(self) -> str:
        return self.nearer.product

    @cached_property
    def name(self) -> str:
        return f"{self.product}:BF {'-'.join(_month_name(leg.month) for leg in self.legs)}"

    @property
    def legs(self) -> tuple[Future, ...]:
        return (*self.nearer.legs, self.further.deferred)


class Chain(_Symbol, frozen=True):
    """One expiry of options on a future or a spread. A serial's `month` comes before its future's.

    A weekly or short-dated chain has a `root` of its own. A weekly's `week` is its day's place in `month`.
    A *dated* chain is one that no root names, such as a Tuesday's weekly. It expires on a `day` of `month`.
    """

    month: int
    underlying: Future | Spread
    root: str = ""
    week: int = 0
    day: int = 0

    @cached_property
    def product(self) -> str:
        return self.underlying.product

    @cached_property
    def name(self) -> str:
        if isinstance(self.underlying, Spread):
            return f"CSO.{self.underlying.name}"
        if self.day:
            return f"O{self.underlying.name}.{date(*year_and_month(self.month), self.day):%Y%m%d}"
        return f"{self.root or 'O' + self.product}{self.week or ''}{_month_name(self.month)}"


class Series(_Symbol, frozen=True):
    chain: Chain
    right: Right
    strike: int

    @cached_property
    def product(self) -> str:
        return self.chain.product

    @cached_property
    def name(self) -> str:
        return series_name(self.chain.name, self.right, self.strike)


def series_name(chain: str, right: str, strike: int) -> str:
    return f"{chain} {right}{format_price(strike)}"


Instrument = Future | MiniFuture | Spread | Butterfly | Chain | Series


@dataclass(eq=False)
class Symbols:
    """Reads symbols in any letter case, with one-, two- or four-digit years.

    Raises `BadRecord` for a malformed one, and `OtherProduct` for a root that is not configured.
    """

    products: Mapping[str, Any]  # the rulebook's. All that is read of one here is whether it is in `eighths`
    years: range
    roots: Mapping[str, Callable[[int], Future | MiniFuture | Chain]]  # each gives its contract of a month
    expiring: Callable[[Future, date], Chain]  # gives the chain on a future that expires on a day

    def product(self, text: object, field: str = "product") -> str:
        code = self._normalise(text, field)
        if code in self.products:
            return code
        if _ROOT.fullmatch(code):
            raise OtherProduct
        raise BadRecord("bad_symbol", f"{field} {quoted(text)} is not a product code such as ZW")

    def parse(self, text: object, year: int, field: str = "symbol") -> Instrument:
        """A one-digit year is the one from last year to eight years after `year` that ends in it."""
        symbol = self._normalise(text, field)
        if match := _BUTTERFLY.fullmatch(symbol):
            first, middle, last = (match[1] + month for month in match.groups()[1:])
            return Butterfly(self._spread(f"{first}-{middle}", year), self._spread(f"{middle}-{last}", year))
        if match := _SERIES.fullmatch(symbol):
            chain = self._instrument(match[1], year)
            if not isinstance(chain, Chain):
                raise BadRecord("bad_symbol", f"{quoted(text)} is not a series such as OZWH27 C600")
            eighths = self.products[chain.product].eighths
            strike = parse_price(match[3], eighths=eighths, field=f"the strike of {quoted(text)}")
            return Series(chain, "C" if match[2] == "C" else "P", strike)
        return self._instrument(symbol, year)

    def _normalise(self, text: object, field: str) -> str:
        if type(text) is not str or len(text) > _MAX_SYMBOL_CHARS or not text.isascii():
            raise BadRecord("bad_symbol", f"{field} is {quoted(text)}, which is not a symbol")
        return text.strip().upper()

    def _instrument(self, symbol: str, year: int) -> Instrument:
        if symbol.startswith("CSO."):
            spread = self._spread(symbol.removeprefix("CSO."), year)
            return Chain(spread.nearby.month, spread)
        if "-" in symbol:
            return self._spread(symbol, year)
        if dated := _DATED.fullmatch(symbol):
            future = self._instrument(dated[1], year)
            if isinstance(future, Future):
                return self.expiring(future, parse_date("-".join(dated.groups()[1:]), f"the day of {symbol}"))
        return self._contract(_split(symbol, symbol), year)

    def _spread(self, symbol: str, year: int) -> Spread:
        first, second = (_split(leg, symbol) for leg in symbol.partition("-")[::2])
        if first[1] != second[1] or first[1] not in self.products:
            raise OtherProduct
        nearby, deferred = self._contract(first, year), self._contract(second, year)
        if isinstance(nearby, Future) and isinstance(deferred, Future) and nearby.month < deferred.month:
            return Spread(nearby, deferred)
        raise BadRecord("bad_spread", f"{symbol}: the nearby month must come before the deferred")

    def _contract(self, parts: re.Match[str], year: int) -> Future | MiniFuture | Chain:
        root, code, digits = parts.groups()
        if root not in self.roots:
            raise OtherProduct
        if len(digits) == 1:
            full = year - 1 + (int(digits) - year + 1) % 10
        else:
            full = int(digits) + (2000 if len(digits) == 2 else 0)
        if full not in self.years:
            detail = f"the year {full} is outside the calendar, {self.years[0]} to {self.years[-1]}"
            raise BadRecord("bad_symbol", detail)
        return self.roots[root](month_index(full, MONTH_CODES.index(code) + 1))


def _split(contract: str, symbol: str) -> re.Match[str]:
    """Finds the root, the month's letter and the year."""
    if match := _CONTRACT.fullmatch(contract):
        return match
    raise BadRecord(
        "bad_symbol", f"{quoted(symbol)} is not a symbol such as ZWH27, ZWH27-ZWK27 or OZWH27 C600"
    )
