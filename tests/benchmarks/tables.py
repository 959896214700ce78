"""How fast a table of ticks becomes records: the market's own ticks, written as a plain CSV."""

import time
from itertools import islice

import orjson

from streams.feeds.feed import open_feed
from streams.ops.runtime import relax_collector
from tests.benchmarks.market import RULEBOOK

_FIELDS = ("ts", "symbol", "type", "price", "size", "bid", "bid_size", "ask", "ask_size")
_MAX_ROWS = 500_000


def write_table(path, market):
    """Returns the number of rows."""
    records = (orjson.loads(payload) for _, payload in market.records)
    ticks = list(islice((each for each in records if each["type"] in ("quote", "trade")), _MAX_ROWS))
    rows = (
        ",".join("" if (cell := each.get(name)) is None else str(cell) for name in _FIELDS) for each in ticks
    )
    path.write_text("\n".join([",".join(_FIELDS), *rows]) + "\n", encoding="utf-8")
    return len(ticks)


def rows_a_second(path, rows):
    """From opening the file to the last of its sorted records, with no engine. By CPU time."""
    relax_collector()
    began = time.process_time()
    with open_feed([path], RULEBOOK) as feed:
        read = sum(entry[7] is None for entry in feed.entries)
    seconds = time.process_time() - began
    if read != rows:
        raise SystemExit(f"{rows:,} rows gave {read:,} records")
    return rows / seconds
