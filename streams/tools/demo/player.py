"""Plays the story through a pipeline at the show's pace, and shows what comes back."""

import asyncio
import time
from itertools import groupby
from operator import attrgetter
from typing import Final

from streams.console.view import View
from streams.model.times import MINUTE
from streams.tools.demo.board import Board, Message
from streams.tools.demo.narrator import Narrator
from streams.tools.demo.pipeline import DemoFailed, Pipeline
from streams.tools.demo.screen import Screen
from streams.tools.demo.story import PRODUCT, Story
from streams.tools.simulator import Wire, timed

_FRAME_S: Final = 0.1
# After a stall the show goes on from where it was, and does not leap to where it would have been.
_LONGEST_FRAME_S: Final = 0.5


class Player:
    def __init__(self, story: Story, board: Board, screen: Screen, speed: float, view: View) -> None:
        self.records_sent = 0
        self._view = view
        self._story = story
        self._board = board
        self._screen = screen
        self._speed = speed
        self._narrator = Narrator(board, story.point_value)
        self._records = story.records()
        self._next = next(self._records, None)
        self._held: list[Message] = []
        self._now = 0

    async def play(self, pipeline: Pipeline) -> None:
        """Raises `DemoFailed`, also when the story's ending does not come back."""
        seconds = 0.0
        await self._step(pipeline, seconds)
        began = time.monotonic()
        while seconds < self._story.length_s:
            await asyncio.sleep(max(0.0, began + _FRAME_S - time.monotonic()))
            before, began = began, time.monotonic()
            seconds += min(began - before, _LONGEST_FRAME_S) * self._speed
            await self._step(pipeline, seconds)
        if waiting := self._board.unfinished():
            raise DemoFailed(f"the story's ending never arrived: {waiting}")

    async def _step(self, pipeline: Pipeline, seconds: float) -> None:
        until = self._story.time_at(seconds) // MINUTE * MINUTE
        if until <= self._now:
            return
        self._now = until
        records = self._records_before(until)
        self.records_sent += len(records)
        output = await pipeline.exchange([*records, timed("clock", until, product=PRODUCT)[2]])
        # Topics arrive in no common order, and `until` itself may have more to come. Told one whole
        # instant at a time, the story is the same at any speed and through any pipeline.
        messages = sorted([*self._held, *(Message.read(*each, until) for each in output)], key=_TIME)
        self._held = [message for message in messages if message.ts >= until]
        for ts, group in groupby(messages[: len(messages) - len(self._held)], key=_TIME):
            told = list(group)
            for message in told:
                self._view.apply(message.fields, time.time())
            for event in self._narrator.tell(ts, told):
                self._screen.show(event)
        self._screen.refresh(self._board, until)

    def _records_before(self, until: int) -> list[Wire]:
        records = []
        while self._next is not None and self._next[0] < until:
            records.append(self._next[2])
            self._next = next(self._records, None)
        return records


_TIME: Final = attrgetter("ts")
