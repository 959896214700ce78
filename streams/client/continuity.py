"""Notices when a topic has changed behind a subscriber's back: its log has gone back, or lost deletions.

Neither shows as an error. aiokafka starts a shorter log again from its beginning, a log that has grown again
takes the old offset as its own, and compaction removes a tombstone that has been there for a day.
"""

import time
from collections.abc import Mapping, Sequence
from typing import Final

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition

from streams.kafka.clients import reader
from streams.kafka.settings import Connection
from streams.kafka.tail import read_to

# Fetches are answered ten times a second. Anything may have happened in a silence as long as this.
_SILENCE_MS: Final = 2000
# A silence calls for reading the keys again only if it was this many times as long as that takes.
_SILENCE_PER_READING: Final = 10
_LONGEST_SILENCE_MS: Final = 30 * 60_000


class HistoryChanged(Exception):
    """The prefix was restored, or its log has gone back. What was read last may no longer be true."""


class Continuity:
    """Follows one subscription's fetches. What it has found out stays, if a call is cancelled."""

    def __init__(
        self, connection: Connection, ends: Mapping[TopicPartition, int], *, compacted: bool
    ) -> None:
        self._connection, self._compacted = connection, compacted
        self._positions = dict(ends)
        self._heard_ms = dict.fromkeys(ends, _now_ms())
        self._opened_ms = _now_ms()
        self._last: dict[TopicPartition, ConsumerRecord] = {}
        self._in_doubt: dict[TopicPartition, tuple[int, ConsumerRecord | None]] = {}  # as before the silence
        self._read_again: set[TopicPartition] = set()  # from an earlier offset, at aiokafka's own choice
        self._reading_ms = 0  # how long it took to read the whole topic
        self.behind_at_ms: int | None = None  # when it showed that deletions may have been missed

    def note_read(self, records: Sequence[ConsumerRecord]) -> None:
        """Records of the present, in any order of windows."""
        self._reading_ms = _now_ms() - self._opened_ms
        for record in records:
            last = self._last.get(at := TopicPartition(record.topic, record.partition))
            if last is None or record.offset > last.offset:
                self._last[at] = record

    def note_fetch(
        self, consumer: AIOKafkaConsumer, fetched: Mapping[TopicPartition, Sequence[ConsumerRecord]]
    ) -> None:
        """Call `check` before these records are delivered."""
        for at, position in self._positions.items():
            records, heard_ms = fetched.get(at), consumer.last_poll_timestamp(at) or 0
            silence_ms, end = heard_ms - self._heard_ms[at], consumer.highwater(at)
            self._heard_ms[at] = max(heard_ms, self._heard_ms[at])
            if records and records[0].offset < position:
                self._read_again.add(at)
            if silence_ms > _SILENCE_MS or at in self._read_again or (end is not None and end < position):
                self._in_doubt.setdefault(at, (position, self._last.get(at)))
            if silence_ms > min(_SILENCE_MS + _SILENCE_PER_READING * self._reading_ms, _LONGEST_SILENCE_MS):
                self.note_behind()
            if records:
                self._positions[at], self._last[at] = records[-1].offset + 1, records[-1]

    def note_behind(self) -> None:
        if self._compacted and self.behind_at_ms is None:
            self.behind_at_ms = _now_ms()

    async def check(self) -> None:
        """Raises `HistoryChanged` unless each log that is in doubt still has the record last read."""
        if not self._in_doubt:
            return
        async with reader(self._connection, fetch_max_wait_ms=10) as consumer:
            consumer.assign(places := list(self._in_doubt))
            starts, ends = await consumer.beginning_offsets(places), await consumer.end_offsets(places)
            for at, (position, last) in self._in_doubt.items():
                same = ends[at] >= position and at not in self._read_again
                if same and last and last.offset >= starts[at]:
                    consumer.seek(at, last.offset)
                    reading = read_to({at: last.offset + 1}, consumer, self._connection)
                    found = [(each.timestamp, each.value) async for batch in reading for each in batch]
                    same = found == [(last.timestamp, last.value)] or (self._compacted and not found)
                if not same:
                    raise HistoryChanged(
                        f"{at.topic} partition {at.partition} has gone back: it no longer has what was read"
                        f" before offset {position}. It was restored, made anew or cut short"
                    )
        self._in_doubt.clear()

    async def read_keys(self) -> set[str]:
        """Every key that has a record in the topic now. Any other was deleted, and its tombstone is gone."""
        began_ms, keys = _now_ms(), set[bytes | None]()
        async with reader(self._connection) as consumer:
            consumer.assign(places := list(self._positions))
            async for batch in read_to(await consumer.end_offsets(places), consumer, self._connection):
                keys.update(each.key for each in batch)
        self._reading_ms, self.behind_at_ms = _now_ms() - began_ms, None
        return {(key or b"").decode(errors="replace") for key in keys}


def _now_ms() -> int:
    return time.time_ns() // 1_000_000
