"""Reads a partition's state back, and checks that work can go on from it."""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Final

from aiokafka import TopicPartition
from aiokafka.errors import GroupCoordinatorNotAvailableError, KafkaError
from msgspec.structs import replace

from streams.engine.migration import stored_seqs
from streams.engine.snapshot import check_rule_set, unseal
from streams.kafka.clients import admin_client, reader
from streams.kafka.problems import KafkaProblem
from streams.kafka.reading import Offsets, extents, read_spans
from streams.kafka.settings import Connection
from streams.model.errors import quoted
from streams.model.pauses import pause
from streams.model.topics import DEAD_LETTERS, INPUT_TOPICS, OUTPUT_TOPICS, STATE
from streams.worker.bookmark import LATEST_KEY, OFFSETS_KEY, Bookmark, digest_of, read_bookmark
from streams.worker.journal import Lose, apply_changes
from streams.worker.merge.barriers import Progress
from streams.worker.restore.inputs import resume_inputs
from streams.worker.restore.outputs import OutputEnd, Outputs, check_outputs, hanging_outputs
from streams.worker.settings import WorkerSettings
from streams.worker.turns import in_slices

log = logging.getLogger(__name__)

_READINGS: Final = 4
_NUMBERED_TOPICS: Final = [topic for topic in OUTPUT_TOPICS if topic != DEAD_LETTERS]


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

    parts: dict[str, bytes]
    bookmark: Bookmark | None
    fault: str | None
    start: int = 0  # of the state's log
    end: int = 0
    mismatches: list[Lose] = field(default_factory=list)
    output_ends: dict[str, int] = field(default_factory=dict, compare=False)


async def read_state(
    connection: Connection, partition: int, partitions: int, rule_set: str, settings: WorkerSettings
) -> StoredState:
    """Call it after fencing the last owner, so that no more can be written.

    Raises `KafkaProblem` for state that is not whole or is gone, and for lost input that has not been
    accepted; `SnapshotError` for state that would be misread; and `HangingTransaction`.
    """
    reading = await _settled_reading(connection, partition, partitions)
    if reading.fault:
        raise _refusal(connection, partition, reading)
    stored, accepted = reading.bookmark or Bookmark(partitions, {}, rule_set), settings.accept_lost_input
    check_rule_set({"rule_set": stored.rule_set}, rule_set)
    positions, ends, losses = await resume_inputs(connection, partition, stored.inputs, accepted)
    for mismatch in (each for each in reading.mismatches if each.detail not in stored.mismatches):
        log.error("%s; going on from the stored state", mismatch.detail)
        losses.append(mismatch)
    stored = replace(stored, inputs=positions, mismatches=tuple(each.detail for each in reading.mismatches))
    damaged = [each.kafka_topic.removeprefix(connection.prefix) for each in reading.mismatches]
    bookmark = _with_restore_ended(stored, settings.resume_epoch)
    return StoredState(bookmark, ends, reading.parts, losses, damaged, reading.output_ends)


def _with_restore_ended(bookmark: Bookmark, resume_epoch: int | None) -> Bookmark:
    """Raises `KafkaProblem` unless work may begin on what `strikeline restore` has left, if it left this."""
    if (restored := bookmark.restored) is None:
        return bookmark
    if restored.awaits and resume_epoch != restored.epoch:
        raise KafkaProblem(
            "this prefix was restored, and the wall clock would pass deadlines and exercise options without"
            " the input that came after the archive's end. Send what `restore` asked for, and then start with"
            f" --resume-epoch {restored.epoch}"
        )
    return replace(bookmark, restored=replace(restored, awaits=None))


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
    names = (STATE, *OUTPUT_TOPICS, *INPUT_TOPICS)
    places = {name: TopicPartition(connection.topic(name), partition) for name in names}
    state = places[STATE]
    # The high watermark, not the last stable offset: the last owner's final commit may lack its marker yet.
    async with reader(connection, isolation_level="read_uncommitted") as consumer:
        ends = await consumer.end_offsets(list(places.values()))
        written = {places[name]: ends[places[name]] for name in (STATE, *_NUMBERED_TOPICS)}
        hanging = await hanging_outputs(connection, state, written) if ends[state] else {}
        stored = await _read_to(connection, partition, ends[state])
        starts = await consumer.beginning_offsets(list(places.values()))
    reading = await in_slices(lambda: _checked(stored, partitions, starts[state]))
    reading.end, reading.output_ends = ends[state], {name: ends[places[name]] for name in OUTPUT_TOPICS}
    if reading.fault:
        return reading
    bookmark, seqs = reading.bookmark, stored_seqs(reading.parts)
    numbered = {places[name]: name for name in _NUMBERED_TOPICS}
    outputs = {at: OutputEnd(name, starts[at], ends[at], ends[at]) for at, name in numbered.items()}
    seqs_before = bookmark.restored.seqs if bookmark and bookmark.restored else {}
    reading.mismatches = await check_outputs(connection, outputs, hanging, seqs, seqs_before)
    inputs = {places[name]: starts[places[name]] for name in INPUT_TOPICS}
    if bookmark is None and (sign := await _sign_of_earlier_state(connection, reading, outputs, inputs)):
        reading.fault = f"is gone, though {sign}, and starting again would repeat output"
    return reading


