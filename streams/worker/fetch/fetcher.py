"""Fetches what the tasks ask for, on their own event loop, and stamps it.

aiokafka's consumer throws away what it has fetched for an input that is paused, builds an object for every
record, and fetches as fast as ticks arrive, which at a modest rate takes a core from worker and broker.
"""

import asyncio
import logging
import time
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, Final

from aiokafka import TopicPartition, errors

from streams.kafka.clients import client_arguments, describe
from streams.kafka.patches.stalled_close import Client
from streams.kafka.settings import Connection
from streams.model.topics import INPUT_TOPICS, TICKS
from streams.worker.bookmark import Lineage
from streams.worker.fetch.cursor import Comparison, Cursor, compare_logs
from streams.worker.fetch.session import PARTITION_BYTES, FetchSession
from streams.worker.fetch.unpack import Fetched
from streams.worker.merge.inputs import Place

log = logging.getLogger(__name__)

_WAIT_MS: Final = 100
# An input that is wanted again has to wait for the fetch in flight.
_WAIT_WHILE_PAUSED_MS: Final = 30
# What comes during a commit has to wait for the next one. So after a fetch of a few records, the next fetch
# waits until a commit has ended, within these bounds.
_LEAST_REST_S: Final = 0.003
_MOST_REST_S: Final = 0.008
_FEW_BYTES: Final = PARTITION_BYTES // 16
_RETRY_S: Final = 0.1
# Even a quiet input is stamped this often, in case its last batch was dropped.
_STAMP_EVERY_S: Final = 0.5
_FRESH_METADATA_S: Final = 1.0
# A batch with a wrong length makes the broker answer with nothing, and with no error.
_EMPTY_ANSWERS: Final = 3
_WARN_EVERY_S: Final = 60.0


@dataclass
class FetchPlan:
    seeks: dict[Place, int] = field(default_factory=dict)
    wanted: list[Place] = field(default_factory=list)
    paused: bool = False  # some input is left out for now, and will be wanted soon
    lineages: dict[Place, Lineage] = field(default_factory=dict)  # for each seek, what was read before


class _Leader:
    def __init__(self, client: Client, broker: int) -> None:
        self.broker = broker
        self.session = FetchSession(client, broker)
        self.warn_at = 0.0
        self.fetching: asyncio.Task[list[Fetched]] | None = None
        self.committed = asyncio.Event()
        self.not_before = self.not_after = self.stamped_at = 0.0

    async def rest(self) -> None:
        if (left := self.not_after - time.monotonic()) > 0:
            waking = asyncio.get_running_loop().call_later(left, self.committed.set)
            await self.committed.wait()
            waking.cancel()
        if (left := self.not_before - time.monotonic()) > 0:
            await asyncio.sleep(left)


