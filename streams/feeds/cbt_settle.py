"""CME's daily file `cbt.settle`: futures, options and calendar spread options, with deltas.

It comes as FIXML, or as CSV with a row for each record of the FIXML. The fields mean the same in both.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Final
from xml.parsers import expat

from streams.feeds.codes import NO_SETTLEMENT, OTHER_PRODUCTS, Codes, Listed
from streams.feeds.entries import NO_TIME, FeedEntry, FeedError, InputFile
from streams.feeds.lines import Line
from streams.feeds.tables.delimited import Columns, Header, whole_rows
from streams.model.errors import BadRecord, quoted
from streams.model.instruments import Future, Right, Series, month_index
from streams.model.messages import encode
from streams.model.prices import parse_price
from streams.model.times import parse_date
from streams.rulebook.products import ProductSpec

_ROOT: Final = re.compile(rb"<(\w+:)?FIXML[\s>]")
_SETTLEMENT, _OPEN_INTEREST = "6", "C"
# Expat holds a whole tag, and each open element, in memory.
_MAX_BYTES_A_RECORD: Final = 1024 * 1024

_NEEDED: Final = ("bizdt", "sym", "sectyp", "mmy", "settleprice")
# Each column that is read, with its name in FIXML.
_COLUMNS: Final = {
    "bizdt": "BizDt",
    "sym": "Sym",
    "id": "ID",
    "sectyp": "SecTyp",
    "mmy": "MMY",
    "strkpx": "StrkPx",
    "putcall": "PutCall",
    "settleprice": "Px",
    "settledelta": "PxDelta",
    "prevdayoi": "Sz",
}

Attributes = dict[str, str]

_MONTH: Final = re.compile(r"(\d{4})(0[1-9]|1[0-2])", re.ASCII)
_WEEK_OR_DAY: Final = re.compile(r"(?<=^\d{6})(\d\d|[wW]\d)$")
_NUMBER: Final = re.compile(r"[+-]?(\d{1,12}\.?\d{0,18}|\.\d{1,18})([eE][+-]?\d{1,2})?", re.ASCII)
_CODE: Final = re.compile(r"[A-Z0-9]{1,8}")
_RIGHTS: Final[dict[str, Right]] = {"1": "C", "0": "P"}
_CABINET: Final = 9_999_999
_CENTS_A_DOLLAR: Final = 100
# Only its name tells the early file, with `e` in this place, from the final one, with `s`.
_EDITION: Final = re.compile(r"settle\.(?:\d{8}\.)?([es])\.")


@dataclass
class _Record:
    line: int
    day: str
    instrument: Attributes = field(default_factory=dict)
    entries: dict[str, Attributes] = field(default_factory=dict)  # by type


def recognises_fixml(start: bytes) -> bool:
    return start.lstrip().startswith(b"<") and _ROOT.search(start) is not None


def read_fixml(file: InputFile, chunks: Iterable[bytes]) -> Iterator[FeedEntry]:
    """Yields the settlements of `chunks`, which are UTF-8."""
    file.format = "CME settlements, as FIXML"
    settlements = _Settlements(file)
    for record in _records(file, chunks):
        settled, interest = record.entries.get(_SETTLEMENT, {}), record.entries.get(_OPEN_INTEREST, {})
        try:
            if entry := settlements.entry(record.line, record.day, record.instrument, settled, interest):
                yield entry
        except BadRecord as error:
            original = {
                "BizDt": record.day,
                "Instrmt": record.instrument,
                "Full": list(record.entries.values()),
            }
            yield file.unreadable(record.line, encode(original), error, settlements.ts)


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


def recognises_csv(header: Header) -> bool:
    return header.has(*_NEEDED)


def read_csv(file: InputFile, header: Header, lines: Iterable[Line]) -> Iterator[FeedEntry]:
    file.format = "CME settlements, as CSV"
    names = [name for name in _COLUMNS if header.has(name)]
    columns, settlements = Columns(header, names), _Settlements(file)
    for line, row in whole_rows(file, header, lines):
        try:
            if (cells := columns.read(row)) is None:
                continue
            fields: Attributes = {
                _COLUMNS[name]: cell for name, cell in zip(names, cells, strict=True) if cell
            }
            if fields.get("SecTyp", "").lower() == "sectyp":  # files that were joined repeat their header
                continue
            if entry := settlements.entry(line, fields.get("BizDt", ""), fields, fields, fields):
                yield entry
        except BadRecord as error:
            yield file.unreadable(line, row, error, settlements.ts)


class _Settlements:
    """Makes the records of one file. `ts` is that of the last."""

    def __init__(self, file: InputFile) -> None:
        self._file, self._rulebook = file, file.rulebook
        self._codes = Codes(file.rulebook)
        self._final = _is_final(file)
        # By product, whether its prices are dollars that we keep as cents.
        self._in_dollars = {code: True for code, spec in file.rulebook.products.items() if spec.eighths}
        self.ts = NO_TIME

    def entry(
        self, line: int, day: str, instrument: Attributes, settled: Attributes, interest: Attributes
    ) -> FeedEntry | None:
        """One instrument's settlement, or None for what is only counted. Raises `BadRecord`."""
        file, listed = self._file, self._listed(instrument)
        if listed is None:
            spread = instrument.get("SecTyp") == "OOC"
            file.ignored[
                "spread options whose code is not in the rulebook" if spread else OTHER_PRODUCTS
            ] += 1
            code = instrument.get("Sym") or instrument.get("ID", "")
            if _CODE.fullmatch(code):
                file.name_not_carried(code)
            return None
        contract = listed.contract(self._rulebook, self._month(instrument, listed))
        if "Px" not in settled:
            file.ignored[NO_SETTLEMENT] += 1
            return None
        symbol: Future | Series
        delta = None
        if isinstance(contract, Future):
            self._learn_unit(listed, settled, "Px")
            symbol, price = contract, self._price(listed.product, settled, "Px")
        else:
            right = _RIGHTS.get(instrument.get("PutCall", ""))
            if right is None:
                raise BadRecord("bad_symbol", f"PutCall is {quoted(instrument.get('PutCall'))}; give 0 or 1")
            self._learn_unit(listed, instrument, "StrkPx")
            symbol = Series(contract, right, self._price(listed.product, instrument, "StrkPx"))
            at_cabinet = settled["Px"].upper() == "CAB" or _number(settled, "Px") == _CABINET
            price = file.cabinet_premium() if at_cabinet else self._price(listed.product, settled, "Px")
            delta = float(_number(settled, "PxDelta")) if "PxDelta" in settled else None
        lots = int(_number(interest, "Sz")) if "Sz" in interest else None
        on = parse_date(day, "BizDt")
        entry = file.settlement(line, symbol, on, price, final=self._final, delta=delta, open_interest=lots)
        self.ts = entry[0]
        return entry

    def _listed(self, instrument: Attributes) -> Listed | None:
        """`Sym` is a Globex code. `ID` is a clearing code, but an option may have its future's there."""
        codes, kind = self._codes, instrument.get("SecTyp")
        symbol, cleared_as = instrument.get("Sym", ""), instrument.get("ID", "")
        found = [codes.globex.get(symbol), codes.clearing.get(cleared_as)]
        if kind == "OOC":
            found = [codes.spreads.get(symbol), codes.spreads.get(cleared_as), *found]
        elif symbol and found[1] and found[1].meaning in ("future", "options"):
            if not found[0] and not _CODE.fullmatch(symbol):
                raise BadRecord("bad_symbol", f"Sym is {quoted(symbol)}, which is not a product code")
            found.pop()
        listed = next((each for each in found if each and _security_type(each) == kind), None)
        if listed is None and (ours := next(filter(None, found), None)):
            if not _CODE.fullmatch(kind or ""):
                raise BadRecord("bad_symbol", f"SecTyp is {quoted(kind or '')}; give FUT, OOF or OOC")
            if not symbol and kind in ("OOF", "OOC"):
                raise BadRecord(
                    "bad_symbol", f"Sym is blank, and the ID {ours.code} does not say which option this is"
                )
        return listed

    def _month(self, instrument: Attributes, listed: Listed) -> int:
        text = instrument.get("MMY", "")
        match = _MONTH.fullmatch(_WEEK_OR_DAY.sub("", text) if listed.meaning == "weekly" else text)
        if match is None or int(match[1]) not in self._rulebook.calendar.years:
            raise BadRecord("bad_symbol", f"MMY is {quoted(text)}; give a month of the calendar as YYYYMM")
        return month_index(int(match[1]), int(match[2]))

    def _learn_unit(self, listed: Listed, attributes: Attributes, name: str) -> None:
        """Bushel contracts are in dollars. Of other products in cents, the first outright price tells."""
        spec = self._rulebook.products[listed.product]
        if listed.product in self._in_dollars or not spec.unit.startswith("cents"):
            return
        if listed.is_spread or (in_dollars := _is_dollars(spec, attributes, name)) is None:
            raise BadRecord(
                "bad_price", f"no price so far shows whether {listed.product} is in dollars or in cents"
            )
        self._in_dollars[listed.product] = in_dollars
        self._file.note(f"gives {listed.product} in {'dollars' if in_dollars else 'cents'}")

    def _price(self, product: str, attributes: Attributes, name: str) -> int:
        scale = _CENTS_A_DOLLAR if self._in_dollars.get(product) else 1
        return parse_price(f"{(_number(attributes, name) * scale).normalize():f}", field=name)


