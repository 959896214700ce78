"""What the way of a tick keeps from one tick to the next changes no byte."""

import orjson
import pytest

from streams.engine.processor import Processor
from streams.model.messages import encode
from tests.support.generated import long_stream
from tests.support.markets import simulated
from tests.support.scenario import add_changes, built_in_rulebook

SOURCE = {"file": "generated", "line": 1}
STREAMS = {
    "wheat": lambda: long_stream("ZW", clearing=True),
    "meal": lambda: long_stream("ZM"),
    "simulated": lambda: simulated(days=3, ticks_per_day=1500, products=["ZC"], accounts=4),
}


@pytest.mark.parametrize("name", STREAMS)
def test_ticks_that_skip_the_guards_give_what_they_would_after_a_restart(name):
    """A restored engine knows no price bounds, and its views look at everything."""
    steady, restarted, stored = Processor(built_in_rulebook()), Processor(built_in_rulebook()), {}
    spreads = 0
    for number, payload in enumerate(map(encode, STREAMS[name]())):
        steady.feed(payload, SOURCE)
        restarted.feed(payload, SOURCE)
        messages = steady.outbox.take()
        assert messages == restarted.outbox.take(), payload
        spreads += len(messages.get("spreads", ()))
        if number % 37 == 0:
            add_changes(stored, steady)
            assert stored == restarted.snapshot(), "the changes add up to the whole state"
            restarted = Processor(built_in_rulebook())
            restarted.restore(stored)
    assert spreads > 20


def test_messages_joined_from_text_are_what_the_encoder_would_write():
    processor = Processor(built_in_rulebook())
    for payload in map(encode, STREAMS["simulated"]()):
        processor.feed(payload, SOURCE)
    taken = processor.outbox.take()
    for topic in ("spreads", "futures", "status"):
        values = [value for _, value in taken[topic] if value]
        assert [orjson.dumps(orjson.loads(value)) for value in values] == values
        assert [orjson.loads(value)["seq"] for value in values] == list(range(1, len(values) + 1))
    assert len(taken["spreads"]) > 2000, "a seq is written in two parts from 1,000 on"
