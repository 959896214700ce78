"""Fetches what the tasks ask for, on their own event loop, and stamps it.

aiokafka's consumer throws away what it has fetched for an input that is paused, builds an object for every
record, and fetches as fast as ticks arrive, which at a modest rate takes a core from worker and broker.
"""

import asyncio
import logging
import time
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Final, NamedTuple

from aiokafka import TopicPartition, errors

from streams.kafka.clients import client_arguments
from streams.kafka.patches.missing_requests import SessionFetchRequest
from streams.kafka.patches.stalled_close import Client
from streams.kafka.problems import describe
from streams.kafka.settings import Connection
from streams.model.topics import INPUT_TOPICS, TICKS
from streams.worker.bookmark import Lineage
from streams.worker.fetch.cursor import Comparison, Cursor, compare_logs
from streams.worker.fetch.unpack import Fetched
from streams.worker.merge.inputs import Place

log = logging.getLogger(__name__)

PARTITION_BYTES: Final = 1024 * 1024
# What comes during a commit has to wait for the next one. So after a fetch of a few records, the next fetch
# waits until a commit has ended, within these bounds.
_LEAST_REST_S: Final = 0.003
_MOST_REST_S: Final = 0.008
_FEW_BYTES: Final = PARTITION_BYTES // 16
_WARN_EVERY_S: Final = 60.0
_READ_COMMITTED, _UNKNOWN, _LAST_EPOCH = 1, -1, 2**31 - 1
_WAIT_MS: Final = 100
# An input that is wanted again has to wait for the fetch in flight.
_WAIT_WHILE_PAUSED_MS: Final = 30
_RETRY_S: Final = 0.1
# Even a quiet input is stamped this often, in case its last batch was dropped.
_STAMP_EVERY_MS: Final = 500
_FRESH_METADATA_S: Final = 1.0
# A batch with a wrong length makes the broker answer with nothing, and with no error.
_EMPTY_ANSWERS: Final = 3


@dataclass
class FetchPlan:
    seeks: dict[Place, tuple[int, Lineage]] = field(default_factory=dict)  # with what was read before
    wanted: list[Place] = field(default_factory=list)
    paused: bool = False  # some input is left out for now, and will be wanted soon


class _Answer(NamedTuple):
    """The news of one partition."""

    error_code: int
    stable_end: int
    aborted: Any
    data: bytes


_News = dict[TopicPartition, _Answer]


class _FetchSession:
    """An incremental fetch session with one broker (KIP-227), and the pace of its fetches.

    A worker reads two dozen partitions and hears from one or two at a time. In a session, requests and
    answers name only those that have changed.
    """

    def __init__(self, client: Client, broker: int) -> None:
        self._client, self.broker = client, broker
        self._id = self._epoch = 0
        self._told: Mapping[TopicPartition, int] = {}
        self.throttled = False  # the last answer was, and so it is empty whatever has been written
        self.committed = asyncio.Event()
        self.not_before = self._not_after = self._warn_at = 0.0

    def restart(self) -> None:
        """Have the next answer name every partition, since the last was not used."""
        self._epoch, self._told = 0, {}

    async def rest(self) -> None:
        if (left := self._not_after - time.monotonic()) > 0:
            waking = asyncio.get_running_loop().call_later(left, self.committed.set)
            await self.committed.wait()
            waking.cancel()
        if (left := self.not_before - time.monotonic()) > 0:
            await asyncio.sleep(left)

    async def fetch(self, offsets: Mapping[TopicPartition, int], wait_ms: int) -> _News:
        """Each partition that has news. After a `KafkaError`, ask again."""
        epoch, told = self._epoch, self._told
        self.restart()  # until an answer shows that the broker has kept up
        request = SessionFetchRequest(
            replica_id=_UNKNOWN,
            max_wait_time=wait_ms,
            min_bytes=1,
            max_bytes=8 * PARTITION_BYTES,
            isolation_level=_READ_COMMITTED,
            session_id=self._id,
            session_epoch=epoch,
            topics=_by_topic(
                (tp.topic, (tp.partition, _UNKNOWN, offset, _UNKNOWN, PARTITION_BYTES))
                for tp, offset in offsets.items()
                if told.get(tp) != offset
            ),
            forgotten_topics_data=_by_topic(tp for tp in told if tp not in offsets),
            rack_id="",
        )
        answer = await self._client.send(self.broker, request)
        if answer.error_code:
            raise errors.KafkaError(f"its session has ended: {errors.for_code(answer.error_code).__name__}")
        # A broker with no room for a session gives the id 0, and a whole answer.
        self._id = answer.session_id
        if self._id:
            self._epoch, self._told = epoch % _LAST_EPOCH + 1, offsets
        news = {
            TopicPartition(topic, partition): _Answer(code, stable_end, aborted or (), data or b"")
            for topic, partitions in answer.topics
            for partition, code, _, stable_end, _, aborted, _, data in partitions
        }
        self._pace(answer.throttle_time_ms / 1000, sum(len(each.data) for each in news.values()))
        return news

    def _pace(self, wait_s: float, size: int) -> None:
        now, self.throttled = time.monotonic(), wait_s > 0
        if self.throttled:
            self.not_before = now + wait_s
            if now >= self._warn_at:
                self._warn_at = now + _WARN_EVERY_S
                log.warning("broker %d throttles fetches for %.1f s; raise the quota", self.broker, wait_s)
        elif 0 < size < _FEW_BYTES:
            self.not_before, self._not_after = now + _LEAST_REST_S, now + _MOST_REST_S
            self.committed.clear()


