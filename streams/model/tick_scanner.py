"""Reads a plain tick's JSON a byte at a time. It does for the compiled build what `plain_ticks` does.

It refuses nothing: any tick that it is not sure of is for the general parser.
"""
# Compiled with mypyc.

from __future__ import annotations

from typing import TYPE_CHECKING, Final

from streams.model.fields import MAX_COUNT
from streams.model.numbers import ABSENT

if TYPE_CHECKING:
    from mypy_extensions import i64

_SPACE: Final = 32
_QUOTE: Final = 34
_COMMA: Final = 44
_MINUS: Final = 45
_POINT: Final = 46
_ZERO: Final = 48
_NINE: Final = 57
_COLON: Final = 58
_BACKSLASH: Final = 92
_UNDERSCORE: Final = 95
_LAST_LETTER: Final = 122
_OPEN: Final = 123
_CLOSE: Final = 125
_TILDE: Final = 126
_FAILED: Final = -1  # in place of a position

# A word of up to eight letters is read as one number, which its bytes spell.
_WORD_BYTES: Final = 8
_TYPE: Final = 0x74_79_70_65
_TS: Final = 0x74_73
_SYMBOL: Final = 0x73_79_6D_62_6F_6C
_BID: Final = 0x62_69_64
_ASK: Final = 0x61_73_6B
_BID_SIZE: Final = 0x62_69_64_5F_73_69_7A_65
_ASK_SIZE: Final = 0x61_73_6B_5F_73_69_7A_65
_PRICE: Final = 0x70_72_69_63_65
_SIZE: Final = 0x73_69_7A_65
_A_QUOTE: Final = 0x71_75_6F_74_65
_A_TRADE: Final = 0x74_72_61_64_65

_UNIT_DIGITS: Final = 9  # see `prices.MAX_UNITS`
_DECIMALS: Final = 6
_TIME_DIGITS: Final = 19


class TickScanner:
    """After a `scan` that is true, the attributes are the tick's fields, `ABSENT` if null or missing."""

    def __init__(self) -> None:
        self.is_quote = False
        self.ts: str | int = ""
        self.symbol = ""
        self.bid = self.ask = self.bid_size = self.ask_size = self.price = self.size = ABSENT
        self._value: i64 = 0  # of the last word or number that was read

    def scan(self, data: bytes) -> bool:
        """As in the general parser, the last of a field that is given twice counts."""
        last: i64 = len(data) - 1
        # Nothing below reads on past a closing brace, except in a string, where it looks for the end.
        if last < 1 or data[0] != _OPEN or data[last] != _CLOSE:
            return False
        self.bid = self.ask = self.bid_size = self.ask_size = self.price = self.size = ABSENT
        kind: i64 = 0
        has_ts = has_symbol = False
        at: i64 = 0
        while at < last:
            at = self._word(data, _after(data, at))
            if at == _FAILED or data[at] != _COLON:
                return False
            name, start = self._value, _after(data, at)
            if name == _TYPE:
                at = self._word(data, start)
                kind = self._value
            elif name == _TS:
                at, has_ts = self._time(data, start), True
            elif name == _SYMBOL:
                at, has_symbol = _string_end(data, start), True
                self.symbol = "" if at == _FAILED else data[start + 1 : at - 1].decode()
            else:
                at = self._amount(data, start, name)
            if at == _FAILED or (at < last and data[at] != _COMMA) or at > last:
                return False
        self.is_quote = kind == _A_QUOTE
        if self.is_quote:
            return has_ts and has_symbol and (self.bid != ABSENT or self.ask != ABSENT)
        return has_ts and has_symbol and kind == _A_TRADE and self.price != ABSENT

    # Each of these reads from a value's first byte, and returns the position after it, or `_FAILED`.

    def _word(self, data: bytes, start: i64) -> i64:
        if data[start] != _QUOTE:
            return _FAILED
        word: i64 = 0
        for at in range(start + 1, start + 2 + _WORD_BYTES):
            byte: i64 = data[at]
            if byte == _QUOTE:
                self._value = word
                return at + 1
            if not _UNDERSCORE <= byte <= _LAST_LETTER:
                break
            word = word << 8 | byte
        return _FAILED

    def _time(self, data: bytes, start: i64) -> i64:
        if data[start] == _QUOTE:
            end = _string_end(data, start)
            self.ts = "" if end == _FAILED else data[start + 1 : end - 1].decode()
        else:
            end = _digits_end(data, start, _TIME_DIGITS)
            self.ts = "" if end == _FAILED else int(data[start:end])
        return end

    def _amount(self, data: bytes, start: i64, name: i64) -> i64:
        is_size = name in (_BID_SIZE, _ASK_SIZE, _SIZE)
        end = self._count(data, start) if is_size else self._price(data, start)
        if end == _FAILED and data[start : start + 4] == b"null":
            end, self._value = start + 4, ABSENT
        if name == _BID:
            self.bid = self._value
        elif name == _ASK:
            self.ask = self._value
        elif name == _BID_SIZE:
            self.bid_size = self._value
        elif name == _ASK_SIZE:
            self.ask_size = self._value
        elif name == _PRICE:
            self.price = self._value
        elif name == _SIZE:
            self.size = self._value
        else:
            return _FAILED
        return end

    def _count(self, data: bytes, start: i64) -> i64:
        end = _digits_end(data, start, _UNIT_DIGITS)
        self._value = _number(data, start, end, 0)
        return end if self._value <= MAX_COUNT else _FAILED

    def _price(self, data: bytes, start: i64) -> i64:
        """In millionths."""
        first = start + 1 if data[start] == _MINUS else start
        end = _digits_end(data, first, _UNIT_DIGITS)
        if end == _FAILED:
            return _FAILED
        price = _number(data, first, end, 0)
        decimals: i64 = 0
        if data[end] == _POINT:
            while decimals < _DECIMALS and _ZERO <= data[end + 1 + decimals] <= _NINE:
                decimals += 1
            if not decimals:
                return _FAILED
            price = _number(data, end + 1, end + 1 + decimals, price)
            end += 1 + decimals
        for _ in range(decimals, _DECIMALS):
            price *= 10
        self._value = price if first == start else -price
        return end


def _after(data: bytes, mark: i64) -> i64:
    """The position after a brace, comma or colon, and after the one space that may follow it."""
    return mark + 2 if data[mark + 1] == _SPACE else mark + 1


def _string_end(data: bytes, start: i64) -> i64:
    """Of printable ASCII with no escapes."""
    if data[start] != _QUOTE:
        return _FAILED
    last: i64 = len(data) - 1
    for at in range(start + 1, last):
        byte: i64 = data[at]
        if byte == _QUOTE:
            return at + 1
        if byte < _SPACE or byte > _TILDE or byte == _BACKSLASH:
            break
    return _FAILED


def _digits_end(data: bytes, start: i64, most: i64) -> i64:
    """Of a whole number, which JSON writes with no leading zero."""
    end = start
    while _ZERO <= data[end] <= _NINE:
        end += 1
    if end == start or end - start > most or (data[start] == _ZERO and end - start > 1):
        return _FAILED
    return end


def _number(data: bytes, start: i64, end: i64, before: i64) -> i64:
    for at in range(start, end):
        digit: i64 = data[at]
        before = before * 10 + digit - _ZERO
    return before
