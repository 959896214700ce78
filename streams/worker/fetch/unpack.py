"""A fetch's bytes to records, a batch at a time, so that only one is ever inflated."""

import struct
from collections.abc import Iterator
from itertools import takewhile
from typing import Final, NamedTuple

from aiokafka.errors import CorruptRecordException

from streams.model.errors import BadRecord
from streams.worker.fetch.decode import MAGIC, MAX_INFLATED_BYTES, TooLarge, checked, decode
from streams.worker.merge.batches import Batch, Fetched, RawRecord, RefusedBatch

# The base offset, the length of the rest, the leader epoch, the magic, the attributes, the last offset delta.
_HEAD: Final = struct.Struct(">qiib4xhi")
_START: Final = struct.Struct(">qiib")
_UNCOUNTED_BYTES: Final = 12
_LEAST_LENGTH: Final = {0: 14, 1: 22, 2: 49}  # by magic
_NO_END: Final = 2**63 - 1
# A slice takes in no further batch once it has this much.
_SLICE_BYTES: Final = 1024 * 1024


class CorruptBatch(CorruptRecordException):  # type: ignore[misc]
    """`next` is the offset after the batch, if that is beyond doubt."""

    def __init__(self, topic: str, cause: str, next: int | None = None) -> None:
        super().__init__(f"a batch on {topic} is corrupt: {cause}")
        self.cause = cause
        self.next = next


class Frame(NamedTuple):
    """Where one of Kafka's batches lies in a fetch, as its head says."""

    start: int  # in the bytes
    stop: int
    base: int  # the first offset; for an older magic, the last
    next: int
    epoch: int
    magic: int
    fault: str | None = None  # why the head cannot be right. Its other fields then mean nothing


def frames(data: bytes, follows: int = 0, stable_end: int = _NO_END) -> Iterator[Frame]:
    """The batches in a fetch, up to and with the first faulty one. No bytes can make it raise.

    The broker may cut the last batch short, and that one does not count.
    """
    start = reached = 0
    while len(data) - start >= _START.size:
        base, length, epoch, magic = _START.unpack_from(data, start)
        stop, after, fault = start + _UNCOUNTED_BYTES + length, base + 1, None
        if magic not in _LEAST_LENGTH:
            fault = f"its magic byte is {magic}, which no Kafka writes"
        elif length < _LEAST_LENGTH[magic]:
            fault = f"its length is given as {length}"
        elif stop > len(data):
            return
        else:
            if magic == MAGIC:
                after += _HEAD.unpack_from(data, start)[-1]
            # No checksum covers the base offset. The broker notes `stable_end` before it reads, so a batch
            # may lie beyond that, but not after a gap.
            if not reached <= base < after <= _NO_END or (
                base > max(reached, follows) and after > stable_end
            ):
                fault = f"it claims offsets {base} to {after - 1}, which are out of place"
        yield Frame(start, stop, base, after, epoch if magic == MAGIC else -1, magic, fault)
        if fault:
            return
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
            whole = len(held) - len(held) % size
            for at in range(0, whole, size):
                yield cut(held[at : at + size], held[at + size - 1].offset + 1)
            if whole:
                held, held_bytes = held[whole:], weight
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
    if fetched.corrupt:
        raise CorruptBatch(fetched.topic, fetched.corrupt)
    aborted = sorted(((first, producer) for producer, first in fetched.aborted), reverse=True)
    aborting: set[int] = set()
    for frame in frames(fetched.data, fetched.follows, fetched.stable_end):
        if frame.fault:
            raise CorruptBatch(fetched.topic, frame.fault)
        packed = fetched.data[frame.start : frame.stop]
        if (batch := checked(packed)) is None:
            raise CorruptBatch(fetched.topic, "it fails its checksum", _confirmed_next(fetched, frame))
        while aborted and aborted[-1][0] < frame.next:
            aborting.add(aborted.pop()[1])
        if batch.is_control_batch:
            aborting.discard(batch.producer_id)
        if batch.is_control_batch or (batch.is_transactional and batch.producer_id in aborting):
            yield frame.next, [], 0
        else:
            yield frame.next, *_records(fetched, frame, packed)


def _records(fetched: Fetched, frame: Frame, packed: bytes) -> tuple[list[RawRecord], int]:
    try:
        records, size = decode(packed)
    except TooLarge as error:
        first = max(frame.base, fetched.follows)
        detail = f"the batch of offsets {first} to {frame.next - 1} was not read: {error}"
        return [RefusedBatch(first, fetched.heard_ms, BadRecord("too_large", detail))], MAX_INFLATED_BYTES
    except Exception as error:  # the decoders raise many kinds, and list none
        raise CorruptBatch(fetched.topic, f"it cannot be decoded ({error})", frame.next) from error
    if records and records[-1].offset >= frame.next:
        raise CorruptBatch(fetched.topic, "its records' offsets lie outside it", frame.next)
    return records, size


def _confirmed_next(fetched: Fetched, frame: Frame) -> int | None:
    """A batch that fails its checksum may lie about its last offset, so what follows it must agree."""
    after = next(takewhile(lambda each: not each.fault, frames(fetched.data[frame.stop :])), None)
    return frame.next if frame.next == (after.base if after else fetched.stable_end) else None
