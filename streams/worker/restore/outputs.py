"""Reads what a partition's outputs end with, and compares that with each product's stored `seq`.

It also finds transactions that fencing did not end, because Kafka has lost their markers (KAFKA-20734). We
cannot tell whether such a one was committed, so we never end it on purpose. We name it.
"""

import asyncio
import logging
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Final

import msgspec
from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import KafkaError, OffsetOutOfRangeError

from streams.kafka.clients import reader
from streams.kafka.reading import Offsets, records_in
from streams.kafka.settings import Connection
from streams.model.errors import quoted
from streams.model.topics import COMPACTED_TOPICS
from streams.worker.journal import Lose

log = logging.getLogger(__name__)

# The offsets of each step back from the end. Another is taken only while a product's last message is sought.
_DEPTHS: Final = (32, 1024, 32_768)
_READ_WITHIN_S: Final = 5.0
# Fencing returns when the markers are written, so this is only for a leader that is slow to show them.
_ENDS_WITHIN_S: Final = 5.0
_LOOK_EVERY_S: Final = 0.05
_NEVER_ENDED: Final = "a transaction from offset {} never ended there, so its readers wait for its next write"

_Seqs = Mapping[str, Mapping[str, int]]  # by product, then by topic


class HangingTransaction(KafkaError):  # type: ignore[misc]
    """The state cannot be read to its end until an operator has aborted the transaction."""


async def stable_ends(committed: AIOKafkaConsumer, ends: Offsets) -> dict[TopicPartition, int]:
    """How far towards these high watermarks a reader can get, once open transactions have had time to end."""
    deadline = time.monotonic() + _ENDS_WITHIN_S
    while True:
        stable = await committed.end_offsets(list(ends))
        reached = {at: min(stable[at], end) for at, end in ends.items()}
        if reached == ends or time.monotonic() > deadline:
            return reached
        await asyncio.sleep(_LOOK_EVERY_S)


async def hanging_outputs(connection: Connection, state: TopicPartition, ends: Offsets) -> Offsets:
    """Where a transaction begins that keeps readers from `ends`, the high watermarks of state and outputs.

    Raises `HangingTransaction` if the state has one.
    """
    async with reader(connection) as committed:
        hanging = {at: end for at, end in (await stable_ends(committed, ends)).items() if end < ends[at]}
    if state in hanging:
        # Once the state is free a worker commits, and its markers would commit what still hangs elsewhere.
        in_order = sorted(hanging, key=lambda at: at == state)
        places = ", ".join(f"{at.topic} from offset {hanging[at]}" for at in in_order)
        raise HangingTransaction(
            f"a transaction never ended on partition {state.partition} of {places}. Kafka has most likely"
            " lost its markers. Abort it with kafka-transactions wherever it hangs, and on the state last"
        )
    return hanging


@dataclass
class OutputEnd:
    """One partition of one output, which has been read from `read_from` to `end`."""

    name: str  # without the prefix
    start: int
    end: int
    read_from: int
    messages: int = 0
    # By product: its last `seq`, and how many later offsets hold no committed message.
    last: dict[str, tuple[int, int]] = field(default_factory=dict)

    def add_earlier(self, records: list[tuple[int, bytes | None]], read_from: int) -> None:
        for offset, value in reversed(records):
            with suppress(ValueError, RecursionError):  # a tombstone, or not a worker's
                message = msgspec.json.decode(value or b"", type=_Numbered)
                self.last.setdefault(message.product, (message.seq, self.end - offset - 1 - self.messages))
                self.messages += 1
        self.read_from = read_from

    def mismatches(self, stored: _Seqs, restored: _Seqs) -> Iterator[tuple[str, int, int]]:
        """A product, its stored `seq` and its last here, where only a loss explains the difference.

        `restored` has the last of each from before a restore.
        """
        for product in sorted(stored.keys() | self.last.keys()):
            if product not in self.last and self.read_from:
                continue  # its last message is further back than was read, or retention has deleted it
            last, room = self.last.get(product, (0, self.end - self.messages))
            seq, before = (each.get(product, {}).get(self.name, 0) for each in (stored, restored))
            last = max(last, before)
            # Compaction takes a product's last messages only after a tombstone, which may be gone too.
            # They, the tombstone and a commit marker would each have left an offset behind.
            if last != seq and not (self.name in COMPACTED_TOPICS and 0 < seq - last <= room - 2):
                yield product, seq, last

    def lacks_any_of(self, stored: _Seqs) -> bool:
        """Whether a product's last message may lie further back than has been read."""
        unseen = any(seqs.get(self.name) for product, seqs in stored.items() if product not in self.last)
        return (unseen or not self.last) and self.read_from > self.start


class _Numbered(msgspec.Struct):
    product: str
    seq: int


Outputs = Mapping[TopicPartition, OutputEnd]


async def check_outputs(
    connection: Connection, outputs: Outputs, hanging: Offsets, stored: _Seqs, restored: _Seqs
) -> list[Lose]:
    """Fills in `outputs` as far as the bounds allow, and returns the dead letter for each mismatch."""
    spans: dict[TopicPartition, range] = {}
    # With no reset: a jump over records that retention has just deleted would pass for their absence.
    async with reader(connection, auto_offset_reset="none") as consumer:
        try:
            async with asyncio.timeout(_READ_WITHIN_S):
                for depth in _DEPTHS:
                    sought = [at for at in outputs if at not in hanging and outputs[at].lacks_any_of(stored)]
                    spans = {at: range(outputs[at].start, outputs[at].read_from)[-depth:] for at in sought}
                    records = await records_in(consumer, spans)
                    for at, span in spans.items():
                        own = [(each.offset, each.value) for each in records if each.topic == at.topic]
                        outputs[at].add_earlier(own, span.start)
        except (TimeoutError, OffsetOutOfRangeError):
            unread = ", ".join(f"{at.topic} partition {at.partition}" for at in spans)
            log.warning("could not read the end of %s, so the stored seq is not checked there", unread)

    def letter(at: TopicPartition, what: str) -> Lose:
        detail = f"output mismatch on {at.topic} partition {at.partition}: {what}"
        return Lose(at.topic, outputs[at].end, "output_mismatch", detail)

    return [
        letter(at, f"the stored seq of {quoted(code)} is {seq}, and its messages there end with seq {last}")
        for at, output in outputs.items()
        for code, seq, last in output.mismatches(stored, restored)
    ] + [letter(at, _NEVER_ENDED.format(start)) for at, start in hanging.items()]
