import random
import tempfile
import tracemalloc

import pytest

from streams.feeds.entries import FeedError
from streams.feeds.feed import open_feed
from streams.model.times import SECOND
from tests.support.files import RULEBOOK, order, read, trade, write

T = 1_800_000_000


def places(entries):
    return [(each.file, each.line) for each in entries]


def test_the_order_is_time_then_topic_then_file_then_line(tmp_path):
    first = write(tmp_path / "z", order(T), trade(T + 1), trade(T), trade(T))
    second = write(tmp_path / "a", trade(T), trade(T - 1))
    assert places(read(first, second)) == [(1, 2), (0, 3), (0, 4), (1, 1), (0, 1), (0, 2)]


@pytest.mark.parametrize("junk", ["oops", trade("2027-01-15T08:00:00"), trade(1), "x" * 70_000], ids=range(4))
def test_a_record_with_no_usable_time_stays_after_the_one_above_it(tmp_path, junk):
    path = write(tmp_path / "f", trade(T + 2), order(T + 1), junk, trade(T + 1), trade(T))
    assert [each.line for each in read(path)] == [5, 4, 2, 3, 1]


def test_keep_order_merges_without_sorting(tmp_path):
    first = write(tmp_path / "a", trade(T + 2), trade(T), trade(T + 4))
    second = write(tmp_path / "b", order(T + 1), order(T + 3))
    assert places(read(first, second, keep_order=True)) == [(1, 1), (0, 1), (0, 2), (1, 2), (0, 3)]


def test_a_file_larger_than_the_memory_allowed_is_sorted(tmp_path):
    seconds = random.Random(1).sample(range(5_000), 5_000)
    path = write(tmp_path / "f", *(trade(T + second) | {"note": "x" * 4_000} for second in seconds))
    tracemalloc.start()
    try:
        with open_feed([path], RULEBOOK, run_bytes=1_000_000) as feed:
            found = [(entry[0] // SECOND - T, entry[3]) for entry in feed.entries]
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert found == sorted((second, line) for line, second in enumerate(seconds, 1))
    assert peak < path.stat().st_size / 4


def test_nothing_is_left_in_the_temporary_folder(tmp_path, monkeypatch):
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    good = write(tmp_path / "f", *[trade(T)] * 100)
    with pytest.raises(FeedError, match="No such file"):
        read(good, tmp_path / "missing", run_bytes=1_000)
    assert list(scratch.iterdir()) == []


def test_a_temporary_folder_that_cannot_be_used_is_reported(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "missing"))
    with pytest.raises(FeedError, match="TMPDIR"):
        read(write(tmp_path / "f", trade(T)))
