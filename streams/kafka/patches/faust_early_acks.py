"""Takes fetching and committing away from Faust, whose own would lose or repeat records.

Faust acks a record whose handler failed, and chooses a transaction by its destination but its offsets by
their source. So here its consumer only holds the place in the group, and agents read from plain channels.
The rest mends how Faust starts and stops: it can wait for ever, or go without leaving the group.
"""

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Final, cast

import faust
from aiokafka import AIOKafkaConsumer, TopicPartition, errors
from aiokafka.coordinator.assignors.range import RangePartitionAssignor
from aiokafka.errors import CommitFailedError, KafkaError
from aiokafka.protocol.group import HeartbeatRequest
from faust.app import base
from faust.tables import TableManager
from faust.transport.drivers import aiokafka as driver
from faust.types import TP, AgentT, Message
from mode.utils.queues import ThrowableQueue

from streams.kafka.patches.clients import Consumer, ignore_abandoned_requests

_GROUP_POLL_MS: Final = 1000
_REJOIN_EVERY_S: Final = 3
_JOIN_CHECK_EVERY_S: Final = 0.5
_CANCEL_EVERY_S: Final = 0.5
_OVER: Final = (errors.IllegalGenerationError, errors.RebalanceInProgressError, errors.UnknownMemberIdError)


class _GroupThread(driver.AIOKafkaConsumerThread):
    """Apart from `run`, its methods run on the consumer's own thread."""

    logger = logging.getLogger("faust.strikeline")
    app: "GroupApp"

    async def on_start(self) -> None:
        """If this raised, Faust would wait for the thread for ever, and say nothing."""
        self.thread_loop.set_exception_handler(ignore_abandoned_requests)
        while not self.should_stop:
            try:
                await super().on_start()
                self.add_future(self.watch_first_join())
                return
            except (KafkaError, OSError, TimeoutError) as error:
                self.parent_loop.call_soon_threadsafe(self.app.on_not_admitted, error)
                await self._ensure_consumer().stop()
                await asyncio.sleep(_REJOIN_EVERY_S)

    async def watch_first_join(self) -> None:
        """Faust does not poll before its first assignment, so a refusal to admit us would go unheard."""
        coordinator = self._ensure_consumer()._coordinator
        while coordinator.generation < 1 and not self.should_stop:
            try:
                coordinator.check_errors()
            except KafkaError as error:
                self.parent_loop.call_soon_threadsafe(self.app.on_not_admitted, error)
            await asyncio.sleep(_JOIN_CHECK_EVERY_S)

    def _create_worker_consumer(self, transport: Any) -> AIOKafkaConsumer:
        session_ms = round(self.app.conf.broker_session_timeout * 1000)
        # Its name is the group's protocol, and the broker admits no member with another.
        assignor = type("Assignor", (RangePartitionAssignor,), {"name": self.app.protocol})
        return Consumer(
            **self.app.client_arguments | {"request_timeout_ms": session_ms + 10_000},
            group_id=self.app.conf.id,
            # Range gives one worker the same partition of every input.
            partition_assignment_strategy=[assignor],
            enable_auto_commit=False,
            session_timeout_ms=session_ms,
            rebalance_timeout_ms=session_ms,
            heartbeat_interval_ms=session_ms // 10,
            metadata_max_age_ms=30_000,
        )

    async def run(self, call: Callable[[AIOKafkaConsumer], Coroutine[Any, Any, None]]) -> None:
        running = asyncio.run_coroutine_threadsafe(call(self._ensure_consumer()), self.thread_loop)
        await asyncio.wrap_future(running)

    async def on_partitions_revoked(self, revoked: set[TP]) -> None:
        # A stopping Faust may never answer, and this thread could then not leave the group.
        if not self.app.should_stop:
            await super().on_partitions_revoked(revoked)

    async def on_partitions_assigned(self, assigned: set[TP], generation_id: int = 0) -> None:
        consumer = self._ensure_consumer()
        for tp in consumer.assignment():
            consumer.seek(tp, 0)
            consumer.pause(tp)
        if not self.app.should_stop:
            await super().on_partitions_assigned(assigned, generation_id)

    def close(self) -> None:
        """If a rebalance came while it stopped, Faust would cut the connection without leaving the group."""


