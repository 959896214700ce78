"""Full carry: what it costs to hold grain from one delivery month to a later one.

It is the trade's measure and no rule of the exchange. Prices are floats in the product's unit.
"""

from typing import Final, NamedTuple

from streams.model.instruments import Future, month_index, year_and_month
from streams.rulebook.calendar import Calendar


class Storage(NamedTuple):
    rate: float  # in the product's price unit, for each day
    source: str  # exchange, floor or setting


# By the first nearby month that has it. The rate rose late in 2019, and we count it from 2020's months.
_CORN_AND_SOYBEANS: Final = {0: Storage(0.165, "exchange"), month_index(2020, 1): Storage(0.265, "exchange")}
# The wheats' rate varies with the exchange's notices. Only its floor is known, and that at second hand.
_WHEATS: Final = {month_index(2026, 12): Storage(0.265, "floor")}
_STORAGE: Final = {"ZC": _CORN_AND_SOYBEANS, "ZS": _CORN_AND_SOYBEANS, "ZW": _WHEATS, "KE": _WHEATS}


def known_storage(nearby: Future) -> Storage | None:
    rates = _STORAGE.get(nearby.product, {})
    since = max((month for month in rates if month <= nearby.month), default=None)
    return None if since is None else rates[since]


def carry_days(calendar: Calendar, nearby: Future, deferred: Future) -> int:
    """Calendar days between the two months' first business days."""
    first, last = (calendar.first_business_day(*year_and_month(each.month)) for each in (nearby, deferred))
    return (last - first).days


def full_carry(days: int, interest_percent: float, nearby_price: float, storage_rate: float) -> float:
    """Interest on the nearby's price, over a year of 360 days, and storage."""
    return days * (interest_percent / 100 / 360 * nearby_price + storage_rate)


def percent_of_carry(spread: float, full: float) -> float | None:
    """`spread` is nearby minus deferred, so an inverted market is below zero. None if carry costs nothing."""
    return -100 * spread / full if full > 0 else None
