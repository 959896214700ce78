"""A prefix that a real worker has run on, and the archive's commands for it."""

import json
import os
import re

from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, TopicPartition

from streams.model.topics import INPUT_TOPICS
from tests.chaos import load
from tests.support.markets import create_topics
from tests.support.processes import SECRET, Worker, strikeline, wait_for
from tests.support.producers import Librdkafka, outgoing


class Prefix:
    def __init__(self, brokers, name):
        self.brokers, self.name = brokers, name
        self.flags = ("--brokers", brokers, "--prefix", name)

    def create(self):
        create_topics(self.brokers, self.name)
        return self

    def send(self, records, partition=lambda record: load.HOMES[load.product_of(record)]):
        """Returns each record with its topic, partition and offset."""
        places = Librdkafka(self.brokers, self.name).send([outgoing(r, None, partition(r)) for r in records])
        return [
            (record, at["topic"].removeprefix(self.name), at["partition"], at["offset"])
            for record, at in zip(records, places, strict=True)
        ]

    def work(self, *flags, **options):
        """Runs a worker until it has used all the input."""
        with Worker(self.brokers, self.name, *flags, **options) as worker:
            calm = []

            def has_caught_up():
                assert worker.process.poll() is None
                # A partition that is still being restored shows no lag.
                restored = worker.metric("strikeline_partitions_owned") == 6
                calm.append(restored and not worker.metric("strikeline_input_lag_records"))
                return calm[-6:] == [True] * 6

            wait_for(has_caught_up, "the input to be used", every=0.15)
            assert worker.stop() == 0
        return worker

    def run(self, command, *arguments, ok=(0,), **options):
        return strikeline(command, *arguments, *self.flags, ok=ok, env=os.environ | SECRET, **options)

    def read(self, topic):
        """Every committed record, as partition, offset, key and value."""
        config = {"bootstrap.servers": self.brokers, "group.id": "none", "enable.partition.eof": True}
        consumer = Consumer(config | {"enable.auto.commit": False, "fetch.wait.max.ms": 10, "log_level": 0})
        left = set(consumer.list_topics(self.name + topic, 30).topics[self.name + topic].partitions)
        consumer.assign([TopicPartition(self.name + topic, each, OFFSET_BEGINNING) for each in left])
        records = []
        while left:
            for each in consumer.consume(1000, 0.02):
                if not each.error():
                    records.append((each.partition(), each.offset(), each.key(), each.value()))
                elif each.error().code() == KafkaError._PARTITION_EOF:
                    left.discard(each.partition())
        consumer.close()
        return sorted(records)

    def messages(self, topic):
        return [json.loads(value) for *_, value in self.read(topic) if value]

    def present(self, topic):
        latest = {key: value for _, _, key, value in self.read(topic)}
        return {key: json.loads(value) for key, value in latest.items() if value}


def asked_for(printed, sent):
    """Those of the sent records that `restore` asks for."""
    pattern = rf"^  ({'|'.join(INPUT_TOPICS)}) partition (\d+), from offset (\d+)"
    starts = {(topic, int(at)): int(offset) for topic, at, offset in re.findall(pattern, printed, re.M)}
    return [record for record, topic, at, offset in sent if offset >= starts.get((topic, at), 0)]
