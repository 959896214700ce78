"""How fast Globex's data becomes records: from opening a simulated file to the last of its sorted records."""

import random
import tempfile
from functools import partial
from pathlib import Path

import databento_dbn as dbn

from streams.feeds.feed import open_feed
from tests.benchmarks.width import Row, cpu_seconds
from tests.support import databento, mdp
from tests.support.files import RULEBOOK

_FUTURES = [product + month for product in ("ZW", "ZC") for month in ("H7", "K7", "N7", "U7", "Z7")]
_ENTRIES_A_PACKET = 3  # one real and two implied, about as in the exchange's capture


def _ticks(count):
    """Yields each one's time, instrument, price and size, on a random walk."""
    chance, ts, prices = random.Random(count), mdp.OPEN, [600.0] * len(_FUTURES)
    for _ in range(count):
        ts, number = ts + chance.randrange(1, 5_000_000), chance.randrange(len(_FUTURES))
        prices[number] += chance.choice([-0.25, 0, 0, 0.25])
        yield ts, number, prices[number], chance.randrange(1, 500)


def _read_a_second(count, records, *contents):
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, str(place)) for place in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content)

        def read():
            with open_feed(paths, RULEBOOK) as feed:
                if (found := sum(entry[7] is None for entry in feed.entries)) < records:
                    raise SystemExit(f"{found:,} records were read, of {records:,}")

        return count / cpu_seconds(read)


def _databento(encoding, count):
    """Top-of-book records, of which one in twenty is a trade too."""
    names = [(symbol, number) for number, symbol in enumerate(_FUTURES)]
    data = bytearray(bytes(databento.metadata(*names, schema=dbn.Schema.MBP_1)))
    for ts, number, price, size in _ticks(count):
        bid, action = int(price * 10**9), dbn.Action.ADD if size % 20 else dbn.Action.TRADE
        level = dbn.BidAskPair(bid, bid + 250_000_000, size, 501 - size)
        data += bytes(dbn.MBP1Msg(1, number, ts, bid, size, action, dbn.Side.BID, 0, ts + 9731, levels=level))
    content = bytes(data) if encoding == "dbn" else databento.exported(bytes(data), encoding)
    return _read_a_second(count, count, content)


def _capture(count):
    """In pcapng, with both feeds. Each event changes a best bid, so it gives a quote."""
    templates, frames, events = mdp.Templates(), [], count // _ENTRIES_A_PACKET
    for place, (ts, number, price, size) in enumerate(_ticks(events)):
        real, *implied = [(number, kind, mdp.CHANGE, 1, price, size) for kind in "0EF"]
        both = templates.book(real, indicator=mdp.MORE, at=ts), templates.book(*implied, at=ts)
        frames += [mdp.frame(mdp.packet(place, *both, sent=ts), feed) for feed in (mdp.FEED_A, mdp.FEED_B)]
    # An event that repeats a price and size gives none.
    return _read_a_second(
        count, events * 0.99, mdp.capture(frames, "pcapng"), mdp.secdef(*enumerate(_FUTURES))
    )


ROWS = [
    Row(
        "Databento's DBN",
        "records a second",
        "at least 200,000",
        40_000,
        "records",
        partial(_databento, "dbn"),
    ),
    Row("Databento's CSV", "rows a second", "at least 80,000", 20_000, "rows", partial(_databento, "csv")),
    Row("Databento's JSON", "rows a second", "at least 80,000", 20_000, "rows", partial(_databento, "json")),
    Row("A capture of MDP 3.0", "book entries a second", "at least 100,000", 21_000, "entries", _capture),
]
