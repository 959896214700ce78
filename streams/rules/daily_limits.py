"""The futures' daily limits: the reset twice a year, `limit` records, expansion, and the spot month.

A future's *initial* limit is the later of the last reset and its latest `limit` record, so a record lapses at
the next reset. After a limit day in any product of a group, all their limits are expanded. A record gives the
limit of its own day exactly. If that is just what an expansion had made it, the record only *confirms* the
expansion, and the initial limit stays; any other record is the initial limit from then on.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import date
from itertools import count, islice
from typing import Final, NamedTuple

from streams.model.instruments import month_code, month_index, year_and_month
from streams.model.message_types import LimitSource
from streams.rulebook.calendar import Calendar
from streams.rulebook.products import LimitRules, ProductSpec, Reset
from streams.rulebook.values import in_force
from streams.rules.strikes import nearest_multiple

# For each reset, the final settlements of its window that have been seen, by day.
ResetWindows = dict[date, dict[date, int]]
_Records = frozenset["LimitRecord"]

# A new holiday in a reset's window makes it begin a day earlier, so a few days before it are kept too.
_SPARE_DAYS: Final = 5
WHOLE_PRODUCT: Final = 0


class LimitRecord(NamedTuple):
    month: int  # or WHOLE_PRODUCT
    day: date
    limit: int
    ts: int = 0


class DailyLimit(NamedTuple):
    limit: int
    source: LimitSource
    since: date = date.min  # its record's day; or the latest reset, whether or not we know what that gave


class MonthMove(NamedTuple):
    """How far one future settled from the day before, and the limits that it had."""

    size: int
    initial: int
    limit: int
    can_expand: bool  # it is among the first months, whose limit days count


def has_limit(rules: LimitRules, calendar: Calendar, month: int, day: date) -> bool:
    """Whether a future is still short of its spot month, in which it has no limit."""
    if rules.lifted_days_before is None or month > month_index(day.year, day.month) + 1:
        return True
    return day < calendar.previous_business_day(_first_day(month), rules.lifted_days_before)


def reset_rule(spec: ProductSpec) -> Reset | None:
    return spec.limit_rules.reset if spec.limit_rules else None


def shares_resets(spec: ProductSpec) -> bool:
    return (reset := reset_rule(spec)) is not None and reset.shared


def latest_reset(spec: ProductSpec, day: date) -> date:
    """A reset goes by the 1st of its month, as good as its first trade date. `date.min` if there was none."""
    reset, this_month = reset_rule(spec), month_index(day.year, day.month)
    for month in range(this_month, this_month - 12, -1):
        if reset and month_code(month) in reset.contracts and _first_day(month) >= reset.since.replace(day=1):
            return _first_day(month)
    return date.min


def reset_fed_by(spec: ProductSpec, calendar: Calendar, month: int, day: date) -> date | None:
    """The reset in whose window this settlement is, or would be after some more days were closed."""
    reset = reset_rule(spec)
    for reset_month in range(month, month - 12, -1):
        if reset and reset.contracts.get(month_code(reset_month)) == month_code(month):
            first = _first_day(reset_month)
            start, end = _window(reset, calendar, first)
            is_near = calendar.previous_business_day(start, _SPARE_DAYS) <= day < end
            if is_near and first >= reset.since.replace(day=1):
                return first
    return None


def _window(reset: Reset, calendar: Calendar, first: date) -> tuple[date, date]:
    """The first day of a reset's window, and the day that it ends before."""
    end = _first_day(month_index(first.year, first.month) - 1).replace(day=reset.ends_before_day)
    return calendar.previous_business_day(end, reset.days), end


def whole_windows(spec: ProductSpec, calendar: Calendar, kept: ResetWindows) -> ResetWindows:
    """Each reset's own window, out of all that `reset_fed_by` had kept for it, if no day is missing."""
    reset, windows = reset_rule(spec), {}
    for first, prices in kept.items():
        if reset and len(prices) >= reset.days:
            start, end = _window(reset, calendar, first)
            if (
                len(window := {day: price for day, price in prices.items() if start <= day < end})
                == reset.days
            ):
                windows[first] = window
    return windows


