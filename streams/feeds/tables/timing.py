"""When a table's rows are of: first what all their times show together, and then each row's own instant."""
# Compiled with mypyc.

from datetime import date, datetime, time, timedelta, tzinfo
from functools import lru_cache
from itertools import pairwise
from typing import Final
from zoneinfo import ZoneInfo

from streams.feeds.entries import FeedError
from streams.feeds.tables.contracts import Contracts
from streams.feeds.tables.meanings import kind_of
from streams.feeds.tables.table import MAX_KEPT, Example, Memo, Row, Table
from streams.feeds.tables.times import ORDERS, UNREAD, Moment, find_zone, readings, split_moment
from streams.feeds.tables.vocabulary import COLUMNS, name_of, phrase
from streams.model.errors import BadRecord, quoted
from streams.model.times import DAY, HOUR, MINUTE, from_datetime

_MAX_REMARKS: Final = 100
_EVENING: Final = 17 * HOUR


class Timing:
    """Finds the table's kind, order of dates, direction and zone. Raises `FeedError` in doubt."""

    def __init__(self, table: Table, contracts: Contracts) -> None:
        layout, file = table.layout, table.file
        self._table, self._options = table, file.options
        self._rulebook, self._calendar = file.rulebook.whole, file.rulebook.calendar
        # Its times of day are beside the exchange's trade date, which begins on the evening before.
        self.has_trade_dates = layout.has("time") and name_of(layout.title("date")) in COLUMNS["trade_dates"]
        self.remarks = list(file.titles)  # and the first rows that have no date
        self._timings: dict[str, Example] = {}  # the first row of each sort that `kind_of` knows
        self._bars: dict[tuple[str, str], int | None] = {}  # the first time of each symbol and day
        lines, symbols, forwards = self._survey(contracts)
        self.kind = kind_of(table, self._timings)
        likely = {(at, day): contracts.likely_days(day, symbols.get(day, "")) for day, at in lines.items()}
        self.order = _order_of(table, likely)
        dates = {readings(text).get(self.order): (line, text) for line, text in likely}
        days = {day: example for day, example in dates.items() if day and day.year in self._calendar.years}
        contracts.check_life(days)
        file.newest_first = forwards + sum(1 if later > day else -1 for day, later in pairwise(days)) < 0
        self.latest = max(days, default=date(contracts.any_year, 1, 1))

        titled, words = find_zone(f"{layout.title('time')} {layout.title('date')}")
        zones = [match["zone"] for remark in self.remarks for match in phrase("zone_is").finditer(remark)]
        remarked = next((zone for zone, _ in map(find_zone, zones) if zone), None)
        named = titled or remarked or (ZoneInfo(file.options.timezone) if file.options.timezone else None)
        self.zone: tzinfo = named or self._calendar.zone
        if remarked and not titled and self.kind != "settlements":
            file.note(f"says that its times are in {remarked}, and was read so")
        # A title may name a zone that we do not know, but one that the user gave its role can be any word.
        is_given = layout.header.given.keys() & {"time", "date"} and "(" not in layout.title("time")
        self._unknown_zone = "" if is_given else words

        # Ticks and fills come while the market is open, which tests what their times were taken to mean.
        self._is_trading, self._has_no_zone = self.kind in ("ticks", "fills"), named is None
        self._is_assumed = False  # of the zone of the last time that was read
        self._is_open = lru_cache(maxsize=1 << 10)(self._trades_in)
        self._more_closed, self._last_daytime = 0, date.min
        self._first_closed: Example | None = None
        # Which end of its day a row with only a date is from, if that is how its time is known.
        self.day_end = "after-processing" if self.kind == "assignments" else ""
        self._given = self._given_time() if self.kind == "positions" else None
        self._minutes = Memo(layout, table.by_minute, self._read_minute, 1 << 10)

    def _survey(self, contracts: Contracts) -> tuple[dict[str, int], dict[str, str], int]:
        """Each date's first line and first symbol of ours, and the net steps forwards within days."""
        table, lines, symbols = self._table, dict[str, int](), dict[str, str]()
        minutes = Memo(table.layout, table.by_minute, self._see, 1 << 10)
        last_day, last_clock, forwards = "", 0, 0
        for row in table.rows():
            if (minute := minutes.of(row)) is UNREAD:
                if len(self.remarks) < _MAX_REMARKS and (row.fault or table.layout.first("date", "time")):
                    self.remarks.append(row.text[:1000].decode(errors="replace"))
                continue
            day, clock = minute.day, (minute.clock or 0) + row.seconds
            if day not in symbols:
                lines.setdefault(day, row.line)
                if contracts.of_row(row, 0):
                    symbols[day] = contracts.written.of(row)[0]
            clock -= DAY if self.has_trade_dates and clock >= _EVENING else 0
            if day == last_day and clock != last_clock:
                forwards += 1 if clock > last_clock else -1
            last_day, last_clock = day, clock
        return lines, symbols, forwards

    def _see(self, row: Row) -> Moment:
        """The row's time without its seconds. Notes how it is timed."""
        layout = self._table.layout
        try:
            moment = self._table.moment(row, layout.is_daily and not layout.clearing_kind)
        except BadRecord:
            return UNREAD
        if is_dated := bool(readings(moment.day)):
            timing = "date" if moment.clock is None else "timed" if moment.clock else "midnight"
        else:
            timing = "no date" if moment.clock is not None and not moment.day else "unread"
        if not row.fault:
            self._timings.setdefault(timing, row.timed)
        is_bar = timing == "timed" and layout.has("high") and len(self._bars) < MAX_KEPT
        if is_bar and self._bars.setdefault((row["symbol"], moment.day), moment.clock) != moment.clock:
            self._timings.setdefault("second bar", row.timed)
        return Moment(moment.day, (moment.clock or 0) - row.seconds, None) if is_dated else UNREAD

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
        day, years = readings(moment.day).get(self.order), self._calendar.years
        if day is None:
            raise BadRecord(reason, f"the date is {quoted(moment.day)}; give a real one, such as 2027-01-04")
        if day.year not in years:
            raise BadRecord(reason, f"{day} is outside the calendar, {years[0]} to {years[-1]}")
        return day

    def instant_of(self, day: date, moment: Moment) -> int:
        """Raises `BadRecord` for a local time that the clocks skip or repeat."""
        minutes, rest = divmod(moment.clock or 0, MINUTE)
        local = datetime.combine(day, time(minutes // 60, minutes % 60), moment.zone or self.zone)
        first, second = from_datetime(local), from_datetime(local.replace(fold=1))
        if first != second:
            what = "comes twice as the clocks go back" if first < second else "is skipped by daylight saving"
            cause = f"{local:%Y-%m-%d %H:%M} in {local.tzinfo} {what}"
            raise BadRecord("bad_time", f"{cause}; add an offset, or check --timezone")
        return first + rest

    def read(self, row: Row) -> tuple[date, int]:
        """The row's day and its instant. Raises `BadRecord`, or `FeedError` for an unknown zone."""
        day, start, self._is_assumed = self._minutes.of(row)
        return day, start if self.kind == "assignments" else start + row.seconds

    def _read_minute(self, row: Row) -> tuple[date, int, bool]:
        """The row's day, its instant less its seconds, and whether its zone is assumed and can be tested."""
        table, given = self._table, self._given
        moment = table.moment(row) if given is None or table.layout.first("date", "time") else given
        # An assignment counts from the processing of its trade date, whenever it was reported.
        if self.kind == "assignments":
            moment = Moment(split_moment(row["date"]).day, None, None)
        day = self.day_of(moment)
        if self.day_end and not moment.clock:
            return day, self._end_of_day(day), False
        if moment.zone is None and (name := row["zone"] or self._unknown_zone) and not self._options.timezone:
            row.ask(name, "is not a zone that we know; name it, as in --timezone Europe/London")
        if moment.clock is None:
            if given is None:
                raise BadRecord("bad_time", f"{quoted(moment.day)} has no time of day")
            if given.day not in ("", str(day)):
                table.file.note("has dates of its own, and took only the time of day from --positions-time")
            moment = given
        ts = self.instant_of(day, moment)
        if self._is_trading and self.has_trade_dates and self._is_evening_before(row, day, ts):
            ts = self.instant_of(day - timedelta(1), moment)
        return day, ts - row.seconds, self._is_trading and self._has_no_zone and moment.zone is None

    def _end_of_day(self, day: date) -> int:
        """Nothing is held before one day's open that was not held after the last day's processing."""
        if self.day_end == "before-open":
            day = self._calendar.previous_business_day(day)
        specs = [self._rulebook.product(code, day) for code in self._rulebook.products]
        times = [each.final_processing for s in specs for each in (s.options, s.spread_options) if each]
        return self._calendar.at(day, max(times))

    def evening(self, day: date) -> int:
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
            cause = "seems to be that day's own evening, but a trade date begins on the evening before"
            advice = "--evening-rows next if these are calendar dates, or --evening-rows same if trade dates"
            row.ask(f"{row['date']} {row['time']}", f"{cause}; give {advice}")
        return given != "next"

    def see_hour(self, row: Row, ts: int, product: str) -> None:
        """Counts a row whose zone was assumed, by whether its market was open."""
        if self._is_assumed and self._is_open(product, ts // MINUTE):
            self._more_closed -= 1
        elif self._is_assumed:
            self._more_closed += 1
            self._first_closed = self._first_closed or row.timed

    def _trades_in(self, product: str, minute: int) -> bool:
        changes = self._rulebook.sessions(product).changes(self._calendar.trade_date(minute * MINUTE))
        return changes[0][0] <= minute * MINUTE <= changes[-1][0]

    def next_close(self, product: str, ts: int) -> int:
        day, sessions = self._calendar.trade_date(ts), self._rulebook.sessions(product)
        return sessions.close(day if sessions.close(day) >= ts else self._calendar.next_business_day(day))

    def check_hours(self) -> None:
        """Asks for the zone, if most of the rows that were seen fell in closed hours."""
        if self._first_closed and self._more_closed > 0:
            cause = f"names no zone, and in {self.zone} the market is closed at most of this table's times"
            advice = f"give --timezone UTC or the like, or --timezone {self.zone} if that is right"
            self._table.ask(*self._first_closed, f"{cause}; {advice}")


def _order_of(table: Table, dates: dict[Example, dict[str, date]]) -> str:
    """The order of day, month and year that fits most of the dates, which come with their readings."""
    given = table.file.options.date_order
    fit = {order: {cell for cell, days in dates.items() if order in days} for order in ORDERS}
    best = max(ORDERS, key=lambda order: (len(fit[order]), order == given))
    if given and (given == best or fit[given] - fit[best]):
        if any(len(set(dates[cell].values())) > 1 for cell in fit[given]):
            table.file.note(f"has dates that can be read in two ways, and was read as {given}")
        return given
    for other in ORDERS:
        advice = f"give --date-order {best} or --date-order {other}"
        twofold = [cell for cell in fit[best] & fit[other] if dates[cell][best] != dates[cell][other]]
        if twofold and len(fit[other]) == len(fit[best]):
            days = dates[min(twofold)]
            table.ask(*min(twofold), f"may be {days[best]} or {days[other]}; {advice}, in that order")
        if odd := fit[other] - fit[best]:
            line, text = min(fit[best] - fit[other])
            cause = f"is in another order than {quoted(text)} on line {line}, so no date can be trusted"
            table.ask(*min(odd), f"{cause}; correct the table, or {advice} to refuse those that do not fit")
    if given:
        table.file.note(f"has dates that only fit the order {best}, and was read so")
    return best
