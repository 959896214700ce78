"""The journal's forms: what each transaction did, so that it can be done again without a broker. No I/O.

A partition's entries form a chain, in which each has the hash of the one before. An entry has the steps that
its transaction took, and a hash of the messages that they gave. Steps name input by offset, so the journal
needs the inputs beside it. Some entries begin with a checkpoint, from which a reader can start.
docs/operating/archive.md describes all this for other tools.
"""

import zlib
from collections.abc import Mapping
from datetime import date
from functools import reduce
from hashlib import sha256
from typing import Final

import msgspec
from google_crc32c import extend
from msgspec import Struct

from streams.engine.snapshot import Changes
from streams.kafka.patches.slow_records import Records
from streams.kafka.prefix_terms import PrefixTerms
from streams.kafka.settings import Position
from streams.model.messages import Message
from streams.model.pauses import pause
from streams.model.topics import FUTURES, SPREADS
from streams.worker.bookmark import InputPosition

BATCH_BYTES: Final = 900_000  # the size of a transaction's batches, unless a topic takes less
# These are summed with CRC-32C, since SHA-256 of them would cost a tenth of a tick.
BUSY_TOPICS: Final = (SPREADS, FUTURES)
_HASH_DIGITS: Final = 32

# The keys of the topic's records. An entry is one record of JSON, or is compressed and cut into pieces.
_PLAIN: Final = b"json"
_PIECE: Final = b"piece"
_LAST_PIECE: Final = b"gzip"
_RECORD_OVERHEAD: Final = 100
_PLAIN_UP_TO: Final = 4096
_PACKED_AT_ONCE: Final = 128 * 1024
_GZIP: Final = 31  # as zlib names it


class _Step(Struct, array_like=True, omit_defaults=True, tag=str.lower):
    """An array that starts with its kind, as `["advance", ["ZW"], 1771600805000000000]`."""


class Open(_Step):
    """A worker took the partition, and restored its state under the entry's `setup`."""

    republished: tuple[str, ...] = ()  # the outputs whose keys it sent afresh


class Span(Struct, array_like=True):
    """The records of one queue of an input, from one offset to another."""

    topic: str
    origin: int  # the queue's, as in `merge.inputs`
    first: int
    last: int
    count: int


class Use(_Step):
    """Records were given to the engines: each time the earliest of those that were next in their spans."""

    spans: list[Span]
    at: int = 0  # the time that a lone record was used at, where its own was ahead of the wall clock


class Refuse(_Step):
    """The worker gave a record to no engine. It made it a dead letter, unless it was a partner's copy."""

    topic: str
    origin: int
    offset: int
    reason: str
    detail: str


class Lose(_Step):
    """A dead letter with no record: for lost input, a batch that was not read, or an output's mismatch."""

    kafka_topic: str
    offset: int
    reason: str
    detail: str


class Advance(_Step):
    """The clock ran on with no record."""

    products: list[str]
    to: int
    timers_only: bool = False  # a part of a long jump, which leaves the heartbeat to its end


Step = Open | Use | Refuse | Lose | Advance


class Setup(Struct, frozen=True, omit_defaults=True):
    """What a task runs with. Never log one, since it may hold the secret."""

    release: str
    prefix: str
    partitions: int
    terms: PrefixTerms
    secret: str | None = None  # of the draw, if a worker made it. One that was given is stored nowhere
    skip_record: tuple[Position, ...] = ()
    epoch: int = 0  # that the messages carry


class Checkpoint(Struct, frozen=True):
    """A partition's whole state, as it was before the steps of the entry that has it."""

    trade_date: date | None  # the latest that those steps bring a product to. None: no product has begun
    parts: dict[str, msgspec.Raw]  # as in the topic `state`
    inputs: dict[str, InputPosition]  # no later step uses a record before `next`
    outputs: dict[str, int]  # earlier entries' messages lie before these offsets, and no others


class JournalEntry(Struct, omit_defaults=True):
    number: int  # from 1, for each partition
    before: str  # the hash of the entry before. Empty in the first
    steps: list[Step]
    sent: dict[str, int]  # how many messages they gave, by topic
    output: str  # their hash, by `hash_output`
    setup: Setup | None = None  # with a checkpoint, and with `Open`
    checkpoint: Checkpoint | None = None
    batch_bytes: dict[str, int] = {}  # by topic, where it was not `BATCH_BYTES`

    @property
    def spans(self) -> list[Span]:
        return [span for step in self.steps if isinstance(step, Use) for span in step.spans]


# An entry is one line of JSON. Those bytes are what is hashed, so a copy must keep them as they are.
decode_entry: Final = msgspec.json.Decoder(JournalEntry).decode


def apply_changes(parts: dict[str, bytes], changes: Changes) -> None:
    for key, value in changes.items():
        pause()
        if value is None:
            parts.pop(key, None)
        else:
            parts[key] = value


def hash_entry(text: bytes) -> str:
    return sha256(text).hexdigest()[:_HASH_DIGITS]


def hash_output(batches: Mapping[str, list[Records]]) -> str:
    """Of a transaction's messages as Kafka's records, in which form they need no copying."""
    lines = []
    for topic, each in sorted(batches.items()):
        crc, sha = 0, sha256()
        for batch in each:
            pause()
            if topic in BUSY_TOPICS:
                crc = reduce(extend, batch.pieces, crc)
            else:
                sha.update(b"".join(batch.pieces))
        lines.append(f"{topic} {crc:08x}\n" if topic in BUSY_TOPICS else f"{topic} {sha.hexdigest()}\n")
    return hash_entry("".join(lines).encode())


def to_records(text: bytes, most_bytes: int) -> list[Message]:
    """An entry as the topic's records, each of which fits in a batch of `most_bytes`."""
    size = max(most_bytes - _RECORD_OVERHEAD, _RECORD_OVERHEAD)
    if len(text) <= min(size, _PLAIN_UP_TO):
        return [(_PLAIN, text)]
    packer, packed = zlib.compressobj(1, wbits=_GZIP), b""
    for start in range(0, len(text), _PACKED_AT_ONCE):
        pause()
        packed += packer.compress(text[start : start + _PACKED_AT_ONCE])
    packed += packer.flush()
    *pieces, last = (packed[start : start + size] for start in range(0, len(packed), size))
    return [*((_PIECE, piece) for piece in pieces), (_LAST_PIECE, last)]


class EntryJoiner:
    """Undoes `to_records`, for one partition's committed records in order."""

    def __init__(self) -> None:
        self._pieces: list[bytes] = []

    def add(self, key: bytes | None, value: bytes | None) -> bytes | None:
        """Returns the entry that this record ends, if it ends one. Raises `ValueError` for part of one."""
        if key == _PLAIN:
            return value
        self._pieces.append(value or b"")
        if key != _LAST_PIECE:
            return None
        packed, self._pieces = b"".join(self._pieces), []
        try:
            return zlib.decompress(packed, _GZIP)
        except zlib.error as error:
            raise ValueError(f"the pieces of a journal's entry are not all there ({error})") from None
