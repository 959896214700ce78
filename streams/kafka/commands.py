"""Sends an operator's command and reads its verdict, with no more than the operator's ACLs.

No call has a deadline of its own.
"""

import dataclasses
from collections.abc import Callable
from contextlib import suppress
from datetime import date
from typing import Any, Final

from aiokafka import TopicPartition
from aiokafka.errors import TopicAuthorizationFailedError

from streams.feeds.json_lines import object_of
from streams.kafka.clients import reader, writer
from streams.kafka.problems import KafkaProblem
from streams.kafka.reading import go_to, poll, read_whole
from streams.kafka.settings import Connection
from streams.kafka.topics import partition_of, partitions_of
from streams.model.errors import BadRecord
from streams.model.prices import to_number
from streams.model.records import Command
from streams.model.times import MILLISECOND, MINUTE, parse_time
from streams.model.topics import COMMANDS, STATUS, VERDICTS

_LOOK_BACK_OFFSETS: Final = 1000
# A worker on the wall clock writes a message within seconds of the message's own time.
_MAX_WALL_LAG: Final = 10 * MINUTE


async def find_partition(connection: Connection, product: str) -> int:
    """Raises `KafkaProblem`. It creates no topic, so a wrong prefix cannot swallow a command."""
    return partition_of(product, len(await partitions_of(connection, COMMANDS, VERDICTS)))


async def event_time(connection: Connection, product: str, partition: int) -> int | None:
    """A time that the product has reached, if its latest message shows it to be off the wall clock.

    Raises `KafkaProblem` if the product has published nothing, since a guess could move it on for good.
    """
    latest, has_read_status = None, False
    # `status` has heartbeats, so it always tells; but an operator need not be allowed to read it.
    with suppress(KafkaProblem, TopicAuthorizationFailedError):
        await partitions_of(connection, STATUS)
        latest, has_read_status = await _latest(connection, product, STATUS, partition), True
    if latest := latest or await _latest(connection, product, VERDICTS, partition):
        ts, written = latest
        return ts if abs(written - ts) > _MAX_WALL_LAG else None
    if has_read_status:
        raise KafkaProblem(
            f"no worker has published a status of {product}, so its time is not known;"
            " give --ts, which may be `now`"
        )
    return None


async def send_command(
    connection: Connection, partition: int, command: Command, payload: bytes, on_sending: Callable[[], None]
) -> dict[str, Any]:
    """Returns the first verdict from now on that echoes `command`, since other records may have its id."""
    names = [field.name for field in dataclasses.fields(command) if field.name != "ts"]
    echo = {"of": "command"} | {name: _as_json(getattr(command, name)) for name in names}
    verdicts = TopicPartition(connection.topic(VERDICTS), partition)
    async with reader(connection) as consumer, writer(connection) as producer:
        go_to(consumer, await consumer.end_offsets([verdicts]))
        on_sending()
        await producer.send_and_wait(connection.topic(COMMANDS), payload, command.product.encode(), partition)
        while True:
            for record in await poll(consumer):
                verdict = object_of(record.value or b"")
                if record.key == command.id.encode() and echo.items() <= verdict.items():
                    return verdict


async def _latest(connection: Connection, product: str, topic: str, partition: int) -> tuple[int, int] | None:
    """The product's last message: its own time, and when it was written."""
    places, latest = [TopicPartition(connection.topic(topic), partition)], None
    async for records in read_whole(connection, places, _LOOK_BACK_OFFSETS):
        for record in records:
            if (fields := object_of(record.value or b"")).get("product") == product:
                with suppress(BadRecord):
                    latest = parse_time(fields.get("ts")), record.timestamp * MILLISECOND
    return latest


def _as_json(value: Any) -> Any:
    """A command's field, which is a price, a date, an instrument, text or None."""
    if isinstance(value, int):
        return to_number(value)
    return value.isoformat() if isinstance(value, date) else getattr(value, "name", value)
