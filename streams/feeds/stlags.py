"""CME's `stlags` text report: under a heading for each future and chain, a row for each month or strike."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Final

from streams.feeds.codes import NO_SETTLEMENT, OTHER_PRODUCTS, Codes, Listed
from streams.feeds.entries import NO_TIME, FeedEntry, FeedError, InputFile
from streams.feeds.lines import Line
from streams.model.errors import BadRecord, quoted
from streams.model.instruments import Chain, Future, Right, Series, month_index
from streams.model.prices import SCALE, parse_price
from streams.rulebook.listing import terms_for

_TITLE: Final = re.compile(r"\s*([A-Z -]*)PRICES AS OF (\d\d?)/(\d\d?)/(\d{4}|\d\d)\b")
_END: Final = "END OF REPORT"
_MONTHS: Final = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JLY", "AUG", "SEP", "OCT", "NOV", "DEC")
_MONTH: Final = re.compile(rf"({'|'.join(_MONTHS)}|JUL)(\d\d)")
_CODE: Final = re.compile(r"[A-Z0-9]{1,8}")
_STRIKE: Final = re.compile(r"-?\d{1,9}", re.ASCII)
# What follows the first word in a row, and never in a heading.
_OPENING: Final = re.compile(r"-{2,}|CAB[AB]?|[-+]?[\d.']+[AB]?")
_WORD: Final = re.compile(r"\S+")
_COLUMN_NAME: Final = re.compile(r"(ACTUAL |EST\. )?\S+")
_RIGHTS: Final[dict[str, Right]] = {"CALL": "C", "PUT": "P"}
# The columns. Those up to the change are always filled; the others are told apart by where they end.
_SETTLEMENT, _VOLUME, _PRIOR_SETTLEMENT, _OPEN_INTEREST = 5, 7, 8, 10
_ALWAYS_FILLED, _COLUMNS = 7, 11
_MAX_SHIFT_CHARS: Final = 2
_NOTES: Final = {
    "prior": "was read only for its futures' settlements of the business day before",
    "both": "was read for its futures' settlements of the business day before too",
}


@dataclass(frozen=True)
class _Section:
    """`listed` is None for a product that is not carried. A chain's has its month and its right."""

    listed: Listed | None
    month: str = ""
    right: Right | None = None


def recognises(head: Sequence[bytes]) -> bool:
    return any(_TITLE.match(line.decode("latin-1")) for line in head) and any(
        line.split()[:2] == [b"STRIKE", b"OPEN"] for line in head
    )


def read(file: InputFile, lines: Iterable[Line]) -> Iterator[FeedEntry]:
    """The settlements. The open interest that they carry is the prior day's, as in FIXML."""
    file.format = "CME's settlement report (stlags)"
    if note := _NOTES.get(file.options.report_day):
        file.note(note)
    return _ReportReader(file).entries(lines)


