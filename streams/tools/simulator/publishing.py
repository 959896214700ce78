"""Publishes a simulated market for workers on the event clock. Kafka itself remembers how far it has come."""

import asyncio
from collections.abc import AsyncIterator, Container, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import chain
from typing import Final

import orjson

from streams.feeds.outgoing import Outgoing
from streams.kafka.clients import KafkaProblem, reader
from streams.kafka.layout import TopicLayout
from streams.kafka.publish import publish
from streams.kafka.settings import Connection
from streams.kafka.tail import NoSuchTopic, partitions_of, read_to
from streams.model.errors import BadRecord
from streams.model.parser import RecordParser
from streams.model.times import parse_time
from streams.model.topics import CLEARING, ORDERS, STATUS, TICKS, TOPIC_OF_TYPE
from streams.rulebook.book import Rulebook
from streams.tools.simulator import Timed, Wire, timed
from streams.tools.simulator.pace import LONGEST_WAIT_S, paced

# `status` is compacted, so it still has the time when the inputs have aged out.
# Not `commands`, where operators write too.
_TIMEKEEPERS: Final = (TICKS, CLEARING, ORDERS, STATUS)
_LAST_OFFSETS: Final = 100
# On the event clock, a product whose market is shut would have no heartbeats, and look dead.
_CLOCK_EVERY_S: Final = 3


async def play_market(
    records: Iterable[Timed],
    products: Sequence[str],
    rulebook: Rulebook,
    connection: Connection,
    layout: TopicLayout,
    speed: float,
    last: Mapping[bytes, int],
) -> int | None:
    """Goes on from `last`, the `last_values`. Returns the count of records, or None if none was left.

    An instant is confirmed before the next is sent, so only the latest can have been cut short.
    Raises `KafkaProblem` if the topics hold another market.
    """
    instants = paced(_continuing(records, last, connection), speed, max(last.values(), default=None))
    # Getting there can take minutes, which would starve the producer if it had been started.
    if (first := next(instants, None)) is None:
        return None
    parser = RecordParser(rulebook.symbols)

    async def when_due() -> AsyncIterator[list[Outgoing]]:
        clock = asyncio.get_running_loop().time
        due = clocked = clock()
        for wait_s, ts, instant in chain([first], instants):
            # After a stall the market goes on at its pace, and does not race to catch up.
            due = max(due + wait_s, clock() - LONGEST_WAIT_S)
            await asyncio.sleep(due - clock())
            if due - clocked >= _CLOCK_EVERY_S:
                clocked = due
                instant += (timed("clock", ts, product=code)[2] for code in products)
            yield unsent(ts, instant, parser, last)

    return (await publish(connection, layout, when_due())).total()


def _continuing(
    records: Iterable[Timed], last: Mapping[bytes, int], connection: Connection
) -> Iterator[Timed]:
    """Passes `records` on, but none that is new unless the topics' last input has one of the others.

    Otherwise the topics may be a real market's, where made-up prices and positions would be taken for real.
    """
    since, kinds = max(last.values(), default=0), TOPIC_OF_TYPE.keys() - {"clock"}
    times = {ts for value, ts in last.items() if orjson.loads(value).get("type") in kinds}
    is_ours = not times
    for each in records:
        ts, _, record = each
        is_ours = is_ours or (ts in times and orjson.dumps(record) in last)
        if not is_ours and ts >= since:
            raise KafkaProblem(
                f"{connection.prefix}* holds records that are not this simulated market's, so nothing was"
                " sent. Give another --prefix, or the settings that the market was begun with"
            )
        yield each


def unsent(ts: int, records: Iterable[Wire], parser: RecordParser, sent: Container[bytes]) -> list[Outgoing]:
    return [
        (ts, TOPIC_OF_TYPE[record["type"]], parser.parse(payload).product, payload)
        for record in records
        if (payload := orjson.dumps(record)) not in sent
    ]


async def last_values(
    connection: Connection, topics: Iterable[str] = _TIMEKEEPERS, offsets: int | None = _LAST_OFFSETS
) -> dict[bytes, int]:
    """The values at the last `offsets` of each partition, or at all of them, with their times."""
    partitions = []
    for name in topics:
        with suppress(NoSuchTopic):
            partitions += await partitions_of(connection, name)
    found: dict[bytes, int] = {}
    if not partitions:
        return found
    async with reader(connection) as consumer:
        consumer.assign(partitions)
        starts, ends = await consumer.beginning_offsets(partitions), await consumer.end_offsets(partitions)
        ends = {partition: end for partition, end in ends.items() if end > starts[partition]}
        for partition, end in ends.items():
            consumer.seek(partition, max(starts[partition], end - (offsets or end)))
        async for records in read_to(ends, consumer, connection):
            for record in records:
                # Tombstones and other producers' junk have no time.
                with suppress(BadRecord, ValueError, TypeError, KeyError):
                    found[record.value] = parse_time(orjson.loads(record.value)["ts"])
    return found
