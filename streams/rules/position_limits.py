"""Position limits (01.F). Positions are net futures-equivalents in millionths, long above zero."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import product
from typing import Final, NamedTuple, get_args

from streams.model.instruments import MONTH_CODES, month_code
from streams.model.message_types import LevelName, Limit
from streams.model.prices import SCALE
from streams.rulebook.products import Exemption, PositionLimits

LIMITS: Final[tuple[Limit, ...]] = get_args(Limit)
_LEVELS: Final[tuple[LevelName, ...]] = get_args(LevelName)
_NO_EXEMPTION: Final = Exemption()
_NO_THRESHOLD: Final = 2**61

# Positions by month. `nets` counts all that an owner holds, and `futures` only its futures and minis.
ByMonth = Mapping[int, int]


class Finding(NamedTuple):
    """A limit that is passed, or a level that is reached. `month` is None for all months together."""

    name: str
    month: int | None
    position: int
    threshold: int

    @property
    def excess(self) -> int:
        return abs(self.position) - self.threshold

    @property
    def way(self) -> tuple[str, int | None, bool]:
        """Which limit it is, in which month, and whether on the long side."""
        return self.name, self.month, self.position > 0


class Unpriced(NamedTuple):
    """Options of unknown delta that lean the same way."""

    months: tuple[int, ...]  # the future, or a spread's nearby and deferred
    side: int  # in the first month: 1 for long, -1 for short

    def side_in(self, month: int) -> int:
        return self.side if month == self.months[0] else -self.side


def worst_findings(
    nets: ByMonth,
    futures: ByMonth,
    unpriced: Mapping[Unpriced, int],
    spot: Collection[int],
    limits: PositionLimits,
    owner: str,
) -> tuple[list[Finding], list[Finding]]:
    """Rule 01.F: the breaches and the levels, each with unknown deltas at the worse of nothing and full.

    `nets` counts such options in full, and `unpriced` says how much of it they are.
    """
    passed: list[Finding] = []
    reached: list[Finding] = []
    for left_out in dict.fromkeys(_worth_leaving_out(sorted(unpriced))):
        rest = dict(nets)
        for group in left_out:
            for month in group.months:
                rest[month] = rest.get(month, 0) - group.side_in(month) * unpriced[group]
        passed += breaches(rest, futures, spot, limits, owner)
        reached += levels_reached(rest, limits)
    return worst_of(passed), sorted(worst_of(reached), key=lambda each: _LEVELS.index(each.name))


def least_thresholds(limits: PositionLimits) -> tuple[int, int, int]:
    """The lowest limit that any owner has, the lowest outside a spot month, and the lowest level."""
    tables = [limits, *limits.exemptions.values()]
    others = [limit for each in tables for limit in (each.single_month, each.all_months)]
    spot = [*others, *(each.spot for each in tables), *limits.spot_by_month.values()]
    return _least(spot), _least(others), _least(getattr(limits, name) for name in _LEVELS)


def _least(thresholds: Iterable[int | None]) -> int:
    return min((each * SCALE for each in thresholds if each), default=_NO_THRESHOLD)


def worst_of(findings: Iterable[Finding]) -> list[Finding]:
    """For each limit or level in each month, the first of those that are furthest over, by month."""
    worst: dict[tuple[str, int | None], Finding] = {}
    for each in findings:
        if each.excess > worst.setdefault((each.name, each.month), each).excess:
            worst[each.name, each.month] = each
    return sorted(worst.values(), key=lambda each: (each.month is None, each.month))


def further_past(before: Iterable[Finding], after: Iterable[Finding]) -> Finding | None:
    """The first breach of `after` that is new, or further over its limit on the same side."""
    excess = {each.way: each.excess for each in before}
    return next((each for each in after if each.excess > excess.get(each.way, 0)), None)


def _worth_leaving_out(groups: list[Unpriced]) -> Iterator[tuple[Unpriced, ...]]:
    """None and all; then what leans against a long or a short position, in all months and in each.

    An option in another month that leans against it would excuse it as a spread. A spread option between
    two other months can add to that excuse or take from it, so those are tried both ways, together.
    """
    yield from ((), tuple(groups))
    spreads = tuple(each for each in groups if len(each.months) > 1)
    for side in (1, -1):
        outright = tuple(each for each in groups if len(each.months) == 1 and each.side != side)
        yield from (outright, outright + spreads)
        for month in sorted({month for each in spreads for month in each.months}):
            against = tuple(each for each in spreads if month in each.months and each.side_in(month) != side)
            yield outright + against
            yield outright + against + tuple(each for each in spreads if month not in each.months)


def breaches(
    nets: ByMonth, futures: ByMonth, spot: Collection[int], limits: PositionLimits, owner: str
) -> list[Finding]:
    """A position exactly at a limit is within it."""
    exemption = limits.exemptions.get(owner, _NO_EXEMPTION)
    single_month = (exemption.single_month or limits.single_month or 0) * SCALE
    all_months = (exemption.all_months or limits.all_months or 0) * SCALE
    held = [Finding("all_months", None, sum(nets.values()), all_months)]
    for month in spot:
        # Rule 14A01.F.1 counts futures, where the others count futures-equivalents.
        limit = exemption.spot or limits.spot_by_month.get(month_code(month)) or limits.spot or 0
        held.append(Finding("spot", month, futures.get(month, 0), limit * SCALE))
    others = {month: nets[month] for month in sorted(nets) if month not in spot}
    # No spread lets one month pass the limit for all of them.
    ceiling = max(all_months, single_month) if all_months else _NO_THRESHOLD
    over = [month for month, net in others.items() if 0 < single_month < abs(net)]
    excesses = {month: min(abs(nets[month]), ceiling) - single_month for month in over}
    for month, spread in _spread_allowances(others, futures, excesses, limits.crop_year_starts).items():
        held.append(Finding("single_month", month, nets[month], single_month + spread))
    return [each for each in held if each.threshold and each.excess > 0]


def levels_reached(nets: ByMonth, limits: PositionLimits) -> Iterator[Finding]:
    """Rules 13B01.F and 14Q01.F."""
    for name in _LEVELS:
        level, is_total = getattr(limits, name), name == "all_months_accountability"
        for month, net in [(None, sum(nets.values()))] if is_total else nets.items():
            if level and abs(net) >= level * SCALE:
                yield Finding(name, month, net, level * SCALE)


def _spread_allowances(nets: ByMonth, held: ByMonth, excesses: ByMonth, new_crop: str | None) -> ByMonth:
    """How much of each month's excess is spread. A contract on the opposite side excuses one, once.

    Futures spread against futures only within a crop year; with an option leg, across years too. The
    excesses with the least choice go first, so that one month does not take what only another can use.
    """
    # How much of each month's net position, long or short, is in futures, and how much in options.
    same_side = {month: held.get(month, 0) * (1 if net > 0 else -1) for month, net in nets.items()}
    futures = {month: max(0, min(same_side[month], abs(net))) for month, net in nets.items()}
    options = {month: abs(net) - futures[month] for month, net in nets.items()}
    in_futures = {month: max(0, excess - options[month]) for month, excess in excesses.items()}
    in_options = {month: excess - in_futures[month] for month, excess in excesses.items()}

    def crop_year(month: int) -> int:
        return (month - MONTH_CODES.index(new_crop)) // 12 if new_crop else 0

    for unspread, pool, any_year in (
        (in_futures, futures, False),
        (in_futures, options, True),
        (in_options, futures, True),
        (in_options, options, True),
    ):
        for month, other in product(excesses, nets):
            if nets[month] * nets[other] < 0 and (any_year or crop_year(month) == crop_year(other)):
                part = min(unspread[month], pool[other])
                unspread[month] -= part
                pool[other] -= part
    return {month: excess - in_futures[month] - in_options[month] for month, excess in excesses.items()}
