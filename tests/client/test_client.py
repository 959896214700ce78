"""`streams.client`, the examples and `tail`'s filters, on a real broker."""

import asyncio
import json
import os
import socket
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from streams.client import (
    BadMessage,
    Connection,
    HistoryChanged,
    NoSuchTopic,
    SequenceGap,
    Unreachable,
    subscribe,
)
from streams.kafka.clients import admin_client, writer
from streams.kafka.layout import TopicLayout
from streams.kafka.topics import ensure_topics, partition_of
from tests.support.processes import strikeline
from tests.support.retention import trim
from tests.support.schemas import example

EXAMPLE = Path(__file__).resolve().parents[2] / "examples" / "watch_ladders.py"
PARTITIONS = 2  # fewer than the products, so that some share one
PRODUCTS = ("ZW", "ZC", "ZM", "WEU")


@pytest.fixture
def connection(broker, prefix):
    return Connection(brokers=broker.address, prefix=prefix)


@pytest.fixture
async def send(connection):
    """Writes rows of product, key and fields in one transaction, as a worker does."""
    await ensure_topics(connection, TopicLayout(partitions=PARTITIONS), ("strikes", "ladders"))
    async with writer(connection, transactional_id=connection.prefix, retry_backoff_ms=5) as producer:

        async def transaction(topic, *rows, commit=True):
            await producer.begin_transaction()
            for product, key, fields in rows:
                value = None if fields is None else json.dumps({"product": product} | fields).encode()
                partition = partition_of(product, PARTITIONS)
                await producer.send_and_wait(connection.topic(topic), value, key.encode(), partition)
            await (producer.commit_transaction() if commit else producer.abort_transaction())
            # The markers are written after the answer. The next transaction cannot begin before they are.
            await producer.begin_transaction()
            await producer.send_and_wait(connection.topic("strikes"), None, b"barrier", 0)
            await producer.abort_transaction()

        yield transaction


def numbered(product, *seqs):
    return [(product, f"O{product}H27", {"seq": seq}) for seq in seqs]


async def take(updates, count):
    return [await anext(updates) for _ in range(count)]


async def present_seqs(connection, **options):
    async with subscribe("strikes", connection=connection, **options) as strikes:
        return [update.value["seq"] async for update in strikes.present()]


async def test_the_state_comes_first_and_then_updates_and_deletions(connection, send):
    await send("ladders", ("ZW", "a", {"seq": 1}), ("ZW", "b", {"seq": 2}), ("ZW", "a", {"seq": 7}))
    await send("ladders", ("ZW", "c", {"seq": 8}), commit=False)
    await send("ladders", ("ZW", "b", None))
    async with subscribe("ladders", brokers=connection.brokers, prefix=connection.prefix) as ladders:
        # Written after opening and before the state is read: it must come once, as an update.
        await send("ladders", ("ZW", "d", {"seq": 9}), ("ZW", "a", None))
        assert [(u.key, u.value["seq"], u.live) async for u in ladders.present()] == [("a", 7, False)]
        updates = await take(ladders.updates(), 2)
    assert [(u.key, u.deleted, u.live) for u in updates] == [("d", False, True), ("a", True, True)]


async def test_a_product_gets_neither_values_nor_deletions_of_its_neighbour(connection, send):
    mine, other = next(
        (a, b) for a in PRODUCTS for b in PRODUCTS if a != b and partition_of(a, 2) == partition_of(b, 2)
    )
    await send("ladders", (other, "theirs", {"seq": 1}), (mine, "ours", {"seq": 1}))
    updates = aiter(subscribe("ladders", connection=connection, product=mine.lower()))
    assert (await anext(updates)).key == "ours"
    await send("ladders", (other, "theirs", None), (other, "new", {"seq": 2}), (mine, "ours", None))
    update = await anext(updates)
    await updates.aclose()
    assert (update.key, update.deleted) == ("ours", True)


