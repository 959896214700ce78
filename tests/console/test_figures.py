"""What the console works out for itself, from messages written by hand."""

import pytest

from streams.console.chain import chain_report
from streams.console.market import market_report
from streams.console.settings import ConsoleSettings
from streams.console.view import KEPT, History
from tests.console.support import Market, asked, future, message, spread, view_of
from tests.support.scenario import built_in_rulebook

RULEBOOK = built_in_rulebook()
STATUS = message(
    "status",
    chain="OZCH27",
    underlying="ZCH27",
    phase="listed",
    last_trading_day="2027-02-19",
    business_days_left=0,
    close="2027-02-19T19:20:00Z",
    underlying_price=None,
)
LADDER = message(
    "ladder", chain="OZCH27", strikes=[490, 500, 510], pending=[], lower_edge=None, upper_edge=None
)


def pairs(code, prices, nearby=None, **settings):
    legs = (
        future(f"{code}H27", bid=365, ask=365.5),
        future(f"{code}Z26", **nearby or {"bid": 349.75, "ask": 350.25}),
    )
    view = view_of(*legs, *[spread(f"{code}Z26-{code}H27", **prices)] * bool(prices))
    return market_report(view, RULEBOOK, code, ConsoleSettings(**settings))["pairs"]


def pair(code, **settings):
    (only,) = pairs(code, {"bid": -15.75, "ask": -14.75}, **settings)
    return only


def test_a_pair_is_set_against_full_carry():
    corn = pair("ZC", interest_percent=2.3)
    assert (corn["symbol"], corn["price"], corn["days"]) == ("ZCZ26-ZCH27", -15.25, 90)
    assert corn["full_carry"] == 25.8625
    assert corn["percent_of_carry"] == pytest.approx(100 * 15.25 / 25.8625)


def test_a_pair_that_the_engine_has_not_priced_is_not_shown():
    assert pairs("ZC", {}) == []


@pytest.mark.parametrize(
    ("prices", "shown"),
    [
        ({"bid": 20, "settlement": -15}, (20, "bid")),
        ({"bid": 20, "last": -14}, (20, "bid")),
        ({"ask": -30, "last": -14}, (-30, "ask")),
        ({"bid": -20, "last": -14}, (-14, "last")),
        ({"settlement": -15}, (-15, "settlement")),
        ({"bid": -16, "ask": -15, "stale": True}, (-15.5, "mid")),
    ],
)
def test_a_price_that_is_no_current_mid_says_what_it_is_and_gives_no_carry(prices, shown):
    (only,) = pairs("ZC", prices, {"bid": 385}, interest_percent=2.3)
    assert (only["price"], only["basis"], only["percent_of_carry"]) == (*shown, None)


def test_a_pair_whose_options_have_expired_goes_on_moving_with_its_futures():
    market = Market.simulated(ticks_per_day=20)
    market.play_to("2026-02-23 09:00")
    market.send({"type": "quote", "symbol": "ZWH26", "bid": 600, "ask": 600.25})
    market.send({"type": "quote", "symbol": "ZWK26", "bid": 630, "ask": 630.5})
    market.play_to("2026-02-23 09:01")
    assert market.view.latest["status"]["CSO.ZWH26-ZWK26"]["phase"] == "expired"
    front = market_report(market.view, RULEBOOK, "ZW", ConsoleSettings())["pairs"][0]
    assert (front["symbol"], front["bid"], front["ask"]) == ("ZWH26-ZWK26", -30.5, -29.75)


def test_carry_needs_an_interest_rate_and_a_storage_rate():
    assert pair("ZC")["percent_of_carry"] is None
    assert pair("ZM", interest_percent=2.3)["percent_of_carry"] is None
    assert pair("ZM", interest_percent=0, storage_rates="zm=0.1")["full_carry"] == 9


@pytest.mark.parametrize("text", ["ZW", "ZW=x", "ZW=-1", "ZW=nan", "ZW=inf"])
def test_a_bad_storage_rate_is_named(text):
    with pytest.raises(ValueError, match="is not a product and a rate"):
        ConsoleSettings(storage_rates=f"ZC=0.2,{text}")


def at_the_money(**settled):
    both = {"strike": 500, "premium": 39.828, "open_interest": 7, "trade_date": "2026-02-19", "final": True}
    series = [both | {"right": "C", "delta": None}, both | {"right": "P", "delta": 0.47}]
    premiums = message("premiums", chain="OZCH27", series=series)
    view = view_of(STATUS, LADDER, premiums, future("ZCH27", bid=507, ask=508, **settled))
    report = chain_report(view, RULEBOOK, STATUS)
    assert report["at_the_money"] == 510
    return report["strikes"][1]["call_value"], report["strikes"][1]["put_value"]


