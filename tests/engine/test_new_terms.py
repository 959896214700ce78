"""State that is restored under another rulebook or other settings is brought to them whole, or refused."""

from datetime import date, datetime
from random import Random

import orjson
import pytest

from streams.engine.processor import Processor
from streams.engine.settings import EngineSettings
from streams.engine.snapshot import SnapshotError
from tests.golden import files
from tests.support import watch
from tests.support.generated import stream_from
from tests.support.notation import chicago, strikes
from tests.support.rulebooks import rulebook_with
from tests.support.scenario import Scenario, built_in_rulebook, pick

SPREAD = "CSO.ZCH27-ZCK27"
HOLIDAY = 'calendar.overrides.2027-02-19 = "closed"'
FINER_GRID = """products.ZW.options.grids = [
    { step = 10, percent = 50 },
    { step = 5, percent = 25, nearest_months = 2 },
    { step = 2.5, percent = 5, since = 2027-02-22 },
]"""
DEADLINE = """
    [amendments.deadline]
    effective = {}
    binds_open_chains = true
    option_defaults.exercise_deadline = {}
"""


@pytest.fixture
def terms(tmp_path):
    return lambda text: rulebook_with(tmp_path, text)


def corn(now: str, rulebook=None) -> Scenario:
    """Ann holds ten calls of the March-May spread, which expires on Friday 2027-02-19."""
    return Scenario(rulebook).play(f"""
        2027-02-16 13:30 | settle | ZCH27         | 600
                         | settle | ZCK27         | 614.5
                         | settle | {SPREAD} C-15 | 2.5
                         | hold   | {SPREAD} C-15 | ann 10/0
                         | hold   | {SPREAD} C-15 | bob 0/10
        {now}            | clock  | ZC            |
    """)


def wheat(now: str) -> Scenario:
    return Scenario().play(f"""
        2027-02-16 13:30 | settle | ZWK27 | 600
        {now}            | clock  | ZW    |
    """)


def last_day(day: Scenario, chain: str = SPREAD) -> str:
    return day.view("status")[chain]["last_trading_day"]


def test_lowered_daily_limit_reaches_bands_orders_and_futures_at_once(terms):
    day, lowered = corn("2027-02-17 09:00"), terms("products.ZC.daily_limits.2027-02-17 = 10")
    # The premium of 2.5, and two limits of 10.
    assert day.change_terms(lowered, watch.band(f"{SPREAD} C-15")) == ["0..22.5 default"]
    assert pick(day.view("futures")["ZCH27"], "limit_down limit_up") == (590, 610)
    day.play(f"09:00 | order | {SPREAD} C-15 | 1 at 23 | refused above_band", watch.verdicts)


def test_lowered_position_limit_shows_at_once(terms):
    day = Scenario().play("2027-01-12 09:00 | hold | ZWK27 | ann 4000/0")
    lowered = terms("products.ZW.position_limits.single_month = 3000")
    assert day.change_terms(lowered, watch.breaches) == ["single_month K27 over 3000"]
    assert day.change_terms(built_in_rulebook(), watch.breaches) == ["within"]


@pytest.mark.parametrize("now", ["2027-02-17 09:00", "2027-02-18 09:00"])
def test_expiry_on_a_new_holiday_moves_to_the_day_before_with_its_notices(terms, now):
    day = corn(now).play(f"| abandon | {SPREAD} C-15 | ann 6 | ok", watch.verdicts)
    day.change_terms(terms(HOLIDAY))
    assert last_day(day) == "2027-02-18"
    # Four calls at -15 on a spread of -12 gain 3 cents on 5,000 bushels each.
    day.play(
        """
        2027-02-18 13:30 | settle | ZCH27 | 600 |
                         | settle | ZCK27 | 612 |
                   19:00 | clock  | ZC    |     | exercise ann 4 +600
                         |        |       |     | lapse ann 6
                         |        |       |     | assignment bob 4 -600
        """,
        watch.exercises,
    )
    assert day.view("status")[SPREAD]["phase"] == "expired"


def test_chain_whose_last_day_becomes_today_loses_its_band_and_pending_strikes(terms):
    day = corn("2027-02-18 09:00").play(
        "| trade | ZCH27-ZCK27 | -13 | pending -3 sale", watch.strikes(SPREAD)
    )
    watchers = watch.strikes(SPREAD), watch.phases(SPREAD), watch.band(f"{SPREAD} C-15")
    assert day.change_terms(terms(HOLIDAY), *watchers) == [
        "withdrawn -3 operator",
        "2027-02-18 09:00 last_trading_day",
        "lifted",
    ]


