"""The life of one partition on this worker: take it, work and commit, give it up."""

import asyncio
import logging
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Final

from aiokafka.errors import CommitFailedError, KafkaError

from streams.engine.settings import EngineSettings
from streams.kafka.clients import Unreachable, describe, refusal
from streams.kafka.layout import TopicLayout
from streams.kafka.patches.transport import BatchConsumer
from streams.kafka.settings import Connection
from streams.ops.metrics import Metrics
from streams.ops.monitor import PartitionReport
from streams.rulebook.book import Rulebook
from streams.worker.clock_watch import ClockWatch
from streams.worker.intake import SLICE_RECORDS, Intake
from streams.worker.merge.barriers import STUCK, Progress
from streams.worker.merge.batches import Fetched, FetchPlan, Place
from streams.worker.merge.merger import Deadline
from streams.worker.merge.uncommitted import Transaction
from streams.worker.settings import WorkerSettings
from streams.worker.state import check_offsets, check_prefix, read_state
from streams.worker.task import PartitionTask
from streams.worker.transactions import TransactionWriter

log = logging.getLogger(__name__)

_SLICE_S: Final = 0.001
_CATCHING_UP_SLICE_S: Final = 0.003
# One record can overrun a slice by far. The partition then rests, so that others get a whole commit done.
_LONG_SLICE_S: Final = 0.005
_LONGEST_REST_S: Final = 0.015
# After each slice of work. A request takes several turns, and a commit must not wait a slice for each.
_TURNS_A_SLICE: Final = 4
# The waits before a partition is taken again, after one failure, two, and so on.
_RETAKE_AFTER_S: Final = (0.1, 0.5, 1.0, 2.0, 4.0)
_MENDED_AFTER_S: Final = 5.0
_FINISH_WITHIN_S: Final = 2.0
# Work that gave no message, or that is on a long backlog, waits this long for a transaction to share.
_LINGER_S: Final = 0.1


@dataclass(frozen=True)
class WorkerContext:
    connection: Connection
    settings: WorkerSettings
    rulebook: Rulebook
    options: EngineSettings
    partitions: int
    metrics: Metrics
    fail: Callable[[BaseException], None]  # ends the process
    layout: TopicLayout = field(default_factory=TopicLayout)

    @cached_property
    def clock(self) -> ClockWatch:
        return ClockWatch(self.connection, self.settings)


class _InputOutOfRange(KafkaError):  # type: ignore[misc]
    """The restore that follows names the loss exactly."""


