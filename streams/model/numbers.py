"""Prices and counts on the way of a tick, where a missing one is a number too, and their JSON.

Compiled code keeps an `int` in a register, and an `int | None` on the heap at ten times the cost.
"""
# Compiled with mypyc.

from typing import Final

from streams.model.messages import encode
from streams.model.prices import to_optional_number

# Below every price and every count.
ABSENT: Final = -(2**60)
_COUNTS: Final = [b"%d" % count for count in range(10_000)]
_SLOTS: Final = 8191  # a prime, so that the multiples of any tick spread over all of them


def or_absent(number: int | None) -> int:
    return ABSENT if number is None else number


def or_none(number: int) -> int | None:
    return None if number == ABSENT else number


class _Written:
    __slots__ = ("price", "text")

    def __init__(self, price: int, text: bytes) -> None:
        self.price = price
        self.text = text


# A market repeats few prices. Each has one slot, which the last to need it takes.
_PRICES: Final = [_Written(ABSENT, b"null")] * _SLOTS


def price_json(price: int) -> bytes:
    written = _PRICES[price % _SLOTS]
    if written.price != price:
        written = _PRICES[price % _SLOTS] = _Written(price, encode(to_optional_number(or_none(price))))
    return written.text


def count_json(count: int) -> bytes:
    if 0 <= count < 10_000:
        return _COUNTS[count]
    return b"null" if count == ABSENT else str(count).encode()
