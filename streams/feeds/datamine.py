"""CME DataMine's top of book, in fixed width or as CSV.

A trade is one row; a quote is a row for each side that it has. A day has a million rows, and most repeat an
earlier one but for their time, sequence number and size. So the rest of a row is read once, into JSON.
"""
# Compiled with mypyc.

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date, time
from functools import lru_cache
from itertools import accumulate, pairwise
from operator import itemgetter
from typing import Final

from streams.feeds.codes import PRODUCT_CODE, Codes, configured
from streams.feeds.entries import NO_TIME, TICKS_RANK, FeedEntry, InputFile
from streams.feeds.lines import Line, digits_of, too_long
from streams.feeds.tables.delimited import Columns, Header, name_of
from streams.model.errors import BadRecord, quoted
from streams.model.instruments import MONTH_CODES, Future
from streams.model.parser import MAX_RECORD_BYTES
from streams.model.prices import SCALE, format_price
from streams.model.times import SECOND, time_bytes
from streams.model.topics import TICKS

# What a field of fixed width may hold. A number ends at its field's last place.
_DIGITS, _NUMBER, _CODE, _LETTER, _FLAG = "[0-9]+", " *-?[0-9]*", "[A-Z0-9 ]+", "[A-Z]", "[A-Z ]"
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
_VARYING: Final = ("tradetime", "tradeseq", "trquantity")
# Cuts a line of fixed width so that those fields are its pieces 1, 2 and 4.
_PIECES: Final = itemgetter(*[slice(start, end) for start, end in pairwise((0, 8, 14, 22, 31, 36, None))])
# Only as far as the delivery month, so that a file whose every line is cut is told what is wrong with it.
FIXED_START: Final = re.compile(rb" *[0-9]{14}[0-9 ]{8}[A-Z][A-Z0-9 ]{3}[FO][0-9]{4}")
_KEYS: Final = {"B": '"bid":%s,"bid_size":%s', "A": '"ask":%s,"ask_size":%s', "": '"price":%s,"size":%s'}
_NO_BID: Final = b'"bid":null,"bid_size":null'
_NO_ASK: Final = b'"ask":null,"ask_size":null'
_MOST_KNOWN: Final = 100_000
_LONGEST_KNOWN: Final = 200


@dataclass
class _Contract:
    symbol: bytes
    product: str | None
    bid: bytes = _NO_BID  # the sides of its last quote, as JSON
    ask: bytes = _NO_ASK


@dataclass
class _Price:
    """What a row says besides its time, its sequence number and its size."""

    day: str
    contract: _Contract
    side: str  # empty for a trade
    text: bytes  # JSON, which lacks only the digits of a size above 0
    is_full: bool  # it is flagged as a MarketQuote
    cancelled: bool


def recognises(header: Header) -> bool:
    return header.has(*COLUMNS)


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
    return _Reader(file, header).entries(lines)


class _Quote:
    """The rows of one update so far. The sides are JSON text, and empty until their row comes."""

    def __init__(self, contract: _Contract, reader: "_Reader", line: int, is_whole: bool) -> None:
        self.contract, self.line, self.bid, self.ask = contract, line, b"", b""
        self.sequence, self.ts, self.time_text = reader.sequence, reader.ts, reader.time_text
        # An update repeats a side that has not changed, so a side with no row is empty. That does not follow
        # where the row lacks the MarketQuote flag, or where the other side may be in an unreadable row.
        self.is_whole = is_whole

    def is_notice(self) -> bool:
        """Whether it is a lone row of quantity 0, as the exchange sends just ahead of a new best price.

        When the full quote follows, emptying the side in between would blank every spread for an instant.
        """
        return not self.is_whole and self.bid + self.ask in (_NO_BID, _NO_ASK)

    def entry(self, file: InputFile) -> FeedEntry:
        contract = self.contract
        bid = contract.bid = self.bid or (_NO_BID if self.is_whole else contract.bid)
        ask = contract.ask = self.ask or (_NO_ASK if self.is_whole else contract.ask)
        text = b'{"type":"quote","ts":"%b","symbol":"%b",%b,%b}' % (self.time_text, contract.symbol, bid, ask)
        return (self.ts, TICKS_RANK, file.index, self.line, TICKS, contract.product, text, None)


