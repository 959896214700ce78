"""The `futures` and `premiums` topics, their pacing, and the estimate of the settlement."""

import pytest

from tests.support.notation import in_chicago
from tests.support.scenario import Scenario, pick


def shown(symbol, names):
    """`09:00:01 600 600.25`: when a future's message is stamped, and some of its fields."""

    def describe(message):
        if message["type"] != "future" or message["symbol"] != symbol:
            return None
        return " ".join([in_chicago(message["ts"])[11:], *map(str, pick(message, names))])

    return describe


def tuesday(**settings):
    return Scenario(**settings).play("""
        2027-01-11 13:30 | settle | ZCH27 | 600
                         | settle | ZCK27 | 610
                         | settle | ZCN27 | 615
                         | limit  | ZC    | 30 from 2027-01-12
        2027-01-12 09:00 | clock  | ZC
    """)


def test_ticks_are_shown_at_the_next_second_and_only_if_a_price_or_the_volume_changed():
    tuesday().play(
        """
        09:00:00.100 | quote | ZCH27 | 601 x 5 / 601.25 x 5 |
        09:00:00.200 | trade | ZCH27 | 601.25 x 3           |
        09:00:00.999 | trade | ZCH27 | 601 x 4              |
        09:00:01     | quote | ZCH27 | 601 x 9 / 601.25 x 2 | 09:00:01 601 601.25 601 7 1
        09:00:07     | trade | ZCH27 | 601                  |
        09:00:30     | clock | ZC    |                      | 09:00:08 601 601.25 601 None 1
        """,
        shown("ZCH27", "bid ask last volume change"),
    )


def test_what_is_being_paced_survives_a_restart_and_is_released_at_the_end_of_a_replay():
    day = tuesday(pace_s=10).play("09:00:01 | trade | ZCH27 | 602 x 1")
    day.processor.release_held()
    (message,) = [each.value for each in day.consumer.read(day.processor.outbox.take())]
    assert (in_chicago(message["ts"]), message["last"]) == ("2027-01-12 09:00:10", 602)


def test_a_settlement_is_shown_at_once_with_its_standing_and_the_roll_makes_it_the_previous():
    tuesday().play(
        """
        13:16 | settle | ZCH27 | 604 preliminary | 13:16 604 preliminary 600 4 570 630
        13:40 | settle | ZCH27 | 604.25          | 13:40 604.25 final 600 4.25 570 630
        17:00 | clock  | ZC    |                 | 16:00 604.25 final 604.25 None 574.25 634.25
        """,
        shown("ZCH27", "settlement settlement_standing previous_settlement change limit_down limit_up"),
    )


def test_a_suspect_settlement_is_shown_apart():
    day = tuesday().play("13:30 | settle | ZCH27 | 60")
    found = pick(day.view("futures")["ZCH27"], "settlement settlement_date suspect_settlement")
    assert found == (600, "2027-01-11", 60)


def test_locked_is_a_bid_at_the_limit_up_or_an_offer_at_the_limit_down():
    tuesday().play(
        """
        09:01 | quote  | ZCH27 | 629.75 / 630 |
        09:02 | quote  | ZCH27 | 630 / -      | 09:01:01 None
        09:03 | quote  | ZCH27 | - / 570      | 09:02:01 up
        09:04 | quote  | ZCH27 | 631 / -      | 09:03:01 down
        09:05 | clock  | ZC    |              | 09:04:01 None
        """,
        shown("ZCH27", "locked"),
    )


def test_no_limit_prices_follow_from_a_settlement_that_is_too_old():
    day = tuesday().play("2027-01-13 09:00 | clock | ZC")
    assert pick(day.view("futures")["ZCH27"], "limit limit_down limit_up") == (30, None, None)


def test_a_delivered_month_is_deleted():
    day = tuesday().play("2027-03-31 09:00 | clock | ZC")
    assert "ZCH27" in day.view("futures")
    assert day.play("2027-04-01 09:00 | clock | ZC").view("futures").keys() == {"ZCK27", "ZCN27"}


def estimates(day):
    return {
        name: pick(each, "settlement_estimate estimate_basis") for name, each in day.view("futures").items()
    }


def test_the_estimate_runs_through_the_minute_and_then_stands():
    """(602 x 10 + 603 x 30) / 40 is 602.75. With the late 600 x 20 it is 601.83, which is nearest 601.75."""
    tuesday().play(
        """
        13:13:59 | trade | ZCH27 | 601 x 100 |
        13:14:00 | trade | ZCH27 | 602 x 10  | 13:14 601 last_trade
        13:14:30 | trade | ZCH27 | 603 x 30  | 13:14:01 602 trades
        13:15:00 | trade | ZCH27 | 609 x 500 | 13:14:31 602.75 trades
        13:14:59 | trade | ZCH27 | 600 x 20  |
        13:16    | clock | ZC    |           | 13:15:01 601.75 trades
        """,
        shown("ZCH27", "settlement_estimate estimate_basis"),
    )


