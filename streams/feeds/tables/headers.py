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
    path: Path,
    mapping: ColumnMapping,
    head: Sequence[bytes],
    declared: str,
    *,
    only: str = "",
    titled: bool = False,
) -> tuple[Header, int]:
    """The header, and how many lines of `head` come before the rows. Raises `FeedError`.

    `only` is the separator if that is certain, and `titled` says that the first line is surely the header.
    """
    found = [
        (index, each)
        for index, line in enumerate(head[:1] if titled else head)
        for each in possible_headers(line, declared)
        if only in ("", each.separator)
    ]
    width = max([*mapping.positions, 2])
    wide = [(index, header) for index, header in found if len(header.cells) >= width]
    if not wide:
        raise FeedError(f"{path}: --columns needs {width} columns, and no line near the top has so many")
    index, header = _naming(path, mapping, wide) if mapping.needs_header else _first_of_most(wide, declared)
    if not (titled or mapping.needs_header) and any(_VALUE.fullmatch(cell) for cell in header.cells):
        header, index = header.numbered(), bool(declared) - 1
    roles: dict[int, str] = {}
    for role, column in mapping.columns:
        place = int(column) - 1 if is_position(column) else _place(path, header, column)
        if place in roles:
            raise FeedError(f"{path}: --columns gives column {place + 1} as both {roles[place]} and {role}")
        roles[place] = role
    header.give(
        {role: place for place, role in roles.items() if role != IGNORE},
        {place for place, role in roles.items() if role == IGNORE},
    )
    if lacks := layout_of(header).lacks:
        raise FeedError(f"{path}: with --columns, this table still lacks {lacks}")
    return header, index + 1


def _naming(path: Path, mapping: ColumnMapping, found: list[tuple[int, Header]]) -> tuple[int, Header]:
    names = [column for _, column in mapping.columns if not is_position(column)]

    def missing(header: Header) -> list[str]:
        return [name for name in names if not _places(header, name)]

    index, header = min(found, key=lambda each: len(missing(each[1])))
    if absent := missing(header):
        raise FeedError(
            f"{path}: --columns names {quoted(absent[0])}, and no column is called that."
            f" The table begins {quoted(header.separator.join(header.cells))}"
        )
    return index, header


def _first_of_most(found: list[tuple[int, Header]], declared: str) -> tuple[int, Header]:
    """The first line of the shape that most lines have."""
    order = declared + _SEPARATORS
    shapes = Counter((header.separator, len(header.cells)) for _, header in found)
    most = max(shapes.values())
    shape = min(
        (each for each in shapes if shapes[each] * 2 > most),
        key=lambda each: (order.index(each[0]), -shapes[each]),
    )
    return next(each for each in found if (each[1].separator, len(each[1].cells)) == shape)


def _places(header: Header, column: str) -> list[int]:
    exact = [place for place, cell in enumerate(header.cells) if cell == column]
    return exact or [place for place, name in enumerate(header.names) if name and name == name_of(column)]


def _place(path: Path, header: Header, column: str) -> int:
    first, *others = _places(header, column)
    if others:
        raise FeedError(
            f"{path}: columns {first + 1} and {others[0] + 1} are both named {quoted(column)};"
            " give --columns the position"
        )
    return first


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
            raise FeedError(
                f"{file.path}: has {first} and {others[0]} side by side; save each in a file of its own"
            )
        titles = separator.join(f'"{title}"' for title in (index.cells[0], *fields.cells[1:]))
        header = Header(titles, separator)
        if mapping := file.mapping:
            header = mapped_header(file.path, mapping, [titles.encode()], separator)[0]
        if lacks := layout_of(header).lacks:
            raise FeedError(f"{file.path}: this table's header lacks {lacks}; name that with --columns")
        return header, first
    return None
