"""One partition's work, wired together: batches go in, and transactions come out.

Nothing here awaits, so a cancelled coroutine can never leave a change half made.
"""
# Compiled with mypyc.

import secrets
from collections.abc import Callable
from typing import Final

from pydantic import SecretStr

from streams.engine.processor import Processor
from streams.engine.settings import EngineSettings
from streams.kafka.settings import Connection
from streams.model.parser import RecordParser
from streams.model.topics import INPUT_TOPICS, TICKS
from streams.rulebook.book import Rulebook
from streams.worker.left_out import check_left_out
from streams.worker.merge.barriers import Barriers, Progress
from streams.worker.merge.batches import Batch, Place
from streams.worker.merge.inputs import Input
from streams.worker.merge.merger import Deadline, Merger
from streams.worker.merge.routing import Router
from streams.worker.merge.uncommitted import Transaction, Uncommitted
from streams.worker.settings import WorkerSettings
from streams.worker.state import StoredState

# With so many ticks unread, longer slices of work and fewer commits bring the newest price out sooner.
_FAR_BEHIND: Final = 20_000


class PartitionTask:
    """A task in Kafka Streams' sense: one partition of every input, with the products that live on it."""

    def __init__(
        self,
        partition: int,
        stored: StoredState,
        connection: Connection,
        settings: WorkerSettings,
        rulebook: Rulebook,
        options: EngineSettings,
    ) -> None:
        self.partition = partition
        self.doubted_lead = 0  # how far the wall clock is ahead of the time that `work` is given
        self._router = router = Router(
            connection, partition, stored.partitions, RecordParser(rulebook.symbols), settings.skip_record
        )
        secret = stored.secret
        if options.assignment_secret is None:
            if secret is None and settings.clock == "wall":
                secret = secrets.token_hex(32)
            options = options.model_copy(update={"assignment_secret": secret and SecretStr(secret)})
        self.processor = processor = Processor(rulebook, options, router.own_products)
        processor.restore(stored.parts)
        check_left_out(stored.parts, rulebook, options)
        for error, source in stored.accepted_losses:
            processor.refuse(error, source, None)
        self.inputs = inputs = {
            topic: Input(topic, stored.inputs[topic], stored.ends[topic], settings.buffer_records)
            for topic in INPUT_TOPICS
        }
        self.barriers = Barriers(partition, inputs.values())
        self._uncommitted = Uncommitted(
            processor,
            router,
            inputs,
            stored.partitions,
            stored.offsets,
            stored.parts,
            stored.mismatches,
            secret,
        )
        self._merger = Merger(settings, processor, router, inputs, self.barriers, self._uncommitted)

    def offer(self, batch: Batch) -> None:
        into = self.inputs[batch.topic]
        if batch.follows > into.position:
            self.processor.counts["gaps", "", batch.topic] += 1
        self._router.route(into, into.accept(batch))

    def has_room(self, topic: str) -> bool:
        return not self.inputs[topic].full and self._uncommitted.may_forward()

    def work(self, wall: int, budget: int, deadline: Deadline | None = None) -> bool:
        """Use up to `budget` records. Returns whether more could be done at once. Raises `EngineFault`."""
        return self._merger.work(wall, self.doubted_lead, budget, deadline)

    def encode_output(self, most_bytes: Callable[[str], int]) -> None:
        """It saves time to call this after each `work`. `most_bytes` gives a topic's size of batch."""
        self._uncommitted.encode(most_bytes)

    def linger(self) -> bool:
        """True if a commit can wait: there is nothing to publish, or catching up matters more."""
        if self.is_held:
            return False
        if self._uncommitted.has_output():
            return self.is_far_behind and not self._uncommitted.is_worth_a_commit()
        self._uncommitted.oldest_record_ms = None
        return True

    def take_transaction(self, forced: bool = False) -> Transaction:
        """All that has been done since this was last called. With `forced`, it is never empty."""
        return self._uncommitted.take(self.progress(), forced)

    def progress(self) -> dict[Place, Progress]:
        # A full input reads no further while this task waits. Claiming the time that it waits at lets
        # a task with an earlier record go first, so that two never wait for each other.
        return {
            (topic, self.partition): Progress(
                each.next,
                each.routed,
                max(each.last_time, self._merger.waiting_at + 1) if each.full else each.last_time,
            )
            for topic, each in self.inputs.items()
        }

    @property
    def is_far_behind(self) -> bool:
        ticks = self.inputs[TICKS]
        return ticks.end - ticks.position > _FAR_BEHIND

    @property
    def is_held(self) -> bool:
        """On a backlog, at a barrier. The other tasks may be waiting there for this one's progress."""
        return bool(self._merger.waiting_at) and self.is_far_behind

    @property
    def is_waiting(self) -> bool:
        """For other partitions, or for records that are not committed yet."""
        return bool(self._merger.waiting_at) or not any(
            each.buffered or each.awaited for each in self.inputs.values()
        )
