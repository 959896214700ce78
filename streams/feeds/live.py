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

from streams.feeds import databento, json_lines
from streams.feeds.entries import Entry, FeedError, InputFile
from streams.feeds.lines import split_lines

T = TypeVar("T")

_CHUNK_BYTES: Final = 64 * 1024
# When this many records wait, reading stops, and the pipe holds its writer back.
_MAX_WAITING: Final = 4096
# How soon a request to stop is seen. Data never waits for it.
_POLL_S: Final = 0.1


class _Stopped(Exception):
    """Not an end of file, at which half a record would be a fault."""


def read_live(file: InputFile, descriptor: int, stop: threading.Event) -> Iterator[Entry]:
    """Blocks while the stream is quiet. Ends at its end or once `stop` is set. Raises `FeedError`."""
    with suppress(_Stopped):
        source, chunks = databento.detect(file, _arriving(file, descriptor, stop))
        for entry in _json_lines(file, chunks) if source is None else source:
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


def _json_lines(file: InputFile, chunks: Iterator[bytes]) -> Iterator[Entry]:
    lines = ((number, line) for number, line in enumerate(split_lines(chunks), 1) if line.strip())
    if (first := next(lines, None)) is None:
        return iter(())
    if not json_lines.recognises([first[1].decode("utf-8-sig", "replace").encode()]):
        raise FeedError(
            f"{file.path}: a live stream is Databento's or JSON Lines, and this begins as neither;"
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
