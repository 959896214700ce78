"""The unit of a table's prices and strikes: cents, dollars, or eighths with no separator.

One table may give wheat in dollars and oil in cents, or premiums in dollars and strikes in cents. So each
product's futures, spreads, premiums and strikes are a group, whose numbers are looked at on their own.
"""

import shlex
from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from math import gcd
from typing import Final, NamedTuple, NoReturn

from streams.feeds.entries import InputFile
from streams.feeds.tables.layout import Example, Layout, ask
from streams.feeds.tables.numbers import in_eighths, is_blank, read_price, read_roughly
from streams.feeds.tables.options import UNITS, units_given
from streams.model.errors import BadRecord
from streams.model.instruments import Butterfly, Chain, Instrument, Series, Spread
from streams.model.prices import SCALE
from streams.rulebook.products import TERMS_OF_TABLE, ProductSpec

_QUARTERS: Final = (0, 2 * SCALE, 4 * SCALE, 6 * SCALE)
_USUAL_SHARE: Final = 0.4  # of the top of a plausible range
# One price in fifty that is in dollars is on a tick as cents too, so this many are no accident.
_TELLING_PRICES: Final = 5


class Group(NamedTuple):
    product: str
    what: str  # futures, spreads, premiums, strikes or spread strikes
    in_symbol: bool = False

    @property
    def is_strikes(self) -> bool:
        return self.what.endswith("strikes")

    def __str__(self) -> str:
        return f"{self.product} {self.what}"


def in_cents(spec: ProductSpec) -> bool:
    return spec.unit.startswith("cents")


def finest_tick(spec: ProductSpec) -> int:
    """Every price of the product is a multiple of this, but for a cabinet trade's."""
    return gcd(spec.tick, *(terms.premium_tick for name in TERMS_OF_TABLE if (terms := getattr(spec, name))))


def has_strike(cell: str) -> bool:
    """Whether a cell gives a strike. Beside a future, a table leaves it blank or writes 0."""
    return not is_blank(cell) and bool(cell.strip("0.,"))


def price_group(contract: Instrument, *, option: bool = False) -> Group:
    if option or isinstance(contract, Series | Chain):
        return Group(contract.product, "premiums")
    return Group(contract.product, "spreads" if isinstance(contract, Spread | Butterfly) else "futures")


def strike_group(contract: Instrument) -> Group:
    """`contract` is what the symbol names: a series, or the chain or underlying of a strike in a column."""
    chain = contract.chain if isinstance(contract, Series) else contract
    on_spread = isinstance(chain.underlying if isinstance(chain, Chain) else chain, Spread)
    return Group(contract.product, "spread strikes" if on_spread else "strikes", isinstance(contract, Series))


@dataclass
class _Evidence:
    """What one group's numbers look like under one decimal mark."""

    votes: Counter[str] = field(default_factory=Counter)
    first: dict[str, Example] = field(default_factory=dict)
    on_tick: set[str] = field(default_factory=set)  # up to _TELLING_PRICES