class _ReportReader:
    def __init__(self, file: InputFile) -> None:
        self._file, self._rulebook = file, file.rulebook
        self._own, self._prior = file.options.report_day != "prior", file.options.report_day != "own"
        self._codes = Codes(file.rulebook).clearing
        self._day: date | None = None  # None outside a report
        self._final = False
        self._column_ends: list[int] = []
        self._section: _Section | None = None

    def entries(self, lines: Iterable[Line]) -> Iterator[FeedEntry]:
        file, ts, ended = self._file, NO_TIME, False
        for number, line in lines:
            text = line.decode("latin-1").expandtabs()
            words = text.split()
            if not words or words[0] in ("MTH/", "TOTAL"):
                continue
            if title := _TITLE.match(text):
                self._begin(title, number)
            elif self._day is None:
                file.ignored["lines outside a report"] += 1
            elif _END in text:
                self._day, ended = None, True
            elif words[0] == "STRIKE":
                self._column_ends = [name.end() for name in _COLUMN_NAME.finditer(text)]
            else:
                try:
                    if not _is_row(words):
                        self._section = None  # so that rows under a bad heading join no other chain
                        self._section = self._heading(words)
                    else:
                        # A row is read whole before any of it is given, so that a dead letter stands alone.
                        for entry in list(self._row(number, text, words, self._day)):
                            ts = entry[0]
                            yield entry
                except BadRecord as error:
                    yield file.unreadable(number, line, error, ts)
        if self._day is not None or not ended:
            raise FeedError(f"{file.path}: there is no {_END}, so the report is cut short; download it again")

    def _begin(self, title: re.Match[str], number: int) -> None:
        place, calendar = f"{self._file.path}: line {number}", self._rulebook.calendar
        month, day_of_month, year = map(int, title.groups()[1:])
        try:
            day = date(year + (2000 if year < 100 else 0), month, day_of_month)
        except ValueError:
            raise FeedError(f"{place}: the report's date is not month/day/year") from None
        if day.year not in calendar.years or not calendar.is_business_day(day):
            raise FeedError(f"{place}: the report is of {day}, which is not a business day of the calendar")
        if self._day is not None:
            raise FeedError(f"{place}: a report begins before the {_END} of the one above")
        self._day, self._final, self._section = day, title[1].split()[:1] == ["FINAL"], None
        if not self._final:
            self._file.note("does not say that it is final, so its settlements are preliminary")

    def _heading(self, words: list[str]) -> _Section:
        if len(words) < 2 or not _CODE.fullmatch(words[0]):
            raise BadRecord("bad_row", "this is neither a row of prices nor a product's heading")
        listed, right = self._codes.get(words[0]), _RIGHTS.get(words[-1])
        # A synthetic future may share the code of its spread option.
        if listed and (listed.meaning == "future") == (right is None and not _MONTH.fullmatch(words[1])):
            return _Section(listed, words[1], right)
        self._file.name_not_carried(words[0])
        return _Section(None)

    def _row(self, number: int, text: str, words: list[str], day: date) -> Iterator[FeedEntry]:
        file, section = self._file, self._section
        if section is None:
            raise BadRecord("bad_row", "this row is under no product's heading")
        if section.listed is None:
            file.ignored[OTHER_PRODUCTS] += 1
            return
        is_future = section.listed.meaning == "future"
        if not (self._own or is_future):
            return
        cells, spec = self._cells(text), self._rulebook.products[section.listed.product]
        symbol = self._symbol(section.listed, section, words[0])
        if isinstance(symbol, Series) and terms_for(spec, symbol.chain) is None:
            file.ignored[OTHER_PRODUCTS] += 1
            file.name_not_carried(section.listed.code)
            return
        if self._prior and is_future and (price := self._price(symbol, cells, _PRIOR_SETTLEMENT)) is not None:
            before = self._rulebook.calendar.previous_business_day(day)
            yield file.settlement(number, symbol, before, price, final=True, open_interest=_interest(cells))
        if self._own and (price := self._price(symbol, cells, _SETTLEMENT)) is not None:
            # Yesterday's nothing must not let a strike be delisted that has traded since.
            lots = _interest(cells) or (None if _VOLUME in cells else 0)
            yield file.settlement(number, symbol, day, price, final=self._final, open_interest=lots)

    def _price(self, symbol: Future | Series, cells: dict[int, str], column: int) -> int | None:
        settled = cells.get(column, "")
        if not settled.strip("-"):
            self._file.ignored[NO_SETTLEMENT] += 1
            return None
        if settled == "CAB" and isinstance(symbol, Series):
            return self._file.cabinet_premium()
        eighths = self._rulebook.products[symbol.product].eighths
        # The report leaves out the zero of 0'4.
        return parse_price(re.sub(r"^(-?)'", r"\g<1>0'", settled), eighths=eighths, field="SETT")

    def _cells(self, text: str) -> dict[int, str]:
        words, ends = list(_WORD.finditer(text)), self._column_ends
        if len(ends) != _COLUMNS:
            raise FeedError(f"{self._file.path}: the line that begins STRIKE should name {_COLUMNS} columns")
        if len(words) < _ALWAYS_FILLED:
            raise BadRecord(
                "bad_row", f"a row has at least {_ALWAYS_FILLED} cells, and this one {len(words)}"
            )
        cells = {column: word[0] for column, word in enumerate(words[:_ALWAYS_FILLED])}
        for word in words[_ALWAYS_FILLED:]:
            shift, column = min((abs(end - word.end()), column) for column, end in enumerate(ends))
            if shift > _MAX_SHIFT_CHARS or column in cells:
                raise BadRecord("bad_row", f"{quoted(word[0])} is under no column; keep the report's spaces")
            cells[column] = word[0]
        return cells

    def _symbol(self, listed: Listed, section: _Section, first: str) -> Future | Series:
        contract = listed.contract(
            self._rulebook, _month(first if listed.meaning == "future" else section.month)
        )
        if not isinstance(contract, Chain):
            return contract
        if section.right is None:
            raise BadRecord("bad_symbol", "the heading above ends in neither CALL nor PUT")
        if not _STRIKE.fullmatch(first):
            raise BadRecord("bad_symbol", f"the strike is {quoted(first)}; give digits alone")
        return Series(contract, section.right, int(first) * self._strike_unit(contract))

    def _strike_unit(self, chain: Chain) -> int:
        """A strike has no point. It has as many decimals as a premium, where eighths count as one."""
        spec = self._rulebook.products[chain.product]
        terms, unit = terms_for(spec, chain), SCALE
        while (terms.premium_tick if terms else spec.tick) % unit:
            unit //= 10
        return SCALE // 10 if spec.eighths else unit


def _is_row(words: list[str]) -> bool:
    """A code may be two digits, as a spread's strike may, but a row goes on with prices."""
    if _MONTH.fullmatch(words[0]) or (len(words[0]) > 2 and _STRIKE.fullmatch(words[0])):
        return True
    prices = sum(_OPENING.fullmatch(word) is not None for word in words[1:6])
    return prices >= max(1, min(3, len(words) - 1))


def _interest(cells: dict[int, str]) -> int:
    lots = cells.get(_OPEN_INTEREST, "0")
    if not (lots.isascii() and lots.isdigit() and len(lots) < 10):
        raise BadRecord("bad_size", f"the open interest is {quoted(lots)}; give a whole number")
    return int(lots)


def _month(text: str) -> int:
    match = _MONTH.fullmatch(text)
    if match is None:
        raise BadRecord("bad_symbol", f"{quoted(text)} is not a month such as DEC27")
    return month_index(2000 + int(match[2]), _MONTHS.index(match[1].replace("JUL", "JLY")) + 1)
