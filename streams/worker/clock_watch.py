"""Reads the clocks for `TrustedClock`, and says in the log when the wall clock comes into doubt."""

import logging
import time
from collections.abc import Callable
from typing import Final

from aiokafka import TopicPartition

from streams.kafka.clients import reader
from streams.kafka.patches.missing_requests import next_marker_ms
from streams.kafka.settings import Connection
from streams.model.times import MILLISECOND, MINUTE, SECOND
from streams.model.topics import STATE
from streams.worker.merge.trusted_clock import TrustedClock
from streams.worker.settings import WorkerSettings

log = logging.getLogger(__name__)

_ASK_EVERY: Final = 5 * MINUTE
_ASK_IN_DOUBT_EVERY: Final = 5 * SECOND


def _steady_ns() -> int:
    """Linux's monotonic clock stands still while the machine sleeps, which would look like a step."""
    boot_clock = getattr(time, "CLOCK_BOOTTIME", None)
    return time.monotonic_ns() if boot_clock is None else time.clock_gettime_ns(boot_clock)


class ClockWatch:
    """One for the process. With the event clock it doubts nothing, and asks no broker."""

    def __init__(self, connection: Connection, settings: WorkerSettings) -> None:
        self._connection = connection
        self._on_wall = settings.clock == "wall"
        self._clock = TrustedClock(round(settings.max_clock_error_s * SECOND))
        self._asked_at = 0

    @property
    def ready(self) -> bool:
        """No work may be done before this."""
        return self._clock.checked or not self._on_wall

    @property
    def lead(self) -> int:
        return self._clock.lead

    @property
    def doubt(self) -> str | None:
        return self._clock.doubt

    def now(self) -> int:
        """The time to go by. Whatever decides or stamps by the wall clock reads it here."""
        wall = time.time_ns()
        if not self._on_wall:
            return wall
        clock, doubted = self._clock, self._clock.lead
        trusted = clock.read(wall, _steady_ns())
        if clock.lead and not doubted:
            log.warning(
                "%s, and is not followed. Mend the clock; if its new time is right, restart this worker",
                clock.doubt,
            )
        elif doubted and not clock.lead:
            log.info("the wall clock is trusted again")
        return trusted

    async def ask_broker(self, partition: int, commit: Callable[[], None]) -> None:
        """Does so if it is time to. `commit` sets off a transaction on the partition, for its marker."""
        every = _ASK_IN_DOUBT_EVERY if self._clock.lead else _ASK_EVERY
        if not self._on_wall or (self.ready and _steady_ns() - self._asked_at < every):
            return
        tp = TopicPartition(self._connection.topic(STATE), partition)
        async with reader(self._connection, isolation_level="read_uncommitted") as consumer:
            asked_at = _steady_ns()
            end = (await consumer.end_offsets([tp]))[tp]
            commit()
            self._clock.hear(await next_marker_ms(consumer, tp, end) * MILLISECOND, asked_at)
        self._asked_at = asked_at
