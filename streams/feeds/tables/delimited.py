"""Delimited text under a header, split by `csv`."""
# Compiled with mypyc.

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from types import SimpleNamespace
from typing import Final

from streams.feeds.entries import FeedError, InputFile
from streams.feeds.lines import Line, is_utf8, too_long
from streams.feeds.tables.vocabulary import name_of as name_of
from streams.model.errors import BadRecord
from streams.model.parser import MAX_RECORD_BYTES

_SEPARATORS: Final = ",;\t|~^: "
_MAX_LINES_A_ROW: Final = 100
# Blanks, and the invisible marks that spreadsheets and web pages leave in cells.
_PADDING: Final = " \t\xa0\u2007\u2009\u202f\u3000\ufeff\u200b\u200e\u200f"
_DIGIT: Final = re.compile(rb"\d")


class Header:
    """A table's titles, and as `names` their letters and digits. Raises `BadRecord`."""

    def __init__(self, text: str, separator: str, above: Sequence[bytes] = ()) -> None:
        self.separator, self.above = separator, above
        self._next: list[str] = []
        self._reader = csv.reader(iter(self._next.pop, None), delimiter=separator, skipinitialspace=True)
        self.cells = self.split(text)
        self.names = [name_of(cell) for cell in self.cells]
        while self.names and not self.names[-1]:
            self.names.pop()
        # What `--columns` says: places by role, and the places to leave out.
        self.given: dict[str, int] = {}
        self.ignored: set[int] = set()

    def split(self, text: str) -> list[str]:
        """The cells of a row, trimmed. One `csv` reader serves them all."""
        self._next.append(text.strip(" ").replace("\n", " "))
        try:
            return [_bare(cell) for cell in next(self._reader)]
        except IndexError:  # it has asked for the rest of the cell
            raise BadRecord("bad_row", "a quotation mark is not closed") from None
        except csv.Error as error:
            raise BadRecord("bad_row", f"not a row of CSV: {error}") from None

    def has(self, *names: str) -> bool:
        return all(name in self.names for name in names)


def declared_separator(line: bytes) -> str:
    """The separator that a first line such as `sep=;` gives, as it does to Excel; otherwise empty."""
    match = re.fullmatch(rb'"?sep=([^"\w])"?[,;\t ]*', line, re.IGNORECASE)
    return match[1].decode(errors="ignore") if match else ""


def possible_headers(line: bytes, declared: str = "", above: Sequence[bytes] = ()) -> list[Header]:
    if len(line) > MAX_RECORD_BYTES or b"\0" in line:
        return []
    text, found = line.decode(errors="replace"), []
    for separator in declared + _SEPARATORS:
        if separator in text:
            with suppress(BadRecord):
                found.append(Header(text, separator, above))
    return found


def possible_rows(head: Sequence[bytes]) -> list[tuple[bytes, int]]:
    """For each line, the row that would begin there and the index after it. For finding a header."""
    rows = []
    for start, line in enumerate(head):
        closing = [end for end in range(start + 1, len(head)) if _has_odd_quotes(head[end])]
        after = (closing[0] if closing and _has_odd_quotes(line) else start) + 1
        rows.append((b"\n".join(head[start:after]), after))
    return rows


def whole_rows(file: InputFile, header: Header, lines: Iterable[Line]) -> Iterator[Line]:
    """Yields each row under the number of its first line; a quoted cell may hold line breaks.

    Raises `FeedError` for text that is not UTF-8, and for a stray quotation mark, which would swallow rows.
    """
    rest = iter(lines)
    for number, row in rest:
        if len(row) <= MAX_RECORD_BYTES and _has_odd_quotes(row):
            parts = [row]
            for _, part in islice(rest, _MAX_LINES_A_ROW - 1):
                parts.append(part)
                if _has_odd_quotes(part):
                    break
            if _has_odd_quotes(row := b"\n".join(parts)) or not _is_one_row(header, parts):
                cause = "a quotation mark is not closed within its row, and would swallow the rows below"
                advice = 'close it, delete it, or write it as "" inside a quoted cell'
                raise FeedError(f"{file.path}, line {number}: {cause}; {advice}")
        if not row.isascii():
            require_utf8(file, (number, row))
        yield number, row


def _has_odd_quotes(line: bytes) -> bool:
    return ord('"') in line and line.count(b'"') % 2 == 1


def _is_one_row(header: Header, parts: list[bytes]) -> bool:
    """Whether the lines are well quoted as one row, and no two of them could be rows of their own."""
    try:
        text = b"\n".join(parts).decode(errors="replace").strip(" ")
        next(csv.reader([text], delimiter=header.separator, skipinitialspace=True, strict=True))
    except csv.Error:
        return False
    rows = [part.split(header.separator.encode()) for part in parts]
    numbers = [sum(map(bool, map(_DIGIT.search, row))) for row in rows if len(row) >= len(header.names)]
    return sum(count > 1 for count in numbers) < 2


def require_utf8(file: InputFile, line: Line) -> None:
    if len(line[1]) <= MAX_RECORD_BYTES and not is_utf8(line[1]):
        advice = "name its encoding, as in --encoding cp1252"
        raise FeedError(f"{file.path}, line {line[0]}: this is not UTF-8; {advice}")


class Columns:
    """Picks columns out of rows, by name or by place."""

    def __init__(self, header: Header, names: Iterable[str | int]) -> None:
        self._header, self._width = header, len(header.names)
        self._places = [each if isinstance(each, int) else header.names.index(each) for each in names]

    def read(self, row: bytes) -> list[str] | None:
        """The cells, trimmed; None for an empty row. Raises `BadRecord`."""
        if len(row) > MAX_RECORD_BYTES:
            raise too_long(row)
        cells = self._header.split(row.decode("utf-8", "replace"))
        if not any(cells):
            return None
        # A row that is short may have been cut inside a price, and one that is long has shifted.
        width = self._width
        if len(cells) != width and (len(cells) < width or any(cells[width:])):
            raise BadRecord("bad_row", f"the header has {width} columns, and this row {len(cells)}")
        return [cells[place] for place in self._places]

    def is_header(self, row: bytes) -> bool:
        """Whether the row repeats the header, as in files that were joined with `cat`."""
        return any(each.names == self._header.names for each in possible_headers(row, self._header.separator))


def _bare(cell: str) -> str:
    """A cell without padding, or the `="007"` that keeps a spreadsheet from dropping zeros."""
    if not cell or (ord('"') < ord(cell[0]) <= ord("~") and ord('"') < ord(cell[-1]) <= ord("~")):
        return cell
    cell = cell.strip(_PADDING)
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def csv_lines(rows: Iterable[Iterable[str]]) -> Iterator[bytes]:
    """Writes each row as one line of CSV, for the files whose cells are not text."""
    written = csv.writer(SimpleNamespace(write=str)).writerow  # which returns what `write` does
    for row in rows:
        yield " ".join(written(row).splitlines()).encode(errors="replace")
