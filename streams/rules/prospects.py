"""What can be said of an expiry before it is processed (02.A, 02.B)."""
# Compiled with mypyc.

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from typing import Literal

LockedSide = Literal["up", "down"]


def assigned_range(short: int, all_short: int, exercised: int) -> tuple[int, int]:
    """Rule 02.B: the fewest and the most of `short` lots that a draw among `all_short` can assign."""
    return max(0, min(exercised, all_short) - (all_short - short)), min(short, exercised)


def strikes_near(strikes: Sequence[int], price: int, each_side: int) -> Sequence[int]:
    """`strikes` ascend. One that is exactly at the price comes on top of those on each side."""
    at = bisect_left(strikes, price)
    on_the_price = at < len(strikes) and strikes[at] == price
    return strikes[max(0, at - each_side) : at + each_side + on_the_price]


def pin_strike(open_lots: Mapping[int, int], price: int) -> int | None:
    """Of the strikes on either side of the price, the one whose open lots count for more.

    Lots count in full at the price, and for nothing a whole strike away. `open_lots` has every strike.
    """
    below = max((strike for strike in open_lots if strike <= price), default=None)
    above = min((strike for strike in open_lots if strike >= price), default=None)
    if below is None or above is None:
        return None
    if below == above:
        return below if open_lots[below] else None
    weights = {above: open_lots[above] * (price - below), below: open_lots[below] * (above - price)}
    strike = max(weights, key=weights.__getitem__)
    return strike if weights[strike] else None


def locked_side(bid: int, ask: int, down: int, up: int) -> LockedSide | None:
    """Bid at the limit up, or offered at the limit down. For a settlement, give it as both.

    A price beyond a limit is no lock: it shows that the limit is wrong.
    """
    return "up" if bid == up else "down" if ask == down else None
