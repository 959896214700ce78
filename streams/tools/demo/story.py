"""The script: what the simulated market does, who holds and orders what, and how fast it is shown.

Only input is scripted. What Strikeline makes of it is read back from the output topics.
"""

from bisect import bisect
from collections.abc import Iterator, Sequence
from datetime import date, time
from itertools import accumulate
from math import sqrt
from random import Random
from typing import Any, Final

from streams.model.instruments import Chain, Future, Spread, month_code, month_index
from streams.model.prices import SCALE
from streams.model.times import SECOND, format_time
from streams.rulebook.book import Rulebook
from streams.rulebook.products import ProductSpec
from streams.tools.simulator import simulate_timed
from streams.tools.simulator.futures import Curve
from streams.tools.simulator.timing import Timed, in_order, timed

PRODUCT: Final = "ZW"
_MARCH: Final = Future(PRODUCT, month_index(2026, 3))
_MARCH_MAY: Final = Spread(_MARCH, Future(PRODUCT, month_index(2026, 5)))

# What the viewer is asked to watch.
FUTURE: Final = _MARCH.name
SPREAD: Final = _MARCH_MAY.name
SPREAD_CHAIN: Final = Chain(_MARCH.month, _MARCH_MAY).name
OPTION_CHAIN: Final = Chain(_MARCH.month, _MARCH).name
SERIES: Final = f"{OPTION_CHAIN} C610"

_WED, _THU, _FRI = (date(2026, 2, day) for day in (18, 19, 20))
_TICKS_A_DAY: Final = 12_000
_DAYS_AFTERWARDS: Final = 7500  # thirty years, which is most of what the calendar has left

# When; March wheat; March minus May. A squeeze on Thursday lifts March against the later months.
_PRICES: Final = (
    (_WED, "13:30", 612.5, -14),
    (_THU, "08:30", 613.5, -14),
    (_THU, "09:50", 613, -14),
    (_THU, "10:35", 619, -12.7),
    (_THU, "10:50", 618, -12.9),
    (_THU, "11:30", 624, -11.7),
    (_THU, "11:45", 623.5, -11.8),
    (_THU, "12:20", 629, -10.6),
    (_THU, "13:30", 628, -10.75),
    (_FRI, "08:30", 627, -11),
    (_FRI, "10:00", 624.5, -11.9),
    (_FRI, "11:30", 628, -11),
    (_FRI, "12:45", 632, -10.3),
    (_FRI, "13:30", 631, -10.5),
)
# Cents from the previous contract month to this one, for the months after May.
_CARRY: Final = {"N": 17, "U": 15, "Z": 18, "H": 16, "K": 13}

# A buyer lifts the offer in the spread itself, which is the chapter's own trigger for a strike. The others
# are Friday's settlement minute.
_TRADES: Final = (
    (_THU, "11:08", SPREAD, -12, 250),
    (_FRI, "13:14:00", FUTURE, 631, 200),
    (_FRI, "13:14:25", FUTURE, 631.5, 300),
    (_FRI, "13:14:50", FUTURE, 631.75, 500),
)

_NEW_SERIES: Final = f"{SPREAD_CHAIN} C-3"
_ORDERS: Final = (
    (_THU, "08:50", SERIES, 3, 7.25),
    (_THU, "09:25", SERIES, 3, 72.5),  # the same order with the point in the wrong place
    (_THU, "10:50", _NEW_SERIES, 20, 0.125),
    (_FRI, "09:10", _NEW_SERIES, 20, 0.125),
    (_FRI, "10:30", SERIES, 3, 72.5),
    (_FRI, "13:22", SERIES, 5, 21),
    (_FRI, "13:27", SERIES, 5, 21),
)

# The engine's. The secret is fixed, so that every showing has the same draw. A deployment keeps its own.
SETTINGS: Final = {"assignment_secret": "the demo's secret", "spread_pace_s": "60"}

_CALL: Final = f"{OPTION_CHAIN} C630"
_POSITIONS_AT: Final = (_FRI, "08:40")
# Lots by account; a negative number is short.
_POSITIONS: Final = {
    _CALL: {"Mill": 10, "Dealer": -6, "Fund": -4},
    f"{OPTION_CHAIN} P600": {"Farm": 8, "Dealer": -8},
    f"{SPREAD_CHAIN} C-12": {"Elevator": 20, "Fund": -20},
}
# The calls end barely in the money, and the mill wants only some of the futures.
_CONTRARY: Final = (_FRI, "16:45", {"account": "Mill", "series": _CALL, "action": "abandon", "quantity": 4})

