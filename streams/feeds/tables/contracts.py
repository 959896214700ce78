"""What a row is about, from its symbol and the month beside it, or from the file's name or a flag."""
# Compiled with mypyc.

import re
from contextlib import suppress
from datetime import date
from functools import lru_cache
from typing import Final

from streams.feeds.tables.numbers import is_blank
from streams.feeds.tables.spellings import Spellings, bad_symbol, symbol_of_file
from streams.feeds.tables.table import MAX_KEPT, Example, Memo, Row, Table
from streams.feeds.tables.times import MONTHS, readings, split_moment
from streams.feeds.tables.vocabulary import MONTH_SHAPES, RIGHTS, TITLES, meaning_of, name_of
from streams.model.errors import BadRecord, OtherProduct, quoted
from streams.model.instruments import MONTH_CODES, Chain, Future, Instrument, MiniFuture, Series, month_code
from streams.rulebook.book import Rulebook

NAMING: Final[tuple[str, ...]] = ("symbol", "product", "month", "year", "strike", "right")
_HAS_MONTH: Final = re.compile(r".+[A-Za-z] ?\d")
_STRIKE_AND_RIGHT: Final = re.compile(r"(.*\d) ?(C|P|CALL|PUT)", re.IGNORECASE)
_NUMBERS: Final = {name: number - 1 for name, number in MONTHS.items()} | {"JLY": 6}
_NUMBERS.update({each: n for n, code in enumerate(MONTH_CODES) for each in (code, f"{n + 1}", f"{n + 1:02}")})
# The furthest future, corn's December, is listed four years ahead. The rulebook has no cycle for futures.
_LISTED_MONTHS: Final = 51


