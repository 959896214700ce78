"""The unit of a table's prices and strikes: cents, dollars, or eighths with no separator.

One table may give wheat in dollars and oil in cents, or premiums in dollars and strikes in cents. So each
product's futures, spreads, premiums and strikes are a group, whose numbers are looked at on their own.
"""

import shlex
from collections import Counter
from collections.abc import Iterable, Mapping
from decimal import Decimal
from math import gcd
from typing import Final, NamedTuple, NoReturn

from streams.feeds.tables.numbers import in_eighths, millionths, on_tick
from streams.feeds.tables.options import UNITS, units_given
from streams.feeds.tables.table import Example, Table
from streams.model.instruments import Chain, Future, Instrument, MiniFuture, Series, Spread
from streams.model.prices import SCALE
from streams.rulebook.products import ProductSpec

Numbers = dict[str, list[int]]  # each as typed, with its first line and how often it comes

_QUARTERS: Final = (0, 2 * SCALE, 4 * SCALE, 6 * SCALE)
_USUAL_SHARE: Final = 0.4  # of the top of a plausible range
# One price in fifty that is in dollars is on a tick as cents too, so this many are no accident.
_TELLING_PRICES: Final = 5
# Likewise, as only one premium in ten that is in cents could be in eighths.
_TELLING_EIGHTHS: Final = 3


class Votes(Counter[str]):
    """How many cells fit each reading, how many different ones, and the first."""

    def __init__(self) -> None:
        self.different: Counter[str] = Counter()
        self.first: dict[str, Example] = {}

    def cast(self, votes: Iterable[str], example: Example, times: int = 1) -> None:
        for vote in votes:
            self[vote] += times
            self.different[vote] += 1
            self.first[vote] = min(example, self.first.get(vote, example))


class Group(NamedTuple):
    product: str
    what: str  # futures, spreads, premiums, strikes or spread strikes
    in_symbol: bool = False

    @property
    def is_strikes(self) -> bool:
        return self.what.endswith("strikes")


def price_group(contract: Instrument, option: bool = False) -> Group:
    if option or isinstance(contract, Series | Chain):
        return Group(contract.product, "premiums")
    return Group(contract.product, "futures" if isinstance(contract, Future | MiniFuture) else "spreads")


def strike_group(contract: Instrument) -> Group:
    """`contract` is what the symbol names: a series, or the chain or underlying of a strike in a column."""
    chain = contract.chain if isinstance(contract, Series) else contract
    on_spread = isinstance(chain.underlying if isinstance(chain, Chain) else chain, Spread)
    return Group(contract.product, "spread strikes" if on_spread else "strikes", isinstance(contract, Series))


