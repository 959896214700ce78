"""Failures that need a set-up of their own: compaction, retention, an outage, and our own bugs."""

import json
import signal
from datetime import datetime

import pytest
from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, TopicPartition
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource

from streams.tools.broker import LocalBroker
from tests.chaos import load
from tests.chaos.workers import FaultyWorker
from tests.support.librdkafka import admin_of
from tests.support.markets import create_topics, replay, simulated, write_records
from tests.support.processes import Worker, wait_for
from tests.support.producers import Librdkafka, at_home
from tests.support.proof import archive_and_verify
from tests.support.verifier import Verifier

WHEAT = load.HOMES["ZW"]


@pytest.fixture(scope="module")
def address(kafka_installed, tmp_path_factory):
    """A broker that compacts and deletes as soon as it may, and has no room for a fetch session."""
    eager = {
        "log.cleaner.backoff.ms": "200",
        "log.retention.check.interval.ms": "500",
        "log.initial.task.delay.ms": "0",
        "max.incremental.fetch.session.cache.slots": "0",
    }
    with LocalBroker(tmp_path_factory.mktemp("kafka"), 0, eager) as started:
        yield started.address
        started.kill()


def configure(address, topic, **settings):
    entries = [
        ConfigEntry(key.replace("_", "."), str(value), incremental_operation=AlterConfigOpType.SET)
        for key, value in settings.items()
    ]
    admin = admin_of(address)
    (done,) = admin.incremental_alter_configs(
        [ConfigResource("topic", topic, incremental_configs=entries)]
    ).values()
    done.result()


def stored_keys(address, topic):
    """The key of every record that wheat's partition still has."""
    settings = {"group.id": "test", "enable.partition.eof": True, "fetch.wait.max.ms": 10}
    consumer = Consumer({"bootstrap.servers": address, "enable.auto.commit": False, **settings})
    consumer.assign([TopicPartition(topic, WHEAT, OFFSET_BEGINNING)])
    keys = []
    while not (record := consumer.poll(30)).error():
        keys.append(record.key())
    assert record.error().code() == KafkaError._PARTITION_EOF
    consumer.close()
    return keys


def test_restores_from_a_state_topic_that_has_really_been_compacted(address, prefix, tmp_path):
    # Long enough for expired chains' state to be deleted, so that tombstones are cleaned too.
    records = simulated(days=20, ticks_per_day=50, products=["ZW"], option_settlements=False)
    expected = replay(tmp_path, write_records(tmp_path / "all.jsonl", records))
    create_topics(address, prefix)
    configure(address, prefix + "state", segment_ms=100, delete_retention_ms=0, min_cleanable_dirty_ratio=0)
    cut = len(records) * 3 // 4
    backlog, producer = cut - 20, Librdkafka(address, prefix)
    load.produce(address, prefix, records[:backlog])
    with FaultyWorker(tmp_path, address, prefix, rate=400) as worker:
        worker.wait_for_records(backlog)
        # A commit each, so that the cleaner has old values to drop however few commits the backlog took.
        for number in range(backlog, cut):
            producer.send([at_home(records[number])])
            worker.wait_for_records(number + 1)
        assert worker.metric("strikeline_commit_seconds_count") > 20
        assert worker.stop() == 0

    def compacted():
        keys = stored_keys(address, prefix + "state")
        return keys.count(b"ZW/now") < 10 and b"ZW/chain/OZWH26" not in keys

    wait_for(compacted, "the cleaner to drop old values and an expired chain's key", every=0.5)
    load.produce(address, prefix, records[cut:])
    with Worker(address, prefix), Verifier(address, prefix) as verifier:
        verifier.expect(expected)


