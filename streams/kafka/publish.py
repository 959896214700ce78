"""Writes records to the input topics, each on its product's partition. A live feed outlasts any outage."""

import asyncio
import logging
import time
from collections import Counter, deque
from collections.abc import AsyncIterable, Awaitable, Callable, Coroutine, Iterable
from contextlib import AsyncExitStack
from dataclasses import dataclass, field
from typing import Any, Final, TypeVar

from aiokafka.errors import KafkaError, OutOfOrderSequenceNumber, UnknownProducerId

from streams.feeds.entries import NO_TIME
from streams.feeds.outgoing import Outgoing
from streams.kafka.audit import prepare_inputs
from streams.kafka.clients import client_arguments, started
from streams.kafka.layout import TopicLayout
from streams.kafka.patches.expiring_batches import PatientProducer
from streams.kafka.problems import KafkaProblem, Unreachable, refusal
from streams.kafka.settings import Connection
from streams.kafka.topics import partition_of
from streams.model.times import SECOND

T = TypeVar("T")

_BATCHING: Final = {"max_batch_size": 256 * 1024, "compression_type": "lz4"}
_MAX_UNCONFIRMED_BATCHES: Final = 16
# The producer retries without end, so the deadline for files is ours.
_CONFIRM_TIMEOUT_S: Final = 20
_AWAY_AFTER_S: Final = 5
# After a request to stop, a broker has this long for each answer.
_LAST_CHANCE_S: Final = 3
_RETRY_S: Final = 0.5
_POLL_S: Final = 0.1

# Where logging is not set up, Python prints warnings on standard error.
_log = logging.getLogger(__name__)


class _StoppedWaiting(Exception):
    """A request to stop came, and Kafka did not answer."""


async def publish(
    connection: Connection,
    layout: TopicLayout,
    records: Iterable[Outgoing] | AsyncIterable[list[Outgoing]],
    speed: float | None = None,
    on_confirmed: Callable[[int], None] = lambda _: None,
    is_stopped: Callable[[], bool] = lambda: False,
) -> Counter[str]:
    """Writes records, and returns each topic's count once all are confirmed. Raises `KafkaProblem`.

    `speed` is seconds of the records' time for each second of ours. Records that come asynchronously are
    live: each list is sent at once, whatever the speed, and the next is not asked for until it is confirmed.
    They outlast any outage, unless `is_stopped` turns true, after which they must come to an end.
    """
    async with AsyncExitStack() as stack:

        async def connect(timeout_s: float | None = None) -> _Batches:
            # One producer serves throughout, since only to it can a broker say that it has a batch already.
            partitions = await prepare_inputs(connection, layout)
            producer = PatientProducer(**client_arguments(connection), **_BATCHING)
            await stack.enter_async_context(started(producer, connection))
            return _Batches(producer, connection, partitions, on_confirmed, timeout_s)

        if isinstance(records, AsyncIterable):
            batches = await once_reached(connection, connect, is_stopped)
            await _send_live(batches, records, is_stopped)
            return batches.confirmed
        batches = await connect(_CONFIRM_TIMEOUT_S)
        try:
            await batches.send_all(records, speed)
        except (TimeoutError, KafkaError) as error:
            account = f"It had confirmed {batches.confirmed.total():,}, and may hold some more"
            raise KafkaProblem(f"{_what_failed(connection, error)}. {account}.") from None
        return batches.confirmed


