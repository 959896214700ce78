"""Our implied spreads, held against those of CME's matching engine in five minutes of a test session.

CME's prices are taken here from the capture's own `E` and `F` entries, with none of the reader's code.
"""

import csv
import gzip
import re
import struct
from bisect import bisect_right
from collections import defaultdict

import dpkt
import pytest

from streams.model.times import parse_time
from tests.support.files import messages, read, strikeline
from tests.support.real_data import data_dir

SIDES = {b"E": "bid", b"F": "ask"}
TOUCHED_BY_BUTTERFLIES = {"ZCZ6-ZCH7", "ZCH7-ZCK7", "ZCK7-ZCN7"}


def files():
    folder = data_dir() / "mdp3"
    return folder / "mdp3-ch340-2016-11-12.pcapng", folder / "secdef-2015-12-20.dat.gz"


def book_messages(capture):
    with capture.open("rb") as file:
        for _, frame in dpkt.pcapng.Reader(file):
            datagram = dpkt.ethernet.Ethernet(frame).ip.udp
            rest = datagram.data[12:] if datagram.dport == 14340 else b""
            while rest:
                size, _, template = struct.unpack_from("<3H", rest)
                if template == 32:
                    yield rest[:size]
                rest = rest[size:]


@pytest.fixture(scope="module")
def exchanges():
    """By spread and side, and then by the time of each event with entries for it: its best price and size."""
    capture, secdef = files()
    lines = gzip.decompress(secdef.read_bytes()).decode()
    spreads = re.findall(r"\x0148=(\d+)\x0155=\w+\x01107=((\w\w)\w\d-\3\w\d)\x01", lines)
    symbols = {int(number): symbol for number, symbol, _ in spreads}
    levels, best = defaultdict(lambda: [None, None]), defaultdict(dict)
    for message in book_messages(capture):
        ts, count = struct.unpack_from("<Q5xB", message, 10)
        entries = struct.iter_unpack("<qii8xBBc5x", message[24 : 24 + 32 * count])
        for price, lots, number, level, action, kind in entries:
            if kind in SIDES and number in symbols:
                side = levels[number, kind]
                side[level - 1 : level - (action == 0)] = [] if action == 2 else [(price / 10**7, lots)]
                side[:] = [*side, None][:2]
                best[symbols[number], SIDES[kind]][ts] = side[0]
    return best


@pytest.fixture(scope="module")
def ours(tmp_path_factory):
    """The same, from what `replay` publishes."""
    out, best = tmp_path_factory.mktemp("out"), defaultdict(dict)
    strikeline("replay", *files(), "--rule-set", "exchange", "--spreads", "all", "--out", out)
    assert all("has no contract's symbol" in each["detail"] for each in messages(out, "dead-letters"))
    for each in messages(out, "spreads"):
        for side in SIDES.values() if each["type"] == "spread" else ():
            price, symbol = each[f"implied_{side}"], re.sub(r"\d(\d)", r"\1", each["symbol"])
            state = None if price is None else (price, each[f"implied_{side}_size"])
            best[symbol, side][parse_time(each["ts"])] = state
    return best


def as_of(states, ts):
    return [None, *states.values()][bisect_right(list(states), ts)]


def test_every_implied_price_that_the_exchange_sent(exchanges, ours):
    wrong, plain = [], 0
    for (spread, side), states in exchanges.items():
        for ts, state in states.items():
            if state and spread not in TOUCHED_BY_BUTTERFLIES:
                plain += 1
                if (found := as_of(ours[spread, side], ts)) != state:
                    wrong.append((spread, side, found))
    # December wheat's book began before the capture, and no entry had yet given its best bid.
    assert wrong == [("ZWZ6-ZWH7", "bid", None)] * 4
    assert plain - len(wrong) == 528


def test_the_779_states_in_which_both_legs_are_known(exchanges, ours):
    """Only the states' times and spreads are taken from the list that comes with the capture."""
    with (data_dir() / "mdp3" / "implied-in-oracle.csv").open() as file:
        states = [((row["spread"], row["side"]), int(row["transact_ns"])) for row in csv.DictReader(file)]
    assert len(states) == 779
    assert all(as_of(exchanges[key], ts) for key, ts in states)
    missed = [key[0] for key, ts in states if as_of(ours[key], ts) != as_of(exchanges[key], ts)]
    assert set(missed) <= TOUCHED_BY_BUTTERFLIES
    assert len(missed) == 5


def test_todays_templates_on_nine_channels_whose_feeds_fill_each_others_gaps():
    entries = read(data_dir() / "mdp3" / "mdp3-v9-nongrain-2018-09-12.pcap")
    assert {each.fault[0] for each in entries} == {"bad_symbol"}
