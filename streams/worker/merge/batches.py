"""What passes between the fetcher and the tasks."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from streams.model.errors import BadRecord
from streams.worker.bookmark import Lineage

# A topic's name without the prefix, and a partition.
Place = tuple[str, int]


class RawRecord(Protocol):
    offset: int
    timestamp: int  # milliseconds
    key: bytes | None
    value: bytes | None
    headers: Sequence[tuple[str, bytes | None]]


@dataclass
class RefusedBatch:
    """Stands among the records for a whole batch that was not read, and becomes its one dead letter."""

    offset: int
    timestamp: int
    error: BadRecord
    key: bytes | None = None
    value: bytes | None = None
    headers: Sequence[tuple[str, bytes | None]] = ()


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


class Batch(NamedTuple):
    """A part of a fetch, with its stamps: every committed record from `follows` up to `position`."""

    topic: str
    follows: int
    position: int
    records: Sequence[RawRecord]
    heard_ms: int
    lineage: Lineage | None = None


@dataclass
class FetchPlan:
    seeks: dict[Place, int] = field(default_factory=dict)
    wanted: list[Place] = field(default_factory=list)
    paused: bool = False  # some input is left out for now, and will be wanted soon
    lineages: dict[Place, Lineage] = field(default_factory=dict)  # for each seek, what was read before
