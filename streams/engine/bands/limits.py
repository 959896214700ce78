"""The futures' daily price limits, which set the width of premium bands (05).

This keeps the evidence: `limit` records, the settlements of each reset's window, and how far limits had been
widened some days ago. `expansions` goes through the days since afresh, so late and corrected prices count.
"""

from collections.abc import Iterable
from datetime import date
from typing import Final, get_args

from streams.engine.bands.expansions import DailyLimit, LimitEvidence, ProductLimits, Widening, limits_on
from streams.engine.bands.partners import MAX_LIMITS_AHEAD, Partners
from streams.engine.common.context import Context
from streams.engine.settlements.futures import Change, Settlements
from streams.model.errors import BadRecord
from streams.model.instruments import Future, Spread
from streams.model.records import Limit
from streams.rulebook.values import in_force
from streams.rules import daily_limits as rules
from streams.rules.daily_limits import WHOLE_PRODUCT, LimitRecord, LimitSource
from streams.rules.settlement_checks import usual_limit

# Well inside the days that `Settlements` keeps.
_DAYS_OPEN: Final = 5
_WEAKEST_FIRST: Final[tuple[LimitSource, ...]] = get_args(LimitSource)


class DailyLimits:
    def __init__(self, context: Context, settlements: Settlements) -> None:
        self._context = context
        self._settlements = settlements
        self._records = context.store.table("limits", str, list[LimitRecord])
        self._windows = context.store.table("resets", date.fromisoformat, dict[date, int])
        self._carried = context.store.table("expansion", str, Widening)  # of the oldest open day, if any
        self.version = 0  # goes up when today's limits may have changed
        self.partners = Partners(context)
        self._known: tuple[date, ProductLimits] | None = None  # today's, until the evidence changes

    def check(self, record: Limit, trade_date: date) -> None:
        ahead = sum(each.day > trade_date for each in self._recorded())
        if record.trade_date > trade_date and ahead >= MAX_LIMITS_AHEAD:
            raise BadRecord("too_many", f"{MAX_LIMITS_AHEAD:,} limits for later days are already waiting")

    def put(self, record: Limit) -> None:
        month = record.future.month if record.future else WHOLE_PRODUCT
        self._keep(
            rules.with_record(
                self._recorded(), LimitRecord(month, record.trade_date, record.limit, record.ts)
            )
        )
        self._reconsider()

    def of(self, underlying: Future | Spread) -> DailyLimit | None:
        """A spread's is both legs' added, and its source the weaker of theirs. None: a leg has no limit."""
        legs = [limit for leg in underlying.legs if (limit := self._today().of(leg.month))]
        if len(legs) < len(underlying.legs):
            return None
        source = min((leg.source for leg in legs), key=_WEAKEST_FIRST.index)
        return DailyLimit(sum(leg.limit for leg in legs), source)

    def ordinary(self, future: Future, price: int) -> int:
        """For judging a settlement, which a limit that is too small must not make suspect.

        It is never one that we expanded: the checks allow for expansions themselves.
        """
        default = in_force(self._context.spec.daily_limits, self._context.trade_date)
        return max(self._today().recorded(future.month), default or usual_limit(price))

    def highest_price(self, future: Future) -> int:
        """The most that a future could be worth today, by the best evidence that there is."""
        context, settlements = self._context, self._settlements
        yesterday = context.calendar.previous_business_day(context.trade_date)
        latest, limit = settlements.latest(future), self.of(future)
        if latest is None:
            return context.spec.plausible[1]
        if limit and (previous := settlements.on(future, yesterday)):
            return max(latest, previous.price + limit.limit)
        return round(latest * context.settings.max_price_ratio)  # no higher tick would be believed

    def needs_a_record(self, source: LimitSource) -> bool:
        """Whether the exchange's limit may well be another, so that an operator should look."""
        if source != "computed":
            return source not in ("product", "contract")
        context, partners = self._context, self._context.rulebook.limit_partners(self._context.code)
        if partners != context.rulebook.whole.limit_partners(context.code):
            return True  # one is left out, so its limit days go unseen
        reset, due = rules.reset_rule(context.spec), rules.latest_reset(context.spec, context.trade_date)
        known = [due in self.partners.evidence(code).computed for code in partners]
        return bool(reset and reset.shared) and not (known and all(known))

    def follow(self, changes: Iterable[Change]) -> bool:
        """Take in changes of settlements. True: today's limit may have changed with them."""
        is_late = False
        for change in changes:
            self._note_for_reset(change)
            is_late |= change.day < self._context.trade_date
        if is_late:
            self._reconsider()
        return is_late

    def admit_late_evidence(self) -> bool:
        """Call at `partners.due`. True: today's limit may have changed."""
        if admitted := self.partners.admit_due():
            self._reconsider()
        return admitted

    def roll(self) -> None:
        """Closes the day that is now too old to be corrected, and forgets what only it needed."""
        context, oldest = self._context, self._oldest_open_day()
        self.partners.admit_due()
        widening, group = self._limits_on(oldest, context.calendar.previous_business_day(oldest))
        self._carried.update("", widening if widening.expanded or widening.raised_to else None)
        for code, limits in group.items():
            spent = frozenset(record for record in limits.confirming if record.day < oldest)
            if code == context.code:
                self._keep([record for record in self._recorded() if record not in spent])
            else:
                self.partners.forget(code, oldest, spent)
        for first in rules.spent_windows(context.spec, self._windows.rows, oldest):
            self._windows.remove(first)
        self._reconsider()

    def _note_for_reset(self, change: Change) -> None:
        """A correction replaces a price. One that is preliminary, or no longer believed, leaves a gap."""
        context, (future, day, _, after) = self._context, change
        if first := rules.reset_fed_by(context.spec, context.calendar, future.month, day):
            window = {each: price for each, price in self._windows.rows.get(first, {}).items() if each != day}
            if after is not None and after.final:
                window[day] = after.price
            self._windows.update(first, dict(sorted(window.items())) or None)

    def _recorded(self) -> list[LimitRecord]:
        return self._records.rows.get("", [])

    def _keep(self, records: list[LimitRecord]) -> None:
        self._records.update("", rules.records_needed(records, self._oldest_open_day()) or None)

    def _reconsider(self) -> None:
        self._known = None
        self.version += 1

    def _oldest_open_day(self) -> date:
        return self._context.calendar.previous_business_day(self._context.trade_date, _DAYS_OPEN)

    def _today(self) -> ProductLimits:
        day = self._context.trade_date
        if self._known is None or self._known[0] != day:
            self._known = day, self._limits_on(day, self._oldest_open_day())[1][self._context.code]
        return self._known[1]

    def _limits_on(self, day: date, start: date) -> tuple[Widening, dict[str, ProductLimits]]:
        context = self._context
        computed = rules.computed_limits(context.spec, self._windows.rows)
        group = {code: self.partners.evidence(code) for code in context.rulebook.limit_partners(context.code)}
        group[context.code] = LimitEvidence(context.spec, self._recorded(), computed, self._moves)
        sharing = [each for each in group.values() if (reset := rules.reset_rule(each.spec)) and reset.shared]
        for each in sharing:  # they take the highest of their resets
            for first in each.computed:
                each.computed[first] = max(other.computed.get(first, 0) for other in sharing)
        return limits_on(context.calendar, group, self._carried.rows.get("", Widening(start)), day)

    def _moves(self, day: date) -> dict[int, int]:
        before = self._settlements.curve(self._context.calendar.previous_business_day(day))
        curve = self._settlements.curve(day)
        return {
            month: abs(each.price - before[month].price) for month, each in curve.items() if month in before
        }
