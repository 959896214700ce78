"""The pace of `simulate --publish`, and what it refuses."""

import pytest
from click.testing import CliRunner

from streams.cli.main import main
from streams.model.times import SECOND
from streams.tools.simulator.live import paced
from tests.support.files import strikeline, trade
from tests.support.markets import create_topics
from tests.support.producers import Librdkafka, at_home

WEEKEND_S = 2 * 24 * 3600
MARKET = [(s * SECOND, 0, {"n": n}) for n, s in enumerate([0, 5, 5, 15, 15 + WEEKEND_S])]


def waits_and_records(since=None):
    return [(wait_s, [each["n"] for each in records]) for wait_s, _, records in paced(MARKET, 10, since)]


def test_waits_are_divided_by_the_speed_and_a_weekend_takes_two_seconds():
    assert waits_and_records() == [(0, [0]), (0.5, [1, 2]), (1, [3]), (2, [4])]


def test_it_resumes_at_once_with_the_whole_instant_that_may_have_been_cut_short():
    assert waits_and_records(5 * SECOND) == [(0, [1, 2]), (1, [3]), (2, [4])]


@pytest.mark.parametrize("flags", [("--speed", "0"), ("--speed", "nan"), ("--out", "-")])
def test_flags_that_cannot_work_are_named(flags):
    result = CliRunner().invoke(main, ["simulate", "--publish", *flags])
    assert result.exit_code == 2
    assert flags[0] in result.stderr


def publish(broker, prefix, days):
    market = ("--products", "WEU", "--days", days, "--ticks-per-day", 5, "--no-option-settlements")
    kafka = ("--brokers", broker.address, "--prefix", prefix)
    return strikeline("simulate", "--publish", "--speed", 1e9, *market, *kafka)


def test_it_goes_on_from_its_own_records(broker, prefix):
    assert publish(broker, prefix, 1).exit_code == 0
    again = publish(broker, prefix, 2)
    assert again.exit_code == 0
    assert "Resuming the simulated market at 2026-02-17" in again.stderr


def test_it_keeps_off_the_topics_of_another_market(broker, prefix):
    create_topics(broker.address, prefix)
    Librdkafka(broker.address, prefix).send([at_home(trade("2026-02-10T16:00:00Z", "ZWH26"))])
    result = publish(broker, prefix, 1)
    assert (result.exit_code, "not this simulated market's" in result.stderr) == (2, True)
    ticks = strikeline("tail", "ticks", "--exit", "--brokers", broker.address, "--prefix", prefix)
    assert len(ticks.stdout.splitlines()) == 1
