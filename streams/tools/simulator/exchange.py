"""A simulated exchange for each product, a trade date at a time, merged into one feed."""

import heapq
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from itertools import accumulate, count, repeat
from random import Random
from typing import Any, Final

from streams.model.instruments import Future, Spread, month_code, year_and_month
from streams.model.prices import to_number
from streams.rulebook.book import Rulebook
from streams.rulebook.listing import nearest_future_month
from streams.rulebook.values import in_force
from streams.tools.simulator.firm import Allocation, Firm
from streams.tools.simulator.futures import Curve, Futures
from streams.tools.simulator.options import ListedChain, Options
from streams.tools.simulator.timing import PLACE, Timed, TradingDay, Wire, in_order, timed
from streams.tools.simulator.traders import Members, halts, order

DEFAULT_ORDERS_PER_DAY: Final = 20

_LEAST_MONTHS_AHEAD: Final = 12


@dataclass(frozen=True)
class MarketPlan:
    """The same plan gives the same records, and a product's do not depend on which others are simulated."""

    start: date
    days: int  # business days. The settlements of the one before them come first
    ticks_per_day: int  # for each product, as are the orders
    orders_per_day: int = DEFAULT_ORDERS_PER_DAY
    seed: int = 1
    products: Sequence[str] | None = None
    option_settlements: bool = True
    accounts: int = 0  # these add positions, notices and an occasional halt, and change no other record
    curves: Mapping[str, Curve] = field(default_factory=dict)  # of the products that are scripted
    expire_first_day: bool = False  # commands move each product's next expiry to the first day
    firm: Allocation | None = None  # cuts the market down to what one firm gets, with such assignments


def simulate(rulebook: Rulebook, **market: Any) -> Iterator[Wire]:
    """The records of `simulate_timed`, without their places in time."""
    return (record for _, _, record in simulate_timed(rulebook, **market))


def simulate_timed(rulebook: Rulebook, **market: Any) -> Iterator[Timed]:
    """The input records of a `MarketPlan` with these fields, lazily, in the order that the engine takes them.

    Raises `ValueError` at once unless every record's time and every contract's month is in the calendar.
    """
    plan, calendar, years = MarketPlan(**market), rulebook.calendar, rulebook.calendar.years
    codes = rulebook.products if plan.products is None else plan.products
    exchanges, end = [Exchange(rulebook, code, plan) for code in codes], date(years[-1], 12, 31)
    if plan.start.year in years and plan.days <= calendar.business_days_after(plan.start, end):
        eve = calendar.previous_business_day(plan.start)
        dates = list(
            accumulate(range(plan.days), lambda day, _: calendar.next_business_day(day), initial=eve)
        )
        furthest = (year_and_month(each.futures_on(dates[-1])[-1].month)[0] for each in exchanges)
        if eve.year in years and all(year in years for year in furthest):
            return in_order(*(each.run(eve, dates[1:]) for each in exchanges))
    raise ValueError(
        f"the days from {plan.start}, the day before them and the months listed on them"
        f" must all be in the calendar, {years[0]} to {years[-1]}"
    )


