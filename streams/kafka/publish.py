"""Writes records to the input topics, each on its product's partition. A live feed outlasts any outage."""

import asyncio
import logging
from collections import Counter, deque
from collections.abc import AsyncIterable, Awaitable, Callable, Coroutine, Iterable
from typing import Any, Final, TypeVar

from aiokafka import AIOKafkaProducer
from aiokafka.errors import KafkaError, KafkaTimeoutError, OutOfOrderSequenceNumber, UnknownProducerId

from streams.feeds.entries import NO_TIME
from streams.feeds.outgoing import Outgoing
from streams.kafka.audit import prepare_inputs
from streams.kafka.clients import KafkaProblem, Unreachable, client_arguments, refusal, start, writer
from streams.kafka.layout import TopicLayout
from streams.kafka.patches.expiring_batches import PatientProducer
from streams.kafka.settings import Connection
from streams.kafka.topics import partition_of
from streams.model.times import SECOND

T = TypeVar("T")

_BATCH_BYTES: Final = 256 * 1024
_BATCHING: Final = {"max_batch_size": _BATCH_BYTES, "compression_type": "lz4"}
_MAX_UNCONFIRMED_BATCHES: Final = 16
# aiokafka retries without end, so the deadlines for files are ours.
_CONFIRM_TIMEOUT_S: Final = 20
_GIVE_UP_S: Final = 1
_AWAY_AFTER_S: Final = 5
# After a request to stop, a broker has this long for each answer.
_LAST_CHANCE_S: Final = 3
_RETRY_S: Final = 0.5
_POLL_S: Final = 0.1

# Where logging is not set up, Python prints warnings on standard error.
_log = logging.getLogger(__name__)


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
    if isinstance(records, AsyncIterable):
        return await _publish_live(connection, layout, records, on_confirmed, is_stopped)
    partitions = await prepare_inputs(connection, layout)
    failure: BaseException | None = None
    try:
        async with (
            asyncio.timeout(None) as closing,
            writer(connection, **_BATCHING) as producer,
        ):
            batches = _Batches(producer, connection, partitions, on_confirmed, _CONFIRM_TIMEOUT_S)
            try:
                await _send_all(batches, records, speed)
            except BaseException as error:
                # Stopping a producer waits for its batches, which a lost broker will never take.
                failure = error
                closing.reschedule(asyncio.get_running_loop().time() + _GIVE_UP_S)
    except (TimeoutError, KafkaError):
        if failure is None:
            raise
    if isinstance(failure, TimeoutError | KafkaError):
        what = _what_failed(connection, failure)
        raise KafkaProblem(f"{what}. It had confirmed {batches.confirmed.total():,}, and may hold some more.")
    if failure is not None:
        raise failure
    return batches.confirmed


async def _publish_live(
    connection: Connection,
    layout: TopicLayout,
    records: AsyncIterable[list[Outgoing]],
    on_confirmed: Callable[[int], None],
    is_stopped: Callable[[], bool],
) -> Counter[str]:
    """Publishes through outages, with one producer: only to it can a broker say that it has a batch."""
    waiter = _OutageWaiter(connection.brokers, is_stopped)
    stopped = f"Stopped while Kafka at {connection.brokers} was away"

    async def connect() -> tuple[PatientProducer, int]:
        partitions = await prepare_inputs(connection, layout)
        producer = PatientProducer(**client_arguments(connection), **_BATCHING)
        try:
            await start(producer, connection)
        except BaseException:
            await producer.stop()
            raise
        return producer, partitions

    producer, partitions = await once_reached(connection, connect, is_stopped)
    batches = _Batches(producer, connection, partitions, on_confirmed, None)
    source, settled = aiter(records), 0
    try:
        async for arrived in source:
            try:
                await waiter.wait(_send_all(batches, arrived, None), producer.check_access)
            except (_StoppedWaiting, KafkaError) as error:
                account = (
                    f"It had confirmed the first {settled:,}, and may hold any of the next {len(arrived):,}"
                )
                if isinstance(error, KafkaError):
                    raise KafkaProblem(f"{_what_failed(connection, error)}. {account}.") from None
                unsent = sum([len(rest) async for rest in source])
                raise KafkaProblem(
                    f"{stopped}. {account}; {unsent:,} more had been read, and were not sent."
                ) from None
            settled += len(arrived)
    finally:
        await producer.stop()
    return batches.confirmed


async def once_reached(
    connection: Connection, attempt: Callable[[], Awaitable[T]], is_stopped: Callable[[], bool]
) -> T:
    """Waits for Kafka to answer `attempt`, before a live stream is read. Raises `KafkaProblem` if stopped."""
    try:
        return await _OutageWaiter(connection.brokers, is_stopped).wait(_until_reached(attempt))
    except _StoppedWaiting:
        raise KafkaProblem(
            f"Stopped while Kafka at {connection.brokers} was away. Nothing was read or published."
        ) from None


