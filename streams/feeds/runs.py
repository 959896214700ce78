"""An external merge sort: runs of entries wait in a temporary file, and are merged as they are read."""
# Compiled with mypyc.

import heapq
import marshal
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import IO, Any, Final

from streams.feeds.entries import FeedEntry

RUN_BYTES: Final = 64 * 1024 * 1024
# A run that fits the CPU's cache is made twice as fast. They grow, so that a huge input has few to merge.
_FIRST_RUN_BYTES: Final = 4 * 1024 * 1024
_RUNS_OF_A_SIZE: Final = 16
# The merge holds one block of each run.
_BLOCK_BYTES: Final = 64 * 1024
# What an entry takes in memory besides its payload.
_ENTRY_BYTES: Final = 200

# Entries. With their real type, compiled code would take each apart and build it again at every step.
_Block = list[Any]


class Runs:
    def __init__(self, scratch: IO[bytes], run_bytes: int = RUN_BYTES) -> None:
        self._scratch = scratch
        self._run_bytes = run_bytes
        self._runs: list[Iterator[_Block]] = []
        self._all_sorted = True

    def add_sorted(self, entries: Iterable[FeedEntry]) -> None:
        rest, is_full = iter(entries), True
        while is_full:
            limit = min(self._run_bytes, _FIRST_RUN_BYTES * (1 + len(self._runs) // _RUNS_OF_A_SIZE))
            run, is_full = _batch(rest, limit)
            run.sort()
            if is_full:
                self._store(run)
                run.clear()
            else:
                self._runs.append(_blocks(run))

    def add_in_order(self, entries: Iterable[FeedEntry]) -> None:
        """These keep their order in the merge, sorted or not."""
        self._all_sorted = False
        self._store(entries)

    def merged(self) -> Iterable[FeedEntry]:
        """Always the least of the runs' heads. Call it once, after the last run is added."""
        if self._all_sorted:
            return chain.from_iterable(_merged_blocks(self._runs))
        return heapq.merge(*map(chain.from_iterable, self._runs))

    def _store(self, entries: Iterable[FeedEntry]) -> None:
        self._runs.append(spooled(self._scratch, _blocks(entries), marshal.dumps, marshal.loads))


def spooled(scratch: IO[bytes], blocks: Iterable[_Block], encode: Any, decode: Any) -> Iterator[_Block]:
    """Writes all the blocks at once, and reads each back when it is asked for."""
    places = [(scratch.tell(), scratch.write(encode(block))) for block in blocks]
    scratch.flush()

    def load(place: tuple[int, int]) -> Any:
        scratch.seek(place[0])
        return decode(scratch.read(place[1]))

    return map(load, places)


def _merged_blocks(runs: list[Iterator[_Block]]) -> Iterator[_Block]:
    """Sorting a few sorted pieces is several times as quick as taking their entries from a heap."""
    heads: list[tuple[_Block, Iterator[_Block]]] = [([], run) for run in runs]
    while heads := [(head, run) for block, run in heads if (head := block or next(run, []))]:
        # No run has anything earlier than this still to come.
        bound = min(block[-1] for block, _ in heads)
        merged: _Block = []
        for block, _ in heads:
            count = bisect_right(block, bound)
            merged += block[:count]
            del block[:count]
        merged.sort()
        yield merged


def _blocks(entries: Iterable[Any]) -> Iterator[_Block]:
    rest, is_full = iter(entries), True
    while is_full:
        block, is_full = _batch(rest, _BLOCK_BYTES)
        yield block


def _batch(entries: Iterator[Any], limit: int) -> tuple[_Block, bool]:
    """The next entries, to about `limit` bytes of memory, and whether they reached it."""
    batch: _Block = []
    size = 0
    for entry in entries:
        batch.append(entry)
        size += len(entry[6]) + _ENTRY_BYTES
        if size >= limit:
            return batch, True
    return batch, False
