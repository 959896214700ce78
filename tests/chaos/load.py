"""Simulated input for the fault suite, written with librdkafka."""

import json
from collections import Counter, defaultdict
from datetime import datetime, timedelta
from itertools import groupby

from tests.support.librdkafka import producer_of
from tests.support.markets import simulated

# murmur2 of the code, over six partitions. The suite checks these against where the output appears.
HOMES = {"ZW": 1, "ZC": 5, "ZM": 3, "WEU": 0}
TOPICS = defaultdict(
    lambda: "ticks", order="orders", position="clearing", instruction="clearing", command="commands"
)


def product_of(record):
    name = (record.get("product") or record.get("symbol") or record["series"]).removeprefix("CSO.")
    return next(code for code in HOMES if name.removeprefix("O").startswith(code))


def market(days, seed):
    """Short days, so that a roll comes every second and an expiry every few."""
    records = simulated(
        days, ticks_per_day=100, seed=seed, orders_per_day=5, accounts=6, option_settlements=False
    )
    records = [*_with_some_premiums(records), *closing_clocks(records, HOMES)]
    # Meal is written to another partition, and between topics its order there is not defined.
    return [each for each in records if product_of(each) != "ZM" or TOPICS[each["type"]] == "ticks"]


def _with_some_premiums(records):
    """Each day, one call on the third month of wheat and of corn settles. Whole chains would be too much."""
    settled = Counter()
    for record in records:
        yield record
        if record["type"] == "settlement" and product_of(record) in ("ZW", "ZC"):
            day = product_of(record), record["ts"]
            settled[day] += 1
            if settled[day] == 3:
                strike = round(record["price"] / 20) * 20
                yield record | {"symbol": f"O{record['symbol']} C{strike}", "price": 25}


def closing_clocks(records, products):
    """After these, pacing holds nothing back, so every message of replay's must come."""
    ts = (datetime.fromisoformat(records[-1]["ts"]) + timedelta(minutes=1)).isoformat()
    return [{"type": "clock", "product": product, "ts": ts} for product in products]


def meal_on_wheats_partition(record):
    product = product_of(record)
    return HOMES["ZW" if product == "ZM" else product]


def produce(brokers, prefix, records, partition=lambda record: HOMES[product_of(record)], *, in_order=False):
    """Topics are written at their own speeds, unless `in_order`, which a running worker needs."""
    failures = []
    producer = producer_of(
        brokers,
        {
            "enable.idempotence": True,
            "queue.buffering.max.messages": 0,
            "batch.num.messages": 200,
            "delivery.report.only.error": True,
            "on_delivery": lambda error, _: failures.append(error),
        },
    )
    for topic, run in groupby(records, lambda record: TOPICS[record["type"]]):
        for record in run:
            producer.produce(prefix + topic, json.dumps(record), partition=partition(record))
        if in_order:
            producer.flush(120)
    assert producer.flush(120) == 0
    assert not failures, failures[0]
