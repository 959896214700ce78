"""Brings a product's restored state to another rulebook and other settings, in one step at its own time.

The old rulebook is not needed. Each chain has stored its own terms and whether its last day was moved, and
all else is worked out afresh and published where it differs. No change may do at once what cannot be undone,
so one that would end a chain's trading day or its notices in the past is refused.
"""

from dataclasses import dataclass
from typing import Final, NoReturn

from streams.engine.clearing.forms import Held
from streams.engine.clock import ProductClock
from streams.engine.common.chains import Cause, ChainState
from streams.engine.common.context import Context
from streams.engine.snapshot import SnapshotError
from streams.engine.wiring import Parts
from streams.model.errors import BadRecord, OtherProduct
from streams.model.instruments import Chain, MiniFuture, Series
from streams.model.message_types import Phase
from streams.model.times import format_time
from streams.rulebook.listing import terms_for
from streams.rules.expiry import PHASES

# By an open chain's name, the keys in which it differs from a chain that would commence today (01.J).
KeptTerms = dict[str, list[str]]

_place_of: Final = list(PHASES).index


@dataclass
class NewTerms:
    parts: Parts
    context: Context
    clock: ProductClock

    def apply(self) -> KeptTerms:
        """Raises `SnapshotError` for a change that cannot be applied. The engine is then of no more use."""
        parts, context, chains = self.parts, self.context, self.parts.chains
        self._check_days()
        self._check_names()
        paced = self.clock.views_pending()  # views that wait for their pace go on waiting
        procedures = self._strike_procedures()
        held = parts.clearing.accounts.by_chain
        phases = {chain: chain.phase for chain in chains if chain.first_day or chain.chain in held}

        # 1. Each chain's last day and terms, and which chains there are.
        last_days = {chain: chain.last_day for chain in chains}
        for chain in chains:
            self._follow_calendar(chain)
        chains.amend()
        moved = [chain for chain, day in last_days.items() if chain.last_day != day]
        entered = chains.enter_cycle()
        parts.lifecycle.join(entered)
        parts.market.follow_cycle()
        if context.now < parts.market.minute.start:
            parts.market.minute.clear()

        # 2. The session and the phases.
        parts.lifecycle.update([*entered, *moved, *parts.lifecycle.outdated()])
        parts.clearing.exercises.replan()
        self._check_deadlines(phases)

        # 3. Ladders and bands. Strikes are tested only for a new procedure, or some would be listed early.
        retested = [each for each, now in self._strike_procedures().items() if now != procedures.get(each)]
        for chain in retested:
            parts.ladders.mark_changed(chain)
        if retested or entered:
            parts.lifecycle.update(parts.strikes.follow_settlements())
        parts.ladders.flush(all_bands=True)

        # 4. Exposures and views, and then a roll that is now overdue.
        parts.clearing.exposures.review_all()
        minis = (each.symbol for each in parts.clearing.accounts.by_symbol.values())
        parts.clearing.accounts.resend(*(each.name for each in minis if isinstance(each, MiniFuture)))
        parts.instruments.publish()
        self.clock.request_views()
        self.clock.clear_and_schedule(paced=paced)
        self.clock.run_timers(context.now)
        return {chain.name: kept for chain in chains.live() if (kept := chains.kept_terms(chain))}

    def _strike_procedures(self) -> dict[ChainState, object]:
        return {
            each: each.terms.strike_procedure(self.context.trade_date) for each in self.parts.chains.live()
        }

    def _check_days(self) -> None:
        """Refuses a calendar that closes a day that has traded, or by which today has yet to begin."""
        parts, context = self.parts, self.context
        settled = {day for days in parts.settlements.table.rows.values() for day in days}
        noticed = parts.clearing.exercises.days_awaited() - parts.lifecycle.days_awaited()
        for day in sorted({context.trade_date, *settled, *noticed}):
            if not context.calendar.is_business_day(day):
                advice = "Leave that day open, and move single expiries with `ctl set-expiry`"
                self._refuse(f"they close {day}, and that trade date has begun", advice)
        if (roll := context.calendar.roll(today := context.trade_date)) > context.now:
            fault = f"trade date {today} has begun, and they begin it only at {format_time(roll)}"
            self._refuse(fault, "Run on the earlier terms until then")

    def _check_names(self) -> None:
        """Refuses a rulebook in which something that is listed or held could no longer be named."""
        fault = "and in this rulebook its name means something else, or nothing"
        advice = "Keep the earlier terms until it has expired"
        for state in self.parts.chains:
            lost = state.follows_prices and terms_for(self.context.spec, state.chain) is None
            if state.phase != "expired" and (lost or not self._keeps_its_name(state.chain)):
                listed = f"{state.name} is listed on {state.chain.underlying.name}"
                self._refuse(f"{listed}, {fault}", f"{advice}, and move expiries with `ctl set-expiry`")
        for name, interest in sorted(self.parts.clearing.accounts.by_symbol.items()):
            symbol = interest.symbol
            if not self._keeps_its_name(symbol.chain if isinstance(symbol, Series) else symbol):
                self._refuse(f"{name} is held, {fault}", f"{advice}, or has been published as 0 lots")

    def _keeps_its_name(self, symbol: Chain | Held) -> bool:
        try:
            return self.context.rulebook.symbols.parse(symbol.name, self.context.trade_date.year) == symbol
        except (BadRecord, OtherProduct):
            return False

    def _follow_calendar(self, chain: ChainState) -> None:
        """Applies rule 01.I again. A day that an operator chose stands, unless that day is now closed."""
        context, chains = self.context, self.parts.chains
        # Released state may hold an expiry on a closed day. It must open, for an operator to move that.
        if chain.phase == "expired" or (chain.pinned is None and chain.last_day < context.trade_date):
            return
        usual = chains.usual_last_day(chain)
        day = usual if chain.pinned is False else context.calendar.on_or_before(chain.last_day)
        if day != chain.last_day:
            if context.sessions.close(day) <= context.now or day in context.not_open:
                move = f"they move the last trading day of {chain.name} from {chain.last_day} to {day}"
                advice = "Give the chain another day with `ctl set-expiry` first"
                self._refuse(f"{move}, when it can no longer trade", advice)
            self.parts.move_last_day(chain, day, Cause("operator"))
        if chain.pinned is None:
            chain.pinned = day != usual
            chains.changed(chain)

    def _check_deadlines(self, before: dict[ChainState, Phase]) -> None:
        """Refuses to end the time for notices, or to process them, with no warning."""
        advice = "Date the change from a later day"
        for chain, phase in before.items():
            if _place_of(chain.phase) > max(_place_of(phase), _place_of("exercise_window")):
                self._refuse(f"they put a deadline of {chain.name} in the past", advice)
        if self.parts.clearing.is_due():
            self._refuse("they put the processing of options that are held in the past", advice)

    def _refuse(self, fault: str, advice: str) -> NoReturn:
        where = f"{self.context.code} at {format_time(self.context.now)}"
        raise SnapshotError(f"the new terms cannot be applied to {where}: {fault}. {advice}.")
