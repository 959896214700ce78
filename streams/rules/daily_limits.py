"""The futures' daily limits: the reset twice a year, `limit` records, expansion, and the spot month."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from datetime import date
from itertools import count, islice
from typing import Final, Literal, NamedTuple

from streams.model.instruments import month_code, month_index, year_and_month
from streams.rulebook.calendar import Calendar
from streams.rulebook.limit_rules import Expansion, LimitRules, Reset
from streams.rulebook.products import ProductSpec
from streams.rules.strikes import nearest_multiple

LimitSource = Literal["default", "stale", "computed", "expanded", "product", "contract"]
# For each reset, the final settlements of its window that have been seen, by day.
ResetWindows = dict[date, dict[date, int]]

WHOLE_PRODUCT: Final = 0


class LimitRecord(NamedTuple):
    month: int  # or WHOLE_PRODUCT
    day: date
    limit: int
    ts: int = 0


class InitialLimit(NamedTuple):
    """A limit before any expansion."""

    limit: int
    source: LimitSource
    since: date  # its record's day; or the latest reset, whether or not we know what that gave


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


def first_months(rules: LimitRules, calendar: Calendar, letters: str, day: date, how_many: int) -> list[int]:
    """The nearest futures that have a limit, whether or not we have seen them settle."""
    listed = (month for month in count(month_index(day.year, day.month)) if month_code(month) in letters)
    return list(islice((month for month in listed if has_limit(rules, calendar, month, day)), how_many))


def reset_rule(spec: ProductSpec) -> Reset | None:
    return spec.limit_rules.reset if spec.limit_rules else None


def latest_reset(spec: ProductSpec, day: date) -> date:
    """A reset goes by the 1st of its month, as good as its first trade date. `date.min` if there was none."""
    reset, this_month = reset_rule(spec), month_index(day.year, day.month)
    for month in range(this_month, this_month - 12, -1):
        if reset and month_code(month) in reset.contracts and _first_day(month) >= reset.since.replace(day=1):
            return _first_day(month)
    return date.min


def reset_fed_by(spec: ProductSpec, calendar: Calendar, month: int, day: date) -> date | None:
    """The reset in whose window this settlement is, if any. `day` is a business day."""
    reset = reset_rule(spec)
    for reset_month in range(month, month - 12, -1):
        if reset and reset.contracts.get(month_code(reset_month)) == month_code(month):
            first, end = (
                _first_day(reset_month),
                _first_day(reset_month - 1).replace(day=reset.ends_before_day),
            )
            days_to_end = calendar.business_days_after(day, end) - calendar.is_business_day(end)
            if day < end and days_to_end < reset.days and first >= reset.since.replace(day=1):
                return first
    return None


def reset_limit(reset: Reset, step: int, settlements: Collection[int]) -> int | None:
    """None unless the window is whole. Midway between two steps, it is the larger."""
    if len(settlements) != reset.days:
        return None
    scale = 100 * reset.days
    return max(reset.floor, nearest_multiple(sum(settlements) * reset.percent, step * scale) // scale)


def computed_limits(spec: ProductSpec, windows: Mapping[date, Mapping[date, int]]) -> dict[date, int]:
    """The limit of each reset whose window is whole."""
    rules = spec.limit_rules
    if rules is None or rules.reset is None:
        return {}
    limits = {first: reset_limit(rules.reset, rules.step, days.values()) for first, days in windows.items()}
    return {first: limit for first, limit in limits.items() if limit}


def spent_windows(spec: ProductSpec, windows: ResetWindows, day: date) -> list[date]:
    """Those that can give no limit for `day` or later: all but the last whole one, and those still open."""
    whole = max((first for first in computed_limits(spec, windows) if first <= day), default=None)
    return [first for first in windows if first < latest_reset(spec, day) and first != whole]


def limit_by_reset(spec: ProductSpec, computed: Mapping[date, int], day: date) -> InitialLimit | None:
    """The later of the table's entry and our own reset. For one and the same reset, the table's."""
    entry = max((first for first in spec.daily_limits if first <= day), default=None)
    ours = max((first for first in computed if first <= day), default=None)
    due = latest_reset(spec, day)
    since = max(entry or date.min, due)
    if entry is not None and (ours is None or entry >= ours):
        agrees = computed.get(due) == spec.daily_limits[entry]
        return InitialLimit(spec.daily_limits[entry], "computed" if agrees else "default", since)
    return (
        None if ours is None else InitialLimit(computed[ours], "computed" if ours == due else "stale", since)
    )


def latest_record(records: Iterable[LimitRecord], month: int) -> InitialLimit | None:
    """The latest for the future or its product: by trade date, then by `ts`, and then the future's own."""
    applying = (each for each in records if each.month in (month, WHOLE_PRODUCT))
    latest = max(applying, key=lambda each: (each.day, each.ts, each.month), default=None)
    return latest and InitialLimit(latest.limit, "contract" if latest.month else "product", latest.day)


def with_record(records: list[LimitRecord], new: LimitRecord) -> list[LimitRecord]:
    """It replaces the one for the same symbol and day, unless that has a later `ts`."""
    by_key = {(each.month, each.day): each for each in sorted([*records, new], key=lambda each: each.ts)}
    return sorted(by_key.values())


def records_needed(records: list[LimitRecord], day: date) -> list[LimitRecord]:
    """Those that can still bear on `day` or later: each symbol's latest before it, and all since."""
    latest = {each.month: each for each in sorted(records) if each.day < day}
    delivered = range(WHOLE_PRODUCT + 1, month_index(day.year, day.month))
    return [
        each
        for each in records
        if each.month not in delivered and (each.day >= day or each == latest[each.month])
    ]


def expanded(initial: int, rule: Expansion, step: int) -> int:
    """An expansion is rounded up to the step."""
    return -(-initial * rule.percent // (100 * step)) * step


def begins_expansion(rule: Expansion, moves: Iterable[MonthMove]) -> bool:
    """A move past the limit counts as one to it: the exchange's limit was wider, so ours should widen."""
    return sum(move.can_expand and move.size >= move.limit for move in moves) >= rule.months


def keeps_expansion(rule: Expansion, moves: Iterable[MonthMove]) -> bool:
    return any(move.size >= (move.limit if rule.lasts_at == "expanded" else move.initial) for move in moves)


def reached_expanded_limit(moves: Sequence[MonthMove]) -> bool:
    return any(move.size >= move.limit > move.initial for move in moves)


def _first_day(month: int) -> date:
    return date(*year_and_month(month), 1)
