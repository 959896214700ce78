"""An incremental fetch session with one broker (KIP-227), which aiokafka lacks.

A worker reads two dozen partitions and hears from one or two at a time. In a session, requests and answers
name only those that have changed.
"""

from collections.abc import Iterable, Mapping
from typing import Any, Final, TypeVar

from aiokafka import AIOKafkaClient, TopicPartition
from aiokafka.errors import KafkaError, for_code

from streams.kafka.patches.missing_requests import SessionFetchRequest

T = TypeVar("T")

PARTITION_BYTES: Final = 1024 * 1024
_ANSWER_BYTES: Final = 8 * PARTITION_BYTES
_READ_COMMITTED: Final = 1
_UNKNOWN: Final = -1
_LAST_EPOCH: Final = 2**31 - 1


class FetchSession:
    def __init__(self, client: AIOKafkaClient, broker: int) -> None:
        self._client = client
        self._broker = broker
        self._id = self._epoch = 0
        # The last answer's. A throttled answer is empty whatever has been written, so it is no news.
        self.throttle_s = 0.0
        self._told: Mapping[TopicPartition, int] = {}

    def restart(self) -> None:
        """Have the next answer name every partition, since the last was not used."""
        self._epoch, self._told = 0, {}

    async def fetch(self, offsets: Mapping[TopicPartition, int], wait_ms: int) -> dict[TopicPartition, Any]:
        """Each partition that has news, as the protocol gives it. After a `KafkaError`, ask again."""
        epoch, told = self._epoch, self._told
        # Until an answer shows that the broker has kept up, the next request starts afresh.
        self.restart()
        request = SessionFetchRequest(
            replica_id=_UNKNOWN,
            max_wait_time=wait_ms,
            min_bytes=1,
            max_bytes=_ANSWER_BYTES,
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
        answer = await self._client.send(self._broker, request)
        self.throttle_s = answer.throttle_time_ms / 1000
        if answer.error_code:
            raise KafkaError(f"the fetch session has ended: {for_code(answer.error_code).__name__}")
        self._id = answer.session_id
        # A broker with no room for a session gives the id 0, and a whole answer.
        if self._id:
            self._epoch, self._told = epoch % _LAST_EPOCH + 1, offsets
        return {TopicPartition(topic, each[0]): each[1:] for topic, parts in answer.topics for each in parts}


def _by_topic(items: Iterable[tuple[str, T]]) -> list[tuple[str, list[T]]]:
    grouped: dict[str, list[T]] = {}
    for topic, item in items:
        grouped.setdefault(topic, []).append(item)
    return list(grouped.items())
