"""Input that a real broker has lost, replaced, damaged or held back."""

import asyncio
import json
import os
import signal
import struct
import time
from contextlib import asynccontextmanager

import pytest
from confluent_kafka import TopicPartition
from confluent_kafka.admin import NewTopic, OffsetSpec
from msgspec.structs import replace

from streams.kafka.problems import KafkaProblem
from streams.kafka.settings import Connection, Position
from streams.tools.broker import LocalBroker, java_command
from streams.worker.bookmark import Bookmark, InputPosition
from streams.worker.fetch import cursor
from streams.worker.fetch.fetcher import Fetcher, FetchPlan
from streams.worker.fetch.intake import Intake
from streams.worker.restore.inputs import resume_inputs
from streams.worker.restore.state import StoredState
from tests.support.librdkafka import admin_of
from tests.support.markets import create_topics
from tests.support.processes import Worker, wait_for
from tests.support.producers import HOMES, Librdkafka, Outgoing, at_home
from tests.support.verifier import Verifier
from tests.worker.by_hand import messages_of, new_task
from tests.worker.test_bad_input import order

HOME = HOMES["ZW"]


def send_orders(address, prefix, *batches):
    producer = Librdkafka(address, prefix, {"linger.ms": 200})
    producer.client.list_topics(prefix + "orders", timeout=30)
    for names in batches:
        producer.send(
            [Outgoing("orders", None, json.dumps(order(name)).encode().ljust(1000), HOME) for name in names]
        )


def make_anew(address, topic):
    admin = admin_of(address)
    admin.delete_topics([topic])[topic].result()
    wait_for(lambda: not admin.create_topics([NewTopic(topic, 6)])[topic].exception(), "the new topic")

    # Those answers are the controller's. The broker may go on writing to the old log for a moment.
    def emptied():
        (end,) = admin.list_offsets({TopicPartition(topic, HOME): OffsetSpec.latest()}).values()
        return not end.exception() and end.result().offset == 0

    wait_for(emptied, "the broker to serve the new topic")


class Reading:
    """A task with its intake and a fetcher, and no transactions."""

    def __init__(self, connection, resumed, skip):
        stored = StoredState(Bookmark(6, resumed.positions), resumed.ends, losses=resumed.losses)
        self.task = new_task(HOME, stored, connection, clock="event", skip_record=skip)
        self.intake, self.fetcher = Intake(self.task), Fetcher(connection)
        self.orders = self.task.inputs["orders"]
        self.fetched = []

    async def until(self, condition):
        async with asyncio.timeout(60):
            while not condition():
                self.intake.plan(plan := FetchPlan())
                for fetched in await self.fetcher.poll(plan):
                    self.fetched.append(fetched)
                    if not fetched.out_of_range:
                        self.intake.add(fetched)
                while self.intake.feed(read_ahead=True):
                    pass

    def lost(self):
        return any(each.out_of_range for each in self.fetched)

    def read(self):
        """Each order's id, or the detail of the dead letter in its place."""
        waiting = [queue.ahead(at) for queue in self.orders.queues.values() for at in range(queue.count)]
        return [json.loads(each.raw.value)["id"] if each.raw.value else each.fault.detail for each in waiting]

    def stored(self):
        """As if all that was read had been used."""
        return {"orders": replace(self.orders.stored_position(), next=self.orders.position)}


@asynccontextmanager
async def reading(address, prefix, known=None, accepted=(), skip=()):
    connection = Connection(brokers=address, prefix=prefix)
    each = Reading(connection, await resume_inputs(connection, HOME, known or {}, accepted), skip)
    try:
        yield each
    finally:
        await each.fetcher.close()


async def refusal(address, prefix, known, accepted=()):
    with pytest.raises(KafkaProblem) as raised:
        await resume_inputs(Connection(brokers=address, prefix=prefix), HOME, known, accepted)
    return str(raised.value)


def segment(broker, prefix):
    """The orders' log, and where each batch starts in it."""
    path = broker.data / "logs" / f"{prefix}orders-{HOME}" / f"{0:020}.log"
    data, starts = path.read_bytes(), [0]
    while starts[-1] < len(data):
        starts.append(starts[-1] + 12 + struct.unpack_from(">i", data, starts[-1] + 8)[0])
    return path, starts


@pytest.fixture(scope="module")
def own_broker(kafka_installed, tmp_path_factory):
    with LocalBroker(tmp_path_factory.mktemp("kafka")) as started:
        yield started
        started.kill()


