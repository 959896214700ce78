"""CME DataMine's top of book, in fixed width or as CSV.

A trade is one row; a quote is a row for each side that it has. A day has a million rows, and most repeat an
earlier one but for their time and sequence number. So each such text is read once, into pieces of JSON.
"""
# Compiled with mypyc.

import re
from codecs import BOM_UTF8
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, time
from functools import lru_cache
from itertools import accumulate
from typing import Final

from streams.feeds.codes import configured, futures_by_clearing_code
from streams.feeds.entries import NO_TIME, TICKS_RANK, FeedEntry, InputFile
from streams.feeds.lines import Line, too_long
from streams.feeds.tables.delimited import Columns, Header, name_of
from streams.model.errors import BadRecord, quoted
from streams.model.instruments import MONTH_CODES, Future
from streams.model.parser import MAX_RECORD_BYTES
from streams.model.prices import SCALE, format_price
from streams.model.times import SECOND, time_bytes
from streams.model.topics import TICKS

# What a field of fixed width may hold, and how a message says so.
_DIGITS: Final = (r"[0-9]+", "digits")
_NUMBER: Final = (r" *-?[0-9]*", "a number that ends at its last place")
_CODE: Final = (r"[A-Z0-9 ]+", "capitals, digits or blanks")
_LETTER: Final = (r"[A-Z]", "a capital")
_FLAG: Final = (r"[A-Z ]", "a capital or a blank")
# Each field's title, its width and form in fixed width, and if it is read, its role as `inspect` shows it.
# The fixed-width form has no header. The titles are those of the R package BBOToolkit, as in the CSV form.
_FIELDS: Final = (
    ("TradeDate", 8, _DIGITS, ""),
    ("TradeTime", 6, _DIGITS, "time"),
    ("TradeSeq#", 8, _NUMBER, "joins the sides of a quote"),
    ("SessionInd", 1, _LETTER, ""),
    ("TickerSym", 3, _CODE, "product"),
    ("FOIInd", 1, _LETTER, "future or option"),
    ("DeliveryDate", 4, _DIGITS, "month"),
    ("TrQuantity", 5, _NUMBER, "size"),
    ("Strike Price", 7, _NUMBER, ""),
    ("StrikePrDecLoc", 1, _NUMBER, ""),
    ("TrPrice", 7, _NUMBER, "price"),
    ("TRPRDecLoc", 1, _DIGITS, "the price's decimals"),
    ("ASKBID", 1, _FLAG, "ask, bid or trade"),
    ("IndicativeQuote", 1, _FLAG, "marks an indicative price"),
    ("MarketQuote", 1, _FLAG, "marks a full quote"),
    ("CloseOpen", 1, _CODE, ""),
    ("OpenException", 1, _CODE, ""),
    ("PostClose", 2, _CODE, ""),
    ("CancelCode", 1, _FLAG, "marks a cancelled price"),
    ("InsertedPrice", 1, _CODE, ""),
    ("FastLast", 1, _CODE, ""),
    ("Cabinet", 1, _CODE, ""),
    ("Book", 1, _CODE, ""),
    ("EntryDate", 6, _DIGITS, "date"),
)
_ROLES: Final = {name_of(each[0]): each[3] for each in _FIELDS if each[3]}
COLUMNS: Final = tuple(_ROLES)
_ENDS: Final = list(accumulate([each[1] for each in _FIELDS]))
# Only as far as the delivery month, so that a file whose every line is cut is told what is wrong with it.
_FIXED_START: Final = re.compile(rb" *[0-9]{14}[0-9 ]{8}[A-Z][A-Z0-9 ]{3}[FO][0-9]{4}")
_NO_BID: Final = b'"bid":null,"bid_size":null'
_NO_ASK: Final = b'"ask":null,"ask_size":null'
_MOST_KNOWN: Final = 100_000
_LONGEST_KNOWN: Final = 200


@dataclass
class _Contract:
    symbol: bytes
    product: str | None
    eighths: bool
    # The sides of its last quote, as JSON.
    bid: bytes = _NO_BID
    ask: bytes = _NO_ASK


