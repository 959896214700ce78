"""Fills a view from the output topics.

Kafka compacts only old segments, so a busy compacted topic holds every message of the day, and the client's
`subscribe` gives nothing until it has read them all. The console reads such a topic from its end instead, so
that the present shows first.
"""

import asyncio
import logging
import re
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import suppress
from typing import Any, Final

import orjson
from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition
from aiokafka.errors import KafkaError

from streams.client import BadMessage, HistoryChanged, KafkaProblem, SequenceGap, Update, subscribe
from streams.console.view import (
    BREAKS_KEPT,
    DEAD_LETTERS_KEPT,
    EXERCISES_KEPT,
    READING,
    VERDICTS_KEPT,
    Message,
    View,
)
from streams.kafka.archive_progress import READ_DUE_EVERY_S, read_archive_due
from streams.kafka.clients import describe, reader, refusal
from streams.kafka.settings import Connection
from streams.kafka.tail import POLL_MS, partitions_of, read_to
from streams.kafka.terms_topics import PublishedTerms, read_published
from streams.model import topics

log = logging.getLogger(__name__)

_FOLLOWED: Final = tuple(topic for topic in topics.OUTPUT_TOPICS if topic != topics.POSITIONS)
# Without one of these the page is stale. Without any other, it says what it cannot show.
_NEEDED: Final = (
    topics.STATUS,
    topics.LADDERS,
    topics.STRIKES,
    topics.BANDS,
    topics.SPREADS,
    topics.DEAD_LETTERS,
)
# The older messages of these wait until the other topics are whole.
_LONG: Final = (topics.SPREADS, topics.FUTURES, topics.VERDICTS, topics.EXERCISES)
_LAST: Final = {
    topics.DEAD_LETTERS: DEAD_LETTERS_KEPT,
    topics.VERDICTS: VERDICTS_KEPT,
    topics.EXERCISES: EXERCISES_KEPT,
    topics.BREAKS: BREAKS_KEPT,
}
_RETRY_S: Final = 2
_TERMS_EVERY_S: Final = 10
_SLOWEST_RETRY_S: Final = 30
_FIRST_WINDOW: Final = 2000
_WIDEST_WINDOW: Final = 32_000
_CHARTED: Final = (topics.SPREADS, topics.FUTURES)
_TURN: Final = 500
_SECOND: Final = re.compile(rb'"ts":"[-\dT:]{19}')


async def follow(view: View, connection: Connection) -> None:
    """Keeps the view current until it is cancelled. While a topic cannot be read, the view says why."""
    with view.lock:
        view.problems = dict.fromkeys(_NEEDED, READING)
        view.reading = set(_FOLLOWED)
    short_ones_read = asyncio.Event()
    followers = (_Follower(view, connection, topic, short_ones_read) for topic in _FOLLOWED)
    await asyncio.gather(*(each.run() for each in followers), _follow_archive(view, connection))


async def follow_terms(view: View, connection: Connection, on_new: Callable[[PublishedTerms], None]) -> None:
    """Keeps the view's terms current until it is cancelled, and calls `on_new` at each new revision."""
    while True:
        await asyncio.sleep(_TERMS_EVERY_S if view.terms else _RETRY_S)
        # `follow` says why Kafka cannot be read.
        with suppress(KafkaError, KafkaProblem):
            if published := await read_published(connection):
                if view.terms is None or published.revision != view.terms.revision:
                    on_new(published)
                view.terms = published


async def _follow_archive(view: View, connection: Connection) -> None:
    while True:
        with suppress(KafkaError, KafkaProblem):
            view.archive_due_s = await read_archive_due(connection)
        await asyncio.sleep(READ_DUE_EVERY_S)


async def read_once(view: View, connection: Connection, names: Iterable[str]) -> None:
    """Puts what these topics hold now into the view. Raises `KafkaProblem` or `BadMessage`."""
    for topic in names:
        async with subscribe(topic, connection=connection, last=_LAST.get(topic)) as subscription:
            await _apply(view, subscription.present())
    view.archive_due_s = await read_archive_due(connection)


