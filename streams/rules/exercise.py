"""Exercise (02.A), the futures that it delivers (01.H, 02.B), and corrections (04)."""

from typing import Final, Literal, NamedTuple

from streams.model.instruments import Future, Series, Spread
from streams.rules.premiums import contract_value

Side = Literal["long", "short"]

CORRECTION_GROUNDS: Final = ("clerical_error", "unreconciled", "extraordinary")


class Leg(NamedTuple):
    future: Future
    side: Side
    price: int


def gain(series: Series, settlement: int) -> int:
    """What exercise is worth to the buyer, in price. Rule 02.A: in the money is strictly above zero."""
    return settlement - series.strike if series.right == "C" else series.strike - settlement


def exercised_at_expiry(long: int, by_notice: int, abandoned: int, *, in_the_money: bool) -> int:
    """Rule 02.A: in the money, all but what is abandoned; otherwise only what a notice exercises."""
    return min(long, max(by_notice, long - abandoned) if in_the_money else by_notice)


def legs(series: Series, nearby_settlement: int, *, buyer: bool) -> list[Leg]:
    """Rules 01.H and 02.B, nearby first.

    One future is delivered at the strike. A spread's nearby is delivered at its settlement, and the
    deferred at that less the strike.
    """
    sides: tuple[Side, Side] = ("long", "short") if (series.right == "C") == buyer else ("short", "long")
    underlying = series.chain.underlying
    if not isinstance(underlying, Spread):
        return [Leg(underlying, sides[0], series.strike)]
    return [
        Leg(underlying.nearby, sides[0], nearby_settlement),
        Leg(underlying.deferred, sides[1], nearby_settlement - series.strike),
    ]


def mark_to_market(series: Series, settlement: int, point_value: int, lots: int, *, buyer: bool) -> int:
    """Rule 02.B: the money due on the delivered futures, at the settlement of the day of exercise."""
    return contract_value(gain(series, settlement), point_value) * (lots if buyer else -lots)
