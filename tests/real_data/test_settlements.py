"""No real settlement is suspect, and on real days a corrected mistake leaves no trace."""

from datetime import date
from functools import cache
from itertools import groupby
from random import Random

import orjson
import pytest

from streams.engine.processor import Processor
from streams.feeds.feed import open_feed
from streams.feeds.tables.options import TableOptions
from tests.support.generated import business_day
from tests.support.mistakes import Evening, check_mistakes_leave_no_trace, check_order_plays_no_part, stamped
from tests.support.real_data import corn_day_files, data_dir
from tests.support.scenario import built_in_rulebook

pytestmark = pytest.mark.slow

WHEAT, CORN, MEAL = "daily/ZW*.csv", "daily/ZC*.csv", "soybean-meal-2008-2010.csv"
LATER_CORN = "corn-2012-2016.csv.gz"


def read(*paths):
    tables = TableOptions(columns=("*/daily/*.csv:settle=close",))
    with open_feed(paths, built_in_rulebook(), tables=tables) as feed:
        return [payload for *_, payload, fault in feed.entries if payload and fault is None]


@cache
def records_of(pattern):
    return [orjson.loads(payload) for payload in read(*sorted(data_dir().glob(pattern)))]


def suspects_among(payloads, processor=None):
    """How many were suspect, if only for a moment."""
    processor = processor or Processor(built_in_rulebook())
    for payload in payloads:
        processor.feed(payload, {"file": "real", "line": 1})
        processor.outbox.take()
    assert not [key for key in processor.counts if key[0] == "dead_letters"]
    return sum(number for key, number in processor.counts.items() if key[0] == "suspect_settlements")


@pytest.mark.parametrize("pattern", [WHEAT, CORN, LATER_CORN, MEAL])
@pytest.mark.years
def test_no_real_settlement_is_suspect_in_a_shuffled_curve(pattern):
    random = Random(1)
    curves = (list(curve) for _, curve in groupby(records_of(pattern), lambda each: each["trade_date"]))
    records = [each for curve in curves for each in random.sample(curve, len(curve))]
    assert len(records) > 3000
    assert suspects_among(map(orjson.dumps, records)) == 0


def test_no_settlement_of_the_exchanges_own_file_is_suspect():
    payloads = read(data_dir() / "cbt.settle.20121105.s.xml")
    assert payloads
    assert suspects_among(payloads) == suspects_among(reversed(payloads)) == 0


def test_ticks_of_the_corn_day_contradict_none_of_its_settlements(tmp_path):
    ticks, before = corn_day_files(tmp_path)
    day = date(2011, 1, 10)
    processor = Processor(built_in_rulebook(), products=["ZC"])
    assert suspects_among(read(ticks, before), processor) == 0
    curve = [stamped(each, day, "15:59") for each in records_of(CORN) if each["trade_date"] == str(day)]
    assert len(curve) == 10
    assert suspects_among(map(orjson.dumps, curve), processor) == 0
    # March closed near 607. Within a limit of Friday's 595, so only the ticks can contradict it.
    (march,) = (each for each in curve if each["symbol"] == "ZCH11")
    assert suspects_among([orjson.dumps(march | {"price": 580})], processor) == 1


# The files, the day of the mistake, how many days come before it, and a series held at its expiry.
DAYS = {
    "first day": (WHEAT, date(2010, 8, 5), 0, None),
    "corn's first day": (LATER_CORN, date(2013, 4, 10), 0, None),
    "limit up": (WHEAT, date(2008, 2, 11), 2, None),
    "reference day": (WHEAT, date(2008, 3, 3), 2, None),
    "wheat expiry, after which chains enter": (WHEAT, date(2008, 2, 22), 2, "OZWH08 C1100"),
    "corn expiry": (CORN, date(2011, 6, 24), 2, "CSO.ZCN11-ZCU11 C20"),
    "meal in an inverse": (MEAL, date(2009, 6, 10), 2, None),
}


@pytest.fixture(scope="module", params=DAYS)
def evening(request):
    pattern, day, before, series = DAYS[request.param]
    first = day
    for _ in range(before):
        first = business_day(first, -1)
    records = [each for each in records_of(pattern) if str(first) <= each["trade_date"] <= str(day)]
    if series:
        position = {"type": "position", "symbol": series, "account": "ann", "long": 10, "short": 0}
        records.insert(
            sum(each["trade_date"] < str(day) for each in records), stamped(position, day, "09:00")
        )
    return Evening(records[0]["symbol"][:2], records, day), series


def test_corrected_mistake_leaves_no_trace_on_a_real_day(evening):
    _, exercises = check_mistakes_leave_no_trace(evening[0])
    assert bool(exercises) == bool(evening[1])


def test_order_of_a_real_days_settlements_plays_no_part(evening):
    check_order_plays_no_part(evening[0])
