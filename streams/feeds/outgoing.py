"""A feed as the records that go into the input topics."""

import asyncio
import queue
import threading
from collections.abc import AsyncIterator, Callable, Iterator
from concurrent.futures import Future
from contextlib import suppress
from typing import Final

from streams.feeds.entries import NO_TIME, InputFile
from streams.feeds.feed import Feed
from streams.feeds.json_lines import object_of, topic_of
from streams.feeds.opening import POLL_S
from streams.model.errors import BadRecord, OtherProduct
from streams.model.instruments import Series
from streams.model.messages import encode
from streams.model.parser import RecordParser
from streams.model.records import EVERY_PRODUCT, Record, Settlement, Snapshot
from streams.model.times import MINUTE, format_time
from streams.model.topics import TICKS
from streams.rulebook.book import Rulebook

_MAX_WAITING: Final = 4096  # when so many records wait, reading stops, and the pipe holds its writer back

# (ts, topic, product, payload). A record with NO_TIME is due at once.
Outgoing = tuple[int, str, str | None, bytes]
# Told of a bad record: its file, its line, its fault, and whether it is sent as it stands.
OnBad = Callable[[InputFile, int, BadRecord, bool], None]


def outgoing(
    feed: Feed, rulebook: Rulebook, until: int | None, on_bad: OnBad, was_stopped: Callable[[], bool]
) -> Iterator[Outgoing]:
    """Yields the feed's records, and then with `until` a clock for each product that had any.

    A product that ends with a report's premiums gets a clock a minute later in any case. Premiums are paced,
    so on the event clock they would otherwise wait for a record that never comes.

    A malformed record whose type is known goes to that type's topic, for the worker's dead letters. Anything
    else that cannot be read may hold what the readers of `ticks` must not see, such as an account. So the
    worker gets a notice in its place, with only the reason's code and the line.
    """
    parser = RecordParser(rulebook.symbols)
    seen: set[str | None] = set()
    last: dict[str, Record] = {}
    for ts, _, file, line, topic, product, payload, fault in feed.entries:
        try:
            if fault:
                raise BadRecord(*fault[:2])
            # A snapshot goes to every product, and is no sign that this one is in use.
            record = parser.parse(payload)
            starts, last[record.product] = not isinstance(record, Snapshot), record
        except OtherProduct:
            starts = True
        except BadRecord as error:
            is_sent = not fault and topic_of(object_of(payload)) is not None
            on_bad(feed.files[file], line, error, is_sent)
            notice = encode({"type": "unreadable", "reason": error.reason, "line": line})
            yield (NO_TIME, topic, product, payload) if is_sent else (NO_TIME, topic, None, notice)
            continue
        if product == EVERY_PRODUCT:
            # Order holds only within a partition, so each product needs the clock among its own records.
            seen.update(rulebook.products)
            yield from (_clock(ts, code) for code in rulebook.products)
        else:
            seen.add(product if starts else None)
            yield ts, topic, product, payload
    # A feed that was stopped has more to come, which a clock that ran on would make late.
    if until is not None and not was_stopped():
        yield from (_clock(until, code) for code in rulebook.products if code in seen)
    for code, end in last.items():
        if isinstance(end, Settlement) and isinstance(end.symbol, Series):
            is_of_a_report = end.ts == rulebook.sessions(code).close(end.trade_date)
            if is_of_a_report and (until or 0) < end.ts + MINUTE:
                yield _clock(end.ts + MINUTE, code)


def _clock(ts: int, product: str) -> Outgoing:
    return ts, TICKS, product, encode({"type": "clock", "ts": format_time(ts), "product": product})


async def as_they_come(items: Iterator[Outgoing]) -> AsyncIterator[list[Outgoing]]:
    """Runs a blocking iterator in a thread, and gives all that it has made so far, without waiting for more.

    What it raises is raised here, after all that came before.
    """
    waiting: queue.Queue[Outgoing] = queue.Queue(_MAX_WAITING)
    ended: Future[None] = Future()

    def fill() -> None:
        try:
            for item in items:
                waiting.put(item)
            ended.set_result(None)
        except BaseException as error:
            ended.set_exception(error)

    # A daemon, so that a quiet stream cannot keep alive a process that has failed.
    threading.Thread(target=fill, name="live-input", daemon=True).start()
    while not ended.done() or not waiting.empty():
        with suppress(queue.Empty):
            first = await asyncio.to_thread(waiting.get, timeout=POLL_S)
            yield [first, *(waiting.get() for _ in range(waiting.qsize()))]
    ended.result()