class Contracts:
    def __init__(self, table: Table, symbol: str) -> None:
        """`symbol` is the contract that the header names, if it does. Raises `FeedError`."""
        self._table, self._layout, self._rulebook = table, table.layout, table.file.rulebook
        self._spellings, self.any_year = Spellings(self._rulebook), self._rulebook.calendar.years[1]
        self.parse = lru_cache(maxsize=MAX_KEPT)(self._parse)
        self._joined = lru_cache(maxsize=MAX_KEPT)(self._join)
        self.naming: set[str] = set()  # of product, month and year, those that have helped to name a contract
        table.fixed["symbol"] = symbol or ("" if self._layout.has("symbol") else self._one_symbol())
        self._several_products = len(table.says("product")) > 1
        is_bare = self._layout.title("month").lower() == "month" and "month" not in self._layout.header.given
        repeats_date = Memo(self._layout, ("symbol", "month", *table.by_minute), self._repeats_date)
        if is_bare and all(map(repeats_date.of, table.rows())):
            del self._layout.columns["month"]
        self.written = Memo(self._layout, NAMING, self._written)

    def _parse(self, text: str, year: int) -> tuple[str, Instrument | None]:
        """A symbol's plain name, and its instrument unless it is another product's. Raises `BadRecord`."""
        plain = self._spellings.plain(text, year)
        try:
            found = self._rulebook.symbols.parse(plain, year)
        except OtherProduct:
            return plain, None
        return found.name, found

    def ours(self, text: str, year: int = 0) -> Instrument | None:
        """The instrument, if it is one of ours. Many a word, such as `week1`, has a symbol's shape."""
        with suppress(BadRecord):
            return self.parse(text, year or self.any_year)[1]
        return None

    def of_row(self, row: Row, year: int) -> Instrument | None:
        with suppress(BadRecord):
            return self.ours(self.written.of(row)[0], year)
        return None

    def likely_days(self, text: str, symbol: str) -> dict[str, date]:
        """A date's readings. Where they differ in the year, its contract tells which two digits are that."""
        days, fitting = readings(text), {}
        if len({day.year for day in days.values()}) == 1:
            return days
        for order, day in days.items():
            if found := self.ours(symbol, day.year):
                first, after = life_of(found)
                # A row from just after its contract's month still shows it.
                if first <= day and date(day.year, 1, 1) < after:
                    fitting[order] = day
        return fitting or {order: day for order, day in days.items() if order != "ymd"}

    def check_life(self, days: dict[date, Example]) -> None:
        """Asks if the table's one contract cannot have had all of its dates."""
        symbol = "" if self._layout.has("month") else self._table.fixed["symbol"]
        if not days or not (contract := self.ours(symbol, next(iter(days)).year)):
            return
        first, after = life_of(contract)
        source = "--symbol" if symbol == self._table.file.options.symbol else "the name of the file"
        if outside := [example for day, example in days.items() if not first <= day < after]:
            cause = f"is outside the life of {contract.name}, which {source} gives as this table's contract"
            advice = "use each contract's own history, or a table with a symbol column"
            self._table.ask(*outside[0], f"{cause}. A continuous series cannot be read as one: {advice}")

    def _one_symbol(self) -> str:
        layout, file = self._layout, self._table.file
        named = symbol_of_file(file.path)
        symbol = named if self.ours(named) else file.options.symbol or ""
        if symbol and not layout.has("month"):
            file.note(f"has no symbol column, and was read as {symbol}")
        if symbol or layout.has("product"):
            return symbol
        what = "the product" if layout.has("month") else "the contract"
        return self._table.refuse(f"no column is named symbol or contract; name {what} with --symbol")

    def _repeats_date(self, row: Row) -> bool:
        """Whether the row's month only repeats its date, as in a sheet that is grouped by month."""
        with suppress(BadRecord):
            if months := set(map(_month_of, readings(self._table.moment(row).day).values())):
                is_whole = self.ours(row["symbol"]) or _HAS_MONTH.match(row["symbol"])
                return bool(is_whole and _can_be(row["month"], months))
        return True

    def _written(self, row: Row) -> tuple[str, str, str]:
        """The row's symbol, and its right and strike if they have columns. Raises `BadRecord`."""
        month, right, strike = row["month"], row["right"], row["strike"]
        if not right and (both := _STRIKE_AND_RIGHT.fullmatch(strike)):
            strike, right = both.groups()
        right = right if meaning_of(right) in RIGHTS else ""
        # Beside a future, a table leaves the strike blank or writes 0.
        if is_blank(strike) or not (right or strike.strip("0.,")):
            strike = ""
        if row["year"] and month and not read_month(month) and not readings(month):
            month = f"{month} {row['year']}"
        elif self._layout.title("month") == "Contract Delivery" and re.fullmatch(r"\d{4}", month):
            month = f"20{month}"  # CME's time and sales put the year first
        return self._joined(row["symbol"], row["product"], month, bool(strike)), right, strike

    def _join(self, symbol: str, product: str, month: str, option: bool) -> str:
        """A row's symbol, from a root or a contract and the month beside it. Raises `BadRecord`."""
        rulebook, products, given = self._rulebook, self._rulebook.products, self._table.file.options.symbol
        own = self._layout.has("symbol")
        if own and not month and (given or product) and read_month(symbol) and not self.ours(symbol):
            symbol, month, own = given or "", symbol, False
        elif is_blank(month) and (own or not self._layout.has("month")):
            self.naming |= set() if symbol else {"product"}
            return symbol or product
        if product and not own:
            titled = [code for code, spec in products.items() if spec.name.lower() == product.lower()]
            if titled or not symbol or self._several_products or product.upper() in products:
                symbol = titled[0] if titled else product
                self.naming.add("product")
        found = self.ours(symbol)
        # A vendor's root is known only as part of a symbol, in one of its months.
        known = found or next(filter(None, [self.ours(f"{symbol}{code}20") for code in MONTH_CODES]), None)
        if known is None and _HAS_MONTH.match(symbol):
            return symbol  # another product's, or one that cannot be read
        if option and isinstance(found, Future):
            self.naming |= {"month", "year"}
            # In its future's own month, the options have expired, so such a day is the future's last.
            if found.month in map(_month_of, days := _days_in(month)):
                return symbol
            if own and len(days) == 1 and min(days).day > 1:
                return self._rulebook.symbols.expiring(found, days.pop()).name
        elif found and (own or not isinstance(found, Future | MiniFuture | Chain)):
            self._check_month(month, symbol, found)
            return symbol
        self.naming |= {"month", "year"}
        if found and symbol == self._table.fixed["symbol"] and _contradicts(rulebook, month, found, option):
            cause = f"takes each row's month from {self._layout.title('month')}, and only the product from"
            advice = f"if every row is of {symbol}, give {self._table.flag('ignore', 'month')}"
            self._table.file.note(f"{cause} {symbol}; {advice}")
        root = known.name[:-3] if known else symbol.upper()
        root = f"O{root}" if option and root in products else root
        return _dated_symbol(self._rulebook, root, month, option and isinstance(known, Chain | Future))

    def _check_month(self, month: str, symbol: str, found: Instrument) -> None:
        title, is_beside = name_of(self._layout.title("month")), self._layout.has("symbol", "month")
        # Beside a symbol, a column that merely holds months may be of anything.
        is_contracts = not is_beside or "month" in self._layout.header.given or title in TITLES["month"]
        if is_contracts and _contradicts(self._rulebook, month, found, title.startswith("exp")):
            raise bad_symbol(f"the month is {quoted(month)}, but the symbol is {quoted(symbol)}")


