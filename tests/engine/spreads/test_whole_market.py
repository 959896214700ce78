"""Every pair of listed months, butterflies, and the quotes that spreads imply for futures."""

import random

import pytest

from tests.support import notation, watch
from tests.support.scenario import Scenario, pick

H_K, K_N, H_U = "ZWH27-ZWK27", "ZWK27-ZWN27", "ZWH27-ZWU27"
FLY = "ZW:BF H27-K27-N27"
IMPLIED = "implied_bid implied_bid_size implied_ask implied_ask_size"


def test_a_pair_without_options_is_paced():
    day = Scenario(spread_pace_s=10).play(
        """
        2027-01-12 09:00:01 | quote | ZWH27 | 600 x 4 / 601 x 5 |
                   09:00:02 | quote | ZWU27 | 630 x 6 / 631 x 7 |
                   09:00:03 | quote | ZWU27 | 630 x 2 / 632 x 7 |
                   09:00:10 | clock | ZW    |                   | -32 x 4 / -29 x 2
        # A change that is undone before the next look is never sent.
                   09:00:11 | quote | ZWH27 | 599 x 4 / 601 x 5 |
                   09:00:12 | quote | ZWH27 | 600 x 4 / 601 x 5 |
                   09:00:21 | quote | ZWH27 | 600 x 3 / 601 x 5 |
        """,
        watch.spread(H_U),
    )
    day.play("09:00:45 | clock | ZW | | -32 x 3 / -29 x 2", watch.spread(H_U))
    assert day.view("spreads")[H_U]["ts"] == "2027-01-12T15:00:30Z"
    day.play("09:01:10 | clock | ZW | | -32 x 3 / -29 x 2 stale", watch.spread(H_U))


def test_spreads_all_publishes_each_change_and_sends_what_was_waiting():
    day = Scenario().play("""
        2027-01-12 09:00:01 | quote | ZWH27 | 600 / 601
                   09:00:02 | quote | ZWU27 | 630 / 631
    """)
    assert day.change_terms(None, watch.spread(H_U), spreads="all") == ["-31 / -29"]
    day.play("09:00:03 | quote | ZWU27 | 630 x 1 / 632 x 1 | -32 / -29", watch.spread(H_U))
    day.play(
        """
        09:00:04 | quote | ZWU27 | 630 x 2 / 632 x 1 |
                 | quote | ZWH27 | 600 x 9 / 601 x 9 | -32 x 1 / -29 x 2
        """,
        watch.spread(H_U),
    )
    assert day.change_terms(None, watch.spread(H_U), spreads="paced") == []
    day.play("09:00:30 | clock | ZW | |", watch.spread(H_U))


def test_every_pair_of_listed_months_is_priced_until_its_nearby_ends():
    day = Scenario().play("""
        2027-03-11 13:30 | settle | WEUH27        | 190
                         | settle | WEUK27        | 192
        2027-03-12 09:00 | trade  | WEUK27-WEUZ27 | -7
                   09:01 | clock  | WEU           |
    """)
    prices = {key: pick(message, "last settlement") for key, message in day.view("spreads").items()}
    assert prices == {"WEUH27-WEUK27": (None, -2), "WEUK27-WEUZ27": (-7, None)}
    day.play("2027-03-22 09:00 | trade | WEUH27-WEUK27 | -2")
    assert day.view("spreads").keys() == {"WEUK27-WEUZ27"}
    assert day.count("unlisted") == 1


def test_a_pair_outlives_its_options():
    day = Scenario(keep_expired_days=1).play("""
        2027-02-18 13:30 | settle | ZWH27 | 600
                         | settle | ZWK27 | 614
        2027-02-19 13:30 | settle | ZWH27 | 601
                         | settle | ZWK27 | 614
    """)
    day.play(
        """
        2027-02-26 09:00:01 | quote | ZWH27 | 600 / 601 |
                            | quote | ZWK27 | 614 / 615 |
                   09:00:15 | clock | ZW    |           | -15 / -13
        """,
        watch.spread(H_K),
    )
    assert f"CSO.{H_K}" not in day.view("status")
    day.play("2027-03-16 09:00 | clock | ZW |")
    assert H_K not in day.view("spreads")


def test_a_month_too_far_ahead_makes_no_pair():
    day = Scenario(spreads="all").play("""
        2027-01-12 09:00 | quote | ZWH27       | 600 / 601
                         | quote | ZWH37       | 700 / 701
                         | quote | ZWH27-ZWH37 | -101 / -99
    """)
    assert (day.view("spreads"), day.count("unlisted")) == ({}, 1)


