"""The few steps by which a partition's engines are driven, each of which is noted for the journal.

The merge decides which step is next, and `verify` reads that from the journal. Both take it here, so what is
done again cannot differ from what was done. Nothing else in the worker may change an engine.
"""
# Compiled with mypyc.

from collections.abc import Mapping

from streams.engine.processor import Processor
from streams.engine.settings import EngineSettings
from streams.kafka.topics import partition_of
from streams.model.errors import BadRecord
from streams.model.messages import Outbox, Source
from streams.model.records import Quote, Trade
from streams.rulebook.book import Rulebook
from streams.worker.journal import Advance, Lose, Open, Refuse, Span, Step, Use
from streams.worker.merge.inputs import AT_ONCE, QueuedRecord, RecordQueue, RefusedBatch
from streams.worker.merge.routing import Router


class Stepper:
    """It makes the engines of the products that live on the partition, and the router that feeds them."""

    def __init__(
        self, partition: int, partitions: int, rulebook: Rulebook, options: EngineSettings, outbox: Outbox
    ) -> None:
        own = [code for code in rulebook.symbols.products if partition_of(code, partitions) == partition]
        self._partition = partition
        self.processor = processor = Processor(rulebook, options, own, outbox)
        self.router = Router(partition, partitions, processor)
        # For each product whose records come here only as copies, an engine that is given them.
        self.copied = {
            partner: engine
            for code, engine in processor.engines.items()
            for partner in rulebook.limit_partners(code)
            if partner not in own
        }
        self.steps: list[Step] = []
        # Of the `Use` that is not among the steps yet: its spans, and the latest time in them.
        self._spans: dict[RecordQueue, Span] = {}
        self._latest = AT_ONCE
        # The queue that it used last, and how many of those records its span has yet to count.
        self._queue: RecordQueue | None = None
        self._uncounted = 0

    def take(self) -> list[Step]:
        self._end_use()
        steps, self.steps = self.steps, []
        return steps

    def open(self, step: Open, parts: Mapping[str, bytes]) -> None:
        """Restore the stored state, which brings it to the processor's terms. Raises `SnapshotError`."""
        self._note(step)
        self.processor.restore(parts)
        self.processor.republish(step.republished)

    def lose(self, step: Lose) -> None:
        self._note(step)
        source: Source = {"topic": step.kafka_topic, "partition": self._partition, "offset": step.offset}
        self.processor.refuse(BadRecord(step.reason, step.detail), source, None)

    def advance(self, step: Advance) -> None:
        self._note(step)
        for code in step.products:
            if step.timers_only:
                self.processor.engines[code].clock.run_timers(step.to)
            else:
                self.processor.engines[code].clock.advance(step.to)

    def use(self, queue: RecordQueue, at: int = 0) -> None:
        """Use the queue's head, whatever it is. `at` is a time to use it at, in place of its own."""
        head, into = queue.head, queue.input
        raw, fault = head.raw, head.fault
        # No later reader could find these two faults in the record itself.
        if isinstance(raw, RefusedBatch):
            self.lose(Lose(into.place(raw.offset).topic, raw.offset, raw.error.reason, raw.error.detail))
            queue.pop()
        elif fault is not None and raw.offset in into.skipped:
            self.refuse(queue, fault)
        else:
            try:
                self._apply(head, at)
            except BadRecord as error:
                self._dead_letter(queue, error)
            self._note_use(queue, head, at)

    def refuse(self, queue: RecordQueue, error: BadRecord) -> None:
        """Refuse the queue's head, for a reason that no engine would find again."""
        self._note(Refuse(queue.input.topic, queue.origin, queue.head.raw.offset, error.reason, error.detail))
        record = queue.head.record
        if record is None or record.product not in self.copied:  # or its own partition makes the letter
            self._dead_letter(queue, error)
        queue.pop()

    def _apply(self, head: QueuedRecord, at: int) -> None:
        record, engine = head.record, head.engine
        if record is None:
            if head.fault is not None:
                raise head.fault
            self.processor.skip(head.raw.value)
            return
        if at:
            record.ts = at
        if engine is not None and (type(record) is Quote or type(record) is Trade):
            engine.on_tick(record)
        elif record.product in self.copied:
            self.processor.give_evidence(record)
        else:
            self.processor.apply(record)

    def _dead_letter(self, queue: RecordQueue, error: BadRecord) -> None:
        raw = queue.head.raw
        self.processor.refuse(error, self.router.source(queue.input, raw), raw.value, queue.head.record)

    def _note_use(self, queue: RecordQueue, head: QueuedRecord, at: int) -> None:
        """One `Use` takes in records for as long as a merge of its spans would give them in this order.

        A merge goes on to another queue only for a record that is later than all so far.
        """
        last = self._queue
        if queue is not last or at:
            self._count_uses()
            if at or (last is not None and (head.ts, queue.rank) < (self._latest, last.rank)):
                self._end_use()
            if queue not in self._spans:
                self._spans[queue] = Span(queue.input.topic, queue.origin, head.raw.offset, 0, 0)
        self._queue, self._uncounted, self._latest = queue, self._uncounted + 1, max(self._latest, head.ts)
        queue.pop()
        if at:
            self._end_use(at)

    def _count_uses(self) -> None:
        if self._queue is not None:
            span = self._spans[self._queue]
            span.last, span.count = self._queue.done - 1, span.count + self._uncounted
            self._queue, self._uncounted = None, 0

    def _end_use(self, at: int = 0) -> None:
        self._count_uses()
        if self._spans:
            self.steps.append(Use(list(self._spans.values()), at))
            self._spans, self._latest = {}, AT_ONCE

    def _note(self, step: Step) -> None:
        self._end_use()
        self.steps.append(step)
