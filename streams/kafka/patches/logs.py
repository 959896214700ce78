"""The two requests that tell one log from another, which aiokafka lacks: topic ids, and where epochs end."""

from collections.abc import Collection, Mapping
from typing import Any, Final

from aiokafka import AIOKafkaClient, TopicPartition
from aiokafka.errors import IncompatibleBrokerVersion
from aiokafka.protocol.api import Request, RequestStruct, Response
from aiokafka.protocol.types import (
    Array,
    Boolean,
    CompactArray,
    CompactString,
    Int16,
    Int32,
    Int64,
    Schema,
    String,
    TaggedFields,
)

_TEXT: Final = CompactString("utf-8")
_TAGS: Final = ("tags", TaggedFields)
_ID: Final = ("topic_id", Schema(("high", Int64), ("low", Int64)))
_NO_ID: Final = (0, 0)
_UNKNOWN: Final = -1


class _IdsResponse(Response):  # type: ignore[misc]
    API_KEY = 3
    API_VERSION = 10
    _PARTITION = (
        ("error_code", Int16),
        *((name, Int32) for name in ("partition", "leader", "leader_epoch")),
        *((name, CompactArray(Int32)) for name in ("replicas", "isr", "offline_replicas")),
        _TAGS,
    )
    _TOPIC = (
        ("error_code", Int16),
        ("topic", _TEXT),
        _ID,
        ("is_internal", Boolean),
        ("partitions", CompactArray(*_PARTITION)),
        ("topic_authorized_operations", Int32),
        _TAGS,
    )
    SCHEMA = Schema(
        ("throttle_time_ms", Int32),
        ("brokers", CompactArray(("id", Int32), ("host", _TEXT), ("port", Int32), ("rack", _TEXT), _TAGS)),
        ("cluster_id", _TEXT),
        ("controller_id", Int32),
        ("topics", CompactArray(*_TOPIC)),
        ("cluster_authorized_operations", Int32),
        _TAGS,
    )


class _IdsStruct(RequestStruct):  # type: ignore[misc]
    """Metadata. Version 10, of Kafka 2.8, is the first with topic ids."""

    API_KEY = 3
    API_VERSION = 10
    FLEXIBLE_VERSION = True
    RESPONSE_TYPE = _IdsResponse
    SCHEMA = Schema(
        ("topics", CompactArray(_ID, ("topic", _TEXT), _TAGS)),
        ("allow_auto_topic_creation", Boolean),
        ("include_cluster_authorized_operations", Boolean),
        ("include_topic_authorized_operations", Boolean),
        _TAGS,
    )


class _IdsRequest(Request[_IdsStruct]):  # type: ignore[misc]
    API_KEY = 3

    def __init__(self, topics: Collection[str]) -> None:
        self._topics = topics

    def build(self, request_struct_class: Any) -> Any:
        return request_struct_class([(_NO_ID, topic, {}) for topic in self._topics], False, False, False, {})


class _EndsResponse(Response):  # type: ignore[misc]
    API_KEY = 23
    API_VERSION = 3
    _PARTITIONS = Array(("error_code", Int16), ("partition", Int32), ("epoch", Int32), ("end", Int64))
    SCHEMA = Schema(
        ("throttle_time_ms", Int32),
        ("topics", Array(("topic", String("utf-8")), ("partitions", _PARTITIONS))),
    )


class _EndsStruct(RequestStruct):  # type: ignore[misc]
    """OffsetForLeaderEpoch."""

    API_KEY = 23
    API_VERSION = 3
    RESPONSE_TYPE = _EndsResponse
    _PARTITIONS = Array(("partition", Int32), ("current_leader_epoch", Int32), ("epoch", Int32))
    SCHEMA = Schema(
        ("replica_id", Int32), ("topics", Array(("topic", String("utf-8")), ("partitions", _PARTITIONS)))
    )


class _EndsRequest(Request[_EndsStruct]):  # type: ignore[misc]
    API_KEY = 23

    def __init__(self, epochs: Mapping[TopicPartition, int]) -> None:
        self._topics: dict[str, list[tuple[int, int, int]]] = {}
        for tp, epoch in epochs.items():
            self._topics.setdefault(tp.topic, []).append((tp.partition, _UNKNOWN, epoch))

    def build(self, request_struct_class: Any) -> Any:
        return request_struct_class(_UNKNOWN, list(self._topics.items()))


def client_of(consumer: Any) -> AIOKafkaClient:
    return consumer._client


async def topic_ids(
    client: AIOKafkaClient, broker: int, topics: Collection[str]
) -> dict[str, tuple[int, str | None]]:
    """Each topic's error code, and its id in hexadecimal. A broker that is too old gives nothing."""
    return {
        topic: (code, None if halves == _NO_ID else "".join(f"{half % 2**64:016x}" for half in halves))
        for code, topic, halves, *_ in await _ask(client, broker, _IdsRequest(topics))
    }


async def epoch_ends(
    client: AIOKafkaClient, leader: int, epochs: Mapping[TopicPartition, int]
) -> dict[TopicPartition, tuple[int, int, int]]:
    """For each: an error code, the log's last epoch that is not after the one given, and its end offset."""
    return {
        TopicPartition(topic, partition): (code, epoch, end)
        for topic, partitions in (await _ask(client, leader, _EndsRequest(epochs)) if epochs else ())
        for code, partition, epoch, end in partitions
    }


async def _ask(client: AIOKafkaClient, broker: int, request: Any) -> Any:
    try:
        return (await client.send(broker, request)).topics
    except (IncompatibleBrokerVersion, NotImplementedError):
        return ()
