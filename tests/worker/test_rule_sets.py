"""The rule set `exchange` on a real broker, and that a prefix keeps its rule set."""

from datetime import date

from confluent_kafka import Consumer, TopicPartition

from streams.kafka.settings import Connection
from streams.rulebook.loader import load_rulebook
from streams.tools.simulator import simulate
from tests.support.markets import create_topics, replay, write_records
from tests.support.processes import Worker, strikeline, wait_for
from tests.support.verifier import Verifier

EXCHANGE = ("--rule-set", "exchange")


def state_ends(broker, prefix):
    consumer = Consumer({"bootstrap.servers": broker.address, "group.id": prefix + "test"})
    try:
        return [consumer.get_watermark_offsets(TopicPartition(prefix + "state", n), 30)[1] for n in range(6)]
    finally:
        consumer.close()


def test_seven_products_give_the_bytes_of_replay_and_the_prefix_is_theirs(broker, prefix, tmp_path):
    friday = date(2026, 3, 6)  # a weekly expires
    records = list(simulate(load_rulebook(rule_set="exchange"), start=friday, days=1, ticks_per_day=50))
    path = write_records(tmp_path / "all.jsonl", records)
    expected = replay(tmp_path, path, *EXCHANGE)
    strikeline("publish", path, "--brokers", broker.address, "--prefix", prefix, *EXCHANGE)
    with Worker(broker.address, prefix, *EXCHANGE) as worker, Verifier(broker.address, prefix) as verifier:
        verifier.expect(expected)
        assert worker.stop() == 0
    assert verifier.homes == {"ZS": 0, "ZL": 0, "WEU": 0, "ZW": 1, "KE": 2, "ZM": 3, "ZC": 5}
    assert verifier.dead_letters == []
    with Worker(broker.address, prefix, "--rule-set", "chapters") as worker:
        assert worker.exit_status() == 2
        assert worker.said("written under the rule set exchange, and this is chapters")


def test_a_prefix_of_the_chapters_is_left_as_it_was(broker, prefix):
    create_topics(broker.address, prefix)
    with Worker(broker.address, prefix) as worker:
        worker.wait_to_say("assigned partitions")
        wait_for(lambda: any(state_ends(broker, prefix)), "the first state")
        assert worker.stop() == 0
    before = state_ends(broker, prefix)
    with Worker(broker.address, prefix, *EXCHANGE, clock="wall") as worker:
        assert worker.exit_status() == 2
        assert worker.said("Go on with --rule-set chapters. To change over")
    assert state_ends(broker, prefix) == before


def test_of_two_workers_that_begin_a_prefix_with_other_rule_sets_one_is_refused(broker, prefix):
    create_topics(broker.address, prefix)
    with (
        Worker(broker.address, prefix, "--rule-set", "chapters") as one,
        Worker(broker.address, prefix, *EXCHANGE) as other,
    ):
        wait_for(lambda: one.process.poll() or other.process.poll(), "a refusal")
        refused, chosen = (one, other) if one.process.poll() else (other, one)
        assert refused.exit_status() == 2
        assert refused.said("To change over")
        assert not refused.said("assigned partitions")
        chosen.wait_to_say("assigned partitions")
        assert chosen.stop() == 0


def test_a_worker_that_its_group_does_not_admit_says_so_and_writes_nothing(broker, prefix):
    create_topics(broker.address, prefix)
    group = Connection(brokers=broker.address, prefix=prefix).group
    # It stands for a worker of the chapters, which joins with the same protocol.
    member = Consumer(
        {"bootstrap.servers": broker.address, "group.id": group, "partition.assignment.strategy": "range"}
    )
    try:
        member.subscribe([prefix + "commands"])
        wait_for(lambda: member.poll(0.05) or member.assignment(), "the first member to join")
        with Worker(broker.address, prefix, *EXCHANGE) as worker:
            assert worker.exit_status() == 2
            assert worker.said("Give every worker the same --rule-set")
    finally:
        member.close()
    assert not any(state_ends(broker, prefix))
