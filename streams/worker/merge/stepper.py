"""The few steps by which a partition's engines are driven, each of which is noted for the journal.

The merge decides which step is next, and `verify` reads that from the journal. Both take it here, so what is
done again cannot differ from what was done. Nothing else in the worker may change an engine.
"""
# Compiled with mypyc.

from collections.abc import Mapping
from typing import Final

from streams.engine.processor import Processor
from streams.engine.product import ProductEngine
from streams.model.errors import BadRecord
from streams.model.records import Quote, Trade
from streams.worker.journal import Advance, Ignore, Lose, Open, Refuse, Step, Use
from streams.worker.merge.batches import RefusedBatch
from streams.worker.merge.inputs import RecordQueue, Run
from streams.worker.merge.routing import Router

_ITS_OWN_TIME: Final = 0


class Stepper:
    def __init__(self, partition: int, processor: Processor, router: Router) -> None:
        self._partition = partition
        self._processor = processor
        self._router = router
        # For each product whose records come here only as copies, an engine that is given them.
        self.copied = {
            partner: engine
            for code, engine in processor.engines.items()
            for partner in processor.rulebook.limit_partners(code)
            if partner not in processor.engines
        }
        self.steps: list[Step] = []
        self.refused_bytes = 0  # of the records that those steps made dead letters
        self._last_used: RecordQueue | None = None  # set while the last step is a `Use` that can grow

    def take(self) -> list[Step]:
        steps = self.steps
        self.steps, self.refused_bytes, self._last_used = [], 0, None
        return steps

    def open(self, step: Open, parts: Mapping[str, bytes]) -> None:
        """Restore the stored state, which brings it to the processor's terms. Raises `SnapshotError`."""
        self._note(step)
        self._processor.restore(parts)
        self._processor.republish(step.republished)

    def lose(self, step: Lose) -> None:
        self._note(step)
        source: dict[str, str | int] = {
            "topic": step.kafka_topic,
            "partition": self._partition,
            "offset": step.offset,
        }
        self._processor.refuse(BadRecord(step.reason, step.detail), source, None)

    def advance(self, step: Advance) -> None:
        self._note(step)
        for code in step.products:
            if step.timers_only:
                self._processor.engines[code].run_timers(step.to)
            else:
                self._processor.engines[code].advance(step.to)

    def use(self, queue: RecordQueue, at: int = _ITS_OWN_TIME) -> None:
        """Use the queue's head, whatever it is, as of the time `at`."""
        run, into, record = queue.runs[0], queue.input, queue.head
        raw = run.raws[run.used]
        if isinstance(record, BadRecord):
            # No later reader could find these two faults in the record itself.
            if isinstance(raw, RefusedBatch):
                self.lose(Lose(into.place(raw.offset).topic, raw.offset, record.reason, record.detail))
                self._pass(queue)
                return
            if raw.offset in into.skipped:
                self.refuse(queue, record)
                return
            self._dead_letter(queue, record)
        elif record is None:
            self._processor.skip(raw.value)
        elif record.product in self.copied:
            self._processor.give_evidence(record)
        else:
            record.ts = at or record.ts
            try:
                self._processor.apply(record)
            except BadRecord as error:
                self._dead_letter(queue, error)
        run.used += 1
        self.note_used(queue, 1, at)

    def use_tick(self, queue: RecordQueue, run: Run, engine: ProductEngine, tick: Quote | Trade) -> None:
        """`use` for the run's next record, where that is a tick of `engine`. Call `note_used` after a few."""
        try:
            engine.on_tick(tick)
        except BadRecord as error:
            self._dead_letter(queue, error)
        run.used += 1

    def note_used(self, queue: RecordQueue, count: int, at: int = _ITS_OWN_TIME) -> None:
        run = queue.runs[0]
        last = run.raws[run.used - 1].offset
        if queue is self._last_used and not at and isinstance(step := self.steps[-1], Use):
            step.last, step.count = last, step.count + count
        else:
            first = run.raws[run.used - count].offset
            self._note(Use(queue.input.topic, queue.origin, first, last, count, at))
            self._last_used = None if at else queue
        queue.note_used(count)

    def refuse(self, queue: RecordQueue, error: BadRecord) -> None:
        """Make the queue's head a dead letter, for a reason that no engine would find again."""
        self._note(Refuse(queue.input.topic, queue.origin, queue.head_offset, error.reason, error.detail))
        self._dead_letter(queue, error)
        self._pass(queue)

    def ignore(self, queue: RecordQueue) -> None:
        self._note(Ignore(queue.input.topic, queue.origin, queue.head_offset))
        self._pass(queue)

    def _note(self, step: Step) -> None:
        self.steps.append(step)
        self._last_used = None

    def _pass(self, queue: RecordQueue) -> None:
        queue.runs[0].used += 1
        queue.note_used(1)

    def _dead_letter(self, queue: RecordQueue, error: BadRecord) -> None:
        run = queue.runs[0]
        raw, parsed = run.raws[run.used], run.parsed[run.used]
        record = None if isinstance(parsed, BadRecord) else parsed
        self._processor.refuse(error, self._router.source(queue.input, raw), raw.value, record)
        self.refused_bytes += len(raw.value or b"")
