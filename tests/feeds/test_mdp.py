"""CME's own wire, on simulated captures of Tuesday 2027-01-05."""

import gzip
import json
import random
import subprocess
from pathlib import Path

import pytest

from streams.feeds.entries import FeedError, InputFile
from tests.support import databento as d
from tests.support import mdp
from tests.support.files import RULEBOOK, messages, read, read_stream, strikeline
from tests.support.mdp import CHANGE, DELETE, FEED_A, FEED_B, MORE, NEW, capture, frame, packet, session
from tests.support.processes import STRIKELINE

T = mdp.Templates()
TS = "2027-01-05T16:00:00Z"
NAMES = mdp.secdef((1, "ZWH7"), (2, "ZWK7"), (3, "ZWH7-ZWK7"), (4, "ZMH7", {9787: "0.1"}))
every_template = pytest.mark.parametrize(
    "t", [mdp.Templates(old=True), T, mdp.Templates(extra=5)], ids=["old", "today", "later"]
)


@pytest.fixture
def run(tmp_path):
    def run(*contents, names=NAMES):
        """The records, with each dead letter's detail in its place."""
        paths = [tmp_path / str(place) for place in range(len(contents) + 1)]
        for path, content in zip(paths, [*contents, names], strict=True):
            path.write_bytes(content)
        return [each.fault[1] if each.fault else each.record for each in read(*paths)]

    return run


def bid(price, level=1, action=NEW, instrument=1, t=T, **options):
    return t.book((instrument, "0", action, level, price, 5), **options)


def shown(records, *fields):
    pick = (
        (lambda each: each.get(fields[0])) if len(fields) == 1 else lambda each: tuple(map(each.get, fields))
    )
    return [each if isinstance(each, str) else pick(each) for each in records]


@every_template
@pytest.mark.parametrize("form", ["pcap", "pcapng"])
def test_each_kind_of_message(run, t, form):
    data = session(
        t.trade(3, -9.75, 2, count=7),
        t.book((1, "0", NEW, 1, 600.25, 3), (1, "1", NEW, 1, 600.5, 4), (1, "E", NEW, 1, 601, 9)),
        t.daily(4, "6", 3105),
        t.daily(4, "C", lots=77),
        t.daily(4, "B", lots=12),
        t.limits(4, 3305, 2905),
        form=form,
    )
    settled = {
        "type": "settlement",
        "symbol": "ZMH27",
        "price": 310.5,
        "trade_date": "2027-01-04",
        "final": True,
    }
    assert [{key: value for key, value in each.items() if key != "ts"} for each in run(data)] == [
        {"type": "trade", "symbol": "ZWH27-ZWK27", "price": -9.75, "size": 2, "id": "1.7"},
        {"type": "quote", "symbol": "ZWH27", "bid": 600.25, "ask": 600.5, "bid_size": 3, "ask_size": 4},
        settled,
        settled | {"open_interest": 77},
        {"type": "limit", "symbol": "ZMH27", "limit": 20, "trade_date": "2027-01-05"},
    ]


@pytest.mark.parametrize(
    ("change", "best"),
    [
        (bid(603), [603]),
        (bid(601.5, 2), []),
        (bid(602, 1, DELETE), [601]),
        (bid(601, 2, DELETE), []),
        (bid(599, 1, mdp.OVERLAY), [599]),
        (bid(None, 2, mdp.DELETE_FROM), [600]),
        (bid(None, 1, mdp.DELETE_THROUGH), [None]),
        (T.book((1, "J", NEW, 0, None, 0)), [None]),
        (T.book((1, "0", CHANGE, 1, 602, 0)), [None]),
        (T.reset(), [None]),
    ],
)
def test_what_an_entry_does_to_the_best_bid(run, change, best):
    assert shown(run(session(bid(600), bid(601), bid(602), change)), "bid") == [600, 601, 602, *best]


def test_a_book_is_ten_deep(run):
    emptied = [bid(None, 1, DELETE)] * 10
    found = shown(run(session(*(bid(600 + n) for n in range(11)), *emptied)), "bid")
    assert found[11:] == [*range(609, 600, -1), None]


def test_a_level_is_unknown_until_it_is_given(run):
    data = session(bid(598, 3, CHANGE), bid(600, 1, DELETE), bid(599, 1, DELETE), bid(598, 1, DELETE))
    assert shown(run(data), "bid") == [None, 598, None]


def test_a_quote_waits_for_the_end_of_its_event_in_any_message(run):
    volume = T.refresh((37, 37), [])
    data = session(
        bid(640, indicator=MORE), bid(600, 1, CHANGE, indicator=MORE), volume, bid(650, indicator=MORE)
    )
    assert shown(run(data), "ts", "bid") == [(TS, 600)]


