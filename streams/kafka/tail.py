"""Reads the committed messages of one topic."""

import asyncio
from collections.abc import Callable
from typing import Final

from aiokafka import AIOKafkaConsumer, TopicPartition

from streams.kafka.clients import KafkaProblem, Unreachable, admin_client, reader
from streams.kafka.settings import Connection
from streams.kafka.topics import partition_counts

Emit = Callable[[list[bytes]], None]

_POLL_MS: Final = 200
_STALL_TIMEOUT_S: Final = 20


async def tail(
    connection: Connection,
    name: str,
    emit: Emit,
    *,
    only_new: bool = False,
    follow: bool = True,
) -> None:
    """Hands `emit` the values as they come, less tombstones, and an empty list while the topic is quiet.

    Without `follow`, returns at the end that the topic had at the start. Raises `KafkaProblem`.
    """
    topic = connection.topic(name)
    async with admin_client(connection) as admin:
        count = (await partition_counts(admin, connection, (name,))).get(name)
    if count is None:
        raise KafkaProblem(
            f"there is no topic {topic} at {connection.brokers}. A worker creates it when it starts;"
            " if one has, check --prefix."
        )
    partitions = [TopicPartition(topic, number) for number in range(count)]
    async with reader(connection) as consumer:
        consumer.assign(partitions)
        ends = await consumer.end_offsets(partitions)
        if only_new:
            for partition, end in ends.items():
                consumer.seek(partition, end)
        if not follow:
            await _read_to(ends, consumer, connection, emit)
        while follow:
            fetched = await consumer.getmany(timeout_ms=_POLL_MS)
            emit([record.value for batch in fetched.values() for record in batch if record.value is not None])


async def _read_to(
    ends: dict[TopicPartition, int], consumer: AIOKafkaConsumer, connection: Connection, emit: Emit
) -> None:
    left = [partition for partition, end in ends.items() if end]
    while left:
        values: list[bytes] = []
        try:
            async with asyncio.timeout(_STALL_TIMEOUT_S):
                while left and not values:
                    for partition, batch in (await consumer.getmany(*left, timeout_ms=_POLL_MS)).items():
                        end = ends[partition]
                        values += [
                            each.value for each in batch if each.offset < end and each.value is not None
                        ]
                    # By position, since the last offset may be a commit marker, which is never delivered.
                    left = [each for each in left if await consumer.position(each) < ends[each]]
        except TimeoutError:
            raise Unreachable(f"Kafka at {connection.brokers} stopped answering") from None
        emit(values)