def test_input_lost_to_retention_stops_the_worker_until_an_operator_accepts_it(address, prefix, tmp_path):
    trades = [
        {"type": "trade", "ts": f"2026-02-18T15:00:{second:02d}Z", "symbol": "ZWH26-ZWK26", "price": -second}
        for second in range(6)
    ]
    ticks = prefix + "ticks"
    create_topics(address, prefix)
    load.produce(address, prefix, trades[:2])
    with Worker(address, prefix) as worker:
        worker.wait_for_records(2)
        assert worker.stop() == 0
    load.produce(address, prefix, trades[2:5])
    configure(address, ticks, retention_ms=1)
    wait_for(lambda: not stored_keys(address, ticks), "retention to delete the ticks", every=0.5)
    configure(address, ticks, retention_ms=-1)
    load.produce(address, prefix, trades[5:])

    with Worker(address, prefix) as worker:
        assert worker.exit_status() == 2
        assert worker.said(f"input lost on {ticks} partition {WHEAT}: offsets 2 to 4")
        advice = worker.wait_to_say(r"(--accept-lost-input) (\S+),").groups()
    expected = replay(tmp_path, write_records(tmp_path / "kept.jsonl", [*trades[:2], trades[5]]))
    with Worker(address, prefix, *advice), Verifier(address, prefix) as verifier:
        verifier.expect(expected)
    (letter,) = verifier.dead_letters
    assert (letter["reason"], letter["source"]) == (
        "input_lost",
        {"topic": ticks, "partition": WHEAT, "offset": 2},
    )
    # The loss has a checkpoint of its own, from which its dead letter and all after it are derived.
    assert archive_and_verify(tmp_path / "archive", address, prefix) >= 2


def test_an_exception_in_the_engine_commits_nothing_and_names_the_record(address, prefix, tmp_path):
    records = simulated(days=1, ticks_per_day=200, products=["ZW"], option_settlements=False)
    orders = [record for record in records if record["type"] == "order"]
    poison = orders[7]
    create_topics(address, prefix)
    load.produce(address, prefix, records)
    with Verifier(address, prefix) as verifier:
        with FaultyWorker(tmp_path, address, prefix, poison=poison["id"]) as worker:
            assert worker.exit_status() == 1
        (error,) = [line for line in worker.log if line["level"] == "error"]
        position = f"{prefix}orders:{WHEAT}:7"
        assert f"--skip-record {position}" in error["message"]
        assert "ZeroDivisionError" in error["traceback"]
        # Equal to a replay without the record, so the time that it moved on was not committed either.
        others = write_records(tmp_path / "others.jsonl", [each for each in records if each is not poison])
        with FaultyWorker(tmp_path, address, prefix, "--skip-record", position, poison=poison["id"]):
            verifier.expect(replay(tmp_path, others))
    (letter,) = verifier.dead_letters
    assert (letter["reason"], json.loads(letter["original"])) == ("skipped_by_operator", poison)


def test_the_last_batch_of_a_quiet_topic_is_fetched_again_if_dropped(address, prefix, tmp_path):
    trade = {"type": "trade", "ts": "2026-02-18T15:00:00Z", "symbol": "ZWH26-ZWK26", "price": -3}
    create_topics(address, prefix)
    load.produce(address, prefix, [trade])
    with (
        FaultyWorker(tmp_path, address, prefix, fault="drop a batch") as worker,
        Verifier(address, prefix) as verifier,
    ):
        verifier.until(lambda: verifier.messages("spreads", "ZW", last=-3), "the trade")
        assert worker.fault_went_off


def test_a_broker_that_is_down_at_the_start_gets_one_line_and_retries(kafka_installed, prefix, tmp_path):
    broker = LocalBroker(tmp_path / "kafka")
    with Worker(broker.address, prefix) as worker:
        worker.wait_to_say("no Kafka broker answers")
        with broker:
            worker.wait_to_say("assigned partitions")
            before_joining = worker.log[
                : -1 + next(n for n, line in enumerate(worker.lines, 1) if "assigned" in line)
            ]
    (warning,) = [line for line in before_joining if line["level"] != "info"]
    assert broker.address in warning["message"]
    assert "traceback" not in warning


def nanoseconds(text):
    return round(datetime.fromisoformat(text).timestamp()) * 10**9


