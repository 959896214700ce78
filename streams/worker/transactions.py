"""Writes a task's transactions: outputs, forwarded records, state and offsets, all or nothing."""

import asyncio
import time
from collections.abc import Callable, Iterator
from itertools import zip_longest
from typing import Any, Final

from aiokafka.errors import KafkaError, MessageSizeTooLargeError

from streams.kafka.clients import client_arguments, start
from streams.kafka.patches.copied_batches import EncodedBatch
from streams.kafka.patches.resent_commit import TransactionalProducer
from streams.kafka.patches.slow_records import Pair, Records, append_records
from streams.kafka.settings import Connection
from streams.model.topics import STATE
from streams.worker import batch_sizes
from streams.worker.batch_sizes import Filled
from streams.worker.merge.routing import Forward
from streams.worker.merge.uncommitted import Transaction

# A transaction that follows another is told to retry until the last has closed, which takes a few
# milliseconds. So retries are quick at first, and slow down when something is really wrong.
_QUICK_RETRY_S: Final = 0.002
_SLOW_RETRY_S: Final = 0.1
_SLOW_AFTER_S: Final = 0.25


class TransactionWriter:
    """After any failure it is of no more use, and whether its last transaction was committed is unknown.

    A `KafkaError` asks for a new writer and a restore. docs/contributing/fault-suite.md says why that is
    enough, whichever request comes late.
    """

    def __init__(
        self, connection: Connection, partition: int, timeout_s: float, now: Callable[[], int] = time.time_ns
    ) -> None:
        """`now` gives the time to stamp records with."""
        self._now = now
        self._connection = connection
        self._partition = partition
        self._timeout_s = timeout_s
        self._producer = TransactionalProducer(
            **client_arguments(connection),
            # aiokafka sends no group generation with a transaction, so this id is the only fence.
            transactional_id=f"{connection.group}-{partition}",
            transaction_timeout_ms=round(timeout_s * 1000) + 10_000,
            acks="all",
            linger_ms=0,
            retry_backoff_ms=round(_SLOW_RETRY_S * 1000),
            follow_on_retry_s=_QUICK_RETRY_S,
        )

    async def start(self) -> None:
        """Fences the partition's last owner, and ends the transaction that it left open."""
        async with self._producer.attempt(self._timeout_s):
            await start(self._producer, self._connection)

    async def commit(self, transaction: Transaction) -> None:
        """It uses up `transaction.encoded`, so one that has any cannot be committed a second time."""
        producer = self._producer
        producer.retry_every(_QUICK_RETRY_S)
        slow_down = asyncio.get_running_loop().call_later(_SLOW_AFTER_S, producer.retry_every, _SLOW_RETRY_S)
        try:
            async with producer.attempt(self._timeout_s):
                await producer.begin_transaction()
                await self._send(transaction)
                await producer.commit_transaction()
        finally:
            slow_down.cancel()
            producer.retry_every(_SLOW_RETRY_S)

    def most_bytes(self, name: str) -> int:
        """Of a batch, for the topic with this name after the prefix."""
        return batch_sizes.most_bytes(self._connection.brokers, self._connection.topic(name))

    async def close(self) -> None:
        """Sends nothing more, and waits for no broker."""
        await self._producer.abandon()

    async def _send(self, transaction: Transaction) -> None:
        """Returns when the broker has every batch: aiokafka would commit though one had failed."""
        sent: dict[asyncio.Future[Any], Filled] = {}
        try:
            # Every topic's first batch goes first, so that one request adds them all to the transaction.
            for row in zip_longest(*self._batches(transaction)):
                for each in filter(None, row):
                    answer = await self._producer.send_batch(each.batch, each.topic, partition=each.partition)
                    sent[answer] = each
            await asyncio.gather(*sent)
        except KafkaError:
            if refused := [each for answer, each in sent.items() if _too_large(answer)]:
                raise batch_sizes.learn_from(self._connection.brokers, refused) from None
            raise

    def _batches(self, transaction: Transaction) -> Iterator[Iterator[Filled]]:
        """By topic."""
        # The wall clock's, not the event's: retention would delete a replay of old data within minutes.
        now_ms = self._now() // 1_000_000
        yield self._fill(
            STATE, now_ms, [], [(key.encode(), value) for key, value in transaction.state.items()]
        )
        for topic in transaction.encoded | transaction.messages:
            encoded, messages = transaction.encoded.get(topic, []), transaction.messages.get(topic, [])
            yield self._fill(topic, now_ms, encoded, messages)
        for (topic, partition), forwards in transaction.forwards.items():
            yield self._forward(topic, partition, now_ms, forwards)

    def _fill(self, name: str, now_ms: int, encoded: list[Records], rest: list[Pair]) -> Iterator[Filled]:
        append_records(encoded, rest, self.most_bytes(name))
        return self._filled(name, self._partition, now_ms, encoded)

    def _forward(self, name: str, partition: int, now_ms: int, forwards: list[Forward]) -> Iterator[Filled]:
        encoded = [Records(self.most_bytes(name))]
        for forward in forwards:
            while not encoded[-1].add_with_header(*forward):
                encoded.append(Records(self.most_bytes(name)))
        return self._filled(name, partition, now_ms, encoded)

    def _filled(self, name: str, partition: int, now_ms: int, encoded: list[Records]) -> Iterator[Filled]:
        for records in encoded:
            batch = EncodedBatch(now_ms, records)
            yield Filled(self._connection.topic(name), partition, batch, batch.plain_bytes, batch.compressed)


def _too_large(answer: asyncio.Future[Any]) -> bool:
    failed = answer.done() and not answer.cancelled() and answer.exception()
    return isinstance(failed, MessageSizeTooLargeError)
