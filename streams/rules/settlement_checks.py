"""Whether the rest of what we know contradicts a settlement. These checks are ours, not the exchange's."""

from collections.abc import Mapping
from datetime import date
from typing import Final, NamedTuple

from streams.model.prices import SCALE, format_price

# The exchange sets a daily limit at about this share of the price. It stands in where a product has none.
_LIMIT_PERCENT: Final = 7
# Two expansions of a half each, as wheat's in February 2008.
_WIDEST_LIMIT_PERCENT: Final = 225
# In case the limit that we hold is out of date. No real move that we have seen reaches 10%.
_LEAST_REACH_PERCENT: Final = 12
_SPOT_REACH_PERCENT: Final = 25  # a month in delivery has no limit
# Neighbouring months have been 31% apart. One other month is a weaker witness than two.
_APART_FROM_ONE_PERCENT: Final = 150
_APART_FROM_TWO_PERCENT: Final = 140
_TIMES_NEARER: Final = 4


class Known(NamedTuple):
    """Another settlement of the same contract, `days` business days away."""

    price: int
    day: date
    days: int


class Traded(NamedTuple):
    """The span of a day's last trade and last quote. `at_close`: they are from its last minutes."""

    low: int
    high: int
    at_close: bool

    def distance(self, price: int) -> int:
        return max(self.low - price, price - self.high, 0)


class Evidence(NamedTuple):
    price: int
    limit: int  # the ordinary daily limit
    is_spot: bool
    anchor: Known | None = None  # the nearest settlement that is believed
    later: Known | None = None  # the next day's, believed or not
    traded: Traded | None = None


def usual_limit(price: int) -> int:
    return price * _LIMIT_PERCENT // 100


def reach(price: int, limit: int, days: int, *, is_spot: bool = False) -> int:
    """Returns the furthest that a future could move from `price` in so many business days."""
    least = _SPOT_REACH_PERCENT if is_spot else _LEAST_REACH_PERCENT
    return max(limit * _WIDEST_LIMIT_PERCENT, price * least) // 100 * max(1, days)


def sides_with(witness: int, price: int, anchor: int) -> bool:
    """Returns whether `witness` agrees with `price`, and not with `anchor`."""
    return _TIMES_NEARER * abs(witness - price) < abs(witness - anchor)


def are_apart(one: int, other: int, percent: int = _APART_FROM_ONE_PERCENT) -> bool:
    return 100 * max(one, other) > percent * min(one, other)


def doubts(curve: Mapping[int, Evidence], levels: Mapping[int, int], max_ratio: float) -> dict[int, str]:
    """Returns why each suspect month of a day's curve is suspect. The order of arrival plays no part.

    `levels` are the recent settlements of the months that have none for this day.
    """
    found: dict[int, str] = {}
    unproven = {month: each for month, each in curve.items() if not _market_bears_out(each)}
    for month, each in unproven.items():
        if reason := against_market(each) or _against_anchor(each, max_ratio):
            found[month] = reason
    standing = {month: each for month, each in curve.items() if month not in found}
    for month, each in unproven.items():
        if month in standing and (reason := _against_other_months(month, each, standing, levels)):
            found[month] = reason
    return found


def _market_bears_out(each: Evidence) -> bool:
    traded = each.traded
    return traded is not None and max(traded.high - traded.low, 2 * traded.distance(each.price)) <= each.limit


def against_market(each: Evidence) -> str | None:
    traded = each.traded
    if traded is None:
        return None
    # Earlier in the day, the market could have been at one limit and then gone to the other.
    whole_day = 2 * reach(traded.high, each.limit, 1, is_spot=each.is_spot)
    if traded.distance(each.price) <= (each.limit // 2 if traded.at_close else whole_day):
        return None
    span = " to ".join(map(format_price, sorted({traded.low, traded.high})))
    return f"that day's market {'closed' if traded.at_close else 'was last seen'} at {span}"


def _later_bears_out(each: Evidence) -> bool:
    later, anchor = each.later, each.anchor
    if later is None or anchor is None or not sides_with(later.price, each.price, anchor.price):
        return False
    return abs(later.price - each.price) <= reach(each.price, each.limit, later.days)


def _against_anchor(each: Evidence, max_ratio: float) -> str | None:
    anchor = each.anchor
    if anchor is None:
        return None
    low, high = sorted((each.price, anchor.price))
    in_reach = high - low <= reach(anchor.price, each.limit, anchor.days, is_spot=each.is_spot)
    if (in_reach and high * SCALE <= round(max_ratio * SCALE) * low) or _later_bears_out(each):
        return None
    return f"{too_far(each.price, anchor.price, anchor.day)} any daily limit allows"


def too_far(price: int, anchor: int, day: date) -> str:
    """Returns how the reason begins for a price that is too far from the settlement of `day`."""
    move = format_price(abs(price - anchor))
    return f"it is {move} from the settlement of {format_price(anchor)} on {day}, further than"


def _against_other_months(
    month: int, each: Evidence, standing: Mapping[int, Evidence], levels: Mapping[int, int]
) -> str | None:
    anchor = each.anchor
    if anchor is not None and abs(each.price - anchor.price) <= each.limit * anchor.days:
        return None
    others = {its_month: other for its_month, other in standing.items() if its_month != month}
    known = {**levels, **{its_month: other.price for its_month, other in others.items()}}
    # Only its neighbours, since a long curve slopes far enough for its other end to excuse a wrong price.
    neighbours = sorted(known, key=lambda other: (abs(other - month), other))[:2]
    prices = [known[near] for near in neighbours]
    percent = _APART_FROM_TWO_PERCENT if len(prices) > 1 else _APART_FROM_ONE_PERCENT
    if prices and all(are_apart(each.price, price, percent) for price in prices):
        nearest = min(prices, key=lambda price: (abs(price - each.price), price))
        return f"the nearest price of a neighbouring month is {format_price(nearest)}"
    if anchor is None or each.is_spot or _later_bears_out(each):
        return None
    move = each.price - anchor.price
    # Both neighbours must have come, since a far month can stand still while the near ones move a limit.
    arrived = [others[near] for near in neighbours if near in others]
    moves = [o.price - o.anchor.price for o in arrived if o.anchor is not None and o.anchor.day == anchor.day]
    if len(moves) > 1 and all(abs(move - other) > each.limit * anchor.days for other in moves):
        return (
            f"it moved by {format_price(move)} from the settlement of {format_price(anchor.price)} on"
            f" {anchor.day}, and neither neighbouring month came within a daily limit of that"
        )
    return None
