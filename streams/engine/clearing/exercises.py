"""When each held chain is processed, and the exercises and assignments that this makes (02.A, 02.B)."""
# Compiled with mypyc.

from dataclasses import dataclass, field
from datetime import date
from typing import NamedTuple, cast

from streams.engine.clearing.accounts import Accounts, OpenInterest
from streams.engine.clearing.forms import Prices, Processed
from streams.engine.clearing.outcome import Deliveries, Outcome, counts_from
from streams.engine.clearing.series_days import SeriesDays, Share
from streams.engine.common.chains import Chains, ChainState
from streams.engine.common.context import Context
from streams.engine.settlements import Settlements
from streams.model.instruments import Chain, Series
from streams.model.message_types import LAPSE, UNASSIGNED
from streams.model.pauses import pause
from streams.model.times import NEVER
from streams.rulebook.listing import listing_order
from streams.rules import exercise
from streams.rules.expiry import deadlines


class Due(NamedTuple):
    """A chain's day that has exercises or assignments to process, on that day's final settlement."""

    at: int
    chain: Chain
    day: date


@dataclass(eq=False)
class Exercises:
    """Follows positions, not the listing: a chain that is held is processed, in the cycle or not."""

    _context: Context
    _chains: Chains
    _settlements: Settlements
    _accounts: Accounts
    _days: SeriesDays
    _planned: list[Due] = field(default_factory=list)  # by time. Derived, not stored
    _expiry_times: dict[str, int] = field(default_factory=dict)  # of the chains that are held

    def processing_time(self, state: ChainState, day: date) -> int:
        terms = self._chains.terms_on(state, day)
        return deadlines(self._context.calendar, self._context.sessions, terms, day)[-1]

    def expiry_time(self, chain: Chain) -> int:
        """Returns when its final processing is due, or 0 if the product has no options at all."""
        if chain.name in self._expiry_times:
            return self._expiry_times[chain.name]
        state = self._chains.find(chain)
        return 0 if state is None else self.processing_time(state, state.last_day)

    def is_over(self, chain: Chain, now: int) -> bool:
        """Whether, at `now`, the chain's final processing has run or has nothing left to wait for."""
        if now < self.expiry_time(chain):
            return False
        if (state := self._chains.find(chain)) is None:
            return True
        if state.first_day is None:  # after a start on the evening of its last day, positions are yet to come
            waiting = self._context.calendar.calendar_day(now) == state.last_day
        else:
            waiting = state.phase != "expired"
        waiting = waiting or chain in self._accounts.by_chain
        return not waiting or self.prices(chain, state.last_day) is not None

    def is_early(self, state: ChainState, notice_day: date) -> bool:
        """Whether a notice of that day is processed on it, ahead of the expiry."""
        return notice_day < state.last_day and self._chains.terms_on(state, notice_day).style == "american"

    def prices(self, chain: Chain, day: date) -> Prices | None:
        underlying = self._settlements.final(chain.underlying, day)
        nearby = self._settlements.final(chain.underlying.legs[0], day)
        return None if underlying is None or nearby is None else Prices(underlying, nearby)

    def replan(self) -> None:
        """Call when last days or terms may have changed."""
        self._planned, self._expiry_times = [], {}
        self._accounts.unplanned.update(self._accounts.by_chain, self._days.waiting)

    def _agenda(self) -> list[Due]:
        unplanned = self._accounts.unplanned
        if len(unplanned) > 0:
            kept = [each for each in self._planned if each.chain not in unplanned]
            while unplanned:
                kept += self._plan(unplanned.pop())
            self._planned = sorted(kept, key=lambda each: each.at)
        return self._planned

    def _plan(self, chain: Chain) -> list[Due]:
        self._expiry_times.pop(chain.name, None)
        if (state := self._chains.find(chain)) is None:
            return []
        days = {each.day for each in self._days.waiting.get(chain, {}).values()}
        if held := self._accounts.by_chain.get(chain):
            noticed = {day for interest in held.values() for day in interest.exercising}
            days |= {state.last_day, *(day for day in noticed if self.is_early(state, day))}
            self._expiry_times[chain.name] = self.expiry_time(chain)
        return [Due(self.processing_time(state, day), chain, day) for day in days]

    def next_due(self) -> int:
        return next((each.at for each in self._agenda() if each.at > self._context.now), NEVER)

    def days_awaited(self) -> set[date]:
        return {each.day for each in self._agenda() if each.day <= self._context.trade_date}

    def held(self) -> int:
        """Chains whose processing is due, and waits for a final settlement."""
        return len({each.chain for each in self._agenda() if each.at <= self._context.now})

    def ready(self) -> list[tuple[Due, Prices]]:
        """Returns what is due and has its final settlement."""
        due = [each for each in self._agenda() if each.at <= self._context.now]
        return [(each, prices) for each in due if (prices := self.prices(each.chain, each.day))]

    def postpone(self, day: date, to: date) -> None:
        """The futures did not open on `day`, so its notices would wait for a settlement that never comes."""
        for interest in [each for each in self._accounts.by_symbol.values() if day in each.exercising]:
            for holding in [each for each in interest.holdings.values() if day in each.exercising]:
                holding.history.postpone(day, to)
                self._accounts.enter(holding, interest.symbol)

    def draw(self, series: Series, day: date, shorts: dict[str, int], lots: int) -> dict[str, int]:
        secret = self._context.settings.assignment_secret
        word = secret.get_secret_value() if secret else exercise.PUBLIC_SECRET
        return exercise.draw(shorts, lots, exercise.seed(word, series.name, day)) if lots else {}

    def process(self, ready: list[tuple[Due, Prices]]) -> None:
        for due, prices in sorted(ready, key=lambda each: (listing_order(each[0].chain), each[0].day)):
            state = cast(ChainState, self._chains.find(due.chain))
            expiring, is_early = due.day == state.last_day, self.is_early(state, due.day)
            held = [cast(Series, each.symbol) for each in self._accounts.by_chain.get(due.chain, {}).values()]
            for series in sorted(held, key=lambda each: (each.strike, each.right)):
                interest = self._accounts.by_symbol[series.name]
                if expiring or (is_early and due.day in interest.exercising):
                    deliveries = Deliveries(self._accounts, state, self._days.find(series, due.day), prices)
                    self._process(deliveries, interest, due, expiring)
            self._accounts.close(held if expiring else [])

    def _process(self, deliveries: Deliveries, interest: OpenInterest, due: Due, expiring: bool) -> None:
        """Processes one series on one day: exercise, lapse, and the draw that a market's longs call for."""
        context, accounts, series, day = self._context, self._accounts, deliveries.series, due.day
        is_market, price, expired = context.book == "market", deliveries.prices.underlying, deliveries.day
        outcome = Outcome(series, interest, price, day, expiring, is_market)
        holdings = {name: interest.holdings[name] for name in sorted(interest.holdings)}
        times = {}
        for name, holding in holdings.items():
            pause()
            # A market's book is the clearing house, so it delivers when it says, unless a snapshot has
            # reported that evening already. A firm's only follows one.
            history = holding.history
            if is_market and accounts.snapshot_time(holding.account) < due.at:
                times[name] = context.now
            else:
                times[name] = counts_from(due.at, history.reported if expiring else history.opening_reported)
            if lots := outcome.exercised(holding):
                deliveries.exercise(holding.account, lots, outcome.by_notice(holding), times[name])
            if lapsed := outcome.lapsed(holding, lots):
                deliveries.send(LAPSE, holding.account, lapsed, holding.abandoned)
        shorts = {name: holding.short for name, holding in holdings.items() if holding.short}
        assigned = self.draw(series, day, shorts, outcome.drawn)
        for name, lots in assigned.items():
            deliveries.assign(holdings[name].account, lots, times[name])
        if outcome.drawn > interest.short:
            deliveries.send(UNASSIGNED, None, outcome.drawn - interest.short)
        if not expiring:
            for name, holding in holdings.items():
                if (lots := outcome.exercised(holding)) or name in assigned:
                    entry = Processed(times[name], -lots, -assigned.get(name, 0), day)
                    accounts.enter(holding, series, entry)
            return
        # A longer draw has all the lots of a shorter one, so the rest of it is the lots that are left open.
        longer = self.draw(series, day, shorts, outcome.drawn + outcome.outside if outcome.outside else 0)
        for name, holding in holdings.items():
            pause()
            unmatched = longer[name] - assigned.get(name, 0) if name in longer else 0
            if holding.long or unmatched:
                share = expired.shares.setdefault(name, Share())
                share.history, share.reported = holding.history.stored(), holding.history.reported
                share.long, share.short = holding.long - holding.noticed - holding.abandoned, unmatched
                self._days.shares.put(f"{expired.key}/{name}", share)
        expired.expiry, expired.prices = True, None
        self._days.save(expired)
