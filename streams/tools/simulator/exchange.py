"""A simulated exchange for each product, a trade date at a time, merged into one feed."""

import heapq
from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from itertools import repeat
from random import Random
from typing import Any, Final

from streams.model.instruments import Future, Spread, month_code, year_and_month
from streams.model.prices import to_number
from streams.rulebook.book import Rulebook
from streams.rulebook.calendar import ONE_DAY, Calendar
from streams.rulebook.listing import nearest_future_month
from streams.rulebook.values import in_force
from streams.tools.simulator.firm import Allocation, Firm
from streams.tools.simulator.futures import Curve, Futures
from streams.tools.simulator.options import Options
from streams.tools.simulator.timing import Agenda, Timed, TradingDay, Wire, in_order, timed
from streams.tools.simulator.traders import Members, OrderFlow, halts

DEFAULT_ORDERS_PER_DAY: Final = 20

_LEAST_MONTHS_AHEAD: Final = 12


def simulate(rulebook: Rulebook, **market: Any) -> Iterator[Wire]:
    """The records of `simulate_timed`, without their places in time."""
    return (record for _, _, record in simulate_timed(rulebook, **market))


def simulate_timed(
    rulebook: Rulebook,
    *,
    start: date,
    days: int,
    ticks_per_day: int,
    seed: int = 1,
    products: Sequence[str] | None = None,
    orders_per_day: int = DEFAULT_ORDERS_PER_DAY,
    option_settlements: bool = True,
    accounts: int = 0,
    curves: Mapping[str, Curve] | None = None,
    expire_first_day: bool = False,
    firm: Allocation | None = None,
) -> Iterator[Timed]:
    """Input records for `days` business days from `start`, lazily, in the order that the engine takes them.

    The settlements of the business day before come first. Ticks and orders are counted for each product.
    `accounts` add positions, exercise notices and an occasional halt, and change no other record. `curves`
    script products. With `expire_first_day`, commands move each product's next expiry to the first day.
    With `firm`, the market is cut down to what one firm gets, which includes assignments in that form.
    The same arguments give the same records, and a product's do not depend on which others are simulated.
    Raises `ValueError` at once for days outside the calendar.
    """
    exchanges = [
        Exchange(rulebook, code, seed, (curves or {}).get(code), option_settlements, accounts)
        for code in (rulebook.products if products is None else products)
    ]
    first_day = _first_day(rulebook.calendar, start, days, exchanges)
    for each in exchanges if expire_first_day else ():
        each.expire_next_on(first_day)
    return in_order(*(each.run(first_day, days, ticks_per_day, orders_per_day, firm) for each in exchanges))


def _first_day(calendar: Calendar, start: date, days: int, exchanges: Sequence["Exchange"]) -> date:
    """Checks that every record's time, and every contract's month, will be in the calendar."""
    years = calendar.years
    outside = ValueError(
        f"the days from {start}, the day before them and the months listed on them"
        f" must all be in the calendar, {years[0]} to {years[-1]}"
    )
    if start.year not in years or days > calendar.business_days_after(start, date(years[-1], 12, 31)):
        raise outside
    first_day = last_day = calendar.next_business_day(start - ONE_DAY)
    for _ in range(days - 1):
        last_day = calendar.next_business_day(last_day)
    furthest = (year_and_month(each.futures_on(last_day)[-1].month)[0] for each in exchanges)
    if calendar.previous_business_day(first_day).year not in years or any(y not in years for y in furthest):
        raise outside
    return first_day


