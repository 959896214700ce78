"""Each condition that the topics can show, as `status` sees it and as the alerts see the same gauges."""

import re
import time
from datetime import timedelta

import orjson
import pytest

from streams.console.overview import overview
from streams.console.view import View
from streams.kafka.prefix_terms import PrefixTerms, TermsRevision
from streams.ops.conditions import CONDITIONS
from streams.ops.metrics import CATALOGUE, Metrics, product_readings
from tests.console.support import view_of
from tests.support import notation
from tests.support.prometheus import assert_firing
from tests.support.scenario import Scenario, built_in_rulebook

LIMIT = "2027-02-17 13:30 | limit | ZW | 40 from 2027-02-17\n"
SETTLED = "2027-02-17 13:30 | settle | ZWH27 | 600\n | settle | ZWK27 | 614.5\n"
THURSDAY = "2027-02-18 13:30 | settle | ZWH27 | 600\n | settle | ZWK27 | 614\n"
PREMIUM = "| settle | OZWH27 C600 | 5\n"
TICK = "2027-02-18 09:00 | quote | ZWH27 | 600 / 600.25\n"
NOTICE = "2027-02-18 09:00 | hold | OZWH27 C600 | ann 3/0\n | exercise | OZWH27 C600 | ann 2\n"
HELD = "2027-02-18 06:00 | hold | OZWH27 C600 | ann 3/0\n"
FRIDAY = THURSDAY.replace("02-18", "02-19")
PRELIMINARY = FRIDAY.replace("\n", " preliminary\n")
PENDING = SETTLED + THURSDAY + "| hold | OZWH27 C600 | bob 0/3\n" + FRIDAY.replace("600", "600.25")
LATE = "2027-02-18 09:10 | clock | ZW\n 08:59 | quote | ZWH27 | 600 / 600.25\n"
SLOW = "2027-02-18 09:10 | clock | ZW\n 09:00 | quote | ZWH27 | 600 / 600.25\n"
# The records, the product's time at the end, how far the wall clock is ahead of that, and what holds.
CASES = {
    "well": (SETTLED + TICK, "02-18 09:00:05", 0, ""),
    "no records": ("", "02-18 09:00:05", 0, "FeedNeverStarted"),
    "ticks dropped": (SETTLED + TICK + LATE, "02-18 09:10:05", 0, "FeedSilent"),
    "slow": (SETTLED + SLOW, "02-18 09:10:05", 0, "FeedSlow"),
    "fast": (SETTLED + TICK, "02-18 09:00:05", -50, "FeedFast"),
    "slow in a replay": (SETTLED + SLOW, "02-18 09:10:05", 86_400, ""),
    "a replay of the future": (SETTLED + TICK, "02-18 09:00:05", -86_400, ""),
    "halt": (SETTLED + TICK + "| command | ZW | halt", "02-18 09:00:05", 0, "TradingHalted"),
    "far": (SETTLED + TICK + "| trade | ZWH27-ZWK27 | 90", "02-18 09:00:05", 0, "PriceTooFar"),
    "no settlements": (TICK, "02-18 09:00:05", 0, "SettlementMissing"),
    "none today": (SETTLED, "02-18 17:00", 0, "SettlementMissing"),
    "no final yet": (SETTLED + THURSDAY + PRELIMINARY, "02-19 16:00:05", 0, "FinalSettlementDue"),
    "a final may still come": (SETTLED + THURSDAY + PRELIMINARY, "02-19 15:59", 0, ""),
    "old positions": (SETTLED + HELD + THURSDAY + FRIDAY, "02-19 14:00", 0, "PositionsStale"),
    "held": (SETTLED + THURSDAY, "02-19 19:05", 0, "ExpiryHeld"),
    "suspect": (
        SETTLED + THURSDAY + "2027-02-19 13:30 | settle | ZWK27 | 614\n | settle | ZWH27 | 800",
        "02-19 19:05", 0, "SettlementSuspect",
    ),
    "notice": (SETTLED + NOTICE + "19:04 | trade | ZWH27 | 600", "02-18 19:05", 0, "ExercisesHeld"),
    "a suspect future holds a notice": (
        SETTLED + NOTICE + "13:30 | settle | ZWK27 | 614\n | settle | ZWH27 | 800\n"
        "19:04 | trade | ZWK27 | 614",
        "02-18 19:05", 0, "SettlementSuspect",
    ),
    "a suspect premium hides no held expiry": (
        SETTLED + "| settle | OZWK27 C600 | 30\n" + THURSDAY + "| settle | OZWK27 C600 | 300",
        "02-19 19:05", 0, "ExpiryHeld SettlementSuspect",
    ),
    "no seller": (SETTLED + NOTICE + THURSDAY, "02-18 19:01", 0, "LotsUnassigned"),
    "pending": (PENDING, "02-22 08:29", 0, ""),
    "overdue": (PENDING, "02-22 08:30:05", 0, "AssignmentOverdue"),
    "too many assigned": (
        PENDING + "22:00 | assign | OZWH27 C600 | 4 for 2027-02-19",
        "02-19 22:01", 0, "AssignmentRefused",
    ),
    "corrected": (
        PENDING + "22:00 | settle | ZWH27 | 599.75",
        "02-19 22:02", 0, "OutcomeCorrected",
    ),
    "breach": (SETTLED + TICK + "| hold | ZWN27 | ann 5001/0", "02-18 09:00:05", 0, "PositionLimitBreached"),
    "default": (SETTLED + PREMIUM + TICK, "02-18 09:00:05", 0, "BandsOnDefaultLimit"),
    "refused": (
        SETTLED + TICK + "| trade | ZWH27 | 6 | dead letter implausible_price",
        "02-18 09:00:05", 0, "DeadLetters",
    ),
}  # fmt: skip
WHEAT = built_in_rulebook().only(["ZW"])