def computed_limits(spec: ProductSpec, whole: ResetWindows) -> dict[date, int]:
    """The limit that each whole window gives. Midway between two steps, it is the larger."""
    if spec.limit_rules is None or (reset := spec.limit_rules.reset) is None:
        return {}
    step, scale = spec.limit_rules.step, 100 * reset.days
    return {
        first: max(reset.floor, nearest_multiple(sum(window.values()) * reset.percent, step * scale) // scale)
        for first, window in whole.items()
    }


def spent_windows(spec: ProductSpec, calendar: Calendar, windows: ResetWindows, day: date) -> list[date]:
    """Those that can give no limit for `day` or later: all but the last whole one, and those still open."""
    whole = max((first for first in whole_windows(spec, calendar, windows) if first <= day), default=None)
    return [first for first in windows if first < latest_reset(spec, day) and first != whole]


def limit_by_reset(spec: ProductSpec, computed: Mapping[date, int], day: date) -> DailyLimit | None:
    """The later of the table's entry and our own reset. For one and the same reset, the table's."""
    entry = max((first for first in spec.daily_limits if first <= day), default=None)
    ours = max((first for first in computed if first <= day), default=None)
    due = latest_reset(spec, day)
    since = max(entry or date.min, due)
    if entry is not None and (ours is None or entry >= ours):
        agrees = computed.get(due) == spec.daily_limits[entry]
        return DailyLimit(spec.daily_limits[entry], "computed" if agrees else "default", since)
    return DailyLimit(computed[ours], "computed" if ours == due else "stale", since) if ours else None


def latest_record(records: Iterable[LimitRecord], month: int) -> DailyLimit | None:
    """The latest for the future or its product: by trade date, then by `ts`, and then the future's own."""
    applying = (each for each in records if each.month in (month, WHOLE_PRODUCT))
    latest = max(applying, key=lambda each: (each.day, each.ts, each.month), default=None)
    return latest and DailyLimit(latest.limit, "contract" if latest.month else "product", latest.day)


def with_record(records: list[LimitRecord], new: LimitRecord) -> list[LimitRecord]:
    """It replaces the one for the same symbol and day, unless that has a later `ts`."""
    by_key = {(each.month, each.day): each for each in sorted([*records, new], key=lambda each: each.ts)}
    return sorted(by_key.values())


def records_needed(records: list[LimitRecord], day: date) -> list[LimitRecord]:
    """Those that can still bear on `day` or later: each symbol's latest before it, and all since."""
    latest = {each.month: each for each in sorted(records) if each.day < day}
    needed = [each for each in records if each.day >= day or each == latest[each.month]]
    return [each for each in needed if not WHOLE_PRODUCT < each.month < month_index(day.year, day.month)]


def _first_day(month: int) -> date:
    return date(*year_and_month(month), 1)


class LimitEvidence(NamedTuple):
    """All that bears on the limits of one product."""

    spec: ProductSpec
    records: Sequence[LimitRecord]
    computed: dict[date, int]  # the limit of each reset that could be worked out
    moves: Callable[[date], Mapping[int, int]]  # how far each month settled from the day before


class Widening(NamedTuple):
    """What earlier limit days have done to the group's limits of one trade date."""

    day: date
    expanded: bool = False
    days_at_expanded: int = 0
    raised_on: date = date.min  # the last day on which the expanded limits became the initial ones
    raised_to: dict[str, int] = {}


class ProductLimits:
    """One product's limits on one trade date."""

    def __init__(
        self, calendar: Calendar, code: str, evidence: LimitEvidence, widening: Widening, confirming: _Records
    ) -> None:
        """`confirming` has the records of earlier days that only confirmed an expansion."""
        self._calendar, self._code, self._evidence, self._widening = calendar, code, evidence, widening
        self.day = day = widening.day
        self._rules = evidence.spec.limit_rules
        self.rule = in_force(self._rules.expansions, day) if self._rules else None
        self._by_reset = limit_by_reset(evidence.spec, evidence.computed, day)
        since = self._by_reset.since if self._by_reset else latest_reset(evidence.spec, day)
        self._today = [each for each in evidence.records if each.day == day]
        self._setting = [
            each for each in evidence.records if since <= each.day < day and each not in confirming
        ]
        confirms = {each for each in self._today if widening.expanded and self._confirms(each)}
        self._setting += [each for each in self._today if each not in confirms]
        self.confirming = confirming | confirms
        self._recorded: dict[int, int] = {}

    def of(self, month: int) -> DailyLimit | None:
        """In its spot month a future has a limit only by a record of its own from that time."""
        if self._has_limit(month, self.day):
            return latest_record(self._today, month) or self._inferred(month)
        own = (each for each in self._setting if each.month == month and not self._has_limit(month, each.day))
        return latest_record(own, month)

    def recorded(self, month: int) -> int:
        """The limit of the latest record that has not lapsed, or 0. Every option's settlement asks for it."""
        if month not in self._recorded:
            stated = latest_record([*self._setting, *self._today], month)
            self._recorded[month] = stated.limit if stated else 0
        return self._recorded[month]

    def moves(self) -> list[MonthMove]:
        """Of the months that have a limit, and moved as far as the least that it could be."""
        least = min([each.limit for each in (*self._evidence.records, self._by_reset) if each], default=0)
        day, found = self.day, []
        sizes = {month: size for month, size in self._evidence.moves(day).items() if size >= least}
        if sizes and self.rule:
            # The first months are the nearest listed ones, whether or not we have seen them settle.
            months = count(month_index(day.year, day.month))
            listed = (each for each in months if month_code(each) in self._evidence.spec.months)
            first = list(islice((each for each in listed if self._has_limit(each, day)), self.rule.among))
            for month, size in sizes.items():
                initial, limit = self._initial(month), self.of(month)
                if initial and limit and self._has_limit(month, day):
                    found.append(MonthMove(size, initial.limit, limit.limit, month in first))
        return found

    def _has_limit(self, month: int, day: date) -> bool:
        return month == WHOLE_PRODUCT or not self._rules or has_limit(self._rules, self._calendar, month, day)

    def _confirms(self, record: LimitRecord) -> bool:
        inferred = self._inferred(record.month)
        return inferred is not None and (inferred.limit, inferred.source) == (record.limit, "expanded")

    def _initial(self, month: int) -> DailyLimit | None:
        initial = (self._setting and latest_record(self._setting, month)) or self._by_reset
        raised_on, raised_to = self._widening.raised_on, self._widening.raised_to.get(self._code, 0)
        if initial and raised_to > initial.limit and raised_on >= initial.since:
            return DailyLimit(raised_to, "expanded", raised_on)
        return initial

    def _inferred(self, month: int) -> DailyLimit | None:
        initial = self._initial(month)
        if initial and self._widening.expanded and self._rules and self.rule:
            step = self._rules.step  # an expansion is rounded up to it
            return DailyLimit(-(-initial.limit * self.rule.percent // (100 * step)) * step, "expanded")
        return initial


def limits_on(
    calendar: Calendar, group: Mapping[str, LimitEvidence], start: Widening, until: date
) -> tuple[Widening, dict[str, ProductLimits]]:
    """Go through the days from `start`, and give the widening and each product's limits on `until`."""
    widening, confirming = start, dict.fromkeys(group, _Records())
    while True:
        limits = {
            code: ProductLimits(calendar, code, evidence, widening, confirming[code])
            for code, evidence in group.items()
        }
        if widening.day >= until:
            return widening, limits
        confirming = {code: each.confirming for code, each in limits.items()}
        widening = _after(widening, limits, calendar.next_business_day(widening.day))


def _after(today: Widening, limits: Mapping[str, ProductLimits], following: date) -> Widening:
    """What one product's settlements do to its own limit, they do to the whole group's.

    A move past the limit counts as one to it: the exchange's limit was wider, so ours should widen.
    """
    judged = [(each.rule, each.moves()) for each in limits.values() if each.rule]
    if not today.expanded:
        begins = any(
            sum(move.can_expand and move.size >= move.limit for move in moves) >= rule.months
            for rule, moves in judged
        )
        return today._replace(day=following, expanded=begins)
    every = [(rule, move) for rule, moves in judged for move in moves]
    reached = [rule for rule, move in every if move.size >= move.limit > move.initial]
    running = today.days_at_expanded + 1 if reached else 0
    if any(rule.becomes_initial_after and running >= rule.becomes_initial_after for rule in reached):
        raised = {code: limit.limit for code, each in limits.items() if (limit := each.of(WHOLE_PRODUCT))}
        return Widening(following, raised_on=today.day, raised_to=raised)
    lasts = any(
        move.size >= (move.limit if rule.lasts_at == "expanded" else move.initial) for rule, move in every
    )
    return today._replace(day=following, expanded=lasts, days_at_expanded=running)
