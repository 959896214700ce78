import itertools
import json
import random
import subprocess
import sys

import cramjam
import databento_dbn as dbn
import pytest

from streams.feeds.entries import FeedError, InputFile
from streams.feeds.feed import open_feed
from tests.support import databento as d
from tests.support.files import RULEBOOK, messages, read, read_stream, strikeline
from tests.support.processes import STRIKELINE
from tests.support.real_data import data_dir
from tests.support.rulebooks import manual_example, rulebook_with

WHEAT = ("ZWH7", 1), ("ZWH7-ZWK7", 2), ("OZWH7 C0600", 3)
TS = "2027-01-05T18:00:00Z"


@pytest.fixture
def save(tmp_path):
    numbers = itertools.count()

    def save(*records):
        path = tmp_path / f"file{next(numbers)}"
        path.write_bytes(d.encoded(*records))
        return path

    return save


def zstd(data):
    return bytes(cramjam.zstd.compress(data))


def seen(paths, *names):
    return [tuple(each.record.get(name) for name in names) for each in read(*paths)]


def ignored(path):
    with open_feed([path], RULEBOOK) as feed:
        return +feed.files[0].ignored


@pytest.mark.parametrize("version", [1, 2, 3])
@pytest.mark.parametrize("pack", [bytes, zstd, lambda data: zstd(data[:77]) + zstd(data[77:])])
def test_ticks_and_statistics_of_every_version(save, version, pack):
    data = d.encoded(
        d.metadata(*WHEAT, version=version),
        d.settlement(3, 21.125, version=version),
        d.open_interest(3, 412, version=version),
        d.book(1, 870.75, 871, traded=871),
        d.book(2, -0.5, None),
        d.trade(2, 0),
    )
    entries = read(save(pack(data)))
    settled = {"type": "settlement", "symbol": "OZWH27 C600", "price": 21.125, "trade_date": "2027-01-04"}
    settled["defines"] = True
    future, spread = {"ts": TS, "symbol": "ZWH27"}, {"ts": TS, "symbol": "ZWH27-ZWK27"}
    assert [each.record for each in entries] == [
        settled | {"ts": "2027-01-04T22:00:00Z", "final": True},
        settled | {"ts": "2027-01-05T15:00:00Z", "final": True, "open_interest": 412},
        future | {"type": "quote", "bid": 870.75, "ask": 871, "bid_size": 5, "ask_size": 7},
        future | {"type": "trade", "price": 871, "size": 3},
        spread | {"type": "quote", "bid": -0.5, "ask": None, "bid_size": 5},
        spread | {"type": "trade", "price": 0, "size": 3},
    ]
    assert {each.product for each in entries} == {"ZW"}


@pytest.mark.parametrize("pack", [bytes, zstd])
def test_a_stream_may_break_anywhere(tmp_path, pack):
    data = pack(d.encoded(d.metadata(), d.mapping(1, "ZWH7"), d.trade(1, 600.25)))
    source = read_stream(InputFile(tmp_path, 0, RULEBOOK), (bytes([byte]) for byte in data))
    assert [json.loads(entry[6])["price"] for entry in source] == [600.25]


def test_settlement_flags(save):
    flags = {601: d.ACTUAL, 602: d.FINAL, 603: d.FINAL | d.INTRADAY, None: d.FINAL}
    path = save(d.metadata(*WHEAT), *(d.settlement(1, price, flags=each) for price, each in flags.items()))
    assert seen([path], "price", "final") == [(601, False), (602, True)]
    assert ignored(path) == {"intraday settlements": 1, "undefined statistics": 1}


