"""The wall clock, as far as the steady clock and the brokers bear it out.

A product's time never runs back, so a few seconds of a clock that is days fast would expire chains for good.
"""

import logging
import time
from collections.abc import Callable
from typing import Final

from aiokafka import TopicPartition

from streams.kafka.clients import reader
from streams.kafka.patches.missing_requests import next_marker_ms
from streams.kafka.settings import Connection
from streams.model.times import MILLISECOND, MINUTE, NEVER, SECOND
from streams.model.topics import STATE
from streams.worker.settings import WorkerSettings

log = logging.getLogger(__name__)

_ASK_EVERY: Final = 5 * MINUTE
_ASK_IN_DOUBT_EVERY: Final = 5 * SECOND
# A broker on the same host shares a wrong clock, so its word settles only a small step, and one that stays.
_SMALL_STEP: Final = 5 * MINUTE
_STAYED_FOR: Final = 30 * SECOND


class TrustedClock:
    """It is told the readings. Each clock is kept as its offset from the steady one, which cannot be set."""

    def __init__(self, max_error: int) -> None:
        self._max_error, self._wall = max_error, 0
        self._unbroken: int | None = None  # the furthest that the wall clock has come without a step
        self._brokers = NEVER  # the most that theirs can be
        self._stepped_at: int | None = None
        self.lead = 0  # how far the wall clock is ahead of the time that is trusted

    @property
    def checked(self) -> bool:
        """Whether a broker's time has been seen. Until then, a clock that was wrong from the start passes."""
        return self._brokers != NEVER

    @property
    def doubt(self) -> str | None:
        if not self.lead:
            return None
        what = "is ahead of the brokers' by" if self._stepped_at is None else "has stepped forward by"
        return f"the wall clock {what} {self.lead / SECOND:,.0f} s"

    def read(self, wall: int, steady: int) -> int:
        """The wall clock's time; or while that is in doubt, the time that it should show."""
        self._wall = offset = wall - steady
        if self._unbroken is None:
            self._unbroken = offset
        if offset - self._unbroken <= self._max_error:
            self._unbroken, self._stepped_at = max(offset, self._unbroken), None
        elif self._stepped_at is None:
            self._stepped_at = steady
        trusted = min(offset, self._unbroken)
        if trusted - self._brokers > self._max_error:
            trusted = self._brokers
        self.lead = offset - trusted
        return steady + trusted

    def hear(self, broker_time: int, asked_at: int) -> None:
        """A broker read its clock no earlier than `asked_at`, by the steady clock."""
        self._brokers = broker_time - asked_at
        if (
            self._stepped_at is not None
            and asked_at - self._stepped_at >= _STAYED_FOR
            and self.lead <= _SMALL_STEP
            and self._wall - self._brokers <= self._max_error
        ):
            self._unbroken = self._wall


def _steady_ns() -> int:
    """Linux's monotonic clock stands still while the machine sleeps, which would look like a step."""
    return time.clock_gettime_ns(getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))


class ClockWatch(TrustedClock):
    """Reads the clocks, and logs when the wall clock comes into doubt.

    There is one for the process. With the event clock it doubts nothing, and asks no broker.
    """

    def __init__(self, connection: Connection, settings: WorkerSettings) -> None:
        super().__init__(round(settings.max_clock_error_s * SECOND))
        self._connection, self._on_wall, self._asked_at = connection, settings.clock == "wall", 0

    @property
    def ready(self) -> bool:
        """No work may be done before this."""
        return self.checked or not self._on_wall

    def now(self) -> int:
        """The time to go by. Whatever decides or stamps by the wall clock reads it here."""
        wall, doubted = time.time_ns(), self.lead
        trusted = self.read(wall, _steady_ns()) if self._on_wall else wall
        if self.lead and not doubted:
            cure = "Mend the clock; if its new time is right, restart this worker"
            log.warning("%s, and is not followed. %s", self.doubt, cure)
        elif doubted and not self.lead:
            log.info("the wall clock is trusted again")
        return trusted

    async def ask_broker(self, partition: int, commit: Callable[[], None]) -> None:
        """Learn a broker's time from a transaction's marker, if the last reading is old.

        `commit` sets off a transaction on the partition.
        """
        every = _ASK_IN_DOUBT_EVERY if self.lead else _ASK_EVERY
        if not self._on_wall or (self.ready and _steady_ns() - self._asked_at < every):
            return
        tp = TopicPartition(self._connection.topic(STATE), partition)
        async with reader(self._connection, isolation_level="read_uncommitted") as consumer:
            asked_at = _steady_ns()
            end = (await consumer.end_offsets([tp]))[tp]
            commit()
            self.hear(await next_marker_ms(consumer, tp, end) * MILLISECOND, asked_at)
        self._asked_at = asked_at
