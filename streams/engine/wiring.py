"""Builds one product's parts, and says what follows from the events that reach several of them.

A part is given only parts that were built before it, and calls no later one back: it returns what happened,
and the methods here hand that on. The order of their steps is the order of the messages.
"""

from datetime import date, timedelta

from streams.engine.bands.limits import DailyLimits, is_final
from streams.engine.bands.published import Bands
from streams.engine.clearing.desk import Clearing
from streams.engine.common.chains import Cause, Chains, ChainState
from streams.engine.common.context import Context
from streams.engine.common.verdicts import Verdicts
from streams.engine.expiry import Lifecycle
from streams.engine.instruments import Instruments
from streams.engine.orders import Orders
from streams.engine.outlook.chains import Outlooks
from streams.engine.outlook.futures import Futures
from streams.engine.outlook.views import Views
from streams.engine.review import Review, Suspect, Suspects
from streams.engine.settlements import Change, Premiums, Revisions, Settled, SettledPremium, Settlements
from streams.engine.spreads.market import Market
from streams.engine.strikes.ladders import Ladders
from streams.engine.strikes.reference import ReferencePrice
from streams.engine.strikes.triggers import StrikeRules
from streams.model.instruments import Future, Series
from streams.model.records import Settlement
from streams.model.topics import LADDERS, STATUS


