"""Joins the lines of a row that has a line break in a quoted cell.

A stray quotation mark opens a cell too, and a second one would close it around good rows. So lines are
joined only into a well-formed row of the header's width, and never where two of them look like rows.
"""
# Compiled with mypyc.

import csv
import re
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from typing import Final

from streams.feeds.tables.delimited import Header, decoded
from streams.model.parser import MAX_RECORD_BYTES

MAX_LINES: Final = 100
_QUOTE: Final = ord('"')
_DIGIT: Final = re.compile(r"\d")

Line = tuple[int, bytes]


def whole_rows(header: Header, lines: Iterable[Line]) -> Iterator[Line]:
    """Each row under the number of its first line."""
    lines = iter(lines)
    for line in lines:
        if _QUOTE not in line[1] or not _is_open(line[1]):
            yield line
            continue
        ahead = deque([line])
        while ahead:
            number = ahead[0][0]
            parts = [ahead.popleft()[1] for _ in range(_span(header, ahead, lines))]
            yield number, parts[0] if len(parts) == 1 else b"\n".join(parts)


def possible_rows(head: Sequence[bytes]) -> list[tuple[bytes, int]]:
    """For each line, the row that would begin there and the index after it. For finding a header."""
    rows = []
    for start, line in enumerate(head):
        closing = (end for end in range(start + 1, len(head)) if _is_open(head[end]))
        end = (next(closing, start) if _is_open(line) else start) + 1
        rows.append((b"\n".join(head[start:end]), end))
    return rows


def _is_open(line: bytes) -> bool:
    return line.count(_QUOTE) % 2 == 1


def _span(header: Header, ahead: deque[Line], lines: Iterator[Line]) -> int:
    """How many lines the first row of `ahead` has. What is read to find out is added to `ahead`."""
    first = ahead[0][1]
    if not _is_open(first):
        return 1
    parts, size = [first], len(first)
    while len(parts) < MAX_LINES:
        if len(ahead) == len(parts):
            if (line := next(lines, None)) is None:
                break
            ahead.append(line)
        part = ahead[len(parts)][1]
        parts.append(part)
        size += len(part) + 1
        if size > MAX_RECORD_BYTES:
            break
        if _is_open(part):
            two_rows = _looks_like_row(header, first) and _looks_like_row(header, part)
            return len(parts) if not two_rows and _is_row(header, b"\n".join(parts)) else 1
        if _looks_like_row(header, part):
            break
    return 1


def _looks_like_row(header: Header, line: bytes) -> bool:
    cells = decoded(line).split(header.separator)
    return len(cells) >= len(header.names) and sum(bool(_DIGIT.search(cell)) for cell in cells) > 1


def _is_row(header: Header, row: bytes) -> bool:
    text, width = decoded(row).strip(" "), len(header.names)
    try:
        cells = next(csv.reader([text], delimiter=header.separator, skipinitialspace=True, strict=True))
    except csv.Error:
        return False
    return len(cells) >= width and not any(cells[width:])
