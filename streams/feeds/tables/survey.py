"""What a whole table shows of its dates, decimal mark and unit. Keeps counts and examples, never rows."""
# Compiled with mypyc.

import re
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, tzinfo
from functools import lru_cache
from itertools import combinations
from typing import Final

from streams.feeds.entries import FeedError
from streams.feeds.lines import Line
from streams.feeds.tables.layout import Example, ask
from streams.feeds.tables.meanings import UnusedCells
from streams.feeds.tables.months import too_early, too_late
from streams.feeds.tables.numbers import read_count, read_roughly
from streams.feeds.tables.roles import ONE_PRICE
from streams.feeds.tables.rows import Cells, Rows
from streams.feeds.tables.times import ORDERS, Moment, readings, split_moment, zone_in_remark
from streams.feeds.tables.units import Group, UnitSurvey, has_strike, price_group, strike_group
from streams.model.errors import BadRecord, quoted
from streams.model.instruments import Instrument, Series
from streams.model.prices import format_price

_MARKS: Final = {"point": ".", "comma": ","}
_COUNTS: Final = (
    "size",
    "volume",
    "bid_size",
    "ask_size",
    "open_interest",
    "long",
    "short",
    "net",
    "assigned",
)
_KEPT_STAMPS: Final = 10_000
_KEPT_KINDS: Final = 1 << 16
_WRITTEN: Final = re.compile(
    r"\b(?:as of|downloaded|generated|exported|printed|created|updated|retrieved)\b.{0,80}?"
    r"(?P<day>\d{1,4}[-/.]\w{1,3}[-/.]\d{2,4}|(?:\d\d? [a-z]{3,9}|[a-z]{3,9} \d\d?),? \d{4})(?:T|,? (?:at )?)"
    r"(?P<clock>\d\d?:\d\d(?::\d\d)?(?: ?[ap]\.?m\b\.?)?)(?P<zone> ?[-+]\d\d:?\d\d| ?[a-z]{1,4}\b)?",
    re.IGNORECASE,
)


def stamp_of(rows: Rows, cells: Cells) -> Moment | None:
    """A daily row's time of day. Midnight only stands for the date."""
    with suppress(BadRecord):
        if (moment := rows.moment(cells)).clock:
            return moment
    return None


@dataclass
class DayEvidence:
    """What shows which trade date a daily row is of, and whether that day had ended."""

    latest: dict[str, date] = field(default_factory=dict)  # by the order of day, month and year
    stamps: dict[tuple[Moment, str], Example] = field(default_factory=dict)  # with a product
    written: Moment | None = None
    marks_settled: bool = False  # some price ends in s

    def see_stamp(self, stamp: Moment, product: str, example: Example) -> None:
        if len(self.stamps) < _KEPT_STAMPS:
            self.stamps.setdefault((stamp, product), example)

    def see_remark(self, text: str) -> None:
        """Looks for when the table was written, as in `Downloaded as of 02-19-2027 09:40am CST`."""
        if match := _WRITTEN.search(text):
            # The word after the time may be no zone.
            for zone in ("", match["zone"] or ""):
                with suppress(BadRecord):
                    self.written = split_moment(f"{match['day']} {match['clock']}{zone}")


@dataclass(frozen=True)
class Dialect:
    """How one table is to be read."""

    kind: str  # positions, fills, assignments, settlements or ticks
    order: str
    mark: str
    unit: str
    units: dict[Group, str]  # for a group that is not here, `unit`
    days: DayEvidence
    zone: tzinfo | None  # what a title or a footer gives
    newest_first: bool

    def described(self) -> dict[str, str]:
        """The decisions, as `inspect` shows them."""
        strikes = sorted({unit for group, unit in self.units.items() if group.is_strikes})
        return {
            "Holds": self.kind,
            "Unit": f"{self.unit}, for products quoted in cents" * (self.kind in ("settlements", "ticks")),
            "Strikes": " and ".join(strikes),
            "Decimal mark": "point" if self.mark == "." else "comma",
            "Date order": f"{self.order}, where a date leaves it open",
        }


def survey(rows: Rows, lines: Iterable[Line]) -> Dialect:
    """Looks through a whole table. Raises `FeedError` where it can be read in two ways."""
    votes = _Survey(rows)
    for line, row in lines:
        votes.see(line, row)
    return votes.dialect()


class _Repeated:
    """The first of the rows that differ only in what the survey does not judge, and how many they are."""

    def __init__(self, line: int, cells: Cells, moment: Moment) -> None:
        self.line, self.cells, self.moment = line, cells, moment
        self.times = 1


