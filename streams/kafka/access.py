"""Asks the broker whether a worker's ACLs are whole, before it joins the group.

Otherwise the lack of one would show late: Read on `state` at the first restore, and Write on an input at the
first forwarded record. The transactional id needs no question, since taking a partition begins with it.
"""

from typing import Final

from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import GroupAuthorizationFailedError
from aiokafka.protocol.group import HeartbeatRequest

from streams.kafka.clients import no_access
from streams.kafka.patches.clients import send_request
from streams.kafka.patches.protocol import TopicOperationsRequest
from streams.kafka.settings import Connection
from streams.model.topics import INPUT_TOPICS, OPTIONAL_TOPICS, OUTPUT_TOPICS, STATE

# Kafka's codes for the operations are the positions of their bits.
_BITS: Final = {"Read": 1 << 3, "Write": 1 << 4, "Describe": 1 << 8}
_NEEDS: Final = dict.fromkeys((*INPUT_TOPICS, STATE), ("Read", "Write")) | {
    name: ("Write",) for name in OUTPUT_TOPICS if name not in OPTIONAL_TOPICS
}


async def check_worker_access(admin: AIOKafkaAdminClient, connection: Connection) -> None:
    """Raises `KafkaProblem`, naming an ACL that a worker cannot do without. The topics must exist."""
    allowed = await _allowed_operations(admin, [connection.topic(name) for name in _NEEDS])
    for name, operations in _NEEDS.items():
        topic = connection.topic(name)
        for operation in operations:
            if lacks(allowed.get(topic, 0), operation):
                raise no_access("the topic", [topic], operation)
    # Any broker checks the ACL first, and a heartbeat from no member changes nothing.
    answer = await send_request(admin, HeartbeatRequest(connection.group, -1, ""))
    if answer.error_code == GroupAuthorizationFailedError.errno:
        raise no_access("the group", [connection.group], "Read")


def lacks(allowed: int, operation: str) -> bool:
    """The broker has just described the topic, so `allowed` without Describe is no answer."""
    return bool(allowed & _BITS["Describe"]) and not allowed & _BITS[operation]


async def _allowed_operations(admin: AIOKafkaAdminClient, topics: list[str]) -> dict[str, int]:
    """Leaves out a topic for which the broker does not say."""
    try:
        answer = await send_request(admin, TopicOperationsRequest(topics))
    except NotImplementedError:  # Kafka before 2.3
        return {}
    return {topic: bits for error, topic, _, _, bits in answer.topics if not error}
