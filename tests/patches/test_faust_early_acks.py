import asyncio
from contextlib import suppress

import pytest

from streams.kafka.patches.faust_early_acks import GroupApp


@pytest.mark.parametrize("swallowed", [0, 1, 2])
async def test_an_agent_is_discarded_though_a_library_swallows_its_cancellation(swallowed):
    """The whole group's rebalance waits for it. The app is never started, so it connects to nothing."""
    app = GroupApp("group", "range", ["ticks"], 6, {"bootstrap_servers": ["127.0.0.1:9092"]}, print)
    began, ended = asyncio.Event(), asyncio.Event()

    async def body(stream):
        began.set()
        try:
            for _ in range(swallowed):
                with suppress(asyncio.CancelledError):
                    await asyncio.sleep(60)
            await asyncio.sleep(60)
        finally:
            ended.set()

    agent = app.new_agent(body)
    await agent.start()
    await began.wait()
    discarded, _ = await asyncio.wait([asyncio.create_task(app.discard_agent(agent))], timeout=10)
    assert discarded
    assert ended.is_set()
