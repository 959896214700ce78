"""Anyone's spelling of a contract as our own symbol.

A symbol is first taken apart by its shape, which needs no product. The rulebook then says what its root is.
"""

import re
import unicodedata
from decimal import Decimal
from pathlib import Path
from typing import Final, NamedTuple

from streams.feeds.codes import Listed, meanings_by_root
from streams.feeds.tables.numbers import DASHES
from streams.feeds.tables.times import MONTH_NAMES
from streams.model.errors import BadRecord, quoted
from streams.model.instruments import MONTH_CODES, Chain
from streams.model.prices import SCALE
from streams.rulebook.book import Rulebook

_MAX_DROPPED_DECIMALS: Final = 3

_MAX_CHARS: Final = 80
# No contract is listed further ahead.
_LISTED_YEARS: Final = 4
_LETTER_OF: Final = {name[:3]: code for name, code in zip(MONTH_NAMES.split(), MONTH_CODES, strict=True)}

_VENUE: Final = r"(?:[EX]?CBOT|X?CBT|CME|GLOBEX)"
# What says where or how a contract is traded, and not which it is.
_DECORATION: Final = re.compile(
    rf"(?:^|(?<=-))(?:\.?/|@|{_VENUE}(?:_[A-Z]+)?[:/]|(?:CON\.)?F\.US\.)"
    rf"|(?:[-.:@_]| \(?){_VENUE}\b\)?| COMDTY\b|\.F$"
)
_ROOT: Final = r"[A-Z0-9]{1,8}?"
_NAMED: Final = (
    r"(?:JAN(?:UARY)?|FEB(?:RUARY)?|MAR(?:CH)?|APR(?:IL)?|MAY|JUNE?|JULY?|AUG(?:UST)?|SEP(?:T|TEMBER)?"
    r"|OCT(?:OBER)?|(?:NOV|DEC)(?:EMBER)?)[- ]?'?(?:20)?\d\d"
)
_LETTERED: Final = rf"[{MONTH_CODES}](?:\d{{4}}|\d\d?|\d\d?\^\d)"
_NUMBERED: Final = r"(?<=[ _])(?:\d\d?[-/](?:20)?\d\d|20\d\d[-/]?\d\d)"
_MONTH: Final = rf"{_NAMED}|{_LETTERED}|{_NUMBERED}"
_STRIKE: Final = r"[-+]?[\d.][-\d.']*"
_RIGHT: Final = r"CALL|PUT|C|P"
_SYMBOL: Final = re.compile(
    rf"(?P<root>{_ROOT})[ ._]?(?P<month>{_MONTH})"
    rf"(?:-(?:(?P<far_root>{_ROOT})[ ._]?)??(?P<far_month>{_MONTH}))?"
    rf"(?P<option>[ |_]?(?P<right>{_RIGHT}) ?(?P<strike>{_STRIKE})"
    rf"|[ |_](?P<strike_first>{_STRIKE}) ?(?P<right_last>{_RIGHT}))?"
    rf"(?: ?\((?P<again>{_NAMED})\))?"
)
# A root, and then a place in the queue of contracts, or a mark for the front of it.
_CONTINUOUS: Final = re.compile(
    rf"(?P<root>{_ROOT})(?:(?P<mark>=F|\d\d?!|C\d\d?|\.[CNV]\.\d+|\*\d+| ?#[-#C]*)| ?\d\d?| A)"
)
_CODED: Final = rf"[{MONTH_CODES}](?:\d{{4}}|\d\d?)"
_IN_TEXT: Final = re.compile(rf"(?<![A-Z0-9])[A-Z]{{1,4}}{_CODED}(?:-[A-Z]{{0,4}}{_CODED})?(?![A-Z0-9])")


class Leg(NamedTuple):
    root: str
    month: str  # a letter and a year's digits, as in our own symbols


class Shape(NamedTuple):
    legs: tuple[Leg, ...]
    right: str  # C, P, or nothing
    strike: str
    # With no space before the strike, the symbol is a machine's, which may have dropped a decimal point.
    packed: bool


def undecorated(typed: str) -> str:
    text = " ".join(unicodedata.normalize("NFKC", typed).translate(DASHES).upper().split())
    return _DECORATION.sub("", text.replace(" - ", "-").replace("\u2019", "'"))


def continuous_root(text: str) -> tuple[str, bool]:
    """The root, if `text` can be a continuous series, and whether it has the mark of one."""
    match = _CONTINUOUS.fullmatch(text)
    return (match["root"], bool(match["mark"])) if match else ("", False)


def shape_of(text: str, year: int) -> Shape | None:
    """Takes apart `undecorated` text on a row of that year. Raises `BadRecord` where it has two readings."""
    match = _SYMBOL.fullmatch(text) if len(text) <= _MAX_CHARS else None
    if match is None:
        return None
    legs = [Leg(match["root"], _month(match["month"], text, year))]
    if match["far_month"]:
        legs.append(Leg(match["far_root"] or match["root"], _month(match["far_month"], text, year)))
    if match["again"]:
        first, again = legs[0].month, _month(match["again"], text, year)
        if first[0] != again[0] or not again.endswith(first[1:][-2:]):
            raise BadRecord("bad_symbol", f"{quoted(text)} names two different months")
        legs[0] = Leg(match["root"], again)
    right, strike = match["right"] or match["right_last"], match["strike"] or match["strike_first"]
    return Shape(tuple(legs), (right or "")[:1], strike or "", " " not in (match["option"] or " "))