async def test_a_log_cut_short_that_has_grown_again_is_found_and_read_on_from_the_cut(own_broker, prefix):
    address, topic = own_broker.address, prefix + "orders"
    await asyncio.to_thread(create_topics, address, prefix)
    send_orders(address, prefix, "ab", "cd")
    async with reading(address, prefix) as running:
        await running.until(lambda: running.orders.position == 4)
        own_broker.kill()
        path, starts = segment(own_broker, prefix)
        os.truncate(path, starts[1])
        own_broker.start()
        send_orders(address, prefix, "wx", "yz")
        await running.until(lambda: running.lost() or running.orders.position > 4)
        assert running.read() == list("abcd")
    said = await refusal(address, prefix, running.stored())
    assert f"input lost on {topic} partition {HOME}: it was cut short at offset 2" in said
    assert f"from offset 2, start with --accept-lost-input {topic}:{HOME}:4," in said
    async with reading(address, prefix, running.stored(), [Position(topic, HOME, 4)]) as restored:
        await restored.until(lambda: restored.orders.position == 6)
    assert restored.read() == list("wxyz")
    ((_, letter),) = messages_of(restored.task.take_work())["dead-letters"]
    assert json.loads(letter)["reason"] == "input_lost"
    async with reading(address, prefix, restored.stored()) as again:
        assert again.orders.position == 6


async def test_a_topic_made_anew_is_found_each_time_though_its_epoch_is_the_same(
    own_broker, prefix, monkeypatch
):
    # However slow the machine, no gap between fetches raises a doubt: the routine comparison must find it.
    monkeypatch.setattr(cursor, "_TRUSTED_FOR_S", 3600)
    address, topic = own_broker.address, prefix + "orders"
    await asyncio.to_thread(create_topics, address, prefix)
    send_orders(address, prefix, "ab")
    # As format 1 stored it, with no id and no epochs.
    async with reading(address, prefix, {"orders": InputPosition.starting_at(1)}) as running:
        await running.until(lambda: running.orders.position == 2)
        make_anew(address, topic)
        send_orders(address, prefix, "xy")
        await running.until(running.lost)
    assert "made anew" in await refusal(address, prefix, running.stored())
    flag = [Position(topic, HOME, 2)]
    async with reading(address, prefix, running.stored(), flag) as restored:
        await restored.until(lambda: restored.orders.position == 2)
    assert restored.read() == list("xy")
    make_anew(address, topic)
    send_orders(address, prefix, "pqr")
    assert f"--accept-lost-input {topic}:{HOME}:3," in await refusal(address, prefix, restored.stored(), flag)


def test_a_running_worker_exits_when_an_input_is_made_anew_behind_its_back(own_broker, prefix):
    address = own_broker.address
    create_topics(address, prefix)
    send_orders(address, prefix, "ab")
    with Worker(address, prefix) as worker, Verifier(address, prefix) as verifier:
        verifier.until(lambda: len(verifier.messages("verdicts", "ZW")) == 2, "the verdicts")
        worker.signal(signal.SIGSTOP)
        make_anew(address, prefix + "orders")
        send_orders(address, prefix, "wx", "yz")
        time.sleep(0.5)  # after a gap this long, none of the new topic's records may be used
        worker.signal(signal.SIGCONT)
        assert worker.exit_status() == 2
        assert worker.said(f"made anew.* --accept-lost-input {prefix}orders:{HOME}:2,")


DAMAGE = {
    "a record": (100, b"\xff"),
    "the last offset": (23, struct.pack(">i", 3)),
    "the codec": (22, b"\x07"),
    "the magic": (16, b"\x09"),
    "a short length": (8, struct.pack(">i", 3)),
    "a long length": (8, struct.pack(">i", 2**30)),
}


