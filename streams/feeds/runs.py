"""An external merge sort: runs of entries wait in a temporary file, and are merged as they are read."""

import heapq
import marshal
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import IO, Final

from streams.feeds.entries import Entry

RUN_BYTES: Final = 64 * 1024 * 1024
# The merge holds one block of each run.
_BLOCK_BYTES: Final = 64 * 1024
# What an entry takes in memory besides its payload.
_ENTRY_BYTES: Final = 200


class Runs:
    def __init__(self, scratch: IO[bytes], run_bytes: int = RUN_BYTES) -> None:
        self._scratch = scratch
        self._run_bytes = run_bytes
        self._runs: list[Iterable[Entry]] = []

    def add_sorted(self, entries: Iterable[Entry]) -> None:
        for run, is_full in _batches(entries, self._run_bytes):
            run.sort()
            if is_full:
                self.add_in_order(run)
                run.clear()
            else:
                self._runs.append(run)

    def add_in_order(self, entries: Iterable[Entry]) -> None:
        """These keep their order in the merge, sorted or not."""
        blocks = []
        for block, _ in _batches(entries, _BLOCK_BYTES):
            start = self._scratch.tell()
            blocks.append((start, self._scratch.write(marshal.dumps(block))))
        self._scratch.flush()
        self._runs.append(chain.from_iterable(map(self._load, blocks)))

    def merged(self) -> Iterable[Entry]:
        """Always the least of the runs' heads. Call it once, after the last run is added."""
        return heapq.merge(*self._runs)

    def _load(self, block: tuple[int, int]) -> list[Entry]:
        start, size = block
        self._scratch.seek(start)
        entries: list[Entry] = marshal.loads(self._scratch.read(size))
        return entries


def _batches(entries: Iterable[Entry], limit: int) -> Iterator[tuple[list[Entry], bool]]:
    """Lists of about `limit` bytes of memory, and whether each reached it. Only the last does not."""
    batch: list[Entry] = []
    size = 0
    for entry in entries:
        batch.append(entry)
        size += len(entry[6]) + _ENTRY_BYTES
        if size >= limit:
            yield batch, True
            batch, size = [], 0
    yield batch, False
