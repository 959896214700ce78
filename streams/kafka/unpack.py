"""Replaces how aiokafka unpacks a fetch, for every consumer in the worker's process."""

import struct
from collections.abc import Iterator
from typing import Any, Final

from aiokafka.consumer import fetcher
from aiokafka.record.default_records import _DefaultRecordBatchPy
from aiokafka.record.memory_records import MemoryRecords

_BATCH_HEAD: Final = struct.Struct(">qi")  # the base offset, and the length of the rest


def install() -> None:
    fetcher.MemoryRecords = _Batches
    fetcher.PartitionRecords = _Records


class _Records(fetcher.PartitionRecords):  # type: ignore[misc]
    def __iter__(self) -> Any:
        """The generator itself, without a Python call around each of its records."""
        return self._records_iterator or iter(())

    def _consumer_record(self, tp: Any, record: Any) -> Any:
        """The parsed record has all that we read. Copying it into a `ConsumerRecord` doubles its cost."""
        return record

    def _unpack_records(self) -> Iterator[Any]:
        try:
            yield from super()._unpack_records()
        except UnicodeDecodeError:
            # The broker takes a header name that is not UTF-8, and aiokafka could never read past it.
            self._records.reread_leniently()
            yield from super()._unpack_records()


class _Batches:
    def __init__(self, data: bytes) -> None:
        self._data = data
        self._source = MemoryRecords(data)
        self._taken = 0
        self._lenient = False

    def size_in_bytes(self) -> int:
        return len(self._data)

    def has_next(self) -> bool:
        return bool(self._source.has_next())

    def next_batch(self) -> Any:
        self._taken += 1
        batch = self._source.next_batch()
        if not self._lenient:
            return batch
        whole, self._data = self._split(1)
        return _LenientBatch(whole)

    def reread_leniently(self) -> None:
        """From the batch that was taken last."""
        _, self._data = self._split(self._taken - 1)
        self._source, self._lenient = MemoryRecords(self._data), True

    def _split(self, batches: int) -> tuple[bytes, bytes]:
        end = 0
        for _ in range(batches):
            end += _BATCH_HEAD.size + _BATCH_HEAD.unpack_from(self._data, end)[1]
        return self._data[:end], self._data[end:]


class _LenientBatch(_DefaultRecordBatchPy):  # type: ignore[misc]
    _buffer: bytearray

    def __iter__(self) -> Any:
        self._maybe_uncompress()
        self._buffer = _LenientBytes(self._buffer)
        return self


class _LenientBytes(bytearray):
    def __getitem__(self, index: Any) -> Any:
        part = super().__getitem__(index)
        return _LenientBytes(part) if isinstance(index, slice) else part

    def decode(self, encoding: str = "utf-8", errors: str = "replace") -> str:
        return super().decode(encoding, errors)
