"""What final processing would do to one series, and to the limits of an owner who holds it (02.A, 02.B)."""
# Compiled with mypyc.

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from streams.engine.clearing.accounts import Held, Holding, OpenInterest
from streams.engine.outlook.prices import PriceSource, Standing
from streams.model.instruments import Future, Series
from streams.rules import exercise, prospects


class Prospect(NamedTuple):
    """One series. If it is not `expiring`, it is in play only for its notices to exercise early."""

    series: Series
    expiring: bool
    source: PriceSource | None
    in_the_money: bool | None  # None: there is no price, or it makes no difference
    exercised: int = 0
    short: int = 0
    sides: tuple[tuple[Future, int], ...] = ()  # the futures that an exercised lot delivers: 1 long, -1 short

    @classmethod
    def at(cls, series: Series, standing: Standing | None) -> "Prospect":
        """Without its totals and sides. `standing` is None for a chain that does not expire."""
        if standing is None or standing.price is None:
            return cls(series, standing is not None, None, None)
        return cls(series, True, standing.source, exercise.gain(series, standing.price) > 0)

    def totalled(self, interest: OpenInterest) -> "Prospect":
        exercised = sum(self.exercised_by(holding) for holding in interest.holdings.values())
        legs = exercise.legs(self.series, 0, buyer=True)
        sides = tuple((leg.future, 1 if leg.side == "long" else -1) for leg in legs)
        return self._replace(exercised=exercised, short=interest.short, sides=sides)

    def exercised_by(self, holding: Holding) -> int:
        by_notice = min(holding.long, sum(holding.exercising.values()))
        return exercise.exercised_at_expiry(
            holding.long, by_notice, holding.abandoned, in_the_money=bool(self.in_the_money)
        )

    def lapsed_by(self, holding: Holding) -> int:
        left = holding.long - self.exercised_by(holding) if self.expiring else 0
        return min(left, holding.abandoned) if self.in_the_money is None else left


class Stake(NamedTuple):
    """The part of one account, or of one owner, in a series."""

    prospect: Prospect
    long: int
    short: int
    exercised: int
    assigned: tuple[int, int]  # the fewest lots and the most

    @classmethod
    def of(cls, prospect: Prospect, holdings: Iterable[Holding]) -> "Stake":
        long = short = exercised = 0
        for each in holdings:
            long, short, exercised = (
                long + each.long,
                short + each.short,
                exercised + prospect.exercised_by(each),
            )
        assigned = prospects.assigned_range(short, prospect.short, prospect.exercised)
        return cls(prospect, long, short, exercised, assigned)


def delivered(stakes: Iterable[Stake]) -> dict[Future, tuple[int, int]]:
    """The least and the most that each future's net position could change by."""
    ranges: dict[Future, tuple[int, int]] = {}
    for stake in stakes:
        fewest, most = stake.assigned
        low, high = stake.exercised - most, stake.exercised - fewest
        for future, side in stake.prospect.sides:
            down, up = ranges.get(future, (0, 0))
            ranges[future] = (down + low, up + high) if side > 0 else (down - high, up - low)
    return dict(sorted(ranges.items(), key=lambda entry: entry[0].month))


def extremes(stakes: list[Stake]) -> Iterator[Counter[Held]]:
    """The change of each net position, under the draws that leave a future at its longest and shortest.

    Series that do not deliver that future lean the same way, which is the worst for all months together.
    """
    seen = set()
    for future in delivered(stakes):
        sides = [_side_in(stake.prospect, future.month) for stake in stakes]
        for lean in (1, -1):
            draw = tuple(stake.assigned[side != lean] for stake, side in zip(stakes, sides, strict=True))
            if draw not in seen:
                seen.add(draw)
                yield _changes(stakes, draw)


def _side_in(prospect: Prospect, month: int) -> int:
    """Its side in that month's future, or else in its first."""
    last, side = prospect.sides[-1]
    return side if last.month == month else prospect.sides[0][1]


def _changes(stakes: list[Stake], draw: tuple[int, ...]) -> Counter[Held]:
    changes: Counter[Held] = Counter()
    for stake, assigned in zip(stakes, draw, strict=True):
        taken = stake.exercised - assigned
        changes[stake.prospect.series] = stake.short - stake.long if stake.prospect.expiring else -taken
        for future, side in stake.prospect.sides:
            changes[future] += side * taken
    return changes
