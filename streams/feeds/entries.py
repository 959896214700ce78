"""What every reader is given, an `InputFile`, and what it yields: records, with their places in time."""
# Compiled with mypyc.

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date
from functools import lru_cache
from pathlib import Path
from typing import Any, Final

from msgspec.json import encode

from streams.feeds.books import PositionBooks
from streams.feeds.tables.options import ColumnMapping, TableOptions
from streams.feeds.tables.spellings import Spellings
from streams.model.errors import BadRecord, Failure, OtherProduct
from streams.model.instruments import MONTH_CODES, Future, Instrument, MiniFuture
from streams.model.prices import to_number
from streams.model.times import format_time, to_datetime
from streams.model.topics import INPUT_TOPICS, TICKS, TOPIC_OF_TYPE
from streams.rulebook.book import Rulebook

# Why a row is no record: a dead letter's reason and detail, and the row's whole length in bytes.
Fault = tuple[str, str, int]

# (ts, rank, file, line, topic, product, payload, fault)
#
# The first four give the order of replay. `rank` is a topic's place in INPUT_TOPICS, and `file` an index
# into the list of files. `product` is EVERY_PRODUCT for a clock that names none, and None for a line of JSON
# that is bad or another product's. With a `fault`, `payload` is the row as it was read.
#
# A plain tuple, because millions are made, compared and marshalled, and a class would double that cost.
FeedEntry = tuple[int, int, int, int, str, str | None, bytes, Fault | None]

RANKS: Final = {topic: rank for rank, topic in enumerate(INPUT_TOPICS)}
TICKS_RANK: Final = RANKS[TICKS]
# The `ts` of a record with no readable time that has no record above it to borrow one from.
NO_TIME: Final = 0
NO_PRODUCT: Final = "?"  # of an unreadable row. It is text, to sort against a record of the same line
_MAX_NOT_CARRIED: Final = 1000
MAX_ROOTS: Final = 200
_MAX_SYMBOLS: Final = 3
_MAX_CHARS: Final = 32
_MONTH: Final = re.compile(rf"(?<=\w)[{MONTH_CODES}]\d+(?=-|$)")


class FeedError(Failure):
    """A file that cannot be read to its end. The message names it."""


@dataclass
class SkippedRoot:
    cause: str  # why a root that the rulebook knows was skipped. Empty for one that it does not know
    records: int = 0
    symbols: list[str] = field(default_factory=list)  # the first few
    has_more: bool = False


@dataclass
class Skipped:
    """The symbols that a run skips as other products', for its summary."""

    roots: dict[str, SkippedRoot] = field(default_factory=dict)
    beyond: int = 0  # records of roots that came after the first MAX_ROOTS

    def add(self, typed: str, ts: int, rulebook: Rulebook) -> None:
        symbol = typed.strip().upper()[:_MAX_CHARS]
        if (found := self.roots.get(root := root_of(symbol))) is None:
            if len(self.roots) >= MAX_ROOTS:
                self.beyond += 1
                return
            found = self.roots[root] = SkippedRoot(_cause(symbol, to_datetime(ts).year, rulebook))
        found.records += 1
        if symbol not in found.symbols:
            found.has_more = len(found.symbols) == _MAX_SYMBOLS
            found.symbols = [*found.symbols, symbol][:_MAX_SYMBOLS]


@lru_cache(maxsize=1 << 12)
def root_of(symbol: str) -> str:
    """`OZOH7 C350` is of `OZO`, `ZWH7-ZCH7` of `ZW-ZC`, and `ZW:BF H7-K7-N7` of `ZW:BF`."""
    legs = _MONTH.sub("", symbol.partition(" ")[0].removeprefix("CSO.")).split("-")
    return ("-".join(dict.fromkeys(legs)) or symbol)[:_MAX_CHARS]


def _cause(symbol: str, year: int, rulebook: Rulebook) -> str:
    left_out = "left out by the setting `products`"
    try:
        found = rulebook.whole.symbols.parse(Spellings(rulebook).plain(symbol, year), year)
    except (BadRecord, OtherProduct):
        return left_out if symbol in rulebook.left_out else ""
    if found.product in rulebook.left_out:
        return left_out
    if isinstance(found, MiniFuture):
        return "a mini, of which only positions are used"
    return f"only a table may use this spelling; write {found.name}"


