"""A table's lines as cells by role, with the contract and the moment that each names."""
# Compiled with mypyc.

import re
from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache
from typing import Final

from streams.feeds.entries import FeedError, InputFile
from streams.feeds.lines import Line
from streams.feeds.tables.delimited import Columns
from streams.feeds.tables.layout import Layout, role_flag
from streams.feeds.tables.months import contradicts, dated_symbol, is_expiry_of, is_month_of, read_month
from streams.feeds.tables.numbers import is_blank
from streams.feeds.tables.roles import MARKS, SYNONYMS, meaning_of, said_by
from streams.feeds.tables.spellings import Spellings, symbol_of_file, symbols_in
from streams.feeds.tables.times import Moment, find_zone, readings, split_moment
from streams.feeds.tables.units import has_strike
from streams.model.errors import BadRecord, OtherProduct, quoted
from streams.model.instruments import Chain, Future, Instrument, MiniFuture

Cells = dict[str, str]

_RULER: Final = re.compile(rb"[-=_*+|:,; \t\x1a]+")
_FOOTER_WORD: Final = re.compile(
    r"\W*((grand |sub)?totals?|sum|average|count|source|notes?|generated|downloaded|exported|printed|created"
    r"|copyright|disclaimer|end|page|\d+ (rows?|records?))\b",
    re.IGNORECASE,
)
_HOURS: Final = re.compile(r"^\d\d?$")
_BARE_TIME: Final = re.compile(r"\d{5,6}(\.\d+)?")
_PROSE: Final = re.compile(r"[^\w,;\t|]*[^\W\d_]{2,}:? [^,;\t|]*[^\W\d_]{2}")
_DATED: Final = re.compile(r".+[A-Za-z] ?\d")


