"""Delimited text under a header, split by `csv`."""
# Compiled with mypyc.

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Final

from streams.feeds.entries import FeedError, InputFile
from streams.feeds.lines import Line, is_utf8, too_long
from streams.model.errors import BadRecord
from streams.model.parser import MAX_RECORD_BYTES

_SEPARATORS: Final = ",;\t|~^: "
_MAX_LINES_A_ROW: Final = 100
# Blanks, and the invisible marks that spreadsheets and web pages leave in cells.
_PADDING: Final = " \t\xa0\u2007\u2009\u202f\u3000\ufeff\u200b\u200e\u200f"
_PUNCTUATION: Final = re.compile(r"[\W_]+")
_DIGIT: Final = re.compile(rb"\d")


class _Splitter:
    """One `csv` reader that is given a row at a time."""

    def __init__(self, separator: str) -> None:
        self._next: list[str] = []
        self._reader = csv.reader(iter(self._next.pop, None), delimiter=separator, skipinitialspace=True)

    def cells(self, text: str) -> list[str]:
        """Raises `BadRecord`."""
        self._next.append(text.strip(" ").replace("\n", " "))
        try:
            return next(self._reader)
        except IndexError:  # it has asked for the rest of the cell
            raise BadRecord("bad_row", "a quotation mark is not closed") from None
        except csv.Error as error:
            raise BadRecord("bad_row", f"not a row of CSV: {error}") from None


class Header:
    """A table's titles. `names` has their letters and digits, in lower case: `TradeSeq#` is `tradeseq`."""

    def __init__(self, text: str, separator: str) -> None:
        self.separator = separator
        self.cells = [_bare(cell) for cell in _Splitter(separator).cells(text)]
        self.names = [name_of(cell) for cell in self.cells]
        while self.names and not self.names[-1]:
            self.names.pop()
        # What `--columns` says: places by role, and the places to leave out.
        self.given: dict[str, int] = {}
        self.ignored: set[int] = set()

    def numbered(self) -> "Header":
        """A header for rows of this line's shape, where the table has none."""
        titles = (f"#{place + 1}" for place in range(len(self.cells)))
        return Header(self.separator.join(titles), self.separator)

    def give(self, given: dict[str, int], ignored: set[int]) -> None:
        self.given, self.ignored = given, ignored
        self.names += [""] * (max(given.values(), default=0) + 1 - len(self.names))

    def has(self, *names: str) -> bool:
        return all(name in self.names for name in names)


def declared_separator(line: bytes) -> str:
    """The separator that a first line such as `sep=;` gives, as it does to Excel; otherwise empty."""
    match = re.fullmatch(rb'"?sep=([^"\w])"?[,;\t ]*', line, re.IGNORECASE)
    return match[1].decode(errors="ignore") if match else ""


def possible_headers(line: bytes, declared: str = "") -> Iterator[Header]:
    if len(line) > MAX_RECORD_BYTES or b"\0" in line:
        return
    text = line.decode(errors="replace")
    for separator in declared + _SEPARATORS:
        if separator in text:
            try:
                yield Header(text, separator)
            except BadRecord:
                continue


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
        if len(row) <= MAX_RECORD_BYTES:
            if _has_odd_quotes(row):
                row = _joined(file, header, (number, row), rest)
            if not row.isascii():
                require_utf8(file, (number, row))
        yield number, row


def _joined(file: InputFile, header: Header, first: Line, rest: Iterator[Line]) -> bytes:
    parts = [first[1]]
    for _, part in islice(rest, _MAX_LINES_A_ROW - 1):
        parts.append(part)
        if _has_odd_quotes(part):
            row = b"\n".join(parts)
            if sum(_looks_like_row(header, each) for each in parts) < 2 and _is_well_quoted(header, row):
                return row
            break
    raise FeedError(
        f"{file.path}, line {first[0]}: a quotation mark is not closed within its row, and would swallow the"
        ' rows below; close it, delete it, or write it as "" inside a quoted cell'
    )


def _has_odd_quotes(line: bytes) -> bool:
    return line.count(b'"') % 2 == 1


def _is_well_quoted(header: Header, row: bytes) -> bool:
    text = row.decode(errors="replace").strip(" ")
    try:
        next(csv.reader([text], delimiter=header.separator, skipinitialspace=True, strict=True))
    except csv.Error:
        return False
    return True


def _looks_like_row(header: Header, line: bytes) -> bool:
    cells = line.split(header.separator.encode())
    return len(cells) >= len(header.names) and sum(bool(_DIGIT.search(cell)) for cell in cells) > 1


def require_utf8(file: InputFile, line: Line) -> None:
    if len(line[1]) <= MAX_RECORD_BYTES and not is_utf8(line[1]):
        raise FeedError(
            f"{file.path}, line {line[0]}: this is not UTF-8; name its encoding, as in --encoding cp1252"
        )


class Columns:
    """Picks columns out of rows, by name or by place."""

    def __init__(self, header: Header, names: Iterable[str | int]) -> None:
        self._header, self._width = header, len(header.names)
        self._splitter = _Splitter(header.separator)
        self._places = [each if isinstance(each, int) else header.names.index(each) for each in names]

    def read(self, row: bytes) -> list[str] | None:
        """The cells, trimmed; None for an empty row. Raises `BadRecord`."""
        if len(row) > MAX_RECORD_BYTES:
            raise too_long(row)
        cells = self._splitter.cells(row.decode("utf-8", "replace"))
        if not any(_bare(cell) for cell in cells):
            return None
        # A row that is short may have been cut inside a price, and one that is long has shifted.
        width = self._width
        if len(cells) != width and (len(cells) < width or any(_bare(cell) for cell in cells[width:])):
            raise BadRecord("bad_row", f"the header has {width} columns, and this row {len(cells)}")
        return [_bare(cells[place]) for place in self._places]

    def is_header(self, row: bytes) -> bool:
        """Whether the row repeats the header, as in files that were joined with `cat`."""
        return any(each.names == self._header.names for each in possible_headers(row, self._header.separator))


def _bare(cell: str) -> str:
    """A cell without padding, or the `="007"` that keeps a spreadsheet from dropping zeros."""
    if not cell or (_is_plain(ord(cell[0])) and _is_plain(ord(cell[-1]))):
        return cell
    cell = cell.strip(_PADDING)
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def _is_plain(code: int) -> bool:
    """Whether a character is in ASCII, and is neither a blank nor a quotation mark."""
    return ord('"') < code <= ord("~")


def name_of(cell: str) -> str:
    return _PUNCTUATION.sub("", cell).lower()


def csv_lines(rows: Iterable[Iterable[str]]) -> Iterator[bytes]:
    """Writes each row as one line of CSV, for the files whose cells are not text."""
    for row in rows:
        line = io.StringIO()
        csv.writer(line).writerow(row)
        yield " ".join(line.getvalue().splitlines()).encode(errors="replace")
