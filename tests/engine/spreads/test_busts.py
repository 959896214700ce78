"""A busted trade leaves the market and the ladders as if it had never been made."""

import random

import pytest

from tests.support import notation
from tests.support.scenario import Scenario, pick

SPREAD, NEXT = "ZWH27-ZWK27", "ZWK27-ZWN27"
DAY = "2027-01-12"


class Day(Scenario):
    """Both spreads settled at -14, so their strikes run from -24 to -4, and -13 adds the strike -3."""

    def __init__(self, **options):
        super().__init__(**options)
        self.play("""
            2027-01-11 13:30 | settle | ZWH27 | 600
                             | settle | ZWK27 | 614
                             | settle | ZWN27 | 628
            2027-01-12 09:00 | clock  | ZW    |
        """)

    def at(self, time, kind, **fields):
        """Restarts after each record, so all that a bust needs must have been stored."""
        ts = notation.chicago(time if " " in time else f"{DAY} {time}").isoformat()
        published = self.send({"type": kind, "ts": ts, **fields})
        self.restart()
        return [each.value for each in published if each.value]

    def trade(self, time, symbol, price, id=None, size=1):
        return self.at(time, "trade", symbol=symbol, price=price, size=size, id=id)

    def bust(self, time, symbol, id):
        return self.at(time, "trade_cancel", symbol=symbol, id=id)

    def pending(self, spread=SPREAD):
        return self.view("ladders")[f"CSO.{spread}"]["pending"]

    def future(self, time, names="last volume"):
        self.at(time, "clock")
        return pick(self.view("futures")["ZWH27"], names)


def test_a_bust_withdraws_its_strikes_and_their_copies():
    day = Day()
    day.trade("09:01", SPREAD, -13, "a")
    day.trade("09:02", SPREAD, -10, "b")
    assert day.pending() == day.pending(NEXT) == [-3, -2, -1, 0]
    changes = [each for each in day.bust("09:03", SPREAD, "b") if each["type"] == "strikes"]
    assert pick(changes[0], "action strikes trigger") == ("withdrawn", [-2, -1, 0], "bust")
    assert day.pending() == day.pending(NEXT) == [-3]
    assert day.view("spreads")[SPREAD]["last"] == -13


@pytest.mark.parametrize("id", [None, "later"])
def test_a_strike_that_a_later_sale_has_reached_stays_and_names_that_sale(id):
    day = Day()
    day.trade("09:01", SPREAD, -10, "wrong")
    day.trade("09:02", SPREAD, -12, id)
    day.bust("09:03", SPREAD, "wrong")
    assert day.pending() == [-3, -2]
    listed = [each for each in day.at("20:00", "clock") if each["type"] == "strikes"]
    assert [pick(each, "strikes price") for each in listed if each["strikes"][0] == -3] == [
        ([-3, -2], -12)
    ] * 2


def test_a_strike_that_quotes_have_implied_since_stays():
    day = Day()
    day.trade("09:01", SPREAD, -10, "wrong")
    day.at("09:02", "quote", symbol="ZWH27", bid=601, ask=601.25)
    day.at("09:02", "quote", symbol="ZWK27", bid=613.75, ask=614)
    day.bust("09:03", SPREAD, "wrong")
    assert day.pending() == [-3]


def test_a_strike_that_another_spread_has_earned_stays_as_its_copy():
    day = Day()
    day.trade("09:01", SPREAD, -12, "a")
    day.trade("09:02", NEXT, -13, "b")
    day.bust("09:03", SPREAD, "a")
    assert day.pending() == day.pending(NEXT) == [-3]
    day.bust("09:04", NEXT, "b")
    assert day.pending() == day.pending(NEXT) == []


@pytest.mark.parametrize("leg", ["ZWH27", "ZWK27"])
def test_a_bust_of_either_leg_voids_the_price_that_they_implied(leg):
    day = Day()
    day.trade("09:01:00", "ZWH27", 602, "1")
    day.trade("09:01:01", "ZWK27", 614, "1")
    assert day.pending() == [-3, -2]
    day.bust("09:02", leg, "1")
    assert day.pending() == []


