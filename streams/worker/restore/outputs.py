"""Reads what a partition's outputs end with, and compares that with each product's stored `seq`.

It also finds transactions that fencing did not end, because Kafka has lost their markers (KAFKA-20734). We
cannot tell whether such a one was committed, so we never end it on purpose. We name it.
"""

import asyncio
import logging
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Final, NamedTuple

import orjson
from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import KafkaError, OffsetOutOfRangeError

from streams.kafka.clients import reader
from streams.kafka.settings import Connection
from streams.model.topics import COMPACTED_TOPICS, DEAD_LETTERS, OUTPUT_TOPICS

log = logging.getLogger(__name__)

NUMBERED_TOPICS: Final = tuple(topic for topic in OUTPUT_TOPICS if topic != DEAD_LETTERS)

# Offsets back from the end. A topic is read further only while a product's last message is still sought.
_DEPTHS: Final = (32, 1024, 32_768)
_READ_WITHIN_S: Final = 5.0
# Fencing returns when the markers are written, so this is only for a leader that is slow to show them.
_ENDS_WITHIN_S: Final = 5.0
_LOOK_EVERY_S: Final = 0.05


class HangingTransaction(KafkaError):  # type: ignore[misc]
    """The state cannot be read to its end until an operator has aborted the transaction."""


async def stable_ends(
    committed: AIOKafkaConsumer, ends: Mapping[TopicPartition, int]
) -> dict[TopicPartition, int]:
    """How far towards these high watermarks a reader can get, once open transactions have had time to end."""
    deadline = time.monotonic() + _ENDS_WITHIN_S
    while True:
        stable = await committed.end_offsets(list(ends))
        reached = {at: min(stable[at], end) for at, end in ends.items()}
        if reached == ends or time.monotonic() > deadline:
            return reached
        await asyncio.sleep(_LOOK_EVERY_S)


async def hanging_outputs(
    committed: AIOKafkaConsumer, state: TopicPartition, ends: Mapping[TopicPartition, int]
) -> dict[TopicPartition, int]:
    """Where a transaction begins that keeps readers from `ends`, the high watermarks of state and outputs.

    `committed` is a `read_committed` consumer. Raises `HangingTransaction` if the state has one.
    """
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


class Last(NamedTuple):
    seq: int
    room: int  # the later offsets that hold no committed message: markers, tombstones, aborted or cleaned


@dataclass
class OutputEnd:
    """One partition of one output, which has been read from `read_from` to `end`."""

    name: str  # without the prefix
    start: int
    end: int
    read_from: int
    messages: int = 0
    last: dict[str, Last] = field(default_factory=dict)
    seqs_before: dict[str, int] = field(default_factory=dict)  # by product: its last before a restore

    def add_earlier(self, records: list[tuple[int, bytes | None]], read_from: int) -> None:
        for offset, value in reversed(records):
            if numbered := _product_and_seq(value):
                room = self.end - offset - 1 - self.messages
                self.last.setdefault(numbered[0], Last(numbered[1], room))
                self.messages += 1
        self.read_from = read_from

    def mismatches(self, stored: Mapping[str, int]) -> Iterator[tuple[str, int, int]]:
        """A product, its stored `seq` and its last here, where only a loss explains the difference."""
        for product in sorted(stored.keys() | self.last.keys()):
            if product not in self.last and self.read_from:
                continue  # its last message is further back than was read, or retention has deleted it
            last, seq = self.last.get(product, Last(0, self.end - self.messages)), stored.get(product, 0)
            last = last._replace(seq=max(last.seq, self.seqs_before.get(product, 0)))
            # Compaction takes a product's last messages only after a tombstone, which may be gone too.
            # They, the tombstone and a commit marker would each have left an offset behind.
            cleaned = self.name in COMPACTED_TOPICS and 0 < seq - last.seq <= last.room - 2
            if last.seq != seq and not cleaned:
                yield product, seq, last.seq


def _product_and_seq(value: bytes | None) -> tuple[str, int] | None:
    try:
        message = orjson.loads(value or b"")
        product, seq = message["product"], message["seq"]
    except (orjson.JSONDecodeError, KeyError, TypeError):
        return None  # a tombstone, or not a worker's
    return (product, seq) if isinstance(product, str) and isinstance(seq, int) else None


async def read_output_ends(
    connection: Connection,
    outputs: Mapping[TopicPartition, OutputEnd],
    seqs: Mapping[str, Mapping[str, int]],
) -> None:
    """Fills in `outputs`, as far as the bounds allow. `seqs` is by topic, then by product."""
    sought = {at: output for at, output in outputs.items() if output.start < output.end}
    if not sought:
        return
    # With no reset: a jump over records that retention has just deleted would pass for their absence.
    async with reader(connection, fetch_max_wait_ms=10, auto_offset_reset="none") as consumer:
        consumer.assign(list(sought))
        try:
            async with asyncio.timeout(_READ_WITHIN_S):
                for depth in _DEPTHS:
                    await _read_back(consumer, sought, depth)
                    sought = {at: each for at, each in sought.items() if _lacks(each, seqs[each.name])}
        except (TimeoutError, OffsetOutOfRangeError):
            log.warning(
                "partition %d: could not read the end of %s, so the stored seq is not checked there",
                next(iter(sought)).partition,
                ", ".join(at.topic for at in sought),
            )


def _lacks(output: OutputEnd, stored: Mapping[str, int]) -> bool:
    found = output.last and all(product in output.last for product, seq in stored.items() if seq)
    return not found and output.read_from > output.start


async def _read_back(
    consumer: AIOKafkaConsumer, outputs: Mapping[TopicPartition, OutputEnd], depth: int
) -> None:
    starts = {at: max(output.start, output.end - depth) for at, output in outputs.items()}
    unfinished: dict[TopicPartition, list[tuple[int, bytes | None]]] = {at: [] for at in outputs}
    for at, start in starts.items():
        consumer.seek(at, start)
        consumer.resume(at)
    while unfinished:
        fetched = await consumer.getmany(*unfinished, timeout_ms=5)
        for at in list(unfinished):
            stop = outputs[at].read_from
            unfinished[at] += (
                (each.offset, each.value) for each in fetched.get(at, ()) if each.offset < stop
            )
            if await consumer.position(at) >= stop:
                consumer.pause(at)
                outputs[at].add_earlier(unfinished.pop(at), starts[at])
