"""aiokafka's clients, with the patches that every client needs. They take aiokafka's arguments."""

import asyncio
from collections.abc import Collection
from contextlib import suppress
from traceback import walk_tb
from typing import Any

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition, errors
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.producer import sender
from aiokafka.producer.transaction_manager import TransactionManager

from streams.kafka.patches.stalled_close import Client


class Consumer(AIOKafkaConsumer):  # type: ignore[misc]
    def __init__(self, **arguments: Any) -> None:
        super().__init__(**arguments)
        self._client.__class__ = Client

    async def end_offsets(self, partitions: Collection[TopicPartition]) -> Any:
        """Looks all the topics up at once. aiokafka would find them one by one, and wait 100 ms for each."""
        client = self._client
        unknown = {tp.topic for tp in partitions if client.cluster.leader_for_partition(tp) is None}
        await asyncio.gather(*{client.add_topic(topic) for topic in unknown})
        return await super().end_offsets(partitions)

    async def stop(self) -> None:
        # aiokafka cancels its own tasks, and one that has yet to start would raise that in the caller.
        await asyncio.sleep(0)
        await super().stop()


class _WrappingSequences(TransactionManager):  # type: ignore[misc]
    def increment_sequence_number(self, tp: TopicPartition, increment: int) -> None:
        """Kafka's wrap to 0, and aiokafka's to a negative number. A producer of months gets that far."""
        self._sequence_numbers[tp] = (self._sequence_numbers[tp] + increment) % 2**31


class Producer(AIOKafkaProducer):  # type: ignore[misc]
    def __init__(self, **arguments: Any) -> None:
        super().__init__(**arguments)
        self.client.__class__ = Client
        if self._txn_manager is not None:
            self._txn_manager.__class__ = _WrappingSequences

    async def stop(self) -> None:
        """Sends nothing more. aiokafka would wait for batches that a dead broker will never take."""
        self._closed = True
        while sending := [task for task in asyncio.all_tasks() if self._is_sending(task)]:
            for task in sending:
                task.cancel()
            await asyncio.wait(sending, timeout=0.05)
        with suppress(Exception):
            await self.client.close()

    def _is_sending(self, task: asyncio.Task[Any]) -> bool:
        """The sender has a task for each request, and keeps no list of them where we could cancel them."""
        frame = getattr(task.get_coro(), "cr_frame", None)
        if frame is None or frame.f_code.co_filename != sender.__file__:
            return False
        return frame.f_locals.get("self") is self._sender


class Admin(AIOKafkaAdminClient):  # type: ignore[misc]
    def __init__(self, **arguments: Any) -> None:
        super().__init__(**arguments)
        self._client.__class__ = Client

    async def ask(self, request: Any) -> Any:
        """Any broker's answer to a request for which aiokafka has no method."""
        return await self._send_request(request)

    def advertised_addresses(self) -> list[tuple[str, int]]:
        """Each broker's host and port, as last heard. It asks no broker."""
        return [(broker.host, broker.port) for broker in self._client.cluster.brokers()]


def ignore_abandoned_requests(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """A loop's exception handler. Requests that we gave up on fail later, and we have said so already.

    A connection that was given up half made reports itself too, as it closes. And a failed producer trips
    over its own books, as when a batch was waiting to be sent again. The failure has reached its caller.
    """
    error = context.get("exception")
    raised_in = [frame.f_globals.get("__package__") for frame, _ in walk_tb(error and error.__traceback__)]
    is_the_producers = raised_in[-1:] == [sender.__package__]
    if not (isinstance(error, errors.KafkaError) or "conn" in context or is_the_producers):
        loop.default_exception_handler(context)
