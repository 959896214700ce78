import asyncio
import json
import select
import signal
import subprocess
import sys
import time

import pytest
from aiokafka import TopicPartition
from aiokafka.admin import NewTopic

from streams.kafka import publish as publishing
from streams.kafka.clients import admin_client, reader, writer
from streams.kafka.layout import TopicLayout
from streams.kafka.problems import KafkaProblem
from streams.kafka.settings import Connection
from streams.kafka.topics import ensure_topics, partition_of
from streams.model.times import SECOND
from streams.tools.broker import LocalBroker
from tests.support.files import order, read, strikeline, trade, write

T = 1_300_000_000  # in March 2011


@pytest.fixture
def connection(broker, prefix):
    return Connection(brokers=broker.address, prefix=prefix)


@pytest.fixture
def flags(connection):
    return ["--brokers", connection.brokers, "--prefix", connection.prefix]


def stored(connection, name):
    """Every record of a topic that has had no transaction, partition by partition."""

    async def fetch():
        partitions = [TopicPartition(connection.topic(name), number) for number in range(6)]
        async with reader(connection) as consumer:
            consumer.assign(partitions)
            total = sum((await consumer.end_offsets(partitions)).values())
            return [await consumer.getone() for _ in range(total)]

    return sorted(asyncio.run(fetch()), key=lambda record: (record.partition, record.offset))


def values(records, product):
    return [json.loads(record.value) for record in records if record.key == product.encode()]


def test_records_arrive_as_replay_reads_them(tmp_path, connection, flags):
    # Several batches' worth, newest first.
    ticks = [trade(T - n, "ZWK11" if n % 3 else "ZCK11") for n in range(12_000)]
    path = write(tmp_path / "f", *ticks, order(T))
    before_ms = time.time() * 1000 - 1
    result = strikeline("publish", path, *flags)
    assert result.exit_code == 0
    assert f"12,000 to {connection.topic('ticks')}, 1 to {connection.topic('orders')}" in result.stdout
    entries = read(path)
    for topic, product in [("ticks", "ZW"), ("ticks", "ZC"), ("orders", "ZW")]:
        records = [record for record in stored(connection, topic) if record.key == product.encode()]
        expected = [each.payload for each in entries if (each.topic, each.product) == (topic, product)]
        assert [record.value for record in records] == expected
        assert {record.partition for record in records} == {partition_of(product, 6)}
        assert min(record.timestamp for record in records) >= before_ms


def test_a_clock_for_all_takes_its_place_among_each_products_records(tmp_path, connection, flags):
    path = write(tmp_path / "f", trade(T), {"type": "clock", "ts": T + 1}, trade(T + 2))
    strikeline("publish", path, *flags)
    records = stored(connection, "ticks")
    assert [value["type"] for value in values(records, "ZW")] == ["trade", "clock", "trade"]
    for product in ("ZC", "ZM", "WEU"):
        assert values(records, product) == [
            {"type": "clock", "ts": "2011-03-13T07:06:41Z", "product": product}
        ]


def test_until_is_a_clock_for_each_product_seen(tmp_path, connection, flags):
    path = write(tmp_path / "f", trade(T), trade(T, "ESM11"), trade(T, "ZMK11", "dear"))
    strikeline("publish", path, "--until", "2011-03-14T00:00:00-05:00", *flags)
    records = stored(connection, "ticks")
    assert values(records, "ZW")[-1] == {"type": "clock", "ts": "2011-03-14T05:00:00Z", "product": "ZW"}
    assert len(records) == 4


def test_bad_records_are_reported_and_only_those_of_a_known_type_are_sent(tmp_path, connection, flags):
    ticks = write(tmp_path / "f", trade(T), "oops", "x" * 2_000_000, {"type": "clock", "ts": "never"})
    table = write(tmp_path / "s", "date,symbol,settle", "2011-03-11,ZWK11,n/a")
    result = strikeline("publish", ticks, table, *flags)
    assert result.exit_code == 1
    for place in (f"{ticks}:2: not JSON", f"{ticks}:3: 2,000,000 bytes", f"{ticks}:4: ts", f"{table}:2: the"):
        assert place in result.stdout
    sent = [record.value for record in stored(connection, "ticks")]
    assert len(sent) == 5
    notices = [each for each in map(json.loads, sent) if each["type"] == "unreadable"]
    assert [(each["reason"], each["line"]) for each in notices] == [
        ("bad_price", 2),
        ("bad_json", 2),
        ("too_large", 3),
    ]
    assert f"Not sent: {table}:2: the settlement is 'n/a'" in result.stderr


def test_a_row_of_a_product_that_the_rulebook_lacks_is_not_sent(tmp_path, connection, flags):
    table = write(tmp_path / "s", "time,symbol,bid,ask", "2011-03-11 10:00,ZSK11-ZSN11,-9,-8.75")
    result = strikeline("publish", table, *flags)
    assert "Not sent: 1 row of other products" in result.stdout
    assert stored(connection, "ticks") == []
    strikeline("publish", table, "--rule-set", "exchange", *flags)
    [quote] = values(stored(connection, "ticks"), "ZS")
    assert (quote["type"], quote["bid"], quote["ask"]) == ("quote", -9, -8.75)


