"""Several products' exchanges over a run of days, as one feed."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from typing import Final

from streams.model.instruments import year_and_month
from streams.rulebook.book import Rulebook
from streams.rulebook.calendar import ONE_DAY, Calendar
from streams.tools.simulator.curve import Curve
from streams.tools.simulator.exchange import Exchange
from streams.tools.simulator.members import MAX_ACCOUNTS
from streams.tools.simulator.wire import Timed, Wire, in_order

DEFAULT_ORDERS_PER_DAY: Final = 20


def simulate(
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
) -> Iterator[Wire]:
    """Input records for `days` business days from `start`, lazily, in the order that the engine takes them.

    The settlements of the business day before come first. Ticks and orders are counted for each product.
    `accounts` add positions, exercise notices and an occasional halt, and change no other record.
    The same arguments give the same records, and a product's do not depend on which others are simulated.
    Raises `ValueError` at once for an unknown product, a negative count or days outside the calendar.
    """
    records = simulate_timed(
        rulebook,
        start=start,
        days=days,
        ticks_per_day=ticks_per_day,
        seed=seed,
        products=products,
        orders_per_day=orders_per_day,
        option_settlements=option_settlements,
        accounts=accounts,
    )
    return (record for _, _, record in records)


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
) -> Iterator[Timed]:
    """`simulate` for a caller that paces the records or merges in its own. `curves` script products.

    With `expire_first_day`, commands move each product's next expiry to the first day.
    """
    codes = list(dict.fromkeys(rulebook.products if products is None else products))
    if unknown := [code for code in codes if code not in rulebook.products]:
        raise ValueError(f"{unknown[0]} is not a product; the rulebook has {', '.join(rulebook.products)}")
    if min(days, ticks_per_day, orders_per_day) < 0:
        raise ValueError("days, ticks and orders cannot be negative")
    if not 0 <= accounts <= MAX_ACCOUNTS:
        raise ValueError(f"accounts must be from 0 to {MAX_ACCOUNTS:,}")
    calendar = rulebook.calendar
    exchanges = [
        Exchange(rulebook, code, seed, (curves or {}).get(code), option_settlements, accounts)
        for code in codes
    ]
    first_day = _first_day(calendar, start, days, exchanges)
    for each in exchanges if expire_first_day else ():
        each.expire_next_on(first_day)
    return in_order(*(each.run(first_day, days, ticks_per_day, orders_per_day) for each in exchanges))


def _first_day(calendar: Calendar, start: date, days: int, exchanges: Sequence[Exchange]) -> date:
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
