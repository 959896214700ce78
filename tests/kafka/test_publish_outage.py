"""A live `publish`, and a real broker that is late, frozen, killed and restarted."""

import asyncio
import json
import os
import signal
import subprocess

import psutil
import pytest
from aiokafka import TopicPartition
from aiokafka.admin import NewTopic

from streams.kafka import clients
from streams.kafka import publish as publishing
from streams.kafka.clients import admin_client, client_arguments, reader
from streams.kafka.layout import TopicLayout
from streams.kafka.patches.expiring_batches import PatientProducer
from streams.kafka.problems import KafkaProblem
from streams.kafka.settings import Connection
from streams.kafka.topics import DEFAULT_PARTITIONS, partition_of
from streams.tools.broker import LocalBroker
from tests.support import databento as d
from tests.support.files import trade
from tests.support.processes import STRIKELINE

WHEAT = partition_of("ZW", DEFAULT_PARTITIONS)


def numbered(topic, numbers):
    return [(0, topic, "ZW", b"%d" % n) for n in numbers]


async def source_of(*lists):
    for each in lists:
        yield each


async def freeze(broker):
    os.kill(broker.pid, signal.SIGSTOP)
    # The signal takes effect later, and on a busy machine the broker could answer first.
    while psutil.Process(broker.pid).status() != psutil.STATUS_STOPPED:
        await asyncio.sleep(0.01)


async def stored(connection, topic, partition=WHEAT):
    where = TopicPartition(connection.topic(topic), partition)
    async with asyncio.timeout(60), reader(connection) as consumer:
        consumer.assign([where])
        end = (await consumer.end_offsets([where]))[where]
        return [(await consumer.getone()).value for _ in range(end)]


