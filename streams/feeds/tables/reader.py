"""Reads a table in steps: settle its columns, survey it, and make its records, oldest first."""
# Compiled with mypyc.

import re
from collections.abc import Container, Iterable, Iterator
from typing import Final

from streams.feeds.entries import NO_TIME, RANKS, FeedEntry, FeedError, InputFile
from streams.feeds.lines import Line, Spool, scratch_file
from streams.feeds.tables.activity import Activity
from streams.feeds.tables.delimited import Header, possible_headers, whole_rows
from streams.feeds.tables.layout import Layout, Question, layout_of
from streams.feeds.tables.meanings import ColumnWords
from streams.feeds.tables.positions import Positions
from streams.feeds.tables.roles import KNOWN, MARKS
from streams.feeds.tables.rows import Rows
from streams.feeds.tables.settlements import Settlements
from streams.feeds.tables.survey import survey
from streams.feeds.tables.ticks import Ticks
from streams.feeds.tables.values import Values
from streams.model.errors import BadRecord
from streams.model.topics import CLEARING, TICKS

# Each turns a row into entries with `read`, gives those that it held back with `finish`, and has the `roles`
# that it uses.
_Maker = Ticks | Settlements | Positions | Activity

_MAX_HEADER_BYTES: Final = 4096


def read(file: InputFile, header: Header, lines: Iterable[Line], symbol: str = "") -> Iterator[FeedEntry]:
    """Yields the records. `symbol` is the contract that the header names, if it does. Raises `FeedError`."""
    file.format = "a table"
    layout = layout_of(header)
    _describe_columns(file, layout, layout.columns)
    with scratch_file(file.path) as scratch:
        kept = Spool(scratch, whole_rows(file, header, lines))

        # 1. Settle the columns.
        words = ColumnWords(file, layout, kept)
        rows = Rows(file, words.settle(), symbol)
        if rows.month_repeats_date(kept):
            rows = Rows(file, rows.layout.without("month"), symbol)

        # 2. Survey the rows.
        dialect = survey(rows, kept)
        values, said = Values(rows, dialect), words.says(*MARKS)
        file.newest_first = dialect.newest_first

        # 3. Make the records.
        maker: _Maker
        if dialect.kind == "ticks":
            maker = Ticks(values, said)
        elif dialect.kind == "settlements":
            maker = Settlements(values, said)
        else:
            maker = Positions(values) if dialect.kind == "positions" else Activity(values)
        _describe(values, maker, said)
        entries = _entries(rows, maker, reversed(kept) if file.newest_first else kept, _footer(rows, kept))
        yield from map(_from_the_bottom, entries) if file.newest_first else entries


def _from_the_bottom(entry: FeedEntry) -> FeedEntry:
    return with_line(entry, -entry[3])


def with_line(entry: FeedEntry, line: int) -> FeedEntry:
    return (entry[0], entry[1], entry[2], line, entry[4], entry[5], entry[6], entry[7])


def _entries(rows: Rows, maker: _Maker, lines: Iterable[Line], footer: set[int]) -> Iterator[FeedEntry]:
    file, ts = rows.file, NO_TIME
    rank = RANKS[CLEARING if isinstance(maker, Positions | Activity) else TICKS]
    for line, row in lines:
        made: list[FeedEntry] = []
        try:
            if cells := rows.cells(row):
                made = maker.read(line, row, cells)
        except Question as question:
            raise question.at(file, line) from None
        except BadRecord as error:
            if line in footer:
                file.ignored["footer lines"] += 1
            elif not rows.is_decoration(row):
                _refuse_another_header(rows, line, row)
                if isinstance(maker, Positions):
                    maker.see_damaged(line, row, error)
                    ts = maker.ts
                made = [file.unreadable(line, row, error, ts, rank)]
        for entry in made:
            ts = entry[0]
            yield entry
    yield from maker.finish()


def _footer(rows: Rows, kept: Spool[Line]) -> set[int]:
    """The last lines, as far up as they read as remarks."""
    lines = set()
    for line, row in reversed(kept):
        if rows.is_decoration(row):
            continue
        if not rows.is_remark(row):
            break
        lines.add(line)
    return lines


def _describe(values: Values, maker: _Maker, said: set[str]) -> None:
    """Says for `inspect` and the summary how the table is read, and which columns have a part in it."""
    rows, layout = values.rows, values.rows.layout
    used = maker.roles | rows.naming | {"symbol", "date", "time", "strike", "right"}
    if isinstance(maker, Ticks) or said & KNOWN:
        used |= {"type", "status"}
    if "short" not in maker.roles:
        used.add("side")
    _describe_columns(rows.file, layout, used)
    zone = f"{values.zone}, for times that name none"
    if isinstance(maker, Settlements):
        zone = "none, since a settlement is timed at its product's close"
    elif layout.has("zone"):
        zone = f"from the column {layout.title('zone')}; otherwise {zone}"
    rows.file.reading = values.dialect.described() | {"Zone": zone} | rows.file.reading


def _describe_columns(file: InputFile, layout: Layout, used: Container[str]) -> None:
    roles = {place: role for role, place in layout.columns.items() if role in used}
    header = layout.header
    file.columns = [(header.cells[place], roles.get(place, "")) for place in range(len(header.names))]


def _refuse_another_header(rows: Rows, line: int, row: bytes) -> None:
    """Raises `FeedError` at a second header, whose rows would be read by the first one's columns."""
    first = rows.layout.header
    # A table with no header is read by place, whatever titles it meets.
    if first.cells[0] == "#1" or len(row) > _MAX_HEADER_BYTES or re.search(rb"\d[-/.:]\d", row):
        return
    for header in possible_headers(row):
        if header.separator == first.separator and _moves(layout_of(header), rows.layout):
            raise FeedError(
                f"{rows.file.path}, line {line}: a second table begins here, with other columns;"
                " save each table in a file of its own"
            )


def _moves(second: Layout, first: Layout) -> bool:
    """Whether `second` is a header, under which rows would fit `first` and mean something else."""
    if len(second.columns) < 3 or len(second.header.names) != len(first.header.names):
        return False
    return second.columns != layout_of(first.header).columns
