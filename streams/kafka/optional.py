"""The outputs that a worker can run without: whether each can be written, and if not, what would mend it."""

import asyncio
from collections.abc import Collection, Mapping
from typing import Final, NamedTuple

from aiokafka import errors
from aiokafka.admin import AIOKafkaAdminClient

from streams.kafka.access import lacks
from streams.kafka.clients import KafkaProblem, describe
from streams.kafka.creation import create_topics
from streams.kafka.layout import TopicLayout
from streams.kafka.patches.clients import send_request
from streams.kafka.patches.protocol import TopicOperationsRequest
from streams.kafka.settings import Connection

_TRIES: Final = 50
_TRY_EVERY_S: Final = 0.1


class Obstacle(NamedTuple):
    """Why a topic cannot be written. `words` give the cause, and then the remedy."""

    words: str
    missing: bool = False


NO_WRITE: Final = Obstacle("this user lacks the Write ACL for it. Grant that")
_HIDDEN: Final = Obstacle(
    "this user has no ACL for it. Grant Write on it, and have it created if it does not exist"
)
_MISSING: Final = Obstacle("it does not exist. Have it created", missing=True)


async def find_obstacles(
    admin: AIOKafkaAdminClient, connection: Connection, names: Collection[str], partitions: int
) -> dict[str, Obstacle]:
    """By name without the prefix. A topic that can be written is left out, and none is created."""
    answer = await send_request(admin, TopicOperationsRequest([connection.topic(name) for name in names]))
    found = {
        topic: _obstacle(code, len(described), operations, partitions)
        for code, topic, _, described, operations in answer.topics
    }
    return {name: obstacle for name in names if (obstacle := found[connection.topic(name)])}


def _obstacle(code: int, count: int, operations: int, partitions: int) -> Obstacle | None:
    error = errors.for_code(code)
    if error is errors.TopicAuthorizationFailedError:
        return _HIDDEN
    if error is errors.UnknownTopicOrPartitionError:
        return _MISSING
    if code:
        return Obstacle(f"the broker answers {error.message} for it. Look at the broker's log")
    if count != partitions:
        return Obstacle(
            f"it has {count} partitions, and the other topics have {partitions}. If nothing else uses it,"
            f" delete it and have it created with {partitions}"
        )
    return NO_WRITE if lacks(operations, "Write") else None


async def create_missing(
    admin: AIOKafkaAdminClient,
    connection: Connection,
    layout: TopicLayout,
    obstacles: Mapping[str, Obstacle],
    partitions: int,
) -> dict[str, Obstacle]:
    """Returns the obstacles that are left. Where a broker will not create a topic, its reason is one."""
    left, made = dict(obstacles), []
    for name in (name for name, obstacle in obstacles.items() if obstacle.missing):
        try:
            await create_topics(admin, connection, layout, [name], partitions)
        except KafkaProblem as refusal:
            left[name] = Obstacle(f"{refusal}. It needs {partitions} partitions", missing=True)
        except errors.KafkaError as error:
            left[name] = Obstacle(
                f"it could not be created ({describe(error)}). Have that done", missing=True
            )
        else:
            made.append(name)
    for _ in range(_TRIES if made else 0):
        found = await find_obstacles(admin, connection, made, partitions)
        left = {name: obstacle for name, obstacle in left.items() if name not in made} | found
        if not any(obstacle.missing for obstacle in found.values()):
            break
        await asyncio.sleep(_TRY_EVERY_S)
    return left
