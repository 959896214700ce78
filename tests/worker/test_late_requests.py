"""The committer behind a proxy that holds requests, drops answers and cuts links."""

import asyncio
from contextlib import AsyncExitStack, suppress

import pytest
from aiokafka.errors import KafkaError, ProducerFenced

from streams.kafka import clients
from streams.kafka.patches import resent_commit
from streams.kafka.patches.resent_commit import Unanswered
from streams.kafka.problems import refusal
from streams.kafka.settings import Connection
from tests.chaos.proxy import Proxy, Trap
from tests.support.markets import create_topics
from tests.worker.transacting import commit, committed, committer


class Bench:
    def __init__(self, broker, prefix, proxy, stack):
        self.proxy, self._stack = proxy, stack
        self.direct = Connection(brokers=broker.address, prefix=prefix)
        self._proxied = Connection(brokers=proxy.address, prefix=prefix)
        self.id = f"{self.direct.group}-0"

    async def take(self):
        writer = committer(self._proxied)
        self._stack.push_async_callback(writer.close)
        await writer.start()
        return writer

    async def commit(self, writer, number):
        """Three messages, in a Produce each."""
        await commit(writer, [b"%d" % number * 500_000] * 3, b"%d" % number)

    async def numbers(self, topic):
        return [int(value[:1]) for value in await committed(self.direct, topic)]


@pytest.fixture
async def bench(broker, prefix):
    asyncio.get_running_loop().set_exception_handler(clients.ignore_abandoned_requests)
    await asyncio.to_thread(create_topics, broker.address, prefix)
    with Proxy([broker]) as proxy:
        async with AsyncExitStack() as stack:
            yield Bench(broker, prefix, proxy, stack)


async def test_sending_an_end_txn_again_commits_part_of_the_next_transaction(bench, monkeypatch):
    """What aiokafka does by itself. The state says that 2 is done, and not all of its messages are there."""
    monkeypatch.setattr(resent_commit._OnceClient, "on_unanswered", lambda *_: None)
    writer = await bench.take()
    bench.proxy.set(Trap(bench.id, "EndTxn", "cut and hold", seconds=2))
    await bench.commit(writer, 1)
    with suppress(KafkaError):
        await bench.commit(writer, 2)
    await bench.take()
    assert await bench.numbers("state") == [1, 2]
    assert await bench.numbers("spreads") in ([1, 1, 1, 2], [1, 1, 1, 2, 2])


@pytest.mark.parametrize(
    ("api", "action", "kept"),
    [
        ("EndTxn", "hold", [2]),
        ("EndTxn", "cut and hold", [2]),
        ("EndTxn", "cut after", [1, 2]),
        ("Produce", "cut and hold", [2]),
        ("AddPartitionsToTxn", "cut and hold", [2]),
    ],
)
async def test_an_unanswered_request_ends_the_epoch(bench, monkeypatch, api, action, kept):
    with monkeypatch.context() as patch:
        if action == "hold":
            patch.setattr(clients, "REQUEST_TIMEOUT_MS", 4000)
        writer = await bench.take()
    trap = bench.proxy.set(Trap(bench.id, api, action))
    for _ in range(2):
        with pytest.raises(Unanswered, match=api):
            await bench.commit(writer, 1)
    assert bench.proxy.requests[bench.id, api] == 1
    await bench.commit(await bench.take(), 2)
    assert trap.proof
    assert await bench.numbers("state") == kept
    assert await bench.numbers("spreads") == sorted(kept * 3)


async def test_every_commit_after_a_fence_names_the_fence(bench):
    zombie = await bench.take()
    await bench.commit(zombie, 1)
    await bench.take()
    for _ in range(2):
        with pytest.raises(ProducerFenced):
            await bench.commit(zombie, 2)
    assert await bench.numbers("spreads") == [1, 1, 1]


async def test_a_late_init_producer_id_only_fences(bench):
    bench.proxy.set(Trap(bench.id, "InitProducerId", "cut and hold"))
    with pytest.raises(Unanswered, match="InitProducerId"):
        await bench.take()
    with pytest.raises(KafkaError) as caught:
        await bench.commit(await bench.take(), 1)
    assert refusal(caught.value) is None
    await bench.commit(await bench.take(), 2)
    assert await bench.numbers("spreads") == [2, 2, 2]


async def test_a_cancelled_commit_ends_the_epoch(bench):
    writer = await bench.take()
    trap = bench.proxy.set(Trap(bench.id, "EndTxn", "hold"))
    committing = asyncio.create_task(bench.commit(writer, 1))
    while not trap.sprung and not committing.done():
        await asyncio.sleep(0.01)
    committing.cancel()
    await asyncio.wait([committing])
    with pytest.raises(Unanswered, match="cancelled"):
        await bench.commit(writer, 2)


async def test_closing_leaves_no_task_behind(bench):
    before = asyncio.all_tasks()
    writer = await bench.take()
    bench.proxy.set(Trap(bench.id, "Produce", "cut after"))
    with pytest.raises(Unanswered):
        await bench.commit(writer, 1)
    await writer.close()
    assert not [task for task in asyncio.all_tasks() - before if "Sender." in repr(task)]
