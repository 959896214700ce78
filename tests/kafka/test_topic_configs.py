"""Topics that an admin made, overrides, and brokers that refuse a value, on a real broker."""

import asyncio
import re
import shlex
from pathlib import Path

import pytest
from click.testing import CliRunner
from confluent_kafka import Consumer, TopicPartition
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource, NewTopic

from streams.cli.main import main
from streams.kafka import layout
from streams.kafka.audit import prepare_worker_topics
from streams.kafka.layout import TopicLayout
from streams.kafka.problems import KafkaProblem
from streams.kafka.settings import Connection
from streams.kafka.topics import ensure_topics
from streams.model.topics import TOPICS
from streams.tools.broker import LocalBroker
from tests.support.cluster import LocalCluster
from tests.support.librdkafka import admin_of
from tests.support.markets import write_records
from tests.support.processes import Worker, wait_for

TRADE = {"type": "trade", "ts": "2026-02-18T15:00:00Z", "symbol": "ZWZ26", "price": 600}
COMPACT = {"cleanup.policy": "compact"}


class Cluster:
    """One prefix's topics, as their admin sees them through another client library."""

    def __init__(self, address, prefix, caplog):
        self._caplog = caplog
        self.connection = Connection(brokers=address, prefix=prefix)
        self.flags = ["--brokers", address, "--prefix", prefix]
        self._admin = admin_of(address)

    def make(self, **made):
        new = [NewTopic(self.connection.topic(name), 1, 1, config=config) for name, config in made.items()]
        for future in self._admin.create_topics(new).values():
            future.result(60)
        wait_for(lambda: all(map(self.has, made)), "the topics")

    def has(self, name):
        return self.connection.topic(name) in self._admin.list_topics(timeout=60).topics

    def config(self, name):
        (future,) = self._admin.describe_configs(
            [ConfigResource("topic", self.connection.topic(name))]
        ).values()
        return {key: entry.value for key, entry in future.result(60).items() if not entry.is_default}

    def ensure(self, *names, overrides=()):
        asyncio.run(ensure_topics(self.connection, TopicLayout(partitions=1, topic_config=overrides), names))

    def audit(self, *overrides, **settings):
        """Prepares the topics as a worker does, and returns its warnings."""
        self._caplog.clear()
        asyncio.run(prepare_worker_topics(self.connection, TopicLayout(topic_config=overrides, **settings)))
        return [each.getMessage() for each in self._caplog.records if each.name.startswith("streams")]

    def refusal(self, *overrides):
        with pytest.raises(KafkaProblem, match="loses data") as caught:
            self.audit(*overrides)
        return str(caught.value)

    def mend(self, message):
        """Does what the message's commands say, and returns their values by topic."""
        done = {}
        for command in message.partition(" with: ")[2].split(" && "):
            *start, topic, flag, pairs = shlex.split(command)
            tool = f"kafka-configs.sh --bootstrap-server {self.connection.brokers}"
            assert [*start, flag] == f"{tool} --alter --entity-type topics --entity-name --add-config".split()
            name = topic.removeprefix(self.connection.prefix)
            done[name] = dict(pair.split("=") for pair in pairs.split(","))
            entries = [
                ConfigEntry(*each, incremental_operation=AlterConfigOpType.SET) for each in done[name].items()
            ]
            change = ConfigResource("topic", topic, incremental_configs=entries)
            self._admin.incremental_alter_configs([change])[change].result(60)
        wait_for(lambda: all(done[name].items() <= self.config(name).items() for name in done), "the change")
        return done


@pytest.fixture
def cluster(broker, prefix, caplog):
    return Cluster(broker.address, prefix, caplog)


def test_the_worker_refuses_topics_that_lose_data_and_runs_once_its_commands_have(broker, prefix, cluster):
    cluster.make(
        state={}, ticks=COMPACT, strikes=COMPACT, verdicts={"cleanup.policy": "compact,delete"}, bands={}
    )
    with Worker(broker.address, prefix) as worker:
        wait_for(lambda: worker.process.poll() is not None or worker.partitions, "a refusal")
        assert not worker.partitions
        assert worker.exit_status() == 2
    (refusal,) = [line for line in worker.log if line["level"] != "info"]
    assert cluster.mend(refusal["message"]) == {
        "ticks": {"cleanup.policy": "delete"},
        # With the policy alone, the broker's week of retention would delete the history.
        "strikes": {"cleanup.policy": "delete", "retention.ms": "-1"},
        "verdicts": {"cleanup.policy": "delete"},
        "bands": COMPACT | {"min.compaction.lag.ms": "3600000"},
        "state": COMPACT,
    }
    with Worker(broker.address, prefix) as worker:
        worker.wait_to_say("assigned partitions")
    assert cluster.audit() == []


