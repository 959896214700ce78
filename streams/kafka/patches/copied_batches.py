"""Spares a transaction's batches the eight copies, and the checksum in software, that aiokafka gives them.

An `EncodedBatch` is built in pieces, which a `GatheredProduce` lists and the connection writes as they are.
"""

import gzip
import struct
from functools import reduce
from typing import Any, Final

from aiokafka import conn
from aiokafka.errors import KafkaConnectionError
from aiokafka.producer.message_accumulator import BatchBuilder
from aiokafka.protocol.types import Int16, Int32, String
from aiokafka.util import wait_for
from google_crc32c import extend

from streams.kafka.patches.slow_records import HEAD_BYTES, Records

# The base offset, the length of the rest, the leader epoch, the magic, and the checksum of all that follows.
_HEAD: Final = struct.Struct(">qiibI")
# The attributes, the last offset delta, the first and last times, the producer's three numbers, the count.
_SUMMED_HEAD: Final = struct.Struct(">hiqqqhii")
_UNCOUNTED_BYTES: Final = 12
_TRANSACTIONAL: Final = 0x10
_MAGIC: Final = 2
_GZIP: Final = 1  # every Kafka client reads it
_TEXT: Final = String("utf-8")


class EncodedBatch(BatchBuilder):  # type: ignore[misc]
    """A transaction's batch, full from the start. A lone record that is over the limit is compressed."""

    def __init__(self, now_ms: int, records: Records) -> None:
        is_over = records.size > records.most_bytes
        self._pieces = [gzip.compress(b"".join(records.pieces))] if is_over else records.pieces
        self._attributes = _TRANSACTIONAL | _GZIP if is_over else _TRANSACTIONAL
        self._now_ms = now_ms
        self._relative_offset = records.number
        self._producer = -1, -1, 0
        self._closed = True

    def size(self) -> int:
        return HEAD_BYTES + sum(map(len, self._pieces))

    def _set_producer_state(self, producer_id: int, producer_epoch: int, base_sequence: int) -> None:
        self._producer = producer_id, producer_epoch, base_sequence

    def _build(self) -> list[bytes]:
        count, now_ms = self._relative_offset, self._now_ms
        head = _SUMMED_HEAD.pack(self._attributes, count - 1, now_ms, now_ms, *self._producer, count)
        checksum = reduce(extend, self._pieces, extend(0, head))
        return [_HEAD.pack(0, self.size() - _UNCOUNTED_BYTES, -1, _MAGIC, checksum), head, *self._pieces]


class GatheredProduce:
    """Stands for a Produce request whose batches are `EncodedBatch`es."""

    def __init__(self, request: Any) -> None:
        self._request = request

    def prepare(self, versions: Any) -> tuple[Any, list[bytes]]:
        """aiokafka's form of it, and its bytes. Transactions go in versions 3 to 7, which have one layout."""
        made = self._request.prepare(versions)
        pieces = [_TEXT.encode(made.transactional_id), Int16.encode(made.required_acks)]
        pieces += Int32.encode(made.timeout), Int32.encode(len(made.topics))
        for topic, batches in made.topics:
            pieces += _TEXT.encode(topic), Int32.encode(len(batches))
            for partition, parts in batches:
                pieces += Int32.encode(partition), Int32.encode(sum(map(len, parts))), *parts
        return made, pieces


class GatheringConnection(conn.AIOKafkaConnection):  # type: ignore[misc]
    def send(self, request: Any, expect_response: bool = True) -> Any:
        """A `GatheredProduce` is answered, and fails, as any other request is and does."""
        if not isinstance(request, GatheredProduce) or self._writer is None:
            return super().send(request, expect_response)
        made, pieces = request.prepare(self._versions)
        number = self._next_correlation_id()
        header = made.build_request_header(correlation_id=number, client_id=self._client_id).encode()
        try:
            self._writer.writelines([Int32.encode(len(header) + sum(map(len, pieces))), header, *pieces])
        except OSError as error:
            self.close(reason=conn.CloseReason.CONNECTION_BROKEN)
            raise KafkaConnectionError(f"Connection at {self.host}:{self.port} broken: {error}") from error
        answer = self._loop.create_future()
        self._requests.append((number, made, answer))
        return wait_for(answer, self._request_timeout)