def _what_failed(connection: Connection, failure: BaseException) -> str:
    if isinstance(failure, TimeoutError | KafkaTimeoutError):
        cause = "stopped answering"
    elif isinstance(failure, OutOfOrderSequenceNumber | UnknownProducerId):
        cause = f"no longer has records that it had confirmed ({type(failure).__name__})"
    else:
        cause = f"refused records ({failure})"
    return str(refusal(failure) or f"Kafka at {connection.brokers} {cause}")


class _Batches:
    def __init__(
        self,
        producer: AIOKafkaProducer,
        connection: Connection,
        partitions: int,
        on_confirmed: Callable[[int], None],
        timeout_s: float | None,
    ) -> None:
        self.confirmed: Counter[str] = Counter()
        self._producer = producer
        self._connection = connection
        self._partitions = partitions
        self._on_confirmed = on_confirmed
        self._timeout_s = timeout_s
        # A record of no product is only counted or refused, which any partition can do.
        self._routes: dict[str | None, tuple[bytes | None, int]] = {None: (None, 0)}
        self._open: dict[tuple[str, int], Any] = {}
        self._unconfirmed: deque[tuple[str, int, asyncio.Future[Any]]] = deque()

    def add(self, topic: str, product: str | None, payload: bytes) -> bool:
        """Returns False, having added nothing, when the batch is full."""
        if product is not None and product not in self._routes:
            self._routes[product] = product.encode(), partition_of(product, self._partitions)
        key, partition = self._routes[product]
        batch = self._open.get((topic, partition))
        if batch is None:
            batch = self._open[topic, partition] = self._producer.create_batch()
        # No timestamp means the wall clock's. With the record's own, retention would delete a replay at once.
        return batch.append(key=key, value=payload, timestamp=None) is not None

    async def send(self, leave_unconfirmed: int = 0) -> None:
        """Sends all batches and not just a full one, so that a quiet topic keeps up with a busy one."""
        async with asyncio.timeout(self._timeout_s):
            for (topic, partition), batch in self._open.items():
                sent = await self._producer.send_batch(
                    batch, self._connection.topic(topic), partition=partition
                )
                self._unconfirmed.append((topic, batch.record_count(), sent))
            self._open.clear()
            while len(self._unconfirmed) > leave_unconfirmed:
                topic, count, sent = self._unconfirmed.popleft()
                await sent
                self.confirmed[topic] += count
                self._on_confirmed(count)


async def _send_all(batches: _Batches, records: Iterable[Outgoing], speed: float | None) -> None:
    clock = asyncio.get_running_loop().time
    first_ts, began = NO_TIME, 0.0
    for ts, topic, product, payload in records:
        if speed is not None and ts != NO_TIME:
            if first_ts == NO_TIME:
                first_ts, began = ts, clock()
            due = began + (ts - first_ts) / SECOND / speed
            if due > clock():
                await batches.send()
                await asyncio.sleep(due - clock())
        while not batches.add(topic, product, payload):
            await batches.send(_MAX_UNCONFIRMED_BATCHES)
    await batches.send()


class _StoppedWaiting(Exception):
    """A request to stop came, and Kafka did not answer."""


class _OutageWaiter:
    """Waits for Kafka without a deadline, and says once that it is away and once that it is back."""

    def __init__(self, brokers: str, is_stopped: Callable[[], bool]) -> None:
        self._brokers = brokers
        self._is_stopped = is_stopped

    async def wait(self, work: Coroutine[Any, Any, T], check: Callable[[], None] = lambda: None) -> T:
        """Awaits `work`, and calls `check` meanwhile. Raises `_StoppedWaiting`, or what they raise."""
        clock = asyncio.get_running_loop().time
        began = wanted = clock()
        is_away = False
        task = asyncio.create_task(work)
        try:
            while not (await asyncio.wait([task], timeout=_POLL_S))[0]:
                check()
                if not self._is_stopped():
                    wanted = clock()
                elif clock() - wanted >= _LAST_CHANCE_S:
                    raise _StoppedWaiting
                if not is_away and clock() - began >= _AWAY_AFTER_S:
                    is_away = True
                    _log.warning(
                        "Warning: Kafka at %s is away. Holding the input back, and trying until it answers.",
                        self._brokers,
                    )
        finally:
            if task.cancel():
                await asyncio.gather(task, return_exceptions=True)
        result = task.result()
        if is_away:
            _log.warning("Kafka at %s is back after %.0f s.", self._brokers, clock() - began)
        return result


async def _until_reached(attempt: Callable[[], Awaitable[T]]) -> T:
    """Repeats `attempt`, which must be harmless to repeat, for as long as it fails for want of a broker."""
    while True:
        try:
            return await attempt()
        except (Unreachable, TimeoutError, ConnectionError):
            pass
        except KafkaError as error:
            if not error.retriable:
                raise
        await asyncio.sleep(_RETRY_S)
