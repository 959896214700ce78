"""Finds the columns that change a row's meaning by what they hold, since their titles can be anything."""
# Compiled with mypyc.

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Final

from streams.feeds.entries import FeedError, InputFile
from streams.feeds.lines import Line
from streams.feeds.tables.delimited import Columns, Header
from streams.feeds.tables.layout import Example, Layout, Question, ask, role_flag
from streams.feeds.tables.months import read_month
from streams.feeds.tables.numbers import is_blank, read_count
from streams.feeds.tables.roles import BULK_UNITS, LEVELS, MARKS, meaning_of, said_by
from streams.feeds.tables.rows import Cells, Rows
from streams.feeds.tables.times import find_zone
from streams.feeds.tables.units import has_strike
from streams.model.errors import BadRecord, quoted
from streams.model.instruments import Instrument, MiniFuture, Series
from streams.model.prices import SCALE

# A column with more values than this holds numbers or prose, and is watched no longer.
_MAX_WORDS: Final = 40
_HELD: Final = frozenset(("long", "short", "l", "s", "b", "buy", "sell"))
_EVENTS: Final = frozenset(("bid", "ask", "settlement", "preliminary", "statistic"))
_AMENDED: Final = frozenset(("cancelled", "corrected"))
_RIGHTS: Final = frozenset(("call", "put", "c", "p"))
_STANDINGS: Final = frozenset(("preliminary", "final", "n", "no", "false", "0"))
_OF_SETTLING: Final = re.compile(r"settle|prelim|final")
_OF_COUNTS: Final = re.compile(r"vol|interest|^oi")
_MINUS: Final = re.compile("[-\u2212(]")
_SOME: Final = re.compile("[1-9]")
_OF_FILLS: Final = re.compile(
    r"((ib)?exec(ution)?|fill|order|trade)(id|no|number)|(exec(ution)?|fill)(price|px)"
)
_RIGHT_WORD: Final = r"(?<![a-z])(?<!margin )(call|put)s?(?![a-z])"
_MAY_NAME_OPTION: Final = re.compile(_RIGHT_WORD.encode(), re.IGNORECASE).search
# A right, and a number that may be its strike, in either order.
_NAMES_OPTION: Final = re.compile(rf"(?=.*\d).*{_RIGHT_WORD}", re.IGNORECASE).match
_MAY_BE_IN_BULK: Final = re.compile(BULK_UNITS.pattern.encode(), re.IGNORECASE).search
_QUANTITIES: Final = ("long", "short", "net", "size", "assigned")
_CENTS_A_DOLLAR: Final = 100