class Units:
    """Decides each group's unit. Raises `FeedError` where the user has to say."""

    def __init__(self, table: Table, numbers: Mapping[Group, Numbers], mark: str) -> None:
        file, self._table, self._products = table.file, table, table.file.rulebook.products
        # What the flags say of this very file and of all files, and what the header says.
        self._own, self._run = units_given(file.options.prices, file.names)
        self._titled = table.layout.unit
        self._claims = [self._own] if self._own else [each for each in (self._titled, self._run) if each]
        self._votes: dict[Group, Votes] = {}
        for group, typed in numbers.items():
            spec = self._products[group.product]
            for text, (line, times) in typed.items() if spec.unit.startswith("cents") else ():
                # A strike in a symbol has been parsed, and is given here with a point.
                if (written := millionths(text, "." if group.in_symbol else mark, spec.eighths)) is not None:
                    votes = ["cents"] if in_eighths(text) else _votes(written, group, spec)
                    self._votes.setdefault(group, Votes()).cast(votes, (line, text), times)
        prices = {group: self._look(group) for group in self._votes if not group.is_strikes}
        strikes = {group: self._look(group) for group in self._votes if group.is_strikes}
        self.unit = self._table_unit(prices or ({} if file.options.strikes else strikes))
        self.by_group = self._of_prices(prices)
        for group, look in strikes.items():
            self.by_group[group] = self._of_strikes(group, look, bool(prices))
        if prices or set(self.by_group.values()) - {"cents"}:
            file.unit = self.unit
        units = {f"its {group.product} {group.what} in {unit}": unit for group, unit in self.by_group.items()}
        if others := [each for each, unit in units.items() if unit != self.unit]:
            file.note(f"was read with {', '.join(others)}")

    def of(self, group: Group) -> str:
        spec, unit = self._products[group.product], self.by_group.get(group, self.unit)
        return unit if spec.unit.startswith("cents") and (unit != "eighths" or spec.eighths) else "cents"

    def _look(self, group: Group) -> str | None:
        """The unit that a group's numbers show. Its example is then `first[unit]`."""
        votes = self._votes[group]
        if group.is_strikes:
            # A whole chain may reach down to a few cents, but one position's strike decides an exercise.
            is_positions = self._table.layout.clearing_kind == "positions"
            if votes["dollars"] and (is_positions or votes["dollars"] * 4 > votes["cents"]):
                return "dollars"
            return next((unit for unit in ("eighths", "cents") if votes[unit] * 4 > votes.total()), None)
        if any(votes[unit] for unit in UNITS):
            return max(UNITS, key=votes.__getitem__)
        # Spreads and premiums have no telling size, but in cents they are whole ticks, and seldom all whole.
        futures = self._votes.get(Group(group.product, "futures"), Votes())
        beside_cents = futures["cents"] * 2 > futures.total()
        are_many = votes.different["unmarked"] >= _TELLING_EIGHTHS and not beside_cents
        are_unmarked = votes["unmarked"] == votes["number"] and (votes["three digits"] or are_many)
        if votes["off tick"] * 4 > votes["on tick"] and votes["large"] * 2 <= votes["number"]:
            # Beside futures in cents, 0.02 is a cabinet price, and only 0.22125 is surely in dollars.
            unit, sign = "dollars", "fine" if beside_cents else "off tick"
        elif are_unmarked and not futures["dollars"]:
            unit, sign = "eighths", "unmarked"
        elif "eighths" in self._claims:
            unit, sign = "cents", "fraction"
        else:
            is_telling = votes.different["on tick"] >= _TELLING_PRICES
            unit, sign = "cents", "on tick" if is_telling and not votes["large"] else "large"
        if sign not in votes:
            return None
        votes.first[unit] = votes.first[sign]
        return unit

    def _table_unit(self, looks: dict[Group, str | None]) -> str:
        """The prices' unit. A header, or a flag for all files, yields to numbers that plainly differ."""
        claims, titled, seen = self._claims, self._titled, {look for look in looks.values() if look}
        odd = seen - {"cents"} or seen
        if unit := self._own or next((claim for claim in claims if claim in (odd or claims)), None):
            return unit
        if (claims[-1:] == ["cents"] and titled != "cents") or (seen <= {"cents"} and titled != "dollars"):
            return "cents"
        group, look = next((group, look) for group, look in looks.items() if look and look in odd)
        return self._ask(group, look, "prices")

    def _of_prices(self, looks: dict[Group, str | None]) -> dict[Group, str]:
        """If the table's unit is what some groups look like, it is not for those that look otherwise."""
        for_all = self.unit == "cents" or self.unit not in looks.values()
        units = {group: self.unit if for_all else look for group, look in looks.items() if look}
        for group, unit in units.items():
            if unit not in (self.unit, "cents") and group.what != "futures":
                self._ask(group, unit, "prices")
        return {group: units.get(Group(group.product, "futures"), self.unit) for group in looks} | units

    def _of_strikes(self, group: Group, look: str | None, has_prices: bool) -> str:
        own, run = units_given(self._table.file.options.strikes, self._table.file.names)
        said = own or run
        if look == "cents" or (look is None and group.in_symbol):
            return "cents"
        if said and (own or said in (look or said, "cents")):
            return said
        if look is None or (self._own == "cents" and not has_prices):
            return self.unit
        return look if look in (self.unit, self._own, self._run) else self._ask(group, look, "strikes")

    def _ask(self, group: Group, look: str, flag: str) -> NoReturn:
        for_file = {unit: f"--{flag} {shlex.quote(f'{self._table.file.path}={unit}')}" for unit in UNITS}
        said = {"eighths": "eighths with no separator"}.get(look, look)
        subject, what = ("is a strike that looks", "strikes") if group.is_strikes else ("looks", "prices")
        titled = self._titled if flag == "prices" else None
        against = f"the header says {titled}" if titled else f"{what} are read as cents"
        advice = f"give {for_file[look]}, or --{flag} {look} if every table is so"
        if look != "cents":
            advice += f"; if it is in cents, give {for_file['cents']}"
        self._table.ask(*self._votes[group].first[look], f"{subject} like {said}, but {against}; {advice}")


def _votes(written: Decimal, group: Group, spec: ProductSpec) -> list[str]:
    value = round(written)
    if group.what in ("futures", "strikes"):
        return _level_votes(value, group, spec)
    terms = spec.spread_options
    tick = gcd(terms.consecutive_step, terms.longer_step) if terms and group.is_strikes else spec.finest_tick
    fits = on_tick(written, 1, tick) is not None
    # As dollars, this would be a tenth of the highest plausible future.
    large = abs(value) * 1000 >= spec.plausible[1]
    off_tick = not fits and on_tick(written, 100, tick) is not None
    if group.is_strikes and fits:
        return ["cents"] if abs(value) > 2 * tick else []
    if group.is_strikes:
        return ["dollars"] if off_tick and not large else []
    last_digits = range(0, 8 * SCALE, SCALE if group.what == "premiums" else 2 * SCALE)
    signs = {
        "number": True,
        "on tick": fits,
        "off tick": off_tick,
        "fine": off_tick and value % (SCALE // 100),
        "large": large,
        "fraction": value % SCALE,
        "unmarked": spec.eighths and abs(value) % (10 * SCALE) in last_digits,
        "three digits": abs(value) >= 100 * SCALE,
    }
    # Feeds write 0 and -1 for no price, in any unit.
    return [sign for sign, shown in signs.items() if shown and value not in (0, -SCALE)]


def _level_votes(value: int, group: Group, spec: ProductSpec) -> list[str]:
    low, high = spec.plausible
    # 4502 is within wheat's plausible range, but far likelier to be 450'2.
    unmarked = spec.eighths and value % (10 * SCALE) in _QUARTERS and value > high * _USUAL_SHARE
    if low <= value <= high and (group.is_strikes or not unmarked):
        return [] if unmarked else ["cents"]
    if low <= value * 100 <= high:
        return ["dollars"]
    return ["eighths"] if spec.eighths and not value % SCALE and low <= value // 10 <= high else []
