"""The value types of rulebook files, with their checks."""

from collections.abc import Callable
from contextlib import suppress
from datetime import date, time
from typing import Annotated, Any, Literal, TypeVar, get_args
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, PlainSerializer

from streams.model.errors import BadRecord
from streams.model.instruments import MONTH_CODES
from streams.model.prices import parse_price, to_number
from streams.model.times import parse_date

T = TypeVar("T")


class Table(BaseModel):
    """A TOML table. An unknown key is an error, since it is most likely a misspelt one."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)


def must(holds: Callable[[Any], bool], fault: str) -> AfterValidator:
    def check(value: T) -> T:
        if not holds(value):
            raise ValueError(fault)
        return value

    return AfterValidator(check)


def _read_with(parse: Callable[[object], object]) -> BeforeValidator:
    """Reads a value as it would be read in a record."""

    def read(value: object) -> object:
        try:
            return parse(value)
        except BadRecord as error:
            raise ValueError(error.detail) from None

    return BeforeValidator(read)


def _are_months(codes: str) -> bool:
    return bool(codes) and codes == "".join(code for code in MONTH_CODES if code in codes)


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


Price = Annotated[
    int,
    _read_with(lambda value: parse_price(value, field="the value")),
    must(lambda price: price > 0, "must be above zero"),
    PlainSerializer(to_number),
]
PriceRange = Annotated[tuple[Price, Price], must(lambda pair: pair[0] <= pair[1], "give the low value first")]
MonthLetters = Annotated[str, must(_are_months, f"give month letters from {MONTH_CODES}, in that order")]
Zone = Annotated[str, AfterValidator(_zone)]
TimeOfDay = Annotated[time, BeforeValidator(_time_of_day)]
Day = Annotated[date, _read_with(lambda key: parse_date(key, "the key"))]
# A key of a dated table: the first day in force, or `start`.
FirstDay = Annotated[date, _read_with(lambda key: date.min if key == "start" else parse_date(key, "the key"))]
Weekday = Literal["monday", "tuesday", "wednesday", "thursday", "friday"]
WEEKDAYS = get_args(Weekday)


def in_force(dated: dict[date, T], day: date) -> T | None:
    """The entry with the latest first day that is not after `day`."""
    first_day = max((first for first in dated if first <= day), default=None)
    return None if first_day is None else dated[first_day]
