"""Reads a transaction's marker, which aiokafka's consumer skips. The broker stamps it by its own clock."""

from typing import Final

from aiokafka import AIOKafkaConsumer, TopicPartition, errors
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.record.memory_records import MemoryRecords

_WAIT_MS: Final = 500
_BYTES: Final = 1024 * 1024
_READ_UNCOMMITTED: Final = 0


async def next_marker_ms(consumer: AIOKafkaConsumer, tp: TopicPartition, offset: int) -> int:
    """The time of the first marker from `offset` on. It waits for one. Raises `KafkaError`."""
    client = consumer._client
    while True:
        leader = client.cluster.leader_for_partition(tp)
        if leader is None or leader < 0:
            raise errors.LeaderNotAvailableError
        wanted = [(tp.topic, [(tp.partition, offset, _BYTES)])]
        answer = await client.send(leader, FetchRequest(_WAIT_MS, 1, _BYTES, _READ_UNCOMMITTED, wanted))
        for _, partitions in answer.topics:
            for _, code, *_, data in partitions:
                if code:
                    raise errors.for_code(code)(tp.topic)
                batches = MemoryRecords(data or b"")
                while batches.has_next():
                    batch = batches.next_batch()
                    if batch.is_control_batch:
                        return int(batch.max_timestamp)
                    offset = batch.next_offset
