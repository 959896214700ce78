"""Adds the requests of Kafka's protocol that aiokafka cannot make.

They are a fetch within a session, what a user may do with a topic, topic ids, where a leader epoch ends, and
a fetch that does not skip a transaction's marker.
"""

from collections.abc import Collection, Mapping
from functools import partial
from typing import Any, Final

from aiokafka import AIOKafkaClient, AIOKafkaConsumer, TopicPartition, errors
from aiokafka.protocol import types as kafka
from aiokafka.protocol.api import Request, RequestStruct, Response
from aiokafka.protocol.fetch import FetchRequest, FetchRequest_v11
from aiokafka.record.memory_records import MemoryRecords

_METADATA: Final = 3
_OFFSET_FOR_LEADER_EPOCH: Final = 23
_TEXT: Final = kafka.String("utf-8")
_ERROR: Final = ("error_code", kafka.Int16)
_NO_ID: Final = (0, 0)
_UNKNOWN: Final = -1
_WAIT_MS: Final = 500
_BYTES: Final = 1024 * 1024
_READ_UNCOMMITTED: Final = 0


class _ExactRequest(Request[Any]):  # type: ignore[misc]
    """A request in one version, with every field given."""

    API_KEY = _UNKNOWN

    def __init__(self, form: Any, *fields: Any, **named: Any) -> None:
        self.API_KEY, self._CLASSES = form.API_KEY, (form,)
        self._request = form(*fields, **named)

    def build(self, request_struct_class: Any) -> Any:
        return self._request


def _declare(key: int, version: int, asks: list[Any], answers: list[Any], *, flexible: bool = False) -> Any:
    """Returns what makes such a request from its fields."""
    api = {"API_KEY": key, "API_VERSION": version, "FLEXIBLE_VERSION": flexible}
    answer = type("Answer", (Response,), api | {"SCHEMA": kafka.Schema(*_each("throttle_time_ms"), *answers)})
    form = type("Form", (RequestStruct,), api | {"SCHEMA": kafka.Schema(*asks), "RESPONSE_TYPE": answer})
    return partial(_ExactRequest, form)


def _each(names: str, kind: Any = kafka.Int32) -> list[tuple[str, Any]]:
    return [(name, kind) for name in names.split()]


def _declare_metadata(*, with_ids: bool) -> Any:
    """aiokafka stops at version 5. Version 8 tells what the user may do, and 10, of Kafka 2.8, has ids."""
    text, array = (kafka.CompactString("utf-8"), kafka.CompactArray) if with_ids else (_TEXT, kafka.Array)
    tags = [("tags", kafka.TaggedFields)] * with_ids
    topic_id = [("topic_id", kafka.Schema(*_each("high low", kafka.Int64)))] * with_ids
    flags = _each("create_topics tell_cluster_operations tell_topic_operations", kafka.Boolean)
    broker = [*_each("node_id"), ("host", text), *_each("port"), ("rack", text), *tags]
    partition = [_ERROR, *_each("partition leader leader_epoch")]
    partition += *_each("replicas isr offline_replicas", array(kafka.Int32)), *tags
    topic = [_ERROR, ("topic", text), *topic_id, ("is_internal", kafka.Boolean)]
    topic += ("partitions", array(*partition)), *_each("topic_operations"), *tags
    answers = [("brokers", array(*broker)), ("cluster_id", text), *_each("controller_id")]
    answers += ("topics", array(*topic)), *_each("cluster_operations"), *tags
    asks = [("topics", array(*topic_id, ("topic", text), *tags) if with_ids else array(text)), *flags, *tags]
    return _declare(_METADATA, 10 if with_ids else 8, asks, answers, flexible=with_ids)


def _by_partition(*fields: Any) -> tuple[str, Any]:
    return "topics", kafka.Array(("topic", _TEXT), ("partitions", kafka.Array(*fields)))


SessionFetchRequest: Final = partial(_ExactRequest, FetchRequest_v11)  # aiokafka's own never opens a session
_OperationsRequest: Final = _declare_metadata(with_ids=False)
_IdsRequest: Final = _declare_metadata(with_ids=True)
_EpochEndsRequest: Final = _declare(
    _OFFSET_FOR_LEADER_EPOCH,
    3,
    asks=[*_each("replica_id"), _by_partition(*_each("partition current_leader_epoch epoch"))],
    answers=[_by_partition(_ERROR, *_each("partition epoch"), ("end", kafka.Int64))],
)


def topic_operations_request(topics: list[str]) -> Any:
    """Asks for the topics' metadata, with what this user may do with each. It creates none."""
    return _OperationsRequest(topics, False, False, True)


def client_of(consumer: AIOKafkaConsumer) -> AIOKafkaClient:
    return consumer._client


async def topic_ids(
    client: AIOKafkaClient, broker: int, topics: Collection[str]
) -> dict[str, tuple[int, str | None]]:
    """Each topic's error code, and its id in hexadecimal. A broker that is too old gives nothing."""
    request = _IdsRequest([(_NO_ID, topic, {}) for topic in topics], False, False, False, {})
    return {
        topic: (code, None if halves == _NO_ID else "".join(f"{half % 2**64:016x}" for half in halves))
        for code, topic, halves, *_ in await _ask(client, broker, request)
    }


async def topic_ids_of(consumer: AIOKafkaConsumer, topics: Collection[str]) -> dict[str, str | None]:
    """A topic that is made anew has another id. None where the broker does not say. Raises `KafkaError`."""
    found = await topic_ids(consumer._client, consumer._client.get_random_node(), topics)
    return {topic: found.get(topic, (0, None))[1] for topic in topics}


async def epoch_ends(
    client: AIOKafkaClient, leader: int, epochs: Mapping[TopicPartition, int]
) -> dict[TopicPartition, tuple[int, int, int]]:
    """For each: an error code, the log's last epoch that is not after the one given, and its end offset."""
    asked: dict[str, list[tuple[int, int, int]]] = {}
    for tp, epoch in epochs.items():
        asked.setdefault(tp.topic, []).append((tp.partition, _UNKNOWN, epoch))
    answers = await _ask(client, leader, _EpochEndsRequest(_UNKNOWN, list(asked.items()))) if asked else ()
    return {
        TopicPartition(topic, partition): (code, epoch, end)
        for topic, partitions in answers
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
        if (leader := client.cluster.leader_for_partition(tp)) in (None, _UNKNOWN):
            raise errors.LeaderNotAvailableError
        wanted = [(tp.topic, [(tp.partition, offset, _BYTES)])]
        answer = await client.send(leader, FetchRequest(_WAIT_MS, 1, _BYTES, _READ_UNCOMMITTED, wanted))
        [(_, [(_, code, *_, data)])] = answer.topics
        if code:
            raise errors.for_code(code)(tp.topic)
        for batch in iter(MemoryRecords(data or b"").next_batch, None):
            if batch.is_control_batch:
                return int(batch.max_timestamp)
            offset = batch.next_offset