@pytest.mark.parametrize("order", [1, -1])
def test_open_interest_finds_its_own_trade_date_across_files(save, order):
    monday = save(d.metadata(*WHEAT), d.settlement(3, 20))
    tuesday = save(
        d.metadata(*WHEAT),
        d.open_interest(3, 9, "2027-01-05", at="2027-01-05T19:00"),
        d.settlement(3, 22, "2027-01-05", at="2027-01-05T22:00"),
        d.open_interest(3, 0, "2027-01-04", at="2027-01-05T23:00"),
    )
    assert seen([monday, tuesday][::order], "trade_date", "price", "open_interest") == [
        ("2027-01-04", 20, None),
        ("2027-01-05", 22, 9),
        ("2027-01-04", 20, 0),
    ]
    assert ignored(tuesday) == {"open interest with no settlement": 1}


def test_a_number_means_what_it_meant_on_that_day(save):
    trades = [d.trade(7, 500, f"2027-01-0{day}T18:00") for day in (4, 5, 6)]
    first, second, third = read(save(d.metadata(("ZWH7", 7, 4, 5), ("ZCH7", 7, 5, 6)), *trades))
    assert (first.record["symbol"], second.record["symbol"]) == ("ZWH27", "ZCH27")
    assert third.fault[1].startswith("instrument 7 has no contract's symbol on 2027-01-06")


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("encoding", ["dbn", "csv", "json"])
def test_definitions_in_another_file(save, order, encoding):
    definitions = d.encoded(
        d.metadata(schema=dbn.Schema.DEFINITION),
        d.definition(1, "ZWH7"),
        d.definition(2, "OZMH7 P3100", "P", 310, "ZMH7"),
        d.definition(3, "CZWH7 C-10", "C", -10, "ZWH7-ZWK7"),
        d.definition(4, "ZW:BF H7-K7-N7", "S"),
    )
    names = save(definitions if encoding == "dbn" else d.exported(definitions, encoding, map_symbols=False))
    continuous = d.metadata(("ZW.c.0", 1), stype_in=dbn.SType.CONTINUOUS)
    data = save(continuous, *(d.settlement(number, 60) for number in (1, 2, 3, 4)))
    options = ["OZMH27 P310", "CSO.ZWH27-ZWK27 C-10"]
    assert seen([names, data][::order], "type", "symbol") == [
        *(("definition", symbol) for symbol in options),
        *(("settlement", symbol) for symbol in ["ZWH27", *options]),
    ]
    assert [each.fault[0] for each in read(data)] == ["bad_symbol"] * 4


@pytest.mark.parametrize(
    ("record", "reason", "words"),
    [
        (d.trade(1, None), "bad_price", "undefined"),
        (d.trade(1, 600, at=None), "bad_time", "both undefined"),
        (d.settlement(1, 600, day=None), "bad_date", "ts_ref"),
        (d.settlement(4, 6), "bad_symbol", "scale of its strike"),
        (d.settlement(5, 6), "bad_symbol", "its spread"),
        (dbn.ErrorMsg(0, "slow reader"), "unknown_type", "slow reader"),
    ],
)
def test_a_bad_record_is_one_dead_letter(save, record, reason, words):
    head = d.metadata(*WHEAT, ("OZMH7 P3100", 4), ("CZWH7 C-10", 5))
    bad, good = read(save(head, record, d.trade(1, 600)))
    assert (bad.line, bad.fault[0], good.fault) == (1, reason, None)
    assert words in bad.fault[1]


@pytest.mark.parametrize("encoding", ["csv", "json"])
@pytest.mark.parametrize(("prices", "times", "symbols"), list(itertools.product([True, False], repeat=3)))
def test_exports_read_as_their_dbn_does(save, encoding, prices, times, symbols):
    names = [] if symbols else [save(d.metadata(*WHEAT))]
    for schema, records in {
        "trades": [d.trade(1, 600), d.trade(2, -0.25)],
        "mbp-1": [d.book(1, None, 600.5), d.book(2, -17, 0, traded=0)],
        "statistics": [d.settlement(3, 0.125, flags=0), d.open_interest(3, 8)],
    }.items():
        data = d.encoded(d.metadata(*WHEAT, schema=dbn.Schema(schema)), *records)
        text = d.exported(data, encoding, pretty_px=prices, pretty_ts=times, map_symbols=symbols)
        expected = [each.payload for each in read(save(data))]
        assert len(expected) >= 2
        assert [each.payload for each in read(save(zstd(text)), *names)] == expected


