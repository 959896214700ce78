"""What a task notes for the journal, when a checkpoint is taken, and how an entry crosses Kafka."""

import heapq
import json
import random

import pytest
from msgspec.structs import replace

from streams.kafka.prefix_terms import PrefixTerms
from streams.worker.bookmark import BookmarkWriter, JournalEnd, read_bookmark
from streams.worker.commit import StateWriter
from streams.worker.journal import (
    Advance,
    EntryJoiner,
    Refuse,
    Setup,
    Span,
    Use,
    decode_entry,
    hash_entry,
    to_records,
)
from tests.support import notation
from tests.worker.by_hand import Live, new_task, nothing_stored, offer

ORDER = {"type": "order", "id": "a", "series": "OZWH27 C600", "premium": 10, "quantity": 1}


def new_writer():
    return StateWriter(nothing_stored(), Setup("0.2.0", "strikeline.", 1, PrefixTerms()))


def steps_of(live, wall, *rows):
    live.use(wall, *rows)
    return [step for step in live.task.take_work().steps if not isinstance(step, Advance)]


def test_records_in_order_of_time_are_one_step_whatever_their_topics():
    assert steps_of(
        Live("2027-02-18"),
        "09:01",
        "09:00:10 | quote | ZWH27 | 600 / 601",
        "09:00:11 | quote | ZWH27 | 600 / 602",
        "09:00:12 | hold | OZWH27 C590 | bob 0/5",
        "09:00:13 | quote | ZWH27 | 600 / 603",
    ) == [Use([Span("ticks", -1, 1, 3, 3), Span("clearing", -1, 1, 1, 1)])]


@pytest.mark.parametrize("seed", range(20))
def test_a_merge_of_each_steps_spans_gives_the_order_in_which_records_were_used(seed):
    """The queues are not in order of time, have ties, and are used in any order at all."""
    draw, task, times = random.Random(seed), new_task(clock="event"), {}
    for topic, kind in (("ticks", {"type": "clock"}), ("orders", ORDER)):
        times[topic] = [1_800_000_000 + at // 4 + draw.randrange(3) for at in range(40)]
        offer(task, topic, [(json.dumps(kind | {"ts": ts}).encode(), ()) for ts in times[topic]])
    used = []
    while queues := [each.queue(-1) for each in task.inputs.values() if each.buffered]:
        earliest = min(queues, key=lambda each: each.head.ts)
        queue = draw.choice(queues) if draw.random() < 0.2 else earliest
        used.append((queue.input.topic, queue.head.raw.offset))
        task._stepper.use(queue)

    merged, steps = [], task.take_work().steps[1:]
    for step in steps:
        rows = [[(span.topic, at) for at in range(span.first, span.last + 1)] for span in step.spans]
        assert [len(row) for row in rows] == [span.count for span in step.spans]
        merged += heapq.merge(*rows, key=lambda each: (times[each[0]][each[1]], each[0] == "orders"))
    assert merged == used
    assert len(steps) < 20


def test_a_backlog_of_interleaved_topics_gives_less_journal_than_state():
    live, writer = Live("2027-02-18"), new_writer()
    writer.write(live.task.take_work())
    rows = ("quote | ZWH27 | 600 / 601", "hold | OZWH27 C590 | bob 0/5")
    live.use("09:01", *(f"09:00:10.{at:03} | {rows[at % 2]}" for at in range(1000)))
    work = live.task.take_work()
    assert work.counts["records", "", "clearing"] == 500
    assert len(writer.write(work)[1]) < sum(len(value) for value in work.changes.values())


def test_what_the_wall_clock_decided_of_a_record_is_noted():
    held_back, refused = steps_of(
        Live("2027-02-18"),
        "13:19:50",
        "13:20:20 | hold | OZWH27 C590 | bob 0/5",
        "13:30:00 | hold | OZWH27 C590 | bob 0/6",
    )
    assert held_back.spans == [Span("clearing", -1, 1, 1, 1)]
    assert held_back.at < notation.instant("2027-02-18 13:20:00")
    assert (type(refused), refused.offset, refused.reason) == (Refuse, 2, "too_far_ahead")


def test_a_checkpoint_has_the_state_from_before_the_roll_and_the_entries_are_chained():
    live, writer, texts, parts = Live("2027-02-18"), new_writer(), [], {}
    for wall in ("09:01", "09:02", "19:30", "19:31"):
        before_it = dict(parts)
        live.use(wall, f"{wall} | quote | ZWH27 | 600 / 601")
        work = live.task.take_work()
        texts.append(writer.write(work)[1])
        parts |= work.changes
        if checkpoint := decode_entry(texts[-1]).checkpoint:
            assert {key: bytes(value) for key, value in checkpoint.parts.items()} == before_it
    entries = [decode_entry(text) for text in texts]
    days = [each.checkpoint and str(each.checkpoint.trade_date) for each in entries]
    assert days == ["2027-02-18", None, "2027-02-19", None]
    assert [each.before for each in entries] == ["", *map(hash_entry, texts[:-1])]
    assert [each.number for each in entries] == [1, 2, 3, 4]


def test_a_quotes_entry_is_smaller_than_what_it_adds_to_the_state():
    live, writer = Live("2027-02-18"), new_writer()
    for tenth in range(1, 5):
        live.use("09:01", f"09:01:00.{tenth} | quote | ZCK27 | 610 / 61{tenth}")
        state, entry = writer.write(live.task.take_work())
    assert "latest" in state
    assert len(entry) < sum(len(key) + len(value) for key, value in state.items())


def test_the_short_bookmark_keeps_the_journals_end():
    first = replace(nothing_stored().bookmark, digest={"ZW": (1, 2)}, journal=JournalEnd(1, "f" * 32, None))
    second = replace(first, journal=JournalEnd(2, "0" * 31 + "a", None))
    writer = BookmarkWriter()
    stored = writer.write(first) | writer.write(second)
    assert (list(stored), read_bookmark(stored)) == (["offsets", "latest"], second)


def test_a_large_entry_goes_in_pieces_that_fit_and_is_joined_again():
    text, joiner = random.Random(1).randbytes(20_000).hex().encode(), EntryJoiner()
    records = to_records(text, 4000)
    assert max(len(key) + len(value) for key, value in records) < 4000 - 61
    assert [joiner.add(*each) for each in records] == [None] * (len(records) - 1) + [text]
    with pytest.raises(ValueError, match="not all there"):
        [joiner.add(*each) for each in records[1:]]
