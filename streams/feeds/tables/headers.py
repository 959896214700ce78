"""Finds a header that is not plain: one that `--columns` describes, or one of three lines."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Final

from streams.feeds.entries import FeedError, InputFile
from streams.feeds.tables.delimited import Header, name_of, possible_headers
from streams.feeds.tables.layout import layout_of
from streams.feeds.tables.options import IGNORE, ColumnMapping, is_position
from streams.model.errors import quoted

# Where several divide the lines alike, the first wins: a comma may be a decimal mark, and a space or a
# colon part of a time.
_SEPARATORS: Final = "\t;|~^, :"
_VALUE: Final = re.compile(r"[\W\dTZ]*\d[\W\dTZ]*")


def fits(mapping: ColumnMapping, header: Header) -> bool:
    """Whether a table with this line near its top can be the one that the mapping is for."""
    named = all(is_position(column) or _places(header, column) for _, column in mapping.columns)
    return named and len(header.names) >= max([*mapping.positions, 2])


def mapped_header(
    path: Path, mapping: ColumnMapping, head: Sequence[bytes], declared: str, only: str, titled: bool
) -> tuple[Header, int]:
    """The header, and how many lines of `head` come before the rows. Raises `FeedError`.

    `only` is the separator if that is certain, and `titled` says that the first line is surely the header.
    """
    width = max([*mapping.positions, 2])
    names = [column for _, column in mapping.columns if not is_position(column)]
    found = [
        header
        for index, line in enumerate(head[:1] if titled else head)
        for header in possible_headers(line, declared, head[:index])
        if only in ("", header.separator) and len(header.cells) >= width
    ]
    if not found:
        raise FeedError(f"{path}: --columns needs {width} columns, and no line near the top has so many")
    header = _first_of_most(found, declared)
    if names:
        header = max(found, key=lambda each: sum(bool(_places(each, name)) for name in names))
    start = len(header.above) + 1
    if not (titled or names) and any(_VALUE.fullmatch(cell) for cell in header.cells):
        titles = (f"#{place + 1}" for place in range(len(header.cells)))
        header, start = Header(header.separator.join(titles), header.separator), int(bool(declared))
    roles: dict[int, str] = {}
    for role, column in mapping.columns:
        place = int(column) - 1 if is_position(column) else _place(path, header, column)
        if place in roles:
            raise FeedError(f"{path}: --columns gives column {place + 1} as both {roles[place]} and {role}")
        roles[place] = role
    header.given = {role: place for place, role in roles.items() if role != IGNORE}
    header.ignored = {place for place, role in roles.items() if role == IGNORE}
    header.names += [""] * (max(header.given.values(), default=0) + 1 - len(header.names))
    if lacks := layout_of(header).lacks:
        raise FeedError(f"{path}: with --columns, this table still lacks {lacks}")
    return header, start


def _first_of_most(found: list[Header], declared: str) -> Header:
    """The first line of the shape that most lines have."""
    order = declared + _SEPARATORS
    shapes = Counter((header.separator, len(header.cells)) for header in found)
    usual = [each for each in shapes if shapes[each] * 2 > max(shapes.values())]
    shape = min(usual, key=lambda each: (order.index(each[0]), -shapes[each]))
    return next(each for each in found if (each.separator, len(each.cells)) == shape)


def _places(header: Header, column: str) -> list[int]:
    exact = [place for place, cell in enumerate(header.cells) if cell == column]
    return exact or [place for place, name in enumerate(header.names) if name and name == name_of(column)]


def _place(path: Path, header: Header, column: str) -> int:
    if not (places := _places(header, column)):
        begins = f"The table begins {quoted(header.separator.join(header.cells))}"
        raise FeedError(f"{path}: --columns names {quoted(column)}, and no column is called that. {begins}")
    if len(places) > 1:
        both = f"columns {places[0] + 1} and {places[1] + 1} are both named {quoted(column)}"
        raise FeedError(f"{path}: {both}; give --columns the position")
    return places[0]


def stacked_header(file: InputFile, top: Sequence[bytes]) -> tuple[Header, str] | None:
    """The header and the ticker in three lines, as pandas writes a frame with two levels of columns.

    None if the table does not begin so. Raises `FeedError`.
    """
    for index in possible_headers(top[2]) if len(top) >= 3 else ():
        separator = index.separator
        above = [each for line in top[:2] for each in possible_headers(line) if each.separator == separator]
        if len(above) != 2 or index.names not in (["date"], ["datetime"]):
            continue
        fields, tickers = above if above[1].names[:1] == ["ticker"] else reversed(above)
        if tickers.names[:1] != ["ticker"]:
            continue
        first, *others = dict.fromkeys(tickers.cells[1 : len(tickers.names)] or [""])
        if others:
            raise file.error(f"has {first} and {others[0]} side by side; save each on its own")
        titles = separator.join(f'"{title}"' for title in (index.cells[0], *fields.cells[1:]))
        header = Header(titles, separator)
        if mapping := file.mapping:
            header = mapped_header(file.path, mapping, [titles.encode()], "", separator, True)[0]
        if lacks := layout_of(header).lacks:
            raise file.error(f"this table's header lacks {lacks}; name that with --columns")
        return header, first
    return None
