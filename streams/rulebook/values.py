"""The value types of rulebook files, with their checks."""

from contextlib import suppress
from datetime import date, time
from typing import Annotated, Literal, TypeVar, get_args
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, PlainSerializer

from streams.model.errors import BadRecord
from streams.model.instruments import MONTH_CODES
from streams.model.prices import parse_price, to_number
from streams.model.times import parse_date

T = TypeVar("T")


class Table(BaseModel):
    """A TOML table. An unknown key is an error, since it is most likely a misspelt one."""

    model_config = ConfigDict(frozen=True, extra="forbid")


def _positive_price(value: object) -> int:
    try:
        price = parse_price(value, field="the value")
    except BadRecord as error:
        raise ValueError(error.detail) from None
    if price <= 0:
        raise ValueError("must be above zero")
    return price


def _month_letters(codes: str) -> str:
    if not codes or codes != "".join(code for code in MONTH_CODES if code in codes):
        raise ValueError(f"give month letters from {MONTH_CODES}, in that order")
    return codes


def _zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"{name!r} is not a time zone such as America/Chicago") from None
    return name


def _time_of_day(value: object) -> time:
    # Left to itself, pydantic reads the number 18 as 18 seconds past midnight in UTC.
    with suppress(ValueError):
        clock = time.fromisoformat(value) if isinstance(value, str) else value
        if isinstance(clock, time) and clock.tzinfo is None:
            return clock
    raise ValueError("give a time of day with no zone, such as 18:00:00")


def _day(key: object) -> date:
    try:
        return parse_date(key, "the key")
    except BadRecord as error:
        raise ValueError(error.detail) from None


def _low_then_high(pair: tuple[int, int]) -> tuple[int, int]:
    if pair[0] > pair[1]:
        raise ValueError("give the low value first")
    return pair


Price = Annotated[int, BeforeValidator(_positive_price), PlainSerializer(to_number)]
PriceRange = Annotated[tuple[Price, Price], AfterValidator(_low_then_high)]
MonthLetters = Annotated[str, AfterValidator(_month_letters)]
Zone = Annotated[str, AfterValidator(_zone)]
Code = Annotated[str, Field(pattern=r"^[A-Z0-9]{0,6}[A-Z]$")]
TimeOfDay = Annotated[time, BeforeValidator(_time_of_day)]
Day = Annotated[date, BeforeValidator(_day)]
# A key of a dated table: the first day in force, or `start`.
FirstDay = Annotated[date, BeforeValidator(lambda key: date.min if key == "start" else _day(key))]
Weekday = Literal["monday", "tuesday", "wednesday", "thursday", "friday"]


def weekday_number(name: Weekday) -> int:
    return get_args(Weekday).index(name)


def in_force(dated: dict[date, T], day: date) -> T | None:
    """The entry with the latest first day that is not after `day`."""
    first_day = max((first for first in dated if first <= day), default=None)
    return None if first_day is None else dated[first_day]
