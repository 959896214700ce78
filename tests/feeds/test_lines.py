import bz2
import gzip
import lzma
import os
import threading
import tracemalloc

import pytest
from hypothesis import given
from hypothesis import strategies as st

from streams.feeds.entries import FeedError
from streams.feeds.lines import split_lines
from streams.feeds.tables.options import TableOptions
from tests.support.files import read, trade, write

TABLE = "date,symbol,settle\n2027-01-04,ZWH27,600.25\n2027-01-04,ZWK27,612\n"


@given(
    lines=st.lists(
        st.tuples(st.sampled_from([b"a", b"bcd"]), st.sampled_from([b"\n", b"\r\n", b"\r\r\n", b"\r"]))
    ),
    size=st.integers(1, 9),
)
def test_line_ends_may_be_mixed_and_may_straddle_chunks(lines, size):
    content = b"".join(text + end for text, end in lines) + b"last"
    chunks = (content[start : start + size] for start in range(0, len(content), size))
    assert list(split_lines(chunks)) == [*(text for text, _ in lines), b"last"]


@pytest.mark.parametrize(
    "content",
    [
        pytest.param(TABLE.encode("utf-8-sig"), id="utf-8 mark"),
        pytest.param(TABLE.encode("utf-16"), id="utf-16"),
        pytest.param(("\ufeff" + TABLE).encode("utf-16-be"), id="utf-16 big-endian"),
        pytest.param(TABLE.encode("utf-32"), id="utf-32"),
        pytest.param(bz2.compress(TABLE.encode()), id="bzip2"),
        pytest.param(lzma.compress(TABLE.encode()), id="xz"),
        pytest.param(TABLE.replace("\n", "\r\n").encode(), id="crlf"),
        pytest.param(TABLE.replace("\n", "\r\r\n").encode(), id="cr cr lf"),
        pytest.param(TABLE.replace("\n", "\r").encode(), id="cr"),
        pytest.param(TABLE.rstrip().encode(), id="no last line end"),
        pytest.param(gzip.compress(TABLE.encode(), mtime=0), id="gzip"),
        pytest.param(b"".join(gzip.compress(x.encode()) for x in (TABLE[:25], TABLE[25:])), id="two gzips"),
    ],
)
def test_content_is_read_however_it_is_saved_and_named(tmp_path, content):
    path = tmp_path / "misnamed.jsonl"
    path.write_bytes(content)
    assert [(each.line, each.record["price"]) for each in read(path)] == [(2, 600.25), (3, 612)]


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be", "utf-32-le"])
def test_wide_text_with_no_mark_needs_its_encoding_named(tmp_path, encoding):
    (path := tmp_path / "f").write_bytes(TABLE.encode(encoding))
    with pytest.raises(FeedError, match=r"no byte-order mark.*--encoding"):
        read(path)
    assert [each.record["price"] for each in read(path, tables=TableOptions(encoding=encoding))] == [
        600.25,
        612,
    ]


def test_a_pipe_is_read(tmp_path):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    writer = threading.Thread(target=pipe.write_bytes, args=(gzip.compress(TABLE.encode()),))
    writer.start()
    assert len(read(pipe)) == 2
    writer.join()


def test_a_huge_line_is_one_fault_and_is_never_held(tmp_path):
    size = 40_000_000
    path = write(tmp_path / "f", trade(1_800_000_000), "x" * size, trade(1_800_000_001))
    tracemalloc.start()
    try:
        entries = read(path)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < size / 10
    assert [each.line for each in entries] == [1, 2, 3]
    assert entries[1].fault == ("too_large", "40,000,000 bytes; the limit is 65,536", size)


@pytest.mark.parametrize(("size", "refused"), [(65_536, False), (65_537, True)])
def test_the_limit_on_a_line_is_64_kib(tmp_path, size, refused):
    line = '{"type":"clock","ts":1800000000,"note":"'.ljust(size - 2, "x") + '"}'
    # Enough of them that some straddle two chunks.
    assert [each.fault is not None for each in read(write(tmp_path / "f", *[line] * 9))] == [refused] * 9


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gzip.compress(TABLE.encode(), mtime=0)[:-12], "cut short"),
        (gzip.compress(TABLE.encode(), mtime=0)[:-8] + bytes(8), "damaged"),
        (TABLE.encode("utf-16")[:-1], "marked as UTF-16"),
        (bytes(range(32)), "binary"),
        (b"PK\x03\x04\x14\x00", "zip archive or a workbook"),
        (b'[\n{"type":"clock","ts":1800000000}\n]\n', "one whole object on each line"),
        (b'{\n  "type": "clock"\n}\n', "one whole object on each line"),
        (b"when,what\n1,2\n", "It begins 'when,what'"),
        (
            b"symbol,timestamp,tradingDay,high,close\nZWH27,2027-01-04T09:05:00-06:00,2027-01-04,601,600\n",
            "intraday bars",
        ),
        (b"date,symbol,worth\n", "lacks settle"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_cannot_be_read_is_named_with_the_cause(tmp_path, content, message):
    path = tmp_path / "input"
    path.write_bytes(content)
    with pytest.raises(FeedError, match=message) as raised:
        read(path)
    assert str(raised.value).startswith((f"{path}: ", f"{path}, line"))
