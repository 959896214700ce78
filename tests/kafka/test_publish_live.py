import asyncio
import json
import signal
import subprocess

import pytest
from aiokafka import TopicPartition

from streams.kafka.clients import reader
from streams.kafka.layout import TopicLayout
from streams.kafka.settings import Connection
from streams.kafka.topics import ensure_topics, partition_of
from streams.model.topics import INPUT_TOPICS
from tests.support import databento as d
from tests.support.files import trade
from tests.support.processes import STRIKELINE

# The second record of each is the earlier, so sorting would show.
EARLIER = "2027-01-05T17:00"
DBN = d.encoded(d.metadata(), d.mapping(1, "ZWH7"), d.trade(1, 600)), bytes(d.trade(1, 601, EARLIER))
JSON = [f"{json.dumps(trade(d.ns(at), price=n))}\n".encode() for at, n in ((d.NOON, 600), (EARLIER, 601))]


@pytest.mark.parametrize(
    ("parts", "ending", "status", "words"),
    [
        (DBN, "close", 0, "Published 2 records"),
        (JSON, "signal", 0, "Published 2 records"),
        (DBN, "cut", 2, "cut short in record 4. Published before that: 2 records"),
    ],
    ids=["dbn", "json", "cut"],
)
async def test_each_record_arrives_while_the_pipe_is_open(broker, prefix, parts, ending, status, words):
    connection = Connection(brokers=broker.address, prefix=prefix)
    partitions = await ensure_topics(connection, TopicLayout(), INPUT_TOPICS)
    command = [*STRIKELINE, "publish", "-", "--brokers", broker.address, "--prefix", prefix]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(command, bufsize=0, **pipes) as process:
        try:
            async with reader(connection) as consumer:
                consumer.assign([TopicPartition(connection.topic("ticks"), partition_of("ZW", partitions))])
                await consumer.seek_to_beginning()
                half = b"" if ending == "close" else parts[1][:20]
                for part, price in ((parts[0], 600), (parts[1] + half, 601)):
                    process.stdin.write(part)
                    record = await asyncio.wait_for(consumer.getone(), 60)
                    assert json.loads(record.value)["price"] == price
            if ending == "signal":
                process.send_signal(signal.SIGTERM)
            else:
                process.stdin.close()
            assert process.wait(60) == status
            assert words in process.stdout.read().decode()
        finally:
            process.kill()
