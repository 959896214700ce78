"""The Faust agent of one assigned partition: it takes the partition, works and commits, and gives it up."""

import asyncio
import logging
import secrets
import time
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import AsyncExitStack, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, Final

from aiokafka.errors import CommitFailedError
from msgspec.structs import replace
from pydantic import SecretStr

from streams.kafka.layout import TopicLayout
from streams.kafka.patches.faust_early_acks import GroupApp
from streams.kafka.prefix_terms import RELEASE
from streams.kafka.problems import describe, may_pass
from streams.kafka.settings import Connection
from streams.ops.metrics import Metrics, Reading, product_readings
from streams.ops.monitor import PartitionReport
from streams.worker.clock import ClockWatch
from streams.worker.commit import Committer, StateWriter
from streams.worker.fetch.fetcher import Fetcher
from streams.worker.fetch.intake import SLICE_RECORDS, Intake
from streams.worker.fetch.unpack import Fetched
from streams.worker.fetch.watermarks import GroupOffsets
from streams.worker.journal import Setup
from streams.worker.merge.barriers import STUCK, Progress
from streams.worker.merge.inputs import Place
from streams.worker.restore.state import read_state
from streams.worker.settings import WorkerSettings
from streams.worker.task import PartitionTask
from streams.worker.terms import TermsKeeper, check_left_out
from streams.worker.turns import Turns, give_way, in_slices

log = logging.getLogger(__name__)

_SLICE_S: Final = 0.001
_CATCHING_UP_SLICE_S: Final = 0.003
# The waits before a partition is taken again, after one failure, two, and so on.
_RETAKE_AFTER_S: Final = (0.1, 0.5, 1.0, 2.0, 4.0)
_MENDED_AFTER_S: Final = 5.0
_FINISH_WITHIN_S: Final = 2.0
# Work that gave no message, or that is on a long backlog, waits this long for a transaction to share.
_LINGER_S: Final = 0.1


@dataclass
class WorkerContext:
    """What a worker's partitions share. Create it inside the event loop that will run them."""

    connection: Connection
    settings: WorkerSettings
    layout: TopicLayout
    terms: TermsKeeper
    partitions: int
    metrics: Metrics
    fail: Callable[[BaseException], None]  # ends the process

    def __post_init__(self) -> None:
        self.clock = ClockWatch(self.connection, self.settings)
        self.fetcher, self.watermarks_due = Fetcher(self.connection), asyncio.Event()


