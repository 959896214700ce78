"""The symbols that a run skips as other products', for its summary. Its size is bounded."""

import re
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Final

from streams.feeds.tables.spellings import Spellings
from streams.model.errors import BadRecord, OtherProduct
from streams.model.instruments import MONTH_CODES, MiniFuture
from streams.model.times import to_datetime
from streams.rulebook.book import Rulebook

MAX_ROOTS: Final = 200
_MAX_SYMBOLS: Final = 3
_MAX_CHARS: Final = 32
_MONTH: Final = re.compile(rf"(?<=\w)[{MONTH_CODES}]\d+(?=-|$)")


@dataclass
class SkippedRoot:
    # Why a root that the rulebook knows was skipped. Empty for one that it does not know.
    cause: str
    records: int = 0
    symbols: list[str] = field(default_factory=list)  # the first few
    has_more: bool = False


class Skipped:
    def __init__(self) -> None:
        self.roots: dict[str, SkippedRoot] = {}
        self.beyond = 0  # records of roots that came after the first MAX_ROOTS

    def add(self, typed: str, ts: int, rulebook: Rulebook) -> None:
        symbol = typed.strip().upper()[:_MAX_CHARS]
        root = root_of(symbol)
        if (found := self.roots.get(root)) is None:
            if len(self.roots) >= MAX_ROOTS:
                self.beyond += 1
                return
            found = self.roots[root] = SkippedRoot(_cause(symbol, to_datetime(ts).year, rulebook))
        found.records += 1
        if symbol not in found.symbols:
            if len(found.symbols) < _MAX_SYMBOLS:
                found.symbols.append(symbol)
            else:
                found.has_more = True


@lru_cache(maxsize=1 << 12)
def root_of(symbol: str) -> str:
    """`OZOH7 C350` is of `OZO`, `ZWH7-ZCH7` of `ZW-ZC`, and `ZW:BF H7-K7-N7` of `ZW:BF`."""
    legs = _MONTH.sub("", symbol.partition(" ")[0].removeprefix("CSO.")).split("-")
    return ("-".join(dict.fromkeys(legs)) or symbol)[:_MAX_CHARS]


def _cause(symbol: str, year: int, rulebook: Rulebook) -> str:
    left_out = "left out by the setting `products`"
    if symbol in rulebook.left_out:
        return left_out
    try:
        found = rulebook.whole.symbols.parse(Spellings(rulebook).plain(symbol, year), year)
    except (BadRecord, OtherProduct):
        return ""
    if found.product in rulebook.left_out:
        return left_out
    if isinstance(found, MiniFuture):
        return "a mini, of which only positions are used"
    return f"only a table may use this spelling; write {found.name}"
