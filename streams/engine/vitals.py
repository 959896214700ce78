"""What a product's heartbeat says of its state, so that a reader of `status` alone can judge its health."""
# Compiled with mypyc.

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from typing import Any, Final

from orjson import Fragment, dumps

from streams.engine.common.context import Context
from streams.engine.wiring import Parts
from streams.model import message_types as m
from streams.model.instruments import Future
from streams.model.times import format_time

_MOST_DIFFERING: Final = 20


@dataclass
class Vitals:
    """Facts only, and no account's name. `streams.ops.conditions` says which of them need an operator."""

    _parts: Parts
    _context: Context
    _checked_at: tuple[int, int] | None = None
    _checked: tuple[object, object] = (None, None)  # the suspects and the checks of then, as JSON

    def publish_heartbeat(self, scheduled: int) -> None:
        """Checks change only with stored state or the schedule, so are seldom run."""
        context = self._context
        if self._checked_at != (context.store.revision, scheduled):
            self._checked = Fragment(dumps(self._parts.suspects.shown())), Fragment(dumps(self.checks()))
            self._checked_at = context.store.revision, scheduled
        context.send(m.HEARTBEAT, context.code, self._fields(*self._checked))

    def facts(self) -> dict[str, Any]:
        """The values of a heartbeat of this instant, which is not published and has no `seq`."""
        head = {"product": self._context.code, "ts": format_time(self._context.now)}
        return head | self._fields(self._parts.suspects.shown(), self.checks())

    def _fields(self, suspects: object, checks: object) -> dict[str, Any]:
        context = self._context
        ticked = context.last_tick != 0
        fields = {
            "session": context.session,
            "trade_date": context.trade_date.isoformat(),
            "last_tick": format_time(context.last_tick) if ticked else None,
            "suspect_settlements": suspects,
            "tick_stamp": format_time(context.tick_stamp) if ticked else None,
            "has_had_record": context.has_had_record,
            "checks": checks,
        }
        if context.settings.signature:
            fields["release"], fields["terms"] = context.settings.signature
        return fields

    def checks(self) -> m.Checks:
        context, parts = self._context, self._parts
        settlements, live = parts.settlements, parts.chains.live()
        bands = [parts.bands.summary(chain) for chain in live]
        # With no chain live, all of them wait for a first settlement.
        trading = live or [chain for chain in parts.chains if not chain.trading_ended]
        # Once a future has settled today, nothing more will rest on yesterday's price.
        futures = {leg for chain in trading for leg in chain.chain.underlying.legs}
        legs = {(leg, context.yesterday) for leg in futures if not settlements.on(leg, context.trade_date)}
        held = [chain for chain in parts.chains if chain.phase == "expiry_held"]
        finals = {(leg, chain.last_day) for chain in held for leg in chain.chain.underlying.legs}
        changes = [at for at, _ in context.sessions.changes(context.trade_date) if at <= context.now]
        return {
            "settlements_missing": self._named(each for each in legs if settlements.on(*each) is None),
            "finals_awaited": self._named(each for each in finals if settlements.final(*each) is None),
            "exercises_held": parts.clearing.exercises.held(),
            "limits_breached": sorted(+parts.clearing.exposures.breached),
            "chains_on_default_limit": sum(on_default for _, on_default in bands),
            "series_limited": sum(series.get("limited", 0) for series, _ in bands),
            "series_without_reference": sum(series.get("no_reference", 0) for series, _ in bands),
            "incidents": {name: format_time(at) for name, at in sorted(context.incidents.items())},
            "position_limits_missing": parts.clearing.lacks_limits(),
            "opened": format_time(max(changes)) if changes else None,
            "chains_held": sorted(chain.name for chain in held),
            "lots_pending": parts.clearing.assignments.lots_pending(),
            "lots_overdue": parts.clearing.assignments.lots_pending(overdue=True),
            "expiry": self._expiry_checks(),
            "differing_terms": parts.chains.differing_terms()[:_MOST_DIFFERING],
        }

    def _expiry_checks(self) -> m.ExpiryChecks | None:
        context, parts, calendar = self._context, self._parts, self._context.calendar
        held = [state for state in map(parts.chains.find, parts.clearing.accounts.by_chain) if state]
        expiring = [
            state
            for state in (*(each for each in parts.chains if each.first_day), *held)
            if state.last_day <= context.trade_date
            and context.now < parts.clearing.exercises.processing_time(state, state.last_day)
        ]
        day = min((state.last_day for state in expiring), default=context.trade_date)
        expiring = [state for state in expiring if state.last_day == day]
        since = context.sessions.close(calendar.previous_business_day(day))
        uncovered = parts.clearing.holdings.count_uncovered({state.name for state in expiring}, since)
        if not expiring:
            return None
        finals = {(leg, day) for state in expiring for leg in state.chain.underlying.legs}
        return {
            "deadline": format_time(calendar.at(day, min(each.terms.exercise_deadline for each in expiring))),
            "finals_missing": self._named(each for each in finals if parts.settlements.final(*each) is None),
            "accounts_not_covered": uncovered,
        }

    def _named(self, lacking: Iterable[tuple[Future, date]]) -> list[m.LackingSettlement]:
        suspects = self._parts.suspects
        return [
            {"symbol": leg.name, "trade_date": day.isoformat(), "suspect": day in suspects.of(leg).suspects}
            for leg, day in sorted(lacking, key=lambda each: (each[1], each[0].month))
        ]
