"""Anyone's spelling of a contract as our own symbol.

A symbol is first taken apart by its shape, which needs no product. The rulebook then says what its root is.
"""

import re
import unicodedata
from decimal import Decimal
from pathlib import Path
from typing import Final

from streams.feeds.codes import Listed, meanings_by_root
from streams.feeds.tables.numbers import DASHES
from streams.feeds.tables.times import MONTHS
from streams.feeds.tables.vocabulary import RESPELLINGS
from streams.model.errors import BadRecord, quoted
from streams.model.instruments import MONTH_CODES, Chain
from streams.model.prices import SCALE
from streams.rulebook.book import Rulebook

_MAX_DROPPED_DECIMALS: Final = 3
_MAX_CHARS: Final = 80
# No contract is listed further ahead.
_LISTED_YEARS: Final = 4

_ROOT: Final = r"[A-Z0-9]{1,8}?"
_NAMED: Final = rf"(?:{'|'.join(MONTHS)})[- ]?'?(?:20)?\d\d"
_LETTERED: Final = rf"[{MONTH_CODES}](?:\d{{4}}|\d\d?|\d\d?\^\d)"
_NUMBERED: Final = r"(?<=[ _])(?:\d\d?[-/](?:20)?\d\d|20\d\d[-/]?\d\d)"
_MONTH: Final = rf"{_NAMED}|{_LETTERED}|{_NUMBERED}"
_STRIKE: Final = r"[-+]?[\d.][-\d.']*"
_WHOLE: Final = re.compile(r"[-+]?[0-9]+")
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


def bad_symbol(detail: str) -> BadRecord:
    return BadRecord("bad_symbol", detail)


def _respelled(typed: str) -> str:
    text = " ".join(unicodedata.normalize("NFKC", typed).translate(DASHES).upper().split())
    text = text.replace(" - ", "-").replace("\u2019", "'")
    for pattern, replacement in RESPELLINGS.items() if len(text) <= _MAX_CHARS else ():
        text = pattern.sub(replacement, text) if pattern.search(text) else text  # `sub` alone is slower
    return text


def _legs(shape: re.Match[str], year: int) -> list[tuple[str, str]]:
    """Each leg's root, and its month as in our own symbols. Raises `BadRecord` if it has two readings."""
    root, month = shape["root"], _month(shape["month"], shape.string, year)
    if shape["again"]:
        first, month = month, _month(shape["again"], shape.string, year)
        if first[0] != month[0] or not month.endswith(first[1:][-2:]):
            raise bad_symbol(f"{quoted(shape.string)} names two different months")
    if not shape["far_month"]:
        return [(root, month)]
    return [(root, month), (shape["far_root"] or root, _month(shape["far_month"], shape.string, year))]


def _month(written: str, text: str, year: int) -> str:
    if number := MONTHS.get(written[:3]):
        return MONTH_CODES[number - 1] + written[-2:]
    if written[0].isalpha():
        # After a caret comes the decade of a contract that has expired.
        month, _, decade = written.partition("^")
        if decade and month[1:-1] not in ("", decade):
            raise bad_symbol(f"{quoted(text)} names two different decades")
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
        raise bad_symbol(f"{quoted(text)} {cause}; write the month's letter, as in ZWH27")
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
        text = _respelled(typed)
        if len(text) > _MAX_CHARS:
            return text
        if text.startswith("CSO.") and (inner := _SYMBOL.fullmatch(text[4:])) and inner["far_month"]:
            return "CSO." + self.plain(text[4:], year).removeprefix("CSO.")
        shape, queued = _SYMBOL.fullmatch(text), _CONTINUOUS.fullmatch(text)
        # SM1 has a contract's shape too, but is the first month of SM.
        of_future = queued and "future" in [each.meaning for each in self._meanings.get(queued["root"], ())]
        if of_future or (queued and queued["mark"] and shape is None):
            cause = "is a continuous series, which joins many contracts and is not one"
            raise bad_symbol(f"{quoted(typed)} {cause}; export each under its own symbol, such as ZWH27")
        if shape is None:
            return text
        right = (shape["right"] or shape["right_last"] or "")[:1]
        name = self._name(_legs(shape, year), bool(right), typed, year)
        return f"{name} {right}{self._strike(shape, name, typed)}" if right else name

    def _listed(self, root: str, typed: str) -> Listed | None:
        found = self._meanings.get(root, [])
        if len(found) > 1:
            either = " and for ".join(f"{each.product} {each.meaning}" for each in found)
            raise bad_symbol(f"in {quoted(typed)}, {root} is a code for {either}; write our own symbol")
        return found[0] if found else None

    def _name(self, legs: list[tuple[str, str]], is_option: bool, typed: str, year: int) -> str:
        """Of the future, the spread or the chain. A strike after a future or a spread makes it a chain."""
        if len(legs) > 1:
            return "CSO." * is_option + "-".join(self._leg(*leg, typed) for leg in legs)
        [(root, month)] = legs
        listed = self._listed(root, typed)
        if listed is None:
            return root + month
        if listed.is_spread:
            named = self._rulebook.symbols.parse(f"O{listed.product}{month}", year)
            assert isinstance(named, Chain)
            return listed.contract(self._rulebook, named.month).name
        return ("O" if is_option and listed.meaning == "future" else "") + listed.root + month

    def _leg(self, root: str, month: str, typed: str) -> str:
        listed = self._listed(root, typed)
        return (listed.root if listed and listed.meaning == "future" else root) + month

    def _strike(self, shape: re.Match[str], name: str, typed: str) -> str:
        """Puts back the decimal point that a machine's digits may have lost: 6000 is 600.0 in wheat.

        Those have no space before them, or in a product with no eighths are padded or too large. The middle
        of the plausible range spans a factor of ten, so just one reading falls there. It is taken, unless it
        is not the strike as written and that is plausible too.
        """
        strike: str = shape["strike"] or shape["strike_first"]
        if not ((listed := self._listed(shape["root"], typed)) and _WHOLE.fullmatch(strike)):
            return strike
        spec, written, on_spread = self._rulebook.products[listed.product], Decimal(strike), "CSO." in name
        low, high = spec.plausible[0] / SCALE, spec.plausible[1] / SCALE
        is_odd = not (spec.eighths or on_spread) and (strike.startswith("0") or written > high)
        if not written or not (is_odd or " " not in shape["option"]):
            return strike
        for places in range(_MAX_DROPPED_DECIMALS + 1) if written > 0 and not on_spread else ():
            reading = written / 10**places
            if low * high < 10 * reading**2 <= 100 * low * high and (not places or written > high):
                return f"{reading:f}"
        advice = f"write it in full after a space, as in {name} C<strike>"
        raise bad_symbol(f"the strike of {quoted(typed)} may have lost a decimal point; {advice}")


def symbols_in(text: str) -> list[str]:
    return _IN_TEXT.findall(text.upper())


def symbol_of_file(path: Path) -> str:
    """The one symbol in a name such as `zwh27_price-history.csv`, unless that speaks of an option too."""
    found = symbols_in(path.name)
    option = re.search(r"(?i)call|put|option|(?<![a-z])[cp] ?\d|\d[cp](?![a-z])", path.name)
    return found[0] if len(found) == 1 and not option else ""
