"""Gives the engines the earliest record at hand, or waits if an earlier one may be on its way.

A record may lead the wall clock, or with the event clock its product's last record, only by so much. One that
is further ahead is refused, and one that is a little ahead is kept from passing what is not yet due.
When no record can be used, the products are moved on by the wall clock, whose time comes with the watermarks.
"""
# Compiled with mypyc.

from collections.abc import Callable
from typing import Final

from streams.engine.product import ProductEngine
from streams.model.errors import BadRecord
from streams.model.records import Clock, Instruction, Record
from streams.model.times import DAY, NEVER, SECOND, format_time
from streams.model.topics import TICKS
from streams.worker.journal import Advance
from streams.worker.merge.barriers import Barriers
from streams.worker.merge.inputs import AT_ONCE, Input, QueuedRecord, RecordQueue
from streams.worker.merge.routing import EngineFault
from streams.worker.merge.stepper import Stepper
from streams.worker.settings import WorkerSettings

# Reading the clock costs a tenth of a tick, so it is read once for so many of them. What makes a tick slow
# falls due by its time, so they must also lie close together.
_TICKS_A_LOOK: Final = 16
_TIME_A_LOOK: Final = SECOND - 1
_LOOK_AHEAD: Final = 100  # records, for a sign that a time far ahead is wrong


# Says whether work should stop, by the caller's own clock or bounds.
Stop = Callable[[], bool]


