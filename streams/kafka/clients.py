"""Kafka clients, made in one place so that all connect alike."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, errors
from aiokafka.admin import AIOKafkaAdminClient

from streams.kafka.settings import Connection

REQUEST_TIMEOUT_MS = 10_000


class KafkaProblem(Exception):
    """Kafka is not as it must be. The message is one line, and says what to do."""


class Unreachable(KafkaProblem):
    """No broker answered. Trying again may help."""


_REFUSALS = (
    errors.TopicAuthorizationFailedError,
    errors.GroupAuthorizationFailedError,
    errors.ClusterAuthorizationFailedError,
    errors.TransactionalIdAuthorizationFailed,
    errors.MessageSizeTooLargeError,
    errors.RecordListTooLargeError,
    errors.InvalidSessionTimeoutError,
    errors.InvalidTransactionTimeout,
)


def describe(error: BaseException) -> str:
    """One line for a log."""
    if isinstance(error, TimeoutError | asyncio.CancelledError):
        return "Kafka did not answer in time"
    if isinstance(error, errors.ProducerFenced | errors.InvalidProducerEpoch):
        return "fenced, because another worker has taken it over"
    if isinstance(error, errors.CommitFailedError):
        return "the group has rebalanced"
    text = " ".join(str(error).split())
    return text if isinstance(error, KafkaProblem | errors.KafkaError) else f"{type(error).__name__}: {text}"


def refusal(error: BaseException | None) -> KafkaProblem | None:
    """The problem, if Kafka has refused something and would refuse it again."""
    while error is not None:
        if isinstance(error, _REFUSALS):
            return KafkaProblem(f"Kafka refused: {describe(error)}. Check the ACLs and limits for this user")
        error = error.__cause__
    return None


def client_arguments(connection: Connection) -> dict[str, Any]:
    return {
        "bootstrap_servers": connection.brokers.split(","),
        "client_id": "strikeline",
        "request_timeout_ms": REQUEST_TIMEOUT_MS,
    }


async def start(client: Any, connection: Connection) -> None:
    try:
        await client.start()
    except errors.KafkaConnectionError:
        raise Unreachable(
            f"no Kafka broker answers at {connection.brokers}; check --brokers, or run `strikeline broker`"
        ) from None


@asynccontextmanager
async def admin_client(connection: Connection) -> AsyncIterator[AIOKafkaAdminClient]:
    admin = AIOKafkaAdminClient(**client_arguments(connection))
    try:
        await start(admin, connection)
        yield admin
    finally:
        await admin.close()


@asynccontextmanager
async def reader(connection: Connection, **arguments: Any) -> AsyncIterator[AIOKafkaConsumer]:
    """A `read_committed` consumer in no group: assign it partitions."""
    defaults = {
        "isolation_level": "read_committed",
        "enable_auto_commit": False,
        "auto_offset_reset": "earliest",
        "fetch_max_wait_ms": 100,
    }
    consumer = AIOKafkaConsumer(**client_arguments(connection) | defaults | arguments)
    try:
        await start(consumer, connection)
        yield consumer
    finally:
        await consumer.stop()


@asynccontextmanager
async def writer(connection: Connection, **arguments: Any) -> AsyncIterator[AIOKafkaProducer]:
    """An idempotent producer: its retries neither double nor reorder records."""
    producer = AIOKafkaProducer(**client_arguments(connection) | {"enable_idempotence": True} | arguments)
    try:
        await start(producer, connection)
        yield producer
    finally:
        await producer.stop()
