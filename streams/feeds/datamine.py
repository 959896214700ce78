"""CME DataMine's top of book, in fixed width or as CSV.

A trade is one row; a quote is a row for each side that it has. A day has a million rows, and most repeat an
earlier one but for their time and sequence number. So each such text is read once, into pieces of JSON.
"""
# Compiled with mypyc.

import re
from codecs import BOM_UTF8
from collections.abc import Iterable, Iterator, Sequence
from datetime import date, time
from functools import lru_cache
from itertools import accumulate
from typing import Final

from streams.feeds.codes import futures_by_clearing_code
from streams.feeds.entries import NO_TIME, TICKS_RANK, FeedEntry, InputFile
from streams.feeds.lines import Line, too_long
from streams.feeds.tables.delimited import Columns, Header, name_of
from streams.model.errors import BadRecord, OtherProduct, quoted
from streams.model.instruments import MONTH_CODES, Future
from streams.model.parser import MAX_RECORD_BYTES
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

# What a field of fixed width may hold, and how a message says so.
_DIGITS: Final = (r"[0-9]+", "digits")
_NUMBER: Final = (r" *-?[0-9]*", "a number that ends at its last place")
_CODE: Final = (r"[A-Z0-9 ]+", "capitals, digits or blanks")
_LETTER: Final = (r"[A-Z]", "a capital")
_FLAG: Final = (r"[A-Z ]", "a capital or a blank")
# The fixed-width form has no header. The titles are those of the R package BBOToolkit, as in the CSV form.
_FIELDS: Final = (
    ("TradeDate", 8, _DIGITS),
    ("TradeTime", 6, _DIGITS),
    ("TradeSeq#", 8, _NUMBER),
    ("SessionInd", 1, _LETTER),
    ("TickerSym", 3, _CODE),
    ("FOIInd", 1, _LETTER),
    ("DeliveryDate", 4, _DIGITS),
    ("TrQuantity", 5, _NUMBER),
    ("Strike Price", 7, _NUMBER),
    ("StrikePrDecLoc", 1, _NUMBER),
    ("TrPrice", 7, _NUMBER),
    ("TRPRDecLoc", 1, _DIGITS),
    ("ASKBID", 1, _FLAG),
    ("IndicativeQuote", 1, _FLAG),
    ("MarketQuote", 1, _FLAG),
    ("CloseOpen", 1, _CODE),
    ("OpenException", 1, _CODE),
    ("PostClose", 2, _CODE),
    ("CancelCode", 1, _FLAG),
    ("InsertedPrice", 1, _CODE),
    ("FastLast", 1, _CODE),
    ("Cabinet", 1, _CODE),
    ("Book", 1, _CODE),
    ("EntryDate", 6, _DIGITS),
)
_ENDS: Final = list(accumulate([each[1] for each in _FIELDS]))
_FIXED_PLACES: Final = [[name_of(each[0]) for each in _FIELDS].index(name) for name in COLUMNS]
# Where its TradeTime begins, where its TradeSeq# does, and where that ends.
_TIME_AT: Final = 8
_SEQUENCE_AT: Final = 14
_SEQUENCE_END: Final = 22
# Only as far as the delivery month, so that a file whose every line is cut is told what is wrong with it.
_FIXED_START: Final = re.compile(rb" *[0-9]{14}[0-9 ]{8}[A-Z][A-Z0-9 ]{3}[FO][0-9]{4}")

_WHOLE_NUMBER: Final = re.compile(r"\d{1,9}", re.ASCII)
_TICKER: Final = re.compile(r"[A-Za-z0-9]{1,8}")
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
    """What a row says besides its time and its sequence number. `text` is the price and size as JSON."""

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

    def entry(self, index: int) -> FeedEntry:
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


def recognises_fixed_width(top: Sequence[bytes]) -> bool:
    return any(_FIXED_START.match(line) for line in top)


def read(file: InputFile, header: Header, lines: Iterable[Line]) -> Iterator[FeedEntry]:
    _describe(file, "as CSV")
    file.columns = [(title, _ROLES.get(name_of(title), "")) for title in header.cells]
    return _entries(file, _Rows(file, header), lines)


def read_fixed_width(file: InputFile, lines: Iterable[Line]) -> Iterator[FeedEntry]:
    _describe(file, "in fixed width")
    file.fixed_layout = True
    for (title, width, _), end in zip(_FIELDS, _ENDS, strict=True):
        span = f"characters {end - width + 1} to {end}" if width > 1 else f"character {end}"
        file.columns.append((f"{title}, {span}", _ROLES.get(name_of(title), "")))
    return _entries(file, _Rows(file, None), lines)


def _describe(file: InputFile, form: str) -> None:
    file.format = f"CME DataMine top of book, {form}"
    file.reading["Zone"] = f"{file.rulebook.calendar.zone}, the exchange's"
    file.reading["Prices"] = "the last digit is eighths where a product trades in them; otherwise decimal"


