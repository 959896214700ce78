"""The work done since the last commit: how much of it may gather, and how it is handed over."""
# Compiled with mypyc.

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import date
from typing import Final

from streams.engine.common.context import Counts
from streams.engine.processor import Processor
from streams.engine.snapshot import Changes
from streams.kafka.patches.slow_records import Records, append_records
from streams.model.messages import Message
from streams.worker.bookmark import InputPosition
from streams.worker.journal import Step
from streams.worker.merge.barriers import Progress
from streams.worker.merge.batches import Place
from streams.worker.merge.inputs import Input
from streams.worker.merge.output_hash import BUSY_TOPICS, OutputHash
from streams.worker.merge.routing import Forward, Router
from streams.worker.merge.stepper import Stepper

# Work stops at these bounds until the transaction in flight has ended.
_MAX_MESSAGES: Final = 20_000
_MAX_BYTES: Final = 4 * 1024 * 1024
_MAX_STEPS: Final = 20_000
_LEAST_ENCODED: Final = 32


@dataclass
class Work:
    """All that a task has done between two commits."""

    encoded: dict[str, list[Records]]  # by topic; these go before its `messages`
    messages: dict[str, list[Message]]
    forwards: dict[Place, list[Forward]]
    changes: Changes
    inputs: dict[str, InputPosition]
    progress: dict[Place, Progress]
    counts: Counts
    oldest_record_ms: int | None
    steps: list[Step]
    output: OutputHash  # of `encoded` and `messages`
    trade_date: date | None  # the latest that a product has reached

    def is_empty(self) -> bool:
        return not (self.encoded or self.messages or self.forwards or self.changes)


class Uncommitted:
    def __init__(
        self, processor: Processor, router: Router, stepper: Stepper, inputs: Mapping[str, Input]
    ) -> None:
        self._processor = processor
        self._router = router
        self._stepper = stepper
        self._inputs = inputs
        self._encoded: dict[str, list[Records]] = {}
        self._encoded_count = 0
        self._output = OutputHash()
        self.oldest_record_ms: int | None = None

    def is_full(self) -> bool:
        stepper = self._stepper
        return (
            self._messages() >= _MAX_MESSAGES
            or stepper.refused_bytes >= _MAX_BYTES
            or len(stepper.steps) >= _MAX_STEPS
        )

    def is_worth_a_commit(self) -> bool:
        """So much has gathered that work could stop at its bounds before another commit has ended."""
        gathered = max(self._stepper.refused_bytes, self._router.forwarded_bytes)
        return self._messages() >= _MAX_MESSAGES // 2 or gathered >= _MAX_BYTES // 2

    def _messages(self) -> int:
        return len(self._processor.outbox) + self._encoded_count

    def may_forward(self) -> bool:
        return self._router.forwarded_bytes < _MAX_BYTES

    def has_output(self) -> bool:
        return self._messages() > 0 or len(self._router.forwards) > 0

    def encode(self, most_bytes: Callable[[str], int]) -> None:
        """Turn the busy topics' messages into Kafka's records, while they are still in the CPU's cache."""
        for topic in BUSY_TOPICS:
            messages = self._processor.outbox.topics[topic]
            if len(messages) >= _LEAST_ENCODED:
                append_records(self._encoded.setdefault(topic, []), messages, most_bytes(topic))
                self._encoded_count += len(messages)
                self._output.add(topic, messages)
                messages.clear()

    def take(self, progress: dict[Place, Progress]) -> Work:
        processor = self._processor
        changes = processor.take_changes()
        messages = processor.outbox.take()
        self._output.add_all(messages)
        days = [engine.context.trade_date for engine in processor.engines.values() if engine.started]
        work = Work(
            self._encoded,
            messages,
            self._router.take_forwards(),
            changes,
            {topic: each.stored_position() for topic, each in self._inputs.items()},
            progress,
            Counter(processor.counts),
            self.oldest_record_ms,
            self._stepper.take(),
            self._output,
            max(days, default=None),
        )
        processor.counts.clear()
        self._encoded, self._encoded_count, self._output, self.oldest_record_ms = {}, 0, OutputHash(), None
        return work