@pytest.mark.parametrize(("low", "high", "estimate"), [(602, 602.25, 602), (597, 597.25, 597.25)])
def test_a_tie_goes_toward_the_previous_settlement(low, high, estimate):
    day = tuesday().play(f"""
        13:14:10 | trade | ZCH27 | {low} x 5
                 | trade | ZCH27 | {high} x 5
        13:15    | clock | ZC
    """)
    assert estimates(day)["ZCH27"] == (estimate, "trades")


@pytest.mark.parametrize(
    ("trade", "quote", "expected"),
    [
        ("603", "602 / 604", (603, "last_trade")),
        ("603", "604 / 605", (604, "bid")),
        ("603", "601 / 602", (602, "ask")),
        (None, "599 / 601", (600, "previous_settlement")),
        (None, "604 / 605", (604, "bid")),
    ],
)
def test_with_no_trade_in_the_minute_the_last_price_is_moved_inside_the_quote(trade, quote, expected):
    day = tuesday().play(f"12:00 | trade | ZCH27 | {trade}" if trade else "")
    day.play(f"""
        13:14:50 | quote | ZCH27 | {quote}
        13:15:00 | quote | ZCH27 | 620 / 621
        13:16    | clock | ZC
    """)
    assert estimates(day)["ZCH27"] == expected


def test_other_months_follow_the_most_traded_one():
    """May leads at 612. July is 612 + (4 + 3 x 5) / 4 = 616.75, and March is 612 - 10.25."""
    day = tuesday().play("""
        09:30    | settle | ZCU27       | 590 for 2027-01-11
        10:00    | trade  | ZCH27       | 605 x 10
        13:14:10 | trade  | ZCK27       | 612 x 11
                 | trade  | ZCK27-ZCN27 | -4 x 1
                 | trade  | ZCK27-ZCN27 | -5 x 3
                 | quote  | ZCH27-ZCK27 | -10.5 / -10
        13:15    | clock  | ZC
    """)
    assert estimates(day) == {
        "ZCH27": (601.75, "spread_quotes"),
        "ZCK27": (612, "trades"),
        "ZCN27": (616.75, "spread_trades"),
        "ZCU27": (591.75, "net_change"),
    }


def test_with_no_market_there_is_no_estimate():
    assert set(estimates(tuesday().play("13:16 | clock | ZC")).values()) == {(None, None)}


@pytest.mark.parametrize(("day", "minute"), [("2013-01-08", "13:59"), ("2027-11-26", "11:59")])
def test_the_minute_follows_the_hours_of_its_day(day, minute):
    symbol = f"ZCZ{day[2:4]}"
    played = Scenario().play(f"""
        {day} {minute}:30 | trade | {symbol} | 600 x 1
        {minute}:59       | clock | ZC
    """)
    assert estimates(played) == {symbol: (600, "trades")}


def test_premiums_have_each_series_latest_settlement():
    day = tuesday().play("""
        09:01 | settle | CSO.ZCH27-ZCK27 C-10 | 2 for 2027-01-11 delta 0.5 open 70
        13:30 | settle | CSO.ZCH27-ZCK27 C-10 | 2.5 preliminary
              | settle | CSO.ZCH27-ZCK27 P-12 | 1
        13:31 | clock  | ZC
    """)
    rows = day.view("premiums")["CSO.ZCH27-ZCK27"]["series"]
    assert [tuple(row.values()) for row in rows] == [
        (-12, "P", 1, None, None, "2027-01-12", True, None),
        (-10, "C", 2.5, None, 70, "2027-01-12", False, "2027-01-11"),
    ]
    assert len(day.messages("premiums")) == 2
    day.play("""
        2027-02-19 13:30 | settle | ZCH27 | 600
                         | settle | ZCK27 | 610
        2027-03-10 09:00 | clock  | ZC
    """)
    assert day.view("premiums") == {}


def test_a_topic_can_be_sent_afresh():
    day = tuesday().play("09:01 | trade | ZCH27 | 602\n09:02 | clock | ZC")
    day.processor.republish(["futures"])
    sent = day.send({"type": "clock", "ts": "2027-01-12T15:03:00Z"})
    resent = [(each.key, each.value["last"]) for each in sent if each.topic == "futures"]
    assert resent == [("ZCH27", 602), ("ZCK27", None), ("ZCN27", None)]
