"""What becomes of a record whose time is ahead: it is refused, or kept from passing what is not yet due."""
# Compiled with mypyc.

from collections.abc import Mapping
from itertools import islice
from typing import Final

from streams.engine.product import ProductEngine
from streams.model.errors import BadRecord
from streams.model.records import Clock, Instruction, Record
from streams.model.times import DAY, NEVER, SECOND, format_time
from streams.worker.merge.inputs import AT_ONCE, RecordQueue, time_of
from streams.worker.settings import WorkerSettings

_LOOK_AHEAD: Final = 100


class LeadCheck:
    """A record may lead the wall clock, or with the event clock its product's last record, by so much."""

    def __init__(self, settings: WorkerSettings, engines: Mapping[str, ProductEngine]) -> None:
        self._engines = engines
        self._on_wall = settings.clock == "wall"
        self._max_wall_lead = round(settings.max_wall_lead_s * SECOND)
        self._max_event_lead = round(settings.max_event_lead_days * DAY)
        self._latest_allowed = NEVER
        self._doubted_lead = 0
        self.wall = NEVER

    def set_wall(self, wall: int, doubted_lead: int) -> None:
        """The wall clock itself is `doubted_lead` ahead of `wall`, and may yet prove right."""
        self._latest_allowed = wall + self._max_wall_lead if self._on_wall else NEVER
        self._doubted_lead = doubted_lead
        self.wall = wall if self._on_wall else NEVER

    def is_undecided(self, ts: int) -> bool:
        """Too far ahead only if the wall clock is wrong. Such a record waits until that is known."""
        return 0 < ts - self._latest_allowed <= self._doubted_lead

    def beyond_doubt_until(self, engine: ProductEngine) -> int:
        """The latest time that is sure to have no `fault`. A later one may have none either."""
        return min(self._latest_allowed, engine.context.now + self._max_event_lead)

    def time_to_use(self, record: Record, stamp: int) -> int:
        """For a record with a time after the wall clock's, which shows that its sender's clock is fast.

        It is here, so it was made before anything that has yet to fall due, and counts as of then.
        """
        if stamp > self._latest_allowed:
            return stamp  # to be refused, or to wait
        engine = self._engines.get(record.product)
        # A notice is judged by its own time, against deadlines that are on no schedule.
        if engine is None or not engine.started or isinstance(record, Instruction):
            return self.wall
        return max(self.wall, min(stamp, engine.scheduled - 1))

    def fault(self, record: Record) -> str | None:
        if self._on_wall:
            if record.ts - self._doubted_lead > self._latest_allowed:
                return f"over {self._max_wall_lead / SECOND:g} s ahead of the wall clock"
        elif not isinstance(record, Clock):
            context = self._engines[record.product].context
            if context.now and record.ts - context.now > self._max_event_lead:
                return (
                    f"over {self._max_event_lead / DAY:g} days after {context.code}'s last record, at"
                    f" {format_time(context.now)}; send a clock record first if the gap is real"
                )
        return None

    def merge_time(self, queue: RecordQueue) -> int:
        """A record that will be refused for its time goes at once, or it would hold up those behind it."""
        record = queue.head
        ts = time_of(record)
        if record is None or isinstance(record, BadRecord) or not self.fault(record):
            return ts
        # On the event clock other inputs may yet fill the gap, unless its own queue goes back again.
        later = map(time_of, islice(queue.waiting(), 1, _LOOK_AHEAD))
        if self._on_wall or any(AT_ONCE < time < ts - self._max_event_lead for time in later):
            return AT_ONCE
        return ts