def test_holiday_that_is_taken_back_gives_the_chain_its_day_again(terms):
    day = corn("2027-02-18 14:00", terms(HOLIDAY))
    assert day.change_terms(built_in_rulebook(), watch.phases(SPREAD)) == ["2027-02-18 14:00 listed"]
    assert last_day(day) == "2027-02-19"


@pytest.mark.parametrize(
    ("moved_to", "closed", "expected"),
    [
        ("2027-02-23", "2027-02-19", "2027-02-23"),
        ("2027-02-23", "2027-02-23", "2027-02-22"),
        ("2027-02-19", "2027-02-19", "2027-02-18"),
    ],
)
def test_day_that_an_operator_chose_stands_unless_it_is_closed(terms, moved_to, closed, expected):
    day = corn("2027-02-17 09:00").play(f"| command | {SPREAD} | set_expiry date={moved_to}")
    day.change_terms(terms(f'calendar.overrides.{closed} = "closed"'))
    assert last_day(day) == expected


def test_holiday_that_would_take_a_week_off_is_applied_once_an_operator_has_kept_the_day(terms):
    """With the 30th and 31st closed, one business day follows Friday the 25th, and the 18th has passed."""
    day = Scenario().play("""
        2028-08-21 13:30 | settle | ZWU28 | 600
        2028-08-22 09:00 | clock  | ZW    |
    """)
    closed = terms("\n".join(f'calendar.overrides.2028-08-{each} = "closed"' for each in (29, 30, 31)))
    with pytest.raises(SnapshotError, match="OZWU28 from 2028-08-25 to 2028-08-18"):
        day.restart(closed)
    for chain in [name for name, each in day.view("status").items() if each.get("business_days_left") == 3]:
        day.play(f"| command | {chain} | set_expiry date=2028-08-25")
    day.change_terms(closed)
    assert last_day(day, "OZWU28") == "2028-08-25"


def test_finer_grid_reaches_an_open_chain_on_its_date(terms):
    day = wheat("2027-02-19 09:00")
    assert day.change_terms(terms(FINER_GRID), watch.strikes("OZWK27")) == []
    day.play(
        """
        2027-02-19 09:00 | order | OZWK27 C602.5 | 1 at 10 | refused not_listed
        2027-02-22 09:00 | order | OZWK27 C602.5 | 1 at 10 | no_reference 500
        """,
        watch.verdicts,
    )


def test_finer_grid_whose_date_has_come_is_listed_at_once(terms):
    # 5% of the reference price of 600 is twelve steps of 2.5 each side, and every other one is listed.
    listed = wheat("2027-02-22 09:00").change_terms(terms(FINER_GRID), watch.strikes("OZWK27"))
    assert listed == ["listed 572.5..627.5 by 5.0 settlement"]


def test_wider_ladder_and_a_longer_cycle_reach_the_listing_at_once(terms):
    day = corn("2027-02-17 09:00").play("| settle | ZCH28 | 620 for 2027-02-16")
    day.play("| settle | ZCK28 | 625 for 2027-02-16")
    assert "CSO.ZCH28-ZCK28" not in day.view("ladders")
    day.change_terms(terms("[products.ZC.spread_options]\nstrikes_each_side = 15\nconsecutive = 6"))
    assert day.listed(SPREAD) == strikes(-29, 0)  # fifteen on each side of -14.5
    assert day.listed("CSO.ZCH28-ZCK28") == strikes(-20, 10)


def test_what_rule_01j_fixes_is_kept_and_named(terms):
    day = wheat("2027-02-17 09:00")
    coarser = "[products.ZW.options]\npremium_tick = 0.25\ngrids = [{ step = 10, percent = 50 }]"
    kept = day.restart(terms(coarser))
    assert kept == {"OZWJ27": ["premium_tick", "grids"], "OZWK27": ["premium_tick", "grids"]}
    day.play("| order | OZWJ27 C605 | 1 at 0.125 | no_reference 6.25", watch.verdicts)


def test_position_that_a_new_grid_leaves_out_can_still_be_closed(terms):
    day = Scenario().play("2027-02-16 09:00 | hold | OZWK27 C605 | ann 1/0")
    day.change_terms(terms("products.ZW.options.grids = [{ step = 10, percent = 50 }]"))
    day.play("09:01 | hold | OZWK27 C605 | ann 0/0 | flat", watch.exposures("ann"))