class _Follower:
    """Reads one topic, and after any failure reads it afresh."""

    def __init__(
        self, view: View, connection: Connection, topic: str, short_ones_read: asyncio.Event
    ) -> None:
        self._view, self._connection, self._topic = view, connection, topic
        self._short_ones_read = short_ones_read
        self._retry_s = _RETRY_S
        # Until a compacted topic is whole: the keys whose latest message, or deletion, has been seen.
        self._seen: set[bytes | None] | None = None

    async def run(self) -> None:
        follow_topic = self._follow_compacted if self._topic in topics.COMPACTED_TOPICS else self._follow_log
        while True:
            try:
                await follow_topic()
            except* (KafkaError, KafkaProblem, BadMessage, SequenceGap, HistoryChanged) as raised:
                error = raised.exceptions[0]
                if isinstance(error, KafkaError):
                    error = refusal(error) or KafkaProblem(f"Kafka failed: {describe(error)}")
                if str(error) not in (*self._view.problems.values(), *self._view.unavailable.values()):
                    log.warning("%s", error)
                self._note(str(error))
            await asyncio.sleep(self._retry_s)
            if self._topic not in _NEEDED:
                # It may be refused for good, and each refusal is a line in the broker's log.
                self._retry_s = min(2 * self._retry_s, _SLOWEST_RETRY_S)

    async def _wait_for_turn(self) -> None:
        if self._topic in _LONG:
            await self._short_ones_read.wait()

    def _note(self, problem: str | None) -> None:
        """Notes why the topic cannot be read, or with None that it is whole."""
        view = self._view
        with view.lock:
            troubles = view.problems if self._topic in _NEEDED else view.unavailable
            if problem is None:
                troubles.pop(self._topic, None)
                self._retry_s = _RETRY_S
            else:
                troubles[self._topic] = problem
            view.reading.discard(self._topic)
            if view.reading <= set(_LONG):
                self._short_ones_read.set()

    async def _follow_log(self) -> None:
        await self._wait_for_turn()
        last = _LAST.get(self._topic)
        async with subscribe(self._topic, connection=self._connection, last=last) as subscription:
            self._view.clear(self._topic)
            await _apply(self._view, subscription.present())
            self._note(None)
            await _apply(self._view, subscription.updates())

    async def _follow_compacted(self) -> None:
        partitions = await partitions_of(self._connection, self._topic)
        async with reader(self._connection) as consumer, asyncio.TaskGroup() as group:
            consumer.assign(partitions)
            ends = await consumer.end_offsets(partitions)
            for partition, end in ends.items():
                consumer.seek(partition, end)
            self._view.clear(self._topic)
            self._seen = set()
            group.create_task(self._read_old(ends, self._seen))
            await self._read_new(consumer)

    async def _read_new(self, consumer: AIOKafkaConsumer) -> None:
        while True:
            for batch in (await consumer.getmany(timeout_ms=POLL_MS)).values():
                for record in batch:
                    if self._seen is not None:
                        self._seen.add(record.key)
                    if record.value is None:
                        self._view.delete(self._topic, (record.key or b"").decode(errors="replace"))
                    else:
                        self._view.apply(_decode(record), record.timestamp / 1000)

    async def _read_old(self, ends: dict[TopicPartition, int], seen: set[bytes | None]) -> None:
        seconds: dict[bytes | None, bytes] = {}
        async with reader(self._connection, fetch_max_wait_ms=10) as consumer:
            async for window in self._windows(consumer, ends):
                for count, record in enumerate(reversed(window), 1):
                    superseded = record.key in seen
                    seen.add(record.key)
                    if record.value is not None and (not superseded or self._is_charted(record, seconds)):
                        message = _decode(record)
                        self._view.apply_earlier(message, record.timestamp / 1000, superseded=superseded)
                    if count % _TURN == 0:
                        await asyncio.sleep(0)
            self._seen = None
            self._note(None)

    def _is_charted(self, record: ConsumerRecord, seconds: dict[bytes | None, bytes]) -> bool:
        """A chart has at most one point a second, so most of a busy key's messages need no decoding."""
        if self._topic not in _CHARTED:
            return False
        second = _SECOND.search(record.value)
        if second is None:
            return True
        later, seconds[record.key] = seconds.get(record.key), second[0]
        return later != second[0]

    async def _windows(
        self, consumer: AIOKafkaConsumer, ends: dict[TopicPartition, int]
    ) -> AsyncIterator[list[ConsumerRecord]]:
        """Ever older stretches of every partition, each in its own order."""
        consumer.assign(list(ends))
        firsts, span = await consumer.beginning_offsets(list(ends)), _FIRST_WINDOW
        while ends := {partition: end for partition, end in ends.items() if end > firsts[partition]}:
            if span > _FIRST_WINDOW:
                await self._wait_for_turn()
            begins = {partition: max(firsts[partition], end - span) for partition, end in ends.items()}
            consumer.assign(list(ends))
            for partition, begin in begins.items():
                consumer.seek(partition, begin)
            yield [record async for batch in read_to(ends, consumer, self._connection) for record in batch]
            ends, span = begins, min(4 * span, _WIDEST_WINDOW)


def _decode(record: ConsumerRecord) -> Message:
    try:
        value = orjson.loads(record.value)
    except orjson.JSONDecodeError:
        value = None
    if not isinstance(value, dict) or not {"type", "product", "ts", "seq"} <= value.keys():
        raise BadMessage(
            f"{record.topic}:{record.partition}:{record.offset} is not a Strikeline message;"
            " only workers should write to this topic"
        )
    return value


async def _apply(view: View, updates: AsyncIterator[Update[Any]]) -> None:
    """No update here is a deletion: a log has none, and `present` gives only the keys that are live."""
    async for update in updates:
        view.apply(update.value, update.written_ms / 1000)
