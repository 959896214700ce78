"""A Parquet file as lines of CSV: its columns' names, and then a line for each row."""

from collections.abc import Iterable, Iterator
from decimal import Decimal
from typing import Any, Final

from streams.feeds.entries import InputFile
from streams.feeds.lines import scratch_file
from streams.feeds.tables.delimited import Header, csv_lines
from streams.feeds.tables.layout import layout_of

_INSTALL: Final = "needs the parquet extra: in Strikeline's folder, run pip install '.[parquet]'"
_BATCH_ROWS: Final = 8192
_UNNAMED_INDEX: Final = "__index_level_0__"
# A repeated row takes no room. A file may pass either limit, but not both.
_MAX_ROWS_A_BYTE: Final = 100
_MAX_ANY_ROWS: Final = 1_000_000


def recognises(first: bytes) -> bool:
    """Looks for the mark and a zero byte, since a header of text may begin with the same letters."""
    return first.startswith((b"PAR1", b"PARE")) and b"\0" in first


def lines(file: InputFile, chunks: Iterable[bytes]) -> Iterator[bytes]:
    try:
        import pyarrow.compute
        import pyarrow.parquet
    except ImportError:
        raise file.error(f"this is Parquet, which {_INSTALL}") from None
    file.reading["Stored as"] = "Parquet; a line's number is its row's, from 1"
    with scratch_file(file.path, chunks) as copy:
        size = copy.tell()
        try:
            table = pyarrow.parquet.ParquetFile(copy, pre_buffer=False, page_checksum_verification=True)
            if (rows := table.metadata.num_rows) > max(size * _MAX_ROWS_A_BYTE, _MAX_ANY_ROWS):
                raise file.error(f"{rows:,} rows in {size:,} bytes; the limit is {_MAX_ROWS_A_BYTE} a byte")
            yield from _Table(pyarrow, file, table).lines()
        except (pyarrow.ArrowException, OSError, ValueError) as error:
            cause = f"cut short, damaged or encrypted ({str(error).strip()})"
            raise file.error(f"this Parquet file is {cause}") from None


class _Table:
    def __init__(self, arrow: Any, file: InputFile, table: Any) -> None:
        self._arrow, self._file, self._table = arrow, file, table
        self._fields = list(table.schema_arrow)
        self._dates = {field.name for field in self._fields if self._holds_dates(field)}

    def lines(self) -> Iterator[bytes]:
        self._ask_for_zone()
        yield from csv_lines([self._titles()])
        rows, stated = 0, self._table.metadata.num_rows
        for batch in self._table.iter_batches(_BATCH_ROWS, use_threads=False):
            rows += batch.num_rows
            columns = map(self._texts, batch.columns, [field.name in self._dates for field in self._fields])
            yield from csv_lines(zip(*columns, strict=True))
        if rows != stated:
            raise ValueError(f"rows found: {rows:,} of {stated:,}")

    def _holds_dates(self, field: Any) -> bool:
        """Whether a column is of dates, which pandas keeps as midnights with no zone."""
        types, compute = self._arrow.types, self._arrow.compute
        if not types.is_timestamp(field.type) or field.type.tz:
            return bool(types.is_date(field.type))
        batches = self._table.iter_batches(_BATCH_ROWS, columns=[field.name], use_threads=False)
        return all(each[0].equals(compute.floor_temporal(each[0], unit="day")) for each in batches)

    def _ask_for_zone(self) -> None:
        """Spark writes INT96 in UTC and pandas as it was given, and the file does not say which."""
        old = {column.path for column in self._table.schema if column.physical_type == "INT96"}
        for field in self._fields:
            if field.name in old - self._dates and not (field.type.tz or self._file.options.timezone):
                cause = f"the times in {field.name!r} are stored as INT96, which has no zone"
                raise self._file.error(f"{cause}; give --timezone (Spark writes them in UTC)")

    def _titles(self) -> list[str]:
        """A pandas index of times needs no name, where no column gives the time."""
        titles = [" ".join(field.name.splitlines()) for field in self._fields]
        if _UNNAMED_INDEX in titles:
            place = titles.index(_UNNAMED_INDEX)
            named = layout_of(Header(next(csv_lines([titles])).decode(), ","))
            if _UNNAMED_INDEX in self._dates and not named.has("date"):
                titles[place] = "date"
            elif self._arrow.types.is_timestamp(self._fields[place].type) and not named.first("date", "time"):
                titles[place] = "time"
        return titles

    def _texts(self, column: Any, as_dates: bool) -> list[str]:
        """Arrow writes a float32 as briefly as it can, and a time in its own zone, with the offset."""
        arrow, types = self._arrow, self._arrow.types
        if types.is_dictionary(column.type):
            column = column.dictionary_decode()
        if as_dates:
            column = column.cast(arrow.date32())
        kind = column.type
        if types.is_duration(kind):
            column = column.cast(arrow.duration("ns")).cast(arrow.int64()).cast(arrow.time64("ns"))
        try:
            texts: list[str] = column.cast(arrow.string()).fill_null("").to_pylist()
        except (arrow.ArrowNotImplementedError, arrow.ArrowInvalid):
            if types.is_temporal(kind):
                raise
            # Lists, structures and bytes that are not text: no role can use them, and none may seem blank.
            return ["" if null else "\ufffd" for null in column.is_null().to_pylist()]
        return list(map(_plain, texts)) if types.is_floating(kind) or types.is_decimal(kind) else texts


def _plain(number: str) -> str:
    """A number with no exponent or trailing zeros; NaN is blank."""
    text = "" if number in ("", "nan") else f"{Decimal(number):f}"
    return text.rstrip("0").removesuffix(".") if "." in text else text