def test_earlier_roll_happens_now_and_time_does_not_go_back(terms):
    day = corn("2027-02-17 15:30")
    rolled = day.change_terms(terms("calendar.roll = 15:00:00"), watch.sessions(SPREAD))
    assert rolled == ["2027-02-17 15:30 closed for 2027-02-18"]


def test_earlier_close_reaches_the_session_and_the_status_at_once(terms):
    day = corn("2027-02-19 12:10")
    early = terms("hours.grains.special_closes.2027-02-19 = 12:00:00")
    assert day.change_terms(early, watch.phases(SPREAD)) == ["2027-02-19 12:10 exercise_window"]
    assert day.view("status")[SPREAD]["close"] == "2027-02-19T18:00:00Z"
    day.play("| order | CSO.ZCH27-ZCK27 C-15 | 1 at 2 | refused trading_ended", watch.verdicts)


def test_status_gives_a_close_that_is_days_away_at_once(terms):
    day = corn("2027-02-17 09:00")
    day.change_terms(terms("hours.grains.special_closes.2027-02-19 = 12:00:00"))
    assert day.view("status")[SPREAD]["close"] == "2027-02-19T18:00:00Z"


def test_deadline_can_be_extended_after_the_close(terms):
    day = corn("2027-02-19 18:05")
    extended = terms(DEADLINE.format("2027-02-19", "18:30:00"))
    assert day.change_terms(extended, watch.phases(SPREAD)) == ["2027-02-19 18:05 exercise_window"]
    day.play(f"18:10 | abandon | {SPREAD} C-15 | ann 6 | ok", watch.verdicts)


def test_shorter_age_for_quotes_makes_a_spread_stale_at_once():
    day = corn("2027-02-17 09:00").play("""
                 | quote | ZCH27 | 600 / 601
                 | quote | ZCK27 | 614 / 615
        09:00:30 | clock | ZC    |
    """)
    assert day.change_terms(None, watch.spread("ZCH27-ZCK27"), max_leg_age_s=10) == ["-15 / -13 stale"]


@pytest.mark.parametrize(
    ("now", "change", "fault"),
    [
        ("2027-02-17 09:00", 'calendar.overrides.2027-02-16 = "closed"', "they close 2027-02-16"),
        ("2027-02-18 17:00", HOLIDAY, "they close 2027-02-19"),
        ("2027-02-22 09:00", HOLIDAY, f"{SPREAD} from 2027-02-19 to 2027-02-18"),
        ("2027-02-18 14:00", HOLIDAY, f"{SPREAD} from 2027-02-19 to 2027-02-18"),
        ("2027-02-17 16:30", "calendar.roll = 17:00:00", "begin it only at 2027-02-17T23:00:00Z"),
        ("2027-02-19 17:45", DEADLINE.format("2027-02-19", "17:30:00"), f"a deadline of {SPREAD}"),
    ],
)
def test_change_that_cannot_be_applied_is_refused(terms, now, change, fault):
    with pytest.raises(SnapshotError, match=fault):
        corn(now).restart(terms(change))


def test_processing_of_a_chain_outside_the_cycle_is_not_put_in_the_past(terms):
    """The chapters list no options on corn, so such a chain has no stored terms."""
    day = corn("2027-02-19 09:00").play("""
              | hold   | OZCH27 C590 | ann 1/0
        13:30 | settle | ZCH27       | 600
        17:45 | clock  | ZC          |
    """)
    with pytest.raises(SnapshotError, match="processing of options that are held"):
        day.restart(terms("[option_defaults]\nexercise_deadline = 17:00:00\nfinal_processing = 17:30:00"))


def test_symbol_that_is_held_must_keep_its_name(terms):
    day = Scenario(terms("products.ZM.minis.XM = 0.2")).play("2027-02-16 09:00 | hold | XMK27 | ann 5/0")
    with pytest.raises(SnapshotError, match="XMK27 is held"):
        day.restart(built_in_rulebook())


@pytest.mark.parametrize("version", [1, 2])
def test_released_state_takes_a_holiday_too(terms, version):
    processor = Processor(terms(HOLIDAY))
    processor.restore(files.snapshot(version))
    statuses = {key.decode(): orjson.loads(value) for key, value in processor.outbox.take()["status"]}
    assert statuses[SPREAD]["last_trading_day"] == "2027-02-18"


