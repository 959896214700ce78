"""Dates, times and zones as they are typed, in a cell or in a column's title."""
# Compiled with mypyc.

import re
from contextlib import suppress
from datetime import UTC, date, timedelta, timezone, tzinfo
from decimal import Decimal
from functools import cache, lru_cache
from typing import Final
from zoneinfo import ZoneInfo, available_timezones

from streams.feeds.tables.numbers import DASHES
from streams.feeds.tables.vocabulary import ZONES, phrase
from streams.model.errors import BadRecord, quoted
from streams.model.times import DAY, MILLISECOND, MINUTE, SECOND, within_minute

ORDERS: Final[tuple[str, ...]] = ("mdy", "dmy", "ymd")
_NAMES: Final = "JANUARY FEBRUARY MARCH APRIL MAY JUNE JULY AUGUST SEPTEMBER OCTOBER NOVEMBER DECEMBER"
MONTHS: Final = {name[:end]: n for n, name in enumerate(_NAMES.split(), 1) for end in range(9, 2, -1)}
# Right after a time, these are offsets in hours from UTC.
_OFFSETS: Final = {"CST": -6, "CDT": -5, "EST": -5, "EDT": -4, "CET": 1, "CEST": 2}
_CLOCK: Final = re.compile(
    r"(?:^|[T ,]+)(\d\d?):([0-5]\d)(?::([0-5]\d)(?:[.,](\d{1,18}))?)? ?(?:([AP])\.?M\.?)? ?"
    r"(?:(?:UTC|GMT)?([+-])([01]?\d)(?::?([0-5]\d))?|([A-Z][A-Z/_]{0,31}))?$",
    re.ASCII,
)
_COMPACT: Final = re.compile(r"^(\d{8})[T -]?(\d\d):?(\d\d):?(\d\d)(?!\d)", re.ASCII)
# A fraction of seven digits after a space, in tenths of a microsecond.
_SPACED_FRACTION: Final = re.compile(r"(?<=:\d\d:\d\d) (?=\d{7}$)", re.ASCII)
_EPOCH: Final = re.compile(r"(\d{10}|\d{13}|\d{16}|\d{19})(\.\d{1,9})?", re.ASCII)
_SERIAL: Final = re.compile(r"([3-7]\d{4})(?:[.,](\d{1,15}))?", re.ASCII)
_WEEKDAY: Final = re.compile(r"^(MON|TUE|WED|THU|FRI|SAT|SUN)[A-Z]*|(?<=\d)(ST|ND|RD|TH)\b")
_SERIAL_ZERO: Final = date(1899, 12, 30)
_OFFSET: Final = re.compile(r"(?:UTC|GMT)? ?([+-]) ?(0?\d|1[0-4])(?::?([0-5]\d))?(?!\d)", re.IGNORECASE)
_PATH: Final = re.compile(r"[A-Z]+(?:/[A-Z_+\d-]+)+")
_zone_names: Final = cache(available_timezones)
_WORD: Final = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")


class Moment:
    """A `day` as typed, which may be empty; a `clock` in nanoseconds since midnight; and a `zone`."""

    def __init__(self, day: str, clock: int | None, zone: tzinfo | None) -> None:
        self.day, self.clock, self.zone = day, clock, zone


UNREAD: Final = Moment("?", None, None)


def _epoch(typed: str) -> int:
    """The instant of an epoch number in any unit, or else 0."""
    return int(typed.replace(".", "").ljust(19, "0")[:19]) if _EPOCH.fullmatch(typed) else 0


def without_seconds(cells: list[str]) -> tuple[list[str], list[int]]:
    """Each time with its seconds taken out, and those in nanoseconds. What is left is only to be compared."""
    minutes, seconds = [], []
    for typed in cells:
        start = end = typed.find(":") + 4
        if 4 < start < len(typed) and ord(typed[start - 1]) == ord(":"):
            while end < len(typed) and ord(",") <= (code := ord(typed[end])) <= ord("9") and code != ord("-"):
                end += 1
        rest = within_minute(typed[start:end].replace(",", ".") + "Z") or 0
        minute = f"{typed[:start]}\r{typed[end:]}"
        if start < 4 and (instant := _epoch(typed)):
            minute, rest = f"\r{instant // MINUTE}", instant % MINUTE
        minutes.append(minute if rest else typed)
        seconds.append(rest)
    return minutes, seconds


