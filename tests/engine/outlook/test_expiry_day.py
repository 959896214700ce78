"""The outlook of an expiring chain, and each account's projection."""

from tests.support.scenario import Scenario, pick

CHAIN, SPREAD = "OZWH27", "CSO.ZWH27-ZWK27"


def friday():
    """The March options' last trading day."""
    return Scenario().play("""
        2027-02-17 13:30 | settle | ZWH27 | 601
                         | settle | ZWK27 | 615
        2027-02-18 13:30 | settle | ZWH27 | 601
                         | settle | ZWK27 | 615
                         | limit  | ZW    | 40 from 2027-02-19
        2027-02-19 09:00 | clock  | ZW
    """)


def price(message):
    if message["type"] == "outlook" and message["chain"] == CHAIN:
        return "{} {}".format(*pick(message, "underlying_price price_source"))
    return None


def projected(day, account):
    message = day.view("outlook")[f"{account}/ZW"]
    names = "series exercised lapsed assigned_min assigned_max"
    return [pick(row, names) for row in message["series"]], [tuple(f.values()) for f in message["futures"]]


def test_the_price_comes_from_the_best_source_that_there_is():
    day = friday()
    assert pick(day.view("outlook")[CHAIN], "underlying_price price_source from_previous_day") == (
        601,
        "market",
        True,
    )
    day.play(
        """
        10:00    | trade  | ZWH27 | 603 x 1            |
        13:14:10 | trade  | ZWH27 | 604 x 1            | 603 market
                 |        |       |                    | 603 estimate
        13:16    | trade  | ZWH27 | 609 x 1            | 604 estimate
        13:17    | settle | ZWH27 | 604.25 preliminary | 604.25 preliminary
        17:00    | settle | ZWH27 | 604.5              | 604.5 final
        """,
        price,
    )
    assert CHAIN not in day.play("19:00 | clock | ZW").view("outlook")


def test_only_chains_on_their_last_day_have_an_outlook():
    day = friday()
    assert {each["last_trading_day"] for each in day.messages("outlook")} == {"2027-02-19"}
    assert day.messages("outlook", CHAIN)[0]["ts"] == "2027-02-18T22:00:00Z"
    assert day.view("outlook")[SPREAD]["underlying_price"] == -14


def test_the_estimate_outlasts_the_roll_while_the_expiry_is_held():
    day = friday().play("""
        13:14:10         | trade | ZWH27       | 604 x 1
                         | hold  | OZWH27 C600 | ann 5/0
        2027-02-22 13:15 | trade | ZWH27       | 590 x 1
    """)
    assert pick(day.view("outlook")[CHAIN], "underlying_price price_source") == (604, "estimate")
    day.play("13:16 | settle | ZWH27 | 599 for 2027-02-19")
    assert pick(day.messages("outlook", "ann/ZW")[-1]["series"][0], "price_source lapsed") == ("final", 5)
    assert "ann/ZW" not in day.view("outlook")


def test_strikes_near_the_price_and_the_one_at_risk_of_a_pin():
    """At 602, 600 weighs 100 lots x 3 and 605 weighs 200 x 2. At 601 they weigh 400 and 200."""
    day = friday().play("""
        09:01 | settle | OZWH27 C600 | 4 for 2027-02-18 open 60
              | settle | OZWH27 P600 | 3 for 2027-02-18 open 40
              | hold   | OZWH27 C605 | ann 200/0
              | trade  | ZWH27       | 602
        09:02 | clock  | ZW
    """)
    outlook = day.view("outlook")[CHAIN]
    assert [row["strike"] for row in outlook["strikes"]] == list(range(580, 630, 5))
    assert outlook["strikes"][4] == {
        "strike": 600,
        "distance": -2,
        "open_interest": 100,
        "call": {"open_interest": 60, "held": 0, "in_the_money": True},
        "put": {"open_interest": 40, "held": 0, "in_the_money": False},
    }
    assert outlook["pin_strike"] == 605
    day.play("09:03 | trade | ZWH27 | 601\n09:04 | clock | ZW")
    assert day.view("outlook")[CHAIN]["pin_strike"] == 600


def test_a_locked_future_is_a_warning_until_its_settlement_says_otherwise():
    day = friday().play("10:00 | quote | ZWH27 | 641 / -\n17:00 | clock | ZW")
    for chain in (CHAIN, SPREAD):
        assert day.view("outlook")[chain]["locked"] == [{"symbol": "ZWH27", "side": "up"}]
        assert "ZWH27 is locked limit up" in day.view("outlook")[chain]["warning"]
    day.play("17:01 | settle | ZWH27 | 640")
    assert pick(day.view("outlook")[CHAIN], "locked warning") == ([], None)


def test_a_projection_counts_notices_and_gives_the_range_of_the_draw():
    """Seven of twelve calls are exercised against twelve short lots, of which bob has nine."""
    day = friday().play("""
        09:01 | hold     | OZWH27 C600 | ann 10/0
              | hold     | OZWH27 P600 | ann 4/0
              | hold     | ZWH27       | ann 0/2
              | hold     | OZWH27 C600 | bob 0/9
              | hold     | OZWH27 C600 | cat 0/3
              | hold     | OZWH27 C600 | dan 2/0
              | abandon  | OZWH27 C600 | dan 2
              | abandon  | OZWH27 C600 | ann 3
              | exercise | OZWH27 P600 | ann 1
        09:02 | clock    | ZW
    """)
    assert projected(day, "ann") == (
        [("OZWH27 C600", 7, 3, 0, 0), ("OZWH27 P600", 1, 3, 0, 0)],
        [("ZWH27", -2, 4, 4)],
    )
    assert projected(day, "bob") == ([("OZWH27 C600", 0, 0, 4, 7)], [("ZWH27", 0, -7, -4)])
    sent = len(day.messages("outlook", "bob/ZW"))
    day.play("09:03 | trade | ZWH27 | 602\n09:04 | trade | ZWH27 | 600")
    assert len(day.messages("outlook", "bob/ZW")) == sent
    assert projected(day.play("09:05 | clock | ZW"), "bob") == (
        [("OZWH27 C600", 0, 0, 0, 0)],
        [("ZWH27", 0, 0, 0)],
    )


