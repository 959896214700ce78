"""A folder that Kafka 4.3.1 wrote opens whole on the bundled broker.

`kafka-4.3.1.tar.xz` is the `logs` folder that `write_sample` left on that release.
"""

import fcntl
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest
from confluent_kafka import Consumer, TopicPartition
from confluent_kafka.admin import ConfigResource, NewTopic

from streams.tools.broker import LocalBroker
from streams.tools.broker.downgrade import downgrade
from tests.support.compose import COMPOSE
from tests.support.librdkafka import admin_of, producer_of

CONFIGS = {
    "early": {"retention.ms": "-1", "max.message.bytes": "65536"},
    "late": {"cleanup.policy": "compact", "min.compaction.lag.ms": "3600000"},
}


def transacting(broker, name):
    producer = producer_of(broker.address, {"transactional.id": name})
    producer.init_transactions(60)
    return producer


def consumer_of(broker):
    return Consumer({"bootstrap.servers": broker.address, "group.id": "desk", "enable.auto.commit": False})


def begin(producer, topic, value):
    producer.begin_transaction()
    producer.produce(topic, value, key=value, partition=1)
    producer.flush(60)


def write_sample(broker):
    """Two runs, of which the first is stopped, and the second is killed with a transaction open."""
    for topic, config in CONFIGS.items():
        broker.start()
        admin = admin_of(broker.address)
        admin.create_topics([NewTopic(topic, 2, 1, config=config)])[topic].result(60)
        producer = transacting(broker, topic)
        begin(producer, topic, b"aborted")
        producer.abort_transaction(60)
        begin(producer, topic, b"committed")
        producer.commit_transaction(60)
        consumer = consumer_of(broker)
        consumer.commit(offsets=[TopicPartition(topic, 1, 3)], asynchronous=False)
        consumer.close()
        if topic == "early":
            broker.stop()
    begin(producer, topic, b"left open")
    broker.kill()


@pytest.fixture
def logs(tmp_path):
    with tarfile.open(Path(__file__).with_name("kafka-4.3.1.tar.xz")) as sample:
        sample.extractall(tmp_path, filter="data")
    return tmp_path / "logs"


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_topics_configs_offsets_and_transactions_are_all_there(kafka_installed, logs):
    with LocalBroker(logs.parent) as broker:
        for topic in CONFIGS:
            producer = transacting(broker, topic)  # which aborts what its id left open
            begin(producer, topic, b"new")
            producer.commit_transaction(60)
    # Once more, on metadata that both releases have written to.
    with broker:
        admin, consumer = admin_of(broker.address), consumer_of(broker)
        for topic, config in CONFIGS.items():
            assert len(admin.list_topics(timeout=60).topics[topic].partitions) == 2
            (found,) = admin.describe_configs([ConfigResource("topic", topic)]).values()
            assert config.items() <= {key: entry.value for key, entry in found.result(60).items()}.items()
            assert consumer.committed([TopicPartition(topic, 1)], 60)[0].offset == 3
            consumer.assign([TopicPartition(topic, 1, 0)])
            first, second = consumer.consume(2, 60)
            assert (first.offset(), first.value(), second.value()) == (2, b"committed", b"new")
        consumer.close()


def test_only_metadata_changes_and_its_originals_are_kept(logs):
    before = contents(logs)
    downgrade(logs)
    after = contents(logs)
    changed = [path for path in before if after[path] != before[path]]
    assert {(str(path.parent), path.suffix) for path in changed} == {
        (".", ".checkpoint"),
        ("__cluster_metadata-0", ".checkpoint"),
        ("__cluster_metadata-0", ".log"),
    }
    assert all(after[Path(f"{path}.4.3")] == before[path] for path in changed)
    # As if it had been interrupted before its last file.
    (logs / "bootstrap.checkpoint").write_bytes(before[Path("bootstrap.checkpoint")])
    downgrade(logs)
    assert contents(logs) == after


@pytest.mark.parametrize("tail", ["torn", "zeros", "damaged"])
def test_a_broken_end_of_the_metadata_log_is_left_as_it_is(logs, tail):
    (log,) = logs.glob("__cluster_metadata-0/*.log")
    whole = log.read_bytes()
    broken = {"torn": whole[:70], "zeros": bytes(4096), "damaged": whole[:30] + b"?" + whole[31:]}[tail]
    log.write_bytes(whole + broken)
    downgrade(logs)
    assert log.read_bytes()[len(whole) :] == broken
    assert log.read_bytes()[: len(whole)] != whole


def test_composes_step_does_the_same_but_not_under_a_running_broker(logs, tmp_path):
    service = COMPOSE["services"]["kafka-volume"]
    assert service["volumes"] == [f"kafka:{service['command'][0]}"]

    def run(folder):
        return subprocess.run(
            [sys.executable, *service["entrypoint"][1:], folder], capture_output=True
        ).returncode

    with (logs / ".lock").open("a") as lock:
        before = contents(logs)
        fcntl.lockf(lock, fcntl.LOCK_EX)
        assert run(logs) != 0
    assert contents(logs) == before
    assert run(logs) == 0
    assert (logs / "bootstrap.checkpoint.4.3").exists()
    (empty := tmp_path / "new-volume").mkdir()
    assert run(empty) == 0
    assert not list(empty.iterdir())