# The seconds that it takes to get to each time. The show lingers where there is something to read.
_PACE: Final = (
    (_WED, "16:01", 0),
    (_THU, "08:30", 5),
    (_THU, "12:30", 17),
    (_THU, "16:01", 3),
    (_FRI, "08:30", 5),
    (_FRI, "12:15", 8),
    (_FRI, "13:14", 5),
    (_FRI, "13:16", 3),
    (_FRI, "13:30", 6),
    (_FRI, "19:00", 5),
    (_FRI, "19:30", 3),
)


class Story:
    def __init__(self, rulebook: Rulebook) -> None:
        self._rulebook = rulebook
        self._times = [self._at(day, clock) for day, clock, _ in _PACE]
        self._seconds = list(accumulate(seconds for _, _, seconds in _PACE))
        self.length_s: float = self._seconds[-1]

    def time_at(self, seconds: float) -> int:
        """Market time, so many seconds into the show."""
        return round(_along(self._seconds, self._times, seconds))

    def records(self) -> Iterator[Timed]:
        orders = (
            timed("order", self._at(day, clock), id=f"demo-{n}", series=series, quantity=lots, premium=price)
            for n, (day, clock, series, lots, price) in enumerate(_ORDERS, 1)
        )
        trades = (
            timed("trade", self._at(day, clock), symbol=symbol, price=price, size=lots)
            for day, clock, symbol, price, lots in _TRADES
        )
        held = self._at(*_POSITIONS_AT)
        positions = (
            timed("position", held, account=account, symbol=series, long=max(lots, 0), short=max(-lots, 0))
            for series, accounts in _POSITIONS.items()
            for account, lots in accounts.items()
        )
        contrary = timed("instruction", self._at(*_CONTRARY[:2]), id="demo-notice", **_CONTRARY[2])
        wheat = self._market(_THU, 2, products=[PRODUCT], orders_per_day=0)
        return in_order(wheat, trades, orders, positions, [contrary])

    def afterwards(self) -> Iterator[Timed]:
        """The market with no script: wheat goes on from the story's end, and the other products join it."""
        monday = self._rulebook.calendar.next_business_day(_FRI)
        for ts, rank, record in self._market(monday, _DAYS_AFTERWARDS, accounts=6):
            # It begins with Friday's settlements. Of wheat's, only Monday's new strikes still need theirs.
            if ts > self._times[-1] or PRODUCT not in record.get("symbol", ""):
                yield ts, rank, record
            elif record["symbol"].startswith(f"O{PRODUCT}"):
                yield ts, rank, record | {"ts": format_time(self._rulebook.calendar.roll(monday) + SECOND)}

    def _market(self, start: date, days: int, **options: Any) -> Iterator[Timed]:
        rulebook, times = self._rulebook, [self._at(day, clock) for day, clock, _, _ in _PRICES]
        options |= {"curves": {PRODUCT: _ScriptedCurve(rulebook.products[PRODUCT], times)}}
        return simulate_timed(rulebook, start=start, days=days, ticks_per_day=_TICKS_A_DAY, **options)

    def _at(self, day: date, clock: str) -> int:
        return self._rulebook.calendar.at(day, time.fromisoformat(clock))


class _ScriptedCurve(Curve):
    """Follows `_PRICES`, with a little noise that all months share, and then moves as any curve does."""

    def __init__(self, spec: ProductSpec, times: Sequence[int]) -> None:
        super().__init__(spec, Random(2))
        # A twin that never moves. Against it, this curve shows how far the market has gone after the script.
        self._still = Curve(spec, Random(2))
        self._times, self._day, self._noise, self._random = times, _WED, 0.0, Random(1)
        _, _, self._march, self._spread = zip(*_PRICES, strict=True)

    def begin_day(self, day: date) -> None:
        super().begin_day(day)
        self._still.begin_day(day)
        self._day = day

    def move(self, days: float) -> None:
        if self._day > _FRI:
            super().move(days)
        self._noise += self._random.gauss(-10 * self._noise * days, 2 * sqrt(days))

    def value(self, month: int, ts: int) -> float:
        cents = _along(self._times, self._march, ts) + self._noise
        if month > _MARCH.month:
            later = range(_MARCH_MAY.deferred.month + 1, month + 1)
            cents += sum(_CARRY.get(month_code(each), 0) for each in later)
            cents -= _along(self._times, self._spread, ts)
        return cents * SCALE * (super().value(month, ts) / self._still.value(month, ts))


def _along(xs: Sequence[float], ys: Sequence[float], x: float) -> float:
    """The line through the points, level beyond its ends."""
    after = min(max(1, bisect(xs, x)), len(xs) - 1)
    share = (x - xs[after - 1]) / (xs[after] - xs[after - 1])
    return ys[after - 1] + (ys[after] - ys[after - 1]) * min(max(0, share), 1)
