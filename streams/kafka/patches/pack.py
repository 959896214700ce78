"""Messages into a producer's batch."""

from collections.abc import Sequence
from typing import Any

# A key and a value, each bytes or None, and then a list of headers if it has any.
Entry = tuple[Any, ...]


def pack(batch: Any, now_ms: int, entries: Sequence[Entry], start: int) -> int:
    """Adds the entries from `start` on, as many as fit, and returns how many."""
    # aiokafka's compiled builder itself: the Python around it costs twice as much again.
    append = batch._builder.append
    no_headers: list[tuple[str, bytes]] = []
    count, most = 0, len(entries) - start
    while count < most:
        entry = entries[start + count]
        if append(count, now_ms, entry[0], entry[1], entry[2] if len(entry) > 2 else no_headers) is None:
            break
        count += 1
    batch._relative_offset = count
    return count
