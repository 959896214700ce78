"""The work done since the last commit: how much of it may gather, and the transaction that it becomes."""
# Compiled with mypyc.

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Final

from streams.engine.common.context import Counts
from streams.engine.processor import Processor
from streams.engine.snapshot import Changes, unseal
from streams.kafka.patches.slow_records import Records, append_records
from streams.model.messages import Message
from streams.model.topics import FUTURES, SPREADS
from streams.rulebook.book import DEFAULT_RULE_SET
from streams.worker.merge.barriers import Progress
from streams.worker.merge.batches import Place
from streams.worker.merge.digest import Digest
from streams.worker.merge.inputs import Input
from streams.worker.merge.offsets import OFFSETS_KEY as OFFSETS_KEY
from streams.worker.merge.offsets import OffsetsWriter
from streams.worker.merge.routing import Forward, Router

# Work stops at these bounds until the transaction in flight has ended.
_MAX_MESSAGES: Final = 20_000
_MAX_BYTES: Final = 4 * 1024 * 1024
_BUSY_TOPICS: Final = (SPREADS, FUTURES)
_LEAST_ENCODED: Final = 32


@dataclass
class Transaction:
    """With no `state`, there is nothing to write."""

    messages: dict[str, list[Message]]
    forwards: dict[Place, list[Forward]]
    state: Changes
    progress: dict[Place, Progress]
    counts: Counts
    oldest_record_ms: int | None
    encoded: dict[str, list[Records]] = field(default_factory=dict)  # they go before `messages`

    def message_counts(self) -> Counter[str]:
        counts = Counter({topic: len(messages) for topic, messages in self.messages.items()})
        counts.update({topic: sum(each.count for each in batches) for topic, batches in self.encoded.items()})
        return counts


class Uncommitted:
    def __init__(
        self,
        processor: Processor,
        router: Router,
        inputs: Mapping[str, Input],
        partitions: int,
        stored_offsets: bytes | None,
        stored_parts: Mapping[str, bytes],
        mismatches: Sequence[str],
        secret: str | None,
    ) -> None:
        """`mismatches` are stored so as to be told once, and `secret` with every draw that may use it."""
        self._digest = Digest(stored_parts)
        self._secret = secret
        self._mismatches = list(mismatches)
        self._processor = processor
        self._router = router
        self._inputs = inputs
        self._partitions = partitions
        self._stored = None if stored_offsets is None else unseal(OFFSETS_KEY, stored_offsets)
        self._offsets = OffsetsWriter()
        self._encoded: dict[str, list[Records]] = {}
        self._encoded_count = 0
        self.refused_bytes = 0
        self.oldest_record_ms: int | None = None

    def is_full(self) -> bool:
        return self._messages() >= _MAX_MESSAGES or self.refused_bytes >= _MAX_BYTES

    def is_worth_a_commit(self) -> bool:
        """So much has gathered that work could stop at its bounds before another commit has ended."""
        gathered = max(self.refused_bytes, self._router.forwarded_bytes)
        return self._messages() >= _MAX_MESSAGES // 2 or gathered >= _MAX_BYTES // 2

    def _messages(self) -> int:
        return len(self._processor.outbox) + self._encoded_count

    def may_forward(self) -> bool:
        return self._router.forwarded_bytes < _MAX_BYTES

    def has_output(self) -> bool:
        return self._messages() > 0 or len(self._router.forwards) > 0

    def encode(self, most_bytes: Callable[[str], int]) -> None:
        """Turn the busy topics' messages into Kafka's records, while they are still in the CPU's cache."""
        for topic in _BUSY_TOPICS:
            messages = self._processor.outbox.topics[topic]
            if len(messages) >= _LEAST_ENCODED:
                append_records(self._encoded.setdefault(topic, []), messages, most_bytes(topic))
                self._encoded_count += len(messages)
                messages.clear()

    def take(self, progress: dict[Place, Progress], forced: bool = False) -> Transaction:
        """With `forced` there is something to write, even if nothing is new."""
        processor = self._processor
        state = processor.take_changes()
        inputs = {topic: each.dump() for topic, each in self._inputs.items()}
        record: dict[str, object] = {"partitions": self._partitions, "inputs": inputs}
        if processor.rulebook.rule_set != DEFAULT_RULE_SET:
            record["rule_set"] = processor.rulebook.rule_set
        self._digest.update(state)
        record["digest"] = self._digest.dump()
        if self._secret is not None:
            record["secret"] = self._secret
        if self._mismatches:
            record["mismatches"] = self._mismatches
        messages, forwards = processor.outbox.take(), self._router.take_forwards()
        encoded, self._encoded, self._encoded_count = self._encoded, {}, 0
        if forced or state or messages or encoded or record != self._stored:
            key, value = self._offsets.write(record)
            state[key], self._stored = value, record
        counts: Counts = Counter(processor.counts)
        processor.counts.clear()
        oldest, self.oldest_record_ms, self.refused_bytes = self.oldest_record_ms, None, 0
        return Transaction(messages, forwards, state, progress, counts, oldest, encoded)
