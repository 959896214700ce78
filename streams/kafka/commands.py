"""Sends an operator's command and reads its verdict, with no more than the operator's ACLs."""

import asyncio
import dataclasses
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from datetime import date
from typing import Any, Final

import orjson
from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition
from aiokafka.errors import TopicAuthorizationFailedError

from streams.kafka.clients import KafkaProblem, reader, writer
from streams.kafka.settings import Connection
from streams.kafka.topics import count_partitions, partition_of
from streams.model.errors import BadRecord
from streams.model.prices import to_number
from streams.model.records import Command
from streams.model.times import MILLISECOND, MINUTE, parse_time
from streams.model.topics import COMMANDS, STATUS, VERDICTS

_POLL_MS: Final = 100
_GIVE_UP_S: Final = 1
_LOOK_BACK_OFFSETS: Final = 1000
# A worker on the wall clock writes a message within seconds of the message's own time.
_MAX_WALL_LAG: Final = 10 * MINUTE


class CommandLink:
    """One product's commands and verdicts. No call has a deadline of its own."""

    def __init__(
        self, connection: Connection, product: str, partition: int, consumer: AIOKafkaConsumer
    ) -> None:
        self._connection = connection
        self._product = product
        self._partition = partition
        self._consumer = consumer

    async def event_time(self) -> int | None:
        """A time that the product has reached, if its latest message shows it to be off the wall clock.

        Raises `KafkaProblem` if the product has published nothing, since a guess could move it on for good.
        """
        latest, has_read_status = None, False
        # `status` has heartbeats, so it always tells; but an operator need not be allowed to read it.
        with suppress(KafkaProblem, TopicAuthorizationFailedError):
            await count_partitions(self._connection, STATUS)
            # A consumer of its own, since one that has been refused a topic goes on raising.
            async with reader(self._connection) as consumer:
                latest, has_read_status = await self._latest(consumer, STATUS), True
        latest = latest or await self._latest(self._consumer, VERDICTS)
        if latest is None and has_read_status:
            raise KafkaProblem(
                f"no worker has published a status of {self._product}, so its time is not known;"
                " give --ts, which may be `now`"
            )
        if latest is None:
            return None
        ts, written = latest
        return ts if abs(written - ts) > _MAX_WALL_LAG else None

    async def mark(self) -> None:
        """Call before `send`: only verdicts written from now on count."""
        place = self._place(VERDICTS)
        self._consumer.assign([place])
        self._consumer.seek(place, (await self._consumer.end_offsets([place]))[place])

    async def send(self, payload: bytes) -> None:
        topic, key = self._connection.topic(COMMANDS), self._product.encode()
        async with asyncio.timeout(None) as closing, writer(self._connection) as producer:
            try:
                await producer.send_and_wait(topic, payload, key, self._partition)
            finally:
                # Stopping a producer waits for its batch, which a lost broker will never take.
                closing.reschedule(asyncio.get_running_loop().time() + _GIVE_UP_S)

    async def verdict(self, command: Command) -> dict[str, Any]:
        """Waits for the one that echoes `command`, since other records may have the same id."""
        echo = {"of": "command"} | {
            field.name: _as_json(getattr(command, field.name))
            for field in dataclasses.fields(command)
            if field.name != "ts"
        }
        while True:
            for record in await _poll(self._consumer):
                fields = self._own(record) if record.key == command.id.encode() else None
                if fields and echo.items() <= fields.items():
                    return fields

    async def _latest(self, consumer: AIOKafkaConsumer, topic: str) -> tuple[int, int] | None:
        """The product's last message: its own time, and when it was written."""
        place, latest = self._place(topic), None
        consumer.assign([place])
        first = (await consumer.beginning_offsets([place]))[place]
        end = (await consumer.end_offsets([place]))[place]
        consumer.seek(place, max(first, end - _LOOK_BACK_OFFSETS))
        while await consumer.position(place) < end:
            for record in await _poll(consumer):
                if fields := self._own(record):
                    with suppress(BadRecord):
                        latest = parse_time(fields.get("ts")), record.timestamp * MILLISECOND
        return latest

    def _own(self, record: ConsumerRecord) -> dict[str, Any] | None:
        try:
            fields = orjson.loads(record.value or b"")
        except orjson.JSONDecodeError:
            return None
        return fields if isinstance(fields, dict) and fields.get("product") == self._product else None

    def _place(self, topic: str) -> TopicPartition:
        return TopicPartition(self._connection.topic(topic), self._partition)


def _as_json(value: Any) -> Any:
    """A command's field, which is a price, a date, an instrument, text or None."""
    if isinstance(value, int):
        return to_number(value)
    return value.isoformat() if isinstance(value, date) else getattr(value, "name", value)


async def _poll(consumer: AIOKafkaConsumer) -> list[ConsumerRecord]:
    return [record for batch in (await consumer.getmany(timeout_ms=_POLL_MS)).values() for record in batch]


@asynccontextmanager
async def command_link(connection: Connection, product: str) -> AsyncIterator[CommandLink]:
    """Raises `KafkaProblem`. It creates no topic, so a wrong prefix cannot swallow a command."""
    partitions = await count_partitions(connection, COMMANDS, VERDICTS)
    async with reader(connection) as consumer:
        yield CommandLink(connection, product, partition_of(product, partitions), consumer)
