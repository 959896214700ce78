"""A chain's life: the cycle, sessions, the last trading day and its keys' deletion (01.A, 01.D, 01.I)."""

from tests.support import watch
from tests.support.notation import strikes
from tests.support.scenario import Scenario, pick

H_K = "CSO.ZCH27-ZCK27"


def thursday(**options) -> Scenario:
    """09:00 on the day before March corn spreads expire."""
    return Scenario(**options).play("""
        2027-02-17 13:30 | settle | ZCH27 | 600
                         | settle | ZCK27 | 614.5
        2027-02-18 09:00 | clock  | ZC
    """)


def test_phases_of_the_last_trading_day():
    Scenario().play(
        """
        2027-02-17 13:30 | settle | ZCH27 | 600   | 2027-02-17 13:30 awaiting_settlement
                         | settle | ZCK27 | 614.5 |
        2027-02-19 13:22 | settle | ZCH27 | 600   | 2027-02-17 16:00 listed
                         |        |       |       | 2027-02-18 16:00 last_trading_day
                         |        |       |       | 2027-02-19 12:20 close_approaching 60
                         |        |       |       | 2027-02-19 12:50 close_approaching 30
                         |        |       |       | 2027-02-19 13:05 close_approaching 15
                         |        |       |       | 2027-02-19 13:15 close_approaching 5
                         |        |       |       | 2027-02-19 13:19 close_approaching 1
                         |        |       |       | 2027-02-19 13:20 closing_call
                         | settle | ZCK27 | 612   |
        2027-02-23 09:00 | clock  | ZC    |       | 2027-02-19 13:25 exercise_window
                         |        |       |       | 2027-02-19 18:00 corrections
                         |        |       |       | 2027-02-19 19:00 expired
        """,
        watch.phases(H_K),
    )


def test_status_counts_down_and_follows_the_underlying():
    day = thursday()
    fields = "underlying last_trading_day close business_days_left underlying_price nearest_strike"
    assert pick(day.view("status")[H_K], fields) == (
        "ZCH27-ZCK27",
        "2027-02-19",
        "2027-02-19T19:20:00Z",
        1,
        -14.5,
        -14,
    )
    day.play("""
        2027-02-19 12:19:30 | trade | ZCH27-ZCK27 | -12.25
                   12:20:00 | clock | ZC
    """)
    now = "business_days_left underlying_price nearest_strike"
    assert pick(day.view("status")[H_K], now) == (0, -12.25, -12)
    day.play("""
        12:49:30 | quote | ZCH27 | 600 / 601
                 | quote | ZCK27 | 617 / 618
        12:50:00 | clock | ZC
    """)
    assert pick(day.view("status")[H_K], now) == (0, -17, -17), "the midpoint beats an old sale"


def test_closing_call_takes_orders_for_five_minutes():
    day = thursday().play(
        """
        2027-02-17 13:30:00 | settle | ZCN27                | 630    |
        2027-02-19 13:20:00 | order  | CSO.ZCH27-ZCK27 C-15 | 1 at 1 | ok 50
                            | order  | CSO.ZCK27-ZCN27 C-15 | 1 at 1 | refused market_closed
                   13:24:59 | order  | CSO.ZCH27-ZCK27 C-15 | 1 at 1 | ok 50
        """,
        watch.verdicts,
    )
    assert pick(day.view("status")[H_K], "call_order rule") == (strikes(-24, -4), "10J01.D")
    day.play("13:25 | order | CSO.ZCH27-ZCK27 C-15 | 1 at 1 | refused trading_ended", watch.verdicts)
    assert day.view("status")[H_K]["call_order"] == []


def test_soybean_meal_ends_at_the_close():
    day = Scenario().play(
        """
        2027-02-18 13:30    | settle | ZMH27              | 300    |
                            | settle | ZMK27              | 300    |
        2027-02-19 13:19:59 | order  | CSO.ZMH27-ZMK27 C0 | 1 at 1 | ok 100
        """,
        watch.verdicts,
    )
    day.play(
        """
        13:20 | order | CSO.ZMH27-ZMK27 C0 | 1 at 1 | 2027-02-19 13:20 exercise_window
              |       |                    |        | refused trading_ended
        """,
        watch.phases("CSO.ZMH27-ZMK27"),
        watch.verdicts,
    )


def test_expiry_is_held_for_a_final_settlement():
    day = thursday().play("2027-02-19 18:30 | settle | ZCH27 | 600")
    day.play(
        """
                   18:31 | settle | ZCK27 | 612 preliminary    |
                   19:00 | clock  | ZC    |                    | 2027-02-19 19:00 expiry_held
        2027-02-22 13:30 | settle | ZCK27 | 613                |
        2027-02-23 07:00 | settle | ZCK27 | 611 for 2027-02-19 | 2027-02-23 07:00 expired
        """,
        watch.phases(H_K),
    )
    assert day.view("status")[H_K]["underlying_price"] == -11