def _entries(file: InputFile, rows: "_Rows", lines: Iterable[Line]) -> Iterator[FeedEntry]:
    index = file.index
    quote: _Quote | None = None
    last_unreadable = -1
    for line, row in lines:
        try:
            price = rows.read(row)
        except BadRecord as error:
            if not rows.is_header(row):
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
    """Reads single rows. `ts` and `sequence` are those of the last one that gave a price."""

    def __init__(self, file: InputFile, header: Header | None) -> None:
        """With no header, the rows are of fixed width."""
        self._file, self._cells = file, _Cells(file)
        self._columns = Columns(header, COLUMNS) if header else None
        self._separator = header.separator.encode() if header else b""
        self._time_place = header.names.index("tradetime") if header else 0
        self._sequence_place = header.names.index("tradeseq") if header else 0
        self._cuts = max(self._time_place, self._sequence_place) + 1
        self.ts, self.time_text, self.sequence = NO_TIME, b"", b""
        self._day, self._clock = "", b""  # the cells that gave that time
        self._known: dict[bytes, _Price] = {}

    def read(self, row: bytes) -> _Price | None:
        """What the row says, or None if it gives no record. Raises `BadRecord`."""
        if self._columns is None:
            # Files that were joined with `cat` may each begin with a byte-order mark.
            row = row[len(BOM_UTF8) :] if row.startswith(BOM_UTF8) else row
            clock, sequence = row[_TIME_AT:_SEQUENCE_AT], row[_SEQUENCE_AT:_SEQUENCE_END]
            rest = row[:_TIME_AT] + row[_SEQUENCE_END:]
        else:
            pieces = row.split(self._separator, self._cuts)
            clock = sequence = b""
            if len(pieces) >= self._cuts:
                clock, sequence = pieces[self._time_place], pieces[self._sequence_place]
                pieces[self._time_place] = pieces[self._sequence_place] = b""
            rest = self._separator.join(pieces)
        price = self._known.get(rest) or self._read_price(row, rest)
        if price is None:
            return None
        if clock != self._clock or price.day != self._day:
            self.ts, self.time_text = self._cells.time(price.day, clock.strip(b' "').decode(errors="replace"))
            self._day, self._clock = price.day, clock
        self.sequence = sequence
        return price

    def is_header(self, row: bytes) -> bool:
        return self._columns is not None and self._columns.is_header(row)

    def _read_price(self, row: bytes, rest: bytes) -> _Price | None:
        if not (cells := _fixed_cells(row) if self._columns is None else self._columns.read(row)):
            return None
        day, _, _, ticker, kind, month, lots, digits, places, side, indicative, flag, cancel = cells
        if indicative or cancel or kind != "F":
            self._file.ignored[_why_ignored(kind, cancel)] += 1
            return None
        contract = self._cells.contract(ticker, month)
        size = _number(lots, "TrQuantity", "bad_size")
        number = _price(digits, places, contract.eighths) if size or not side else ""
        price = _Price(day, contract, side, _as_json(side, number, size), flag != "", size > 0)
        if len(self._known) >= _MOST_KNOWN:
            self._known.clear()
        if len(rest) < _LONGEST_KNOWN:
            self._known[rest] = price
        return price


def _fixed_cells(row: bytes) -> list[str] | None:
    """The fields of `COLUMNS`, trimmed; None for an empty line. Raises `BadRecord`.

    Nothing separates one number from the next, so a line that has slipped by one place still has digits
    where its price belongs. Every field is therefore checked, whether or not it is wanted.
    """
    if len(row) > MAX_RECORD_BYTES:
        raise too_long(row)
    if not (text := row.decode(errors="replace").rstrip()):
        return None
    if len(text) != _ENDS[-1]:
        raise BadRecord(
            "bad_row",
            f"a line of DataMine's top of book has {_ENDS[-1]} characters, and this one {len(text)}",
        )
    cells = []
    for (title, width, (pattern, described)), end in zip(_FIELDS, _ENDS, strict=True):
        cell = text[end - width : end]
        if not re.fullmatch(pattern, cell):
            raise BadRecord(
                "bad_row",
                f"{title}, at character {end - width + 1}, is {quoted(cell)} and not {described};"
                " the line is shifted or damaged",
            )
        cells.append(cell.strip())
    return [cells[place] for place in _FIXED_PLACES]


def _as_json(side: str, price: str, size: int) -> bytes:
    if not side:
        return f'"price":{price},"size":{size or "null"}'.encode()
    if side not in ("A", "B"):
        raise BadRecord("bad_row", f"ASKBID is {quoted(side)}; give A, B, or nothing for a trade")
    name = "bid" if side == "B" else "ask"
    return f'"{name}":{price if size else "null"},"{name}_size":{size or "null"}'.encode()


def _is_notice(quote: _Quote) -> bool:
    """Whether a quote that is not whole is a lone row of quantity 0.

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
    if not _WHOLE_NUMBER.fullmatch(text):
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
