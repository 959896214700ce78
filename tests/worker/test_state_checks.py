"""A restore refuses state that is not whole or is gone, tells of lost output, and raises no false alarm."""

import json

import pytest
from aiokafka import AIOKafkaProducer, TopicPartition

from streams.engine.snapshot import SNAPSHOT_VERSION
from streams.kafka.clients import reader
from streams.kafka.layout import TopicLayout
from streams.kafka.problems import KafkaProblem
from streams.kafka.settings import Connection
from streams.kafka.topics import ensure_topics
from streams.model.topics import INPUT_TOPICS
from streams.worker.bookmark import digest_of
from streams.worker.restore import state
from streams.worker.restore.outputs import OutputEnd
from streams.worker.settings import WorkerSettings
from tests.chaos import load
from tests.support.librdkafka import admin_of
from tests.support.markets import create_topics, simulated
from tests.support.processes import Worker, wait_for
from tests.support.producers import Librdkafka, Outgoing, send_through
from tests.support.retention import trim
from tests.support.verifier import Verifier


def sealed(value):
    return json.dumps({"version": SNAPSHOT_VERSION, "state": value}).encode()


def parts_with(**seq):
    return {"ZW/chain/OZWK26": sealed("a chain"), "ZW/core": sealed({"seq": seq})}


def state_records(parts, *, digest=True, **more):
    record = {
        "partitions": 1,
        "inputs": {name: {"next": 0, "routed": 0, "lanes": []} for name in INPUT_TOPICS},
    }
    if digest:
        record["digest"] = digest_of(parts)
    return [("state", *each) for each in (parts | {"offsets": sealed(record | more)}).items()]


def message(topic, seq, product="ZW"):
    return topic, "key", json.dumps({"product": product, "seq": seq}, separators=(",", ":")).encode()


class Partition:
    """The only partition of every topic, written to as a worker would."""

    def __init__(self, brokers, prefix):
        self.brokers, self.prefix = brokers, prefix
        self.connection = Connection(brokers=brokers, prefix=prefix)

    def _producer(self):
        name = self.connection.group + "-0"
        return AIOKafkaProducer(bootstrap_servers=self.brokers, transactional_id=name, retry_backoff_ms=10)

    async def write(self, *records, end="commit"):
        """Then fences the writer, as the next owner would, which ends a transaction that is left open."""
        async with self._producer() as producer:
            await producer.begin_transaction()
            await send_through(producer, self.prefix, [(*record, 0) for record in records])
            if end:
                await getattr(producer, f"{end}_transaction")()
        async with self._producer():
            pass

    def trim(self, topic, *before):
        trim(self.brokers, self.prefix + topic, 0, *before)

    async def commit_group(self, offset, metadata):
        ticks = TopicPartition(self.prefix + "ticks", 0)
        async with reader(self.connection, group_id=self.connection.group) as consumer:
            consumer.assign([ticks])
            await consumer.commit({ticks: (offset, metadata)})

    async def read(self):
        return await state.read_state(self.connection, 0, 1, "chapters", WorkerSettings())

    async def refusal(self):
        with pytest.raises(KafkaProblem, match="new --prefix") as raised:
            await self.read()
        return str(raised.value)


@pytest.fixture
async def partition(broker, prefix):
    await ensure_topics(Connection(brokers=broker.address, prefix=prefix), TopicLayout(partitions=1))
    return Partition(broker.address, prefix)


async def test_state_that_is_not_whole_is_refused(partition):
    parts = parts_with()
    await partition.write(*state_records(parts))
    partition.trim("state", 1)
    assert "'ZW' has 1 parts where 2 were committed. Its records before offset 1" in await partition.refusal()
    await partition.write(("state", "ZW/chain/OZWK26", sealed("an older chain")))
    assert "do not match their checksum" in await partition.refusal()
    await partition.write(("state", "ZW/chain/OZWK26", parts["ZW/chain/OZWK26"]))
    assert (await partition.read()).parts == parts


async def test_state_without_a_digest_opens_unless_it_shows_a_loss(partition):
    later = parts_with() | {"ZW/market": sealed("written by a release that keeps no digest")}
    await partition.write(*state_records(parts_with()), *state_records(later, digest=False))
    assert (await partition.read()).parts == later
    partition.trim("state", 1)
    assert "no digest" in await partition.refusal()
    await partition.write(("state", "ZW/core", None))
    assert "no `core`" in await partition.refusal()
    await partition.write(("state", "offsets", None))
    assert "no `offsets`" in await partition.refusal()


