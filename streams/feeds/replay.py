"""Runs a feed through the engine, with no broker."""

from collections.abc import Callable
from itertools import islice
from typing import Final

from streams.engine.processor import Processor
from streams.feeds.feed import Feed
from streams.model.errors import BadRecord
from streams.model.messages import Message
from streams.model.times import DAY

Sink = Callable[[dict[str, list[Message]]], None]

# Small, because one settlement can stand for a whole day of messages.
_BATCH_RECORDS: Final = 256
_CLOCK_STEP: Final = 30 * DAY


def replay_feed(feed: Feed, processor: Processor, sink: Sink, on_done: Callable[[int], None]) -> None:
    """`sink` gets the messages as they come, and `on_done` the number of records that gave them."""
    # A name that is not UTF-8 has surrogates, which JSON cannot carry.
    names = [str(file.path).encode(errors="backslashreplace").decode() for file in feed.files]
    entries = iter(feed.entries)
    while batch := list(islice(entries, _BATCH_RECORDS)):
        for _, _, file, line, _, _, payload, fault in batch:
            if fault is None:
                processor.feed(payload, {"file": names[file], "line": line})
            else:
                reason, detail, length = fault
                source: dict[str, str | int] = {"file": names[file], "line": line}
                processor.refuse(BadRecord(reason, detail), source, payload, length=length)
        sink(processor.outbox.take())
        on_done(len(batch))


def run_clock(processor: Processor, until: int, sink: Sink) -> None:
    """`Processor.run_until`, in steps, so that years of messages are never held at once."""
    for engine in processor.engines.values():
        if engine.started:
            # The steps stop a day short, ahead of the last heartbeat, which `run_until` must place.
            for step in range(engine.context.now + _CLOCK_STEP, until - DAY, _CLOCK_STEP):
                engine.run_timers(step)
                sink(processor.outbox.take())
    processor.run_until(until)
    sink(processor.outbox.take())