@pytest.mark.parametrize(
    "settled",
    [
        {"settlement": 500, "settlement_date": "2026-02-19"},
        {"settlement": 520, "settlement_date": "2026-02-20", "previous_settlement": 500},
    ],
)
def test_a_premium_is_valued_against_its_own_days_settlement(settled):
    # A year at 20% is worth 500 (2 N(0.1) - 1), and its delta is N(0.1) = 0.53983.
    call, put = at_the_money(**settled)
    assert call["volatility"] == put["volatility"] == pytest.approx(0.2, abs=1e-5)
    assert (call["delta"], call["delta_source"]) == (0.53983, "black76")
    assert (put["delta"], put["delta_source"]) == (-0.47, "exchange")


def test_without_that_days_settlement_no_volatility_is_guessed():
    call, _ = at_the_money()
    assert (call["premium"], call["volatility"], call["delta"]) == (39.828, None, None)


def projection(account, long, short):
    lots = {
        "long": long,
        "short": short,
        "exercised": long,
        "lapsed": 0,
        "assigned_min": 0,
        "assigned_max": short,
    }
    return message(
        "projection",
        account=account,
        owner="Grange",
        series=[{"series": "OZCH27 C490", "chain": "OZCH27", "expiring": True, "in_the_money": True} | lots],
        futures=[{"symbol": "ZCH27", "net_now": 0, "net_min": long - short, "net_max": long}],
        breaches=[{"limit": "spot", "month": "ZCH27", "position": 700, "threshold": 600, "certain": False}],
        series_left_out=0,
        rule="10A02",
    )


def test_an_owners_breach_is_given_once_and_an_expired_chain_has_no_projection():
    view = view_of(STATUS, projection("A", 700, 0), projection("B", 5, 30))

    def projected():
        return asked(view, "expiry?name=ozch27", show_accounts=True)["projected"]

    assert len(projected()["breaches"]) == 1
    view.delete("outlook", "A/ZC")
    assert [(row["account"], row["exercised"]) for row in projected()["series"]] == [("B", 5)]
    view.apply(STATUS | {"phase": "expired"}, 0)
    assert projected()["series"] == []


@pytest.mark.parametrize(
    ("query", "first", "count"),
    [
        ("", 0, 300),
        ("series=600", 600, 50),
        ("find=a06", 600, 50),
        ("series=650", 0, 300),
        ("series=-1", 0, 300),
    ],
)
def test_every_account_can_be_reached_by_page_or_by_filter(query, first, count):
    view = view_of(STATUS, *(projection(f"A{number:04}", 1, 0) for number in range(650)))
    rows = asked(view, f"expiry?product=zc&{query}", show_accounts=True)["projected"]["series"]
    assert [row["account"] for row in rows] == [f"A{number:04}" for number in range(first, first + count)]


def test_expiry_opens_on_the_chain_that_is_most_held_and_else_on_the_standard_one():
    short_dated = STATUS | {"chain": "OCDH27", "underlying": "ZCZ27"}
    view = view_of(short_dated, STATUS)
    assert asked(view, "expiry?product=ZC")["chains"] == ["OZCH27", "OCDH27"]
    held = projection("A", 1, 0)
    held["series"][0] |= {"series": "OCDH27 C490", "chain": "OCDH27"}
    view.apply(held, 0)
    assert asked(view, "expiry?product=ZC")["status"]["chain"] == "OCDH27"


def test_a_refusal_outlasts_a_flood_of_accepted_orders():
    def verdict(seq):
        return message(
            "verdict", seq=seq, id=f"o{seq}", of="order", accepted=seq > 0, reason="", repeat=False, detail=""
        )

    view = view_of(*map(verdict, range(KEPT["verdicts"] + 2)))
    assert [each["id"] for each in asked(view, "risk")["refusals"]] == ["o0"]
    assert [len(asked(view, f"verdict?id={each}")["verdicts"]) for each in ("o0", "o1", "o2")] == [1, 0, 1]


def test_a_chart_is_the_same_read_forwards_or_backwards():
    quotes = [
        future("ZCH27", ts=1_771_600_000_000 + 700 * step, bid=step, ask=step + 1) for step in range(5000)
    ]
    forwards, backwards = History(), History()
    for first, last in zip(quotes, reversed(quotes), strict=True):
        forwards.add(first, {})
        backwards.add(last, {}, older=True)
    assert forwards.points == backwards.points
    assert 600 <= len(forwards.points) <= 1200