class Partition:
    """Lasts for one assignment. After a failure it throws its memory away, and takes the partition again.

    That needs no rebalance, so the other partitions work on. But whoever starts the producer last wins, and
    this worker may have been frozen while another took over. So it first proves that it is still a member.
    """

    def __init__(self, context: WorkerContext, app: GroupApp, number: int) -> None:
        self._context, self._app, self._member, self._number = context, app, app.member(), number
        self.agent = app.new_agent(self._run)
        self.intake: Intake | None = None  # with its task, while the partition is taken
        self._turns = Turns()  # at the task
        self.revision = 0  # of the terms that the task runs on
        self._failure: str | None = None  # why it was last given up, until it has run for a while again
        self._failures = 0
        self._retakes = 0  # these need the group to answer, so an absent broker adds none
        self._committed: dict[Place, Progress] = {}
        self._events = asyncio.Queue[list[Fetched]]()  # the stream's own, once the agent has started
        self._can_commit, self._finished = asyncio.Event(), asyncio.Event()
        self._forced = self._finishing = False

    async def _run(self, stream: Any) -> None:
        """The agent's body. Faust would restart it quietly after an error, so an error ends the process."""
        self._events, fetches = stream.channel.queue, aiter(stream)
        try:
            while not self._finishing:
                try:
                    return await self._take_and_work(fetches)
                except CommitFailedError as error:
                    self._note_failure(error, "asking the group for it again")
                    return await self._member.rejoin()
                except Exception as error:
                    if not may_pass(error):
                        raise
                    self._note_failure(error, "taking it again")
        except BaseException as error:
            # A cancellation that does not follow `finish` must not leave the partition idle with no word.
            if self._finishing and isinstance(error, asyncio.CancelledError):
                raise
            self._context.fail(error)
        finally:
            self._finished.set()

    async def _take_and_work(self, fetches: AsyncIterator[list[Fetched]]) -> None:
        """Returns after the last commit. Whatever it raises, all that was not committed is thrown away."""
        context, timeout_s = self._context, self._context.settings.commit_timeout_s
        if self._failures:
            await asyncio.sleep(_RETAKE_AFTER_S[min(self._failures, len(_RETAKE_AFTER_S)) - 1])
            async with asyncio.timeout(timeout_s):
                await self._member.prove()
            self._retakes += 1
        committer = Committer(context.connection, self._number, timeout_s, context.clock.now)
        async with AsyncExitStack() as ending:
            ending.push_async_callback(committer.close)
            task, state = await self._take(committer)
            if self._finishing:  # aiokafka may have swallowed the cancellation, and the stream has ended
                return
            while not self._events.empty():
                self._events.get_nowait()  # fetched for the task before
            self._turns, self.intake = Turns(), (intake := Intake(task))
            committing = asyncio.create_task(self._keep_committing(intake, state, committer))
            committing.add_done_callback(lambda _: self.wake())
            ending.callback(committing.cancel)
            ending.callback(asyncio.get_running_loop().call_later(_MENDED_AFTER_S, self._note_mended).cancel)
            ending.callback(setattr, self, "intake", None)
            self.wake()
            async for fetch in fetches:
                for fetched in fetch:
                    intake.add(fetched)
                await self._work(intake, committing)
                if committing.done():
                    break
            committing.result()

    async def _take(self, committer: Committer) -> tuple[PartitionTask, StateWriter]:
        """Fence the last owner, read back what it committed, and prove that the partition is still ours."""
        context, number, began = self._context, self._number, time.monotonic()
        connection, settings, partitions = context.connection, context.settings, context.partitions
        await committer.start()
        log.debug("partition %d: fenced the last owner; restoring", number)
        async with asyncio.timeout(5 * settings.commit_timeout_s):
            # After the fence, so that these are no older than the last owner's.
            revision, rulebook, options, _ = await context.terms.follow()
            stored = await read_state(connection, number, partitions, rulebook.rule_set, settings)
        # The secret of the draw is the one given, or else the one stored, or else on the wall clock a new
        # one. That is committed with the first transaction, so before or with any draw that uses it.
        secret, epoch = stored.bookmark.secret, stored.bookmark.epoch
        if options.assignment_secret is None and (secret or settings.clock == "wall"):
            stored.bookmark = replace(stored.bookmark, secret=(secret := secret or secrets.token_hex(32)))
            options = options.model_copy(update={"assignment_secret": SecretStr(secret)})
        prefix, most_bytes = connection.prefix, committer.most_bytes
        setup = Setup(RELEASE, prefix, partitions, revision.terms, secret, settings.skip_record, epoch)

        def restore() -> tuple[PartitionTask, StateWriter]:
            check_left_out(stored.parts, rulebook, options)
            task = PartitionTask(number, stored, prefix, settings, rulebook, options, most_bytes)
            return task, StateWriter(stored, setup)

        task, state = await in_slices(restore)
        async with asyncio.timeout(settings.commit_timeout_s):
            await GroupOffsets(connection, self._member).commit_changed(task.progress())
        self._committed, self.revision = task.progress(), revision.number
        context.metrics.observe("restore_seconds", time.monotonic() - began)
        return task, state

    async def _work(self, intake: Intake, committing: asyncio.Task[None]) -> None:
        """Work a slice at a time, until there is no more to do or the stream has another event."""
        task, clock, more = intake.task, self._context.clock, False

        def work_a_slice() -> bool:
            nonlocal more
            ends = time.monotonic() + (_CATCHING_UP_SLICE_S if task.is_far_behind else _SLICE_S)
            while True:
                busy = intake.feed(read_ahead=not more) or more
                more = task.work(clock.now(), clock.lead, SLICE_RECORDS, lambda: time.monotonic() >= ends)
                if not more or time.monotonic() >= ends:
                    return more or busy

        while self._events.empty() and clock.ready and not (self._finishing or committing.done()):
            busy = await self._turns.change(work_a_slice)
            self._can_commit.set()
            await give_way()
            if not busy:
                return

    async def _keep_committing(self, intake: Intake, state: StateWriter, committer: Committer) -> None:
        """Commits as soon as there is a message; what is done meanwhile is the next transaction."""
        metrics, task, last = self._context.metrics, intake.task, False
        while not last:
            await self._until_commit_is_due(task)
            if self.intake is not intake:
                return  # its memory has been thrown away
            last, forced, self._forced = self._finishing, self._forced, False
            work = await self._turns.change(task.take_work)
            if work.was_full:
                self.wake()
            if forced or state.is_moved_by(work):
                began = time.monotonic()
                await committer.commit(work, state)
                metrics.observe("commit_seconds", time.monotonic() - began)
                if (oldest_ms := work.oldest_record_ms) is not None:
                    metrics.observe("tick_to_commit_seconds", max(0.0, time.time() - oldest_ms / 1000))
            # Only now is the work counted, and may its progress be told to other partitions and the group.
            metrics.add_counts(work.counts)
            moved, self._committed = work.progress != self._committed, work.progress
            if not work.is_empty():
                self._context.fetcher.on_commit()
            if moved and task.is_held:
                self._context.watermarks_due.set()

    async def _until_commit_is_due(self, task: PartitionTask) -> None:
        await self._can_commit.wait()
        with suppress(TimeoutError):
            async with asyncio.timeout(_LINGER_S):
                while not (self._finishing or self._forced) and task.linger():
                    self._can_commit.clear()
                    await self._can_commit.wait()
        self._can_commit.clear()

    def _note_failure(self, error: BaseException, remedy: str) -> None:
        self._context.metrics.count("partitions_dropped_total", type(error).__name__)
        if describe(error) != self._failure:
            log.warning("partition %d: %s; %s", self._number, describe(error), remedy)
        self._failure, self._failures = describe(error), self._failures + 1

    def _note_mended(self) -> None:
        self._failure, self._failures, self._retakes = None, 0, 0

    def offer(self, fetch: list[Fetched]) -> None:
        """An event of the agent's stream is what one fetch brought for it, or nothing, to wake it."""
        if self.intake is not None:
            self._events.put_nowait(fetch)

    def wake(self) -> None:
        if self._events.empty():
            self.offer([])

    def force_commit(self) -> None:
        """Commit a transaction soon, even if there is nothing new to write."""
        self._forced = True
        self._can_commit.set()

    async def finish(self) -> None:
        """Commit what is done, if that is quick; the next owner does it again if not. Then stop the agent."""
        self._finishing = True
        self._can_commit.set()
        if self.intake is not None:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._finished.wait(), _FINISH_WITHIN_S)
        await self._app.discard_agent(self.agent)

    @property
    def progress(self) -> dict[Place, Progress]:
        """As committed. A partition in trouble says so, and the others then go on without it."""
        if self.intake.trouble if self.intake else self._retakes >= len(_RETAKE_AFTER_S):
            return {place: each._replace(time=STUCK) for place, each in self._committed.items()}
        return self._committed

    def report(self, ends: Mapping[Place, int], fetching: bool) -> PartitionReport:
        """`ends` are the inputs' high watermarks. A task waits blamelessly only while it is `fetching`."""
        intake, committed = self.intake, self._committed
        engines = intake.task.processor.engines.values() if intake else ()

        def readings() -> list[Reading]:
            return [reading for engine in engines for reading in product_readings(engine, time.time())]

        return PartitionReport(
            partial(self._turns.read, readings) if intake else None,
            {place[0]: max(0, ends.get(place, 0) - each.next) for place, each in committed.items()},
            [(each.next, each.routed) for each in committed.values()],
            intake is not None and intake.task.is_waiting and fetching,
            self._failure,
            intake.trouble if intake else None,
        )