def test_a_damaged_row_of_an_export_loses_no_other(save):
    data = d.encoded(d.metadata(*WHEAT, schema=dbn.Schema.TRADES), *(d.trade(1, 600 + n) for n in range(3)))
    text = d.exported(data, "csv").replace(b"601.000000000", b"6O1") + b"2027-01-05T18"
    faults = [(each.line, each.fault and each.fault[0]) for each in read(save(text))]
    assert faults == [(2, None), (3, "bad_price"), (4, None), (5, "bad_row")]


def test_truncated_files(save):
    data = d.encoded(d.metadata(*WHEAT), d.trade(1, 600), d.trade(1, 601))
    for cut, words in [(data[:-1], "in record 2"), (data[:20], "in its metadata"), (zstd(data)[:-3], "")]:
        with pytest.raises(FeedError, match=f"cut short ?{words}"):
            read(save(cut))


def test_damage_is_a_dead_letter_or_a_named_error(save):
    records = d.definition(1, "ZWH7"), d.mapping(2, "ZWK7"), d.book(1, 600, 601, 601), d.settlement(1, 600)
    data, chance, errors = d.encoded(d.metadata(*WHEAT), *records), random.Random(1), []
    for _ in range(300):
        damaged = bytearray(data)
        for place in chance.sample(range(len(data)), 6):
            damaged[place] = chance.randrange(256)
        path = save(damaged)
        try:
            read(path)
        except FeedError as error:
            errors.append(str(error).startswith(str(path)))
    assert 0 < sum(errors) == len(errors) < 300


@pytest.mark.parametrize("pack", [bytes, zstd])
def test_without_the_extra(save, tmp_path, monkeypatch, pack):
    path = save(pack(d.encoded(d.metadata())))
    for module in ("databento_dbn", "backports.zstd", "compression.zstd"):
        monkeypatch.setitem(sys.modules, module, None)
    result = strikeline("replay", path, "--out", tmp_path / "out")
    (line,) = result.stderr.splitlines()
    assert result.exit_code == 2
    assert "pip install '.[databento]'" in line


def test_replay_from_standard_input(tmp_path):
    head = d.metadata(("ZWH7", 1), ("ZWK7", 2))
    data = d.encoded(head, d.settlement(1, 600), d.settlement(2, 610.5), d.trade(1, 601), d.trade(2, 612))
    subprocess.run([*STRIKELINE, "replay", "-", "--out", tmp_path], input=zstd(data), check=True)
    assert "OZWH27" in {message["chain"] for message in messages(tmp_path, "strikes")}


def real(folder, name):
    """The file's records under a rulebook that has ES, and what it ignored."""
    text = manual_example("soybeans.toml").replace("ZS", "ES").replace("FHKNQUX", "HMUZ")
    rulebook = rulebook_with(folder, text.replace("N-X", "M-Z"))
    (path,) = (data_dir() / "dbn").glob(f"{name}*")
    with open_feed([path], rulebook) as feed:
        entries = list(feed.entries)
    assert all(entry[5] == "ES" and entry[7] is None for entry in entries)
    return [json.loads(entry[6]) for entry in entries], feed.files[0].ignored


def test_real_books_hold_the_trades_of_the_real_trades_file(tmp_path):
    trades, both = real(tmp_path, "futures_trades")[0], real(tmp_path, "futures_mbp-1")[0]
    first = {"ts": "2024-07-01T23:58:01.218218853Z", "symbol": "ESU24", "price": 5528.75, "size": 2}
    assert (len(trades), trades[0]) == (120, {"type": "trade", **first})
    assert [record for record in both if record["type"] == "trade"] == trades
    assert len(both) == 2288 + 120


