"""Reads committed records: those at some offsets of each partition, or as they come.

A span is a `range` of one partition's offsets. So `span[-100:]` is its last hundred, and `span[:-100]` is
what lies before those.
"""

import asyncio
from collections.abc import AsyncIterator, Callable, Collection, Mapping
from itertools import chain
from typing import Final

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition

from streams.kafka.clients import reader
from streams.kafka.problems import Unreachable
from streams.kafka.settings import Connection
from streams.kafka.topics import partitions_of

_Places = Collection[TopicPartition]
_Emit = Callable[[list[bytes]], None]
Offsets = Mapping[TopicPartition, int]
Spans = Mapping[TopicPartition, range]
Batches = AsyncIterator[list[ConsumerRecord]]

POLL_MS: Final = 200
_STALL_TIMEOUT_S: Final = 20


async def extents(consumer: AIOKafkaConsumer, places: _Places) -> Spans:
    """All that each partition holds now for this consumer."""
    ends, starts = await consumer.end_offsets(places), await consumer.beginning_offsets(places)
    return {place: range(starts[place], ends[place]) for place in places}


def go_to(consumer: AIOKafkaConsumer, offsets: Offsets) -> None:
    """Has the consumer read these partitions and no others, from these offsets on."""
    consumer.assign(list(offsets))
    for place, offset in offsets.items():
        consumer.seek(place, offset)


async def poll(consumer: AIOKafkaConsumer) -> list[ConsumerRecord]:
    """Waits a moment at most, so it may return nothing."""
    return list(chain.from_iterable((await consumer.getmany(timeout_ms=POLL_MS)).values()))


async def read_spans(consumer: AIOKafkaConsumer, spans: Spans) -> Batches:
    """Yields their records in batches, and leaves the consumer anywhere. Raises `Unreachable`."""
    if left := [place for place, span in spans.items() if span]:
        go_to(consumer, {place: spans[place].start for place in left})
    while left:
        records: list[ConsumerRecord] = []
        try:
            async with asyncio.timeout(_STALL_TIMEOUT_S):
                while left and not records:
                    for place, batch in (await consumer.getmany(*left, timeout_ms=POLL_MS)).items():
                        end = spans[place].stop
                        records += [each for each in batch if each.offset < end]
                    # By position, since the last offset may be a commit marker, which is never delivered.
                    left = [place for place in left if await consumer.position(place) < spans[place].stop]
        except TimeoutError:
            raise Unreachable("Kafka stopped answering") from None
        yield records


async def records_in(consumer: AIOKafkaConsumer, spans: Spans) -> list[ConsumerRecord]:
    """For spans that are known to be short."""
    return [record async for batch in read_spans(consumer, spans) for record in batch]


async def read_whole(connection: Connection, places: _Places, last: int | None = None) -> Batches:
    """All that these partitions hold now, or what is at the `last` so many offsets of each."""
    async with reader(connection) as consumer:
        spans = {at: span[-last:] if last else span for at, span in (await extents(consumer, places)).items()}
        async for records in read_spans(consumer, spans):
            yield records


async def tail(
    connection: Connection, name: str, emit: _Emit, *, only_new: bool = False, follow: bool = True
) -> None:
    """Hands `emit` the values as they come, less tombstones, and an empty list while the topic is quiet.

    Without `follow`, returns at the end that the topic had at the start. Raises `KafkaProblem`.
    """
    places = await partitions_of(connection, name)
    async with reader(connection, *places, fetch_max_wait_ms=100) as consumer:
        held = await extents(consumer, places)
        if only_new:
            go_to(consumer, {place: span.stop for place, span in held.items()})
        while follow:
            emit([each.value for each in await poll(consumer) if each.value is not None])
        async for records in read_spans(consumer, held):
            emit([each.value for each in records if each.value is not None])
