"""A Parquet file as lines of CSV: its columns' names, and then a line for each row."""

from collections.abc import Iterable, Iterator
from decimal import Decimal
from functools import partial
from typing import Any, Final

from streams.feeds.entries import InputFile
from streams.feeds.lines import scratch_file
from streams.feeds.tables.delimited import Header, csv_lines
from streams.feeds.tables.layout import Layout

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
            yield from _table_lines(pyarrow, file, table)
        except (pyarrow.ArrowException, OSError, ValueError) as error:
            cause = f"cut short, damaged or encrypted ({str(error).strip()})"
            raise file.error(f"this Parquet file is {cause}") from None


def _table_lines(arrow: Any, file: InputFile, table: Any) -> Iterator[bytes]:
    fields = list(table.schema_arrow)
    are_dates = [_holds_dates(arrow, table, field) for field in fields]
    old = {column.path for column in table.schema if column.physical_type == "INT96"}
    titles = [" ".join(field.name.splitlines()) for field in fields]
    named = Layout(Header(next(csv_lines([titles])).decode(), ","))
    for place, (field, is_dates) in enumerate(zip(fields, are_dates, strict=True)):
        # Spark writes INT96 in UTC and pandas as it was given, and the file does not say which.
        if field.name in old and not (is_dates or field.type.tz or file.options.timezone):
            cause = f"the times in {field.name!r} are stored as INT96, which has no zone"
            raise file.error(f"{cause}; give --timezone (Spark writes them in UTC)")
        # A pandas index of times needs no name, where no column gives the time.
        if field.name == _UNNAMED_INDEX and is_dates and not named.has("date"):
            titles[place] = "date"
        elif field.name == _UNNAMED_INDEX and arrow.types.is_timestamp(field.type):
            titles[place] = field.name if named.first("date", "time") else "time"
    yield from csv_lines([titles])
    rows, stated = 0, table.metadata.num_rows
    for batch in table.iter_batches(_BATCH_ROWS, use_threads=False):
        rows += batch.num_rows
        yield from csv_lines(zip(*map(partial(_texts, arrow), batch.columns, are_dates), strict=True))
    if rows != stated:
        raise ValueError(f"rows found: {rows:,} of {stated:,}")


def _holds_dates(arrow: Any, table: Any, field: Any) -> bool:
    """Whether a column is of dates, which pandas keeps as midnights with no zone."""
    if not arrow.types.is_timestamp(field.type) or field.type.tz:
        return bool(arrow.types.is_date(field.type))
    batches = table.iter_batches(_BATCH_ROWS, columns=[field.name], use_threads=False)
    return all(each[0].equals(arrow.compute.floor_temporal(each[0], unit="day")) for each in batches)


def _texts(arrow: Any, column: Any, as_dates: bool) -> list[str]:
    """Arrow writes a float32 as briefly as it can, and a time in its own zone, with the offset."""
    types = arrow.types
    column = column.dictionary_decode() if types.is_dictionary(column.type) else column
    column = column.cast(arrow.date32()) if as_dates else column
    if types.is_duration(kind := column.type):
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
