"""How `archive` tells workers and `status` by when it must next have run.

It commits that time as the offset of a consumer group of its own. So no topic is needed, and a prefix that
has never been archived has no such time.
"""

from typing import Final

from aiokafka import TopicPartition
from aiokafka.errors import GroupAuthorizationFailedError, TopicAuthorizationFailedError

from streams.kafka.audit import read_configs
from streams.kafka.clients import admin_client, reader
from streams.kafka.layout import RETENTION_MS, WEEK_MS
from streams.kafka.settings import Connection
from streams.model.topics import INPUT_TOPICS, JOURNAL, STATUS

_GROUP: Final = "archive"


async def report_archived(connection: Connection, as_of_s: float) -> None:
    """All that was written before this time is archived. More is due when half of its retention has gone."""
    configs = await read_configs(connection, (*INPUT_TOPICS, JOURNAL))  # those that this user may read
    retentions = (int(each.get(RETENTION_MS, -1)) for each in configs.values())
    due_s = as_of_s + min([WEEK_MS, *(each for each in retentions if each >= 0)]) / 2000
    place = _place(connection)
    async with reader(connection, place, group_id=connection.prefix + _GROUP) as consumer:
        await consumer.commit({place: (0, str(round(due_s)))})


async def read_archive_due(connection: Connection) -> int | None:
    """In seconds of Unix time. None if no archive is in use, or this user may not know."""
    async with admin_client(connection) as admin:
        group, place = connection.prefix + _GROUP, _place(connection)
        try:
            _, due = (await admin.list_consumer_group_offsets(group, partitions=[place])).get(place, (0, ""))
        except (GroupAuthorizationFailedError, TopicAuthorizationFailedError):
            return None
    return int(due) if due and due.isdecimal() else None


def _place(connection: Connection) -> TopicPartition:
    return TopicPartition(connection.topic(STATUS), 0)  # any would do, and all who ask may read this
