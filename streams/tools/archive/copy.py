"""Copies what is new of a prefix into its archive.

The journal leads. Its ends are read first and the other topics' after, so what is copied of those covers
every entry that is copied. Input that no worker has used yet is copied too, and a restore sends it on.
"""

import asyncio
import time
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Final, NamedTuple

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import KafkaError

from streams.kafka.archive_progress import report_archived
from streams.kafka.clients import reader
from streams.kafka.patches.missing_requests import topic_ids_of
from streams.kafka.problems import Unreachable, describe, refusal
from streams.kafka.settings import Connection
from streams.kafka.topics import partitions_of
from streams.model.topics import COMPACTED_TOPICS, INPUT_TOPICS, JOURNAL, OUTPUT_TOPICS
from streams.tools.archive import files
from streams.tools.archive.files import ArchiveError, ArchiveWriter, Copy, DayIndex
from streams.worker.bookmark import Lineage
from streams.worker.fetch.fetcher import Fetcher, FetchPlan
from streams.worker.fetch.unpack import CorruptBatch, slices
from streams.worker.journal import Checkpoint, EntryJoiner, JournalEntry, decode_entry, hash_entry
from streams.worker.merge.inputs import Batch, RefusedBatch
from streams.worker.restore.outputs import stable_ends

_TOPICS: Final = (JOURNAL, *INPUT_TOPICS, *OUTPUT_TOPICS)
_ROUND_EVERY_S: Final = 2.0
_REPORT_EVERY_S: Final = 60.0
_STALL_TIMEOUT_S: Final = 20
_RECORDS_AT_ONCE: Final = 5000


class Copied:
    """What a run has done. `say` is told of anything that could not be copied."""

    def __init__(self, say: Callable[[str], None]) -> None:
        self.say = say
        self.entries = self.records = 0
        self.has_gaps = False  # some day cannot be verified
        self.is_waiting = False  # for the brokers
        self.not_begun: dict[int, int] = {}  # partitions with no day yet: how far their journal was read


class _Log(NamedTuple):
    """One partition of one topic, as a round found it."""

    start: int
    end: int
    topic_id: str | None


async def copy_new(connection: Connection, folder: Path, copied: Copied, *, follow: bool = False) -> None:
    """Returns when it has caught up. With `follow` it goes on, and waits through an outage of the brokers.

    Raises `ArchiveError`, `KafkaProblem`, and `OSError` if a file cannot be written.
    """
    partitions = len(await partitions_of(connection, *_TOPICS))
    with files.open_for_writing(folder, connection.prefix, partitions) as writer:
        while True:
            try:
                return await _copy_rounds(connection, partitions, writer, copied, follow)
            except (KafkaError, Unreachable, TimeoutError, ConnectionError) as error:
                if not follow or refusal(error):
                    raise refusal(error) or Unreachable(f"Kafka failed: {describe(error)}") from None
                if not copied.is_waiting:
                    copied.say(f"Waiting for Kafka: {describe(error)}.")
                copied.is_waiting = True
                writer.roll_back()
                await asyncio.sleep(_ROUND_EVERY_S)


async def _copy_rounds(
    connection: Connection, partitions: int, writer: ArchiveWriter, copied: Copied, follow: bool
) -> None:
    async with AsyncExitStack() as stack:
        committed = await stack.enter_async_context(reader(connection))
        written = await stack.enter_async_context(reader(connection, isolation_level="read_uncommitted"))
        fetcher, reported_at = Fetcher(connection, _TOPICS), 0.0
        stack.push_async_callback(fetcher.close)
        while True:
            began = time.time()
            for partition, logs in enumerate(await _survey(connection, partitions, committed, written)):
                await _PartitionCopy(connection, partition, logs, fetcher, writer, copied).run()
            writer.commit()
            if began - reported_at > _REPORT_EVERY_S:
                await report_archived(connection, reported_at := began)
            if not follow:
                return
            copied.is_waiting = False
            await asyncio.sleep(_ROUND_EVERY_S)