class Fetcher:
    """Create it inside the event loop that will run it."""

    def __init__(self, connection: Connection, topics: Collection[str] = INPUT_TOPICS) -> None:
        self._named, self._topics = connection.topic, topics
        self._client = Client(**client_arguments(connection), metadata_max_age_ms=30_000)
        self._client.cluster.add_listener(lambda _: setattr(self, "_metadata_at", time.monotonic()))
        self._connected = False
        self._looked_up_at = self._metadata_at = 0.0
        self._sessions: dict[int, _FetchSession] = {}
        self._fetching: dict[int, asyncio.Task[list[Fetched]]] = {}  # by broker
        self._cursors: dict[Place, Cursor] = {}
        # Tasks tell which answer came later by its stamp, so the stamps must not follow a clock that is set.
        self._stamps_from_ns = time.time_ns() - time.monotonic_ns()
        self._others_heard: dict[int, int] = {}  # by partition: when a record that is no tick last came

    async def poll(self, plan: FetchPlan) -> list[Fetched]:
        """Returns within about `_WAIT_MS`. It outlasts any broker's absence, and raises only a refusal."""
        for place, (offset, lineage) in plan.seeks.items():
            tp, before = TopicPartition(self._named(place[0]), place[1]), self._cursors.get(place)
            empty_answers = before.empty_answers if before else 0
            self._cursors[place] = Cursor(place, tp, offset, offset, lineage, empty_answers)
        wait_ms = _WAIT_WHILE_PAUSED_MS if plan.paused else _WAIT_MS
        fetched = self._start_fetches(plan.wanted, wait_ms) if await self._is_connected() else []
        if tasks := self._fetching.values():
            await asyncio.wait(tasks, timeout=wait_ms / 1000, return_when=asyncio.FIRST_COMPLETED)
        else:
            await asyncio.sleep(wait_ms / 1000)
        for broker in [broker for broker, task in self._fetching.items() if task.done()]:
            fetched += self._fetching.pop(broker).result()
        return fetched

    def on_commit(self) -> None:
        for session in self._sessions.values():
            session.committed.set()

    async def close(self) -> None:
        for task in self._fetching.values():
            task.cancel()
        await self._client.close()

    async def _is_connected(self) -> bool:
        if not self._connected:
            with suppress(errors.KafkaConnectionError):
                await self._client.bootstrap()
                await self._client.set_topics([self._named(topic) for topic in self._topics])
                self._connected = True
        return self._connected

    def _start_fetches(self, wanted: list[Place], wait_ms: int) -> list[Fetched]:
        """Asks each broker that has no fetch in flight. Returns the faults of partitions with no leader."""
        cluster, now = self._client.cluster, time.monotonic()
        by_leader: dict[int, list[Cursor]] = {}
        faults = []
        for cursor in (self._cursors[place] for place in wanted if now >= self._cursors[place].not_before):
            if cursor.tp.topic in cluster.unauthorized_topics:
                raise errors.TopicAuthorizationFailedError(cursor.tp.topic)
            if (broker := cluster.leader_for_partition(cursor.tp)) is not None and broker >= 0:
                by_leader.setdefault(broker, []).append(cursor)
            elif now - self._metadata_at < _FRESH_METADATA_S:
                faults += self._fail(cursor, errors.LeaderNotAvailableError())
            else:  # with the whole cluster away, it is no fault of this partition's
                self._look_up_leaders()
        for broker in by_leader.keys() - self._fetching.keys():
            session = self._sessions.get(broker) or _FetchSession(self._client, broker)
            self._sessions[broker] = session
            self._fetching[broker] = asyncio.create_task(self._fetch(session, by_leader[broker], wait_ms))
        return faults

    def _look_up_leaders(self) -> None:
        if time.monotonic() - self._looked_up_at >= _RETRY_S:
            self._looked_up_at = time.monotonic()
            self._client.force_metadata_update()

    async def _fetch(self, session: _FetchSession, cursors: list[Cursor], wait_ms: int) -> list[Fetched]:
        await session.rest()
        # Within a session, the broker would not repeat where a log ends.
        if not all(each.answered for each in cursors):
            session.restart()
        asked_at = time.monotonic()
        try:
            news = await session.fetch({each.tp: each.offset for each in cursors}, wait_ms)
            heard_ms = (self._stamps_from_ns + time.monotonic_ns()) // 1_000_000
            if session.throttled:
                cursors = [each for each in cursors if each.tp in news]
            # After the fetch, so that the verdict covers what it brought.
            compared = await self._compare(session.broker, cursors, news)
        except errors.KafkaError as error:
            log.debug("a fetch failed (%s); retrying", describe(error))
            session.not_before = max(session.not_before, time.monotonic() + _RETRY_S)
            session.restart()
            self._look_up_leaders()
            for cursor in cursors:
                cursor.trusted_until = 0.0
            return []
        fetched, quiet, brought_data = [], [], any(each.data for each in news.values())
        # An input that has been sought meanwhile has no use for this answer.
        for cursor in (each for each in cursors if self._cursors[each.place] is each):
            answer, cursor.answered = news.get(cursor.tp), True
            if (faults := self._faults(cursor, answer, compared.get(cursor.tp), brought_data)) is not None:
                fetched += faults
                continue
            cursor.succeed(asked_at)
            if answer is None:
                quiet.append(cursor)
            else:
                fetched.append(self._read(cursor, answer, heard_ms))
        return fetched + [each.stamp(heard_ms) for each in quiet if self._needs_stamp(each, heard_ms)]

    async def _compare(
        self, broker: int, cursors: list[Cursor], news: _News
    ) -> dict[TopicPartition, Comparison]:
        now, data = time.monotonic(), {tp: each.data for tp, each in news.items() if each.data}
        sound = [each for each in cursors if each.tp not in news or not news[each.tp].error_code]
        if not any(each.needs_comparing(data.get(each.tp, b""), now, quiet=not data) for each in sound):
            return {}
        # All at once, for the same two requests, so that they next fall due together.
        compared = await compare_logs(self._client, broker, {each.tp: each.lineage for each in sound})
        for cursor in sound:
            cursor.compared_at = now
        return compared

    def _faults(
        self, cursor: Cursor, answer: _Answer | None, compared: Comparison | None, brought_data: bool
    ) -> list[Fetched] | None:
        """None if the answer can be used. Otherwise what the task must know, which may be nothing yet."""
        if answer and answer.error_code:
            return self._fail(cursor, errors.for_code(answer.error_code)())
        if compared:
            if compared.error or compared.made_anew or compared.cut_at is not None:
                return self._fail(cursor, compared.error or errors.OffsetOutOfRangeError())
            cursor.lineage = cursor.lineage._replace(topic_id=compared.topic_id or cursor.lineage.topic_id)
        if answer:
            cursor.stable_end = answer.stable_end
        if cursor.offset >= cursor.stable_end:
            cursor.empty_answers = 0
        elif not brought_data:  # another partition's bytes may have left no room for this one's
            cursor.empty_answers += 1
            if cursor.empty_answers >= _EMPTY_ANSWERS:
                cursor.fail()
                return [cursor.stamp(corrupt="the broker has records from there on, and gives none")]
        return None

    def _fail(self, cursor: Cursor, error: errors.KafkaError) -> list[Fetched]:
        if isinstance(error, errors.TopicAuthorizationFailedError):
            raise errors.TopicAuthorizationFailedError(cursor.tp.topic)
        name, lasting = type(error).__name__, cursor.fail()
        log.debug("a fetch of %s partition %d failed (%s); retrying", *cursor.tp, name)
        self._look_up_leaders()
        if isinstance(error, errors.OffsetOutOfRangeError):
            return [cursor.stamp(out_of_range=True)]
        if isinstance(error, errors.CorruptRecordException):
            return [cursor.stamp(corrupt="the broker answers CORRUPT_MESSAGE")]
        return [cursor.stamp(error=f"Kafka keeps answering {name}")] if lasting else []

    def _read(self, cursor: Cursor, answer: _Answer, heard_ms: int) -> Fetched:
        fetched = cursor.advance(answer.data, answer.aborted, heard_ms)
        if fetched.position > fetched.follows:
            cursor.empty_answers = 0
            if fetched.topic != TICKS:
                self._others_heard[fetched.partition] = heard_ms
        elif answer.data:  # a bad head, or the start of a batch that had no room: asking at once would spin
            cursor.not_before = time.monotonic() + _LEAST_REST_S
        return fetched

    def _needs_stamp(self, cursor: Cursor, heard_ms: int) -> bool:
        """A task holds other records back until it knows of the ticks that were written before them."""
        topic, partition = cursor.place
        is_awaited = topic == TICKS and cursor.stamped_ms < self._others_heard.get(partition, 0)
        return is_awaited or heard_ms - cursor.stamped_ms >= _STAMP_EVERY_MS


def _by_topic(items: Iterable[tuple[str, Any]]) -> list[tuple[str, list[Any]]]:
    grouped: dict[str, list[Any]] = {}
    for topic, item in items:
        grouped.setdefault(topic, []).append(item)
    return list(grouped.items())
