"""When things happen on a simulated trade date, and records with their place in time."""

import heapq
from collections.abc import Iterable, Iterator
from datetime import date
from itertools import pairwise
from operator import itemgetter
from random import Random
from typing import Any, Final

from streams.model.times import MILLISECOND, MINUTE, SECOND, format_time
from streams.model.topics import INPUT_TOPICS, TOPIC_OF_TYPE
from streams.rulebook.book import Rulebook

Wire = dict[str, Any]
# The record's time in nanoseconds, its topic's place in INPUT_TOPICS, and the record.
Timed = tuple[int, int, Wire]

PLACE: Final = itemgetter(0, 1)
_RANK: Final = {kind: INPUT_TOPICS.index(topic) for kind, topic in TOPIC_OF_TYPE.items()}

_OVERNIGHT_ACTIVITY: Final = 0.1  # of the day session's, minute for minute
_SETTLEMENT_DELAY: Final = 10 * MINUTE
_DELAYS_A_SESSION: Final = 12  # at least, so that a session of minutes settles within seconds


def timed(kind: str, ts: int, **fields: Any) -> Timed:
    return ts, _RANK[kind], {"type": kind, "ts": format_time(ts), **fields}


def in_order(*feeds: Iterable[Timed]) -> Iterator[Timed]:
    """Merge feeds that are each in order, lazily, as the engine would take them."""
    return iter(heapq.merge(*feeds, key=PLACE))


class TradingDay:
    def __init__(self, rulebook: Rulebook, code: str, day: date) -> None:
        calendar, sessions = rulebook.calendar, rulebook.sessions(code)
        # A rulebook may give hours that run over a roll. What lies beyond it is another trade date.
        first, last = calendar.roll(day), calendar.roll(calendar.next_business_day(day)) - SECOND
        day_open, close = sessions.day_open(day), sessions.close(day)
        delay = min(_SETTLEMENT_DELAY, (close - day_open) // _DELAYS_A_SESSION // SECOND * SECOND)
        self.settles_at = max(first, min(close + delay, last))
        self.opens_at = min(max(day_open, first), self.settles_at)
        self._windows: list[tuple[int, int, float]] = []  # start, end, activity
        parts = ((first, min(day_open, last), _OVERNIGHT_ACTIVITY), (max(day_open, first), last, 1.0))
        for (opens, state), (closes, _) in pairwise(sessions.changes(day)):
            overlaps = ((max(opens, start), min(closes, end), activity) for start, end, activity in parts)
            self._windows += (each for each in overlaps if state == "open" and each[0] < each[1])

    def instants(self, count: int, random: Random) -> Iterator[int]:
        """So many whole milliseconds, in order, all while the session is open."""
        if not self._windows:
            return
        weights = [(end - start) * activity for start, end, activity in self._windows]
        slot = sum(weights) / max(count, 1)
        window, passed = 0, 0.0
        # One in each equal slot of activity: irregular, yet in order with nothing to sort or to hold.
        for number in range(count):
            place = (number + random.random()) * slot
            while place - passed >= weights[window] and window + 1 < len(weights):
                passed += weights[window]
                window += 1
            start, end, activity = self._windows[window]
            instant = min(start + int((place - passed) / activity), end - 1)
            yield instant - instant % MILLISECOND
