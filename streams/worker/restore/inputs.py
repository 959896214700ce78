"""Checks that each input is still the log that was read, and holds what follows the stored offset."""

import logging
from collections.abc import Collection, Mapping
from itertools import count
from typing import Final, NamedTuple

from aiokafka import TopicPartition
from msgspec.structs import replace

from streams.kafka.clients import reader
from streams.kafka.patches.missing_requests import client_of
from streams.kafka.problems import KafkaProblem
from streams.kafka.reading import extents
from streams.kafka.settings import Connection, Position
from streams.model.topics import INPUT_TOPICS
from streams.worker.bookmark import InputPosition
from streams.worker.fetch.cursor import Comparison, compare_logs
from streams.worker.journal import Lose

log = logging.getLogger(__name__)

_KEPT_FLAGS: Final = 16


class ResumedInputs(NamedTuple):
    positions: dict[str, InputPosition]
    ends: dict[str, int]  # each input's last stable offset, now
    losses: list[Lose]  # the dead letter for each loss that the operator has accepted


async def resume_inputs(
    connection: Connection, partition: int, known: Mapping[str, InputPosition], accepted: Collection[Position]
) -> ResumedInputs:
    """Where each input goes on. Raises `KafkaProblem` for a loss that is not among `accepted`."""
    places = {topic: TopicPartition(connection.topic(topic), partition) for topic in INPUT_TOPICS}
    async with reader(connection, isolation_level="read_uncommitted") as consumer:
        held = await extents(consumer, places.values())
    async with reader(connection) as consumer:
        client, stable = client_of(consumer), await consumer.end_offsets(list(places.values()))
        resumed = ResumedInputs({}, {topic: stable[at] for topic, at in places.items()}, [])
        for topic, at in places.items():
            position = known.get(topic) or InputPosition.starting_at(held[at].start)
            leader = client.cluster.leader_for_partition(at)  # it has just told us where the log ends
            if (now := (await compare_logs(client, leader, {at: position.lineage}))[at]).error:
                raise now.error
            if loss := _find_loss(position, now, held[at]):
                (what, after), flag = loss, _flag_for(at, position)
                detail = f"input lost on {at.topic} partition {partition}: {what}"
                if flag not in accepted:
                    raise KafkaProblem(
                        f"{detail}. To go on from offset {after.next}, start with --accept-lost-input {flag},"
                        " then publish the missed settlements, limits and positions again."
                    )
                log.warning("%s; going on as told", detail)
                resumed.losses.append(Lose(at.topic, position.next, "input_lost", detail))
                position = replace(after, accepted=(*position.accepted, flag.offset)[-_KEPT_FLAGS:])
            resumed.positions[topic] = replace(position, topic_id=now.topic_id or position.topic_id)
    return resumed


def _find_loss(stored: InputPosition, now: Comparison, held: range) -> tuple[str, InputPosition] | None:
    """What happened, and where the input goes on if that is accepted. `held` are its offsets now."""
    offset, read, start, high = stored.next, stored.lineage, held.start, held.stop
    if now.made_anew:
        return f"the topic was made anew after {read.end} offsets were read", InputPosition.starting_at(start)
    cut = now.cut_at
    if cut is None and offset > high:
        if not (read.topic_id and read.topic_id == now.topic_id):
            what = f"it ends before the stored offset, {offset}, so it was made anew or cut short"
            return what, InputPosition.starting_at(start)
        cut = high
    if cut is not None:
        what = f"it was cut short at offset {cut}, so offsets {cut} to {read.end - 1} are not what was read"
        if (again := min(offset, cut)) < start:
            what += f", and offsets {again} to {start - 1} have been deleted"
        # What now lies beyond the cut has been neither used nor forwarded.
        queues = tuple((origin, min(done, cut)) for origin, done in stored.queues)
        epochs = read.up_to(cut).epochs if start <= cut else ()
        return what, InputPosition(max(again, start), max(cut, start), queues, epochs=epochs)
    if offset < start:
        what = f"offsets {offset} to {start - 1} were deleted before they were read"
        # What was already used or forwarded beyond the loss must not be done again.
        epochs = read.epochs if start <= read.end else ()
        return what, InputPosition(start, max(start, read.end), stored.queues, epochs=epochs)
    return None


def _flag_for(at: TopicPartition, position: InputPosition) -> Position:
    """Offsets come round again after a loss, and a flag that was left in place must not cover the next."""
    unused = (offset for offset in count(position.next) if offset not in position.accepted)
    return Position(at.topic, at.partition, next(unused))
