"""When each held chain is processed: on the day of an exercise notice, and at expiry (02.A)."""

from datetime import date

from streams.engine.clearing.accounts import Accounts
from streams.engine.clearing.ledger import Ledger
from streams.engine.clearing.series_run import SeriesRun
from streams.engine.common.chains import Chains, ChainState
from streams.engine.common.context import Context
from streams.engine.settlements.futures import Settlements
from streams.model.instruments import Chain
from streams.model.times import NEVER
from streams.rulebook.listing import listing_order
from streams.rules import assignment
from streams.rules.expiry import milestones


class Exercises:
    """Follows positions, not the listing: a chain that is held is processed, in the cycle or not."""

    def __init__(
        self, context: Context, chains: Chains, settlements: Settlements, accounts: Accounts, ledger: Ledger
    ) -> None:
        self._context = context
        self._chains = chains
        self._settlements = settlements
        self._accounts = accounts
        self._ledger = ledger
        secret = context.settings.assignment_secret
        self._secret = secret.get_secret_value() if secret else assignment.PUBLIC_SECRET
        # When each held chain is to be processed, by the day whose settlement it needs. Derived, not stored.
        self._agenda: dict[Chain, dict[date, int]] = {}
        self._notice_days: dict[Chain, set[date]] = {}

    def processing_time(self, state: ChainState, day: date) -> int:
        terms = self._chains.terms_on(state, day)
        return milestones(self._context.calendar, self._context.sessions, terms, day)[-1].at

    def is_over(self, chain: Chain, now: int) -> bool:
        """Whether, at `now`, the chain's final processing has run or has nothing left to wait for."""
        state = self._chains.find(chain)
        if state is None or now < self.processing_time(state, state.last_day):
            return False
        if state.first_day is None:  # after a start on the evening of its last day, positions are yet to come
            waiting = self._context.calendar.calendar_day(now) == state.last_day
        else:
            waiting = state.phase != "expired"
        waiting = waiting or chain in self._accounts.by_chain
        return not waiting or self._settlements.final(chain.underlying, state.last_day) is not None

    def note(self, chain: Chain, notice_day: date | None = None) -> None:
        """Call when a chain gains a holding, or an exercise notice."""
        if notice_day is not None:
            self._notice_days.setdefault(chain, set()).add(notice_day)
        if notice_day is not None or chain not in self._agenda:
            self._plan(chain)

    def replan(self) -> None:
        """Call when last days or terms may have changed."""
        self._agenda = {}
        self._notice_days = {c: days for c, days in self._notice_days.items() if c in self._accounts.by_chain}
        for chain in self._accounts.by_chain:
            self._plan(chain)

    def _plan(self, chain: Chain) -> None:
        state = self._chains.find(chain)
        self._agenda[chain] = {}
        if state is not None:
            early = [day for day in self._notice_days.get(chain, ()) if self.is_early(state, day)]
            days = [*sorted(early), state.last_day]
            self._agenda[chain] = {day: self.processing_time(state, day) for day in days}

    def is_early(self, state: ChainState, notice_day: date) -> bool:
        """Whether a notice of that day is processed on it, ahead of the expiry."""
        return notice_day < state.last_day and self._chains.terms_on(state, notice_day).style == "american"

    def postpone(self, day: date, to: date) -> None:
        """The futures did not open on `day`, so its notices would wait for a settlement that never comes."""
        for chain, held in self._accounts.by_chain.items():
            for holding in (each for interest in held.values() for each in interest.holdings.values()):
                if lots := holding.exercising.pop(day, 0):
                    holding.exercising[to] = holding.exercising.get(to, 0) + lots
                    holding.account.histories[holding.symbol.name].postpone(day, to)
                    self._accounts.changed(holding)
                    self._notice_days.setdefault(chain, set()).add(to)

    def next_due(self) -> int:
        now = self._context.now
        return min((at for days in self._agenda.values() for at in days.values() if at > now), default=NEVER)

    def days_awaited(self) -> set[date]:
        today = self._context.trade_date
        return {day for chain in self._agenda for day in self._days_with_work(chain) if day <= today}

    def held(self) -> int:
        """Chains whose processing is due, and waits for a final settlement."""
        now = self._context.now
        return sum(
            any(self._agenda[chain][day] <= now for day in self._days_with_work(chain))
            for chain in self._agenda
        )

    def _days_with_work(self, chain: Chain) -> list[date]:
        """The agenda can outlast the notices and holdings that put a day on it."""
        days = list(self._agenda[chain])
        if chain not in self._accounts.by_chain or len(days) < 2:
            return days if chain in self._accounts.by_chain else []
        holdings = (
            each for held in self._accounts.by_chain[chain].values() for each in held.holdings.values()
        )
        noticed = {day for holding in holdings for day in holding.exercising}
        return [day for day in days if day in noticed or day == days[-1]]

    def _is_ready(self, chain: Chain) -> bool:
        """Cheap, unlike a look at the holdings: while a day is held, every notice asks again."""
        now, final = self._context.now, self._settlements.final
        return any(
            at <= now and final(chain.underlying, day) is not None for day, at in self._agenda[chain].items()
        )

    def is_due(self) -> bool:
        return any(chain in self._accounts.by_chain and self._is_ready(chain) for chain in self._agenda)

    def run_due(self) -> None:
        now = self._context.now
        for chain in sorted(filter(self._is_ready, self._agenda), key=listing_order):
            state = self._chains.find(chain)
            assert state is not None
            for day in self._days_with_work(chain):
                settlement = self._settlements.final(chain.underlying, day)
                if self._agenda[chain][day] <= now and settlement is not None:
                    nearby = self._settlements.final(chain.underlying.legs[0], day)
                    assert nearby is not None
                    for series, interest in self._accounts.in_chain(chain):
                        run = SeriesRun(
                            self._context, self._ledger, state.terms, series, day, settlement, nearby
                        )
                        run.process(interest, self._secret, expiry=day == state.last_day)
            self._notice_days[chain] = set(self._days_with_work(chain))
            self._plan(chain)
