"""From a fetch's bytes to the task. The bytes are made by aiokafka's producer code, with no broker."""

import json
import struct
import tracemalloc
from contextlib import suppress
from itertools import pairwise, product

import pytest
from aiokafka.errors import CorruptRecordException
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from aiokafka.record.util import calc_crc32c

from streams.model.times import MILLISECOND, format_time, parse_time
from streams.model.topics import INPUT_TOPICS
from streams.worker.bookmark import Lineage
from streams.worker.fetch.fetcher import FetchPlan
from streams.worker.fetch.intake import SLICE_RECORDS, Intake
from streams.worker.fetch.unpack import Fetched, frames, slices
from streams.worker.merge.barriers import Progress, Watermarks
from tests.worker.by_hand import messages_of, never_late, new_task

OPEN = parse_time("2026-02-19T15:00:00Z")


def packed(first, values):
    builder = DefaultRecordBatchBuilder(2, 0, 0, -1, -1, -1, 2**24)
    for number, value in enumerate(values):
        builder.append(number, 1, None, value, [])
    return struct.pack(">q", first) + builder.build()[8:]


def numbered(first, end):
    return packed(first, [b"%d" % number for number in range(first, end)])


def fetched(data, follows=0, topic="ticks", stable_end=0):
    position = max([follows, *(frame.next for frame in frames(data) if not frame.fault)])
    return Fetched(topic, 0, follows, position, max(position, stable_end), 1, data)


@pytest.mark.parametrize("size", [1, 4, 7, 100])
@pytest.mark.parametrize("follows", [0, 3, 9])
def test_slices_follow_each_other_from_the_middle_of_a_batch_to_the_last_whole_one(size, follows):
    batches = list(slices(fetched(numbered(0, 10) + numbered(10, 14) + numbered(14, 20)[:-1], follows), size))
    into = new_task().inputs["ticks"]
    into.position = follows
    accepted = [(batch, record) for batch in batches for record in into.accept(batch)]
    assert [int(record.value) for _, record in accepted] == list(range(follows, 14))
    assert (batches[0].follows, batches[-1].position) == (follows, 14)
    assert all(first.position == second.follows for first, second in pairwise(batches))
    assert all(batch.follows <= each.offset < batch.position for batch, each in accepted)


def test_a_changed_byte_is_noticed():
    with pytest.raises(CorruptRecordException, match="ticks"):
        list(slices(fetched(packed(0, [b"612.25"]).replace(b"612.25", b"812.25")), 10))


@pytest.fixture
def task():
    return new_task(clock="event")


def at(milliseconds, **fields):
    return json.dumps({"ts": format_time(OPEN + milliseconds * MILLISECOND), **fields}).encode()


def quotes(count):
    return [at(number, type="quote", symbol="ZWH26", bid=600, ask=601) for number in range(count)]


def drain(intake, task):
    more = True
    while intake.feed(read_ahead=not more) | (more := task.work(0, 0, SLICE_RECORDS, never_late)):
        pass


def test_a_burst_of_ticks_does_not_overtake_an_order_that_the_broker_has_told_of(task):
    ends = {(topic, 0): 0 for topic in INPUT_TOPICS} | {("ticks", 0): 1}
    task.barriers.add(Watermarks(dict.fromkeys(ends, Progress(0, 0, 0)), 0, ends))
    intake = Intake(task)
    intake.add(fetched(packed(0, quotes(5000))))
    # The answer had no room left for the order itself.
    intake.add(fetched(b"", topic="orders", stable_end=1))
    drain(intake, task)
    order = at(1500, type="order", id="a", series="OZWH26 C600", premium=10, quantity=1)
    intake.add(fetched(packed(0, [order]), topic="orders"))
    drain(intake, task)
    work = task.take_work()
    assert [json.loads(value)["ts"] for _, value in messages_of(work)["verdicts"]] == [
        "2026-02-19T15:00:01.500Z"
    ]
    assert work.progress["ticks", 0].next == 5000


def test_only_the_input_with_a_backlog_is_left_out_of_the_next_fetch(task):
    intake, plan = Intake(task), FetchPlan()
    intake.add(fetched(packed(0, quotes(15_000))))
    intake.plan(plan)
    assert (plan.wanted, plan.paused) == ([("commands", 0), ("clearing", 0), ("orders", 0)], True)


CODECS = {"gzip": 1, "snappy": 2, "lz4": 3, "zstd": 4}


def compressed(first, codec, records):
    builder = DefaultRecordBatchBuilder(2, codec, 0, -1, -1, -1, 2**30)
    for number, (value, headers) in enumerate(records):
        builder.append(number, 1, None, value, headers)
    return struct.pack(">q", first) + builder.build()[8:]


