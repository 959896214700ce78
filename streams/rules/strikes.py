"""Which strikes a chain must list (01.E).

Options on one future (14A, 14Q) have grids around its settlement, and no strike at or below zero. A calendar
spread option (14D, 10J, 13B) has a `SpreadLadder`, which grows when a price reaches one of its edges.
"""

from bisect import bisect_left
from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import zip_longest

from streams.rulebook.products import Grid


def nearest_multiple(price: int, step: int) -> int:
    """Returns the at-the-money strike. Midway between two, it is the larger (01.E): -14.5 gives -14."""
    return (2 * price + step) // (2 * step) * step


def strikes_around(price: int, step: int, each_side: int) -> range:
    middle = nearest_multiple(price, step)
    return range(middle - each_side * step, middle + each_side * step + 1, step)


def nearest_strike(strikes: Iterable[int], price: int) -> int | None:
    """Of two that are as near, it is the larger."""
    ordered = sorted(strikes)
    above = bisect_left(ordered, price)
    either_side = ordered[max(above - 1, 0) : above + 1]
    return min(reversed(either_side), key=lambda strike: abs(strike - price), default=None)


def grids_in_use(grids: Iterable[Grid], *, serial: bool, rank: int, day: date) -> list[Grid]:
    """Returns a month's grids (14A01.E.2.a). `rank` is its place from 1, with serial months counted."""
    return [
        grid
        for grid in grids
        if (grid.serials if serial else grid.nearest_months is None or rank <= grid.nearest_months)
        and (grid.since is None or grid.since <= day)
    ]


def reference_number(reference: int, grid: Grid) -> int:
    """Rule 14A01.E: how many strikes go on each side."""
    return reference * grid.percent // (100 * grid.step)


def by_reference(settlement: int, reference: int, grids: Iterable[Grid]) -> set[int]:
    """Rule 14A01.E.1 and 2: the reference number of strikes each side of the at-the-money strike."""
    return {
        strike
        for grid in grids
        for strike in strikes_around(settlement, grid.step, reference_number(reference, grid))
        if 0 < strike <= (grid.up_to or strike)
    }


def by_percent(settlement: int, grids: Sequence[Grid], *, commencing: bool) -> set[int]:
    """Rule 14Q01.E.1: all strikes within a percentage of the settlement, bounds included.

    At commencement the first grid is also laid around the at-the-money strike (1.a).
    """
    strikes = {strike for grid in grids for strike in _within(settlement, grid)}
    if commencing and grids:
        strikes.update(_within(nearest_multiple(settlement, grids[0].step), grids[0]))
    return strikes


def around_strike(settlement: int, grids: Iterable[Grid]) -> set[int]:
    """As the exchange lists: all strikes within a percentage of each grid's strike nearest the settlement.

    Its reports do not show which way a tie goes, so a tie lists only what both ways would.
    """
    strikes: set[int] = set()
    for grid in grids:
        larger, smaller = nearest_multiple(settlement, grid.step), -nearest_multiple(-settlement, grid.step)
        strikes |= set(_within(larger, grid)).intersection(_within(smaller, grid))
    return strikes


def _within(price: int, grid: Grid) -> range:
    lowest = -(-price * (100 - grid.percent) // (100 * grid.step))
    highest = price * (100 + grid.percent) // (100 * grid.step) * grid.step
    return range(max(lowest, 1) * grid.step, min(highest, grid.up_to or highest) + 1, grid.step)


@dataclass(frozen=True)
class SpreadLadder:
    """Reads a ladder by its unbroken run of strikes around `anchor`, the first at-the-money strike.

    A strike beyond a gap moves no edge. Otherwise ten far-off ones would switch the rule off.
    """

    strikes: Container[int]
    anchor: int
    step: int
    each_side: int

    def edges(self) -> tuple[int, int]:
        """Returns the tenth smallest and the tenth largest strike of the run."""
        inset = (self.each_side - 1) * self.step
        return self._end(self.anchor, -self.step) + inset, self._end(self.anchor, self.step) - inset

    def run(self) -> range:
        """Returns the strikes of the unbroken run."""
        return range(self._end(self.anchor, -self.step), self._end(self.anchor, self.step) + 1, self.step)

    def additions(self, price: int, direction: int) -> Iterator[int]:
        """Yields the strikes that `price` adds above (1) or below (-1), nearest first.

        Each one moves the edge, and the test repeats until the price no longer reaches it.
        """
        stride = direction * self.step
        end = self._end(self.anchor, stride)
        while (price - end) * direction + (self.each_side - 1) * self.step >= 0:
            yield end + stride
            end = self._end(end + stride, stride)

    def reaching(self, strikes: range) -> Iterator[int]:
        """Yields what is missing from `strikes`, and from between them and the anchor, nearest first."""
        below = range(self.anchor, strikes[0] - 1, -self.step)
        above = range(self.anchor, strikes[-1] + 1, self.step)
        outward = (strike for pair in zip_longest(below, above) for strike in pair if strike is not None)
        return (strike for strike in outward if strike not in self.strikes)

    def _end(self, start: int, stride: int) -> int:
        while start + stride in self.strikes:
            start += stride
        return start
