"""CME's `stlags` text report: under a heading for each future and chain, a row for each month or strike."""
# Compiled with mypyc.

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from typing import Final

from streams.feeds.codes import NO_SETTLEMENT, OTHER_PRODUCTS, PRODUCT_CODE, Codes, Listed
from streams.feeds.entries import FeedEntry, InputFile
from streams.feeds.lines import Line, digits_of
from streams.model.errors import BadRecord, quoted
from streams.model.instruments import Chain, Right, month_index, series_name
from streams.model.prices import SCALE, parse_price
from streams.rulebook.listing import terms_for

_TITLE: Final = re.compile(r"\s*([A-Z -]*)PRICES AS OF (\d\d?)/(\d\d?)/(\d{4}|\d\d)\b")
_END: Final = "END OF REPORT"
_MONTHS: Final = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JLY", "AUG", "SEP", "OCT", "NOV", "DEC")
_MONTH: Final = re.compile(rf"({'|'.join(_MONTHS)}|JUL)(\d\d)")
_STRIKE: Final = re.compile(r"-?\d{1,9}", re.ASCII)
# What follows the first word in a row, and never in a heading.
_OPENING: Final = re.compile(r"-{2,}|CAB[AB]?|[-+]?[\d.']+[AB]?")
_COLUMN_NAME: Final = re.compile(r"(ACTUAL |EST\. )?\S+")
_RIGHTS: Final[dict[str, Right]] = {"CALL": "C", "PUT": "P"}
# The columns. Those up to the change are always filled; the others are told apart by where they end.
_SETTLEMENT, _VOLUME, _PRIOR_SETTLEMENT, _OPEN_INTEREST = 5, 7, 8, 10
_ALWAYS_FILLED, _COLUMNS = 7, 11
_SHIFTS: Final = (2, -2, 1, -1, 0)  # the nearest last


@dataclass
class _Section:
    """What a heading says of the rows under it."""

    listed: Listed | None  # None for a product that is not carried
    chain: Chain | None = None
    right: Right = "C"
    strike_unit: int = 0  # what a strike's last digit counts, since it has no point


def recognises(head: Sequence[bytes]) -> bool:
    has_columns = any(line.split()[:2] == [b"STRIKE", b"OPEN"] for line in head)
    return has_columns and any(_TITLE.match(line.decode("latin-1")) for line in head)


def read(file: InputFile, lines: Iterable[Line]) -> Iterator[FeedEntry]:
    """The settlements, which define their series. Their open interest is the prior day's, as in FIXML."""
    file.format = "CME's settlement report (stlags)"
    if file.options.report_day != "own":
        how = "only" if file.options.report_day == "prior" else "also"
        file.note(f"was read {how} for its futures' settlements of the business day before")
    report: _Report | None = None
    for number, line in lines:
        words = (text := line.decode("latin-1")).split()
        if title := _TITLE.match(text):
            if report:
                raise file.error(f"line {number}: a report begins before the {_END} of the one above")
            report = _Report(file, title, number)
        elif not words or words[0] in ("MTH/", "TOTAL"):
            continue
        elif report is None:
            file.ignored["lines outside a report"] += 1
        elif _END in text:
            report = None
        else:
            try:
                yield from report.read(number, text, words)
            except BadRecord as error:
                yield file.unreadable(number, line, error, file.ts)
    if report:
        raise file.error(f"there is no {_END}, so the report is cut short; download it again")


