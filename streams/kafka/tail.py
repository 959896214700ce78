"""Reads committed records: up to a topic's present end, or as they come."""

import asyncio
from collections.abc import AsyncIterator, Callable, Collection
from itertools import chain
from typing import Final

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition

from streams.kafka.clients import Unreachable, reader
from streams.kafka.patches.missing_requests import client_of, topic_ids
from streams.kafka.settings import Connection
from streams.kafka.topics import NoSuchTopic as NoSuchTopic
from streams.kafka.topics import count_partitions

Emit = Callable[[list[bytes]], None]

POLL_MS: Final = 200
_STALL_TIMEOUT_S: Final = 20


async def tail(
    connection: Connection, name: str, emit: Emit, *, only_new: bool = False, follow: bool = True
) -> None:
    """Hands `emit` the values as they come, less tombstones, and an empty list while the topic is quiet.

    Without `follow`, returns at the end that the topic had at the start. Raises `KafkaProblem`.
    """
    places = await partitions_of(connection, name)
    async with reader(connection, *places) as consumer:
        ends = await consumer.end_offsets(places)
        for place in places if only_new else ():
            consumer.seek(place, ends[place])
        async for records in _without_end(consumer) if follow else read_to(ends, consumer, connection):
            emit([record.value for record in records if record.value is not None])


async def _without_end(consumer: AIOKafkaConsumer) -> AsyncIterator[list[ConsumerRecord]]:
    while True:
        yield await poll(consumer)


async def poll(consumer: AIOKafkaConsumer) -> list[ConsumerRecord]:
    """Waits a moment at most, so it may return nothing."""
    return list(chain.from_iterable((await consumer.getmany(timeout_ms=POLL_MS)).values()))


async def read_whole(
    connection: Connection, places: Collection[TopicPartition], last_offsets: int | None = None
) -> AsyncIterator[list[ConsumerRecord]]:
    """Batches of all that these partitions hold now, or of what is in the last so many offsets of each."""
    async with reader(connection, *places, fetch_max_wait_ms=10) as consumer:
        ends = await consumer.end_offsets(places)
        if last_offsets:
            for place, start in (await consumer.beginning_offsets(places)).items():
                consumer.seek(place, max(start, ends[place] - last_offsets))
        async for records in read_to(ends, consumer, connection):
            yield records


async def read_to(
    ends: dict[TopicPartition, int], consumer: AIOKafkaConsumer, connection: Connection
) -> AsyncIterator[list[ConsumerRecord]]:
    """Batches from the consumer's position up to `ends`. It may be left beyond them: seek before going on."""
    left = [partition for partition, end in ends.items() if end]
    while left:
        records: list[ConsumerRecord] = []
        try:
            async with asyncio.timeout(_STALL_TIMEOUT_S):
                while left and not records:
                    for partition, batch in (await consumer.getmany(*left, timeout_ms=POLL_MS)).items():
                        records += [each for each in batch if each.offset < ends[partition]]
                    # By position, since the last offset may be a commit marker, which is never delivered.
                    left = [each for each in left if await consumer.position(each) < ends[each]]
        except TimeoutError:
            raise Unreachable(f"Kafka at {connection.brokers} stopped answering") from None
        yield records


async def partitions_of(connection: Connection, name: str) -> list[TopicPartition]:
    """Never creates the topic. Raises `NoSuchTopic`, or another `KafkaProblem`."""
    count = await count_partitions(connection, name)
    return [TopicPartition(connection.topic(name), number) for number in range(count)]


async def topic_ids_of(consumer: AIOKafkaConsumer, topics: Collection[str]) -> dict[str, str | None]:
    """A topic that is made anew has another id. None where the broker does not say. Raises `KafkaError`."""
    client = client_of(consumer)
    found = await topic_ids(client, client.get_random_node(), topics)
    return {topic: found.get(topic, (0, None))[1] for topic in topics}
