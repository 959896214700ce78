"""One partition of one input topic, as a task sees it: what has been read, and what waits to be merged."""
# Compiled with mypyc.

from collections.abc import Iterable
from typing import Final, NamedTuple

from mypy_extensions import i64, mypyc_attr

from streams.engine.product import ProductEngine
from streams.kafka.patches.slow_records import RawRecord
from streams.kafka.settings import Position
from streams.model.errors import BadRecord
from streams.model.records import Quote, Record, Trade
from streams.model.topics import INPUT_TOPICS
from streams.worker.bookmark import InputPosition, Lineage

AT_ONCE: Final = -1  # the merge time of a record that no engine will see
DIRECT: Final = -1  # the origin of records that were written straight to this partition
_MAX_BUFFER_BYTES: Final = 16 * 1024 * 1024
_HEADER_BYTES: Final = 64  # in memory, besides its name and value

# A topic's name without the prefix, and a partition.
Place = tuple[str, int]


@mypyc_attr(acyclic=True)
class RefusedBatch(RawRecord):
    """Stands among the records for a whole batch that was not read, and becomes its one dead letter."""

    def __init__(self, offset: int, timestamp: int, error: BadRecord) -> None:
        super().__init__(offset, timestamp, None, None)
        self.error = error


class Batch(NamedTuple):
    """A part of a fetch, with its stamps: every committed record from `follows` up to `position`."""

    topic: str
    follows: int
    position: int
    records: list[RawRecord]
    heard_ms: int
    lineage: Lineage | None = None


@mypyc_attr(acyclic=True)
class QueuedRecord:
    """A record as it was parsed. With neither a `record` nor a `fault`, it is another product's."""

    def __init__(self, raw: RawRecord, record: Record | None = None, fault: BadRecord | None = None) -> None:
        self.raw, self.record, self.fault = raw, record, fault
        self.ts = AT_ONCE if record is None else record.ts
        self.is_tick = type(record) is Quote or type(record) is Trade
        self.engine: ProductEngine | None = None  # its product's, if that lives on this partition
        # All that it keeps alive counts, or huge keys would get round the buffer's bound.
        self.size: i64 = (0 if raw.key is None else len(raw.key)) + (
            0 if raw.value is None else len(raw.value)
        )
        for name, text in raw.headers:
            self.size += _HEADER_BYTES + len(name) + len(text or b"")


_USED: Final = QueuedRecord(RawRecord(0, 0, None, None))


class RecordQueue:
    """Records that were first written to one partition. A queue keeps its order; queues merge by time.

    Its `origin` is `DIRECT`, or the partition that forwarded its records, or -2 - n for partition n's copies.
    """

    def __init__(self, parent: "Input", origin: int, done: int) -> None:
        self.input, self.origin, self.holds_copies = parent, origin, origin < DIRECT
        self.rank = INPUT_TOPICS.index(parent.topic) * 2**32 + origin  # at the same time, the lowest is first
        self.done = done  # this queue's records before this offset have been used
        self.count: i64 = 0  # of those that wait
        self.head = _USED  # the first of them, if there is one
        # Compiled code reads a list much faster than a deque.
        self._records: list[QueuedRecord] = []
        self._used: i64 = 0

    def ahead(self, places: int) -> QueuedRecord:
        """The record that is so many places after the head."""
        return self._records[self._used + places]

    def add(self, record: QueuedRecord) -> None:
        if self.count == 0:
            self.head = record
        self._records.append(record)
        self.count += 1
        self.input.buffered += 1
        self.input.buffered_bytes += record.size

    def pop(self) -> QueuedRecord:
        head = self.head
        self._records[self._used] = _USED
        self._used, self.count, self.done = self._used + 1, self.count - 1, head.raw.offset + 1
        self.input.buffered -= 1
        self.input.buffered_bytes -= head.size
        if self._used > 4 * self.count:
            self._records, self._used = self._records[self._used :], 0
        self.head = self._records[self._used] if self.count > 0 else _USED
        return head


class Input:
    def __init__(
        self, topic: str, prefix: str, partition: int, stored: InputPosition, skipped: Iterable[Position] = ()
    ) -> None:
        """`skipped` are the places of `--skip-record`."""
        self.topic, self._name, self._partition = topic, prefix + topic, partition
        self.skipped = {at.offset for at in skipped if at == Position(prefix + topic, partition, at.offset)}
        self.position = stored.next  # the next offset to read
        # Records for other partitions are forwarded as they are read, ahead of the merge.
        self.routed = stored.routed
        self.lineage: Lineage = stored.lineage
        self._accepted = stored.accepted
        self.end = 0  # the broker's last stable offset
        self.heard_ms = self.last_fetched_ms = 0  # when the broker last gave its end, and last gave records
        self.last_time = 0
        self.seek_to: int | None = self.position
        self.buffered: i64 = 0
        self.buffered_bytes: i64 = 0
        self.most_buffered = 0
        self.queues = {origin: RecordQueue(self, origin, done) for origin, done in stored.queues}

    def place(self, offset: int) -> Position:
        return Position(self._name, self._partition, offset)

    def queue(self, origin: int) -> RecordQueue:
        if origin not in self.queues:
            self.queues[origin] = RecordQueue(self, origin, 0)
        return self.queues[origin]

    def accept(self, batch: Batch) -> list[RawRecord]:
        """The batch's records that have not been read before. After a gap, none: it seeks back."""
        self.heard_ms = batch.heard_ms
        if batch.records:
            self.last_fetched_ms = batch.heard_ms
        if batch.follows > self.position:
            self.seek_to = self.position
            return []
        start, self.position = self.position, max(self.position, batch.position)
        if batch.lineage is not None and batch.position >= self.routed:
            self.lineage = batch.lineage
        # A fetch may be a repeat, and may start in the middle of one of Kafka's batches.
        return [record for record in batch.records if record.offset >= start]

    @property
    def gets_forwards(self) -> bool:
        """Whether any record has ever come by way of another partition. Copies do not count."""
        return any(origin > DIRECT for origin in self.queues)

    @property
    def full(self) -> bool:
        return self.buffered >= self.most_buffered or self.buffered_bytes >= _MAX_BUFFER_BYTES

    @property
    def awaited(self) -> bool:
        """The broker has records that may be earlier than any at hand."""
        return self.position < self.end and not self.buffered

    @property
    def next(self) -> int:
        """Where reading must start again after a restore."""
        heads = [queue.head.raw.offset for queue in self.queues.values() if queue.count]
        return min(heads, default=self.position)

    def stored_position(self) -> InputPosition:
        start, (_, topic_id, epochs) = self.next, self.lineage.up_to(self.routed)
        queues = [(at, queue.done) for at, queue in self.queues.items() if queue.done > start or at != DIRECT]
        return InputPosition(start, self.routed, tuple(sorted(queues)), self._accepted, topic_id, epochs)
