"""CME's daily settlement file in FIXML: futures, options and calendar spread options, with deltas."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from typing import Any, Final
from xml.parsers import expat

from streams.feeds.entries import NO_TIME, TICKS_RANK, Entry, FeedError, InputFile
from streams.model.errors import BadRecord, quoted
from streams.model.instruments import Chain, Future, Series, Spread, month_code, month_index, next_month_in
from streams.model.messages import encode
from streams.model.prices import parse_price, to_number
from streams.model.times import format_time, parse_date
from streams.model.topics import TICKS
from streams.rulebook.book import Rulebook

_ROOT: Final = re.compile(rb"<(\w+:)?FIXML[\s>]")
_MONTH: Final = re.compile(r"(\d{4})(0[1-9]|1[0-2])", re.ASCII)
_NUMBER: Final = re.compile(r"[+-]?(\d{1,12}\.?\d{0,18}|\.\d{1,18})([eE][+-]?\d{1,2})?", re.ASCII)
_SETTLEMENT, _OPEN_INTEREST = "6", "C"
_RIGHTS: Final = {"1": "C", "0": "P"}
_CENTS_A_DOLLAR: Final = 100
# Expat holds a whole tag, and each open element, in memory.
_MAX_BYTES_A_RECORD: Final = 1024 * 1024

Attributes = dict[str, str]


@dataclass
class _Record:
    line: int
    day: str
    instrument: Attributes = field(default_factory=dict)
    entries: dict[str, Attributes] = field(default_factory=dict)  # by type


def recognises(start: bytes) -> bool:
    return start.lstrip().startswith(b"<") and _ROOT.search(start[:4096]) is not None


def read(file: InputFile, chunks: Iterable[bytes]) -> Iterator[Entry]:
    """`chunks` are UTF-8. Each settlement is final, and is timed at its product's close."""
    symbols = _Symbols(file.rulebook)
    ts = NO_TIME
    for record in _records(file, chunks):
        try:
            symbol = symbols.of(record.instrument)
            if isinstance(symbol, str) or "Px" not in record.entries.get(_SETTLEMENT, {}):
                file.ignored[symbol if isinstance(symbol, str) else "instruments with no settlement"] += 1
                continue
            ts, payload = _settlement(file.rulebook, symbol, record)
            yield (ts, TICKS_RANK, file.index, record.line, TICKS, symbol.product, payload, None)
        except BadRecord as error:
            original = {
                "BizDt": record.day,
                "Instrmt": record.instrument,
                "Full": list(record.entries.values()),
            }
            yield file.unreadable(record.line, encode(original), error, ts)


def _records(file: InputFile, chunks: Iterable[bytes]) -> Iterator[_Record]:
    parser = expat.ParserCreate("utf-8")
    done: list[_Record] = []
    current: _Record | None = None

    def start(name: str, attributes: Attributes) -> None:
        nonlocal current
        match name.rpartition(":")[2]:
            case "MktDataFull":
                current = _Record(parser.CurrentLineNumber, attributes.get("BizDt", ""))
            case "Instrmt" if current:
                current.instrument = attributes
            case "Full" if current and attributes.get("Typ") in (_SETTLEMENT, _OPEN_INTEREST):
                current.entries[attributes["Typ"]] = attributes

    def end(name: str) -> None:
        nonlocal current
        if current and name.rpartition(":")[2] == "MktDataFull":
            done.append(current)
            current = None

    def refuse_entities(*_: object) -> None:
        raise FeedError(
            f"{file.path}: line {parser.CurrentLineNumber}: a settlement file declares no entities"
        )

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.EntityDeclHandler = refuse_entities
    since_record = 0
    try:
        for chunk in chunks:
            parser.Parse(chunk, False)
            since_record = 0 if done else since_record + len(chunk)
            if since_record > _MAX_BYTES_A_RECORD:
                raise FeedError(
                    f"{file.path}: line {parser.CurrentLineNumber}: no MktDataFull ends within"
                    f" {_MAX_BYTES_A_RECORD:,} bytes, so this is not a settlement file"
                )
            yield from done
            done.clear()
        parser.Parse(b"", True)
    except expat.ExpatError as error:
        raise FeedError(f"{file.path}: the XML is damaged or cut short: {error}") from None
    yield from done


