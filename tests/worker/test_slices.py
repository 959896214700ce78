"""Work stops at its deadline, however few records that is. The clock here is a counter."""

import json
from itertools import count
from types import SimpleNamespace

import pytest

from tests.worker.by_hand import Live, messages_of

QUOTES = [f"10:00:0{second} | quote | ZWH27 | {600 + second} / {601 + second}" for second in range(8)]


def late_at(reading):
    readings = count(1)
    return lambda: next(readings) >= reading


def waiting(live):
    return sum(each.buffered for each in live.task.inputs.values())


@pytest.mark.parametrize("readings", [0, 1, 3])
def test_a_slice_ends_with_the_record_that_passes_the_deadline(readings):
    live = Live("2027-02-18")
    now = live.offer("10:01", *QUOTES)
    assert live.work(now, 100, late_at(readings))
    assert waiting(live) == len(QUOTES) - max(1, readings)


def test_slices_of_one_record_publish_the_same_bytes():
    whole, sliced = Live("2027-02-18"), Live("2027-02-18")
    whole.use("10:01", *QUOTES)
    now = sliced.offer("10:01", *QUOTES)
    while sliced.work(now, 100, late_at(0)):
        pass
    expected = messages_of(whole.task.take_work())
    assert expected["futures"]
    assert messages_of(sliced.task.take_work()) == expected


# Within a second nothing falls due, so the merge takes these together.
BURST = [f"10:00:00 | quote | ZWH27 | {600 + number % 7} / 610" for number in range(100)]


def with_a_burst():
    live = Live("2027-02-18")
    live.send("10:00", "09:30 | settle | ZWK27 | 614 for 2027-02-17", "09:59:59 | quote | ZWK27 | 614 / 615")
    return live, live.offer("10:01", *BURST)


def test_ticks_that_lie_close_together_read_the_clock_now_and_then():
    live, now = with_a_burst()
    assert live.work(now, 1000, late_at(2))
    assert waiting(live) == len(BURST) - 2 * 16


def test_messages_that_fill_several_batches_are_all_there_in_order():
    live, now = with_a_burst()
    live.work(now, 100)
    messages = messages_of(work := live.task.take_work())
    bids = [json.loads(value)["implied_bid"] for _, value in messages["spreads"]]
    assert bids == [600 + number % 7 - 615 for number in range(100)]
    assert len(work.batches["spreads"]) > 1
    assert work.sent == {topic: len(each) for topic, each in messages.items()}
    assert not live.task.take_work().batches


@pytest.mark.parametrize(("unread", "waits"), [(0, False), (5_000, False), (5_001, True)])
def test_a_message_waits_for_others_only_on_a_long_backlog(unread, waits):
    live, now = with_a_burst()
    live.work(now, 100)
    ticks = live.task.inputs["ticks"]
    ticks.end = ticks.position + unread
    assert live.task.linger() is waits


@pytest.mark.parametrize(("unread", "held"), [(0, False), (5_000, True)])
def test_at_a_barrier_on_a_backlog_progress_is_committed_at_once(unread, held, monkeypatch):
    live = Live("2027-02-18")
    with monkeypatch.context() as no_watermarks:
        no_watermarks.setattr(live.task, "barriers", SimpleNamespace(add=lambda _: None))
        live.send("20:01", "20:00 | quote | ZWH27 | 600 / 601")
    ticks = live.task.inputs["ticks"]
    ticks.end = ticks.position + unread
    assert (waiting(live), live.task.is_held, live.task.linger()) == (1, held, not held)
    live.send("20:01")
    assert (waiting(live), live.task.is_held) == (0, False)
