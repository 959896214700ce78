"""Kafka clients, made in one place so that all connect alike."""

import asyncio
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager
from typing import Any

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, errors
from aiokafka.admin import AIOKafkaAdminClient

from streams.kafka.diagnosis import why_refused
from streams.kafka.patches.clients import Admin, Consumer, Producer, advertised_addresses
from streams.kafka.patches.clients import ignore_abandoned_requests as ignore_abandoned_requests
from streams.kafka.security import BadTlsFile, security_arguments
from streams.kafka.settings import Connection
from streams.kafka.token_file import BadTokenFile, token_file

REQUEST_TIMEOUT_MS = 10_000


class KafkaProblem(Exception):
    """Kafka is not as it must be. The message is one line, and says what to do."""


class Unreachable(KafkaProblem):
    """No broker answered, or a token that worked has not been renewed yet. Trying again may help."""


_RESOURCES = {
    errors.TopicAuthorizationFailedError: "the topic",
    errors.GroupAuthorizationFailedError: "the group",
    errors.TransactionalIdAuthorizationFailed: "the transactional id",
}
_LIMITS = (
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
        if kind := _RESOURCES.get(type(error)):
            return no_access(kind, _resource_names(error))
        if isinstance(error, errors.ClusterAuthorizationFailedError):
            # Of all that we ask, only an idempotent producer's id is judged against the cluster.
            return KafkaProblem(
                "Kafka refused to let this user write: it lacks a Write ACL on any topic, or on a broker"
                " before 2.8 IdempotentWrite on the cluster"
            )
        if isinstance(error, errors.InconsistentGroupProtocolError):
            return KafkaProblem(
                "Kafka refused to let this worker join its group, whose members follow another rule set or"
                " are not workers. Give every worker the same --rule-set. To change over, use a new --prefix"
            )
        if isinstance(error, _LIMITS):
            return KafkaProblem(f"Kafka refused: {describe(error)}. Check the broker's limits")
        error = error.__cause__
    return None


def refused_topics(error: BaseException | None) -> list[str]:
    """The topics whose ACLs are the cause of `error`, if any are."""
    while error is not None:
        if isinstance(error, errors.TopicAuthorizationFailedError):
            return _resource_names(error)
        error = error.__cause__
    return []


def no_access(kind: str, names: Iterable[str], operation: str | None = None) -> KafkaProblem:
    resource = f"{kind} {', '.join(names)}".strip()
    acl = f"the {operation} ACL" if operation else "an ACL"
    return KafkaProblem(f"Kafka refused access to {resource}: this user lacks {acl} for it")


def _resource_names(error: BaseException) -> list[str]:
    """aiokafka gives a name, a set of names, a partition, or a sentence that ends in the name."""
    given = error.args[0] if error.args else set()
    if isinstance(given, set):
        return sorted(given)
    return [str(getattr(given, "topic", given)).rpartition(" ")[2]]


def client_arguments(connection: Connection) -> dict[str, Any]:
    """Holds the password as plain text, so never log it. Raises `KafkaProblem`."""
    try:
        security = security_arguments(connection)
    except (BadTlsFile, BadTokenFile) as error:
        raise KafkaProblem(str(error)) from None
    return security | {
        "bootstrap_servers": connection.brokers.split(","),
        "client_id": "strikeline",
        "request_timeout_ms": REQUEST_TIMEOUT_MS,
    }


async def start(client: Any, connection: Connection) -> None:
    """Raises `Unreachable` if trying again may help, and a plain `KafkaProblem` if a broker said no."""
    try:
        await client.start()
    except errors.KafkaConnectionError:
        if cause := await why_refused(connection, connection.addresses):
            raise KafkaProblem(cause) from None
        if (tokens := token_file(connection)) and tokens.awaited:
            raise Unreachable(tokens.awaited) from None
        raise Unreachable(
            f"no Kafka broker answers at {connection.brokers}; check --brokers, or run `strikeline broker`"
        ) from None


@asynccontextmanager
async def admin_client(connection: Connection) -> AsyncIterator[AIOKafkaAdminClient]:
    admin = Admin(**client_arguments(connection))
    try:
        await start(admin, connection)
        for host, _ in advertised_addresses(admin):
            if exposure := connection.exposure_to(host):
                raise KafkaProblem(f"Kafka at {connection.brokers} names another address, and {exposure}")
        yield admin
    except errors.NodeNotReadyError:
        # The first broker let us in, but the addresses that it advertises may be others.
        if cause := await why_refused(connection, advertised_addresses(admin)):
            raise KafkaProblem(cause) from None
        raise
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
    consumer = Consumer(**client_arguments(connection) | defaults | arguments)
    try:
        await start(consumer, connection)
        yield consumer
    finally:
        await consumer.stop()


@asynccontextmanager
async def writer(connection: Connection, **arguments: Any) -> AsyncIterator[AIOKafkaProducer]:
    """An idempotent producer: its retries neither double nor reorder records."""
    producer = Producer(**client_arguments(connection) | {"enable_idempotence": True} | arguments)
    try:
        await start(producer, connection)
        yield producer
    finally:
        await producer.stop()
