"""Publishes a simulated market as a live feed: at any speed for the event clock, or as a rehearsal.

Kafka itself remembers how far a feed has come, so one that is started again goes on from there.
"""

import asyncio
import heapq
import time
from collections.abc import AsyncIterator, Callable, Container, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from itertools import chain, count, groupby
from operator import itemgetter
from typing import Final

import orjson

from streams.feeds.outgoing import Outgoing
from streams.kafka.layout import TopicLayout
from streams.kafka.problems import KafkaProblem
from streams.kafka.publish import publish
from streams.kafka.reading import read_whole
from streams.kafka.settings import Connection
from streams.kafka.topics import NoSuchTopic, partitions_of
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


@dataclass
class LiveFeed:
    """Publishes a market's records, once. Its methods return their count, and raise `KafkaProblem`."""

    _records: Iterable[Timed]
    _rulebook: Rulebook
    _connection: Connection
    _layout: TopicLayout

    async def play_market(self, speed: float, last: Mapping[bytes, int]) -> int | None:
        """Goes on from `last`, the `last_values`, unless they are another market's. None: nothing was left.

        An instant is confirmed before the next is sent, so only the latest can have been cut short.
        """
        instants = paced(self._continuing(last), speed, max(last.values(), default=None))
        # Getting there can take minutes, which would starve the producer if it had been started.
        if (first := next(instants, None)) is None:
            return None

        async def when_due() -> AsyncIterator[tuple[int, list[Wire]]]:
            due = clocked = time.monotonic()
            for wait_s, ts, instant in chain([first], instants):
                # After a stall the market goes on at its pace, and does not race to catch up.
                due = max(due + wait_s, time.monotonic() - _LONGEST_WAIT_S)
                await asyncio.sleep(due - time.monotonic())
                if due - clocked >= _CLOCK_EVERY_S:
                    clocked = due
                    instant += (timed("clock", ts, product=code)[2] for code in self._rulebook.products)
                yield ts, instant

        return await self._publish(when_due(), last)

    async def play_rehearsal(self, day: date, tick_offset: int, say: Callable[[str], None]) -> int:
        """Ends at the roll. Started late or again, it sends what the topics lack and is still of use."""
        events, zone = timetable(self._rulebook, day), self._rulebook.calendar.zone
        close = self._rulebook.sessions(next(iter(self._rulebook.products))).close(day)
        sent = await last_values(self._connection, INPUT_TOPICS, None)
        if time.time_ns() >= (events[-1][0] if sent else close):
            raise KafkaProblem(f"this rehearsal's session closed at {format_time(close)}. {_AGAIN}")
        await self._await_worker(close, say)
        now = time.time_ns()
        told = ((at, f"{to_datetime(at, zone):%H:%M:%S}  {what}") for at, what in events if at >= now)
        agenda = heapq.merge(in_real_time(self._records, now, tick_offset), told, key=itemgetter(0))

        async def when_due() -> AsyncIterator[tuple[int, list[Wire]]]:
            for due, frame in groupby(agenda, lambda each: -(-each[0] // _FRAME) * _FRAME):
                entries = [entry for _, entry in frame]
                await asyncio.sleep((due - time.time_ns()) / SECOND)
                for words in (entry for entry in entries if isinstance(entry, str)):
                    say(words)
                yield due, [entry for entry in entries if isinstance(entry, dict)]

        return await self._publish(when_due(), sent)

    async def _publish(self, instants: AsyncIterator[tuple[int, list[Wire]]], sent: Container[bytes]) -> int:
        parse = RecordParser(self._rulebook.symbols).parse

        def unsent(ts: int, records: list[Wire]) -> list[Outgoing]:
            written = ((TOPIC_OF_TYPE[each["type"]], orjson.dumps(each)) for each in records)
            return [(ts, topic, parse(value).product, value) for topic, value in written if value not in sent]

        return (await publish(self._connection, self._layout, (unsent(*x) async for x in instants))).total()

    def _continuing(self, last: Mapping[bytes, int]) -> Iterator[Timed]:
        """Passes the records on, but none that is new unless the topics' last input has one of the others.

        Otherwise the topics may be a real market's, where made-up prices would be taken for real.
        """
        since, kinds = max(last.values(), default=0), TOPIC_OF_TYPE.keys() - {"clock"}
        times = {ts for value, ts in last.items() if orjson.loads(value).get("type") in kinds}
        is_ours = not times
        for ts, rank, record in self._records:
            is_ours = is_ours or (ts in times and orjson.dumps(record) in last)
            if not is_ours and ts >= since:
                raise KafkaProblem(
                    f"{self._connection.prefix}* holds records that are not this simulated market's, so none"
                    " was sent. Give another --prefix, or the settings that the market was begun with"
                )
            yield ts, rank, record

    async def _await_worker(self, until: int, say: Callable[[str], None]) -> None:
        """Only a worker on the wall clock publishes a status before it has had a record."""
        worker = f"worker on {self._connection.prefix}*"
        for looks in count():
            messages = map(orjson.loads, await last_values(self._connection, (STATUS,), None))
            statuses = (each for each in messages if each.get("type") == "status")
            if ours := [each for each in statuses if each["product"] in self._rulebook.products]:
                break
            if time.time_ns() >= until:
                raise KafkaProblem(f"no worker on the wall clock came before the rehearsal's close. {_AGAIN}")
            if not looks:
                say(f"Waiting for a {worker}. Start one with the same --config, and not `--clock event`.")
            await asyncio.sleep(_LOOK_EVERY_S)
        for status in ours:
            product, last_day = status["product"], date.fromisoformat(status["last_trading_day"])
            if parse_time(status["close"]) != self._rulebook.sessions(product).close(last_day):
                raise KafkaProblem(
                    f"the {worker} runs another rulebook, under which {status['chain']} closes at"
                    f" {status['close']}. {_AGAIN}; give the worker its --config and no --rulebook"
                )
        say("The worker runs the rehearsal's rulebook on the wall clock. The simulated feed is on.")
