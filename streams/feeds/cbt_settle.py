"""CME's daily file `cbt.settle`: futures, options and calendar spread options, with deltas.

It comes as FIXML, or as CSV with a row for each record of the FIXML. The fields mean the same in both.
"""
# Compiled with mypyc.

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from typing import Final
from xml.parsers import expat

from streams.feeds.codes import NO_SETTLEMENT, OTHER_PRODUCTS, PRODUCT_CODE, STYLES, Codes, Listed
from streams.feeds.entries import FeedEntry, InputFile
from streams.feeds.lines import Line
from streams.feeds.tables.delimited import Columns, Header, whole_rows
from streams.model.errors import BadRecord, quoted
from streams.model.instruments import Chain, Future, Spread, month_index, series_name
from streams.model.messages import encode
from streams.model.prices import parse_price
from streams.model.times import parse_date
from streams.rulebook.listing import terms_for

FIXML_START: Final = re.compile(rb"\s*+(?=<).*?<(\w+:)?FIXML[\s>]", re.DOTALL)
_MAX_BYTES_A_RECORD: Final = 1024 * 1024  # expat holds a whole tag, and each open element, in memory
# Each field as a column of the CSV, and as an element and an attribute of FIXML. A `Full` goes by its type.
_COLUMNS: Final = {
    "strkpx": ("Instrmt", "StrkPx"),
    "putcall": ("Instrmt", "PutCall"),
    "settleprice": ("6", "Px"),
    "settledelta": ("6", "PxDelta"),
    "prevdayoi": ("C", "Sz"),
    # The rest are the same for a whole chain.
    "bizdt": ("MktDataFull", "BizDt"),
    **{name.lower(): ("Instrmt", name) for name in ("Sym", "ID", "SecTyp", "MMY", "MatDt", "CFI")},
    **{f"undly{name.lower()}": ("Undly", name) for name in ("ID", "MMY")},
}
_PLACES: Final = list(_COLUMNS.values())
_ABSENT: Final[dict[str, str]] = {}
_Record = tuple[int, dict[str, dict[str, str]]]  # a `MktDataFull`: its line, and its elements' attributes
_MAX_CACHED: Final = 1 << 14

_MONTH: Final = re.compile(r"(\d{4})(0[1-9]|1[0-2])(\d\d|[wW]\d)?", re.ASCII)  # a weekly may add its day
_NUMBER: Final = re.compile(r"[+-]?(\d{1,12}\.?\d{0,18}|\.\d{1,18})([eE][+-]?\d{1,2})?", re.ASCII)
_RIGHTS: Final = {"1": "C", "0": "P"}
_CABINET: Final = 9_999_999
_CENTS_A_DOLLAR: Final = 100
# Only its name tells the early file, with `e` in this place, from the final one, with `s`.
_EDITION: Final = re.compile(r"settle\.(?:\d{8}\.)?([es])\.")


def read_fixml(file: InputFile, chunks: Iterable[bytes]) -> Iterator[FeedEntry]:
    """Yields the settlements of `chunks`, which are UTF-8."""
    file.format = "CME settlements, as FIXML"
    settlements = _Settlements(file)
    for line, elements in _records(file, chunks):
        row = [elements.get(element, _ABSENT).get(attribute, "") for element, attribute in _PLACES]
        try:
            yield from settlements.entries(line, row)
        except BadRecord as error:
            yield file.unreadable(line, encode(elements), error, file.ts)


def _records(file: InputFile, chunks: Iterable[bytes]) -> Iterator[_Record]:
    """Hears only of elements' starts, which halves the calls. So a record ends where the next begins."""
    parser, since_record = expat.ParserCreate("utf-8"), 0
    records: list[_Record] = []

    def start(name: str, attributes: dict[str, str]) -> None:
        name = name.rpartition(":")[2] if ":" in name else name
        if name == "MktDataFull":
            records.append((parser.CurrentLineNumber, {}))
        if records:
            records[-1][1].setdefault(attributes.get("Typ", "") if name == "Full" else name, attributes)

    def refuse_entities(*_: object) -> None:
        raise file.error(f"line {parser.CurrentLineNumber}: a settlement file declares no entities")

    parser.StartElementHandler, parser.EntityDeclHandler = start, refuse_entities
    try:
        for chunk in chunks:
            parser.Parse(chunk, False)
            since_record = 0 if len(records) > 1 else since_record + len(chunk)
            if since_record > _MAX_BYTES_A_RECORD:
                raise file.error(f"line {parser.CurrentLineNumber}: no MktDataFull ends within a megabyte")
            yield from records[:-1]
            del records[:-1]
        parser.Parse(b"", True)
    except expat.ExpatError as error:
        raise file.error(f"the XML is damaged or cut short: {error}") from None
    yield from records


