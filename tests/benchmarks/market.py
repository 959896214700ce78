"""The ticks that every contender gets."""

from bisect import bisect_left
from collections import defaultdict
from dataclasses import dataclass

import orjson
from confluent_kafka import Producer

from streams.feeds.feed import open_feed
from streams.kafka.topics import DEFAULT_PARTITIONS, partition_of
from streams.model.instruments import Spread
from streams.model.messages import encode
from streams.model.parser import RecordParser
from streams.model.times import format_time, parse_time
from streams.rulebook.listing import chains_in_cycle, last_trading_day
from streams.rulebook.loader import load_rulebook
from streams.tools.simulator import simulate
from tests.support.markets import TWO_DAYS_BEFORE_EXPIRY

RULEBOOK = load_rulebook()


@dataclass
class Market:
    name: str
    records: list  # (product, JSON), in order
    times: dict  # by partition: the time of each of its records
    spreads: list
    rolls: list  # UTC, to the second

    def done_before(self, partition, ts):
        return bisect_left(self.times[partition], parse_time(ts))

    def busiest(self):
        """Corn if there is any, or the product with most records: its code, settlements and some quotes."""
        product = max(
            RULEBOOK.products, key=lambda code: (code == "ZC", len(self.times.get(partition(code), ())))
        )
        own = [payload for code, payload in self.records[:400_000] if code == product]
        quotes = [
            each for each in map(orjson.loads, own[len(own) // 2 :][:50_000]) if each["type"] == "quote"
        ]
        return product, [payload for payload in own[:1000] if b'"settlement"' in payload], quotes


def partition(product):
    return partition_of(product, DEFAULT_PARTITIONS)


def one_day(paths):
    """The files' ticks and settlements, or with no files a simulated day of all four products."""
    if paths:
        with open_feed(paths, RULEBOOK) as feed:
            return [(entry[5], entry[6]) for entry in feed.entries if entry[5] and entry[4] == "ticks"]
    parser = RecordParser(RULEBOOK.symbols)
    start = TWO_DAYS_BEFORE_EXPIRY.replace(day=2)
    records = map(encode, simulate(RULEBOOK, start=start, days=1, ticks_per_day=125_000, orders_per_day=0))
    return [(parser.parse(record).product, record) for record in records]


def repeated(name, day, at_least):
    """The day's quotes and trades again on each following business day, until there are so many records."""
    calendar = RULEBOOK.calendar
    last = calendar.trade_date(parse_time(orjson.loads(day[-1][1])["ts"]))
    records, times, dates = [], defaultdict(list), [last]
    while len(records) < at_least:
        shift = calendar.roll(dates[-1]) - calendar.roll(last)
        for product, payload in day:
            fields = orjson.loads(payload)
            if not shift or fields["type"] in ("quote", "trade"):
                ts = parse_time(fields["ts"]) + shift
                records.append((product, encode(fields | {"ts": format_time(ts)})))
                times[product].append(ts)
        dates.append(calendar.next_business_day(dates[-1]))
    spreads = [name for product in times for name in _spreads(product, last)]
    rolls = [format_time(calendar.roll(date))[:19] for date in dates]
    return Market(
        name, records, {partition(product): each for product, each in times.items()}, spreads, rolls
    )


def _spreads(product, date):
    spec = RULEBOOK.products[product]
    terms = spec.spread_options or spec.options
    chains = chains_in_cycle(
        product,
        spec,
        date,
        lambda chain: last_trading_day(RULEBOOK.calendar, terms, chain.month),
        RULEBOOK.calendar,
    )
    return [chain.underlying.name for chain in chains if isinstance(chain.underlying, Spread)]


def publish(brokers, topic, records):
    settings = {"queue.buffering.max.messages": 0, "linger.ms": 50, "batch.size": 262_144, "log_level": 0}
    producer = Producer({"bootstrap.servers": brokers, "enable.idempotence": True, **settings})
    homes = {product: partition(product) for product in RULEBOOK.products}
    for product, payload in records:
        producer.produce(topic, payload, product, homes[product])
    assert producer.flush(300) == 0
