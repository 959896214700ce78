"""When each held chain is processed, and the exercises and assignments that this makes (02.A, 02.B)."""

from collections import Counter
from datetime import date

from streams.engine.clearing.accounts import Accounts, Holding, OpenInterest
from streams.engine.clearing.deliveries import Deliveries, Prices, counts_from
from streams.engine.clearing.exposures import Ledger
from streams.engine.clearing.history import Processed
from streams.engine.clearing.series_days import SeriesDays, Share
from streams.engine.common.chains import Chains, ChainState
from streams.engine.common.context import Context
from streams.engine.settlements.futures import Settlements
from streams.model.instruments import Chain, Series
from streams.model.times import NEVER
from streams.rulebook.listing import listing_order
from streams.rules import exercise
from streams.rules.expiry import milestones


class Exercises:
    """Follows positions, not the listing: a chain that is held is processed, in the cycle or not."""

    def __init__(
        self,
        context: Context,
        chains: Chains,
        settlements: Settlements,
        accounts: Accounts,
        ledger: Ledger,
        days: SeriesDays,
    ) -> None:
        self._context = context
        self._chains = chains
        self._settlements = settlements
        self._accounts = accounts
        self._ledger = ledger
        self._days = days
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
            return state is None  # the product has no options at all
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
        for (chain, day), group in self._days.waiting.items():
            if state := self._chains.find(chain):
                at = self.processing_time(state, day)
                for each in [each for each in group.values() if each.at != at]:
                    each.at = at
                    self._days.save(each)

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
                if day in holding.exercising:
                    history = holding.account.histories[holding.symbol.name]
                    history.postpone(day, to)
                    self._accounts.set_lots(holding, history.lots())
                    self._notice_days.setdefault(chain, set()).add(to)

    def next_due(self) -> int:
        times = [at for days in self._agenda.values() for at in days.values()]
        times += [at for _, _, at in self._days.due_times()]
        return min((at for at in times if at > self._context.now), default=NEVER)

    def days_awaited(self) -> set[date]:
        return {day for _, day, _ in self._work() if day <= self._context.trade_date}

    def held(self) -> int:
        """Chains whose processing is due, and waits for a final settlement."""
        return len({chain for chain, _, at in self._work() if at <= self._context.now})

    def _work(self) -> list[tuple[Chain, date, int]]:
        """Returns each chain and day that has exercises or assignments to process, and when that is due."""
        days = ((chain, day) for chain in self._agenda for day in self._days_with_work(chain))
        return [(chain, day, self._agenda[chain][day]) for chain, day in days] + self._days.due_times()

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

    def seed(self, series: Series, day: date) -> bytes:
        secret = self._context.settings.assignment_secret
        return exercise.seed(
            secret.get_secret_value() if secret else exercise.PUBLIC_SECRET, series.name, day
        )

    def run_due(self) -> None:
        context = self._context
        for chain in sorted(filter(self._is_ready, self._agenda), key=listing_order):
            state = self._chains.find(chain)
            assert state is not None
            for day in self._days_with_work(chain):
                at, prices = self._agenda[chain][day], Prices.of(self._settlements, chain, day)
                if at <= context.now and prices is not None:
                    for series, interest in self._accounts.in_chain(chain):
                        deliveries = Deliveries(context, self._ledger, state.terms, series, day, prices)
                        self._process(deliveries, interest, at, expiry=day == state.last_day)
            self._notice_days[chain] = set(self._days_with_work(chain))
            self._plan(chain)

    def _process(self, deliveries: Deliveries, interest: OpenInterest, at: int, *, expiry: bool) -> None:
        """Processes one series on one day: exercise, lapse, and the draw that a market's longs call for."""
        now, series, day = self._context.now, deliveries.series, deliveries.day
        is_market, holdings = self._context.book == "market", dict(sorted(interest.holdings.items()))
        histories = {name: holding.account.histories[series.name] for name, holding in holdings.items()}
        # A market's book is the clearing house, so it delivers when it says, unless a snapshot has
        # reported that evening already. A firm's only follows one.
        times = {
            name: now
            if is_market and self._accounts.snapshot_time(holdings[name].account) < at
            else counts_from(at, history.reported if expiry else history.opening_reported)
            for name, history in histories.items()
        }
        taken = {
            name: _exercise(deliveries, each, times[name], expiry=expiry) for name, each in holdings.items()
        }
        exercised = sum(lots for lots in taken.values() if lots)
        drawn, outside = exercise.sources_of_assignment(
            interest.long, interest.short, exercised, is_market=is_market
        )
        shorts = {name: holding.short for name, holding in holdings.items() if holding.short}
        assigned = Counter(exercise.draw(shorts, drawn, self.seed(series, day)))
        for name, lots in assigned.items():
            deliveries.assign(holdings[name].account, lots, times[name])
        if unassigned := drawn - assigned.total():
            deliveries.leave_unassigned(unassigned)
        if not expiry:
            for name, holding in holdings.items():
                if taken[name] is not None or name in assigned:
                    self._ledger.enter(
                        holding, Processed(times[name], -(taken[name] or 0), -assigned[name], day)
                    )
            return
        # A longer draw has all the lots of a shorter one, so the rest of it is the lots that are left open.
        unmatched = (
            Counter(exercise.draw(shorts, drawn + outside, self.seed(series, day)) if outside else {})
            - assigned
        )
        expired = self._days.find(series, day, at)
        expired.at, expired.prices, expired.expiry = at, deliveries.prices, True
        kept = [name for name, holding in holdings.items() if holding.long or unmatched[name]]
        for name in kept:
            share = expired.shares.setdefault(name, Share())
            share.history, share.matched = histories[name], holdings[name].short - unmatched[name]
        self._days.save(expired, *kept)
        self._days.set_waiting(expired, bool(outside or expired.lots))
        for holding in holdings.values():
            self._ledger.close(holding)


def _exercise(deliveries: Deliveries, holding: Holding, ts: int, *, expiry: bool) -> int | None:
    """Returns the lots exercised, or None if nothing was due."""
    days = [day for day in holding.exercising if expiry or day == deliveries.day]
    if not days and not expiry:
        return None
    lots = by_notice = min(holding.long, sum(holding.exercising[day] for day in days))
    if expiry:
        lots = exercise.exercised_at_expiry(
            holding.long, by_notice, holding.abandoned, in_the_money=deliveries.in_the_money
        )
    if lots:
        deliveries.exercise(holding.account, lots, by_notice, ts)
    if expiry and (lapsed := holding.long - lots):
        deliveries.lapse(holding.account, lapsed, min(lapsed, holding.abandoned))
    return lots