@lru_cache(maxsize=1 << 10)
def split_moment(typed: str) -> Moment:
    """Takes a cell apart into its date, time of day and zone. Raises `BadRecord`."""
    if instant := _epoch(typed):
        return Moment(str(date(1970, 1, 1) + timedelta(instant // DAY)), instant % DAY, UTC)
    text = " ".join(typed.translate(DASHES).upper().split())
    if match := _SERIAL.fullmatch(text):
        # A spreadsheet's count of days, which is good to a millisecond.
        ms = min(round(Decimal(f"0.{match[2] or 0}") * 86_400_000), 86_399_999)
        day = _SERIAL_ZERO + timedelta(int(match[1]))
        return Moment(str(day), ms * MILLISECOND if match[2] else None, None)
    text = _SPACED_FRACTION.sub(".", _COMPACT.sub(r"\1 \2:\3:\4", text))
    if not (match := _CLOCK.search(text)):
        return Moment(text, None, None)
    hours, minutes, seconds, fraction, half, sign, zone_hours, zone_minutes, name = match.groups()
    hour = int(hours)
    zone = timezone(timedelta(hours=_OFFSETS[name])) if name in _OFFSETS else find_zone(name or "")[0]
    if hour > (12 if half else 23) or (name and zone is None):
        raise BadRecord("bad_time", f"{quoted(typed)} is not a time such as 13:20:00 or 1:20 PM CT")
    if half:
        hour = hour % 12 + (12 if half == "P" else 0)
    if sign:
        zone = timezone(timedelta(hours=int(zone_hours), minutes=int(zone_minutes or 0)) * int(sign + "1"))
    clock = (hour * 3600 + int(minutes) * 60 + int(seconds or 0)) * SECOND
    return Moment(text[: match.start()], clock + int((fraction or "")[:9].ljust(9, "0")), zone)


@lru_cache(maxsize=1 << 12)
def readings(text: str) -> dict[str, date]:
    """The dates that this can be, by the order of day, month and year."""
    if re.fullmatch(r"\d{8}", text, re.ASCII):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    text = _WEEKDAY.sub("", text)
    parts = re.findall(r"[0-9]+|[^-0-9/., ]+", text)
    if len(parts) != 3 or len(text) > 40:
        return {}
    found = {}
    for order in ORDERS:
        year, month, day = (parts[order.index(letter)] for letter in "ymd")
        number = int(month) if month.isdecimal() and len(month) <= 2 else MONTHS.get(month, 0)
        years = (4,) if order == "ymd" and month in MONTHS else (2, 4)
        if len(year) in years and len(day) <= 2:
            with suppress(ValueError):
                found[order] = date(int(year) + (2000 if len(year) == 2 else 0), number, int(day))
    if found and (not parts[0].isdigit() or not parts[1].isdigit() or len(parts[0]) == 4):
        return dict.fromkeys(ORDERS, next(iter(found.values())))
    return found


@lru_cache(maxsize=1 << 8)
def find_zone(text: str) -> tuple[tzinfo | None, str]:
    """The zone that `text` names, and the words left that may name one that we do not know."""
    # Reuters' tick history has `Time[G]` for GMT.
    text = text.replace("\u2212", "-").replace("[G]", " GMT")
    for path in _PATH.findall(text.upper()):
        if names := [name for name in _zone_names() if name.upper() == path]:
            return ZoneInfo(names[0]), ""
    if offset := _OFFSET.search(re.sub(r"(?i)ISO.?8601", "", text)):
        shift = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(-shift if offset[1] == "-" else shift), ""
    words = _WORD.findall(re.sub(r"(?i)(?<=[a-z])(?=utc|gmt)|(?<=utc|gmt)", " ", text))
    words = [word for word in words if not phrase("no_zone").fullmatch(word) or word.upper() in ZONES]
    regions = {ZONES.get(word.upper()) for word in words}
    region = ZONES.get("".join(words).upper()) or (regions.pop() if len(regions) == 1 else None)
    return (ZoneInfo(region), "") if region else (None, " ".join(words))


def written_at(remark: str) -> Moment:
    """When a title or a footer says that its table was written: `Downloaded 02-19-2027 09:40am CST`."""
    if match := phrase("written").search(remark):
        for zone in (match["zone"] or "", ""):  # the word after the time may be no zone
            with suppress(BadRecord):
                return split_moment(f"{match['day']} {match['clock']}{zone}")
    return UNREAD


def without_zone(title: str) -> str:
    """A title's name without its zone: `TimeUTC`, `Gmt time` and `time_ist` are all `time`."""
    words = _WORD.findall(_OFFSET.sub("", re.sub(r"[A-Z][a-z]+/[A-Z]\w+$|\(.*\)", "", title)))
    kept = [word for word in words if not (word.upper() in ZONES or phrase("some_zone").fullmatch(word))]
    return re.sub("^(utc|gmt)|(utc|gmt)$", "", "".join(kept).lower())
