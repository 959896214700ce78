"""Reads a partition's state back, and checks that work can go on from it."""

import logging
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, Final

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import GroupCoordinatorNotAvailableError, KafkaError

from streams.engine.snapshot import stored_seqs, unseal
from streams.engine.stored_rules import check_rule_set
from streams.kafka.clients import KafkaProblem, admin_client, reader
from streams.kafka.settings import Connection, Position
from streams.model.errors import BadRecord, quoted
from streams.model.messages import Source
from streams.model.topics import INPUT_TOPICS, STATE
from streams.worker.hanging import hanging_outputs
from streams.worker.merge.offsets import LATEST_KEY, OFFSETS_KEY, current_offsets
from streams.worker.output_ends import NUMBERED_TOPICS, OutputEnd, read_output_ends
from streams.worker.positions import resume_inputs
from streams.worker.wholeness import missing_parts, sign_of_earlier_state

log = logging.getLogger(__name__)

OUTPUT_MISMATCH: Final = "output_mismatch"
_READINGS: Final = 4


@dataclass
class StoredState:
    partitions: int
    inputs: dict[str, dict[str, Any]]
    ends: dict[str, int]  # each input's last stable offset, now
    parts: dict[str, bytes] = field(default_factory=dict)
    offsets: bytes | None = None
    accepted_losses: list[tuple[BadRecord, Source]] = field(default_factory=list)
    mismatches: list[str] = field(default_factory=list)  # with the outputs: all that stand, new or not
    damaged: frozenset[str] = frozenset()  # the outputs that have one
    secret: str | None = field(default=None, repr=False)  # for the draw, if a worker has made one


class StateStillWritten(KafkaError):  # type: ignore[misc]
    """Another worker has taken the partition since we did. The group will say whose it is."""


@dataclass
class _Reading:
    """One look at a partition's state and its outputs."""

    start: int
    end: int
    parts: dict[str, bytes]
    offsets: bytes | None
    fault: str | None = None
    mismatches: dict[str, Position] = field(default_factory=dict)  # each one's words, and its output's end


async def read_state(
    connection: Connection,
    partition: int,
    partitions: int,
    accepted: Collection[Position],
) -> StoredState:
    """Call it after fencing the last owner, so that no more can be written.

    Raises `KafkaProblem` for state that is not whole, or is gone, and `HangingTransaction`.
    """
    reading = await _settled_reading(connection, partition, partitions)
    if reading.fault:
        raise _refusal(connection, partition, reading)
    offsets = reading.offsets
    known = {} if offsets is None else stored_inputs(offsets, partitions)
    resumed = await resume_inputs(connection, partition, known, accepted)
    losses = [*resumed.accepted_losses]
    record = {} if offsets is None else _open_offsets(offsets, partitions)
    told = record.get("mismatches", ())
    for detail, position in reading.mismatches.items():
        if detail not in told:
            log.error("%s; going on from the stored state", detail)
            losses.append((BadRecord(OUTPUT_MISMATCH, detail), position._asdict()))
    at_fault = {position.topic for position in reading.mismatches.values()}
    return StoredState(
        partitions,
        resumed.inputs,
        resumed.ends,
        reading.parts,
        offsets,
        losses,
        list(reading.mismatches),
        frozenset(name for name in NUMBERED_TOPICS if connection.topic(name) in at_fault),
        record.get("secret"),
    )


async def _settled_reading(connection: Connection, partition: int, partitions: int) -> _Reading:
    """Bad news counts only when two readings agree.

    The cleaner may drop a tombstone after we have read the value that it deletes. And if we were frozen,
    the next owner may be writing as we read.
    """
    before = None
    for _ in range(_READINGS):
        reading = await _read(connection, partition, partitions)
        if reading == before or not (reading.fault or reading.mismatches):
            return reading
        before = reading
    raise StateStillWritten("its state changes as it is read, so another worker has taken it over")


