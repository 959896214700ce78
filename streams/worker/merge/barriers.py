"""Keeps time from overtaking unread input, wherever it was written.

A product's records may wait on any partition, to be forwarded by any worker. So before a task lets time
pass a session change, a phase or a roll, it needs to know that those written so far have reached it.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Final, NamedTuple

from streams.model.times import NEVER, SECOND
from streams.model.topics import CLEARING, COMMANDS
from streams.worker.merge.inputs import Input, Place

_KEPT: Final = 12
# A live record need not wait for watermarks of its own if some this recent found nothing outstanding.
_LIVE_SLACK: Final = 2 * SECOND
# In place of an input's time: its partition is in trouble, and may stay where it is for long.
STUCK: Final = -1


class Progress(NamedTuple):
    """Of one input: all before `routed` has been forwarded where due, up to about the event time `time`."""

    next: int
    routed: int
    time: int

    def to_group_offset(self) -> tuple[int, str]:
        return self.next, f"{self.routed} {self.time}"

    @classmethod
    def from_group_offset(cls, offset: int, metadata: str | None) -> "Progress":
        try:
            routed, time = map(int, (metadata or "").split())
        except ValueError:  # never committed, or reset by some other tool
            return cls(0, 0, 0)
        return cls(offset, routed, time)


class Watermarks(NamedTuple):
    """Read in this order: every input's progress, the wall clock, then every input's high watermark."""

    progress: Mapping[Place, Progress]
    wall: int
    ends: Mapping[Place, int]


class _Barrier(NamedTuple):
    """What other partitions held at `watermarks`, up to the time `through`, is ours before `own_ends`."""

    watermarks: Watermarks
    through: int
    own_ends: Mapping[Place, int]


class Barriers:
    def __init__(self, partition: int, inputs: Iterable[Input], *, on_wall: bool) -> None:
        self._partition, self._inputs, self._on_wall = partition, list(inputs), on_wall
        self._open: list[Watermarks] = []
        self._whole: list[_Barrier] = []
        self._partial: list[_Barrier] = []

    def add(self, watermarks: Watermarks) -> None:
        self._open = _bounded([*self._open, watermarks])
        for index in reversed(range(len(self._open))):
            if not any(self._awaited(self._open[index], watermarks.progress)):
                self._whole = _bounded([*self._whole, _Barrier(self._open[index], NEVER, watermarks.ends)])
                self._open = self._open[index + 1 :]
                break
        through = min((each.time for each in self._awaited(watermarks, watermarks.progress)), default=NEVER)
        self._partial = [_Barrier(watermarks, through, watermarks.ends)]

    def wall_time(self) -> int:
        """All that was written anywhere before this time is in the task's hands. 0 if none is known."""
        for index in reversed(range(len(self._whole))):
            if all(self._has_read(each, self._whole[index]) for each in self._inputs):
                del self._whole[:index]
                return self._whole[0].watermarks.wall
        return 0

    def admit(self, topic: str, offset: int, ts: int, *, final: bool) -> bool:
        """Whether this record may move time on. With `final`, it may set off final processing."""
        for barrier in (*self._whole, *self._partial):
            covered = offset < barrier.watermarks.ends[topic, self._partition]
            recent = self._on_wall and not final and barrier.watermarks.wall >= ts - _LIVE_SLACK
            in_hand = (self._in_hand(each, barrier, final) for each in self._inputs)
            if (covered or recent) and ts < barrier.through and all(in_hand):
                return True
        return False

    def _has_read(self, each: Input, barrier: _Barrier) -> bool:
        return each.position >= barrier.own_ends[each.topic, self._partition]

    def _in_hand(self, each: Input, barrier: _Barrier, final: bool) -> bool:
        # A forwarded notice may lie behind later records, so for those the earliest at hand proves nothing.
        has_enough = each.full if final and each.topic in (CLEARING, COMMANDS) else each.buffered > 0
        return has_enough or self._has_read(each, barrier)

    def _awaited(self, watermarks: Watermarks, progress: Mapping[Place, Progress]) -> Iterator[Progress]:
        """The progress of other partitions' inputs that have yet to forward all they held at `watermarks`."""
        for place, end in watermarks.ends.items():
            if place[1] != self._partition and (each := progress[place]).routed < end:
                # A partition in trouble holds up only the tasks to which it has ever forwarded a record.
                has_forwarded = (place[1] in own.queues for own in self._inputs)
                if each.time != STUCK or any(has_forwarded):
                    yield each


def _bounded(items: list[Any]) -> list[Any]:
    """Drops from the middle: the oldest is the first to be met, and the newest says the most."""
    return items if len(items) <= _KEPT else [*items[: _KEPT // 2], *items[-_KEPT // 2 :]]