def test_a_breach_is_certain_only_if_every_draw_gives_it():
    """The limit is 5,000 in one month. Of 6,000 exercised lots, bob's 5,500 short draw 4,500 to 5,500."""
    day = friday().play("""
        09:01 | hold  | OZWH27 C600 | ann 6000/0
              | hold  | OZWH27 C600 | bob 0/5500
              | hold  | OZWH27 C600 | cat 0/1500
        09:02 | clock | ZW
    """)
    found = {
        name: [
            pick(each, "limit month position certain")
            for each in day.view("outlook")[f"{name}/ZW"]["breaches"]
        ]
        for name in ("ann", "bob", "cat")
    }
    assert found == {
        "ann": [("single_month", "ZWH27", 6000, True)],
        "bob": [("single_month", "ZWH27", -5500, False)],
        "cat": [],
    }


def test_an_owners_accounts_cannot_all_draw_their_most():
    day = friday().play("""
        09:01 | hold    | OZWH27 C600 | ann 8000/0
              | abandon | OZWH27 C600 | ann 4000
              | hold    | OZWH27 C600 | bob 0/4000 of mill
              | hold    | OZWH27 C600 | cat 0/4000 of mill
        09:02 | clock   | ZW
    """)
    assert projected(day, "bob")[1] == [("ZWH27", 0, -4000, 0)]
    assert day.view("outlook")["bob/ZW"]["breaches"] == []


def test_an_order_verdict_has_its_premium_and_band_and_a_strike_its_operator():
    day = friday().play("""
        09:01 | settle  | OZWK27 C600 | 50 for 2027-02-18
              | order   | OZWK27 C600 | 1 at 91
              | order   | OZWK27 C600 | 1 at 20.01
              | order   | OZWK27 C610 | 1 cabinet 2
              | command | OZWK27      | list_strike strike=1500
              | settle  | OZWK27 C1500 | 1 for 2027-02-18 open 0
              | settle  | OZWK27 P1500 | 885 for 2027-02-18 open 0
              | command | OZWK27      | delist_strike strike=1500
    """)
    band = {"low": 10, "high": 90, "reference": 50, "limit": 40, "limit_source": "product"}
    assert [pick(each, "reason premium cabinet band") for each in day.messages("verdicts")[:3]] == [
        ("above_band", 91, None, band),
        ("off_tick", 20.01, None, None),
        ("no_reference", None, 2, None),
    ]
    named = [pick(each, "action operator") for each in day.messages("strikes") if each["operator"]]
    assert named == [("listed", "dana"), ("delisted", "dana")]


def test_the_breach_that_an_early_exercise_will_cause_is_projected_on_a_day_with_no_expiry():
    """4,000 futures and 2,000 calls at a delta of 0.4 are 4,800. Exercising 1,000 adds 600."""
    day = Scenario(book="firm").play("""
        2027-01-11 13:30 | settle   | ZWK27       | 600
                         | settle   | OZWK27 C600 | 20 delta 0.4
        2027-01-12 09:00 | hold     | ZWK27       | ann 4000/0
                         | hold     | OZWK27 C600 | ann 2000/0
                         | hold     | OZWK27 C600 | bob 0/50
                         | exercise | OZWK27 C600 | ann 1000
                   09:01 | clock    | ZW
    """)
    assert list(day.view("outlook")) == ["ann/ZW"]
    assert projected(day, "ann") == ([("OZWK27 C600", 1000, 0, 0, 0)], [("ZWK27", 4000, 5000, 5000)])
    foreseen = day.view("outlook")["ann/ZW"]["breaches"]
    assert [pick(each, "limit position certain") for each in foreseen] == [("single_month", 5400, True)]
    assert day.view("exposures")["ann/ZW"]["breaches"] == []
    assert "ann/ZW" in day.play("20:00 | clock | ZW").view("outlook"), "it waits for the final settlement"
    day.play("20:01 | settle | ZWK27 | 600")
    assert [each["position"] for each in day.view("exposures")["ann/ZW"]["breaches"]] == [5400]
    assert day.view("outlook") == {}


def test_a_projection_counts_a_month_as_spot_if_it_will_be_by_the_evening():
    """May is spot from the close on April 29, and the limit is then 600."""
    day = Scenario(book="firm").play("""
        2027-04-28 17:00 | hold     | ZWK27       | ann 601/0
                         | hold     | OZWN27 C600 | ann 5/0
                         | exercise | OZWN27 C600 | ann 1
                   17:01 | clock    | ZW
    """)
    assert day.view("outlook")["ann/ZW"]["breaches"] == []
    day.play("""
        2027-04-28 19:01 | settle   | ZWN27       | 600
        2027-04-29 09:00 | exercise | OZWN27 C600 | ann 1
                   09:01 | clock    | ZW
    """)
    assert [each["limit"] for each in day.view("outlook")["ann/ZW"]["breaches"]] == ["spot"]
    assert day.view("exposures")["ann/ZW"]["breaches"] == []