def test_a_risk_is_a_warning_whose_command_ends_it(cluster):
    cluster.make(
        ticks={"retention.ms": "60000"},
        clearing={"retention.ms": "-1", "unclean.leader.election.enable": "true"},
        orders={"min.insync.replicas": "2"},
        verdicts={"retention.ms": "-1", "retention.bytes": "1000000"},
        state={"retention.ms": "-1"},
    )
    assert [cluster.mend(warning) for warning in cluster.audit()] == [
        {"ticks": {"retention.ms": "604800000"}},
        {"clearing": {"unclean.leader.election.enable": "false"}},
        {"orders": {"min.insync.replicas": "1"}},
        {"verdicts": {"retention.bytes": "-1"}},
        {"state": COMPACT},
    ]
    assert cluster.audit() == []


def test_a_retention_that_would_delete_history_is_refused(cluster):
    cluster.make(
        commands={"retention.ms": "86400000"},
        strikes={"retention.ms": "-1", "retention.bytes": "1000000000"},
        exercises={},
        spreads={"cleanup.policy": "compact,delete", "min.compaction.lag.ms": "3600000"},
    )
    assert cluster.mend(cluster.refusal()) == {
        "commands": {"retention.ms": "-1"},
        "spreads": COMPACT,
        "strikes": {"retention.bytes": "-1"},
        "exercises": {"retention.ms": "-1"},
    }
    assert cluster.audit() == []


def test_a_brokers_own_limit_on_size_is_not_inherited_by_history(kafka_installed, tmp_path, caplog):
    with LocalBroker(tmp_path, properties={"log.retention.bytes": "1000000000"}) as broker:
        cluster = Cluster(broker.address, "", caplog)
        cluster.make(exercises={"retention.ms": "-1"})
        assert cluster.mend(cluster.refusal()) == {"exercises": {"retention.bytes": "-1"}}
        for name in ("strikes", "clearing", "commands"):
            assert cluster.config(name)["retention.bytes"] == "-1"


def test_the_week_that_clearing_and_commands_were_made_with_is_lifted_unless_it_is_chosen(cluster):
    made = {"cleanup.policy": "delete", "retention.ms": "604800000", "max.message.bytes": "65536"}
    cluster.make(ticks=made, commands=made, clearing=made)
    assert cluster.audit("commands:retention.ms=604800000") == []
    wait_for(lambda: cluster.config("clearing")["retention.ms"] == "-1", "the change")
    assert (made | {"retention.ms": "-1"}).items() <= cluster.config("clearing").items()
    assert (
        cluster.config("commands")["retention.ms"] == cluster.config("ticks")["retention.ms"] == "604800000"
    )


def test_a_broker_that_is_down_costs_no_replica_and_too_few_are_reported(kafka_installed, tmp_path, caplog):
    with LocalCluster(tmp_path) as nodes:
        cluster = Cluster(nodes.brokers[0].address, "", caplog)
        cluster.make(orders={"min.insync.replicas": "1"})
        nodes.brokers[2].stop()
        (warning,) = cluster.audit()
        assert warning.startswith("orders: fewer than 3 replicas")
        assert cluster.audit(replication=1) == []
        topics = admin_of(nodes.brokers[0].address).list_topics(timeout=60).topics
        assert {len(topics[name].partitions[0].replicas) for name in TOPICS if name != "orders"} == {3}
        nodes.kill()


def test_the_page_gives_every_topics_config():
    page = (Path(__file__).resolve().parents[2] / "docs" / "operating" / "deployment.md").read_text()
    rows = [
        line.split(" | ") for line in page.partition("## The checks")[0].splitlines() if "policy=" in line
    ]
    documented = {
        name: dict(re.findall(r"`(\S+)=(\S+)`", " ".join(configs)))
        for _, names, *configs in rows
        for name in re.findall("`(.+?)`", names)
    }
    assert documented == {name: layout.topic_config(name) for name in TOPICS}


def test_publish_writes_nothing_into_a_compacted_input(broker, prefix, cluster, tmp_path):
    cluster.make(ticks=COMPACT)
    arguments = ["publish", str(write_records(tmp_path / "in.jsonl", [TRADE])), *cluster.flags]
    result = CliRunner().invoke(main, arguments)
    assert result.exit_code == 2
    assert cluster.mend(result.stderr) == {"ticks": {"cleanup.policy": "delete"}}
    assert CliRunner().invoke(main, arguments).exit_code == 0
    consumer = Consumer({"bootstrap.servers": broker.address, "group.id": prefix})
    assert consumer.get_watermark_offsets(TopicPartition(prefix + "ticks", 0), 60) == (0, 1)
    consumer.close()


def test_overrides_in_the_settings_file_shape_new_topics_and_no_existing_one(cluster, tmp_path):
    cluster.make(orders={})
    overrides = [
        "ticks:segment.ms=60000",
        "*:segment.ms=120000",
        "ticks:retention.ms=9000000",
        "*:min.insync.replicas=",
    ]
    (tmp_path / "settings.toml").write_text(f"topic_config = {overrides}")
    file = write_records(tmp_path / "in.jsonl", [TRADE])
    arguments = ["publish", str(file), "--config", str(tmp_path / "settings.toml"), *cluster.flags]
    assert CliRunner().invoke(main, arguments).exit_code == 0
    expected = {
        "cleanup.policy": "delete",
        "segment.ms": "60000",
        "retention.ms": "9000000",
        "unclean.leader.election.enable": "false",
    }
    assert expected.items() <= cluster.config("ticks").items()
    assert cluster.config("clearing")["segment.ms"] == "120000"
    (warning,) = cluster.audit(*overrides)
    assert cluster.mend(warning) == {"orders": {"segment.ms": "120000"}}


