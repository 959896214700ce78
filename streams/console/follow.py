"""Fills a view from the output topics, and says there when it cannot.

Kafka compacts only old segments, so a busy compacted topic holds every message of the day, and the client's
`subscribe` gives nothing until it has read them all. The console reads such a topic from its end instead, so
that the present shows first. So it does `verdicts`, where a refusal may lie behind any number of orders.

A reader sees neither that its broker has gone, nor that it has come back with other topics. So `follow`
asks for the topics' ids every second, and after an outage or a change it forgets everything and reads afresh.
"""

import asyncio
import logging
import re
from collections.abc import AsyncIterator
from contextlib import suppress
from typing import Any, Final

import orjson
from aiokafka import AIOKafkaConsumer, ConsumerRecord
from aiokafka.errors import KafkaError

from streams.client import BadMessage, HistoryChanged, KafkaProblem, SequenceGap, Update, subscribe
from streams.console.view import KEPT, Message, View
from streams.kafka.archive_progress import read_archive_due
from streams.kafka.clients import reader
from streams.kafka.patches.missing_requests import topic_ids_of
from streams.kafka.problems import Unreachable, describe, refusal
from streams.kafka.reading import POLL_MS, Spans, extents, go_to, poll, records_in
from streams.kafka.settings import Connection
from streams.kafka.terms_topics import read_published
from streams.kafka.topics import partitions_of
from streams.model import topics

log = logging.getLogger(__name__)

_SHOWN: Final = set(topics.OUTPUT_TOPICS) - {topics.POSITIONS, topics.INSTRUMENTS}
# The older messages of these wait until the other topics are whole.
_LONG: Final = {topics.SPREADS, topics.FUTURES, topics.VERDICTS, topics.EXERCISES}
_FAILURES: Final = (KafkaError, KafkaProblem, TimeoutError, BadMessage, SequenceGap, HistoryChanged)
_ASK_EVERY_S: Final = 1
_ANSWER_WITHIN_S: Final = 5
_TERMS_EVERY_S: Final = 5
_SLOWEST_RETRY_S: Final = 30
_FIRST_WINDOW: Final = 2000
_WIDEST_WINDOW: Final = 32_000
_TURN: Final = 500
_SECOND: Final = re.compile(rb'"ts":"[-\dT:]{19}')


async def follow(view: View, connection: Connection) -> None:
    """Keeps the view current until it is cancelled."""
    view.clear(_SHOWN)
    while True:
        try:
            async with reader(connection) as consumer:
                first = await _ids(consumer, connection, _SHOWN)
                view.clear(_SHOWN)
                view.outage, view.troubles = None, {}
                following = asyncio.create_task(_follow_all(view, connection))
                try:
                    # One in trouble may be refused for good, and each refusal is a line in the broker's log.
                    while await _ids(consumer, connection, _SHOWN - view.troubles.keys()) <= first:
                        if (await asyncio.wait([following], timeout=_ASK_EVERY_S))[0]:
                            following.result()
                finally:
                    following.cancel()
        except _FAILURES as error:
            view.outage = _explain(error, view.outage, connection)
            await asyncio.sleep(_ASK_EVERY_S)


async def _ids(consumer: AIOKafkaConsumer, connection: Connection, names: set[str]) -> set[object]:
    async with asyncio.timeout(_ANSWER_WITHIN_S):
        while True:
            with suppress(KafkaError):  # another of the brokers may answer
                return set((await topic_ids_of(consumer, list(map(connection.topic, names)))).items())
            await asyncio.sleep(POLL_MS / 1000)


async def _follow_all(view: View, connection: Connection) -> None:
    async with asyncio.TaskGroup() as group:
        for topic in _SHOWN:
            group.create_task(_Follower(view, connection, topic).run())
        while True:
            with suppress(KafkaError, KafkaProblem):
                view.terms = await read_published(connection)
                view.archive_due_s = await read_archive_due(connection)
            await asyncio.sleep(_TERMS_EVERY_S)


async def read_once(connection: Connection, *names: str) -> View:
    """A view of what these topics hold now. Raises `KafkaProblem` or `BadMessage`."""
    view = View()
    for topic in names:
        async with subscribe(topic, connection=connection, last=KEPT.get(topic)) as subscription:
            await _apply(view, subscription.present())
    view.archive_due_s = await read_archive_due(connection)
    return view


def _explain(error: BaseException, before: str | None, connection: Connection) -> str:
    """Words a failure for the page, and logs it unless it is the one from `before`."""
    text = describe(refusal(error) or error) if isinstance(error, KafkaError) else str(error)
    if isinstance(error, Unreachable | TimeoutError):
        text = f"Kafka cannot be reached at {connection.brokers}"
    if text != before:
        log.warning("%s", text)
    return text


