"""A simulated market as a feed that runs in our time, and can go on from where it stopped."""

from collections.abc import Iterable, Iterator
from itertools import groupby
from operator import itemgetter
from typing import Final

from streams.model.times import SECOND, format_time
from streams.tools.simulator.wire import Timed, Wire

# So that closed hours and weekends pass at once.
LONGEST_WAIT_S: Final = 2.0

_TICKS: Final = ("quote", "trade")
# Of no use once their time has gone. The rest, such as settlements and positions, the market still needs.
_PERISHABLE: Final = (*_TICKS, "order")


def paced(
    records: Iterable[Timed], speed: float, since: int | None = None
) -> Iterator[tuple[float, int, list[Wire]]]:
    """For each instant from `since` on: the seconds to wait before it, its time, and its records."""
    previous = None
    for ts, instant in groupby(records, itemgetter(0)):
        if since is None or ts >= since:
            wait_s = 0.0 if previous is None else min((ts - previous) / SECOND / speed, LONGEST_WAIT_S)
            previous = ts
            yield wait_s, ts, [record for _, _, record in instant]


def in_real_time(records: Iterable[Timed], now: int, tick_offset: int = 0) -> Iterator[tuple[int, Wire]]:
    """For a feed that starts `now`: each record, after the time at which to send it.

    Quotes and trades are stamped `tick_offset` later than they are sent, as by a feed whose clock is fast.
    """
    for ts, _, record in records:
        if ts >= now or record["type"] not in _PERISHABLE:
            shifted = tick_offset and record["type"] in _TICKS
            yield ts, record | {"ts": format_time(ts + tick_offset)} if shifted else record