def test_a_butterfly_implies_each_of_its_spreads_from_the_other():
    day = Scenario().play(
        f"""
        2027-01-12 09:00 | quote | {FLY} | -5 x 8 / -4 x 3   |
                         | quote | {K_N} | -10 x 6 / -9 x 20 | -15 x 6 / -13 x 3
                         | quote | ZWK27 | 614 x 2 / 615 x 4 |
        # The legs' bid is as good, so its size is added. Their ask is worse.
                         | quote | ZWH27 | 600 x 9 / 602 x 9 | -15 x 10 / -13 x 3
                         | quote | ZWH27 | 600 x 1 / 602 x 9 | -15 x 7 / -13 x 3
        """,
        watch.spread(H_K),
    )
    day.play(f"09:00 | quote | {H_K} | -14.5 x 1 / -14 x 50 | -10.5 x 1 / -9 x 8", watch.spread(K_N))
    day.play("09:00 | quote | ZW:BF H7-K7-N7 | - / - | -15 x 1 / -12 x 2", watch.spread(H_K))


def test_a_butterfly_lists_no_strike_and_is_guarded():
    Scenario().play(
        f"""
        2027-01-11 13:30 | settle | ZWH27 | 600      |
                         | settle | ZWK27 | 614.5    |
                         | settle | ZWN27 | 625      |
        2027-01-12 09:00 | clock  | ZW    |          | listed -24..-4 commencement
                         | quote  | {K_N} | -10.5 / - |
                         | quote  | {FLY} | 2 / -    |
                         | quote  | ZWH27 | 600 / -  |
                         | trade  | {FLY} | 2        |
                         | quote  | {FLY} | 600 / -  | dead letter implausible_spread
        """,
        watch.strikes(f"CSO.{H_K}"),
    )


def test_a_futures_implied_quote_is_the_best_over_its_spreads():
    day = Scenario().play(f"""
        2027-01-12 09:00:00 | quote | ZWK27 | 614 x 5 / 615 x 5
                            | quote | ZWU27 | 630 x 9 / 631 x 9
                            | quote | {H_K} | -14 x 2 / -13 x 7
                            | quote | {H_U} | -30 x 4 / -29.5 x 1
                   09:00:01 | clock | ZW    |
    """)
    assert pick(day.view("futures")["ZWH27"], f"bid {IMPLIED}") == (None, 600, 6, 601.5, 1)

    day.play("09:00:01 | quote | ZWU27 | 630 x 3 / 631 x 9\n09:00:02 | clock | ZW |")
    assert pick(day.view("futures")["ZWH27"], IMPLIED) == (600, 5, 601.5, 1), "it follows another's size"

    day.play("09:00:02 | quote | ZWK27 | 615.5 x 5 / 616 x 5\n09:00:03 | clock | ZW |")
    assert pick(day.view("futures")["ZWH27"], IMPLIED) == (600, 3, 601.5, 1), "a bid at the ask is hidden"

    day.play("16:00:01 | clock | ZW |")
    assert "ZWH27" not in day.view("futures")


def test_a_future_says_when_its_quote_is_stale():
    day = Scenario().play("2027-01-12 09:00 | quote | ZWH27 | 600 / 601\n09:01:01 | clock | ZW |")
    assert day.view("futures")["ZWH27"]["stale"]
    day.play("09:01:02 | quote | ZWH27 | 600 / 601\n09:01:03 | clock | ZW |")
    assert not day.view("futures")["ZWH27"]["stale"]


@pytest.mark.parametrize(
    "settings", [{}, {"spreads": "all"}, {"conflate": 20_000}, {"conflate": 9_000, "spreads": "all"}]
)
def test_a_restore_at_any_point_changes_no_byte(settings):
    chance = random.Random(26)
    prices = {"ZWH27": 600, "ZWK27": 614, "ZWU27": 630, "ZWZ28": 660, H_K: -14, H_U: -30}
    prices |= {"ZWK27-ZWU27": -16, "ZW:BF H27-K27-U27": 2, "ZW:BF K27-U27-Z28": 14}
    steady, restarted = Scenario(**settings), Scenario(**settings)
    for day in ("2027-02-19", "2027-02-22", "2027-03-15"):  # the options end, and then the future
        for second in sorted(chance.sample(range(180), 25)):
            symbol = chance.choice(list(prices))
            bid = prices[symbol] + chance.randint(-1, 1)
            quote = f"{bid} x {chance.randint(1, 3)} / {bid + 1} x 2"
            moment = notation.chicago(f"{day} 09:{second // 60:02}:{second % 60:02}")
            record = notation.record(moment, "quote", symbol, quote, "")
            assert restarted.send(record) == steady.send(record)
            restarted.restart()
    assert len(steady.messages("spreads", H_U)) > 3
