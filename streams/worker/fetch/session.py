"""An incremental fetch session with one broker (KIP-227), which aiokafka lacks, and the pace of its fetches.

A worker reads two dozen partitions and hears from one or two at a time. In a session, requests and answers
name only those that have changed.
"""

import asyncio
import logging
import time
from collections.abc import Iterable, Mapping
from typing import Any, Final, NamedTuple

from aiokafka import AIOKafkaClient, TopicPartition
from aiokafka.errors import KafkaError, for_code

from streams.kafka.patches.missing_requests import SessionFetchRequest

log = logging.getLogger(__name__)

PARTITION_BYTES: Final = 1024 * 1024
# What comes during a commit has to wait for the next one. So after a fetch of a few records, the next fetch
# waits until a commit has ended, within these bounds.
LEAST_REST_S: Final = 0.003
_MOST_REST_S: Final = 0.008
_FEW_BYTES: Final = PARTITION_BYTES // 16
_WARN_EVERY_S: Final = 60.0
_READ_COMMITTED, _UNKNOWN, _LAST_EPOCH = 1, -1, 2**31 - 1


class Answer(NamedTuple):
    """The news of one partition."""

    error_code: int
    stable_end: int
    aborted: Any
    data: bytes


class FetchSession:
    def __init__(self, client: AIOKafkaClient, broker: int) -> None:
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

    async def fetch(
        self, offsets: Mapping[TopicPartition, int], wait_ms: int
    ) -> dict[TopicPartition, Answer]:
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
            raise KafkaError(f"the fetch session has ended: {for_code(answer.error_code).__name__}")
        # A broker with no room for a session gives the id 0, and a whole answer.
        self._id = answer.session_id
        if self._id:
            self._epoch, self._told = epoch % _LAST_EPOCH + 1, offsets
        news = {
            TopicPartition(topic, partition): Answer(code, stable_end, aborted or (), data or b"")
            for topic, partitions in answer.topics
            for partition, code, _, stable_end, _, aborted, _, data in partitions
        }
        self._pace(answer.throttle_time_ms / 1000, sum(len(each.data) for each in news.values()))
        return news

    def _pace(self, throttle_s: float, size: int) -> None:
        now, self.throttled = time.monotonic(), throttle_s > 0
        if self.throttled:
            self.not_before = now + throttle_s
            if now >= self._warn_at:
                self._warn_at = now + _WARN_EVERY_S
                log.warning(
                    "broker %d throttles fetches for %.1f s; raise the quota", self.broker, throttle_s
                )
        elif 0 < size < _FEW_BYTES:
            self.not_before, self._not_after = now + LEAST_REST_S, now + _MOST_REST_S
            self.committed.clear()


def _by_topic(items: Iterable[tuple[str, Any]]) -> list[tuple[str, list[Any]]]:
    grouped: dict[str, list[Any]] = {}
    for topic, item in items:
        grouped.setdefault(topic, []).append(item)
    return list(grouped.items())
