"""Reads the output topics as any consumer would, and compares them with `replay` of the same input.

It uses librdkafka and the standard library, and none of Strikeline's code.
"""

import json
import re
import time
from collections import defaultdict
from datetime import datetime
from itertools import zip_longest

from confluent_kafka import OFFSET_BEGINNING, OFFSET_END, Consumer, KafkaError, TopicPartition

_UNPACED = ("spreads", "strikes", "ladders", "bands", "status", "verdicts", "exercises", "exposures")
RELEASED = (*_UNPACED, "futures", "outlook", "premiums")  # the topics that the last release has too
SEQUENCED = (*RELEASED, "positions", "breaks")
_SPREAD_PACE_S = 15
_HEAD = re.compile(rb'"product":"(\w+)".*?"seq":(\d+)')
_UNJUDGED = b'"product":null,"ts":null,"seq":null'


class Mismatch(AssertionError):
    """The topics do not hold what they should."""


def replayed(folder, topics=SEQUENCED):
    """(topic, product) -> messages, from a folder that `replay` wrote."""
    expected = defaultdict(list)
    for topic in topics:
        with (folder / f"{topic}.jsonl").open("rb") as lines:
            for line in lines:
                if _UNJUDGED not in line:
                    expected[topic, _HEAD.search(line)[1].decode()].append(line.rstrip(b"\n"))
    return dict(expected)


def without_held(expected):
    """Replay ends by publishing what pacing holds, which a worker keeps until its next record.

    That is stamped later than the product's own time, and so later than any message of the other topics.
    """

    def time_of(message):
        return datetime.fromisoformat(json.loads(message)["ts"])

    sure = {key: list(messages) for key, messages in expected.items()}
    for (topic, product), messages in sure.items():
        # A product that has reached a multiple of the spreads' pace has a heartbeat for it.
        if topic == "spreads" and (at := time_of(messages[-1])).timestamp() % _SPREAD_PACE_S == 0:
            while messages and time_of(messages[-1]) == at > time_of(sure["status", product][-1]):
                messages.pop()
    latest, unpaced = {}, {}
    for (topic, product), messages in sure.items():
        if messages:
            at = time_of(messages[-1])
            for times in (latest, unpaced) if topic in _UNPACED else (latest,):
                times[product] = max(at, times.get(product, at))
    for (_, product), messages in sure.items():
        while messages and time_of(messages[-1]) == latest[product] != unpaced.get(product):
            messages.pop()
    return sure


class Verifier:
    """Raises `Mismatch` as soon as it reads a message whose `seq` is not the next."""

    def __init__(self, brokers, prefix, partitions=6, config=None, topics=SEQUENCED):
        self.prefix = prefix
        self.seen = defaultdict(list)
        self.dead_letters = []
        self.unjudged = []
        self.homes = {}
        self.written_at = defaultdict(
            float
        )  # by product: the Kafka timestamp of its latest message, in seconds
        self._partitions = [
            TopicPartition(prefix + topic, partition, OFFSET_BEGINNING)
            for topic in (*topics, "dead-letters")
            for partition in range(partitions)
        ]
        self._consumer = Consumer(
            {
                "bootstrap.servers": brokers,
                "group.id": prefix + "verifier",
                "enable.auto.commit": False,
                "enable.partition.eof": True,
                "isolation.level": "read_committed",
                "auto.offset.reset": "earliest",
                "fetch.wait.max.ms": 50,
                "fetch.queue.backoff.ms": 10,
                "reconnect.backoff.max.ms": 500,
                "topic.metadata.refresh.interval.ms": 1000,
                "log_level": 0,
                **(config or {}),
            }
        )
        self._assigned = False
        self._ends_reached = defaultdict(int)  # by topic and partition

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._consumer.close()

    def poll(self, seconds=0.05):
        """Returns how many records it read."""
        if not self._assigned:
            topics = self._consumer.list_topics(timeout=30).topics
            if not all(each.topic in topics for each in self._partitions):
                time.sleep(seconds)
                return 0
            self._consumer.assign(self._partitions)
            self._assigned = True
        records = self._consumer.consume(20_000, seconds)
        for record in records:
            if not (error := record.error()):
                if record.value() is not None:
                    self._take(record.topic().removeprefix(self.prefix), record)
            elif error.code() == KafkaError._PARTITION_EOF:
                self._ends_reached[record.topic(), record.partition()] = record.offset()
            elif error.fatal() or error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
                raise RuntimeError(error)
        return sum(not record.error() for record in records)

    def _take(self, topic, record):
        partition, value = record.partition(), record.value()
        if topic == "dead-letters":
            self.dead_letters.append(json.loads(value))
            return
        if topic == "verdicts" and _UNJUDGED in value:
            self.unjudged.append(json.loads(value))
            return
        product, seq = _HEAD.search(value).groups()
        messages = self.seen[topic, product.decode()]
        if int(seq) != len(messages) + 1:
            raise Mismatch(f"{topic}: seq {len(messages)} is followed by {value.decode()}")
        if self.homes.setdefault(product.decode(), partition) != partition:
            raise Mismatch(f"{topic}: {product.decode()} is on two partitions")
        messages.append(value)
        self.written_at[product.decode()] = max(
            self.written_at[product.decode()], record.timestamp()[1] / 1000
        )

    def messages(self, topic, product, **fields):
        parsed = map(json.loads, self.seen[topic, product])
        return [message for message in parsed if fields.items() <= message.items()]

    def count(self, product=None):
        return sum(len(messages) for (_, of), messages in self.seen.items() if product in (None, of))

    def until(self, condition, what, timeout=120):
        deadline = time.monotonic() + timeout
        while not (value := condition()):
            if time.monotonic() > deadline:
                raise AssertionError(f"after {timeout} s, still waiting for {what}")
            self.poll()
        return value

    def settle(self, quiet=0.5):
        """Read all that has been committed, and then on until nothing has come for `quiet` seconds."""
        self.until(lambda: self._assigned, "the topics")
        latest = [TopicPartition(each.topic, each.partition, OFFSET_END) for each in self._partitions]
        ends = self._consumer.offsets_for_times(latest, 60)
        self.until(
            lambda: all(self._ends_reached[end.topic, end.partition] >= end.offset for end in ends),
            "the topics' ends",
        )
        last = time.monotonic()
        while time.monotonic() - last < quiet:
            if self.poll():
                last = time.monotonic()

    def expect(self, expected, stall=90):
        """Read until all of `expected` has come, or nothing has for `stall` seconds; then compare bytes.

        What pacing may still hold at the end must be there whole, or not at all.
        """
        last, sure = time.monotonic(), without_held(expected)
        while any(len(self.seen[key]) < len(messages) for key, messages in sure.items()):
            if self.poll():
                last = time.monotonic()
            elif time.monotonic() - last > stall:
                break
        self.settle()
        for key in sorted(expected.keys() | self.seen.keys()):
            if self.seen[key] == sure.get(key):
                continue
            for number, (want, got) in enumerate(zip_longest(expected.get(key, ()), self.seen[key]), 1):
                if want != got:
                    raise Mismatch(f"{key} differs at seq {number}:\n replay {want}\n Kafka  {got}")
