"""Runs a feed through the engine, with no broker."""
# Compiled with mypyc.

from collections.abc import Callable
from itertools import islice
from typing import Final

from streams.engine.processor import Processor
from streams.feeds.entries import NO_TIME, Fault
from streams.feeds.feed import Feed
from streams.model.errors import BadRecord
from streams.model.messages import Sink
from streams.model.records import EVERY_PRODUCT
from streams.model.times import DAY, format_time

# Small, because one settlement can stand for a whole day of messages.
_BATCH_RECORDS: Final = 256
# One record can stand for years of them, if it comes that long after the last.
_HELD_MESSAGES: Final = 2000
_LONGEST_GAP: Final = 5 * 366 * DAY


def replay_feed(feed: Feed, processor: Processor, sink: Sink, on_done: Callable[[int], None]) -> None:
    """`sink` gets the messages as they come, and `on_done` the number of records that gave them."""
    # A name that is not UTF-8 has surrogates, which JSON cannot carry.
    names = [str(file.path).encode(errors="backslashreplace").decode() for file in feed.files]
    # One for each file, since a dead letter takes its copy at once.
    sources: list[dict[str, str | int]] = [{"file": name} for name in names]
    entries, first = iter(feed.entries), NO_TIME
    with processor.outbox.draining(sink, _HELD_MESSAGES):
        while batch := list(islice(entries, _BATCH_RECORDS)):
            for ts, _, file, line, _, product, payload, fault in batch:
                first = first or ts
                if fault is None and ts - first > _LONGEST_GAP:
                    fault = _too_far_ahead(processor, ts, product, len(payload))
                source = sources[file]
                source["line"] = line
                if fault is None:
                    processor.feed(payload, source)
                else:
                    reason, detail, length = fault
                    processor.refuse(BadRecord(reason, detail), source, payload, length=length)
            sink(processor.outbox.take())
            on_done(len(batch))
    processor.release_held()
    sink(processor.outbox.take())


def _too_far_ahead(processor: Processor, ts: int, product: str | None, length: int) -> Fault | None:
    """A mistyped year would take the engine there day by day, and expire all that is on the way."""
    for code, engine in processor.engines.items():
        if product in (code, EVERY_PRODUCT) and 0 < (now := engine.context.now) < ts - _LONGEST_GAP:
            gap = f"{format_time(ts)} is over five years after {code}'s last record, at {format_time(now)}"
            return "too_far_ahead", f"{gap}; if the gap is real, put clock records in it", length
    return None


def run_clock(processor: Processor, until: int, sink: Sink) -> None:
    """`Processor.run_until`, without ever holding years of messages at once."""
    with processor.outbox.draining(sink, _HELD_MESSAGES):
        processor.run_until(until)
    sink(processor.outbox.take())
