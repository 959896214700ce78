"""State of an older format opens whole, and what moves to another key does so with the first commit."""

import orjson
import pytest

from streams.engine.migration import stored_seqs
from streams.engine.processor import Processor
from streams.engine.settings import EngineSettings
from streams.engine.snapshot import SNAPSHOT_VERSION
from tests.golden import files
from tests.support.notation import instant
from tests.support.scenario import add_changes, built_in_rulebook


def restored(stored):
    processor = Processor(built_in_rulebook())
    processor.restore(stored)
    return processor


@pytest.mark.parametrize("version", [1, 2])
def test_the_first_commit_leaves_no_key_that_has_moved(version):
    stored = files.snapshot(version)
    processor = restored(stored)
    add_changes(stored, processor)
    assert stored.keys() == processor.snapshot().keys()
    # The quote of March 2027, and the sale of the spread.
    assert {f"ZC/leg/{2027 * 12 + 2}", "ZC/spread/ZCH27-ZCK27"} <= stored.keys()
    assert restored(stored).snapshot() == processor.snapshot()


@pytest.mark.parametrize("version", [1, 2, SNAPSHOT_VERSION])
def test_the_last_seqs_are_read_from_any_version(version):
    """They are one less than those of the first messages that follow."""
    messages = files.messages(version)
    first = {
        topic: next(m["seq"] for m in messages[topic] if m["product"] == "ZC")
        for topic in ("spreads", "bands")
    }
    seqs = stored_seqs(files.snapshot(version))["ZC"]
    assert {topic: seqs[topic] + 1 for topic in first} == first


@pytest.mark.parametrize("version", [1, 2, "2-disputes"])
def test_a_restart_after_any_record_changes_no_message(version):
    """Each restart reads a topic in which the rows that have not changed are still of the old version."""
    stored, found, versions = files.snapshot(version), {}, set()
    for payload in files.records(version):
        processor = restored(stored)
        for topic, values in files.run(processor, [payload]).items():
            found.setdefault(topic, []).extend(values)
        add_changes(stored, processor)
        versions.add(frozenset(orjson.loads(value)["version"] for value in stored.values()))
    assert found == files.run(restored(files.snapshot(version)), files.records(version))
    assert any(len(each) == 2 and SNAPSHOT_VERSION in each for each in versions)


def test_a_price_that_version_2_held_for_conflation_goes_out_when_its_window_ends():
    ends = instant("2027-02-18 09:00:00.5")
    template = (
        '{"type":"spread","v":1,"product":"ZC","ts":"%b","seq":%d,"symbol":"ZCH27-ZCK27","implied_bid":null,'
        '"implied_ask":null,"implied_bid_size":null,"implied_ask_size":null,"bid":null,"ask":null,"last":-13,'
        '"settlement":-14.5,"stale":false,"rule":"10J01.B"}'
    )
    window = {"version": 2, "state": [ends, template.replace("-13", "-15"), template]}
    processor = Processor(built_in_rulebook(), EngineSettings(conflate=500))
    processor.restore(files.snapshot(2) | {"ZC/market/held/ZCH27-ZCK27": orjson.dumps(window)})
    processor.run_until(ends)
    sent = template.encode() % (b"2027-02-18T15:00:00.500Z", 3)
    assert processor.outbox.take()["spreads"] == [(b"ZCH27-ZCK27", sent)]
