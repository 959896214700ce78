"""The simulated market is one that could have happened, and the engine takes all of it."""

import gc
import tracemalloc
from collections import Counter, defaultdict, deque
from datetime import date, datetime, time
from fractions import Fraction
from itertools import islice, pairwise
from random import Random
from statistics import correlation
from zoneinfo import ZoneInfo

import orjson
import pytest

from streams.engine.processor import Processor
from streams.model.prices import SCALE
from streams.model.topics import INPUT_TOPICS, TOPIC_OF_TYPE
from streams.rulebook.loader import LATER_AMENDMENTS, load_rulebook
from streams.tools.simulator import simulate, simulate_timed
from streams.tools.simulator.futures import Curve

RULEBOOK = load_rulebook()
THURSDAY = date(2026, 2, 19)  # March options expire the next day

OWN_PRODUCTS = """
[hours.late]
timezone = "America/Chicago"
from.start = { day = [09:00:00, 17:30:00] }

[products.OAT]
name = "Oats, with hours that run over the roll"
unit = "cents/bu"
currency = "USD"
point_value = 50
tick = 0.5
months = "HNZ"
hours = "late"
plausible = [300, 330]
daily_limits = { start = 2 }

[products.OAT.spread_options]
chapter = "15B"
style = "european"
premium_tick = 0.25
cabinet = [1, 6]
premium_limit = true
consecutive = 2
consecutive_step = 0.25
longer_step = 5
strikes_each_side = 4

[products.BAR]
name = "Barley, with no options"
unit = "EUR/tonne"
currency = "EUR"
point_value = 50
tick = 0.05
months = "X"
hours = "eu_wheat"
plausible = [20, 900]
"""


def market(rulebook=RULEBOOK, **arguments):
    return list(simulate(rulebook, **{"start": THURSDAY, "days": 3, "ticks_per_day": 500} | arguments))


def through_engine(records, rulebook=RULEBOOK):
    """The processor's counts, by what happened and label."""
    processor, counts = Processor(rulebook), Counter()
    for record in records:
        processor.feed(orjson.dumps(record), {}, TOPIC_OF_TYPE[record["type"]])
        taken = processor.outbox.take()
        assert taken.get("dead-letters") is None
        counts["expiries", ""] += sum(b'"phase":"expired"' in (v or b"") for _, v in taken.get("status", ()))
    for (what, _, label), number in processor.counts.items():
        counts[what, label] += number
    return counts


def when(record, zone="America/Chicago"):
    return datetime.fromisoformat(record["ts"]).astimezone(ZoneInfo(zone))


def prices(record):
    return [Fraction(str(record[key])) for key in ("bid", "ask", "price") if record.get(key) is not None]


def ticks(records):
    return [record for record in records if record["type"] in ("quote", "trade")]


def future_settlements(records):
    return [record for record in records if record["type"] == "settlement" and " " not in record["symbol"]]


def test_a_seed_gives_one_market():
    assert market(seed=7) == market(seed=7)
    assert ticks(market(seed=7)) != ticks(market(seed=8))


def test_a_products_ticks_do_not_depend_on_what_else_is_simulated():
    alone = market(products=["ZC"], orders_per_day=0, option_settlements=False)
    assert ticks(alone) == [tick for tick in ticks(market()) if tick["symbol"].startswith("ZC")]
    assert not any(record["type"] == "order" or " " in record["symbol"] for record in alone)


def test_records_are_in_the_order_that_the_engine_takes_them():
    keys = [(when(r), INPUT_TOPICS.index(TOPIC_OF_TYPE[r["type"]])) for r in market(orders_per_day=200)]
    assert keys == sorted(keys)


def test_days_are_business_days_after_one_of_settlements_alone():
    # Saturday; Monday the 16th is Presidents' Day.
    records = market(start=date(2026, 2, 14), days=2, products=["ZW"], orders_per_day=9)
    assert {r["trade_date"] for r in future_settlements(records)} == {
        "2026-02-13",
        "2026-02-17",
        "2026-02-18",
    }
    assert {r["type"] for r in records if when(r).day == 13} == {"settlement", "limit"}
    assert len(ticks(records)) == 2 * 500
    assert sum(record["type"] == "order" for record in records) == 2 * 9


def test_ticks_and_orders_come_only_while_the_session_is_open():
    def moments(product, zone):
        records = market(start=date(2025, 11, 26), days=2, products=[product])
        return [when(r, zone) for r in records if r["type"] in ("quote", "trade", "order")]

    # Thanksgiving is the 27th: no evening session, and an early close the day after.
    sessions = {
        25: [(time(19), time.max)],
        26: [(time.min, time(7, 45)), (time(8, 30), time(13, 20))],
        28: [(time(8, 30), time(12, 5))],
    }
    wheat = moments("ZW", "America/Chicago")
    assert {moment.day for moment in wheat} == sessions.keys()
    assert all(any(start <= m.time() < end for start, end in sessions[m.day]) for m in wheat)
    assert all(time(10, 30) <= moment.time() < time(18, 35) for moment in moments("WEU", "Europe/Paris"))


