from collections import defaultdict
from itertools import pairwise

import orjson
import pytest

from streams.engine.processor import Processor
from streams.engine.settings import EngineSettings
from streams.model.times import MILLISECOND, parse_time
from tests.support import watch
from tests.support.consumer import Consumer
from tests.support.markets import simulated
from tests.support.scenario import Scenario, add_changes, built_in_rulebook

SPREAD = "ZWH27-ZWK27"


def test_the_first_price_goes_at_once_and_the_last_when_its_window_ends():
    day = Scenario(conflate=10_000).play(
        """
        2027-01-12 09:00:00 | quote | ZWK27 | 614 / 615 |
                   09:00:00 | quote | ZWH27 | 600 / 601 | -15 / -13
                   09:00:01 | quote | ZWH27 | 601 / 602 |
                   09:00:09 | quote | ZWH27 | 602 / 603 |
        """,
        watch.spread(SPREAD),
    )
    day.play(
        """
        2027-01-12 09:00:15 | clock | ZW    |           | -13 / -11
                   09:00:16 | quote | ZWH27 | 603 / 604 |
                   09:00:17 | quote | ZWH27 | 602 / 603 |
                   09:00:30 | clock | ZW    |           |
        """,
        watch.spread(SPREAD),
    )
    assert [each["ts"] for each in day.messages("spreads", SPREAD)] == [
        "2027-01-12T15:00:00Z",
        "2027-01-12T15:00:10Z",
    ]


def run(records, conflate, restore_every=None):
    rulebook, options = built_in_rulebook(), EngineSettings(conflate=conflate)
    processor, topics = Processor(rulebook, options), defaultdict(list)

    def take():
        for topic, messages in processor.outbox.take().items():
            topics[topic] += messages

    for number, record in enumerate(records, 1):
        processor.feed(orjson.dumps(record), {})
        take()
        if restore_every and number % restore_every == 0:
            stored, processor = processor.snapshot(), Processor(rulebook, options)
            processor.restore(stored)
    processor.release_held()
    take()
    return topics


@pytest.fixture(scope="module")
def records():
    return simulated(days=3, ticks_per_day=700, products=["ZC"], option_settlements=False)


@pytest.mark.slow
def test_only_the_spreads_topic_thins_out_and_it_ends_the_same(records):
    every, thinned = run(records, 0), run(records, 60_000)
    assert len(thinned["spreads"]) < len(every["spreads"])
    for topic in ("strikes", "ladders", "bands", "verdicts"):
        assert thinned[topic] == every[topic]
    full, conflated = Consumer(), Consumer()
    full.read({"spreads": every["spreads"]})
    times = defaultdict(list)
    for _, key, message in conflated.read({"spreads": thinned["spreads"]}):
        times[key].append(parse_time(message["ts"]))
    assert (
        min(later - earlier for each in times.values() for earlier, later in pairwise(each))
        >= 60_000 * MILLISECOND
    )

    def prices(consumer):
        return {key: message | {"ts": 0, "seq": 0} for key, message in consumer.compacted["spreads"].items()}

    assert prices(conflated) == prices(full)


def test_a_restore_changes_nothing(records):
    assert run(records, 60_000, restore_every=97) == run(records, 60_000)


def test_turning_it_off_publishes_what_was_held():
    day = Scenario(conflate=10_000).play(f"""
        2027-01-12 09:00:00 | trade | {SPREAD} | -1
                   09:00:01 | trade | {SPREAD} | -2
    """)
    plain = Processor(built_in_rulebook())
    plain.restore(day.processor.snapshot())
    day.consumer.read(plain.outbox.take())
    assert [each["last"] for each in day.messages("spreads", SPREAD)] == [-1, -2]
    stored = day.processor.snapshot()
    add_changes(stored, plain)
    assert stored == plain.snapshot(), "the message and its seq are committed together"