class ColumnWords:
    """The words in each column that has only a few, and the roles that they show."""

    def __init__(self, file: InputFile, layout: Layout, lines: Iterable[Line]) -> None:
        header = layout.header
        for role in ("long", "short"):
            # One of the two alone is no count of lots, but it may be a flag.
            if not layout.has("long", "short") and role not in header.given:
                layout = layout.without(role)
        self._file, self.layout, self._lines = file, layout, lines
        # Beside a quantity, a column called Position may say Long or Short.
        may_be_side = layout.has("account", "size") and "net" not in header.given
        worded = (*MARKS, "product", "net" if may_be_side else "")
        closed = {place for role, place in layout.columns.items() if role not in worded}
        # By place: each word, and the first line that has it.
        self._words: dict[int, dict[str, int]] = {
            place: {} for place in range(len(header.names)) if place not in closed | header.ignored
        }
        self._count(header, lines)

    def _count(self, header: Header, lines: Iterable[Line]) -> None:
        watched = list(self._words)
        columns = Columns(header, watched)
        for line, row in lines:
            if not watched:
                return
            try:
                cells = columns.read(row) or []
            except BadRecord:
                continue
            for place, cell in zip(watched, cells, strict=False):
                words = self._words[place]
                if cell not in words and not columns.is_header(row):
                    words[cell] = line
                    if len(words) > _MAX_WORDS and place not in self.layout.columns.values():
                        watched = [each for each in watched if each != place]
                        columns = Columns(header, watched)

    def _said(self, place: int | None) -> dict[str, tuple[int, str]]:
        """The column's meanings, each with its first line and word."""
        found: dict[str, tuple[int, str]] = {}
        if place is not None:
            for word, line in self._words.get(place, {}).items():
                found.setdefault(meaning_of(said_by(self.layout.header.cells[place], word)), (line, word))
        found.pop("plain", None)
        return found

    def says(self, *roles: str) -> set[str]:
        return {meaning for role in roles for meaning in self._said(self.layout.columns.get(role))}

    def settle(self) -> Layout:
        """The layout, with the roles that the cells show. Raises `FeedError`."""
        for role in ("side", "status"):
            # With no rows at all, as on a day with no fills, the titles must say what the table is.
            if not self.says(role) and self._words.get(self.layout.columns.get(role, -1)) != {}:
                self.layout = self.layout.without(role)
        if self.says("net") & _HELD and not any(map(str.isdigit, self.says("net"))):
            self.layout = self.layout.without("net")
        if len(self.says("product")) > 1:
            self.layout = replace(self.layout, several_products=True)
        for place in self._words:
            if place not in self.layout.columns.values() and (shown := self._role_of(place)):
                self._adopt(place, shown)
        # Beside a time that is titled as UTC, an offset is only that of the exchange.
        if "zone" not in self.layout.header.given and find_zone(self.layout.title("time"))[0]:
            self.layout = self.layout.without("zone")
        self._check_half_days()
        if self.layout.has("account") and not self.layout.has("side") and self.says("type") & {"buy", "sell"}:
            columns = self.layout.without("type").columns | {"side": self.layout.columns["type"]}
            self.layout = replace(self.layout, columns=columns)
        if self.layout.has("account", "size") and self.says(*MARKS) & {"long", "short", "l"}:
            self.layout = replace(self.layout, held=True)
        if "assigned" in self.says(*MARKS) and not self.says(*MARKS) & {"trade", "buy", "sell", "b", "s"}:
            self.layout = replace(self.layout, assigns=True)
        if self.layout.clearing_kind:
            self._check_counted_in_lots()
        if self.layout.is_positions:
            self._check_holdings()
        elif self.layout.clearing_kind == "fills":
            self._check_sides_of_fills()
        taken = {*self.layout.columns.values(), *self.layout.header.ignored}
        for place, name in enumerate(self.layout.header.names):
            if name in LEVELS and place not in taken and not self.layout.has("level"):
                self.layout = replace(self.layout, columns=self.layout.columns | {"level": place})
        return self.layout

    def _role_of(self, place: int) -> str | None:
        layout, said = self.layout, self._said(place).keys()
        words = [word for word in self._words[place] if not is_blank(word)]
        if not said:
            return None
        if self._marks_preliminary(place):
            return "status"
        if said <= _RIGHTS | {"f"} and layout.has("strike") and not self.says(*MARKS) & _RIGHTS:
            return None if layout.has("right") else "right"
        if all(word[: 1 if layout.has("symbol") else 3].isalpha() and read_month(word) for word in words):
            return None if layout.has("month") else "month"
        if all(
            len(word) > 2 and re.match(r"UTC|GMT|\w+/|[CE][SD]T$", word) and find_zone(word)[0]
            for word in words
        ):
            return None if layout.has("zone") else "zone"
        unsigned = layout.has("account") and layout.first("size", "net") and not layout.has("long", "short")
        if unsigned and not self.says(*MARKS) & _HELD and self._is_side(place):
            return "side"
        if "assigned" in said and layout.has("account", "size") and not layout.first("net", "long"):
            return "status" if layout.has("type") else "type"
        if said & _AMENDED or (layout.is_positions and "total" in said and len(said) > 1):
            return "status"
        if {"a", "b", "t"} == said and not (layout.first("bid", "ask", "settle") or layout.is_positions):
            return "type"
        # Beside a bid and an ask, or beside the word trade, these say where a trade was done.
        placed = layout.first("bid", "ask") or "trade" in self.says("type")
        events = said & (_EVENTS - {"bid", "ask"} if placed else _EVENTS)
        if (
            not events
            or layout.is_positions
            or layout.has("settle")
            or (said <= {"settlement", "statistic"} and len(said) < 2)
        ):
            return None
        return "type" if said & {"trade", "settlement"} or not said & {"bid", "ask"} else "side"

    def _marks_preliminary(self, place: int) -> bool:
        layout, said, name = self.layout, self._said(place).keys(), self.layout.header.names[place]
        if layout.is_positions or _OF_COUNTS.search(name):
            return False
        if "p" in said and said <= {"p", "f"}:
            return bool(_OF_SETTLING.search(name)) and "option" not in name
        return "preliminary" in said and (layout.has("settle") or said <= _STANDINGS)

    def _is_side(self, place: int) -> bool:
        """Whether it says long or short. A stray word spoils only its own row, and turns no short long."""
        layout, said = self.layout, self._said(place)
        if layout.header.names[place] in ("long", "short") and any(map(str.isdigit, self._words[place])):
            if layout.has("net") or not said.keys() <= _HELD:
                return False
            line, word = next(iter(said.values()))
            raise Question(
                word,
                f"under {layout.header.cells[place]} may be a flag or a number of lots; give"
                f" {role_flag(self._file, layout, 'side', place)} for a flag, or"
                f" {role_flag(self._file, layout, 'ignore', place)} if the quantity has its own sign",
            ).at(self._file, line)
        held, stray = said.keys() & _HELD, said.keys() - _HELD
        if "total" in stray:
            return False
        return not stray or bool(held & {"long", "short"}) or (len(held) > 1 and len(stray) == 1)

    def _adopt(self, place: int, role: str) -> None:
        title = self.layout.header.cells[place]
        if self.says(role) & (_HELD | _EVENTS | _AMENDED | _RIGHTS) or role in self.layout.header.given:
            line, word = next(iter(self._said(place).values()))
            raise Question(
                word,
                f"under {title} may be the row's {role}, which {self.layout.title(role)} gives too;"
                f" leave one out, as in {role_flag(self._file, self.layout, 'ignore', place)}",
            ).at(self._file, line)
        self.layout = replace(self.layout, columns=self.layout.columns | {role: place})

    def _check_half_days(self) -> None:
        layout = self.layout
        for place in self._words if layout.has("time") and not layout.has("settle") else ():
            if layout.header.names[place] in ("ampm", "meridiem", "") and (pm := self._said(place).get("pm")):
                raise Question(
                    pm[1],
                    "is in a column apart from its time; join the two, or if the hours run to 23,"
                    f" give {role_flag(self._file, layout, 'ignore', place)}",
                ).at(self._file, pm[0])

    def _check_counted_in_lots(self) -> None:
        layout = self.layout
        for role in (
            ("long", "short")
            if layout.has("long", "short")
            else (layout.first("net", "assigned", "size") or "",)
        ):
            title = layout.title(role)
            if role not in layout.header.given and BULK_UNITS.search(title):
                raise FeedError(
                    f"{self._file.path}: {quoted(title)} is an amount of grain, and positions are counted in"
                    " contracts; divide it by the contract's size, and take the unit out of its title"
                )

    def _check_holdings(self) -> None:
        layout = self.layout
        if layout.held or layout.has("net") or layout.has("long", "short"):
            return
        signs = [
            found
            for role in MARKS
            for meaning, found in self._said(layout.columns.get(role)).items()
            if meaning in _HELD
        ]
        if signs:
            line, word = signs[0]
            flag = role_flag(self._file, layout, "net", layout.columns["size"])
            raise Question(
                word,
                "may mark a fill, and fills are not what an account holds;"
                f" if these rows are open positions, give {flag}. Fills need a column of ids or of prices",
            ).at(self._file, line)
        self._check_signed()
        self._ask_about_fills()

    def _check_sides_of_fills(self) -> None:
        """Asks if nothing shows a sale, since the sides may be in a column that we do not know."""
        layout = self.layout
        if layout.has("side") or "id" in layout.header.given:
            return
        sizes = Columns(layout.header, (layout.columns["size"],))
        for _, row in self._lines:
            with suppress(BadRecord):
                if any(map(_MINUS.search, sizes.read(row) or ())):
                    return
        self._ask_about_fills()

    def _ask_about_fills(self) -> None:
        layout = self.layout
        for place, name in enumerate(layout.header.names):
            if _OF_FILLS.fullmatch(name) and place not in layout.header.ignored:
                raise FeedError(
                    f"{self._file.path}: the column {quoted(layout.header.cells[place])} may mark fills, and"
                    " fills are not what an account holds; if these rows are open positions, give"
                    f" {role_flag(self._file, layout, 'net', layout.columns['size'])}; if they are fills,"
                    " give --columns id=NAME, and side=NAME unless sales have a minus"
                )

    def _check_signed(self) -> None:
        """Asks if lots were sold and no quantity has a minus, since only that column may show the shorts."""
        layout, header = self.layout, self.layout.header
        titled = [place for place in range(len(header.cells)) if place not in header.ignored]
        sold = next((place for place in titled if meaning_of(header.cells[place]) == "sell"), None)
        if sold is None:
            return
        columns = Columns(header, (layout.columns["size"], sold))
        first: Example | None = None
        for line, row in self._lines:
            with suppress(BadRecord):
                size, sale = columns.read(row) or ("", "")
                if _MINUS.search(size):
                    return
                if first is None and _SOME.search(sale):
                    first = line, size
        if first is not None:
            ask(
                self._file,
                first,
                f"has no sign, and may be the lots under {header.cells[sold]}; give shorts a minus, or if all"
                f" these positions are long, give {role_flag(self._file, layout, 'ignore', sold)}",
            )


