"""A stream that is still being written, read as it arrives and in its own order."""

import asyncio
import os
import queue
import select
import threading
from collections.abc import AsyncIterator, Iterator
from concurrent.futures import Future
from contextlib import suppress
from typing import Final, TypeVar

from streams.feeds.entries import FeedEntry, InputFile
from streams.feeds.formats import read_content
from streams.feeds.lines import CHUNK_BYTES, decompressed

T = TypeVar("T")

_MAX_WAITING: Final = 4096  # when so many records wait, reading stops, and the pipe holds its writer back
_POLL_S: Final = 0.1  # how soon a request to stop is seen. Data never waits for it


class _Stopped(Exception):
    """Not an end of file, at which half a record would be a fault."""


def read_live(file: InputFile, descriptor: int, stop: threading.Event) -> Iterator[FeedEntry]:
    """Yields a stream's records until it ends or `stop` is set, and blocks while it is quiet."""
    file.is_live = True
    with suppress(_Stopped):
        for entry in read_content(file, decompressed(file, _arriving(file, descriptor, stop))):
            file.records += 1
            yield entry


def _arriving(file: InputFile, descriptor: int, stop: threading.Event) -> Iterator[bytes]:
    try:
        while not stop.is_set():
            if select.select([descriptor], [], [], _POLL_S)[0]:
                if not (chunk := os.read(descriptor, CHUNK_BYTES)):
                    return
                yield chunk
    except OSError as error:
        raise file.error(str(error.strerror)) from None
    raise _Stopped


async def as_they_come(items: Iterator[T]) -> AsyncIterator[list[T]]:
    """Runs a blocking iterator in a thread, and gives all that it has made so far, without waiting for more.

    What it raises is raised here, after all that came before.
    """
    waiting: queue.Queue[T] = queue.Queue(_MAX_WAITING)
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
            first = await asyncio.to_thread(waiting.get, timeout=_POLL_S)
            yield [first, *(waiting.get() for _ in range(waiting.qsize()))]
    ended.result()
