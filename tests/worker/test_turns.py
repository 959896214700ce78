"""Long work gives the event loop its turns, and nothing sees it half done."""

import asyncio
import time

import pytest

from streams.model.pauses import pause
from streams.worker.turns import HalfDone, Turns, in_slices


def slowly(done, rounds=5):
    for number in range(rounds):
        time.sleep(0.006)
        pause()
        done.append(number)
    return "finished"


async def test_others_run_between_its_slices():
    done, seen = [], set()
    working = asyncio.create_task(in_slices(lambda: slowly(done)))
    while not working.done():
        seen.add(len(done))
        pause()  # outside the work, this does nothing
        await asyncio.sleep(0)
    assert seen == {0, 1, 2, 3, 4}
    assert working.result() == "finished"


async def test_a_reader_waits_for_the_whole_of_a_change():
    turns, done = Turns(), []
    _, seen = await asyncio.gather(turns.change(lambda: slowly(done)), turns.read(done.copy))
    assert seen == [0, 1, 2, 3, 4]


@pytest.mark.parametrize("ending", [ZeroDivisionError, asyncio.CancelledError])
async def test_nothing_has_a_turn_after_a_change_that_was_left_half_done(ending):
    turns, done = Turns(), []

    def work():
        try:
            slowly(done, 2)
            raise ZeroDivisionError
        finally:
            slowly(done, 2)

    changing = asyncio.create_task(turns.change(work))
    await asyncio.sleep(0)
    if ending is asyncio.CancelledError:
        changing.cancel()
    with pytest.raises(ending):
        await changing
    assert done == ([] if ending is asyncio.CancelledError else [0, 1, 0, 1])
    with pytest.raises(HalfDone):
        await turns.change(done.copy)


async def test_a_reader_that_gives_up_holds_nothing_up():
    turns = Turns()
    with pytest.raises(TimeoutError):
        await asyncio.wait_for(turns.read(lambda: slowly([], 1000)), 0.01)
    assert await turns.change(lambda: "next") == "next"