def test_an_unreadable_file_publishes_nothing(tmp_path, connection, flags):
    asyncio.run(ensure_topics(connection, TopicLayout(), ("ticks",)))
    good, bad = write(tmp_path / "f", trade(T)), write(tmp_path / "notes", "Dear diary")
    assert strikeline("publish", good, bad, *flags).exit_code == 2
    assert stored(connection, "ticks") == []


async def test_speed_waits_between_records_and_sends_before_it_waits(connection, monkeypatch):
    await ensure_topics(connection, TopicLayout())
    events, sleep = [], asyncio.sleep
    publisher = asyncio.current_task()

    async def note_sleep(seconds):
        if asyncio.current_task() is publisher and seconds > 1:
            events.append(f"wait {round(seconds / 3600)} h")
        else:
            await sleep(seconds)

    monkeypatch.setattr(asyncio, "sleep", note_sleep)
    records = [(ts * SECOND, "ticks", "ZW", b"{}") for ts in (0, T, T + 36_000)]
    await publishing.publish(connection, TopicLayout(), records, 2, lambda count: events.append(count))
    assert events == [2, "wait 5 h", 1]


def test_a_refused_batch_is_an_error(tmp_path, connection, flags):
    async def create():
        async with admin_client(connection) as admin:
            limit = {"max.message.bytes": "100"}
            await admin.create_topics([NewTopic(connection.topic("ticks"), 6, 1, topic_configs=limit)])

    asyncio.run(create())
    result = strikeline("publish", write(tmp_path / "f", trade(T)), *flags)
    assert result.exit_code == 2
    assert "MessageSizeTooLarge" in result.stderr
    assert "confirmed 0" in result.stderr


def test_a_broker_that_goes_away_is_an_error(kafka_installed, tmp_path, monkeypatch):
    monkeypatch.setattr(publishing, "_CONFIRM_TIMEOUT_S", 2)
    with LocalBroker(tmp_path) as own:

        def records():
            yield T * SECOND, "ticks", "ZW", b"{}"
            own.stop()

        with pytest.raises(KafkaProblem, match="stopped answering"):
            asyncio.run(publishing.publish(Connection(brokers=own.address), TopicLayout(), records()))


def commit(connection, *batch, abort=False):
    async def send():
        await ensure_topics(connection, TopicLayout(), ("ladders",))
        async with writer(connection, transactional_id=connection.prefix) as producer:
            await producer.begin_transaction()
            for value in batch:
                await producer.send_and_wait(connection.topic("ladders"), value, key=b"k")
            await (producer.abort_transaction() if abort else producer.commit_transaction())

    asyncio.run(send())


def test_tail_prints_what_is_committed_one_a_line(connection, flags):
    commit(connection, b'{"n":1}', None)
    commit(connection, b'{"n":2}', abort=True)
    commit(connection, b'{\n"n":3}')
    commit(connection, b'{"n":4}', abort=True)
    result = strikeline("tail", connection.topic("ladders"), "--exit", *flags)
    assert result.exit_code == 0
    assert [json.loads(line) for line in result.stdout.splitlines()] == [{"n": 1}, {"n": 3}]


def test_tail_of_an_empty_topic_ends(connection, flags):
    asyncio.run(ensure_topics(connection, TopicLayout(), ("bands",)))
    result = strikeline("tail", "bands", "--exit", *flags)
    assert (result.exit_code, result.output) == (0, "")


def test_tail_of_a_missing_topic_says_so(connection, flags):
    result = strikeline("tail", "bands", *flags)
    assert result.exit_code == 2
    assert f"there is no topic {connection.topic('bands')}" in result.stderr


@pytest.fixture
def follow(flags):
    started = []

    def start(*more):
        command = [sys.executable, "-m", "streams", "tail", "ladders", *flags, *more]
        started.append(subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE))
        return started[-1]

    yield start
    for process in started:
        with process:
            process.kill()


def test_tail_follows_until_ctrl_c(connection, follow):
    commit(connection, b"1")
    process = follow()
    assert process.stdout.readline() == b"1\n"
    commit(connection, b"2")
    assert process.stdout.readline() == b"2\n"
    process.send_signal(signal.SIGINT)
    assert (process.stderr.read(), process.wait()) == (b"", 0)


def test_tail_new_skips_the_past(connection, follow):
    commit(connection, b"old")
    process = follow("--new")
    # There is no telling when it has found the end, so write until it prints.
    while not select.select([process.stdout], [], [], 0.2)[0]:
        commit(connection, b"new")
    assert process.stdout.readline() == b"new\n"


@pytest.mark.parametrize("count", [1, 100], ids=["quiet topic", "full pipe"])
def test_tail_ends_when_its_reader_does(connection, follow, count):
    commit(connection, *[b"1" * 5_000] * count)
    process = follow()
    process.stdout.readline()
    process.stdout.close()
    assert (process.stderr.read(), process.wait()) == (b"", 0)
