"""What the rows of every kind of table go through: their marks, time, contract, prices and counts."""
# Compiled with mypyc.

from collections.abc import Iterable
from datetime import date
from typing import Any

from streams.feeds.entries import NO_TIME, FeedEntry
from streams.feeds.tables.contracts import NAMING, Contracts, life_of
from streams.feeds.tables.numbers import by_mark, read_count, read_price
from streams.feeds.tables.options import UNITS
from streams.feeds.tables.spellings import bad_symbol
from streams.feeds.tables.table import MAX_KEPT, Memo, Row, Table
from streams.feeds.tables.timing import Timing
from streams.feeds.tables.units import Group, Units
from streams.feeds.tables.vocabulary import MARKS, ONE_PRICE, phrase
from streams.model.errors import BadRecord, quoted
from streams.model.instruments import Chain, Future, Instrument, MiniFuture, Series, Spread
from streams.model.prices import SCALE, format_price, is_no_price


class Contract:
    """What a row is about. Another product's has no `instrument`, `product` or `prices`."""

    def __init__(self, name: str, instrument: Instrument | None, typed: str, prices: Group | None) -> None:
        self.name, self.instrument, self.typed, self.prices = name, instrument, typed, prices
        self.product = instrument.product if instrument else ""
        self.key: Any = self.product, name  # typed as a tuple, compiled code would copy it at each use
        self.first_day = life_of(instrument)[0] if instrument else date.min
        self.is_series, self.is_future = isinstance(instrument, Series), isinstance(instrument, Future)
        self.is_mini = isinstance(instrument, MiniFuture)


