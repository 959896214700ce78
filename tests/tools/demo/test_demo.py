"""The demo with no broker: its story, its two looks, and its ways of ending."""

import io
import re
import signal
import subprocess
import sys
import time
from itertools import chain, takewhile

import pytest
from click.testing import CliRunner
from rich.cells import cell_len
from rich.console import Console

from streams.cli.main import main
from streams.console.overview import overview
from streams.tools.broker import LocalBroker
from streams.tools.broker.broker import BrokerFailed
from streams.tools.broker.jars import BrokerUnavailable
from streams.tools.demo import screen, story
from streams.tools.demo.narrator import against_projections
from tests.console.support import Market
from tests.support.notation import instant
from tests.support.scenario import built_in_rulebook
from tests.support.schemas import example

FAST = ["demo", "--speed", "1000"]


def story_of(output):
    return output[output.index("== Trade date") : output.index(" records in")]


@pytest.fixture(scope="module")
def told():
    result = CliRunner().invoke(main, [*FAST, "--in-process"])
    assert result.exit_code == 0, result.output
    return result.stdout


def test_the_story_follows_the_rules_in_order(told):
    beats = [
        "The market is simulated",
        "Thursday 19 February 2026",
        # The spread settled at -14: ten strikes each side, and the tenth from each end is an edge.
        "Wed 16:00 LISTED   CSO.ZWH26-ZWK26: -24 to -4",
        "either edge, -15 or -13",
        "Thu 08:50 ACCEPTED Order for 3 OZWH26 C610 at 7'2",
        "$1,087.50 due",  # 3 contracts of 5,000 bushels at 7.25 cents
        "Thu 09:25 REFUSED",
        "72'4 is above the band",
        "implied at -13'0",
        "Adds strike -3 from Friday, here and on 4 other chains",  # five spreads have a 1-cent grid
        "CSO.ZWH26-ZWK26 C-3 is not listed until the next trade date",
        "trades at -12'0",
        "Adds strike -2",
        "Friday 20 February 2026: expiry day",
        "Thu 16:00 LISTED   CSO.ZWH26-ZWK26 lists strikes -3, -2 and -1",
        "Thu 16:00 BANDS    Premium limits are lifted",
        "Fri 08:40 POSITION OZWH26 C630: Mill long 10, Dealer short 6, Fund short 4",
        "Fri 08:40 EXPOSURE All are within position limits",
        "Fri 09:10 ACCEPTED Order for 20 CSO.ZWH26-ZWK26 C-3",
        "Fri 10:30 ACCEPTED Order for 3 OZWH26 C610 at 72'4",
        "Fri 12:20 EXPIRY   60 min",
        "Fri 13:14 ESTIMATE",
        "most at risk of a pin is 630",
        "Fri 13:14 OUTLOOK  Dealer would be assigned 6",  # all ten calls are exercised, and ten are short
        "Farm would let 8 lapse",
        "Mill would exercise 10",
        "ZWH26 would settle at 631'0, by the minute's trades",
        "would settle at 631'2",  # 200 at 631 and 300 at 631.5 average 631.3
        "would settle at 631'4",  # and with 500 at 631.75, 631.525
        "Fri 13:19 EXPIRY   1 min",
        "Fri 13:20 EXPIRY   The close",
        "Fri 13:22 ACCEPTED",
        "Fri 13:25 EXPIRY   Trading has ended",
        "Fri 13:27 REFUSED",
        "Fri 13:30 SETTLED  ZWH26 settles at 631'4",
        "Fri 16:45 NOTICE   Mill will abandon 4 OZWH26 C630",
        "Dealer would be assigned 2 to 6",  # of six lots, the only other short can take four
        "It would then hold ZWH26 -6 to -2",
        "Mill would exercise 6 and let 4 lapse",
        "Fri 19:00 EXPIRED  3 chains",  # March options, and the March-May and March-July spreads
        "ZWH26 631'4, ZWH26-ZWK26 -10'4",
        "Farm's 8 OZWH26 P600: not in the money",
        "Mill exercises 6 OZWH26 C630",
        "Long ZWH26 630'0; marked +$450.00",  # 6 contracts, 1.5 cents in the money, at $50 a cent
        "Mill's 4 OZWH26 C630: abandoned",
        "Short ZWH26 630'0; marked -$",
        "Elevator exercises 20 CSO.ZWH26-ZWK26 C-12",
        "Long ZWH26 631'4, short ZWK26 643'4; marked +$1,500.00",  # the deferred is 631.5 less the strike
        "Fund is assigned 20 CSO.ZWH26-ZWK26 C-12",
        "Short ZWH26 631'4, long ZWK26 643'4; marked -$1,500.00",
        "All 5 accounts ended as last projected",
        "Mill +6",
        "0 dead letters",
        "4 orders accepted and 3 refused",
        "26 lots exercised, 26 assigned and 12 lapsed",
    ]
    rest = told
    for beat in beats:
        assert beat in rest
        rest = rest.partition(beat)[2]


