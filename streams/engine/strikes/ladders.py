"""Changes to a chain's strikes, and the messages that follow from them."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import cast

from streams.engine.bands.published import Bands
from streams.engine.common.chains import OBSERVED, Cause, Chains, ChainState
from streams.engine.common.context import Context, CountName
from streams.engine.spreads.books import UNREACHABLE
from streams.engine.spreads.market import Market
from streams.model import message_types as m
from streams.model.prices import to_number, to_optional_number
from streams.rulebook.products import SpreadOptionTerms
from streams.rules.strikes import SpreadLadder


def spread_ladder(chain: ChainState, *, count_pending: bool = True) -> SpreadLadder:
    assert isinstance(chain.terms, SpreadOptionTerms)
    strikes = chain if count_pending else chain.listed
    return SpreadLadder(strikes, chain.anchor, chain.step, chain.terms.strikes_each_side)


def own_causes(chain: ChainState) -> dict[int, Cause]:
    """Returns the pending strikes that the chain's own prices have reached, each with the surest such one."""
    return {strike: cause for strike, cause in chain.pending.items() if not cause.source} | chain.earned


def own_ladder(chain: ChainState, *, count_bustable: bool) -> SpreadLadder:
    """Returns the ladder without the pending copies that the chain's own prices have yet to reach."""
    own = {strike for strike, cause in own_causes(chain).items() if count_bustable or not cause.bustable}
    ladder = spread_ladder(chain)
    return ladder if len(own) == len(chain.pending) else replace(ladder, strikes=chain.listed | own)


