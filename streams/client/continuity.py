"""Follows a topic, and notices when it changes behind the reader's back: it goes back, or loses deletions.

Neither shows as an error. aiokafka starts a shorter log again from its beginning, a log that has grown again
takes the old offset as its own, and compaction removes a tombstone that has been there for a day.
"""

import asyncio
import time
from dataclasses import dataclass
from itertools import chain
from typing import Final

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition

from streams.kafka.clients import reader
from streams.kafka.problems import may_pass
from streams.kafka.reading import POLL_MS, Batches, Spans, extents, go_to, read_spans, read_whole
from streams.kafka.settings import Connection

# Fetches are answered ten times a second. Anything may have happened in a silence as long as this.
_SILENCE_MS: Final = 2000
# A silence calls for reading the keys again only if it was this many times as long as that takes.
_SILENCE_PER_READING: Final = 10
_LONGEST_SILENCE_MS: Final = 30 * 60_000


class HistoryChanged(Exception):
    """The prefix was restored, or its log has gone back. What was read last may no longer be true."""


@dataclass
class _Log:
    """How far one partition has been read."""

    position: int
    heard_ms: int
    last: ConsumerRecord | None = None
    in_doubt: bool = False


@dataclass
class Continuity:
    """Fetches what follows the spans that were `held`. It loses nothing if a call is cancelled."""

    _connection: Connection
    _consumer: AIOKafkaConsumer
    _compacted: bool
    held: Spans
    _reading_ms: int = 0  # how long it took to read the whole topic
    _behind_at_ms: int | None = None  # when it showed that deletions may have been missed

    def __post_init__(self) -> None:
        self._opened_ms = _now_ms()
        self._logs = {at: _Log(span.stop, self._opened_ms) for at, span in self.held.items()}
        self._unchecked: dict[TopicPartition, list[ConsumerRecord]] = {}

    async def read(self, spans: Spans) -> Batches:
        """Parts of what was `held`, in any order. Call `begin` when no more of it is wanted."""
        async for records in read_spans(self._consumer, spans):
            self._reading_ms = _now_ms() - self._opened_ms
            for record in {record.partition: record for record in records}.values():
                log = self._logs[TopicPartition(record.topic, record.partition)]
                if log.last is None or record.offset > log.last.offset:
                    log.last = record
            yield records

    def begin(self) -> None:
        go_to(self._consumer, {at: span.stop for at, span in self.held.items()})

    def note_behind(self) -> None:
        if self._compacted and self._behind_at_ms is None:
            self._behind_at_ms = _now_ms()

    async def fetch(self, keys: set[str]) -> list[ConsumerRecord]:
        """Returns the next records, if any come soon. Raises `HistoryChanged` if a log has gone back.

        Once a reader that was behind has caught up, they begin with a tombstone for each of its `keys` that
        is gone from the topic.
        """
        self._unchecked = fetched = self._unchecked or await self._consumer.getmany(timeout_ms=POLL_MS)
        records = list(chain.from_iterable(fetched.values()))
        try:
            for at, log in self._logs.items():
                await self._check(at, log, fetched.get(at, []))
            if (behind_ms := self._behind_at_ms) and (not records or records[-1].timestamp >= behind_ms):
                records[:0] = [_tombstone(key, behind_ms) for key in sorted(keys - await self._read_keys())]
        except Exception as error:
            if not may_pass(error):
                raise
            await asyncio.sleep(POLL_MS / 1000)
            return []
        for at, batch in fetched.items():
            self._logs[at].position, self._logs[at].last = batch[-1].offset + 1, batch[-1]
        self._unchecked = {}
        return records

    async def _check(self, at: TopicPartition, log: _Log, records: list[ConsumerRecord]) -> None:
        silence_ms = max(0, (self._consumer.last_poll_timestamp(at) or 0) - log.heard_ms)
        log.heard_ms += silence_ms
        if silence_ms > min(_SILENCE_MS + _SILENCE_PER_READING * self._reading_ms, _LONGEST_SILENCE_MS):
            self.note_behind()
        end = self._consumer.highwater(at)
        log.in_doubt |= silence_ms > _SILENCE_MS or (end is not None and end < log.position)
        is_rewound = records and records[0].offset < log.position  # at aiokafka's own choice
        if is_rewound or (log.in_doubt and not await self._still_has(at, log)):
            raise HistoryChanged(
                f"{at.topic} partition {at.partition} has gone back: it no longer has what was read before"
                f" offset {log.position}. It was restored, made anew or cut short"
            )
        log.in_doubt = False

    async def _still_has(self, at: TopicPartition, log: _Log) -> bool:
        """Whether the partition has the record last read, unless retention or compaction has removed it."""
        async with reader(self._connection) as consumer:
            span, last = (await extents(consumer, [at]))[at], log.last
            if span.stop < log.position or last is None or last.offset not in span:
                return span.stop >= log.position
            reading = read_spans(consumer, {at: range(last.offset, last.offset + 1)})
            found = [(each.timestamp, each.value) async for batch in reading for each in batch]
        return found == [(last.timestamp, last.value)] or (self._compacted and not found)

    async def _read_keys(self) -> set[str]:
        """Every key that has a record in the topic now. Any other was deleted, and its tombstone is gone."""
        began_ms = _now_ms()
        keys = {each.key async for batch in read_whole(self._connection, self.held) for each in batch}
        self._reading_ms, self._behind_at_ms = _now_ms() - began_ms, None
        return {(key or b"").decode(errors="replace") for key in keys}


def _tombstone(key: str, written_ms: int) -> ConsumerRecord:
    return ConsumerRecord("", 0, 0, written_ms, 0, key.encode(), None, None, 0, 0, ())


def _now_ms() -> int:
    return time.time_ns() // 1_000_000
