"""Where the fetcher stands in one partition, and whether its log is still the one that was read."""

from collections.abc import Mapping
from typing import Final, NamedTuple

from aiokafka import AIOKafkaClient, TopicPartition, errors

from streams.kafka.patches.missing_requests import epoch_ends, topic_ids
from streams.worker.bookmark import Lineage
from streams.worker.fetch.unpack import frames

# A log can be replaced between two fetches with no error. After a gap this long, that is not even unlikely.
_TRUSTED_FOR_S: Final = 0.5
# For the shorter gaps, logs are compared as a routine: early if that keeps no records waiting.
_COMPARE_QUIET_AFTER_S: Final = 1.0
_COMPARE_AFTER_S: Final = 2.0
# A change of leader is over sooner.
LASTING_S: Final = 5.0
_FIRST_RETRY_S: Final = 0.1
_LONGEST_RETRY_S: Final = 2.0


class Cursor:
    """Times are monotonic. A seek makes a new cursor."""

    def __init__(self, tp: TopicPartition, offset: int, lineage: Lineage) -> None:
        self.tp = tp
        self.offset = offset
        self.lineage = lineage
        self.stable_end = offset
        self.answered = False
        self.not_before = 0.0
        self.failing_since: float | None = None
        self.empty_answers = 0  # in a row, though the broker has more
        self.compared_at = 0.0
        self._retry_s = _FIRST_RETRY_S
        self._trusted_until = 0.0

    def in_doubt(self, data: bytes, now: float) -> bool:
        """Whether the data may come from another log than what was read before."""
        if now > self._trusted_until:
            return True
        first = next(frames(data), None)
        return first is not None and self.offset >= self.lineage.end and first.epoch != self.lineage.epoch

    def is_due(self, now: float, *, quiet: bool) -> bool:
        """For a routine comparison. `quiet`: the fetch has brought no records, of any partition."""
        return now - self.compared_at >= (_COMPARE_QUIET_AFTER_S if quiet else _COMPARE_AFTER_S)

    def doubt(self) -> None:
        self._trusted_until = 0.0

    def succeed(self, asked_at: float) -> None:
        self._trusted_until = asked_at + _TRUSTED_FOR_S
        self.failing_since, self._retry_s = None, _FIRST_RETRY_S

    def fail(self, now: float) -> bool:
        """Backs off. Returns whether the failures have lasted."""
        self.doubt()
        self.not_before = now + self._retry_s
        if self.failing_since is None:
            self.failing_since = now
        lasting = now - self.failing_since >= LASTING_S
        if lasting:
            self._retry_s = min(2 * self._retry_s, _LONGEST_RETRY_S)
        return lasting

    def advance(self, data: bytes) -> None:
        """Past the last whole batch whose head can be right."""
        lineage, epoch = self.lineage, self.lineage.epoch
        for frame in frames(data, self.offset, self.stable_end):
            if not frame.fault:
                if frame.epoch > epoch:
                    lineage, epoch = lineage.with_epoch(frame.epoch, frame.base), frame.epoch
                self.offset = max(self.offset, frame.next)
        # While reading again what was read before, the later knowledge stands.
        if self.offset >= lineage.end:
            self.lineage = Lineage(self.offset, lineage.topic_id, lineage.epochs)


class Comparison(NamedTuple):
    topic_id: str | None = None  # as it is now
    made_anew: bool = False
    cut_at: int | None = None  # what was read from this offset on is no longer in the log
    error: errors.KafkaError | None = None  # the broker could not say

    @property
    def diverged(self) -> bool:
        return self.made_anew or self.cut_at is not None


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
