"""Reads a partition's state back, and checks that work can go on from it."""

import logging
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Final

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import GroupCoordinatorNotAvailableError, KafkaError
from msgspec.structs import replace

from streams.engine.migration import stored_seqs
from streams.engine.snapshot import check_rule_set, unseal
from streams.kafka.clients import KafkaProblem, admin_client, reader
from streams.kafka.settings import Connection, Position
from streams.model.errors import quoted
from streams.model.topics import DEAD_LETTERS, INPUT_TOPICS, OUTPUT_TOPICS, STATE
from streams.worker.bookmark import LATEST_KEY, OFFSETS_KEY, Bookmark, Digest, read_bookmark
from streams.worker.journal import Lose
from streams.worker.merge.barriers import Progress
from streams.worker.restore.inputs import resume_inputs
from streams.worker.restore.outputs import NUMBERED_TOPICS, OutputEnd, hanging_outputs, read_output_ends

log = logging.getLogger(__name__)

_UNFINISHED_RESTORE: Final = "the restore of this prefix has not finished. Run `strikeline restore` again"
_READINGS: Final = 4
_NO_PARTS: Final = (0, 0)
_AT_THE_START: Final = Progress(0, 0, 0).to_group_offset()


@dataclass
class StoredState:
    """All that a task goes on from."""

    bookmark: Bookmark
    ends: dict[str, int]  # each input's last stable offset, now
    parts: dict[str, bytes] = field(default_factory=dict)
    losses: list[Lose] = field(default_factory=list)  # each is to be a dead letter
    damaged: list[str] = field(default_factory=list)  # the outputs that do not end as the state says
    output_ends: dict[str, int] = field(default_factory=dict)


class StateStillWritten(KafkaError):  # type: ignore[misc]
    """Another worker has taken the partition since we did. The group will say whose it is."""


@dataclass
class _Reading:
    """One look at a partition's state and its outputs."""

    start: int
    end: int
    parts: dict[str, bytes]
    bookmark: Bookmark | None
    output_ends: dict[str, int] = field(compare=False)
    fault: str | None = None
    mismatches: dict[str, Position] = field(default_factory=dict)  # each one's words, and its output's end


async def read_state(
    connection: Connection, partition: int, partitions: int, rule_set: str, accepted: Collection[Position]
) -> StoredState:
    """Call it after fencing the last owner, so that no more can be written.

    Raises `KafkaProblem` for state that is not whole or is gone, and for lost input that is not among
    `accepted`; `SnapshotError` for state that would be misread; and `HangingTransaction`.
    """
    reading = await _settled_reading(connection, partition, partitions)
    if reading.fault:
        raise _refusal(connection, partition, reading)
    if reading.bookmark is None:  # another worker may have begun the prefix since this one started
        check_rule_set({"rule_set": await stored_rule_set(connection, partitions) or rule_set}, rule_set)
    stored = reading.bookmark or Bookmark(partitions, {}, rule_set)
    check_rule_set({"rule_set": stored.rule_set}, rule_set)
    positions, ends, losses = await resume_inputs(connection, partition, stored.inputs, accepted)
    for loss in losses:
        log.warning("%s; going on as told", loss.detail)
    for detail, position in reading.mismatches.items():
        if detail not in stored.mismatches:
            log.error("%s; going on from the stored state", detail)
            losses.append(Lose(position.topic, position.offset, "output_mismatch", detail))
    bookmark = replace(stored, inputs=positions, mismatches=tuple(reading.mismatches))
    damaged = [at.topic.removeprefix(connection.prefix) for at in reading.mismatches.values()]
    return StoredState(bookmark, ends, reading.parts, losses, damaged, reading.output_ends)


