"""CME DataMine's top of book, in fixed width or as CSV.

A trade is one row; a quote is a row for each side that it has.
"""
# Compiled with mypyc.

import re
from collections.abc import Iterable, Iterator, Sequence
from datetime import date, time
from functools import lru_cache
from typing import Final

from streams.feeds.codes import futures_by_clearing_code
from streams.feeds.datamine_layout import SPANS, TITLES, FixedColumns
from streams.feeds.entries import NO_TIME, TICKS_RANK, Entry, InputFile
from streams.feeds.tables.delimited import Columns, Header, name_of
from streams.model.errors import BadRecord, OtherProduct, quoted
from streams.model.instruments import MONTH_CODES, Future
from streams.model.prices import SCALE, format_price
from streams.model.times import SECOND, time_bytes
from streams.model.topics import TICKS

# The columns that are read, with their roles as `inspect` shows them.
_ROLES: Final = {
    "entrydate": "date",
    "tradetime": "time",
    "tradeseq": "joins the sides of a quote",
    "tickersym": "product",
    "foiind": "future or option",
    "deliverydate": "month",
    "trquantity": "size",
    "trprice": "price",
    "trprdecloc": "the price's decimals",
    "askbid": "ask, bid or trade",
    "indicativequote": "marks an indicative price",
    "marketquote": "marks a full quote",
    "cancelcode": "marks a cancelled price",
}
COLUMNS: Final = tuple(_ROLES)
_DIGITS: Final = re.compile(r"\d{1,9}", re.ASCII)
_TICKER: Final = re.compile(r"[A-Za-z0-9]{1,8}")
_SECOND: Final = re.compile(rb"\d+,(\d+),").match
_FIXED_SECOND: Final = re.compile(rb"\d{8}(\d{6})").match
_SEQUENCE_DIGITS: Final = 8
_COMMA: Final = 44
_ZERO: Final = 48
_NINE: Final = 57
_NO_BID: Final = b'"bid":null,"bid_size":null'
_NO_ASK: Final = b'"ask":null,"ask_size":null'
_MOST_KNOWN: Final = 100_000
_LONGEST_KNOWN: Final = 200


class _Contract:
    def __init__(self, symbol: bytes, product: str | None, eighths: bool) -> None:
        self.symbol = symbol
        self.product = product
        self.eighths = eighths
        # The sides of its last quote, as JSON.
        self.bid, self.ask = _NO_BID, _NO_ASK


class _Price:
    """What a row says after its sequence number. `text` is the price and size as JSON."""

    def __init__(
        self, day: str, contract: _Contract, side: str, text: bytes, flagged: bool, has_size: bool
    ) -> None:
        self.day = day
        self.contract = contract
        self.is_trade, self.is_bid = not side, side == "B"
        self.text = text
        self.flagged = flagged  # as a MarketQuote
        self.has_size = has_size


class _Quote:
    """The rows of one update so far. The sides are JSON text."""

    def __init__(
        self, contract: _Contract, sequence: bytes, ts: int, time_text: bytes, line: int, whole: bool
    ) -> None:
        self.contract = contract
        self.sequence = sequence
        self.ts = ts
        self.time_text = time_text
        self.line = line
        # An update repeats a side that has not changed, so a side with no row is empty. That does not follow
        # where the row lacks the MarketQuote flag, or where the other side may be in an unreadable row.
        self.whole = whole
        self.bid: bytes | None = None
        self.ask: bytes | None = None

    def entry(self, index: int) -> Entry:
        contract = self.contract
        if self.bid is not None or self.whole:
            contract.bid = _NO_BID if self.bid is None else self.bid
        if self.ask is not None or self.whole:
            contract.ask = _NO_ASK if self.ask is None else self.ask
        text = b'{"type":"quote","ts":"%b","symbol":"%b",%b,%b}' % (
            self.time_text, contract.symbol, contract.bid, contract.ask
        )  # fmt: skip
        return (self.ts, TICKS_RANK, index, self.line, TICKS, contract.product, text, None)


def recognises(header: Header) -> bool:
    return header.has(*COLUMNS)


def read(file: InputFile, header: Header, lines: Iterable[tuple[int, bytes]]) -> Iterator[Entry]:
    _describe(file, "as CSV", header.cells)
    return _entries(file, _Rows(file, header), lines)


def read_fixed_width(file: InputFile, lines: Iterable[tuple[int, bytes]]) -> Iterator[Entry]:
    _describe(file, "in fixed width", TITLES)
    file.fixed_layout = True
    file.columns = [
        (f"{title}, {span}", role) for (title, role), span in zip(file.columns, SPANS, strict=True)
    ]
    return _entries(file, _Rows(file, None), lines)


def _describe(file: InputFile, form: str, titles: Sequence[str]) -> None:
    file.format = f"CME DataMine top of book, {form}"
    file.columns = [(title, _ROLES.get(name_of(title), "")) for title in titles]
    file.reading["Zone"] = f"{file.rulebook.calendar.zone}, the exchange's"
    file.reading["Prices"] = "the last digit is eighths where a product trades in them; otherwise decimal"