class UnitSurvey:
    def __init__(self, file: InputFile, layout: Layout) -> None:
        self._file, self._layout = file, layout
        self._evidence: dict[str, defaultdict[Group, _Evidence]] = {m: defaultdict(_Evidence) for m in ".,"}
        # What the flags say of this very file, and of all files.
        self.own_unit, self.run_unit = units_given(file.options.prices, file.names)
        self._own_strikes, self._run_strikes = units_given(file.options.strikes, file.names)
        self._votes = lru_cache(maxsize=1 << 13)(self._votes_by_mark)

    def see(self, line: int, text: str, group: Group, times: int) -> None:
        """Counts a number that comes so many `times`, first on `line`."""
        for mark, votes in self._votes(text, group).items():
            evidence = self._evidence[mark][group]
            for vote in votes:
                evidence.votes[vote] += times
                evidence.first.setdefault(vote, (line, text))
            if "on tick" in votes and len(evidence.on_tick) < _TELLING_PRICES:
                evidence.on_tick.add(text)

    def _votes_by_mark(self, text: str, group: Group) -> dict[str, tuple[str, ...]]:
        spec, votes = self._file.rulebook.products[group.product], {}
        for mark in ".," if in_cents(spec) else "":
            with suppress(BadRecord):
                # A strike in a symbol has been parsed, and is given here with a point.
                votes[mark] = _votes(text, "." if group.in_symbol else mark, group, spec)
        return votes

    def decide(self, mark: str) -> tuple[str, dict[Group, str]]:
        """The table's unit, and each group's. Raises `FeedError` where the user has to say."""
        file, evidence = self._file, self._evidence[mark]
        looks = {group: self._look(group, evidence) for group in evidence}
        said = self._own_strikes or self._run_strikes
        prices = {group: look for group, look in looks.items() if not group.is_strikes}
        strikes = {group: look for group, look in looks.items() if group.is_strikes}
        unit = self._table_unit(prices or ({} if said else strikes), evidence)
        units = _units_shown(prices, unit)
        for group, look in prices.items():
            if look is None:
                units[group] = units.get(Group(group.product, "futures"), unit)
        named = self.own_unit
        for group, look in strikes.items():
            if said and look != "cents" and (said in (look or said, "cents") or self._own_strikes):
                units[group] = "cents" if look is None and group.in_symbol else said
            elif look is None:
                units[group] = "cents" if group.in_symbol else unit
            elif look == "cents" or (not prices and named == "cents"):
                units[group] = "cents"
            elif look in (unit, named, self.run_unit):
                units[group] = look
            else:
                self._ask(group, look, evidence, "strikes")
        if prices or set(units.values()) - {"cents"}:
            file.unit = unit
        if others := [f"its {group} in {each}" for group, each in units.items() if each != unit]:
            file.note(f"was read with {', '.join(dict.fromkeys(others))}")
        return unit, units

    def _look(self, group: Group, evidence: dict[Group, _Evidence]) -> str | None:
        """The unit that a group's numbers show. Its example is then `first[unit]`."""
        own = evidence[group]
        votes = own.votes
        if group.is_strikes:
            # A whole chain may reach down to a few cents, but one position's strike decides an exercise.
            if votes["dollars"] and (self._layout.is_positions or votes["dollars"] * 4 > votes["cents"]):
                return "dollars"
            return next((unit for unit in ("eighths", "cents") if votes[unit] * 4 > votes.total()), None)
        if any(votes[unit] for unit in UNITS):
            return max(UNITS, key=votes.__getitem__)
        # Spreads and premiums have no telling size, but in cents they are whole ticks.
        futures = evidence.get(Group(group.product, "futures"))
        beside_cents = futures is not None and futures.votes["cents"] * 2 > futures.votes.total()
        if votes["off tick"] * 4 > votes["on tick"] and votes["large"] * 2 <= votes["number"]:
            # Beside futures in cents, 0.02 is a cabinet price, and only 0.22125 is surely in dollars.
            sign = "fine" if beside_cents else "off tick"
            if not votes[sign]:
                return None
            own.first["dollars"] = own.first[sign]
            return "dollars"
        if votes["large"] or len(own.on_tick) >= _TELLING_PRICES:
            own.first["cents"] = own.first["large" if votes["large"] else "on tick"]
            return "cents" if votes["fraction"] or "eighths" not in self._claims() else None
        return "cents" if votes["fraction"] and self._claims() == ["eighths"] else None

    def _claims(self) -> list[str]:
        if self.own_unit:
            return [self.own_unit]
        return [claim for claim in (self._layout.unit, self.run_unit) if claim]

    def _table_unit(self, looks: dict[Group, str | None], evidence: dict[Group, _Evidence]) -> str:
        """The prices' unit. A header, or a flag for all files, yields to numbers that plainly differ."""
        claims, seen = self._claims(), {look for look in looks.values() if look}
        if self.own_unit:
            return claims[0]
        if unit := next((claim for claim in claims if claim in (seen - {"cents"} or seen or claims)), None):
            return unit
        titled = self._layout.unit
        if (claims[-1:] == ["cents"] and titled != "cents") or (seen <= {"cents"} and titled != "dollars"):
            return "cents"
        odd = seen - {"cents"} or seen
        group, look = next((group, look) for group, look in looks.items() if look and look in odd)
        return self._ask(group, look, evidence, "prices")

    def _ask(self, group: Group, look: str, evidence: dict[Group, _Evidence], flag: str) -> NoReturn:
        file, titled = self._file, self._layout.unit
        said = {"eighths": "eighths with no separator"}.get(look, look)
        what = "strikes" if group.is_strikes else "prices"
        against = f"the header says {titled}" if titled and flag == "prices" else f"{what} are read as cents"
        advice = f"give {_unit_flag(file, flag, look)}, or --{flag} {look} if every table is so"
        if look != "cents":
            advice += f"; if it is in cents, give {_unit_flag(file, flag, 'cents')}"
        subject = "is a strike that looks" if group.is_strikes else "looks"
        ask(file, evidence[group].first[look], f"{subject} like {said}, but {against}; {advice}")


def _unit_flag(file: InputFile, flag: str, unit: str) -> str:
    return f"--{flag} {shlex.quote(f'{file.path}={unit}')}"


def _units_shown(looks: dict[Group, str | None], unit: str) -> dict[Group, str]:
    """If `unit` is what some groups look like, it is not meant for those that look otherwise."""
    for_all = unit == "cents" or unit not in looks.values()
    return {group: unit if for_all else look for group, look in looks.items() if look}


def _votes(text: str, mark: str, group: Group, spec: ProductSpec) -> tuple[str, ...]:
    value = read_roughly(text, mark, spec.eighths)
    if in_eighths(text):
        return ("cents",)
    if group.what in ("futures", "strikes"):
        return _level_votes(value, group, spec)
    terms = spec.spread_options
    tick = gcd(terms.consecutive_step, terms.longer_step) if terms and group.is_strikes else finest_tick(spec)
    on_tick = {}
    for unit in ("cents", "dollars"):
        with suppress(BadRecord):
            on_tick[unit] = not read_price(text, mark, spec.eighths, unit, "", tick) % tick
    # As dollars, this would be a tenth of the highest plausible future.
    large = abs(value) * 1000 >= spec.plausible[1]
    if group.is_strikes:
        if on_tick.get("cents"):
            return ("cents",) if abs(value) > 2 * tick else ()
        return ("dollars",) if on_tick.get("dollars") and not large else ()
    off_tick = on_tick.get("dollars") and not on_tick.get("cents")
    signs = {
        "number": True,
        "on tick": on_tick.get("cents"),
        "off tick": off_tick,
        "fine": off_tick and value % (SCALE // 100),
        "large": large,
        "fraction": value % SCALE,
    }
    return tuple(sign for sign, shown in signs.items() if shown)


def _level_votes(value: int, group: Group, spec: ProductSpec) -> tuple[str, ...]:
    low, high = spec.plausible
    # 4502 is within wheat's plausible range, but far likelier to be 450'2.
    unmarked = spec.eighths and value % (10 * SCALE) in _QUARTERS and value > high * _USUAL_SHARE
    if low <= value <= high and (group.is_strikes or not unmarked):
        return () if unmarked else ("cents",)
    if low <= value * 100 <= high:
        return ("dollars",)
    if spec.eighths and not value % SCALE and low <= value // 10 <= high:
        return ("eighths",)
    return ()
