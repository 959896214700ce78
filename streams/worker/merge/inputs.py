"""One partition of one input topic, as a task sees it: what has been read, and what waits to be merged."""
# Compiled with mypyc.

from collections import deque
from collections.abc import Sequence
from typing import Any, Final

from streams.model.errors import BadRecord
from streams.model.records import Record
from streams.worker.merge.batches import Batch, RawRecord
from streams.worker.merge.lineage import Lineage, stored_lineage

AT_ONCE: Final = -1  # the merge time of an entry that no engine will see
DIRECT: Final = -1  # the queue of records that were written straight to this partition
_MAX_BUFFER_BYTES: Final = 16 * 1024 * 1024


class Entry:
    """`record` is the record, its fault, or None for another product's. `ts` is the time to merge by."""

    __slots__ = ("offset", "raw", "record", "size", "ts")

    def __init__(
        self, ts: int, record: Record | BadRecord | None, raw: RawRecord, offset: int, size: int
    ) -> None:
        self.ts = ts
        self.record = record
        self.raw = raw
        self.offset = offset
        self.size = size


class RecordQueue:
    """Records that were first written to one partition. A queue keeps its order; queues merge by time."""

    __slots__ = ("done", "entries", "input", "origin")

    def __init__(self, parent: "Input", origin: int, done: int) -> None:
        self.input = parent
        self.origin = origin
        self.done = done  # this queue's records before this offset have been used
        self.entries: deque[Entry] = deque()


class Input:
    def __init__(self, topic: str, state: dict[str, Any], end: int, buffer_records: int) -> None:
        self.topic = topic
        # The router fills these in at the first batch: the name in Kafka, and the offsets of `--skip-record`.
        self.name = ""
        self.skipped: set[int] = set()
        self.position: int = state["next"]  # the next offset to read
        # Records for other partitions are forwarded as they are read, ahead of the merge.
        self.routed: int = state["routed"]
        self.lineage: Lineage = stored_lineage(state)
        self._spent_flags: list[int] = state.get("accepted", [])  # see `positions`
        self.end = end
        self.heard_ms = self.last_fetched_ms = 0  # when the broker last gave its end, and last gave records
        self.last_time = 0
        self.seek_to: int | None = self.position
        self.buffered_bytes = 0
        self.queues = {origin: RecordQueue(self, origin, done) for origin, done in state["lanes"]}
        self._buffer_records = buffer_records

    @staticmethod
    def starting_at(offset: int) -> dict[str, Any]:
        return {"next": offset, "routed": offset, "lanes": []}

    def queue(self, origin: int) -> RecordQueue:
        if origin not in self.queues:
            self.queues = dict(sorted([*self.queues.items(), (origin, RecordQueue(self, origin, 0))]))
        return self.queues[origin]

    def hear(self, stable_end: int) -> None:
        self.end = max(self.end, stable_end)

    def accept(self, batch: Batch) -> Sequence[RawRecord]:
        """The batch's records that have not been read before. After a gap, none: it seeks back."""
        self.heard_ms = batch.heard_ms
        if batch.records:
            self.last_fetched_ms = batch.heard_ms
        if batch.follows > self.position:
            self.seek_to = self.position
            return ()
        start, self.position = self.position, max(self.position, batch.position)
        if batch.lineage is not None and batch.position >= self.routed:
            self.lineage = batch.lineage
        # A fetch may be a repeat, and may start in the middle of one of Kafka's batches.
        if not batch.records or batch.records[0].offset >= start:
            return batch.records
        return [record for record in batch.records if record.offset >= start]

    @property
    def buffered(self) -> int:
        return sum(len(queue.entries) for queue in self.queues.values())

    @property
    def gets_forwards(self) -> bool:
        """Whether any record has ever come by way of another partition."""
        return any(origin != DIRECT for origin in self.queues)

    @property
    def full(self) -> bool:
        return self.buffered >= self._buffer_records or self.buffered_bytes >= _MAX_BUFFER_BYTES

    @property
    def awaited(self) -> bool:
        """The broker has records that may be earlier than any at hand."""
        return self.position < self.end and not self.buffered

    @property
    def next(self) -> int:
        """Where reading must start again after a restore."""
        heads = (queue.entries[0].offset for queue in self.queues.values() if queue.entries)
        return min(heads, default=self.position)

    def dump(self) -> dict[str, Any]:
        start = self.next
        # Stored as `lanes`, their name in format version 1.
        queues = [
            [origin, queue.done]
            for origin, queue in self.queues.items()
            if queue.done > start or origin != DIRECT
        ]
        state: dict[str, Any] = {"next": start, "routed": self.routed, "lanes": queues}
        if self._spent_flags:
            state["accepted"] = self._spent_flags
        return state | self.lineage.up_to(self.routed).dump()
