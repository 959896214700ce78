"""Runs the examples of docs/reference/python-api.md."""

import asyncio
import json
import re
from pathlib import Path

import streams.client
from tests.chaos import load
from tests.support.markets import create_topics, simulated
from tests.support.processes import Worker, wait_for

PAGE = (Path(__file__).resolve().parents[2] / "docs/reference/python-api.md").read_text()


def examples():
    names = {}
    for source in re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL):
        exec(source, names)
    return names


def test_the_page_names_all_that_the_client_offers():
    assert [name for name in streams.client.__all__ if f"`{name}`" not in PAGE] == []


def test_the_engine_examples(capsys):
    names = examples()
    assert '"product":"ZW"' in capsys.readouterr().out
    assert json.loads(names["value"])["product"] == "ZW"
    assert names["second"].snapshot() == names["first"].snapshot() != {}


def test_the_client_example(broker, prefix):
    wheat_ladders = examples()["wheat_ladders"]
    create_topics(broker.address, prefix)
    load.produce(broker.address, prefix, simulated(days=2, ticks_per_day=20, option_settlements=False))
    with Worker(broker.address, prefix):
        ladders = wait_for(lambda: asyncio.run(wheat_ladders(broker.address, prefix)), "a ladder", every=0.5)
    assert {(each["type"], each["product"]) for each in ladders.values()} == {("ladder", "ZW")}
