"""Makes ticks' records from those of one row of their kind, with each row's time and sizes filled in."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import repeat
from operator import add
from typing import Any, Final

from streams.feeds.entries import TICKS_RANK, Entry
from streams.feeds.tables.alike import (
    MAX_KEPT,
    QUOTE_SIZES,
    SIZES,
    Alike,
    Kind,
    Memo,
    Minute,
    Parts,
    for_each_row,
)
from streams.feeds.tables.blocks import Block
from streams.feeds.tables.questions import Question
from streams.feeds.tables.records import Records
from streams.feeds.tables.rows import Cells, Rows
from streams.feeds.tables.values import payload_of
from streams.model.errors import BadRecord
from streams.model.times import format_time
from streams.model.topics import TICKS

# Sizes that show where a row's own go in its records.
_MARKER: Final = 918_273_640
_SKIP: Final = "%.0s"
_MINUTE_CHARS: Final = len("2027-01-04T13:20:")

# A product, and its records as a `%` format with a line for each. It takes a time in two pieces, a quote's
# sizes, the time again, and a trade's sizes. One format then fills a whole block.
_Template = tuple[str | None, str]


@dataclass(frozen=True)
class Filled:
    """A block's entries by column, which is how they wait until the table's direction is known."""

    file: int
    instants: Sequence[int]
    lines: Sequence[int]
    products: list[str | None]
    payloads: bytes  # NUL parts the rows, and a line end the quote and the trade of one

    def by_row(self) -> Iterator[Entry]:
        """One for each row, to go through `apart`."""
        return zip(
            self.instants,
            repeat(TICKS_RANK),
            repeat(self.file),
            self.lines,
            repeat(TICKS),
            self.products,
            self.payloads.split(b"\0"),
            repeat(None),
        )

    def apart(self, entries: Iterable[Entry]) -> Iterator[Entry]:
        """A row that gives a quote and a trade becomes two entries."""
        if b"\n" not in self.payloads:
            return iter(entries)
        return ((*entry[:6], payload, None) for entry in entries for payload in entry[6].split(b"\n"))

    def __iter__(self) -> Iterator[Entry]:
        return self.apart(self.by_row())


class Templates:
    def __init__(self, rows: Rows, records: Records, alike: Alike, parted: Iterable[Parts]) -> None:
        """`parted` has the parts of each block that `fill` will be given."""
        self._parted = iter(parted)
        self._rows, self._records, self._alike = rows, records, alike
        self._starts: Memo[Minute, tuple[int, str]] = Memo(self._start)
        self._seconds: Memo[str, tuple[int, str]] = Memo(_seconds)
        self._known: dict[Kind, _Template] = {}
        self._quote_sizes = sum(role in QUOTE_SIZES for role in alike.sizes)
        self._no_template: _Template = None, _SKIP * (len(alike.sizes) + 4)

    def fill(self, block: Block) -> tuple[Filled, list[int]]:
        """The rows as records, and the places of those to be read in full."""
        parts = next(self._parted)
        sizes = [column.split("\n") for column in parts.sizes]
        if len(self._known) >= MAX_KEPT:
            self._known.clear()
        products, texts = {}, {}
        for kind, first in parts.kinds.items():
            if (known := self._known.get(kind)) is None:
                own = [column[first] for column in sizes]
                known = self._known[kind] = (
                    kind[0] and self._learn(block[first][1], own)
                ) or self._no_template
            products[first], texts[first] = known
        instants, heads, tails = (for_each_row(each, parts.time_of) for each in self._times(parts))
        each_text = list(map(texts.__getitem__, parts.kind_of))
        quoted = self._quote_sizes
        columns = [heads, tails, *sizes[:quoted], heads, tails, *sizes[quoted:]]
        values: list[object] = [None] * (len(block) * len(columns))
        for place, column in enumerate(columns):
            values[place :: len(columns)] = column
        filled = Filled(
            self._rows.file.index,
            instants,
            block.numbers,
            list(map(products.__getitem__, parts.kind_of)),
            ("\0".join(each_text) % tuple(values)).encode(),
        )
        none = self._no_template[1]
        if none not in texts.values() and all(heads):
            return filled, []
        return filled, [place for place, text in enumerate(each_text) if text == none or not heads[place]]

    def _times(self, parts: Parts) -> tuple[Sequence[Any], ...]:
        """Each distinct time as an instant, and as text in two pieces. One that is unread has no text."""
        starts, heads = zip(*map(self._starts.__getitem__, parts.minutes), strict=True)
        more, tails = zip(*map(self._seconds.__getitem__, parts.seconds.split("\n")), strict=True)
        instants = list(map(add, starts, more))
        if not parts.is_epoch:
            return instants, heads, tails
        # An epoch number's seconds count from a multiple of a hundred, not from a minute.
        return (
            instants,
            [head and format_time(ts) for head, ts in zip(heads, instants, strict=True)],
            [""] * len(heads),
        )

    def _start(self, minute: Minute) -> tuple[int, str]:
        with suppress(BadRecord):
            if minute[1]:
                ts = self._records.values.when(self._alike.start_of(minute))[1]
                return ts, format_time(ts)[:_MINUTE_CHARS]
        return 0, ""

    def _learn(self, row: bytes, sizes: list[str]) -> _Template | None:
        markers = {
            role: _MARKER + place
            for place, (role, size) in enumerate(zip(self._alike.sizes, sizes, strict=True), 1)
            if self._alike.is_plain(size)
        }
        file = self._rows.file
        counted = file.ignored.copy()
        try:
            cells = self._rows.cells(row) or {}
            if any(self._is_marker(cells, role) for role in self._alike.sizes if role not in markers):
                return None
            ts, _, product, made = self._records.make(cells | {role: str(n) for role, n in markers.items()})
        except (BadRecord, Question):
            return None
        finally:
            file.ignored = counted
        if product is None:
            return None
        by_type = {fields["type"]: payload_of(fields).decode().replace("%", "%%") for fields in made}
        roles, quoted = self._alike.sizes, self._quote_sizes
        quote = _format(by_type.get("quote", ""), ts, [markers.get(role) for role in roles[:quoted]])
        trade = _format(by_type.get("trade", ""), ts, [markers.get(role) for role in roles[quoted:]])
        return product, quote + ("\n" if len(made) > 1 else "") + trade

    def _is_marker(self, cells: Cells, role: str) -> bool:
        """Whether a size that stays in the template could be taken for another's place."""
        try:
            return 0 < (self._records.values.count(cells, role) or 0) - _MARKER <= len(SIZES)
        except BadRecord:
            return False


def _format(payload: str, ts: int, markers: list[int | None]) -> str:
    """Takes a time in two pieces and then each size, whether or not `payload` has a place for them."""
    slots = [
        (f'"ts":"{format_time(ts)}"', '"ts":"%s%s"'),
        *((f'size":{each}', 'size":%s') for each in markers),
    ]
    text = ""
    for old, new in slots:
        before, found, after = payload.partition(old)
        if found:
            text, payload = text + before + new, after
        else:
            text += _SKIP * new.count("%")
    return text + payload


def _seconds(text: str) -> tuple[int, str]:
    """In nanoseconds, and as `format_time` ends, without its cost: each row may have its own."""
    digits = text.replace(".", "").ljust(11, "0")
    fraction = digits[2:].removesuffix("000").removesuffix("000").removesuffix("000")
    return int(digits), f"{digits[:2]}.{fraction}Z" if fraction else f"{digits[:2]}Z"