def end_restore(stored: StoredState, resume_epoch: int | None) -> None:
    """Raises `KafkaProblem` unless work may begin on what `strikeline restore` has left, if it left this."""
    if (restored := stored.bookmark.restored) is None:
        return
    if restored.awaits == "state":
        raise KafkaProblem(_UNFINISHED_RESTORE)
    if restored.awaits == "input" and resume_epoch != restored.epoch:
        raise KafkaProblem(
            "this prefix was restored, and the wall clock would pass deadlines and exercise options without"
            " the input that came after the archive's end. Send what `restore` asked for, and then start with"
            f" --resume-epoch {restored.epoch}"
        )
    stored.bookmark = replace(stored.bookmark, restored=replace(restored, awaits=None))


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
        for name in (STATE, *OUTPUT_TOPICS, *INPUT_TOPICS)
    }
    state = places[STATE]
    # The high watermark, not the last stable offset: the last owner's final commit may lack its marker yet.
    async with reader(connection, isolation_level="read_uncommitted") as consumer:
        ends = await consumer.end_offsets(list(places.values()))
        parts: dict[str, bytes] = {}
        hanging: dict[TopicPartition, int] = {}
        if ends[state]:
            async with reader(connection, max_partition_fetch_bytes=8 * 1024 * 1024) as committed:
                written = {
                    at: ends[at] for name, at in places.items() if name not in (*INPUT_TOPICS, DEAD_LETTERS)
                }
                hanging = await hanging_outputs(committed, state, written)
                parts = await _read_to(committed, state, ends[state])
        starts = await consumer.beginning_offsets(list(places.values()))
    # First, since no other check means anything for state that this release cannot read.
    for key, value in parts.items():
        unseal(key, value)
    bookmark = _bookmark(parts, partitions)
    parts = {key: value for key, value in parts.items() if key not in (OFFSETS_KEY, LATEST_KEY)}
    reading = _Reading(
        starts[state], ends[state], parts, bookmark, {name: ends[places[name]] for name in OUTPUT_TOPICS}
    )
    if missing := _missing_parts(parts, bookmark, reading.start):
        reading.fault = f"is not whole: {missing}"
        return reading

    outputs = {
        at: OutputEnd(name, starts[at], ends[at], read_from=ends[at])
        for name, at in places.items()
        if name in NUMBERED_TOPICS and at not in hanging
    }
    by_product = stored_seqs(parts)
    seqs = {name: {code: each.get(name, 0) for code, each in by_product.items()} for name in NUMBERED_TOPICS}
    for product, each in bookmark.restored.seqs.items() if bookmark and bookmark.restored else ():
        for output in outputs.values():
            output.seqs_before[product] = each.get(output.name, 0)
    await read_output_ends(connection, outputs, seqs)
    if bookmark is None:
        inputs = {places[name]: starts[places[name]] for name in INPUT_TOPICS}
        if sign := await _sign_of_earlier_state(connection, reading, outputs, inputs):
            reading.fault = f"is gone, though {sign}, and starting again would repeat output"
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


def _missing_parts(parts: Mapping[str, bytes], bookmark: Bookmark | None, start: int) -> str | None:
    """What is wrong, if anything. `start` is the offset at which the state's log now begins."""
    if bookmark is None:
        return f"it has {len(parts)} parts, and no `offsets` record" if parts else None
    found = Digest(parts).totals()
    if (written := bookmark.digest) is not None:
        faults = (
            _difference(product, found.get(product, _NO_PARTS)[0], written.get(product, _NO_PARTS)[0])
            for product in sorted(found.keys() | written.keys())
            if found.get(product) != written.get(product)
        )
        return ", and ".join(faults) or None
    for product in found:
        if f"{product}/core" not in parts:
            return f"{quoted(product)} has parts, and no `core`"
    if parts and start:
        return "it has no digest to show that the deleted records were not needed"
    return None


def _difference(product: str, found: int, written: int) -> str:
    if found == written:
        return f"the {found} parts of {quoted(product)} do not match their checksum"
    return f"{quoted(product)} has {found} parts where {written} were committed"


