"""From the exchange's instrument numbers to its symbols, and from those to our instruments."""
# Compiled with mypyc.

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Final

from streams.feeds.codes import Codes, configured
from streams.feeds.globex.events import BILLION, Name, Option
from streams.feeds.skipped import root_of
from streams.model.errors import BadRecord
from streams.model.instruments import MONTH_CODES, Chain, Future, Instrument, MiniFuture, Spread, series_name
from streams.model.prices import ABSENT, SCALE
from streams.model.times import to_datetime
from streams.rulebook.book import Rulebook

# A number, or a continuous or parent symbol, names no one contract.
_NO_CONTRACT: Final = re.compile(r"\d*|.+\.([a-z]\.\d+|FUT|OPT)")
_MONTH: Final = rf"[{MONTH_CODES}]\d{{1,2}}"
_FUTURE: Final = rf"[A-Z0-9]{{1,8}}{_MONTH}"
_TICKED: Final = re.compile(rf"{_FUTURE}(-{_FUTURE})?|[A-Z0-9]{{1,8}}:BF {_MONTH}-{_MONTH}-{_MONTH}")
_AFTER_CODE: Final = re.compile(rf"({_MONTH})\S* ([CP])(\S+)")
_MAX_CACHED: Final = 50_000


@lru_cache(maxsize=_MAX_CACHED)
def names_a_contract(symbol: str) -> bool:
    return not _NO_CONTRACT.fullmatch(symbol)


@dataclass
class Contract:
    """What a symbol of the exchange's stands for."""

    instrument: Instrument | None  # None if the rulebook has no use for it
    product: str
    # As its ticks' records name it, or empty if it has none. Another product's future or spread keeps the
    # exchange's symbol: its prices need no terms to be read, so a worker that has the product can use them.
    ticked_as: bytes


class Directory:
    """What a run's files say of the instruments. It grows with those, not with how often each is named."""

    def __init__(self, rulebook: Rulebook) -> None:
        self._rulebook = rulebook
        codes = (each for each in Codes(rulebook).globex.values() if each.meaning != "future")
        self._codes = sorted(codes, key=lambda each: -len(each.code))
        self.names: dict[int, list[Name]] = {}
        # From definitions, by symbol.
        self.factors: dict[str, int] = {}
        self.options: dict[str, Option] = {}
        self.contract = lru_cache(maxsize=_MAX_CACHED)(self._contract)

    def learn(self, name: Name) -> None:
        if not names_a_contract(name.symbol):
            return
        if name.factor:
            self.factors[name.symbol] = name.factor
        if name.option:
            self.options[name.symbol] = name.option
        names = self.names.setdefault(name.instrument, [])
        for known in names:
            touches = known.start <= name.end and name.start <= known.end
            if touches and (known.publisher, known.symbol) == (name.publisher, name.symbol):
                names.remove(known)
                name.start, name.end = min(known.start, name.start), max(known.end, name.end)
                break
        names.append(name)

    def symbol(self, publisher: int, instrument: int, ts: int) -> str:
        """Of those that hold at `ts`, the one that was learnt last. Empty if there is none."""
        for name in reversed(self.names.get(instrument, [])):
            if name.start <= ts < name.end and name.publisher in (0, publisher):
                return name.symbol
        return ""

    def _contract(self, symbol: str, option: Option | None, year: int) -> Contract:
        """Raises `BadRecord`."""
        is_ticked = _TICKED.fullmatch(symbol) is not None
        found = configured(self._rulebook, symbol if is_ticked else self._series(symbol, option, year), year)
        if found is None or isinstance(found, Chain | MiniFuture):
            return Contract(None, root_of(symbol), symbol.encode() if is_ticked else b"")
        return Contract(found, found.product, found.name.encode() if is_ticked else b"")

    def _series(self, symbol: str, option: Option | None, year: int) -> str:
        """Our symbol for an option, or nothing."""
        rulebook, underlying = self._rulebook, option.underlying if option else ""
        listed = next((each for each in self._codes if symbol.startswith(each.code)), None)
        match, chain = _AFTER_CODE.fullmatch(symbol, len(listed.code)) if listed else None, None
        if listed and "-" in underlying:
            # Only listed spread options: a strategy's or another family's terms are not the chapter's.
            chain = configured(rulebook, f"CSO.{underlying}", year) if listed.is_spread else None
        elif listed and match:
            # A spread option's underlying is a synthetic future, so its code must give the deferred month.
            named = configured(rulebook, f"O{listed.product}{match[1]}", year)
            chain = listed.contract(rulebook, named.month) if isinstance(named, Chain) else None
        on = chain.underlying if isinstance(chain, Chain) else None
        is_spread = isinstance(on, Spread)
        future = configured(rulebook, underlying, year) if re.fullmatch(_FUTURE, underlying) else None
        if option and isinstance(future, Future) and not is_spread and on != future:
            # Its code is new to the rulebook, as a Tuesday's weekly's may be.
            last_day = to_datetime(option.expires, rulebook.calendar.zone).date()
            chain = rulebook.symbols.expiring(future, last_day)
        if not isinstance(chain, Chain):
            return ""
        in_cents = rulebook.products[chain.product].eighths
        if option is None or option.strike == ABSENT:
            if match and in_cents and not is_spread:
                return f"{chain.name} {match[2]}{match[3]}"
            lacks = "its spread" if is_spread else "the scale of its strike"
            raise BadRecord("bad_symbol", f"{symbol!r} does not tell {lacks}; give its definition too")
        strike = option.strike
        if option.is_raw and not in_cents:
            # It is in the unit of its future's prices on the wire. Its symbol has it too, in tenths.
            strike = strike * self.factors.get(underlying, 0) // BILLION
            agrees = is_spread or symbol.endswith(f" {option.right}{strike * 10 // SCALE:04d}")
            if underlying not in self.factors or not agrees:
                raise BadRecord("bad_symbol", f"no definition of its future gives the scale of {symbol!r}")
        return series_name(chain.name, option.right, strike)