def resealed(data):
    return data[:17] + struct.pack(">I", calc_crc32c(data[21:])) + data[21:]


def let_time_pass(task, first_quote=0):
    ends = {(topic, 0): 0 for topic in INPUT_TOPICS} | {("ticks", 0): first_quote + 1}
    task.barriers.add(Watermarks(dict.fromkeys(ends, Progress(0, 0, 0)), 0, ends))


def letters_after(task, data):
    intake = Intake(task)
    intake.add(fetched(data))
    drain(intake, task)
    return [json.loads(value) for _, value in messages_of(task.take_work())["dead-letters"]]


@pytest.mark.parametrize("codec", CODECS)
def test_a_batch_that_inflates_too_far_is_one_dead_letter_and_takes_no_memory(task, codec):
    bomb = compressed(0, CODECS[codec], [(bytes(2**20), [])] * 33)
    after = compressed(33, CODECS[codec], [(each, []) for each in quotes(50)])
    let_time_pass(task, first_quote=33)
    tracemalloc.start()
    (letter,) = letters_after(task, bomb + after)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert (letter["reason"], letter["source"]["offset"]) == ("too_large", 0)
    assert "offsets 0 to 32" in letter["detail"]
    assert task.inputs["ticks"].next == 83
    assert peak < 16 * 2**20


@pytest.mark.parametrize(
    ("records", "limit"),
    [([(None, [])] * 200_001, "200,000"), ([(None, [("", None)] * 300_000)] * 2, "524,288 headers")],
    ids=["records", "headers"],
)
def test_a_batch_of_too_many_objects_is_one_dead_letter(task, records, limit):
    (letter,) = letters_after(task, compressed(0, CODECS["zstd"], records))
    assert letter["reason"] == "too_large"
    assert limit in letter["detail"]


def test_a_fetch_is_inflated_no_further_than_the_buffer_has_room(task):
    one = compressed(0, CODECS["zstd"], [(b"{}", [("padding", bytes(8 * 2**20))])])
    intake = Intake(task)
    intake.add(fetched(b"".join(struct.pack(">q", offset) + one[8:] for offset in range(100))))
    while intake.feed(read_ahead=True):
        pass
    assert task.inputs["ticks"].position == 2


@pytest.mark.parametrize(
    ("at", "byte", "cause"),
    [(22, 7, "codec, 7, is unknown"), (22, 3, "cannot be decoded"), (60, 9, "cannot be decoded")],
)
def test_nothing_is_used_of_a_batch_that_cannot_be_decoded_though_its_checksum_holds(task, at, byte, cause):
    bad = bytearray(numbered(3, 8))
    bad[at] = byte
    let_time_pass(task)
    intake = Intake(task)
    intake.add(fetched(packed(0, quotes(3)) + resealed(bytes(bad)) + numbered(8, 9)))
    drain(intake, task)
    assert task.inputs["ticks"].next == 3
    assert all(each in intake.trouble for each in ("offsets 3 to 7", cause, "--skip-record", "ticks:0:3"))


def test_no_changed_byte_raises_anything_but_corruption():
    sound = numbered(0, 3) + compressed(3, CODECS["lz4"], [(b"x" * 40, [])] * 3) + numbered(6, 9)
    for at, byte in product(range(len(sound)), (0, 1, 0x7F, 0xFF)):
        data = sound[:at] + bytes([byte]) + sound[at + 1 :]
        values = []
        with suppress(CorruptRecordException):
            for batch in slices(fetched(data), 2):
                values += [record.value for record in batch.records]
        assert values == [b"0", b"1", b"2", *[b"x" * 40] * 3, b"6", b"7", b"8"][: len(values)]


@pytest.mark.parametrize(
    ("epoch", "epoch_end", "shared"), [(5, 90, 50), (5, 40, 40), (3, 45, 30), (3, 20, 20), (0, 45, 10)]
)
def test_logs_part_where_the_last_epoch_that_they_share_ends_in_either(epoch, epoch_end, shared):
    assert Lineage(50, None, ((0, 0), (3, 10), (5, 30))).shared_until(epoch, epoch_end) == shared


def test_a_batch_may_lie_beyond_the_end_that_the_broker_gave_but_not_after_a_gap():
    (batch,) = slices(Fetched("ticks", 0, 0, 5, 3, 1, numbered(0, 3) + numbered(3, 5)), 10)
    assert len(batch.records) == 5
    with pytest.raises(CorruptRecordException, match="offsets 900 to 901"):
        list(slices(Fetched("ticks", 0, 0, 3, 5, 1, numbered(0, 3) + numbered(900, 902)), 10))