@pytest.mark.parametrize(
    ("done", "named"),
    [
        ([("A-17", "exercise", 5), ("A-17", "lapse", 5)], "A-17"),
        ([("A-17", "exercise", 6), ("A-17", "lapse", 4), ("B-2", "assignment", 6)], "B-2"),
    ],
)
def test_an_ending_that_was_not_projected_is_told_as_a_fault(done, named):
    processed = [
        {"account": who, "series": "OZWH27 C600", "type": kind, "quantity": n} for who, kind, n in done
    ]
    assert against_projections(processed, [example("projection")]) == f"FAULT Not as projected: {named}"


def test_the_market_that_goes_on_needs_no_operator(monkeypatch):
    monkeypatch.setattr(story, "_TICKS_A_DAY", 100)
    script, until = story.Story(built_in_rulebook()), "2026-02-22 19:01"
    afterwards = takewhile(lambda record: record[0] < instant(until), script.afterwards())
    market = Market(record for *_, record in chain(script.records(), afterwards))
    market.play_to(until)
    report = overview(market.view, built_in_rulebook(), time.time(), 300)
    assert [each["name"] for each in report["conditions"]] == []
    triggers = {cause["trigger"] for causes in market.view.causes.values() for cause in causes.values()}
    assert "observed" not in triggers  # no premium listed a strike that the rule does not


def test_each_position_is_told_once(told):
    assert told.count(" POSITION ") == 3


def test_the_spread_is_seen_to_move(told):
    assert len(set(re.findall(r"SPREAD   ZWH26-ZWK26 (-\d+'\d) bid", told))) >= 5


def test_a_pipe_gets_short_plain_lines(told):
    assert told.isascii()
    assert "\x1b" not in told
    assert max(map(len, story_of(told).splitlines())) <= 80


@pytest.mark.slow
def test_speed_does_not_change_the_story(told):
    assert story_of(CliRunner().invoke(main, ["demo", "--in-process", "--speed", "25"]).stdout) == story_of(
        told
    )


@pytest.mark.parametrize("width", [60, 80, 100])
@pytest.mark.slow
def test_a_terminal_gets_colour_and_a_live_panel_that_fit(monkeypatch, width):
    file = io.StringIO()
    console = Console(file=file, force_terminal=True, color_system="standard", width=width, _environ={})
    monkeypatch.setattr(screen, "Console", lambda **_: console)
    assert CliRunner().invoke(main, [*FAST, "--in-process"]).exit_code == 0
    drawn = file.getvalue()
    lines = re.sub(r"\x1b\[[0-9;?]*[A-Za-z]", "", drawn).splitlines()
    assert "\x1b[1;31mREFUSED" in drawn
    assert any(re.search(r"Ladder  -24 ●[● ]+ -1 ", line) for line in lines)
    assert max(cell_len(line) for line in lines if not line.startswith("  ")) <= width
    assert drawn.rindex("\x1b[?25h") > drawn.rindex("\x1b[?25l"), "the cursor is shown again"


@pytest.mark.parametrize("error", [BrokerUnavailable, BrokerFailed])
@pytest.mark.slow
def test_with_no_broker_one_line_says_why_and_the_story_is_the_same(monkeypatch, tmp_path, told, error):
    def fail(_):
        raise error("there is no Kafka to be had")

    monkeypatch.setattr(LocalBroker, "start", fail)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    result = CliRunner().invoke(main, [*FAST, "--stay"])
    assert result.exit_code == 0
    assert "\nRunning in process, because there is no Kafka to be had\n" in result.stdout
    assert story_of(result.stdout) == story_of(told)
    assert "--stay has nothing to keep up" in result.stdout
    assert list(tmp_path.iterdir()) == []


@pytest.mark.slow
def test_a_story_with_no_ending_fails(monkeypatch):
    whole = story.Story.records

    def without_fridays_settlements(self):
        return (each for each in whole(self) if each[2].get("trade_date") != "2026-02-20")

    monkeypatch.setattr(story.Story, "records", without_fridays_settlements)
    result = CliRunner().invoke(main, [*FAST, "--in-process"])
    assert result.exit_code == 2
    assert "the story's ending never arrived: OZWH26 is in expiry_held" in result.stderr


@pytest.mark.parametrize("speed", ["0", "-1", "nan", "inf"])
def test_a_speed_that_goes_nowhere_is_refused(speed):
    result = CliRunner().invoke(main, ["demo", "--in-process", "--speed", speed])
    assert result.exit_code == 2
    assert "--speed" in result.stderr


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_it_quietly(number):
    command = [sys.executable, "-m", "streams", "demo", "--in-process"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as demo:
        # Lines that were not flushed would come only at the end, with exit status 0.
        next(line for line in demo.stdout if "LISTED" in line)
        demo.send_signal(number)
        assert (demo.communicate()[1], demo.returncode) == ("", 128 + number)
