"""A stream that is still being written, read as it arrives and in its own order."""

import asyncio
import os
import queue
import select
import threading
from collections.abc import AsyncIterator, Iterator
from contextlib import suppress
from itertools import chain
from typing import Final, TypeVar

from streams.feeds import formats, json_lines
from streams.feeds.entries import FeedEntry, FeedError, InputFile
from streams.feeds.lines import MAGIC_BYTES, as_utf8, decompressed, peeked, split_lines

T = TypeVar("T")

_CHUNK_BYTES: Final = 64 * 1024
# When this many records wait, reading stops, and the pipe holds its writer back.
_MAX_WAITING: Final = 4096
# How soon a request to stop is seen. Data never waits for it.
_POLL_S: Final = 0.1


class _Stopped(Exception):
    """Not an end of file, at which half a record would be a fault."""


def read_live(file: InputFile, descriptor: int, stop: threading.Event) -> Iterator[FeedEntry]:
    """Yields a stream's records until it ends or `stop` is set, and blocks while it is quiet."""
    with suppress(_Stopped):
        for entry in read_stream(file, _arriving(file, descriptor, stop)):
            file.records += 1
            yield entry


def _arriving(file: InputFile, descriptor: int, stop: threading.Event) -> Iterator[bytes]:
    try:
        while not stop.is_set():
            if select.select([descriptor], [], [], _POLL_S)[0]:
                if not (chunk := os.read(descriptor, _CHUNK_BYTES)):
                    return
                yield chunk
    except OSError as error:
        raise FeedError(f"{file.path}: {error.strerror}") from None
    raise _Stopped


def read_stream(file: InputFile, chunks: Iterator[bytes]) -> Iterator[FeedEntry]:
    """Tells the format from the first record, without waiting for another. Raises `FeedError`."""
    start, chunks = peeked(decompressed(chunks, file.path), MAGIC_BYTES)
    if source := formats.binary_globex(file, start, chunks):
        return source
    lines = (line for line in enumerate(split_lines(as_utf8(file, chunks)), 1) if line[1].strip())
    if (first := next(lines, None)) is None:
        return iter(())
    if source := formats.text_globex(file, [first[1]], chain([first], lines)):
        return source
    if not json_lines.recognises([first[1]]):
        raise FeedError(
            f"{file.path}: a live stream is Databento's, a capture or JSON Lines, and this is none of them;"
            " to read another format to its end and sort it, give /dev/stdin in place of -"
        )
    return json_lines.read(file, chain([first], lines))


async def as_they_come(items: Iterator[T]) -> AsyncIterator[list[T]]:
    """Runs a blocking iterator in a thread, and gives all that it has made so far, without waiting for more.

    What it raises is raised here, after all that came before.
    """
    waiting: queue.Queue[T] = queue.Queue(_MAX_WAITING)
    loop, changed = asyncio.get_running_loop(), asyncio.Event()
    outcome: list[BaseException | None] = []

    def wake() -> None:
        with suppress(RuntimeError):  # the loop has closed, after a failure of its own
            loop.call_soon_threadsafe(changed.set)

    def fill() -> None:
        try:
            for item in items:
                waiting.put(item)
                if not changed.is_set():
                    wake()
            outcome.append(None)
        except BaseException as error:
            outcome.append(error)
        wake()

    # A daemon, so that a quiet stream cannot keep alive a process that has failed.
    threading.Thread(target=fill, name="live-input", daemon=True).start()
    while not outcome or not waiting.empty():
        changed.clear()
        if batch := [waiting.get() for _ in range(waiting.qsize())]:
            yield batch
        elif not outcome:
            await changed.wait()
    if outcome[0] is not None:
        raise outcome[0]
