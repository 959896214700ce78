"""Reads what a partition's outputs end with, and compares that with each product's stored `seq`."""

import asyncio
import functools
import logging
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Final, NamedTuple

import orjson
from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import OffsetOutOfRangeError

from streams.kafka.clients import reader
from streams.kafka.patches.clients import send_request
from streams.kafka.patches.missing_requests import TopicOperationsRequest
from streams.kafka.settings import Connection
from streams.model.topics import COMPACTED_TOPICS, DEAD_LETTERS, OUTPUT_TOPICS

log = logging.getLogger(__name__)

NUMBERED_TOPICS: Final = tuple(topic for topic in OUTPUT_TOPICS if topic != DEAD_LETTERS)

# Offsets back from the end. A topic is read further only while a product's last message is still sought.
_DEPTHS: Final = (32, 1024, 32_768)
_READ_WITHIN_S: Final = 5.0
_READ_BIT: Final = 1 << 3  # among a topic's authorized operations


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
    admin: AIOKafkaAdminClient,
    outputs: Mapping[TopicPartition, OutputEnd],
    seqs: Mapping[str, Mapping[str, int]],
) -> None:
    """Fills in `outputs`, as far as the ACLs and the bounds allow. `seqs` is by topic, then by product."""
    sought = {at: output for at, output in outputs.items() if output.start < output.end}
    if not sought:
        return
    readable = await _readable(admin, [at.topic for at in outputs])
    if denied := tuple(at.topic for at in outputs if at.topic not in readable):
        _warn_once(denied)
    if not (sought := {at: output for at, output in sought.items() if at.topic in readable}):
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


async def _readable(admin: AIOKafkaAdminClient, topics: list[str]) -> Collection[str]:
    try:
        answer = await send_request(admin, TopicOperationsRequest(topics))
    except NotImplementedError:  # Kafka before 2.3
        return ()
    return {topic for error, topic, _, _, bits in answer.topics if not error and bits & _READ_BIT}


@functools.cache
def _warn_once(topics: tuple[str, ...]) -> None:
    log.warning(
        "cannot check the stored seq against what the outputs end with, so lost output may go unseen."
        " The Read ACL on %s would allow it",
        ", ".join(topics),
    )