class _Survey:
    """Each cell votes for the readings that it fits, and the first to cast a vote is kept as its example."""

    def __init__(self, rows: Rows) -> None:
        layout = rows.layout
        self._rows, self._file, self._layout = rows, rows.file, layout
        self._votes: Counter[str] = Counter()
        self._first: dict[str, Example] = {}
        self._units, self._days = UnitSurvey(self._file, layout), DayEvidence()
        self._unused = UnusedCells(rows)
        self._on_date = lru_cache(maxsize=1 << 12)(self._date_votes)
        self._on_price = lru_cache(maxsize=1 << 13)(self._mark_votes)
        self._daily = not layout.clearing_kind and (
            layout.has("settle")
            or (layout.has("last", "open_interest") and "tradingday" in layout.header.names)
        )
        self._bars = layout.has("high") and not layout.first("bid", "ask")
        self._prices = [] if layout.clearing_kind else [layout.first(*ONE_PRICE) or "", "bid", "ask"]
        self._counts = [role for role in _COUNTS if layout.has(role)]
        self._judged = [
            each for each in ("strike", "right", "type", "delta", *self._prices) if layout.has(each)
        ]
        self._repeated: dict[str, _Repeated] = {}
        # For a table with no symbol column: what its symbol named on the first date.
        self._named: dict[str, Instrument] = {}
        self._last_bar: tuple[str, Moment] | None = None
        # How many more steps in time go forwards than backwards: within a day, and by the order of dates.
        self._day, self._clock, self._steps_in_day = "", 0, 0
        self._steps: Counter[str] = Counter()
        self._zone: tzinfo | None = None
        for title in self._file.titles:
            self._see_remark(title.encode())

    def see(self, line: int, row: bytes) -> None:
        try:
            if cells := self._rows.cells(row):
                self._see(line, row, cells)
        except BadRecord:
            self._see_remark(row)

    def _see_remark(self, row: bytes) -> None:
        text = row[:1000].decode(errors="replace")
        self._days.see_remark(text)
        self._zone = self._zone or zone_in_remark(text)

    def _see(self, line: int, row: bytes, cells: Cells) -> None:
        moment = self._rows.moment(cells, self._daily)
        votes, instrument = self._on_date(moment.day, cells["symbol"])
        if votes:
            self._see_step(moment)
        else:
            self._see_remark(row)
        if votes and self._bars and not self._daily and moment.clock is not None:
            self._see_bar(line, cells, moment)
        if instrument is not None and self._unused.may_speak(row):
            self._unused.check(line, row, cells, instrument)
        if instrument is not None and self._daily and (stamp := stamp_of(self._rows, cells)):
            self._days.see_stamp(stamp, instrument.product, (line, _typed_time(cells)))
        for role in self._counts:
            if (text := cells[role]) and not text.isdigit():
                self._count(_count_votes(text), line, text, 1)
        # A day has millions of ticks and few prices, so the rest is judged once for all rows that share it.
        judged = [moment.day, _timing(moment), cells["symbol"]]
        for role in self._judged:
            judged.append(cells[role])
        key = "\n".join(judged)
        if (repeated := self._repeated.get(key)) is not None:
            repeated.times += 1
            return
        self._repeated[key] = _Repeated(line, cells, moment)
        if len(self._repeated) >= _KEPT_KINDS:
            self._judge()

    def _see_step(self, moment: Moment) -> None:
        clock = moment.clock or 0
        if moment.day != self._day:
            before = readings(self._day)
            for order, day in readings(moment.day).items():
                if before.get(order, day) != day:
                    self._steps[order] += 1 if day > before[order] else -1
        elif clock != self._clock:
            self._steps_in_day += 1 if clock > self._clock else -1
        self._day, self._clock = moment.day, clock

    def _see_bar(self, line: int, cells: Cells, moment: Moment) -> None:
        last, symbol = self._last_bar, cells["symbol"]
        if last is None or last[0] == symbol:
            if last and last[1].day == moment.day and last[1].clock != moment.clock:
                self._count(("intraday",), line, _typed_time(cells), 1)
            self._last_bar = symbol, moment

    def _judge(self) -> None:
        for each in self._repeated.values():
            line, cells, moment, times = each.line, each.cells, each.moment, each.times
            votes, instrument = self._on_date(moment.day, cells["symbol"])
            self._count(votes, line, moment.day, times)
            if not votes:
                cause = "no date" if moment.clock is not None and not moment.day else "unread"
                self._count((cause,), line, _typed_time(cells), times)
            elif timing := _timing(moment):
                self._count((timing,), line, _typed_time(cells), times)
            if instrument is not None:
                self._judge_numbers(line, cells, instrument, times)
            if (text := cells.get("delta")) and ("." in text) != ("," in text):
                self._count(("mark ." if "." in text else "mark ,",), line, text, times)
        self._repeated.clear()

    def _judge_numbers(self, line: int, cells: Cells, instrument: Instrument, times: int) -> None:
        strike, product = cells.get("strike", ""), instrument.product
        right = cells.get("right") or cells.get("type", "")
        option = bool(strike) and (has_strike(strike) or right.upper() in ("C", "P", "CALL", "PUT"))
        if isinstance(instrument, Series):
            self._units.see(line, format_price(instrument.strike), strike_group(instrument), times)
        elif option:
            self._units.see(line, strike, strike_group(instrument), times)
            # Nobody writes a strike of one dollar as 1,000.
            votes = self._on_price(strike, product)
            self._count(
                ("mark .",) if votes == ("mark ?",) and ",000" in strike else votes, line, strike, times
            )
        for role in self._prices:
            if text := cells.get(role):
                self._count(self._on_price(text, product), line, text, times)
                self._units.see(line, text, price_group(instrument, option=option), times)
                if text[-1] in "sS" and text[-2:-1].isdigit():
                    self._days.marks_settled = True

    def _count(self, votes: tuple[str, ...], line: int, text: str, times: int) -> None:
        for vote in votes:
            self._votes[vote] += times
            self._first.setdefault(vote, (line, text))

    def _date_votes(self, text: str, symbol: str) -> tuple[tuple[str, ...], Instrument | None]:
        days = readings(text)
        year = next(iter(days.values())).year if days else self._file.rulebook.calendar.years[1]
        if len({day.year for day in days.values()}) > 1:
            # The contract tells which two digits are the year.
            fitting = {order: day for order, day in days.items() if self._listed(symbol, day)}
            days = fitting or {order: day for order, day in days.items() if order != "ymd"}
        votes = [*days, *(f"{a} {b}" for a, b in combinations(days, 2) if days[a] != days[b])]
        votes += [f"{a} not {b}" for a in days for b in ORDERS if b not in days]
        found = self._rows.contract(symbol, year)[1]
        for order, day in days.items():
            if day.year not in self._file.rulebook.calendar.years:
                continue
            self._days.latest[order] = max(day, self._days.latest.get(order, day))
            if found and not self._layout.has("symbol"):
                named = self._named.setdefault(symbol, found)
                if too_early(named, day) or too_late(named, day):
                    votes.append(f"outside {order} {named.name}")
        return tuple(votes), found

    def _listed(self, symbol: str, day: date) -> bool:
        found = self._rows.contract(symbol, day.year)[1]
        # A row from just after its contract's month still shows which digits are the year.
        return found is not None and not too_early(found, day) and not too_late(found, date(day.year, 1, 1))

    def _mark_votes(self, text: str, product: str) -> tuple[str, ...]:
        spec = self._file.rulebook.products[product]
        high = spec.plausible[1]
        values, votes = {}, []
        for mark in ".,":
            with suppress(BadRecord):
                values[mark] = read_roughly(text, mark, spec.eighths)
        if len(set(values.values())) > 1:
            # 612,250 is no price if the comma marks thousands.
            unit = self._units.own_unit or self._units.run_unit
            top = high * 10 if unit == "eighths" else high
            sane = [mark for mark, value in values.items() if abs(value) <= top]
            votes.append(f"mark {sane[0]}" if len(sane) == 1 else "mark ?")
        elif len(values) == 1:
            votes.append(f"mark {next(iter(values))}")
        return tuple(votes)

    def dialect(self) -> Dialect:
        self._judge()
        mark, kind, order = self._mark(), self._kind(), self._order()
        self._check_life(order)
        unit, units = self._units.decide(mark)
        newest_first = self._steps_in_day + self._steps[order] < 0
        return Dialect(kind, order, mark, unit, units, self._days, self._zone, newest_first)

    def _check_life(self, order: str) -> None:
        for symbol, contract in self._named.items():
            if example := self._first.get(f"outside {order} {contract.name}"):
                flagged = symbol == self._file.options.symbol
                ask(
                    self._file,
                    example,
                    f"is outside the life of {contract.name}, which"
                    f" {'--symbol' if flagged else 'the name of the file'} gives as this table's contract."
                    " A continuous series joins many contracts and cannot be read as one: use each contract's"
                    " own history, or a table with a symbol column",
                )

    def _kind(self) -> str:
        layout, path = self._layout, self._file.path
        if layout.is_positions:
            timed = self._votes["timed"] or self._votes["midnight"] or self._file.options.positions_time
            if not timed and (self._votes["mdy"] or self._votes["dmy"] or not layout.first("date", "time")):
                if layout.first("date", "time"):
                    cause = (
                        "have dates but no time of day; give --positions-time before-open for the start of"
                        " that day, or --positions-time after-processing if they include its exercises and"
                        " assignments"
                    )
                else:
                    cause = (
                        "have no date or time; say when they were held: --positions-time 'YYYY-MM-DD HH:MM',"
                        " with before-open or after-processing in place of HH:MM for a whole day's file"
                    )
                raise FeedError(f"{path}: these positions {cause}")
            return "positions"
        if layout.clearing_kind == "fills" and self._votes and not self._votes["timed"]:
            raise FeedError(
                f"{path}: these rows are fills, with no time of day, and not what is held; if a column has"
                " the time, give --columns time=NAME, or if they are open positions, give"
                f" {self._rows.flag('net', 'size')}"
            )
        if layout.clearing_kind == "assignments" and not layout.has("date"):
            raise FeedError(f"{path}: these assignments have no trade date; give --columns date=NAME")
        if layout.clearing_kind:
            return layout.clearing_kind
        if self._daily:
            return "settlements"
        votes, price = self._votes, layout.first("price", "last")
        if votes["timed"]:
            if votes["intraday"]:
                cause = "is a second bar of its day; intraday bars are neither trades nor settlements"
                ask(self._file, self._first["intraday"], cause)
            if self._bars and price:
                ask(
                    self._file,
                    self._first["timed"],
                    "has a time of day, so these may be intraday bars, which are neither trades nor"
                    f" settlements; if they are daily, give {self._rows.flag('settle', price)}",
                )
            return "ticks"
        if not layout.first("bid", "ask", "size"):
            return "settlements"
        if votes["midnight"] or not votes:
            return "ticks"
        if not any(votes[order] for order in ORDERS):
            if votes["no date"]:
                cause = "has no date, nor has any other row; if a column has it, give --columns date=NAME"
                ask(self._file, self._first["no date"], cause)
            ask(
                self._file,
                self._first["unread"],
                "cannot be read as a time such as 2027-01-04 13:20:00, nor can any other row's;"
                " if another column has the time, give --columns time=NAME",
            )
        advice = f" for settlements, give {self._rows.flag('settle', price)};" if price else ""
        raise FeedError(
            f"{path}: ticks need a time of day, and these rows have only dates;"
            f"{advice} if a column has the time, give --columns time=NAME"
        )

    def _order(self) -> str:
        votes, given = self._votes, self._file.options.date_order
        best = max(ORDERS, key=lambda order: (votes[order], order == given))
        for other in ORDERS:
            if given and (votes[given] == votes[best] or votes[f"{given} not {best}"]):
                if any(votes[" ".join(sorted((given, each), key=ORDERS.index))] for each in ORDERS):
                    self._file.note(f"has dates that can be read in two ways, and was read as {given}")
                return given
            pair = " ".join(sorted((best, other), key=ORDERS.index))
            advice = f"give --date-order {best} or --date-order {other}"
            if votes[other] == votes[best] and votes[pair]:
                days = readings(self._first[pair][1])
                ask(
                    self._file,
                    self._first[pair],
                    f"may be {days[best]} or {days[other]}; {advice}, in that order",
                )
            if votes[f"{other} not {best}"]:
                line, text = self._first[f"{best} not {other}"]
                cause = f"is in another order than {quoted(text)} on line {line}"
                ask(
                    self._file,
                    self._first[f"{other} not {best}"],
                    f"{cause}, so a date that fits both cannot be trusted; correct the table,"
                    f" or {advice} to read all in one order and refuse those that do not fit",
                )
        if given:
            self._file.note(f"has dates that only fit the order {best}, and was read so")
        return best

    def _mark(self) -> str:
        points, commas = self._votes["mark ."], self._votes["mark ,"]
        if points != commas:
            return "." if points > commas else ","
        given = self._file.options.decimal_mark
        doubt = self._first.get("mark ,") or self._first.get("mark ?")
        if doubt is None:
            return _MARKS[given or "point"]
        if "," not in doubt[1] and self._layout.header.separator == ",":
            # A flag that was given for another table must not make 2.125 into 2125.
            if given == "comma":
                self._file.note("has commas between its cells, so its points were read as decimal points")
            return "."
        if given:
            return _MARKS[given]
        own, other = ("comma", "point") if "," in doubt[1] else ("point", "comma")
        return ask(
            self._file,
            doubt,
            f"may have a decimal or a thousands mark; give --decimal-mark {own} if its {own} marks decimals,"
            f" or --decimal-mark {other} if it marks thousands",
        )


def _typed_time(cells: Cells) -> str:
    return cells.get("time") or cells.get("date", "")


def _timing(moment: Moment) -> str:
    return "" if moment.clock is None else "timed" if moment.clock else "midnight"


@lru_cache(maxsize=1 << 10)
def _count_votes(text: str) -> tuple[str, ...]:
    values = {}
    for mark in ".,":
        with suppress(BadRecord):
            values[mark] = read_count(text, mark, "", signed=True)
    if len(values) == 1:
        return (f"mark {next(iter(values))}",)
    if len(set(values.values())) > 1:
        # Nobody writes one lot as 1,000; some programs write it as 1.000.
        return ("mark ." if "," in text else "mark ?",)
    return ()