def test_catches_up_in_event_order_after_an_outage_over_an_expiry(address, prefix, tmp_path):
    """Down from 13:00 to 19:30. Ticks and a notice wait on another partition; the rest is on wheat's own."""
    down, back = "2026-02-20T19:00:00Z", "2026-02-21T01:30:00Z"
    call = "OZWH26 C100"
    by_hand = [
        {
            "type": "position",
            "ts": "2026-02-20T15:00:00Z",
            "account": "buyer",
            "symbol": call,
            "long": 5,
            "short": 0,
        },
        {
            "type": "position",
            "ts": "2026-02-20T15:00:00Z",
            "account": "seller",
            "symbol": call,
            "long": 0,
            "short": 5,
        },
        # Given at 17:55, and forwarded behind the next, which would set off final processing.
        {"type": "instruction", "ts": "2026-02-20T23:55:00Z", "id": "on time", "account": "buyer"}
        | {"series": call, "action": "abandon", "quantity": 2},
        {
            "type": "position",
            "ts": "2026-02-21T01:10:00Z",
            "account": "other",
            "symbol": "ZWK26",
            "long": 1,
            "short": 0,
        },
        {
            "type": "order",
            "ts": "2026-02-21T01:20:00Z",
            "id": "late",
            "series": call,
            "quantity": 1,
            "premium": 1,
        },
    ]
    market = simulated(days=3, ticks_per_day=1500, products=["ZW"], option_settlements=False)
    records = sorted([*market, *by_hand], key=lambda record: nanoseconds(record["ts"]))
    before = [record for record in records if nanoseconds(record["ts"]) < nanoseconds(down)]
    during = records[len(before) :]
    assert {"quote", "settlement"} <= {record["type"] for record in during}
    expected = replay(tmp_path, write_records(tmp_path / "all.jsonl", records), "--until", back)

    create_topics(address, prefix)
    load.produce(address, prefix, before)
    with FaultyWorker(tmp_path, address, prefix) as worker:
        worker.wait_for_records(len(before))
        assert worker.stop() == 0
    elsewhere = (WHEAT + 3) % 6
    load.produce(
        address,
        prefix,
        during,
        lambda record: WHEAT if record["type"] in ("order", "position") else elsewhere,
    )

    def start():
        control = {"wall": nanoseconds(back), "unread": elsewhere}
        return FaultyWorker(tmp_path, address, prefix, "--replace-terms", 1, clock="wall", **control)

    with start() as one, start() as other, Verifier(address, prefix) as verifier:
        verifier.until(lambda: len(one.partitions) == len(other.partitions) == 3, "two workers")
        verifier.until(lambda: verifier.count("ZW"), "the output from before the outage")
        verifier.settle(2)
        phases = verifier.messages("status", "ZW", chain="OZWH26")
        assert phases[-1]["phase"] == "close_approaching", "time waits while a partition is unread"
        one.set(unread=None)
        other.set(unread=None)
        verifier.until(lambda: verifier.messages("verdicts", "ZW", id="late"), "the last order's verdict")
        verifier.settle(0.5)

    def phases_in(messages):
        statuses = (each for each in map(json.loads, messages) if each["type"] == "status")
        return [(each["ts"], each["chain"], each["phase"], each["minutes_to_close"]) for each in statuses]

    assert phases_in(verifier.seen["status", "ZW"]) == phases_in(expected["status", "ZW"])
    assert verifier.messages("status", "ZW", chain="OZWH26")[-1]["phase"] == "expired"
    assert verifier.seen["strikes", "ZW"] == expected["strikes", "ZW"]
    assert verifier.messages("verdicts", "ZW", id="on time")[0]["accepted"]
    lots = [
        (each["type"], each["account"], each["quantity"]) for each in verifier.messages("exercises", "ZW")
    ]
    assert lots == [("exercise", "buyer", 3), ("lapse", "buyer", 2), ("assignment", "seller", 3)]
    assert verifier.dead_letters == []


def test_a_worker_that_is_stopped_just_as_it_has_taken_a_partition_ends_well(broker, prefix, tmp_path):
    with FaultyWorker(tmp_path, broker.address, prefix, deaf=True) as worker:
        worker.wait_to_say("taken, and deaf")
        assert worker.stop() == 0


def test_a_worker_that_meets_a_rebalance_as_it_stops_still_leaves_the_group(broker, prefix, tmp_path):
    admin = admin_of(broker.address)

    def group():
        return admin.describe_consumer_groups([prefix + "worker"])[prefix + "worker"].result()

    create_topics(broker.address, prefix)
    with (
        Worker(broker.address, prefix) as quick,
        FaultyWorker(tmp_path, broker.address, prefix, hang="stop") as slow,
    ):
        wait_for(lambda: len(quick.partitions) == len(slow.partitions) == 3, "the partitions to be shared")
        slow.signal(signal.SIGTERM)
        slow.wait_to_say("stopping slowly")
        assert quick.stop() == 0
        wait_for(lambda: group().state.name in ("STABLE", "EMPTY"), "the rebalance to end")
        slow.set(hang=None)
        assert slow.exit_status() == 0
    assert group().members == []
