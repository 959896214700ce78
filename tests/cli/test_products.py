"""`--products`, where no broker is needed."""

import socket

import pytest

from streams.engine.processor import Processor
from streams.rulebook.loader import load_rulebook
from tests.support.files import strikeline, write
from tests.support.markets import simulated, write_records
from tests.support.producers import product_of


def test_replay_of_one_product_equals_replay_of_only_its_records(tmp_path):
    records = simulated(days=1, ticks_per_day=20, orders_per_day=4, products=["ZC", "ZW"])
    wheat = [each for each in records if product_of(each) == "ZW"]
    settings = write(tmp_path / "settings.toml", 'products = ["zw"]')
    mixed = write_records(tmp_path / "mixed.jsonl", records)
    chosen = strikeline("replay", mixed, "--config", settings, "--out", tmp_path / "chosen")
    strikeline("replay", write_records(tmp_path / "wheat.jsonl", wheat), "--out", tmp_path / "alone")
    assert f"{len(records) - len(wheat):,} skipped as other products'" in chosen.stdout
    assert "left out ZC, ZM, WEU" in chosen.stdout
    assert (tmp_path / "alone" / "strikes.jsonl").read_bytes()
    for path in (tmp_path / "alone").glob("*.jsonl"):
        lines = (tmp_path / "chosen" / path.name).read_bytes().splitlines(keepends=True)
        refusals = [line for line in lines if b'"reason":"other_product"' in line]
        corn_orders = sum(each["type"] == "order" for each in records if each not in wheat)
        assert len(refusals) == (corn_orders if path.stem == "verdicts" else 0)
        assert b"".join(line for line in lines if line not in refusals) == path.read_bytes()


@pytest.mark.parametrize("command", ["status", "console", "simulate"])
@pytest.mark.parametrize(("given", "named"), [("ZW,zs", "ZS"), ("ZW,", "an empty code")])
def test_an_unknown_code_is_refused_with_the_known_ones(command, given, named):
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        result = strikeline(command, "--products", given, "--brokers", f"127.0.0.1:{held.getsockname()[1]}")
    assert result.exit_code == 2
    assert f"{named} is not a product; the rulebook has ZW, ZC, ZM, WEU" in result.stderr


def test_a_snapshot_keeps_the_state_of_a_product_that_is_left_out():
    rulebook = load_rulebook()
    everything = Processor(rulebook)
    everything.feed(b'{"type": "clock", "ts": "2025-01-14T15:00:00Z"}', {})
    stored = everything.snapshot()
    wheat = Processor(rulebook.only(["ZW"]))
    wheat.restore(stored)
    wheat.feed(b'{"type": "clock", "ts": "2025-01-15T15:00:00Z"}', {})
    assert {key.partition("/")[0] for key in wheat.take_changes()} == {"ZW"}
    assert wheat.snapshot()["ZC/core"] == stored["ZC/core"]
