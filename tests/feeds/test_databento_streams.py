"""Doubtful and sampled books, and streams that begin again."""

import json
import os
import threading
from pathlib import Path

import cramjam
import databento_dbn as dbn
import pytest

from streams.feeds.entries import InputFile
from streams.feeds.opening import read_live
from tests.support import databento as d
from tests.support.files import RULEBOOK, messages, read_stream, strikeline


def stream(schema, *records, encoding="dbn"):
    data = d.encoded(d.metadata(("ZWH7", 1), ("ZWK7", 2), schema=dbn.Schema(schema)), *records)
    return data if encoding == "dbn" else d.exported(data, encoding)


def decoded(data, size=1 << 20):
    file = InputFile(Path("feed"), 0, RULEBOOK)
    source = read_stream(file, (data[start : start + size] for start in range(0, len(data), size)))
    return [entry[7][0] if entry[7] else json.loads(entry[6]) for entry in source], file


def prices(records):
    return [each if isinstance(each, str) else each["price"] for each in records]


def doubtful(record):
    record.flags = dbn.F_MAYBE_BAD_BOOK | dbn.F_LAST
    return record


@pytest.mark.parametrize("encoding", ["dbn", "csv", "json"])
def test_a_doubtful_book_is_empty_and_its_trade_stands(encoding):
    ticks = doubtful(d.book(1, 630, 631, traded=601)), d.book(1, 600, 601)
    (empty, trade, good), file = decoded(stream("mbp-1", *ticks, encoding=encoding))
    assert (empty["bid"], empty["ask"], trade["price"], good["bid"]) == (None, None, 601, 600)
    assert file.ignored == {"books that may be bad": 1}


@pytest.mark.parametrize("in_doubt", [False, True])
def test_the_quote_before_a_doubtful_book_adds_no_strike(tmp_path, in_doubt):
    gap = [doubtful(d.book(1, 600, 600.25))] * in_doubt
    ticks = d.book(1, 600, 600.25), *gap, d.book(2, 630, 630.25)
    (tmp_path / "in").write_bytes(stream("mbp-1", d.settlement(1, 600), d.settlement(2, 610), *ticks))
    assert strikeline("replay", tmp_path / "in", "--out", tmp_path / "out").exit_code == 0
    added = [each for each in messages(tmp_path / "out", "strikes") if each["ts"].startswith(d.NOON)]
    assert bool(added) != in_doubt


SKIPPED = dbn.ErrorMsg(d.ns(d.NOON), "Skipped records", code=dbn.ErrorCode.SKIPPED_RECORDS_AFTER_SLOW_READING)
NEW_SESSION = dbn.Metadata("GLBX.MDP3", d.ns(d.NOON), None, dbn.SType.INSTRUMENT_ID, None)


@pytest.mark.parametrize("gap", [b"", SKIPPED, NEW_SESSION], ids=["none", "skipped", "new session"])
def test_the_quote_before_missed_records_adds_no_strike(tmp_path, gap):
    ticks = d.book(1, 600, 600.25), gap, d.book(2, 630, 630.25)
    (tmp_path / "in").write_bytes(stream("mbp-1", d.settlement(1, 600), d.settlement(2, 610), *ticks))
    strikeline("replay", tmp_path / "in", "--out", tmp_path / "out")
    added = [each for each in messages(tmp_path / "out", "strikes") if each["ts"].startswith(d.NOON)]
    assert bool(added) == (gap == b"")


def test_skipped_records_empty_every_book_that_was_sent():
    names = d.metadata(("ZWH7", 1), ("ZSH7", 2))
    *_, wheat, beans, error = decoded(d.encoded(names, d.book(1, 600, 601), d.book(2, 999, 1000), SKIPPED))[0]
    empty = {"type": "quote", "ts": d.NOON + ":00Z", "bid": None, "ask": None}
    assert (wheat, beans, error) == (empty | {"symbol": "ZWH27"}, empty | {"symbol": "ZSH7"}, "unknown_type")


@pytest.mark.parametrize("encoding", ["dbn", "csv", "json"])
@pytest.mark.parametrize(("schema", "rtype"), [("bbo-1s", 195), ("bbo-1m", 196)])
@pytest.mark.parametrize(("sold_at", "sale"), [("2027-01-05T15:00", 590), (None, None)])
def test_a_sample_is_a_quote_at_the_end_of_its_interval(encoding, schema, rtype, sold_at, sale):
    level = dbn.BidAskPair(d.px(600), d.px(None), 4, 0)
    sample = dbn.BBOMsg(rtype, 1, 1, d.ns(sold_at), d.px(sale), 0, dbn.Side.NONE, d.ns(d.NOON), levels=level)
    records, file = decoded(stream(schema, sample, encoding=encoding))
    quote = {"type": "quote", "ts": d.NOON + ":00Z", "symbol": "ZWH27", "bid": 600, "ask": None}
    assert records == [quote | {"bid_size": 4}]
    assert file.format == f"Databento {encoding.upper()}: {schema}"


@pytest.mark.parametrize("size", [1, 7, 1 << 20])
def test_a_new_header_may_have_another_version_and_other_symbols(size):
    old = d.encoded(d.metadata(("ZCH7", 1), version=1), d.settlement(1, 450, version=1))
    records, _ = decoded(stream("trades", d.trade(1, 600)) + old + stream("trades", d.trade(2, 610)), size)
    assert [(each["symbol"], each["price"]) for each in records] == [
        ("ZWH27", 600),
        ("ZCH27", 450),
        ("ZWK27", 610),
    ]


@pytest.mark.parametrize("encoding", ["dbn", "csv"])
@pytest.mark.parametrize("size", [5, 1 << 20])
def test_a_feed_may_restart_within_a_record(encoding, size):
    first = stream("trades", d.trade(1, 600), d.trade(1, 601), encoding=encoding)
    second = stream("trades", d.trade(1, 602), encoding=encoding)
    for lost in range(6, 48):
        assert prices(decoded(first[:-lost] + second, size)[0]) == [600, "bad_row", 602], lost


def test_joined_exports_may_differ_in_schema_mark_and_separator():
    second = stream("statistics", d.settlement(1, 601), encoding="csv").replace(b",", b";")
    records, file = decoded(stream("trades", d.trade(1, 600), encoding="csv") + b"\xef\xbb\xbf" + second)
    assert (prices(records), file.format) == ([600, 601], "Databento CSV: trades, statistics")


@pytest.mark.parametrize("pack", [bytes, cramjam.zstd.compress])
def test_a_live_feed_restarts_and_no_whole_record_waits(pack):
    reader, writer = os.pipe()
    stop = threading.Event()
    giving_up = threading.Timer(60, stop.set)
    giving_up.start()
    entries = read_live(InputFile(Path("-"), 0, RULEBOOK), reader, stop)
    try:
        for price in (600, 601):
            # The last byte is of its sequence number, and could be the first of a header.
            os.write(writer, pack(stream("trades", d.trade(1, price))[:-1] + b"D"))
            assert json.loads(next(entries)[6])["price"] == price
    finally:
        giving_up.cancel()
        os.close(reader)
        os.close(writer)


def test_an_export_in_utf16_with_a_padded_symbol():
    text = stream("trades", d.trade(1, 600), encoding="csv").decode().replace("ZWH7", " ZWH7 ")
    assert prices(decoded(text.encode("utf-16"))[0]) == [600]
