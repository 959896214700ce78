"""Positions and notices count in the order of their times, however they arrive."""

from collections import Counter
from datetime import datetime, timedelta
from random import Random

import orjson
import pytest

from streams.engine.processor import Processor
from streams.model.instruments import month_index
from tests.support import notation, watch
from tests.support.scenario import Scenario, built_in_rulebook, pick

CALL = "OZWH27 C90"
OUTCOMES = (watch.verdicts, watch.exercises)


def wheat(**options) -> Scenario:
    """Tuesday of the week in which March options expire. Ann is long ten 90 calls, and Bob short."""
    return Scenario(**options).play("""
        2027-02-12 13:30 | settle | ZWH27      | 100
        2027-02-16 08:00 | hold   | OZWH27 C90 | ann 10/0
                         | hold   | OZWH27 C90 | bob 0/10
    """)


def expire(day: Scenario) -> list[str]:
    """What becomes of Ann's calls, in the money."""
    day.play("""
        2027-02-16 13:30 | settle | ZWH27 | 100
        2027-02-19 13:30 | settle | ZWH27 | 100
                   19:00 | clock  | ZW
    """)
    said = day.messages("exercises", "ann")
    return [f"{each['trade_date'][-2:]} {each['type']} {each['quantity']}" for each in said]


def held(day: Scenario) -> dict[tuple[str, str], tuple[int, int]]:
    accounts = day.processor.engines["ZW"].clearing.accounts.by_name
    return {
        (name, symbol): (each.long, each.short)
        for name, account in accounts.items()
        for symbol, each in account.items()
    }


def test_older_position_is_a_dead_letter_even_after_the_holding_has_closed():
    day = wheat().play("""
        10:00 | hold | ZWK27 | cat 5/0 |
        09:00 | hold | ZWK27 | cat 9/0 | dead letter stale_position
        10:00 | hold | ZWK27 | cat 0/0 |
        11:00 | hold | ZWN27 | dan 0/0 |
              | hold | OZWH27 C90 | ann 0/0 |
    """)
    day.play("""
        2027-02-17 09:00 | clock | ZW         |         |
        2027-02-16 09:30 | hold  | ZWK27      | cat 9/0 | dead letter stale_position
                         | hold  | ZWN27      | dan 9/0 | dead letter stale_position
                         | hold  | OZWH27 C90 | ann 9/0 | dead letter stale_position
    """)
    assert held(day) == {("bob", CALL): (0, 10)}
    assert "as of 2027-02-16T17:00:00Z" in day.messages("dead-letters")[-1]["detail"]


def test_older_position_in_another_symbol_counts_but_leaves_the_owner():
    day = wheat().play("""
        10:00 | hold | ZWK27 | cat 0/0 of fund
    """)
    day.play("09:00 | hold | ZWN27 | cat 3/0 of mill | fund N27 +3", watch.exposures("mill", "fund"))


def test_closed_holdings_are_remembered_for_ten_business_days_and_within_bounds():
    day = Scenario(max_positions=2).play("""
        2027-01-04 09:00 | hold  | ZWK27 | ann 0/0
                         | hold  | ZWK27 | bob 0/0
                         | hold  | ZWK27 | cat 0/0
        2027-01-19 09:00 | clock | ZW
    """)

    def remembered():
        return [key for key in day.processor.snapshot() if key.startswith("ZW/account/")]

    assert remembered() == ["ZW/account/ann", "ZW/account/bob"]
    day.play("2027-01-21 09:00 | clock | ZW")
    assert remembered() == []


def test_position_from_before_an_exercise_has_the_exercise_applied_to_it():
    day = wheat().play("""
        10:00 | exercise | OZWH27 C90 | ann 6
        13:30 | settle   | ZWH27      | 100
        19:05 | clock    | ZW
    """)
    day.play("""
        16:00 | hold | OZWH27 C90 | ann 11/0
              | hold | OZWH27 C90 | bob 0/4
              | hold | ZWH27      | ann 1/2
              | hold | ZWH27      | bob 0/0
    """)
    assert held(day) == {("ann", CALL): (5, 0), ("ann", "ZWH27"): (7, 2), ("bob", "ZWH27"): (0, 6)}
    day.play("19:00 | hold | ZWH27 | ann 3/0")
    assert held(day)["ann", "ZWH27"] == (3, 0)
    assert expire(day) == ["16 exercise 6", "19 exercise 5"]


