"""Asks how far every input has been written, and shares how far each has been used."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import AsyncExitStack
from dataclasses import dataclass, field
from itertools import product
from typing import Any, Final

from aiokafka import TopicPartition

from streams.kafka.clients import admin_client, reader
from streams.kafka.patches.faust_early_acks import GroupMember
from streams.kafka.problems import describe
from streams.kafka.settings import Connection
from streams.model.topics import INPUT_TOPICS
from streams.worker.merge.barriers import Progress, Watermarks
from streams.worker.merge.inputs import Place

log = logging.getLogger(__name__)

# A commit that was held up on its way can set the offsets back, and an idle partition would never mend that.
_COMMIT_ALL_EVERY_S: Final = 5.0


class WatermarkReader:
    """Its connections are its own, since the fetcher's are held by long polls."""

    def __init__(self, connection: Connection, partitions: int, now: Callable[[], int]) -> None:
        """`now` gives the time to go by."""
        self._connection, self._now = connection, now
        self._places = _by_kafka_name(connection, product(INPUT_TOPICS, range(partitions)))
        self._stack = AsyncExitStack()
        self._clients: tuple[Any, Any] | None = None
        self.kafka_answers = True
        self.ends: Mapping[Place, int] = {}  # every input's high watermark, as last read
        self.read_at = time.monotonic()

    async def read(self, local: Mapping[Place, Progress]) -> Watermarks:
        """`local` is the committed progress of this worker's own partitions. One call at a time."""
        try:
            watermarks = await self._read(local)
        except (Exception, asyncio.CancelledError) as error:
            if self.kafka_answers:
                log.warning("Kafka is not answering (%s); retrying", describe(error))
            await self.close()
            raise
        if not self.kafka_answers:
            log.info("Kafka is answering again")
        self.kafka_answers, self.ends, self.read_at = True, watermarks.ends, time.monotonic()
        return watermarks

    async def _read(self, local: Mapping[Place, Progress]) -> Watermarks:
        if self._clients is None:
            # High watermarks: a transaction that is still open is unread input too.
            uncommitted = reader(self._connection, isolation_level="read_uncommitted")
            enter = self._stack.enter_async_context
            self._clients = await enter(admin_client(self._connection)), await enter(uncommitted)
        (admin, consumer), progress = self._clients, dict(local)
        if others := [tp for tp, place in self._places.items() if place not in local]:
            offsets = await admin.list_consumer_group_offsets(self._connection.group, partitions=others)
            for tp in others:
                progress[self._places[tp]] = Progress.from_group_offset(*offsets.get(tp, (0, None)))
        wall = self._now()
        ends = await consumer.end_offsets(list(self._places))
        return Watermarks(progress, wall, {place: ends[tp] for tp, place in self._places.items()})

    async def close(self) -> None:
        """The next read connects afresh. One that this cuts short is not logged as Kafka's fault."""
        self.kafka_answers, self._clients = False, None
        await self._stack.aclose()


@dataclass
class GroupOffsets:
    """The group's offsets, for one assignment. They serve lag tools and other workers' watermarks."""

    _connection: Connection
    _member: GroupMember
    _committed: dict[Place, Progress] = field(default_factory=dict)
    _all_at: float = 0.0

    async def commit_changed(self, progress: Mapping[Place, Progress]) -> None:
        """The broker refuses this once the assignment is over, so it also proves ownership."""
        if time.monotonic() - self._all_at >= _COMMIT_ALL_EVERY_S:
            self._committed, self._all_at = {}, time.monotonic()
        if changed := dict(progress.items() - self._committed.items()):
            places = _by_kafka_name(self._connection, changed).items()
            await self._member.commit_offsets({tp: changed[at].to_group_offset() for tp, at in places})
            self._committed |= changed


def _by_kafka_name(connection: Connection, places: Iterable[Place]) -> dict[TopicPartition, Place]:
    return {TopicPartition(connection.topic(topic), number): (topic, number) for topic, number in places}
