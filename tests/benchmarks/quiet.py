"""What a worker writes to Kafka at a real market's usual pace."""

import time
from collections import Counter

import orjson
from confluent_kafka import Producer, TopicPartition

from streams.model.times import SECOND, format_time, parse_time
from tests.benchmarks.contenders import OURS, running, topics
from tests.benchmarks.market import partition
from tests.benchmarks.throughput import reader

RATE = 50
_WARM_UP_S, MEASURED_S = 5, 30


def measure(brokers, market):
    """The bytes of keys and values on `state`, `journal` and `spreads`, and the number of `commits`."""
    product, settlements, quotes = market.busiest()
    base, home = parse_time(quotes[0]["ts"]), partition(product)
    producer = Producer({"bootstrap.servers": brokers, "linger.ms": 0, "log_level": 0})
    with (
        topics(brokers) as prefix,
        reader(brokers, **{"isolation.level": "read_committed"}) as consumer,
        running(OURS, brokers, prefix, market),
    ):
        consumer.assign([TopicPartition(prefix + name, home, 0) for name in ("state", "journal", "spreads")])
        for payload in settlements:
            producer.produce(prefix + "ticks", payload, product, home)
        assert consumer.consume(1, 60), "the worker did not start"
        totals, began = Counter(), time.monotonic()
        for number, quote in enumerate(quotes[: RATE * (_WARM_UP_S + MEASURED_S)]):
            payload = orjson.dumps(quote | {"ts": format_time(base + number * SECOND // RATE)})
            producer.produce(prefix + "ticks", payload, product, home)
            records = consumer.consume(100_000, max(0.001, began + (number + 1) / RATE - time.monotonic()))
            for record in records if number >= RATE * _WARM_UP_S else ():
                totals[record.topic().removeprefix(prefix)] += len(record.key()) + len(record.value() or b"")
                totals["commits"] += record.key() in (b"offsets", b"latest")
    return totals