def test_quotes_keep_their_order_within_a_packet_and_when_time_steps_back(run):
    data = session(bid(609, 1, CHANGE) + bid(601, 1, CHANGE), bid(605, 1, CHANGE, at=mdp.OPEN - 5))
    assert shown(run(data), "bid") == [609, 601, 605]


def on_feeds(*order):
    """Packet n bids 600 + n. A negative number is feed B's copy."""
    return capture(frame(packet(abs(n), bid(600 + abs(n))), FEED_A if n > 0 else FEED_B) for n in order)


@pytest.mark.parametrize("order", [(1, -1, 2, -2, 3, -3), (1, 3, -1, -2, -3), (1, 3, 2), (1, 2, 3, -1, -2)])
def test_either_feed_may_bring_a_packet(run, order):
    assert shown(run(on_feeds(*order)), "bid") == [601, 602, 603]


def test_a_gap_is_named_and_leaves_every_level_unknown(run):
    later = mdp.OPEN + 10**9
    packets = [packet(1, bid(600)), packet(2, bid(610, instrument=2)), packet(6, bid(601))]
    packets += [
        packet(7, bid(601, 1, DELETE), sent=later),
        packet(3, bid(640)),
        packet(8, bid(590), sent=later),
    ]
    data = capture(map(frame, packets))
    found = shown(run(data), "symbol", "bid")
    offset = data.index(frame(packets[2])) - 16
    assert found == [
        *[("ZWH27", 600), ("ZWK27", 610), ("ZWH27", None), ("ZWK27", None)],
        f"channel 340 has a gap: it lacks packets 3 to 5, before offset {offset}; its books were emptied",
        *[("ZWH27", 601), ("ZWH27", None), ("ZWH27", 590)],
    ]


def test_numbers_that_begin_again_are_no_copies(run):
    data = capture(map(frame, [packet(90, bid(600)), packet(1, bid(601), sent=mdp.OPEN + 10**9)]))
    first, emptied, named, last = shown(run(data), "bid")
    assert (first, emptied, last, "began again at packet 1" in named) == (600, None, 601, True)


def test_other_channels_feeds_and_traffic_make_no_gap(run):
    heartbeat, snapshot = T.message((12, 12), b""), T.message((38, 52), bytes(59), mdp.group(22, []))
    frames = [
        frame(packet(50, bid(600))),
        frame(packet(9000, bid(3000, instrument=4)), (31, 65, 14341)),
        *(frame(packet(1, each), mdp.LOOP) for each in (heartbeat, snapshot, T.definition(9, "ZCH7"))),
        frame(b"what time is it?", (0, 1, 123)),
        bytes(12) + b"\x08\x06" + bytes(46),
        frame(packet(51, heartbeat)),
        frame(packet(52, bid(450, instrument=9))),
    ]
    assert shown(run(capture(frames)), "symbol", "bid") == [("ZWH27", 600), ("ZMH27", 300), ("ZCH27", 450)]


@pytest.mark.parametrize(
    ("link", "linktype"),
    [
        (bytes(12) + b"\x88\xa8\0\x05\x81\x00\0\x07\x08\x00", 1),
        (bytes(14) + b"\x08\x00", 113),
        (b"\x08\x00" + bytes(18), 276),
    ],
)
def test_tagged_and_linux_frames(run, link, linktype):
    data = capture([frame(packet(1, bid(600)), link=link) + bytes(4)], linktype=linktype, nano=True)
    assert shown(run(data), "bid") == [600]


@every_template
def test_a_bust_cancels_its_own_trade(run, t):
    trades = [
        t.trade(1, 640, 2, id=11),
        t.trade(1, 600, 2, id=12, count=2),
        t.trade(1, 640, 3, id=13, count=3),
    ]
    busts = [t.trade(1, 640, 2, DELETE, id=11, count=count) for count in (4, 5)]
    *found, twice = shown(run(session(*trades, *busts)), "type", "id")
    assert found == [("trade", "1.1"), ("trade", "2.2"), ("trade", "3.3"), ("trade_cancel", "1.1")]
    assert "a busted or adjusted trade in ZWH7 cannot be found" in twice


def test_an_adjustment_replaces_the_trade_that_has_its_id(run):
    data = session(T.trade(1, 640, 2, id=11), T.trade(1, 640, 2, id=12), T.trade(1, 605, 2, CHANGE, id=11))
    assert shown(run(data), "type", "id", "price")[2:] == [
        ("trade_cancel", "1.1", None),
        ("trade", "3.1", 605),
    ]


