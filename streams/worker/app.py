"""The Faust app: an agent for each assigned partition, the task that fetches for them, and the timers.

Faust keeps the group, calls the rebalances, and runs the agents and the timers. It neither fetches nor
commits, and has no tables: `faust_early_acks` says why. Each fetch goes straight to the agents' channels.
"""

import asyncio
import gc
import logging
import time
from collections.abc import Awaitable, Callable, Mapping
from functools import partial
from typing import Any, Final

from streams.kafka.archive_progress import read_archive_due
from streams.kafka.audit import check_worker_needs
from streams.kafka.clients import client_arguments
from streams.kafka.patches.faust_early_acks import GroupApp
from streams.kafka.problems import describe, may_pass
from streams.kafka.topics import partition_of
from streams.model.times import SECOND
from streams.model.topics import INPUT_TOPICS
from streams.ops.monitor import WorkerReport
from streams.rulebook.book import DEFAULT_RULE_SET
from streams.worker.fetch.fetcher import FetchPlan
from streams.worker.fetch.watermarks import GroupOffsets, WatermarkReader
from streams.worker.merge.barriers import Progress
from streams.worker.merge.inputs import Place
from streams.worker.partition import Partition, WorkerContext
from streams.worker.restore.state import partition_count_changed

log = logging.getLogger(__name__)

_TIMERS_EVERY_S: Final = 0.25
_NEEDS_EVERY_S: Final = 2.0
_NEWS_EVERY_S: Final = 10.0
_ASK_WITHIN_S: Final = 5.0
_NEEDS_WITHIN_S: Final = 30.0
_RECENT_FETCH_S: Final = 2.0

_Step = Callable[[], Awaitable[None]]


