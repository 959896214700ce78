"""From Databento's instrument numbers to the exchange's symbols, and from those to our instruments."""

import re
from functools import lru_cache
from typing import Final

from streams.feeds.codes import Codes
from streams.feeds.databento.events import PRICE_SCALE, Name
from streams.model.errors import BadRecord, OtherProduct
from streams.model.instruments import MONTH_CODES, Chain, Future, Series, Spread
from streams.rulebook.book import Rulebook

# A number, or a continuous or parent symbol, names no one contract.
_NO_CONTRACT: Final = re.compile(r"\d*|.+\.([a-z]\.\d+|FUT|OPT)")
_CONTRACT: Final = rf"[A-Z0-9]{{1,8}}[{MONTH_CODES}]\d{{1,2}}"
_FUTURE_OR_SPREAD: Final = re.compile(rf"{_CONTRACT}(-{_CONTRACT})?")
_AFTER_CODE: Final = re.compile(rf"([{MONTH_CODES}]\d{{1,2}})\S* ([CP])(\S+)")
_MAX_CACHED: Final = 50_000


@lru_cache(maxsize=_MAX_CACHED)
def names_a_contract(symbol: str) -> bool:
    return not _NO_CONTRACT.fullmatch(symbol)


class Directory:
    """The symbols by instrument number. It grows with the instruments, not with how often each is named."""

    def __init__(self) -> None:
        self._names: dict[int, list[Name]] = {}

    def learn(self, name: Name) -> None:
        if not names_a_contract(name.symbol):
            return
        names = self._names.setdefault(name.instrument, [])
        for known in names:
            touches = known.start <= name.end and name.start <= known.end
            if touches and known._replace(start=name.start, end=name.end) == name:
                names.remove(known)
                name = name._replace(start=min(known.start, name.start), end=max(known.end, name.end))
                break
        names.append(name)

    def find(self, instrument: int, ts: int, publisher: int | None = None) -> Name | None:
        """Of those that hold at `ts`, the one that began last, or else the one that was learnt last."""
        found = None
        for name in self._names.get(instrument, ()):
            holds = name.start <= ts < name.end and publisher in (None, name.publisher)
            if holds and (found is None or name.start >= found.start):
                found = name
        return found

    def option(self, instrument: int, symbol: str) -> Name | None:
        """Its definition, which says more than its symbol does."""
        names = reversed(self._names.get(instrument, ()))
        return next((name for name in names if name.right and name.symbol == symbol), None)


class Instruments:
    """Reads the exchange's symbols as our instruments."""

    def __init__(self, rulebook: Rulebook) -> None:
        self._rulebook = rulebook
        options = (each for each in Codes(rulebook).globex.values() if each.meaning != "future")
        self._options = sorted(options, key=lambda each: -len(each.code))
        self.of = lru_cache(maxsize=_MAX_CACHED)(self._read)

    def _read(self, symbol: str, option: Name | None, year: int) -> Future | Spread | Series | None:
        """None for what the rulebook has no use for. Raises `BadRecord`."""
        text = symbol if _FUTURE_OR_SPREAD.fullmatch(symbol) else self._series(symbol, option, year)
        try:
            found = self._rulebook.symbols.parse(text, year) if text else None
        except OtherProduct:
            return None
        return found if isinstance(found, Future | Spread | Series) else None

    def _series(self, symbol: str, option: Name | None, year: int) -> str | None:
        strike = None if option is None or option.strike is None else option.strike / PRICE_SCALE
        listed = next((each for each in self._options if symbol.startswith(each.code)), None)
        if listed is None:
            return None
        if option and strike is not None and "-" in option.underlying:
            # Only listed spread options: a strategy's or another family's terms are not the chapter's.
            return f"CSO.{option.underlying} {option.right}{strike}" if listed.is_spread else None
        match = _AFTER_CODE.fullmatch(symbol, len(listed.code))
        if match is None:
            return None
        month, right, digits = match.groups()
        if not listed.is_spread and self._rulebook.products[listed.product].eighths:
            return f"{listed.root}{month} {right}{digits}"
        if strike is None:
            lacks = "its spread" if listed.is_spread else "the scale of its strike"
            raise BadRecord("bad_symbol", f"{symbol!r} does not tell {lacks}; give its definition too")
        # A spread option's underlying is a synthetic future, so its code must give the deferred month.
        named = self._rulebook.symbols.parse(f"O{listed.product}{month}", year)
        assert isinstance(named, Chain)
        return f"{listed.contract(self._rulebook, named.month).name} {right}{strike}"


def is_outright_or_spread(symbol: str) -> bool:
    return bool(_FUTURE_OR_SPREAD.fullmatch(symbol))
