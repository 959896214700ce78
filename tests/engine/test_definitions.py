"""The exchange's definitions: what they list, what they may not do, and the topic `instruments`."""

from datetime import date, datetime, timedelta
from functools import cache
from random import Random

import pytest

from streams.ops.conditions import ProductFacts, judge
from streams.rulebook.loader import build_rulebook
from tests.engine.test_properties import fresh, output_of
from tests.support import notation, watch
from tests.support.generated import stream_from
from tests.support.notation import strikes
from tests.support.scenario import Scenario, pick

TUESDAY = "OZCH27.20270209"


@cache
def exchange(closed=None):
    layer = {"calendar": {"overrides": {closed: "closed"} if closed else {}}}
    return build_rulebook([("own", layer)], "exchange").only(["ZC"])


def monday(rulebook=None, **options):
    """March corn is at 450, and its option month ends on Friday the 19th."""
    return Scenario(rulebook or exchange(), heartbeat_s=3600, **options).play("""
        2027-02-05 13:30 | settle | ZCH27 | 450
        2027-02-08 09:00 | clock  | ZC
    """)


def last_day(day, chain):
    assert day.view("status")[chain]["last_trading_day"] == day.view("instruments")[chain]["last_trading_day"]
    return day.view("status")[chain]["last_trading_day"]


def differences(day):
    facts = ProductFacts(day.processor.engines["ZC"].vitals.facts(), 0)
    return [each["detail"] for each in judge(facts) if each["name"] == "DefinitionDiffers"]


def test_a_one_cent_strike_is_refused_until_it_is_defined_and_then_lives_to_exercise():
    day = monday().play(
        """
        09:01 | hold   | OZCH27 C452 | ann 5/0 | dead letter off_grid
              | settle | OZCH27 C452 | 9 for 2027-02-05 | dead letter off_grid
              | order  | OZCH27 C452 | 1 at 9  | refused not_listed
              | define | OZCH27 C452 |         | listed 452 observed
              | define | OZCH27 P452 |
              | hold   | OZCH27 C452 | ann 5/0
              | order  | OZCH27 P452 | 1 at 9  | ok 450
              | hold   | OZCH27 C453 | ann 5/0 | dead letter off_grid
        """,
        watch.strikes("OZCH27"),
        watch.verdicts,
    )
    assert day.view("ladders")["OZCH27"]["adopted"] == [452]
    day.change_terms(exchange(closed="2027-03-01"))
    day.play(
        """
        09:02            | command | OZCH27 | delist_strike strike=452 | refused open_interest
        2027-02-19 13:30 | settle  | ZCH27  | 455
                   19:00 | clock   | ZC     |                          | exercise ann 5 +750
        """,
        watch.verdicts,
        watch.exercises,
    )


@pytest.mark.parametrize(("rule_set", "verdict"), [("exchange", "ok"), ("chapters", "no_reference")])
def test_a_tuesdays_weekly_has_only_its_defined_strikes_and_is_exercised_after_the_roll(rule_set, verdict):
    day = monday(build_rulebook([], rule_set).only(["ZC"]), book="firm").play(
        f"""
        09:01 | hold   | {TUESDAY} C450 | ann 2/0 | dead letter bad_symbol
              | define | {TUESDAY} C450 | underlying=ZCH27 globex_code=XY2 | listed 450 observed
              | hold   | {TUESDAY} C450 | ann 2/0
              | order  | {TUESDAY} C450 | 1 at 2  | {verdict} 100
              | settle | {TUESDAY} C460 | 1 for 2027-02-05
        13:30 | settle | ZCH27          | 451
        """,
        watch.strikes(TUESDAY),
        watch.verdicts,
    )
    day.play(
        f"""
        2027-02-09 13:30 | settle | ZCH27          | 454
                   17:00 | define | {TUESDAY} C453 |
                         | hold   | {TUESDAY} C453 | bob 1/0
                   19:00 | clock  | ZC             |         | exercise ann 2 +400
                         |        |                |         | exercise bob 1 +50
        """,
        watch.strikes(TUESDAY),
        watch.exercises,
    )
    described = pick(day.view("instruments")[TUESDAY], "kind underlying globex_code clearing_code")
    assert described == ("weekly_option", "ZCH27", "XY2", None)
    day.play(f"2027-02-22 09:00 | define | {TUESDAY} C455")
    assert not [
        key for topic in ("instruments", "ladders", "bands") for key in day.view(topic) if TUESDAY in key
    ]