async def test_a_tombstone_missed_or_a_new_owner_is_no_reason_to_stop(partition, monkeypatch):
    await partition.write(*state_records(parts_with()))
    read_to, missed = state._read_to, [{"ZW/chain/OZWH26": sealed("its tombstone was cleaned")}]

    async def racing_the_cleaner(*arguments):
        return await read_to(*arguments) | (missed.pop() if missed else {})

    monkeypatch.setattr(state, "_read_to", racing_the_cleaner)
    assert (await partition.read()).parts == parts_with()

    async def racing_an_owner(*arguments):
        await partition.write(("state", "ZW/market", sealed("half of a transaction")))
        return await read_to(*arguments)

    await partition.write(("state", "ZW/market", sealed("the start of a transaction")))
    monkeypatch.setattr(state, "_read_to", racing_an_owner)
    with pytest.raises(state.StateStillWritten):
        await partition.read()


async def test_a_first_start_is_never_refused(partition):
    await partition.write(*[("ticks", None, b"forwarded here")] * 3)
    partition.trim("ticks", 2)
    await partition.commit_group(4, "")  # by an operator's tool
    assert (await partition.read()).bookmark.digest is None
    await partition.commit_group(2, "2 0")  # on taking the partition
    await partition.write(*state_records(parts_with(spreads=1)), message("spreads", 1), end="abort")
    await partition.write(*state_records(parts_with(spreads=1)), message("spreads", 1), end=None)
    assert (await partition.read()).losses == []
    assert (await partition.read()).bookmark.inputs["ticks"].next == 2


async def test_starting_afresh_is_refused_where_there_was_state(partition):
    await partition.commit_group(0, "0 0")
    await partition.write(message("strikes", 1))
    assert "strikes has committed messages" in await partition.refusal()
    partition.trim("strikes")
    assert "strikes has been written to offset 2" in await partition.refusal()
    await partition.write(*state_records(parts_with(strikes=1)))
    partition.trim("state")
    assert "retention" in await partition.refusal()
    await partition.commit_group(5, "5 0")
    assert "ticks to offset 5" in await partition.refusal()


async def test_a_seq_that_differs_from_the_output_is_told_once(partition):
    parts = parts_with(spreads=3, strikes=2, verdicts=1, bands=1, exercises=4, status=9)
    parts["ZC/core"] = sealed({"seq": {"strikes": 2000}})
    await partition.write(
        *state_records(parts),
        *(message("spreads", 2), message("strikes", 1), message("verdicts", 2), message("exercises", 4)),
        *(message("bands", 1), ("bands", "key", None), ("bands", "key", b"not ours")),
        *(message("strikes", seq, "ZC") for seq in range(1, 2001)),
    )
    await partition.write(message("bands", 2), message("strikes", 2), end="abort")
    partition.trim("exercises")
    stored = await partition.read()
    assert [(loss.reason, loss.detail) for loss in stored.losses] == [
        (
            "output_mismatch",
            f"output mismatch on {partition.prefix}{topic} partition 0: the stored seq of 'ZW' is {seq},"
            f" and its messages there end with seq {last}",
        )
        for topic, seq, last in [("spreads", 3, 2), ("strikes", 2, 1), ("status", 9, 0), ("verdicts", 1, 2)]
    ]
    await partition.write(*state_records(parts, mismatches=stored.bookmark.mismatches))
    assert (await partition.read()).losses == []


@pytest.mark.parametrize(("name", "end", "told"), [("bands", 4, 0), ("bands", 3, 1), ("strikes", 4, 1)])
def test_compaction_explains_a_missing_message_only_where_it_has_left_room(name, end, told):
    """Seq 1 is at offset 0. Seq 2, its tombstone and the marker would be at 1, 2 and 3."""
    output = OutputEnd(name, 0, end, end)
    output.add_earlier([(0, message(name, 1)[2])], 0)
    assert list(output.mismatches({"ZW": {name: 2}}, {})) == [("ZW", 2, 1)] * told


def test_a_worker_tells_of_lost_output_and_stops_at_lost_state(broker, prefix):
    records = simulated(days=1, ticks_per_day=50, products=["ZW"], option_settlements=False)
    create_topics(broker.address, prefix)
    load.produce(broker.address, prefix, records)
    with Worker(broker.address, prefix) as worker:
        worker.wait_for_records(len(records))
        assert worker.stop() == 0
    admin = admin_of(broker.address)
    admin.delete_topics([prefix + "strikes"])[prefix + "strikes"].result()
    wait_for(lambda: prefix + "strikes" not in admin.list_topics(timeout=30).topics, "the topic to go")
    create_topics(broker.address, prefix)
    with Worker(broker.address, prefix) as worker, Verifier(broker.address, prefix) as verifier:
        verifier.until(lambda: verifier.dead_letters, "the dead letter")
        assert worker.stop() == 0
    (letter,) = verifier.dead_letters
    assert (letter["reason"], letter["source"]["topic"]) == ("output_mismatch", prefix + "strikes")
    assert [letter["detail"] in line["message"] for line in worker.log if line["level"] == "error"] == [True]

    Librdkafka(broker.address, prefix).send([Outgoing("state", "ZW/chain/OZWK26", None, load.HOMES["ZW"])])
    with Worker(broker.address, prefix) as worker:
        assert worker.exit_status() == 2
    assert worker.said("is not whole: 'ZW' has")