PRODUCTS = ["ZW", "ZC", "ZM", "WEU"]
SOURCE = {"file": "generated", "line": 1}
# Each change, with the roll into the first trade date that it bears on.
DATED_CHANGES = {
    "expiry is a holiday": ("2027-02-17 16:00", HOLIDAY),
    "holiday": ("2027-02-22 16:00", 'calendar.overrides.2027-02-24 = "closed"'),
    "holiday on a reference day": ("2027-02-25 16:00", 'calendar.overrides.2027-03-01 = "closed"'),
    "holiday is opened": ("2027-02-14 16:00", 'calendar.overrides.2027-02-15 = "open"'),
    "hours": (
        "2027-02-17 16:00",
        """hours.grains.from.2027-02-18 = { day = [09:30:00, 12:30:00] }
        hours.eu_wheat.special_closes.2027-02-19 = 16:30:00""",
    ),
    "grids": (
        "2027-02-21 16:00",
        FINER_GRID
        + """
        products.WEU.options.grids = [
            { step = 2, percent = 50 }, { step = 1, percent = 25 },
            { step = 0.5, percent = 5, since = 2027-02-22 }
        ]
        [amendments.wider]
        effective = 2027-02-22
        products.ZC.spread_options = { strikes_each_side = 15, consecutive = 5 }""",
    ),
    "limits": (
        "2027-02-17 16:00",
        """products.ZC.daily_limits.2027-02-18 = 5
        products.ZW.daily_limits.2027-02-18 = 5
        [amendments.lower]
        effective = 2027-02-18
        products.ZM.position_limits.single_month = 8
        products.ZC.position_limits.single_month = 8""",
    ),
    "deadlines": (
        "2027-02-17 16:00",
        DEADLINE.format("2027-02-18", "17:30:00") + "option_defaults.final_processing = 18:15:00",
    ),
}


def feed(processor: Processor, records: list[dict]) -> None:
    for record in records:
        processor.feed(orjson.dumps(record), SOURCE)


def decisions(processor: Processor, since: str) -> tuple[list[dict], dict]:
    """The messages from an instant on, without their `seq`, and what the compacted topics end with."""
    found, latest = [], {}
    for topic, messages in sorted(processor.outbox.take().items()):
        for key, value in messages:
            message = value and orjson.loads(value) | {"seq": None}
            if message and topic in ("strikes", "ladders", "bands", "status", "verdicts", "exercises"):
                found += [message] * (datetime.fromisoformat(message["ts"]) >= chicago(since))
            if topic in ("ladders", "bands", "exposures"):
                latest[topic, key] = message
    return found, latest


def check_restart_equals_replay(rulebook, since: str, change: str, seed: int) -> None:
    random, product = Random(seed), PRODUCTS[seed % 4]
    records = stream_from(date(2027, 2, 11), product, seed, clearing=seed // 4 % 2 == 0)
    # A command that names a day is answered by the calendar of its moment.
    records = [each for each in records if f'{each.get("date")} = "' not in change]
    cut = random.randint(1, sum(datetime.fromisoformat(each["ts"]) < chicago(since) for each in records))
    while max(datetime.fromisoformat(each["ts"]) for each in records[:cut]) >= chicago(since):
        cut -= 1
    replay, restarted = (Processor(rulebook, products=[product]) for _ in range(2))
    feed(replay, records)
    before = Processor(built_in_rulebook(), products=[product])
    feed(before, records[:cut])
    for topic, messages in before.outbox.take().items():
        restarted.outbox.topics[topic].kept.extend(messages)
    restarted.restore(before.snapshot())
    feed(restarted, records[cut:])
    expected = decisions(replay, since)
    assert expected[0], "the stream ends before the change's date"
    assert decisions(restarted, since) == expected, f"seed {seed}"


@pytest.mark.slow
@pytest.mark.parametrize("name", DATED_CHANGES)
def test_restart_before_a_changes_date_equals_a_replay_that_had_it_all_along(terms, name):
    since, change = DATED_CHANGES[name]
    rulebook = terms(change)
    for seed in (0, 1, 5, 7):
        check_restart_equals_replay(rulebook, since, change, seed)


@pytest.mark.parametrize("product", PRODUCTS)
def test_terms_that_are_the_same_or_bear_on_nothing_publish_nothing(product):
    running = Processor(built_in_rulebook(), products=[product])
    for number, record in enumerate(stream_from(date(2027, 2, 16), product, 1, clearing=True)):
        feed(running, [record])
        if number % 8:
            continue
        same = Processor(built_in_rulebook(), products=[product])
        assert same.restore(state := running.snapshot()) == {}
        assert (same.outbox.take(), same.snapshot()) == ({}, state)
        other = Processor(built_in_rulebook(), EngineSettings(max_accounts=99), [product])
        assert other.restore(state) == {}
        # Positions in minis are sent again at any change, since their size is not stored.
        assert other.outbox.take().keys() <= {"positions"}
