"""Asks a partition's leader whether its log is still the one that was read. It needs only the Read ACL."""

from collections.abc import Mapping
from typing import NamedTuple

from aiokafka import AIOKafkaClient, TopicPartition, errors

from streams.kafka.patches.missing_requests import epoch_ends, topic_ids
from streams.worker.merge.lineage import Lineage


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
    """Raises `KafkaError` if the broker does not answer."""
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