class Maker:
    """Makes a table's records. A method raises `BadRecord` for a row, and `FeedError` for the whole table."""

    def __init__(self, table: Table, contracts: Contracts, timing: Timing) -> None:
        self.table, self.layout, self.file = table, table.layout, table.file
        self.contracts, self.timing = contracts, timing
        self.units = Units(table, contracts, timing.latest.year)
        self.step = -1 if self.file.newest_first else 1  # the sign of its entries' lines
        self.price_role = self.layout.first(*ONE_PRICE)
        self.roles: set[str] = set()  # those that it uses besides the time's and the contract's
        # Of the row that is being read. Its marks are the meanings of its type, side and status, with those.
        self.day, self.ts, self.contract = date.min, NO_TIME, Contract("", None, "", None)
        self.marks: dict[str, str] = {}
        self._marks = Memo(self.layout, MARKS, self._read_marks)
        self._totals = Memo(self.layout, ("account",), self._total, 1 << 10)
        self._by_year: dict[int, Memo[Contract]] = {}
        self._counts: dict[str, int] = {}
        self._is_clearing, self._unused = bool(self.layout.clearing_kind), self.layout.unused
        words = [word for place in self._unused for word in table.words(place)]
        self._has_units = self._is_clearing and any(map(phrase("grain").match, words))
        self.begin()

    def begin(self) -> None:
        """Sets up what is particular to this kind of table."""

    def passes_over(self, row: Row) -> str:
        """What the summary calls the row, if its marks say that it holds no record of this kind."""
        return ""

    def read_time(self, row: Row) -> tuple[date, int]:
        return self.timing.read(row)

    def leave_out(self, row: Row) -> None:
        self.file.leave_out(self.contract.name, self.ts)

    def make(self, row: Row) -> list[FeedEntry]:
        """The entries that the row completes."""
        raise NotImplementedError

    def see_damaged(self, row: Row, error: BadRecord) -> None:
        """Is told of each row that becomes a dead letter."""

    def finish(self) -> Iterable[FeedEntry]:
        """The entries that were held back."""
        return []

    def read(self, row: Row) -> list[FeedEntry]:
        if row.fault is not None:
            raise BadRecord(*row.fault)
        self.marks, what = self._marks.of(row)
        if what or (self._is_clearing and (what := self._totals.of(row))):
            return self.ignore(what)
        self.day, self.ts = self.read_time(row)
        contract = self.contract = self.contract_of(row)
        # Of a mini, only positions are used.
        if not contract.product or (contract.is_mini and not self._is_clearing):
            self.leave_out(row)
            return []
        if self._unused:
            self._check_unused(row)
        self.timing.see_hour(row, self.ts, contract.product)
        return self.make(row)

    def record(self, row: Row, kind: str, fields: dict[str, Any]) -> FeedEntry:
        return self.file.record(row.line * self.step, self.ts, self.contract.product, kind, fields)

    def ignore(self, what: str) -> list[FeedEntry]:
        self.file.ignored[what] += 1
        return []

    def _read_marks(self, row: Row) -> tuple[dict[str, str], str]:
        self.marks = {self.table.meaning(row, role): role for role in MARKS if self.layout.has(role)}
        return self.marks, self.passes_over(row)

    def _total(self, row: Row) -> str:
        return "totals of accounts" if phrase("total").fullmatch(row["account"]) else ""

    def contract_of(self, row: Row) -> Contract:
        if (known := self._by_year.get(self.day.year)) is None:
            known = self._by_year[self.day.year] = Memo(self.layout, NAMING, self._read_contract)
        contract = known.of(row)
        if self.day < contract.first_day:
            raise bad_symbol(f"{contract.name} is not listed as early as {self.day}")
        return contract

    def _read_contract(self, row: Row) -> Contract:
        symbol, right, strike = written = self.contracts.written.of(row)
        name, found = self.contracts.parse(symbol, self.day.year)
        if isinstance(found, Series):
            level = self.units.strike(found, format_price(found.strike))
            if right and right[0].upper() != found.right:
                raise bad_symbol(f"the put/call is {quoted(right)}, but the symbol is {quoted(symbol)}")
            spec, units = self.file.rulebook.products[found.product], UNITS if strike else ()
            levels = {n for unit in units for n in by_mark(read_price, strike, unit, spec, "").values()}
            if any(levels) and not levels & {level, found.strike}:
                raise bad_symbol(f"the strike is {quoted(strike)}, but the symbol is {quoted(symbol)}")
            found = found if level == found.strike else Series(found.chain, found.right, level)
        elif found and right:
            prefix = "" if isinstance(found, Chain) else "CSO." if isinstance(found, Spread) else "O"
            level = self.units.strike(found, strike)
            name, found = self.contracts.parse(prefix + name, self.day.year)
            if isinstance(found, Chain):
                found = Series(found, "C" if right[0] in "Cc" else "P", level)
        elif found and strike:
            raise bad_symbol(f"a strike needs C or P in a put/call column, not {quoted(row['right'])}")
        prices = self.units.prices_of(found) if found else None
        return Contract(found.name if found else name, found, " ".join(filter(None, written)), prices)

    def _check_unused(self, row: Row) -> None:
        """Asks about a cell that has no role, and yet says that its row is not what the others make it."""
        text = b"" if self.contract.is_series else row.text.lower()
        may_be_option = b"call" in text or b"put" in text
        may_be_grain = self._has_units and self._fills_whole_contracts(row)
        cells = self.layout.header.split(row.text.decode()) if may_be_option or may_be_grain else []
        for place in self._unused if cells else ():
            if may_be_option and phrase("option").match(cells[place]):
                cause = f"names an option, but its row would be read as {self.contract.name}"
                advice = "give it a symbol such as OZWH27 C600, or a strike and a put/call. If it is none"
                self.table.ask_to_ignore(place, row.line, cells[place], f"{cause}; {advice}")
            if may_be_grain and phrase("grain").fullmatch(cells[place].rstrip(".")):
                cause = "may be the unit of the quantity, and positions are counted in contracts"
                advice = "divide it by the contract's size and delete this column, or if it is in contracts"
                self.table.ask_to_ignore(place, row.line, cells[place], f"{cause}; {advice}")

    def _fills_whole_contracts(self, row: Row) -> bool:
        """Whether the quantity could be of grain. Otherwise a column of units describes the contract."""
        spec, held = self.file.rulebook.products[self.contract.product], self.contract.instrument
        size = spec.point_value * (100 if spec.unit.startswith("cents") else 1)
        size = size * spec.minis[held.root] // SCALE if isinstance(held, MiniFuture) else size
        return any((self.count(row[role], role, True) or 1) * SCALE % size == 0 for role in self.layout.lots)

    def price(self, text: str, field: str) -> int:
        assert self.contract.prices is not None
        return self.units.price(self.contract.prices, text, field)

    def is_priced(self, price: str, size: str, is_never_low: bool) -> bool:
        """Whether a price is one, and is no feed's way to say that there is none."""
        return self._counts.get(size, 0) > 0 or not is_no_price(price, size, is_never_low)

    def count(self, text: str, field: str, signed: bool = False) -> int | None:
        """None for a blank."""
        count = self._counts.get(text)
        if text and (count is None or (count < 0 and not signed)):
            count = read_count(text, self.units.mark, field, signed)
            if count is not None and len(self._counts) < MAX_KEPT:
                self._counts[text] = count
        return count
