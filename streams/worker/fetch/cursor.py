"""Where the fetcher stands in one partition, and whether its log is still the one that was read."""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Final, NamedTuple

from aiokafka import AIOKafkaClient, TopicPartition, errors

from streams.kafka.patches.missing_requests import epoch_ends, topic_ids
from streams.worker.bookmark import Lineage
from streams.worker.fetch.unpack import Fetched, frames
from streams.worker.merge.inputs import Place

# A log can be replaced between two fetches with no error. After a gap this long, that is not even unlikely.
_TRUSTED_FOR_S: Final = 0.5
# For the shorter gaps, logs are compared as a routine: early if that keeps no records waiting.
_COMPARE_QUIET_AFTER_S: Final = 1.0
_COMPARE_AFTER_S: Final = 2.0
# A change of leader is over sooner.
LASTING_S: Final = 5.0
_FIRST_RETRY_S: Final = 0.1
_LONGEST_RETRY_S: Final = 2.0
_KEPT_EPOCHS: Final = 8


@dataclass(eq=False)
class Cursor:
    """Times are monotonic. A seek makes a new cursor."""

    place: Place
    tp: TopicPartition
    offset: int
    stable_end: int
    lineage: Lineage
    empty_answers: int = 0  # in a row, though the broker has more
    answered: bool = False
    stamped_ms: int = 0  # when the task was last told how it stands. 0 after a failure
    not_before: float = 0.0
    compared_at: float = 0.0
    trusted_until: float = 0.0
    _failing_since: float | None = None
    _retry_s: float = _FIRST_RETRY_S

    def needs_comparing(self, data: bytes, now: float, *, quiet: bool) -> bool:
        """Whether the data may come from another log than what was read before, or it is time to look.

        `quiet`: the fetch has brought no records, of any partition.
        """
        due_after_s = _COMPARE_QUIET_AFTER_S if quiet else _COMPARE_AFTER_S
        if now > min(self.trusted_until, self.compared_at + due_after_s):
            return True
        first = next(frames(data), None) if data else None
        return first is not None and self.offset >= self.lineage.end and first.epoch != self.lineage.epoch

    def succeed(self, asked_at: float) -> None:
        self.trusted_until = asked_at + _TRUSTED_FOR_S
        self._failing_since, self._retry_s = None, _FIRST_RETRY_S

    def fail(self) -> bool:
        """Backs off. Returns whether the failures have lasted."""
        now = time.monotonic()
        self.trusted_until, self.stamped_ms, self.not_before = 0.0, 0, now + self._retry_s
        self._failing_since = self._failing_since or now
        if lasting := now - self._failing_since >= LASTING_S:
            self._retry_s = min(2 * self._retry_s, _LONGEST_RETRY_S)
        return lasting

    def stamp(self, heard_ms: int = 0, **fault: Any) -> Fetched:
        """Says how the partition stands, with no records."""
        self.stamped_ms = heard_ms
        return Fetched(*self.place, self.offset, self.offset, self.stable_end, heard_ms, **fault)

    def advance(self, data: bytes, aborted: Any, heard_ms: int) -> Fetched:
        """Past the last whole batch whose head can be right."""
        follows, lineage = self.offset, self.lineage
        for frame in frames(data, follows, self.stable_end):
            if not frame.fault:
                if frame.epoch > lineage.epoch:
                    epochs = (*lineage.epochs, (frame.epoch, frame.base))
                    lineage = lineage._replace(epochs=epochs[-_KEPT_EPOCHS:])
                self.offset = max(self.offset, frame.next)
        # While reading again what was read before, the later knowledge stands.
        if self.offset >= lineage.end:
            self.lineage = Lineage(self.offset, lineage.topic_id, lineage.epochs)
        stamp = self.stamp(heard_ms)
        return stamp._replace(follows=follows, data=data, aborted=aborted, lineage=self.lineage)


class Comparison(NamedTuple):
    topic_id: str | None = None  # as it is now
    made_anew: bool = False
    cut_at: int | None = None  # what was read from this offset on is no longer in the log
    error: errors.KafkaError | None = None  # the broker could not say


async def compare_logs(
    client: AIOKafkaClient, leader: int, read: Mapping[TopicPartition, Lineage]
) -> dict[TopicPartition, Comparison]:
    """Ask the partitions' leader whether their logs are those that were read. Raises `KafkaError`."""
    ends = await epoch_ends(client, leader, {tp: each.epoch for tp, each in read.items() if each.epochs})
    # The ids second, so that the epochs of a topic made anew in between are not believed.
    ids = await topic_ids(client, leader, {tp.topic for tp in read})
    return {tp: _compare(each, ids.get(tp.topic, (0, None)), ends.get(tp)) for tp, each in read.items()}


def _compare(read: Lineage, named: tuple[int, str | None], ended: tuple[int, int, int] | None) -> Comparison:
    code, topic_id = named
    if read.end and topic_id and read.topic_id and topic_id != read.topic_id:
        return Comparison(topic_id, made_anew=True)
    if code := code or (ended[0] if ended else 0):
        return Comparison(error=errors.for_code(code)())
    if ended is None:
        return Comparison(topic_id)
    _, epoch, epoch_end = ended
    if epoch_end < 0:  # this log has never reached our epoch
        return Comparison(topic_id, made_anew=True)
    shared = read.shared_until(epoch, epoch_end)
    return Comparison(topic_id, cut_at=shared if shared < read.end else None)
