"""A short run of the fault suite, and proof that it fails without the safeguards."""

import pytest

from streams.tools.broker import LocalBroker
from tests.chaos import load
from tests.chaos.run import Run
from tests.chaos.workers import FaultyWorker
from tests.support.markets import create_topics, replay, write_records
from tests.support.verifier import Mismatch, Verifier

# Half the default, which takes a broker that allows it.
QUICK = ("--session-timeout-s", 3)
# One fault of each kind. `make chaos` has the rest.
FAULTS = [
    "EndTxn: cut and hold",
    "Produce: drop answer",
    "InitProducerId: hold",
    "OffsetCommit: cut and hold",
    "kill -9 mid-commit",
    "freeze past the session timeout",
]


@pytest.fixture(scope="module")
def own_broker(kafka_installed, tmp_path_factory):
    with LocalBroker(
        tmp_path_factory.mktemp("kafka"), 0, {"group.min.session.timeout.ms": "1000"}
    ) as started:
        yield started


@pytest.mark.timeout(600)
def test_faults_of_the_network_and_of_a_worker(broker, prefix, tmp_path):
    outcomes = Run(tmp_path, [broker], prefix, 1).play(FAULTS)
    assert [outcome.fault for outcome in outcomes] == FAULTS


@pytest.mark.chaos
@pytest.mark.timeout(600)
def test_the_suite_fails_if_an_end_txn_is_sent_again_in_its_epoch(own_broker, prefix, tmp_path):
    run = Run(tmp_path, [own_broker], prefix, 1, *QUICK, without="new epoch")
    with pytest.raises(Mismatch, match=r"is followed by|differs at seq"):
        run.play(["EndTxn: cut and hold"] * 12, days=90)


def backlog(broker, prefix, folder):
    """Returns what replay makes of it."""
    records = load.market(days=10, seed=1)
    create_topics(broker.address, prefix)
    load.produce(broker.address, prefix, records)
    return replay(folder, write_records(folder / "market.jsonl", records))


def test_a_dropped_batch_is_fetched_again(broker, prefix, tmp_path):
    expected = backlog(broker, prefix, tmp_path)
    with (
        Verifier(broker.address, prefix) as verifier,
        FaultyWorker(tmp_path, broker.address, prefix, fault="drop a batch") as worker,
    ):
        verifier.expect(expected)
        assert worker.metric("strikeline_input_gaps_total") > 0


@pytest.mark.chaos
@pytest.mark.parametrize(
    ("without", "fault", "complaint"),
    [("continuity", "drop a batch", "differs at seq"), ("transaction", "after commit", "is followed by")],
)
def test_the_verifier_notices_a_missing_safeguard(own_broker, prefix, tmp_path, without, fault, complaint):
    expected = backlog(own_broker, prefix, tmp_path)

    def start(**control):
        return FaultyWorker(tmp_path, own_broker.address, prefix, *QUICK, without=without, **control)

    with Verifier(own_broker.address, prefix) as verifier, start(fault=fault) as first:
        first.wait_to_say("went off")
        with start(), pytest.raises(Mismatch, match=complaint):
            verifier.expect(expected, stall=10)
