"""All of our overrides of Faust's aiokafka driver.

Faust keeps the group, the rebalances and the agent. It gets one message a fetch, holding stamped batches,
and never commits: its acks pass a record whose handler failed, and its transactions are chosen by
destination while its offsets are chosen by source.
"""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Callable, Coroutine, Mapping
from typing import Any, TypeVar

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.coordinator.assignors.range import RangePartitionAssignor
from aiokafka.errors import CommitFailedError, KafkaError, OffsetOutOfRangeError
from faust.transport.drivers import aiokafka as driver
from faust.types import TP, AppT, ConsumerMessage, Message

from streams.kafka.batches import Batch, FetchPlan, Place
from streams.kafka.clients import client_arguments, describe, ignore_abandoned_requests
from streams.kafka.settings import Connection
from streams.model.topics import TICKS

log = logging.getLogger(__name__)

T = TypeVar("T")

# A paused input that is resumed waits for the fetch in flight, so this is short.
_POLL_MS = 100
_POLL_RECORDS = 2000
# Even a quiet input is stamped this often, in case its last batch was dropped.
_STAMP_EVERY_S = 0.5
_REJOIN_EVERY_S = 3


class BatchThread(driver.AIOKafkaConsumerThread):
    """Apart from `run`, its methods run on the consumer's own thread."""

    logger = logging.getLogger("faust.strikeline")
    transport: "BatchTransport"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._follows: dict[TopicPartition, int] = {}
        self._stamped_at = 0.0
        self._heard: dict[Place, int] = {}  # as last stamped
        self._others_heard: dict[int, int] = {}  # by partition: when a record that is no tick last came

    async def on_start(self) -> None:
        """If this raised, Faust would wait for the thread for ever, and say nothing."""
        self.thread_loop.set_exception_handler(ignore_abandoned_requests)
        while not self.should_stop:
            try:
                return await super().on_start()
            except (KafkaError, OSError, TimeoutError) as error:
                log.warning("cannot join the group yet (%s); retrying", describe(error))
                await self._ensure_consumer().stop()
                await asyncio.sleep(_REJOIN_EVERY_S)
        return None

    def _create_worker_consumer(self, transport: Any) -> AIOKafkaConsumer:
        session_ms = round(self.transport.session_timeout_s * 1000)
        return AIOKafkaConsumer(
            **client_arguments(self.transport.connection) | {"request_timeout_ms": session_ms + 10_000},
            group_id=self.app.conf.id,
            # Range gives one worker the same partition of every input.
            partition_assignment_strategy=[RangePartitionAssignor],
            isolation_level="read_committed",
            enable_auto_commit=False,
            # Never jump over input that retention has deleted.
            auto_offset_reset="none",
            session_timeout_ms=session_ms,
            rebalance_timeout_ms=session_ms,
            heartbeat_interval_ms=session_ms // 10,
            fetch_max_wait_ms=_POLL_MS,
            max_partition_fetch_bytes=1024 * 1024,
            fetch_max_bytes=8 * 1024 * 1024,
            metadata_max_age_ms=30_000,
            check_crcs=True,
        )

    async def run(self, call: Coroutine[Any, Any, T]) -> T:
        return await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(call, self.thread_loop))

    async def on_partitions_assigned(self, assigned: set[TP], generation_id: int = 0) -> None:
        # Nothing is fetched until a shard has its state and names the offset.
        consumer = self._ensure_consumer()
        self._follows = {}
        for tp in consumer.assignment():
            consumer.seek(tp, 0)
            consumer.pause(tp)
        await super().on_partitions_assigned(assigned, generation_id)

    async def poll(self, plan: FetchPlan) -> list[Batch]:
        consumer, connection = self._ensure_consumer(), self.transport.connection
        follows = self._follows
        places = {
            tp: (tp.topic.removeprefix(connection.prefix), tp.partition) for tp in consumer.assignment()
        }
        for tp, place in places.items():
            if place in plan.seeks:
                follows[tp] = plan.seeks[place]
                consumer.seek(tp, follows[tp])
        wanted = {tp for tp in follows if places.get(tp) in plan.wanted}
        paused = consumer.paused()
        consumer.resume(*(wanted & paused))
        consumer.pause(*(places.keys() - wanted - paused))
        try:
            fetched = await consumer.getmany(timeout_ms=_POLL_MS, max_records=_POLL_RECORDS)
        except OffsetOutOfRangeError as error:
            lost = error.args[0].items()
            return [Batch(*places[tp], at, at, (), out_of_range=True) for tp, at in lost if tp in places]
        if follows is not self._follows or consumer.assignment() != places.keys():
            return []  # reassigned meanwhile
        stamp_all = time.monotonic() - self._stamped_at >= _STAMP_EVERY_S
        if stamp_all:
            self._stamped_at = time.monotonic()
        for tp in fetched:
            if places[tp][0] != TICKS:
                self._others_heard[tp.partition] = consumer.last_poll_timestamp(tp)
        batches = []
        for tp, before in follows.items():
            place = places[tp]
            position = follows[tp] = await consumer.position(tp)
            # A shard holds such a record back until it knows of the ticks that were written before it.
            awaited = place[0] == TICKS and self._heard.get(place, 0) < self._others_heard.get(
                tp.partition, 0
            )
            if position != before or stamp_all or awaited:
                end, heard = consumer.last_stable_offset(tp) or 0, consumer.last_poll_timestamp(tp) or 0
                self._heard[place] = heard
                batches.append(Batch(*place, before, position, fetched.get(tp, ()), end, heard))
        return batches

    async def commit_group_offsets(self, offsets: Mapping[Place, tuple[int, str]], generation: int) -> None:
        """The broker refuses this from a member of an older generation, so it also proves ownership."""
        consumer, connection = self._ensure_consumer(), self.transport.connection
        if consumer._coordinator.generation != generation:
            raise CommitFailedError("the group has rebalanced")
        await consumer.commit(
            {
                TopicPartition(connection.topic(name), number): value
                for (name, number), value in offsets.items()
            }
        )

    async def rejoin(self, generation: int) -> None:
        coordinator = self._ensure_consumer()._coordinator
        if coordinator.generation == generation:
            coordinator.request_rejoin()


