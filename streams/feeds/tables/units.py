"""How a table writes its prices and strikes: with which decimal mark, and in cents, dollars or bare eighths.

One table may give wheat in dollars and oil in cents, or premiums in dollars and strikes in cents. So each
product's futures, spreads, premiums and strikes are a group, whose numbers vote for the readings they fit.
"""
# Compiled with mypyc.

import shlex
from collections import defaultdict
from decimal import Decimal
from math import gcd
from typing import Final, NoReturn

from streams.feeds.tables.contracts import NAMING, Contracts
from streams.feeds.tables.layout import PRICES
from streams.feeds.tables.numbers import by_mark, in_eighths, millionths, on_tick, read_count, read_price
from streams.feeds.tables.options import UNITS, units_given
from streams.feeds.tables.spellings import bad_symbol
from streams.feeds.tables.table import MAX_KEPT, Memo, Row, Table
from streams.feeds.tables.vocabulary import ONE_PRICE, phrase
from streams.model.errors import quoted
from streams.model.instruments import Chain, Future, Instrument, MiniFuture, Series, Spread
from streams.model.prices import SCALE, format_price
from streams.rulebook.products import ProductSpec

_COUNTS: Final = "size volume bid_size ask_size open_interest long short net assigned"
_QUARTERS: Final = (0, 2 * SCALE, 4 * SCALE, 6 * SCALE)
_USUAL_SHARE: Final = 0.4  # of the top of a plausible range
# One price in fifty that is in dollars is on a tick as cents too, so this many are no accident.
_TELLING_PRICES: Final = 5
# Likewise, as only one premium in ten that is in cents could be in eighths.
_TELLING_EIGHTHS: Final = 3
_Number = tuple[int, str, int]  # its first line, how it was typed, and how many cells have it


