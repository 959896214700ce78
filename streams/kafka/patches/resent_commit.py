"""Mends aiokafka's transactional producer, which sends an unanswered commit again, and retries for ever."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any, Final

from aiokafka.errors import IllegalOperation, KafkaError, NodeNotReadyError
from aiokafka.producer import sender
from aiokafka.protocol.produce import ProduceRequest
from aiokafka.protocol.transaction import AddPartitionsToTxnRequest, EndTxnRequest, InitProducerIdRequest

from streams.kafka.patches.clients import Producer
from streams.kafka.patches.copied_batches import GatheredProduce
from streams.kafka.patches.stalled_close import Client

_WRITES: Final = (InitProducerIdRequest, AddPartitionsToTxnRequest, ProduceRequest, EndTxnRequest)
# A transaction that follows another is told to retry until the last has closed, which takes a few
# milliseconds. So retries are quick at first, and slow down when something is really wrong.
_QUICK_RETRY_S: Final = 0.002
_SLOW_RETRY_S: Final = 0.1
_SLOW_AFTER_S: Final = 0.25


class Unanswered(KafkaError):  # type: ignore[misc]
    """A request may have reached the broker, or may yet. Only a new epoch makes it harmless."""


class _OnceClient(Client):
    """Sends nothing after a write that got no answer.

    aiokafka would send it again in the same epoch. An EndTxn does not say which transaction it ends, so the
    first copy could then arrive in the middle of the next, and commit half of it (KIP-890).
    """

    failure: BaseException | None = None
    deadline: asyncio.Timeout | None = None

    async def send(self, node_id: int, request: Any, **options: Any) -> Any:
        if self.failure is not None:
            raise KafkaError("this producer has been given up")
        try:
            sent = GatheredProduce(request) if isinstance(request, ProduceRequest) else request
            return await super().send(node_id, sent, **options)
        except NodeNotReadyError:
            raise  # there was no connection, so nothing has left
        except BaseException as error:
            if isinstance(request, _WRITES):
                self.on_unanswered(request, error)
            raise

    def on_unanswered(self, request: Any, error: BaseException) -> None:
        name = type(request).__name__.removesuffix("Request")
        self.give_up(Unanswered(f"Kafka did not answer {name} ({type(error).__name__})"))
        if self.deadline is not None and not self.deadline.expired():
            self.deadline.reschedule(0)

    def give_up(self, failure: BaseException) -> BaseException:
        """Returns the first failure, of which the others are results."""
        self.failure = self.failure or failure
        return self.failure


class TransactionalProducer(Producer):
    def __init__(self, **arguments: Any) -> None:
        sender.BACKOFF_OVERRIDE = _QUICK_RETRY_S  # it is the whole process's, so only a worker may make one
        super().__init__(**arguments)
        self.client.__class__ = _OnceClient

    @asynccontextmanager
    async def attempt(self, timeout_s: float) -> AsyncIterator[None]:
        """Use the producer only inside this. aiokafka by itself would retry for ever.

        An unanswered write ends the block at once, with `Unanswered`. After any failure nothing more is
        sent, and every later attempt raises the same.
        """
        client: _OnceClient = self.client
        if client.failure is not None:
            raise client.failure
        self._sender._retry_backoff, loop = _QUICK_RETRY_S, asyncio.get_running_loop()
        slow_down = loop.call_later(_SLOW_AFTER_S, setattr, self._sender, "_retry_backoff", _SLOW_RETRY_S)
        try:
            async with asyncio.timeout(timeout_s) as client.deadline:
                yield
        except asyncio.CancelledError:
            client.give_up(Unanswered("the wait for Kafka was cancelled"))
            raise
        except Exception as error:
            failure = client.give_up(self.cause_of(error))
            raise failure from failure.__cause__
        finally:
            client.deadline = None
            slow_down.cancel()

    def cause_of(self, error: Exception) -> BaseException:
        ending: asyncio.Future[None] | None = self._txn_manager._transaction_waiter
        ended_by = ending.exception() if ending is not None and ending.done() else None
        if isinstance(error, TimeoutError):
            return ended_by or Unanswered("Kafka did not answer in time")
        if isinstance(error, IllegalOperation | AssertionError):
            # Once the producer has failed, as when it is fenced, aiokafka blames the next call instead.
            return ended_by or KafkaError(f"the producer has lost its place: {error!r}")
        return error

    async def stop(self) -> None:
        self.client.give_up(KafkaError("this producer is closed"))
        await super().stop()
