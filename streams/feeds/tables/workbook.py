"""A sheet of an xlsx or xls workbook as lines of CSV, one for each row, so that line numbers are rows'."""
# Compiled with mypyc.

import re
import zlib
from collections.abc import Callable, Iterable, Iterator
from datetime import date, datetime
from itertools import islice
from typing import IO, Final
from zipfile import BadZipFile, ZipFile

from python_calamine import CalamineError, CalamineSheet, CellError, SheetTypeEnum, load_workbook

from streams.feeds.entries import InputFile
from streams.feeds.lines import scratch_file
from streams.feeds.tables.delimited import csv_lines

_XLSX, _XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_HEAD_ROWS: Final = 200
# The library holds every cell up to a sheet's far corner, at 32 bytes each. A full sheet takes a few bytes
# of its file for each cell. A sheet may pass either limit, but not both.
_MAX_ANY_CELLS: Final = 1_000_000
_MAX_CELLS_A_BYTE: Final = 2
# In a sheet's XML, a cell that has content, with its column and its row.
_FILLED_CELL: Final = re.compile(rb"""<(?:\w+:)?c\s[^>]*?\br=["']([A-Za-z]{1,3})(\d{1,10})["'][^>]*(?<!/)>""")
# A sheet with no cell beyond column Z and row 199,999 is small enough to be loaded before it is measured.
_FAR_CELL: Final = re.compile(rb"""r=["'][A-Za-z](?:[A-Za-z]{1,2}\d|[2-9]\d{5}|\d{7})""")
# In xls, a sheet's DIMENSIONS record, with the number of its rows and of its columns.
_DIMENSIONS: Final = re.compile(
    rb"\x00\x02\x0e\x00..\x00\x00(..[\x00\x01]\x00).\x00(.[\x00\x01])\x00\x00", re.DOTALL
)


def recognises(start: bytes) -> bool:
    return start.startswith((_XLSX, _XLS))


def lines(file: InputFile, chunks: Iterable[bytes], is_header: Callable[[bytes], bool]) -> Iterator[bytes]:
    """Yields the lines of the sheet that `--sheet` names, or of the one with a header. Raises `FeedError`."""
    with scratch_file(file.path, chunks) as copy:
        size = copy.tell()
        try:
            copy.seek(0)
            extents = _xlsx_extents if copy.read(len(_XLSX)) == _XLSX else _xls_extents
            for rows, columns in extents(copy):
                _check_extent(file, size, rows, columns)
            copy.seek(0)
            book = load_workbook(copy)
            names = [each.name for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]

            def lines_of(name: str) -> Iterator[bytes]:
                sheet = book.get_sheet_by_name(name, load_merged_cells=False)
                # An xls sheet may have stated a wrong size, and a small one has not been measured.
                _check_extent(file, size, sheet.total_height + 1, sheet.total_width + 1)
                return csv_lines(_rows(sheet))

            name = _choose(file, names, lambda each: any(map(is_header, islice(lines_of(each), _HEAD_ROWS))))
            file.reading["Stored as"] = f"a workbook; this is its sheet {name!r}"
            yield from lines_of(name)
        except (CalamineError, BadZipFile, zlib.error, EOFError, OSError, RuntimeError) as error:
            advice = "save it as xlsx, with no password"
            raise file.error(f"this workbook cannot be read ({error}); {advice}") from None


def _xlsx_extents(copy: IO[bytes]) -> Iterator[tuple[int, int]]:
    """Each part's last row and column, from its cells. The size that a sheet states may be wrong."""
    with ZipFile(copy) as archive:
        if not any(name.lower().endswith("workbook.xml") for name in archive.namelist()):
            raise BadZipFile("it is a document, but neither xlsx nor xls")
        for part in filter(_FAR_CELL.search, map(archive.read, archive.namelist())):
            rows, letters = 0, {b"A"}
            for cell in _FILLED_CELL.finditer(part):
                rows = max(rows, int(cell[2]))
                letters.add(cell[1].upper())
            last = max(letters, key=lambda each: (len(each), each))
            yield rows, sum((letter - ord("A") + 1) * 26**power for power, letter in enumerate(last[::-1]))


def _xls_extents(copy: IO[bytes]) -> Iterator[tuple[int, int]]:
    for rows, columns in _DIMENSIONS.findall(copy.read()):
        yield int.from_bytes(rows, "little"), int.from_bytes(columns, "little")


def _check_extent(file: InputFile, size: int, rows: int, columns: int) -> None:
    if rows * columns > max(_MAX_ANY_CELLS, size * _MAX_CELLS_A_BYTE):
        cause = f"a sheet reaches row {rows:,} and column {columns:,}, and is nearly all empty"
        raise file.error(f"{cause}; delete the cell in its far corner, or save the table as CSV")


def _choose(file: InputFile, names: list[str], has_header: Callable[[str], bool]) -> str:
    wanted = file.options.sheet
    if wanted:
        tables = [each for each in names if each.casefold() == wanted.casefold()]
    else:
        tables = list(filter(has_header, names)) if len(names) > 1 else names
    if len(tables) == 1 or (names and not tables and not wanted):
        return (tables or names)[0]
    cause = "several sheets hold tables" if tables else f"no sheet is named {wanted!r}"
    raise file.error(f"{cause}; give --sheet with one of {', '.join(map(repr, tables or names))}")


def _rows(sheet: CalamineSheet) -> Iterator[list[str]]:
    # An error such as #REF! is kept, since a blank may mean no lots. Empty columns keep the others' places.
    rows = sheet.to_python(skip_empty_area=False, preserve_errors=True)
    # The library gives a time of exactly midnight as a date.
    timed = [datetime in set(map(type, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        yield [_text(cell, timed[at]) for at, cell in enumerate(row)] if row.count("") < len(row) else []


def _text(value: object, is_timed: bool) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else f"{value:.15g}"
    if is_timed and type(value) is date:
        return f"{value} 00:00:00"
    return value.value if isinstance(value, CellError) else str(value)
