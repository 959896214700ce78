"""A fetch's bytes to records, a batch at a time, so that only one is ever inflated, within limits."""

import mmap
import struct
from collections.abc import Iterator, Sequence
from typing import Any, Final, NamedTuple

import cramjam
import google_crc32c
from aiokafka.errors import CorruptRecordException

from streams.kafka.patches.slow_records import HEAD_BYTES, RawRecord, RecordReader, TooLarge
from streams.model.errors import BadRecord
from streams.worker.bookmark import Lineage
from streams.worker.merge.inputs import Batch, RefusedBatch

_MAX_INFLATED_BYTES: Final = 32 * 1024 * 1024
_INFLATES_TOO_FAR: Final = f"it inflates to more than {_MAX_INFLATED_BYTES:,} bytes"
# Each is an object in memory, many times the size of its few bytes.
_MAX_RECORDS: Final = 200_000
_MAX_HEADERS: Final = 512 * 1024
# A slice takes in no further batch once it has this much.
_SLICE_BYTES: Final = 1024 * 1024

# A batch's head begins with its base offset, the length of the rest, the leader epoch and the magic byte.
_START: Final = struct.Struct(">qiib")
# Then come the checksum, attributes, last offset delta, first and last times, producer and count of records.
_REST: Final = struct.Struct(">Ihiqqq6xi")
_UNCOUNTED_BYTES, _UNSUMMED_BYTES = 12, 21
_MAGIC: Final = 2  # of every batch written since Kafka 0.11
_NO_END: Final = 2**63 - 1
_CODEC, _BROKERS_TIME, _TRANSACTIONAL, _CONTROL = 0x07, 0x08, 0x10, 0x20  # among the attributes

_SNAPPY: Final = 2
_STREAMS: Final[dict[int, Any]] = {1: cramjam.gzip, 3: cramjam.lz4, 4: cramjam.zstd}
_XERIAL: Final = b"\x82SNAPPY\x00"  # Java's framing: a head, then blocks that each follow their length
_XERIAL_HEAD_BYTES: Final = 16
# Takes memory only as far as it has been written.
_scratch: Final = memoryview(mmap.mmap(-1, _MAX_INFLATED_BYTES))


class Fetched(NamedTuple):
    """All of the log from `follows` up to `position`, still packed; it may be nothing.

    Offsets alone cannot show a lost fetch, because transactions leave holes among them. These stamps can.
    """

    topic: str
    partition: int
    follows: int
    position: int
    stable_end: int  # the broker's last stable offset, as last heard
    heard_ms: int  # when that was, by a clock that never runs back
    data: bytes = b""
    aborted: Sequence[tuple[int, int]] = ()  # each aborted transaction's producer and first offset
    out_of_range: bool = False  # the broker no longer has `follows`, or has another log before it
    lineage: Lineage | None = None  # of the log up to `position`
    corrupt: str | None = None  # why the broker cannot read its own log at `follows`
    error: str | None = None  # any other failure that has lasted. Neither is news of the log


class CorruptBatch(CorruptRecordException):  # type: ignore[misc]
    """`next` is the offset after the batch, if that is beyond doubt."""

    def __init__(self, topic: str, cause: str, next: int | None = None) -> None:
        super().__init__(f"a batch on {topic} is corrupt: {cause}")
        self.cause, self.next = cause, next


class Frame(NamedTuple):
    """Where one of Kafka's batches lies in a fetch, as its head says."""

    start: int  # in the bytes
    stop: int
    base: int  # the first offset
    next: int
    epoch: int
    fault: str | None  # why the head cannot be right. Its other fields then mean nothing


def frames(data: bytes, follows: int = 0, stable_end: int = _NO_END) -> Iterator[Frame]:
    """The batches in a fetch, up to and with the first faulty one. No bytes can make it raise.

    The broker may cut the last batch short, and that one does not count.
    """
    start, reached, fault = 0, 0, None
    while not fault and len(data) - start >= _START.size:
        base, length, epoch, magic = _START.unpack_from(data, start)
        stop, after = start + _UNCOUNTED_BYTES + length, base + 1
        if magic != _MAGIC:
            fault = f"its magic byte is {magic}, which no Kafka since 0.11 writes"
        elif stop - start < HEAD_BYTES:
            fault = f"its length is given as {length}"
        elif stop > len(data):
            return
        else:
            after += _REST.unpack_from(data, start + _START.size)[2]
            # No checksum covers the base offset. The broker notes `stable_end` before it reads, so a batch
            # may lie beyond that, but not after a gap.
            follows_gap = base > max(reached, follows)
            if not reached <= base < after <= _NO_END or (follows_gap and after > stable_end):
                fault = f"it claims offsets {base} to {after - 1}, which are out of place"
        yield Frame(start, stop, base, after, epoch, fault)
        start, reached = stop, after


