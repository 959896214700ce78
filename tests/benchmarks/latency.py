"""From when a tick was due to be sent until a `read_committed` consumer has its spread."""

import json
import statistics
import time
from collections import deque
from itertools import cycle, groupby

import orjson
from confluent_kafka import Producer, TopicPartition

from streams.model.times import SECOND, format_time, parse_time
from streams.rulebook.loader import load_rulebook
from streams.tools.simulator import simulate
from tests.benchmarks.contenders import EXCHANGE, FLINK, OURS, STREAMS, running, topics
from tests.benchmarks.market import RULEBOOK, partition
from tests.benchmarks.throughput import reader
from tests.chaos.load import TOPICS
from tests.support.markets import TWO_DAYS_BEFORE_EXPIRY

RATE = 2000
_WARM_UP_S = {OURS: 5, EXCHANGE: 5}
_PEER_WARM_UP_S = 15  # a JVM has to compile
_MEASURED_S = 10
# Flink takes no checkpoint more often than this.
COMMIT_MS = {FLINK: 10, STREAMS: 10}


def measure(name, brokers, market, disturbed=False):
    """The median and the 99th percentile, in milliseconds, of one product's quotes at a steady rate.

    With `disturbed`, another product on the same worker goes through rolls, settlements and an expiry.
    """
    product, settlements, quotes = market.busiest()
    base, warm_up = parse_time(quotes[0]["ts"]), _WARM_UP_S.get(name, _PEER_WARM_UP_S)
    # The bursts have a producer of their own, or the ticks would queue behind them before any worker did.
    producer, other_producer = (
        Producer(
            {"bootstrap.servers": brokers, "linger.ms": linger, "socket.nagle.disable": True, "log_level": 0}
        )
        for linger in (0, 5)
    )
    with (
        topics(brokers) as prefix,
        reader(brokers, **{"isolation.level": "read_committed", "fetch.wait.max.ms": 100}) as consumer,
        running(name, brokers, prefix, market, commit_ms=COMMIT_MS.get(name)),
    ):
        home, wheat = partition(product), partition("ZW")

        def send(payload):
            producer.produce(prefix + "ticks", payload, product, home)

        consumer.assign([TopicPartition(prefix + "spreads", home, 0)])
        for payload in [
            *settlements,
            *(orjson.dumps(each | {"ts": format_time(base)}) for each in quotes[:200]),
        ]:
            send(payload)
        assert consumer.consume(1, 180), f"{name} did not start"
        bursts = deque(_bursts(warm_up, "exchange" if name == EXCHANGE else "chapters") if disturbed else ())
        feed, sent, delays, began = cycle(quotes), 0, [], time.monotonic()
        while (now := time.monotonic() - began) < warm_up + _MEASURED_S + 0.5:
            while sent < now * RATE:
                sent += 1
                send(orjson.dumps(next(feed) | {"ts": format_time(base + sent * SECOND // RATE)}))
            while bursts and bursts[0][0] < now:
                _, payload, topic = bursts.popleft()
                other_producer.produce(prefix + topic, payload, "ZW", wheat)
            records = consumer.consume(1000, 0.001)
            now = time.monotonic() - began
            for record in records:
                due = (parse_time(orjson.loads(record.value())["ts"]) - base) / SECOND
                if warm_up <= due < warm_up + _MEASURED_S:
                    delays.append(1000 * (now - due))
    assert len(delays) > RATE, f"{name} fell behind"
    return statistics.median(delays), statistics.quantiles(delays, n=100)[98]


def _bursts(start, rule_set):
    """Four days of wheat around an expiry. Each half day's records are due all at once.

    The first day falls in the warm-up, since a broker's first write to each partition is slow.
    """
    options = {"days": 4, "ticks_per_day": 20, "products": ["ZW"], "accounts": 50}
    records = simulate(load_rulebook(rule_set=rule_set), start=TWO_DAYS_BEFORE_EXPIRY, **options)
    calendar = RULEBOOK.calendar
    parts = [
        list(part)
        for _, part in groupby(
            records, lambda each: (calendar.trade_date(parse_time(each["ts"])), each["type"] == "settlement")
        )
    ]
    for number, part in enumerate(parts):
        due = start + _MEASURED_S * (number - 3) / (len(parts) - 3) if number >= 3 else 0
        for record in part:
            yield due, json.dumps(record), TOPICS[record["type"]]