@pytest.mark.parametrize(("product", "tick"), [("ZW", "1/4"), ("ZC", "1/4"), ("ZM", "1/10"), ("WEU", "1/4")])
def test_prices_are_on_the_tick_and_quotes_are_not_crossed(product, tick):
    records = market(products=[product])
    assert all(
        p % Fraction(tick) == 0 for r in ticks(records) + future_settlements(records) for p in prices(r)
    )
    assert all(r["bid"] < r["ask"] for r in records if r["type"] == "quote")


def test_spreads_are_quoted_and_traded_near_their_legs():
    last, gaps, kinds = {}, [], set()
    for tick in ticks(market(products=["ZC"], days=1, ticks_per_day=20_000)):
        last[tick["symbol"]] = prices(tick)[0]
        if tick["symbol"] == "ZCH26-ZCK26" and {"ZCH26", "ZCK26"} <= last.keys():
            kinds.add(tick["type"])
            gaps.append(abs(last["ZCH26-ZCK26"] - (last["ZCH26"] - last["ZCK26"])))
    assert kinds == {"quote", "trade"}
    assert max(gaps) <= 2


def test_a_market_that_runs_away_locks_at_its_limit():
    class Gap(Curve):
        def value(self, month, ts):
            return (600 if ts < RULEBOOK.calendar.roll(THURSDAY) else 900) * SCALE

    curves = {"ZW": Gap(RULEBOOK.products["ZW"], Random(1))}
    feed = simulate_timed(RULEBOOK, start=THURSDAY, days=2, ticks_per_day=300, products=["ZW"], curves=curves)
    records = [record for _, _, record in feed if record.get("symbol") in ("ZW", "ZWH26")]
    assert [(r["limit"], r["trade_date"]) for r in records if r["type"] == "limit"] == [(35, "2026-02-19")]
    assert [record["price"] for record in future_settlements(records)] == [600, 635, 670]
    assert {(r["bid"], r["ask"]) for r in records if r["type"] == "quote"} == {(635, None), (670, None)}


def test_a_new_limit_is_announced_the_day_before():
    records = market(start=date(2025, 10, 31), products=["ZW"], ticks_per_day=0, option_settlements=False)
    limits = [(when(r).day, r["trade_date"], r["limit"]) for r in records if r["type"] == "limit"]
    assert limits == [(30, "2025-10-31", 40), (31, "2025-11-03", 35)]


def test_months_move_together_but_not_as_one():
    settled = defaultdict(list)
    for record in future_settlements(
        market(days=90, ticks_per_day=5, products=["ZW"], option_settlements=False)
    ):
        settled[record["symbol"]].append(record["price"])
    july, december = ([after - before for before, after in pairwise(settled[s])] for s in ("ZWN26", "ZWZ26"))
    assert 0.9 < correlation(july, december) < 0.9999


def test_option_settlements_keep_put_call_parity_and_end_at_exercise_value():
    days = defaultdict(dict)
    for record in market(products=["ZW"], days=2):
        if record["type"] == "settlement":
            days[record["trade_date"]][record["symbol"]] = record
    checked = Counter()
    for day, settled in days.items():
        march, may = settled["ZWH26"]["price"], settled["ZWK26"]["price"]
        for chain, underlying in (("OZWH26", march), ("CSO.ZWH26-ZWK26", march - may)):
            for strike in [name.partition(" C")[2] for name in settled if name.startswith(f"{chain} C")]:
                call, put = settled[f"{chain} C{strike}"], settled[f"{chain} P{strike}"]
                gain = underlying - float(strike)
                assert call["price"] - put["price"] == pytest.approx(gain, abs=0.125)
                assert call["delta"] - put["delta"] == pytest.approx(1, abs=0.0002)
                if day == "2026-02-20":
                    assert (call["price"], put["price"]) == (max(0, gain), max(0, -gain))
                if abs(gain) < 1 or (chain == "OZWH26" and abs(gain) <= 5):
                    assert min(call["open_interest"], put["open_interest"]) > 0
                    checked[day, chain, "near the money"] += 1
                checked[day, chain] += 1
    assert len(checked) == 3 * 2 * 2


@pytest.mark.slow
def test_the_engine_takes_an_expiry_week_whole():
    counts = through_engine(market(days=4, orders_per_day=100))
    # OZWH26, OWEUH26; the March spreads H-K and H-N of wheat, H-K, H-N and H-Z of corn, and H-K of meal.
    assert counts["expiries", ""] == 8
    assert counts["strikes_listed", "observed"] == 0
    verdicts = {label: number for (what, label), number in counts.items() if what == "order_verdicts"}
    assert 0.8 < verdicts["ok"] / (4 * 4 * 100) < 0.98
    assert {"off_tick", "bad_cabinet", "not_listed", "above_band"} <= verdicts.keys()
    assert not {"market_closed", "trading_ended"} & verdicts.keys()


