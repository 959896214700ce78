"""The assignment draw (02.B)."""

from collections import Counter
from datetime import date
from itertools import product
from math import comb, prod

from hypothesis import example, given
from hypothesis import strategies as st

from streams.rules.exercise import draw, seed
from tests.support.auditor import documented_draw
from tests.support.generated import seeded
from tests.support.scenario import Scenario

SERIES, DAY = "OZWH27 C600", date(2027, 2, 19)

names = st.text(min_size=1, max_size=3)
books = st.dictionaries(names, st.integers(1, 200), max_size=8)


@seeded(150)
@given(books, st.integers(0, 900), names)
@example({"é": 300, "Z": 300, "a": 300, "\uffff": 300, "\U0001f33e": 300}, 700, "clé")
def test_draw_is_the_documented_one_and_conserves_lots(shorts, exercised, secret):
    assigned = draw(shorts, exercised, seed(secret, SERIES, DAY))
    assert assigned == documented_draw()(secret, SERIES, "2027-02-19", shorts, exercised)
    assert sum(assigned.values()) == min(exercised, sum(shorts.values()))
    assert all(0 < lots <= shorts[account] for account, lots in assigned.items())


def chi_squared(seen: Counter, expected: dict) -> float:
    assert seen.keys() <= expected.keys()
    return sum((seen[outcome] - count) ** 2 / count for outcome, count in expected.items())


def test_draw_is_fair():
    """Four lots of ten, without replacement: the three accounts' shares are jointly hypergeometric."""
    shorts, draws = {"a": 2, "b": 3, "c": 5}, 10_000
    results = (draw(shorts, 4, seed(str(number), SERIES, DAY)) for number in range(draws))
    seen = Counter(tuple(each.get(account, 0) for account in shorts) for each in results)
    outcomes = [each for each in product(range(3), range(4), range(6)) if sum(each) == 4]
    expected = {each: draws * prod(map(comb, shorts.values(), each)) / comb(10, 4) for each in outcomes}
    assert len(expected) == 11
    assert chi_squared(seen, expected) < 29.59  # 10 degrees of freedom, one chance in a thousand


def test_place_in_the_order_of_accounts_gives_no_advantage():
    """600 lots take numbers from three blocks."""
    shorts, draws = {f"{number}": 100 for number in range(6)}, 1500
    seen = sum(
        (Counter(draw(shorts, 1, seed(str(number), SERIES, DAY))) for number in range(draws)), Counter()
    )
    assert chi_squared(seen, dict.fromkeys(shorts, draws / 6)) < 20.52  # 5 degrees of freedom, likewise


def test_engine_seeds_the_draw_with_the_secret_the_series_and_the_day():
    shorts = {f"seller-{number}": 100 for number in range(8)}
    rows = "\n".join(f"| hold | CSO.ZCH27-ZCK27 C-15 | {account} 0/100" for account in shorts)
    results = []
    for configured, secret in ((None, "strikeline"), ("harvest", "harvest")):
        day = Scenario(assignment_secret=configured).play(f"""
            2027-02-19 13:30 | settle | ZCH27                | 600
                             | hold   | CSO.ZCH27-ZCK27 C-15 | ann 300/0
            {rows}
            2027-02-22 09:00 | settle | ZCK27                | 612 for 2027-02-19
        """)
        drawn = (each for each in day.messages("exercises") if each["type"] == "assignment")
        assigned = {each["account"]: each["quantity"] for each in drawn}
        assert assigned == documented_draw()(secret, "CSO.ZCH27-ZCK27 C-15", "2027-02-19", shorts, 300)
        assert not any(b"harvest" in part for part in day.processor.snapshot().values())
        results.append(assigned)
    assert results[0] != results[1]
