"""From the exchange's instrument numbers to its symbols, and from those to our instruments."""

import re
from functools import lru_cache
from typing import Final, NamedTuple

from msgspec.structs import replace

from streams.feeds.codes import Codes
from streams.feeds.globex.events import PRICE_SCALE, Name, Option, as_number
from streams.feeds.skipped import root_of
from streams.model.errors import BadRecord, OtherProduct
from streams.model.instruments import MONTH_CODES, Butterfly, Chain, Future, Instrument, Series, Spread
from streams.model.times import to_datetime
from streams.rulebook.book import Rulebook

# A number, or a continuous or parent symbol, names no one contract.
_NO_CONTRACT: Final = re.compile(r"\d*|.+\.([a-z]\.\d+|FUT|OPT)")
_MONTH: Final = rf"[{MONTH_CODES}]\d{{1,2}}"
_CONTRACT: Final = rf"[A-Z0-9]{{1,8}}{_MONTH}"
_TICKED: Final = re.compile(rf"{_CONTRACT}(-{_CONTRACT})?|[A-Z0-9]{{1,8}}:BF {_MONTH}-{_MONTH}-{_MONTH}")
_FUTURE: Final = re.compile(rf"([A-Z0-9]{{1,8}}?){_MONTH}")
_AFTER_CODE: Final = re.compile(rf"({_MONTH})\S* ([CP])(\S+)")
_MAX_CACHED: Final = 50_000


@lru_cache(maxsize=_MAX_CACHED)
def names_a_contract(symbol: str) -> bool:
    return not _NO_CONTRACT.fullmatch(symbol)


class Directory:
    """The symbols by instrument number. It grows with the instruments, not with how often each is named."""

    def __init__(self) -> None:
        self.names: dict[int, list[Name]] = {}
        self.factors: dict[str, int] = {}  # the display factors of futures, by product

    def learn(self, name: Name) -> None:
        if not names_a_contract(name.symbol):
            return
        if name.factor and (future := _FUTURE.fullmatch(name.symbol)):
            self.factors[future[1]] = name.factor
        names = self.names.setdefault(name.instrument, [])
        for known in names:
            if known.start <= name.end and name.start <= known.end and _meaning(known) == _meaning(name):
                names.remove(known)
                name = replace(name, start=min(known.start, name.start), end=max(known.end, name.end))
                break
        names.append(name)

    def find(self, instrument: int, ts: int, publisher: int | None, with_factor: bool) -> Name | None:
        """Of those that hold at `ts`, the one that began last, or else the one that was learnt last."""
        found = None
        for name in self.names.get(instrument, ()):
            holds = name.start <= ts < name.end and publisher in (None, name.publisher)
            if holds and (name.factor or not with_factor) and (found is None or name.start >= found.start):
                found = name
        return found

    def option(self, instrument: int, symbol: str) -> Option | None:
        names = reversed(self.names.get(instrument, ()))
        return next((name.option for name in names if name.option and name.symbol == symbol), None)


def _meaning(name: Name) -> object:
    return name.publisher, name.symbol, name.factor, name.option


class Contract(NamedTuple):
    """What a symbol of the exchange's stands for."""

    instrument: Future | Spread | Butterfly | Series | None  # None if the rulebook has no use for it
    product: str
    # As its ticks' records name it, or empty if it has none. Another product's future or spread keeps the
    # exchange's symbol: its prices need no terms to be read, so a worker that has the product can use them.
    ticked_as: bytes


class Contracts:
    """Reads the exchange's symbols as our instruments."""

    def __init__(self, rulebook: Rulebook, directory: Directory) -> None:
        self._rulebook, self._factors = rulebook, directory.factors
        options = (each for each in Codes(rulebook).globex.values() if each.meaning != "future")
        self._options = sorted(options, key=lambda each: -len(each.code))
        self.of = lru_cache(maxsize=_MAX_CACHED)(self._read)

    def _read(self, symbol: str, option: Option | None, year: int) -> Contract:
        """Raises `BadRecord`."""
        is_ticked = _TICKED.fullmatch(symbol) is not None
        found = self._parse(symbol if is_ticked else self._series(symbol, option, year), year)
        if isinstance(found, Future | Spread | Butterfly | Series):
            return Contract(found, found.product, found.name.encode() if is_ticked else b"")
        return Contract(None, root_of(symbol), symbol.encode() if is_ticked else b"")

    def _parse(self, symbol: str, year: int) -> Instrument | None:
        try:
            return self._rulebook.symbols.parse(symbol, year) if symbol else None
        except OtherProduct:
            return None

    def _series(self, symbol: str, option: Option | None, year: int) -> str:
        """Our symbol for an option, or nothing."""
        rulebook, underlying = self._rulebook, option.underlying if option else ""
        listed = next((each for each in self._options if symbol.startswith(each.code)), None)
        match = listed and _AFTER_CODE.fullmatch(symbol, len(listed.code))
        chain = None
        if listed and "-" in underlying:
            # Only listed spread options: a strategy's or another family's terms are not the chapter's.
            chain = self._parse(f"CSO.{underlying}", year) if listed.is_spread else None
        elif listed and match and (named := self._parse(f"O{listed.product}{match[1]}", year)):
            # A spread option's underlying is a synthetic future, so its code must give the deferred month.
            assert isinstance(named, Chain)
            chain = listed.contract(rulebook, named.month)
        future = self._parse(underlying, year) if _FUTURE.fullmatch(underlying) else None
        is_known = isinstance(chain, Chain) and (chain.underlying == future or len(chain.underlying.legs) > 1)
        if option and option.expires and isinstance(future, Future) and not is_known:
            # Its code is new to the rulebook, as a Tuesday's weekly's may be.
            last_day = to_datetime(option.expires, rulebook.calendar.zone).date()
            chain = rulebook.symbols.expiring(future, last_day)
        if not isinstance(chain, Chain):
            return ""
        spec, strike = rulebook.products[chain.product], option.strike if option else None
        is_spread = isinstance(chain.underlying, Spread)
        if option is None or strike is None:
            if match and spec.eighths and not is_spread:
                return f"{chain.name} {match[2]}{match[3]}"
            lacks = "its spread" if is_spread else "the scale of its strike"
            raise BadRecord("bad_symbol", f"{symbol!r} does not tell {lacks}; give its definition too")
        if option.is_raw and not spec.eighths:
            # It is in the unit of its future's prices on the wire. Its symbol has it too, in tenths.
            strike = strike * self._factors.get(chain.product, 0) // PRICE_SCALE
            tenths = f"{strike * 10 // PRICE_SCALE:04d}"
            if chain.product not in self._factors or not (
                is_spread or symbol.endswith(option.right + tenths)
            ):
                raise BadRecord("bad_symbol", f"no definition of a future gives the scale of {symbol!r}")
        return f"{chain.name} {option.right}{as_number(strike)}"