def test_real_samples(tmp_path):
    old = real(tmp_path, "test_data.mbp-1.v1")[0]
    assert old == real(tmp_path, "test_data.mbp-1.v3")[0]
    assert (old[0]["symbol"], old[0]["bid"], old[0]["ask"]) == ("ESH21", 3720.25, 3720.5)
    tbbo = real(tmp_path, "test_data.tbbo")[0]
    assert [record["type"] for record in tbbo] == ["quote", "trade"] * 2
    assert tbbo[1::2] == real(tmp_path, "test_data.trades")[0]
    assert real(tmp_path, "test_data.status") == ([], {"status records": 4})
    assert real(tmp_path, "test_data.statistics") == ([], {"other statistics": 2})
    for name in ("definition-glbx", "futures_definition", "test_data.definition"):
        assert real(tmp_path, name) == ([], {"definitions": 2})


@pytest.mark.parametrize(
    ("ts", "price", "size"),
    [
        ("2027-01-05 18:00:00+00:00", "601", "2"),
        ("2027-01-05 12:00:00.000000-06:00", "601.0", "2.0"),
        (d.ns(d.NOON) // 10**6, 601.0, 2),
        (d.ns(d.NOON), "6.01e+11", 2),
    ],
)
@pytest.mark.parametrize("encoding", ["csv", "json"])
def test_a_data_frame_as_pandas_saves_it_without_its_index(save, ts, price, size, encoding):
    row = {"ts_event": ts, "rtype": 1, "publisher_id": 1, "instrument_id": 9, "action": "T", "price": price}
    row |= {"size": size, "flags": 0, "bid_px_00": None, "ask_px_00": price, "bid_sz_00": 0, "ask_sz_00": 4}
    row["symbol"] = "ZWK7"
    table = ",".join(row) + "\n" + ",".join("" if each is None else str(each) for each in row.values())
    path = save((table if encoding == "csv" else json.dumps(row)).encode())
    assert [each.record for each in read(path)] == [
        {"type": "quote", "ts": TS, "symbol": "ZWK27", "bid": None, "ask": 601, "ask_size": 4},
        {"type": "trade", "ts": TS, "symbol": "ZWK27", "price": 601, "size": 2},
    ]


def test_a_size_of_zero_is_no_price(save):
    locked, nothing = d.book(1, 645, None), d.trade(2, 0)
    locked.ask_px_00, nothing.size = 0, 0
    path = save(d.metadata(*WHEAT), locked, nothing)
    assert (seen([path], "bid", "ask"), ignored(path)) == ([(645, None)], {"trades of no size": 1})


def test_a_cancel_among_the_trades_busts_the_last_one_like_it(save):
    cancel = d.trade(1, 640, "2027-01-05T18:05")
    cancel.action = dbn.Action.CANCEL
    path = save(d.metadata(*WHEAT), d.trade(1, 640), d.trade(1, 640), d.trade(1, 600), cancel)
    kept, busted, other, bust = seen([path], "type", "id")
    assert (other, bust) == (("trade", None), ("trade_cancel", busted[1]))
    assert kept != busted


def test_every_spread_and_butterfly_is_quoted(save):
    names = d.metadata(("ZWH7-ZWU8", 1), ("ZW:BF H7-K7-N7", 2), ("ZW:CF H7K7N7U7", 3))
    path = save(names, *(d.book(number, -2, -1) for number in (1, 2, 3)))
    assert seen([path], "symbol") == [("ZWH27-ZWU28",), ("ZW:BF H27-K27-N27",)]


@pytest.mark.parametrize("encoding", ["csv", "json"])
def test_a_stray_first_line_of_an_export_loses_no_row(save, encoding):
    data = d.encoded(d.metadata(*WHEAT, schema=dbn.Schema.TRADES), d.trade(1, 600))
    stray, trade = read(save(b"Wheat, January\n" + d.exported(data, encoding)))
    assert (stray.fault[0], trade.record["price"]) == ("bad_json", 600)
