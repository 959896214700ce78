"""Work stops at its deadline, however few records that is. The clock here is a counter."""

from itertools import count
from types import SimpleNamespace

import pytest

from streams.kafka.patches.slow_records import append_records
from streams.worker.merge.merger import Deadline
from tests.worker.by_hand import Live

QUOTES = [f"10:00:0{second} | quote | ZWH27 | {600 + second} / {601 + second}" for second in range(8)]


def waiting(live):
    return sum(each.buffered for each in live.task.inputs.values())


@pytest.mark.parametrize("readings", [0, 1, 3])
def test_a_slice_ends_with_the_record_that_passes_the_deadline(readings):
    live = Live("2027-02-18")
    now = live.offer("10:01", *QUOTES)
    assert live.work(now, 100, Deadline(count().__next__, readings))
    assert waiting(live) == len(QUOTES) - max(1, readings)


def test_slices_of_one_record_publish_the_same_bytes():
    whole, sliced = Live("2027-02-18"), Live("2027-02-18")
    whole.use("10:01", *QUOTES)
    now = sliced.offer("10:01", *QUOTES)
    while sliced.work(now, 100, Deadline(count().__next__, 0)):
        pass
    expected = whole.task.take_work().messages
    assert expected["futures"]
    assert sliced.task.take_work().messages == expected


# Within a second nothing falls due, so the merge takes these together.
BURST = [f"10:00:00 | quote | ZWH27 | {600 + number % 7} / 610" for number in range(100)]


def with_a_burst():
    live = Live("2027-02-18")
    live.send("10:00", "09:30 | settle | ZWK27 | 614 for 2027-02-17", "09:59:59 | quote | ZWK27 | 614 / 615")
    return live, live.offer("10:01", *BURST)


def test_ticks_that_lie_close_together_read_the_clock_now_and_then():
    live, now = with_a_burst()
    assert live.work(now, 1000, Deadline(count().__next__, 2))
    assert waiting(live) == len(BURST) - 2 * 16


def test_messages_encoded_early_are_the_same_and_come_first():
    (early, now), (late, _) = with_a_burst(), with_a_burst()
    early.work(now, 90)
    early.task.encode_output(lambda _: 4000)
    early.work(now, 10)
    late.work(now, 100)
    mixed, plain = early.task.take_work(), late.task.take_work()
    assert mixed.changes == plain.changes
    assert mixed.output.sent == {topic: len(each) for topic, each in plain.messages.items()}
    assert mixed.output.finish() == plain.output.finish()

    found, expected = mixed.encoded["spreads"], []
    assert len(found) > 1
    append_records(found, mixed.messages["spreads"], 4000)
    append_records(expected, plain.messages["spreads"], 4000)
    assert [b"".join(each.pieces) for each in found] == [b"".join(each.pieces) for each in expected]
    assert not early.task.take_work().encoded


@pytest.mark.parametrize(("unread", "waits"), [(0, False), (20_000, False), (20_001, True)])
def test_a_message_waits_for_others_only_on_a_long_backlog(unread, waits):
    live, now = with_a_burst()
    live.work(now, 100)
    live.task.encode_output(lambda _: 4000)
    ticks = live.task.inputs["ticks"]
    ticks.hear(ticks.position + unread)
    assert live.task.linger() is waits


@pytest.mark.parametrize(("unread", "held"), [(0, False), (20_001, True)])
def test_at_a_barrier_on_a_backlog_progress_is_committed_at_once(unread, held, monkeypatch):
    live = Live("2027-02-18")
    with monkeypatch.context() as no_watermarks:
        no_watermarks.setattr(live.task, "barriers", SimpleNamespace(add=lambda _: None))
        live.send("20:01", "20:00 | quote | ZWH27 | 600 / 601")
    ticks = live.task.inputs["ticks"]
    ticks.hear(ticks.position + unread)
    assert (waiting(live), live.task.is_held, live.task.linger()) == (1, held, not held)
    live.send("20:01")
    assert (waiting(live), live.task.is_held) == (0, False)
