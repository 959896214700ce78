"""The phases of a chain (01.D, 01.I, 02.A, 04)."""

from datetime import date, time
from typing import Final, NamedTuple

from streams.model.message_types import Phase
from streams.model.times import MINUTE
from streams.rulebook.calendar import Calendar, Sessions
from streams.rulebook.products import TERMS_OF_TABLE, ProductSpec, Terms


class PhaseRule(NamedTuple):
    section: str
    trading_ended: bool


PHASES: Final[dict[Phase, PhaseRule]] = {
    "awaiting_settlement": PhaseRule("01.E", False),
    "listed": PhaseRule("01.A", False),
    "last_trading_day": PhaseRule("01.I", False),
    "close_approaching": PhaseRule("01.I", False),
    "closing_call": PhaseRule("01.D", False),
    "exercise_window": PhaseRule("02.A", True),
    "corrections": PhaseRule("04", True),
    "expiry_held": PhaseRule("02.A", True),
    "expired": PhaseRule("02.A", True),
}


class Milestone(NamedTuple):
    at: int
    phase: Phase
    minutes_to_close: int | None = None


def deadlines(calendar: Calendar, sessions: Sessions, terms: Terms, day: date) -> tuple[int, int, int]:
    """Returns when trading would end on a day, when its notices are due, and when they are processed."""
    ended = sessions.close(day) + terms.closing_call_minutes * MINUTE
    # A rulebook may put a deadline before the close. The phases still come in their order.
    due = max(ended, calendar.at(day, terms.exercise_deadline))
    return ended, due, max(due, calendar.at(day, terms.final_processing))


def milestones(calendar: Calendar, sessions: Sessions, terms: Terms, last_day: date) -> list[Milestone]:
    """Returns what happens to a commenced chain on its last trading day, in order."""
    close, steps = sessions.close(last_day), [Milestone(calendar.roll(last_day), "last_trading_day")]
    for minutes in sorted(set(terms.countdown_minutes), reverse=True):
        steps.append(Milestone(close - minutes * MINUTE, "close_approaching", minutes))
    if terms.closing_call_minutes:
        steps.append(Milestone(close, "closing_call"))
    after: tuple[Phase, ...] = ("exercise_window", "corrections", "expired")
    return [*steps, *map(Milestone, deadlines(calendar, sessions, terms, last_day), after)]


def last_processing(calendar: Calendar, spec: ProductSpec, day: date) -> int:
    """Returns the time by which a day's exercises are due in every kind of option that the product has."""
    times = (terms.final_processing for table in TERMS_OF_TABLE if (terms := getattr(spec, table)))
    return calendar.at(day, max(times, default=time.max))
