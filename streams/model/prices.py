"""Prices and money as integers, in millionths of their unit (a cent a bushel, a dollar, a euro).

On the way of a tick a missing price or count is the number `ABSENT`, because compiled code keeps an `int` in
a register, and an `int | None` on the heap at ten times the cost.
"""
# Compiled with mypyc.

import re
from decimal import Decimal
from math import isclose, nan
from typing import Final

from streams.model.errors import BadRecord, TooFine, quoted
from streams.model.messages import encode

SCALE: Final = 1_000_000
# Below this a price has at most 15 digits, so a float prints it exactly.
MAX_UNITS: Final = 1_000_000_000
# Below every price and every count.
ABSENT: Final = -(2**60)

# How far from a whole millionth a value may be and still count as binary noise (3.0500000000000003).
_NOISE: Final = Decimal("0.001")
_MAX_TEXT_CHARS: Final = 40
_DECIMAL: Final = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,2})?", re.ASCII)
_EIGHTHS: Final = re.compile(r"([+-]?)(\d+)['^-]([0-7])", re.ASCII)
_FRACTION: Final = re.compile(r"([+-]?)(?:(\d+) +)?([1-7])/([248])", re.ASCII)
# The largest floats of 64 and 32 bits, the largest integers, and that of 64 bits in billionths.
_LARGEST: Final = [1.7976931348623157e308, 2.0**128, 2.0**63, 2.0**31, 2.0**63 / 1e9]
_COUNTS: Final = [b"%d" % count for count in range(10_000)]
_SLOTS: Final = 8191  # a prime, so that the multiples of any tick spread over all of them


def parse_price(value: object, *, eighths: bool = False, field: str = "price") -> int:
    """Read a JSON number or a decimal string; with `eighths`, also 612'4, 612-4, 612^4 and 612 1/2."""
    if type(value) is int or type(value) is float:
        units: Decimal | None = Decimal(repr(value))
    elif type(value) is str and len(value) <= _MAX_TEXT_CHARS:
        units = _read_text(value.strip(), eighths)
    else:
        units = None
    if units is None or not units.is_finite():
        raise BadRecord("bad_price", f"{field} is {quoted(value)}, which is not a price")
    if abs(units) >= MAX_UNITS:
        raise BadRecord("bad_price", f"{field} is {quoted(value)}; prices are below {MAX_UNITS:,}")
    price = round(units * SCALE)
    if abs(units * SCALE - price) > _NOISE:
        raise TooFine("bad_price", f"{field} is {quoted(value)}; prices have at most six decimals")
    return price


def _read_text(text: str, eighths: bool) -> Decimal | None:
    if _DECIMAL.fullmatch(text):
        return Decimal(text)
    if not eighths:
        return None
    if match := _EIGHTHS.fullmatch(text):
        units = Decimal(match[2]) + Decimal(match[3]) / 8
    elif (match := _FRACTION.fullmatch(text)) and match[3] < match[4]:
        units = Decimal(match[2] or 0) + Decimal(match[3]) / Decimal(match[4])
    else:
        return None
    return -units if match[1] == "-" else units


def is_no_price(price: object, size: object, is_never_low: bool) -> bool:
    """Whether a price and its size, as they were written, are a feed's way to say that there is none.

    That is a size of 0; or, with no lots, the largest number of some type, or 0 or -1. Those two are prices
    too, so they count only beside a size of -1, or where the caller knows that the price `is_never_low`.
    """
    lots = _roughly(size)
    if 0 < lots <= MAX_UNITS or lots == 0:
        return lots == 0
    number = _roughly(price)
    if number in (0.0, -1.0):
        return is_never_low or lots == -1
    return abs(number) > MAX_UNITS and any(isclose(abs(number), each, rel_tol=1e-3) for each in _LARGEST)


def _roughly(value: object) -> float:
    """NaN for what is no number."""
    try:
        if type(value) is str:
            return float(value.replace(",", ".")) if value else nan
        return float(value) if type(value) is int or type(value) is float else nan
    except (ValueError, OverflowError):
        return nan


def to_number(price: int) -> int | float:
    """The JSON number that prints this price exactly."""
    return price // SCALE if price % SCALE == 0 else price / SCALE


def to_optional_number(price: int | None) -> int | float | None:
    return None if price is None else to_number(price)


def format_price(price: int) -> str:
    """Decimal text with no trailing zeros: `-3.05`, `600`."""
    whole, part = divmod(abs(price), SCALE)
    sign = "-" if price < 0 else ""
    return f"{sign}{whole}.{part:06d}".rstrip("0") if part else f"{sign}{whole}"


def format_eighths(price: int) -> str:
    """The trade's notation for cents: `-14'4` is -14.5. A price between eighths stays decimal."""
    eighths, rest = divmod(abs(price) * 8, SCALE)
    if rest:
        return format_price(price)
    return f"{'-' if price < 0 else ''}{eighths // 8}'{eighths % 8}"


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