@lru_cache(maxsize=1 << 10)
def read_month(text: str) -> str | None:
    """A month as in a symbol: `MAR 27` is `H27`, and `202703` is `H2027`."""
    typed = " ".join(text.upper().split())
    for shape in MONTH_SHAPES:
        if (match := re.fullmatch(shape, typed, re.ASCII)) and match["month"] in _NUMBERS:
            return month_code(_NUMBERS[match["month"]]) + match["year"]
    return None


def _days_in(text: str) -> set[date]:
    """The days that a cell can be, in any order of day, month and year."""
    with suppress(BadRecord):
        return set(readings(split_moment(text).day).values())
    return set()


def _month_of(day: date) -> int:
    return day.year * 12 + day.month - 1


def _can_be(text: str, months: set[int]) -> bool | None:
    """Whether `text` can be one of `months`, in any decade. None if it is no month."""
    if code := read_month(text):
        return any(not (month - int(code[1:]) * 12 - _NUMBERS[code[0]]) % 120 for month in months)
    return any(month % 12 == _NUMBERS[text.upper()] for month in months) if text.upper() in _NUMBERS else None


def _contradicts(rulebook: Rulebook, text: str, contract: Instrument, of_expiry: bool) -> bool:
    """Whether `text` is a month or a day, and not `contract`'s. A symbol may leave its decade open."""
    contract = contract.chain if isinstance(contract, Series) else contract
    named, days = set(_months_of(contract)), _days_in(text)
    expiring = named | {contract.month - 1} if isinstance(contract, Chain) else named
    if (agrees := _can_be(text, expiring if of_expiry else named)) is not None:
        return not agrees
    if isinstance(contract, Chain) and not contract.day and len(days) == 1 and min(days).day > 1:
        # A weekly is easily written under the name of its month's option.
        chains = _expiring(rulebook, f"O{contract.product}", min(days))
        if chains and chains[0].week != contract.week and _month_of(min(days)) < max(named):
            return True
    return bool(days) and all((_month_of(day) - month) % 120 for day in days for month in expiring)


def _months_of(contract: Instrument) -> list[int]:
    """The month of its name, and then those of the futures that it is on."""
    contract = contract.chain if isinstance(contract, Series) else contract
    if isinstance(contract, Chain):
        return [contract.month, *_months_of(contract.underlying)]
    return [leg.month for leg in (contract.future if isinstance(contract, MiniFuture) else contract).legs]


def _dated_symbol(rulebook: Rulebook, root: str, text: str, option: bool) -> str:
    """The symbol of `root` for a month or a day of expiry. Raises `BadRecord`."""
    if month := read_month(text):
        return root + month
    days = {day for day in _days_in(text) if day.year in rulebook.calendar.years}
    # A future expires in the month of its name. A spreadsheet turns `Mar 27` into the first of the month.
    found = {f"{root}{month_code(day.month - 1)}{day.year}" for day in days if not option or day.day == 1}
    found |= {chain.name for day in days if option for chain in _expiring(rulebook, root, day)}
    if len(found) == 1:
        return found.pop()
    if found:
        raise bad_symbol(f"{quoted(text)} may be {' or '.join(sorted(found))}; give the symbol")
    if days:
        raise bad_symbol(f"no {root} contract expires on {quoted(text)}; give its symbol")
    raise bad_symbol(f"the month is {quoted(text)}; give one such as MAR 27 or 2027-03-12")


@lru_cache(maxsize=1 << 10)
def _expiring(rulebook: Rulebook, root: str, day: date) -> list[Chain]:
    """The chains of `root` that expire on `day`. The root of monthly options stands for the weeklies too."""
    found = set()
    for month in range(_month_of(day), _month_of(day) + 3):
        with suppress(BadRecord):
            named = rulebook.symbols.parse(f"{root}{month_code(month)}{month // 12}", day.year)
            if isinstance(named, Chain) and isinstance(named.underlying, Future):
                chain = rulebook.symbols.expiring(named.underlying, day)
                if chain == named or (chain.week and not named.root):
                    found.add(chain)
    return list(found)


def life_of(contract: Instrument) -> tuple[date, date]:
    """The first day on which it can be listed, and the first after its month."""
    first, after = (_months_of(contract)[0] + ahead for ahead in (-_LISTED_MONTHS, 1))
    return date(first // 12, first % 12 + 1, 1), date(after // 12, after % 12 + 1, 1)
