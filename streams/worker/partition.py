"""The Faust agent of one assigned partition: it takes the partition, works and commits, and gives it up."""

import asyncio
import logging
import secrets
import time
from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, Final

from aiokafka.errors import CommitFailedError, KafkaError
from msgspec.structs import replace
from pydantic import SecretStr

from streams.engine.settings import EngineSettings
from streams.kafka.clients import Unreachable, describe, refusal
from streams.kafka.layout import TopicLayout
from streams.kafka.patches.faust_early_acks import GroupMember
from streams.kafka.prefix_terms import RELEASE
from streams.kafka.settings import Connection
from streams.ops.metrics import Metrics, Reading, product_readings
from streams.ops.monitor import PartitionReport
from streams.worker.bookmark import BookmarkWriter
from streams.worker.clock import ClockWatch
from streams.worker.commit import BatchSizes, Committer, JournalWriter
from streams.worker.fetch.fetcher import FetchPlan
from streams.worker.fetch.intake import SLICE_RECORDS, Intake
from streams.worker.fetch.unpack import Fetched
from streams.worker.fetch.watermarks import GroupOffsets
from streams.worker.journal import Setup
from streams.worker.merge.barriers import STUCK, Progress
from streams.worker.merge.inputs import Place
from streams.worker.merge.merger import Deadline
from streams.worker.restore.state import StoredState, end_restore, read_state
from streams.worker.settings import WorkerSettings
from streams.worker.task import PartitionTask, Work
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

# An event of an agent's stream: what one fetch brought for its partition, or nothing, to wake it.
Fetch = Sequence[Fetched]


@dataclass(frozen=True)
class WorkerContext:
    """What a worker's partitions share."""

    connection: Connection
    settings: WorkerSettings
    layout: TopicLayout
    terms: TermsKeeper
    partitions: int
    metrics: Metrics
    clock: ClockWatch
    batch_sizes: BatchSizes
    fail: Callable[[BaseException], None]  # ends the process


