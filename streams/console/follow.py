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
from collections.abc import AsyncIterator, Callable
from contextlib import suppress
from typing import Any, Final

import orjson
from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition
from aiokafka.errors import KafkaError

from streams.client import BadMessage, HistoryChanged, KafkaProblem, SequenceGap, Update, subscribe
from streams.console.view import KEPT, Message, View
from streams.kafka.archive_progress import READ_DUE_EVERY_S, read_archive_due
from streams.kafka.clients import Unreachable, describe, reader, refusal
from streams.kafka.settings import Connection
from streams.kafka.tail import POLL_MS, partitions_of, read_to, topic_ids_of
from streams.kafka.terms_topics import PublishedTerms, read_published
from streams.model import topics

log = logging.getLogger(__name__)

_SHOWN: Final = {
    *(topics.STATUS, topics.LADDERS, topics.STRIKES, topics.BANDS, topics.PREMIUMS, topics.OUTLOOK),
    *(topics.SPREADS, topics.FUTURES, topics.EXPOSURES, *KEPT),
}
# The older messages of these wait until the other topics are whole.
_LONG: Final = {topics.SPREADS, topics.FUTURES, topics.VERDICTS, topics.EXERCISES}
_FAILURES: Final = (KafkaError, KafkaProblem, TimeoutError, BadMessage, SequenceGap, HistoryChanged)
_ASK_EVERY_S: Final = 1
_ANSWER_WITHIN_S: Final = 4
_TERMS_EVERY_S: Final = 10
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
                await _follow_until_changed(view, connection, consumer)
        except _FAILURES as error:
            view.outage = _explain(error, view.outage, connection)
            await asyncio.sleep(_ASK_EVERY_S)


async def _follow_until_changed(view: View, connection: Connection, consumer: AIOKafkaConsumer) -> None:
    async def ids(names: set[str]) -> set[tuple[str, str | None]]:
        async with asyncio.timeout(_ANSWER_WITHIN_S):
            while True:
                with suppress(KafkaError):  # another of the brokers may answer
                    return set((await topic_ids_of(consumer, list(map(connection.topic, names)))).items())
                await asyncio.sleep(POLL_MS / 1000)

    async def follow_all() -> None:
        async with asyncio.TaskGroup() as group:
            for topic in _SHOWN:
                group.create_task(_Follower(view, connection, topic).run())
            while True:
                with suppress(KafkaError, KafkaProblem):
                    view.archive_due_s = await read_archive_due(connection)
                await asyncio.sleep(READ_DUE_EVERY_S)

    first = await ids(_SHOWN)
    view.clear(_SHOWN)
    view.outage, following = None, asyncio.create_task(follow_all())
    try:
        # Not those in trouble: one may be refused for good, and each refusal is a line in the broker's log.
        while await ids(_SHOWN - view.troubles.keys()) <= first:
            if (await asyncio.wait([following], timeout=_ASK_EVERY_S))[0]:
                following.result()
    finally:
        following.cancel()


async def follow_terms(view: View, connection: Connection, on_new: Callable[[PublishedTerms], None]) -> None:
    """Keeps the view's terms current until it is cancelled, and calls `on_new` at each new revision."""
    while True:
        await asyncio.sleep(_TERMS_EVERY_S if view.terms else _ASK_EVERY_S)
        with suppress(KafkaError, KafkaProblem):  # `follow` says why Kafka cannot be read
            published = await read_published(connection)
            if published and (view.terms is None or published.revision != view.terms.revision):
                on_new(published)
            view.terms = published


async def read_once(connection: Connection, *names: str) -> View:
    """A view of what these topics hold now. Raises `KafkaProblem` or `BadMessage`."""
    view = View()
    for topic in names:
        async with subscribe(topic, connection=connection, last=KEPT.get(topic)) as subscription:
            await _apply(view, subscription.present())
    view.terms, view.archive_due_s = await read_published(connection), await read_archive_due(connection)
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
                with view.lock:
                    view.troubles[topic] = _explain(
                        raised.exceptions[0], view.troubles.get(topic), self._connection
                    )
                    view.reading.discard(topic)
            await asyncio.sleep(self._retry_s)
            self._retry_s = min(2 * self._retry_s, _SLOWEST_RETRY_S)

    async def _wait_for_turn(self) -> None:
        while self._topic in _LONG and self._view.reading - _LONG:
            await asyncio.sleep(POLL_MS / 1000)

    def _note_whole(self) -> None:
        self._retry_s, self._seen = _ASK_EVERY_S, {}
        with self._view.lock:
            self._view.reading.discard(self._topic)

    async def _follow_log(self) -> None:
        await self._wait_for_turn()
        async with subscribe(
            self._topic, connection=self._connection, last=KEPT.get(self._topic)
        ) as subscription:
            self._view.clear([self._topic])
            await _apply(self._view, subscription.present())
            self._note_whole()
            await _apply(self._view, subscription.updates())

    async def _follow_from_end(self) -> None:
        view, partitions = self._view, await partitions_of(self._connection, self._topic)
        async with reader(self._connection) as consumer, asyncio.TaskGroup() as group:
            consumer.assign(partitions)
            ends = await consumer.end_offsets(partitions)
            for partition, end in ends.items():
                consumer.seek(partition, end)
            view.clear([self._topic])
            self._seen = {}
            group.create_task(self._read_older(ends))
            while True:
                for batch in (await consumer.getmany(timeout_ms=POLL_MS)).values():
                    for record in batch:
                        if self._topic in view.reading:
                            self._seen.setdefault(record.key, b"")
                        if record.value is None:
                            view.delete(self._topic, (record.key or b"").decode(errors="replace"))
                        else:
                            view.apply(_decode(record), record.timestamp / 1000)

    async def _read_older(self, ends: dict[TopicPartition, int]) -> None:
        """Reads ever older stretches of every partition, each backwards."""
        async with reader(self._connection, fetch_max_wait_ms=10) as consumer:
            consumer.assign(list(ends))
            firsts, span = await consumer.beginning_offsets(list(ends)), _FIRST_WINDOW
            while ends := {partition: end for partition, end in ends.items() if end > firsts[partition]}:
                if span > _FIRST_WINDOW:
                    await self._wait_for_turn()
                begins = {partition: max(firsts[partition], end - span) for partition, end in ends.items()}
                consumer.assign(list(ends))
                for partition, begin in begins.items():
                    consumer.seek(partition, begin)
                window = [each async for batch in read_to(ends, consumer, self._connection) for each in batch]
                for count, record in enumerate(reversed(window), 1):
                    self._take_older(record)
                    if count % _TURN == 0:
                        await asyncio.sleep(0)
                ends, span = begins, min(4 * span, _WIDEST_WINDOW)
        self._note_whole()

    def _take_older(self, record: ConsumerRecord) -> None:
        """Decodes only what is wanted, which on a busy topic is little: a chart has one point a second."""
        view, topic, value = self._view, self._topic, record.value or b""
        if topic == topics.VERDICTS:
            is_kept = len(view.logs[topic]) < KEPT[topic] or b'"accepted":false' in value
        else:
            second, later = (
                found[0] if (found := _SECOND.search(value)) else value,
                self._seen.get(record.key),
            )
            is_kept, self._seen[record.key] = later is None, second
            if value and later not in (None, second) and topic in (topics.SPREADS, topics.FUTURES):
                view.chart_older(_decode(record))
        if value and is_kept:
            view.apply(_decode(record), record.timestamp / 1000, older=True)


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
