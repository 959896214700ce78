"""The simulated market under the rule set `exchange`."""

from collections import defaultdict
from datetime import date

import orjson
import pytest

from streams.engine.processor import Processor
from streams.engine.settings import EngineSettings
from streams.model.topics import TOPIC_OF_TYPE
from streams.rulebook.loader import load_rulebook
from streams.tools.simulator import simulate

RULEBOOK = load_rulebook(rule_set="exchange")
FRIDAY = date(2026, 3, 6)  # the first weekly of March expires


@pytest.mark.parametrize(("code", "low", "high"), [("ZS", 800, 1500), ("ZL", 36, 68), ("KE", 400, 780)])
def test_a_product_starts_near_its_usual_price(code, low, high):
    first = next(simulate(RULEBOOK, start=FRIDAY, days=0, ticks_per_day=0, products=[code]))
    assert low < first["price"] < high


@pytest.mark.parametrize(("code", "weekly"), [("ZC", "ZC1H26"), ("KE", "OE1H26"), ("ZL", "ZL1H26")])
def test_a_weekly_is_exercised_and_assigned_and_every_settled_strike_is_the_rules(code, weekly):
    rulebook = RULEBOOK.only([code])
    processor, seen = Processor(rulebook, EngineSettings(book="market")), defaultdict(list)
    for record in simulate(rulebook, start=FRIDAY, days=2, ticks_per_day=50, accounts=6):
        processor.feed(orjson.dumps(record), {}, TOPIC_OF_TYPE[record["type"]])
    for messages in processor.outbox.take().values():
        for message in (orjson.loads(value) for _, value in messages if value):
            seen[message["type"]].append(message)

    def lots(kind):
        return sum(each["quantity"] for each in seen[kind] if each["series"].startswith(weekly))

    assert not seen["dead_letter"]
    assert not any(each["suspect_settlements"] for each in seen["heartbeat"])
    assert {label for what, _, label in processor.counts if what == "strikes_listed"} >= {"commencement"}
    assert not processor.counts.get(("strikes_listed", code, "observed"))
    assert all(each["accepted"] for each in seen["verdict"] if each["of"] != "order")
    assert lots("exercise") == lots("assignment") > 0
