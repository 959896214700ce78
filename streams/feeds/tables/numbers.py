"""Prices and counts as they are typed."""
# Compiled with mypyc.

import re
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from decimal import Decimal
from functools import lru_cache
from typing import Any, Final

from streams.model.errors import BadRecord, TooFine, quoted
from streams.model.prices import SCALE, format_price, parse_price, to_number
from streams.rulebook.products import ProductSpec

_BLANKS: Final = frozenset(("", "-", "--", "\u2013", "\u2014", "n/a", "na", "#n/a", "nan", "null", "none"))
DASHES: Final = dict.fromkeys(map(ord, "\u2212\u2010\u2011\u2012\u2013\u2014"), "-")
_SIGNS: Final = DASHES | dict.fromkeys(map(ord, "\u2019\u2018\u2032\xb4`"), "'")
_VULGAR: Final = re.compile("(?=[\xbc-\xbe\u215b-\u215e])")
# Barchart marks a settlement with an s.
_DRESSING: Final = re.compile(r"[$€¢]|\b(USD|EUR)\b|(?<=\d)[sS]$")
_SPACED: Final = re.compile(r"[+-]?\d{1,3}([ ']\d{3})+([.,]\d*)?")
_IN_EIGHTHS: Final = re.compile(r"\d['^-][0-7]$|\d/[248]$")
_GROUPED: Final = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*|['^-][0-7]| \d/\d)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*|['^-][0-7]| \d/\d)?"),
}
# A 32-bit float is good to one part in 2**24, and printing it with six decimals adds half a millionth.
_FLOAT_NOISE: Final = 2.0**-23
_PRINT_NOISE: Final = 0.5
_COUNT: Final = re.compile(r"[+-]?\d{1,9}(\.\d{0,15})?([eE]\+?0?\d)?", re.ASCII)


def is_blank(cell: str) -> bool:
    """Whether a cell is empty, or says that it has no value."""
    return not cell or (not ord("0") <= ord(cell[0]) <= ord("9") and cell.lower() in _BLANKS)


@lru_cache(maxsize=1 << 12)
def tidy(text: str) -> str:
    """The number with ASCII signs, the minus in front, and no currency."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", _VULGAR.sub(" ", text.translate(_SIGNS))).replace("\u2044", "/")
    text = " ".join(_DRESSING.sub("", text).split())
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1].strip()
    elif text.endswith("-"):
        text = "-" + text[:-1]
    text = "-" + text[2:] if text.startswith("- ") else text
    return re.sub("[ ']", "", text) if _SPACED.fullmatch(text) else text


def with_point(text: str, mark: str) -> str:
    """The number with a decimal point and no thousands marks. Empty if `mark` cannot be its decimal mark."""
    text, other = tidy(text), "," if mark == "." else "."
    if other in text:
        text = text.replace(other, "") if _GROUPED[mark].fullmatch(text) else ""
    return text.replace(",", ".")


def by_mark(read: Callable[..., object], text: str, *others: object) -> dict[str, Any]:
    """What `read` makes of a number under each decimal mark that it fits."""
    values = {}
    for mark in ".,":
        with suppress(BadRecord):
            values[mark] = read(text, mark, *others)
    return {mark: value for mark, value in values.items() if value is not None}


def in_eighths(text: str) -> bool:
    return _IN_EIGHTHS.search(tidy(text)) is not None


@lru_cache(maxsize=1 << 12)
def millionths(text: str, mark: str, eighths: bool) -> Decimal | None:
    """A price as it is written, however many decimals it has. None if it is no price."""
    plain = with_point(text, mark)
    try:
        return Decimal(parse_price(plain, eighths=eighths))
    except TooFine:
        return Decimal(plain) * SCALE
    except BadRecord:
        return None


def on_tick(written: Decimal, factor: int, tick: int) -> int | None:
    """The multiple of `tick` that `written` times `factor` is within a float's noise of, if there is one."""
    price = round((exact := float(written) * factor) / tick) * tick
    return price if abs(exact - price) <= abs(exact) * _FLOAT_NOISE + _PRINT_NOISE * factor else None


def read_price(text: str, mark: str, unit: str, spec: ProductSpec, field: str) -> int:
    """Reads a price in millionths. `unit` is how the table gives cents, but 612'4 says so itself."""
    if not spec.eighths:  # then an apostrophe before the tick's decimals is a point: 332'3 is 332.3
        places = len(format_price(spec.tick).partition(".")[2])
        text = re.sub(rf"['\u2019](?=\d{{{places}}}[sS]?$)", mark, text)
    unit = "cents" if in_eighths(text) else unit
    factor, tick = 100 if unit == "dollars" else 1, spec.finest_tick
    if (written := millionths(text, mark, spec.eighths)) is None:
        raise BadRecord("bad_price", f"{field} is {quoted(text)}, which is not a price")
    snapped = on_tick(written, factor, tick)
    price = round(written * factor) if snapped is None else snapped
    if snapped is None and price != written * factor:
        cause = f"has over six decimals and is no multiple of the tick, {format_price(tick)}"
        raise BadRecord("bad_price", f"{field} is {quoted(text)}, which {cause}")
    if unit != "eighths":
        return price
    cents, last = divmod(abs(price) // SCALE, 10)
    if price % SCALE or last > 7:
        raise BadRecord("bad_price", f"{field} is {quoted(text)}; in eighths, 612'4 is 6124")
    return (cents * SCALE + last * SCALE // 8) * (-1 if price < 0 else 1)


def read_count(text: str, mark: str, field: str, signed: bool) -> int | None:
    if is_blank(text):
        return None
    if len(text) < 10 and text.isdecimal():
        return int(text)
    if _COUNT.fullmatch(plain := with_point(text, mark)):
        number = Decimal(plain)
        if number == int(number) and (signed or number >= 0):
            return int(number)
    raise BadRecord("bad_size", f"{field} is {quoted(text)}; give a whole number")


@lru_cache(maxsize=1 << 13)
def read_delta(text: str, mark: str) -> int | float | None:
    if is_blank(text):
        return None
    plain = with_point(text.removesuffix("%"), mark)
    if not re.fullmatch(r"[+-]?(\d{1,3}\.?\d*|\.\d+)([eE]-\d\d?)?", plain, re.ASCII):
        raise BadRecord("bad_row", f"the delta is {quoted(text)}; give a number from -1 to 1")
    return to_number(round(Decimal(plain) * SCALE / (100 if text.endswith("%") else 1)))
