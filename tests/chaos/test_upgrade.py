"""What the rolling upgrade's comparison takes. `make chaos` runs the upgrade."""

import pytest

from tests.chaos import upgrade
from tests.support.verifier import Mismatch


def compare(seen, topic="spreads"):
    """A letter is a message. The release has written at most three, and the two agree only on `=`."""

    def messages(letters):
        return {
            (topic, "ZW"): [
                b'{"ts":"2026-02-18T15:00:00.%03dZ","seq":%d,"price":"%b"}'
                % (ord(letter.lower()), seq, letter.encode())
                for seq, letter in enumerate(letters, 1)
            ]
        }

    upgrade.compare(messages("=bcde"), messages("=BCDE"), messages(seen), {(topic, "ZW"): 3})


@pytest.mark.parametrize(
    "seen",
    [
        pytest.param("=bDE", id="lost"),
        pytest.param("=bCD", id="lost at the end"),
        pytest.param("=bCCDE", id="doubled"),
        pytest.param("=bcdE", id="the release's after the hand-over"),
        pytest.param("=BcDE", id="the release's after today's"),
        pytest.param("=xCDE", id="neither's"),
        pytest.param("=b=CDE", id="a correction of what was right"),
        pytest.param("=bBBCDE", id="two corrections"),
    ],
)
def test_only_the_releases_messages_and_then_todays_pass(seen):
    for sound in ("=BCDE", "=bCDE", "=bcDE"):
        compare(sound)
    with pytest.raises(Mismatch):
        compare(seen)


def test_only_a_compacted_topic_may_have_a_key_corrected():
    compare("=bcBDE")
    with pytest.raises(Mismatch):
        compare("=bcBDE", "exercises")


def test_a_clone_without_the_release_is_told_so(monkeypatch, tmp_path):
    monkeypatch.setattr(upgrade, "RELEASE", "0000000")
    with pytest.raises(upgrade.NoRelease, match="commit 0000000"):
        upgrade.unpack_release(tmp_path)
