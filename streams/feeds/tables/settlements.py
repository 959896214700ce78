"""The rows of a daily table as settlements: of which trade date, and whether final."""
# Compiled with mypyc.

import re
from contextlib import suppress
from datetime import date, time, timedelta
from functools import lru_cache
from typing import Final

from streams.feeds.entries import FeedEntry
from streams.feeds.tables.maker import Maker
from streams.feeds.tables.numbers import read_delta
from streams.feeds.tables.table import MAX_KEPT, WHEN, Example, Memo, Row
from streams.feeds.tables.times import UNREAD, Moment, readings, written_at
from streams.feeds.tables.vocabulary import CLEARED, COLUMNS, MARKS, RIGHTS, phrase
from streams.model.errors import BadRecord, quoted
from streams.model.prices import format_price, is_no_price
from streams.model.times import DAY, HOUR, MINUTE

_FINAL: Final = ("true", "yes", "y", "1", "final")
_NOT_FINAL: Final = (*CLEARED, "preliminary", "p")
_OTHERS: Final = frozenset(("bid", "ask", "quote", "statistic", "open"))
_KEPT_PRICES: Final = 100_000


class Settlements(Maker):
    def begin(self) -> None:
        self.roles = {self.price_role, "final", "delta", "open_interest"}
        self._stamps, self._days = Memo(self.layout, WHEN, self._stamp), Memo(self.layout, WHEN, self._day)
        self.calendar = self.file.rulebook.calendar
        self._is_final = lru_cache(maxsize=1 << 10)(self._has_settled)
        self._finals: dict[tuple[str, date], int] = {}
        self._defines = self.layout.header.has(*COLUMNS["end_of_day"])
        prices = [text for group in self.units.groups.values() for text in group.typed]
        self._marks_settled = any(map(re.compile(r"\d[sS]$").search, prices))
        stamps: dict[Moment, Example] = {}
        days: dict[int | None, set[str]] = {}
        for row in self.table.rows():
            if (stamp := self._stamps.of(row)).clock and stamp not in stamps and len(stamps) < MAX_KEPT:
                stamps[stamp] = row.timed
                days.setdefault(stamp.clock, set()).add(stamp.day)
        # A whole hour that comes every day, such as noon, labels the day and is no time of writing.
        self._labels = {clock for clock, on in days.items() if clock and not clock % HOUR and len(on) > 1}
        self._evenings_are_next = not self.timing.has_trade_dates and self._decide_evenings(stamps) == "next"

    def passes_over(self, row: Row) -> str:
        marks, has_settlements = self.marks.keys(), "settlement" in self.table.says(*MARKS)
        if marks & {"preliminary", "settlement"} or row["status"].lower() == "p":
            return ""
        # With no settlements among them, a day's last trade or close stands for one.
        others = _OTHERS | {"trade", "close"} if has_settlements else _OTHERS
        if "cancelled" in marks or (marks & others and (has_settlements or self.price_role != "settle")):
            return "rows that are not settlements"
        if has_settlements and self.table.meaning(row, "type") not in RIGHTS | {"plain", "final"}:
            raise BadRecord("unknown_type", f"the type is {quoted(row['type'])}; give settlement")
        return ""

    def read_time(self, row: Row) -> tuple[date, int]:
        return self._days.of(row)

    def _day(self, row: Row) -> tuple[date, int]:
        """The row's trade date, and its noon."""
        day = self.timing.day_of(self.table.moment(row, True), "bad_date")
        if self._evenings_are_next and self._evening_of(self._stamp(row)) == day:
            day = self.calendar.next_business_day(day)
        return day, self.calendar.at(day, time(12))

    def make(self, row: Row) -> list[FeedEntry]:
        typed, contract, day = row[self.price_role], self.contract, self.day
        is_marked = typed.endswith(("s", "S"))
        is_called_so = is_marked or self.price_role == "settle" or "settlement" in self.marks
        if not is_called_so and is_no_price(typed, None, contract.is_future or not row["volume"].strip("0")):
            return self.ignore("rows with no price")
        price = self.price(typed, "the settlement")
        lots = self.count(row["open_interest"], "the open interest")
        stated = "p" if "preliminary" in self.marks or row["status"] in ("p", "P") else row["final"].lower()
        if stated and stated not in _FINAL and stated not in _NOT_FINAL:
            raise BadRecord("bad_row", f"final is {quoted(row['final'])}; give true or false")
        if stated or is_marked:
            final = stated not in _NOT_FINAL
        elif not (final := self._is_final(self._stamps.of(row), contract.product, day, is_called_so)):
            lots = lots or None  # it is counted after the close, and until then a table shows 0
        delta = read_delta(row["delta"], self.units.mark) if contract.is_series else None
        assert contract.instrument is not None
        entry = self.file.settlement(
            row.line * self.step, contract.instrument, day, price, final=final, delta=delta,
            open_interest=lots, defines=self._defines,
        )  # fmt: skip
        if len(self._finals) >= _KEPT_PRICES:
            self._finals.clear()
        # The order of the rows would decide which of two final prices stood.
        if final and (other := self._finals.setdefault((contract.name, day), price)) != price:
            both = f"has two final prices for {day}, {format_price(other)} and {format_price(price)}"
            row.ask(contract.name, f"{both}; delete the wrong row, or mark it Preliminary under Status")
        return [entry]

    def _has_settled(self, stamp: Moment, product: str, day: date, is_called_so: bool) -> bool:
        """Whether a row that does not say so has its day's final settlement. Notes why not."""
        sessions, title = self.file.rulebook.sessions(product), self.layout.title(self.price_role)
        begins, opens, at = self.calendar.roll(day), sessions.day_open(day), self._instant(stamp)
        # A bar is stamped as its session opens, or at midnight in some zone.
        is_label = stamp.clock in self._labels or at == opens or (at < opens and not at % HOUR)
        why = self._why_unfinished(day, sessions.close(day)) if day >= self.timing.latest else ""
        if phrase("preliminary").search(title):
            why = "calls its column of prices preliminary or estimated"
        elif not is_label and begins <= at < sessions.settlement(day):
            why = "has rows that are timed before their day's prices settled"
        if why:
            self.file.note(f"{why}, so those prices are preliminary")
        elif not is_called_so:  # a close is often not the settlement
            self.file.note(
                f"does not call {quoted(title)} a settlement, so those prices are preliminary, and decide no"
                f" exercise; if they are the exchange's, give {self.table.flag('settle', self.price_role)}"
            )
        return is_called_so and not why

    def _why_unfinished(self, day: date, close: int) -> str:
        """What shows that the table's last day had not settled, if anything."""
        for title in self.file.titles + [path.name.replace("_", " ") for path in self.file.names]:
            if phrase("preliminary").search(title) and not phrase("not_prices").search(title):
                return f"has a name or a title that calls it preliminary, and its last day is {day}"
        for at in map(written_at, self.timing.remarks):
            for each in readings(at.day).values():
                if self.calendar.roll(day) <= self._instant(Moment(str(each), at.clock, at.zone)) < close:
                    return f"says that it was written before the close of {day}"
        return f"marks settlements with an s, but not all those of {day}" if self._marks_settled else ""

    def _stamp(self, row: Row) -> Moment:
        with suppress(BadRecord):
            return self.table.moment(row)
        return UNREAD

    def _instant(self, stamp: Moment) -> int:
        """When a row was stamped; 0 if it was not, or at midnight, which only stands for the date."""
        with suppress(BadRecord):
            return self.timing.instant_of(self.timing.day_of(stamp), stamp) if stamp.clock else 0
        return 0

    def _evening_of(self, stamp: Moment) -> date | None:
        """The day in whose evening a stamp is, if it is in one. 23:59 labels the day that it ends."""
        if not (at := self._instant(stamp)) or (stamp.clock or 0) >= DAY - MINUTE:
            return None
        day = self.timing.day_of(stamp)
        return day if at >= self.timing.evening(day) and self.calendar.calendar_day(at) == day else None

    def _decide_evenings(self, stamps: dict[Moment, Example]) -> str:
        """Whether rows stamped in the evening are of the `next` trade date or the `same`. Asks in doubt."""
        sessions = [self.file.rulebook.sessions(group.product) for group in self.units.groups.values()]
        evenings = {stamp: day for stamp in stamps if (day := self._evening_of(stamp))}
        if not (evenings and sessions):
            return "same"
        certain, likely = set[str](), set[str]()
        for stamp, day in evenings.items():
            if (following := self.calendar.next_business_day(day)) != day + timedelta(1):
                certain.add("same")  # no session follows
            elif not self.calendar.is_business_day(day):
                certain.add("next")  # no session came before
            else:
                at_open = any(each.changes(following)[0][0] == self._instant(stamp) for each in sessions)
                likely.add("next" if at_open else "same")
        given, usual = self.file.options.evening_rows, "next" if self.layout.has("high") else "same"
        if len(certain) != 1 and not given and (certain or likely != {usual}):
            cause = "is in the evening, when the next trade date has begun; give --evening-rows next"
            advice = "if a row is stamped as its session opens, or --evening-rows same if after its close"
            self.table.ask(*stamps[next(iter(evenings))], f"{cause} {advice}")
        answer = min(certain) if len(certain) == 1 else given or usual
        remedy = "" if given or certain else "; --evening-rows says otherwise"
        self.file.note(f"has rows stamped in the evening, read as of the {answer} trade date{remedy}")
        return answer
