"""What passes between the consumer thread and the shards."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

# A topic's name without the prefix, and a partition.
Place = tuple[str, int]


class RawRecord(Protocol):
    offset: int
    timestamp: int  # milliseconds
    key: bytes | None
    value: bytes | None
    headers: Sequence[tuple[str, bytes | None]]


class Batch(NamedTuple):
    """Every committed record from `follows` up to `position`; there may be none.

    Offsets alone cannot show a lost batch, because transactions leave holes among them. These stamps can.
    """

    topic: str
    partition: int
    follows: int
    position: int
    records: Sequence[RawRecord]
    stable_end: int = 0  # the broker's last stable offset, as last heard
    heard_ms: int = 0  # when that was, by this machine's clock
    out_of_range: bool = False  # the broker no longer has `follows`


@dataclass
class FetchPlan:
    seeks: dict[Place, int] = field(default_factory=dict)
    wanted: set[Place] = field(default_factory=set)  # all others are paused
