"""The Faust app: an agent for each assigned partition, the task that fetches for them, and the timers.

Faust keeps the group, calls the rebalances, and runs the agents and the timers. It neither fetches nor
commits, and has no tables: `faust_early_acks` says why. Each fetch goes straight to the agents' channels.
"""

import asyncio
import logging
import time
from collections import defaultdict
from collections.abc import Awaitable, Callable
from itertools import starmap
from typing import Any, Final

from aiokafka.errors import KafkaError
from faust.types import AgentT

from streams.kafka.archive_progress import READ_DUE_EVERY_S, read_archive_due
from streams.kafka.clients import Unreachable, client_arguments, describe, refusal
from streams.kafka.patches.faust_early_acks import GroupApp
from streams.kafka.topics import partition_of
from streams.model.times import SECOND
from streams.model.topics import INPUT_TOPICS
from streams.ops.monitor import WorkerReport
from streams.rulebook.book import DEFAULT_RULE_SET
from streams.worker.fetch.fetcher import Fetcher, FetchPlan
from streams.worker.fetch.unpack import Fetched
from streams.worker.fetch.watermarks import GroupOffsets, WatermarkReader
from streams.worker.merge.barriers import Progress
from streams.worker.merge.inputs import Place
from streams.worker.partition import Partition, WorkerContext
from streams.worker.restore.state import partition_count_changed

log = logging.getLogger(__name__)

_TIMERS_EVERY_S: Final = 0.25
_TERMS_EVERY_S: Final = 10.0
_ASK_WITHIN_S: Final = 5.0
_RECENT_FETCH_S: Final = 2.0

Step = Callable[[], Awaitable[None]]