class _Reader:
    """Reads one file's rows. Spreadsheets drop leading zeros, so none are required."""

    def __init__(self, file: InputFile, header: Header | None) -> None:
        self._file, self._rulebook = file, file.rulebook
        self._columns = Columns(header, COLUMNS) if header else None
        self._separator = header.separator.encode() if header else b","
        places = [header.names.index(name) for name in _VARYING] if header else [1, 2, 4]
        (self._time_at, self._sequence_at, self._size_at), self._cuts = places, max(places) + 1
        # Of the row at hand. The size is its digits, and empty for 0.
        self.ts, self.time_text, self._clock, self.sequence, self._size = NO_TIME, b"", b"", b"", b""
        self._timed = "", b""  # the day and the clock that gave that time
        self._known: dict[bytes, _Price | str] = {}
        self._contracts: dict[str, _Contract] = {}
        self._sold: dict[tuple[bytes, str, bytes, bytes], tuple[int, bytes]] = {}  # lines and records
        # Any other ticker is taken to be a product's own code.
        clearing = Codes(file.rulebook.whole).clearing.values()
        self._tickers = {each.code: each.product for each in clearing if each.meaning == "future"}
        self._time = lru_cache(maxsize=1 << 16)(self._read_time)

    def entries(self, lines: Iterable[Line]) -> Iterator[FeedEntry]:
        file, after_fault = self._file, 0
        quote: _Quote | None = None
        for line, row in lines:
            try:
                if (price := self._read(row)) is None:
                    continue
            except BadRecord as error:
                if self._columns is None or not self._columns.is_header(row):
                    if quote is not None:
                        quote.is_whole = False
                        yield quote.entry(file)
                    quote, after_fault = None, line + 1
                    yield file.unreadable(line, row, error, self.ts)
                continue
            if quote is not None:
                at_once = quote.ts == self.ts and quote.contract is price.contract
                # Each contract counts its own sequence numbers, from the start of each day.
                if not (price.side and at_once and quote.sequence == self.sequence):
                    if at_once and price.is_full and self._size and quote.is_notice():
                        file.ignored["price notices"] += 1
                    else:
                        yield quote.entry(file)
                    quote = None
            if price.side:
                quote = quote or _Quote(price.contract, self, line, price.is_full and line != after_fault)
                if price.side == "B":
                    quote.bid = price.text + self._size
                else:
                    quote.ask = price.text + self._size
            elif entry := self._trade(line, price):
                yield entry
        if quote is not None:
            yield quote.entry(file)

    def _read(self, row: bytes) -> _Price | None:
        """What the row says, or None if it gives no record. Raises `BadRecord`."""
        pieces = row.split(self._separator, self._cuts) if self._columns else list(_PIECES(row))
        if len(pieces) >= self._cuts:
            self._clock, self.sequence = pieces[self._time_at], pieces[self._sequence_at]
            pieces[self._time_at] = pieces[self._sequence_at] = b""
            self._size = _digits(pieces[self._size_at])
            if self._size:
                pieces[self._size_at] = b"1"
        rest = self._separator.join(pieces)
        if isinstance(price := self._known.get(rest) or self._learn(row, rest), str):
            self._file.ignored.update([price] if price else ())
            return None
        if self._clock != self._timed[1] or price.day != self._timed[0]:
            self.ts, self.time_text = self._time(price.day, self._clock)
            self._timed = price.day, self._clock
        if price.contract.product is None:
            self._file.leave_out(price.contract.symbol.decode(), self.ts)
            return None
        return price

    def _trade(self, line: int, price: _Price) -> FeedEntry | None:
        """A cancelled row busts the earlier one that it repeats. If there is none, it was the sale itself."""
        file, contract, kind, fields = self._file, price.contract, b"trade", price.text + self._size
        key = contract.symbol, price.day, self.sequence, fields
        if price.cancelled and key in self._sold:
            # Ids cost the engine time and state, so only such a trade gets one.
            sold_on, sale = self._sold.pop(key)
            kind, fields = b"trade_cancel", b'"id":"%d.%d"' % (self.ts // SECOND, line)
            file.amended[sold_on] = b"%b,%b}" % (sale[:-1], fields)
        elif price.cancelled or not self._size:
            file.ignored["cancelled prices" if price.cancelled else "trades of no size"] += 1
            return None
        text = b'{"type":"%b","ts":"%b","symbol":"%b",%b}' % (kind, self.time_text, contract.symbol, fields)
        if len(self._sold) >= _MOST_KNOWN:
            self._sold.clear()
        if not price.cancelled:
            self._sold[key] = line, text
        return (self.ts, TICKS_RANK, file.index, line, TICKS, contract.product, text, None)

    def _learn(self, row: bytes, rest: bytes) -> _Price | str:
        """Reads a row in full, and remembers it by its `rest`. Empty text stands for an empty row."""
        if not (cells := self._columns.read(row) if self._columns else _fixed_cells(row)):
            return ""
        price, parsed = self._price(cells), (cells[0].encode(), cells[1].encode(), _digits(cells[5].encode()))
        if len(self._known) >= _MOST_KNOWN:
            self._known.clear()
        if parsed != (self._clock.strip(b' "'), self.sequence.strip(b' "'), self._size):
            # The cuts went wrong, as at a byte-order mark or a separator between quotation marks.
            self._clock, self.sequence, self._size = parsed
        elif len(rest) < _LONGEST_KNOWN:
            self._known[rest] = price
        return price

    def _price(self, cells: list[str]) -> _Price | str:
        """What a row's cells say, or else what the summary calls it."""
        _, _, ticker, kind, month, lots, digits, places, side, indicative, flag, cancel, day = cells
        if kind not in ("F", "O"):
            raise BadRecord("bad_row", f"FOIInd is {quoted(kind)}; give F for a future or O for an option")
        if kind == "O" or indicative or (cancel and side):
            return "option ticks" if kind == "O" else "cancelled prices" if cancel else "indicative prices"
        if side not in _KEYS:
            raise BadRecord("bad_row", f"ASKBID is {quoted(side)}; give A, B, or nothing for a trade")
        contract, number, size = self._contract(ticker, month), "null", "null"
        if digits_of(lots, "TrQuantity", "bad_size"):
            spec = self._rulebook.products.get(contract.product or "")
            number, size = _decimal(digits, places, eighths=bool(spec and spec.eighths)), ""
        return _Price(day, contract, side, (_KEYS[side] % (number, size)).encode(), bool(flag), bool(cancel))

    def _read_time(self, day_text: str, cell: bytes) -> tuple[int, bytes]:
        clock_text = cell.strip(b' "').decode(errors="replace")
        day, clock = (
            digits_of(day_text, "EntryDate", "bad_time"),
            digits_of(clock_text, "TradeTime", "bad_time"),
        )
        calendar, year = self._rulebook.calendar, day // 10_000 + (2000 if day < 1_000_000 else 0)
        try:
            if year not in calendar.years:
                raise ValueError(f"the calendar has {calendar.years[0]} to {calendar.years[-1]}")
            on, minute = date(year, day // 100 % 100, day % 100), time(clock // 10_000, clock // 100 % 100)
            ts = calendar.at(on, minute) + time(second=clock % 100).second * SECOND
        except ValueError as error:
            cells = f"EntryDate {day_text} and TradeTime {clock_text}"
            raise BadRecord("bad_time", f"{cells} are not YYMMDD and HHMMSS: {error}") from None
        return ts, time_bytes(ts)

    def _contract(self, ticker: str, delivery: str) -> _Contract:
        year, month = divmod(digits_of(delivery, "DeliveryDate", "bad_symbol"), 100)
        if year > 99 or not 1 <= month <= 12:
            raise BadRecord("bad_symbol", f"DeliveryDate is {quoted(delivery)}; give YYMM")
        if not PRODUCT_CODE.fullmatch(code := ticker.upper()):
            raise BadRecord("bad_symbol", f"TickerSym is {quoted(ticker)}, which is not a product code")
        symbol = f"{self._tickers.get(code, code)}{MONTH_CODES[month - 1]}{year:02d}"
        if not isinstance(found := configured(self._rulebook, symbol, 2000 + year), Future):
            return _Contract(symbol.encode(), None)
        return self._contracts.setdefault(symbol, _Contract(symbol.encode(), found.product))


def _fixed_cells(row: bytes) -> list[str]:
    """The fields of `COLUMNS`, trimmed; none for an empty line. Raises `BadRecord`.

    Nothing separates one number from the next, so a line that has slipped by one place still has digits
    where its price belongs. Every field is therefore checked, whether or not it is wanted.
    """
    if len(row) > MAX_RECORD_BYTES:
        raise too_long(row)
    # Files that were joined with `cat` may each begin with a byte-order mark.
    text, cells = row.decode("utf-8-sig", "replace").rstrip(), []
    if text and len(text) != _ENDS[-1]:
        raise BadRecord("bad_row", f"a line of DataMine has {_ENDS[-1]} characters, and this one {len(text)}")
    for (title, width, form, role), end in zip(_FIELDS, _ENDS, strict=True) if text else ():
        if not re.fullmatch(form, cell := text[end - width : end]):
            fault = f"{title}, at character {end - width + 1}, is {quoted(cell)}, which it cannot be"
            raise BadRecord("bad_row", f"{fault}; the line is shifted or damaged")
        if role:
            cells.append(cell.strip())
    return cells


@lru_cache(maxsize=1 << 12)
def _digits(cell: bytes) -> bytes:
    """A size as JSON has it. Empty for 0, and for what `digits_of` would refuse."""
    return text.lstrip(b"0") if (text := cell.strip(b' "')).isdigit() and len(text) <= 9 else b""


def _decimal(digits: str, places: str, *, eighths: bool) -> str:
    """A price as JSON. Where a product trades in eighths, the last digit counts them: 5956 is 595.75."""
    number = digits_of(digits, "TrPrice", "bad_price")
    if eighths:
        if number % 10 > 7:
            raise BadRecord("bad_price", f"TrPrice is {quoted(digits)}; its last digit is eighths, 0 to 7")
        return format_price(number // 10 * SCALE + number % 10 * SCALE // 8)
    if (shift := digits_of(places, "TRPRDecLoc", "bad_price")) > 9:
        raise BadRecord("bad_price", f"TRPRDecLoc is {quoted(places)}; give the number of decimals, 0 to 9")
    return repr(number / 10**shift)