@dataclass(frozen=True)
class GroupMember:
    """This worker's place in one generation of the group.

    Its methods raise `CommitFailedError` if that is over, or another `KafkaError` if no broker can tell.
    """

    thread: _GroupThread
    generation: int

    async def commit_offsets(self, offsets: Mapping[TopicPartition, tuple[int, str]]) -> None:
        """Each offset has its metadata."""
        await self._in_generation(lambda consumer: consumer.commit(offsets))

    async def prove(self) -> None:
        async def beat(consumer: AIOKafkaConsumer) -> None:
            coordinator = consumer._coordinator
            request = HeartbeatRequest(coordinator.group_id, self.generation, coordinator.member_id)
            if code := (await coordinator._send_req(request)).error_code:
                error = errors.for_code(code)
                raise CommitFailedError("the group has rebalanced") if error in _OVER else error()

        await self._in_generation(beat)

    async def rejoin(self) -> None:
        """Ask for a new assignment, unless one has come."""

        async def request(consumer: AIOKafkaConsumer) -> None:
            consumer._coordinator.request_rejoin()

        with suppress(CommitFailedError):
            await self._in_generation(request)

    async def _in_generation(self, call: Callable[[AIOKafkaConsumer], Awaitable[None]]) -> None:
        async def checked(consumer: AIOKafkaConsumer) -> None:
            if consumer._coordinator.generation != self.generation:
                raise CommitFailedError("the group has rebalanced")
            await call(consumer)

        await self.thread.run(checked)


class _GroupConsumer(driver.Consumer):
    logger = logging.getLogger("faust.strikeline")
    _thread: _GroupThread

    def _new_consumer_thread(self) -> _GroupThread:
        return _GroupThread(self, loop=self.loop, beacon=self.beacon)

    async def getmany(self, timeout: float) -> AsyncIterator[tuple[TP, Message]]:
        """Every partition is paused, so this yields nothing."""
        if not self.flow_active:
            await self.wait(self.can_resume_flow.wait())
        if not self.should_stop:
            # aiokafka leaves the group if it is not polled, and reports the group's errors only to a poll.
            await self._thread.run(lambda consumer: consumer.getmany(timeout_ms=_GROUP_POLL_MS))
        return
        yield

    async def perform_seek(self) -> None:
        """Tasks seek to the offsets in their state. The group's offsets only follow those."""

    def verify_event_path(self, now: float, tp: TP) -> None:
        """Faust would report paused inputs, and the lack of its own commits, as faults."""


class _GroupTransport(driver.Transport):
    Consumer = _GroupConsumer


class _NoTables(TableManager):
    logger = logging.getLogger("faust.tables")  # or its starting and stopping would be logged as ours

    async def sleep(self, *_: Any, **__: Any) -> None:
        """Faust would wait a second for tables to be declared, before it joins the group."""


class GroupApp(faust.App):
    """A member of the group that shares out the partitions of `inputs`. Create it inside its event loop."""

    logger = logging.getLogger("faust.app")

    class BootStrategy(base.BootStrategy):
        enable_kafka_producer = False  # each partition has its own
        enable_web = enable_sensors = False

    def __init__(
        self,
        group: str,
        protocol: str,
        inputs: list[str],
        session_timeout_s: float,
        client_arguments: dict[str, Any],
        on_not_admitted: Callable[[Exception], None],  # for each failure to join, which is then tried again
    ) -> None:
        super().__init__(
            group,
            broker=[f"kafka://{address}" for address in client_arguments["bootstrap_servers"]],
            broker_session_timeout=session_timeout_s,
            loop=asyncio.get_running_loop(),
            stream_recovery_delay=0,
            stream_wait_empty=False,
            topic_allow_declare=False,
            topic_disable_leader=True,
            web_enabled=False,
            TableManager=_NoTables,
        )
        self.protocol, self.client_arguments = protocol, client_arguments
        self.on_not_admitted = on_not_admitted
        self.transport = _GroupTransport(self.conf.broker, self)
        self.topics.add(self.topic(*inputs, acks=False))

    def member(self) -> GroupMember:
        """In the generation that has just been assigned."""
        return GroupMember(cast(_GroupConsumer, self.consumer)._thread, self.consumer_generation_id)

    def new_agent(self, body: Callable[[Any], Awaitable[None]]) -> AgentT[Any]:
        """An agent with a channel of its own. Start it, and in the end give it to `discard_agent`."""
        return faust.Agent(body, app=self, channel=self.channel())

    async def discard_agent(self, agent: AgentT[Any]) -> None:
        """Cancels its body until it ends. Faust by itself would keep every agent that it ever ran.

        Faust cancels once, and then waits for ever. But aiokafka swallows a cancellation that comes as it
        closes a client, and the whole group's rebalance would then wait for the body's next timeout.
        """
        bodies = [actor.actor_task for actor in cast(faust.Agent, agent)._actors if actor.actor_task]
        stopping = asyncio.ensure_future(agent.stop())
        while not (await asyncio.wait([stopping], timeout=_CANCEL_EVERY_S))[0]:
            for body in bodies:
                body.cancel()
        stopping.result()
        agent.beacon.detach(self.agents.beacon)

    def FlowControlQueue(self, *_: Any, **__: Any) -> ThrowableQueue[Any]:
        """Faust would empty a channel as a rebalance ends, and so lose a new agent's first events."""
        return super().FlowControlQueue(0)

    async def on_first_start(self) -> None:
        """Faust would make folders for tables, and there are none."""
