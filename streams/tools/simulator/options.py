"""The options of one product: which series the simulated exchange lists, and their model premiums."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from itertools import product
from typing import Final

from streams.model.instruments import RIGHTS, Chain, Right, Spread, series_name
from streams.model.prices import to_number
from streams.rulebook import listing
from streams.rulebook.book import Rulebook
from streams.rulebook.products import TERMS_OF_TABLE, OptionTerms, ProductSpec, SpreadOptionTerms, Terms
from streams.rules.pricing import Valuation, bachelier, black76
from streams.rules.strikes import around_strike, grids_in_use, reference_number, strikes_around
from streams.tools.simulator.futures import TRADING_DAYS_A_YEAR, VOLATILITY, spread_volatility
from streams.tools.simulator.timing import Timed, timed

# Below the least that a worker can be set to hold, however fine a user's grid.
_MAX_STRIKES: Final = 240
_MAX_EACH_SIDE: Final = 30
_OPEN_INTEREST_AT_THE_MONEY: Final = 4000

Prices = Mapping[int, int]  # of futures, by month


@dataclass
class ListedChain:
    chain: Chain
    terms: Terms
    first_day: date
    last_day: date
    days_left: int = 0  # business days after the present one
    strikes: set[int] = field(default_factory=set)

    def underlying(self, prices: Prices) -> int:
        nearby, *deferred = (prices[leg.month] for leg in self.chain.underlying.legs)
        return nearby - sum(deferred)

    def by_distance(self, prices: Prices) -> list[int]:
        """The strikes, nearest the money first."""
        underlying = self.underlying(prices)
        return sorted(self.strikes, key=lambda strike: (abs(strike - underlying), strike))

    def value(self, right: Right, strike: int, prices: Prices, days_left: float) -> Valuation:
        years, underlying = days_left / TRADING_DAYS_A_YEAR, self.chain.underlying
        if not isinstance(underlying, Spread):
            return black76(right, prices[underlying.month], strike, VOLATILITY, years)
        nearby, deferred = underlying.nearby.month, underlying.deferred.month
        volatility = spread_volatility(prices[nearby], prices[deferred], deferred - nearby)
        return bachelier(right, prices[nearby] - prices[deferred], strike, volatility, years)

    def premium(self, value: float) -> int:
        tick = self.terms.premium_tick
        return max(1, round(value / tick)) * tick


def expiring_next(chains: Sequence[ListedChain]) -> Iterator[ListedChain]:
    """Of each kind in turn: option months, spreads, weeklies and short-dated options."""
    for table in TERMS_OF_TABLE:
        alike = [each for each in chains if listing.table_of(each.chain) == table]
        soonest = min((each.last_day for each in alike), default=None)
        yield from (each for each in alike if each.last_day == soonest)


class Options:
    """Lists only strikes that the rules list too, since a worker adopts any series that is settled."""

    def __init__(self, rulebook: Rulebook, code: str) -> None:
        self._rulebook, self._calendar, self._code = rulebook, rulebook.calendar, code
        # Kept past expiry, so that an amended expiry rule does not bring a chain back.
        self._last_days: dict[Chain, date] = {}
        self._listed: dict[Chain, ListedChain] = {}

    def chains_on(self, day: date) -> list[Chain]:
        """Option months first, and nearest first. One that has commenced outlives a shortened cycle."""
        spec = self._rulebook.product(self._code, day)
        cycle = listing.chains_in_cycle(
            self._code, spec, day, lambda chain: self._commencing(chain, day).last_day, self._calendar
        )
        still_open = (chain for chain, listed in self._listed.items() if listed.last_day >= day)
        return sorted({*cycle, *still_open}, key=listing.listing_order)

    def expire_next_on(self, day: date) -> Iterator[Timed]:
        """Before the first roll: an operator's commands, which make `day` the last of the next to expire."""
        for each in expiring_next([self._commencing(chain, day) for chain in self.chains_on(day)]):
            if day < each.last_day:
                self._last_days[each.chain], name = day, each.chain.name
                by = {"id": f"{name}-{day:%Y%m%d}-expiry", "operator": "simulator", "product": self._code}
                ts = self._calendar.roll(day)
                yield timed("command", ts, **by, action="set_expiry", chain=name, date=str(day))

    def roll(self, day: date, settlements: Prices) -> list[ListedChain]:
        """Follows the cycle and the amendments, and adds the strikes due. Returns the chains with any."""
        spec, before = self._rulebook.product(self._code, day), self._listed
        self._listed = {each: before.get(each) or self._commencing(each, day) for each in self.chains_on(day)}
        for chain, listed in self._listed.items():
            self._last_days[chain], table = listed.last_day, listing.table_of(chain)
            listed.days_left = self._calendar.business_days_after(day, listed.last_day)
            listed.terms = self._rulebook.bind(self._code, table, listed.terms, listed.first_day, day)
            due = set(self._strikes_due(spec, listed, listed.underlying(settlements), day)) - listed.strikes
            fitting = sorted(strike for strike in due if abs(strike) <= spec.plausible[1])
            listed.strikes.update(fitting[: _MAX_STRIKES - len(listed.strikes)])
        return [listed for listed in self._listed.values() if listed.strikes]

    def settle(self, settlements: Prices, day: date, ts: int) -> Iterator[Timed]:
        highest = self._rulebook.product(self._code, day).plausible[1]
        for listed in self._listed.values():
            days_left = self._calendar.business_days_after(day, listed.last_day)
            for strike, right in product(sorted(listed.strikes), RIGHTS):
                value, delta = listed.value(right, strike, settlements, days_left)
                # A live option is worth a tick at least. Only at expiry can it be worthless.
                premium = listed.premium(value) if days_left or value else 0
                # At expiry a delta is all or nothing, but the lots are open until they are processed.
                held = abs(delta if days_left else listed.value(right, strike, settlements, 1)[1])
                yield timed(
                    "settlement",
                    ts,
                    symbol=series_name(listed.chain.name, right, strike),
                    price=to_number(min(premium, highest)),
                    trade_date=str(day),
                    final=True,
                    delta=round(delta, 4) or 0,
                    open_interest=round(_OPEN_INTEREST_AT_THE_MONEY * 4 * held * (1 - held)),
                )

    def _commencing(self, chain: Chain, day: date) -> ListedChain:
        terms = listing.terms_for(self._rulebook.product(self._code, day), chain)
        assert terms is not None
        last_day = self._last_days.get(chain) or listing.expiry_day(self._calendar, terms, chain)
        return ListedChain(chain, terms, day, last_day)

    def _strikes_due(self, spec: ProductSpec, listed: ListedChain, price: int, day: date) -> Iterable[int]:
        terms, month, underlying = listed.terms, listed.chain.month, listed.chain.underlying
        if isinstance(terms, SpreadOptionTerms) and isinstance(underlying, Spread):
            step, each_side = listing.strike_step(spec, terms, underlying), terms.strikes_each_side
            opens = not listed.strikes or terms.settlement_lists == "opening"
            # Otherwise a settlement adds only as many as take the ladder's edge past it.
            around = strikes_around(price, step, each_side)
            return (strike for strike in around if opens or abs(strike - price) <= each_side * step)
        assert isinstance(terms, OptionTerms)
        rank = 1 + sum(each.month < month and listing.table_of(each) == "options" for each in self._listed)
        grids = grids_in_use(terms.grids, serial=month != underlying.legs[0].month, rank=rank, day=day)
        if terms.range_around == "strike":
            return around_strike(price, grids)
        strikes: set[int] = set()
        for grid in grids:
            # Half of the rule's range, which stays inside it though the reference price is a quarter old.
            around = strikes_around(price, grid.step, min(reference_number(price, grid) // 2, _MAX_EACH_SIDE))
            strikes.update(strike for strike in around if 0 < strike <= (grid.up_to or strike))
        return strikes