class UnusedCells:
    """Asks about a cell that has no role, and yet says that its row is not what the other cells make it."""

    def __init__(self, rows: Rows) -> None:
        header = rows.layout.header
        self._rows = rows
        places = range(len(header.names))
        self._columns = Columns(header, places)
        self._unused = sorted({*places} - {*rows.layout.columns.values(), *header.ignored})
        self._counts_lots = bool(rows.layout.clearing_kind)

    def may_speak(self, row: bytes) -> bool:
        """Whether the row has a word that `check` would ask about, in any of its cells."""
        return bool(self._unused and (_MAY_NAME_OPTION(row) or (self._counts_lots and _MAY_BE_IN_BULK(row))))

    def check(self, line: int, row: bytes, cells: Cells, instrument: Instrument) -> None:
        """Raises `FeedError` if the row, which can be read, names an option or a unit out of place."""
        if not (has_strike(cells.get("strike", "")) or isinstance(instrument, Series)):
            for place, cell in self._cells(row):
                if _NAMES_OPTION(cell):
                    ask(
                        self._rows.file,
                        (line, cell),
                        f"names an option, but its row would be read as {instrument.name}; give it a symbol"
                        " such as OZWH27 C600, or columns for the strike and for put or call. If the row is"
                        f" no option, give {self._ignore(place)}",
                    )
        if self._counts_lots and self._fills_whole_contracts(cells, instrument):
            for place, cell in self._cells(row):
                if BULK_UNITS.fullmatch(cell.rstrip(".")):
                    ask(
                        self._rows.file,
                        (line, cell),
                        "may be the unit of the quantity, and positions are counted in contracts; divide it"
                        " by the contract's size and delete this column, or if it is in contracts already,"
                        f" give {self._ignore(place)}",
                    )

    def _cells(self, row: bytes) -> list[tuple[int, str]]:
        cells = self._columns.read(row)
        return [(place, cells[place]) for place in self._unused] if cells else []

    def _ignore(self, place: int) -> str:
        return role_flag(self._rows.file, self._rows.layout, "ignore", place)

    def _fills_whole_contracts(self, cells: Cells, instrument: Instrument) -> bool:
        """Whether the quantity could be of grain. Otherwise a column of units describes the contract."""
        spec = self._rows.file.rulebook.products[instrument.product]
        size = spec.point_value * (_CENTS_A_DOLLAR if spec.unit.startswith("cents") else 1)
        if isinstance(instrument, MiniFuture):
            size = size * spec.minis[instrument.root] // SCALE
        for text in filter(None, map(cells.get, _QUANTITIES)):
            for mark in ".,":
                with suppress(BadRecord):
                    if (count := read_count(text, mark, "", signed=True)) and not count * SCALE % size:
                        return True
        return False