def _month(written: str, text: str, year: int) -> str:
    if letter := _LETTER_OF.get(written[:3]):
        return letter + written[-2:]
    if written[0].isalpha():
        # After a caret comes the decade of a contract that has expired.
        month, _, decade = written.partition("^")
        if decade and month[1:-1] not in ("", decade):
            raise BadRecord("bad_symbol", f"{quoted(text)} names two different decades")
        return month[0] + decade + month[-1] if decade else month
    first, second = re.split("[-/]", written) if not written.isdigit() else (written[:4], written[4:])
    readings = {
        MONTH_CODES[int(number) - 1] + digits[-2:]
        for number, digits in ((first, second), (second, first))
        if 1 <= int(number) <= len(MONTH_CODES) and len(digits) > 1
    }
    listed = {each for each in readings if 0 <= 2000 + int(each[1:]) - year <= _LISTED_YEARS} or readings
    if len(listed) != 1:
        cause = f"may be {' or '.join(sorted(listed))}" if listed else "has no month from 1 to 12"
        raise BadRecord("bad_symbol", f"{quoted(text)} {cause}; write the month's letter, as in ZWH27")
    return listed.pop()


class Spellings:
    def __init__(self, rulebook: Rulebook) -> None:
        # A product that is left out is still spelled our way, so that it is skipped under its own name.
        self._rulebook = rulebook.whole
        self._meanings = meanings_by_root(self._rulebook)

    def plain(self, typed: str, year: int) -> str:
        """Respells a symbol: `W H7 Comdty` is `ZWH7`. What is not understood is left for the parser.

        Raises `BadRecord` for a continuous series, and for a symbol that has two readings.
        """
        text = undecorated(typed)
        if text.startswith("CSO.") and (inner := shape_of(text[4:], year)) and len(inner.legs) > 1:
            return "CSO." + self.plain(text[4:], year).removeprefix("CSO.")
        shape, (root, marked) = shape_of(text, year), continuous_root(text)
        # SM1 has a contract's shape too, but is the first month of SM.
        if self._is_future(root) or (marked and shape is None):
            raise BadRecord(
                "bad_symbol",
                f"{quoted(typed)} is a continuous series, which joins many contracts and is not one;"
                " export each contract under its own symbol, such as ZWH27",
            )
        if shape is None:
            return text
        listed = self._listed(shape.legs[0].root, typed)
        name = self._name(shape, listed, typed, year)
        if not shape.right:
            return name
        strike = shape.strike
        if listed and self._may_lack_point(shape, listed, name):
            strike = self._strike(shape, listed, name, typed)
        return f"{name} {shape.right}{strike}"

    def _may_lack_point(self, shape: Shape, listed: Listed, name: str) -> bool:
        """Only in a product of eighths are a machine's digits sure to be whole units, as in `OZWH7 C0600`."""
        if shape.packed:
            return shape.strike.lstrip("-+").isdigit()
        spec = self._rulebook.products[listed.product]
        if spec.eighths or name.startswith("CSO.") or not shape.strike.isdecimal():
            return False
        return shape.strike.startswith("0") or int(shape.strike) * SCALE > spec.plausible[1]

    def _is_future(self, root: str) -> bool:
        return any(each.meaning == "future" for each in self._meanings.get(root, ()))

    def _listed(self, root: str, typed: str) -> Listed | None:
        found = self._meanings.get(root, [])
        if len(found) > 1:
            either = " and for ".join(f"{each.product} {each.meaning}" for each in found)
            raise BadRecord(
                "bad_symbol", f"in {quoted(typed)}, {root} is a code for {either}; write our own symbol"
            )
        return found[0] if found else None

    def _name(self, shape: Shape, listed: Listed | None, typed: str, year: int) -> str:
        """Of the future, the spread or the chain. A strike after a future or a spread makes it a chain."""
        if len(shape.legs) > 1:
            spread = "-".join(self._leg(leg, typed) for leg in shape.legs)
            return f"CSO.{spread}" if shape.right else spread
        root, month = shape.legs[0]
        if listed is None:
            return root + month
        if listed.is_spread:
            named = self._rulebook.symbols.parse(f"O{listed.product}{month}", year)
            assert isinstance(named, Chain)
            return listed.contract(self._rulebook, named.month).name
        return ("O" if shape.right and listed.meaning == "future" else "") + listed.root + month

    def _leg(self, leg: Leg, typed: str) -> str:
        listed = self._listed(leg.root, typed)
        return (listed.root if listed and listed.meaning == "future" else leg.root) + leg.month

    def _strike(self, shape: Shape, listed: Listed, name: str, typed: str) -> str:
        """Puts back the decimal point that packed digits may have lost: 6000 is 600.0 in wheat.

        The middle of the plausible range spans a factor of ten, so just one reading falls there. It is
        taken, unless it is not the strike as written and that is plausible too.
        """
        written = Decimal(shape.strike)
        if not written:
            return "0"
        low, high = (Decimal(each) / SCALE for each in self._rulebook.products[listed.product].plausible)
        if not name.startswith("CSO.") and written > 0:
            for places in range(_MAX_DROPPED_DECIMALS + 1):
                reading = written / 10**places
                if low * high < 10 * reading**2 <= 100 * low * high and (not places or written > high):
                    return f"{reading:f}"
        raise BadRecord(
            "bad_symbol",
            f"the strike of {quoted(typed)} may have lost a decimal point;"
            f" write it in full after a space, as in {name} {shape.right}<strike>",
        )


def symbols_in(text: str) -> list[str]:
    return _IN_TEXT.findall(text.upper())


def symbol_of_file(path: Path) -> str | None:
    """The one symbol in a name such as `zwh27_price-history.csv`, unless that speaks of an option too."""
    found = symbols_in(path.name)
    option = re.search(r"(?i)call|put|option|(?<![a-z])[cp] ?\d|\d[cp](?![a-z])", path.name)
    return found[0] if len(found) == 1 and not option else None