def test_a_dated_chain_outlives_the_closing_of_its_day():
    day = monday().play("09:01 | define | OZCH27.20270210 C452")
    day.change_terms(exchange(closed="2027-02-10"))
    day.play("09:02 | hold | OZCH27.20270210 C452 | ann 1/0")
    assert last_day(day, "OZCH27.20270210") == "2027-02-09"


def test_a_dated_name_is_read_as_the_usual_one_where_there_is_one():
    names = {"H27.20270219": "OZCH27", "H27.20270212": "ZC2G27", "Z27.20270219": "OCDH27"}
    for dated, usual in names.items():
        assert exchange().symbols.parse(f"OZC{dated}", 2027).name == usual


def test_a_chain_is_listed_before_any_settlement_and_our_range_joins_it():
    day = Scenario(exchange()).play("""
        2027-02-08 09:00 | define | OZCG28 C900
                         | define | OZCJ27 C450
                         | define | OZCJ27 C451
    """)
    assert (day.listed("OZCJ27"), day.view("status")["OZCJ27"]["phase"]) == ([450, 451], "listed")
    day.play("""
        13:30 | settle | ZCK27 | 450
              | settle | ZCH28 | 450
        16:00 | clock  | ZC
    """)
    assert day.listed("OZCJ27") == sorted([451, *strikes(340, 560, 5)])
    assert day.view("ladders")["OZCJ27"]["adopted"] == [451]
    assert day.listed("OZCG28") == [900]


def test_a_spread_outside_the_cycle_follows_no_price_until_the_cycle_reaches_it():
    chain = "CSO.ZCH28-ZCK28"
    day = monday().play(
        f"""
        09:01            | settle | ZCH28       | 470 for 2027-02-05
                         | settle | ZCK28       | 475 for 2027-02-05
                         | define | {chain} C-5 |     | listed -5 observed
                         | trade  | ZCH28-ZCK28 | -4
        2027-02-19 13:30 | clock  | ZC
        """,
        watch.strikes(chain),
    )
    day.play("2027-02-21 16:00 | clock | ZC")
    assert pick(day.view("ladders")[chain], "strikes adopted") == (strikes(-15, 5), [])


def test_a_defined_serial_does_not_take_a_months_finer_grid_away():
    day = Scenario(exchange()).play("""
        2027-02-08 09:00 | define | OZCH27.20270210 C450
                   13:30 | settle | ZCK27 | 450
                   16:00 | clock  | ZC
    """)
    assert 455 in day.listed("OZCK27")


def test_the_exchanges_expiry_wins_and_a_condition_says_so():
    day = monday().play("""
        09:01 | hold   | OZCH27 C450 | ann 1/0
        09:02 | define | OZCH27      | last_trading_day=2027-02-18
    """)
    (said,) = differences(day)
    assert all(word in said for word in ("OZCH27", "2027-02-18", "2027-02-19"))
    day.change_terms(exchange(closed="2027-03-01"))
    day.play(
        """
        2027-02-18 13:30 | settle | ZCH27  | 452
                   19:00 | clock  | ZC     |                             | exercise ann 1 +100
                   19:01 | define | OZCH27 | last_trading_day=2027-02-19 | dead letter bad_date
        """,
        watch.exercises,
    )
    assert differences(day) == []


