"""What every kind of table reads from a row: its time, its contract, its prices and its counts."""
# Compiled with mypyc.

from contextlib import suppress
from datetime import date, tzinfo
from functools import lru_cache
from typing import Final
from zoneinfo import ZoneInfo

from streams.feeds.entries import FeedError
from streams.feeds.tables.layout import Question
from streams.feeds.tables.months import too_early
from streams.feeds.tables.numbers import read_count, read_price
from streams.feeds.tables.options import UNITS
from streams.feeds.tables.roles import ONE_PRICE
from streams.feeds.tables.rows import Cells, Rows
from streams.feeds.tables.survey import Dialect
from streams.feeds.tables.times import Moment, find_zone, instant, read_date, readings, split_moment
from streams.feeds.tables.units import Group, finest_tick, has_strike, in_cents, price_group, strike_group
from streams.model.errors import BadRecord, quoted
from streams.model.instruments import Chain, Future, Instrument, MiniFuture, Series, Spread
from streams.model.prices import format_price

_MAX_KEPT: Final = 1 << 11  # cells that a reader remembers
_DAY_ENDS: Final = ("before-open", "after-processing")


class Contract:
    """What a row is about. `instrument` is None, and `product` empty, if it is another product's."""

    def __init__(self, name: str, instrument: Instrument | None) -> None:
        self.name, self.instrument = name, instrument
        self.product = "" if instrument is None else instrument.product
        # Of a mini, only positions are used.
        self.has_prices = instrument is not None and not isinstance(instrument, MiniFuture)
        self.prices: dict[str, int] = {}  # those that have been read, by their cells


