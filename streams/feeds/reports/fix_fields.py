"""What the fields of the exchange's settlement file mean, in its FIXML and its CSV form alike."""

import re
from decimal import Decimal
from typing import Final

from streams.feeds.codes import Codes, Listed
from streams.feeds.entries import NO_TIME, Entry, InputFile
from streams.feeds.reports.settled import NO_SETTLEMENT, OTHER_PRODUCTS, cabinet_premium, settlement
from streams.model.errors import BadRecord, quoted
from streams.model.instruments import Future, Right, Series, month_index
from streams.model.prices import parse_price
from streams.model.times import parse_date
from streams.rulebook.products import ProductSpec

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
_MAX_NAMED: Final = 1000


class FixSettlements:
    """For one file. `ts` is that of its last settlement."""

    def __init__(self, file: InputFile) -> None:
        self._file, self._rulebook = file, file.rulebook
        self._codes = Codes(file.rulebook)
        self._final = _is_final(file)
        # By product, whether its prices are dollars that we keep as cents.
        self._in_dollars = {code: True for code, spec in file.rulebook.products.items() if spec.eighths}
        self.ts = NO_TIME

    def entry(
        self, line: int, day: str, instrument: Attributes, settled: Attributes, interest: Attributes
    ) -> Entry | None:
        """None for what is only counted. Raises `BadRecord`."""
        file, listed = self._file, self._listed(instrument)
        if listed is None:
            spread = instrument.get("SecTyp") == "OOC"
            file.ignored[
                "spread options whose code is not in the rulebook" if spread else OTHER_PRODUCTS
            ] += 1
            code = instrument.get("Sym") or instrument.get("ID", "")
            if _CODE.fullmatch(code) and len(file.not_carried) < _MAX_NAMED:
                file.not_carried.add(code)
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
            price = cabinet_premium(file) if at_cabinet else self._price(listed.product, settled, "Px")
            delta = float(_number(settled, "PxDelta")) if "PxDelta" in settled else None
        lots = int(_number(interest, "Sz")) if "Sz" in interest else None
        entry = settlement(
            file,
            line,
            symbol,
            parse_date(day, "BizDt"),
            price,
            final=self._final,
            delta=delta,
            open_interest=lots,
        )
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
    """By its own name or its archive's. A member's path runs through the archive, which is no folder."""
    archives = (each for each in file.path.parents if each.exists() and not each.is_dir())
    editions = {found for each in (file.path, *archives) for found in _EDITION.findall(each.name.lower())}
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
