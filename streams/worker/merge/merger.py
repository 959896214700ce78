"""Gives the engines the earliest record at hand, or waits if an earlier one may be on its way."""
# Compiled with mypyc.

from collections.abc import Callable, Mapping
from typing import Final

from streams.engine.processor import Processor
from streams.engine.product import ProductEngine
from streams.model.errors import BadRecord
from streams.model.records import EVERY_PRODUCT, Clock, Quote, Record, Trade
from streams.model.times import NEVER, format_time
from streams.model.topics import TICKS
from streams.worker.merge.barriers import Barriers
from streams.worker.merge.inputs import AT_ONCE, Entry, Input, RecordQueue
from streams.worker.merge.lead import LeadCheck
from streams.worker.merge.routing import EngineFault, Router
from streams.worker.merge.uncommitted import Uncommitted
from streams.worker.merge.wall_clock import WallClock, approach
from streams.worker.settings import WorkerSettings

# Reading the clock costs a tenth of a light tick, so it is read after so many of them.
_TICKS_A_LOOK: Final = 16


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
        router: Router,
        inputs: Mapping[str, Input],
        barriers: Barriers,
        uncommitted: Uncommitted,
    ) -> None:
        self._processor = processor
        self._router = router
        self._inputs = inputs
        self._barriers = barriers
        self._uncommitted = uncommitted
        self._live = settings.clock == "wall"
        self._lead = LeadCheck(settings, processor.engines)
        self._wall_clock = WallClock(settings, processor.engines, barriers, uncommitted)
        self.waiting_at = 0  # the time of the record that is waiting for a barrier, or for the wall clock

    def work(self, wall: int, doubted_lead: int, budget: int, deadline: Deadline | None = None) -> bool:
        """Use up to `budget` records, and stop once `deadline` has passed.

        Returns whether more could be done at once. Raises `EngineFault`.
        """
        self._lead.set_wall(wall, doubted_lead)
        self.waiting_at = 0
        while budget > 0:
            if self._uncommitted.is_full() or self._awaits_input():
                return False
            queues = [
                queue for each in self._inputs.values() for queue in each.queues.values() if queue.entries
            ]
            if not queues:
                self._wall_clock.follow(NEVER)
                return False
            # Ties go to the earlier topic, and `queues` is in that order.
            heads = sorted((self._lead.merge_time(queue), rank) for rank, queue in enumerate(queues))
            until = NEVER if len(heads) == 1 else heads[1][0] - (heads[1][1] < heads[0][1])
            used = self._run(queues[heads[0][1]], until, budget, deadline)
            if not used:
                self._wall_clock.follow(heads[0][0])
                return False
            if deadline is not None and deadline.has_passed():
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

    def _run(self, queue: RecordQueue, until: int, budget: int, deadline: Deadline | None) -> int:
        """Use the queue's head, and the records after it up to the time `until`. Returns how many."""
        entries, into = queue.entries, queue.input
        if self._uncommitted.oldest_record_ms is None:
            self._uncommitted.oldest_record_ms = entries[0].raw.timestamp
        budget = min(budget, len(entries))
        admitted = self._admits_all(into.topic, entries[budget - 1])
        engines, lead = self._processor.engines, self._lead
        used = 0
        while used < budget:
            entry = entries[0]
            record, ts = entry.record, entry.ts
            if used and ts > until:
                break
            try:
                # The quick way, for a tick that need wait for nothing and passes nothing.
                light = (
                    admitted
                    and (type(record) is Quote or type(record) is Trade)
                    and record.ts == ts <= lead.wall
                    and lead.is_beyond_doubt(ts, (engine := engines[record.product]).context.now)
                    and engine.apply_if_light(record)
                )
                if not (light or self._use(entry, queue, admitted)):
                    break
            except Exception as error:
                raise EngineFault(self._router.position(into.topic, entry.raw)) from error
            entries.popleft()
            queue.done = entry.offset + 1
            into.buffered_bytes -= entry.size
            used += 1
            if not (light and used % _TICKS_A_LOOK) and deadline is not None and deadline.has_passed():
                break
        if used:
            self._processor.counts["records", "", into.topic] += used
        return used

    def _use(self, entry: Entry, queue: RecordQueue, admitted: bool) -> bool:
        """For the queue's head. False: it has to wait."""
        record = entry.record
        if record is None:
            self._processor.skip()
        elif isinstance(record, BadRecord):
            self._refuse(record, queue.input, entry, None)
        else:
            engine = self._processor.engines.get(record.product)
            record.ts = ts = (
                entry.ts if entry.ts <= self._lead.wall else self._lead.time_to_use(record, entry.ts)
            )
            try:
                if admitted and engine is not None and self._is_routine(engine, ts):
                    engine.apply(record)
                elif self._may_move_time(record, queue):
                    self._processor.apply(record)
                else:
                    return False
            except BadRecord as error:
                self._refuse(error, queue.input, entry, record)
        return True

    def _admits_all(self, topic: str, last: Entry) -> bool:
        """Topics are forwarded at different speeds, so with forwards every record waits for a barrier."""
        if not any(each.gets_forwards for each in self._inputs.values()):
            return True
        return last.ts != AT_ONCE and self._barriers.admit(
            topic, last.offset, last.ts, live=self._live, final=False
        )

    def _is_routine(self, engine: ProductEngine, ts: int) -> bool:
        """The record passes nothing on the schedule, and its time is beyond doubt."""
        return ts < engine.scheduled and self._lead.is_beyond_doubt(ts, engine.context.now)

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
            topic, offset = queue.input.topic, queue.entries[0].offset
            final = any(record.ts >= engine.next_final for engine in engines)
            if not self._barriers.admit(topic, offset, record.ts, live=self._live, final=final):
                self.waiting_at = record.ts
                return False
        if fault is not None:
            raise BadRecord("too_far_ahead", f"ts {format_time(record.ts)} is {fault}")
        return not isinstance(record, Clock) or approach(engines, record.ts, self._uncommitted)

    def _refuse(self, error: BadRecord, into: Input, entry: Entry, record: Record | None) -> None:
        self._processor.refuse(error, self._router.source(into.topic, entry.raw), entry.raw.value, record)
        self._uncommitted.refused_bytes += entry.size
