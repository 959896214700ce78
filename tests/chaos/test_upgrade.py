"""What the rolling upgrade's comparison takes. `make chaos` runs the upgrade."""

import pytest

from tests.chaos import upgrade
from tests.support.verifier import Mismatch


def compare(seen):
    """A letter is a message: the release writes small ones, and has written at most three."""
    key = ("spreads", "ZW")
    upgrade.compare({key: "abcd"}, {key: "ABCD"}, {key: seen}, {key: 3})


@pytest.mark.parametrize(
    "seen",
    [
        pytest.param("abD", id="lost"),
        pytest.param("abC", id="lost at the end"),
        pytest.param("abBCD", id="doubled"),
        pytest.param("abcd", id="the release's after the hand-over"),
        pytest.param("aBcD", id="the release's after today's"),
        pytest.param("axCD", id="neither's"),
    ],
)
def test_only_the_releases_messages_and_then_todays_pass(seen):
    for sound in ("ABCD", "aBCD", "abcD"):
        compare(sound)
    with pytest.raises(Mismatch):
        compare(seen)


def test_a_clone_without_the_release_is_told_so(monkeypatch, tmp_path):
    monkeypatch.setattr(upgrade, "RELEASE", "0000000")
    with pytest.raises(upgrade.NoRelease, match="commit 0000000"):
        upgrade.unpack_release(tmp_path)