class Exchange:
    def __init__(
        self,
        rulebook: Rulebook,
        code: str,
        seed: int,
        curve: Curve | None,
        option_settlements: bool,
        accounts: int,
    ) -> None:
        self._rulebook = rulebook
        self._code = code
        self._spec = spec = rulebook.products[code]
        self._calendar = rulebook.calendar
        self._sessions = rulebook.sessions(code)
        self._option_settlements = option_settlements
        # Apart, so that neither other products nor more orders change this product's ticks.
        self._tick_random = Random(f"{seed}/{code}/ticks")
        self._order_random = Random(f"{seed}/{code}/orders")
        self._curve = curve or Curve(spec, Random(f"{seed}/{code}/curve"))
        self._futures = Futures(spec, self._curve, self._tick_random)
        self._options = Options(rulebook, code)
        self._orders = OrderFlow(code, self._calendar, self._order_random)
        self._limit: int | None = None
        self._halt_random = Random(f"{seed}/{code}/halts")
        self._members = (
            Members(code, self._calendar, accounts, Random(f"{seed}/{code}/members")) if accounts else None
        )
        self._firm_random = Random(f"{seed}/{code}/firm")
        self._agenda = Agenda()

    def run(
        self, first_day: date, days: int, ticks: int, orders: int, firm: Allocation | None
    ) -> Iterator[Timed]:
        """Call it once. `ticks` and `orders` are for each day."""

        def trade_dates() -> Iterator[date]:
            day = first_day
            for _ in range(days):
                yield day
                day = self._calendar.next_business_day(day)

        def market() -> Iterator[Timed]:
            yield from self._open(first_day)
            for day in trade_dates():
                yield from self._trade(day, ticks, orders)

        records = self._agenda.among(market())
        if firm and self._members:
            return Firm(self._rulebook, self._code, firm, self._firm_random).view_of(records, trade_dates())
        return records

    def expire_next_on(self, day: date) -> None:
        """Before `run`: have an operator make `day` the last of the chains that expire next."""
        self._agenda.add(
            timed(
                "command",
                self._calendar.roll(day),
                id=f"{chain.name}-{day:%Y%m%d}-expiry",
                operator="simulator",
                product=self._code,
                action="set_expiry",
                chain=chain.name,
                date=day.isoformat(),
            )
            for chain in self._options.expire_next_on(day)
        )

    def futures_on(self, day: date) -> list[Future]:
        """Nearest first. A chain that enters the cycle tomorrow needs its legs settled today."""
        chains = [
            *self._options.chains_on(day),
            *self._options.chains_on(self._calendar.next_business_day(day)),
        ]
        nearest = nearest_future_month(self._calendar, self._spec, day)
        legs = {leg.month for chain in chains for leg in chain.underlying.legs}
        months = range(min({nearest, *legs}), max({nearest + _LEAST_MONTHS_AHEAD, *legs}) + 1)
        return [Future(self._code, month) for month in months if month_code(month) in self._spec.months]

    def _open(self, first_day: date) -> Iterator[Timed]:
        """What a market needs before its first day: the previous day's settlements, and its limit."""
        day = self._calendar.previous_business_day(first_day)
        ts = TradingDay(self._calendar, self._sessions, day).settles_at
        futures = self.futures_on(day)
        self._curve.begin_day(day)
        spec = self._rulebook.product(self._code, day)
        self._futures.begin_day(spec, futures, (), None)
        yield from self._futures.settle(futures, day, ts)
        # Series under terms that begin tomorrow cannot settle today.
        if self._rulebook.product(self._code, first_day) == spec:
            self._options.roll(first_day, self._futures.settlements)
        yield from self._end_day(day, ts)

    def _trade(self, day: date, ticks: int, orders: int) -> Iterator[Timed]:
        hours = TradingDay(self._calendar, self._sessions, day)
        chains, futures = self._options.chains_on(day), self.futures_on(day)
        spreads = [chain.underlying for chain in chains if isinstance(chain.underlying, Spread)]
        self._curve.begin_day(day)
        self._futures.begin_day(self._rulebook.product(self._code, day), futures, spreads, self._limit)
        self._options.roll(day, self._futures.settlements)
        listed = [chain for chain in self._options.listed() if chain.strikes]
        if self._members:
            nearest = Future(self._code, nearest_future_month(self._calendar, self._spec, day))
            self._agenda.add(
                self._members.positions(listed, nearest, self._futures.settlements, hours.opens_at)
            )
            self._agenda.add(halts(self._code, day, hours, self._halt_random))
        step = 1 / (ticks + 1)
        for ts, is_order in heapq.merge(
            zip(hours.instants(ticks, self._tick_random), repeat(False)),
            zip(hours.instants(orders if listed else 0, self._order_random), repeat(True)),
        ):
            if is_order:
                yield self._orders.order(listed, self._futures.prices, self._limit, day, ts)
            else:
                self._curve.move(step)
                yield self._futures.tick(ts)
        self._curve.move(step)
        yield from self._futures.settle(futures, day, hours.settles_at)
        yield from self._end_day(day, hours.settles_at)
        if self._members:
            self._agenda.add(self._members.notices(listed, self._futures.settlements, day, hours.settles_at))

    def _end_day(self, day: date, ts: int) -> Iterator[Timed]:
        if self._option_settlements:
            yield from self._options.settle(self._futures.settlements, day, ts)
        tomorrow = self._calendar.next_business_day(day)
        limit = in_force(self._spec.daily_limits, tomorrow)
        if limit is not None and limit != self._limit:
            self._limit = limit
            yield timed(
                "limit", ts, symbol=self._code, limit=to_number(limit), trade_date=tomorrow.isoformat()
            )
