"""Publishes a simulated market as a live feed: at any speed for the event clock, or as a rehearsal.

Kafka itself remembers how far a feed has come, so one that is started again goes on from there.
"""

import asyncio
import heapq
import time
from collections.abc import AsyncIterator, Callable, Container, Iterable, Iterator, Mapping
from contextlib import suppress
from datetime import date
from itertools import chain, count, groupby
from operator import itemgetter
from typing import Final

import orjson

from streams.feeds.outgoing import Outgoing
from streams.kafka.clients import KafkaProblem
from streams.kafka.layout import TopicLayout
from streams.kafka.publish import publish
from streams.kafka.settings import Connection
from streams.kafka.tail import NoSuchTopic, partitions_of, read_whole
from streams.model.errors import BadRecord
from streams.model.parser import RecordParser
from streams.model.times import MILLISECOND, SECOND, format_time, parse_time, to_datetime
from streams.model.topics import CLEARING, INPUT_TOPICS, ORDERS, STATUS, TICKS, TOPIC_OF_TYPE
from streams.rulebook.book import Rulebook
from streams.tools.simulator.rehearsal import timetable
from streams.tools.simulator.timing import Timed, Wire, timed

# So that closed hours and weekends pass at once.
_LONGEST_WAIT_S: Final = 2.0

_TICKS: Final = ("quote", "trade")
# Of no use once their time has gone. The rest, such as settlements and positions, the market still needs.
_PERISHABLE: Final = (*_TICKS, "order")

# `status` is compacted, so it still has the time when the inputs have aged out.
# Not `commands`, where operators write too.
_TIMEKEEPERS: Final = (TICKS, CLEARING, ORDERS, STATUS)
_LAST_OFFSETS: Final = 100
# On the event clock, a product whose market is shut would have no heartbeats, and look dead.
_CLOCK_EVERY_S: Final = 3

# Records go out together at the end of each frame, well inside the worker's grace for records on their way.
_FRAME: Final = 50 * MILLISECOND
_LOOK_EVERY_S: Final = 1
_AGAIN: Final = "Stop the worker, and start again from `strikeline simulate --write-rehearsal`"


def paced(
    records: Iterable[Timed], speed: float, since: int | None
) -> Iterator[tuple[float, int, list[Wire]]]:
    """For each instant from `since` on: the seconds to wait before it, its time, and its records."""
    previous = None
    for ts, instant in groupby(records, itemgetter(0)):
        if since is None or ts >= since:
            wait_s = 0.0 if previous is None else min((ts - previous) / SECOND / speed, _LONGEST_WAIT_S)
            previous = ts
            yield wait_s, ts, [record for _, _, record in instant]


def in_real_time(records: Iterable[Timed], now: int, tick_offset: int) -> Iterator[tuple[int, Wire]]:
    """For a feed that starts `now`: each record, after the time at which to send it.

    Quotes and trades are stamped `tick_offset` later than they are sent, as by a feed whose clock is fast.
    """
    for ts, _, record in records:
        if ts >= now or record["type"] not in _PERISHABLE:
            shifted = tick_offset and record["type"] in _TICKS
            yield ts, record | {"ts": format_time(ts + tick_offset)} if shifted else record


async def play_market(
    records: Iterable[Timed],
    rulebook: Rulebook,
    connection: Connection,
    layout: TopicLayout,
    speed: float,
    last: Mapping[bytes, int],
) -> int | None:
    """Goes on from `last`, the `last_values`. Returns the count of records, or None if none was left.

    An instant is confirmed before the next is sent, so only the latest can have been cut short.
    Raises `KafkaProblem`, also if the topics hold another market.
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
            due = max(due + wait_s, clock() - _LONGEST_WAIT_S)
            await asyncio.sleep(due - clock())
            if due - clocked >= _CLOCK_EVERY_S:
                clocked = due
                instant += (timed("clock", ts, product=code)[2] for code in rulebook.products)
            yield _unsent(ts, instant, parser, last)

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


def _unsent(ts: int, records: Iterable[Wire], parser: RecordParser, sent: Container[bytes]) -> list[Outgoing]:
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
    if partitions:
        async for records in read_whole(connection, partitions, offsets):
            for record in records:
                with suppress(BadRecord, ValueError, TypeError, KeyError):  # a tombstone or junk has no time
                    found[record.value] = parse_time(orjson.loads(record.value)["ts"])
    return found


async def play_rehearsal(
    records: Iterable[Timed],
    day: date,
    rulebook: Rulebook,
    connection: Connection,
    layout: TopicLayout,
    tick_offset: int,
    say: Callable[[str], None],
) -> int:
    """Returns the count of records, at the roll. Raises `KafkaProblem`.

    When started late or again, it sends what the topics lack, but for ticks and orders whose time has gone.
    """
    events = timetable(rulebook, day)
    close = rulebook.sessions(next(iter(rulebook.products))).close(day)
    sent = await last_values(connection, INPUT_TOPICS, None)
    if time.time_ns() >= (events[-1][0] if sent else close):
        raise KafkaProblem(f"this rehearsal's session closed at {format_time(close)}. {_AGAIN}")
    await _await_worker(rulebook, connection, close, say)
    parser, now = RecordParser(rulebook.symbols), time.time_ns()
    told = [(at, f"{to_datetime(at, rulebook.calendar.zone):%H:%M:%S}  {what}") for at, what in events]
    to_tell = (each for each in told if each[0] >= now)
    agenda = heapq.merge(in_real_time(records, now, tick_offset), to_tell, key=itemgetter(0))

    async def when_due() -> AsyncIterator[list[Outgoing]]:
        for due, frame in groupby(agenda, lambda each: -(-each[0] // _FRAME) * _FRAME):
            entries = [entry for _, entry in frame]
            await asyncio.sleep((due - time.time_ns()) / SECOND)
            for entry in entries:
                if isinstance(entry, str):
                    say(entry)
            yield _unsent(due, (entry for entry in entries if isinstance(entry, dict)), parser, sent)

    return (await publish(connection, layout, when_due())).total()


async def _await_worker(
    rulebook: Rulebook, connection: Connection, until: int, say: Callable[[str], None]
) -> None:
    """Only a worker on the wall clock publishes a status before it has had a record."""
    for looks in count():
        messages = map(orjson.loads, await last_values(connection, (STATUS,), None))
        statuses = (each for each in messages if each.get("type") == "status")
        if ours := [each for each in statuses if each["product"] in rulebook.products]:
            break
        if time.time_ns() >= until:
            raise KafkaProblem(f"no worker on the wall clock came before the rehearsal's close. {_AGAIN}")
        if not looks:
            say(
                f"Waiting for a worker on {connection.prefix}* to publish a status. Start one with the same"
                " --config. One with `--clock event` will not do."
            )
        await asyncio.sleep(_LOOK_EVERY_S)
    for status in ours:
        product, last_day = status["product"], date.fromisoformat(status["last_trading_day"])
        if parse_time(status["close"]) != rulebook.sessions(product).close(last_day):
            raise KafkaProblem(
                f"the worker on {connection.prefix}* runs another rulebook, under which {status['chain']}"
                f" closes at {status['close']}. {_AGAIN}; give the worker its --config and no --rulebook"
            )
    say("The worker runs the rehearsal's rulebook on the wall clock. The simulated feed is on.")