def run(case):
    table, until, ahead_s, _ = CASES[case]
    day = Scenario(WHEAT).play(LIMIT + table if table and case != "default" else table)
    end = notation.chicago(f"2027-{until}")
    day.processor.engines["ZW"].clock.advance(notation.instant(f"2027-{until}"))
    day.consumer.read(day.processor.outbox.take())
    view, wall_s = View(), (end + timedelta(seconds=ahead_s)).timestamp()
    for each in day.consumer.log:
        if each.value:
            view.apply(each.value, wall_s)
    return day, view, wall_s


def found(view, wall_s, rulebook=WHEAT):
    return {each["name"]: each for each in overview(view, rulebook, wall_s, 20)["conditions"]}


def series(day, wall_s):
    """The gauges stand for 35 minutes while the product's time runs, and the counters rose just now."""
    for name, values, value in product_readings(day.processor.engines["ZW"], wall_s):
        step = 60 * (name == "event_timestamp_seconds")
        yield (
            f"strikeline_{name}",
            dict(zip(CATALOGUE[name].labels, values, strict=True)),
            f"{+value}+{step}x35",
        )
    metrics = Metrics()
    metrics.add_counts(day.processor.counts)
    for sample in (each for family in metrics.registry.collect() for each in family.samples):
        if sample.name.startswith("strikeline_") and sample.name.endswith("_total"):
            yield sample.name, sample.labels, f"0x32 {sample.value}x2"


@pytest.mark.parametrize("case", CASES)
def test_status_and_the_alerts_agree(case, tmp_path):
    day, view, wall_s = run(case)
    names = found(view, wall_s).keys()
    # These tables give few premiums or none, so that one holds wherever there are bands.
    assert names - {"BandsWithoutReference"} == set(CASES[case][3].split())
    assert_firing(tmp_path, series(day, wall_s), {35: names})


def test_the_conditions_that_no_table_above_gives():
    _, view, wall_s = run("refused")
    assert found(View(), wall_s).keys() == {"NoWorkers"}
    assert found(view, wall_s + 601).keys() == {"ProductAbsent", "BandsWithoutReference"}
    view.logs["dead-letters"][0]["reason"] = "output_mismatch"
    assert "OutputMismatch" in found(view, wall_s)
    view.archive_due_s = wall_s + 1
    assert "ArchiveBehind" in found(view, wall_s + 2).keys() - found(view, wall_s).keys()
    view.terms = TermsRevision(1, "", "", PrefixTerms(), ("pace_s: 2 -> 1",), wall_s)
    assert "TermsDisagree" in found(view, wall_s).keys() - found(view, wall_s + 60).keys()
    others = {
        "ArchiveBehind",
        "TermsDisagree",
        "NoWorkers",
        "DefinitionDiffers",
        "InputLag",
        "ProductAbsent",
        "BandsWithoutReference",
        "OutputMismatch",
        "NoPositionLimits",
    }
    assert {name for case in CASES.values() for name in case[3].split()} | others == set(CONDITIONS)


