"""The rolling upgrade's comparison forgives a new field and nothing else. `make chaos` runs the upgrade."""

import json

import pytest

from tests.chaos import upgrade
from tests.support.verifier import Mismatch, compare_after

KEY = ("spreads", "ZW")
TODAY = b'{"type":"spread","bid":1,"legs":[{"price":2,"new":3}],"new":4}'
OLD = b'{"type":"spread","bid":1,"legs":[{"price":2}]}'


def compare(*seen):
    upgrade.compare({KEY: [TODAY, TODAY]}, {KEY: seen}, {KEY: 1}, {"spread": {"bid", "legs", "price"}})


@pytest.mark.parametrize(
    "seen",
    [
        pytest.param([OLD], id="lost"),
        pytest.param([OLD, TODAY, TODAY], id="doubled"),
        pytest.param([OLD, OLD], id="a new field is absent after the hand-over"),
        pytest.param([OLD.replace(b'"bid":1,', b""), TODAY], id="a released field is absent"),
        pytest.param([OLD.replace(b"2", b"5"), TODAY], id="another value"),
        pytest.param([OLD.replace(b'"bid"', b'"ask":1,"bid"'), TODAY], id="a field that today lacks"),
    ],
)
def test_only_a_new_field_may_be_absent(seen):
    compare(OLD, TODAY)
    with pytest.raises(Mismatch):
        compare(*seen)


def test_a_topic_that_began_late_may_differ_only_in_seq_and_in_its_beginning():
    def topic(*messages):
        return {KEY: [json.dumps(dict(zip(("ts", "seq", "bid"), each, strict=True))) for each in messages]}

    replayed = topic(("1", 1, 5), ("2", 2, 6), ("3", 3, 7), ("4", 4, 8))
    begun, third, fourth = ("2", 1, None), ("3", 2, 7), ("4", 3, 8)
    assert compare_after("2", replayed, topic(begun, third, fourth)) == 2
    for seen in ([begun, fourth], [begun, third, third, fourth], [begun, third, ("4", 3, 9)], [begun, third]):
        with pytest.raises(Mismatch):
            compare_after("2", replayed, topic(*seen))


def test_a_clone_without_the_release_is_told_so(monkeypatch, tmp_path):
    monkeypatch.setattr(upgrade, "RELEASE", "0000000")
    with pytest.raises(upgrade.NoRelease, match="commit 0000000"):
        upgrade.unpack_release(tmp_path)
