"""Decides when strikes are due (01.E): at commencement, from settlements, and at a ladder's edge."""

from dataclasses import dataclass, replace
from datetime import date
from itertools import groupby, islice
from typing import Final, NamedTuple

from streams.engine.bands.limits import DailyLimits
from streams.engine.common.chains import OBSERVED, Cause, Chains, ChainState
from streams.engine.common.context import Context
from streams.engine.review import Suspects
from streams.engine.settlements import Premiums, Revisions, Settlements
from streams.engine.spreads.market import EdgeReached, MadeBy, Market
from streams.engine.strikes.ladders import Ladders, own_causes, own_ladder, spread_ladder
from streams.engine.strikes.reference import ReferencePrice
from streams.model.instruments import Future, Spread
from streams.rulebook.listing import table_of
from streams.rulebook.products import OptionTerms, SpreadOptionTerms
from streams.rules import strikes as rules

# With more, the oldest is taken to stand for good. Each bust reads them all.
_MAX_BUSTABLE_PRICES: Final = 500


class _BustablePrice(NamedTuple):
    """A price that reached a ladder's edge, and that trades with ids made."""

    chain: str
    cause: Cause
    direction: int
    made_by: MadeBy


@dataclass(eq=False)
class StrikeRules:
    _context: Context
    _chains: Chains
    _ladders: Ladders
    _market: Market
    _settlements: Settlements
    _premiums: Premiums
    _suspects: Suspects
    _revisions: Revisions
    _limits: DailyLimits
    _reference: ReferencePrice

    def __post_init__(self) -> None:
        self._bustable = self._context.store.table("bustable", int, _BustablePrice, watched=False)

    def on_edges(self, reached: list[EdgeReached]) -> None:
        """Makes pending the strikes that one tick's sales and implied prices call for."""
        settings = self._context.settings
        for pricer, trigger, price, direction, made_by in reached:
            counts = settings.sale_trigger if trigger == "sale" else settings.implied_trigger
            # The strikes that an earlier one added may have moved this edge away.
            if counts and (price >= pricer.upper_edge if direction > 0 else price <= pricer.lower_edge):
                chain = self._chains.table.rows[pricer.chain_name]
                self._on_edge(chain, Cause(trigger, price, bustable=bool(made_by)), direction, made_by)

    def _on_edge(self, chain: ChainState, cause: Cause, direction: int, made_by: MadeBy) -> None:
        context, price, limit = self._context, cause.price, self._limits.of(chain.chain.underlying)
        furthest = context.spec.max_spread_move or (limit and limit.limit)
        assert price is not None
        if furthest and abs(price - chain.settlement) > furthest:
            context.count("prices_too_far", cause.trigger)
            return
        self._earn(chain, cause, direction)
        added = self._ladders.add_pending(chain, self._added(spread_ladder(chain), cause, direction), cause)
        for other, fitting in self._receivers(chain, added):
            if context.trade_date < other.last_day:
                self._ladders.add_pending(other, fitting, Cause("propagated", price, chain.name))
        if made_by:
            self._keep_bustable(_BustablePrice(chain.name, cause, direction, made_by))
        self._ladders.flush()

    def _added(self, ladder: rules.SpreadLadder, cause: Cause, direction: int) -> list[int]:
        """Returns the strikes that a sale or an implied price adds to a ladder."""
        settings = self._context.settings
        most = 1 if settings.one_strike_per_sale else settings.max_strikes_per_chain
        assert cause.price is not None
        return list(islice(ladder.additions(cause.price, direction), most))

    def _earn(self, chain: ChainState, cause: Cause, direction: int) -> None:
        """Notes the pending strikes that the chain's own price would have added. Nothing is published."""
        ladder = own_ladder(chain, count_bustable=cause.bustable)
        if earned := [strike for strike in self._added(ladder, cause, direction) if strike in chain.pending]:
            chain.earned.update(dict.fromkeys(earned, cause))
            self._chains.changed(chain)
            self._ladders.arm(chain)

    def _keep_bustable(self, price: _BustablePrice) -> None:
        rows = self._bustable.rows
        self._bustable.put(max(rows, default=0) + 1, price)
        if len(rows) > _MAX_BUSTABLE_PRICES:
            name, cause, direction, _ = rows[min(rows)]
            self._bustable.remove(min(rows))
            self._earn(self._chains.table.rows[name], cause._replace(bustable=False), direction)

    def on_bust(self, symbol: str, trade_id: str) -> None:
        """Withdraws the pending strikes that no price calls for without this trade, and their copies."""
        void = {n: each for n, each in self._bustable.rows.items() if (symbol, trade_id) in each.made_by}
        for number in void:
            self._bustable.remove(number)
        names = {each.chain for each in void.values()}
        chains = [chain for chain in self._chains.live() if chain.name in names]
        lost = {chain: self._reconsider(chain) for chain in chains}
        self._ladders.withdraw_with_copies(lost, Cause("bust"), keep_earned=True)
        for chain in chains:
            self._ladders.arm(chain)
        self._ladders.flush()

    def _reconsider(self, chain: ChainState) -> list[int]:
        """Gives bustable strikes to the prices that still stand. Returns those that only a void one added."""
        sure = {strike: cause for strike, cause in own_causes(chain).items() if not cause.bustable}
        strikes, reached = chain.listed | sure.keys(), dict(sure)
        ladder = replace(spread_ladder(chain), strikes=strikes)
        for each in (each for _, each in sorted(self._bustable.rows.items()) if each.chain == chain.name):
            added = self._added(ladder, each.cause, each.direction)
            strikes.update(added)
            reached |= dict.fromkeys(added, each.cause)
        chain.earned = {strike: reached[strike] for strike in chain.earned if strike in reached}
        bustable = [strike for strike, cause in chain.pending.items() if cause.bustable]
        chain.pending |= {strike: reached[strike] for strike in bustable if strike in reached}
        self._chains.changed(chain)
        for other, fitting in self._receivers(chain, [strike for strike in bustable if strike in reached]):
            for strike in fitting:
                if (copy := other.pending.get(strike)) and copy.source == chain.name:
                    other.pending[strike] = copy._replace(price=reached[strike].price)
                    self._chains.changed(other)
        return [strike for strike in bustable if strike not in reached]

    def roll(self) -> None:
        """Lists the pending strikes for good, before the opening of the following business day (01.E)."""
        for chain in self._chains.live():
            for cause, group in groupby(sorted(chain.pending.items()), key=lambda entry: entry[1]):
                self._ladders.list_now(chain, [strike for strike, _ in group], cause)
        for number in list(self._bustable.rows):
            self._bustable.remove(number)

    def _receivers(self, source: ChainState, strikes: list[int]) -> list[tuple[ChainState, list[int]]]:
        """Returns the product's other live spreads, each with the added strikes that fit its grid."""
        if not strikes or not (isinstance(source.terms, SpreadOptionTerms) and source.terms.propagates):
            return []
        others = (chain for chain in self._chains if chain.follows_prices and chain.is_spread)
        return [(chain, [s for s in strikes if chain.on_grid(s)]) for chain in others if chain is not source]

    def follow_settlements(self) -> list[ChainState]:
        """Tests live chains against their previous settlements, then commences those that now have one.

        Doing it twice adds nothing, so it also catches up a late or corrected settlement.
        Returns the chains that commenced. The caller flushes the ladders.
        """
        trading = [chain for chain in self._chains if chain.in_cycle and not chain.trading_ended]
        prices = ((chain, self._settlements.previous(chain.chain.underlying)) for chain in trading)
        settled = [(chain, price) for chain, price in prices if price is not None and not self._waits(chain)]
        # Every chain's own test comes before any propagation, so that a strike names its own cause.
        additions = [(chain, self._test(chain, price)) for chain, price in settled if chain.follows_prices]
        for chain, added in additions:
            for other, fitting in self._receivers(chain, added if chain.is_spread else []):
                # Had the settlement come on time, a chain that commenced today would have inherited nothing.
                if other.first_day != self._context.trade_date:
                    self._ladders.list_now(other, fitting, Cause("propagated", chain.settlement, chain.name))
        waiting = [(chain, price) for chain, price in settled if not chain.follows_prices]
        for chain, price in waiting:
            self._commence(chain, price)
        return [chain for chain, _ in waiting]

    def adopt(self, chain: ChainState, strikes: set[int]) -> None:
        """Lists strikes that the exchange has settled, since it settles only what it lists."""
        if chain.in_cycle:
            self._ladders.list_now(chain, filter(chain.on_grid, strikes), OBSERVED)

    def required(self, chain: ChainState) -> set[int]:
        """Returns the strikes that the rule calls for now, which cannot be delisted.

        For a spread they are those that a chain would open with on its previous settlement, on its present
        price, or on any between. With fewer, the next test of either price would add them again.
        """
        if chain.defined_only:
            return set()
        if not chain.is_spread:
            return self._range_of(chain, commencing=False)
        previous, now = self._previous(chain), self._market.price(chain.chain.underlying)
        around = _opening(chain, previous) | _opening(chain, previous if now is None else now)
        return set(range(min(around), max(around) + 1, chain.step))

    def delist(self, chain: ChainState, strikes: list[int], cause: Cause) -> None:
        """Takes listed strikes off, leaving a ladder that the rule can go on from. The caller flushes."""
        was_full = self._ladders.room(chain) <= 0
        run = spread_ladder(chain).run() if chain.is_spread else range(0)
        self._ladders.delist(chain, strikes, cause)
        if chain.defined_only:
            return
        if any(strike in run for strike in strikes):
            # From an anchor beyond the gap, the next test would fill the gap again.
            settlement = self._previous(chain)
            chain.anchor = rules.nearest_multiple(settlement, chain.step)
            self._ladders.list_now(chain, _opening(chain, settlement), Cause("settlement", settlement))
        elif was_full and not self._waits(chain):
            self._test(chain, self._previous(chain))

    def _waits(self, chain: ChainState) -> bool:
        """Returns whether a chain's strikes must wait, for the rest of a revision or for a suspect."""
        underlying = chain.chain.underlying
        if self._revisions.under_way or self._has_newer_suspect(underlying):
            return True
        if isinstance(underlying, Spread):
            return self._revisions.is_half_revised(underlying, self._last_settled(underlying))
        assert isinstance(chain.terms, OptionTerms)
        source = self._reference.source() if chain.terms.reference_months else None
        return source is not None and self._has_newer_suspect(source)

    def _last_settled(self, underlying: Future | Spread) -> date:
        day, _ = self._settlements.dated_before(underlying, self._context.trade_date) or (date.min, None)
        return day

    def _has_newer_suspect(self, underlying: Future | Spread) -> bool:
        doubted = (day for leg in underlying.legs for day in self._suspects.of(leg).suspects)
        return any(self._last_settled(underlying) < day < self._context.trade_date for day in doubted)

    def _previous(self, chain: ChainState) -> int:
        previous = self._settlements.previous(chain.chain.underlying)
        return chain.settlement if previous is None else previous

    def _test(self, chain: ChainState, settlement: int) -> list[int]:
        if chain.settlement != settlement:
            chain.settlement = settlement
            self._chains.changed(chain)
        settings = self._context.settings
        strikes: set[int] = set()
        if not chain.is_spread:
            self._note_reference(chain)
            strikes = self._range_of(chain, commencing=False)
        elif settings.settlement_trigger:
            # A copy that the chain's own settlement calls for is a copy no longer.
            for strike in (opening := _opening(chain, settlement)) & chain.copied_from.keys():
                del chain.copied_from[strike]
                self._chains.changed(chain)
            strikes = opening & chain.adopted
            # A late settlement lists all that it would have on time, even what has since gone pending.
            ladder = spread_ladder(chain, count_pending=False)
            assert isinstance(chain.terms, SpreadOptionTerms)
            if chain.terms.settlement_lists == "opening":
                wanted = [ladder.reaching(rules.strikes_around(settlement, chain.step, ladder.each_side))]
            else:
                wanted = [ladder.additions(settlement, direction) for direction in (1, -1)]
            for each in wanted:
                strikes.update(islice(each, settings.max_strikes_per_chain))
        return self._ladders.list_now(chain, strikes, Cause("settlement", settlement))

    def _commence(self, chain: ChainState, settlement: int) -> None:
        chain.first_day, chain.defined_only = chain.first_day or self._context.trade_date, False
        self._ladders.mark_changed(chain)
        chain.settlement, chain.anchor = settlement, rules.nearest_multiple(settlement, chain.step)
        if chain.is_spread:
            strikes = _opening(chain, settlement)
        else:
            self._note_reference(chain)
            strikes = self._range_of(chain, commencing=True)
        self._ladders.list_now(chain, strikes, Cause("commencement", settlement))
        self.adopt(chain, {strike for strike, _ in self._premiums.series(chain.name)})

    def _range_of(self, chain: ChainState, *, commencing: bool) -> set[int]:
        """Returns the strikes that an option month must have today."""
        terms, today = chain.terms, self._context.trade_date
        assert isinstance(terms, OptionTerms)
        months = [each for each in self._chains if each.in_cycle and table_of(each.chain) == "options"]
        rank = 1 + sum(each.chain.month < chain.chain.month and each.last_day >= today for each in months)
        is_serial = chain.chain.month != chain.chain.underlying.legs[0].month
        grids = rules.grids_in_use(terms.grids, serial=is_serial, rank=rank, day=today)
        if terms.range_around == "strike":
            return rules.around_strike(chain.settlement, grids)
        if chain.reference is None:
            return rules.by_percent(chain.settlement, grids, commencing=commencing)
        return rules.by_reference(chain.settlement, chain.reference.price, grids)

    def _note_reference(self, chain: ChainState) -> None:
        assert isinstance(chain.terms, OptionTerms)
        reference = self._reference.in_force(chain.settlement) if chain.terms.reference_months else None
        if reference != chain.reference:
            chain.reference = reference
            self._ladders.mark_changed(chain)


def _opening(chain: ChainState, price: int) -> set[int]:
    """Returns the strikes that a spread's chain opens with at that price."""
    return set(rules.strikes_around(price, chain.step, spread_ladder(chain).each_side))
