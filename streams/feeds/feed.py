"""Any number of files as one stream of records, in the order in which a worker would take them."""

import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import chain, compress, count
from pathlib import Path

from streams.feeds.books import PositionBooks
from streams.feeds.entries import FeedEntry, FeedError, InputFile
from streams.feeds.globex.translate import sharing_symbols
from streams.feeds.opening import open_files
from streams.feeds.runs import RUN_BYTES, Runs
from streams.feeds.skipped import Skipped
from streams.feeds.tables.options import TableOptions
from streams.rulebook.book import Rulebook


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
    run_bytes: int = RUN_BYTES,
) -> Iterator[Feed]:
    """Yields the files' feed. Each is first read to its end, so a `FeedError` comes before any record does.

    Records are sorted by time, topic, file and line. With `keep_order` the files are merged by that key
    but not sorted, as a worker merges its topics.
    """
    files: list[InputFile] = []
    opened = sharing_symbols(open_files(paths, rulebook, tables or TableOptions(), files, on_read))
    skipped, books = Skipped(), PositionBooks()
    counters: list[tuple[InputFile, Iterator[int]]] = []

    def counted(file: InputFile, entries: Iterable[FeedEntry]) -> Iterator[FeedEntry]:
        """Passes every entry on, and draws a number for each. A loop here would slow a replay."""
        file.skipped, file.books, counter = skipped, books, count(1)
        counters.append((file, counter))
        return compress(entries, counter)

    readers = (counted(file, entries) for file, entries in opened)
    with ExitStack() as stack:
        try:
            # It has no name, so nothing is left behind even if the process is killed.
            runs = Runs(stack.enter_context(tempfile.TemporaryFile(prefix="strikeline-")), run_bytes)
            if keep_order:
                for reader in readers:
                    runs.add_in_order(reader)
                runs.add_in_order(_snapshots(books, files))
            else:
                runs.add_sorted(chain(chain.from_iterable(readers), _snapshots(books, files)))
        except OSError as error:
            fault = f"cannot sort in the temporary folder: {error.strerror}"
            raise FeedError(f"{fault}; set TMPDIR to one with room") from None
        for file, counter in counters:
            file.records += next(counter) - 1
        merged = runs.merged()
        if any(file.newest_first or file.amended for file in files):
            merged = (_as_finally_read(entry, files[entry[2]]) for entry in merged)
        yield Feed(files, merged, skipped)


def _as_finally_read(entry: FeedEntry, file: InputFile) -> FeedEntry:
    ts, rank, index, line, topic, product, payload, fault = entry
    return ts, rank, index, abs(line), topic, product, file.amended.get(line, payload), fault


def _snapshots(books: PositionBooks, files: list[InputFile]) -> Iterator[FeedEntry]:
    """Yields the snapshots that follow each book's rows, once every file is read. Raises `FeedError`."""
    given = files[0].options.positions_are if files else None
    if given != "accounts" and (doubt := books.doubt(whole_firm=given == "firm")):
        raise FeedError(
            f"{files[doubt[0]].path}: {doubt[1]}. If they are one book, give them one time; if each row is a"
            " change, give --positions-are changes; or if each time has the whole book of its accounts, give"
            " --positions-are accounts"
        )
    for ts, book in sorted(books.by_time.items()):
        file, line = files[book.place[0]], book.place[1]
        for product in sorted(file.rulebook.products):
            # The firm's must sort first.
            for after, fields in enumerate(books.snapshots(ts, product, whole_firm=given == "firm")):
                file.records += 1
                yield file.record(line + (after > 0), ts, product, "snapshot", fields)
