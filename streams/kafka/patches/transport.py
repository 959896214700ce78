"""All of our overrides of Faust's aiokafka driver.

Faust keeps the group, the rebalances and the agent. It gets one message a fetch, holding its stamped bytes,
and never commits: its acks pass a record whose handler failed, and its transactions are chosen by
destination while its offsets are chosen by source.
"""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable, Coroutine, Mapping, Sequence
from typing import Any, Protocol, TypeVar

from aiokafka import AIOKafkaConsumer, TopicPartition, errors
from aiokafka.coordinator.assignors.range import RangePartitionAssignor
from aiokafka.errors import CommitFailedError, KafkaError
from aiokafka.protocol.group import HeartbeatRequest
from faust.transport.drivers import aiokafka as driver
from faust.types import TP, AppT, ConsumerMessage, Message

from streams.kafka.patches.clients import Consumer, ignore_abandoned_requests

log = logging.getLogger(__name__)

T = TypeVar("T")
# An offset and its metadata, by the topic's short name and the partition.
_Offsets = Mapping[tuple[str, int], tuple[int, str]]

_GROUP_POLL_MS = 1000
_REJOIN_EVERY_S = 3
_JOIN_CHECK_EVERY_S = 0.5
_GENERATION_OVER = (
    errors.IllegalGenerationError,
    errors.RebalanceInProgressError,
    errors.UnknownMemberIdError,
)


class Fetching(Protocol):
    """Reads the inputs in place of Faust's consumer."""

    async def poll(self, plan: Any) -> Sequence[object]:
        """What has come, which reaches the agent as one message."""

    def on_commit(self) -> None:
        """A transaction has been committed."""

    async def close(self) -> None: ...


def _range_assignor(name: str) -> type:
    """The name is the group's protocol, and the broker admits no member with another."""
    return type("Assignor", (RangePartitionAssignor,), {"name": name})


class BatchThread(driver.AIOKafkaConsumerThread):
    """Apart from `run`, its methods run on the consumer's own thread."""

    logger = logging.getLogger("faust.strikeline")
    transport: "BatchTransport"

    async def on_start(self) -> None:
        """If this raised, Faust would wait for the thread for ever, and say nothing."""
        self.thread_loop.set_exception_handler(ignore_abandoned_requests)
        while not self.should_stop:
            try:
                await super().on_start()
                self.add_future(self.watch_first_join())
                return
            except (KafkaError, OSError, TimeoutError) as error:
                log.warning("cannot join the group yet (%s); retrying", self.transport.describe(error))
                await self._ensure_consumer().stop()
                await asyncio.sleep(_REJOIN_EVERY_S)

    async def watch_first_join(self) -> None:
        """Faust does not poll before its first assignment, so a refusal to admit us would go unheard."""
        coordinator = self._ensure_consumer()._coordinator
        while coordinator.generation < 1 and not self.should_stop:
            try:
                coordinator.check_errors()
            except errors.InconsistentGroupProtocolError as error:
                self.parent_loop.call_soon_threadsafe(self.transport.on_not_admitted, error)
                return
            except KafkaError as error:
                log.warning("cannot join the group yet (%s); retrying", self.transport.describe(error))
            await asyncio.sleep(_JOIN_CHECK_EVERY_S)

    def _create_worker_consumer(self, transport: Any) -> AIOKafkaConsumer:
        session_ms = round(self.transport.session_timeout_s * 1000)
        return Consumer(
            **self.transport.client_arguments() | {"request_timeout_ms": session_ms + 10_000},
            group_id=self.app.conf.id,
            # Range gives one worker the same partition of every input.
            partition_assignment_strategy=[_range_assignor(self.transport.group_protocol)],
            enable_auto_commit=False,
            session_timeout_ms=session_ms,
            rebalance_timeout_ms=session_ms,
            heartbeat_interval_ms=session_ms // 10,
            metadata_max_age_ms=30_000,
        )

    async def run(self, call: Coroutine[Any, Any, T]) -> T:
        return await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(call, self.thread_loop))

    async def on_partitions_revoked(self, revoked: set[TP]) -> None:
        # A stopping Faust may never answer, and this thread could then not leave the group.
        if not self.app.should_stop:
            await super().on_partitions_revoked(revoked)

    async def on_partitions_assigned(self, assigned: set[TP], generation_id: int = 0) -> None:
        # This consumer only holds the place in the group. The transport's fetcher reads.
        consumer = self._ensure_consumer()
        for tp in consumer.assignment():
            consumer.seek(tp, 0)
            consumer.pause(tp)
        if not self.app.should_stop:
            await super().on_partitions_assigned(assigned, generation_id)

    def close(self) -> None:
        """If a rebalance came while it stopped, Faust would cut the connection without leaving the group."""

    async def stay_in_group(self) -> None:
        """aiokafka leaves the group if it is not polled, and reports the group's errors only to a poll."""
        await self._ensure_consumer().getmany(timeout_ms=_GROUP_POLL_MS)

    async def commit_group_offsets(self, offsets: _Offsets, generation: int) -> None:
        """The broker refuses this from a member of an older generation, so it also proves ownership."""
        consumer, topic = self._ensure_consumer(), self.transport.topic
        if consumer._coordinator.generation != generation:
            raise CommitFailedError("the group has rebalanced")
        await consumer.commit(
            {TopicPartition(topic(name), number): value for (name, number), value in offsets.items()}
        )

    async def prove_membership(self, generation: int) -> None:
        coordinator = self._ensure_consumer()._coordinator
        if coordinator.generation != generation:
            raise CommitFailedError("the group has rebalanced")
        beat = HeartbeatRequest(coordinator.group_id, generation, coordinator.member_id)
        if code := (await coordinator._send_req(beat)).error_code:
            error = errors.for_code(code)
            raise CommitFailedError("the group has rebalanced") if error in _GENERATION_OVER else error()

    async def rejoin(self, generation: int) -> None:
        coordinator = self._ensure_consumer()._coordinator
        if coordinator.generation == generation:
            coordinator.request_rejoin()


