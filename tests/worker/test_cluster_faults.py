"""A worker on three brokers, with replication 3. `make chaos` also kills them while it is at work."""

from tests.chaos import load
from tests.support.cluster import LocalCluster
from tests.support.librdkafka import admin_of
from tests.support.markets import create_topics, replay, write_records
from tests.support.processes import Worker
from tests.support.verifier import Verifier


def test_the_leader_of_a_products_state_is_killed(kafka_installed, prefix, tmp_path):
    records = [each for each in load.market(days=4, seed=1) if load.product_of(each) == "ZW"]
    expected = replay(tmp_path, write_records(tmp_path / "market.jsonl", records))
    half = len(records) // 2
    with LocalCluster(tmp_path / "kafka") as cluster:
        create_topics(cluster.address, prefix)
        load.produce(cluster.address, prefix, records[:half])
        with Worker(cluster.address, prefix) as worker:
            worker.wait_for_records(half)
            state = admin_of(cluster.address).list_topics(timeout=60).topics[prefix + "state"]
            leader = state.partitions[load.HOMES["ZW"]].leader
            next(broker for broker in cluster.brokers if broker.node_id == leader).kill()
            load.produce(cluster.address, prefix, records[half:], in_order=True)
            with Verifier(cluster.address, prefix) as verifier:
                verifier.expect(expected)
    assert verifier.messages("exercises", "ZW", type="assignment")
    assert verifier.dead_letters == []
