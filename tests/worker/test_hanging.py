"""Kafka loses a transaction's markers. The restore names the places, and the manual's remedy works.

The broker does that only by chance (KAFKA-20734), so these tests cut the markers off its logs.
"""

import asyncio
import os
import subprocess

import pytest

from streams.kafka.layout import TopicLayout
from streams.kafka.topics import ensure_topics
from streams.tools.broker import LocalBroker, java_command
from streams.worker.restore import outputs
from tests.support.verifier import Verifier
from tests.worker.test_state_checks import Partition, message, parts_with, state_records

MARKER_BYTES = 78
# By prefix, the topics that lose the second transaction's marker.
LOST = {"everywhere.": ("state", "spreads", "strikes"), "state.": ("state",), "output.": ("strikes",)}
# The first transaction has three records of state and one of each output, and then its marker.
SECOND_BEGINS = {"state": 4, "spreads": 2, "strikes": 2}


async def commit(partition, seq):
    parts = parts_with(spreads=seq, strikes=seq)
    await partition.write(*state_records(parts), message("spreads", seq), message("strikes", seq))


def abort(partition, topic):
    place = f"--topic {partition.prefix}{topic} --partition 0 --start-offset {SECOND_BEGINS[topic]}"
    arguments = f"--bootstrap-server {partition.brokers} abort {place}".split()
    subprocess.run(java_command("org.apache.kafka.tools.TransactionsCommand", *arguments), check=True)


def read_in_order(partition, count):
    """The verifier raises at a `seq` that is lost or comes twice."""
    with Verifier(partition.brokers, partition.prefix, 1, topics=("spreads", "strikes")) as verifier:
        verifier.until(lambda: verifier.count() >= count, "the messages")
        verifier.settle(0.3)
        return verifier.count() == count


@pytest.fixture(scope="module")
def address(kafka_installed, tmp_path_factory):
    async def write(partition):
        await ensure_topics(partition.connection, TopicLayout(partitions=1))
        await commit(partition, 1)
        await commit(partition, 2)

    with LocalBroker(tmp_path_factory.mktemp("kafka")) as broker:
        for prefix in LOST:
            asyncio.run(write(Partition(broker.address, prefix)))
        broker.kill()
        for prefix, topics in LOST.items():
            for topic in topics:
                log = broker.data / "logs" / f"{prefix}{topic}-0" / f"{0:020}.log"
                os.truncate(log, log.stat().st_size - MARKER_BYTES)
        broker.start()
        yield broker.address
        broker.kill()


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(outputs, "_ENDS_WITHIN_S", 0.2)


async def test_aborting_it_everywhere_loses_and_repeats_nothing(address):
    partition = Partition(address, "everywhere.")
    with pytest.raises(outputs.HangingTransaction) as raised:
        await partition.read()
    assert (
        "partition 0 of everywhere.spreads from offset 2, everywhere.strikes from offset 2,"
        " everywhere.state from offset 4." in str(raised.value)
    )
    for topic in ("spreads", "strikes", "state"):
        abort(partition, topic)
    stored = await partition.read()
    assert (stored.parts, stored.bookmark.mismatches) == (parts_with(spreads=1, strikes=1), ())
    await commit(partition, 2)
    assert read_in_order(partition, 4)


async def test_an_output_that_kept_its_marker_is_told_of_after_the_abort(address):
    partition = Partition(address, "state.")
    with pytest.raises(outputs.HangingTransaction, match=r"partition 0 of state\.state from offset 4\."):
        await partition.read()
    abort(partition, "state")
    assert (await partition.read()).bookmark.mismatches == tuple(
        f"output mismatch on state.{topic} partition 0: the stored seq of 'ZW' is 1, and its messages there"
        " end with seq 2"
        for topic in ("spreads", "strikes")
    )


async def test_on_an_output_alone_it_is_told_of_and_the_next_commit_ends_it(address):
    partition = Partition(address, "output.")
    stored = await partition.read()
    assert stored.parts == parts_with(spreads=2, strikes=2)
    (loss,) = stored.losses
    assert (loss.reason, loss.kafka_topic) == ("output_mismatch", "output.strikes")
    assert "a transaction from offset 2 never ended" in loss.detail
    await commit(partition, 3)
    assert (await partition.read()).bookmark.mismatches == ()
    assert read_in_order(partition, 6)
