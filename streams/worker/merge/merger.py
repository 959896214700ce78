"""Gives the engines the earliest record at hand, or waits if an earlier one may be on its way.

When no record can be used, it moves the products on by the wall clock, whose time comes with the watermarks.
"""
# Compiled with mypyc.

from collections.abc import Callable, Mapping
from typing import Final

from streams.engine.processor import Processor
from streams.engine.product import ProductEngine
from streams.model.errors import BadRecord
from streams.model.records import EVERY_PRODUCT, Clock, Quote, Record, Trade
from streams.model.times import DAY, NEVER, SECOND, format_time
from streams.model.topics import TICKS
from streams.worker.journal import Advance
from streams.worker.merge.barriers import Barriers
from streams.worker.merge.inputs import AT_ONCE, Input, RecordQueue, Run, time_of
from streams.worker.merge.lead import LeadCheck
from streams.worker.merge.routing import EngineFault
from streams.worker.merge.stepper import Stepper
from streams.worker.merge.uncommitted import Uncommitted
from streams.worker.settings import WorkerSettings

# Reading the clock costs a tenth of a tick, so it is read once for so many of them. What makes a tick slow
# falls due by its time, so they must also lie close together.
_TICKS_A_LOOK: Final = 16
_TIME_A_LOOK: Final = SECOND - 1


class Deadline:
    """When work should stop, by a clock that the caller supplies."""

    def __init__(self, clock: Callable[[], float], seconds: float) -> None:
        self._clock = clock
        self._at = clock() + seconds

    def has_passed(self) -> bool:
        return self._clock() >= self._at