class Merger:
    def __init__(
        self,
        settings: WorkerSettings,
        stepper: Stepper,
        inputs: dict[str, Input],
        barriers: Barriers,
        is_full: Stop,
    ) -> None:
        self._stepper, self._engines = stepper, stepper.processor.engines
        self._inputs, self._ticks = list(inputs.values()), inputs[TICKS]
        self._barriers, self._is_full = barriers, is_full
        self._on_wall = settings.clock == "wall"
        self._grace = round(settings.clock_grace_s * SECOND)
        self._max_wall_lead = round(settings.max_wall_lead_s * SECOND)
        self._max_event_lead = round(settings.max_event_lead_days * DAY)
        self._wall = self._latest_allowed = NEVER
        self._doubted_lead = 0
        self.waiting_at = 0  # the time of the record that is waiting for a barrier, or for the wall clock
        self.oldest_record_ms: int | None = None  # of those used, since the task last cleared this

    def work(self, wall: int, doubted_lead: int, budget: int, is_late: Stop) -> bool:
        """Use up to `budget` records, until `is_late`. Returns whether more could be done at once.

        The wall clock itself is `doubted_lead` ahead of `wall`, and may yet prove right.
        """
        if self._on_wall:
            self._wall, self._latest_allowed = wall, wall + self._max_wall_lead
        self._doubted_lead, self.waiting_at = doubted_lead, 0
        while budget > 0:
            if self._is_full() or self._awaits_input():
                return False
            queues = [queue for each in self._inputs for queue in each.queues.values() if queue.count]
            if not queues:
                self._follow_wall_clock(NEVER)
                return False
            (ts, rank, queue), *others = sorted([(self._merge_time(q), q.rank, q) for q in queues])
            until = others[0][0] - (others[0][1] < rank) if others else NEVER
            if not (used := self._run(queue, until, min(budget, queue.count), is_late)):
                self._follow_wall_clock(ts)
                return False
            if is_late():
                break
            budget -= used
        return True

    def _awaits_input(self) -> bool:
        # With no ticks at hand, their end may have been heard before another input's record was written.
        heard_ms = NEVER if self._ticks.buffered else self._ticks.heard_ms
        return any(
            each.awaited or (each.buffered and each.last_fetched_ms > heard_ms) for each in self._inputs
        )

    def _run(self, queue: RecordQueue, until: int, most: int, is_late: Stop) -> int:
        """Use the queue's head, and those after it up to the time `until`. Returns how many."""
        into, last, used = queue.input, queue.ahead(most - 1), 0
        if self.oldest_record_ms is None:
            self.oldest_record_ms = queue.head.raw.timestamp
        # Topics are forwarded at different speeds, so with forwards every record waits for a barrier.
        admitted = not any(each.gets_forwards for each in self._inputs) or (
            last.ts != AT_ONCE and self._barriers.admit(into.topic, last.raw.offset, last.ts, final=False)
        )
        look_by, unlooked = queue.head.ts + _TIME_A_LOOK, 0
        while used < most and (used == 0 or queue.head.ts <= until):
            head = queue.head
            if unlooked >= _TICKS_A_LOOK or head.ts > look_by:
                if is_late():
                    break
                look_by, unlooked = head.ts + _TIME_A_LOOK, 0
            try:
                if not self._use(queue, head, admitted):
                    break
            except Exception as error:
                raise EngineFault(into.place(head.raw.offset)) from error
            used, unlooked = used + 1, unlooked + (1 if head.is_tick else _TICKS_A_LOOK)
        if used:
            self._stepper.processor.counts["records", "", into.topic] += used
        return used

    def _use(self, queue: RecordQueue, head: QueuedRecord, admitted: bool) -> bool:
        """Use the queue's head, whatever it is. False: it has to wait."""
        record, engine, stepper = head.record, head.engine, self._stepper
        if record is None:
            stepper.use(queue)
            return True
        ts = self._time_to_use(head)
        is_routine = (  # it passes nothing on the schedule, and its time is beyond doubt
            engine is not None
            and ts < engine.clock.scheduled
            and ts <= min(self._latest_allowed, engine.context.now + self._max_event_lead)
        )
        if not (admitted and is_routine):
            # Too far ahead only if the wall clock is wrong. Such a record waits until that is known.
            if 0 < ts - self._latest_allowed <= self._doubted_lead:
                self.waiting_at = ts
                return False
            if record.product in stepper.copied:
                self._use_copy(queue, record)
                return True
            engines = list(self._engines.values()) if engine is None else [engine]
            if not self._passes_barrier(queue, ts, engines):
                self.waiting_at = ts
                return False
            if fault := self._lead_fault(record):
                stepper.refuse(queue, fault)
                return True
            if isinstance(record, Clock) and not self._approach(engines, ts):
                return False
        stepper.use(queue, 0 if ts == head.ts else ts)
        return True

    def _use_copy(self, queue: RecordQueue, record: Record) -> None:
        """It moves no time, so it needs no barrier. Its own partition counts it."""
        if self._merge_time(queue) == AT_ONCE and (fault := self._lead_fault(record)):
            self._stepper.refuse(queue, fault)
        else:
            self._stepper.use(queue)
        self._stepper.processor.counts["records", "", queue.input.topic] -= 1

    def _passes_barrier(self, queue: RecordQueue, ts: int, engines: list[ProductEngine]) -> bool:
        """On the event clock even a record far ahead waits: what fills the gap may be elsewhere."""
        if not engines or self._merge_time(queue) == AT_ONCE:
            return True
        final = any(ts >= engine.clock.next_final for engine in engines)
        return self._barriers.admit(queue.input.topic, queue.head.raw.offset, ts, final=final)

    def _time_to_use(self, head: QueuedRecord) -> int:
        """A time a little after the wall clock's shows that the sender's clock is fast.

        The record is here, so it was made before anything that has yet to fall due, and counts as of then.
        """
        if not self._wall < head.ts <= self._latest_allowed:
            return head.ts
        engine = head.engine
        # A notice is judged by its own time, against deadlines that are on no schedule.
        if engine is None or not engine.started or isinstance(head.record, Instruction):
            return self._wall
        return max(self._wall, min(head.ts, engine.clock.scheduled - 1))

    def _lead_fault(self, record: Record) -> BadRecord | None:
        if self._on_wall:
            if record.ts - self._doubted_lead <= self._latest_allowed:
                return None
            lead = f"{self._max_wall_lead / SECOND:g} s ahead of the wall clock"
        else:
            engine = self._engines.get(record.product) or self._stepper.copied.get(record.product)
            now = 0 if engine is None or isinstance(record, Clock) else engine.context.now
            if not now or record.ts - now <= self._max_event_lead:
                return None
            days, cure = self._max_event_lead / DAY, "send a clock record first if the gap is real"
            lead = f"{days:g} days after {record.product}'s last record, at {format_time(now)}; {cure}"
        return BadRecord("too_far_ahead", f"ts {format_time(record.ts)} is over {lead}")

    def _merge_time(self, queue: RecordQueue) -> int:
        """A record that will be refused for its time goes at once, or it would hold up those behind it."""
        head = queue.head
        if head.record is None or not self._lead_fault(head.record):
            return head.ts
        # On the event clock other inputs may yet fill the gap, unless its own queue goes back again.
        later = [queue.ahead(places).ts for places in range(1, min(queue.count, _LOOK_AHEAD))]
        goes_back = any(AT_ONCE < ts < head.ts - self._max_event_lead for ts in later)
        return AT_ONCE if self._on_wall or goes_back else head.ts

    def _follow_wall_clock(self, next_record: int) -> None:
        """Move the products on, short of `next_record`, the time of the earliest that is waiting."""
        if not self._on_wall or not (reached := self._barriers.wall_time()):
            return
        ts = min(reached - self._grace, next_record - 1)
        # An engine with nothing due is left alone, so that an idle worker commits nothing.
        due = [engine for engine in self._engines.values() if engine.clock.next_due <= ts]
        try:
            if due and self._approach(due, ts):
                self._stepper.advance(Advance([engine.context.code for engine in due], ts))
        except Exception as error:
            raise EngineFault(None) from error

    def _approach(self, engines: list[ProductEngine], ts: int) -> bool:
        """Take a long jump a day at a time, so that no transaction is huge. False: commit, and ask again."""
        for engine in engines:
            while engine.started and engine.clock.scheduled < ts - DAY - engine.clock.heartbeat:
                if self._is_full():
                    return False
                a_day = Advance([engine.context.code], engine.clock.scheduled + DAY, timers_only=True)
                self._stepper.advance(a_day)
        return True