class WorkerApp:
    """Create it inside the event loop that will run it."""

    def __init__(self, context: WorkerContext) -> None:
        self._context = context
        connection, rule_set = context.connection, context.terms.running.rulebook.rule_set
        self.app = app = GroupApp(
            connection.group,
            brokers=connection.brokers,
            inputs=[connection.topic(topic) for topic in INPUT_TOPICS],
            # Or workers of two rule sets could share out a new prefix, before either had stored a thing.
            group_protocol="range" if rule_set == DEFAULT_RULE_SET else f"range-{rule_set}",
            session_timeout_s=context.settings.session_timeout_s,
            client_arguments=lambda: client_arguments(connection),
            describe=describe,
            on_not_admitted=context.fail,
        )
        for step in (self._read_watermarks, self._commit_offsets, self._ask_the_time):
            app.timer(_TIMERS_EVERY_S, name=step.__name__, traced=False)(self._guarded(step))
        app.timer(_TERMS_EVERY_S, name="follow_terms", traced=False)(self._guarded(self._follow_terms))
        app.task(traced=False)(self._fetch)
        app.task(traced=False)(self._read_watermarks_early)
        app.task(traced=False)(self._follow_archive)
        app.on_partitions_revoked.connect(self._on_revoked)
        app.on_partitions_assigned.connect(self._on_assigned)
        app.on_before_shutdown.connect(self._on_shutdown)

        self._partitions: dict[int, Partition] = {}
        self._agents: dict[Partition, AgentT[Any]] = {}
        self._group_offsets: GroupOffsets | None = None  # None between assignments
        self._fetcher = Fetcher(connection)
        self._planned_at = time.monotonic()
        self._watermarks = WatermarkReader(connection, context.partitions, context.clock.now)
        self._reading_watermarks = asyncio.Lock()
        self._held = asyncio.Event()
        self._archive_due_s: int | None = None
        self._stopping = False

    async def _on_assigned(self, app: Any, /, *arguments: Any, **_: Any) -> None:
        (assigned,) = arguments
        await self._release_all()
        context, numbers = self._context, sorted({tp.partition for tp in assigned})
        if numbers and numbers[-1] >= context.partitions:
            context.fail(partition_count_changed(context.partitions, numbers[-1] + 1))
        elif not self._stopping:
            log.info("assigned partitions %s", numbers)
            products = context.terms.running.rulebook.products
            context.metrics.keep_products(
                [code for code in products if partition_of(code, context.partitions) in numbers]
            )
            member = self.app.member()
            self._group_offsets = GroupOffsets(context.connection, member)
            for number in numbers:
                partition = Partition(context, member, number, self._fetcher.on_commit, self._held.set)
                self._partitions[number] = partition
                self._agents[partition] = self.app.new_agent(partition.agent)
            await asyncio.gather(*(agent.start() for agent in self._agents.values()))

    async def _on_revoked(self, app: Any, /, *revoked: Any, **_: Any) -> None:
        await self._release_all()

    async def _release_all(self) -> None:
        async def release(partition: Partition, agent: AgentT[Any]) -> None:
            await partition.finish()
            await self.app.discard_agent(agent)

        agents, self._agents, self._partitions, self._group_offsets = self._agents, {}, {}, None
        await asyncio.gather(*starmap(release, agents.items()))

    async def _fetch(self) -> None:
        """Fetch what the partitions ask for, and give each agent its share as one event."""
        try:
            while not self._stopping:
                plan, self._planned_at = FetchPlan(), time.monotonic()
                for partition in self._partitions.values():
                    partition.plan(plan)
                shares: dict[int, list[Fetched]] = defaultdict(list)
                for fetched in await self._fetcher.poll(plan):
                    shares[fetched.partition].append(fetched)
                for number in shares.keys() & self._partitions.keys():
                    self._partitions[number].offer(shares[number])
        except Exception as error:
            self._context.fail(error)

    def _guarded(self, step: Step) -> Step:
        """A timer outlives a broker that is away, and nothing else."""

        async def run() -> None:
            try:
                async with asyncio.timeout(_ASK_WITHIN_S):
                    await step()
            except (KafkaError, Unreachable, TimeoutError, OSError) as error:
                if refusal(error):
                    self._context.fail(error)
            except Exception as error:
                self._context.fail(error)

        return run

    async def _read_watermarks(self) -> None:
        async with self._reading_watermarks:
            if self._stopping:
                return
            # Watermarks from before the wall clock was checked may bear a wrong time.
            checked = self._context.clock.ready
            working = [each for each in self._partitions.values() if checked and each.task is not None]
            watermarks = await self._watermarks.read(_progress(self._partitions))
            for partition in working:
                if partition.task is not None:
                    partition.task.barriers.add(watermarks)
                    partition.wake()

    async def _read_watermarks_early(self) -> None:
        """On a backlog, every task would otherwise stand at each close and roll until the timer's turn."""
        read = self._guarded(self._read_watermarks)
        while True:
            await self._held.wait()
            self._held.clear()
            await read()

    async def _commit_offsets(self) -> None:
        if self._group_offsets is not None:
            await self._group_offsets.commit_changed(_progress(self._partitions))

    async def _ask_the_time(self) -> None:
        for number, partition in self._partitions.items():
            if partition.task is not None:
                await self._context.clock.ask_broker(number, partition.force_commit)
                return

    async def _follow_terms(self) -> None:
        """A worker that changes the terms then joins, and all partitions are taken anew. It may die first."""
        terms = self._context.terms
        number = (await terms.follow()).revision.number
        if any(each.task is not None and each.revision < number for each in self._partitions.values()):
            await self.app.member().rejoin()
        await terms.report_disagreement()

    async def _follow_archive(self) -> None:
        async def read() -> None:
            self._archive_due_s = await read_archive_due(self._context.connection)

        while True:
            await self._guarded(read)()
            await asyncio.sleep(READ_DUE_EVERY_S)

    @property
    def is_in_trouble(self) -> bool:
        return not self._watermarks.kafka_answers or any(
            each.is_in_trouble for each in self._partitions.values()
        )

    def report(self) -> WorkerReport:
        watermarks, clock = self._watermarks, self._context.clock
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
        self._stopping = True
        partitions, group_offsets = self._partitions, self._group_offsets
        await self._release_all()
        if group_offsets is not None:
            await self._guarded(lambda: group_offsets.commit_changed(_progress(partitions)))()
        await self.app.stop()

    async def _on_shutdown(self, app: Any, /, *arguments: Any, **_: Any) -> None:
        await self._fetcher.close()
        await self._watermarks.close()


def _progress(partitions: dict[int, Partition]) -> dict[Place, Progress]:
    return {place: at for each in partitions.values() for place, at in each.progress.items()}