def slices(fetched: Fetched, size: int) -> Iterator[Batch]:
    """The committed records, in batches that follow each other. Raises `CorruptBatch` after all before it.

    Kafka sends whole batches, so some records may come before `follows`. `Input.accept` drops those.
    """
    follows = reached = fetched.follows
    held: list[RawRecord] = []
    held_bytes = 0

    def cut(records: list[RawRecord], position: int) -> Batch:
        nonlocal follows
        start, follows = follows, max(follows, position)
        return Batch(fetched.topic, start, follows, records, fetched.heard_ms, fetched.lineage)

    try:
        for reached, records, weight in _committed(fetched):
            held += records
            held_bytes += weight
            records.clear()  # so that each is freed as soon as it has been used
            while len(held) >= size:
                yield cut(held[:size], held[size - 1].offset + 1)
                held[:size], held_bytes = [], weight
            if held_bytes >= _SLICE_BYTES:
                yield cut(held, reached)
                held, held_bytes = [], 0
    except CorruptBatch:
        if reached > follows:
            yield cut(held, reached)
        raise
    yield cut(held, fetched.position)


def _committed(fetched: Fetched) -> Iterator[tuple[int, list[RawRecord], int]]:
    """For each of Kafka's batches: the offset after it, its committed records, and the bytes inflated."""
    topic, data = fetched.topic, fetched.data
    if fetched.corrupt:
        raise CorruptBatch(topic, fetched.corrupt)
    aborted = sorted(((first, producer) for producer, first in fetched.aborted), reverse=True)
    aborting: set[int] = set()
    for start, stop, base, after, _, fault in frames(data, fetched.follows, fetched.stable_end):
        if fault:
            raise CorruptBatch(topic, fault)
        head, body = data[start : start + HEAD_BYTES], data[start + HEAD_BYTES : stop]
        checksum, attributes, _, first_ms, last_ms, producer, count = _REST.unpack_from(head, _START.size)
        if google_crc32c.extend(google_crc32c.value(head[_UNSUMMED_BYTES:]), body) != checksum:
            # It may lie about its last offset too, so what follows it must agree.
            bases = (each.base for each in frames(data[stop:]) if not each.fault)
            is_confirmed = after == next(bases, fetched.stable_end)
            raise CorruptBatch(topic, "it fails its checksum", after if is_confirmed else None)
        while aborted and aborted[-1][0] < after:
            aborting.add(aborted.pop()[1])
        if attributes & _CONTROL:
            aborting.discard(producer)
        if attributes & _CONTROL or (attributes & _TRANSACTIONAL and producer in aborting):
            yield after, [], 0
            continue
        try:
            if count > _MAX_RECORDS:
                raise TooLarge(f"it has {count:,} records, and the limit is {_MAX_RECORDS:,}")
            body, has_one_time = _inflated(attributes & _CODEC, body), bool(attributes & _BROKERS_TIME)
            base_ms = last_ms if has_one_time else first_ms
            records = RecordReader(body, _MAX_HEADERS).read(count, base, base_ms, has_one_time)
        except TooLarge as error:
            first = max(base, fetched.follows)
            why = BadRecord("too_large", f"the batch of offsets {first} to {after - 1} was not read: {error}")
            yield after, [RefusedBatch(first, fetched.heard_ms, why)], _MAX_INFLATED_BYTES
        except Exception as error:  # the codecs raise many kinds, and list none
            raise CorruptBatch(topic, f"it cannot be decoded ({error})", after) from error
        else:
            if records and records[-1].offset >= after:
                raise CorruptBatch(topic, "its records' offsets lie outside it", after)
            yield after, records, len(body)


def _inflated(codec: int, body: bytes) -> bytes:
    """aiokafka would allocate whatever the bytes ask for. Call it from one thread. Raises `TooLarge`."""
    if codec == _SNAPPY:
        return bytes(_scratch[: _inflate_snappy(body)])
    if codec in _STREAMS:
        try:
            return bytes(_scratch[: _STREAMS[codec].decompress_into(body, _scratch)])
        except cramjam.DecompressionError as error:
            if "failed to write whole buffer" in str(error):
                raise TooLarge(_INFLATES_TOO_FAR) from None
            raise
    if codec:
        raise ValueError(f"its compression codec, {codec}, is unknown")
    if len(body) > _MAX_INFLATED_BYTES:
        raise TooLarge(_INFLATES_TOO_FAR)
    return body


def _inflate_snappy(body: bytes) -> int:
    """Returns how much of the scratch it has filled."""
    snappy: Any = cramjam.snappy
    is_framed = body.startswith(_XERIAL)
    stop, size = _XERIAL_HEAD_BYTES if is_framed else 0, 0
    while stop < len(body):
        start = stop + 4 if is_framed else 0
        stop = start + int.from_bytes(body[stop:start]) if is_framed else len(body)
        if size + snappy.decompress_raw_len(body[start:stop]) > _MAX_INFLATED_BYTES:
            raise TooLarge(_INFLATES_TOO_FAR)
        size += snappy.decompress_raw_into(body[start:stop], _scratch[size:])
    return size