async def test_a_log_is_read_from_its_beginning_its_last_few_or_its_end(connection, send):
    await send("strikes", *numbered("ZW", 41, 42, 43))  # as after retention
    await send("strikes", *numbered("ZW", *range(44, 60)), commit=False)
    await send("strikes", *numbered("ZW", 44), *numbered("ZC", 1))
    assert await present_seqs(connection, product="ZW") == [41, 42, 43, 44]
    assert await present_seqs(connection, product="ZW", last=2) == [43, 44]
    assert await present_seqs(connection, last=3) == [43, 44, 1]
    assert await present_seqs(connection, last=99) == [41, 42, 43, 44, 1]
    async with subscribe("strikes", connection=connection, start="end") as strikes:
        await send("strikes", *numbered("ZW", 45))
        assert (await anext(aiter(strikes))).value["seq"] == 45


async def test_a_gap_is_raised_in_its_place_and_reading_can_go_on(connection, send):
    await send("strikes", *numbered("ZW", 1, 3))
    async with subscribe("strikes", connection=connection) as strikes:
        await send("strikes", *numbered("ZW", 4, 7))
        updates = aiter(strikes)
        assert (await anext(updates)).value["seq"] == 1
        with pytest.raises(SequenceGap, match="expected seq 2 of ZW but read 3"):
            await anext(updates)
        updates = aiter(strikes)
        assert [update.value["seq"] for update in await take(updates, 2)] == [3, 4]
        with pytest.raises(SequenceGap, match="expected seq 5 of ZW but read 7"):
            await anext(updates)
        assert (await anext(aiter(strikes))).value["seq"] == 7


async def test_a_foreign_record_is_named(connection, send):
    await send("ladders", ("ZW", "a", {"hello": 1}))
    async with subscribe("ladders", connection=connection) as ladders:
        with pytest.raises(BadMessage, match=rf"ladders:{partition_of('ZW', PARTITIONS)}:0 "):
            await anext(ladders.present())
        with pytest.raises(RuntimeError, match="cut short"):
            await anext(ladders.present())


async def test_no_topic_and_no_broker_are_told_apart(connection):
    with pytest.raises(NoSuchTopic, match=connection.topic("strikes")):
        await present_seqs(connection)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(Unreachable, match=address):
            await present_seqs(Connection(brokers=address))


async def test_the_example_and_tail_read_one_product(connection, send):
    ladder = {
        "type": "ladder",
        "ts": "2027-01-12T15:00:00Z",
        "seq": 1,
        "strikes": [590, 600],
        "pending": [610],
    }
    await send(
        "ladders", *((code, f"O{code}H27", ladder | {"chain": f"O{code}H27"}) for code in ("ZW", "ZC"))
    )
    flags = ["--brokers", connection.brokers, "--prefix", connection.prefix]
    piped = await asyncio.to_thread(strikeline, "tail", "ladders", "--exit", "--chain", "ozwh27", *flags)
    assert json.loads(piped.stdout)["chain"] == "OZWH27"

    watcher = await asyncio.create_subprocess_exec(
        sys.executable, EXAMPLE, "--product", "ZW", *flags, stdout=asyncio.subprocess.PIPE
    )
    try:
        assert await watcher.stdout.readline() == b"OZWH27: 2 strikes from 590 to 600, 1 pending\n"
        assert await watcher.stdout.readline() == b"Up to date. Changes follow.\n"
        await send("ladders", ("ZW", "OZWH27", None))
        assert await watcher.stdout.readline() == b"OZWH27: removed\n"
    finally:
        watcher.kill()
        await watcher.wait()