@pytest.mark.parametrize("arrival", ["nsb", "nbs", "sbn", "bns", "bsn", "snb"])
@pytest.mark.parametrize(
    ("action", "kept", "outcomes"),
    [
        ("abandon", 0, ["19 exercise 10"]),
        ("abandon", 3, ["19 exercise 7", "19 lapse 3"]),
        ("exercise", 0, ["19 exercise 10"]),
        ("exercise", 3, ["16 exercise 3", "19 exercise 7"]),
    ],
)
def test_notice_ends_with_the_lots_that_it_was_given_for(action, kept, outcomes, arrival):
    """A notice for ten, a sale, and a purchase back to ten."""
    day = wheat()
    rows = {
        "n": ("09", action, "ann 10"),
        "s": ("10", "hold", f"ann {kept}/0"),
        "b": ("11", "hold", "ann 10/0"),
    }
    for hour, verb, terms in map(rows.get, arrival):
        day.send(notation.record(notation.chicago(f"2027-02-16 {hour}:00"), verb, CALL, terms, "n-1"))
        day.restart()
    assert expire(day) == outcomes


def test_late_position_that_shows_a_notice_had_its_lots_has_them_exercised_at_once():
    wheat().play(
        """
        12:00 | exercise | OZWH27 C90 | ann 10   | ok
        09:00 | hold     | OZWH27 C90 | ann 4/0  |
        13:30 | settle   | ZWH27      | 100      |
        19:00 | clock    | ZW         |          | exercise ann 4 +2000
              |          |            |          | assignment bob 4 -2000
        10:00 | hold     | OZWH27 C90 | ann 10/0 | exercise ann 6 +3000
              |          |            |          | assignment bob 6 -3000
              | hold     | OZWH27 C90 | ann 10/0 |
        """,
        *OUTCOMES,
    )


def test_position_from_before_the_history_that_is_kept_is_a_dead_letter():
    day = wheat().play("09:00 | hold | OZWH27 C90 | ann 50/0")
    day.play("10:00 | abandon | OZWH27 C90 | ann 1\n" * 40)
    day.play("09:30 | hold | OZWH27 C90 | ann 45/0 | dead letter stale_position")
    assert expire(day) == ["19 exercise 10", "19 lapse 40"]


def test_stored_notice_without_lots_or_history_does_not_bind_new_lots():
    day = wheat()
    stored = day.processor.snapshot()
    march = month_index(2027, 3)
    state = {"member": "ann", "owner": "ann", "holdings": [[[march, "C", 90_000_000, march], 0, 0, [], 10]]}
    del stored[f"ZW/holding/{CALL}/ann"]
    stored["ZW/account/ann"] = orjson.dumps({"version": 2, "state": state})
    processor = Processor(built_in_rulebook())
    processor.restore(stored)
    for verb, terms in (("abandon", "ann 1"), ("hold", "ann 10/0")):
        record = notation.record(notation.chicago("2027-02-16 10:00"), verb, CALL, terms, "n-1")
        processor.feed(orjson.dumps(record), {"file": "test", "line": 1})
    holding = processor.engines["ZW"].clearing.accounts.by_name["ann"][CALL]
    assert (holding.long, holding.abandoned) == (10, 0)


def day_of_records(random: Random, day: int, lots: dict[str, int]) -> list[dict]:
    """Positions and notices from 09:00 on, a minute apart. Each account first restates its calls."""
    records: list[dict] = []
    free = dict(lots)

    def add(verb: str, symbol: str, terms: str) -> None:
        when = notation.chicago(f"2027-02-{day} 09:00") + timedelta(minutes=len(records))
        records.append(notation.record(when, verb, symbol, terms, f"{day}-{len(records)}"))

    for account in [*lots, *random.choices(list(lots), k=15)]:
        action = "calls" if len(records) < len(lots) else random.choice(["calls", "futures", "notice"])
        owner = random.choice(["mill", "fund"])
        if action == "notice" and free[account]:
            quantity = random.randint(1, free[account])
            free[account] -= quantity
            add(random.choice(["exercise", "exercise", "abandon"]), CALL, f"{account} {quantity}")
        elif action == "futures":
            add("hold", "ZWH27", f"{account} {random.randint(0, 2)}/{random.randint(0, 2)} of {owner}")
        else:
            long = random.choice([0, 4, 9, 20])
            free[account] = max(0, min(long, free[account] + long - lots[account]))
            lots[account] = long
            add("hold", CALL, f"{account} {long}/{random.choice([0, 5, 12])} of {owner}")
    return records


