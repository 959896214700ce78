"""What a whole table shows and no single row does: its kind, order of dates, decimal mark and units."""
# Compiled with mypyc.

import shlex
from collections import defaultdict
from datetime import date
from itertools import islice, pairwise
from typing import Final

from streams.feeds.tables.contracts import NAMING, Contracts, life_of
from streams.feeds.tables.numbers import by_mark, millionths, read_count
from streams.feeds.tables.table import MAX_KEPT, WHEN, Example, Memo, Row, Table
from streams.feeds.tables.times import ORDERS, UNREAD, Moment, readings
from streams.feeds.tables.units import Group, Numbers, Units, Votes, price_group, strike_group
from streams.feeds.tables.vocabulary import COLUMNS, ONE_PRICE, name_of
from streams.model.errors import BadRecord, quoted
from streams.model.instruments import Series
from streams.model.prices import format_price
from streams.model.times import DAY, HOUR

_COUNTS: Final = "size volume bid_size ask_size open_interest long short net assigned"
_MAX_REMARKS: Final = 100
_EVENING: Final = 17 * HOUR


class Survey:
    """Each cell votes for the readings that it fits. Raises `FeedError` where two readings are left."""

    def __init__(self, table: Table, contracts: Contracts) -> None:
        layout = table.layout
        self._table, self._layout, self._contracts, self._file = table, layout, contracts, table.file
        self._daily = not layout.clearing_kind and (
            layout.has("settle") or (layout.has("last", "open_interest") and layout.header.has("tradingday"))
        )
        # Its times of day are beside the exchange's trade date, which begins on the evening before.
        self.has_trade_dates = layout.has("time") and name_of(layout.title("date")) in COLUMNS["trade_dates"]
        self.remarks = list(self._file.titles)  # and the first rows that have no date
        self._days: dict[str, int] = {}  # each date as typed, with its first line
        self._symbols: dict[str, str] = {}  # by the same: the first that is ours
        self._timings: dict[str, Example] = {}  # the first row that is timed, midnight, no date or unread
        forwards = self._see_times()
        self.kind = layout.clearing_kind or self._market_kind()
        self._check_timed()
        self.order = self._order()
        dates = {readings(day).get(self.order): (line, day) for day, line in self._days.items()}
        years = self._file.rulebook.calendar.years
        days = {day: example for day, example in dates.items() if day and day.year in years}
        self.newest_first = forwards + sum(1 if later > day else -1 for day, later in pairwise(days)) < 0
        self._check_life(days)
        self.latest = max(days, default=date(contracts.any_year, 1, 1))
        self.numbers: defaultdict[Group, Numbers] = defaultdict(dict)
        self._see_numbers()
        self.mark = self._mark()
        self.units = Units(table, self.numbers, self.mark)

    def _see_times(self) -> int:
        """Returns how many more steps within a day go forwards than backwards."""
        moments, last_day, last_clock, forwards = Memo(self._layout, WHEN, self._moment, 1 << 10), "", 0, 0
        for row in self._table.rows(("date", "time", *NAMING)):
            if (moment := moments.of(row)) is UNREAD:
                if len(self.remarks) < _MAX_REMARKS and (row.fault or self._layout.first("date", "time")):
                    self.remarks.append(row.text[:1000].decode(errors="replace"))
                continue
            day, clock = moment.day, moment.clock or 0
            if day not in self._symbols:
                self._days.setdefault(day, row.line)
                if self._contracts.of_row(row, 0):
                    self._symbols[day] = self._contracts.written.of(row)[0]
            clock -= DAY if self.has_trade_dates and clock >= _EVENING else 0
            if day == last_day and clock != last_clock:
                forwards += 1 if clock > last_clock else -1
            last_day, last_clock = day, clock
        return forwards

    def _moment(self, row: Row) -> Moment:
        try:
            moment = self._table.moment(row, self._daily)
        except BadRecord:
            return UNREAD
        if not readings(moment.day):
            timing = "no date" if moment.clock is not None and not moment.day else "unread"
        else:
            timing = "" if moment.clock is None else "timed" if moment.clock else "midnight"
        if timing not in self._timings and not row.fault:
            self._timings[timing] = row.timed
        return UNREAD if timing in ("no date", "unread") else moment

    def _market_kind(self) -> str:
        table, timings, price = self._table, self._timings, self._layout.first("price", "last")
        if self._daily or ("timed" not in timings and not self._layout.first("bid", "ask", "size")):
            return "settlements"
        if "timed" in timings and self._layout.has("high") and not self._layout.first("bid", "ask"):
            self._refuse_bars(price)
        if timings.keys() & {"timed", "midnight"} or not timings:
            return "ticks"
        if self._days:
            advice = f" for settlements, give {table.flag('settle', price)};" if price else ""
            cause = "ticks need a time of day, and these rows have only dates"
            table.refuse(f"{cause};{advice} if a column has the time, give --columns time=NAME")
        if example := timings.get("no date"):
            table.ask(*example, "has no date, like every row; if a column has it, give --columns date=NAME")
        cause = "cannot be read as a time such as 2027-01-04 13:20:00, nor can any other row's"
        return table.ask(*timings["unread"], f"{cause}; if another column has it, give --columns time=NAME")

    def _refuse_bars(self, price: str) -> None:
        table, neither = self._table, "neither trades nor settlements"
        clocks: dict[tuple[str, str], int | None] = {}
        for row in islice(table.distinct("symbol", "date", "time"), MAX_KEPT):
            at = self._moment(row)
            if at.clock is not None and clocks.setdefault((row["symbol"], at.day), at.clock) != at.clock:
                table.ask(*row.timed, f"is a second bar of its day; intraday bars are {neither}")
        table.ask(
            *self._timings["timed"],
            f"has a time of day, so these may be intraday bars, which are {neither}; if they are daily, give"
            f" {table.flag('settle', price)}",
        )

    def _check_timed(self) -> None:
        """Refuses positions, fills and assignments that do not say when they are of."""
        table, is_dated = self._table, self._layout.first("date", "time")
        is_timed = self._timings.keys() & {"timed", "midnight"} or self._file.options.positions_time
        if self.kind == "positions" and not is_timed and (self._days or not is_dated):
            cause, day = ("dates but no time of day", "") if is_dated else ("no date or time", "YYYY-MM-DD ")
            table.refuse(
                f"these positions have {cause}; give --positions-time {shlex.quote(f'{day}before-open')} for"
                f" the start of their day, --positions-time {shlex.quote(f'{day}after-processing')} if they"
                f" include its exercises and assignments, or --positions-time {shlex.quote(f'{day}HH:MM')}"
            )
        if self.kind == "fills" and self._timings and "timed" not in self._timings:
            table.refuse(
                "these rows are fills, with no time of day, and not what is held; if a column has the time,"
                f" give --columns time=NAME, or if they are open positions, give {table.flag('net', 'size')}"
            )
        if self.kind == "assignments" and not (self._layout.has("date") or table.fixed["date"]):
            table.refuse("these assignments have no trade date; give --columns date=NAME")

    def _order(self) -> str:
        votes, given = Votes(), self._file.options.date_order
        for text, line in self._days.items():
            days = self._likely_readings(text)
            votes.cast(days, (line, text))
            votes.cast([f"{a} or {b}" for a in days for b in days if days[a] != days[b]], (line, text))
            votes.cast([f"{a} not {b}" for a in days for b in ORDERS if b not in days], (line, text))
        best = max(ORDERS, key=lambda order: (votes[order], order == given))
        if given and (given == best or votes[f"{given} not {best}"]):
            if any(votes[f"{given} or {other}"] for other in ORDERS):
                self._file.note(f"has dates that can be read in two ways, and was read as {given}")
            return given
        for other in ORDERS:
            advice = f"give --date-order {best} or --date-order {other}"
            if votes[other] == votes[best] and (example := votes.first.get(f"{best} or {other}")):
                days = readings(example[1])
                self._table.ask(*example, f"may be {days[best]} or {days[other]}; {advice}, in that order")
            if example := votes.first.get(f"{other} not {best}"):
                line, text = votes.first[f"{best} not {other}"]
                self._table.ask(
                    *example,
                    f"is in another order than {quoted(text)} on line {line}, so a date that fits both cannot"
                    f" be trusted; correct the table, or {advice} to read all in one order and refuse those"
                    " that do not fit",
                )
        if given:
            self._file.note(f"has dates that only fit the order {best}, and was read so")
        return best

    def _likely_readings(self, text: str) -> dict[str, date]:
        """A date's readings. Where they differ in the year, its contract tells which two digits are that."""
        days, fitting = readings(text), {}
        if len({day.year for day in days.values()}) == 1:
            return days
        for order, day in days.items():
            if found := self._contracts.ours(self._symbols.get(text, ""), day.year):
                first, after = life_of(found)
                # A row from just after its contract's month still shows it.
                if first <= day and date(day.year, 1, 1) < after:
                    fitting[order] = day
        return fitting or {order: day for order, day in days.items() if order != "ymd"}

    def _check_life(self, days: dict[date, Example]) -> None:
        """Asks if the table's one contract cannot have had all of its dates."""
        symbol = "" if self._layout.has("month") else self._table.fixed["symbol"]
        if not days or not (contract := self._contracts.ours(symbol, next(iter(days)).year)):
            return
        first, after = life_of(contract)
        source = "--symbol" if symbol == self._file.options.symbol else "the name of the file"
        for day, example in days.items():
            if not first <= day < after:
                self._table.ask(
                    *example,
                    f"is outside the life of {contract.name}, which {source} gives as this table's contract."
                    " A continuous series joins many contracts and cannot be read as one: use each contract's"
                    " own history, or a table with a symbol column",
                )

    def _see_numbers(self) -> None:
        """Sorts the prices and strikes into their groups."""
        layout, groups = self._layout, Memo(self._layout, NAMING, self._groups)
        prices = [role for role in (layout.first(*ONE_PRICE), "bid", "ask") if layout.has(role)]
        for role in [""] if layout.clearing_kind else prices:
            for row in self._table.distinct(role, *NAMING):
                of_price, of_strike, strike = groups.of(row)
                _count(of_price, row[role], row)
                _count(of_strike, strike, row)

    def _groups(self, row: Row) -> tuple[Numbers, Numbers, str]:
        """Where the row's price and its strike are counted, and that strike."""
        if (found := self._contracts.of_row(row, self.latest.year)) is None:
            return {}, {}, ""
        strike = self._contracts.written.of(row)[2]
        strike = format_price(found.strike) if isinstance(found, Series) else strike
        return self.numbers[price_group(found, bool(strike))], self.numbers[strike_group(found)], strike

    def _mark(self) -> str:
        table, votes, given = self._table, Votes(), self._file.options.decimal_mark
        for group, numbers in self.numbers.items():
            for text, (line, times) in {} if group.in_symbol else numbers.items():
                votes.cast(self._marks_of_price(text, group), (line, text), times)
        for role in filter(self._layout.has, (*_COUNTS.split(), "delta")):
            for text, line in table.words(self._layout.columns[role]).items():
                # Nobody writes one lot as 1,000; some programs write it as 1.000.
                marks = "." * ("." in text) + "," * ("," in text)
                if marks and role != "delta":
                    marks = _one_mark(by_mark(read_count, text, "", True), "." if "," in text else "?")
                votes.cast(marks, (line, text))
        if votes["."] != votes[","]:
            return max(".,", key=votes.__getitem__)
        doubt = votes.first.get(",") or votes.first.get("?")
        if doubt and "," not in doubt[1] and self._layout.header.separator == ",":
            # A flag that was given for another table must not make 2.125 into 2125.
            if given == "comma":
                self._file.note("has commas between its cells, so its points were read as decimal points")
            return "."
        if given or doubt is None:
            return "," if given == "comma" else "."
        own, other = ("comma", "point") if "," in doubt[1] else ("point", "comma")
        return table.ask(
            *doubt,
            f"may have a decimal or a thousands mark; give --decimal-mark {own} if its {own} marks decimals,"
            f" or --decimal-mark {other} if it marks thousands",
        )

    def _marks_of_price(self, text: str, group: Group) -> str:
        spec = self._file.rulebook.products[group.product]
        values = by_mark(millionths, text, spec.eighths) if "." in text or "," in text else {}
        # 612,250 is no price if the comma marks thousands, and nobody writes a strike of a dollar as 1,000.
        in_eighths = any(flag.endswith("eighths") for flag in self._file.options.prices)
        sane = [mark for mark in values if abs(values[mark]) <= spec.plausible[1] * (10 if in_eighths else 1)]
        likely = sane[0] if len(sane) == 1 else "." if group.is_strikes and ",000" in text else "?"
        return _one_mark(values, likely)


def _count(numbers: Numbers, text: str, row: Row) -> None:
    if (seen := numbers.get(text)) is not None:
        seen[1] += row.repeats
    elif text and len(numbers) < MAX_KEPT:
        numbers[text] = [row.line, row.repeats]


def _one_mark(values: dict[str, object], in_doubt: str) -> str:
    """The only decimal mark that a number fits; `in_doubt` if the two give different values; or nothing."""
    return "".join(values) if len(values) == 1 else in_doubt if len(set(values.values())) > 1 else ""
