"""Real corn settlements give the published resets, and stay inside the limits that we hold."""

import csv
import gzip
from datetime import date
from itertools import groupby

import orjson
import pytest

from streams.engine.processor import Processor
from streams.model.instruments import MONTH_CODES, Future, month_index
from streams.model.prices import SCALE
from streams.model.times import format_time
from streams.rulebook.book import Rulebook
from streams.rulebook.loader import load_rulebook
from tests.support.real_data import data_dir

pytestmark = pytest.mark.slow

PUBLISHED = {"2014-05-01": 35, "2014-11-03": 25, "2015-05-01": 30, "2015-11-02": 25, "2016-05-02": 25}


def without_published_resets() -> Rulebook:
    rulebook = load_rulebook()
    table = rulebook.products["ZC"].daily_limits
    for first in [first for first in table if first >= date(2014, 5, 1)]:
        del table[first]
    return rulebook


@pytest.fixture(scope="module")
def days():
    """For each day, each future's move and the limit that we held before we saw it."""
    with gzip.open(data_dir() / "corn-2012-2016.csv.gz", "rt") as file:
        rows = list(csv.DictReader(file))
    rulebook = without_published_resets()
    processor, found, before = Processor(rulebook, products=["ZC"]), {}, {}
    for day, curve in groupby(rows, lambda row: row["date"]):
        prices = {row["symbol"]: float(row["settle"]) for row in curve}
        close = rulebook.sessions("ZC").close(date.fromisoformat(day))
        processor.run_until(close)
        found[day] = {
            symbol: (abs(price - before[symbol]), processor.engines["ZC"].limits.of(future(symbol)))
            for symbol, price in prices.items()
            if symbol in before
        }
        for symbol, price in prices.items():
            record = {"type": "settlement", "ts": format_time(close), "symbol": symbol, "price": price}
            processor.feed(orjson.dumps(record | {"trade_date": day}), {})
        assert "dead-letters" not in processor.outbox.take()
        before = prices
    return found


def future(symbol):
    return Future("ZC", month_index(2000 + int(symbol[3:]), MONTH_CODES.index(symbol[2]) + 1))


def held(days, day, symbol="ZCZ16"):
    limit = days[day][symbol][1]
    return limit and (limit.limit / SCALE, limit.source)


def test_the_five_published_resets_are_computed(days):
    assert held(days, "2014-04-30") == (40, "default")
    assert {day: held(days, day) for day in PUBLISHED} == {
        day: (limit, "computed") for day, limit in PUBLISHED.items()
    }


def test_no_real_move_passes_the_limit_in_force(days):
    moves = [(day, symbol, *each) for day, curve in days.items() for symbol, each in curve.items()]
    assert len(moves) > 10_000
    assert [(day, symbol) for day, symbol, move, limit in moves if limit and move * SCALE > limit.limit] == []


def test_only_the_days_after_two_months_settled_at_the_limit_are_expanded(days):
    expanded = {day: held(days, day) for day in list(days)[1:] if "ZCZ16" in days[day]}
    assert {day: each[0] for day, each in expanded.items() if each[1] == "expanded"} == {
        "2013-04-01": 60,
        "2013-04-30": 60,
        "2016-06-22": 40,
    }


def test_the_spot_month_moved_past_the_others_limit(days):
    assert days["2015-06-30"]["ZCN15"] == (30.75, None)
    assert held(days, "2015-06-30") == (30, "computed")
