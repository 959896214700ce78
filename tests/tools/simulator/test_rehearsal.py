"""A rehearsal is a whole expiry day within minutes, whenever it is begun."""

import socket
import tomllib
from collections import Counter, defaultdict
from datetime import datetime
from random import Random
from zoneinfo import ZoneInfo

import orjson
import pytest
from click.testing import CliRunner

from streams.cli.main import main
from streams.engine.processor import Processor
from streams.model.times import DAY, SECOND, from_datetime, parse_time
from streams.model.topics import TOPIC_OF_TYPE
from streams.rulebook.loader import load_rulebook
from streams.tools.simulator import simulate_timed
from streams.tools.simulator.live import in_real_time
from streams.tools.simulator.rehearsal import LONGEST_S, Rehearsal, timetable
from streams.tools.simulator.timing import timed

PRODUCTS = list(load_rulebook().products)


def chicago(text):
    return from_datetime(datetime.fromisoformat(text).replace(tzinfo=ZoneInfo("America/Chicago")))


AWKWARD = {
    "just before the roll": "2027-01-12 15:58",
    "just before midnight": "2027-01-12 23:58",
    "the latest in Chicago's zone": "2027-01-15 21:59:59",
    "Saturday": "2027-05-01 12:00",
    "Sunday's roll": "2027-02-28 15:59",
    "Christmas": "2026-12-25 10:00",
    "an early close": "2026-11-27 12:03",
    "the turn of the year": "2027-12-31 23:59",
    "the clocks go forward": "2027-03-14 01:58",
    "the clocks go back": "2027-11-07 01:58",
    "a real expiry": "2027-02-19 13:18",
    "the day after a real expiry": "2027-02-20 09:00",
    "a future's last day": "2027-03-12 12:00",
}


def planned(tmp_path, now, length_s):
    rehearsal, path = Rehearsal(now, length_s), tmp_path / "rulebook.toml"
    path.write_text(rehearsal.rulebook(PRODUCTS, ()))
    return load_rulebook([path]), rehearsal.day


@pytest.mark.parametrize("when", AWKWARD)
@pytest.mark.slow
def test_every_product_goes_through_an_expiry_and_a_roll(tmp_path, when):
    now = chicago(AWKWARD[when])
    rulebook, day = planned(tmp_path, now, 360)
    market = simulate_timed(
        rulebook, start=day, days=1, ticks_per_day=40, orders_per_day=10, accounts=6, expire_first_day=True
    )

    def clocks(ts):
        return [timed("clock", ts, product=code)[2] for code in PRODUCTS]

    # As on the wall clock, the engines are running before yesterday's settlements come.
    processor, seen = Processor(rulebook), defaultdict(lambda: defaultdict(list))
    for record in [
        *clocks(now),
        *(each for _, each in in_real_time(market, now, 0)),
        *clocks(now + 360 * SECOND),
    ]:
        processor.feed(orjson.dumps(record), {"file": "-", "line": 0}, TOPIC_OF_TYPE[record["type"]])
    for messages in processor.outbox.take().values():
        for message in (orjson.loads(value) for _, value in messages if value):
            assert message["type"] not in ("dead_letter", "unassigned"), str(message)
            seen[message["product"]][message["type"]].append(message)

    def seconds(messages):
        return {(parse_time(each["ts"]) - now) / SECOND for each in messages}

    for code in PRODUCTS:
        of = seen[code]
        assert min(seconds(each for each in of["status"] if each["session"] == "open")) == 60
        assert seconds(each for each in of["status"] if each["phase"] == "corrections") == {300}
        assert seconds(each for each in of["status"] if each["phase"] == "expired") == {330}
        assert seconds(of["exercise"]) == {330}
        lots = Counter()
        for each in of["exercise"] + of["assignment"]:
            lots[each["type"]] += each["quantity"]
        assert lots["exercise"] == lots["assignment"]
        assert all(each["accepted"] for each in of["verdict"] if each["of"] != "order")
        assert any(each["accepted"] for each in of["verdict"] if each["of"] == "order")
        tomorrow = [each for each in of["status"] if each["trade_date"] > day.isoformat()]
        assert seconds(tomorrow) == {360}
        assert {each["phase"] for each in tomorrow} <= {"listed", "last_trading_day"}
        assert not of["heartbeat"][-1]["suspect_settlements"]


