"""When contracts end (01.I), and which chains are listed on a trade date (01.A)."""

from collections.abc import Callable, Iterator
from datetime import date, timedelta
from functools import lru_cache
from itertools import count, islice

from streams.model.instruments import (
    Chain,
    Future,
    Spread,
    month_code,
    month_index,
    next_month_in,
    year_and_month,
)
from streams.rulebook.calendar import Calendar
from streams.rulebook.products import ProductSpec, Terms
from streams.rulebook.values import Weekday, weekday_number


def last_trading_day(calendar: Calendar, terms: Terms, month: int) -> date:
    """Rule 01.I: the last Friday with two business days after it in the month before the option's.

    If that Friday is closed, the business day before it.
    """
    return _last_trading_day(calendar, terms.expiry_weekday, terms.expiry_business_days_before, month)


@lru_cache(maxsize=4096)
def _last_trading_day(calendar: Calendar, weekday: Weekday, days_before: int, month: int) -> date:
    month_end = calendar.previous_business_day(date(*year_and_month(month), 1))
    day = month_end - timedelta(days=(month_end.weekday() - weekday_number(weekday)) % 7)
    while calendar.business_days_after(day, month_end) < days_before:
        day -= timedelta(weeks=1)
    return day if calendar.is_business_day(day) else calendar.previous_business_day(day)


def future_last_day(calendar: Calendar, spec: ProductSpec, month: int) -> date:
    return calendar.previous_business_day(date(*year_and_month(month), spec.ends_before_day))


def nearest_future_month(calendar: Calendar, spec: ProductSpec, day: date) -> int:
    """The month of the first future that still trades on `day`."""
    month = next_month_in(spec.months, month_index(day.year, day.month))
    return month if future_last_day(calendar, spec, month) >= day else next_month_in(spec.months, month + 1)


def terms_for(spec: ProductSpec, chain: Chain) -> Terms | None:
    """None where the product has no options of that kind."""
    return spec.spread_options if isinstance(chain.underlying, Spread) else spec.options


def is_consecutive(spec: ProductSpec, spread: Spread) -> bool:
    return next_month_in(spec.months, spread.nearby.month + 1) == spread.deferred.month


def chains_in_cycle(
    code: str, spec: ProductSpec, trade_date: date, last_day: Callable[[Chain], date]
) -> list[Chain]:
    """Option months, then spreads, each nearest first. A chain counts through its `last_day`."""

    def nearest(number: int, codes: str | None, chain_of: Callable[[int], Chain]) -> Iterator[Chain]:
        # Starts in the past, because an expiry can be moved into its option's own month.
        months = count(month_index(trade_date.year, trade_date.month) - 1)
        chains = (chain_of(month) for month in months if codes is None or month_code(month) in codes)
        return islice((chain for chain in chains if last_day(chain) >= trade_date), number)

    def option(month: int) -> Chain:
        return Chain(month, Future(code, next_month_in(spec.months, month)))

    def spread_to(codes: str) -> Callable[[int], Chain]:
        return lambda month: Chain(
            month, Spread(Future(code, month), Future(code, next_month_in(codes, month + 1)))
        )

    found: set[Chain] = set()
    if spec.options:
        found.update(nearest(spec.options.calendar_months, None, option))
        found.update(nearest(spec.options.futures_months, spec.months, option))
    if spec.spread_options:
        found.update(nearest(spec.spread_options.consecutive, spec.months, spread_to(spec.months)))
        for pair in spec.spread_options.pairs:
            found.update(nearest(1, pair[0], spread_to(pair[2])))
    return sorted(found, key=listing_order)


def listing_order(chain: Chain) -> tuple[int, int, int]:
    legs = chain.underlying.legs
    return len(legs), chain.month, legs[-1].month