class PartitionOwner:
    """Lasts for one assignment. After a failure it throws its memory away, and takes the partition again.

    That needs no rebalance, so the other partitions work on. But whoever starts the producer last wins, and
    this worker may have been frozen while another took over. So it first proves that it is still a member.
    """

    def __init__(
        self,
        context: WorkerContext,
        consumer: BatchConsumer,
        partition: int,
        generation: int,
        on_held: Callable[[], None] = lambda: None,
    ) -> None:
        """`on_held` is called when a task that waits at a barrier has committed more progress."""
        self._on_held = on_held
        self._context = context
        self._consumer = consumer
        self._partition = partition
        self._generation = generation
        self.task: PartitionTask | None = None
        self.failure: str | None = None  # why it was last given up, until it has run for a while again
        self._failures = 0
        self._retakes = 0  # these need the group to answer, so an absent broker adds none
        self._committed: dict[Place, Progress] = {}
        self._forced = False
        self._can_work = asyncio.Event()
        self._can_commit = asyncio.Event()
        self._intake: Intake | None = None
        self._bad_input: KafkaError | None = None
        self._finishing = False
        self._owning = asyncio.create_task(self._own())

    @property
    def may_work(self) -> bool:
        return self.task is not None and self._context.clock.ready

    @property
    def input_trouble(self) -> str | None:
        return None if self._intake is None else self._intake.trouble

    @property
    def progress(self) -> dict[Place, Progress]:
        """As committed. A partition in trouble says so, and the others then go on without it."""
        if self.input_trouble is None and (self.task is not None or self._retakes < len(_RETAKE_AFTER_S)):
            return self._committed
        return {place: each._replace(time=STUCK) for place, each in self._committed.items()}

    def report(self, ends: Mapping[Place, int], fetching: bool) -> PartitionReport:
        """`ends` are the inputs' high watermarks. A task waits blamelessly only while it is `fetching`."""
        task, committed = self.task, self._committed
        return PartitionReport(
            None if task is None else task.processor.engines.values(),
            {place[0]: max(0, ends.get(place, 0) - each.next) for place, each in committed.items()},
            [(each.next, each.routed) for each in committed.values()],
            task is not None and task.is_waiting and fetching,
            self.failure,
            self.input_trouble,
        )

    def offer(self, fetched: Fetched) -> None:
        if self.task is None or self._intake is None:
            return
        if not fetched.out_of_range:
            self._intake.add(fetched)
        elif fetched.follows == self.task.inputs[fetched.topic].position:
            self._bad_input = _InputOutOfRange("the broker no longer has the next input")
        self.wake()

    def plan(self, plan: FetchPlan) -> None:
        if self.task is not None and self._intake is not None:
            self._intake.plan(plan)

    def wake(self) -> None:
        self._can_work.set()

    def force_commit(self) -> None:
        """Commit a transaction soon, even if there is nothing new to write."""
        self._forced = True
        self._can_commit.set()

    async def release(self) -> None:
        """Commit what is done, if that is quick; the next owner does it again if not."""
        self._finishing = True
        self._can_commit.set()
        if self.task is not None:
            await asyncio.wait([self._owning], timeout=_FINISH_WITHIN_S)
        self._owning.cancel()
        await asyncio.wait([self._owning])

    async def _own(self) -> None:
        try:
            while not self._finishing:
                try:
                    if self._failures:
                        await asyncio.sleep(_RETAKE_AFTER_S[min(self._failures, len(_RETAKE_AFTER_S)) - 1])
                        async with asyncio.timeout(self._context.settings.commit_timeout_s):
                            await self._consumer.prove_membership(self._generation)
                        self._retakes += 1
                    return await self._take_and_run()
                except CommitFailedError as error:
                    self._note_failure(error, "asking the group for it again")
                    return await self._consumer.rejoin(self._generation)
                except (KafkaError, Unreachable, TimeoutError, OSError) as error:
                    if fatal := refusal(error):
                        raise fatal from None
                    self._note_failure(error, "taking it again")
        except BaseException as error:
            # A cancellation that is not `release`'s must not leave the partition with no owner, and no word.
            if self._finishing and isinstance(error, asyncio.CancelledError):
                raise
            self._context.fail(error)

    def _note_failure(self, error: BaseException, remedy: str) -> None:
        self._context.metrics.count("partitions_dropped_total", type(error).__name__)
        if describe(error) != self.failure:
            log.warning("partition %d: %s; %s", self._partition, describe(error), remedy)
        self.failure = describe(error)
        self._failures += 1

    def _forget_failures(self) -> None:
        self.failure, self._failures, self._retakes = None, 0, 0

    async def _take_and_run(self) -> None:
        context = self._context
        writer = TransactionWriter(
            context.connection, self._partition, context.settings.commit_timeout_s, context.clock.now
        )
        running: list[asyncio.Task[None] | asyncio.TimerHandle] = []
        try:
            task = await self._take(writer)
            running.append(asyncio.create_task(self._work(task, writer)))
            running.append(asyncio.get_running_loop().call_later(_MENDED_AFTER_S, self._forget_failures))
            await self._commit(task, writer)
        finally:
            self.task = self._intake = self._bad_input = None
            for each in running:
                each.cancel()
            await writer.close()

    async def _take(self, writer: TransactionWriter) -> PartitionTask:
        context, began = self._context, time.monotonic()
        await writer.start()
        log.debug("partition %d: fenced the last owner; restoring", self._partition)
        async with asyncio.timeout(5 * context.settings.commit_timeout_s):
            stored = await read_state(
                context.connection,
                self._partition,
                context.partitions,
                context.settings.accept_lost_input,
            )
            if stored.offsets is None:  # another worker may have begun the prefix since this one started
                await check_prefix(context.connection, context.partitions, context.rulebook.rule_set)
            else:
                check_offsets(stored.offsets, context.partitions, context.rulebook.rule_set)
        task = PartitionTask(
            self._partition, stored, context.connection, context.settings, context.rulebook, context.options
        )
        progress = task.progress()
        async with asyncio.timeout(context.settings.commit_timeout_s):
            offsets = {place: each.to_group_offset() for place, each in progress.items()}
            await self._consumer.commit_group_offsets(offsets, self._generation)
        for error, _ in stored.accepted_losses:
            if error.reason == "input_lost":
                log.warning("%s; going on as told", error.detail)
        self.task, self._intake, self._committed = task, Intake(task), progress
        context.metrics.observe("restore_seconds", time.monotonic() - began)
        self.wake()
        return task

    async def _work(self, task: PartitionTask, writer: TransactionWriter) -> None:
        more, clock = False, self._context.clock
        trouble = None
        try:
            while True:
                await self._can_work.wait()
                self._can_work.clear()
                if self._intake is None or self._finishing:
                    return
                if not clock.ready:
                    continue
                fed = self._intake.feed(read_ahead=not more)
                if self.input_trouble != trouble:
                    trouble = self.input_trouble
                    log.warning("%s", trouble or f"partition {self._partition}: its input can be read again")
                began, wall = time.thread_time(), clock.now()
                task.doubted_lead = clock.lead
                slice_s = _CATCHING_UP_SLICE_S if task.is_far_behind else _SLICE_S
                more = task.work(wall, SLICE_RECORDS, Deadline(time.monotonic, slice_s))
                task.encode_output(writer.most_bytes)
                if more or fed:
                    self._can_work.set()
                self._can_commit.set()
                await _give_way(time.thread_time() - began)
        except KafkaError as error:
            self._bad_input = error
            self._can_commit.set()
        except Exception as error:
            self.task = None
            self._context.fail(error)

    async def _commit(self, task: PartitionTask, writer: TransactionWriter) -> None:
        """Commits as soon as there is a message; what is done meanwhile is the next transaction."""
        while True:
            await self._until_commit_is_due(task)
            if self.task is None:
                return  # our own code has failed, and the worker is stopping
            if self._bad_input is not None:
                raise self._bad_input
            last = self._finishing
            transaction, self._forced = task.take_transaction(self._forced), False
            if transaction.state:
                self.wake()
                began, messages = time.monotonic(), transaction.message_counts()
                await writer.commit(transaction)
                self._consumer.transport.fetcher.on_commit()
                self._measure(transaction, messages, time.monotonic() - began)
            self._context.metrics.add_counts(transaction.counts)
            moved, self._committed = transaction.progress != self._committed, transaction.progress
            if moved and task.is_held:
                self._on_held()
            if last:
                return

    async def _until_commit_is_due(self, task: PartitionTask) -> None:
        await self._can_commit.wait()
        with suppress(TimeoutError):
            async with asyncio.timeout(_LINGER_S):
                while not (self._finishing or self._forced or self._bad_input) and task.linger():
                    self._can_commit.clear()
                    await self._can_commit.wait()
        self._can_commit.clear()

    def _measure(self, transaction: Transaction, messages: Mapping[str, int], seconds: float) -> None:
        metrics = self._context.metrics
        metrics.observe("commit_seconds", seconds)
        if transaction.oldest_record_ms is not None:
            metrics.observe(
                "tick_to_commit_seconds", max(0.0, time.time() - transaction.oldest_record_ms / 1000)
            )
        for topic, count in messages.items():
            metrics.count("messages_total", topic, amount=count)
        for (topic, _), forwards in transaction.forwards.items():
            metrics.count("forwarded_records_total", topic, amount=len(forwards))


async def _give_way(worked_s: float) -> None:
    if worked_s > _LONG_SLICE_S:
        await asyncio.sleep(min(worked_s, _LONGEST_REST_S))
    for _ in range(_TURNS_A_SLICE):
        await asyncio.sleep(0)
