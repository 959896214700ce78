"""Reads a run's files to their ends: into one feed, in the order of a worker's merge, or to inspect each.

The sort is an external merge: runs of entries wait in a temporary file, and are merged as they are read.
"""
# Compiled with mypyc.

import heapq
import marshal
import tempfile
from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from itertools import chain, compress, count
from pathlib import Path
from typing import IO, Any, Final

from streams.feeds.books import PositionBooks
from streams.feeds.entries import FeedEntry, FeedError, InputFile, Skipped
from streams.feeds.globex.translate import sharing_symbols
from streams.feeds.json_lines import contract_of, object_of
from streams.feeds.lines import spooled
from streams.feeds.opening import open_files
from streams.feeds.tables.options import TableOptions
from streams.model.errors import BadRecord, OtherProduct
from streams.model.parser import RecordParser
from streams.rulebook.book import Rulebook

# A run that fits the CPU's cache is made twice as fast. They grow, so that a huge input has few to merge.
_RUN_BYTES: Final = 3 * 1024 * 1024
_RUNS_OF_A_SIZE: Final = 16
_MAX_RUN_BYTES: Final = 64 * 1024 * 1024
_BLOCK_BYTES: Final = 64 * 1024  # the merge holds one block of each run
_ENTRY_BYTES: Final = 200  # what an entry takes in memory besides its payload

# Entries. With their real type, compiled code would take each apart and build it again at every step.
_Block = list[Any]


@dataclass(frozen=True)
class Feed:
    files: list[InputFile]
    entries: Iterable[FeedEntry]  # can be read once
    skipped: Skipped

    @property
    def records(self) -> int:
        return sum(file.records for file in self.files)

    @property
    def left_out(self) -> int:
        """How many of `records` are not among `entries`, being rows of other products."""
        return sum(file.left_out for file in self.files)


@contextmanager
def open_feed(
    paths: Sequence[Path],
    rulebook: Rulebook,
    *,
    keep_order: bool = False,
    tables: TableOptions | None = None,
    on_read: Callable[[int], None] = lambda _: None,
    run_bytes: int = _MAX_RUN_BYTES,
) -> Iterator[Feed]:
    """Yields the files' feed. Each is first read to its end, so a `FeedError` comes before any record does.

    Records are sorted by time, topic, file and line. With `keep_order` the files are merged by that key
    but not sorted, as a worker merges its topics.
    """
    files: list[InputFile] = []
    skipped, books, options = Skipped(), PositionBooks(), tables or TableOptions()

    def inputs() -> Iterator[Iterator[FeedEntry]]:
        for file, entries in sharing_symbols(open_files(paths, rulebook, options, on_read), rulebook):
            file.skipped, file.books, counter = skipped, books, count(1)
            yield compress(entries, counter)  # draws a number for each. A loop here would slow a replay
            file.records += next(counter) - 1
            files.append(file)
        files.sort(key=lambda file: file.index)
        yield _snapshots(books, files, options.positions_are)

    with ExitStack() as stack:
        try:
            # It has no name, so nothing is left behind even if the process is killed.
            scratch = stack.enter_context(tempfile.TemporaryFile(prefix="strikeline-"))
            if keep_order:
                merged: Any = heapq.merge(*[chain.from_iterable(_stored(scratch, each)) for each in inputs()])
            else:
                merged = sort(chain.from_iterable(inputs()), scratch, run_bytes)
        except OSError as error:
            raise FeedError(f"cannot sort: {error.strerror}; set TMPDIR to a folder with room") from None
        if any(file.newest_first or file.amended for file in files):
            merged = _as_finally_read(merged, files)
        yield Feed(files, merged, skipped)


def _as_finally_read(entries: Iterable[FeedEntry], files: list[InputFile]) -> Iterator[FeedEntry]:
    for ts, rank, index, line, topic, product, payload, fault in entries:
        yield ts, rank, index, abs(line), topic, product, files[index].amended.get(line, payload), fault


