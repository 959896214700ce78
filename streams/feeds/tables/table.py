"""A table's rows, split once and kept by column, so that each question about it reads only its own columns.

A day has millions of ticks, and few symbols, prices, minutes and words. So what some cells give is kept in a
`Memo` for the next row that has them.
"""
# Compiled with mypyc.

import pickle
import re
import shlex
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import IO, Any, Final, Generic, NoReturn, TypeVar

from streams.feeds.entries import FeedError, InputFile
from streams.feeds.lines import Line
from streams.feeds.tables.delimited import Columns, whole_rows
from streams.feeds.tables.layout import Layout
from streams.feeds.tables.times import Moment, find_zone, readings, split_moment, without_seconds
from streams.feeds.tables.vocabulary import meaning_under
from streams.model.errors import BadRecord, quoted

T = TypeVar("T")
Example = tuple[int, str]  # a line, and a cell of it

WHEN: Final[tuple[str, ...]] = ("date", "time", "zone")
MAX_KEPT: Final = 1 << 15
# A column with no role and more values than this holds numbers or prose.
_MAX_WORDS: Final = 40
_MAX_VALUES: Final = 2000
_PAGE_ROWS: Final = 1024
# What follows a page's columns: the rows as they were written, and their lines, seconds and faults.
_TEXTS, _PLACES = -2, -1
_BARE_TIME: Final = re.compile(r"(\d\d?)(\d\d)(\d\d(?:\.\d+)?)")


class Row:
    """A page's rows, one at a time. Its cells go by role, and a role that the table lacks is blank."""

    def __init__(self, table: "Table", page: list[int]) -> None:
        self._table, self._page = table, page
        self._columns: dict[str, list[str]] = {}  # each is loaded when it is first asked for
        self._texts: list[bytes] = []  # likewise
        self.at, self.line, self.seconds = 0, 0, 0  # the last is what its `minute` leaves out, in nanoseconds
        self.fault: tuple[str, str] | None = None  # why it could not be split, in which case it is blank

    def __getitem__(self, role: str) -> str:
        if (column := self._columns.get(role)) is None:
            column = self._columns[role] = self._table.column(self._page, role)
        return column[self.at]

    @property
    def text(self) -> bytes:
        self._texts = self._texts or self._table.load(self._page[_TEXTS])
        return self._texts[self.at]

    @property
    def timed(self) -> Example:
        return self.line, self["time"] or self["date"]

    def ask(self, value: str, cause: str) -> NoReturn:
        self._table.ask(self.line, value, cause)


class Memo(Generic[T]):
    """What `read` makes of a row, kept for the other rows that have the same cells under `roles`."""

    def __init__(self, layout: Layout, roles: Iterable[str], read: Callable[[Row], T], most: int = MAX_KEPT):
        self._first, *self._others = [role for role in roles if layout.has(role)] or [""]
        self._read, self._most = read, most
        self._known: dict[str, T] = {}

    def of(self, row: Row) -> T:
        key = row[self._first]
        for role in self._others:
            key = f"{key}\n{row[role]}"
        if (found := self._known.get(key)) is None:
            if len(self._known) >= self._most:
                self._known.clear()
            found = self._known[key] = self._read(row)
        return found