def test_a_rehearsal_carries_its_rule_set_and_expires_every_kind_of_chain(tmp_path, monkeypatch):
    now = chicago("2027-01-12 10:00")
    monkeypatch.setattr("streams.cli.simulate.time.time_ns", lambda: now)
    assert simulate("--write-rehearsal", tmp_path, "--rule-set", "exchange").exit_code == 0
    rule_set = tomllib.loads((tmp_path / "settings.toml").read_text())["rule_set"]
    rulebook = load_rulebook([tmp_path / "rulebook.toml"], rule_set).only(["ZS"])
    market = simulate_timed(
        rulebook, start=Rehearsal(now, 360).day, days=1, ticks_per_day=10, accounts=6, expire_first_day=True
    )
    first, last = (timed("clock", ts, product="ZS")[2] for ts in (now, now + 360 * SECOND))
    processor = Processor(rulebook)
    for record in [first, *(each for _, each in in_real_time(market, now, 0)), last]:
        processor.feed(orjson.dumps(record), {}, TOPIC_OF_TYPE[record["type"]])
    topics = processor.outbox.take()
    assert "dead-letters" not in topics
    messages = [orjson.loads(value) for each in topics.values() for _, value in each if value]
    exercises = [each for each in messages if each["type"] == "exercise"]
    assert {parse_time(each["ts"]) - now for each in exercises} == {330 * SECOND}
    # The next to expire are the weekly of January 15 and the February options.
    assert {each["series"].partition(" ")[0] for each in exercises} >= {"OZSG27", "ZS3F27", "OSDG27"}


def test_the_longest_day_keeps_its_times_from_any_instant(tmp_path):
    random = Random(1)
    anywhen = (chicago("2026-01-01") + random.randrange(3650 * DAY // SECOND) * SECOND for _ in range(30))
    for now in (*map(chicago, AWKWARD.values()), *anywhen):
        rulebook, day = planned(tmp_path, now, LONGEST_S)
        assert rulebook.calendar.trade_date(now) == day
        assert [(at - now) / SECOND for at, _ in timetable(rulebook, day)] == [
            600,
            1800,
            1900,
            3000,
            3300,
            3600,
        ]


def test_a_late_feed_drops_old_ticks_and_orders_and_an_offset_moves_ticks_alone():
    kinds = ("settlement", "quote", "trade", "order")
    records = [timed(kind, DAY * 20_000 + at * SECOND) for at in (0, 10) for kind in kinds]
    now = records[-1][0]
    sent = [
        ((due - now) / SECOND, each["type"], (parse_time(each["ts"]) - due) / SECOND)
        for due, each in in_real_time(records, now, 45 * SECOND)
    ]
    assert sent == [
        (-10, "settlement", 0), (0, "settlement", 0), (0, "quote", 45), (0, "trade", 45), (0, "order", 0)
    ]  # fmt: skip


def simulate(*arguments, **environment):
    return CliRunner().invoke(main, ["simulate", *map(str, arguments)], env=environment)


def test_a_rehearsal_keeps_off_real_topics(tmp_path):
    refused = simulate("--write-rehearsal", tmp_path, STRIKELINE_PREFIX="desk.")
    assert "STRIKELINE_PREFIX would overrule" in refused.output
    assert not list(tmp_path.iterdir())
    assert simulate("--write-rehearsal", tmp_path, "--brokers", "127.0.0.1:1").exit_code == 0
    live = ("--publish", "--real-time", "--brokers", "127.0.0.1:1")
    assert "--write-rehearsal DIR" in simulate(*live).output
    assert (
        "only to topics"
        in simulate(*live, "--config", tmp_path / "settings.toml", "--prefix", "desk.").output
    )


@pytest.mark.parametrize("command", [["worker"], ["ctl", "halt", "--product", "ZW"]])
def test_a_variable_cannot_put_a_rehearsals_commands_on_real_topics(tmp_path, command):
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        simulate("--write-rehearsal", tmp_path, "--brokers", f"127.0.0.1:{held.getsockname()[1]}")
        arguments = [*command, "--config", str(tmp_path / "settings.toml")]
        result = CliRunner().invoke(main, arguments, env={"STRIKELINE_PREFIX": "desk."})
    assert (result.exit_code, "the prefix is 'desk.'" in result.stderr) == (2, True)


def test_only_a_rehearsals_files_are_written_over(tmp_path):
    assert [simulate("--write-rehearsal", tmp_path).exit_code for _ in range(2)] == [0, 0]
    (tmp_path / "settings.toml").write_text("conflate = 5\n")
    assert "settings.toml has changed" in simulate("--write-rehearsal", tmp_path).output
    assert (tmp_path / "settings.toml").read_text() == "conflate = 5\n"