class BatchConsumer(driver.Consumer):
    logger = logging.getLogger("faust.strikeline")
    transport: "BatchTransport"
    _thread: BatchThread
    _in_group: asyncio.Task[None] | None = None

    def _new_consumer_thread(self) -> BatchThread:
        return BatchThread(self, loop=self.loop, beacon=self.beacon)

    async def getmany(self, timeout: float) -> AsyncIterator[tuple[TP, Message]]:
        if not self.flow_active:
            await self.wait(self.can_resume_flow.wait())
        if self.should_stop:
            return
        if self._in_group is None or self._in_group.done():
            if self._in_group is not None:
                self._in_group.result()
            self._in_group = asyncio.create_task(self._thread.run(self._thread.stay_in_group()))
        fetch = await self.transport.fetcher.poll(self.transport.plan())
        tp = next(iter(self._get_active_partitions()), None)
        if fetch and tp and self.flow_active:
            value: Any = fetch
            generation = self.app.consumer_generation_id
            yield (
                tp,
                ConsumerMessage(*tp, 0, 0.0, 0, None, None, value, None, 0, 0, tp, generation_id=generation),
            )

    async def on_stop(self) -> None:
        if self._in_group is not None:
            self._in_group.cancel()
        await self.transport.fetcher.close()
        await super().on_stop()

    async def commit_group_offsets(self, offsets: _Offsets, generation: int) -> None:
        await self._thread.run(self._thread.commit_group_offsets(offsets, generation))

    async def prove_membership(self, generation: int) -> None:
        """Raises `CommitFailedError` if that generation is over, or another `KafkaError` if none can tell."""
        await self._thread.run(self._thread.prove_membership(generation))

    async def rejoin(self, generation: int) -> None:
        """Ask for a new assignment, unless one has come since `generation`."""
        await self._thread.run(self._thread.rejoin(generation))

    async def perform_seek(self) -> None:
        """Tasks seek to the offsets in their state. The group's offsets only follow those."""

    def on_buffer_full(self, tp: TP) -> None:
        """Faust would pause one partition for the sake of all. Tasks pause their own inputs."""

    def verify_event_path(self, now: float, tp: TP) -> None:
        """Faust would report paused inputs, and the lack of its own commits, as faults."""


class BatchTransport(driver.Transport):
    Consumer = BatchConsumer
    group_protocol: str = RangePartitionAssignor.name

    def __init__(
        self,
        app: AppT,
        *,
        fetcher: Fetching,
        plan: Callable[[], object],
        client_arguments: Callable[[], dict[str, Any]],
        session_timeout_s: float,
        topic: Callable[[str], str],
        describe: Callable[[BaseException], str],
        on_not_admitted: Callable[[BaseException], None] = lambda error: log.error("%r", error),
    ) -> None:
        """`plan` says what each poll is to fetch, `topic` gives a full name, and `describe` a log's line."""
        super().__init__(app.conf.broker, app)
        self.fetcher = fetcher
        self.plan = plan
        self.client_arguments = client_arguments
        self.session_timeout_s = session_timeout_s
        self.topic = topic
        self.describe = describe
        self.on_not_admitted = on_not_admitted
