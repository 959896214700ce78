"""Publishes a rehearsal by the wall clock, once a worker is there that runs the same day."""

import asyncio
import heapq
import time
from collections.abc import AsyncIterator, Callable, Iterable
from datetime import date
from itertools import groupby
from operator import itemgetter
from typing import Final

import orjson

from streams.feeds.outgoing import Outgoing
from streams.kafka.clients import KafkaProblem
from streams.kafka.layout import TopicLayout
from streams.kafka.publish import publish
from streams.kafka.settings import Connection
from streams.model.parser import RecordParser
from streams.model.times import MILLISECOND, SECOND, format_time, parse_time, to_datetime
from streams.model.topics import INPUT_TOPICS, STATUS
from streams.rulebook.book import Rulebook
from streams.tools.simulator import Timed
from streams.tools.simulator.pace import in_real_time
from streams.tools.simulator.publishing import last_values, unsent
from streams.tools.simulator.rehearsal import timetable

# Records go out together at the end of each frame, well inside the worker's grace for records on their way.
_FRAME: Final = 50 * MILLISECOND
_LOOK_EVERY_S: Final = 1
_AGAIN: Final = "Stop the worker, and start again from `strikeline simulate --write-rehearsal`"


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
    agenda = heapq.merge(
        in_real_time(records, now, tick_offset), (each for each in told if each[0] >= now), key=itemgetter(0)
    )

    async def when_due() -> AsyncIterator[list[Outgoing]]:
        for due, frame in groupby(agenda, lambda each: -(-each[0] // _FRAME) * _FRAME):
            entries = [entry for _, entry in frame]
            await asyncio.sleep((due - time.time_ns()) / SECOND)
            for entry in entries:
                if isinstance(entry, str):
                    say(entry)
            yield unsent(due, (entry for entry in entries if isinstance(entry, dict)), parser, sent)

    return (await publish(connection, layout, when_due())).total()


async def _await_worker(
    rulebook: Rulebook, connection: Connection, until: int, say: Callable[[str], None]
) -> None:
    """Only a worker on the wall clock publishes a status before it has had a record."""
    waiting = False
    while not (statuses := await _statuses(connection, rulebook)):
        if time.time_ns() >= until:
            raise KafkaProblem(f"no worker on the wall clock came before the rehearsal's close. {_AGAIN}")
        if not waiting:
            waiting = True
            say(
                f"Waiting for a worker on {connection.prefix}* to publish a status. Start one with the same"
                " --config. One with `--clock event` will not do."
            )
        await asyncio.sleep(_LOOK_EVERY_S)
    for status in statuses:
        product, last_day = status["product"], date.fromisoformat(status["last_trading_day"])
        if parse_time(status["close"]) != rulebook.sessions(product).close(last_day):
            raise KafkaProblem(
                f"the worker on {connection.prefix}* runs another rulebook, under which {status['chain']}"
                f" closes at {status['close']}. {_AGAIN}; give the worker its --config and no --rulebook"
            )
    say("The worker runs the rehearsal's rulebook on the wall clock. The simulated feed is on.")


async def _statuses(connection: Connection, rulebook: Rulebook) -> list[dict[str, str]]:
    messages = map(orjson.loads, await last_values(connection, (STATUS,), None))
    return [
        each for each in messages if each.get("type") == "status" and each["product"] in rulebook.products
    ]
