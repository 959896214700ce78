"""Other people's producers: aiokafka, librdkafka and Kafka's own Java client, with their own partitioners."""

import asyncio
import json
import subprocess
from typing import NamedTuple

from aiokafka import AIOKafkaProducer

from streams.tools.broker import java_command
from tests.chaos.load import HOMES, TOPICS, product_of
from tests.support.librdkafka import producer_of


class Outgoing(NamedTuple):
    topic: str  # without its prefix
    key: str | None
    value: bytes | None
    partition: int | None = None  # None: the client's partitioner chooses


def outgoing(record, key=None, partition=None):
    return Outgoing(TOPICS[record["type"]], key, json.dumps(record).encode(), partition)


def at_home(record):
    product = product_of(record)
    return outgoing(record, product, HOMES[product])


class Librdkafka:
    def __init__(self, brokers, prefix, config=None):
        self._prefix = prefix
        self.client = producer_of(brokers, {"enable.idempotence": True, **(config or {})})

    def send(self, records):
        """Returns where each record was written, in the form of a dead letter's `source`."""
        reports = {}
        for number, (topic, key, value, partition) in enumerate(records):
            self.client.produce(
                self._prefix + topic,
                value,
                key,
                partition=-1 if partition is None else partition,
                on_delivery=lambda _, message, number=number: reports.update({number: message}),
            )
        assert self.client.flush(60) == 0
        written = [reports[number] for number in sorted(reports)]
        assert not [each.error() for each in written if each.error()]
        return [{"topic": m.topic(), "partition": m.partition(), "offset": m.offset()} for m in written]


def send_by_librdkafka(brokers, prefix, records, codec):
    Librdkafka(brokers, prefix, {"compression.type": codec, "linger.ms": 50}).send(records)


def send_by_aiokafka(brokers, prefix, records, codec):
    async def send():
        async with AIOKafkaProducer(
            bootstrap_servers=brokers, compression_type=codec, enable_idempotence=True
        ) as producer:
            await send_through(producer, prefix, records)

    asyncio.run(send())


async def send_through(producer, prefix, records):
    sent = [
        await producer.send(prefix + topic, value, key and key.encode(), partition)
        for topic, key, value, partition in records
    ]
    await asyncio.gather(*sent)


def send_by_java(brokers, prefix, records, codec):
    """The console producer writes to one topic, and cannot be told a partition."""
    for topic in dict.fromkeys(record.topic for record in records):
        lines = [
            (record.key or "NULL").encode() + b"\t" + (record.value or b"NULL") + b"\n"
            for record in records
            if record.topic == topic
        ]
        command = java_command(
            "org.apache.kafka.tools.ConsoleProducer",
            *("--bootstrap-server", brokers, "--topic", prefix + topic, "--compression-codec", codec),
            *("--reader-property", "parse.key=true", "--reader-property", "null.marker=NULL"),
            *("--command-property", "request.timeout.ms=30000"),
        )
        done = subprocess.run(command, input=b"".join(lines), capture_output=True, timeout=120)
        assert done.returncode == 0, done.stdout + done.stderr