def _checked(stored: Mapping[str, bytes], partitions: int, start: int) -> _Reading:
    """Says whether the state is whole. `start` is the offset at which its log now begins."""
    # First, since no other check means anything for state that this release cannot read.
    for key, value in stored.items():
        pause()
        unseal(key, value)
    bookmark = _bookmark(stored, partitions)
    parts = {key: value for key, value in stored.items() if key not in (OFFSETS_KEY, LATEST_KEY)}
    missing = ", and ".join(_missing_parts(parts, bookmark, start))
    return _Reading(parts, bookmark, missing and f"is not whole: {missing}", start)


def _missing_parts(parts: Mapping[str, bytes], bookmark: Bookmark | None, start: int) -> Iterator[str]:
    found = digest_of(parts)
    if bookmark is None:
        if parts:
            yield f"it has {len(parts)} parts, and no `offsets` record"
    elif (written := bookmark.digest) is not None:
        for product in sorted({product for product, _ in found.items() ^ written.items()}):
            count, committed = found.get(product, (0, 0))[0], written.get(product, (0, 0))[0]
            if count == committed:
                yield f"the {count} parts of {quoted(product)} do not match their checksum"
            else:
                yield f"{quoted(product)} has {count} parts where {committed} were committed"
    elif coreless := [product for product in found if f"{product}/core" not in parts]:
        yield f"{quoted(coreless[0])} has parts, and no `core`"
    elif parts and start:
        yield "it has no digest to show that the deleted records were not needed"


async def _sign_of_earlier_state(
    connection: Connection, reading: _Reading, outputs: Outputs, input_starts: Offsets
) -> str | None:
    """For a partition with no committed state: what shows that it once had some."""
    async with admin_client(connection) as admin:
        group = await admin.list_consumer_group_offsets(connection.group, partitions=list(input_starts))
    if len(group) < len(input_starts):  # aiokafka drops an error that is the whole group's
        raise GroupCoordinatorNotAvailableError("the group's offsets could not be read")
    signs = [
        f"the workers' group has read {at.topic} to offset {progress.routed}"
        for at, start in input_starts.items()
        # On taking a partition without state, a worker commits each input's start, with no time.
        if (progress := Progress.from_group_offset(*group[at])).time or progress.routed > start
    ]
    signs += [f"{at.topic} has committed messages" for at, output in outputs.items() if output.last]
    # What could not be read may have been aborted. But every transaction adds the state's partition
    # first, so even an aborted one leaves a marker there.
    nothing_read = all(offset == Progress(0, 0, 0).to_group_offset() for offset in group.values())
    if not reading.end or (reading.start and not nothing_read):
        unread = [(at.topic, each.end) for at, each in outputs.items() if each.read_from]
        signs += [f"{topic} has been written to offset {end}" for topic, end in unread]
    return signs[0] if signs else None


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
    for _ in range(_READINGS):
        if not (reading := _checked(await _read_to(connection, partition), partitions, 0)).fault:
            return reading.parts
    return {}


async def stored_rule_set(connection: Connection, partitions: int) -> str | None:
    """That of the prefix's state, if it has any. Refuses one that was begun with another partition count.

    A partition with no state cannot show that by itself. Every partition passed this check before its first
    write, so the first that has state speaks for all.
    """
    for partition in range(partitions):
        if bookmark := _bookmark(await _read_to(connection, partition, whole=False), partitions):
            return bookmark.rule_set
    return None


def is_being_restored(stored: Mapping[str, bytes]) -> bool:
    """Whether these records are the mark that `strikeline restore` writes first. Raises `SnapshotError`."""
    bookmark = read_bookmark(stored)
    return bookmark is not None and bookmark.restored is not None and bookmark.restored.awaits == "state"


def _bookmark(stored: Mapping[str, bytes], partitions: int) -> Bookmark | None:
    """Raises `KafkaProblem` for one that no worker may go on from."""
    if is_being_restored(stored):
        raise KafkaProblem("the restore of this prefix has not finished. Run `strikeline restore` again")
    if (bookmark := read_bookmark(stored)) and bookmark.partitions != partitions:
        raise partition_count_changed(bookmark.partitions, partitions)
    return bookmark


def partition_count_changed(before: int, now: int) -> KafkaProblem:
    return KafkaProblem(
        f"the state was written with {before} partitions, and a topic now has {now}. Products would"
        " move away from their state, and Kafka cannot take partitions back. Start afresh under a new"
        " --prefix, and publish the latest settlements and positions there."
    )


async def _read_to(
    connection: Connection, partition: int, end: int | None = None, *, whole: bool = True
) -> dict[str, bytes]:
    """Each key's last value before `end` or the last stable offset. If not `whole`, a bookmark is enough."""
    stored: dict[str, bytes] = {}
    at = TopicPartition(connection.topic(STATE), partition)
    async with reader(connection) as consumer:
        span = (await extents(consumer, [at]))[at]
        async for records in read_spans(consumer, {at: span if end is None else range(span.start, end)}):
            changes = {(each.key or b"").decode(errors="replace"): each.value for each in records}
            apply_changes(stored, changes)
            # A restore's mark stays in the log, so what counts is whether more follows it.
            if not whole and OFFSETS_KEY in stored and not is_being_restored(stored):
                break
    return stored