class Table:
    def __init__(self, file: InputFile, layout: Layout, scratch: IO[bytes], lines: Iterable[Line]) -> None:
        self.file, self.layout, self._scratch = file, layout, scratch
        self._width = len(layout.header.names)
        self.splitter = Columns(layout.header, range(self._width))
        # The cells that no column has, and that are the same for every row.
        self.fixed = {"date": layout.titled_day}
        # Each tick may have a time of its own, so one more column has the times without their seconds.
        self._timed_by = "" if layout.is_daily else layout.first("time", "date")
        layout.columns["minute"] = self._width
        self.by_minute = ["minute", *(role for role in WHEN if role != self._timed_by)]
        self._words: dict[int, dict[str, int]] = {}
        self._pages: list[list[int]] = []  # for each, where its columns are in the scratch file
        rows = whole_rows(file, layout.header, lines)
        while page := list(islice(rows, _PAGE_ROWS)):
            self._store(page)

    def _store(self, page: list[Line]) -> None:
        """Splits a page of rows. Empty rows and repeated headers are left out."""
        title, width = self.layout.header.cells[0], self._width
        titles = {title, title.lower(), title.upper(), title.title()}
        cells, texts, lines, faults = list[str](), [], [], []
        for line, text in page:
            try:
                row, fault = self.splitter.read(text), None
            except BadRecord as error:
                row, fault = [""] * width, (error.reason, error.detail)
            if row and not (row[0] in titles and self.splitter.is_header(text)):
                cells.extend(row)
                texts.append(text)
                lines.append(line)
                faults.append(fault)
        times = cells[self.layout.columns[self._timed_by] :: width] if self._timed_by else [""] * len(lines)
        minutes, seconds = without_seconds(times)
        # No cell has a line break, and one text is written and read far sooner than a list.
        columns = ["\n".join(cells[place::width]) for place in range(width)] + ["\n".join(minutes)]
        self._pages.append([])
        for part in (*columns, texts, (lines, seconds, faults)):
            self._pages[-1].append(self._scratch.tell())
            pickle.dump(part, self._scratch)

    def load(self, start: int) -> Any:
        self._scratch.seek(start)
        return pickle.load(self._scratch)

    def column(self, page: list[int], role: str) -> list[str]:
        if (place := self.layout.columns.get(role)) is None:
            return [self.fixed.get(role, "")] * _PAGE_ROWS
        return str(self.load(page[place])).split("\n")

    def rows(self, step: int = 1) -> Iterator[Row]:
        """Yields each row, which is good until the next. A `step` of -1 goes upwards."""
        for page in self._pages[::step]:
            row = Row(self, page)
            places: tuple[list[int], list[int], list[Any]] = self.load(page[_PLACES])
            lines, seconds, faults = places
            for at in range(len(lines))[::step]:
                row.at, row.line, row.seconds, row.fault = at, lines[at], seconds[at], faults[at]
                yield row

    def words(self, place: int) -> dict[str, int]:
        """A column's values, each with its first line. Of a column that has many, the first few."""
        if place not in self._words:
            words = self._words[place] = {}
            for page in self._pages:
                lines: list[int] = self.load(page[_PLACES])[0]
                for at, word in enumerate(str(self.load(page[place])).split("\n") if lines else []):
                    if word not in words:
                        words[word] = lines[at]
                        if len(words) > (_MAX_WORDS if self.layout.is_unused(place) else _MAX_VALUES):
                            return words
        return self._words[place]

    def said(self, place: int) -> dict[str, Example]:
        """The meanings of a column's words, each with its first line and word."""
        found: dict[str, Example] = {}
        for word, line in self.words(place).items():
            found.setdefault(meaning_under(self.layout.header.cells[place], word), (line, word))
        found.pop("plain", None)
        return found

    def says(self, *roles: str) -> dict[str, Example]:
        places = [self.layout.columns[role] for role in roles if self.layout.has(role)]
        return {meaning: example for place in places for meaning, example in self.said(place).items()}

    def meaning(self, row: Row, role: str) -> str:
        return meaning_under(self.layout.title(role), row[role])

    def moment(self, row: Row, daily: bool = False) -> Moment:
        """The row's time. A timestamp's own date counts for a tick, and the date column's if `daily`."""
        dated, timed = row["date"], row["time"]
        if dated and ":" not in timed and (bare := _BARE_TIME.fullmatch(timed)):
            timed = ":".join(bare.groups())
        moment = split_moment(timed if timed and not (daily and dated) else dated)
        if dated and not moment.day:
            moment = Moment(split_moment(dated).day, moment.clock, moment.zone)
        elif dated and timed and not daily and not readings(moment.day):
            raise BadRecord("bad_time", f"the time is {quoted(timed)}; give one such as 13:20:00")
        if moment.zone is None and row["zone"]:
            return Moment(moment.day, moment.clock, find_zone("+" * row["zone"].isdigit() + row["zone"])[0])
        return moment

    def pieces(self, row: Row) -> list[str]:
        """What lies between the separators of a row that cannot be read."""
        text = row.text[:1000].decode(errors="replace")
        return [piece.strip(' "') for piece in text.split(self.layout.header.separator)]

    def ask(self, line: int, value: str, cause: str) -> NoReturn:
        """Stops the table until the user says how to read it. `cause` continues a sentence about `value`."""
        self.refuse(f"{quoted(value)} {cause}", line)

    def ask_to_ignore(self, column: str | int, line: int, value: str, cause: str) -> NoReturn:
        """Asks about a column, named as for `flag`. `cause` ends with when it is right to leave that out."""
        title = self.layout.header.cells[column] if isinstance(column, int) else self.layout.title(column)
        self.ask(line, value, f"under {title or 'no title'} {cause}, give {self.flag('ignore', column)}")

    def refuse(self, cause: str, line: int = 0) -> NoReturn:
        raise FeedError(f"{self.file.path}, line {line}: {cause}" if line else f"{self.file.path}: {cause}")

    def flag(self, role: str, column: str | int) -> str:
        """The flag that gives `role` to a column, named by its place or by the role that it has now."""
        header, given = self.layout.header, self.file.mapping
        place = column if isinstance(column, int) else self.layout.columns[column]
        # A file has one mapping, so this repeats the rest of it.
        kept = [f"{each}={at + 1}" for each, at in header.given.items() if at != place and each != role]
        kept += [f"ignore={at + 1}" for at in sorted(header.ignored)]
        # The settlement goes by its title, so that the flag can be made to serve many files of one source.
        is_named = role == "settle" and re.fullmatch(r"[^\W\d][^=]*", header.cells[place])
        kept.append(f"{role}={header.cells[place] if is_named else place + 1}")
        flag = "--columns " + shlex.quote(f"{self.file.path}:" + ",".join(kept))
        return f"{flag} in place of its mapping" if given and given.files else flag
