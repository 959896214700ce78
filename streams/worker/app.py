"""The Faust app: its agent, its timers, and what it does in a rebalance.

The agent hands each fetch to the `PartitionOwner` of its partition, which does the rest.
"""

import asyncio
import logging
import time
from collections.abc import AsyncIterable
from typing import Any, Final, cast

import faust

from streams.kafka.clients import client_arguments, describe, refusal
from streams.kafka.patches.app import BareApp
from streams.kafka.patches.transport import BatchConsumer, BatchTransport
from streams.kafka.topics import partition_of
from streams.model.times import SECOND
from streams.model.topics import INPUT_TOPICS
from streams.ops.monitor import WorkerReport
from streams.rulebook.book import DEFAULT_RULE_SET
from streams.worker.fetch.fetcher import Fetcher
from streams.worker.fetch.watermarks import WatermarkReader
from streams.worker.merge.batches import Fetched, FetchPlan
from streams.worker.owner import PartitionOwner, WorkerContext
from streams.worker.state import partition_count_changed
from streams.worker.timers import GroupOffsets, WatermarkWatch, guarded

log = logging.getLogger(__name__)

_TIMERS_EVERY_S: Final = 0.25
_RECENT_FETCH_S: Final = 2.0


class Agents:
    """Create it inside the event loop that will run it."""

    def __init__(self, context: WorkerContext) -> None:
        self.app = app = self._create_app(context)
        inputs = app.topic(
            *map(context.connection.topic, INPUT_TOPICS),
            key_serializer="raw",
            value_serializer="raw",
            acks=False,
        )
        app.agent(inputs, name="strikeline.inputs")(self._take_batches)
        timers = {
            "watermarks": self._read_watermarks,
            "group offsets": self._commit_offsets,
            "broker's time": self._ask_the_time,
        }
        for name, step in timers.items():
            app.timer(_TIMERS_EVERY_S, name=name, traced=False)(guarded(step, context.fail))
        app.task(traced=False)(self._read_watermarks_early)
        app.on_partitions_revoked.connect(self._on_revoked)
        app.on_partitions_assigned.connect(self._on_assigned)

        self.owners: dict[int, PartitionOwner] = {}
        self.assigned = False
        self.planned_at = time.monotonic()
        self.clock = context.clock
        self._context = context
        self._watermarks = WatermarkWatch(
            WatermarkReader(context.connection, context.partitions, context.clock.now)
        )
        self._held = asyncio.Event()
        self._group_offsets = GroupOffsets()
        self._stopping = False

    async def _take_batches(self, stream: Any) -> None:
        """The agent. Faust would restart it quietly after an error, so an error ends the process."""
        fetches: AsyncIterable[list[Fetched]] = stream
        async for fetch in fetches:
            try:
                for fetched in fetch:
                    if owner := self.owners.get(fetched.partition):
                        owner.offer(fetched)
            except Exception as error:
                self._context.fail(error)

    def _create_app(self, context: WorkerContext) -> faust.App:
        connection = context.connection
        app = BareApp(
            connection.group,
            broker=[f"kafka://{address}" for address in connection.brokers.split(",")],
            broker_session_timeout=context.settings.session_timeout_s,
            loop=asyncio.get_running_loop(),
            stream_buffer_maxsize=8,
            stream_recovery_delay=0,
            stream_wait_empty=False,
            topic_allow_declare=False,
            topic_disable_leader=True,
            web_enabled=False,
        )
        app.transport = transport = BatchTransport(
            app,
            fetcher=Fetcher(connection),
            plan=self._plan,
            client_arguments=lambda: client_arguments(connection),
            session_timeout_s=context.settings.session_timeout_s,
            topic=connection.topic,
            describe=describe,
            on_not_admitted=lambda error: context.fail(refusal(error) or error),
        )
        # Workers of two rule sets could otherwise share out a new prefix, before either had stored a thing.
        if context.rulebook.rule_set != DEFAULT_RULE_SET:
            transport.group_protocol += f"-{context.rulebook.rule_set}"
        return app

    def _plan(self) -> FetchPlan:
        plan = FetchPlan()
        self.planned_at = time.monotonic()
        for owner in self.owners.values():
            owner.plan(plan)
        return plan

    async def _on_revoked(self, app: Any, /, *revoked: Any, **_: Any) -> None:
        await self._release_all()

    async def _on_assigned(self, app: Any, /, *arguments: Any, **_: Any) -> None:
        (assigned,) = arguments
        await self._release_all()
        partitions = sorted({tp.partition for tp in assigned})
        if partitions and partitions[-1] >= self._context.partitions:
            self._context.fail(partition_count_changed(self._context.partitions, partitions[-1] + 1))
        elif not self._stopping:
            log.info("assigned partitions %s", partitions)
            generation = self.app.consumer_generation_id
            self._group_offsets.begin(generation)
            self.assigned = True
            context = self._context
            context.metrics.keep_products(
                [
                    code
                    for code in context.rulebook.products
                    if partition_of(code, context.partitions) in partitions
                ]
            )
            for partition in partitions:
                self.owners[partition] = PartitionOwner(
                    context, self._consumer, partition, generation, self._held.set
                )

    async def _release_all(self) -> None:
        owners, self.owners, self.assigned = self.owners, {}, False
        await asyncio.gather(*(owner.release() for owner in owners.values()))

    def report(self) -> WorkerReport:
        watch, clock = self._watermarks, self.clock
        fetching = time.monotonic() - self.planned_at < _RECENT_FETCH_S
        unchecked = self.owners and not clock.ready
        return WorkerReport(
            watch.kafka_answers,
            self.assigned,
            watch.read_at,
            {number: owner.report(watch.ends, fetching) for number, owner in self.owners.items()},
            "checking the wall clock against a broker's" if unchecked else clock.doubt,
            clock.lead / SECOND,
        )

    async def _read_watermarks(self) -> None:
        await self._watermarks.read(list(self.owners.values()), lambda: self._stopping)

    async def _read_watermarks_early(self) -> None:
        """On a backlog, every task would otherwise stand at each close and roll until the timer's turn."""
        read = guarded(self._read_watermarks, self._context.fail)
        while True:
            await self._held.wait()
            self._held.clear()
            await read()

    async def _commit_offsets(self) -> None:
        await self._group_offsets.commit(self._consumer, list(self.owners.values()))

    async def _ask_the_time(self) -> None:
        restored = [partition for partition, owner in self.owners.items() if owner.task is not None]
        if restored:
            await self.clock.ask_broker(restored[0], self.owners[restored[0]].force_commit)

    async def stop(self) -> None:
        """Commit what is done, and leave the group, so that another worker takes over at once."""
        self._stopping = True
        owners = list(self.owners.values())
        await self._release_all()
        await guarded(lambda: self._group_offsets.commit(self._consumer, owners), self._context.fail)()
        await self.app.stop()
        await self._watermarks.close()

    @property
    def _consumer(self) -> BatchConsumer:
        return cast(BatchConsumer, self.app.consumer)
