"""What the console works out for itself, from messages written by hand."""

import pytest

from streams.console.chain import chain_report
from streams.console.expiry import expiry_report
from streams.console.market import market_report
from streams.console.risk import risk_report, verdict_report
from streams.console.settings import ConsoleSettings
from streams.console.view import VERDICTS_KEPT, History
from tests.console.support import Market, future, message, view_of
from tests.support.scenario import built_in_rulebook

RULEBOOK = built_in_rulebook()
STATUS = message(
    "status",
    chain="OZCH27",
    underlying="ZCH27",
    phase="listed",
    last_trading_day="2027-02-19",
    underlying_price=None,
)
LADDER = message(
    "ladder", chain="OZCH27", strikes=[490, 500, 510], pending=[], lower_edge=None, upper_edge=None
)


def pair(code, **settings):
    view = view_of(future(f"{code}H27", bid=365, ask=365.5), future(f"{code}Z26", bid=349.75, ask=350.25))
    (only,) = market_report(view, RULEBOOK, code, ConsoleSettings(**settings))["pairs"]
    return only


def test_a_pair_is_implied_from_its_futures_and_set_against_full_carry():
    corn = pair("ZC", interest_percent=2.3)
    assert (corn["symbol"], corn["bid"], corn["ask"], corn["days"]) == ("ZCZ26-ZCH27", -15.75, -14.75, 90)
    assert corn["full_carry"] == 25.8625
    assert corn["percent_of_carry"] == pytest.approx(100 * 15.25 / 25.8625)


def test_a_pair_whose_options_have_expired_goes_on_moving_with_its_futures():
    market = Market.simulated(ticks_per_day=20)
    market.play_to("2026-02-23 09:00")
    market.send({"type": "quote", "symbol": "ZWH26", "bid": 600, "ask": 600.25})
    market.send({"type": "quote", "symbol": "ZWK26", "bid": 630, "ask": 630.5})
    market.play_to("2026-02-23 09:01")
    assert market.view.status["CSO.ZWH26-ZWK26"]["phase"] == "expired"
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
    report = chain_report(view, RULEBOOK, "OZCH27")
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
        rule="10A02",
    )


def test_hidden_accounts_are_added_up_and_an_owners_breach_is_given_once():
    view = view_of(STATUS, projection("A", 700, 0), projection("B", 5, 30))
    projected = expiry_report(view, "OZCH27", show_accounts=False)["projected"]
    assert [(row["exercised"], row["assigned_max"]) for row in projected["series"]] == [(705, 30)]
    assert projected["futures"] == [{"symbol": "ZCH27", "net_now": 0, "net_min": 675, "net_max": 705}]
    assert len(projected["breaches"]) == 1
    view.delete("outlook", "A/ZC")
    (row,) = expiry_report(view, "OZCH27", show_accounts=True)["projected"]["series"]
    assert (row["account"], row["exercised"]) == ("B", 5)
    view.apply(STATUS | {"phase": "expired"}, 0)
    assert expiry_report(view, "OZCH27", show_accounts=True)["projected"]["accounts"] == 0


def test_a_refusal_outlasts_a_flood_of_accepted_orders():
    def verdict(seq):
        return message(
            "verdict", seq=seq, id=f"o{seq}", of="order", accepted=seq > 0, reason="", repeat=False, detail=""
        )

    view = view_of(*map(verdict, range(VERDICTS_KEPT + 2)))
    assert [each["id"] for each in risk_report(view, show_accounts=False)["refusals"]] == ["o0"]
    found = [len(verdict_report(view, each, show_accounts=False)["verdicts"]) for each in ("o0", "o1", "o2")]
    assert found == [1, 0, 1]


def test_a_chart_is_the_same_read_forwards_or_backwards():
    quotes = [
        future("ZCH27", ts=1_771_600_000_000 + 700 * step, bid=step, ask=step + 1) for step in range(5000)
    ]
    forwards, backwards = History(), History()
    for first, last in zip(quotes, reversed(quotes), strict=True):
        forwards.add(first, None)
        backwards.add_earlier(last)
    assert forwards.points == backwards.points
    assert 600 <= len(forwards.points) <= 1200