@pytest.mark.years
@pytest.mark.parametrize(("start", "seed"), [(date(2008, 1, 2), 2), (date(2012, 4, 2), 3)])
def test_the_engine_takes_a_year_under_older_hours_and_limits(start, seed):
    records = simulate(RULEBOOK, start=start, days=260, ticks_per_day=8, seed=seed, option_settlements=False)
    # Each month ends an option month of both wheats.
    assert through_engine(records)["expiries", ""] > 2 * 12


def test_products_from_a_users_rulebook_are_simulated(tmp_path):
    (tmp_path / "own.toml").write_text(OWN_PRODUCTS)
    rulebook = load_rulebook([tmp_path / "own.toml"])
    records = market(rulebook, days=60, ticks_per_day=50, products=["OAT", "BAR"], accounts=1)
    assert Counter(tick["symbol"][:3] for tick in ticks(records)) == {"OAT": 3000, "BAR": 3000}
    assert through_engine(records, rulebook)["expiries", ""] == 1


def test_accounts_add_records_in_order_and_change_no_other():
    # In these years the session opened at 17:00, among the last day's notices.
    arguments = {"start": date(2012, 6, 18), "days": 6, "option_settlements": False}
    records = market(accounts=7, **arguments)
    keys = [(when(r), INPUT_TOPICS.index(TOPIC_OF_TYPE[r["type"]])) for r in records]
    assert keys == sorted(keys)
    assert [r for r in records if TOPIC_OF_TYPE[r["type"]] in ("ticks", "orders")] == market(**arguments)


def test_positions_balance_in_the_chains_that_expire_next():
    net = defaultdict(int)
    for record in market(days=1, products=["ZW"], accounts=30):
        if record["type"] == "position":
            net[record["symbol"]] += record["long"] - record["short"]
    assert set(net.values()) == {0}
    held = Counter(symbol.partition(" ")[0] for symbol in net)
    series = dict.fromkeys(("OZWH26", "CSO.ZWH26-ZWK26", "CSO.ZWH26-ZWN26"), 3 * 2)
    assert held == series | dict.fromkeys(("ZWH26", "ZWK26", "ZWN26"), 1)


@pytest.mark.years
def test_the_engine_accepts_every_notice_and_halt_over_two_years():
    rulebook = load_rulebook([LATER_AMENDMENTS])  # the deadline moves to 17:30 on the way
    arguments = {"days": 500, "ticks_per_day": 2, "orders_per_day": 0, "option_settlements": False}
    records = market(rulebook, start=date(2013, 1, 2), products=["ZW", "ZM"], accounts=5, **arguments)
    counts, kinds = through_engine(records, rulebook), Counter(record["type"] for record in records)
    assert counts["instruction_verdicts", "ok"] == kinds["instruction"]
    assert counts["command_verdicts", "ok"] == kinds["command"] > 0
    assert counts["lots", "exercise"] == counts["lots", "assignment"] > 0
    assert counts["lots", "lapse"] > 0
    notices = [record for record in records if record["type"] == "instruction"]
    assert {(r["action"], "ground" in r) for r in notices} == {
        ("exercise", False),
        ("abandon", False),
        ("exercise", True),
    }
    assert any(when(notice).day < 15 for notice in notices), "none was early"


@pytest.mark.parametrize("effective", [THURSDAY, date(2026, 2, 20)])
def test_only_chains_that_commence_under_an_amendment_follow_it(tmp_path, effective):
    (tmp_path / "own.toml").write_text(
        f"[amendments.steps]\neffective = {effective}\nproducts.ZC.spread_options.consecutive_step = 0.75"
    )
    rulebook = load_rulebook([tmp_path / "own.toml"])
    records = market(rulebook, products=["ZC"], ticks_per_day=20, accounts=3)
    through_engine(records, rulebook)

    def on_new_grid(chain):
        names = [r["symbol"] for r in records if r.get("symbol", "").startswith(f"{chain} C")]
        return {Fraction(name.rpartition("C")[2]) % Fraction(3, 4) == 0 for name in names} == {True}

    assert on_new_grid("CSO.ZCK26-ZCN26") == (effective == THURSDAY)
    assert on_new_grid("CSO.ZCH27-ZCK27")  # replaces March 2026 on Monday


@pytest.mark.years
def test_memory_stays_level_over_years():
    feed = simulate(
        RULEBOOK, start=THURSDAY, days=2520, ticks_per_day=5, products=["ZC"], option_settlements=False
    )
    tracemalloc.start()
    try:
        held = []
        for _ in range(2):
            assert deque(islice(feed, 12_000), maxlen=1)
            gc.collect()
            held.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    # Keeping even one reference for each record would take 96,000 bytes.
    assert held[1] - held[0] < 50_000


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"start": date(1990, 1, 1)}, "calendar"),
        ({"start": date(RULEBOOK.calendar.years[0], 1, 1)}, "calendar"),
        ({"start": date(RULEBOOK.calendar.years[-1], 6, 1)}, "calendar"),
        ({"days": 10**9}, "calendar"),
    ],
)
def test_impossible_arguments_are_refused_before_any_record(arguments, message):
    with pytest.raises(ValueError, match=message):
        simulate(RULEBOOK, **{"start": THURSDAY, "days": 1, "ticks_per_day": 1} | arguments)
