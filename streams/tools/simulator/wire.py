"""Input records as they go on the wire, each with its place in time."""

import heapq
from collections import deque
from collections.abc import Iterable, Iterator
from operator import itemgetter
from typing import Any, Final

from streams.model.times import format_time
from streams.model.topics import INPUT_TOPICS, TOPIC_OF_TYPE

Wire = dict[str, Any]
# The record's time in nanoseconds, its topic's place in INPUT_TOPICS, and the record.
Timed = tuple[int, int, Wire]

_PLACE: Final = itemgetter(0, 1)
_RANK: Final = {kind: INPUT_TOPICS.index(topic) for kind, topic in TOPIC_OF_TYPE.items()}


def timed(kind: str, ts: int, **fields: Any) -> Timed:
    return ts, _RANK[kind], {"type": kind, "ts": format_time(ts), **fields}


class Agenda:
    """Records that are made ahead of their time. An evening's notices fall among the next day's ticks."""

    def __init__(self) -> None:
        self._waiting: deque[Timed] = deque()

    def add(self, records: Iterable[Timed]) -> None:
        self._waiting = deque(sorted([*self._waiting, *records], key=_PLACE))

    def among(self, feed: Iterable[Timed]) -> Iterator[Timed]:
        """`feed` may add records as it goes, but none before the last that it gave."""
        for record in feed:
            while self._waiting and _PLACE(self._waiting[0]) < _PLACE(record):
                yield self._waiting.popleft()
            yield record
        yield from self._waiting


def in_order(*feeds: Iterable[Timed]) -> Iterator[Timed]:
    """Merge feeds that are each in order, lazily, as the engine would take them."""
    return iter(heapq.merge(*feeds, key=_PLACE))