async def _read(connection: Connection, partition: int, partitions: int) -> _Reading:
    places = {
        name: TopicPartition(connection.topic(name), partition)
        for name in (STATE, *NUMBERED_TOPICS, *INPUT_TOPICS)
    }
    state = places[STATE]
    # The high watermark, not the last stable offset: the last owner's final commit may lack its marker yet.
    async with reader(connection, isolation_level="read_uncommitted") as consumer:
        ends = await consumer.end_offsets(list(places.values()))
        parts: dict[str, bytes] = {}
        hanging: dict[TopicPartition, int] = {}
        if ends[state]:
            async with reader(connection, max_partition_fetch_bytes=8 * 1024 * 1024) as committed:
                written = {at: ends[at] for name, at in places.items() if name not in INPUT_TOPICS}
                hanging = await hanging_outputs(committed, state, written)
                parts = await _read_to(committed, state, ends[state])
        starts = await consumer.beginning_offsets(list(places.values()))
    # First, since no other check means anything for state that this release cannot read.
    opened = {key: unseal(key, value) for key, value in parts.items()}
    offsets = current_offsets(parts)
    parts = {key: value for key, value in parts.items() if key not in (OFFSETS_KEY, LATEST_KEY)}
    reading = _Reading(starts[state], ends[state], parts, offsets)
    record = None if offsets is None else _open_offsets(offsets, partitions)
    if missing := missing_parts(parts, record, reading.start):
        reading.fault = f"is not whole: {missing}"
        return reading

    outputs = {
        at: OutputEnd(name, starts[at], ends[at], read_from=ends[at])
        for name, at in places.items()
        if name in NUMBERED_TOPICS and at not in hanging
    }
    seqs = _stored_seqs(opened)
    async with admin_client(connection) as admin:
        await read_output_ends(connection, admin, outputs, seqs)
        if offsets is None:
            inputs = [places[name] for name in INPUT_TOPICS]
            group = await admin.list_consumer_group_offsets(connection.group, partitions=inputs)
            if len(group) < len(inputs):  # aiokafka drops an error that is the whole group's
                raise GroupCoordinatorNotAvailableError("the group's offsets could not be read")
            sign = sign_of_earlier_state(
                reading.start,
                reading.end,
                {at.topic: output for at, output in outputs.items()},
                {at.topic: group[at] for at in inputs},
                {at.topic: starts[at] for at in inputs},
            )
            reading.fault = sign and f"is gone, though {sign}, and starting again would repeat output"
    reading.mismatches = {
        f"output mismatch on {at.topic} partition {partition}: the stored seq of {quoted(product)} is"
        f" {stored}, and its messages there end with seq {last}": Position(at.topic, partition, output.end)
        for at, output in outputs.items()
        for product, stored, last in output.mismatches(seqs[output.name])
    } | {
        f"output mismatch on {at.topic} partition {partition}: a transaction from offset {offset} never"
        " ended there, so its readers wait for its next write": Position(at.topic, partition, ends[at])
        for at, offset in hanging.items()
    }
    return reading


def _stored_seqs(opened: Mapping[str, Any]) -> dict[str, dict[str, int]]:
    """By topic, then by product."""
    by_product = stored_seqs(opened)
    return {
        name: {product: seqs.get(name, 0) for product, seqs in by_product.items()} for name in NUMBERED_TOPICS
    }


def _refusal(connection: Connection, partition: int, reading: _Reading) -> KafkaProblem:
    if reading.start:
        cause = (
            f"Its records before offset {reading.start} were deleted, most likely by retention:"
            " the topic needs cleanup.policy=compact"
        )
    elif reading.parts or reading.offsets:
        cause = "Most likely something other than a worker wrote to the topic, or a broker lost records"
    else:
        cause = "Most likely the topic was made anew"
    return KafkaProblem(
        f"the state on {connection.topic(STATE)} partition {partition} {reading.fault}. {cause}."
        " Put the topic's records back from a copy, or start afresh under a new --prefix and publish the"
        " latest settlements and positions there."
    )


async def check_partition_count(connection: Connection, partitions: int) -> None:
    """Before any work: an added partition has no state, and would start its product again from nothing."""
    await check_prefix(connection, partitions, None)


async def check_prefix(connection: Connection, partitions: int, rule_set: str | None) -> None:
    """Before a partition's first write: its own state cannot show what the others were written under.

    Every partition passed this check in its turn, so the first that has state speaks for all.
    """
    places = [TopicPartition(connection.topic(STATE), partition) for partition in range(partitions)]
    async with reader(connection) as consumer:
        ends = await consumer.end_offsets(places)
    for tp in filter(ends.get, places):
        async with reader(connection) as consumer:
            parts = await _read_to(consumer, tp, ends[tp], stop_at=OFFSETS_KEY)
        if OFFSETS_KEY in parts:
            check_offsets(parts[OFFSETS_KEY], partitions, rule_set)
            return


def check_offsets(offsets: bytes, partitions: int, rule_set: str | None) -> None:
    record = _open_offsets(offsets, partitions)
    if rule_set is not None:
        check_rule_set(record, rule_set)


def partition_count_changed(before: int, now: int) -> KafkaProblem:
    return KafkaProblem(
        f"the state was written with {before} partitions, and a topic now has {now}. Products would"
        " move away from their state, and Kafka cannot take partitions back. Start afresh under a new"
        " --prefix, and publish the latest settlements and positions there."
    )


async def _read_to(
    consumer: AIOKafkaConsumer, tp: TopicPartition, end: int, stop_at: str | None = None
) -> dict[str, bytes]:
    parts: dict[str, bytes] = {}
    consumer.assign([tp])
    while end and stop_at not in parts and await consumer.position(tp) < end:
        for record in (await consumer.getmany(timeout_ms=20)).get(tp, ()):
            key = (record.key or b"").decode(errors="replace")
            if record.value is None:
                parts.pop(key, None)
            else:
                parts[key] = record.value
    return parts


def stored_inputs(offsets: bytes, partitions: int) -> dict[str, dict[str, Any]]:
    return dict(_open_offsets(offsets, partitions)["inputs"])


def _open_offsets(offsets: bytes, partitions: int) -> dict[str, Any]:
    state: Any = unseal(OFFSETS_KEY, offsets)
    if state["partitions"] != partitions:
        raise partition_count_changed(state["partitions"], partitions)
    return dict(state)
