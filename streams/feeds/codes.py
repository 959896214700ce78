"""The exchange's product codes, as the rulebook gives them. Clearing and Globex codes overlap."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Final

from streams.model.errors import BadRecord, OtherProduct, quoted
from streams.model.instruments import Chain, Future, Instrument, Spread, month_code, next_month_in
from streams.rulebook.book import Rulebook
from streams.rulebook.listing import roots_of, spelt_out
from streams.rulebook.products import ProductSpec

# What the summary calls the rows of the exchange's files that give no record.
OTHER_PRODUCTS: Final = "instruments of other products"
NO_SETTLEMENT: Final = "instruments with no settlement"
PRODUCT_CODE: Final = re.compile(r"[A-Z0-9]{1,8}")
STYLES: Final = {"A": "american", "E": "european"}  # by the third letter of a CFI code


@dataclass(frozen=True)
class Listed:
    """What a code names. `root` is that of our own symbols, which spread options do not have."""

    code: str
    product: str
    meaning: str  # as in the rulebook's `clearing_codes`
    root: str = ""
    is_spread: bool = False

    def contract(self, rulebook: Rulebook, month: int) -> Future | Chain:
        """Its contract of `month`, which for a spread option is the nearby one. Raises `BadRecord`."""
        if (year := month // 12) not in rulebook.calendar.years:
            raise BadRecord("bad_symbol", f"the year {year} is outside the calendar")
        if self.is_spread:
            months, pair = rulebook.products[self.product].months, self.meaning
            if month_code(month) not in (months if pair == "consecutive" else pair[0]):
                known = f"the rulebook has {quoted(self.code)} as {pair}"
                raise BadRecord("bad_symbol", f"{known}, but its month is {month_code(month)}")
            deferred = next_month_in(months if pair == "consecutive" else pair[2], month + 1)
            return Chain(month, Spread(Future(self.product, month), Future(self.product, deferred)))
        found = rulebook.symbols.parse(f"{self.root}{month_code(month)}{year}", year)
        assert isinstance(found, Future | Chain)
        return found


class Codes:
    """What each Globex and each clearing code names. One in `spread_option_codes` counts as both kinds."""

    def __init__(self, rulebook: Rulebook) -> None:
        self.globex: dict[str, Listed] = {}
        self.clearing: dict[str, Listed] = {}
        self.spreads: dict[str, Listed] = {}
        for product, spec in rulebook.products.items():
            own = {root: meaning for meaning, root in roots_of(product, spec).items()}
            self.globex |= _listed(product, spec, own | spec.globex_codes)
            self.clearing |= _listed(product, spec, spec.clearing_codes)
            self.spreads |= _listed(product, spec, spec.spread_option_codes)
        for table in (self.globex, self.clearing):
            table |= {code: each for code, each in self.spreads.items() if table.get(code, each).is_spread}


def meanings_by_root(rulebook: Rulebook) -> dict[str, list[Listed]]:
    """What each root may name in a file that does not say whose codes it uses. Our own roots come first."""
    codes, minis = Codes(rulebook), (root for spec in rulebook.products.values() for root in spec.minis)
    own = {*minis, *(each.root for each in codes.globex.values())}
    vendors = (_listed(code, spec, spec.vendor_codes) for code, spec in rulebook.products.items())
    meanings: dict[str, list[Listed]] = {}
    for each in (each for table in (codes.globex, codes.clearing, *vendors) for each in table.values()):
        if (each.code not in own or each.code == each.root) and each not in meanings.get(each.code, ()):
            meanings.setdefault(each.code, []).append(each)
    return meanings


def configured(rulebook: Rulebook, symbol: str, year: int) -> Instrument | None:
    """The instrument, unless it is another product's. Raises `BadRecord`."""
    try:
        return rulebook.symbols.parse(symbol, year) if symbol else None
    except OtherProduct:
        return None


def _listed(product: str, spec: ProductSpec, codes: Mapping[str, str]) -> dict[str, Listed]:
    roots, listed = roots_of(product, spec), {}
    for code, meaning in codes.items():
        if meaning in roots:
            for each, root in zip(spelt_out(code, meaning), spelt_out(roots[meaning], meaning), strict=True):
                listed[each] = Listed(each, product, meaning, root)
        elif meaning not in ("weekly", "short_dated"):
            listed[code] = Listed(code, product, meaning, is_spread=True)
    return listed