async def _sign_of_earlier_state(
    connection: Connection,
    reading: _Reading,
    outputs: Mapping[TopicPartition, OutputEnd],
    input_starts: Mapping[TopicPartition, int],
) -> str | None:
    """For a partition with no committed state: what shows that it once had some."""
    async with admin_client(connection) as admin:
        group = await admin.list_consumer_group_offsets(connection.group, partitions=list(input_starts))
    if len(group) < len(input_starts):  # aiokafka drops an error that is the whole group's
        raise GroupCoordinatorNotAvailableError("the group's offsets could not be read")
    for at, start in input_starts.items():
        # On taking a partition without state, a worker commits each input's start, with no time.
        progress = Progress.from_group_offset(*group[at])
        if progress.time or progress.routed > start:
            return f"the workers' group has read {at.topic} to offset {progress.routed}"
    for at, output in outputs.items():
        if output.last:
            return f"{at.topic} has committed messages"
    # What could not be read may have been aborted. But every transaction adds the state's partition
    # first, so even an aborted one leaves a marker there.
    nothing_read = all(offset == _AT_THE_START for offset in group.values())
    if not reading.end or (reading.start and not nothing_read):
        for at, output in outputs.items():
            if output.read_from:
                return f"{at.topic} has been written to offset {output.end}"
    return None


def _refusal(connection: Connection, partition: int, reading: _Reading) -> KafkaProblem:
    if reading.start:
        cause = (
            f"Its records before offset {reading.start} were deleted, most likely by retention:"
            " the topic needs cleanup.policy=compact"
        )
    elif reading.parts or reading.bookmark:
        cause = "Most likely something other than a worker wrote to the topic, or a broker lost records"
    else:
        cause = "Most likely the topic was made anew"
    return KafkaProblem(
        f"the state on {connection.topic(STATE)} partition {partition} {reading.fault}. {cause}."
        " Put the topic's records back from a copy, or start afresh under a new --prefix and publish the"
        " latest settlements and positions there."
    )


async def peek_at_state(connection: Connection, partition: int, partitions: int) -> dict[str, bytes]:
    """A partition's parts as of some transaction, while its owner may work on. It fences nobody.

    Empty if they are never whole, which `read_state` will explain.
    """
    at = TopicPartition(connection.topic(STATE), partition)
    for _ in range(_READINGS):
        async with reader(connection, max_partition_fetch_bytes=8 * 1024 * 1024) as consumer:
            stored = await _read_to(consumer, at, (await consumer.end_offsets([at]))[at])
        parts = {key: value for key, value in stored.items() if key not in (OFFSETS_KEY, LATEST_KEY)}
        if not _missing_parts(parts, _bookmark(stored, partitions), 0):
            return parts
    return {}


async def stored_rule_set(connection: Connection, partitions: int) -> str | None:
    """That of the prefix's state, if it has any. Refuses one that was begun with another partition count.

    A partition with no state cannot show that by itself. Every partition passed this check before its first
    write, so the first that has state speaks for all.
    """
    places = [TopicPartition(connection.topic(STATE), partition) for partition in range(partitions)]
    async with reader(connection) as consumer:
        ends = await consumer.end_offsets(places)
    for tp in filter(ends.get, places):
        async with reader(connection) as consumer:
            parts = await _read_to(consumer, tp, ends[tp], stop_at=OFFSETS_KEY)
        if is_being_restored(parts):  # the mark stays in the log, so what counts is whether more follows
            async with reader(connection) as consumer:
                if is_being_restored(await _read_to(consumer, tp, ends[tp])):
                    raise KafkaProblem(_UNFINISHED_RESTORE)
        if bookmark := _bookmark(parts, partitions):
            return bookmark.rule_set
    return None


def is_being_restored(stored: Mapping[str, bytes]) -> bool:
    """Whether these records are the mark that `strikeline restore` writes first. Raises `SnapshotError`."""
    bookmark = read_bookmark(stored)
    return bookmark is not None and bookmark.restored is not None and bookmark.restored.awaits == "state"


def _bookmark(stored: Mapping[str, bytes], partitions: int) -> Bookmark | None:
    bookmark = read_bookmark(stored)
    if bookmark is not None and bookmark.partitions != partitions:
        raise partition_count_changed(bookmark.partitions, partitions)
    return bookmark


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