class Parts:
    def __init__(self, context: Context) -> None:
        self.context = context
        self.chains = chains = Chains(context)
        self.verdicts = verdicts = Verdicts(context)
        self.settlements = settlements = Settlements(context)
        self.premiums = premiums = Premiums(context)
        self.suspects = suspects = Suspects(context)
        self.revisions = revisions = Revisions(context, settlements)
        self.limits = limits = DailyLimits(context, settlements)
        self.bands = bands = Bands(context, premiums, limits)
        self.market = market = Market(context, chains, settlements)
        self.review = Review(context, settlements, premiums, suspects, limits, market)
        self.reference = reference = ReferencePrice(context, settlements)
        self.ladders = ladders = Ladders(context, chains, bands, market)
        self.strikes = StrikeRules(
            context, chains, ladders, market, settlements, premiums, suspects, revisions, limits, reference
        )
        self.clearing = clearing = Clearing(context, chains, settlements, revisions, premiums, verdicts)
        self.orders = Orders(context, chains, bands, clearing, verdicts)
        self.lifecycle = Lifecycle(context, chains, settlements, market, clearing.accounts)
        self.instruments = Instruments(context, chains)
        futures = Futures(context, market, settlements, suspects, limits)
        outlooks = Outlooks(context, chains, market, settlements, premiums, futures, clearing.accounts)
        self.views = Views(futures, outlooks, premiums, clearing)

    def restored(self) -> None:
        """Has each part work out what it derives from its tables, once those are filled."""
        self.chains.restored()
        self.verdicts.restored()
        self.market.restored()
        self.clearing.restored()
        for chain in self.chains:
            self.ladders.arm(chain)

    def roll(self) -> None:
        """Begins the context's new trade date: lists what is pending, and commences new chains (01.E)."""
        self.chains.amend()
        self.limits.roll()
        entered = self.chains.enter_cycle()
        self.lifecycle.join(entered)
        self.market.start_trade_date()
        self._forget_the_past()
        self.strikes.roll()
        self.strikes.follow_settlements()
        self.ladders.flush(all_bands=True)
        self.lifecycle.update(entered, all_trading=True)
        self.instruments.publish()
        self.clearing.on_roll()

    def follow_schedule(self) -> None:
        """Takes the step that is due within the day: a revision's end, late evidence, hours or a phase."""
        if self.revisions.due == self.context.now:
            self.revisions.end()
            self.strikes.follow_settlements()
            self.ladders.flush()
        if self.limits.admit_due():
            self.ladders.flush(all_bands=True)
        self.lifecycle.update()

    def move_expiry(self, chains: list[ChainState], day: date, cause: Cause) -> None:
        """Gives chains a last trading day that no longer follows rule 01.I, with all that follows."""
        missed_strikes = any(chain.last_day < self.context.trade_date or chain.joined for chain in chains)
        for chain in chains:
            chain.pinned = True
            self.move_last_day(chain, day, cause)
        self.market.follow_cycle()
        self.lifecycle.update(chains)
        if missed_strikes:
            self.lifecycle.update(self.strikes.follow_settlements())
        self.ladders.flush(all_bands=True)
        self.instruments.publish()

    def move_last_day(self, chain: ChainState, day: date, cause: Cause) -> None:
        """Gives a chain another last trading day. The caller updates the phases and flushes the ladders."""
        chain.last_day, chain.joined = day, False
        self.chains.changed(chain)
        if chain.pending and day <= self.context.trade_date:
            self.ladders.withdraw(chain, chain.pending, cause)

    def on_settlement(self, record: Settlement) -> None:
        """Reviews a settlement, and uses it if it is believed. A preliminary one never replaces a final."""
        symbol, day, final = record.symbol, record.trade_date, is_final(record, self.context.sessions)
        if isinstance(symbol, Series):
            premium = SettledPremium(day, record.price, final, record.delta, record.open_interest)
            if self.review.believes_premium(symbol, premium):
                self._use_premium(symbol, premium)
            return
        self.instruments.note(symbol.legs)
        known = self.review.stated(symbol, day)
        if known is not None and known.final and not final:
            return
        was_revising, awaited = self.revisions.under_way, self._days_awaited()
        changes = self.review.take(symbol, day, Settled(record.price, final))
        for change in changes:
            self.settlements.keep_latest(change.future, awaited)
        curve = self.review.curve(day)
        if symbol.month in curve:  # not if it is older than the days that are kept
            self.revisions.note(symbol, day, known, curve)
        if all(change.future != symbol for change in changes):
            self.market.on_settlement(symbol)
        self.follow(changes, was_revising=was_revising)
        self.suspects.keep_latest(symbol, awaited)

    def confirm(self, day: date, suspects: dict[Future | Series, Suspect]) -> None:
        """Believes a day's suspects. The futures go first and together, so no spread is read from half."""
        futures = [symbol for symbol in suspects if isinstance(symbol, Future)]
        self.follow([change for future in futures for change in self.review.rule(future, day)])
        for symbol, (settled, _, delta, open_interest) in suspects.items():
            if isinstance(symbol, Series):
                self.suspects.put(symbol, day, None)
                self._use_premium(symbol, SettledPremium(day, *settled, delta, open_interest))

    def follow(self, changes: list[Change], *, was_revising: bool = False) -> None:
        """Hands each change of a believed settlement to all that rests on it."""
        for change in changes:
            self.reference.follow(change)
            self.market.on_settlement(change.future)
        is_late = self.limits.follow(changes)
        if was_revising or is_late:
            self.strikes.follow_settlements()
            self.ladders.flush()
        if is_late:
            self.ladders.flush(all_bands=True)
        self.lifecycle.update()
        for change in changes:
            self.clearing.on_future_settlement(change.future)

    def _use_premium(self, series: Series, premium: SettledPremium) -> None:
        self.premiums.put(series, premium)
        self.clearing.on_series_settlement(series)
        chain = self.chains.get(series.chain.name)
        if chain is None:
            self.context.count("unlisted", "chain")
        elif chain.live:
            self.strikes.adopt(chain, {series.strike})
            self.ladders.flush()
            self.bands.refresh_series(chain, (series.strike, series.right))

    def _days_awaited(self) -> set[date]:
        """Returns the days whose settlements are kept however old they are, since an exercise needs them."""
        return self.lifecycle.days_awaited() | self.clearing.exercises.days_awaited()

    def _forget_the_past(self) -> None:
        context = self.context
        oldest = context.trade_date - timedelta(days=context.settings.keep_expired_days)
        for chain in [chain for chain in self.chains if chain.expired_on and chain.expired_on < oldest]:
            if self.chains.usual_last_day(chain) >= context.trade_date:
                continue  # its expiry was brought forward, and it would enter the cycle again
            if chain.chain in self.clearing.accounts.by_chain:
                continue  # it never commenced, and its positions still wait for its last day's settlement
            if chain.first_day is not None:
                context.publisher.delete(LADDERS, chain.name)
            self.bands.forget(chain)
            self.premiums.table.remove(chain.name)
            context.publisher.delete(STATUS, chain.name)
            self.chains.table.remove(chain.name)
        awaited = self._days_awaited()
        self.settlements.forget_delivered(awaited)
        self.review.forget_the_past(awaited)
        self.revisions.forget_the_past()
        self.premiums.forget_unlisted(self.chains.table.rows)