class _Report:
    """One day's report, from its title on."""

    def __init__(self, file: InputFile, title: re.Match[str], number: int) -> None:
        self._file, self._rulebook, self._codes = file, file.rulebook, Codes(file.rulebook).clearing
        self._own, self._prior = file.options.report_day != "prior", file.options.report_day != "own"
        self._columns: dict[int, int] = {}  # by where a cell ends, which may be a little off
        self._section: _Section | None = None
        month, day_of_month, year = map(int, title.groups()[1:])
        try:
            day = self._day = date(year + (2000 if year < 100 else 0), month, day_of_month)
        except ValueError:
            raise file.error(f"line {number}: the report's date is not month/day/year") from None
        if not file.rulebook.calendar.is_business_day(day):
            raise file.error(f"line {number}: the report's {day} is not a business day of the calendar")
        self._final = title[1].split()[:1] == ["FINAL"]
        if not self._final:
            file.note("does not say that it is final, so its settlements are preliminary")

    def read(self, number: int, text: str, words: list[str]) -> list[FeedEntry]:
        """Reads a line whole before any of it is given, so that a dead letter stands alone."""
        if words[0] == "STRIKE":
            ends = [name.end() for name in _COLUMN_NAME.finditer(text.expandtabs())]
            shifted = {end + shift: column for shift in _SHIFTS for column, end in enumerate(ends)}
            self._columns = shifted if len(ends) == _COLUMNS else {}
        elif not _is_row(words):
            self._section = None  # so that rows under a bad heading join no other chain
            self._section = self._heading(words)
        elif (section := self._section) is None:
            raise BadRecord("bad_row", "this row is under no product's heading")
        elif section.listed is None:
            self._file.ignored[OTHER_PRODUCTS] += 1
        elif self._own or section.chain is None:
            return self._row(number, section.listed, section, self._cells(text, words))
        return []

    def _heading(self, words: list[str]) -> _Section:
        if len(words) < 2 or not PRODUCT_CODE.fullmatch(words[0]):
            raise BadRecord("bad_row", "this is neither a row of prices nor a product's heading")
        listed, right = self._codes.get(words[0]), _RIGHTS.get(words[-1])
        is_future = right is None and not _MONTH.fullmatch(words[1])
        # A synthetic future may share the code of its spread option.
        if listed and (listed.meaning == "future") == is_future:
            if is_future:
                return _Section(listed)
            chain = listed.contract(self._rulebook, _month(words[1]))
            assert isinstance(chain, Chain)
            if right is None:
                raise BadRecord("bad_symbol", "this heading ends in neither CALL nor PUT")
            if terms := terms_for(spec := self._rulebook.products[listed.product], chain):
                # A strike has as many decimals as a premium, where eighths count as one.
                unit = next(SCALE // 10**n for n in range(7) if terms.premium_tick % (SCALE // 10**n) == 0)
                return _Section(listed, chain, right, SCALE // 10 if spec.eighths else unit)
        self._file.name_not_carried(words[0])
        return _Section(None)

    def _row(self, line: int, listed: Listed, section: _Section, cells: list[str]) -> list[FeedEntry]:
        file, chain, day, found = self._file, section.chain, self._day, []
        of = chain or listed.contract(self._rulebook, _month(cells[0]))
        if chain and not _STRIKE.fullmatch(cells[0]):
            raise BadRecord("bad_symbol", f"the strike is {quoted(cells[0])}; give digits alone")
        symbol = series_name(of.name, section.right, int(cells[0]) * section.strike_unit) if chain else None
        held = digits_of(cells[_OPEN_INTEREST] or "0", "the open interest", "bad_size")
        if self._prior and not chain and (price := self._price(listed, cells[_PRIOR_SETTLEMENT])) is not None:
            before = self._rulebook.calendar.previous_business_day(day)
            found.append(file.settlement(line, of, before, price, final=True, open_interest=held))
        if self._own and (price := self._price(listed, cells[_SETTLEMENT])) is not None:
            # Yesterday's nothing must not let a strike be delisted that has traded since.
            stated = {"open_interest": held or (None if cells[_VOLUME] else 0), "defines": True}
            found.append(file.settlement(line, of, day, price, final=self._final, symbol=symbol, **stated))
        return found

    def _price(self, listed: Listed, settled: str) -> int | None:
        if not settled.strip("-"):
            self._file.ignored[NO_SETTLEMENT] += 1
            return None
        if settled == "CAB" and listed.meaning != "future":
            return self._file.cabinet_premium()
        return _read_price(settled, self._rulebook.products[listed.product].eighths)

    def _cells(self, text: str, words: list[str]) -> list[str]:
        if not self._columns:
            raise self._file.error(f"the line that begins STRIKE should name {_COLUMNS} columns")
        if len(words) < _ALWAYS_FILLED:
            raise BadRecord("bad_row", f"a row has at least {_ALWAYS_FILLED} cells; this has {len(words)}")
        cells, rest = words[:_ALWAYS_FILLED] + [""] * (_COLUMNS - _ALWAYS_FILLED), text.expandtabs()
        for word in reversed(words[_ALWAYS_FILLED:]):
            rest = rest.rstrip()
            column = self._columns.get(len(rest), 0)
            if cells[column]:
                raise BadRecord("bad_row", f"{quoted(word)} is under no column; keep the report's spaces")
            cells[column], rest = word, rest[: -len(word)]
        return cells


@lru_cache(maxsize=1 << 14)
def _read_price(text: str, eighths: bool) -> int:
    # The report leaves out the zero of 0'4.
    return parse_price(re.sub(r"^(-?)'", r"\g<1>0'", text), eighths=eighths, field="SETT")


def _is_row(words: list[str]) -> bool:
    """A code may be two digits, as a spread's strike may, but a row goes on with prices."""
    if (len(words[0]) > 2 and _STRIKE.fullmatch(words[0])) or _MONTH.fullmatch(words[0]):
        return True
    prices = sum(_OPENING.fullmatch(word) is not None for word in words[1:6])
    return prices >= max(1, min(3, len(words) - 1))


def _month(text: str) -> int:
    if not (match := _MONTH.fullmatch(text)):
        raise BadRecord("bad_symbol", f"{quoted(text)} is not a month such as DEC27")
    return month_index(2000 + int(match[2]), _MONTHS.index(match[1].replace("JUL", "JLY")) + 1)