async def test_every_record_is_written_once_and_in_order(kafka_installed, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(publishing, "_CONFIRM_TIMEOUT_S", 0.5)
    monkeypatch.setattr(publishing, "_AWAY_AFTER_S", 1)
    own = LocalBroker(tmp_path)
    connection = Connection(brokers=own.address)
    producers, mending = [], []

    def hasty(**arguments):
        producers.append(PatientProducer(**arguments | {"request_timeout_ms": 1000}))
        return producers[-1]

    monkeypatch.setattr(publishing, "PatientProducer", hasty)

    def after(seconds, *steps):
        async def mend():
            await asyncio.sleep(seconds)
            for step in steps:
                await asyncio.to_thread(step)

        caplog.clear()
        mending.append(asyncio.create_task(mend()))

    async def expect_one_outage():
        said = [each.getMessage() for each in caplog.records if each.name == publishing.__name__]
        assert ["is away" in said[0], "is back" in said[1], len(said)] == [True, True, 2]
        await mending.pop()

    async def source():
        await expect_one_outage()
        yield numbered("ticks", range(10))
        # The request times out and is sent again, and the broker wakes to both copies.
        await freeze(own)
        after(3, lambda: os.kill(own.pid, signal.SIGCONT))
        yield numbered("ticks", range(10, 20))
        await expect_one_outage()
        yield numbered("orders", range(5))
        # Killed with a request in flight. Then no leader is known, as when a broker is not yet itself.
        await freeze(own)
        after(0.3, own.kill, lambda: producers[-1].client.cluster._partitions.clear(), own.start)
        yield numbered("ticks", range(20, 40_000)) + numbered("orders", range(5, 9))
        await expect_one_outage()

    try:
        after(1, own.start)
        async with asyncio.timeout(240):
            written = await publishing.publish(connection, TopicLayout(), source())
        assert written == {"ticks": 40_000, "orders": 9}
        for topic, count in written.items():
            assert await stored(connection, topic) == [b"%d" % n for n in range(count)]

        command = [*STRIKELINE, "publish", "-", "--brokers", own.address, "--prefix", "stopped."]
        line = f"{json.dumps(trade(d.ns(d.NOON)))}\n".encode()
        other = Connection(brokers=own.address, prefix="stopped.")
        await publishing.publish(other, TopicLayout(), [])
        with subprocess.Popen(command, bufsize=0, stdin=subprocess.PIPE, stderr=subprocess.PIPE) as process:
            try:
                process.stdin.write(line)
                async with asyncio.timeout(60):
                    while not await stored(other, "ticks"):
                        await asyncio.sleep(0.2)
                own.kill()
                process.stdin.write(line)
                assert b"is away" in process.stderr.readline()
                process.send_signal(signal.SIGTERM)
                assert process.wait(60) == 2
                (last,) = process.stderr.read().decode().splitlines()
                assert "Stopped while Kafka" in last
            finally:
                process.kill()
    finally:
        await asyncio.gather(*mending, return_exceptions=True)
        own.kill()


async def test_a_stop_during_an_outage_accounts_for_every_record(broker, prefix, monkeypatch):
    monkeypatch.setattr(publishing, "_LAST_CHANCE_S", 0.2)
    stopped = []

    async def source():
        yield numbered("ticks", range(3))
        await freeze(broker)
        stopped.append(True)
        for count in (5, 6, 1):
            yield numbered("ticks", range(count))

    connection = Connection(brokers=broker.address, prefix=prefix)
    try:
        with pytest.raises(KafkaProblem, match="first 3, and may hold any of the next 5; 7 more had been"):
            await publishing.publish(connection, TopicLayout(), source(), is_stopped=lambda: bool(stopped))
    finally:
        os.kill(broker.pid, signal.SIGCONT)


async def test_a_stop_before_any_broker_answers(tmp_path, monkeypatch):
    monkeypatch.setattr(publishing, "_LAST_CHANCE_S", 0.2)
    connection = Connection(brokers=LocalBroker(tmp_path).address)
    with pytest.raises(KafkaProblem, match="Nothing was read or published"):
        await publishing.publish(connection, TopicLayout(), source_of(), is_stopped=lambda: True)


async def test_a_refusal_is_not_waited_out(broker, prefix):
    connection = Connection(brokers=broker.address, prefix=prefix)
    async with admin_client(connection) as admin:
        limit = {"max.message.bytes": "200"}
        await admin.create_topics([NewTopic(connection.topic("ticks"), 6, 1, topic_configs=limit)])
    source = source_of(numbered("ticks", range(2)), numbered("ticks", range(500)))
    with pytest.raises(KafkaProblem, match=r"MessageSizeTooLarge.*confirmed the first 2,"):
        await asyncio.wait_for(publishing.publish(connection, TopicLayout(), source), 60)


async def test_sequence_numbers_wrap_as_the_brokers_do(broker, prefix):
    connection = Connection(brokers=broker.address, prefix=prefix)
    await publishing.publish(connection, TopicLayout(), [])
    producer, topic = PatientProducer(**client_arguments(connection)), connection.topic("ticks")
    try:
        await clients.start(producer, connection)
        producer._txn_manager._sequence_numbers[TopicPartition(topic, 0)] = 2**31 - 2
        for value in (b"a", b"b", b"c", b"d"):
            await asyncio.wait_for(producer.send_and_wait(topic, value, partition=0), 60)
    finally:
        await producer.stop()
    assert await stored(connection, "ticks", 0) == [b"a", b"b", b"c", b"d"]


async def test_a_broker_that_lacks_confirmed_records_is_reported(broker, prefix, monkeypatch):
    connection = Connection(brokers=broker.address, prefix=prefix)
    producer = PatientProducer(**client_arguments(connection))
    monkeypatch.setattr(publishing, "PatientProducer", lambda **_: producer)

    async def source():
        yield numbered("ticks", range(3))
        # To the broker, this is a producer that was promised two records more than the log has.
        producer._txn_manager.increment_sequence_number(TopicPartition(connection.topic("ticks"), WHEAT), 2)
        yield numbered("ticks", range(5, 8))

    with pytest.raises(KafkaProblem, match="no longer has records that it had confirmed"):
        await asyncio.wait_for(publishing.publish(connection, TopicLayout(), source()), 60)
    assert await stored(connection, "ticks") == [b"0", b"1", b"2"]
