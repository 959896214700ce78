"""`subscribe`, against the least that a reader must do: aiokafka's own loop, and orjson."""

import asyncio
import time
from functools import partial

import orjson
from aiokafka import AIOKafkaConsumer, TopicPartition

from streams.client import subscribe
from tests.benchmarks.contenders import topics
from tests.benchmarks.market import partition, publish
from tests.benchmarks.width import Row
from tests.support.schemas import example

_PAIRS = 3


async def bare(brokers, prefix, topic, count):
    async with AIOKafkaConsumer(bootstrap_servers=brokers, isolation_level="read_committed") as consumer:
        consumer.assign([place := TopicPartition(prefix + topic, partition("ZW"))])
        consumer.seek(place, 0)
        began = time.process_time()
        while count:
            for record in (await consumer.getmany(timeout_ms=200)).get(place, ()):
                orjson.loads(record.value)
                count -= 1
        return time.process_time() - began


async def ours(subscription, count):
    began = time.process_time()
    async for _ in subscription:
        if not (count := count - 1):
            return time.process_time() - began
    raise AssertionError("a subscription has no end")


async def both(brokers, prefix, topic, messages, live):
    """A live reader has opened an empty topic, and finds the messages all written when it first asks."""
    write = partial(asyncio.to_thread, publish, brokers, prefix + topic, messages)
    if not live:
        await write()
    async with subscribe(topic, brokers=brokers, prefix=prefix) as subscription:
        if live:
            await write()
        return await ours(subscription, len(messages)), await bare(brokers, prefix, topic, len(messages))


def row(name, topic, kind, *, live):
    def share_of_bare(count, brokers):
        message = example(kind)
        messages = [("ZW", orjson.dumps(message | {"product": "ZW", "seq": seq + 1})) for seq in range(count)]
        times = []
        for _ in range(_PAIRS):
            with topics(brokers) as prefix:
                times.append(asyncio.run(both(brokers, prefix, topic, messages, live)))
        return min(theirs for _, theirs in times) / min(own for own, _ in times)

    return Row(f"`subscribe` to {name}", "of bare aiokafka", "0.8", 30_000, "messages", share_of_bare, True)


ROWS = [
    row("live spreads", "spreads", "spread", live=True),
    row("past verdicts", "verdicts", "verdict", live=False),
]