def _settlement(rulebook: Rulebook, symbol: Future | Series, record: _Record) -> tuple[int, bytes]:
    day: date = parse_date(record.day, "BizDt")
    if day.year not in rulebook.calendar.years or not rulebook.calendar.is_business_day(day):
        raise BadRecord("bad_date", f"BizDt {day} is not a business day of the calendar")
    ts = rulebook.sessions(symbol.product).close(day)
    settlement = record.entries[_SETTLEMENT]
    fields: dict[str, Any] = {
        "type": "settlement",
        "ts": format_time(ts),
        "symbol": symbol.name,
        "price": to_number(_price(rulebook, symbol.product, settlement, "Px")),
        "trade_date": day,
        "final": True,
    }
    if isinstance(symbol, Series) and "PxDelta" in settlement:
        fields["delta"] = float(_number(settlement, "PxDelta"))
    if "Sz" in record.entries.get(_OPEN_INTEREST, {}):
        fields["open_interest"] = int(_number(record.entries[_OPEN_INTEREST], "Sz"))
    return ts, encode(fields)


def _number(attributes: Attributes, name: str) -> Decimal:
    text = attributes.get(name, "")
    if not _NUMBER.fullmatch(text) or abs(Decimal(text)) >= 10**12:
        raise BadRecord("bad_price", f"{name} is {quoted(text)}, which is not a number in range")
    return Decimal(text)


def _price(rulebook: Rulebook, product: str, attributes: Attributes, name: str) -> int:
    """The file has dollars a bushel where the chapters have cents."""
    scale = _CENTS_A_DOLLAR if rulebook.products[product].eighths else 1
    return parse_price(f"{(_number(attributes, name) * scale).normalize():f}", field=name)


class _Symbols:
    def __init__(self, rulebook: Rulebook) -> None:
        self._rulebook = rulebook
        self._spread_options = {
            code: (product, pair)
            for product, spec in rulebook.products.items()
            for code, pair in spec.spread_option_codes.items()
        }

    def of(self, instrument: Attributes) -> Future | Series | str:
        """What was settled; or, if it is nothing of ours, what to count it as."""
        code, kind = instrument.get("Sym", ""), instrument.get("SecTyp")
        products = self._rulebook.products
        if kind == "FUT" and code in products:
            return Future(code, self._month(instrument))
        if kind == "OOF" and code.startswith("O") and code[1:] in products:
            month = self._month(instrument)
            future = Future(code[1:], next_month_in(products[code[1:]].months, month))
            return self._series(Chain(month, future), instrument)
        if kind != "OOC":
            return "instruments of other products"
        # The record names only the nearby month. The product's code says which spread it is.
        found = self._spread_options.get(code) or self._spread_options.get(instrument.get("ID", ""))
        if found is None:
            return "spread options whose code is not in the rulebook"
        (product, pair), month = found, self._month(instrument)
        if pair != "consecutive" and pair[0] != month_code(month):
            raise BadRecord(
                "bad_symbol",
                f"the rulebook has {quoted(code)} as {pair}, but its month is {month_code(month)}",
            )
        deferred = next_month_in(products[product].months if pair == "consecutive" else pair[2], month + 1)
        return self._series(
            Chain(month, Spread(Future(product, month), Future(product, deferred))), instrument
        )

    def _month(self, instrument: Attributes) -> int:
        text = instrument.get("MMY", "")
        match = _MONTH.fullmatch(text)
        if match is None or int(match[1]) not in self._rulebook.calendar.years:
            raise BadRecord("bad_symbol", f"MMY is {quoted(text)}; give a month of the calendar as YYYYMM")
        return month_index(int(match[1]), int(match[2]))

    def _series(self, chain: Chain, instrument: Attributes) -> Series:
        right = _RIGHTS.get(instrument.get("PutCall", ""))
        if right is None:
            raise BadRecord("bad_symbol", f"PutCall is {quoted(instrument.get('PutCall'))}; give 0 or 1")
        strike = _price(self._rulebook, chain.product, instrument, "StrkPx")
        return Series(chain, "C" if right == "C" else "P", strike)
