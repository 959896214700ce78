"""A worker goes on from an earlier release's state, and stops at state that it would misread."""

import json

import pytest
from confluent_kafka.admin import NewPartitions

from streams.engine.snapshot import SNAPSHOT_VERSION
from streams.model.topics import TOPICS
from tests.golden import files
from tests.support.librdkafka import admin_of
from tests.support.markets import create_topics
from tests.support.processes import Worker, wait_for
from tests.support.producers import HOMES, Librdkafka, Outgoing, at_home
from tests.support.retention import trim
from tests.support.verifier import Verifier

# What a version 1 worker stores beside its engines' state. Here it has used one tick.
OFFSETS = {
    "partitions": 6,
    "inputs": {
        topic: {"next": used, "routed": used, "lanes": []}
        for topic, used in {"ticks": 1, "commands": 0, "clearing": 0, "orders": 0}.items()
    },
}


@pytest.fixture
def producer(broker, prefix):
    """The topics hold the golden version 1 state, and the records that follow it."""
    create_topics(broker.address, prefix)
    producer = Librdkafka(broker.address, prefix)
    offsets = json.dumps({"version": 1, "state": OFFSETS}).encode()
    producer.send(
        [
            *(
                Outgoing("state", key, value, HOMES[key.split("/")[0]])
                for key, value in files.snapshot(1).items()
            ),
            *(Outgoing("state", "offsets", offsets, partition) for partition in range(6)),
            *(Outgoing("ticks", None, b"already used", partition) for partition in range(6)),
            *(at_home(json.loads(record)) for record in files.records(1)),
        ]
    )
    return producer


def complaint(worker):
    assert worker.exit_status() == 2
    # Another partition may meanwhile have found that the golden state has no output.
    errors = (line for line in worker.log if line["level"] == "error")
    (line,) = (line for line in errors if not line["message"].startswith("output mismatch"))
    assert "Traceback" not in json.dumps(line)
    return line["message"]


def grow(broker, prefix, topics):
    admin = admin_of(broker.address)
    for done in admin.create_partitions([NewPartitions(prefix + topic, 8) for topic in topics]).values():
        done.result()

    def grown():
        listed = admin.list_topics(timeout=30).topics
        return all(len(listed[prefix + topic].partitions) == 8 for topic in topics)

    wait_for(grown, "the new partitions")


def test_a_worker_goes_on_from_version_1_until_the_partition_count_changes(broker, prefix, producer):
    golden = {}
    for topic, messages in files.messages(1).items():
        for message in messages:
            golden.setdefault((topic, message["product"]), []).append(message)
    # Retention has deleted what was published before the snapshot.
    for key, value in files.snapshot(1).items():
        product, _, part = key.partition("/")
        for topic, seq in json.loads(value)["state"]["seq"].items() if part == "core" else ():
            if seq:
                producer.send([Outgoing(topic, "old", b"{}", HOMES[product])])
                trim(broker.address, prefix + topic, HOMES[product])
    public_draw = {"STRIKELINE_ASSIGNMENT_SECRET": ""}
    with (
        Worker(broker.address, prefix, env=public_draw) as worker,
        Verifier(broker.address, prefix) as verifier,
    ):
        for key, messages in golden.items():
            verifier.seen[key] = [b"{}"] * (messages[0]["seq"] - 1)  # published before the snapshot
        verifier.until(
            lambda: all(len(verifier.seen[key]) >= messages[-1]["seq"] for key, messages in golden.items()),
            "the golden messages",
        )
        assert worker.stop() == 0
    found = {key: [message for message in verifier.messages(*key) if message] for key in golden}
    assert files.without_added_fields(found, golden) == golden
    assert verifier.dead_letters == []

    grow(broker, prefix, ["orders"])
    with Worker(broker.address, prefix) as worker:
        message = complaint(worker)
    assert f"{prefix}orders has 8 partitions, not 6" in message
    assert "new --prefix" in message

    grow(broker, prefix, [topic for topic in TOPICS if topic != "orders"])
    with Worker(broker.address, prefix) as worker:
        message = complaint(worker)
    assert "written with 6 partitions, and a topic now has 8" in message
    assert "new --prefix" in message
    assert worker.partitions == [], "it stopped before it took any"


@pytest.mark.parametrize("key", ["ZC/now", "offsets"])
def test_state_from_a_newer_version_stops_the_worker(broker, prefix, producer, key):
    newer = json.dumps({"version": SNAPSHOT_VERSION + 1, "state": "in a form to come"}).encode()
    producer.send([Outgoing("state", key, newer, HOMES["ZC"])])
    with Worker(broker.address, prefix) as worker:
        message = complaint(worker)
    assert f"{key!r} has format version {SNAPSHOT_VERSION + 1}" in message
    assert "Run the newer Strikeline" in message