def test_the_other_leg_meets_the_trade_before_the_busted_one():
    day = Day()
    day.trade("09:01:00", "ZWH27", 601)
    day.trade("09:01:01", "ZWH27", 604, "wrong")
    day.trade("09:01:02", "ZWK27", 614)
    day.bust("09:02", "ZWH27", "wrong")
    assert day.pending() == [-3]


@pytest.mark.parametrize("when", ["13:14:40", "13:18"])
def test_volume_last_price_and_estimate_follow(when):
    day = Day()
    day.trade("13:14:10", "ZWH27", 601, size=4)
    day.trade("13:14:20", "ZWH27", 609, "a", size=4)
    day.trade("13:14:21", "ZWH27", 611, "b", size=2)
    day.bust(when, "ZWH27", "a")
    day.at(when, "trade", symbol="ZWH27", id="b", status="cancelled")
    assert day.future("13:19", "last volume settlement_estimate") == (601, 4, 601)


def test_an_estimate_from_the_last_trade_follows_after_the_minute():
    day = Day()
    day.trade("13:00", "ZWH27", 601)
    day.trade("13:10", "ZWH27", 609, "a")
    day.trade("13:16", "ZWH27", 603)
    day.bust("13:17", "ZWH27", "a")
    assert day.future("13:18", "last settlement_estimate estimate_basis") == (603, 601, "last_trade")


def test_a_repeated_trade_counts_once_and_stray_cancels_do_nothing():
    day = Day()
    day.trade("09:01", "ZWH27", 601, "a", size=3)
    day.trade("09:01", "ZWH27", 601, "a", size=3)
    day.trade("09:02", "ZWH27", 602, "b", size=5)
    for symbol, id in [
        ("ZWH27", "b"),
        ("ZWH27", "b"),
        ("ZWH27", "unknown"),
        ("ZWK27", "a"),
        ("ZWH27", "early"),
    ]:
        day.bust("09:05", symbol, id)
    day.trade("09:02", "ZWH27", 602, "b", size=5)
    day.trade("09:04", "ZWH27", 640, "early", size=7)
    assert day.future("09:06") == (601, 3)


def test_after_the_roll_a_cancel_takes_nothing_back_and_its_id_is_free():
    day = Day()
    day.trade("09:01", SPREAD, -13, "1")
    day.trade("09:01", "ZWH27", 601, "1")
    day.bust("19:01", SPREAD, "1")
    day.bust("19:01", "ZWH27", "1")
    day.trade("19:02", "ZWH27", 603, "1", size=2)
    day.bust("09:05", "ZWH27", "1")
    assert -3 in day.listed(f"CSO.{SPREAD}")
    assert day.future("19:03") == (603, 2)


def test_what_is_remembered_is_bounded_and_a_trade_writes_little():
    day = Day(remembered_ids=40)
    ts = notation.chicago(f"{DAY} 09:01").isoformat()
    for number in range(700):
        day.send({"type": "trade", "ts": ts, "symbol": SPREAD, "price": -13, "id": number})
    stored = day.processor.snapshot()
    pages = [value for key, value in stored.items() if "/trades/" in key]
    assert len(pages) <= 5
    assert max(map(len, pages)) < 2000
    assert sum("/bustable/" in key for key in stored) <= 501
    day.at("20:00", "clock")
    assert not [key for key in day.processor.snapshot() if "/trades/" in key or "/bustable/" in key]


@pytest.mark.parametrize("seed", range(12))
def test_busts_leave_what_the_other_sales_alone_would_have(seed):
    rng = random.Random(seed)
    busted, clean, doomed = Day(), Day(), []
    for minute in range(10, 30):
        sale = f"09:{minute}", rng.choice((SPREAD, NEXT)), rng.randint(-21, -7)
        if rng.random() < 0.5:
            busted.trade(*sale, minute)
            doomed.append((sale[1], minute))
        else:
            busted.trade(*sale, rng.choice((None, minute)))
            clean.trade(*sale)
        while doomed and (rng.random() < 0.3 or minute == 29):
            busted.bust(sale[0], *doomed.pop(rng.randrange(len(doomed))))
    for spread in (SPREAD, NEXT):
        assert busted.pending(spread) == clean.pending(spread)
        assert busted.view("spreads")[spread]["last"] == clean.view("spreads")[spread]["last"]
