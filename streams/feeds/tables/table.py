"""A table's rows, split once and kept by column, so that each question about it reads only its own columns.

A day has millions of ticks, and few symbols, prices and words. So a question is put to the `distinct` rows of
its columns, and what some cells give is kept in a `Memo` for the next row that has them.
"""
# Compiled with mypyc.

import pickle
import re
import shlex
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import filterfalse, islice
from typing import IO, Any, Final, Generic, NoReturn, TypeVar

from streams.feeds.entries import FeedError, InputFile
from streams.feeds.lines import Line
from streams.feeds.tables.delimited import Columns
from streams.feeds.tables.layout import Layout
from streams.feeds.tables.times import Moment, find_zone, readings, split_moment
from streams.feeds.tables.vocabulary import MARKS, TITLES, meaning_under
from streams.model.errors import BadRecord, quoted

T = TypeVar("T")
Example = tuple[int, str]  # a line, and a cell of it

WHEN: Final[tuple[str, ...]] = ("date", "time", "zone")
MAX_KEPT: Final = 1 << 15
# A column with no role and more values than this holds numbers or prose.
_MAX_WORDS: Final = 40
_MAX_VALUES: Final = 2000
_PAGE_ROWS: Final = 1024
# The columns that follow a row's own.
_LINE, _TEXT, _FAULT = -3, -2, -1
_BARE_TIME: Final = re.compile(r"(\d\d?)(\d\d)(\d\d(?:\.\d+)?)")


class Row:
    """One row's cells by role. A role that the table lacks is blank."""

    def __init__(self, table: "Table") -> None:
        self._table, self.cells = table, dict.fromkeys(("", *TITLES), "") | table.fixed
        self.line, self.text, self.repeats = 0, b"", 1  # the last is how many rows it stands for
        self.fault: tuple[str, str] | None = None  # why it could not be split, in which case it is blank

    def __getitem__(self, role: str) -> str:
        return self.cells[role]

    def fill(self, roles: list[str], columns: list[list[Any]], at: int) -> "Row":
        for place, role in enumerate(roles):
            self.cells[role] = columns[place][at]
        return self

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
        self.splitter = Columns(layout.header, range(len(layout.header.names)))
        # The cells that no column has, and that are the same for every row.
        self.fixed = {"date": layout.titled_day}
        self._words: dict[int, dict[str, int]] = {}
        rows = self._split(lines)
        # For each page of rows, where each of its columns is in the scratch file.
        self._pages: list[list[int]] = []
        while page := list(islice(rows, _PAGE_ROWS)):
            self._pages.append([self._store(column) for column in zip(*page, strict=True)])

    def _split(self, lines: Iterable[Line]) -> Iterator[list[Any]]:
        """Yields each row's cells, line, text and fault. Empty rows and repeated headers are left out."""
        title, width = self.layout.header.cells[0].lower(), len(self.layout.header.names)
        for line, text in lines:
            cells: Any
            try:
                cells, fault = self.splitter.read(text), None
            except BadRecord as error:
                cells, fault = [""] * width, (error.reason, error.detail)
            if cells and not (cells[0].lower() == title and self.splitter.is_header(text)):
                cells += (line, text, fault)
                yield cells

    def _store(self, column: tuple[Any, ...]) -> int:
        start, same = self._scratch.tell(), dict[Any, Any]()
        # Equal cells are made one object, which is written, read and hashed once.
        pickle.dump(list(map(same.setdefault, column, column)), self._scratch)
        return start

    def _load(self, page: list[int], place: int) -> list[Any]:
        self._scratch.seek(page[place])
        column: list[Any] = pickle.load(self._scratch)
        return column

    def rows(self, roles: Iterable[str], step: int = 1) -> Iterator[Row]:
        """Yields one `Row` again and again, filled with each row's cells. A `step` of -1 goes upwards."""
        row, held = Row(self), [role for role in roles if self.layout.has(role)]
        for page in self._pages[::step]:
            columns = [self._load(page, self.layout.columns[role])[::step] for role in held]
            lines, texts, faults = [self._load(page, place)[::step] for place in (_LINE, _TEXT, _FAULT)]
            for at in range(len(lines)):
                row.line, row.text, row.fault = lines[at], texts[at], faults[at]
                yield row.fill(held, columns, at)

    def distinct(self, *roles: str) -> Iterator[Row]:
        """As `rows`, but those of a page that agree in these cells come once, and without their text."""
        row, held = Row(self), [role for role in roles if self.layout.has(role)]
        for page in self._pages:
            columns = [self._load(page, self.layout.columns[role]) for role in held]
            keys, lines, at = list(zip(*columns, strict=True)), self._load(page, _LINE), 0
            for key, count in Counter(keys).items():
                at = keys.index(key, at)
                row.line, row.repeats = lines[at], count
                yield row.fill(held, columns, at)

    def words(self, place: int) -> dict[str, int]:
        """A column's values, each with its first line. Of a column that has many, the first few."""
        if place not in self._words:
            words = self._words[place] = {}
            for page in self._pages:
                column, lines = self._load(page, place), self._load(page, _LINE)
                for word in filterfalse(words.__contains__, column):
                    words[word] = lines[column.index(word)]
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

    def marks(self, row: Row) -> dict[str, str]:
        return {self.meaning(row, role): role for role in MARKS if self.layout.has(role)}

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
