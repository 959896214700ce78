"""Which time the worker goes by, as its wall clock, the steady clock and a broker's move."""

import pytest

from streams.model.times import DAY, MINUTE, SECOND, parse_time
from streams.worker.clock import TrustedClock

NOON = parse_time("2027-02-18T18:00:00Z")


def clock_at_noon(wall_error=0):
    clock = TrustedClock(5 * SECOND)
    clock.read(NOON + wall_error, 0)
    assert not clock.checked
    clock.hear(NOON, 0)
    return clock


def error_trusted(clock, seconds, wall_error):
    """The error of the time gone by, `seconds` after noon."""
    steady = seconds * SECOND
    return clock.read(NOON + steady + wall_error, steady) - NOON - steady


@pytest.mark.parametrize("step", [-40 * DAY, -SECOND, 0, 5 * SECOND])
def test_a_step_back_or_a_small_one_is_followed_and_so_is_the_way_home(step):
    clock = clock_at_noon()
    assert (error_trusted(clock, 1, step), clock.doubt) == (step, None)
    assert (error_trusted(clock, 2, 0), clock.doubt) == (0, None)


def test_a_step_forward_is_not_followed_and_time_still_passes():
    clock = clock_at_noon()
    assert [error_trusted(clock, second, 40 * DAY) for second in (1, 2, 3)] == [0, 0, 0]
    assert clock.doubt == "the wall clock has stepped forward by 3,456,000 s"
    assert (error_trusted(clock, 4, 0), clock.doubt) == (0, None)


def test_a_clock_that_is_wrong_from_the_start_gives_way_to_the_brokers():
    clock = clock_at_noon(wall_error=DAY)
    assert error_trusted(clock, 1, DAY) == 0
    assert clock.doubt == "the wall clock is ahead of the brokers' by 86,400 s"


def test_small_steps_cannot_add_up():
    clock = clock_at_noon()
    assert max(error_trusted(clock, second, 4 * second * SECOND) for second in range(1, 100)) <= 5 * SECOND


@pytest.mark.parametrize(
    ("step", "brokers_step", "after_s", "accepted"),
    [
        (MINUTE, MINUTE, 31, True),
        (MINUTE, MINUTE, 10, False),
        (MINUTE, 0, 31, False),
        # The broker may be on this very host.
        (40 * DAY, 40 * DAY, 3600, False),
    ],
)
def test_only_a_small_step_that_stays_and_that_the_brokers_share_is_accepted(
    step, brokers_step, after_s, accepted
):
    clock = clock_at_noon()
    error_trusted(clock, 1, step)
    clock.hear(NOON + after_s * SECOND + brokers_step, after_s * SECOND)
    assert error_trusted(clock, after_s, step) == (step if accepted else 0)
