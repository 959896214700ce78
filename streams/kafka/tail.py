"""The names that callers have yet to take from `reading`."""

from aiokafka import AIOKafkaConsumer

from streams.kafka.patches.missing_requests import topic_ids_of
from streams.kafka.reading import POLL_MS, Batches, Offsets, poll, read_spans, read_whole, tail
from streams.kafka.topics import NoSuchTopic, partitions_of

__all__ = ["POLL_MS", "NoSuchTopic", "partitions_of", "poll", "read_to", "read_whole", "tail", "topic_ids_of"]


async def read_to(ends: Offsets, consumer: AIOKafkaConsumer, _: object) -> Batches:
    spans = {at: range(await consumer.position(at), end) for at, end in ends.items()}
    async for records in read_spans(consumer, spans):
        yield records