def run(days: list[list[dict]], evenings: list[list[dict]]) -> Scenario:
    """Tuesday to Thursday. An evening's records arrive after its processing."""
    scenario = Scenario().play("2027-02-12 13:30 | settle | ZWH27 | 100")
    for day, (records, late) in enumerate(zip(days, evenings, strict=True), 16):
        for record in records:
            scenario.send(record)
        scenario.play(f"2027-02-{day} 13:30 | settle | ZWH27 | 100\n19:05 | clock | ZW")
        for record in late:
            scenario.send(record)
    scenario.restart()
    return scenario


def books(records: list[dict], messages: list[dict]) -> dict[tuple[str, str], tuple[int, int]]:
    """Positions and what was published, each at its own time."""
    lots: dict[tuple[str, str], Counter[str]] = {}
    for each in sorted([*records, *messages], key=lambda each: datetime.fromisoformat(each["ts"])):
        if each["type"] == "position":
            lots[each["account"], each["symbol"]] = Counter(long=each["long"], short=each["short"])
        elif each["type"] in ("exercise", "assignment"):
            side = "long" if each["type"] == "exercise" else "short"
            lots[each["account"], CALL] -= Counter({side: each["quantity"]})
            lots.setdefault((each["account"], "ZWH27"), Counter())[side] += each["quantity"]
    return {key: (each["long"], each["short"]) for key, each in lots.items() if each.total()}


def three_days(random: Random) -> list[list[dict]]:
    lots = dict.fromkeys(["ann", "bob", "cat"], 0)
    return [day_of_records(random, day, lots) for day in (16, 17, 18)]


@pytest.mark.parametrize("seed", range(12))
def test_shuffled_and_late_positions_give_what_they_give_in_order(seed):
    """A draw needs the calls' positions, and a verdict those before the notice. Others come at any time."""
    random = Random(seed)
    days = three_days(random)
    shuffled, evenings = [], [[], [], []]
    for number, records in enumerate(days):
        order = [each for each in records if each.get("symbol") == CALL]
        random.shuffle(order)
        for notice in (each for each in records if each["type"] == "instruction"):
            needs = [
                place + 1
                for place, each in enumerate(order)
                if each["account"] == notice["account"] and each["ts"] < notice["ts"]
            ]
            order.insert(random.randint(max(needs), len(order)), notice)
        shuffled.append(order)
        for each in records:
            if each["type"] == "position":
                random.choice(evenings[number:]).append(each)  # the calls' come twice
    for late in evenings:
        random.shuffle(late)
    clean, messy = run(days, [[], [], []]), run(shuffled, evenings)

    def outcome(scenario: Scenario):
        exposures = {
            key: each["months"] for key, each in scenario.view("exposures").items() if each["months"]
        }
        before = held(scenario)
        scenario.play("2027-02-19 13:30 | settle | ZWH27 | 100\n19:00 | clock | ZW")
        said = [pick(each, "type account quantity by_notice ts") for each in scenario.messages("exercises")]
        return before, exposures, said

    assert clean.messages("exercises")
    assert not clean.messages("dead-letters")
    assert held(messy) == books([each for records in days for each in records], messy.messages("exercises"))
    assert outcome(messy) == outcome(clean)


@pytest.mark.parametrize("seed", range(12))
def test_lots_are_conserved_however_positions_arrive(seed):
    """Any record may miss the draw that it belonged to, by up to two days."""
    random = Random(seed)
    days = three_days(random)
    slots: list[list[dict]] = [[] for _ in range(6)]
    for number, records in enumerate(days):
        for each in records:
            slots[random.choice([2 * number, random.randrange(2 * number, 6)])].append(each)
    for slot in slots:
        random.shuffle(slot)
    scenario = run(slots[::2], slots[1::2])
    messages = scenario.messages("exercises")
    assert held(scenario) == books([each for records in days for each in records], messages)
    assert sum(each["quantity"] * (1 if each["type"] == "exercise" else -1) for each in messages) == 0
    assert {each["reason"] for each in scenario.messages("dead-letters")} == {"stale_position"}