def test_the_condition_ends_when_the_rulebook_is_mended():
    day = monday().play("09:02 | define | OZCH27 | last_trading_day=2027-02-18")
    day.change_terms(exchange(closed="2027-02-19"))
    assert (last_day(day, "OZCH27"), differences(day)) == ("2027-02-18", [])


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ("09:02 18, 09:03 19", 19),  # corrected
        ("09:02 18, 09:04 22, 09:03 18", 22),  # one that is late
        ("09:02 18, 09:03 operator, 09:04 18", 17),  # sent again
        ("09:03 operator, 09:04 19", 17),  # the usual day is no news either
        ("09:02 18, 09:03 operator, 09:04 22", 22),
    ],
)
def test_the_latest_news_of_an_expiry_stands(rows, expected):
    day = monday()
    for time, what in map(str.split, rows.split(", ")):
        moved = "command | OZCH27 | set_expiry date=2027-02-17"
        defined = f"define | OZCH27 C450 | last_trading_day=2027-02-{what}"
        day.play(f"{time} | {moved if what == 'operator' else defined}")
    assert last_day(day, "OZCH27") == f"2027-02-{expected}"


def test_the_exchanges_style_decides_early_exercise_through_the_roll():
    day = monday().play(
        """
        09:01            | hold     | OZCH27 C450 | ann 4/0
                         | define   | OZCH27      | style=european
        2027-02-09 09:00 | exercise | OZCH27 C450 | ann 1 | refused not_exercise_day
        """,
        watch.verdicts,
    )
    assert (len(differences(day)), day.view("instruments")["OZCH27"]["style"]) == (1, "european")
    day.play(
        "09:01 | define | OZCH27 | style=american \n | exercise | OZCH27 C450 | ann 1 | ok", watch.verdicts
    )
    assert differences(day) == []


def test_a_definition_that_cannot_be_right_changes_nothing():
    day = monday()
    before = day.processor.snapshot()
    day.play("""
        10:00 | define | OZCH27 C452   | underlying=ZCK27            | dead letter bad_symbol
              | define | OZCH37 C450   |                             | dead letter bad_symbol
              | define | OZCH27.20270213 C450 |                      | dead letter bad_symbol
              | define | OZCH27.20270315 C450 |                      | dead letter bad_symbol
              | define | OZCH27 C4520  |                             | dead letter implausible_price
              | define | OZCH27 C0     |                             | dead letter implausible_price
              | define | OZCH27 C4.52  |                             | dead letter off_grid
              | define | OZCH27 C452   | last_trading_day=2027-02-15 | dead letter bad_date
              | define | OZCH27 C452   | last_trading_day=2027-02-05 | dead letter bad_date
              | define | OZCK27 C452   | last_trading_day=2027-03-25 | dead letter bad_date
    """)
    assert day.processor.snapshot() == before


def test_a_wrong_strike_is_delisted_and_only_a_later_definition_lists_it_again():
    monday().play(
        """
        09:01 | define  | OZCH27 C452 |                          | listed 452 observed
        09:02 | command | OZCH27      | delist_strike strike=452 | delisted 452 operator
        09:01 | define  | OZCH27 C452 |
        09:03 | hold    | OZCH27 C452 | ann 1/0                  | dead letter off_grid
              | define  | OZCH27 C452 |                          | listed 452 observed
        """,
        watch.strikes("OZCH27"),
    )


def test_strikes_and_chains_are_bounded(monkeypatch):
    day = monday(max_strikes_per_chain=250)
    room = 250 - len(day.listed("OZCH27"))
    for strike in range(room + 1):
        day.processor.feed(b'{"type":"definition","ts":1802098800,"symbol":"OZCH27 C%d.5"}' % strike, {})
    assert len(day.processor.outbox.take()["dead-letters"]) == 1
    monkeypatch.setattr("streams.engine.definitions._MAX_CHAINS", len(day.view("status")) - 1)
    day.processor.feed(b'{"type":"definition","ts":1802098800,"symbol":"%b"}' % TUESDAY.encode(), {})
    assert [key for key, _ in day.processor.outbox.take()["dead-letters"]] == [b"too_many"]


