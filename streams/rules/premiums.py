"""Premium ticks (01.C), limits (05) and payment (06)."""

from typing import Literal, NamedTuple

from streams.model.prices import SCALE
from streams.rulebook.products import Terms

BandState = Literal["limited", "lifted", "none", "no_reference"]


class Band(NamedTuple):
    """Rule 05: the previous settlement premium, plus or minus the limit, and not below zero."""

    reference: int
    limit: int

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


def is_on_tick(premium: int, terms: Terms) -> bool:
    """Rule 01.C."""
    return premium > 0 and premium % terms.premium_tick == 0


def is_cabinet(amount: int, terms: Terms) -> bool:
    """Rule 01.C: whole dollars or euros a contract."""
    return amount % SCALE == 0 and terms.cabinet[0] <= amount <= terms.cabinet[1]


def contract_value(price: int, point_value: int) -> int:
    """Money for one contract at `price`. Rule 06 has the premium paid in full."""
    return price * point_value // SCALE
