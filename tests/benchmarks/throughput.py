"""Ticks a second on a backlog, measured from outside in the same way for every contender."""

import time
from collections import defaultdict
from contextlib import ExitStack, closing
from typing import NamedTuple

import orjson
from confluent_kafka import Consumer, TopicPartition

from tests.benchmarks.contenders import CEILING, running, topics
from tests.benchmarks.market import publish

# A slow peer is stopped after this long, and judged by how far it got.
_AT_MOST_S = 15
_COMPARED_MESSAGES = 30_000


class Result(NamedTuple):
    ticks_a_second: float
    messages_a_second: float  # on `spreads`
    peak_megabytes: float
    prices: dict  # by spread: its first implied prices, each time that they changed


def reader(brokers, **settings):
    defaults = {"group.id": "bench", "enable.auto.commit": False, "fetch.wait.max.ms": 10, "log_level": 0}
    return closing(Consumer({"bootstrap.servers": brokers, **defaults, **settings}))


def measure(name, brokers, market, workers=1):
    """The first half of the run is the warm-up. The times in the output say how many ticks were done."""
    with topics(brokers) as prefix, reader(brokers, **{"isolation.level": "read_uncommitted"}) as consumer:
        publish(brokers, prefix + "ticks", market.records)
        outputs = [TopicPartition(prefix + "spreads", number) for number in market.times]
        samples, peak, quiet_at = [], 0, time.monotonic() + 120
        with ExitStack() as stack:
            processes = [stack.enter_context(running(name, brokers, prefix, market)) for _ in range(workers)]
            while time.monotonic() < quiet_at and (
                not samples or samples[-1][0] - samples[0][0] < _AT_MOST_S
            ):
                ends = [consumer.get_watermark_offsets(each, timeout=30)[1] for each in outputs]
                if sum(ends) > (sum(samples[-1][1]) if samples else 0):
                    samples.append((time.monotonic(), ends))
                    # A JVM may stand still for a while after its first messages.
                    quiet_at = time.monotonic() + (2 if len(samples) > 10 else 10)
                peak = max(peak, *(process.memory_info().rss for process in processes))
                time.sleep(0.1)
        assert len(samples) > 5, f"{name} gave too little output to measure"
        # The last sample may have come some time after the work had ended.
        (began, first), (ended, last) = samples[len(samples) // 2], samples[-2]
        done = _ticks_done(consumer, outputs, last, market) - _ticks_done(consumer, outputs, first, market)
        prices = {} if name == CEILING else _prices(consumer, outputs, last)
    return Result(done / (ended - began), (sum(last) - sum(first)) / (ended - began), peak / 1e6, prices)


def _read(consumer, output, start, end):
    """Stops short of `end`, since the last offsets may be commit markers."""
    consumer.assign([TopicPartition(output.topic, output.partition, start)])
    while records := consumer.consume(1000, 1):
        for record in records:
            if record.offset() >= end:
                return
            yield orjson.loads(record.value())


def _ticks_done(consumer, outputs, ends, market):
    done = 0
    for output, end in zip(outputs, ends, strict=True):
        if messages := end and list(_read(consumer, output, max(0, end - 10), end)):
            done += market.done_before(output.partition, messages[-1]["ts"])
    return done


def _prices(consumer, outputs, ends):
    prices = defaultdict(list)
    for output, end in zip(outputs, ends, strict=True):
        for message in _read(consumer, output, 0, min(end, _COMPARED_MESSAGES)) if end else ():
            pair = message.get("implied_bid"), message.get("implied_ask")
            if pair != (None, None) and prices[message["symbol"]][-1:] != [pair]:
                prices[message["symbol"]].append(pair)
    return prices


def compare(ours, theirs, name):
    """Returns how many price changes were compared."""
    compared = 0
    for spread, expected in ours.items():
        shared = min(len(expected), len(theirs[spread]))
        assert theirs[spread][:shared] == expected[:shared], f"{name} prices {spread} differently"
        compared += shared
    assert compared > 100, f"too few of {name}'s prices could be compared"
    return compared
