"""One partition's work, wired together: batches go in, and `Work` to commit comes out."""
# Compiled with mypyc.

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from typing import Final

from streams.engine.common.context import Counts
from streams.engine.settings import EngineSettings
from streams.engine.snapshot import Changes
from streams.kafka.patches.slow_records import Records
from streams.model.topics import INPUT_TOPICS
from streams.rulebook.book import Rulebook
from streams.worker.bookmark import InputPosition
from streams.worker.journal import Open, Step
from streams.worker.merge.barriers import Barriers, Progress
from streams.worker.merge.inputs import Batch, Input, Place
from streams.worker.merge.merger import Merger, Stop
from streams.worker.merge.output import Output
from streams.worker.merge.routing import Forward
from streams.worker.merge.stepper import Stepper
from streams.worker.restore.state import StoredState
from streams.worker.settings import WorkerSettings

# With so many records of an input still to use, longer slices and fewer commits reach the newest sooner.
_FAR_BEHIND: Final = 5_000
# Until the transaction in flight has ended, work stops at the first two bounds, and reading at the third.
_MAX_OUTPUT_BYTES: Final = 12 * 1024 * 1024
_MAX_STEPS: Final = 20_000
_MAX_FORWARDED_BYTES: Final = 4 * 1024 * 1024


@dataclass
class Work:
    """All that a task has done between two commits."""

    batches: dict[str, list[Records]]  # the messages, by topic
    forwards: dict[Place, list[Forward]]
    changes: Changes
    inputs: dict[str, InputPosition]
    progress: dict[Place, Progress]
    counts: Counts
    oldest_record_ms: int | None
    steps: list[Step]
    trade_date: date | None  # the latest that a product has reached
    was_full: bool = False  # the task could do no more until this had been taken

    @property
    def sent(self) -> dict[str, int]:
        return {topic: sum(each.number for each in batches) for topic, batches in self.batches.items()}

    def is_empty(self) -> bool:
        return not (self.batches or self.forwards or self.changes)


class PartitionTask:
    """A task in Kafka Streams' sense: one partition of every input, with the products that live on it."""

    def __init__(
        self,
        partition: int,
        stored: StoredState,
        prefix: str,
        settings: WorkerSettings,
        rulebook: Rulebook,
        options: EngineSettings,
        most_bytes: Callable[[str], int],
    ) -> None:
        """`most_bytes` gives a topic's size of batch. Raises `SnapshotError`."""
        bookmark = stored.bookmark
        self.partition = partition
        self.output = Output(bookmark.epoch, most_bytes)
        self._stepper = Stepper(partition, bookmark.partitions, rulebook, options, self.output.outbox)
        self._router, self.processor = self._stepper.router, self._stepper.processor
        self._stepper.open(Open(tuple(stored.damaged)), stored.parts)
        for loss in stored.losses:
            self._stepper.lose(loss)
        self.inputs: dict[str, Input] = {}
        for topic in INPUT_TOPICS:
            into = Input(topic, prefix, partition, bookmark.inputs[topic], settings.skip_record)
            into.end, into.most_buffered = stored.ends[topic], settings.buffer_records
            self.inputs[topic] = into
        self.barriers = Barriers(partition, self.inputs.values(), on_wall=settings.clock == "wall")
        self._merger = Merger(settings, self._stepper, self.inputs, self.barriers, self._is_full)

    def offer(self, batch: Batch) -> None:
        """Raises `EngineFault`."""
        into = self.inputs[batch.topic]
        if batch.follows > into.position:
            self.processor.counts["gaps", "", batch.topic] += 1
        self._router.route(into, into.accept(batch))

    def has_room(self, topic: str) -> bool:
        return not self.inputs[topic].full and self._router.forwarded_bytes < _MAX_FORWARDED_BYTES

    def work(self, wall: int, doubted_lead: int, budget: int, is_late: Stop) -> bool:
        """Use up to `budget` records. Returns whether more could be done at once. Raises `EngineFault`."""
        return self._merger.work(wall, doubted_lead, budget, is_late)

    def _is_full(self) -> bool:
        return self.output.size >= _MAX_OUTPUT_BYTES or len(self._stepper.steps) >= _MAX_STEPS

    def linger(self) -> bool:
        """True if a commit can wait: there is nothing to publish, or catching up matters more."""
        if self.is_held:
            return False
        size, forwarded = self.output.size, self._router.forwarded_bytes
        if not (size or self._router.forwards):
            self._merger.oldest_record_ms = None
            return True
        # Past half of a bound, work could reach it before another commit has ended.
        return self.is_far_behind and 2 * size < _MAX_OUTPUT_BYTES and 2 * forwarded < _MAX_FORWARDED_BYTES

    def take_work(self) -> Work:
        """All that has been done since this was last called."""
        processor, merger = self.processor, self._merger
        was_full = self._is_full() or self._router.forwarded_bytes >= _MAX_FORWARDED_BYTES
        changes = processor.take_changes()
        days = [engine.context.trade_date for engine in processor.engines.values() if engine.started]
        work = Work(
            self.output.take(),
            self._router.take_forwards(),
            changes,
            {topic: each.stored_position() for topic, each in self.inputs.items()},
            self.progress(),
            Counter(processor.counts),
            merger.oldest_record_ms,
            self._stepper.take(),
            max(days, default=None),
            was_full,
        )
        work.counts.update({("messages", "", topic): count for topic, count in work.sent.items()})
        processor.counts.clear()
        merger.oldest_record_ms = None
        return work

    def progress(self) -> dict[Place, Progress]:
        # A full input reads no further while this task waits. Claiming the time that it waits at lets
        # a task with an earlier record go first, so that two never wait for each other.
        progress = {}
        for topic, each in self.inputs.items():
            reached = max(each.last_time, self._merger.waiting_at + 1) if each.full else each.last_time
            progress[topic, self.partition] = Progress(each.next, each.routed, reached)
        return progress

    @property
    def is_far_behind(self) -> bool:
        return any(each.end - each.position + each.buffered > _FAR_BEHIND for each in self.inputs.values())

    @property
    def is_held(self) -> bool:
        """On a backlog, at a barrier. The other tasks may be waiting there for this one's progress."""
        return bool(self._merger.waiting_at) and self.is_far_behind

    @property
    def is_waiting(self) -> bool:
        """For other partitions, or for records that are not committed yet."""
        has_work = any(each.buffered or each.awaited for each in self.inputs.values())
        return bool(self._merger.waiting_at) or not has_work