class Ladders:
    """Each change publishes its `strikes` message at once. `flush` then publishes ladders and bands."""

    def __init__(self, context: Context, chains: Chains, bands: Bands, market: Market) -> None:
        self._context = context
        self._chains = chains
        self._bands = bands
        self._market = market
        self._changed: dict[str, list[int]] = {}  # chain -> strikes newly listed

    def room(self, chain: ChainState) -> int:
        return self._context.settings.max_strikes_per_chain - len(chain.listed) - len(chain.pending)

    def list_now(self, chain: ChainState, strikes: Iterable[int], cause: Cause) -> list[int]:
        """Lists strikes at once, pending ones too. Returns those that were not listed before."""
        named = set(strikes)
        if cause != OBSERVED and not chain.adopted.isdisjoint(named):
            chain.adopted -= named
            self.mark_changed(chain)
        wanted = named - chain.listed
        promoted = wanted & chain.pending.keys()
        added = sorted([*promoted, *self._within_limit(chain, wanted - promoted, cause)])
        if added:
            if cause.source is not None:
                chain.copied_from.update({s: cause.source for s in added if s not in chain.earned})
            for strike in promoted:
                del chain.pending[strike]
                chain.earned.pop(strike, None)
            chain.listed.update(added)
            if cause == OBSERVED:
                chain.adopted.update(set(added) - promoted)
            self._publish(chain, "listed", added, cause)
            self._changed[chain.name] += added
        return added

    def add_pending(self, chain: ChainState, strikes: Iterable[int], cause: Cause) -> list[int]:
        added = sorted(self._within_limit(chain, {s for s in strikes if s not in chain}, cause))
        if added:
            chain.pending.update(dict.fromkeys(added, cause))
            self._publish(chain, "pending", added, cause)
        return added

    def withdraw(self, chain: ChainState, strikes: Iterable[int], cause: Cause) -> None:
        withdrawn = sorted(strikes)
        for strike in withdrawn:
            del chain.pending[strike]
            chain.earned.pop(strike, None)
        self._publish(chain, "withdrawn", withdrawn, cause)

    def withdraw_with_copies(
        self, named: Mapping[ChainState, Iterable[int]], cause: Cause, *, keep_earned: bool = False
    ) -> list[int]:
        """Withdraws pending strikes and their copies, and returns how many went from each chain.

        A strike that another chain has earned since becomes that chain's, and so do the other copies. With
        `keep_earned`, it also stays in the chain that is named, as one more copy.
        """
        going = {chain: set(named.get(chain, ())) for chain in self._chains.live()}
        for source, strikes in named.items():
            for strike in strikes:
                holders = (c for c, gone in going.items() if strike in c.pending and strike not in gone)
                copies = [chain for chain in holders if chain.pending[strike].source == source.name]
                heir = next((c for c in copies if strike in c.earned), None)
                if heir is None:
                    for chain in copies:
                        going[chain].add(strike)
                    continue
                if keep_earned:
                    going[source].remove(strike)
                    copies.append(source)
                inherited = Cause("propagated", heir.earned[strike].price, heir.name)
                for chain in copies:
                    chain.pending[strike] = chain.earned.pop(strike, inherited)
                    self._chains.changed(chain)
        going = {chain: strikes for chain, strikes in going.items() if strikes}
        for chain, strikes in going.items():
            self.withdraw(chain, strikes, cause)
        return [len(strikes) for strikes in going.values()]

    def delist(self, chain: ChainState, strikes: list[int], cause: Cause) -> None:
        for strike in strikes:
            chain.listed.remove(strike)
            chain.copied_from.pop(strike, None)
            if strike in chain.adopted:
                chain.adopted.remove(strike)
                chain.delisted_at[strike] = self._context.now
        self._bands.remove(chain, strikes)
        self._publish(chain, "delisted", sorted(strikes), cause)

    def mark_changed(self, chain: ChainState) -> None:
        self._changed.setdefault(chain.name, [])
        self._chains.changed(chain)

    def flush(self, *, all_bands: bool = False) -> None:
        """Publishes the changed ladders and their new bands; with `all_bands`, any band that changed."""
        if not self._changed and not all_bands:
            return
        for chain in self._chains:
            new_strikes = self._changed.pop(chain.name, None)
            if new_strikes is not None:
                self._publish_ladder(chain)
            if chain.live and (all_bands or new_strikes):
                self._bands.refresh(chain, new_strikes or (), whole=all_bands)
            if all_bands or new_strikes is not None:
                self.arm(chain)

    def arm(self, chain: ChainState) -> None:
        """Tells the chain's pricer which prices to report. On its last trading day, none.

        They include those that reach a strike which a bust could take away, since they would keep it.
        """
        if pricer := self._market.pricers.get(chain.chain.underlying.name):
            armed = chain.follows_prices and self._context.trade_date < chain.last_day
            ladder = own_ladder(chain, count_bustable=False)
            pricer.lower_edge, pricer.upper_edge = ladder.edges() if armed else (-UNREACHABLE, UNREACHABLE)

    def _within_limit(self, chain: ChainState, strikes: set[int], cause: Cause) -> Iterable[int]:
        room = max(0, self.room(chain))
        if len(strikes) <= room:
            return strikes
        self._context.count("strikes_over_limit", amount=len(strikes) - room)
        middle = chain.anchor if chain.is_spread or cause.price is None else cause.price
        return sorted(strikes, key=lambda strike: (abs(strike - middle), strike))[:room]

    def _publish(self, chain: ChainState, action: m.StrikeAction, strikes: list[int], cause: Cause) -> None:
        context, day = self._context, self._context.trade_date
        if action in ("pending", "withdrawn"):
            day = context.calendar.next_business_day(day)
        self.mark_changed(chain)
        context.count(cast(CountName, f"strikes_{action}"), cause.trigger, len(strikes))
        fields = m.StrikesFields(
            chain=chain.name,
            action=action,
            strikes=[to_number(strike) for strike in strikes],
            trigger=cause.trigger,
            price=to_optional_number(cause.price),
            source_chain=cause.source,
            trade_date=day.isoformat(),
            rule=chain.terms.rule("01.E"),
            operator=cause.operator,
        )
        context.send(m.STRIKES, chain.name, fields)

    def _publish_ladder(self, chain: ChainState) -> None:
        has_edges = chain.is_spread and not chain.defined_only
        lower, upper = spread_ladder(chain).edges() if has_edges else (None, None)
        fields = m.LadderFields(
            chain=chain.name,
            trade_date=self._context.trade_date.isoformat(),
            strikes=[to_number(strike) for strike in sorted(chain.listed)],
            pending=[to_number(strike) for strike in sorted(chain.pending)],
            upper_edge=to_optional_number(upper),
            lower_edge=to_optional_number(lower),
            reference_price=chain.reference and to_number(chain.reference.price),
            reference_provisional=chain.reference and chain.reference.provisional,
            rule=chain.terms.rule("01.E"),
            adopted=[to_number(strike) for strike in sorted(chain.adopted & chain.listed)],
        )
        self._context.send(m.LADDER, chain.name, fields)