class Fetcher:
    """Create it inside the event loop that will run it."""

    def __init__(self, connection: Connection, topics: Collection[str] = INPUT_TOPICS) -> None:
        self._connection = connection
        self._topics = topics
        self._client = Client(**client_arguments(connection), metadata_max_age_ms=30_000)
        self._connected = False
        self._leaders: dict[int, _Leader] = {}
        self._leader_of: dict[Place, _Leader] = {}  # holds until the cluster's metadata is next read
        self._client.cluster.add_listener(self._on_metadata)
        self._looked_up_at = self._metadata_at = 0.0
        self._cursors: dict[Place, Cursor] = {}
        # Tasks tell which answer came later by its stamp, so the stamps must not follow a clock that is set.
        self._stamps_from_ns = time.time_ns() - time.monotonic_ns()
        self._ticks_heard: dict[int, int] = {}  # by partition, as last stamped
        self._others_heard: dict[int, int] = {}  # when a record that is no tick last came

    async def poll(self, plan: FetchPlan) -> list[Fetched]:
        """Returns within about `_WAIT_MS`. It outlasts any broker's absence, and raises only a refusal."""
        for place, offset in plan.seeks.items():
            tp = TopicPartition(self._connection.topic(place[0]), place[1])
            before = self._cursors.get(place)
            cursor = self._cursors[place] = Cursor(tp, offset, plan.lineages.get(place) or Lineage(offset))
            cursor.empty_answers = before.empty_answers if before else 0
        wait_ms = _WAIT_WHILE_PAUSED_MS if plan.paused else _WAIT_MS
        leaderless: list[Fetched] = []
        if self._connected or await self._connect():
            for leader, cursors in self._by_idle_leader(plan, leaderless).items():
                leader.fetching = asyncio.create_task(self._fetch(leader, cursors, wait_ms))
        fetching = {each.fetching: each for each in self._leaders.values() if each.fetching}
        if not fetching:
            await asyncio.sleep(wait_ms / 1000)
            return leaderless
        done, _ = await asyncio.wait(fetching, timeout=wait_ms / 1000, return_when=asyncio.FIRST_COMPLETED)
        for task in done:
            fetching[task].fetching = None
        return leaderless + [fetched for task in done for fetched in task.result()]

    def on_commit(self) -> None:
        for leader in self._leaders.values():
            leader.committed.set()

    async def close(self) -> None:
        for leader in self._leaders.values():
            if leader.fetching:
                leader.fetching.cancel()
        await self._client.close()

    async def _connect(self) -> bool:
        try:
            await self._client.bootstrap()
        except errors.KafkaConnectionError:
            return False
        await self._client.set_topics([self._connection.topic(topic) for topic in self._topics])
        self._connected = True
        return True

    def _on_metadata(self, _: object) -> None:
        self._leader_of.clear()
        self._metadata_at = time.monotonic()

    def _by_idle_leader(
        self, plan: FetchPlan, leaderless: list[Fetched]
    ) -> dict[_Leader, dict[Place, Cursor]]:
        """What to ask of each broker that has no fetch in flight. A partition that backs off is left out."""
        grouped: dict[_Leader, dict[Place, Cursor]] = {}
        now = time.monotonic()
        for place in plan.wanted:
            cursor = self._cursors[place]
            if now < cursor.not_before:
                continue
            if leader := self._leader_of.get(place) or self._find_leader(place):
                if not leader.fetching:
                    grouped.setdefault(leader, {})[place] = cursor
            # With the whole cluster away, it is no fault of this partition's.
            elif now - self._metadata_at < _FRESH_METADATA_S:
                leaderless += self._fail(place, cursor, errors.LeaderNotAvailableError())
        return grouped

    def _find_leader(self, place: Place) -> _Leader | None:
        tp, cluster = self._cursors[place].tp, self._client.cluster
        if tp.topic in cluster.unauthorized_topics:
            raise errors.TopicAuthorizationFailedError(tp.topic)
        broker = cluster.leader_for_partition(tp)
        if broker is None or broker < 0:
            self._look_up_leaders()
            return None
        if broker not in self._leaders:
            self._leaders[broker] = _Leader(self._client, broker)
        leader = self._leader_of[place] = self._leaders[broker]
        return leader

    def _look_up_leaders(self) -> None:
        if time.monotonic() - self._looked_up_at >= _RETRY_S:
            self._looked_up_at = time.monotonic()
            self._client.force_metadata_update()

    async def _fetch(self, leader: _Leader, cursors: Mapping[Place, Cursor], wait_ms: int) -> list[Fetched]:
        await leader.rest()
        # Within a session, the broker would not repeat where a log ends.
        if not all(each.answered for each in cursors.values()):
            leader.session.restart()
        asked_at = time.monotonic()
        try:
            news = await leader.session.fetch({each.tp: each.offset for each in cursors.values()}, wait_ms)
            heard_ms = (self._stamps_from_ns + time.monotonic_ns()) // 1_000_000
            if throttled := leader.session.throttle_s > 0:
                self._obey_throttle(leader)
                cursors = {place: each for place, each in cursors.items() if each.tp in news}
            # After the fetch, so that the verdict covers what it brought.
            compared = await self._compare(leader, cursors, news)
        except errors.KafkaError as error:
            log.debug("a fetch failed (%s); retrying", describe(error))
            leader.not_before = max(leader.not_before, time.monotonic() + _RETRY_S)
            leader.session.restart()
            self._look_up_leaders()
            for cursor in cursors.values():
                cursor.doubt()
            return []
        size = sum(len(each[-1] or b"") for each in news.values())
        if 0 < size < _FEW_BYTES and not throttled:
            now = time.monotonic()
            leader.not_before, leader.not_after = now + _LEAST_REST_S, now + _MOST_REST_S
            leader.committed.clear()
        stamps, quiet = [], []
        for place, cursor in cursors.items():
            # An input that has been sought meanwhile has no use for this answer.
            if self._cursors[place] is not cursor:
                continue
            answer, cursor.answered = news.get(cursor.tp), True
            if (faults := self._faults(place, cursor, answer, compared.get(cursor.tp), size)) is not None:
                stamps += faults
                continue
            recovered = cursor.failing_since is not None
            cursor.succeed(asked_at)
            if answer is not None:
                stamps.append(self._read(place, cursor, answer, heard_ms))
            elif recovered:
                stamps.append(_no_records(place, cursor, heard_ms))
            else:
                quiet.append(place)
        return stamps + self._stamp(leader, quiet, heard_ms)

    def _obey_throttle(self, leader: _Leader) -> None:
        now, seconds = time.monotonic(), leader.session.throttle_s
        leader.not_before = now + seconds
        if now >= leader.warn_at:
            leader.warn_at = now + _WARN_EVERY_S
            log.warning("broker %d throttles fetches for %.1f s; raise the quota", leader.broker, seconds)

    async def _compare(
        self, leader: _Leader, cursors: Mapping[Place, Cursor], news: Mapping[TopicPartition, Any]
    ) -> dict[TopicPartition, Comparison]:
        now, quiet = time.monotonic(), not any(answer[-1] for answer in news.values())
        sound, wanted = [], False
        for cursor in cursors.values():
            answer = news.get(cursor.tp)
            if not (answer and answer[0]):
                sound.append(cursor)
                data = (answer and answer[-1]) or b""
                wanted = wanted or cursor.is_due(now, quiet=quiet) or cursor.in_doubt(data, now)
        if not wanted:
            return {}
        # All at once, for the same two requests, so that they next fall due together.
        compared = await compare_logs(self._client, leader.broker, {each.tp: each.lineage for each in sound})
        for cursor in sound:
            cursor.compared_at = now
        return compared

    def _faults(
        self, place: Place, cursor: Cursor, answer: Any, compared: Comparison | None, answer_bytes: int
    ) -> list[Fetched] | None:
        """None if the answer can be used. Otherwise what the task must know, which may be nothing yet."""
        if answer and answer[0]:
            return self._fail(place, cursor, errors.for_code(answer[0])())
        if compared:
            if compared.error or compared.diverged:
                return self._fail(place, cursor, compared.error or errors.OffsetOutOfRangeError())
            cursor.lineage = cursor.lineage._replace(topic_id=compared.topic_id or cursor.lineage.topic_id)
        if answer:
            cursor.stable_end = answer[2]
        # Another partition's bytes may have left no room for this one's.
        if cursor.offset >= cursor.stable_end:
            cursor.empty_answers = 0
        elif not answer_bytes:
            cursor.empty_answers += 1
            if cursor.empty_answers >= _EMPTY_ANSWERS:
                cursor.fail(time.monotonic())
                cause = "the broker has records from there on, and gives none"
                return [_no_records(place, cursor)._replace(corrupt=cause)]
        return None

    def _fail(self, place: Place, cursor: Cursor, error: errors.KafkaError) -> list[Fetched]:
        if isinstance(error, errors.TopicAuthorizationFailedError):
            raise errors.TopicAuthorizationFailedError(cursor.tp.topic)
        name = type(error).__name__
        log.debug("a fetch of %s partition %d failed (%s); retrying", *cursor.tp, name)
        lasting = cursor.fail(time.monotonic())
        self._look_up_leaders()
        stamp = _no_records(place, cursor)
        if isinstance(error, errors.OffsetOutOfRangeError):
            return [stamp._replace(out_of_range=True)]
        if isinstance(error, errors.CorruptRecordException):
            return [stamp._replace(corrupt="the broker answers CORRUPT_MESSAGE")]
        return [stamp._replace(error=f"Kafka keeps answering {name}")] if lasting else []

    def _read(self, place: Place, cursor: Cursor, answer: Any, heard_ms: int) -> Fetched:
        _, _, stable_end, _, aborted, _, data = answer
        offset, data = cursor.offset, data or b""
        cursor.advance(data)
        if cursor.offset > offset:
            cursor.empty_answers = 0
            if place[0] != TICKS:
                self._others_heard[place[1]] = heard_ms
        elif data:  # a bad head, or the start of a batch that had no room: asking at once would spin
            cursor.not_before = time.monotonic() + _LEAST_REST_S
        if place[0] == TICKS:
            self._ticks_heard[place[1]] = heard_ms
        return Fetched(
            *place, offset, cursor.offset, stable_end, heard_ms, data, aborted or (), lineage=cursor.lineage
        )

    def _stamp(self, leader: _Leader, quiet: list[Place], heard_ms: int) -> list[Fetched]:
        stamp_all = bool(quiet) and time.monotonic() - leader.stamped_at >= _STAMP_EVERY_S
        if stamp_all:
            leader.stamped_at = time.monotonic()
        stamps = [
            _no_records((topic, partition), self._cursors[topic, partition], heard_ms)
            for topic, partition in quiet
            # A task holds other records back until it knows of the ticks that were written before them.
            if stamp_all
            or (topic == TICKS and self._ticks_heard.get(partition, 0) < self._others_heard.get(partition, 0))
        ]
        self._ticks_heard |= {each.partition: heard_ms for each in stamps if each.topic == TICKS}
        return stamps


def _no_records(place: Place, cursor: Cursor, heard_ms: int = 0) -> Fetched:
    return Fetched(*place, cursor.offset, cursor.offset, cursor.stable_end, heard_ms)
