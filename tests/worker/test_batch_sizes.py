"""Topics that take less than the broker's default."""

import random

import pytest

from streams.kafka.layout import TopicLayout
from streams.kafka.problems import KafkaProblem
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