class BatchConsumer(driver.Consumer):
    logger = logging.getLogger("faust.strikeline")
    transport: "BatchTransport"
    _thread: BatchThread

    def _new_consumer_thread(self) -> BatchThread:
        return BatchThread(self, loop=self.loop, beacon=self.beacon)

    async def getmany(self, timeout: float) -> AsyncIterator[tuple[TP, Message]]:
        if not self.flow_active:
            await self.wait(self.can_resume_flow.wait())
        if self.should_stop:
            return
        batches = await self._thread.run(self._thread.poll(self.transport.plan()))
        tp = next(iter(self._get_active_partitions()), None)
        if batches and tp and self.flow_active:
            value: Any = batches
            generation = self.app.consumer_generation_id
            yield (
                tp,
                ConsumerMessage(*tp, 0, 0.0, 0, None, None, value, None, 0, 0, tp, generation_id=generation),
            )

    async def commit_group_offsets(self, offsets: Mapping[Place, tuple[int, str]], generation: int) -> None:
        await self._thread.run(self._thread.commit_group_offsets(offsets, generation))

    async def rejoin(self, generation: int) -> None:
        """Ask for a new assignment, unless one has come since `generation`."""
        await self._thread.run(self._thread.rejoin(generation))

    async def perform_seek(self) -> None:
        """Shards seek to the offsets in their state. The group's offsets only follow those."""

    def on_buffer_full(self, tp: TP) -> None:
        """Faust would pause one partition for the sake of all. Shards pause their own inputs."""

    def verify_event_path(self, now: float, tp: TP) -> None:
        """Faust would report paused inputs, and the lack of its own commits, as faults."""


class BatchTransport(driver.Transport):
    Consumer = BatchConsumer

    def __init__(
        self, app: AppT, connection: Connection, session_timeout_s: float, plan: Callable[[], FetchPlan]
    ) -> None:
        super().__init__(app.conf.broker, app)
        self.connection = connection
        self.session_timeout_s = session_timeout_s
        self.plan = plan
