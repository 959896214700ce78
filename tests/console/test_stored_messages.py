"""A topic can still hold messages that a release wrote, and they must not break the console."""

import time
from pathlib import Path

import orjson
import pytest

from tests.console.support import get, serving, view_of

GOLDEN = Path(__file__).parents[1] / "golden"


def messages(version):
    files = sorted(GOLDEN.glob(f"{version}/messages/*.jsonl"))
    return [orjson.loads(line) for file in files for line in file.read_bytes().splitlines()]


@pytest.mark.parametrize("version", ["v1", "v2"])
@pytest.mark.parametrize("show_accounts", [False, True])
def test_every_route_answers(version, show_accounts):
    view = view_of(*messages(version))
    with serving(view, show_accounts=show_accounts, interest_percent=5) as server:
        products = get(f"{server.url}/api/state")["products"]
        chains = [chain["chain"] for product in products for chain in product["chains"]]
        assert chains
        for name in chains:
            for route in ("chain", "expiry"):
                assert get(f"{server.url}/api/{route}?name={name}")["status"]["chain"] == name
        assert "pairs" in get(f"{server.url}/api/market?product=ZC")
        assert "breaches" in get(f"{server.url}/api/risk")
        assert get(f"{server.url}/api/verdict?id=first")["verdicts"]


def test_a_heartbeat_that_cannot_be_judged_never_passes_for_good_health():
    view = view_of()
    for each in messages("v1"):
        view.apply(each, time.time() - (0 if each["type"] == "heartbeat" else 600))
    with serving(view) as server:
        state = get(f"{server.url}/api/state")
    assert {each["product"]: each["health"] for each in state["products"]}["ZC"] == "stale"
    assert ("ZC", "ProductAbsent") in [(each["product"], each["name"]) for each in state["conditions"]]