def _entries(file: InputFile, rows: "_Rows", lines: Iterable[tuple[int, bytes]]) -> Iterator[Entry]:
    index = file.index
    quote: _Quote | None = None
    last_unreadable = -1
    for line, row in lines:
        try:
            price = rows.read(row)
        except BadRecord as error:
            if not rows.columns.is_header(row):
                if quote is not None:
                    quote.whole = False
                    yield quote.entry(index)
                quote, last_unreadable = None, line
                yield file.unreadable(line, row, error, rows.ts)
            continue
        if price is None:
            continue
        contract = price.contract
        if contract.product is None:
            file.leave_out(contract.symbol.decode(), rows.ts)
            continue
        if quote is not None:
            at_once = quote.ts == rows.ts and quote.contract is contract
            # Each contract counts its own sequence numbers, from the start of each day.
            if price.is_trade or not (at_once and quote.sequence == rows.sequence):
                if at_once and not quote.whole and price.flagged and price.has_size and _is_notice(quote):
                    file.ignored["price notices"] += 1
                else:
                    yield quote.entry(index)
                quote = None
        if price.is_trade:
            text = b'{"type":"trade","ts":"%b","symbol":"%b",%b}' % (
                rows.time_text,
                contract.symbol,
                price.text,
            )
            yield (rows.ts, TICKS_RANK, index, line, TICKS, contract.product, text, None)
            continue
        if quote is None:
            whole = price.flagged and line != last_unreadable + 1
            quote = _Quote(contract, rows.sequence, rows.ts, rows.time_text, line, whole)
        if price.is_bid:
            quote.bid = price.text
        else:
            quote.ask = price.text
    if quote is not None:
        yield quote.entry(index)


class _Rows:
    """Reads single rows. The time is that of the last one that had a readable time."""

    def __init__(self, file: InputFile, header: Header | None) -> None:
        """With no header, the rows are of fixed width."""
        self._file = file
        self._fixed = header is None
        self.columns: Columns | FixedColumns = Columns(header, COLUMNS) if header else FixedColumns(COLUMNS)
        self._cells = _Cells(file)
        self.ts, self.time_text, self.sequence = NO_TIME, b"", b""
        # In the exchange's own order, all after the sequence number recurs often. It is read once.
        self._usual = header is None or (
            header.names[:3] == ["tradedate", "tradetime", "tradeseq"] and header.separator == ","
        )
        self._known: dict[bytes, _Price] = {}
        # The start of the last row that had one in digits: the trade date, the time and the sequence number.
        self._start = self._clock = self._sequence = b""
        self._second = b""  # the same without the sequence number
        self._day = ""  # with `_clock` it gave the time; empty if it has yet to

    def read(self, row: bytes) -> _Price | None:
        """None for a row that gives no record. Raises `BadRecord`."""
        if not (self._usual and len(row) < _LONGEST_KNOWN and self._has_start(row)):
            return self._read_whole(row)
        rest = row[len(self._start) :]
        price = self._known.get(rest)
        if price is None:
            price = self._read_whole(row)
            if price is not None:
                if len(self._known) >= _MOST_KNOWN:
                    self._known.clear()
                self._known[rest] = price
            return price
        if price.day != self._day:
            self.ts, self.time_text = self._cells.time(price.day, self._clock.decode())
            self._day = price.day
        self.sequence = self._sequence
        return price

    def _has_start(self, row: bytes) -> bool:
        """The two sides of a quote have the same one, and the rows of a second differ only in its end."""
        if len(self._start) > 0 and row.startswith(self._start):
            return True
        if not (len(self._second) > 0 and row.startswith(self._second)):
            found = (_FIXED_SECOND if self._fixed else _SECOND)(row)
            if found is None:
                return False
            self._second, self._clock, self._day, self._start = found[0], found[1], "", b""
        at = end = len(self._second)
        most = min(len(row) - 1, at + _SEQUENCE_DIGITS)
        while end < most and _ZERO <= row[end] <= _NINE:
            end += 1
        if not (end == at + _SEQUENCE_DIGITS if self._fixed else end > at and row[end] == _COMMA):
            return False
        self._start, self._sequence = row[: end if self._fixed else end + 1], row[at:end]
        return True

    def _read_whole(self, row: bytes) -> _Price | None:
        if not (cells := self.columns.read(row)):
            return None
        day, clock, sequence, ticker, kind, month, lots, digits, places, side, indicative, flag, cancel = (
            cells
        )
        (self.ts, self.time_text), self._day = self._cells.time(day, clock), ""
        if indicative or cancel or kind != "F":
            self._file.ignored[_why_ignored(kind, cancel)] += 1
            return None
        contract = self._cells.contract(ticker, month)
        size = _number(lots, "TrQuantity", "bad_size")
        number = _price(digits, places, contract.eighths) if size or not side else ""
        self.sequence = sequence.encode()
        return _Price(day, contract, side, _as_json(side, number, size), flag != "", size > 0)