async def _survey(
    connection: Connection, partitions: int, committed: AIOKafkaConsumer, written: AIOKafkaConsumer
) -> list[dict[str, _Log]]:
    def places(*topics: str) -> list[TopicPartition]:
        return [TopicPartition(connection.topic(each), at) for each in topics for at in range(partitions)]

    ends = await committed.end_offsets(places(JOURNAL))
    # A transaction that has ended on the journal may still await its marker on an output.
    ends |= await stable_ends(committed, await written.end_offsets(places(*OUTPUT_TOPICS)))
    ends |= await committed.end_offsets(places(*INPUT_TOPICS))
    starts = await committed.beginning_offsets(places(*_TOPICS))
    ids = await topic_ids_of(committed, {at.topic for at in ends})
    logs: list[dict[str, _Log]] = [{} for _ in range(partitions)]
    for at, end in ends.items():
        logs[at.partition][at.topic.removeprefix(connection.prefix)] = _Log(starts[at], end, ids[at.topic])
    return logs


@dataclass
class _PartitionCopy:
    """One partition's share of a round."""

    _connection: Connection
    _partition: int
    _logs: dict[str, _Log]
    _fetcher: Fetcher
    _writer: ArchiveWriter
    _copied: Copied
    _entries: list[bytes] = field(default_factory=list)  # taken, and not yet written

    @property
    def _day(self) -> DayIndex | None:
        return self._writer.open_days.get(self._partition)

    async def run(self) -> None:
        log, joiner = self._logs[JOURNAL], EntryJoiner()
        entry_begins = max(log.start, self._copied.not_begun.get(self._partition, 0))
        if day := self._day:
            if not self._is_same_log(JOURNAL, copy := day.topics[JOURNAL]):
                raise self._other_history()
            if copy.next < log.start:
                self._note(day, JOURNAL, f"offsets {copy.next} to {log.start - 1} were deleted")
            entry_begins = max(copy.next, log.start)
        async for batch in self._read(JOURNAL, entry_begins, log.end):
            for record in batch.records:
                text = None
                with suppress(ValueError):  # retention has cut an entry, which the next one shows
                    text = joiner.add(record.key, record.value)
                if text:
                    await self._take(text, entry_begins, record.timestamp)
                    entry_begins = record.offset + 1
            self._write_entries()
        if self._day:
            self._day.topics[JOURNAL].next = log.end
            await self._copy_beside(self._day, {topic: each.end for topic, each in self._logs.items()})
        elif log.end:
            if self._partition not in self._copied.not_begun:
                self._copied.say(
                    f"Nothing of partition {self._partition} is archived until its next roll: Kafka no longer"
                    " has a checkpoint of it with the input that follows."
                )
            self._copied.not_begun[self._partition] = log.end
            self._copied.has_gaps = True

    async def _take(self, text: bytes, offset: int, written_ms: int) -> None:
        entry, day = decode_entry(text), self._day
        follows = day is not None and entry.before == day.last_hash
        if day and not follows and not (day.topics[JOURNAL].lost and entry.number > day.first_entry):
            raise self._other_history()
        point = entry.checkpoint
        if point and (day or all(at.next >= self._logs[topic].start for topic, at in point.inputs.items())):
            day = await self._begin_day(entry, point, offset)
        elif day is None or not follows:
            return  # nothing can be derived until the next checkpoint
        self._entries.append(text)
        day.last_hash, day.written_ms = hash_entry(text), written_ms
        for topic, count in entry.sent.items():
            if topic in day.topics:
                day.topics[topic].awaited += count

    def _write_entries(self) -> None:
        if self._entries:
            self._writer.append(self._partition, JOURNAL, self._entries)
            self._copied.entries += len(self._entries)
            self._entries = []

    async def _begin_day(self, entry: JournalEntry, checkpoint: Checkpoint, offset: int) -> DayIndex:
        inputs, before = checkpoint.inputs, self._day
        begins = {JOURNAL: offset} | {topic: each.next for topic, each in inputs.items()} | checkpoint.outputs
        if before:
            self._write_entries()
            before.topics[JOURNAL].next = offset
            ends = checkpoint.outputs | {topic: each.routed for topic, each in inputs.items()}
            await self._copy_beside(before, ends, closing=True)
            self._writer.commit()
        topics = {}
        for topic, at in begins.items():
            log, old = self._logs[topic], before.topics.get(topic) if before else None
            # What the worker read is what counts, though Kafka may have another log by now.
            topic_id = inputs[topic].topic_id if topic in inputs else log.topic_id
            losses = inputs[topic].accepted if topic in inputs else ()
            copy = topics[topic] = Copy(begins=at, first=at, next=at, topic_id=topic_id, losses=losses)
            if old and (old.topic_id, old.losses) == (topic_id, losses) and at <= old.next <= log.end:
                copy.first, copy.next, copy.awaited, copy.follows = old.next, old.next, old.awaited, True
            elif topic in COMPACTED_TOPICS:
                copy.first = copy.next = min(log.start, at)  # a restore needs the keys that never change
        day = DayIndex(self._partition, checkpoint.trade_date, entry.number, "", topics)
        self._writer.begin_day(day)
        return day

    async def _copy_beside(self, day: DayIndex, ends: dict[str, int], *, closing: bool = False) -> None:
        for topic, copy in day.topics.items():
            if topic == JOURNAL or topic not in ends:
                continue
            if not self._is_same_log(topic, copy):
                if not copy.lost:
                    self._note(day, topic, f"it was made anew or cut short, at offset {copy.next}")
                continue
            end = min(ends[topic], self._logs[topic].end)
            if copy.next < (kept_from := min(self._logs[topic].start, end)):
                if topic in INPUT_TOPICS:
                    self._note(day, topic, f"offsets {copy.next} to {kept_from - 1} were deleted")
                copy.next = kept_from
            while copy.next < end:
                try:
                    await self._copy_records(topic, copy, end)
                except CorruptBatch as error:
                    if not closing:  # a sound replica may yet have it
                        self._copied.say(f"{self._name(topic)} waits at offset {copy.next}: {error.cause}.")
                        break
                    self._note(day, topic, f"the batch at offset {copy.next} was corrupt")
                    copy.next = error.next or copy.next + 1
            if copy.awaited > 0 and copy.next >= ends[topic]:
                what = f"{copy.awaited} messages were compacted away or deleted, which `verify` allows for"
                self._note(day, topic, what, is_gap=False)
                copy.awaited = 0

    async def _copy_records(self, topic: str, copy: Copy, end: int) -> None:
        async for batch in self._read(topic, copy.next, end):
            records = [each for each in batch.records if not isinstance(each, RefusedBatch)]
            self._writer.append(self._partition, topic, list(map(files.encode_record, records)))
            self._copied.records += len(records)
            if topic not in INPUT_TOPICS:
                copy.awaited -= sum(each.offset >= copy.begins for each in records)
            copy.next = batch.position

    async def _read(self, topic: str, start: int, end: int) -> AsyncIterator[Batch]:
        """The committed records between two offsets, read as a worker reads them. Raises `CorruptBatch`."""
        place, heard_at = (topic, self._partition), time.monotonic()
        plan = FetchPlan({place: (start, Lineage(start))}, [place])
        while start < end:
            answers, plan = await self._fetcher.poll(plan), FetchPlan({}, [place])
            for fetched in answers:
                if fetched.out_of_range:
                    raise Unreachable(f"{self._name(topic)} changed as it was read; run this again")
                for batch in slices(fetched, _RECORDS_AT_ONCE):
                    if start < (reached := min(batch.position, end)):
                        records = [each for each in batch.records if start <= each.offset < end]
                        yield batch._replace(records=records, position=reached)
                        start, heard_at = reached, time.monotonic()
            if time.monotonic() - heard_at > _STALL_TIMEOUT_S:
                raise Unreachable(f"Kafka at {self._connection.brokers} stopped answering")

    def _is_same_log(self, topic: str, copy: Copy) -> bool:
        _, end, topic_id = self._logs[topic]
        return copy.next <= end and (copy.topic_id == topic_id or not (copy.topic_id and topic_id))

    def _name(self, topic: str) -> str:
        return f"{self._connection.topic(topic)} partition {self._partition}"

    def _note(self, day: DayIndex, topic: str, what: str, *, is_gap: bool = True) -> None:
        day.topics[topic].lost.append(what)
        self._copied.has_gaps |= is_gap
        self._copied.say(f"Not copied from {self._name(topic)}, for {day.trade_date}: {what}.")

    def _other_history(self) -> ArchiveError:
        return ArchiveError(
            f"{self._name(JOURNAL)} does not go on from this archive's last entry. The prefix was begun"
            " again, is on another cluster, or was put back from an old copy. Give it a new folder"
        )
