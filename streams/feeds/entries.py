"""What every reader yields: a record's bytes, with its place in time and in its file."""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Final

from streams.feeds.skipped import Skipped
from streams.feeds.tables.options import TableOptions
from streams.model.errors import BadRecord
from streams.model.topics import INPUT_TOPICS, TICKS
from streams.rulebook.book import Rulebook

# Why a row is no record: a dead letter's reason and detail, and the row's whole length in bytes.
Fault = tuple[str, str, int]

# (ts, rank, file, line, topic, product, payload, fault)
#
# The first four are unique and give the order of replay. `rank` is a topic's place in INPUT_TOPICS, and
# `file` an index into the list of files. `product` is EVERY_PRODUCT for a clock that names none, and None
# where the record is bad or another product's. With a `fault`, `payload` is the row as it was read.
#
# A plain tuple, because millions are made, compared and marshalled, and a class would double that cost.
Entry = tuple[int, int, int, int, str, str | None, bytes, Fault | None]
FeedEntry = Entry

RANKS: Final = {topic: rank for rank, topic in enumerate(INPUT_TOPICS)}
TICKS_RANK: Final = RANKS[TICKS]
# The `ts` of a record with no readable time that has no record above it to borrow one from.
NO_TIME: Final = 0
# The product of a row that cannot be read. It is text, so that it sorts against a record of the same line.
NO_PRODUCT: Final = "?"


class FeedError(Exception):
    """A file that cannot be read to its end. The message names it."""


class LongLine(bytes):
    """The start of a line that was too long to keep."""

    length: int


@dataclass
class InputFile:
    path: Path
    index: int
    rulebook: Rulebook
    options: TableOptions = field(default_factory=TableOptions)
    skipped: Skipped = field(default_factory=Skipped)  # the files of a run share one
    records: int = 0
    left_out: int = 0  # so many of its records were of other products, and gave no entry
    # Its reader negates line numbers, so that rows of one time sort from the bottom up. The feed undoes that.
    newest_first: bool = False
    unit: str | None = None  # how a table gave prices that are kept in cents
    # What was assumed, for the user to check. Each continues a sentence that begins with the file's name.
    notes: list[str] = field(default_factory=list)
    # Well-formed rows that hold no record, by what they are.
    ignored: Counter[str] = field(default_factory=Counter)
    # The exchange's codes of the products that a settlement report has and the rulebook lacks.
    not_carried: set[str] = field(default_factory=set)
    # For `inspect`: the format, each of a table's columns with its role ("" if unused), and the reader's
    # other decisions, such as {"Zone": "UTC, from the header"}.
    format: str = ""
    columns: list[tuple[str, str]] = field(default_factory=list)
    reading: dict[str, str] = field(default_factory=dict)
    fixed_layout: bool = False  # its columns have no titles, and are the same in every such file
    mapped: bool = False  # `--columns` was applied to it
    titled: bool = False  # its header is enough to read it by
    titles: list[bytes] = field(default_factory=list)  # the lines above its header

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def leave_out(self, symbol: str, ts: int) -> None:
        """Counts a row of another product. Its prices and strikes cannot be read without that one's terms."""
        self.records += 1
        self.left_out += 1
        self.skipped.add(symbol, ts, self.rulebook)

    def unreadable(self, line: int, row: bytes, error: BadRecord, ts: int, rank: int = TICKS_RANK) -> Entry:
        """`ts` and `rank` are those of the record above, so that the row stays beside it."""
        fault = (error.reason, error.detail, length_of(row))
        return (ts, rank, self.index, line, INPUT_TOPICS[rank], NO_PRODUCT, bytes(row), fault)


def length_of(line: bytes) -> int:
    return line.length if isinstance(line, LongLine) else len(line)
