"""The console, `status` and `tail` under the rule set `exchange`."""

import time
from datetime import date
from functools import cache

import orjson
import pytest

from streams.cli.tail import Selection
from streams.cli.tail_table import Table
from streams.console.overview import chain_kind, overview
from streams.console.view import View
from streams.engine.processor import Processor
from streams.model.errors import Failure
from streams.rulebook.loader import load_rulebook
from streams.tools.simulator import simulate
from tests.support.scenario import built_in_rulebook

EXCHANGE = load_rulebook(rule_set="exchange")
DAY = date(2026, 2, 24)


@cache
def exchange_view(code):
    rulebook, view = EXCHANGE.only([code]), View()
    processor = Processor(rulebook)
    for record in simulate(rulebook, start=DAY, days=1, ticks_per_day=300, option_settlements=False):
        processor.feed(orjson.dumps(record), {})
    for messages in processor.outbox.take().values():
        for _, value in messages:
            view.apply(orjson.loads(value), time.time())
    return view


@pytest.mark.parametrize(
    ("name", "under_exchange", "under_chapters"),
    [
        ("OZWK26", "standard", "standard"),
        ("OZWJ26", "serial", "serial"),
        ("CSO.ZCK26-ZCN26", "spread", "spread"),
        ("OZCK26", "standard", None),
        ("OE1H26", "weekly", None),
        ("OCDJ26", "short-dated", None),
    ],
)
def test_a_chains_kind(name, under_exchange, under_chapters):
    assert chain_kind(EXCHANGE, name, DAY) == under_exchange
    assert chain_kind(built_in_rulebook(), name, DAY) == under_chapters


def test_only_a_reader_with_another_rule_set_is_told_so():
    view = exchange_view("ZL")
    right, wrong = (overview(view, each, time.time(), 300) for each in (EXCHANGE, built_in_rulebook()))
    assert right["other_rulebook"] is None
    assert "chains of ZL that this rulebook, with the rule set chapters" in wrong["other_rulebook"]


def test_with_no_premium_limits_nothing_is_said_of_bands():
    # No premium has been settled, which under premium limits is BandsWithoutReference.
    report = overview(exchange_view("ZL"), EXCHANGE, time.time(), 300)
    assert not [each for each in report["conditions"] if each["name"].startswith("Bands")]


@pytest.mark.parametrize(
    ("symbol", "price", "shown"),
    [
        ("OE1H26 C570", 12.375, "12'3"),
        ("OSDJ26 P1100", 20.5, "20'4"),
        ("ZLK26", 50.1, "50.10"),
        ("ZL1H26 C50.5", 1.25, "1.250"),
        ("ZLK26", 50.123, "50.123"),
    ],
)
def test_tail_writes_a_price_as_its_product_does(symbol, price, shown):
    record = {"type": "settlement", "ts": "2026-02-24T19:30:00Z", "symbol": symbol, "price": price}
    assert Table("ticks", EXCHANGE).row(record).split()[-1] == shown


def test_tail_selects_weeklies_and_names_the_flag_that_is_missing():
    records = [{"series": "OE1H26 C570"}, {"series": "OE2H26 C570"}, {"series": "ZC1H26 C450"}]
    assert list(map(Selection(EXCHANGE.symbols, "KE", None).keeps, records)) == [True, True, False]
    assert list(map(Selection(EXCHANGE.symbols, None, "OE1H26").keeps, records)) == [True, False, False]
    for product, chain in (("ZS", None), (None, "OZSK26")):
        with pytest.raises(Failure, match="--rule-set"):
            Selection(built_in_rulebook().symbols, product, chain)