def test_a_position_in_a_product_with_no_limits_is_a_condition():
    meal = built_in_rulebook().only(["ZM"])
    for lots, expected in (("1/0", True), ("0/0", False)):
        day = Scenario(meal).play(f"2027-02-18 09:00 | hold | ZMK27 | ann {lots}\n09:01 | clock | ZM")
        view = view_of(*(each.value for each in day.consumer.log if each.value))
        assert ("NoPositionLimits" in found(view, time.time(), meal)) is expected
        gauge = ("condition", ("ZM", "NoPositionLimits"), expected)
        assert gauge in product_readings(day.processor.engines["ZM"], time.time())


def test_a_limit_record_silences_the_limits_alert_only_until_the_next_reset():
    """The exchange resets its limits on the first trading day of May, which in 2027 is Monday the 3rd."""
    day = Scenario(WHEAT)
    for settled, today, expected in (("04-28", "04-29", False), ("04-30", "05-03", True)):
        day.play(f"""
            2027-{settled} 13:30 | settle | ZWN27      | 600
                                 | settle | OZWN27 C600 | 20
        """)
        if not expected:
            day.play("| limit | ZW | 40 from 2027-04-28")
        day.play(f"2027-{today} 09:00 | clock | ZW")
        gauge = ("condition", ("ZW", "BandsOnDefaultLimit"), expected)
        assert gauge in product_readings(day.processor.engines["ZW"], 0)


def test_a_stale_product_keeps_the_conditions_of_its_state_and_loses_those_of_its_feed():
    for case, kept in (("ticks dropped", set()), ("held", {"ExpiryHeld"})):
        _, view, wall_s = run(case)
        assert found(view, wall_s + 60).keys() - {"BandsWithoutReference"} == {"ProductAbsent", *kept}


def test_a_held_expiry_names_what_it_lacks_and_a_breach_names_nobody():
    assert "ZWH27, ZWK27 for 2027-02-19" in found(*run("held")[1:])["ExpiryHeld"]["detail"]
    _, view, wall_s = run("breach")
    assert b'"ann' not in orjson.dumps([overview(view, WHEAT, wall_s, 20), view.latest["heartbeat"]])


def test_a_hold_by_a_suspect_names_the_price_and_gives_the_correction_before_the_confirmation():
    hold = found(*run("suspect")[1:])["SettlementSuspect"]
    assert re.match(
        r"The expiry of .*OZWH27 is held. The settlement of ZWH27 at 800 for 2027-02-19", hold["detail"]
    )
    assert re.search(
        r"publish the right price.*confirm-settlement --symbol 'ZWH27' .* --price 800$", hold["do"]
    )


@pytest.mark.parametrize("case", CASES)
def test_conditions_are_sentences_with_no_codes(case):
    for each in found(*run(case)[1:]).values():
        assert not re.search(r"[`_{]|[a-z][A-Z]", f"{each['title']} {each['detail']} {each['do']}")


@pytest.mark.parametrize(
    ("is_signed", "lag_s", "quiet_s", "health", "delay_s"),
    [
        (True, 1, 0, "flowing", 0),
        (True, 15, 0, "flowing", 15),
        (True, 112, 0, "catching_up", 112),
        (True, 7200, 0, "catching_up", 7200),
        (True, 7200, 30, "stale", None),
        (False, 7200, 0, "flowing", None),
        (False, 7200, 30, "idle", None),
        (False, 1, 30, "stale", None),
    ],
)
def test_health_goes_by_the_clock_that_the_worker_is_on(is_signed, lag_s, quiet_s, health, delay_s):
    _, view, wall_s = run("well")
    beat = view.latest["heartbeat"]["ZW"]
    view.apply(beat | ({"release": "0.2.0"} if is_signed else {}), wall_s + lag_s)
    report = overview(view, WHEAT, wall_s + lag_s + quiet_s, 20)
    (wheat,) = report["products"]
    assert (wheat["health"], wheat["delay_s"]) == (health, delay_s)
    names = {each["name"] for each in report["conditions"]} - {"BandsWithoutReference"}
    assert names == {"catching_up": {"InputLag"}, "stale": {"ProductAbsent"}}.get(health, set())


def test_never_having_had_a_record_outlasts_a_restart():
    day, _, _ = run("no records")
    day.restart()
    assert not day.processor.engines["ZW"].context.has_had_record
    assert day.play(LIMIT).processor.engines["ZW"].context.has_had_record
