"""When a row of ticks, positions, fills or assignments is of, from its cells, its titles and the flags."""
# Compiled with mypyc.

from datetime import date, timedelta, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo

from streams.feeds.entries import FeedError
from streams.feeds.tables.survey import Survey
from streams.feeds.tables.table import Row, Table
from streams.feeds.tables.times import Moment, find_zone, readings, split_moment, start_of_minute
from streams.feeds.tables.vocabulary import phrase
from streams.model.errors import BadRecord, quoted
from streams.model.times import HOUR, MINUTE


class Timing:
    def __init__(self, table: Table, survey: Survey) -> None:
        layout, file = table.layout, table.file
        self._table, self._survey, self._options = table, survey, file.options
        self._rulebook, self._calendar = file.rulebook.whole, file.rulebook.calendar
        self.evening = lru_cache(maxsize=1 << 8)(self._evening)
        self._session = lru_cache(maxsize=1 << 10)(self._session_at)

        titled, words = find_zone(f"{layout.title('time')} {layout.title('date')}")
        zones = [match["zone"] for remark in survey.remarks for match in phrase("zone_is").finditer(remark)]
        remarked = next((zone for zone, _ in map(find_zone, zones) if zone), None)
        named = titled or remarked or (ZoneInfo(file.options.timezone) if file.options.timezone else None)
        self.zone: tzinfo = named or self._calendar.zone
        if remarked and not titled and survey.kind != "settlements":
            file.note(f"says that its times are in {remarked}, and was read so")
        # A title may name a zone that we do not know, but one that the user gave its role can be any word.
        is_given = layout.header.given.keys() & {"time", "date"} and "(" not in layout.title("time")
        self._unknown_zone = "" if is_given else words

        # Ticks and fills come while the market is open, which tests what their times were taken to mean.
        self._is_trading, self._has_no_zone = survey.kind in ("ticks", "fills"), named is None
        self._is_assumed = False  # of the zone of the last time that was read
        self._more_closed, self._first_closed = 0, (0, "")
        self._last_daytime = date.min
        # Which end of its day a row with only a date is from, if that is how its time is known.
        self.day_end = "after-processing" if survey.kind == "assignments" else ""
        self._given = self._given_time() if survey.kind == "positions" else None

    def _given_time(self) -> Moment | None:
        """What `--positions-time` says. Its day is empty if it leaves that to the table."""
        if (text := self._options.positions_time) is None:
            return None
        dated, _, last = text.strip().lower().rpartition(" ")
        self.day_end = last if last in ("before-open", "after-processing") else ""
        try:
            given = split_moment(f"{dated} 00:00" if self.day_end else text)
            days = set(readings(given.day).values())
            is_dated = len(days) == 1 or (not given.day and self._table.layout.first("date", "time"))
            if given.clock is None or not is_dated:
                forms = "YYYY-MM-DD HH:MM, or a date and before-open or after-processing"
                raise BadRecord("bad_time", f"{quoted(text)} is not a date and a time, as {forms}")
            given = Moment("".join(map(str, days)), given.clock, given.zone)
            if days:  # refuses a day outside the calendar, and an hour that the clocks skip or repeat
                self.instant_of(self.day_of(given), given)
        except BadRecord as error:
            raise FeedError(f"--positions-time: {error.detail}") from None
        return given

    def day_of(self, moment: Moment, reason: str = "bad_time") -> date:
        day, years = readings(moment.day).get(self._survey.order), self._calendar.years
        if day is None:
            raise BadRecord(reason, f"the date is {quoted(moment.day)}; give a real one, such as 2027-01-04")
        if day.year not in years:
            raise BadRecord(reason, f"{day} is outside the calendar, {years[0]} to {years[-1]}")
        return day

    def instant_of(self, day: date, moment: Moment) -> int:
        clock, zone = moment.clock or 0, self.zone if moment.zone is None else moment.zone
        return start_of_minute(day, clock // MINUTE, zone) + clock % MINUTE

    def read(self, row: Row) -> tuple[date, int]:
        """The row's day and its instant. Raises `BadRecord`, or `FeedError` for an unknown zone."""
        table, given = self._table, self._given
        moment = table.moment(row) if given is None or table.layout.first("date", "time") else given
        # An assignment counts from the processing of its trade date, whenever it was reported.
        if self._survey.kind == "assignments":
            moment = Moment(split_moment(row["date"]).day, None, None)
        day = self.day_of(moment)
        if self.day_end and not moment.clock:
            return day, self._end_of_day(day)
        if moment.zone is None and (name := row["zone"] or self._unknown_zone) and not self._options.timezone:
            row.ask(name, "is not a zone that we know; name it, as in --timezone Europe/London")
        if moment.clock is None:
            if given is None:
                raise BadRecord("bad_time", f"{quoted(moment.day)} has no time of day")
            if given.day not in ("", str(day)):
                table.file.note("has dates of its own, and took only the time of day from --positions-time")
            moment = given
        ts = self.instant_of(day, moment)
        self._is_assumed = self._is_trading and self._has_no_zone and moment.zone is None
        if self._is_trading and self._survey.has_trade_dates and self._is_evening_before(row, day, ts):
            ts = self.instant_of(day - timedelta(1), moment)
        return day, ts

    def _end_of_day(self, day: date) -> int:
        """Nothing is held before one day's open that was not held after the last day's processing."""
        if self.day_end == "before-open":
            day = self._calendar.previous_business_day(day)
        specs = [self._rulebook.product(code, day) for code in self._rulebook.products]
        times = [each.final_processing for s in specs for each in (s.options, s.spread_options) if each]
        return self._calendar.at(day, max(times))

    def _evening(self, day: date) -> int:
        """When Globex reopens for the next trade date, an hour after the roll."""
        return self._calendar.roll(day + timedelta(1)) + HOUR

    def _is_evening_before(self, row: Row, day: date, ts: int) -> bool:
        """Whether a time of day beside a trade date is in the evening with which that trade date begins."""
        if ts < self.evening(day):
            self._last_daytime = day
            return False
        if ":" in row["time"] and split_moment(row["time"]).day:
            return False
        given = self._options.evening_rows
        if not given and (day == self._last_daytime or not self._calendar.is_business_day(day)):
            row.ask(
                f"{row['date']} {row['time']}",
                "seems to be that day's own evening, but a trade date begins on the evening before; give"
                " --evening-rows next if these are calendar dates, or --evening-rows same if trade dates",
            )
        return given != "next"

    def see_hour(self, row: Row, ts: int, product: str) -> None:
        """Counts a row whose zone was assumed, by whether its market was open."""
        if self._is_assumed:
            opens, closes = self._session(product, ts // HOUR)
            is_open = opens <= ts < closes + MINUTE
            self._more_closed += -1 if is_open else 1
            if not is_open and not self._first_closed[0]:
                self._first_closed = row.timed

    def _session_at(self, product: str, hour: int) -> tuple[int, int]:
        changes = self._rulebook.sessions(product).changes(self._calendar.trade_date(hour * HOUR))
        return changes[0][0], changes[-1][0]

    def next_close(self, product: str, ts: int) -> int:
        day, sessions = self._calendar.trade_date(ts), self._rulebook.sessions(product)
        return sessions.close(day if sessions.close(day) >= ts else self._calendar.next_business_day(day))

    def check_hours(self) -> None:
        """Asks for the zone, if most of the rows that were seen fell in closed hours."""
        if self._more_closed > 0:
            cause = f"names no zone, and in {self.zone} the market is closed at most of this table's times"
            advice = f"give --timezone UTC or the like, or --timezone {self.zone} if that is right"
            self._table.ask(*self._first_closed, f"{cause}; {advice}")