class WorkerApp:
    """Create it inside the event loop that will run it."""

    def __init__(self, context: WorkerContext) -> None:
        self._context, self._clock, connection = context, context.clock, context.connection
        self._watermarks = WatermarkReader(connection, context.partitions, context.clock.now)
        self._partitions: dict[int, Partition] = {}
        self._group_offsets: GroupOffsets | None = None  # None between assignments
        self._planned_at = time.monotonic()
        self._archive_due_s: int | None = None
        self._stopping = False

        inputs, arguments = list(map(connection.topic, INPUT_TOPICS)), client_arguments(connection)
        timeout_s, rule_set = context.settings.session_timeout_s, context.terms.running.rulebook.rule_set
        # This keeps other rule sets out of the group. A rolling upgrade needs the names to stay as they are.
        protocol = "range" if rule_set == DEFAULT_RULE_SET else f"range-{rule_set}"
        self.app = app = GroupApp(connection.group, protocol, inputs, timeout_s, arguments, self._on_unjoined)
        for step in (self._ask_for_watermarks, self._commit_offsets, self._ask_the_time):
            app.timer(_TIMERS_EVERY_S, name=step.__name__, traced=False)(self._guarded(step))
        for step in (self._follow_terms, self._follow_archive):
            app.timer(_NEWS_EVERY_S, name=step.__name__, traced=False)(self._guarded(step))
        app.timer(_NEEDS_EVERY_S, traced=False)(self._guarded(self._check_needs, _NEEDS_WITHIN_S))
        app.task(traced=False)(self._fetch)
        app.task(traced=False)(self._follow_watermarks)
        app.on_partitions_revoked.connect(self._release_all)
        app.on_partitions_assigned.connect(self._on_assigned)
        app.on_before_shutdown.connect(self._on_shutdown)

    def _on_unjoined(self, error: Exception) -> None:
        if may_pass(error):
            log.warning("cannot join the group yet (%s); retrying", describe(error))
        else:
            self._context.fail(error)

    async def _on_assigned(self, app: Any, /, *arguments: Any, **_: Any) -> None:
        await self._release_all()
        context, numbers = self._context, sorted({tp.partition for tp in arguments[0]})
        if numbers and numbers[-1] >= context.partitions:
            context.fail(partition_count_changed(context.partitions, numbers[-1] + 1))
        elif not self._stopping:
            log.info("assigned partitions %s", numbers)
            products = context.terms.running.rulebook.products
            own = [code for code in products if partition_of(code, context.partitions) in numbers]
            context.metrics.keep_products(own)
            self._group_offsets = GroupOffsets(context.connection, self.app.member())
            self._partitions = {number: Partition(context, self.app, number) for number in numbers}
            await asyncio.gather(*(each.agent.start() for each in self._partitions.values()))

    async def _release_all(self, /, *_: Any, **__: Any) -> None:
        partitions, self._partitions, self._group_offsets = self._partitions, {}, None
        if partitions:
            await asyncio.gather(*(each.finish() for each in partitions.values()))
            gc.collect()  # their tasks have cycles, and nothing is at work that this could hold up

    async def _fetch(self) -> None:
        """Fetch what the partitions ask for, and give each agent its share as one event."""
        try:
            while not self._stopping:
                plan, self._planned_at = FetchPlan(), time.monotonic()
                for partition in self._partitions.values():
                    if partition.intake is not None:
                        partition.intake.plan(plan)
                fetch = await self._context.fetcher.poll(plan)
                for number in {each.partition for each in fetch} & self._partitions.keys():
                    self._partitions[number].offer([each for each in fetch if each.partition == number])
        except Exception as error:
            self._context.fail(error)

    def _guarded(self, step: _Step, within_s: float = _ASK_WITHIN_S) -> _Step:
        """A timer outlives a broker that is away, and nothing else."""

        async def run() -> None:
            try:
                async with asyncio.timeout(within_s):
                    await step()
            except Exception as error:
                if not may_pass(error):
                    self._context.fail(error)

        return run

    async def _follow_watermarks(self) -> None:
        """On a backlog a task asks for them too, or it would stand at each close until the timer's turn."""

        async def read() -> None:
            # Watermarks from before the wall clock was checked may bear a wrong time.
            working = [each for each in self._partitions.values() if each.intake and self._clock.ready]
            watermarks = await self._watermarks.read(_progress(self._partitions))
            for partition in working:
                if partition.intake is not None:
                    partition.intake.task.barriers.add(watermarks)
                    partition.wake()

        while await self._context.watermarks_due.wait() and not self._stopping:
            self._context.watermarks_due.clear()
            await self._guarded(read)()

    async def _ask_for_watermarks(self) -> None:
        self._context.watermarks_due.set()

    async def _commit_offsets(self) -> None:
        if self._group_offsets is not None:
            await self._group_offsets.commit_changed(_progress(self._partitions))

    async def _ask_the_time(self) -> None:
        if taken := [(number, each.force_commit) for number, each in self._partitions.items() if each.intake]:
            await self._clock.ask_broker(*taken[0])

    async def _follow_terms(self) -> None:
        """A worker that changes the terms then joins, and all partitions are taken anew. It may die first."""
        number = (await self._context.terms.follow()).revision.number
        if any(each.intake and each.revision < number for each in self._partitions.values()):
            await self.app.member().rejoin()
        await self._context.terms.report_disagreement()

    async def _follow_archive(self) -> None:
        self._archive_due_s = await read_archive_due(self._context.connection)

    async def _check_needs(self) -> None:
        """To a client, a topic that has been deleted looks like one with no leader, so a broker is asked."""
        report = self.report()
        troubles = [each.failure or each.input_trouble for each in report.partitions.values()]
        if any(troubles) or not report.kafka_answers:
            await check_worker_needs(self._context.connection, self._context.layout)

    def report(self) -> WorkerReport:
        watermarks, clock = self._watermarks, self._clock
        fetching = time.monotonic() - self._planned_at < _RECENT_FETCH_S
        unchecked = self._partitions and not clock.ready
        return WorkerReport(
            watermarks.kafka_answers,
            self._group_offsets is not None,
            watermarks.read_at,
            {number: each.report(watermarks.ends, fetching) for number, each in self._partitions.items()},
            "checking the wall clock against a broker's" if unchecked else clock.doubt,
            clock.lead / SECOND,
            self._archive_due_s,
        )

    async def stop(self) -> None:
        """Commit what is done, and leave the group, so that another worker takes over at once."""
        self._stopping, partitions, group_offsets = True, self._partitions, self._group_offsets
        await self._release_all()
        if group_offsets is not None:
            await self._guarded(partial(group_offsets.commit_changed, _progress(partitions)))()
        await self.app.stop()

    async def _on_shutdown(self, app: Any, /, *arguments: Any, **_: Any) -> None:
        await self._context.fetcher.close()
        await self._watermarks.close()


def _progress(partitions: Mapping[int, Partition]) -> dict[Place, Progress]:
    return {place: at for each in partitions.values() for place, at in each.progress.items()}
