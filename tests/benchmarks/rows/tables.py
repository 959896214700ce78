"""How fast made-up tables become records: from opening the file to the last of its sorted records."""

import csv
import random
import tempfile
import tracemalloc
from datetime import date, datetime, timedelta
from functools import partial
from itertools import count, islice, product
from pathlib import Path

import openpyxl

from streams.feeds.feed import open_feed
from streams.rulebook.loader import load_rulebook
from tests.benchmarks.width import Row, cpu_seconds

RULEBOOK = load_rulebook(rule_set="exchange")
_CHAINS = [f"O{code}{month}28" for code in ("ZW", "ZC") for month in "HKNUZ"]
_SERIES = list(product(_CHAINS, range(400, 900, 10), "CP"))


def ticks(rng):
    """Quotes and trades in five months, each with a millisecond of its own."""
    yield "Time", "Symbol", "Type", "Price", "Size", "Bid", "Bid Size", "Ask", "Ask Size"
    at = datetime.fromisoformat("2027-01-14 08:30")
    bids = {f"ZC{month}27": 450 + 5 * place for place, month in enumerate("HKNUZ")}
    sizes = dict.fromkeys(bids, (10, 10))
    while True:
        at += timedelta(milliseconds=rng.randint(1, 30))
        symbol = rng.choice(list(bids))
        bid = bids[symbol] = bids[symbol] + rng.choices((0, 0.25, -0.25), (50, 1, 1))[0]
        if rng.random() < 0.1:
            yield at, symbol, "Trade", bid, rng.randint(1, 50), *[None] * 4
        else:
            on_bid, on_ask = sizes[symbol] = rng.sample([rng.randint(1, 900), rng.choice(sizes[symbol])], 2)
            yield at, symbol, "Quote", None, None, bid, on_bid, bid + 0.25, on_ask


def positions(rng):
    """Accounts of ten series each, three to an owner."""
    yield "Time", "Account", "Owner", "Symbol", "Long", "Short"
    for account in count():
        for chain, strike, right in rng.sample(_SERIES, 10):
            lots = rng.sample([0, rng.randint(1, 400)], 2)
            yield "2027-01-14 16:00", f"A{account}", f"O{account // 3}", f"{chain} {right}{strike}", *lots


def settlements(rng):
    """A thousand series a day."""
    yield "Date", "Symbol", "Strike", "Put/Call", "Settle", "Delta", "Open Interest"
    day = date(2026, 1, 1)
    while True:
        day = RULEBOOK.calendar.next_business_day(day)
        for chain, strike, right in _SERIES:
            premium, delta = rng.randint(1, 1600) / 8, round(rng.random(), 3)
            yield day, chain, strike, right, premium, delta, rng.randint(0, 20_000)


def _as_csv(path, rows):
    with path.open("w", newline="") as file:
        csv.writer(file).writerows(rows)


def _as_workbook(path, rows):
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    for row in rows:
        sheet.append(row)
    book.save(path)


def _read(path, rows):
    with open_feed([path], RULEBOOK) as feed:
        read = sum(entry[7] is None for entry in feed.entries)
    if read < rows:
        raise SystemExit(f"{rows:,} rows gave {read:,} records")


def _rows_a_second(path, rows):
    return rows / cpu_seconds(_read, path, rows)


def _bytes_a_row(path, rows):
    tracemalloc.start()
    try:
        _read(path, rows)
        return tracemalloc.get_traced_memory()[1] / rows
    finally:
        tracemalloc.stop()


def _measure(figure, save, table, rows):
    with tempfile.TemporaryDirectory(prefix="strikeline-bench-") as folder:
        save(path := Path(folder, "table"), islice(table(random.Random(rows)), rows + 1))
        return figure(path, rows)


def _speed(name, least, rows, save, table):
    measure = partial(_measure, _rows_a_second, save, table)
    return Row(name, "rows a second", f"at least {least:,}", rows, "rows", measure)


ROWS = [
    _speed("A table of ticks", 129_000, 50_000, _as_csv, ticks),
    _speed("A table of positions", 80_000, 30_000, _as_csv, positions),
    _speed("A table of option settlements", 80_000, 30_000, _as_csv, settlements),
    _speed("A workbook of positions", 50_000, 10_000, _as_workbook, positions),
    Row(
        "Peak memory in reading a table of positions",
        "bytes a position",
        "at most 333",
        30_000,
        "rows",
        partial(_measure, _bytes_a_row, _as_csv, positions),
    ),
]