def with_definitions(records, seed):
    """Before every other record comes a definition, which may be wrong or late, and a position in it."""
    random = Random(seed)
    chains = ["OZWH27", "OZWK28", "ZW4G27", "OZWK27.20270223", "CSO.ZWH27-ZWK27", "CSO.ZWH27-ZWU27"]
    for record in records:
        now, chain = datetime.fromisoformat(record["ts"]), random.choice(chains)
        series = f"{chain} C{random.choice([0, 3, 201, 400])}"
        terms = ["", "", "style=european", f"last_trading_day=2027-02-{random.randint(17, 26)}"]
        if random.random() < 0.5:
            sent = now - timedelta(hours=random.choice([0, 0, 0, 30]))
            yield notation.record(
                sent, "define", random.choice([series] * 4 + [chain]), random.choice(terms), ""
            )
            yield notation.record(now, "hold", series, f"eve {random.choice([0, 2])}/0", "")
        yield record


def test_a_restore_among_definitions_changes_no_byte():
    unbroken, broken, published = fresh("ZW"), fresh("ZW"), b""
    records = with_definitions(stream_from(date(2027, 2, 16), "ZW", 1, clearing=True)[:110], 1)
    for number, record in enumerate(records):
        output = output_of(unbroken, record)
        assert output_of(broken, record) == output
        published += b"".join(value for _, value in output.get("exercises", ()))
        if number % 7 == 0:
            stored, broken = broken.snapshot(), fresh("ZW")
            broken.restore(stored)
    assert b'"account":"eve"' in published


def test_a_chain_that_never_commenced_takes_definitions_after_its_close():
    day = Scenario(exchange()).play("""
        2027-02-19 09:00 | clock  | ZC
                   14:00 | define | OZCH27 C452
                         | hold   | OZCH27 C452 | ann 1/0
                         | define | OCDH27 C452 | last_trading_day=2027-02-22
    """)
    assert (day.listed("OCDH27"), day.view("status")["OCDH27"]["phase"]) == ([452], "listed")
    day.play("19:00 | settle | ZCH27 | 453 | exercise ann 1 +50", watch.exercises)


def test_instruments_has_each_future_spread_and_chain_until_it_has_ended():
    day = monday().play("09:01 | trade | ZCZ30 | 470")
    found, terms = (
        day.view("instruments"),
        "kind underlying style tick last_trading_day globex_code clearing_code",
    )
    assert {
        name: pick(found[name], terms) for name in ("ZCZ30", "ZCK27-ZCZ30", "OZCJ27", "ZC2G27", "OCDK27")
    } == {
        "ZCZ30": ("future", None, None, 0.25, "2030-12-13", "ZC", "C"),
        "ZCK27-ZCZ30": ("spread", None, None, 0.25, "2027-05-14", "ZC", "C"),
        "OZCJ27": ("option", "ZCK27", "american", 0.125, "2027-03-25", "OZC", "C"),
        "ZC2G27": ("weekly_option", "ZCH27", "american", 0.125, "2027-02-12", "ZC2", "PY2"),
        "OCDK27": ("short_dated_option", "ZCZ27", "american", 0.125, "2027-04-23", "OCD", "CDF"),
    }
    spread_option = ("spread_option", "ZCH27-ZCK27", "european", 0.125, "2027-02-19", "CZC", "PYC")
    assert pick(found["CSO.ZCH27-ZCK27"], terms) == spread_option
    assert {pick(each, "size size_unit point_value currency") for each in found.values()} == {
        (5000, "bu", 50, "USD")
    }
    kinds = [each["kind"] for each in found.values()]
    futures = kinds.count("future")
    assert kinds.count("spread") == futures * (futures - 1) // 2
    assert len(day.messages("instruments")) == len(found)
    day.play("2027-02-19 13:30 | settle | ZCH27 | 450 \n 2027-04-01 09:00 | clock | ZC")
    assert "ZCZ30" in found
    assert not {"ZCH27", "ZCH27-ZCK27", "OZCH27"} & found.keys()
