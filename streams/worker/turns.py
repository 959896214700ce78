"""Runs synchronous work a slice at a time, so that no partition holds the event loop for long.

The work runs in a greenlet, which is a stack of its own on the same thread. When it calls `pause` and its
slice is used up, it is suspended while the loop takes a few turns, and then goes on as if nothing had been.
"""

import asyncio
import gc
import time
from collections.abc import Callable
from typing import Final, TypeVar

from greenlet import GreenletExit, greenlet

from streams.model.pauses import ON_PAUSE

T = TypeVar("T")

_FIRST_SLICE_S: Final = 0.005  # longer than an ordinary slice of ticks, which would gain nothing by a pause
_SLICE_S: Final = 0.002
# From one answer to the next request takes about ten turns of the loop, and a transaction's batches go one
# after another. With fewer turns between two slices, each would take two slices, and the work would wait.
_TURNS_A_SLICE: Final = 12
# The collector counts new objects less freed ones. So work that replaces a whole book would set off no pass
# until its end, and then one that holds the loop for as long as it takes to scan the book.
_SLICES_A_COLLECTION: Final = 30


async def give_way() -> None:
    for _ in range(_TURNS_A_SLICE):
        await asyncio.sleep(0)


async def in_slices(work: Callable[[], T]) -> T:
    """Returns what `work` does. If this is cancelled, the work is left half done."""
    slice_ends, slices, abandoned = time.monotonic() + _FIRST_SLICE_S, 0, False

    def on_pause() -> None:
        if abandoned:  # it has come here by way of a `finally`
            raise GreenletExit
        if time.monotonic() > slice_ends:
            loop.switch()

    def begin() -> T:
        ON_PAUSE.set(on_pause)  # each greenlet has a context of its own
        return work()

    working = greenlet(begin)
    loop = working.parent
    result: T = working.switch()
    try:
        while not working.dead:
            if (slices := slices + 1) % _SLICES_A_COLLECTION == 0:
                gc.collect(1)
            await give_way()
            slice_ends = time.monotonic() + _SLICE_S
            result = working.switch()
    finally:
        if not working.dead:
            abandoned = True
            working.throw()
    return result


class HalfDone(Exception):
    """An earlier change raised or was cancelled, so the task's memory must be thrown away."""


class Turns:
    """Gives one task's memory to one piece of work at a time, so that none sees another's half done."""

    def __init__(self) -> None:
        self._lock, self._is_whole = asyncio.Lock(), True

    async def read(self, work: Callable[[], T]) -> T:
        """Waits for its turn, and then runs the work in slices. Raises `HalfDone`."""
        async with self._lock:
            if not self._is_whole:
                raise HalfDone
            return await in_slices(work)

    async def change(self, work: Callable[[], T]) -> T:
        """As `read`, but if this work does not return, no other has a turn again."""

        def all_of_it() -> T:
            self._is_whole = False
            result = work()
            self._is_whole = True
            return result

        return await self.read(all_of_it)
