"""The topics: that they exist with one partition count, and which partition a product lives on."""

import asyncio
from typing import Any, Final

from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import (
    LeaderNotAvailableError,
    TopicAuthorizationFailedError,
    UnknownTopicOrPartitionError,
    for_code,
)
from aiokafka.partitioner import murmur2
from aiokafka.protocol.metadata import MetadataRequest

from streams.kafka.access import check_worker_access
from streams.kafka.clients import KafkaProblem, Unreachable, admin_client, no_access
from streams.kafka.configs import ALL_TOPICS as ALL_TOPICS
from streams.kafka.configs import topic_config as topic_config
from streams.kafka.creation import create_topics
from streams.kafka.layout import TopicLayout
from streams.kafka.optional import create_missing, find_obstacles
from streams.kafka.patches.clients import send_request
from streams.kafka.settings import Connection
from streams.model import topics

# The fewest that give ZW, ZC, ZM and WEU one each. KE has its own too, and ZS and ZL share that of WEU.
# Nine are the fewest that part the six that still trade.
DEFAULT_PARTITIONS: Final = 6
NEEDED_TOPICS: Final = tuple(name for name in ALL_TOPICS if name not in topics.OPTIONAL_TOPICS)


def partition_of(product: str, partitions: int) -> int:
    """The partition that Java's and aiokafka's producers give a record keyed by the product."""
    return int(murmur2(product.encode()) & 0x7FFFFFFF) % partitions


async def partition_counts(
    admin: AIOKafkaAdminClient, connection: Connection, names: tuple[str, ...]
) -> dict[str, int]:
    """Of those topics that exist, by name without the prefix. Raises if the ACLs hide one."""
    counts, hidden = await _look_up(admin, connection, names)
    if hidden:
        raise no_access("the topic", map(connection.topic, hidden))
    return counts


async def replica_counts(
    admin: AIOKafkaAdminClient, connection: Connection, names: tuple[str, ...]
) -> dict[str, int]:
    """The fewest replicas of any partition, for those topics that exist and that the ACLs show."""
    found, _ = await _describe(admin, connection, names)
    return {name: min(len(each["replicas"]) for each in partitions) for name, partitions in found.items()}


async def _look_up(
    admin: AIOKafkaAdminClient, connection: Connection, names: tuple[str, ...]
) -> tuple[dict[str, int], list[str]]:
    found, hidden = await _describe(admin, connection, names)
    return {name: len(partitions) for name, partitions in found.items()}, hidden


async def _describe(
    admin: AIOKafkaAdminClient, connection: Connection, names: tuple[str, ...]
) -> tuple[dict[str, list[dict[str, Any]]], list[str]]:
    """Each topic's partitions, and the topics of which the ACLs hide even whether they exist."""
    # `describe_topics` would create them on a broker that creates topics on demand, and `list_topics`
    # cannot tell a hidden topic from a missing one.
    request = MetadataRequest([connection.topic(name) for name in names], allow_auto_topic_creation=False)
    found, hidden = {}, []
    for topic in (await send_request(admin, request)).to_object()["topics"]:
        name, error = topic["topic"].removeprefix(connection.prefix), for_code(topic["error_code"])
        if topic["error_code"] == 0:
            found[name] = topic["partitions"]
        elif error is TopicAuthorizationFailedError:
            hidden.append(name)
        elif error not in (UnknownTopicOrPartitionError, LeaderNotAvailableError):
            raise KafkaProblem(f"cannot describe the topic {topic['topic']}: {error.message}")
    return found, sorted(hidden)


async def ensure_topics(
    connection: Connection,
    layout: TopicLayout,
    names: tuple[str, ...] = ALL_TOPICS,
    *,
    need_all: bool = True,
) -> int:
    """Create those of `names` that are missing, and return the partition count that all share.

    Without `need_all` it is enough that the ACLs show one of them: a feed may see only its own topic.
    An optional topic is created where that is allowed, and is never a reason to fail.
    """
    optional = [name for name in names if name in topics.OPTIONAL_TOPICS]
    names = tuple(name for name in names if name not in optional)
    async with admin_client(connection) as admin:
        counts, hidden = await _look_up(admin, connection, NEEDED_TOPICS)
        refused = [name for name in names if name in hidden]
        names = tuple(name for name in names if name not in hidden)
        if refused and (need_all or not names):
            raise no_access("the topic" + "s" * (len(refused) > 1), map(connection.topic, refused))
        partitions = (
            layout.partitions or counts.get(topics.STATE) or next(iter(counts.values()), DEFAULT_PARTITIONS)
        )
        _check_counts(connection, counts, partitions)
        if missing := [name for name in names if name not in counts]:
            await create_topics(admin, connection, layout, missing, partitions)
            for _ in range(100):
                counts = await partition_counts(admin, connection, names)
                if len(counts) == len(names):
                    break
                await asyncio.sleep(0.1)
            else:
                raise Unreachable("the new topics did not appear within ten seconds")
            _check_counts(connection, counts, partitions)
        if topics.STATE in names:  # only a worker has a use for it
            await check_worker_access(admin, connection)
        if optional:
            obstacles = await find_obstacles(admin, connection, optional, partitions)
            await create_missing(admin, connection, layout, obstacles, partitions)
        return partitions


def _check_counts(connection: Connection, counts: dict[str, int], partitions: int) -> None:
    for name, count in counts.items():
        if count != partitions:
            raise KafkaProblem(
                f"the topic {connection.topic(name)} has {count} partitions, not {partitions}. All of"
                " Strikeline's topics must keep one partition count, since a product's state and order"
                " belong to its partition. If a topic has grown, start afresh under a new --prefix;"
                " if the count came from --partitions, leave that unset."
            )
