"""Position limits (01.F). Positions are net futures-equivalents in millionths, long above zero."""

from collections.abc import Container, Iterator, Mapping
from typing import Final, NamedTuple

from streams.model.instruments import MONTH_CODES, month_code
from streams.model.prices import SCALE
from streams.rulebook.products import Exemption, PositionLimits

LIMITS: Final = ("spot", "single_month", "all_months")
_NO_EXEMPTION: Final = Exemption()


class MonthPosition(NamedTuple):
    futures: int  # minis included
    options: int

    @property
    def net(self) -> int:
        return self.futures + self.options


class Finding(NamedTuple):
    """A limit that is passed, or a level that is reached. `month` is None for all months together."""

    name: str
    month: int | None
    position: int
    threshold: int


def breaches(
    months: Mapping[int, MonthPosition], spot: Container[int], limits: PositionLimits, owner: str
) -> Iterator[Finding]:
    """A position exactly at a limit is within it."""
    exemption = limits.exemptions.get(owner, _NO_EXEMPTION)
    single_month = exemption.single_month or limits.single_month
    all_months = exemption.all_months or limits.all_months
    spreads = _Spreads({month: each for month, each in months.items() if month not in spot}, limits)
    for month, position in sorted(months.items()):
        size = abs(position.net)
        if month in spot:
            limit = exemption.spot or limits.spot_by_month.get(month_code(month)) or limits.spot
            if limit and size > limit * SCALE:
                yield Finding("spot", month, position.net, limit * SCALE)
        elif single_month and size > single_month * SCALE:
            allowed = single_month * SCALE + spreads.take(month, size - single_month * SCALE)
            if all_months:
                allowed = min(allowed, max(all_months, single_month) * SCALE)
            if size > allowed:
                yield Finding("single_month", month, position.net, allowed)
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


class _Spreads:
    """What the other months hold on the opposite side. Each contract of it excuses one, once."""

    def __init__(self, months: Mapping[int, MonthPosition], limits: PositionLimits) -> None:
        self._months = months
        self._first_month = MONTH_CODES.index(limits.crop_year_starts) if limits.crop_year_starts else None
        self._futures: dict[int, int] = {}
        self._options: dict[int, int] = {}
        for month, position in months.items():
            side = 1 if position.net > 0 else -1
            self._options[month] = max(0, min(position.options * side, abs(position.net)))
            self._futures[month] = abs(position.net) - self._options[month]

    def take(self, month: int, excess: int) -> int:
        """Futures spread against futures only within a crop year. With an option leg, across years too."""
        opposite = [
            other for other in sorted(self._months) if self._months[other].net * self._months[month].net < 0
        ]
        same_year = [other for other in opposite if self._crop_year(other) == self._crop_year(month)]
        taken = self._draw(self._futures, same_year, excess)
        taken += self._draw(self._futures, opposite, min(excess - taken, max(0, self._own_options(month))))
        return taken + self._draw(self._options, opposite, excess - taken)

    def _own_options(self, month: int) -> int:
        position = self._months[month]
        return position.options if position.net > 0 else -position.options

    def _crop_year(self, month: int) -> int:
        return 0 if self._first_month is None else (month - self._first_month) // 12

    def _draw(self, pool: dict[int, int], months: list[int], wanted: int) -> int:
        taken = 0
        for month in months:
            part = min(pool[month], wanted - taken)
            pool[month] -= part
            taken += part
        return taken
