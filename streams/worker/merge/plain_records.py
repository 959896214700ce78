"""The quick way to a Kafka batch's records, for a batch with nothing unusual in it.

It reads a byte at a time, so it is quick only when compiled. aiokafka's reader is the general way.
"""
# Compiled with mypyc.

from collections.abc import Sequence
from typing import Final

_BASE_OFFSET_AT: Final = 0
_ATTRIBUTES_AT: Final = 22  # their low byte
_BASE_TIME_AT: Final = 27
_MAX_TIME_AT: Final = 35
_COUNT_AT: Final = 57
_RECORDS_AT: Final = 61
_TIME_OF_APPEND: Final = 0x08
_MOST_VARINT_BITS: Final = 28
_NO_HEADERS: Final[Sequence[tuple[str, bytes | None]]] = ()


class PlainRecord:
    """A `RawRecord` with a value and no headers."""

    __slots__ = ("headers", "key", "offset", "timestamp", "value")

    def __init__(self, offset: int, timestamp: int, key: bytes | None, value: bytes) -> None:
        self.offset = offset
        self.timestamp = timestamp
        self.key = key
        self.value: bytes | None = value
        self.headers = _NO_HEADERS


class _Unusual(Exception):
    pass


class _Reader:
    def __init__(self, data: bytes) -> None:
        self.data = data
        self.at = _RECORDS_AT

    def number(self) -> int:
        """A varint. Raises `IndexError` at the end of the data."""
        data, at = self.data, self.at
        zigzag = shift = 0
        while (byte := data[at]) > 127:
            zigzag, shift, at = zigzag | (byte & 127) << shift, shift + 7, at + 1
            if shift > _MOST_VARINT_BITS:
                raise _Unusual
        self.at = at + 1
        zigzag |= byte << shift
        return -(zigzag >> 1) - 1 if zigzag & 1 else zigzag >> 1

    def text(self, last: bytes | None = None) -> bytes | None:
        """A length and so many bytes. If they are those of `last`, it is given again."""
        size = self.number()
        if size < 0:
            if size != -1:
                raise _Unusual
            return None
        data, start = self.data, self.at
        self.at = start + size
        if last is not None and len(last) == size:
            same = 0
            while same < size and last[same] == data[start + same]:
                same += 1
            if same == size:
                return last
        return data[start : start + size]


def plain_records(batch: bytes) -> list[PlainRecord] | None:
    """`batch` is of format 2, and not compressed. None: it has headers or tombstones, or is malformed."""
    try:
        return _read(batch)
    except (_Unusual, IndexError):
        return None


def _read(batch: bytes) -> list[PlainRecord]:
    base_offset = _fixed(batch, _BASE_OFFSET_AT, 8)
    appended = batch[_ATTRIBUTES_AT] & _TIME_OF_APPEND
    base_time = _fixed(batch, _MAX_TIME_AT if appended else _BASE_TIME_AT, 8)
    reader, key = _Reader(batch), None
    records: list[PlainRecord] = []
    for _ in range(_fixed(batch, _COUNT_AT, 4)):
        stop = reader.number()
        stop += reader.at
        attributes, later, offset = reader.number(), reader.number(), reader.number()
        key = reader.text(key)
        value = reader.text()
        if attributes or value is None or reader.number() or reader.at != stop:
            raise _Unusual
        records.append(PlainRecord(base_offset + offset, base_time + (0 if appended else later), key, value))
    if reader.at != len(batch):
        raise _Unusual
    return records


def _fixed(batch: bytes, start: int, size: int) -> int:
    return int.from_bytes(batch[start : start + size], signed=True)
