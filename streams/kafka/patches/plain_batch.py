"""The quick way to a producer's batch. `pack` is the general one, and gives the same bytes.

aiokafka makes an object for each record that it adds, and sums the batch in software.
"""

import struct
from functools import reduce
from typing import Final

from aiokafka.producer.message_accumulator import BatchBuilder
from google_crc32c import extend

from streams.kafka.patches.records import Records

# The base offset, the length of the rest, the leader epoch, the magic, and the checksum of all that follows.
_HEAD: Final = struct.Struct(">qiibI")
# The attributes, the last offset delta, the first and last times, the producer's three numbers, the count.
_SUMMED_HEAD: Final = struct.Struct(">hiqqqhii")
_UNCOUNTED_BYTES: Final = 12
_TRANSACTIONAL: Final = 0x10
_MAGIC: Final = 2


class PlainBatch(BatchBuilder):  # type: ignore[misc]
    """A transaction's batch with no compression and no headers. It is full from the start."""

    def __init__(self, now_ms: int, records: Records) -> None:
        self._now_ms = now_ms
        self._records = records
        self._relative_offset = records.count
        self._producer = -1, -1, 0
        self._closed = True

    def size(self) -> int:
        return self._records.size

    def _set_producer_state(self, producer_id: int, producer_epoch: int, base_sequence: int) -> None:
        self._producer = producer_id, producer_epoch, base_sequence

    def _build(self) -> list[bytes]:
        """In pieces, which `GatheredProduce` sends as they are."""
        records, now_ms = self._records, self._now_ms
        head = _TRANSACTIONAL, records.count - 1, now_ms, now_ms, *self._producer, records.count
        summed = [_SUMMED_HEAD.pack(*head), *records.pieces]
        checksum = reduce(extend, summed, 0)
        return [_HEAD.pack(0, records.size - _UNCOUNTED_BYTES, -1, _MAGIC, checksum), *summed]