def _is_final(file: InputFile) -> bool:
    """Whether its name, its archive's or the user says that it is the final file. Notes why, if not."""
    editions = {found for path in file.names for found in _EDITION.findall(path.name.lower())}
    if "e" in editions:
        file.note("is named as an early file, so its settlements are preliminary")
        return False
    if editions or file.options.final_report:
        return True
    file.note(
        "is not named as the final file is, such as cbt.settle.20270111.s.xml, so its settlements are"
        " preliminary, and decide no exercise; if it is the final one, give --final-report"
    )
    return False


def _is_dollars(spec: ProductSpec, attributes: Attributes, name: str) -> bool | None:
    price, (low, high) = parse_price(attributes.get(name), field=name), spec.plausible
    cents, dollars = (low <= price * scale <= high for scale in (1, _CENTS_A_DOLLAR))
    return None if cents == dollars else dollars


def _security_type(listed: Listed) -> str:
    return "OOC" if listed.is_spread else "FUT" if listed.meaning == "future" else "OOF"


def _number(attributes: Attributes, name: str) -> Decimal:
    text = attributes.get(name, "")
    if not _NUMBER.fullmatch(text) or abs(Decimal(text)) >= 10**12:
        raise BadRecord("bad_price", f"{name} is {quoted(text)}, which is not a number in range")
    return Decimal(text)