class _Follower:
    """Reads one topic, and after any failure reads it afresh."""

    def __init__(self, view: View, connection: Connection, topic: str) -> None:
        self._view, self._connection, self._topic = view, connection, topic
        self._retry_s = _ASK_EVERY_S
        # While older messages are read: each key that has been seen, with the second of its last sighting.
        self._seen: dict[bytes | None, bytes] = {}

    async def run(self) -> None:
        view, topic = self._view, self._topic
        from_end = topic in topics.COMPACTED_TOPICS or topic == topics.VERDICTS
        while True:
            try:
                await (self._follow_from_end() if from_end else self._follow_log())
            except* _FAILURES as raised:
                self._end_reading(_explain(raised.exceptions[0], view.troubles.get(topic), self._connection))
            await asyncio.sleep(self._retry_s)
            self._retry_s = min(2 * self._retry_s, _SLOWEST_RETRY_S)

    async def _wait_for_turn(self) -> None:
        while self._topic in _LONG and self._view.reading - _LONG:
            await asyncio.sleep(POLL_MS / 1000)

    def _end_reading(self, trouble: str | None = None) -> None:
        """Notes that the topic is whole, or why it is not."""
        with self._view.lock:
            self._view.reading.discard(self._topic)
            if trouble:
                self._view.troubles[self._topic] = trouble
            else:
                self._view.troubles.pop(self._topic, None)
                self._retry_s, self._seen = _ASK_EVERY_S, {}

    async def _follow_log(self) -> None:
        view, topic = self._view, self._topic
        await self._wait_for_turn()
        async with subscribe(topic, connection=self._connection, last=KEPT.get(topic)) as subscription:
            view.clear([topic])
            await _apply(view, subscription.present())
            self._end_reading()
            await _apply(view, subscription.updates())

    async def _follow_from_end(self) -> None:
        view, partitions = self._view, await partitions_of(self._connection, self._topic)
        async with reader(self._connection, fetch_max_wait_ms=100) as consumer, asyncio.TaskGroup() as group:
            held = await extents(consumer, partitions)
            go_to(consumer, {partition: span.stop for partition, span in held.items()})
            view.clear([self._topic])
            self._seen = {}
            group.create_task(self._read_older(held))
            while True:
                for record in await poll(consumer):
                    if self._topic in view.reading:
                        self._seen.setdefault(record.key, b"")
                    if record.value is None:
                        view.delete(self._topic, (record.key or b"").decode(errors="replace"))
                    else:
                        view.apply(_decode(record), record.timestamp / 1000)

    async def _read_older(self, unread: Spans) -> None:
        """Reads ever older stretches of every partition, each backwards."""
        width = _FIRST_WINDOW
        async with reader(self._connection) as consumer:
            while any(unread.values()):
                if width > _FIRST_WINDOW:
                    await self._wait_for_turn()
                window = await records_in(consumer, {at: span[-width:] for at, span in unread.items()})
                for number, record in enumerate(reversed(window), 1):
                    self._take_older(record)
                    if number % _TURN == 0:
                        await asyncio.sleep(0)
                unread = {at: span[:-width] for at, span in unread.items()}
                width = min(4 * width, _WIDEST_WINDOW)
        self._end_reading()

    def _take_older(self, record: ConsumerRecord) -> None:
        """Decodes only what is wanted, which on a busy topic is little: a chart has one point a second."""
        view, topic, value = self._view, self._topic, record.value or b""
        if topic == topics.VERDICTS:
            is_kept = len(view.logs[topic]) < KEPT[topic] or b'"accepted":false' in value
        else:
            second = found[0] if (found := _SECOND.search(value)) else value
            later = self._seen.get(record.key)
            is_kept, self._seen[record.key] = later is None, second
            if value and later not in (None, second) and topic in (topics.SPREADS, topics.FUTURES):
                view.add_to_chart(_decode(record), older=True)
        if value and is_kept:
            view.apply(_decode(record), record.timestamp / 1000, older=True)


def _decode(record: ConsumerRecord) -> Message:
    with suppress(orjson.JSONDecodeError):
        message = orjson.loads(record.value)
        if isinstance(message, dict) and {"type", "product", "ts", "seq"} <= message.keys():
            return message
    raise BadMessage.at(record)


async def _apply(view: View, updates: AsyncIterator[Update[Any]]) -> None:
    """No update here is a deletion: a log has none, and `present` gives only the keys that are live."""
    async for update in updates:
        view.apply(update.value, update.written_ms / 1000)