@every_template
def test_a_deleted_settlement_is_never_sent(run, t):
    data = session(t.daily(1, "6", 660), t.daily(1, "6", 660, action=DELETE), t.daily(1, "6", 600, flags=2))
    assert shown(run(data), "price", "final") == [(600, False)]


def defined(symbol, underlying, day, code, style="american"):
    fields = {"underlying": underlying, "last_trading_day": day, "style": style, "globex_code": code}
    return {"type": "definition", "symbol": symbol} | fields


OPTIONS = [
    (5, "OZWH7 C0601", 1, "2027-02-19T19:20", (601, "ZWH7", "OCAFPS")),
    (6, "OZMH7 P3100", "0.01", "2027-02-19T19:20", (3100, "ZMH7", "OPEFPS")),
    (7, "WT2F7 C0600", 1, "2027-01-12T19:20", (600, "ZWH7", "OCAFPS")),
    (8, "OZWF7 C0600", 1, "2026-12-24T19:20", (600, "ZWH7", "OCAFPS")),
    (9, "OZOH7 C0350", 1, "2027-02-19T19:20", (350, "ZOH7", "OCAFPS")),
]
DEFINED = [
    defined("OZWH27 C601", "ZWH27", "2027-02-19", "OZW"),
    defined("OZMH27 P310", "ZMH27", "2027-02-19", "OZM", "european"),
    defined("OZWH27.20270112 C600", "ZWH27", "2027-01-12", "WT2"),
]


def timeless(records):
    return [{key: value for key, value in each.items() if key != "ts"} for each in records]


@every_template
def test_the_feeds_own_definitions(run, t):
    futures = t.definition(4, "ZMH7", "0.1"), t.definition(3, "ZW:BF H7-K7-N7")
    ticks = bid(3001, instrument=4, t=t), bid(-2, instrument=3, t=t)
    deleted = t.definition(10, "OZWH7 C0602", option=(602, "ZWH7", "OCAFPS"), action="D")
    data = session(*ticks, *[t.definition(*each) for each in OPTIONS] * 2, *futures, deleted)
    meal, butterfly, *options = run(data, names=b"")
    assert shown([meal, butterfly], "symbol", "bid") == [("ZMH27", 300.1), ("ZW:BF H27-K27-N27", -2)]
    assert timeless(options) == DEFINED


def test_options_in_secdef(run):
    lines = [
        (
            number,
            symbol,
            {9787: factor, 1145: expires + ":00", 202: strike, 311: future, 461: cfi, 6937: symbol[:3]},
        )
        for number, symbol, factor, expires, (strike, future, cfi) in OPTIONS
    ]
    assert timeless(run(mdp.secdef(*lines))) == DEFINED
    assert timeless(run(mdp.secdef(*lines).replace(b"\x01", b" | "))) == DEFINED


@pytest.mark.parametrize(("names", "strike"), [(b"", 3100), (NAMES, 310)], ids=["no future", "two scales"])
def test_a_strike_whose_scale_is_in_doubt_is_refused(run, names, strike):
    (detail,) = run(session(T.definition(6, "OZMH7 P3100", option=(strike, "ZMH7", "OPAFPS"))), names=names)
    assert "the scale of 'OZMH7 P3100'" in detail


def test_the_older_secdef_and_its_bad_lines(run):
    line = "35=d|52=20270103170440119|48=4|55=ZS|107=ZMH7|865=7|866={}|1145=180100000|9787={}|10=071|\r\n"
    data = session(bid(3000, instrument=4))
    assert shown(run(data, names=line.format(20270312, "0.1").encode()), "bid") == [300]
    for expires, factor, words in [
        (20270312, "0.", "9787 is '0.'"),
        (20271340, 1, "does not exist"),
        (20260313, 1, ""),
    ]:
        *refused, unnamed = run(data, names=line.format(expires, factor).encode())
        assert "instrument 4 has no contract's symbol" in unnamed
        assert [words in each for each in refused] == [True] * bool(words)


def test_only_a_definition_gives_the_scale_and_an_unnamed_instrument_is_refused_once(run):
    data = session(bid(3000, instrument=4), bid(3001, instrument=4))
    (refused,) = run(data, names=d.encoded(d.metadata(("ZMH7", 4))))
    assert refused.endswith("give that week's secdef.dat too")
    assert shown(run(session(bid(600)), names=d.encoded(d.metadata(), d.definition(1, "ZWH7"))), "bid") == [
        600
    ]


