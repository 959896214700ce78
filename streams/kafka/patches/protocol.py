"""The requests of Kafka's protocol that aiokafka cannot make, or makes slowly."""

from typing import Any, Final

from aiokafka.protocol.api import Request, RequestStruct, Response
from aiokafka.protocol.fetch import FetchRequest_v11
from aiokafka.protocol.types import Array, Boolean, Int16, Int32, Schema, String

_TEXT: Final = String("utf-8")


class SessionFetchRequest(Request[FetchRequest_v11]):  # type: ignore[misc]
    """A fetch with every field given. aiokafka's own never opens a session."""

    API_KEY = FetchRequest_v11.API_KEY

    def __init__(self, **fields: Any) -> None:
        self._fields = fields

    def build(self, request_struct_class: Any) -> Any:
        return request_struct_class(**self._fields)


class GatheredProduce:
    """Stands for a transaction's Produce request. aiokafka would copy its batches eight times to send it."""

    def __init__(self, request: Any) -> None:
        self._request = request

    def prepare(self, versions: Any) -> tuple[Any, list[bytes]]:
        """aiokafka's form of it, and its bytes. Transactions go in versions 3 to 7, which have one layout."""
        made = self._request.prepare(versions)
        pieces = [_TEXT.encode(made.transactional_id), Int16.encode(made.required_acks)]
        pieces += Int32.encode(made.timeout), Int32.encode(len(made.topics))
        for topic, batches in made.topics:
            pieces += _TEXT.encode(topic), Int32.encode(len(batches))
            for partition, batch in batches:
                parts = batch if isinstance(batch, list) else [bytes(batch)]
                pieces += Int32.encode(partition), Int32.encode(sum(map(len, parts))), *parts
        return made, pieces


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


class TopicOperationsRequest(Request[_MetadataRequest]):  # type: ignore[misc]
    """Asks what this user may do with each topic."""

    API_KEY = 3

    def __init__(self, topics: list[str]) -> None:
        self._topics = topics

    def build(self, request_struct_class: Any) -> Any:
        return request_struct_class(self._topics, False, False, True)
