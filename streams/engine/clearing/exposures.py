"""Holds each owner's futures-equivalents against the limits, and publishes them when they change (01.F)."""
# Compiled with mypyc.

from collections import Counter
from datetime import date
from functools import cache
from typing import Any, Final

from streams.engine.clearing.accounts import Accounts, Owner
from streams.engine.clearing.equivalents import Equivalents
from streams.engine.clearing.forms import Held
from streams.engine.common.context import Context
from streams.model import message_types as m
from streams.model.instruments import Future, month_index, year_and_month
from streams.model.pauses import pause
from streams.model.prices import to_number
from streams.rules.position_limits import LIMITS, Finding, least_thresholds, worst_findings

_NOBODY: Final = Owner()


class Exposures:
    def __init__(self, context: Context, accounts: Accounts) -> None:
        self._context = context
        self._accounts = accounts
        self.table = context.store.table("exposure", str, m.ExposureFields)
        self.breached: Counter[m.Limit] = Counter()  # owners, by limit
        self._spot: list[int] = []  # as of the last `flush`
        # The rest is what `_read_rulebook` reads from the rulebook.
        self.chapter = ""
        self.not_configured: list[m.Limit] = []
        self._least_spot = self._least_other = self._least_level = self._month = self._next_is_spot_at = 0

    def _read_rulebook(self) -> None:
        context, today, limits = self._context, self._context.trade_date, self._context.spec.position_limits
        self.chapter = terms.chapter if (terms := context.spec.spread_options or context.spec.options) else ""
        self.not_configured = [name for name in LIMITS if getattr(limits, name) is None]
        self._least_spot, self._least_other, self._least_level = least_thresholds(limits)
        # A month is spot from the close two business days before it, through its delivery.
        self._month = month_index(today.year, today.month)
        next_month = date(*year_and_month(self._month + 1), 1)
        eve = context.calendar.previous_business_day(next_month, limits.spot_business_days_before)
        self._next_is_spot_at = context.sessions.close(eve)

    def spot_months(self, ts: int) -> list[int]:
        return [self._month, self._month + 1] if ts >= self._next_is_spot_at else [self._month]

    def could_breach(self, name: str, more: int, spot: list[int]) -> bool:
        """Whether an owner is large enough to pass any limit, with so many more millionths of a future.

        Most owners are far from every limit, and this spares them the search for the worst case.
        """
        owner = self._accounts.owners.get(name, _NOBODY)
        return owner.gross + more > self._least_limit(owner, spot)

    def _least_limit(self, sums: Equivalents, spot: list[int]) -> int:
        return self._least_spot if any(month in sums.symbols for month in spot) else self._least_other

    def breaches_after(self, name: str, changes: dict[Held, int], spot: list[int]) -> list[Finding]:
        """Returns the limits that an owner would be over, if its net positions changed by so many lots."""
        owner = self._accounts.owners.get(name, _NOBODY)
        after = owner.copy()
        for symbol, lots in changes.items():
            interest, total = self._accounts.by_symbol.get(symbol.name), owner.totals.get(symbol.name)
            weight = self._accounts.weights.of(symbol) if interest is None else interest.weight
            if total is not None:
                after.count(weight, total.net, -1)
            after.count(weight, lots + (0 if total is None else total.net), 1)
        return self._findings(name, after, spot)[0]

    def _findings(self, name: str, sums: Equivalents, spot: list[int]) -> tuple[list[Finding], list[Finding]]:
        if sums.gross < self._least_level and sums.gross <= self._least_limit(sums, spot):
            return [], []
        limits = self._context.spec.position_limits
        return worst_findings(sums.nets, sums.futures, sums.unpriced, spot, limits, name)

    def review_all(self) -> None:
        self._accounts.moved_owners.update(self.table.rows)

    def roll(self) -> None:
        """Takes up the new day's limits, and deletes the owners that have gone flat."""
        self._read_rulebook()
        for name in sorted(self.table.rows.keys() - self._accounts.owners.keys()):
            pause()
            self.table.remove(name)
            self._context.publisher.delete(m.EXPOSURE.topic, f"{name}/{self._context.code}")
        self.review_all()

    def flush(self) -> None:
        """Publishes the owners whose lots have moved, or all of them when a month has become spot."""
        if (spot := self.spot_months(self._context.now)) != self._spot:
            self._spot = spot
            self.review_all()
        self.publish(self._accounts.moved_owners)
        self._accounts.moved_owners.clear()

    def publish(self, owners: set[str]) -> None:
        """Publishes those of the owners whose exposure differs from their last."""
        for name in sorted(owners):
            pause()
            before, owner = self.table.rows.get(name), self._accounts.owners.get(name, _NOBODY)
            if (before or owner is not _NOBODY) and (fields := self._describe(name, owner)) != before:
                self._count_breaches(before, -1)
                self._count_breaches(fields, 1)
                self.table.put(name, fields)
                self._context.send(m.EXPOSURE, f"{name}/{self._context.code}", fields)

    def _count_breaches(self, fields: m.ExposureFields | None, times: int) -> None:
        if fields is not None and fields["breaches"]:
            self.breached.update({each["limit"]: times for each in fields["breaches"]})

    def _describe(self, name: str, owner: Owner) -> m.ExposureFields:
        breaches, levels = self._findings(name, owner, self._spot)
        code, nets = self._context.code, owner.nets
        return {
            "owner": name,
            "months": {_name(code, month): to_number(nets.get(month, 0)) for month in sorted(owner.symbols)},
            "all_months": to_number(sum(nets.values())),
            "breaches": [self.describe(each) for each in breaches],
            "levels": [self.describe(each) for each in levels],
            "not_configured": self.not_configured,
            "delta_sources": sorted(owner.sources),
            "rule": self.chapter + "01.F" if self.chapter else None,
        }

    def describe(self, finding: Finding) -> Any:
        """Returns a `Breach` or a `Level`."""
        return {
            "limit" if finding.name in LIMITS else "level": finding.name,
            "month": None if finding.month is None else _name(self._context.code, finding.month),
            "position": to_number(finding.position),
            "threshold": to_number(finding.threshold),
        }

    def restored(self) -> None:
        self._read_rulebook()
        self._spot = self.spot_months(self._context.now)
        for fields in self.table.rows.values():
            self._count_breaches(fields, 1)


@cache
def _name(product: str, month: int) -> str:
    return Future(product, month).name