@dataclass
class _Batches:
    producer: PatientProducer
    connection: Connection
    partitions: int
    on_confirmed: Callable[[int], None]
    timeout_s: float | None
    confirmed: Counter[str] = field(default_factory=Counter)
    _open: dict[tuple[str, int], Any] = field(default_factory=dict)  # by topic and partition
    _unconfirmed: deque[tuple[str, int, asyncio.Future[Any]]] = field(default_factory=deque)

    async def send_all(self, records: Iterable[Outgoing], speed: float | None = None) -> None:
        # A record of no product is only counted or refused, which any partition can do.
        routes: dict[str | None, tuple[bytes | None, int]] = {None: (None, 0)}
        first_ts, began = NO_TIME, 0.0
        for ts, topic, product, payload in records:
            if speed is not None and ts != NO_TIME:
                if first_ts == NO_TIME:
                    first_ts, began = ts, time.monotonic()
                if (due := began + (ts - first_ts) / SECOND / speed) > time.monotonic():
                    await self._send_open()
                    await asyncio.sleep(due - time.monotonic())
            if product is not None and product not in routes:
                routes[product] = product.encode(), partition_of(product, self.partitions)
            while not self._add(topic, *routes[product], payload):
                await self._send_open(_MAX_UNCONFIRMED_BATCHES)
        await self._send_open()

    def _add(self, topic: str, key: bytes | None, partition: int, payload: bytes) -> bool:
        """Returns False, having added nothing, when the batch is full."""
        if (batch := self._open.get((topic, partition))) is None:
            batch = self._open[topic, partition] = self.producer.create_batch()
        # No timestamp means the wall clock's. With the record's own, retention would delete a replay at once.
        return batch.append(key=key, value=payload, timestamp=None) is not None

    async def _send_open(self, leave_unconfirmed: int = 0) -> None:
        """Sends all batches and not just a full one, so that a quiet topic keeps up with a busy one."""
        async with asyncio.timeout(self.timeout_s):
            for (topic, partition), batch in self._open.items():
                name = self.connection.topic(topic)
                sent = await self.producer.send_batch(batch, name, partition=partition)
                self._unconfirmed.append((topic, batch.record_count(), sent))
            self._open.clear()
            while len(self._unconfirmed) > leave_unconfirmed:
                topic, count, sent = self._unconfirmed.popleft()
                await sent
                self.confirmed[topic] += count
                self.on_confirmed(count)


async def _send_live(
    batches: _Batches, records: AsyncIterable[list[Outgoing]], is_stopped: Callable[[], bool]
) -> None:
    connection, source = batches.connection, aiter(records)
    async for arrived in source:
        settled = batches.confirmed.total()
        try:
            await _outwait(connection, batches.send_all(arrived), is_stopped, batches.producer.check_access)
        except (_StoppedWaiting, KafkaError) as error:
            account = f"It had confirmed the first {settled:,}, and may hold any of the next {len(arrived):,}"
            if isinstance(error, _StoppedWaiting):
                unsent = sum([len(rest) async for rest in source])
                account += f"; {unsent:,} more had been read, and were not sent"
            raise KafkaProblem(f"{_what_failed(connection, error)}. {account}.") from None


async def once_reached(
    connection: Connection, attempt: Callable[[], Awaitable[T]], is_stopped: Callable[[], bool]
) -> T:
    """Repeats `attempt` while no broker answers, before a live stream is read. Raises `KafkaProblem`."""

    async def until_reached() -> T:
        while True:
            try:
                return await attempt()
            except (Unreachable, TimeoutError, ConnectionError, KafkaError) as error:
                if isinstance(error, KafkaError) and not error.retriable:
                    raise
            await asyncio.sleep(_RETRY_S)

    try:
        return await _outwait(connection, until_reached(), is_stopped)
    except _StoppedWaiting as error:
        raise KafkaProblem(f"{_what_failed(connection, error)}. Nothing was read or published.") from None


async def _outwait(
    connection: Connection,
    work: Coroutine[Any, Any, T],
    is_stopped: Callable[[], bool],
    check: Callable[[], None] = lambda: None,
) -> T:
    """Awaits `work` with no deadline, and says once that Kafka is away and once that it is back.

    It calls `check` meanwhile. Raises `_StoppedWaiting`, or what those two raise.
    """
    began = wanted = time.monotonic()
    task, is_away = asyncio.create_task(work), False
    try:
        while not (await asyncio.wait([task], timeout=_POLL_S))[0]:
            check()
            now = time.monotonic()
            if not is_stopped():
                wanted = now
            elif now - wanted >= _LAST_CHANCE_S:
                raise _StoppedWaiting
            if not is_away and now - began >= _AWAY_AFTER_S:
                is_away = True
                said = "Warning: Kafka at %s is away. Holding the input back, and trying until it answers."
                _log.warning(said, connection.brokers)
    finally:
        if task.cancel():
            await asyncio.gather(task, return_exceptions=True)
    if is_away and not task.exception():
        _log.warning("Kafka at %s is back after %.0f s.", connection.brokers, time.monotonic() - began)
    return task.result()


def _what_failed(connection: Connection, failure: Exception) -> str:
    kafka = f"Kafka at {connection.brokers}"
    match failure:
        case _StoppedWaiting():
            return f"Stopped while {kafka} was away"
        case TimeoutError():
            return f"{kafka} stopped answering"
        case OutOfOrderSequenceNumber() | UnknownProducerId():
            return f"{kafka} no longer has records that it had confirmed ({type(failure).__name__})"
    return str(refusal(failure) or f"{kafka} refused records ({failure})")