@pytest.mark.parametrize("what", DAMAGE)
async def test_a_corrupt_batch_is_waited_at_until_it_is_mended_or_skipped(own_broker, prefix, what):
    address, at = own_broker.address, Position(prefix + "orders", HOME, 2)
    await asyncio.to_thread(create_topics, address, prefix)
    # The broker finds a batch by walking from an index entry, and makes one every 4 KiB.
    middle = [f"m{number}" for number in range(6)]
    send_orders(address, prefix, "ab", middle, "z")
    path, starts = segment(own_broker, prefix)
    sound = path.read_bytes()
    with path.open("r+b", buffering=0) as log:
        os.pwrite(log.fileno(), DAMAGE[what][1], starts[1] + DAMAGE[what][0])
        async with reading(address, prefix) as waiting:
            await waiting.until(lambda: waiting.intake.trouble)
            assert waiting.read() == list("ab")
            assert f"--skip-record {at}" in waiting.intake.trouble
            async with reading(address, prefix, skip=[at]) as skipping:
                await skipping.until(lambda: skipping.orders.position == 9)
            _, _, letter, last = skipping.read()
            assert ("offsets 2 to 7" in letter, last, skipping.intake.trouble) == (True, "z", None)
            log.write(sound)
            await waiting.until(lambda: waiting.orders.position == 9)
            assert (waiting.read(), waiting.intake.trouble) == ([*"ab", *middle, "z"], None)


def test_a_corrupt_batch_stops_its_own_partition_and_no_other(own_broker, prefix):
    address, at = own_broker.address, f"{prefix}orders:{HOME}:2"
    create_topics(address, prefix)
    send_orders(address, prefix, "ab", "cdefgh", "z")
    path, starts = segment(own_broker, prefix)
    with path.open("r+b") as log:
        os.pwrite(log.fileno(), b"\xff", starts[1] + 100)
    # It passes a roll, which waits for every partition that is not in trouble.
    corn = [{"type": "clock", "product": "ZC", "ts": f"2026-02-{day}T15:00:00Z"} for day in (18, 19)]
    Librdkafka(address, prefix).send([at_home(record) for record in corn])
    with Verifier(address, prefix) as verifier:
        with Worker(address, prefix) as worker:
            verifier.until(lambda: verifier.messages("status", "ZC", trade_date="2026-02-19"), "corn's roll")
            verifier.until(lambda: len(verifier.seen["verdicts", "ZW"]) == 2, "the orders before the batch")
            wait_for(lambda: f"--skip-record {at}" in worker.get("/healthz")[1], "the place in /healthz")
            assert (worker.get("/healthz")[0], len(worker.said("assigned partitions"))) == (503, 1)
            assert worker.stop() == 0
        with Worker(address, prefix, "--skip-record", at):
            verifier.until(lambda: verifier.messages("verdicts", "ZW", id="z"), "the order after the batch")
    assert [each["id"] for each in verifier.messages("verdicts", "ZW")] == ["a", "b", "z"]


async def test_an_error_that_lasts_is_trouble_and_holds_up_no_other_input(own_broker, prefix, monkeypatch):
    monkeypatch.setattr(cursor, "LASTING_S", 0.5)
    address, topic = own_broker.address, prefix + "clearing"
    await asyncio.to_thread(create_topics, address, prefix)
    admin = admin_of(address)
    async with reading(address, prefix) as running:
        await running.until(lambda: running.fetched)
        admin.delete_topics([topic])[topic].result()
        await running.until(lambda: running.intake.trouble)
        assert f"{topic} partition {HOME} cannot be fetched from offset 0" in running.intake.trouble
        send_orders(address, prefix, "a")
        await running.until(lambda: running.read() == ["a"])
        admin.create_topics([NewTopic(topic, 6)])[topic].result()
        await running.until(lambda: not running.intake.trouble)
        assert not running.lost()


async def test_a_throttled_answer_does_not_say_that_there_are_no_ticks(own_broker, prefix, caplog):
    """It comes last, since it leaves a quota on the broker."""
    address = own_broker.address
    await asyncio.to_thread(create_topics, address, prefix)
    quota = await asyncio.create_subprocess_exec(
        *java_command("kafka.admin.ConfigCommand", "--bootstrap-server", address, "--alter"),
        *("--entity-type", "clients", "--entity-name", "strikeline"),
        *("--add-config", "consumer_byte_rate=40000"),
    )
    assert await quota.wait() == 0
    async with reading(address, prefix) as running:
        await running.until(lambda: running.fetched)
        Librdkafka(address, prefix).send([Outgoing("ticks", None, b"x" * 1000, HOME)] * 900)
        # The fetch in flight may be older than the ticks.
        await asyncio.sleep(0.5)
        written_ms = time.time_ns() // 1_000_000
        await running.until(lambda: "throttles fetches" in caplog.text)
        await running.until(lambda: time.time_ns() // 1_000_000 > written_ms + 2000)
    heard = [each for each in running.fetched if each.topic == "ticks" and each.heard_ms > written_ms]
    assert not [each for each in heard if each.stable_end == 0]
