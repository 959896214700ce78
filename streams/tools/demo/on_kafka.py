"""The story through real topics: a producer writes the input, and a consumer reads what was committed."""

import asyncio
import logging
from collections.abc import AsyncIterator, Coroutine, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from itertools import groupby
from typing import Any, Final, TypeVar

import orjson
from aiokafka import TopicPartition
from aiokafka.errors import KafkaError

from streams.kafka.clients import KafkaProblem, reader, writer
from streams.kafka.layout import TopicLayout
from streams.kafka.topics import ensure_topics, partition_of
from streams.model.topics import CLEARING, OUTPUT_TOPICS, STATE, TOPIC_OF_TYPE
from streams.tools.demo.pipeline import DemoFailed, Output
from streams.tools.demo.services import Services
from streams.tools.demo.story import PRODUCT
from streams.tools.simulator import Wire
from streams.worker.merge.offsets import current_offsets
from streams.worker.state import stored_inputs

T = TypeVar("T")

_PATIENCE_S: Final = 60
_CHECK_EVERY_S: Final = 0.2
_CLOSE_TIMEOUT_S: Final = 2
_POLL_MS: Final = 20


class OnKafka:
    def __init__(self, services: Services) -> None:
        self._services = services
        self._connection = services.connection
        self._next_unused: dict[str, int] = {}  # by input topic, as the worker has committed it
        self._state: dict[str, bytes] = {}

    async def connect(self, stack: AsyncExitStack) -> None:
        await self._watched(self._connect(stack))

    async def exchange(self, records: Sequence[Wire]) -> Output:
        return await self._watched(self._exchange(records))

    async def _connect(self, stack: AsyncExitStack) -> None:
        connection = self._connection
        self._partitions = await ensure_topics(connection, TopicLayout())
        self._partition = partition_of(PRODUCT, self._partitions)
        topics = (*OUTPUT_TOPICS, CLEARING)
        self._outputs = {TopicPartition(connection.topic(t), self._partition): t for t in topics}
        self._producer = await stack.enter_async_context(writer(connection, max_batch_size=256 * 1024))
        self._consumer = await stack.enter_async_context(reader(connection, fetch_max_wait_ms=_POLL_MS))
        self._consumer.assign([*self._outputs, TopicPartition(connection.topic(STATE), self._partition)])
        # Asked for offsets only. A committed reader's end stops short of a commit that is still landing.
        self._offsets = await stack.enter_async_context(
            reader(connection, isolation_level="read_uncommitted")
        )

    async def _exchange(self, records: Sequence[Wire]) -> Output:
        output: Output = []
        # Live topics are merged as far as they have arrived. So that the story is always the same, the
        # worker has used one topic's records before the next one's are written.
        for topic, run in groupby(records, key=lambda record: TOPIC_OF_TYPE[record["type"]]):
            name, key = self._connection.topic(topic), PRODUCT.encode()
            sent = [await self._producer.send(name, orjson.dumps(r), key, self._partition) for r in run]
            last = (await asyncio.gather(*sent))[-1]
            while self._next_unused.get(topic, 0) <= last.offset:
                await self._poll(output)
        # All that those records caused is written by now, but some topics may not have been read.
        for partition, end in (await self._offsets.end_offsets(list(self._outputs))).items():
            while await self._consumer.position(partition) < end:
                await self._poll(output)
        return output

    async def _poll(self, output: Output) -> None:
        for partition, batch in (await self._consumer.getmany(timeout_ms=_POLL_MS)).items():
            if partition in self._outputs:
                output += [(self._outputs[partition], message.value) for message in batch if message.value]
                continue
            self._state |= {message.key.decode(): message.value for message in batch}
            if offsets := current_offsets(self._state):
                inputs = stored_inputs(offsets, self._partitions)
                self._next_unused = {topic: each["next"] for topic, each in inputs.items()}

    async def _watched(self, work: Coroutine[Any, Any, T]) -> T:
        """Kafka's clients retry for ever, so a dead process or a long silence has to be noticed here."""
        task = asyncio.create_task(work)
        try:
            for _ in range(round(_PATIENCE_S / _CHECK_EVERY_S)):
                await asyncio.wait([task], timeout=_CHECK_EVERY_S)
                self._services.check()
                if task.done():
                    return task.result()
        except (KafkaError, KafkaProblem) as error:
            raise DemoFailed(f"Kafka failed: {error}") from error
        finally:
            task.cancel()
        raise DemoFailed(f"the worker has not answered for {_PATIENCE_S} s{self._services.last_words()}")


@asynccontextmanager
async def on_kafka(services: Services) -> AsyncIterator[OnKafka]:
    # The clients log every retry, and every request that is cut short. The demo names the cause itself.
    for name in ("aiokafka", "asyncio"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    stack = AsyncExitStack()
    try:
        pipeline = OnKafka(services)
        await pipeline.connect(stack)
        yield pipeline
    finally:
        # A producer whose broker has died would wait for it.
        with suppress(TimeoutError, KafkaError):
            await asyncio.wait_for(stack.aclose(), _CLOSE_TIMEOUT_S)
