"""Prices, money and times as a Chicago grain desk writes them."""

import re
from collections.abc import Sequence
from typing import Final
from zoneinfo import ZoneInfo

from streams.model.prices import format_eighths, parse_price
from streams.model.times import to_datetime

_CHICAGO: Final = ZoneInfo("America/Chicago")
_NUMBER: Final = re.compile(r"-?\d+(\.\d+)?")


def eighths(price: float | None) -> str:
    return "none" if price is None else format_eighths(parse_price(price))


def in_eighths(sentence: str) -> str:
    """For a sentence whose only numbers are prices."""
    return _NUMBER.sub(lambda number: eighths(float(number[0])), sentence)


def clock(ts: int, form: str = "%a %H:%M") -> str:
    return to_datetime(ts, _CHICAGO).strftime(form)


def listing(items: Sequence[object]) -> str:
    *first, last = map(str, items)
    return f"{', '.join(first)} and {last}" if first else last


def strikes(numbers: Sequence[float]) -> str:
    return f"{'strike' if len(numbers) == 1 else 'strikes'} {listing(numbers)}"


def span(low: int, high: int, sign: str = "") -> str:
    """`2 to 6`, or `6` if the ends meet. `sign` is `+` for a position."""
    return " to ".join(f"{each:{sign if each else ''}}" for each in dict.fromkeys((low, high)))
