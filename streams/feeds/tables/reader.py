"""Reads a table of any kind: splits it, settles its columns, surveys it and makes its records."""
# Compiled with mypyc.

import re
from collections.abc import Container, Iterable, Iterator
from typing import Final

from streams.feeds.entries import RANKS, FeedEntry, InputFile
from streams.feeds.lines import Line, scratch_file
from streams.feeds.tables.activity import Activity
from streams.feeds.tables.contracts import Contracts
from streams.feeds.tables.delimited import Header, possible_headers
from streams.feeds.tables.layout import Layout
from streams.feeds.tables.maker import Maker
from streams.feeds.tables.meanings import settle_columns
from streams.feeds.tables.positions import Positions
from streams.feeds.tables.settlements import Settlements
from streams.feeds.tables.spellings import symbols_in
from streams.feeds.tables.table import Row, Table
from streams.feeds.tables.ticks import Ticks
from streams.feeds.tables.times import readings
from streams.feeds.tables.timing import Timing
from streams.feeds.tables.vocabulary import MARKS, MEANINGS, phrase
from streams.model.errors import BadRecord
from streams.model.topics import CLEARING, TICKS

_MAKERS: Final[dict[str, type[Maker]]] = {"ticks": Ticks, "settlements": Settlements, "positions": Positions}
_MAX_HEADER_BYTES: Final = 4096
_RULER: Final = re.compile(rb"[-=_*+`|:,; \t\x1a]+")
_PROSE: Final = re.compile(r"[^\w,;\t|]*[^\W\d_]{2,}:? [^,;\t|]*[^\W\d_]{2}")


def read(file: InputFile, header: Header, lines: Iterable[Line], symbol: str = "") -> Iterator[FeedEntry]:
    """Yields the records. `symbol` is the contract that the header names, if it does. Raises `FeedError`."""
    file.format, layout = "a table", Layout(header)
    _describe_columns(file, layout, layout.columns)
    with scratch_file(file.path) as scratch:
        table = Table(file, layout, scratch, lines)
        settle_columns(table)
        contracts = Contracts(table, symbol)
        timing = Timing(table, contracts)
        maker = _MAKERS.get(timing.kind, Activity)(table, contracts, timing)
        _describe(maker)
        yield from _entries(maker)


def _entries(maker: Maker) -> Iterator[FeedEntry]:
    table, file = maker.table, maker.file
    rank = RANKS[CLEARING if table.layout.clearing_kind else TICKS]
    # The last row that is no footer.
    last = next((row.line for row in table.rows(-1) if not _is_remark(table, row)), 0)
    for row in table.rows(maker.step):
        try:
            for entry in maker.read(row):  # noqa: UP028 (compiled, `yield from` a list is slower)
                yield entry
        except BadRecord as error:
            if _is_decoration(table, row):
                continue
            if row.line > last:
                maker.ignore("footer lines")
                continue
            _refuse_another_header(table, row)
            maker.see_damaged(row, error)
            yield file.unreadable(row.line * maker.step, row.text, error, file.ts or maker.ts, rank)
    maker.timing.check_hours()
    yield from maker.finish()


def _is_decoration(table: Table, row: Row) -> bool:
    return bool(_RULER.fullmatch(row.text)) or table.splitter.is_header(row.text)


def _is_remark(table: Table, row: Row) -> bool:
    """Whether a row, if it is no record, reads as a footer. In doubt it is damaged data."""
    text, pieces = row.text[:1000].decode(errors="replace"), [each.upper() for each in table.pieces(row)]
    if phrase("footer").match(text):
        named = any(symbols_in(piece) == [piece] for piece in pieces)
        return not (named and len(pieces) == len(table.layout.header.names))
    dated = any(readings(piece.partition(" ")[0][:10]) or readings(piece) for piece in pieces)
    numbers = any(re.fullmatch(r"[-+\d.,' ]+", piece) for piece in pieces)
    is_prose = _PROSE.match(text) and not (dated or numbers or symbols_in(text))
    return bool(is_prose) or _is_decoration(table, row)


def _refuse_another_header(table: Table, row: Row) -> None:
    """Raises `FeedError` at a second header, under which rows would fit the first and mean something else."""
    first = table.layout.header
    # A table with no header is read by place, whatever titles it meets.
    if first.cells[0] == "#1" or len(row.text) > _MAX_HEADER_BYTES or re.search(rb"\d[-/.:]\d", row.text):
        return
    for second in possible_headers(row.text):
        fits = second.separator == first.separator and len(second.names) == len(first.names)
        if fits and len(columns := Layout(second).columns) > 2 and columns != Layout(first).columns:
            table.refuse("a second table begins here, with other columns; save each on its own", row.line)


def _describe(maker: Maker) -> None:
    """Says for `inspect` and the summary how the table is read, and which columns have a part in it."""
    table, timing, units = maker.table, maker.timing, maker.units
    used = maker.roles | maker.contracts.naming | {"symbol", "date", "time", "strike", "right"}
    if timing.kind == "ticks" or table.says(*MARKS).keys() & {*MEANINGS, *"bclps"}:
        used |= {"type", "status"}
    _describe_columns(table.file, table.layout, used if "short" in used else used | {"side"})
    zone = f"{timing.zone}, for times that name none"
    if timing.kind == "settlements":
        zone = "none, since a settlement is timed at its product's close"
    elif table.layout.has("zone"):
        zone = f"from the column {table.layout.title('zone')}; otherwise {zone}"
    table.file.reading = {
        "Holds": timing.kind,
        "Unit": "" if table.layout.clearing_kind else f"{units.unit}, for products quoted in cents",
        "Strikes": " and ".join(sorted({unit for group, unit in units.by_group.items() if group.is_strikes})),
        "Decimal mark": "point" if units.mark == "." else "comma",
        "Date order": f"{timing.order}, where a date leaves it open",
        "Zone": zone,
    } | table.file.reading


def _describe_columns(file: InputFile, layout: Layout, used: Container[str]) -> None:
    roles = {place: role for role, place in layout.columns.items() if role in used}
    file.columns = [(layout.header.cells[at], roles.get(at, "")) for at in range(len(layout.header.names))]
