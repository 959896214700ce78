"""Premium limits (05) and payment (06)."""

from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

from streams.model.instruments import Series
from streams.model.message_types import BandState, LimitSource
from streams.model.prices import SCALE
from streams.rulebook.products import Terms


class Band(NamedTuple):
    """Rule 05: the previous settlement premium, plus or minus the limit, and not below zero."""

    reference: int
    limit: int
    limit_source: LimitSource
    trade_date: date

    @property
    def low(self) -> int:
        return max(0, self.reference - self.limit)

    @property
    def high(self) -> int:
        return self.reference + self.limit


def state_without_band(terms: Terms, *, last_trading_day: bool) -> BandState:
    """Rule 05. Only where this is `no_reference` does a settlement premium give a series a band."""
    if not terms.premium_limit:
        return "none"
    return "lifted" if last_trading_day else "no_reference"


def most_worth(series: Series, highest: Sequence[int]) -> int:
    """What no such option can be worth more than, given the highest price that each leg could have.

    An option is worth no more than what its buyer receives, since what is given for it is never below zero. A
    call receives the future, and a put the strike. A spread's call receives the nearby and its put the
    deferred, each with the strike where that is in the buyer's favour.
    """
    if series.right == "C":
        return highest[0] + max(0, -series.strike)
    return sum(highest[1:]) + max(0, series.strike)


def contract_value(price: int, point_value: int) -> int:
    """Money for one contract at `price`. Rule 06 has the premium paid in full."""
    return price * point_value // SCALE
