"""The work of the app's timers: reading the watermarks, and committing the group's offsets."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Iterable, Mapping
from typing import Final

from aiokafka.errors import KafkaError

from streams.kafka.clients import Unreachable, describe, refusal
from streams.kafka.patches.transport import BatchConsumer
from streams.worker.fetch.watermarks import WatermarkReader
from streams.worker.merge.barriers import Progress
from streams.worker.merge.batches import Place
from streams.worker.owner import PartitionOwner

log = logging.getLogger(__name__)

_ASK_WITHIN_S: Final = 5.0
# A commit that was held up on its way can set the offsets back, and an idle partition would never mend that.
_COMMIT_ALL_EVERY_S: Final = 5.0

Step = Callable[[], Awaitable[None]]


def guarded(step: Step, fail: Callable[[BaseException], None]) -> Step:
    """A timer outlives a broker that is away, and nothing else."""

    async def run() -> None:
        try:
            async with asyncio.timeout(_ASK_WITHIN_S):
                await step()
        except (KafkaError, Unreachable, TimeoutError, OSError) as error:
            if fatal := refusal(error):
                fail(fatal)
        except Exception as error:
            fail(error)

    return run


class WatermarkWatch:
    """Gives the tasks the watermarks for their barriers, and so learns whether Kafka answers."""

    def __init__(self, reader: WatermarkReader) -> None:
        self._reader = reader
        self.kafka_answers = True
        self.ends: Mapping[Place, int] = {}
        self.read_at = time.monotonic()
        self._one_at_a_time = asyncio.Lock()

    async def read(self, owners: list[PartitionOwner], stopping: Callable[[], bool]) -> None:
        async with self._one_at_a_time:
            await self._read(owners, stopping)

    async def _read(self, owners: list[PartitionOwner], stopping: Callable[[], bool]) -> None:
        # Only for these, since watermarks from before the wall clock was checked may bear a wrong time.
        working = [owner for owner in owners if owner.may_work]
        try:
            watermarks = await self._reader.read(_progress_of(owners))
        except BaseException as error:
            if self.kafka_answers and not stopping():
                log.warning("Kafka is not answering (%s); retrying", describe(error))
            self.kafka_answers = False
            await self._reader.close()
            raise
        if not self.kafka_answers:
            log.info("Kafka is answering again")
        self.kafka_answers, self.ends, self.read_at = True, watermarks.ends, time.monotonic()
        for owner in working:
            if owner.task is not None:
                owner.task.barriers.add(watermarks)
                owner.wake()

    async def close(self) -> None:
        await self._reader.close()


class GroupOffsets:
    """The group's offsets follow each transaction. They serve lag tools and other workers' watermarks."""

    def __init__(self) -> None:
        self._generation = -1
        self._committed: dict[Place, Progress] = {}
        self._all_at = 0.0

    def begin(self, generation: int) -> None:
        """Partitions have been assigned, and every offset is to be committed afresh."""
        self._generation, self._committed = generation, {}

    async def commit(self, consumer: BatchConsumer, owners: list[PartitionOwner]) -> None:
        if time.monotonic() - self._all_at >= _COMMIT_ALL_EVERY_S:
            self._committed, self._all_at = {}, time.monotonic()
        changed = dict(_progress_of(owners).items() - self._committed.items())
        if changed:
            offsets = {place: progress.to_group_offset() for place, progress in changed.items()}
            await consumer.commit_group_offsets(offsets, self._generation)
            self._committed |= changed


def _progress_of(owners: Iterable[PartitionOwner]) -> dict[Place, Progress]:
    return {place: progress for owner in owners for place, progress in owner.progress.items()}