class Partition:
    """Lasts for one assignment. After a failure it throws its memory away, and takes the partition again.

    That needs no rebalance, so the other partitions work on. But whoever starts the producer last wins, and
    this worker may have been frozen while another took over. So it first proves that it is still a member.
    """

    def __init__(
        self,
        context: WorkerContext,
        member: GroupMember,
        number: int,
        on_commit: Callable[[], None],
        on_held: Callable[[], None],
    ) -> None:
        """`on_held` is called when a task that waits at a barrier has committed more progress."""
        self._context = context
        self._member = member
        self._number = number
        self._on_commit = on_commit
        self._on_held = on_held
        self.task: PartitionTask | None = None
        self._turns = Turns()  # at the task
        self.revision = 0  # of the terms that the task runs on
        self._intake: Intake | None = None
        self._failure: str | None = None  # why it was last given up, until it has run for a while again
        self._failures = 0
        self._retakes = 0  # these need the group to answer, so an absent broker adds none
        self._committed: dict[Place, Progress] = {}
        self._events: asyncio.Queue[Fetch] = asyncio.Queue()  # the stream's own, once the agent has started
        self._can_commit = asyncio.Event()
        self._forced = self._finishing = False
        self._finished = asyncio.Event()

    async def agent(self, stream: Any) -> None:
        """The agent's body. Faust would restart it quietly after an error, so an error ends the process."""
        self._events = stream.channel.queue
        fetches: AsyncIterator[Fetch] = aiter(stream)
        try:
            while not self._finishing:
                try:
                    if self._failures:
                        await asyncio.sleep(_RETAKE_AFTER_S[min(self._failures, len(_RETAKE_AFTER_S)) - 1])
                        async with asyncio.timeout(self._context.settings.commit_timeout_s):
                            await self._member.prove()
                        self._retakes += 1
                    return await self._take_and_work(fetches)
                except CommitFailedError as error:
                    self._note_failure(error, "asking the group for it again")
                    return await self._member.rejoin()
                except (KafkaError, Unreachable, TimeoutError, OSError) as error:
                    if refusal(error):
                        raise
                    self._note_failure(error, "taking it again")
        except BaseException as error:
            # A cancellation that does not follow `finish` must not leave the partition idle with no word.
            if self._finishing and isinstance(error, asyncio.CancelledError):
                raise
            self._context.fail(error)
        finally:
            self._finished.set()

    async def _take_and_work(self, fetches: AsyncIterator[Fetch]) -> None:
        """Returns after the last commit. Whatever it raises, all that was not committed is thrown away."""
        context = self._context
        committer = Committer(
            context.connection,
            self._number,
            context.settings.commit_timeout_s,
            context.clock.now,
            context.batch_sizes,
            context.metrics,
        )
        running: list[asyncio.Task[None] | asyncio.TimerHandle] = []
        try:
            task, bookmarks, journal = await self._take(committer)
            while not self._events.empty():
                self._events.get_nowait()  # fetched for the task before
            self.task, self._turns, self._intake = task, Turns(), (intake := Intake(task))
            committing = asyncio.create_task(self._keep_committing(task, bookmarks, journal, committer))
            committing.add_done_callback(lambda _: self.wake())
            running += (
                committing,
                asyncio.get_running_loop().call_later(_MENDED_AFTER_S, self._forget_failures),
            )
            self.wake()
            async for fetch in fetches:
                for fetched in fetch:
                    intake.add(fetched)
                await self._work(task, intake, committing)
                if committing.done():
                    return committing.result()
        finally:
            self.task = self._intake = None
            for each in running:
                each.cancel()
            await committer.close()

    async def _take(self, committer: Committer) -> tuple[PartitionTask, BookmarkWriter, JournalWriter]:
        """Fence the last owner, read back what it committed, and prove that the partition is still ours."""
        context, began = self._context, time.monotonic()
        connection, settings = context.connection, context.settings
        await committer.start()
        log.debug("partition %d: fenced the last owner; restoring", self._number)
        async with asyncio.timeout(5 * settings.commit_timeout_s):
            # After the fence, so that these are no older than the last owner's.
            revision, rulebook, options, _ = await context.terms.follow()
            stored = await read_state(
                connection, self._number, context.partitions, rulebook.rule_set, settings.accept_lost_input
            )
        end_restore(stored, settings.resume_epoch)
        options = _with_secret(options, stored, may_make=settings.clock == "wall")
        await in_slices(partial(check_left_out, stored.parts, rulebook, options))
        prefix, most_bytes = connection.prefix, context.batch_sizes.most_bytes
        task = await in_slices(
            partial(PartitionTask, self._number, stored, prefix, settings, rulebook, options, most_bytes)
        )
        progress = task.progress()
        async with asyncio.timeout(settings.commit_timeout_s):
            await GroupOffsets(connection, self._member).commit(progress)
        self._committed, self.revision = progress, revision.number
        context.metrics.observe("restore_seconds", time.monotonic() - began)
        setup = Setup(
            RELEASE,
            connection.prefix,
            context.partitions,
            revision.terms,
            stored.bookmark.secret,
            settings.skip_record,
            stored.bookmark.epoch,
        )
        return task, BookmarkWriter(stored.bookmark, stored.parts), JournalWriter(stored, setup)

    async def _work(self, task: PartitionTask, intake: Intake, committing: asyncio.Task[None]) -> None:
        """Work a slice at a time, until there is no more to do or the stream has another event."""
        clock, more = self._context.clock, False

        def work_a_slice() -> bool:
            nonlocal more
            deadline = Deadline(time.monotonic, _CATCHING_UP_SLICE_S if task.is_far_behind else _SLICE_S)
            while True:
                busy = intake.feed(read_ahead=not more) or more
                more = task.work(clock.now(), clock.lead, SLICE_RECORDS, deadline)
                if not more or deadline.has_passed():
                    return more or busy

        while self._events.empty() and clock.ready and not (self._finishing or committing.done()):
            busy = await self._turns.change(work_a_slice)
            self._can_commit.set()
            await give_way()
            if not busy:
                return

    async def _keep_committing(
        self, task: PartitionTask, bookmarks: BookmarkWriter, journal: JournalWriter, committer: Committer
    ) -> None:
        """Commits as soon as there is a message; what is done meanwhile is the next transaction."""

        def take_work() -> Work:
            if task.is_full:
                self.wake()
            return task.take_work()

        last = False
        while not last:
            await self._until_commit_is_due(task)
            if self.task is not task:
                return  # its memory has been thrown away
            last, forced, self._forced = self._finishing, self._forced, False
            work = await self._turns.change(take_work)
            await committer.commit(work, bookmarks, journal, forced=forced)
            moved, self._committed = work.progress != self._committed, work.progress
            if not work.is_empty():
                self._on_commit()
            if moved and task.is_held:
                self._on_held()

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
        self._failure = describe(error)
        self._failures += 1

    def _forget_failures(self) -> None:
        self._failure, self._failures, self._retakes = None, 0, 0

    def offer(self, fetch: Fetch) -> None:
        if self.task is not None:
            self._events.put_nowait(fetch)

    def wake(self) -> None:
        if self._events.empty():
            self.offer(())

    def plan(self, plan: FetchPlan) -> None:
        if self._intake is not None:
            self._intake.plan(plan)

    def force_commit(self) -> None:
        """Commit a transaction soon, even if there is nothing new to write."""
        self._forced = True
        self._can_commit.set()

    async def finish(self) -> None:
        """Commit what is done, if that is quick; the next owner does it again if not. Then stop the agent."""
        self._finishing = True
        self._can_commit.set()
        if self.task is not None:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._finished.wait(), _FINISH_WITHIN_S)

    @property
    def is_in_trouble(self) -> bool:
        return self._failure is not None or self._input_trouble is not None

    @property
    def _input_trouble(self) -> str | None:
        return None if self._intake is None else self._intake.trouble

    @property
    def progress(self) -> dict[Place, Progress]:
        """As committed. A partition in trouble says so, and the others then go on without it."""
        if self._input_trouble is None and (self.task is not None or self._retakes < len(_RETAKE_AFTER_S)):
            return self._committed
        return {place: each._replace(time=STUCK) for place, each in self._committed.items()}

    def report(self, ends: Mapping[Place, int], fetching: bool) -> PartitionReport:
        """`ends` are the inputs' high watermarks. A task waits blamelessly only while it is `fetching`."""
        task, committed = self.task, self._committed
        return PartitionReport(
            None if task is None else partial(self._turns.read, partial(_readings, task)),
            {place[0]: max(0, ends.get(place, 0) - each.next) for place, each in committed.items()},
            [(each.next, each.routed) for each in committed.values()],
            task is not None and task.is_waiting and fetching,
            self._failure,
            self._input_trouble,
        )


def _readings(task: PartitionTask) -> list[Reading]:
    engines = task.processor.engines.values()
    return [reading for engine in engines for reading in product_readings(engine, time.time())]


def _with_secret(options: EngineSettings, stored: StoredState, *, may_make: bool) -> EngineSettings:
    """The settings with the secret of the draw: the one given, or else the one stored, or else a new one.

    A new one is put in the bookmark, and so is committed with the first transaction, before or with any
    draw that uses it. With none at all, the engines draw with the public one.
    """
    if options.assignment_secret is not None:
        return options
    if stored.bookmark.secret is None and may_make:
        stored.bookmark = replace(stored.bookmark, secret=secrets.token_hex(32))
    secret = stored.bookmark.secret
    return options.model_copy(update={"assignment_secret": None if secret is None else SecretStr(secret)})
