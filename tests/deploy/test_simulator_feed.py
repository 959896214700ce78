"""The pace of `simulate --publish`, and what it refuses."""

import pytest
from click.testing import CliRunner

from streams.cli.main import main
from streams.model.times import SECOND
from streams.tools.simulator.pace import paced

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
