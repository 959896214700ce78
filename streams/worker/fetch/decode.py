"""One of Kafka's batches to its records: all of them or none, and within limits.

aiokafka reads the records. It does not decompress them, since it allocates whatever the bytes ask for.
"""

import mmap
import struct
import zlib
from typing import Any, Final

import cramjam
import google_crc32c
from aiokafka.record.memory_records import MemoryRecords
from aiokafka.record.util import decode_varint

from streams.kafka.patches.non_utf8_headers import LenientBatch
from streams.worker.merge.batches import RawRecord

MAGIC: Final = 2  # of every batch written since Kafka 0.11
MAX_INFLATED_BYTES: Final = 32 * 1024 * 1024
# Each is an object in memory, a hundred times the size of its few bytes.
MAX_RECORDS: Final = 200_000
MAX_HEADERS: Final = 512 * 1024
_LEAST_HEADER_BYTES: Final = 2

_INT: Final = struct.Struct(">i")
_LENGTH_AT, _LENGTH_END, _MAGIC_AT, _CODEC_AT, _COUNT_AT, _RECORDS_AT = 8, 12, 16, 22, 57, 61
_CODEC_MASK: Final = 0x07
_OLD_CODEC_AT: Final = 17
_OLD_KEY_AT: Final = {0: 18, 1: 26}  # by magic
_LEAST_OLD_RECORD_BYTES: Final = 26
_CHECKSUM_AT, _SUMMED_AT = 17, 21

_SNAPPY: Final = 2
_STREAMS: Final[dict[int, Any]] = {1: cramjam.gzip, 3: cramjam.lz4, 4: cramjam.zstd}
_XERIAL: Final = b"\x82SNAPPY\x00"  # Java's framing: a head, then blocks that each follow their length
_XERIAL_HEAD_BYTES: Final = 16
# Takes memory only as far as it has been written.
_scratch: Final = memoryview(mmap.mmap(-1, MAX_INFLATED_BYTES))


class TooLarge(Exception):
    """The message says which limit a batch is over."""

    def __init__(self, what: str = f"it inflates to more than {MAX_INFLATED_BYTES:,} bytes") -> None:
        super().__init__(what)


def decode(packed: bytes) -> tuple[list[RawRecord], int]:
    """The records, and their size in bytes. Raises `TooLarge`, and anything at all for bad bytes."""
    if packed[_MAGIC_AT] != MAGIC:
        size = _size_of_old(packed)
        return list(_opened(packed)), size
    (count,) = _INT.unpack_from(packed, _COUNT_AT)
    if count > MAX_RECORDS:
        raise TooLarge(f"it has {count:,} records, and the limit is {MAX_RECORDS:,}")
    if codec := packed[_CODEC_AT] & _CODEC_MASK:
        body = _inflate(codec, memoryview(packed)[_RECORDS_AT:])
        head = bytearray(packed[:_RECORDS_AT])
        head[_CODEC_AT] ^= codec
        _INT.pack_into(head, _LENGTH_AT, _RECORDS_AT - _LENGTH_END + len(body))
        packed = b"".join((head, body))
    elif len(packed) - _RECORDS_AT > MAX_INFLATED_BYTES:
        raise TooLarge
    if len(packed) > MAX_HEADERS * _LEAST_HEADER_BYTES:
        _count_headers(packed, count)
    try:
        return list(_opened(packed)), len(packed)
    except UnicodeDecodeError:
        # The broker takes a header name that is not UTF-8, and aiokafka cannot read past it.
        return list(LenientBatch(packed)), len(packed)


def checked(packed: bytes) -> Any:
    """aiokafka's view of the batch, or None if it fails its checksum. Don't iterate over it."""
    if packed[_MAGIC_AT] == MAGIC:
        sound = google_crc32c.value(packed[_SUMMED_AT:]).to_bytes(4) == packed[_CHECKSUM_AT:_SUMMED_AT]
    else:
        sound = zlib.crc32(packed[_MAGIC_AT:]).to_bytes(4) == packed[_LENGTH_END:_MAGIC_AT]
    # Only now, since aiokafka parses an old batch as it opens it, which is not safe on bad bytes.
    return _opened(packed) if sound else None


def _opened(packed: bytes) -> Any:
    return MemoryRecords(packed).next_batch()


def _count_headers(plain: bytes, records: int) -> None:
    data, at, headers = memoryview(plain), _RECORDS_AT, 0

    def number() -> int:
        nonlocal at
        # aiokafka's compiled reader checks no bounds, so it is given a padded copy.
        value, size = decode_varint(bytearray(data[at : at + 10]) + b"\0", 0)
        at += size
        return int(value)

    for _ in range(records):
        stop = number() + at
        at += 1  # the attributes
        number(), number()  # the time and the offset
        for _field in ("key", "value"):
            at = max(number(), 0) + at
        headers += max(number(), 0)
        if headers > MAX_HEADERS:
            raise TooLarge(f"its records have more than {MAX_HEADERS:,} headers")
        if not at <= stop <= len(data):
            raise ValueError("a record's length is wrong")
        at = stop


def _size_of_old(packed: bytes) -> int:
    """Before Kafka 0.11, a compressed batch was the value of one record."""
    if not (codec := packed[_OLD_CODEC_AT] & _CODEC_MASK):
        return len(packed)
    key_at = _OLD_KEY_AT[packed[_MAGIC_AT]]
    value_at = key_at + 2 * _INT.size + max(_INT.unpack_from(packed, key_at)[0], 0)
    size = len(_inflate(codec, memoryview(packed)[value_at:]))
    if size > MAX_RECORDS * _LEAST_OLD_RECORD_BYTES:
        raise TooLarge(f"it is in an old format, and has room for more than {MAX_RECORDS:,} records")
    return size


def _inflate(codec: int, packed: memoryview) -> memoryview:
    """The view holds until the next call, so call it from one thread. Raises `TooLarge` and `ValueError`."""
    try:
        if codec == _SNAPPY:
            return _scratch[: _inflate_snappy(packed)]
        if codec not in _STREAMS:
            raise ValueError(f"its compression codec, {codec}, is unknown")
        return _scratch[: _STREAMS[codec].decompress_into(packed, _scratch)]
    except cramjam.DecompressionError as error:
        if "failed to write whole buffer" in str(error):
            raise TooLarge from None
        raise ValueError(str(error)) from None


def _inflate_snappy(packed: memoryview) -> int:
    if bytes(packed[: len(_XERIAL)]) != _XERIAL:
        return _inflate_block(packed, 0)
    at, size = _XERIAL_HEAD_BYTES, 0
    while at < len(packed):
        start = at + 4
        at = start + int.from_bytes(packed[at:start])
        size = _inflate_block(packed[start:at], size)
    return size


def _inflate_block(block: Any, start: int) -> int:
    snappy: Any = cramjam.snappy
    stop: int = start + snappy.decompress_raw_len(block)
    if stop > MAX_INFLATED_BYTES:
        raise TooLarge
    snappy.decompress_raw_into(block, _scratch[start:stop])
    return stop
