"""Topics that take less than the broker's default."""

import asyncio
import random

import pytest
from confluent_kafka.admin import NewTopic

from streams.kafka.clients import KafkaProblem, ignore_abandoned_requests, refusal
from streams.kafka.settings import Connection
from streams.worker.commit import BatchSizes, BatchTooLarge
from tests.support.librdkafka import admin_of
from tests.worker.transacting import commit, committed, committer


@pytest.fixture
def connection(broker, prefix):
    admin = admin_of(broker.address)
    topics = [
        NewTopic(prefix + name, 1, config={"max.message.bytes": "65536"})
        for name in ("spreads", "state", "journal")
    ]
    for made in admin.create_topics(topics).values():
        made.result()
    return Connection(brokers=broker.address, prefix=prefix)


async def retakes_to_commit(connection, sizes, *work):
    asyncio.get_running_loop().set_exception_handler(ignore_abandoned_requests)
    for retakes in range(5):
        writer = committer(connection, sizes)
        try:
            await writer.start()
            await commit(writer, *work)
        except BatchTooLarge as error:
            if fatal := refusal(error):
                raise fatal from None
        else:
            return retakes
        finally:
            await writer.close()
    raise AssertionError("the batches never came to fit")


async def test_batches_shrink_to_fit_and_a_large_record_is_compressed(connection):
    spreads = [b"%0400d" % number for number in range(5000)]
    state = b"[1234,5678]," * 20_000
    sizes = BatchSizes(connection)
    assert 1 <= await retakes_to_commit(connection, sizes, spreads, state) <= 3
    assert await retakes_to_commit(connection, sizes, spreads, state) == 0
    assert await committed(connection, "spreads") == spreads * 2
    assert await committed(connection, "state") == [state] * 2


async def test_a_record_that_cannot_fit_is_refused_with_the_cure(connection, prefix):
    sizes = BatchSizes(connection)
    cure = rf"100\d\d\d bytes.*kafka-configs .*--entity-name {prefix}state .*max.message.bytes=1048588"
    with pytest.raises(KafkaProblem, match=cure):
        await retakes_to_commit(connection, sizes, [b"small"], random.Random(1).randbytes(100_000))
    await retakes_to_commit(connection, sizes, [b"next"], b"{}")
    assert await committed(connection, "spreads") == [b"next"]
