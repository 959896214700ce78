"""The fourth job: moves chains through their phases, and publishes their status (01.D, 01.I, 02.A)."""
# Compiled with mypyc.

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date

from streams.engine.clearing.accounts import Accounts
from streams.engine.common.chains import Chains, ChainState
from streams.engine.common.context import Context
from streams.engine.settlements import Settlements
from streams.engine.spreads.market import Market
from streams.model import message_types as m
from streams.model.instruments import Instrument, Series
from streams.model.prices import to_number, to_optional_number
from streams.model.times import NEVER, format_time
from streams.rules.expiry import PHASES, Milestone, deadlines, milestones
from streams.rules.strikes import nearest_strike


@dataclass(eq=False)
class Lifecycle:
    _context: Context
    _chains: Chains
    _settlements: Settlements
    _market: Market
    _accounts: Accounts

    def next_due(self) -> int:
        """Returns the next instant at which a chain's phase changes today."""
        now = self._context.now
        steps = (step.at for chain in self._closing() for step in self._steps(chain) if step.at > now)
        return min(steps, default=NEVER)

    def next_expiry(self) -> int:
        """Returns the next final processing that is already on today's schedule."""
        ends = (self._steps(chain)[-1].at for chain in self._closing() if chain.first_day or chain.joined)
        return min((at for at in ends if at > self._context.now), default=NEVER)

    def update(self, announce: Iterable[ChainState] = (), *, all_trading: bool = False) -> None:
        """Brings the session and each chain's phase up to date, and publishes the status that this changes.

        It also publishes that of the chains in `announce`, and with `all_trading` of all that still trade.
        """
        announced = set(announce)
        if self._context.follow_hours() or all_trading:
            announced.update(chain for chain in self._chains if not chain.trading_ended)
        for chain in self._chains:
            awaits = self._awaits_processing(chain)
            if awaits:
                self.join([chain])
            if awaits or chain.phase != "expired":
                phase, minutes = self._phase_now(chain)
                if (phase, minutes) != (chain.phase, chain.minutes_to_close):
                    chain.phase, chain.minutes_to_close = phase, minutes
                    self._chains.changed(chain)
                    announced.add(chain)
                    chain.expired_on = self._context.trade_date if phase == "expired" else None
            if chain in announced:
                self._publish(chain)

    def join(self, chains: Iterable[ChainState]) -> None:
        """Has the chains that are past their close take up the phases where they stand, with no ladder."""
        for chain in chains:
            if not chain.joined and self._context.sessions.close(chain.last_day) <= self._context.now:
                chain.joined = True
                self._chains.changed(chain)

    def follow_positions(self, symbol: Instrument) -> bool:
        """Follows a change of a symbol's positions, and returns whether a phase may have changed."""
        state = self._chains.get(symbol.chain.name) if isinstance(symbol, Series) else None
        if state is None or state.first_day is not None or not state.trading_ended:
            return False
        self.update()
        return True

    def _awaits_processing(self, chain: ChainState) -> bool:
        """Positions are processed whether or not their chain has commenced, and its status must say so."""
        return chain.first_day is None and chain.chain in self._accounts.by_chain

    def outdated(self) -> list[ChainState]:
        """Returns the chains whose last status gave other times than the rulebook does now."""
        unexpired = (chain for chain in self._chains if chain.phase != "expired")
        return [chain for chain in unexpired if chain.announced not in ((), self._timetable(chain))]

    def _timetable(self, chain: ChainState) -> tuple[int, int, int, int]:
        """Returns its close, exercise deadline and final processing, and the business days that are left."""
        context = self._context
        _, deadline, processing = deadlines(context.calendar, context.sessions, chain.terms, chain.last_day)
        days_left = context.calendar.business_days_after(context.trade_date, chain.last_day)
        return context.sessions.close(chain.last_day), deadline, processing, days_left

    def days_awaited(self) -> set[date]:
        """Returns the last trading days that have come, of chains that have yet to expire."""
        return {chain.last_day for chain in self._closing()}

    def _closing(self) -> list[ChainState]:
        today = self._context.trade_date
        return [chain for chain in self._chains if chain.last_day <= today and chain.phase != "expired"]

    def _steps(self, chain: ChainState) -> list[Milestone]:
        context = self._context
        if not (chain.first_day or chain.joined):
            return [Milestone(context.sessions.close(chain.last_day), "expired")]
        steps = milestones(context.calendar, context.sessions, chain.terms, chain.last_day)
        return [step for step in steps if chain.first_day is not None or PHASES[step.phase].trading_ended]

    def _phase_now(self, chain: ChainState) -> tuple[m.Phase, int | None]:
        phase: m.Phase = "awaiting_settlement" if chain.first_day is None else "listed"
        if chain.last_day > self._context.trade_date:
            return phase, None
        reached = Milestone(0, phase)
        for step in self._steps(chain):
            reached = step if step.at <= self._context.now else reached
        is_processed = reached.phase == "expired" and (chain.first_day or self._awaits_processing(chain))
        if is_processed and self._settlements.final(chain.chain.underlying, chain.last_day) is None:
            return "expiry_held", None
        return reached.phase, reached.minutes_to_close

    def _publish(self, chain: ChainState) -> None:
        context, underlying = self._context, chain.chain.underlying
        at_expiry = self._settlements.on(underlying, chain.last_day)
        price = at_expiry.price if at_expiry else self._market.price(underlying)
        nearest = None if price is None else nearest_strike(chain.listed, price)
        close, deadline, processing, days_left = timetable = self._timetable(chain)
        if chain.announced != timetable:
            chain.announced = timetable
            self._chains.changed(chain)
        called = sorted(chain.listed) if chain.phase == "closing_call" else []
        fields = m.StatusFields(
            chain=chain.name,
            underlying=underlying.name,
            phase=chain.phase,
            session="closed" if chain.trading_ended else context.session,
            trade_date=context.trade_date.isoformat(),
            last_trading_day=chain.last_day.isoformat(),
            close=format_time(close),
            business_days_left=days_left,
            minutes_to_close=chain.minutes_to_close,
            underlying_price=to_optional_number(price),
            nearest_strike=to_optional_number(nearest),
            call_order=[to_number(strike) for strike in called],
            rule=chain.terms.rule(PHASES[chain.phase].section),
            exercise_deadline=format_time(deadline),
            final_processing=format_time(processing),
        )
        context.send(m.STATUS, chain.name, fields)