class Group:
    """One product's `futures`, `spreads`, `premiums`, `strikes` or `spread strikes`."""

    def __init__(self, product: str, spec: ProductSpec, what: str, in_symbol: bool) -> None:
        self.product, self.spec, self.what, self.is_strikes = product, spec, what, what.endswith("strikes")
        self.in_symbol = in_symbol  # such a strike has been parsed, and is given here with a point
        self.typed: dict[str, list[int]] = {}  # each number, with its first line and how often it comes
        self.votes: defaultdict[str, list[_Number]] = defaultdict(list)  # by unit, or by a sign of one
        self.prices: dict[str, int] = {}  # those that have been read

    def count(self, text: str, line: int) -> None:
        if (seen := self.typed.get(text)) is not None:
            seen[1] += 1
        elif text and len(self.typed) < MAX_KEPT:
            self.typed[text] = [line, 1]

    def cells(self, *votes: str) -> int:
        return sum(times for vote in votes for _, _, times in self.votes[vote])

    def vote(self, mark: str) -> bool:
        """Casts its numbers' votes, and returns whether it has any whose unit is to be found."""
        for text, (line, times) in self.typed.items() if self.spec.unit.startswith("cents") else ():
            if (written := millionths(text, "." if self.in_symbol else mark, self.spec.eighths)) is not None:
                for vote in ("read", "cents") if in_eighths(text) else ("read", *self._fitting(written)):
                    self.votes[vote].append((line, text, times))
        return "read" in self.votes

    def _fitting(self, written: Decimal) -> list[str]:
        """The unit that a number's size shows. A premium or a spread has no telling size, but only signs."""
        value, spec, terms = round(written), self.spec, self.spec.spread_options if self.is_strikes else None
        low, high = spec.plausible
        if self.what in ("futures", "strikes"):
            # 4502 is within wheat's plausible range, but far likelier to be 450'2.
            unmarked = spec.eighths and value % (10 * SCALE) in _QUARTERS and value > high * _USUAL_SHARE
            if low <= value <= high and (self.is_strikes or not unmarked):
                return [] if unmarked else ["cents"]
            if low <= value * 100 <= high:
                return ["dollars"]
            return ["eighths"] if spec.eighths and not value % SCALE and low <= value // 10 <= high else []
        tick = gcd(terms.consecutive_step, terms.longer_step) if terms else spec.finest_tick
        fits = on_tick(written, 1, tick) is not None
        off_tick = not fits and on_tick(written, 100, tick) is not None
        large = abs(value) * 1000 >= high  # as dollars, it would be a tenth of the highest plausible future
        last_digits = range(0, 8 * SCALE, SCALE if self.what == "premiums" else 2 * SCALE)
        signs = {
            "cents": self.is_strikes and fits and abs(value) > 2 * tick,
            "dollars": self.is_strikes and off_tick and not large,
            "number": True,
            "on tick": fits,
            "off tick": off_tick,
            "fine": off_tick and value % (SCALE // 100),
            "large": large,
            "fraction": value % SCALE,
            "unmarked": spec.eighths and abs(value) % (10 * SCALE) in last_digits,
            "three digits": abs(value) >= 100 * SCALE,
        }
        is_price = self.is_strikes or value not in (0, -SCALE)  # feeds write those for none, in any unit
        return [sign for sign, shown in signs.items() if shown and is_price]


class Units:
    """Decides the decimal mark and each group's unit. Raises `FeedError` where the user has to say."""

    def __init__(self, table: Table, contracts: Contracts, year: int) -> None:
        file, self._table, self._contracts, self._year = table.file, table, contracts, year
        self.groups: dict[tuple[str, str, bool], Group] = {}
        self._sort_numbers()
        self.mark, self._noted_off_tick = self._mark(), False
        # What the flags say of this very file and of all files, and what the header says.
        self._own, self._run = units_given(file.options.prices, file.names)
        titles = " ".join(map(table.layout.title, PRICES))
        self._titled = next((unit for unit in ("cents", "dollars") if phrase(unit).search(titles)), None)
        self._claims = [self._own] if self._own else [each for each in (self._titled, self._run) if each]
        voted = [group for group in self.groups.values() if group.vote(self.mark)]
        prices = {group: self._look(group) for group in voted if not group.is_strikes}
        strikes = {group: self._look(group) for group in voted if group.is_strikes}
        self.unit = self._table_unit(prices or ({} if file.options.strikes else strikes))
        self.by_group = self._of_prices(prices)
        for group, look in strikes.items():
            self.by_group[group] = self._of_strikes(group, look, bool(prices))
        if prices or set(self.by_group.values()) - {"cents"}:
            file.unit = self.unit
        units = {f"its {group.product} {group.what} in {unit}": unit for group, unit in self.by_group.items()}
        if others := [each for each, unit in units.items() if unit != self.unit]:
            file.note(f"was read with {', '.join(others)}")

    def group(self, product: str, what: str, in_symbol: bool = False) -> Group:
        if (key := (product, what, in_symbol)) not in self.groups:
            self.groups[key] = Group(product, self._table.file.rulebook.products[product], what, in_symbol)
        return self.groups[key]

    def prices_of(self, contract: Instrument, option: bool = False) -> Group:
        what = "futures" if isinstance(contract, Future | MiniFuture) else "spreads"
        is_option = option or isinstance(contract, Series | Chain)
        return self.group(contract.product, "premiums" if is_option else what)

    def _strikes_of(self, named: Instrument) -> Group:
        """`named` is what the symbol names: a series, or the chain or underlying of a strike in a column."""
        chain = named.chain if isinstance(named, Series) else named
        on_spread = isinstance(chain.underlying if isinstance(chain, Chain) else chain, Spread)
        return self.group(named.product, "spread strikes" if on_spread else "strikes", chain is not named)

    def price(self, group: Group, text: str, field: str) -> int:
        """Reads one of a group's numbers. Raises `BadRecord`."""
        if (price := group.prices.get(text)) is not None:
            return price
        spec, unit = group.spec, self.by_group.get(group, self.unit)
        unit = unit if spec.unit.startswith("cents") and (unit != "eighths" or spec.eighths) else "cents"
        price = read_price(text, mark := "." if group.in_symbol else self.mark, unit, spec, field)
        tick = spec.tick if group.what == "futures" else spec.finest_tick
        is_cabinet = group.what == "premiums" and 0 < price < tick
        if group.is_strikes:
            # Positions from several sources may have 600 beside 6.5.
            if unit == "dollars" and abs(price) > spec.plausible[1] / (1 if group.what == "strikes" else 10):
                price = read_price(text, mark, "cents", spec, field)
        elif price % tick and not is_cabinet and not self._noted_off_tick:
            self._noted_off_tick = True
            first = f"the first is {quoted(text)}, where the tick is {format_price(tick)}"
            self._table.file.note(f"has prices between ticks, which were not rounded; {first}")
        if len(group.prices) < MAX_KEPT:
            group.prices[text] = price
        return price

    def strike(self, named: Instrument, text: str) -> int:
        level = self.price(group := self._strikes_of(named), text, "the strike")
        if group.what == "strikes" and level > group.spec.plausible[1]:
            cause = f"above any price of {group.product}, and may have lost a decimal point"
            raise bad_symbol(f"the strike is {quoted(text)}, {cause}; write it in {group.spec.unit}")
        return level

    def _sort_numbers(self) -> None:
        layout, groups = self._table.layout, Memo(self._table.layout, NAMING, self._groups_of)
        priced = () if layout.clearing_kind else (layout.first(*ONE_PRICE), "bid", "ask")
        roles = list(filter(layout.has, priced))
        for row in self._table.rows():
            prices, strikes, strike = groups.of(row)
            if prices is not None and strikes is not None:
                strikes.count(strike, row.line)
                for role in roles:
                    prices.count(row[role], row.line)

    def _groups_of(self, row: Row) -> tuple[Group | None, Group | None, str]:
        """Where the row's prices and its strike are counted, and that strike."""
        if (found := self._contracts.of_row(row, self._year)) is None:
            return None, None, ""
        _, _, strike = self._contracts.written.of(row)
        strike = format_price(found.strike) if isinstance(found, Series) else strike
        return self.prices_of(found, bool(strike)), self._strikes_of(found), strike

    def _mark(self) -> str:
        table, votes, options = self._table, defaultdict[str, list[_Number]](list), self._table.file.options
        widest = 10 if any(flag.endswith("eighths") for flag in options.prices) else 1
        for group in self.groups.values():
            for text, (line, times) in () if group.in_symbol else group.typed.items():
                values = by_mark(millionths, text, group.spec.eighths) if "." in text or "," in text else {}
                # 612,250 is no price if the comma marks thousands, and nobody writes a strike of $1 as 1,000.
                sane = [mark for mark in values if abs(values[mark]) <= group.spec.plausible[1] * widest]
                likely = sane[0] if len(sane) == 1 else "." if group.is_strikes and ",000" in text else "?"
                votes[_one_mark(values, likely)].append((line, text, times))
        for role in filter(table.layout.has, (*_COUNTS.split(), "delta")):
            for text, line in table.words(table.layout.columns[role]).items():
                # Nobody writes one lot as 1,000; some programs write it as 1.000.
                marks = "." * ("." in text) + "," * ("," in text)
                if marks and role != "delta":
                    marks = _one_mark(by_mark(read_count, text, "", True), "." if "," in text else "?")
                votes[marks].append((line, text, 1))
        points, commas = [sum(times for _, _, times in votes[mark]) for mark in ".,"]
        if points != commas:
            return "." if points > commas else ","
        doubt, given = min(votes[","] or votes["?"], default=None), options.decimal_mark
        if doubt and "," not in doubt[1] and table.layout.header.separator == ",":
            # A flag that was given for another table must not make 2.125 into 2125.
            if given == "comma":
                table.file.note("has commas between its cells, so its points were read as decimal points")
            return "."
        if given or doubt is None:
            return "," if given == "comma" else "."
        own, other = ("comma", "point") if "," in doubt[1] else ("point", "comma")
        advice = f"--decimal-mark {own} if its {own} marks decimals, or --decimal-mark {other} if thousands"
        return table.ask(*doubt[:2], f"may have a decimal or a thousands mark; give {advice}")

    def _look(self, group: Group) -> str | None:
        """The unit that a group's numbers show. Its votes for that unit are then the evidence."""
        cells, votes = group.cells, group.votes
        if group.is_strikes:
            # A whole chain may reach down to a few cents, but one position's strike decides an exercise.
            is_positions = self._table.layout.clearing_kind == "positions"
            if votes["dollars"] and (is_positions or cells("dollars") * 4 > cells("cents")):
                return "dollars"
            return next((unit for unit in ("eighths", "cents") if cells(unit) * 4 > cells(*UNITS)), None)
        if cells(*UNITS):
            return max(UNITS, key=cells)
        # In cents, spreads and premiums are whole ticks, and seldom all whole.
        futures = self.group(group.product, "futures")
        beside_cents = futures.cells("cents") * 2 > futures.cells(*UNITS)
        are_many = len(votes["unmarked"]) >= _TELLING_EIGHTHS and not beside_cents
        are_unmarked = votes["unmarked"] == votes["number"] and (votes["three digits"] or are_many)
        if cells("off tick") * 4 > cells("on tick") and cells("large") * 2 <= cells("number"):
            # Beside futures in cents, 0.02 is a cabinet price, and only 0.22125 is surely in dollars.
            unit, sign = "dollars", "fine" if beside_cents else "off tick"
        elif are_unmarked and not futures.votes["dollars"]:
            unit, sign = "eighths", "unmarked"
        elif "eighths" in self._claims:
            unit, sign = "cents", "fraction"
        else:
            is_telling = len(votes["on tick"]) >= _TELLING_PRICES
            unit, sign = "cents", "on tick" if is_telling and not votes["large"] else "large"
        votes[unit] = votes[sign]
        return unit if votes[unit] else None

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
        return {group: units.get(self.group(group.product, "futures"), self.unit) for group in looks} | units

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
        line, text, _ = group.votes[look][0]
        for_file = {unit: f"--{flag} {shlex.quote(f'{self._table.file.path}={unit}')}" for unit in UNITS}
        looks = f"is a strike that looks like {look}" if group.is_strikes else f"looks like {look}"
        titled = self._titled if flag == "prices" else None
        against = f"the header says {titled}" if titled else "numbers are read as cents"
        advice = f"give {for_file[look]}, or --{flag} {look} if every table is so"
        if look != "cents":
            advice += f"; if it is in cents, give {for_file['cents']}"
        self._table.ask(line, text, f"{looks}, but {against}; {advice}")


def _one_mark(values: dict[str, object], in_doubt: str) -> str:
    """The only decimal mark that a number fits; `in_doubt` if the two give different values; or nothing."""
    return "".join(values) if len(values) == 1 else in_doubt if len(set(values.values())) > 1 else ""
