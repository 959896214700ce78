"""Reads a table in steps: settle its columns, survey it, make its records, and give them oldest first."""

import re
from collections.abc import Container, Iterable, Iterator
from heapq import merge
from itertools import chain, pairwise
from operator import gt, itemgetter, lt
from typing import Final

from streams.feeds.entries import NO_TIME, RANKS, Entry, FeedError, InputFile
from streams.feeds.tables.alike import Alike, Parts
from streams.feeds.tables.blocks import Lines
from streams.feeds.tables.census import Census
from streams.feeds.tables.delimited import Header, possible_headers
from streams.feeds.tables.drafts import Draft
from streams.feeds.tables.layout import Layout, layout_of
from streams.feeds.tables.questions import Question
from streams.feeds.tables.records import Records
from streams.feeds.tables.rows import Rows
from streams.feeds.tables.spool import Spool, scratch_file
from streams.feeds.tables.survey import Survey
from streams.feeds.tables.templates import Templates
from streams.feeds.tables.values import Made, payload_of
from streams.feeds.tables.words import MARKS
from streams.model.errors import BadRecord
from streams.model.topics import TICKS, TOPIC_OF_TYPE

_MAX_HEADER_BYTES: Final = 4096


def read(
    file: InputFile, header: Header, lines: Iterable[tuple[int, bytes]], symbol: str = ""
) -> Iterator[Entry]:
    """Raises `FeedError`, before any record, if the table can be read in two ways."""
    file.format = "a table"
    layout = layout_of(header)
    _describe_columns(file, layout, layout.columns)
    with (
        scratch_file() as for_lines,
        scratch_file() as for_entries,
        scratch_file() as for_drafts,
        scratch_file() as for_parts,
    ):
        kept = Lines(for_lines, lines)
        census = Census(file, layout, kept)
        rows = Rows(file, census.settle(), symbol)
        if rows.month_repeats_date(kept):
            rows = Rows(file, rows.layout.without("month"), symbol)
        survey = Survey(rows)
        alike = Alike(rows) if survey.may_be_ticks else None
        parted: Spool[Parts] = Spool(for_parts)
        for block in kept.blocks:
            if alike:
                parts = alike.parts(block)
                survey.see_alike(block, parts)
                parted.put(parts)
            else:
                for line, row in block:
                    survey.see(line, row)
        dialect = survey.dialect()
        records = Records(rows, dialect, census.says(*MARKS))
        _describe_columns(file, rows.layout, records.used())
        zone = records.values.describe_zone()
        if "zone" in records.used() and rows.layout.has("zone"):
            zone = f"from the column {rows.layout.title('zone')}; otherwise {zone}"
        file.reading = dialect.described() | {"Zone": zone} | file.reading
        topic = TOPIC_OF_TYPE["position"] if dialect.kind == "positions" else TICKS
        entries: Spool[Iterable[Entry]] = Spool(for_entries)
        drafts: Spool[Draft] = Spool(for_drafts)
        plain = dialect.kind == "ticks" and not records.join
        templates = Templates(rows, records, alike, parted) if alike and plain else None
        file.newest_first = _make(kept, rows, records, templates, topic, entries, drafts)
        step = -1 if file.newest_first else 1
        ready: Iterable[Entry] = chain.from_iterable(entries)
        if file.newest_first:
            ready = (
                (*entry[:3], -entry[3], *entry[4:])
                for some in reversed(entries)
                for entry in reversed(list(some))
            )
        if records.join:
            joined = (
                (ts, RANKS[topic], file.index, line * step, topic, product, payload_of(fields), None)
                for line, ts, product, fields, _ in records.join(drafts, file.newest_first)
            )
            ready = merge(ready, joined, key=itemgetter(3))
        yield from ready


def _describe_columns(file: InputFile, layout: Layout, used: Container[str]) -> None:
    roles = {place: role for role, place in layout.columns.items() if role in used}
    header = layout.header
    file.columns = [(header.cells[place], roles.get(place, "")) for place in range(len(header.names))]


def _make(
    kept: Lines,
    rows: Rows,
    records: Records,
    templates: Templates | None,
    topic: str,
    entries: Spool[Iterable[Entry]],
    drafts: Spool[Draft],
) -> bool:
    """Fills `entries`, and `drafts` if rows are to be joined. Returns whether the table is newest first."""
    file, rank = rows.file, RANKS[topic]
    counted = file.ignored.copy()
    footer = _footer_start(kept, rows, records)
    file.ignored = counted
    ts, trend = NO_TIME, 0
    keys: list[int] = []
    for block in kept.blocks:
        filled, odd = templates.fill(block) if templates else (None, list(range(len(block))))
        if filled and not odd:
            keys = [*keys[-1:], *filled.instants]
            ts, trend = keys[-1], trend + _trend(keys)
            entries.put(filled)
            continue
        quick = list(filled.by_row()) if filled else []
        ready: list[Entry] = []
        keys = keys[-1:]
        for start, end in pairwise([-1, *odd, len(block)]):
            if filled and (run := quick[start + 1 : end]):
                ready += filled.apart(run)
                keys += map(itemgetter(0), run)
                ts = keys[-1]
            if end == len(block):
                break
            line, row = block[end]
            try:
                made_at, key, product, made = _made(rows, records, line, row)
            except BadRecord as error:
                if footer is not None and line >= footer:
                    file.ignored["footer lines"] += 1
                elif not rows.columns.is_header(row):
                    _refuse_another_header(rows, line, row)
                    ready.append(file.unreadable(line, row, error, ts, rank))
                    records.values.see_damaged(line, row, error)
                continue
            if made:
                ts = made_at
                keys.append(key)
            for fields in made:
                if product is None:
                    file.leave_out(fields["symbol"], ts)
                elif records.join:
                    drafts.add(Draft(line, ts, product, fields, row), len(row))
                else:
                    ready.append((ts, rank, file.index, line, topic, product, payload_of(fields), None))
        trend += _trend(keys)
        entries.put(ready)
    return trend < 0


def _refuse_another_header(rows: Rows, line: int, row: bytes) -> None:
    """The rows below it would be read by the first header's columns. Raises `FeedError`."""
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


def _trend(keys: list[int]) -> int:
    """How many more steps go forwards than backwards."""
    return sum(map(lt, keys, keys[1:])) - sum(map(gt, keys, keys[1:]))


def _made(rows: Rows, records: Records, line: int, row: bytes) -> Made:
    """Raises `BadRecord`, or `FeedError` where the user has to say."""
    try:
        cells = rows.cells(row)
        return records.make(cells) if cells else (NO_TIME, NO_TIME, None, [])
    except Question as question:
        raise question.at(rows.file, line) from None


def _footer_start(kept: Lines, rows: Rows, records: Records) -> int | None:
    start = None
    for line, row in reversed(kept):
        try:
            if cells := rows.cells(row):
                records.make(cells)
                break
        except Question:
            break
        except BadRecord:
            if not rows.is_remark(row):
                break
            start = line
    return start
