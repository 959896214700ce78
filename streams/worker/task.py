"""One partition's work, wired together: batches go in, and `Work` to commit comes out.

Nothing here awaits, so a cancelled coroutine can never leave a change half made.
"""
# Compiled with mypyc.

import logging
from collections.abc import Callable, Mapping
from typing import Final

from streams.engine.processor import Processor
from streams.engine.settings import EngineSettings
from streams.engine.snapshot import SnapshotError
from streams.kafka.settings import Connection
from streams.model.times import format_time
from streams.model.topics import INPUT_TOPICS, TICKS
from streams.rulebook.book import Rulebook
from streams.worker.journal import Lose, Open
from streams.worker.merge.barriers import Barriers, Progress
from streams.worker.merge.batches import Batch, Place
from streams.worker.merge.inputs import Input
from streams.worker.merge.merger import Deadline, Merger
from streams.worker.merge.routing import Router
from streams.worker.merge.stepper import Stepper
from streams.worker.merge.uncommitted import Uncommitted, Work
from streams.worker.restore.state import StoredState
from streams.worker.settings import WorkerSettings

log = logging.getLogger(__name__)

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
        self._router = router = Router(partition, stored.bookmark.partitions, rulebook)
        self.processor = processor = Processor(rulebook, options, router.own_products, stored.bookmark.epoch)
        stepper = Stepper(partition, processor, router)
        stepper.open(Open(tuple(stored.damaged)), stored.parts)
        check_left_out(stored.parts, rulebook, options)
        for error, source in stored.losses:
            stepper.lose(Lose(str(source["topic"]), int(source["offset"]), error.reason, error.detail))
        self.inputs = inputs = {
            topic: Input(
                topic,
                connection.topic(topic),
                partition,
                stored.bookmark.inputs[topic],
                stored.ends[topic],
                settings.buffer_records,
                settings.skip_record,
            )
            for topic in INPUT_TOPICS
        }
        self.barriers = Barriers(partition, inputs.values())
        self._uncommitted = Uncommitted(processor, router, stepper, inputs)
        self._merger = Merger(settings, processor, stepper, inputs, self.barriers, self._uncommitted)

    def offer(self, batch: Batch) -> None:
        into = self.inputs[batch.topic]
        if batch.follows > into.position:
            self.processor.counts["gaps", "", batch.topic] += 1
        self._router.route(into, into.accept(batch))

    def has_room(self, topic: str) -> bool:
        return not self.inputs[topic].full and self._uncommitted.may_forward()

    def work(self, wall: int, doubted_lead: int, budget: int, deadline: Deadline) -> bool:
        """Use up to `budget` records. Returns whether more could be done at once. Raises `EngineFault`.

        `wall` is the time to go by, and the wall clock itself is `doubted_lead` ahead of that.
        """
        return self._merger.work(wall, doubted_lead, budget, deadline)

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

    def take_work(self) -> Work:
        """All that has been done since this was last called."""
        return self._uncommitted.take(self.progress())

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
    def is_full(self) -> bool:
        """It can do no more until its work has been taken."""
        return self._uncommitted.is_full() or not self._uncommitted.may_forward()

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


def check_left_out(parts: Mapping[str, bytes], rulebook: Rulebook, options: EngineSettings) -> None:
    """Log each product with stored state that `--products` leaves out.

    Raises `SnapshotError` if options are held in one. Their notices would be skipped, and once the product
    ran again they would be exercised without them.
    """
    for code in rulebook.left_out:
        if not (own := {key: value for key, value in parts.items() if key.partition("/")[0] == code}):
            continue
        trial = Processor(rulebook.whole, options, [code])
        trial.restore(own)
        engine = trial.engines[code]
        if held := engine.clearing.accounts.by_chain:
            raise SnapshotError(
                f"the setting `products` leaves out {code}, but accounts hold its options in"
                f" {', '.join(sorted(chain.name for chain in held))}, and their exercise notices would be"
                f" skipped. Add {code} to --products. It can be left out once those positions have expired,"
                " or have been published as 0 lots."
            )
        log.warning(
            "%s is left out, and its stored state is kept as it was at %s. If it runs again, it goes on from"
            " there without the records that were skipped",
            code,
            format_time(engine.context.now),
        )
