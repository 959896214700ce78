"""Instants as integer nanoseconds since the Unix epoch."""
# Compiled with mypyc.

import re
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from decimal import Decimal
from functools import lru_cache
from typing import Final

from mypy_extensions import i64

from streams.model.errors import BadRecord, quoted

MILLISECOND: Final = 1_000_000
SECOND: Final = 1_000_000_000
MINUTE: Final = 60 * SECOND
HOUR: Final = 60 * MINUTE
DAY: Final = 24 * HOUR
# In 2116, after any calendar. Compiled code holds a larger number on the heap, and compares it slowly.
NEVER: Final = 2**62 - 1

_EPOCH: Final = datetime(1970, 1, 1, tzinfo=UTC)
_RFC3339: Final = re.compile(
    r"(\d{4}-\d\d-\d\d[Tt ]\d\d:\d\d:\d\d)(?:\.(\d{1,18}))?([Zz]|[+-]\d\d(?::?[0-5]\d)?)?", re.ASCII
)
_EPOCH_TEXT: Final = re.compile(r"\d{9,20}(\.\d{1,9})?", re.ASCII)
_DATE: Final = re.compile(r"\d{4}-\d\d-\d\d", re.ASCII)
# An epoch number's size gives its unit: no two units overlap between 1973 and 5138.
_EPOCH_UNITS: Final = ((10**11, SECOND), (10**14, MILLISECOND), (10**17, 1_000), (2**63 - 1, 1))
_ZERO: Final = 48
_NINE: Final = 57
_POINT: Final = 46
_Z: Final = 90
_TWO_DIGITS: Final = [b"%02d" % number for number in range(60)]
_THREE_DIGITS: Final = [b"%03d" % number for number in range(1000)]


def parse_time(value: object, field: str = "ts") -> int:
    """Read RFC 3339 with an offset, or epoch seconds, milliseconds, microseconds or nanoseconds."""
    if type(value) is int:
        return _from_epoch(value, value, field)
    if type(value) is str:
        if match := _RFC3339.fullmatch(value):
            whole, fraction, zone = match.groups()
            if zone is None:
                raise BadRecord("bad_time", f"{field} {quoted(value)} has no zone: add Z or an offset")
            try:
                instant = _whole_seconds(whole, zone)
            except ValueError as error:
                raise BadRecord("bad_time", f"{field} {quoted(value)} does not exist: {error}") from None
            return instant + int(fraction[:9].ljust(9, "0")) if fraction else instant
        if _EPOCH_TEXT.fullmatch(value):
            return _from_epoch(Decimal(value), value, field)
    elif type(value) is float and value == value:
        return _from_epoch(Decimal(repr(value)), value, field)
    raise BadRecord(
        "bad_time", f"{field} is {quoted(value)}; give RFC 3339 with an offset, or an epoch number"
    )


def within_minute(text: str, start: int = 0) -> int | None:
    """The end of an RFC 3339 time in UTC, such as `07.25Z`, from `start` on. None for any other text."""
    first: i64 = start
    last: i64 = len(text) - 1
    if not (last == first + 2 or first + 4 <= last <= first + 12) or ord(text[last]) != _Z:
        return None
    rest: i64 = 0
    for at in range(first, first + 12):  # the decimals that are left out are zeros
        code = i64(ord(text[at]) if at < last else _ZERO)
        if at == first + 2:
            if code != _POINT and at < last:
                return None
        elif _ZERO <= code <= _NINE:
            rest = 10 * rest + code - _ZERO
        else:
            return None
    return rest if rest < MINUTE else None


@lru_cache(maxsize=256)
def _whole_seconds(whole: str, zone: str) -> int:
    return from_datetime(datetime.fromisoformat((whole + zone).upper()))


def _from_epoch(number: int | Decimal, value: object, field: str) -> int:
    for below, unit in _EPOCH_UNITS:
        if 0 <= number < below:
            return int(number * unit)
    raise BadRecord("bad_time", f"{field} is {quoted(value)}, which is no epoch time")


def parse_date(value: object, field: str) -> date:
    if type(value) is str and _DATE.fullmatch(value):
        try:
            return date.fromisoformat(value)
        except ValueError:
            pass
    raise BadRecord("bad_date", f"{field} is {quoted(value)}; give a date as YYYY-MM-DD")


def from_datetime(moment: datetime) -> int:
    return (moment - _EPOCH) // timedelta(microseconds=1) * 1_000


@lru_cache(maxsize=1024)
def at(day: date, clock: time, zone: tzinfo) -> int:
    """The instant when the clocks of `zone` show `clock` on `day`."""
    return from_datetime(datetime.combine(day, clock, zone))


def to_datetime(instant: int, zone: tzinfo = UTC) -> datetime:
    return (_EPOCH + timedelta(microseconds=instant // 1_000)).astimezone(zone)


def format_time(instant: int) -> str:
    """RFC 3339 in UTC, with as many of 0, 3, 6 or 9 decimals as it takes."""
    return time_bytes(instant).decode()


def time_bytes(instant: int) -> bytes:
    return joined_time(minute_bytes(instant // MINUTE), instant % MINUTE, b"")


def joined_time(minute: bytes, rest: i64, after: bytes) -> bytes:
    """A minute's text, then so many nanoseconds more, and then other text."""
    seconds, nanoseconds = _TWO_DIGITS[rest // SECOND], rest % SECOND
    if nanoseconds == 0:
        return b"%b%bZ%b" % (minute, seconds, after)
    fraction = _THREE_DIGITS[nanoseconds // MILLISECOND]
    if nanoseconds % MILLISECOND:
        fraction += _THREE_DIGITS[nanoseconds // 1_000 % 1_000]
    if nanoseconds % 1_000:
        fraction += _THREE_DIGITS[nanoseconds % 1_000]
    return b"%b%b.%bZ%b" % (minute, seconds, fraction, after)


@lru_cache(maxsize=256)
def minute_bytes(minute: int) -> bytes:
    """The start of `time_bytes`, up to its seconds."""
    return (_EPOCH + timedelta(minutes=minute)).isoformat()[:17].encode()