class Exchange:
    def __init__(self, rulebook: Rulebook, code: str, plan: MarketPlan) -> None:
        self._rulebook, self._code, self._plan = rulebook, code, plan
        self._spec, self._calendar = rulebook.products[code], rulebook.calendar
        # Apart, so that neither other products nor more orders change this product's ticks.
        purposes = ("curve", "ticks", "orders", "halts", "members", "firm")
        self._random = {each: Random(f"{plan.seed}/{code}/{each}") for each in purposes}
        self._curve = plan.curves.get(code) or Curve(self._spec, self._random["curve"])
        self._futures = Futures(self._spec, self._curve, self._random["ticks"])
        self._options = Options(rulebook, code)
        self._members = Members(code, self._calendar, plan.accounts, self._random["members"])
        self._order_numbers = count(1)
        self._limit: int | None = None

    def run(self, eve: date, days: Sequence[date]) -> Iterator[Timed]:
        """Call it once."""
        if self._plan.firm and self._plan.accounts:
            firm = Firm(self._rulebook, self._code, self._plan.firm, self._random["firm"])
            return firm.view_of(self._market(eve, days), days)
        return self._market(eve, days)

    def futures_on(self, day: date) -> list[Future]:
        """Nearest first. A chain that enters the cycle tomorrow needs its legs settled today."""
        chains = self._options.chains_on(day) + self._options.chains_on(self._calendar.next_business_day(day))
        nearest = nearest_future_month(self._calendar, self._spec, day)
        legs = {leg.month for chain in chains for leg in chain.underlying.legs}
        months = range(min({nearest, *legs}), max({nearest + _LEAST_MONTHS_AHEAD, *legs}) + 1)
        return [Future(self._code, month) for month in months if month_code(month) in self._spec.months]

    def _market(self, eve: date, days: Sequence[date]) -> Iterator[Timed]:
        first_day = self._calendar.next_business_day(eve)
        # What is made ahead of its time. An evening's notices fall among the next day's ticks.
        ahead = list(self._options.expire_next_on(first_day)) if self._plan.expire_first_day else []
        hours = self._begin_day(eve)
        yield from self._futures.settle(eve, hours.settles_at)
        # Series under terms that begin tomorrow cannot settle today.
        if self._rulebook.product(self._code, first_day) == self._rulebook.product(self._code, eve):
            self._options.roll(first_day, self._futures.settlements)
        yield from self._end_day(eve, hours.settles_at)
        for day in days:
            hours = self._begin_day(day)
            listed = self._options.roll(day, self._futures.settlements)
            if self._plan.accounts:
                nearest = Future(self._code, nearest_future_month(self._calendar, self._spec, day))
                ahead += self._members.positions(listed, nearest, self._futures.settlements, hours.opens_at)
                ahead += halts(self._code, day, hours, self._random["halts"])
            yield from in_order(self._trade(day, hours, listed), sorted(ahead, key=PLACE))
            ahead = list(self._members.notices(listed, self._futures.settlements, day, hours.settles_at))
        yield from sorted(ahead, key=PLACE)

    def _begin_day(self, day: date) -> TradingDay:
        spreads = [x.underlying for x in self._options.chains_on(day) if isinstance(x.underlying, Spread)]
        self._curve.begin_day(day)
        spec = self._rulebook.product(self._code, day)
        self._futures.begin_day(spec, self.futures_on(day), spreads, self._limit)
        return TradingDay(self._rulebook, self._code, day)

    def _trade(self, day: date, hours: TradingDay, listed: Sequence[ListedChain]) -> Iterator[Timed]:
        ticks, orders = self._plan.ticks_per_day, self._plan.orders_per_day if listed else 0
        for ts, is_order in heapq.merge(
            zip(hours.instants(ticks, self._random["ticks"]), repeat(False)),
            zip(hours.instants(orders, self._random["orders"]), repeat(True)),
        ):
            if is_order:
                fields = order(listed, self._futures.prices, self._limit, self._random["orders"])
                yield timed(
                    "order", ts, id=f"{self._code}-{day:%Y%m%d}-{next(self._order_numbers)}", **fields
                )
            else:
                self._curve.move(1 / (ticks + 1))
                yield self._futures.tick(ts)
        self._curve.move(1 / (ticks + 1))
        yield from self._futures.settle(day, hours.settles_at)
        yield from self._end_day(day, hours.settles_at)

    def _end_day(self, day: date, ts: int) -> Iterator[Timed]:
        """The options' settlements, and tomorrow's limit if it is a new one."""
        if self._plan.option_settlements:
            yield from self._options.settle(self._futures.settlements, day, ts)
        tomorrow = self._calendar.next_business_day(day)
        limit = in_force(self._spec.daily_limits, tomorrow)
        if limit is not None and limit != self._limit:
            self._limit = limit
            yield timed("limit", ts, symbol=self._code, limit=to_number(limit), trade_date=str(tomorrow))
