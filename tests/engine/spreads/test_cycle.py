"""Which spreads are priced as the cycle moves, and what a pricer keeps across a roll."""

from tests.support.rulebooks import rulebook_with
from tests.support.scenario import Scenario

H_K = "ZCH27-ZCK27"


def tick(day, kind, ts, symbol, **prices):
    """With no restart, which would build every pricer afresh."""
    return day.send({"type": kind, "ts": f"{ts}:00-06:00", "symbol": symbol, **prices})


def corn(rulebook=None):
    return Scenario(rulebook).play("""
        2027-01-11 13:30 | settle | ZCH27 | 600
                         | settle | ZCK27 | 614.5
        2027-01-12 09:00 | quote  | ZCH27 | 600 / 601
    """)


def test_a_leg_prices_the_spreads_of_the_new_cycle_in_the_chains_order():
    """The March chains expired on the 19th, so July is no longer priced against March."""
    day = corn()
    for symbol in ("ZCH27", "ZCK27", "ZCU27", "ZCZ27"):
        tick(day, "quote", "2027-02-23T09:00", symbol, bid=614, ask=615)
    sent = tick(day, "quote", "2027-02-23T09:00", "ZCN27", bid=620, ask=621)
    assert [each.key for each in sent if each.topic == "spreads"] == [
        "ZCK27-ZCN27",
        "ZCN27-ZCU27",
        "ZCN27-ZCZ27",
    ]


def test_roll_moves_the_plausible_prices_to_the_new_settlement():
    """A price may be at most twice the previous settlement: 1,200 on the 12th, and 1,140 on the 13th."""
    day = corn()
    tick(day, "settlement", "2027-01-12T13:30", "ZCH27", price=570, trade_date="2027-01-12")
    tick(day, "quote", "2027-01-12T13:31", "ZCH27", bid=1150, ask=1151)
    tick(day, "quote", "2027-01-13T09:00", "ZCK27", bid=614, ask=615)
    assert day.count("dead_letters") == 0
    tick(day, "quote", "2027-01-13T09:00", "ZCH27", bid=1150, ask=1151)
    assert day.count("dead_letters") == 1


def test_spread_cites_the_chapter_that_an_amendment_gives_its_chain(tmp_path):
    renumbered = """
        [amendments.renumbered]
        effective = 2027-01-13
        binds_open_chains = true
        products.ZC.spread_options.chapter = "10Z"
    """
    day = corn(rulebook_with(tmp_path, renumbered))
    assert day.view("spreads")[H_K]["rule"] == "10J01.B"
    tick(day, "quote", "2027-01-13T09:00", "ZCH27", bid=600, ask=601)
    tick(day, "quote", "2027-01-13T09:00", "ZCK27", bid=614, ask=615)
    assert day.view("spreads")[H_K]["rule"] == "10Z01.B"
