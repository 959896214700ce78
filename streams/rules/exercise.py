"""Exercise (02.A), what it delivers (01.H), the draw that assigns it (02.B), and the strikes in play."""

import hashlib
import hmac
import struct
from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from itertools import count
from typing import Final

from streams.model.instruments import Future, Series
from streams.model.pauses import pause

CORRECTION_GROUNDS: Final = ("clerical_error", "unreconciled", "extraordinary")
PUBLIC_SECRET: Final = "strikeline"

_BLOCK: Final = struct.Struct(">256Q")


def gain(series: Series, settlement: int) -> int:
    """What exercise is worth to the buyer, in price. Rule 02.A: in the money is strictly above zero."""
    return settlement - series.strike if series.right == "C" else series.strike - settlement


def legs(series: Series, nearby_settlement: int) -> list[tuple[Future, int, int]]:
    """Rules 01.H and 02.B: each future that a buyer gets, its side (1 is long, -1 short), and its price.

    One future is delivered at the strike. A spread's nearby is delivered at its settlement, and the
    deferred at that less the strike.
    """
    (nearby, *deferred), side = series.chain.underlying.legs, 1 if series.right == "C" else -1
    if not deferred:
        return [(nearby, side, series.strike)]
    return [(nearby, side, nearby_settlement), (deferred[0], -side, nearby_settlement - series.strike)]


def seed(secret: str, series: str, day: date) -> bytes:
    return hmac.digest(secret.encode(), f"{series}|{day.isoformat()}".encode(), "sha256")


def draw(shorts: Mapping[str, int], exercised: int, seed: bytes) -> dict[str, int]:
    """Lots assigned, by account. Every set of `exercised` short lots is equally likely.

    Selection sampling: the lots are passed once, by account name, and each is taken with the chance
    (still to assign) / (still to pass). If there are too few, all are taken. With one seed, a draw of more
    lots has all those of a draw of fewer.
    """
    remaining = sum(shorts.values())
    wanted = min(exercised, remaining)
    numbers = _numbers(seed)
    assigned = {}
    for account in sorted(shorts):
        before = wanted
        if wanted == remaining:
            wanted -= shorts[account]
        elif wanted:
            for left in range(remaining, remaining - shorts[account], -1):
                if next(numbers) * left >> 64 < wanted:
                    wanted -= 1
        remaining -= shorts[account]
        if wanted < before:
            assigned[account] = before - wanted
    return assigned


def _numbers(seed: bytes) -> Iterator[int]:
    """64-bit numbers from SHAKE-256, which an auditor can repeat in any language."""
    for block in count():
        pause()
        yield from _BLOCK.unpack(hashlib.shake_256(seed + block.to_bytes(4, "big")).digest(_BLOCK.size))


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
    weights = {above: open_lots[above] * (price - below), below: open_lots[below] * (above - price or 1)}
    strike = max(weights, key=weights.__getitem__)
    return strike if weights[strike] else None
