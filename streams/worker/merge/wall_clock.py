"""Moves the products' time on when no record does."""
# Compiled with mypyc.

from collections.abc import Mapping

from streams.engine.product import ProductEngine
from streams.model.times import DAY, SECOND
from streams.worker.merge.barriers import Barriers
from streams.worker.merge.routing import EngineFault
from streams.worker.merge.uncommitted import Uncommitted
from streams.worker.settings import WorkerSettings


class WallClock:
    """It reads no clock itself: the time comes with the watermarks, so it never passes unread input."""

    def __init__(
        self,
        settings: WorkerSettings,
        engines: Mapping[str, ProductEngine],
        barriers: Barriers,
        uncommitted: Uncommitted,
    ) -> None:
        self._followed = settings.clock == "wall"
        self._grace = round(settings.clock_grace_s * SECOND)
        self._engines = engines
        self._barriers = barriers
        self._uncommitted = uncommitted

    def follow(self, next_record: int) -> None:
        """Stops short of `next_record`, the time of the earliest that is waiting. Raises `EngineFault`."""
        if not self._followed or not (reached := self._barriers.wall_time()):
            return
        ts = min(reached - self._grace, next_record - 1)
        # An engine with nothing due is left alone, so that an idle worker commits nothing.
        due = [engine for engine in self._engines.values() if engine.next_due <= ts]
        try:
            if approach(due, ts, self._uncommitted):
                for engine in due:
                    engine.advance(ts)
        except Exception as error:
            raise EngineFault(None) from error


def approach(engines: list[ProductEngine], ts: int, uncommitted: Uncommitted) -> bool:
    """Take a long jump a day at a time, so that no transaction is huge. False: commit, and ask again."""
    for engine in engines:
        while engine.started and engine.scheduled < ts - DAY - engine.heartbeat:
            if uncommitted.is_full():
                return False
            engine.run_timers(engine.scheduled + DAY)
    return True
