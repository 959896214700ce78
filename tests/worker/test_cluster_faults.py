"""The fault suite on three brokers, with replication 3."""

import pytest

from tests.chaos.run import ON_THREE_BROKERS, Run
from tests.support.cluster import LocalCluster


@pytest.mark.timeout(600)
def test_the_leader_and_the_transaction_coordinator_are_killed(kafka_installed, prefix, tmp_path):
    with LocalCluster(tmp_path / "kafka") as cluster:
        outcomes = Run(tmp_path, cluster.brokers, prefix, 1).play(list(ON_THREE_BROKERS))
    assert [outcome.fault for outcome in outcomes] == list(ON_THREE_BROKERS)