def _snapshots(books: PositionBooks, files: list[InputFile], given: str | None) -> Iterator[FeedEntry]:
    """Yields the snapshots that follow each book's rows, once every file is read. Raises `FeedError`."""
    if given != "accounts" and len(books.by_time) > 1 and (doubt := books.doubt(whole_firm=given == "firm")):
        raise files[doubt[0]].error(
            f"{doubt[1]}. If they are one book, give them one time; if each row is a change, give"
            " --positions-are changes; or if each time has its accounts' whole book, --positions-are accounts"
        )
    for ts, book in sorted(books.by_time.items()):
        file, line = files[book.place[0]], book.place[1]
        for product in sorted(file.rulebook.products):
            # The firm's must sort first.
            for after, fields in enumerate(books.snapshots(ts, product, whole_firm=given == "firm")):
                file.records += 1
                yield file.record(line + (after > 0), ts, product, "snapshot", fields)


def sort(entries: Iterator[Any], scratch: IO[bytes], run_bytes: int) -> Iterable[Any]:
    """Reads all the entries at once, and gives them back in order."""
    runs: list[Iterator[_Block]] = []
    while True:
        run, is_full = _batch(entries, min(run_bytes, _RUN_BYTES * (1 + len(runs) // _RUNS_OF_A_SIZE)))
        run.sort()
        if not is_full:
            return chain.from_iterable(_merged_blocks([*runs, iter([run])]))
        runs.append(_stored(scratch, iter(run)))
        run.clear()


def _stored(scratch: IO[bytes], entries: Iterator[Any]) -> Iterator[_Block]:
    return spooled(scratch, iter(lambda: _batch(entries, _BLOCK_BYTES)[0], []), marshal.dumps, marshal.loads)


def _merged_blocks(runs: list[Iterator[_Block]]) -> Iterator[_Block]:
    """Sorting a few sorted pieces is several times as quick as taking their entries from a heap."""
    heads: list[tuple[_Block, Iterator[_Block]]] = [([], run) for run in runs]
    while heads := [(head, run) for block, run in heads if (head := block or next(run, []))]:
        # No run has anything earlier than this still to come.
        bound = min(block[-1] for block, _ in heads)
        merged: _Block = []
        for block, _ in heads:
            if block[0] <= bound:
                merged += block[: (due := bisect_right(block, bound))]
                del block[:due]
        merged.sort()
        yield merged


def _batch(entries: Iterator[Any], room: int) -> tuple[_Block, bool]:
    """The next entries, to about `room` bytes of memory, and whether they filled it."""
    batch: _Block = []
    for entry in entries:
        batch.append(entry)
        if (room := room - len(entry[6]) - _ENTRY_BYTES) <= 0:
            break
    return batch, room <= 0


@dataclass
class Inspection:
    """What one file would give, without using any of it."""

    file: InputFile
    refusal: str | None = None  # why the file would stop a run. What was found before that is still of use
    span: tuple[int, int] | None = None
    first: list[tuple[int, bytes]] = field(default_factory=list)
    types: Counter[str] = field(default_factory=Counter)
    contracts: Counter[str] = field(default_factory=Counter)
    # By reason: how many, and the line and the detail of the first.
    faults: dict[str, tuple[int, int, str]] = field(default_factory=dict)

    def see(self, entry: FeedEntry, parser: RecordParser, shown: int) -> None:
        ts, _, _, line, _, _, payload, fault = entry
        try:
            if fault:
                raise BadRecord(*fault[:2])
            parser.parse(payload)
        except OtherProduct:
            return
        except BadRecord as error:
            count, first, detail = self.faults.get(error.reason, (0, abs(line), error.detail))
            self.faults[error.reason] = (count + 1, first, detail)
            return
        fields = object_of(payload)
        self.types[fields["type"]] += 1
        if name := contract_of(fields):
            self.contracts[name] += 1
        self.span = (min(self.span[0], ts), max(self.span[1], ts)) if self.span else (ts, ts)
        if len(self.first) < shown:
            self.first.append((abs(line), payload))


def inspect_files(
    paths: Sequence[Path], rulebook: Rulebook, options: TableOptions, shown: int
) -> list[Inspection]:
    """Reads each file to its end, as a run would, and keeps the first `shown` records of each."""
    found, parser = [], RecordParser(rulebook.symbols)
    for file, entries in sharing_symbols(open_files(paths, rulebook, options, lambda _: None), rulebook):
        found.append(each := Inspection(file))
        try:
            for entry in entries:
                each.see(entry, parser, shown)
        except FeedError as error:
            each.refusal = str(error)
    return sorted(found, key=lambda each: each.file.index)
