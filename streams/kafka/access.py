"""Asks the broker whether a worker's ACLs are whole, before it joins the group.

Otherwise the lack of one would show late: Read on `state` at the first restore, and Write on an input at the
first forwarded record. The transactional id needs no question, since taking a partition begins with it.
"""

from typing import Any, Final

from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import GroupAuthorizationFailedError
from aiokafka.protocol.api import Request, RequestStruct, Response
from aiokafka.protocol.group import HeartbeatRequest
from aiokafka.protocol.types import Array, Boolean, Int16, Int32, Schema, String

from streams.kafka.clients import no_access
from streams.kafka.settings import Connection
from streams.model.topics import INPUT_TOPICS, OUTPUT_TOPICS, STATE

# Kafka's codes for the operations are the positions of their bits.
_BITS: Final = {"Read": 1 << 3, "Write": 1 << 4, "Describe": 1 << 8}
_NEEDS: Final = dict.fromkeys((*INPUT_TOPICS, STATE), ("Read", "Write")) | dict.fromkeys(
    OUTPUT_TOPICS, ("Write",)
)
_TEXT: Final = String("utf-8")


async def check_worker_access(admin: AIOKafkaAdminClient, connection: Connection) -> None:
    """Raises `KafkaProblem`, naming an ACL that is missing. The topics must exist."""
    allowed = await _allowed_operations(admin, [connection.topic(name) for name in _NEEDS])
    for name, operations in _NEEDS.items():
        topic = connection.topic(name)
        for operation in operations:
            if topic in allowed and not allowed[topic] & _BITS[operation]:
                raise no_access("the topic", [topic], operation)
    # Any broker checks the ACL first, and a heartbeat from no member changes nothing.
    answer = await admin._send_request(HeartbeatRequest(connection.group, -1, ""))
    if answer.error_code == GroupAuthorizationFailedError.errno:
        raise no_access("the group", [connection.group], "Read")


async def _allowed_operations(admin: AIOKafkaAdminClient, topics: list[str]) -> dict[str, int]:
    """Leaves out a topic for which the broker does not say."""
    try:
        answer = await admin._send_request(_Operations(topics))
    except NotImplementedError:  # Kafka before 2.3
        return {}
    # The broker has just described the topic, so an answer without Describe is no answer.
    return {
        topic: bits for error, topic, _, _, bits in answer.topics if not error and bits & _BITS["Describe"]
    }


class _MetadataResponse(Response):  # type: ignore[misc]
    API_KEY = 3
    API_VERSION = 8
    _PARTITION = (
        ("error_code", Int16),
        ("partition", Int32),
        ("leader", Int32),
        ("leader_epoch", Int32),
        ("replicas", Array(Int32)),
        ("isr", Array(Int32)),
        ("offline_replicas", Array(Int32)),
    )
    _TOPIC = (
        ("error_code", Int16),
        ("topic", _TEXT),
        ("is_internal", Boolean),
        ("partitions", Array(*_PARTITION)),
        ("topic_authorized_operations", Int32),
    )
    SCHEMA = Schema(
        ("throttle_time_ms", Int32),
        ("brokers", Array(("node_id", Int32), ("host", _TEXT), ("port", Int32), ("rack", _TEXT))),
        ("cluster_id", _TEXT),
        ("controller_id", Int32),
        ("topics", Array(*_TOPIC)),
        ("cluster_authorized_operations", Int32),
    )


class _MetadataRequest(RequestStruct):  # type: ignore[misc]
    """Version 8 is the first that tells what the user may do. aiokafka stops at version 5."""

    API_KEY = 3
    API_VERSION = 8
    RESPONSE_TYPE = _MetadataResponse
    SCHEMA = Schema(
        ("topics", Array(_TEXT)),
        ("allow_auto_topic_creation", Boolean),
        ("include_cluster_authorized_operations", Boolean),
        ("include_topic_authorized_operations", Boolean),
    )


class _Operations(Request[_MetadataRequest]):  # type: ignore[misc]
    API_KEY = 3

    def __init__(self, topics: list[str]) -> None:
        self._topics = topics

    def build(self, request_struct_class: Any) -> Any:
        return request_struct_class(self._topics, False, False, True)