def recognises_csv(header: Header) -> bool:
    return header.has("bizdt", "sym", "sectyp", "mmy", "settleprice")


def read_csv(file: InputFile, header: Header, lines: Iterable[Line]) -> Iterator[FeedEntry]:
    file.format = "CME settlements, as CSV"
    names = [name for name in _COLUMNS if header.has(name)]
    columns, settlements = Columns(header, names), _Settlements(file)
    for line, row in whole_rows(file, header, lines):
        try:
            given = dict(zip(names, columns.read(row) or (), strict=False))
            if given and given["sectyp"].lower() != "sectyp":  # files that were joined repeat their header
                yield from settlements.entries(line, [given.get(name, "") for name in _COLUMNS])
        except BadRecord as error:
            yield file.unreadable(line, row, error, file.ts)


@dataclass
class _Contract:
    symbol: Future | Chain
    day: date
    is_listed: bool  # it is a chain of a kind that the rulebook has, so the file defines it
    definition: dict[str, str | None] | None = None  # its fields, until the record has been given


class _Settlements:
    """Makes the records of one file."""

    def __init__(self, file: InputFile) -> None:
        self._file, self._rulebook, self._codes = file, file.rulebook, Codes(file.rulebook)
        self._final = _is_final(file)
        self._scales: dict[str, int] = {}  # what turns each product's prices into ours
        self._contract_of = lru_cache(_MAX_CACHED)(self._contract)

    def entries(self, line: int, row: list[str]) -> list[FeedEntry]:
        """One instrument's settlement, after its chain's definition if that is new. Raises `BadRecord`."""
        strike, put_call, settled, delta, interest = row[:5]
        file, contract = self._file, self._contract_of(tuple(row[5:]))
        if isinstance(contract, str) or not settled:
            file.ignored[contract if isinstance(contract, str) else NO_SETTLEMENT] += 1
            return []
        named, day, lots = contract.symbol, contract.day, int(_number(interest, "Sz")) if interest else None
        if isinstance(named, Future):
            price = self._price(named, settled, "Px")
            return [file.settlement(line, named, day, price, final=self._final, open_interest=lots)]
        if put_call not in _RIGHTS:
            raise BadRecord("bad_symbol", f"PutCall is {quoted(put_call)}; give 0 or 1")
        series = series_name(named.name, _RIGHTS[put_call], self._price(named, strike, "StrkPx"))
        at_cabinet = settled.upper() == "CAB" or (len(settled) > 6 and _number(settled, "Px") == _CABINET)
        price = file.cabinet_premium() if at_cabinet else self._price(named, settled, "Px")
        slope = _number(delta, "PxDelta") if delta else None
        stated = {"symbol": series, "delta": slope, "open_interest": lots, "defines": contract.is_listed}
        entry = file.settlement(line, named, day, price, final=self._final, **stated)
        terms, contract.definition = contract.definition, None
        return [file.record(line, file.ts, named.product, "definition", terms), entry] if terms else [entry]

    def _contract(self, naming: tuple[str, ...]) -> _Contract | str:
        """The future or the chain that these fields name, or else what the summary calls their rows."""
        day, code, cleared_as, kind, month, ends, cfi, underlying, underlying_month = naming
        symbol: Future | Chain | None = None
        if listed := self._listed(code, cleared_as, kind):
            symbol = self._of_month(listed, month)
        elif kind == "OOF" and ends and (listed := self._codes.clearing.get(underlying)):
            future = self._of_month(listed, underlying_month)
            if isinstance(future, Future):
                chain = self._rulebook.symbols.expiring(future, parse_date(ends, "MatDt"))
                # With the future and the day of a chain that we know, it would be taken for that one.
                symbol = chain if chain.day and self._is_listed(chain) else None
        if symbol is None:
            if PRODUCT_CODE.fullmatch(code or cleared_as):
                self._file.name_not_carried(code or cleared_as)
            return "spread options whose code is not in the rulebook" if kind == "OOC" else OTHER_PRODUCTS
        contract = _Contract(symbol, parse_date(day, "BizDt"), self._is_listed(symbol))
        if contract.is_listed and ends:
            terms = {"symbol": symbol.name, "last_trading_day": ends, "style": STYLES.get(cfi[2:3])}
            contract.definition = terms | {"globex_code": code, "clearing_code": cleared_as}
        return contract

    def _is_listed(self, symbol: Future | Chain) -> bool:
        return isinstance(symbol, Chain) and bool(terms_for(self._rulebook.products[symbol.product], symbol))

    def _listed(self, symbol: str, cleared_as: str, kind: str) -> Listed | None:
        """`Sym` is a Globex code. `ID` is a clearing code, but an option may have its future's there."""
        found = [self._codes.globex.get(symbol), self._codes.clearing.get(cleared_as)]
        if kind == "OOC":
            found = [self._codes.spreads.get(symbol), self._codes.spreads.get(cleared_as), *found]
        elif symbol and found[1] and found[1].meaning in ("future", "options"):
            if not found[0] and not PRODUCT_CODE.fullmatch(symbol):
                raise BadRecord("bad_symbol", f"Sym is {quoted(symbol)}, which is not a product code")
            found.pop()
        for each in filter(None, found):
            if kind == ("OOC" if each.is_spread else "FUT" if each.meaning == "future" else "OOF"):
                return each
        if ours := next(filter(None, found), None):
            if not PRODUCT_CODE.fullmatch(kind):
                raise BadRecord("bad_symbol", f"SecTyp is {quoted(kind)}; give FUT, OOF or OOC")
            if not symbol and kind in ("OOF", "OOC"):
                raise BadRecord("bad_symbol", f"Sym is blank, and the ID {ours.code} names no one option")
        return None

    def _of_month(self, listed: Listed, text: str) -> Future | Chain:
        if not (match := _MONTH.fullmatch(text)) or (match[3] and listed.meaning != "weekly"):
            raise BadRecord("bad_symbol", f"MMY is {quoted(text)}; give a month as YYYYMM")
        return listed.contract(self._rulebook, month_index(int(match[1]), int(match[2])))

    def _price(self, symbol: Future | Chain, text: str, name: str) -> int:
        return _scaled(text, self._scales.get(symbol.product) or self._learn_scale(symbol, text, name), name)

    def _learn_scale(self, symbol: Future | Chain, text: str, name: str) -> int:
        """Bushels are in dollars. Of another product in cents, the first outright price or strike tells."""
        spec = self._rulebook.products[product := symbol.product]
        if spec.eighths or not spec.unit.startswith("cents"):
            return self._scales.setdefault(product, _CENTS_A_DOLLAR if spec.eighths else 1)
        low, high = spec.plausible
        fitting = [scale for scale in (1, _CENTS_A_DOLLAR) if low <= _scaled(text, scale, name) <= high]
        if len(fitting) != 1 or (isinstance(symbol, Chain) and isinstance(symbol.underlying, Spread)):
            raise BadRecord("bad_price", f"no price so far shows whether {product} is in dollars or in cents")
        self._file.note(f"gives {product} in {'cents' if fitting == [1] else 'dollars'}")
        return self._scales.setdefault(product, fitting[0])


def _is_final(file: InputFile) -> bool:
    """Whether its name, its archive's or the user says that it is the final file. Notes why, if not."""
    editions = {found for path in file.names for found in _EDITION.findall(path.name.lower())}
    if "e" in editions:
        file.note("is named as an early file, so its settlements are preliminary")
    elif not (editions or file.options.final_report):
        file.note(
            "is not named as the final file is, such as cbt.settle.20270111.s.xml, so its settlements are"
            " preliminary, and decide no exercise; if it is the final one, give --final-report"
        )
    return "e" not in editions and bool(editions or file.options.final_report)


def _number(text: str, name: str) -> float:
    if not _NUMBER.fullmatch(text) or abs(number := float(text)) >= 1e12:
        raise BadRecord("bad_price", f"{name} is {quoted(text)}, which is not a number in range")
    return number


@lru_cache(maxsize=_MAX_CACHED)
def _scaled(text: str, scale: int, name: str) -> int:
    return parse_price(_number(text, name) * scale, field=name)
