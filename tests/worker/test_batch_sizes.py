"""Topics that take less than the broker's default."""

import asyncio
import random

import pytest
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.errors import KafkaError

from streams.kafka.audit import read_configs
from streams.kafka.clients import admin_client, ignore_abandoned_requests
from streams.kafka.layout import TopicLayout
from streams.kafka.problems import KafkaProblem, may_pass
from streams.kafka.settings import Connection
from streams.kafka.topics import ensure_topics
from tests.worker.transacting import commit, committed, committer


@pytest.fixture
async def connection(broker, prefix):
    connection = Connection(brokers=broker.address, prefix=prefix)
    await ensure_topics(connection, TopicLayout(partitions=1, topic_config=["*:max.message.bytes=65536"]))
    return connection


async def take_and_commit(connection, *work):
    writer = committer(connection)
    try:
        await writer.start()
        await commit(writer, *work)
    finally:
        await writer.close()


async def test_batches_fit_their_topics_and_a_large_record_is_compressed(connection):
    spreads = [b"%0400d" % number for number in range(5000)]
    state = b"[1234,5678]," * 20_000
    await take_and_commit(connection, spreads, state)
    assert await committed(connection, "spreads") == spreads
    assert await committed(connection, "state") == [state]


async def test_a_record_that_cannot_fit_is_refused_with_the_cure(connection, prefix):
    cure = rf"100\d\d\d bytes.*kafka-configs.* --entity-name {prefix}state .*max.message.bytes=200\d\d\d"
    with pytest.raises(KafkaProblem, match=cure):
        await take_and_commit(connection, [b"small"], random.Random(1).randbytes(100_000))
    await take_and_commit(connection, [b"next"], b"{}")
    assert await committed(connection, "spreads") == [b"next"]


@pytest.mark.parametrize("count", [100, 1000], ids=["one batch", "several"])
async def test_a_limit_that_is_lowered_costs_one_retake(connection, count):
    asyncio.get_running_loop().set_exception_handler(ignore_abandoned_requests)
    spreads, lower = [b"%0400d" % number for number in range(count)], {"max.message.bytes": "4096"}
    writer = committer(connection)
    try:
        await writer.start()
        async with admin_client(connection) as admin:
            topic = ConfigResource(ConfigResourceType.TOPIC, connection.topic("spreads"), lower)
            await admin.alter_configs([topic])
        while not lower.items() <= (await read_configs(connection, ["spreads"]))["spreads"].items():
            await asyncio.sleep(0.05)
        await asyncio.sleep(0.5)  # the log takes its new config a moment after the broker can tell of it
        with pytest.raises(KafkaError) as raised:
            await commit(writer, spreads, b"{}")
    finally:
        await writer.close()
    assert may_pass(raised.value)
    await take_and_commit(connection, spreads, b"{}")
    assert await committed(connection, "spreads") == spreads