def asking_for(monkeypatch, values):
    """A provider's policy is a Java class. Without one, the broker refuses only values out of its range."""
    ours = layout.topic_config
    monkeypatch.setattr(layout, "topic_config", lambda name: ours(name) | values.get(name, {}))


def test_only_the_refused_tuning_values_are_given_up(cluster, monkeypatch, caplog):
    asking_for(monkeypatch, {"state": {"segment.bytes": "1", "min.cleanable.dirty.ratio": "7"}})
    cluster.ensure(*TOPICS)
    (warning,) = [record.getMessage() for record in caplog.records if record.name.startswith("streams")]
    assert "segment.bytes=1 (" in warning
    assert "min.cleanable.dirty.ratio=7 (" in warning
    state = cluster.config("state")
    assert state.get("segment.bytes") != "1"
    assert "min.cleanable.dirty.ratio" not in state
    assert (state["cleanup.policy"], state["segment.ms"]) == ("compact", "3600000")
    assert cluster.config("bands")["segment.bytes"] == str(128 * 2**20)
    assert cluster.audit() == []


@pytest.mark.parametrize(
    ("name", "ours", "overrides", "key"),
    [
        ("strikes", {"retention.ms": "-2"}, [], "retention.ms"),
        ("bands", {"min.compaction.lag.ms": "-2", "segment.bytes": "1"}, [], "min.compaction.lag.ms"),
        ("state", {}, ["state:segment.bytes=1"], "segment.bytes"),
        ("state", {}, ["state:segmnet.bytes=52428800"], "segmnet.bytes"),
    ],
)
def test_neither_a_safety_value_nor_an_override_is_given_up(cluster, monkeypatch, name, ours, overrides, key):
    asking_for(monkeypatch, {name: ours})
    with pytest.raises(KafkaProblem, match=rf"cannot create the topic \S+{name}: .*{key}.* It needs"):
        cluster.ensure(name, overrides=overrides)
    assert not cluster.has(name)


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ("state:cleanup.policy=delete", "would lose data on state"),
        (
            "state:cleanup.policy=compact,delete state:retention.ms=-1 state:retention.bytes=9",
            "lose data on state",
        ),
        ("*:cleanup.policy=compact", "would lose data on ticks"),
        ("exercises:cleanup.policy=compact,delete", "would lose data on exercises"),
        ("ticks:unclean.leader.election.enable=TRUE", "would lose data on ticks"),
        ("exercises:retention.ms=31536000000", "would lose data on exercises"),
        ("strikes:retention.bytes=1000000", "would lose data on strikes"),
        ("strikes:retention.ms=", "would lose data on strikes"),
        ("*:retention.ms=60000", "name each topic"),
        ("state:cleanup.policy=", "must be compact, delete or"),
        ("ticks:retention.ms=7d", "must be a whole number"),
        ("strikeline.state:segment.ms=1", "leave out the prefix"),
        ("segment.ms=1", "is not TOPIC:KEY=VALUE"),
        ("state:segment.ms=1 state:segment.ms=2", "two values"),
    ],
)
def test_a_bad_override_is_refused_before_connecting(monkeypatch, overrides, cause):
    monkeypatch.setattr("streams.worker.process.run_worker", lambda *_: pytest.fail("the worker started"))
    result = CliRunner().invoke(main, ["worker", *(f"--topic-config={each}" for each in overrides.split())])
    assert result.exit_code == 2
    assert cause in result.stderr


@pytest.mark.parametrize(
    ("policy", "ms", "size", "loses"),
    [
        ("compact", "1", "1", False),
        ("compact,delete", "-1", "-1", False),
        ("delete", "-1", "-1", False),
        ("delete, compact", "604800000", "-1", True),
        ("delete", "-1", "1000000000", True),
    ],
)
def test_state_may_have_delete_only_with_no_limit_of_time_or_size(policy, ms, size, loses):
    config = {"cleanup.policy": policy, "retention.ms": ms, "retention.bytes": size}
    assert any(flaw.loses_data for flaw in layout.flaws("state", config, 1, {})) == loses


@pytest.mark.parametrize(
    ("replicas", "in_sync", "mend"), [(3, 1, "2"), (3, 2, None), (5, 3, None), (2, 1, None)]
)
def test_three_replicas_want_two_in_sync(replicas, in_sync, mend):
    config = {"cleanup.policy": "delete", "min.insync.replicas": str(in_sync)}
    found = [flaw.mend for flaw in layout.flaws("ticks", config, replicas, {})]
    assert found == ([{"min.insync.replicas": mend}] if mend else [])
