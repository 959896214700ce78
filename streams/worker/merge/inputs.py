"""One partition of one input topic, as a task sees it: what has been read, and what waits to be merged."""
# Compiled with mypyc.

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from typing import Final

from streams.kafka.settings import Position
from streams.model.errors import BadRecord
from streams.model.records import Record
from streams.worker.bookmark import InputPosition, Lineage
from streams.worker.merge.batches import Batch, RawRecord

AT_ONCE: Final = -1  # the merge time of a record that no engine will see
DIRECT: Final = -1  # the origin of records that were written straight to this partition
_MAX_BUFFER_BYTES: Final = 16 * 1024 * 1024

# A record, its fault, or None for another product's.
Parsed = Record | BadRecord | None


def copies_from(partition: int) -> int:
    """The origin of that partition's copies. That of the records which it forwards is its own number."""
    return DIRECT - 1 - partition


def time_of(parsed: Parsed) -> int:
    """The time to merge by."""
    return AT_ONCE if parsed is None or isinstance(parsed, BadRecord) else parsed.ts


class Run:
    """The records that one slice of a fetch adds to one queue. They are counted and freed together."""

    def __init__(self) -> None:
        self.raws: list[RawRecord] = []
        self.parsed: list[Parsed] = []
        self.used = 0
        self.size = 0  # in bytes


class RecordQueue:
    """Records that were first written to one partition. A queue keeps its order; queues merge by time."""

    def __init__(self, parent: "Input", origin: int, done: int) -> None:
        self.input = parent
        self.origin = origin
        self.holds_copies = origin < DIRECT
        self.done = done  # this queue's records before this offset have been used
        self.runs: deque[Run] = deque()  # none is used up

    @property
    def head(self) -> Parsed:
        run = self.runs[0]
        return run.parsed[run.used]

    @property
    def head_offset(self) -> int:
        run = self.runs[0]
        return run.raws[run.used].offset

    def waiting(self) -> Iterator[Parsed]:
        for run in self.runs:
            for index in range(run.used, len(run.parsed)):
                yield run.parsed[index]

    def add(self, run: Run) -> None:
        self.runs.append(run)
        self.input.buffered += len(run.raws)
        self.input.buffered_bytes += run.size

    def note_used(self, count: int) -> None:
        """The first run's `used` has just been moved on by `count`."""
        run = self.runs[0]
        self.done = run.raws[run.used - 1].offset + 1
        self.input.buffered -= count
        if run.used == len(run.raws):
            self.input.buffered_bytes -= self.runs.popleft().size


class Input:
    def __init__(
        self,
        topic: str,
        name: str,
        partition: int,
        stored: InputPosition,
        end: int,
        buffer_records: int,
        skipped: Iterable[Position],
    ) -> None:
        """`name` is the topic's in Kafka, and `skipped` are the places of `--skip-record`."""
        self.topic = topic
        self._name = name
        self._partition = partition
        self.skipped = {at.offset for at in skipped if at == Position(name, partition, at.offset)}
        self.position = stored.next  # the next offset to read
        # Records for other partitions are forwarded as they are read, ahead of the merge.
        self.routed = stored.routed
        self.lineage: Lineage = stored.lineage
        self._accepted = stored.accepted
        self.end = end
        self.heard_ms = self.last_fetched_ms = 0  # when the broker last gave its end, and last gave records
        self.last_time = 0
        self.seek_to: int | None = self.position
        self.buffered = self.buffered_bytes = 0
        self.queues = {origin: RecordQueue(self, origin, done) for origin, done in stored.queues}
        self._buffer_records = buffer_records

    def place(self, offset: int) -> Position:
        return Position(self._name, self._partition, offset)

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
    def gets_forwards(self) -> bool:
        """Whether any record has ever come by way of another partition. Copies do not count."""
        return any(origin > DIRECT for origin in self.queues)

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
        return min([queue.head_offset for queue in self.queues.values() if queue.runs], default=self.position)

    def stored_position(self) -> InputPosition:
        start, (_, topic_id, epochs) = self.next, self.lineage.up_to(self.routed)
        queues = [
            (origin, queue.done)
            for origin, queue in self.queues.items()
            if queue.done > start or origin != DIRECT
        ]
        return InputPosition(start, self.routed, tuple(queues), self._accepted, topic_id, epochs)
