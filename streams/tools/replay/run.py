"""Runs a feed through the engine, with no broker."""
# Compiled with mypyc.

from collections.abc import Callable
from itertools import islice
from typing import Final

from streams.engine.processor import Processor
from streams.feeds.feed import Feed
from streams.model.errors import BadRecord
from streams.model.messages import Sink

# Small, because one settlement can stand for a whole day of messages.
_BATCH_RECORDS: Final = 256
# One record can stand for years of them, if it comes that long after the last.
_HELD_MESSAGES: Final = 2000


def replay_feed(feed: Feed, processor: Processor, sink: Sink, on_done: Callable[[int], None]) -> None:
    """`sink` gets the messages as they come, and `on_done` the number of records that gave them."""
    # A name that is not UTF-8 has surrogates, which JSON cannot carry.
    names = [str(file.path).encode(errors="backslashreplace").decode() for file in feed.files]
    # One for each file, since a dead letter takes its copy at once.
    sources: list[dict[str, str | int]] = [{"file": name} for name in names]
    entries = iter(feed.entries)
    with processor.outbox.draining(sink, _HELD_MESSAGES):
        while batch := list(islice(entries, _BATCH_RECORDS)):
            for _, _, file, line, _, _, payload, fault in batch:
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


def run_clock(processor: Processor, until: int, sink: Sink) -> None:
    """`Processor.run_until`, without ever holding years of messages at once."""
    with processor.outbox.draining(sink, _HELD_MESSAGES):
        processor.run_until(until)
    sink(processor.outbox.take())
