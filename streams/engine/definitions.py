"""The exchange's word on what it lists, which beats what the rulebook predicts.

A listing cannot be undone, and an expiry even less, so `check` refuses what cannot be right before `take`
changes anything. A definition that repeats what is known does nothing, and one that is late undoes neither a
later definition nor an operator's command.
"""

from dataclasses import dataclass
from datetime import date
from typing import Final

from msgspec.structs import replace

from streams.engine.common.chains import OBSERVED, ChainState, Defined
from streams.engine.wiring import Parts
from streams.model.errors import BadRecord
from streams.model.instruments import Series
from streams.model.prices import format_price
from streams.model.records import Definition

_MAX_CHAINS: Final = 400
_MAX_YEARS_AHEAD: Final = 5
# Holidays move an expiry by days. Four weeks or more is another month's, given to this chain by mistake.
_MAX_DAYS_MOVED: Final = 21


@dataclass(eq=False)
class Definitions:
    _parts: Parts

    def check(self, record: Definition, today: date) -> None:
        """Raises `BadRecord`."""
        context, chains, chain = self._parts.context, self._parts.chains, record.chain
        state = chains.find(chain)
        if state is None:
            raise BadRecord("bad_symbol", f"{context.code} has no options in the rulebook")
        if record.underlying and record.underlying != chain.underlying:
            detail = f"{chain.name} is on {chain.underlying.name}, not {record.underlying.name}"
            raise BadRecord("bad_symbol", detail)
        if chains.get(chain.name) is None:
            if state.last_day.year > today.year + _MAX_YEARS_AHEAD:
                raise BadRecord("bad_symbol", f"{chain.name} is over {_MAX_YEARS_AHEAD} years ahead")
            if chain.day and state.last_day.day != chain.day:
                raise BadRecord("bad_symbol", f"{chain.name} names a day on which the exchange is closed")
            if len(chains.table.rows) >= _MAX_CHAINS:
                raise BadRecord("too_many", f"{context.code} already has {_MAX_CHAINS} chains")
        if isinstance(record.symbol, Series) and record.symbol.strike not in state.listed:
            self._check_strike(state, record.symbol)
        if (day := self._new_last_day(state, record)) and (fault := self._fault(state, day, record.ts)):
            raise BadRecord("bad_date", f"{chain.name} cannot end on {day}, for {state.last_day}: {fault}")

    def _check_strike(self, state: ChainState, series: Series) -> None:
        context, strike = self._parts.context, series.strike
        tick, highest = context.spec.tick, context.spec.plausible[1]
        if abs(strike) > highest or (strike <= 0 and not state.is_spread):
            raise BadRecord("implausible_price", f"{series.name}: no price could reach that strike")
        if strike % tick and not state.on_grid(strike):
            detail = f"{series.name}: the strike is no multiple of the futures' tick, {format_price(tick)}"
            raise BadRecord("off_grid", detail)
        most = context.settings.max_strikes_per_chain
        if strike not in state and len({*state.listed, *state.pending, *state.adopted} - {strike}) >= most:
            raise BadRecord("too_many", f"{state.name} already has {most:,} strikes")

    def _new_last_day(self, state: ChainState, record: Definition) -> date | None:
        """Returns the day to move to. One that the exchange has given before leaves an operator's alone."""
        day, known = record.last_trading_day, state.defined
        if day is None or day == state.last_day or record.ts < known.ts:
            return None
        return None if day == (known.last_day or self._parts.chains.usual_last_day(state)) else day

    def _fault(self, state: ChainState, day: date, ts: int) -> str | None:
        parts, context = self._parts, self._parts.context
        now, exercises = max(ts, context.now), parts.clearing.exercises
        is_known = parts.chains.get(state.name) or state.chain in parts.clearing.accounts.by_chain
        if is_known and now >= exercises.processing_time(state, state.last_day):
            return "Its final processing has fallen due"
        if abs(day - parts.chains.usual_last_day(state)).days > _MAX_DAYS_MOVED:
            return f"It is over {_MAX_DAYS_MOVED} days from the rulebook's; if it is right, use set-expiry"
        if day in context.not_open:
            return f"The futures are declared not open on {day}"
        return parts.chains.fault_of_last_day(state, day, now)

    def take(self, record: Definition) -> bool:
        """Returns whether a chain's phases or times may have changed."""
        parts, context = self._parts, self._parts.context
        state = parts.chains.find(record.chain)
        assert state is not None
        day = self._new_last_day(state, record)
        # The roll comes before a weekday's final processing, so yesterday's chain may still be held.
        ended = (day or state.last_day) < context.yesterday
        is_new = parts.chains.get(state.name) is None
        if (state.phase == "expired" and state.first_day) or (is_new and ended):
            context.count("unlisted", "chain")
            return False
        is_news = self._note_terms(state, record) or is_new
        if is_new:
            state.in_cycle, state.last_day = False, day or state.last_day
            parts.chains.add(state)
            parts.lifecycle.join([state])
            parts.market.follow_cycle()
        elif day:
            if state.phase == "expired":  # at its close, for want of a ladder, so nothing has been processed
                state.phase, state.expired_on = "awaiting_settlement", None
            parts.move_expiry([state], day, OBSERVED)
        commences = isinstance(record.symbol, Series) and self._list(state, record.symbol.strike, record.ts)
        if is_news or commences:
            parts.lifecycle.update([state] if is_new else [])
            parts.clearing.exercises.replan()
            parts.instruments.publish()
        return is_news or commences

    def _note_terms(self, state: ChainState, record: Definition) -> bool:
        """Keeps what the record says of its chain, and returns whether that is news."""
        stated = Defined(record.last_trading_day, record.style, record.globex_code, record.clearing_code)
        known = state.defined
        if record.ts < known.ts or stated == Defined():
            return False
        given = {name: value for name in Defined.__struct_fields__ if (value := getattr(stated, name))}
        merged = replace(known, **given)
        state.defined = replace(merged, ts=record.ts)
        state.pinned = state.pinned or stated.last_day is not None
        state.take_terms(state.terms, self._parts.context.trade_date)
        self._parts.chains.changed(state)
        return merged != known

    def _list(self, state: ChainState, strike: int, ts: int) -> bool:
        """Lists a strike, or after the close only lets it be held. Returns whether the chain commenced."""
        parts, commences = self._parts, state.first_day is None
        if ts <= state.delisted_at.get(strike, -1):
            return False
        if strike in state.listed:
            if state.copied_from.pop(strike, None):  # it no longer goes with its source
                parts.chains.changed(state)
            return False
        if state.trading_ended or state.joined or state.last_day < parts.context.trade_date:
            state.adopted.add(strike)
            parts.chains.changed(state)
            return False
        if commences:
            state.first_day, state.defined_only = parts.context.trade_date, True
        parts.ladders.list_now(state, [strike], OBSERVED)
        parts.ladders.flush()
        return commences
