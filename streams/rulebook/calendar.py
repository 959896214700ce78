"""Business days, trade dates and trading hours (01.D)."""

from bisect import bisect_left, bisect_right
from datetime import date, time, timedelta
from functools import lru_cache
from typing import Final, Literal, Self
from zoneinfo import ZoneInfo

from dateutil.easter import easter
from pydantic import Field, model_validator

from streams.model.times import MINUTE, at, to_datetime
from streams.rulebook.values import WEEKDAYS, Day, FirstDay, Table, TimeOfDay, Weekday, Zone, in_force

ONE_DAY: Final = timedelta(days=1)
_SATURDAY, _SUNDAY = 5, 6
# Chains listed in the calendar's last year expire after it.
_SPARE_YEARS: Final = 12
SessionState = Literal["closed", "open", "paused"]


def nth_weekday(year: int, month: int, weekday: Weekday, nth: int) -> date:
    """Counts from 1, and may run past the month's end. -1 is the month's last."""
    first = date(year, month, 1) if nth > 0 else date(year + month // 12, month % 12 + 1, 1)
    days = (WEEKDAYS.index(weekday) - first.weekday()) % 7
    return first + timedelta(days=days, weeks=nth - 1 if nth > 0 else nth)


class YearlyDay(Table):
    """A fixed date, the nth weekday of a month (-1 is the last), or Easter; plus `days_after`."""

    month: int | None = Field(None, ge=1, le=12)
    day: int | None = Field(None, ge=1, le=31)
    weekday: Weekday | None = None
    nth: Literal[1, 2, 3, 4, -1] = 1
    easter: bool = False
    days_after: int = Field(0, ge=-60, le=60)
    first_year: int = 0

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        forms = (self.easter, self.day is not None, self.weekday is not None)
        if sum(forms) != 1 or self.easter == (self.month is not None):
            raise ValueError("give month and day; or month, weekday and nth; or easter = true")
        self._date_in(2001)
        return self

    def dates_in(self, years: range) -> list[date]:
        return [self._date_in(year) for year in years if year >= self.first_year]

    def _date_in(self, year: int) -> date:
        if self.month is None:
            day = easter(year)
        elif self.weekday is None:
            day = date(year, self.month, self.day or 1)
        else:
            day = nth_weekday(year, self.month, self.weekday, self.nth)
        return day + timedelta(days=self.days_after)


class Holiday(YearlyDay):
    friday_if_saturday: bool = True
    evening_session: bool = True


class CalendarSpec(Table):
    timezone: Zone
    # Names carry two-digit years, so the calendar stays inside one century.
    first_year: int = Field(ge=2000, le=2080)
    last_year: int = Field(ge=2000, le=2080)
    roll: TimeOfDay
    overrides: dict[Day, Literal["open", "closed"]] = {}
    evenings: dict[Day, Literal["open", "closed"]] = {}
    holidays: dict[str, Holiday]
    early_closes: dict[str, YearlyDay] = {}

    @model_validator(mode="after")
    def _years_in_order(self) -> Self:
        if self.first_year > self.last_year:
            raise ValueError("first_year is after last_year")
        return self


class Calendar:
    def __init__(self, spec: CalendarSpec) -> None:
        self.zone = ZoneInfo(spec.timezone)
        self.years = range(spec.first_year, spec.last_year + 1)
        self.end = self.at(date(self.years.stop, 1, 1), time())
        self._roll = spec.roll
        span = range(spec.first_year - 2, spec.last_year + _SPARE_YEARS)
        self.early_closes = {day for each in spec.early_closes.values() for day in each.dates_in(span)}
        self.evenings, days = dict(spec.evenings), dict(spec.overrides)  # each is open or closed
        for holiday, day in ((each, day) for each in spec.holidays.values() for day in each.dates_in(span)):
            if day.weekday() == _SUNDAY:
                day += ONE_DAY
            if not holiday.evening_session:
                self.evenings.setdefault(day, "closed")
            if day.weekday() == _SATURDAY and holiday.friday_if_saturday:
                day -= ONE_DAY
            days.setdefault(day, "closed")
        first, end = (date(year, 1, 1).toordinal() for year in (span.start, span.stop))
        every = map(date.fromordinal, range(first, end))
        self._in_order = [d for d in every if (days[d] == "open" if d in days else d.weekday() < _SATURDAY)]
        self._business_days = frozenset(self._in_order)

    def is_business_day(self, day: date) -> bool:
        return day in self._business_days

    def next_business_day(self, day: date) -> date:
        return self._in_order[bisect_right(self._in_order, day)]

    def previous_business_day(self, day: date, count: int = 1) -> date:
        return self._in_order[bisect_left(self._in_order, day) - count]

    def on_or_before(self, day: date) -> date:
        """The day itself, or if it is closed the business day before it (01.I)."""
        return self.previous_business_day(day + ONE_DAY)

    def first_business_day(self, year: int, month: int) -> date:
        return self.next_business_day(date(year, month, 1) - ONE_DAY)

    def business_days_after(self, day: date, through: date) -> int:
        """How many business days follow `day`, up to and including `through`."""
        return max(0, bisect_right(self._in_order, through) - bisect_right(self._in_order, day))

    def at(self, day: date, clock: time) -> int:
        return at(day, clock, self.zone)

    def calendar_day(self, instant: int) -> date:
        return to_datetime(instant, self.zone).date()

    def roll(self, trade_date: date) -> int:
        """When a trade date begins."""
        return self.at(trade_date - ONE_DAY, self._roll)

    def trade_date(self, instant: int) -> date:
        """The latest business day whose roll has come. Friday lasts until Sunday's roll."""
        upcoming = self.next_business_day(self.calendar_day(instant))
        return upcoming if self.roll(upcoming) <= instant else self.previous_business_day(upcoming)


class Hours(Table):
    overnight: tuple[TimeOfDay, TimeOfDay] | None = None
    day: tuple[TimeOfDay, TimeOfDay]
    early_close: TimeOfDay | None = None
    settles_minutes_before_close: int = Field(0, ge=0, le=25)

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.day[0] >= min(self.day[1], self.early_close or time.max):
            raise ValueError("the day session must open before it closes")
        if self.overnight and self.overnight[1] > self.day[0]:
            raise ValueError("the overnight session must end by the time the day session opens")
        return self


class HoursSpec(Table):
    timezone: Zone
    eras: dict[FirstDay, Hours] = Field(alias="from")
    special_closes: dict[Day, TimeOfDay] = {}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if date.min not in self.eras:
            raise ValueError("from.start is missing: give the hours that hold until the first dated entry")
        for day, close in self.special_closes.items():
            if close <= self.on(day).day[0]:
                raise ValueError(f"special_closes.{day} is not after the day session opens")
        return self

    def on(self, trade_date: date) -> Hours:
        return in_force(self.eras, trade_date) or self.eras[date.min]


class Sessions:
    def __init__(self, spec: HoursSpec, calendar: Calendar) -> None:
        self._spec = spec
        self._calendar = calendar
        self.zone = ZoneInfo(spec.timezone)
        self.close, self.changes = lru_cache(self._close), lru_cache(self._changes)

    def day_open(self, trade_date: date) -> int:
        return at(trade_date, self._spec.on(trade_date).day[0], self.zone)

    def _close(self, trade_date: date) -> int:
        """The end of the day session, which stands for the chapters' open-outcry close."""
        hours = self._spec.on(trade_date)
        early = hours.early_close if trade_date in self._calendar.early_closes else None
        return at(trade_date, self._spec.special_closes.get(trade_date) or early or hours.day[1], self.zone)

    def settlement(self, trade_date: date) -> int:
        """The end of the minute whose trades set the day's settlement."""
        return self.close(trade_date) - self._spec.on(trade_date).settles_minutes_before_close * MINUTE

    def _changes(self, trade_date: date) -> list[tuple[int, SessionState]]:
        """When the session changes on a trade date, in order. It is closed at the roll."""
        overnight, evening = self._spec.on(trade_date).overnight, trade_date - ONE_DAY
        day_open, close = self.day_open(trade_date), self.close(trade_date)
        if not overnight or self._calendar.evenings.get(evening) == "closed":
            return [(day_open, "open"), (close, "closed")]
        opens, pause = at(evening, overnight[0], self.zone), at(trade_date, overnight[1], self.zone)
        if pause == day_open:
            return [(opens, "open"), (close, "closed")]
        return [(opens, "open"), (pause, "paused"), (day_open, "open"), (close, "closed")]