class Merger:
    def __init__(
        self,
        settings: WorkerSettings,
        processor: Processor,
        stepper: Stepper,
        inputs: Mapping[str, Input],
        barriers: Barriers,
        uncommitted: Uncommitted,
    ) -> None:
        self._processor = processor
        self._stepper = stepper
        self._inputs = inputs
        self._barriers = barriers
        self._uncommitted = uncommitted
        self._live = settings.clock == "wall"
        self._lead = LeadCheck(settings, processor.engines | stepper.copied)
        self._grace = round(settings.clock_grace_s * SECOND)
        self.waiting_at = 0  # the time of the record that is waiting for a barrier, or for the wall clock

    def work(self, wall: int, doubted_lead: int, budget: int, deadline: Deadline) -> bool:
        """Use up to `budget` records, and stop once `deadline` has passed.

        Returns whether more could be done at once. Raises `EngineFault`.
        """
        self._lead.set_wall(wall, doubted_lead)
        self.waiting_at = 0
        while budget > 0:
            if self._uncommitted.is_full() or self._awaits_input():
                return False
            queues = [queue for each in self._inputs.values() for queue in each.queues.values() if queue.runs]
            if not queues:
                self._follow_wall_clock(NEVER)
                return False
            # Ties go to the earlier topic, and `queues` is in that order.
            heads = sorted((self._lead.merge_time(queue), rank) for rank, queue in enumerate(queues))
            until = NEVER if len(heads) == 1 else heads[1][0] - (heads[1][1] < heads[0][1])
            used = self._run(queues[heads[0][1]], until, budget, deadline)
            if not used:
                self._follow_wall_clock(heads[0][0])
                return False
            if deadline.has_passed():
                break
            budget -= used
        return True

    def _awaits_input(self) -> bool:
        inputs, ticks = self._inputs.values(), self._inputs[TICKS]
        if any(each.awaited for each in inputs):
            return True
        # The ticks' end may have been heard before the record at hand was written.
        return not ticks.buffered and any(
            each.last_fetched_ms > ticks.heard_ms and each.buffered for each in inputs
        )

    def _run(self, queue: RecordQueue, until: int, budget: int, deadline: Deadline) -> int:
        """Use the queue's head, and the rest of its run up to the time `until`. Returns how many."""
        run, into = queue.runs[0], queue.input
        start = run.used
        stop = min(start + budget, len(run.raws))
        if self._uncommitted.oldest_record_ms is None:
            self._uncommitted.oldest_record_ms = run.raws[start].timestamp
        admitted = self._admits_all(into.topic, run, stop - 1)
        while run.used < stop and (run.used == start or time_of(run.parsed[run.used]) <= until):
            try:
                if not ((admitted and self._use_ticks(queue, stop, until)) or self._use(queue, admitted)):
                    break
            except Exception as error:
                raise EngineFault(into.place(run.raws[run.used].offset)) from error
            if deadline.has_passed():
                break
        if used := run.used - start:
            self._processor.counts["records", "", into.topic] += used
        return used

    def _use_ticks(self, queue: RecordQueue, stop: int, until: int) -> bool:
        """Use the next few records, as far as they are ticks that need wait for nothing. False: none was.

        Their limits are worked out once, so each costs two comparisons.
        """
        run = queue.runs[0]
        start, parsed = run.used, run.parsed
        stop = min(stop, start + _TICKS_A_LOOK)
        until = min(until, self._lead.wall, time_of(parsed[start]) + _TIME_A_LOOK)
        engine: ProductEngine | None = None
        product, latest = "", 0
        while run.used < stop:
            tick = parsed[run.used]
            if not (type(tick) is Quote or type(tick) is Trade):
                break
            if engine is None or tick.product != product:
                product = tick.product
                engine = self._processor.engines[product]
                latest = min(until, self._lead.beyond_doubt_until(engine))
            if tick.ts > latest or tick.ts >= engine.scheduled:
                break
            self._stepper.use_tick(queue, run, engine, tick)
        if run.used > start:
            self._stepper.note_used(queue, run.used - start)
        return run.used > start

    def _use(self, queue: RecordQueue, admitted: bool) -> bool:
        """Use the queue's head, whatever it is. False: it has to wait."""
        record = queue.head
        if record is None or isinstance(record, BadRecord):
            self._stepper.use(queue)
            return True
        if record.product in self._stepper.copied:
            return self._use_copy(record, queue)
        stamp = record.ts
        if stamp > self._lead.wall:
            record.ts = self._lead.time_to_use(record, stamp)
        try:
            if not ((admitted and self._is_routine(record)) or self._may_move_time(record, queue)):
                record.ts = stamp
                return False
        except BadRecord as error:
            self._stepper.refuse(queue, error)
        else:
            self._stepper.use(queue, 0 if record.ts == stamp else record.ts)
        return True

    def _use_copy(self, record: Record, queue: RecordQueue) -> bool:
        """False: it has to wait. It moves no time, so it needs no barrier. Its own partition refuses it."""
        if self._lead.is_undecided(record.ts):
            self.waiting_at = record.ts
            return False
        if self._lead.merge_time(queue) == AT_ONCE:
            self._stepper.ignore(queue)
        else:
            self._stepper.use(queue)
        self._processor.counts["records", "", queue.input.topic] -= 1  # its own partition counts it
        return True

    def _admits_all(self, topic: str, run: Run, last: int) -> bool:
        """Topics are forwarded at different speeds, so with forwards every record waits for a barrier."""
        if not any(each.gets_forwards for each in self._inputs.values()):
            return True
        ts, offset = time_of(run.parsed[last]), run.raws[last].offset
        return ts != AT_ONCE and self._barriers.admit(topic, offset, ts, live=self._live, final=False)

    def _is_routine(self, record: Record) -> bool:
        """The record passes nothing on the schedule, and its time is beyond doubt."""
        engine = self._processor.engines.get(record.product)
        return engine is not None and record.ts <= min(
            engine.scheduled - 1, self._lead.beyond_doubt_until(engine)
        )

    def _may_move_time(self, record: Record, queue: RecordQueue) -> bool:
        """For the record at the queue's head. Raises `BadRecord` if its time cannot be right."""
        if self._lead.is_undecided(record.ts):
            self.waiting_at = record.ts
            return False
        by_code = self._processor.engines
        engines = list(by_code.values()) if record.product == EVERY_PRODUCT else [by_code[record.product]]
        fault = self._lead.fault(record)
        # On the event clock, the records that fill the gap may still be on another partition.
        if engines and self._lead.merge_time(queue) != AT_ONCE:
            topic, offset = queue.input.topic, queue.head_offset
            final = any(record.ts >= engine.next_final for engine in engines)
            if not self._barriers.admit(topic, offset, record.ts, live=self._live, final=final):
                self.waiting_at = record.ts
                return False
        if fault is not None:
            raise BadRecord("too_far_ahead", f"ts {format_time(record.ts)} is {fault}")
        return not isinstance(record, Clock) or self._approach(engines, record.ts)

    def _follow_wall_clock(self, next_record: int) -> None:
        """Move the products on, short of `next_record`, the time of the earliest that is waiting."""
        if not self._live or not (reached := self._barriers.wall_time()):
            return
        ts = min(reached - self._grace, next_record - 1)
        # An engine with nothing due is left alone, so that an idle worker commits nothing.
        due = [engine for engine in self._processor.engines.values() if engine.next_due <= ts]
        try:
            if due and self._approach(due, ts):
                self._stepper.advance(Advance([engine.context.code for engine in due], ts))
        except Exception as error:
            raise EngineFault(None) from error

    def _approach(self, engines: list[ProductEngine], ts: int) -> bool:
        """Take a long jump a day at a time, so that no transaction is huge. False: commit, and ask again."""
        for engine in engines:
            while engine.started and engine.scheduled < ts - DAY - engine.heartbeat:
                if self._uncommitted.is_full():
                    return False
                self._stepper.advance(
                    Advance([engine.context.code], engine.scheduled + DAY, timers_only=True)
                )
        return True