class Rows:
    """Reads a table's rows as far as that can be done without knowing its dates' order or its units."""

    def __init__(self, file: InputFile, layout: Layout, symbol: str) -> None:
        """`symbol` is the contract that the header names, if it does."""
        self.file, self.layout = file, layout
        self._roles = list(layout.columns)
        self.columns = Columns(layout.header, layout.columns.values())
        self._spellings = Spellings(file.rulebook)
        self.contract = lru_cache(maxsize=1 << 12)(self._contract)
        self._symbol = symbol or self._one_symbol()
        self._no_cells = dict.fromkeys(self._roles, "") | {"symbol": self._symbol}
        self._named = lru_cache(maxsize=1 << 12)(self._name)
        # The roles that have had a part in naming a contract.
        self.naming: set[str] = set()
        self._marks = [role for role in MARKS if layout.has(role)]
        self._said = lru_cache(maxsize=1 << 10)(self._mark)
        self._spread_out = bool(layout.first("month", "product")) or bool(
            file.options.symbol and layout.has("symbol")
        )
        if layout.repeated:
            raise FeedError(
                f"{file.path}: two columns are named {layout.repeated}; give --columns one's position"
            )

    def _one_symbol(self) -> str:
        if self.layout.has("symbol"):
            return ""
        path, given = self.file.path, self.file.options.symbol
        named = symbol_of_file(path)
        if named and not self._is_ours(named):
            named = None
        if self.layout.has("month") and (named or given or self.layout.has("product")):
            return named or given or ""
        if self.layout.has("product") and not (named or given):
            return ""
        if symbol := named or given:
            self.file.notes.append(f"has no symbol column, and was read as {symbol}")
            return symbol
        if self.layout.has("month"):
            raise FeedError(
                f"{path}: no column is named symbol or contract, and {self.layout.title('month')} gives only"
                " the month; name the product with --symbol, such as ZW for wheat"
            )
        raise FeedError(f"{path}: no column is named symbol or contract; name the contract with --symbol")

    def _is_ours(self, text: str) -> bool:
        """Whether it is a contract of ours. Many a word, such as `week1`, has a symbol's shape."""
        try:
            return self._contract(text, self.file.rulebook.calendar.years[1])[1] is not None
        except BadRecord:
            return False

    def cells(self, row: bytes) -> Cells | None:
        """The row's cells by role, always with a symbol. None if it is empty. Raises `BadRecord`."""
        if not (picked := self.columns.read(row)):
            return None
        cells = self._no_cells.copy()
        for place, role in enumerate(self._roles):
            cells[role] = picked[place]
        for role in self._marks:
            said = self._said(role, cells[role])
            cells[role] = said[0]
            if said[1] and "right" not in cells:
                cells["right"] = said[1]
        if self._spread_out:
            month = cells.get("month", "")
            if "year" in cells and month and not read_month(month) and not readings(month):
                month = f"{month} {cells['year']}"
                self.naming.add("year")
            option = has_strike(cells.get("strike", ""))
            cells["symbol"] = self._named(cells["symbol"], cells.get("product", ""), month, option)
        return cells

    def _mark(self, role: str, cell: str) -> tuple[str, str]:
        """The word that a cell of a type, side or status column stands for, and the right that it names."""
        word = said_by(self.layout.title(role), cell)
        return word, meaning_of(word) if meaning_of(word) in ("call", "put") else ""

    def _name(self, symbol: str, product: str, month: str, option: bool) -> str:
        """A row's symbol, from a root or a contract and the month beside it. Raises `BadRecord`."""
        rulebook, own = self.file.rulebook, self.layout.has("symbol")
        if own and not month and read_month(symbol) and not self._is_ours(symbol):
            symbol, month, own = self.file.options.symbol or "", symbol, False
        elif is_blank(month) and (own or not self.layout.has("month")):
            self.naming |= set() if symbol else {"product"}
            return symbol or product
        if product and not own:
            titled = [
                code for code, spec in rulebook.products.items() if spec.name.lower() == product.lower()
            ]
            if titled or not symbol or self.layout.several_products or product.upper() in rulebook.products:
                symbol = titled[0] if titled else product
                self.naming.add("product")
        found = None
        with suppress(BadRecord):
            found = self._contract(symbol, rulebook.calendar.years[1])[1]
            if found is None and re.search(r"[A-Za-z] ?\d", symbol[1:]):
                return symbol
        if own and found and not (option and isinstance(found, Future)):
            self._check_month(month, symbol, found)
            return symbol
        if found and not isinstance(found, Future | MiniFuture | Chain):
            if (code := read_month(month)) and not re.search(rf"{code[0]}\d?{code[-1]}\b", found.name):
                raise BadRecord(
                    "bad_symbol", f"the month is {quoted(month)}, and the table is of {found.name}"
                )
            return symbol
        if isinstance(found, Future) and option and is_expiry_of(month, found):
            return symbol
        root = found.name[:-3] if found else symbol.upper()
        if found is None:
            with suppress(BadRecord):
                # A vendor's root is known only as part of a symbol.
                root = self._contract(f"{root}H{rulebook.calendar.years[1]}", rulebook.calendar.years[1])[0]
                root = re.sub(r"H\d+$", "", root)
        if option and root in rulebook.products:
            root = f"O{root}"
        self.naming.add("month")
        if found and not own and contradicts(month, found, of_expiry=option):
            self.file.note(
                f"takes each row's month from {self.layout.title('month')}, and only the product from"
                f" {symbol}; if every row is of {symbol}, give {self.flag('ignore', 'month')}"
            )
        ours = root.removeprefix("O") in rulebook.products or isinstance(found, Chain)
        return dated_symbol(rulebook, root, month, option=option and ours)

    def _check_month(self, month: str, symbol: str, found: Instrument) -> None:
        header = self.layout.header
        title = header.names[self.layout.columns["month"]] if self.layout.has("month") else ""
        # A column that merely holds months may be of anything.
        is_contracts = "month" in header.given or title in SYNONYMS["month"].split()
        if is_contracts and contradicts(month, found, of_expiry=title.startswith("exp")):
            raise BadRecord("bad_symbol", f"the month is {quoted(month)}, but the symbol is {quoted(symbol)}")

    def _contract(self, text: str, year: int) -> tuple[str, Instrument | None]:
        """A symbol's plain name, and its instrument unless it is another product's. Raises `BadRecord`."""
        symbols = self.file.rulebook.symbols
        plain = self._spellings.plain(text, year)
        try:
            found = symbols.parse(plain, year)
        except OtherProduct:
            return plain, None
        return found.name, found

    def moment(self, cells: Cells, daily: bool = False) -> Moment:
        """The row's time. A timestamp's own date counts for a tick, and the date column's if `daily`."""
        moment = self._moment(cells, daily)
        if moment.zone is None and (zone := cells.get("zone")):
            return moment._replace(zone=find_zone(_HOURS.sub(r"+\g<0>", zone))[0])
        return moment

    def _moment(self, cells: Cells, daily: bool) -> Moment:
        dated, timed = cells.get("date", ""), cells.get("time", "")
        if not timed or (daily and dated):
            return split_moment(dated)
        if dated and ":" not in timed and _BARE_TIME.fullmatch(timed):
            whole = timed.partition(".")[0]
            timed = f"{whole[:-4]}:{whole[-4:-2]}:{timed[len(whole) - 2 :]}"
        moment = split_moment(timed)
        if moment.day and dated and not readings(moment.day):
            raise BadRecord("bad_time", f"the time is {quoted(timed)}; give one such as 13:20:00")
        return moment if moment.day else Moment(split_moment(dated).day, moment.clock, moment.zone)

    def month_repeats_date(self, lines: Iterable[Line]) -> bool:
        """Whether the month column only repeats each row's date, in a table whose contract is known."""
        if not self.layout.has("month") or not (self.layout.has("symbol") or self._is_ours(self._symbol)):
            return False
        if (
            self.layout.header.names[self.layout.columns["month"]] != "month"
            or "month" in self.layout.header.given
        ):
            return False
        for _, row in lines:
            with suppress(BadRecord):
                cells = dict(zip(self._roles, self.columns.read(row) or (), strict=False))
                days = readings(self.moment(cells).day).values()
                symbol = cells.get("symbol", self._symbol)
                if days and not (self._is_ours(symbol) or _DATED.match(symbol)):
                    return False
                if days and not any(is_month_of(cells["month"], day) for day in days):
                    return False
        return True

    def flag(self, role: str, now: str) -> str:
        """The flag that gives `role` to the column whose role is `now`."""
        return role_flag(self.file, self.layout, role, self.layout.columns[now])

    def pieces(self, row: bytes) -> list[str]:
        """What lies between the separators of a row that cannot be read."""
        text = row[:1000].decode(errors="replace")
        return [piece.strip(' "') for piece in text.split(self.layout.header.separator)]

    def is_decoration(self, row: bytes) -> bool:
        """Whether a row is empty, is only ruled, or repeats the header."""
        with suppress(BadRecord):
            if _RULER.fullmatch(row) or self.columns.read(row) is None:
                return True
        return self.columns.is_header(row)

    def is_remark(self, row: bytes) -> bool:
        """Whether a row that is no record reads as a footer. In doubt it is damaged data."""
        text = row[:1000].decode(errors="replace")
        pieces = [piece.upper() for piece in self.pieces(row)]
        if _FOOTER_WORD.match(text):
            named = any(symbols_in(piece) == [piece] for piece in pieces)
            return not (named and len(pieces) == len(self.layout.header.names))
        dated = any(readings(piece.partition(" ")[0][:10]) or readings(piece) for piece in pieces)
        numbers = any(re.fullmatch(r"[-+\d.,' ]+", piece) for piece in pieces)
        return bool(_PROSE.match(text)) and not (dated or numbers or symbols_in(text))