class _Price:
    """What a row says besides its time and its sequence number. `text` is the price and size as JSON."""

    def __init__(self, day: str, contract: _Contract, side: str, text: bytes, size: int) -> None:
        self.day, self.contract, self.text, self.has_size = day, contract, text, size > 0
        self.is_trade, self.is_bid = not side, side == "B"
        self.flagged = self.cancelled = False  # as a MarketQuote, and by a CancelCode


def recognises(header: Header) -> bool:
    return header.has(*COLUMNS)


def recognises_fixed_width(top: Sequence[bytes]) -> bool:
    return any(_FIXED_START.match(line) for line in top)


def read(file: InputFile, header: Header | None, lines: Iterable[Line]) -> Iterator[FeedEntry]:
    """With no header, the rows are of fixed width."""
    file.format = f"CME DataMine top of book, {'as CSV' if header else 'in fixed width'}"
    file.reading["Zone"] = f"{file.rulebook.calendar.zone}, the exchange's"
    file.reading["Prices"] = "the last digit is eighths where a product trades in them; otherwise decimal"
    file.fixed_layout = header is None
    file.columns = [(title, _ROLES.get(name_of(title), "")) for title in header.cells] if header else []
    for (title, width, _, role), end in () if header else zip(_FIELDS, _ENDS, strict=True):
        span = f"characters {end - width + 1} to {end}" if width > 1 else f"character {end}"
        file.columns.append((f"{title}, {span}", role))
    return _entries(file, _Rows(file, header), lines)


def _entries(file: InputFile, rows: "_Rows", lines: Iterable[Line]) -> Iterator[FeedEntry]:
    quote: _Quote | None = None
    last_unreadable = -1
    for line, row in lines:
        try:
            price = rows.read(row)
        except BadRecord as error:
            if not rows.is_header(row):
                if quote is not None:
                    quote.whole = False
                    yield quote.entry(file)
                quote, last_unreadable = None, line
                yield file.unreadable(line, row, error, rows.ts)
            continue
        if price is None:
            continue
        contract = price.contract
        if quote is not None:
            at_once = quote.ts == rows.ts and quote.contract is contract
            # Each contract counts its own sequence numbers, from the start of each day.
            if price.is_trade or not (at_once and quote.sequence == rows.sequence):
                if at_once and not quote.whole and price.flagged and price.has_size and quote.is_notice():
                    file.ignored["price notices"] += 1
                else:
                    yield quote.entry(file)
                quote = None
        if price.is_trade:
            if (entry := rows.trade(line, price)) is not None:
                yield entry
            continue
        if quote is None:
            quote = _Quote(contract, rows, line, price.flagged and line != last_unreadable + 1)
        if price.is_bid:
            quote.bid = price.text
        else:
            quote.ask = price.text
    if quote is not None:
        yield quote.entry(file)


class _Quote:
    """The rows of one update so far. The sides are JSON text, and empty until their row comes."""

    def __init__(self, contract: _Contract, rows: "_Rows", line: int, whole: bool) -> None:
        self.contract, self.line, self.bid, self.ask = contract, line, b"", b""
        self.sequence, self.ts, self.time_text = rows.sequence, rows.ts, rows.time_text
        # An update repeats a side that has not changed, so a side with no row is empty. That does not follow
        # where the row lacks the MarketQuote flag, or where the other side may be in an unreadable row.
        self.whole = whole

    def is_notice(self) -> bool:
        """Whether it is a lone row of quantity 0, as the exchange sends just ahead of a new best price.

        When the full quote follows, emptying the side in between would blank every spread for an instant.
        """
        return self.bid + self.ask in (_NO_BID, _NO_ASK)

    def entry(self, file: InputFile) -> FeedEntry:
        contract = self.contract
        contract.bid = self.bid or (_NO_BID if self.whole else contract.bid)
        contract.ask = self.ask or (_NO_ASK if self.whole else contract.ask)
        symbol, bid, ask = contract.symbol, contract.bid, contract.ask
        text = b'{"type":"quote","ts":"%b","symbol":"%b",%b,%b}' % (self.time_text, symbol, bid, ask)
        return (self.ts, TICKS_RANK, file.index, self.line, TICKS, contract.product, text, None)


