"""Mends aiokafka's reader, which stops at a header whose name is not UTF-8. The broker takes one."""

from typing import Any

from aiokafka.record.default_records import _DefaultRecordBatchPy


class LenientBatch(_DefaultRecordBatchPy):  # type: ignore[misc]
    """Bytes of a name that cannot be decoded become U+FFFD."""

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
