"""Input records as they go on the wire, each with its place in time."""

import heapq
from collections.abc import Iterable, Iterator
from operator import itemgetter
from typing import Any, Final

from streams.model.times import format_time
from streams.model.topics import INPUT_TOPICS, TOPIC_OF_TYPE

Wire = dict[str, Any]
# The record's time in nanoseconds, its topic's place in INPUT_TOPICS, and the record.
Timed = tuple[int, int, Wire]

_RANK: Final = {kind: INPUT_TOPICS.index(topic) for kind, topic in TOPIC_OF_TYPE.items()}


def timed(kind: str, ts: int, **fields: Any) -> Timed:
    return ts, _RANK[kind], {"type": kind, "ts": format_time(ts), **fields}


def in_order(*feeds: Iterable[Timed]) -> Iterator[Timed]:
    """Merge feeds that are each in order, lazily, as the engine would take them."""
    return iter(heapq.merge(*feeds, key=itemgetter(0, 1)))
