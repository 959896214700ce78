"""Runs the examples of docs/using/consuming.md."""

import asyncio
import json
import re
from pathlib import Path

import streams.client
from tests.chaos import load
from tests.support.markets import create_topics, simulated
from tests.support.processes import Worker, wait_for

PAGE = (Path(__file__).resolve().parents[2] / "docs/using/consuming.md").read_text()


def examples():
    names = {}
    for source in re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL):
        if source.startswith("from streams."):  # the others are excerpts
            exec(source, names)
    return names


def test_the_page_names_all_that_the_client_offers():
    assert [name for name in streams.client.__all__ if f"`{name}`" not in PAGE] == []


def test_the_engine_examples(capsys):
    names = examples()
    assert '"product":"ZW"' in capsys.readouterr().out
    assert json.loads(names["value"])["product"] == "ZW"
    assert names["second"].snapshot() == names["first"].snapshot() != {}


async def test_the_client_example(broker, prefix):
    await asyncio.to_thread(create_topics, broker.address, prefix)
    market = simulated(days=2, ticks_per_day=20, option_settlements=False)
    await asyncio.to_thread(load.produce, broker.address, prefix, market)
    ladders = {}
    with Worker(broker.address, prefix):
        watching = asyncio.create_task(examples()["watch"](ladders, broker.address, prefix))
        await asyncio.to_thread(wait_for, lambda: ladders, "a ladder")
        watching.cancel()
        await asyncio.wait([watching])
    assert {(each["type"], each["product"]) for each in ladders.values()} == {("ladder", "ZW")}