class Values:
    """Reads cells in a table's dialect. Each method raises `BadRecord` for a cell that cannot be read."""

    def __init__(self, rows: Rows, dialect: Dialect) -> None:
        layout, options = rows.layout, rows.file.options
        self.rows, self.dialect, self.rulebook = rows, dialect, rows.file.rulebook
        self.price_role = layout.first(*ONE_PRICE) or ""
        self._years = self.rulebook.calendar.years
        self._contract = lru_cache(maxsize=1 << 10)(self._read_contract)
        self._counts: dict[str, int] = {}
        self._last_moment: object = None
        self._last_time = date.min, 0
        self._noted_off_tick = False
        self._is_dated = layout.first("date", "time") is not None
        titled = find_zone(f"{layout.title('time')} {layout.title('date')}")[0]
        flagged = ZoneInfo(options.timezone) if options.timezone else None
        self.zone: tzinfo = titled or dialect.zone or flagged or self.rulebook.calendar.zone
        if dialect.zone and not titled and dialect.kind != "settlements":
            rows.file.note(f"says that its times are in {dialect.zone}, and was read so")
        self._unknown_zone = self._unknown_in_title()
        # Which end of its day a row with only a date is from, if that is how its time is known.
        self.day_end = "after-processing" if dialect.kind == "assignments" else ""
        self._given = self._given_time() if dialect.kind == "positions" else None

    def _unknown_in_title(self) -> str:
        """The words in the title of the times that may name a zone which we do not know."""
        layout = self.rows.layout
        # A title that the user gave its role can be any word.
        if layout.header.given.keys() & {"time", "date"} and "(" not in layout.title("time"):
            return ""
        zone, words = find_zone(layout.title("time"))
        return words if zone or words else find_zone(layout.title("date"))[1]

    def _given_time(self) -> Moment | None:
        """What `--positions-time` says. Its day is empty if it leaves that to the table."""
        if (text := self.rows.file.options.positions_time) is None:
            return None
        typed = quoted(text)
        dated, _, last = text.strip().lower().rpartition(" ")
        if last in _DAY_ENDS:
            self.day_end, text = last, f"{dated} 00:00".strip()
        try:
            given = split_moment(text)
            if given.clock is not None and not given.day and self._is_dated:
                return given
            if given.clock is None or len(set(readings(given.day).values())) != 1:
                forms = f"YYYY-MM-DD HH:MM, or a date and {' or '.join(_DAY_ENDS)}"
                raise BadRecord("bad_time", f"{typed} is not a date and a time, as {forms}")
            day = read_date(given.day, next(iter(readings(given.day))), self._years, "bad_time")
            instant(
                day, given.clock, given.zone or self.zone
            )  # refuses an hour that the clocks skip or repeat
            return Moment(str(day), given.clock, given.zone)
        except BadRecord as error:
            raise FeedError(f"--positions-time: {error.detail}") from None

    def when(self, cells: Cells) -> tuple[date, int]:
        """The row's calendar day and instant. Raises `Question` for a zone that we do not know."""
        given = self._given
        moment = given if given is not None and not self._is_dated else self.rows.moment(cells)
        if moment is not self._last_moment:
            self._last_time = self._read_time(moment, cells.get("zone") or self._unknown_zone)
            self._last_moment = moment
        return self._last_time

    def _read_time(self, moment: Moment, zone_name: str) -> tuple[date, int]:
        day, given = read_date(moment.day, self.dialect.order, self._years, "bad_time"), self._given
        clock, zone = moment.clock, moment.zone
        if self.day_end and not clock:
            return day, self._end_of_day(day)
        if zone_name and zone is None and not self.rows.file.options.timezone:
            raise Question(zone_name, "is not a zone that we know; name it, as in --timezone Europe/London")
        if clock is None and given is not None:
            clock, zone = given.clock, given.zone
            if given.day not in ("", str(day)):
                self.rows.file.note(
                    "has dates of its own, and took only the time of day from --positions-time"
                )
        if clock is None:
            raise BadRecord("bad_time", f"{quoted(moment.day)} has no time of day")
        return day, instant(day, clock, self.zone if zone is None else zone)

    def _end_of_day(self, day: date) -> int:
        """Nothing is held before one day's open that was not held after the last day's processing."""
        rulebook, calendar = self.rulebook.whole, self.rulebook.calendar
        if self.day_end == "before-open":
            day = calendar.previous_business_day(day)
        specs = [rulebook.product(code, day) for code in rulebook.products]
        times = [each.final_processing for s in specs for each in (s.options, s.spread_options) if each]
        return calendar.at(day, max(times))

    def contract(self, cells: Cells, day: date) -> Contract:
        right = cells.get("right", cells.get("type", ""))
        return self._contract(cells["symbol"], cells.get("strike", ""), right, day)

    def _read_contract(self, symbol: str, strike: str, right: str, day: date) -> Contract:
        name, found = self.rows.contract(symbol, day.year)
        if found is None:
            return Contract(name, None)
        if too_early(found, day):
            raise BadRecord("bad_symbol", f"{name} is not listed as early as {day}")
        if isinstance(found, Series):
            level = self._strike(format_price(found.strike), ".", found)
            if right.upper() in ("C", "P", "CALL", "PUT") and right[0].upper() != found.right:
                raise BadRecord(
                    "bad_symbol", f"the put/call is {quoted(right)}, but the symbol is {quoted(symbol)}"
                )
            if has_strike(strike) and self._is_another(strike, found, level):
                raise BadRecord(
                    "bad_symbol", f"the strike is {quoted(strike)}, but the symbol is {quoted(symbol)}"
                )
            return self._series(found.chain.name, found.right, level, day)
        right = right.upper()
        if right not in ("C", "P", "CALL", "PUT"):
            if not has_strike(strike):
                return Contract(name, found)
            raise BadRecord("bad_symbol", f"a strike needs C or P in a put/call column, not {quoted(right)}")
        level = self._strike(strike, self.dialect.mark, found)
        prefix = "" if isinstance(found, Chain) else "CSO." if isinstance(found, Spread) else "O"
        return self._series(prefix + name, right[0], level, day)

    def _series(self, chain: str, right: str, strike: int, day: date) -> Contract:
        name, found = self.rows.contract(f"{chain} {right}{format_price(strike)}", day.year)
        return Contract(name, found)

    def _is_another(self, strike: str, series: Series, level: int) -> bool:
        """Whether `strike` is a number, and in no unit the symbol's, which was read as `level`."""
        spec, read = self.rulebook.products[series.product], set[int]()
        for unit in UNITS:
            for mark in ".,":
                with suppress(BadRecord):
                    read.add(read_price(strike, mark, spec.eighths, unit, "the strike", finest_tick(spec)))
        return bool(read) and not read & {level, series.strike}

    def _strike(self, text: str, mark: str, of: Instrument) -> int:
        spec, group = self.rulebook.products[of.product], strike_group(of)
        unit, tick = self._unit(group), finest_tick(spec)
        level = read_price(text, mark, spec.eighths, unit, "the strike", tick)
        # Positions from several sources may have 600 beside 6.5.
        if unit == "dollars" and abs(level) > spec.plausible[1] / (1 if group.what == "strikes" else 10):
            level = read_price(text, mark, spec.eighths, "cents", "the strike", tick)
        if group.what == "strikes" and level > spec.plausible[1]:
            raise BadRecord(
                "bad_symbol",
                f"the strike is {quoted(text)}, above any price of {of.product}, and may have lost a decimal"
                f" point; write it in {spec.unit}",
            )
        return level

    def _unit(self, group: Group) -> str:
        spec, unit = self.rulebook.products[group.product], self.dialect.units.get(group, self.dialect.unit)
        return unit if in_cents(spec) and (unit != "eighths" or spec.eighths) else "cents"

    def price(self, text: str, contract: Contract, field: str) -> int:
        """A price of one of our contracts, whose kind decides the unit."""
        if (price := contract.prices.get(text)) is None:
            assert contract.instrument is not None
            price = self._read_price(text, contract.instrument, field)
            if len(contract.prices) < _MAX_KEPT:
                contract.prices[text] = price
        return price

    def _read_price(self, text: str, of: Instrument, field: str) -> int:
        group = price_group(of)
        spec = self.rulebook.products[group.product]
        tick = finest_tick(spec)
        price = read_price(text, self.dialect.mark, spec.eighths, self._unit(group), field, tick)
        tick = spec.tick if isinstance(of, Future) else tick
        is_cabinet = group.what == "premiums" and 0 < price < tick
        if price % tick and not is_cabinet and not self._noted_off_tick:
            self._noted_off_tick = True
            self.rows.file.note(
                f"has prices between ticks, which were not rounded; the first is {quoted(text)},"
                f" where {group} move by {format_price(tick)}"
            )
        return price

    def count(self, text: str, field: str) -> int | None:
        if (count := self._counts.get(text)) is None:
            count = read_count(text, self.dialect.mark, field)
            if count is not None and len(self._counts) < _MAX_KEPT:
                self._counts[text] = count
        return count
