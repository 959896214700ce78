"""Checks that each input is still the log that was read, and holds what follows the stored offset."""

import asyncio
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, Final

from aiokafka import TopicPartition
from aiokafka.errors import KafkaError, LeaderNotAvailableError, TopicAuthorizationFailedError

from streams.kafka.clients import KafkaProblem, reader
from streams.kafka.patches.missing_requests import client_of
from streams.kafka.settings import Connection, Position
from streams.model.errors import BadRecord
from streams.model.messages import Source
from streams.model.topics import INPUT_TOPICS
from streams.worker.fetch.divergence import Comparison, compare_logs
from streams.worker.merge.inputs import Input
from streams.worker.merge.lineage import Lineage, stored_lineage

_TRIES: Final = 20
_RETRY_S: Final = 0.1
_KEPT_FLAGS: Final = 16


@dataclass
class Resumed:
    ends: dict[str, int]  # each input's last stable offset, now
    inputs: dict[str, dict[str, Any]] = field(default_factory=dict)
    accepted_losses: list[tuple[BadRecord, Source]] = field(default_factory=list)


async def resume_inputs(
    connection: Connection,
    partition: int,
    known: Mapping[str, dict[str, Any]],
    accepted: Collection[Position],
) -> Resumed:
    """Where each input goes on. Raises `KafkaProblem` for a loss that is not among `accepted`."""
    places = {topic: TopicPartition(connection.topic(topic), partition) for topic in INPUT_TOPICS}
    async with reader(connection, isolation_level="read_uncommitted") as consumer:
        starts = await consumer.beginning_offsets(list(places.values()))
        highs = await consumer.end_offsets(list(places.values()))
    async with reader(connection) as consumer:
        stable = await consumer.end_offsets(list(places.values()))
        resumed = Resumed({topic: stable[at] for topic, at in places.items()})
        for topic, at in places.items():
            state = known.get(topic) or Input.starting_at(starts[at])
            now = await _compare(client_of(consumer), at, stored_lineage(state))
            if loss := _find_loss(state, now, starts[at], highs[at]):
                state = _go_past_loss(resumed, at, state, loss, accepted)
            resumed.inputs[topic] = state | ({"topic_id": now.topic_id} if now.topic_id else {})
    return resumed


async def _compare(client: Any, at: TopicPartition, read: Lineage) -> Comparison:
    """Outlasts a change of leader. Raises `KafkaError`."""
    error: KafkaError = LeaderNotAvailableError()
    for _ in range(_TRIES):
        leader = client.cluster.leader_for_partition(at)
        if leader is not None and leader >= 0:
            now = (await compare_logs(client, leader, {at: read}))[at]
            if now.error is None:
                return now
            if isinstance(error := now.error, TopicAuthorizationFailedError):
                raise TopicAuthorizationFailedError(at.topic)
        await asyncio.sleep(_RETRY_S)
        await client.force_metadata_update()
    raise error


def _find_loss(
    state: dict[str, Any], now: Comparison, start: int, high: int
) -> tuple[str, dict[str, Any]] | None:
    """What happened, and the input's state if that is accepted."""
    offset, read = state["next"], stored_lineage(state)
    if now.made_anew:
        return f"the topic was made anew after {read.end} offsets were read", Input.starting_at(start)
    cut = now.cut_at
    if cut is None and offset > high:
        if not (read.topic_id and read.topic_id == now.topic_id):
            what = f"it ends before the stored offset, {offset}, so it was made anew or cut short"
            return what, Input.starting_at(start)
        cut = high
    if cut is not None:
        what = f"it was cut short at offset {cut}, so offsets {cut} to {read.end - 1} are not what was read"
        if (again := min(offset, cut)) < start:
            what += f", and offsets {again} to {start - 1} have been deleted"
        # What now lies beyond the cut has been neither used nor forwarded.
        queues = [[origin, min(done, cut)] for origin, done in state["lanes"]]
        after = {"next": max(again, start), "routed": max(cut, start), "lanes": queues}
        return what, after | (read.up_to(cut).dump() if start <= cut else {})
    if offset < start:
        # What was already used or forwarded beyond the loss must not be done again.
        after = {"next": start, "routed": max(start, read.end), "lanes": state["lanes"]}
        what = f"offsets {offset} to {start - 1} were deleted before they were read"
        return what, after | (read.dump() if start <= read.end else {})
    return None


def _go_past_loss(
    resumed: Resumed,
    at: TopicPartition,
    before: dict[str, Any],
    loss: tuple[str, dict[str, Any]],
    accepted: Collection[Position],
) -> dict[str, Any]:
    what, after = loss
    detail = f"input lost on {at.topic} partition {at.partition}: {what}"
    position = flag = Position(at.topic, at.partition, before["next"])
    # Offsets come round again after a loss, and a flag that was left in place must not cover the next one.
    spent = before.get("accepted", [])
    while flag.offset in spent:
        flag = flag._replace(offset=flag.offset + 1)
    if flag not in accepted:
        raise KafkaProblem(
            f"{detail}. To go on from offset {after['next']}, start with --accept-lost-input {flag},"
            " then publish the missed settlements, limits and positions again."
        )
    resumed.accepted_losses.append((BadRecord("input_lost", detail), position._asdict()))
    return after | {"accepted": [*spent, flag.offset][-_KEPT_FLAGS:]}