def test_held_expiry_keeps_its_settlements_for_as_long_as_it_takes():
    day = thursday().play("2027-02-19 13:30 | settle | ZCH27 | 600")
    for date in (1, 2, 3, 4, 5, 8, 9, 10, 11, 12):
        day.play(f"2027-03-{date:02d} 13:30 | settle | ZCH27 | 601")
    day.play(
        "2027-07-01 09:00 | settle | ZCK27 | 611 for 2027-02-19 | 2027-07-01 09:00 expired", watch.phases(H_K)
    )


def test_chain_still_waiting_at_its_close_just_expires():
    day = Scenario().play(
        """
        2027-02-18 09:00 | settle | ZCH27 | 600                | 2027-02-18 09:00 awaiting_settlement
        2027-02-19 13:19 | settle | ZCK27 | 612                |
                   14:00 | settle | ZCK27 | 612 for 2027-02-18 | 2027-02-19 13:20 expired
        """,
        watch.phases(H_K),
    )
    assert H_K not in day.view("ladders")
    assert "expiry_held" not in {each.get("phase") for each in day.messages("status")}


def test_chain_commences_as_soon_as_an_earlier_settlement_arrives():
    Scenario().play(
        """
        2027-02-19 13:00 | settle | ZCH27 | 600 for 2027-02-10 | 2027-02-19 13:00 awaiting_settlement
                   13:01 | settle | ZCK27 | 612 for 2027-02-10 | 2027-02-19 13:01 close_approaching 30
        """,
        watch.phases(H_K),
    )


def test_replacement_enters_on_the_next_trade_date():
    thursday().play(
        """
        2027-02-19 13:30 | settle | ZCH28 | 650 |
                         | settle | ZCK28 | 655 |
        2027-02-21 15:59 | clock  | ZC    |     |
                   16:00 | clock  | ZC    |     | 2027-02-21 16:00 listed
        """,
        watch.phases("CSO.ZCH28-ZCK28"),
    )


def test_sessions_over_thanksgiving():
    Scenario().play(
        """
        2026-11-24 15:00 | clock | ZC | | 2026-11-24 15:00 closed for 2026-11-24
        2026-11-29 20:00 | clock | ZC | | 2026-11-24 16:00 closed for 2026-11-25
                         |       |    | | 2026-11-24 19:00 open for 2026-11-25
                         |       |    | | 2026-11-25 07:45 paused for 2026-11-25
                         |       |    | | 2026-11-25 08:30 open for 2026-11-25
                         |       |    | | 2026-11-25 13:20 closed for 2026-11-25
                         |       |    | | 2026-11-26 16:00 closed for 2026-11-27
                         |       |    | | 2026-11-27 08:30 open for 2026-11-27
                         |       |    | | 2026-11-27 12:05 closed for 2026-11-27
                         |       |    | | 2026-11-29 16:00 closed for 2026-11-30
                         |       |    | | 2026-11-29 19:00 open for 2026-11-30
        """,
        watch.sessions(H_K),
    )


def test_christmas_eve_expiry_closes_early_in_chicago_only():
    day = Scenario().play("2026-12-24 09:00 | clock")
    assert day.view("status")["OZWF27"]["close"] == "2026-12-24T18:05:00Z"
    assert day.view("status")["OWEUF27"]["close"] == "2026-12-24T17:35:00Z"


def keys_of_march_may(day: Scenario) -> set[str]:
    topics = ("spreads", "ladders", "bands", "status")
    return {topic for topic in topics if any("ZCH27-ZCK27" in key for key in day.view(topic))}


def expired_on_friday(**options) -> Scenario:
    return thursday(**options).play("""
        2027-02-19 09:00 | quote  | ZCH27       | 600 / 601
                         | quote  | ZCH27-ZCK27 | -15 / -14
                   13:30 | settle | ZCH27       | 600
                         | settle | ZCK27       | 612
    """)


def test_expired_chains_keys_are_deleted_after_seven_days():
    day = expired_on_friday().play("2027-02-28 15:59 | clock | ZC")
    assert keys_of_march_may(day) == {"spreads", "ladders", "bands", "status"}
    day.play("16:00 | clock | ZC")
    assert keys_of_march_may(day) == {"spreads"}, "the futures still trade"
    day.play("19:00 | order | CSO.ZCH27-ZCK27 C-15 | 1 at 1 | refused trading_ended", watch.verdicts)
    assert keys_of_march_may(day.play("2027-04-01 09:00 | clock | ZC")) == set()
    assert not [key for key in day.processor.snapshot() if "ZCH27-ZCK27" in key]


def test_keep_expired_days_is_a_setting():
    day = expired_on_friday(keep_expired_days=2).play("2027-02-21 16:00 | clock")
    assert keys_of_march_may(day) == {"spreads"}


def test_days_to_deletion_count_from_a_held_expirys_release():
    day = thursday().play("""
        2027-03-09 09:00 | settle | ZCH27 | 600 for 2027-02-19
                         | settle | ZCK27 | 612 for 2027-02-19
        2027-03-16 15:59 | clock  | ZC
    """)
    assert day.view("status")[H_K]["phase"] == "expired"
    assert keys_of_march_may(day.play("16:00 | clock | ZC")) == set()