@pytest.mark.parametrize("form", ["pcap", "pcapng"])
def test_a_capture_may_be_cut_anywhere(run, form):
    frames = [frame(packet(number, bid(600 + number))) for number in (1, 2)]
    whole, offset = capture(frames, form), len(capture(frames[:1], form))
    for cut in range(offset + 1, len(whole), 3):
        error = f"the capture is cut short at offset {offset}; nothing after that was read"
        assert shown(run(whole[:cut]), "bid") == [601, None, error], cut
    with pytest.raises(FeedError, match="cut short at offset 0"):
        run(whole[:20])


def test_compressed_data_that_is_cut_keeps_the_records_before(run):
    *found, error = run(gzip.compress(session(*(bid(600 + n % 9, 1, CHANGE) for n in range(300))))[:-40])
    assert len(found) > 200
    assert "at offset" in error


@pytest.mark.parametrize(
    ("bad", "words"),
    [
        (frame(packet(2, bid(640)[:-1])), "wrong length"),
        (frame(packet(2, bid(640, 11))), "level 11"),
        (frame(packet(2, bid(640).replace(b"\x20\x00\x01", b"\x20\x00\x02"))), "do not fit"),
        (frame(packet(2, bid(640), bid(641)))[: -len(bid(641))], "not captured whole"),
    ],
)
def test_a_damaged_packet_is_named_and_the_rest_is_read(run, bad, words):
    data = capture([frame(packet(1, bid(600))), bad, frame(packet(3, bid(601)))])
    first, emptied, error, last = shown(run(data), "bid")
    assert (first, emptied, last) == (600, None, 601)
    assert error.startswith(f"channel 340 has a damaged packet at offset {data.index(bad) - 16}:")
    assert words in error


@pytest.mark.parametrize("form", ["pcap", "pcapng", "secdef"])
def test_any_damage_is_a_dead_letter_or_a_named_error(tmp_path, form):
    kinds = [T.definition(1, "ZWH7"), T.definition(*OPTIONS[0]), bid(600), T.trade(1, 600, 1, id=4)]
    kinds += [T.trade(1, 600, 1, DELETE, id=4), T.daily(1, "6", 600), T.limits(1, 645, 555), T.reset()]
    option = {202: 601, 311: "ZWH7", 461: "OCAFPS", 1145: "20270219-19:20:00"}
    data = NAMES + mdp.secdef((5, "OZWH7 C0601", option))
    if form != "secdef":
        data = capture((frame(packet(number, each)) for number, each in enumerate(kinds, 1)), form)
    chance, path, outcomes = random.Random(3), tmp_path / "damaged", set()
    for _ in range(400):
        damaged = bytearray(data)
        for place in chance.sample(range(len(data)), chance.choice([1, 4, 30])):
            damaged[place] = chance.choice([0, 255, 57, chance.randrange(256)])
        path.write_bytes(damaged)
        try:
            outcomes |= {"dead letter" if each.fault else each.record["type"] for each in read(path)}
        except FeedError as error:
            outcomes.add("named" if str(error).startswith(str(path)) else "unnamed")
    assert {"dead letter", "definition"} <= outcomes
    assert "unnamed" not in outcomes


@pytest.mark.parametrize("form", ["pcap", "pcapng"])
def test_a_live_capture_gives_each_record_as_its_packet_ends(form):
    frames = [frame(packet(1, T.definition(1, "ZWH7"))), frame(packet(2, bid(600)))]

    def arriving():
        yield from (bytes([byte]) for byte in capture(frames, form))
        raise AssertionError("it waited for more")

    source = read_stream(InputFile(Path("-"), 0, RULEBOOK), arriving())
    assert json.loads(next(source)[6])["bid"] == 600


def test_replay_from_a_pipe_and_inspect(tmp_path):
    legs = T.book((1, "0", NEW, 1, 600, 3), (2, "1", NEW, 1, 610.5, 2))
    data = session(T.daily(1, "6", 600), T.daily(2, "6", 610), legs, bid(601), form="pcapng")[:-200]
    (tmp_path / "secdef.dat").write_bytes(NAMES)
    (tmp_path / "capture").write_bytes(data)
    command = [*STRIKELINE, "replay", "-", tmp_path / "secdef.dat", "--out", tmp_path / "out"]
    done = subprocess.run(command, input=gzip.compress(data), capture_output=True)
    assert (done.returncode, b"cut short at offset" in done.stdout) == (1, True)
    implied = [
        (each["implied_bid"], each["implied_bid_size"]) for each in messages(tmp_path / "out", "spreads")
    ]
    assert (-10.5, 2) in implied
    told = strikeline("inspect", tmp_path / "capture", tmp_path / "secdef.dat").stdout
    assert all(
        words in told for words in ("MDP 3.0, in pcapng", "secdef.dat", "ZWH27", "cut short at offset")
    )
