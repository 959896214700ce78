"""The sort gives what `sorted` does, however the entries fall into runs and blocks."""

from io import BytesIO
from random import Random

import pytest

from streams.feeds.feed import sort


@pytest.mark.parametrize("run_bytes", [1, 30_000, 200_000, 10**9])
@pytest.mark.parametrize("order", ["shuffled", "ascending", "descending", "all at once"])
def test_entries_come_back_sorted(order, run_bytes):
    times = [0 if order == "all at once" else number // 3 for number in range(600)]
    if order == "shuffled":
        Random(1).shuffle(times)
    if order == "descending":
        times.reverse()
    entries = [(ts, 0, 0, line, "ticks", None, b"x" * 1000, None) for line, ts in enumerate(times)]
    assert list(sort(iter(entries), BytesIO(), run_bytes)) == sorted(entries)
