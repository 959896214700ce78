"""The options of one product: which series the simulated exchange lists, and their model premiums."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import date
from functools import partial
from itertools import islice
from typing import Final

from streams.model.instruments import RIGHTS, Chain, Right, Spread, series_name
from streams.model.prices import to_number
from streams.rulebook.book import Rulebook
from streams.rulebook.listing import (
    chains_in_cycle,
    expiry_day,
    is_consecutive,
    listing_order,
    table_of,
    terms_for,
)
from streams.rulebook.products import TERMS_OF_TABLE, OptionTerms, ProductSpec, SpreadOptionTerms, Terms
from streams.rules.pricing import Valuation, bachelier, black76
from streams.rules.strikes import (
    SpreadLadder,
    around_strike,
    grids_in_use,
    nearest_multiple,
    reference_number,
    strikes_around,
)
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
    anchor: int | None = None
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


def _terms(spec: ProductSpec, chain: Chain) -> Terms:
    terms = terms_for(spec, chain)
    assert terms is not None
    return terms


def expiring_next(last_days: Mapping[Chain, date]) -> Iterator[Chain]:
    """Of each kind in turn: option months, spreads, weeklies and short-dated options."""
    for table in TERMS_OF_TABLE:
        alike = {chain: last for chain, last in last_days.items() if table_of(chain) == table}
        soonest = min(alike.values(), default=None)
        yield from (chain for chain, last in alike.items() if last == soonest)


class Options:
    """Lists only strikes that the rules list too, since a worker adopts any series that is settled."""

    def __init__(self, rulebook: Rulebook, code: str) -> None:
        self._rulebook = rulebook
        self._code = code
        self._spec = rulebook.products[code]  # as amended by the day of the last roll
        self._calendar = rulebook.calendar
        # Kept past expiry, so that an amended expiry rule does not bring a chain back.
        self._last_days: dict[Chain, date] = {}
        self._listed: dict[Chain, ListedChain] = {}

    def listed(self) -> list[ListedChain]:
        return list(self._listed.values())

    def chains_on(self, day: date) -> list[Chain]:
        """Option months first, and nearest first. One that has commenced outlives a shortened cycle."""
        spec = self._rulebook.product(self._code, day)
        cycle = chains_in_cycle(self._code, spec, day, partial(self._last_day, spec), self._calendar)
        still_open = (chain for chain, listed in self._listed.items() if listed.last_day >= day)
        return sorted({*cycle, *still_open}, key=listing_order)

    def expire_next_on(self, day: date) -> list[Chain]:
        """Before the first roll: bring forward the chains of each kind that expire next."""
        spec = self._rulebook.product(self._code, day)
        last_days = {chain: self._last_day(spec, chain) for chain in self.chains_on(day)}
        moved = [chain for chain in expiring_next(last_days) if day < last_days[chain]]
        self._last_days |= dict.fromkeys(moved, day)
        return moved

    def roll(self, day: date, settlements: Prices) -> None:
        """Follow the cycle and the amendments, and add the strikes due."""
        spec = self._spec = self._rulebook.product(self._code, day)
        self._listed = {
            chain: self._listed.get(chain)
            or ListedChain(chain, _terms(spec, chain), day, self._last_day(spec, chain))
            for chain in self.chains_on(day)
        }
        self._last_days = {
            chain: last for chain, last in self._last_days.items() if last.year >= day.year - 1
        }
        months = [chain.month for chain in self._listed if table_of(chain) == "options"]
        for listed in self._listed.values():
            self._last_days[listed.chain] = listed.last_day
            table, rank = table_of(listed.chain), 1 + sum(month < listed.chain.month for month in months)
            listed.terms = self._rulebook.bind(self._code, table, listed.terms, listed.first_day, day)
            due = set(self._strikes_due(listed, listed.underlying(settlements), rank, day)) - listed.strikes
            fitting = sorted(strike for strike in due if abs(strike) <= self._spec.plausible[1])
            listed.strikes.update(fitting[: _MAX_STRIKES - len(listed.strikes)])

    def settle(self, settlements: Prices, day: date, ts: int) -> Iterator[Timed]:
        trade_date = day.isoformat()
        for listed in self._listed.values():
            days_left = self._calendar.business_days_after(day, listed.last_day)
            for strike in sorted(listed.strikes):
                for right in RIGHTS:
                    value, delta = listed.value(right, strike, settlements, days_left)
                    # A live option is worth a tick at least. Only at expiry can it be worthless.
                    premium = listed.premium(value) if days_left or value else 0
                    # At expiry a delta is all or nothing, but the lots are open until they are processed.
                    held = abs(delta if days_left else listed.value(right, strike, settlements, 1)[1])
                    yield timed(
                        "settlement",
                        ts,
                        symbol=series_name(listed.chain.name, right, strike),
                        price=to_number(min(premium, self._spec.plausible[1])),
                        trade_date=trade_date,
                        final=True,
                        delta=round(delta, 4) or 0,
                        open_interest=round(_OPEN_INTEREST_AT_THE_MONEY * 4 * held * (1 - held)),
                    )

    def _last_day(self, spec: ProductSpec, chain: Chain) -> date:
        return self._last_days.get(chain) or expiry_day(self._calendar, _terms(spec, chain), chain)

    def _strikes_due(self, listed: ListedChain, settlement: int, rank: int, day: date) -> Iterator[int]:
        terms, underlying = listed.terms, listed.chain.underlying
        if isinstance(underlying, Spread):
            assert isinstance(terms, SpreadOptionTerms)
            step = terms.consecutive_step if is_consecutive(self._spec, underlying) else terms.longer_step
            if listed.anchor is None:
                listed.anchor = nearest_multiple(settlement, step)
                yield from strikes_around(settlement, step, terms.strikes_each_side)
                return
            ladder = SpreadLadder(listed.strikes, listed.anchor, step, terms.strikes_each_side)
            if terms.settlement_lists == "opening":
                opening = strikes_around(settlement, step, terms.strikes_each_side)
                yield from islice(ladder.reaching(opening), _MAX_STRIKES)
                return
            for direction in (1, -1):
                yield from islice(ladder.additions(settlement, direction), _MAX_STRIKES)
            return
        assert isinstance(terms, OptionTerms)
        grids = grids_in_use(terms.grids, serial=listed.chain.month != underlying.month, rank=rank, day=day)
        if terms.range_around == "strike":
            yield from around_strike(settlement, grids)
            return
        for grid in grids:
            # Half of the rule's range, which stays inside it though the reference price is a quarter old.
            each_side = min(reference_number(settlement, grid) // 2, _MAX_EACH_SIDE)
            yield from (
                strike
                for strike in strikes_around(settlement, grid.step, each_side)
                if 0 < strike <= (grid.up_to or strike)
            )
