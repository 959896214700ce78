"""The bookmark in each of its stored forms, and how little a transaction stores in a quiet market."""

import zlib

import orjson
import pytest

from streams.engine.snapshot import SnapshotError
from streams.worker.bookmark import (
    Bookmark,
    BookmarkWriter,
    InputPosition,
    digest_after,
    digest_of,
    read_bookmark,
)
from tests.worker.by_hand import Live, messages_of


def bookmark(ticks, checksum, orders=0):
    inputs = {"ticks": InputPosition(ticks, ticks + 2, ()), "orders": InputPosition.starting_at(orders)}
    return Bookmark(6, inputs, digest={"ZC": (9, checksum), "ZW": (4, 77)})


def test_the_last_of_each_key_gives_the_last_bookmark_written():
    writer, stored, keys = BookmarkWriter(), {}, []
    for each in [(1, 5), (2, 6), (3, 6), (3, 8, 1), (9, 2, 1)]:
        stored |= (record := writer.write(bookmark(*each)))
        keys += record
        assert read_bookmark(stored) == bookmark(*each)
    assert keys == ["offsets", "latest", "latest", "offsets", "latest"]


def test_a_new_owner_begins_with_a_whole_record():
    first = BookmarkWriter()
    stored = first.write(bookmark(1, 5)) | first.write(bookmark(2, 6))
    stored |= BookmarkWriter().write(bookmark(3, 7))
    assert read_bookmark(stored) == bookmark(3, 7)


def test_a_short_record_alone_is_no_bookmark():
    writer = BookmarkWriter()
    writer.write(bookmark(1, 5))
    assert read_bookmark(writer.write(bookmark(2, 6))) is None


def test_format_1_opens_with_no_digest_and_no_lineage():
    whole = b'{"version":1,"state":{"partitions":6,"inputs":{"ticks":{"next":4,"routed":9,"lanes":[[2,7]]}}}}'
    opened = read_bookmark({"offsets": whole})
    assert (opened.partitions, opened.rule_set, opened.digest) == (6, "chapters", None)
    assert opened.inputs == {"ticks": InputPosition(4, 9, ((2, 7),), (), None, ())}


def test_format_2_opens_with_every_field():
    whole = (
        b'{"version":2,"state":{"partitions":6,"inputs":{"ticks":{"next":4,"routed":9,"lanes":[[-1,6]],'
        b'"accepted":[3],"topic_id":"ab","epochs":[[0,0],[2,5]]}},"rule_set":"exchange",'
        b'"digest":{"KE":[2,10],"ZW":[3,20]},"mismatches":["told"]}}'
    )
    latest = b'{"version":2,"state":[%d,30,1,11,21]}' % zlib.crc32(whole)
    ticks = InputPosition(30, 31, ((-1, 6),), (3,), "ab", ((0, 0), (2, 5)))
    assert read_bookmark({"offsets": whole, "latest": latest}) == Bookmark(
        6, {"ticks": ticks}, "exchange", {"KE": (2, 11), "ZW": (3, 21)}, ("told",)
    )


def test_a_record_of_another_shape_is_refused():
    with pytest.raises(SnapshotError, match=r"'offsets' is not a worker's.*partitions"):
        read_bookmark({"offsets": b'{"version":2,"state":{"partitions":"six"}}'})


def test_the_digest_follows_changes():
    parts = {"ZW/a": b"1", "ZW/b": b"2", "ZC/a": b"3"}
    digest = digest_after(digest_of(parts), parts, {"ZW/a": b"4", "ZC/a": None, "ZM/never stored": None})
    assert digest == {"ZW": (2, zlib.crc32(b"ZW/a4") + zlib.crc32(b"ZW/b2"))}


def quoted():
    live = Live("2027-02-18")
    live.send("09:00", "09:00 | settle | ZCH27 | 600 for 2027-02-17")
    live.send("09:01", "09:01:00.1 | quote | ZCH27 | 600 / 601", "09:01:00.1 | quote | ZCK27 | 610 / 611")
    return live


def test_a_quote_stores_its_own_book_and_no_other():
    live = quoted()
    live.use("09:01", "09:01:00.2 | quote | ZCK27 | 610 / 610.5")
    assert not live.task.linger()
    work = live.task.take_work()
    assert set(work.changes) == {f"ZC/leg/{2027 * 12 + 4}", "ZC/now"}
    assert [orjson.loads(value)["implied_bid"] for _, value in messages_of(work)["spreads"]] == [-10.5]


def test_work_that_publishes_nothing_may_wait_and_is_still_stored():
    live = quoted()
    live.use("09:01", "09:01:00.2 | quote | ZCK27 | 610 / 611")
    assert live.task.linger()
    assert live.task.take_work().inputs["ticks"].next == 5
    assert live.task.take_work().is_empty()
