"""Adds the requests of Kafka's protocol that aiokafka cannot make.

They are a fetch within a session, what a user may do with a topic, topic ids, where a leader epoch ends, and
a fetch that does not skip a transaction's marker.
"""

from collections.abc import Collection, Mapping
from typing import Any, Final

from aiokafka import AIOKafkaClient, AIOKafkaConsumer, TopicPartition, errors
from aiokafka.protocol.api import Request, RequestStruct, Response
from aiokafka.protocol.fetch import FetchRequest, FetchRequest_v11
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
from aiokafka.record.memory_records import MemoryRecords

_TEXT: Final = String("utf-8")
_COMPACT_TEXT: Final = CompactString("utf-8")
_TAGS: Final = ("tags", TaggedFields)
_ID: Final = ("topic_id", Schema(("high", Int64), ("low", Int64)))
_NO_ID: Final = (0, 0)
_UNKNOWN: Final = -1
_WAIT_MS: Final = 500
_BYTES: Final = 1024 * 1024
_READ_UNCOMMITTED: Final = 0


class SessionFetchRequest(Request[FetchRequest_v11]):  # type: ignore[misc]
    """A fetch with every field given. aiokafka's own never opens a session."""

    API_KEY = FetchRequest_v11.API_KEY

    def __init__(self, **fields: Any) -> None:
        self._fields = fields

    def build(self, request_struct_class: Any) -> Any:
        return request_struct_class(**self._fields)


class _OperationsResponse(Response):  # type: ignore[misc]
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


class _OperationsStruct(RequestStruct):  # type: ignore[misc]
    """Metadata. Version 8 is the first that tells what the user may do. aiokafka stops at version 5."""

    API_KEY = 3
    API_VERSION = 8
    RESPONSE_TYPE = _OperationsResponse
    SCHEMA = Schema(
        ("topics", Array(_TEXT)),
        ("allow_auto_topic_creation", Boolean),
        ("include_cluster_authorized_operations", Boolean),
        ("include_topic_authorized_operations", Boolean),
    )


class TopicOperationsRequest(Request[_OperationsStruct]):  # type: ignore[misc]
    """Asks what this user may do with each topic."""

    API_KEY = 3

    def __init__(self, topics: list[str]) -> None:
        self._topics = topics

    def build(self, request_struct_class: Any) -> Any:
        return request_struct_class(self._topics, False, False, True)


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
        ("topic", _COMPACT_TEXT),
        _ID,
        ("is_internal", Boolean),
        ("partitions", CompactArray(*_PARTITION)),
        ("topic_authorized_operations", Int32),
        _TAGS,
    )
    SCHEMA = Schema(
        ("throttle_time_ms", Int32),
        (
            "brokers",
            CompactArray(
                ("id", Int32), ("host", _COMPACT_TEXT), ("port", Int32), ("rack", _COMPACT_TEXT), _TAGS
            ),
        ),
        ("cluster_id", _COMPACT_TEXT),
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
        ("topics", CompactArray(_ID, ("topic", _COMPACT_TEXT), _TAGS)),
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
        ("topics", Array(("topic", _TEXT), ("partitions", _PARTITIONS))),
    )


class _EndsStruct(RequestStruct):  # type: ignore[misc]
    """OffsetForLeaderEpoch."""

    API_KEY = 23
    API_VERSION = 3
    RESPONSE_TYPE = _EndsResponse
    _PARTITIONS = Array(("partition", Int32), ("current_leader_epoch", Int32), ("epoch", Int32))
    SCHEMA = Schema(("replica_id", Int32), ("topics", Array(("topic", _TEXT), ("partitions", _PARTITIONS))))


class _EndsRequest(Request[_EndsStruct]):  # type: ignore[misc]
    API_KEY = 23

    def __init__(self, epochs: Mapping[TopicPartition, int]) -> None:
        self._topics: dict[str, list[tuple[int, int, int]]] = {}
        for tp, epoch in epochs.items():
            self._topics.setdefault(tp.topic, []).append((tp.partition, _UNKNOWN, epoch))

    def build(self, request_struct_class: Any) -> Any:
        return request_struct_class(_UNKNOWN, list(self._topics.items()))


def client_of(consumer: AIOKafkaConsumer) -> AIOKafkaClient:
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
    except (errors.IncompatibleBrokerVersion, NotImplementedError):
        return ()


async def next_marker_ms(consumer: AIOKafkaConsumer, tp: TopicPartition, offset: int) -> int:
    """The broker's own time on the first marker from `offset` on. It waits for one. Raises `KafkaError`."""
    client = client_of(consumer)
    while True:
        leader = client.cluster.leader_for_partition(tp)
        if leader is None or leader < 0:
            raise errors.LeaderNotAvailableError
        wanted = [(tp.topic, [(tp.partition, offset, _BYTES)])]
        answer = await client.send(leader, FetchRequest(_WAIT_MS, 1, _BYTES, _READ_UNCOMMITTED, wanted))
        for _, partitions in answer.topics:
            for _, code, *_, data in partitions:
                if code:
                    raise errors.for_code(code)(tp.topic)
                batches = MemoryRecords(data or b"")
                while batches.has_next():
                    batch = batches.next_batch()
                    if batch.is_control_batch:
                        return int(batch.max_timestamp)
                    offset = batch.next_offset
