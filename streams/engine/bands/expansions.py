"""Works out daily limits from their evidence, a day at a time, for products that expand together.

A future's *initial* limit is the later of the last reset and its latest `limit` record, so a record lapses at
the next reset. After a limit day in any product of the group, every limit is expanded. A record gives the
limit of its own day exactly. If that is just what an expansion had made it, the record only *confirms* the
expansion, and the initial limit stays; any other record is the initial limit from then on.
"""

from collections.abc import Callable, Mapping, Sequence
from datetime import date
from typing import NamedTuple

from streams.rulebook.calendar import Calendar
from streams.rulebook.products import ProductSpec
from streams.rulebook.values import in_force
from streams.rules import daily_limits as rules
from streams.rules.daily_limits import WHOLE_PRODUCT, InitialLimit, LimitRecord, LimitSource, MonthMove


class DailyLimit(NamedTuple):
    limit: int
    source: LimitSource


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
        self,
        calendar: Calendar,
        code: str,
        evidence: LimitEvidence,
        widening: Widening,
        confirming: frozenset[LimitRecord],
    ) -> None:
        """`confirming` has the records of earlier days that only confirmed an expansion."""
        self._calendar, self._code, self._evidence, self._widening = calendar, code, evidence, widening
        self._day = day = widening.day
        self._rules = evidence.spec.limit_rules
        self.rule = in_force(self._rules.expansions, day) if self._rules else None
        self._by_reset = rules.limit_by_reset(evidence.spec, evidence.computed, day)
        since = self._by_reset.since if self._by_reset else rules.latest_reset(evidence.spec, day)
        self._today = [each for each in evidence.records if each.day == day]
        self._setting = [
            each for each in evidence.records if since <= each.day < day and each not in confirming
        ]
        confirms = {each for each in self._today if widening.expanded and self._confirms(each)}
        self._setting += [each for each in self._today if each not in confirms]
        self.confirming = confirming | confirms

    def of(self, month: int) -> DailyLimit | None:
        """In its spot month a future has a limit only by a record of its own from that time."""
        if self._has_limit(month, self._day):
            stated = rules.latest_record(self._today, month)
            return DailyLimit(stated.limit, stated.source) if stated else self._inferred(month)
        own = (each for each in self._setting if each.month == month and not self._has_limit(month, each.day))
        stated = rules.latest_record(own, month)
        return stated and DailyLimit(stated.limit, stated.source)

    def recorded(self, month: int) -> int:
        """By the latest record that has not lapsed, or 0."""
        stated = rules.latest_record([*self._setting, *self._today], month)
        return stated.limit if stated else 0

    def moves(self) -> list[MonthMove]:
        """Of the months that have a limit."""
        sizes, found = self._evidence.moves(self._day), []
        if sizes and self._rules and self.rule:
            letters = self._evidence.spec.months
            first = rules.first_months(self._rules, self._calendar, letters, self._day, self.rule.among)
            for month, size in sizes.items():
                initial, limit = self._initial(month), self.of(month)
                if initial and limit and self._has_limit(month, self._day):
                    found.append(MonthMove(size, initial.limit, limit.limit, month in first))
        return found

    def _has_limit(self, month: int, day: date) -> bool:
        return (
            month == WHOLE_PRODUCT
            or not self._rules
            or rules.has_limit(self._rules, self._calendar, month, day)
        )

    def _confirms(self, record: LimitRecord) -> bool:
        return self._inferred(record.month) == (record.limit, "expanded")

    def _initial(self, month: int) -> InitialLimit | None:
        initial = (self._setting and rules.latest_record(self._setting, month)) or self._by_reset
        raised_on, raised_to = self._widening.raised_on, self._widening.raised_to.get(self._code, 0)
        if initial and raised_to > initial.limit and raised_on >= initial.since:
            return InitialLimit(raised_to, "expanded", raised_on)
        return initial

    def _inferred(self, month: int) -> DailyLimit | None:
        initial = self._initial(month)
        if initial and self._widening.expanded and self._rules and self.rule:
            return DailyLimit(rules.expanded(initial.limit, self.rule, self._rules.step), "expanded")
        return initial and DailyLimit(initial.limit, initial.source)


def limits_on(
    calendar: Calendar, group: Mapping[str, LimitEvidence], start: Widening, until: date
) -> tuple[Widening, dict[str, ProductLimits]]:
    """Go through the days from `start`, and give the widening and each product's limits on `until`."""
    widening, confirming = start, dict.fromkeys(group, frozenset[LimitRecord]())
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
    """What one product's settlements do to its own limit, they do to the whole group's."""
    judged = [(each.rule, each.moves()) for each in limits.values() if each.rule]
    if not today.expanded:
        begins = any(rules.begins_expansion(rule, moves) for rule, moves in judged)
        return today._replace(day=following, expanded=begins)
    reached = [rule for rule, moves in judged if rules.reached_expanded_limit(moves)]
    running = today.days_at_expanded + 1 if reached else 0
    if any(rule.becomes_initial_after and running >= rule.becomes_initial_after for rule in reached):
        raised = {code: limit.limit for code, each in limits.items() if (limit := each.of(WHOLE_PRODUCT))}
        return Widening(following, raised_on=today.day, raised_to=raised)
    lasts = any(rules.keeps_expansion(rule, moves) for rule, moves in judged)
    return today._replace(day=following, expanded=lasts, days_at_expanded=running)
