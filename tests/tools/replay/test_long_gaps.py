"""`replay` across years with no records."""

import json
from collections import defaultdict

import pytest

from streams.engine.processor import Processor
from streams.feeds.feed import open_feed
from streams.tools.replay.run import replay_feed
from tests.support.files import RULEBOOK, trade, write

pytestmark = pytest.mark.slow


def test_years_between_two_records_come_out_in_pieces_with_the_same_bytes(tmp_path):
    settlement = trade("2027-01-11T20:00:00Z", "ZCH27") | {"type": "settlement", "trade_date": "2027-01-11"}
    records = [
        settlement,
        settlement | {"symbol": "ZCK27"},
        # Refused, for a settlement that the engine would have forgotten had the clock been run on first.
        trade("2028-06-01T15:00:00Z", "ZCH27", 2000),
        trade("2029-06-01T15:00:00.5Z", "ZCZ29"),
    ]
    path = write(tmp_path / "in.jsonl", *records)
    at_once = Processor(RULEBOOK)
    for line, record in enumerate(records, 1):
        at_once.feed(json.dumps(record).encode(), {"file": str(path), "line": line})
    at_once.release_held()
    found, sizes = defaultdict(list), []

    def sink(taken):
        sizes.append(sum(map(len, taken.values())))
        for topic, messages in taken.items():
            found[topic] += messages

    with open_feed([path], RULEBOOK) as feed:
        replay_feed(feed, Processor(RULEBOOK), sink, lambda _: None)
    assert found == at_once.outbox.take()
    assert [key for key, _ in found["dead-letters"]] == [b"implausible_price"]
    assert max(sizes) < 2500 < sum(sizes) / 10