async def test_the_faust_example_warns_of_what_was_committed_and_takes_tombstones(connection, send, tmp_path):
    await ensure_topics(connection, TopicLayout(partitions=PARTITIONS), ("outlook",))
    breach = {"limit": "spot", "month": "ZWH27", "position": 1300, "threshold": 1200, "certain": False}
    await send(
        "outlook",
        ("ZW", "OZWH27", example("outlook", locked=[{"symbol": "ZWH27", "side": "up"}])),
        commit=False,
    )
    await send(
        "outlook",
        ("ZW", "OZWG27", example("outlook", pin_strike=605)),  # 4.75 away
        ("ZW", "OZWH27", example("outlook")),
        ("ZW", "OZWH27", example("outlook", underlying_price=600.5)),
        ("ZW", "A-17/ZW", example("projection", breaches=[breach])),
        ("ZW", "A-18/ZW", None),
    )
    agent = await asyncio.create_subprocess_exec(
        *(sys.executable, EXAMPLE.with_name("expiry_warnings.py"), "worker", "--without-web"),
        stdout=asyncio.subprocess.DEVNULL,
        stderr=asyncio.subprocess.PIPE,
        cwd=tmp_path,
        env=os.environ | {"STRIKELINE_BROKERS": connection.brokers, "STRIKELINE_PREFIX": connection.prefix},
    )

    async def warning():
        async for line in agent.stderr:
            print(line.decode(), end="")
            if (text := line.decode().partition("[WARNING] ")[2]).startswith("'"):
                return text.strip()
        return None

    try:
        assert await warning() == "'OZWH27': may pin at 600"
        assert await warning() == "'A-17/ZW': may breach the spot limit of 1200"
        assert psutil.CONN_LISTEN not in {each.status for each in psutil.Process(agent.pid).net_connections()}
        await send("outlook", ("ZW", "A-17/ZW", None))
        assert await warning() == "'A-17/ZW': no warning stands"
        agent.terminate()
        assert await agent.wait() == 0
    finally:
        with suppress(ProcessLookupError):
            agent.kill()
        await agent.wait()


async def test_another_epoch_is_raised_and_stays_raised(connection, send):
    await send("strikes", *numbered("ZW", 1))
    async with subscribe("strikes", connection=connection) as strikes:
        await send("strikes", ("ZW", "OZWH27", {"seq": 2, "epoch": 77}))
        assert (await anext(aiter(strikes))).value["seq"] == 1
        assert strikes.epoch == 0
        for _ in range(2):
            with pytest.raises(HistoryChanged, match="epoch 77, not 0"):
                await anext(aiter(strikes))
    assert await present_seqs(connection, last=1, epoch=77) == [2]
    with pytest.raises(HistoryChanged, match="epoch 77, not 0"):
        await present_seqs(connection, last=1, epoch=0)


@pytest.mark.parametrize("regrown", [1, 9], ids=["shorter", "longer"])
async def test_a_log_that_has_gone_back_is_raised_though_its_seqs_go_on(connection, regrown):
    topic, home = connection.topic("exercises"), partition_of("ZW", PARTITIONS)

    async def begin_log(count, outcome):
        await ensure_topics(connection, TopicLayout(partitions=PARTITIONS), ("exercises",))
        async with writer(connection) as producer:
            for seq in range(1, count + 1):
                value = json.dumps({"type": outcome, "product": "ZW", "seq": seq}).encode()
                await producer.send_and_wait(topic, value, b"ACME", home)

    async def replace_log():
        async with admin_client(connection) as admin:
            await admin.delete_topics([topic])
        await asyncio.sleep(2)
        await begin_log(regrown, "exercise")

    await begin_log(3, "lapse")
    async with subscribe("exercises", connection=connection) as exercises:
        assert len([update async for update in exercises.present()]) == 3
        with ThreadPoolExecutor() as meanwhile:  # the subscriber's whole loop stands still
            meanwhile.submit(asyncio.run, replace_log()).result()
        with pytest.raises(HistoryChanged, match=f"partition {home} has gone back"):
            await anext(exercises.updates())


async def test_deletions_that_a_paused_reader_missed_are_delivered(connection, send):
    topic, home = connection.topic("ladders"), partition_of("ZW", PARTITIONS)
    await send("ladders", *(("ZW", key, {"seq": seq}) for seq, key in enumerate("abc", 1)))

    async def delete_and_clean():
        async with writer(connection) as producer:
            for key in (b"a", b"b"):
                await producer.send_and_wait(topic, None, key, home)
            kept = await producer.send_and_wait(topic, b'{"product":"ZW","seq":4}', b"c", home)
        trim(connection.brokers, topic, home, kept.offset)  # it leaves what compaction would
        await asyncio.sleep(4)

    async with subscribe("ladders", connection=connection) as ladders:
        assert [update.key async for update in ladders.present()] == ["a", "b", "c"]
        await asyncio.sleep(0.3)
        with ThreadPoolExecutor() as meanwhile:
            meanwhile.submit(asyncio.run, delete_and_clean()).result()
        updates = await take(ladders.updates(), 3)
    assert sorted((each.key, each.deleted) for each in updates) == [("a", True), ("b", True), ("c", False)]
