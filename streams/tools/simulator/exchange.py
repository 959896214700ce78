"""One product's simulated exchange, a trade date at a time."""

import heapq
from collections.abc import Iterator
from datetime import date
from itertools import repeat
from random import Random
from typing import Final

from streams.model.instruments import Future, Spread, month_code
from streams.model.prices import to_number
from streams.rulebook.book import Rulebook
from streams.rulebook.listing import nearest_future_month
from streams.rulebook.values import in_force
from streams.tools.simulator.curve import Curve
from streams.tools.simulator.futures import Futures
from streams.tools.simulator.halts import halts
from streams.tools.simulator.hours import TradingDay
from streams.tools.simulator.members import Members
from streams.tools.simulator.options import Options
from streams.tools.simulator.orders import OrderFlow
from streams.tools.simulator.wire import Agenda, Timed, timed

_LEAST_MONTHS_AHEAD: Final = 12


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
        self._agenda = Agenda()

    def run(self, first_day: date, days: int, ticks: int, orders: int) -> Iterator[Timed]:
        """Call it once. `ticks` and `orders` are for each day."""

        def market() -> Iterator[Timed]:
            yield from self._open(first_day)
            day = first_day
            for _ in range(days):
                yield from self._trade(day, ticks, orders)
                day = self._calendar.next_business_day(day)

        return self._agenda.among(market())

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
