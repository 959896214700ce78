"""The worker on a real broker, on its good days."""

import socket
from datetime import UTC, datetime, timedelta

import pytest
from confluent_kafka.admin import ConfigResource

from tests.chaos import load
from tests.support.librdkafka import admin_of
from tests.support.markets import replay, simulated, write_records
from tests.support.processes import Worker, strikeline, wait_for
from tests.support.real_data import corn_day_files
from tests.support.verifier import Verifier
from tests.worker.test_bad_input import order


def publish(broker, prefix, *files):
    strikeline("publish", *files, "--brokers", broker.address, "--prefix", prefix)


def test_gives_the_bytes_of_replay_across_a_clean_stop(broker, prefix, tmp_path):
    records = simulated()
    expected = replay(tmp_path, write_records(tmp_path / "all.jsonl", records))
    half = len(records) // 2
    publish(broker, prefix, write_records(tmp_path / "first.jsonl", records[:half]))
    with Worker(broker.address, prefix) as worker:
        worker.wait_for_records(half)
        assert worker.metric("strikeline_messages_total", topic="spreads") > 0
        assert worker.stop() == 0
        assert {line["level"] for line in worker.log} == {"info"}
    publish(broker, prefix, write_records(tmp_path / "second.jsonl", records[half:]))
    with Worker(broker.address, prefix), Verifier(broker.address, prefix) as verifier:
        verifier.expect(expected)
    assert len(set(verifier.homes.values())) == 4, "each product has a partition to itself"
    assert verifier.dead_letters == []


@pytest.mark.chaos
def test_the_real_corn_day_survives_a_kill_half_way(broker, prefix, tmp_path):
    files = corn_day_files(tmp_path)
    expected = replay(tmp_path, *files)
    publish(broker, prefix, *files)
    with Worker(broker.address, prefix) as first:
        first.wait_for_records(250_000)
    with Verifier(broker.address, prefix) as verifier:
        verifier.settle(2)
        assert 0 < verifier.count() < sum(map(len, expected.values())), "the kill came part way through"
        with Worker(broker.address, prefix):
            verifier.expect(expected)
    opening, *later = verifier.messages("strikes", "ZC", chain="CSO.ZCN11-ZCU11")
    assert opening["strikes"] == list(range(29, 50))
    assert any(50 in message["strikes"] and message["action"] == "pending" for message in later)


def test_on_the_wall_clock_it_creates_topics_beats_and_refuses_the_future(broker, prefix, tmp_path):
    with (
        Worker(broker.address, prefix, "--heartbeat-s", 1, clock="wall"),
        Verifier(broker.address, prefix) as verifier,
    ):
        verifier.until(
            lambda: all(
                len(verifier.messages("status", code, type="heartbeat")) > 1
                for code in ("ZW", "ZC", "ZM", "WEU")
            ),
            "every product's heartbeats, with no input at all",
        )
        tomorrow = (datetime.now(UTC) + timedelta(days=1)).isoformat()
        publish(
            broker,
            prefix,
            write_records(tmp_path / "in.jsonl", [{"type": "clock", "product": "ZW", "ts": tomorrow}]),
        )
        (letter,) = verifier.until(lambda: verifier.dead_letters, "a dead letter")
    assert letter["reason"] == "too_far_ahead"
    assert letter["source"] == {"topic": prefix + "ticks", "partition": verifier.homes["ZW"], "offset": 0}

    admin = admin_of(broker.address)
    policies = {
        "ticks": "delete",
        "strikes": "delete",
        "spreads": "compact",
        "bands": "compact",
        "state": "compact",
    }
    for topic, policy in policies.items():
        (config,) = admin.describe_configs([ConfigResource("topic", prefix + topic)]).values()
        assert config.result()["cleanup.policy"].value == policy


def test_on_the_event_clock_only_a_clock_record_may_jump_far(broker, prefix, tmp_path):
    def trade(ts):
        return {"type": "trade", "ts": ts, "symbol": "ZWZ26", "price": 600}

    records = [
        trade("2026-02-18T15:00:00Z"),
        trade("2026-06-18T15:00:00Z"),
        trade("2026-02-18T15:00:01Z"),
        {"type": "clock", "product": "ZW", "ts": "2026-07-01T15:00:00Z"},
        trade("2026-07-02T15:00:00Z"),
    ]
    publish(broker, prefix, write_records(tmp_path / "in.jsonl", records), "--keep-order")
    expected = replay(tmp_path, write_records(tmp_path / "good.jsonl", [records[0], *records[2:]]))
    with Worker(broker.address, prefix), Verifier(broker.address, prefix) as verifier:
        verifier.expect(expected)
    assert [(each["reason"], each["source"]["offset"]) for each in verifier.dead_letters] == [
        ("too_far_ahead", 1)
    ]


def test_a_taken_http_port_is_named(broker, prefix):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        with Worker(broker.address, prefix, "--http", address) as worker:
            assert worker.exit_status() == 2
    (line,) = worker.log
    assert address in line["message"]
    assert "--http" in line["message"]


@pytest.mark.parametrize("topic", [pytest.param("clearing", marks=pytest.mark.chaos), "verdicts"])
def test_a_topic_that_is_deleted_stops_the_worker_with_the_command_that_makes_it(broker, prefix, topic):
    with Worker(broker.address, prefix, "--commit-timeout-s", 3) as worker:
        wait_for(lambda: worker.get("/readyz")[0] == 200, "the worker to be ready")
        admin = admin_of(broker.address)
        admin.delete_topics([prefix + topic])[prefix + topic].result()
        load.produce(broker.address, prefix, [order("a")])
        assert worker.exit_status() == 2
    (error,) = [line["message"] for line in worker.log if line["level"] == "error"]
    assert f"--create --if-not-exists --topic {prefix}{topic} --partitions 6" in error