def _as_json(side: str, price: str, size: int) -> bytes:
    if not side:
        return f'"price":{price},"size":{size or "null"}'.encode()
    if side not in ("A", "B"):
        raise BadRecord("bad_row", f"ASKBID is {quoted(side)}; give A, B, or nothing for a trade")
    name = "bid" if side == "B" else "ask"
    return f'"{name}":{price if size else "null"},"{name}_size":{size or "null"}'.encode()


def _is_notice(quote: _Quote) -> bool:
    """Of a quote that is not whole: whether it is a lone row of quantity 0.

    The exchange sends one just ahead of the full quote that brings a new best price. When that quote
    follows, emptying the side in between would blank every spread of the contract for an instant.
    """
    return quote.bid == _NO_BID if quote.ask is None else quote.bid is None and quote.ask == _NO_ASK


def _why_ignored(kind: str, cancel: str) -> str:
    if kind not in ("F", "O"):
        raise BadRecord("bad_row", f"FOIInd is {quoted(kind)}; give F for a future or O for an option")
    return "option ticks" if kind == "O" else "cancelled prices" if cancel else "indicative prices"


class _Cells:
    """Reads the cells that need the rulebook. Spreadsheets drop leading zeros, so none are required."""

    def __init__(self, file: InputFile) -> None:
        self._file, self._rulebook = file, file.rulebook
        # Any other ticker is taken to be a product's own code.
        self._tickers = futures_by_clearing_code(file.rulebook.whole.products)
        self.time = lru_cache(maxsize=1 << 16)(self._time)
        self._minute = lru_cache(maxsize=1 << 12)(self._minute_of)
        self.contract = lru_cache(maxsize=1 << 12)(self._contract)
        self._contracts: dict[bytes, _Contract] = {}

    def _time(self, day_text: str, clock_text: str) -> tuple[int, bytes]:
        day, clock = _number(day_text, "EntryDate", "bad_time"), _number(clock_text, "TradeTime", "bad_time")
        try:
            ts = self._minute(day, clock // 100) + time(second=clock % 100).second * SECOND
        except ValueError as error:
            raise BadRecord(
                "bad_time",
                f"EntryDate {day_text} and TradeTime {clock_text} are not YYMMDD and HHMMSS: {error}",
            ) from None
        return ts, time_bytes(ts)

    def _minute_of(self, day: int, clock: int) -> int:
        calendar = self._rulebook.calendar
        year = day // 10_000 + (2000 if day < 1_000_000 else 0)
        if year not in calendar.years:
            raise ValueError(f"the calendar has {calendar.years[0]} to {calendar.years[-1]}")
        return calendar.at(date(year, day // 100 % 100, day % 100), time(clock // 100, clock % 100))

    def _contract(self, ticker: str, delivery: str) -> _Contract:
        year, month = divmod(_number(delivery, "DeliveryDate", "bad_symbol"), 100)
        if year > 99 or not 1 <= month <= 12:
            raise BadRecord("bad_symbol", f"DeliveryDate is {quoted(delivery)}; give YYMM")
        if not _TICKER.fullmatch(ticker):
            raise BadRecord("bad_symbol", f"TickerSym is {quoted(ticker)}, which is not a product code")
        root = self._tickers.get(ticker.upper(), ticker.upper())
        symbol = f"{root}{MONTH_CODES[month - 1]}{year:02d}"
        found: object
        try:
            found = self._rulebook.symbols.parse(symbol, 2000 + year)
        except OtherProduct:
            found = None
        if isinstance(found, Future):
            made = _Contract(symbol.encode(), found.product, self._rulebook.products[found.product].eighths)
        else:
            made = _Contract(symbol.encode(), None, False)
        return self._contracts.setdefault(made.symbol, made)  # one for each, however it is spelled


@lru_cache(maxsize=1 << 12)
def _number(text: str, column: str, reason: str) -> int:
    if not _DIGITS.fullmatch(text):
        raise BadRecord(reason, f"{column} is {quoted(text)}; give digits alone")
    return int(text)


@lru_cache(maxsize=1 << 12)
def _price(digits: str, places: str, eighths: bool) -> str:
    """As a JSON number. Where a product trades in eighths, the last digit counts them: 5956 is 595.75."""
    number = _number(digits, "TrPrice", "bad_price")
    if eighths:
        cents, last = divmod(number, 10)
        if last > 7:
            raise BadRecord("bad_price", f"TrPrice is {quoted(digits)}; its last digit is eighths, 0 to 7")
        return format_price(cents * SCALE + last * SCALE // 8)
    shift = _number(places, "TRPRDecLoc", "bad_price")
    if shift > 9:
        raise BadRecord("bad_price", f"TRPRDecLoc is {quoted(places)}; give the number of decimals, 0 to 9")
    return repr(number / 10**shift)
