"""Position limits (01.F). Positions are net futures-equivalents in millionths, long above zero."""

from collections.abc import Container, Iterable, Iterator, Mapping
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


class MonthPosition(NamedTuple):
    futures: int  # minis included
    options: int

    @property
    def net(self) -> int:
        return self.futures + self.options

    @property
    def net_options(self) -> int:
        """How much of the net position, long or short, is in options."""
        return max(0, min(self.options if self.net > 0 else -self.options, abs(self.net)))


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
    months: Mapping[int, MonthPosition],
    unpriced: Mapping[Unpriced, int],
    spot: Container[int],
    limits: PositionLimits,
    owner: str,
) -> tuple[list[Finding], list[Finding]]:
    """Rule 01.F: the breaches and the levels, each with unknown deltas at the worse of nothing and full.

    `months` counts such options in full, and `unpriced` says how much of it they are.
    """
    cases = [_without(months, unpriced, each) for each in dict.fromkeys(_worth_leaving_out(sorted(unpriced)))]
    reached = worst_of(each for case in cases for each in levels_reached(case, limits))
    passed = worst_of(each for case in cases for each in breaches(case, spot, limits, owner))
    return passed, sorted(reached, key=lambda each: _LEVELS.index(each.name))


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


def _without(
    months: Mapping[int, MonthPosition], unpriced: Mapping[Unpriced, int], groups: Iterable[Unpriced]
) -> dict[int, MonthPosition]:
    rest = dict(months)
    for group in groups:
        for month in group.months:
            futures, options = rest[month]
            rest[month] = MonthPosition(futures, options - group.side_in(month) * unpriced[group])
    return rest


def breaches(
    months: Mapping[int, MonthPosition], spot: Container[int], limits: PositionLimits, owner: str
) -> Iterator[Finding]:
    """A position exactly at a limit is within it."""
    exemption = limits.exemptions.get(owner, _NO_EXEMPTION)
    single_month = exemption.single_month or limits.single_month
    all_months = exemption.all_months or limits.all_months
    outside_spot = {month: months[month] for month in sorted(months) if month not in spot}
    allowed: dict[int, int] = {}
    if single_month:
        ceiling = all_months and max(all_months, single_month) * SCALE
        excesses = {
            month: min(abs(position.net), ceiling or abs(position.net)) - single_month * SCALE
            for month, position in outside_spot.items()
            if abs(position.net) > single_month * SCALE
        }
        spread = _spread_allowances(outside_spot, excesses, limits.crop_year_starts)
        allowed = {month: single_month * SCALE + amount for month, amount in spread.items()}
    for month, position in sorted(months.items()):
        if month in spot:
            # Rule 14A01.F.1 counts futures, where the others count futures-equivalents.
            limit = exemption.spot or limits.spot_by_month.get(month_code(month)) or limits.spot
            if limit and abs(position.futures) > limit * SCALE:
                yield Finding("spot", month, position.futures, limit * SCALE)
        elif month in allowed and abs(position.net) > allowed[month]:
            yield Finding("single_month", month, position.net, allowed[month])
    total = sum(position.net for position in months.values())
    if all_months and abs(total) > all_months * SCALE:
        yield Finding("all_months", None, total, all_months * SCALE)


def levels_reached(months: Mapping[int, MonthPosition], limits: PositionLimits) -> Iterator[Finding]:
    """Rules 13B01.F and 14Q01.F."""
    nets: dict[int | None, int] = {month: months[month].net for month in sorted(months)}
    for name, level, positions in (
        ("reportable", limits.reportable, nets),
        ("single_month_accountability", limits.single_month_accountability, nets),
        ("all_months_accountability", limits.all_months_accountability, {None: sum(nets.values())}),
    ):
        for month, net in positions.items():
            if level and abs(net) >= level * SCALE:
                yield Finding(name, month, net, level * SCALE)


def _spread_allowances(
    months: Mapping[int, MonthPosition], excesses: Mapping[int, int], crop_year_starts: str | None
) -> dict[int, int]:
    """How much of each month's excess is spread. A contract on the opposite side excuses one, once.

    Futures spread against futures only within a crop year; with an option leg, across years too. The
    excesses with the least choice go first, so that one month does not take what only another can use.
    """
    options = {month: position.net_options for month, position in months.items()}
    futures = {month: abs(position.net) - options[month] for month, position in months.items()}
    in_futures = {month: max(0, excess - options[month]) for month, excess in excesses.items()}
    in_options = {month: excess - in_futures[month] for month, excess in excesses.items()}

    def crop_year(month: int) -> int:
        return (month - MONTH_CODES.index(crop_year_starts)) // 12 if crop_year_starts else 0

    for unspread, pool, any_year in (
        (in_futures, futures, False),
        (in_futures, options, True),
        (in_options, futures, True),
        (in_options, options, True),
    ):
        for month, other in product(excesses, months):
            opposite = months[month].net * months[other].net < 0
            if opposite and (any_year or crop_year(month) == crop_year(other)):
                part = min(unspread[month], pool[other])
                unspread[month] -= part
                pool[other] -= part
    return {month: excess - in_futures[month] - in_options[month] for month, excess in excesses.items()}
