"""Mends aiokafka's idempotent producer, which gives a batch up though no broker has refused it.

A batch that aiokafka gives up has used its sequence numbers. Sent again it would be new to the broker,
which may hold the first; left out, it makes the next one out of order. So the same batch must keep trying.
"""

import asyncio
import math
from typing import Any, Final

from aiokafka import errors
from aiokafka.protocol.produce import ProduceRequest

from streams.kafka.patches.clients import Producer
from streams.kafka.patches.stalled_close import Client

# A broker that is coming or going may answer so, and aiokafka takes it as final: BROKER_NOT_AVAILABLE,
# REPLICA_NOT_AVAILABLE, NETWORK_EXCEPTION, FENCED_LEADER_EPOCH and UNKNOWN_LEADER_EPOCH.
_PASSING: Final = frozenset({8, 9, 13, 74, 75})
_METADATA_EVERY_S: Final = 0.1


class _PatientClient(Client):
    next_metadata = 0.0

    async def send(self, node_id: int, request: Any, **options: Any) -> Any:
        if not isinstance(request, ProduceRequest):
            return await super().send(node_id, request, **options)
        try:
            response = await super().send(node_id, request, **options)
        except OSError as error:
            raise errors.KafkaConnectionError(str(error)) from error
        if any(code in _PASSING for _, partitions in response.topics for _, code, *_ in partitions):
            # The whole request goes again, and the broker knows the batches that it has taken.
            raise errors.LeaderNotAvailableError
        return response

    async def _metadata_update(self, cluster_metadata: Any, topics: Any) -> Any:
        """While a partition has no leader, aiokafka would ask without a pause."""
        clock = asyncio.get_running_loop().time
        await asyncio.sleep(self.next_metadata - clock())
        self.next_metadata = clock() + _METADATA_EVERY_S
        return await super()._metadata_update(cluster_metadata, topics)


class PatientProducer(Producer):
    def __init__(self, **arguments: Any) -> None:
        super().__init__(enable_idempotence=True, **arguments)
        self.client.__class__ = _PatientClient
        # Even an idempotent producer's batch would expire while its partition has no leader.
        self._message_accumulator._batch_ttl = math.inf

    async def send_batch(self, batch: Any, topic: str, *, partition: int) -> Any:
        """Waits for the topic's metadata, and for room, however long that takes."""
        while True:
            try:
                return await super().send_batch(batch, topic, partition=partition)
            except (errors.KafkaTimeoutError, errors.UnknownTopicOrPartitionError):
                await asyncio.sleep(_METADATA_EVERY_S)  # both come before the batch is taken

    def check_access(self) -> None:
        """Raises if an ACL now hides a topic. To a waiting batch, that only looks like no leader."""
        if hidden := self.client.cluster.unauthorized_topics:
            raise errors.TopicAuthorizationFailedError(set(hidden))