@dataclass
class InputFile:
    """One file of a run. Its reader makes entries with it, and leaves here what the user is to be told."""

    path: Path
    index: int
    rulebook: Rulebook
    options: TableOptions = field(default_factory=TableOptions)
    archive: Path | None = None  # the one that it is a member of
    skipped: Skipped = field(default_factory=Skipped)  # the files of a feed share one
    books: PositionBooks = field(default_factory=PositionBooks)  # likewise
    is_live: bool = False  # it is still being written, so nothing may wait for more of it
    records: int = 0
    ts: int = NO_TIME  # of the last that `record` made
    left_out: int = 0  # so many of its records were of other products, and gave no entry
    # Its reader negates line numbers, so that rows of one time sort from the bottom up. The feed undoes that.
    newest_first: bool = False
    amended: dict[int, bytes] = field(default_factory=dict)  # by line, records that a later row has changed
    unit: str | None = None  # how a table gave prices that are kept in cents
    # What was assumed, for the user to check. Each continues a sentence that begins with the file's name.
    notes: list[str] = field(default_factory=list)
    ignored: Counter[str] = field(default_factory=Counter)  # good rows that hold no record, by what they are
    not_carried: set[str] = field(default_factory=set)  # the exchange's codes in it that the rulebook lacks
    # For `inspect`: the format, each of a table's columns with its role ("" if unused), and the reader's
    # other decisions, such as {"Zone": "UTC, from the header"}.
    format: str = ""
    columns: list[tuple[str, str]] = field(default_factory=list)
    reading: dict[str, str] = field(default_factory=dict)
    fixed_layout: bool = False  # its columns have no titles, and are the same in every such file
    mapped: bool = False  # `--columns` was applied to it
    titled: bool = False  # its header is enough to read it by
    titles: list[str] = field(default_factory=list)  # the lines above its header

    @property
    def names(self) -> list[Path]:
        """What a flag may call it. One for the file itself comes before one for its archive."""
        return [self.path] if self.archive is None else [self.path, self.archive]

    @property
    def mapping(self) -> ColumnMapping | None:
        return self.options.mapping_of(self.names)

    def error(self, text: str) -> FeedError:
        return FeedError(f"{self.path}: {text}")

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def record(self, line: int, ts: int, product: str, kind: str, fields: dict[str, Any]) -> FeedEntry:
        """The entry of a record of type `kind`. `fields` are all but its type and its time."""
        self.ts, topic = ts, TOPIC_OF_TYPE[kind]
        payload = encode({"type": kind, "ts": format_time(ts), **fields})
        return (ts, RANKS[topic], self.index, line, topic, product, payload, None)

    def settlement(
        self, line: int, of: Instrument, day: date, price: int, *, final: bool, **stated: Any
    ) -> FeedEntry:
        """The entry of a settlement, timed at its product's close. Raises `BadRecord`.

        `stated` are its further fields, and None is left out. Only an option's settlement `defines` it. A
        chain with a `symbol` may stand for a series, which is slow to make.
        """
        if not self.rulebook.calendar.is_business_day(day):
            raise BadRecord("bad_date", f"{day} is not a business day of the calendar")
        fields = {"symbol": of.name, "price": to_number(price), "trade_date": day, "final": final}
        for name, value in stated.items():
            if value is not None and (name != "defines" or (value and not isinstance(of, Future))):
                fields[name] = value
        ts = self.rulebook.sessions(of.product).close(day)
        return self.record(line, ts, of.product, "settlement", fields)

    def unreadable(self, line: int, row: bytes, bad: BadRecord, ts: int, rank: int = TICKS_RANK) -> FeedEntry:
        """The entry of a dead letter. `ts` and `rank` are those of the record above, to stay beside it."""
        fault = (bad.reason, bad.detail, getattr(row, "length", len(row)))  # as a `LongLine` gives it
        return (ts, rank, self.index, line, INPUT_TOPICS[rank], NO_PRODUCT, bytes(row), fault)

    def leave_out(self, symbol: str, ts: int) -> None:
        """Counts a row of another product. Its prices and strikes cannot be read without that one's terms."""
        self.records += 1
        self.left_out += 1
        self.skipped.add(symbol, ts, self.rulebook)

    def name_not_carried(self, code: str) -> None:
        if len(self.not_carried) < _MAX_NOT_CARRIED:
            self.not_carried.add(code)

    def cabinet_premium(self) -> int:
        """A cabinet is a token sum a contract, under one tick, and the exchange's files do not say which."""
        self.note("has options that settled at cabinet, which are read as a premium of 0")
        return 0


Opened = tuple[InputFile, Iterable[FeedEntry]]  # its entries can be read once
