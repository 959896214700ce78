"""Daily settlements as a table: Barchart's daily bars, or the columns date, symbol and settle."""

import re
from collections.abc import Iterable, Iterator
from datetime import time
from typing import Any, Final

from streams.feeds.entries import NO_TIME, TICKS_RANK, Entry, InputFile
from streams.feeds.table import Columns, Header
from streams.model.errors import BadRecord, OtherProduct, quoted
from streams.model.messages import encode
from streams.model.prices import parse_price, to_number
from streams.model.times import format_time, parse_date
from streams.model.topics import TICKS
from streams.rulebook.book import Rulebook

PLAIN_COLUMNS: Final = ("symbol", "date", "settle")
BARCHART_COLUMNS: Final = ("symbol", "tradingday", "close")
_OPEN_INTEREST: Final = "openinterest"
_COUNT: Final = re.compile(r"(\d{1,9})(\.0*)?", re.ASCII)


def recognises(header: Header) -> bool:
    # Barchart's intraday bars have the same columns less the open interest. Their closes settle nothing.
    intraday = header.has("timestamp") and not header.has(_OPEN_INTEREST)
    return header.has(*PLAIN_COLUMNS) or (header.has(*BARCHART_COLUMNS) and not intraday)


def read(file: InputFile, header: Header, lines: Iterable[tuple[int, bytes]]) -> Iterator[Entry]:
    names = PLAIN_COLUMNS if header.has(*PLAIN_COLUMNS) else BARCHART_COLUMNS
    columns = Columns(header, (*names, _OPEN_INTEREST) if header.has(_OPEN_INTEREST) else names)
    ts = NO_TIME
    for line, row in lines:
        try:
            if cells := columns.read(row):
                ts, product, payload = _settlement(file.rulebook, *cells)
                yield (ts, TICKS_RANK, file.index, line, TICKS, product, payload, None)
        except BadRecord as error:
            if not columns.is_header(row):
                yield file.unreadable(line, row, error, ts)


def _settlement(
    rulebook: Rulebook, symbol: str, date_text: str, price: str, open_interest: str = ""
) -> tuple[int, str | None, bytes]:
    """A final settlement, timed at its product's close."""
    calendar = rulebook.calendar
    day = parse_date(date_text, "the date")
    if day.year not in calendar.years:
        raise BadRecord(
            "bad_date", f"{day} is outside the calendar, {calendar.years[0]} to {calendar.years[-1]}"
        )
    fields: dict[str, Any] = {"symbol": symbol, "price": price, "trade_date": day, "final": True}
    try:
        product = rulebook.symbols.parse(symbol, day.year).product
    except OtherProduct:
        # Its hours are unknown, and any time will do for a record that is only counted.
        ts = calendar.at(day, time(12))
        return ts, None, _record(ts, fields)
    if not calendar.is_business_day(day):
        raise BadRecord("bad_date", f"{day} is not a business day, so nothing settled on it")
    eighths = rulebook.products[product].eighths
    fields["price"] = to_number(parse_price(price, eighths=eighths, field="the settlement"))
    if open_interest:
        fields["open_interest"] = _count(open_interest)
    ts = rulebook.sessions(product).close(day)
    return ts, product, _record(ts, fields)


def _record(ts: int, fields: dict[str, Any]) -> bytes:
    return encode({"type": "settlement", "ts": format_time(ts)} | fields)


def _count(text: str) -> int:
    if match := _COUNT.fullmatch(text):
        return int(match[1])
    raise BadRecord("bad_size", f"the open interest is {quoted(text)}; give digits alone, or nothing")