class _Rows:
    """Reads single rows. `ts` and `sequence` are those of the last one that gave a price.

    Spreadsheets drop leading zeros, so none are required.
    """

    def __init__(self, file: InputFile, header: Header | None) -> None:
        self._file, self._rulebook = file, file.rulebook
        self._columns = Columns(header, COLUMNS) if header else None
        self._separator = header.separator.encode() if header else b""
        self._time_place = header.names.index("tradetime") if header else 0
        self._sequence_place = header.names.index("tradeseq") if header else 0
        self._cuts = max(self._time_place, self._sequence_place) + 1
        self.ts, self.time_text, self.sequence = NO_TIME, b"", b""
        self._day, self._clock = "", b""  # the cells that gave that time
        self._known: dict[bytes, _Price] = {}
        self._contracts: dict[bytes, _Contract] = {}
        self._sold: dict[tuple[bytes, str, bytes, bytes], tuple[int, bytes]] = {}  # lines and records
        # Any other ticker is taken to be a product's own code.
        self._tickers = futures_by_clearing_code(file.rulebook.whole.products)
        self._time = lru_cache(maxsize=1 << 16)(self._read_time)
        self._minute = lru_cache(maxsize=1 << 12)(file.rulebook.calendar.at)
        self._contract = lru_cache(maxsize=1 << 12)(self._read_contract)

    def read(self, row: bytes) -> _Price | None:
        """What the row says, or None if it gives no record. Raises `BadRecord`."""
        if self._columns is None:
            # Files that were joined with `cat` may each begin with a byte-order mark.
            row = row[len(BOM_UTF8) :] if row.startswith(BOM_UTF8) else row
            clock, sequence = row[_ENDS[0] : _ENDS[1]], row[_ENDS[1] : _ENDS[2]]
            rest = row[: _ENDS[0]] + row[_ENDS[2] :]
        else:
            pieces = row.split(self._separator, self._cuts)
            clock = sequence = b""
            if len(pieces) >= self._cuts:
                clock, sequence = pieces[self._time_place], pieces[self._sequence_place]
                pieces[self._time_place] = pieces[self._sequence_place] = b""
            rest = self._separator.join(pieces)
        if (price := self._known.get(rest) or self._read_price(row, rest)) is None:
            return None
        if clock != self._clock or price.day != self._day:
            self.ts, self.time_text = self._time(price.day, clock.strip(b' "').decode(errors="replace"))
            self._day, self._clock = price.day, clock
        self.sequence = sequence
        if price.contract.product is None:
            self._file.leave_out(price.contract.symbol.decode(), self.ts)
            return None
        return price

    def is_header(self, row: bytes) -> bool:
        return self._columns is not None and self._columns.is_header(row)

    def trade(self, line: int, price: _Price) -> FeedEntry | None:
        """A cancelled row busts the earlier one that it repeats. If there is none, it was the sale itself."""
        file, contract, kind, fields = self._file, price.contract, b"trade", price.text
        key = contract.symbol, price.day, self.sequence, fields
        if price.cancelled and key in self._sold:
            # Ids cost the engine time and state, so only such a trade gets one.
            sold_on, sale = self._sold.pop(key)
            kind, fields = b"trade_cancel", b'"id":"%d.%d"' % (self.ts // SECOND, line)
            file.amended[sold_on] = b"%b,%b}" % (sale[:-1], fields)
        elif price.cancelled or not price.has_size:
            file.ignored["cancelled prices" if price.cancelled else "trades of no size"] += 1
            return None
        text = b'{"type":"%b","ts":"%b","symbol":"%b",%b}' % (kind, self.time_text, contract.symbol, fields)
        if len(self._sold) >= _MOST_KNOWN:
            self._sold.clear()
        if not price.cancelled:
            self._sold[key] = line, text
        return (self.ts, TICKS_RANK, file.index, line, TICKS, contract.product, text, None)

    def _read_price(self, row: bytes, rest: bytes) -> _Price | None:
        if not (cells := _fixed_cells(row) if self._columns is None else self._columns.read(row)):
            return None
        _, _, ticker, kind, month, lots, digits, places, side, indicative, flag, cancel, day = cells
        if kind not in ("F", "O"):
            raise BadRecord("bad_row", f"FOIInd is {quoted(kind)}; give F for a future or O for an option")
        if kind == "O" or indicative or (cancel and side):
            unused = "option ticks" if kind == "O" else "cancelled prices" if cancel else "indicative prices"
            self._file.ignored[unused] += 1
            return None
        if side not in ("A", "B", ""):
            raise BadRecord("bad_row", f"ASKBID is {quoted(side)}; give A, B, or nothing for a trade")
        contract, size = self._contract(ticker, month), _number(lots, "TrQuantity", "bad_size")
        number, name = (
            _price(digits, places, contract.eighths) if size else "null",
            "bid" if side == "B" else "ask",
        )
        keys = (name, name + "_size") if side else ("price", "size")
        text = f'"{keys[0]}":{number},"{keys[1]}":{size or "null"}'
        price = _Price(day, contract, side, text.encode(), size)
        price.flagged, price.cancelled = bool(flag), bool(cancel)
        if len(self._known) >= _MOST_KNOWN:
            self._known.clear()
        if len(rest) < _LONGEST_KNOWN:
            self._known[rest] = price
        return price

    def _read_time(self, day_text: str, clock_text: str) -> tuple[int, bytes]:
        day, clock = _number(day_text, "EntryDate", "bad_time"), _number(clock_text, "TradeTime", "bad_time")
        calendar, year = self._rulebook.calendar, day // 10_000 + (2000 if day < 1_000_000 else 0)
        try:
            if year not in calendar.years:
                raise ValueError(f"the calendar has {calendar.years[0]} to {calendar.years[-1]}")
            on, at = date(year, day // 100 % 100, day % 100), time(clock // 10_000, clock // 100 % 100)
            ts: int = self._minute(on, at) + time(second=clock % 100).second * SECOND
        except ValueError as error:
            cells = f"EntryDate {day_text} and TradeTime {clock_text}"
            raise BadRecord("bad_time", f"{cells} are not YYMMDD and HHMMSS: {error}") from None
        return ts, time_bytes(ts)

    def _read_contract(self, ticker: str, delivery: str) -> _Contract:
        year, month = divmod(_number(delivery, "DeliveryDate", "bad_symbol"), 100)
        if year > 99 or not 1 <= month <= 12:
            raise BadRecord("bad_symbol", f"DeliveryDate is {quoted(delivery)}; give YYMM")
        if not re.fullmatch(r"[A-Za-z0-9]{1,8}", ticker):
            raise BadRecord("bad_symbol", f"TickerSym is {quoted(ticker)}, which is not a product code")
        symbol = f"{self._tickers.get(ticker.upper(), ticker.upper())}{MONTH_CODES[month - 1]}{year:02d}"
        found = configured(self._rulebook, symbol, 2000 + year)
        product = found.product if isinstance(found, Future) else None
        made = _Contract(symbol.encode(), product, bool(product and self._rulebook.products[product].eighths))
        return self._contracts.setdefault(made.symbol, made)  # one for each, however it is spelled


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
        lengths = f"{_ENDS[-1]} characters, and this one {len(text)}"
        raise BadRecord("bad_row", f"a line of DataMine's top of book has {lengths}")
    cells = []
    for (title, width, (pattern, described), role), end in zip(_FIELDS, _ENDS, strict=True):
        if not re.fullmatch(pattern, cell := text[end - width : end]):
            fault = f"{title}, at character {end - width + 1}, is {quoted(cell)} and not {described}"
            raise BadRecord("bad_row", f"{fault}; the line is shifted or damaged")
        if role:
            cells.append(cell.strip())
    return cells


@lru_cache(maxsize=1 << 12)
def _number(text: str, column: str, reason: str) -> int:
    if not (text.isascii() and text.isdigit() and len(text) <= 9):
        raise BadRecord(reason, f"{column} is {quoted(text)}; give digits alone")
    return int(text)


@lru_cache(maxsize=1 << 12)
def _price(digits: str, places: str, eighths: bool) -> str:
    """As a JSON number. Where a product trades in eighths, the last digit counts them: 5956 is 595.75."""
    number = _number(digits, "TrPrice", "bad_price")
    if eighths:
        if number % 10 > 7:
            raise BadRecord("bad_price", f"TrPrice is {quoted(digits)}; its last digit is eighths, 0 to 7")
        return format_price(number // 10 * SCALE + number % 10 * SCALE // 8)
    if (shift := _number(places, "TRPRDecLoc", "bad_price")) > 9:
        raise BadRecord("bad_price", f"TRPRDecLoc is {quoted(places)}; give the number of decimals, 0 to 9")
    return repr(number / 10**shift)
