"""`secdef.dat`, the exchange's file of definitions: a FIX message a line, in the old dialect or today's."""

import re
from collections.abc import Iterable, Iterator
from decimal import Decimal
from typing import Final

from streams.feeds.entries import InputFile
from streams.feeds.globex.events import BILLION, GLOBEX, Event, Name, Option, Unreadable, lifetime
from streams.feeds.globex.translate import price_of
from streams.feeds.lines import Line
from streams.model.errors import BadRecord, quoted
from streams.model.times import NEVER, parse_time

# Fields end in the byte 1, or in the bar that people put in its place.
DEFINITION: Final = re.compile(rb"(^|[\x01|]) *35=d *[\x01|]")
_FIELD: Final = re.compile(r"\b(\d+)=([^\x01|]*[^\x01| ])")
# An event's type, in the older dialect its date, and its time.
_LIFE_EVENT: Final = re.compile(r"\b865=(\d+)(?:\W+866=(\d+))?(?:\W+1145=([\w:.-]*))?")
_NUMBER: Final = re.compile(r"-?\d{1,10}(\.\d{1,18})?", re.ASCII)
_TIME: Final = re.compile(r"(2\d{3})-?(\d\d)-?(\d\d)[-T ]?(\d\d):?(\d\d):?(\d\d)[.\d]*Z?")
_RIGHTS: Final = {"0": "P", "1": "C", "OP": "P", "OC": "C"}  # by tag 201, or by the start of the CFI code


def read(file: InputFile, lines: Iterable[Line]) -> Iterator[Event]:
    file.format = "CME secdef.dat"
    for number, line in lines:
        try:
            if DEFINITION.search(line):
                yield _definition(number, line.decode(errors="replace").strip())
            elif line.strip():
                raise BadRecord("bad_row", "this is no security definition, which has 35=d")
        except BadRecord as error:
            yield Unreadable(number, error.reason, error.detail, bytes(line))


def _definition(number: int, line: str) -> Name:
    tags = dict(_FIELD.findall(line))
    # The older dialect has the symbol in 107 and the product in 1151, where today's has a group of products.
    symbol, code = (tags.get(tag, "") for tag in (("107", "1151") if "107" in tags else ("55", "6937")))
    instrument, factor = _billionths(tags, "48") // BILLION, _billionths(tags, "9787")
    if not symbol or not 0 < factor < NEVER:
        raise BadRecord("missing_field", "a definition needs a symbol, and a display factor above 0")
    life = {kind: _time(day + at.zfill(9) if day else at) for kind, day, at in _LIFE_EVENT.findall(line)}
    sent, expires, cfi = _time(tags.get("52") or tags.get("779", "")), life.get("7", 0), tags.get("461", "")
    option, (start, end) = None, lifetime(sent, life.get("5", 0), expires)
    if right := _RIGHTS.get(tags.get("201") or cfi[:2]):
        option = Option(right, price_of(_billionths(tags, "202")), tags.get("311", ""), expires, cfi, code)
    deleted = tags.get("980") == "D"
    return Name(number, GLOBEX, instrument, symbol, sent, sent, start, end, factor, option, deleted)


def _billionths(tags: dict[str, str], tag: str) -> int:
    if not _NUMBER.fullmatch(text := tags.get(tag, "")):
        raise BadRecord("bad_field", f"tag {tag} is {quoted(text) if text else 'missing'}; give a number")
    return round(Decimal(text) * BILLION)


def _time(text: str) -> int:
    """FIX's time in UTC, with or without its punctuation, or an epoch time. 0 if there is none."""
    if match := _TIME.fullmatch(text):
        text = "{}-{}-{}T{}:{}:{}Z".format(*match.groups())
    return min(max(parse_time(text, "the time"), 0), NEVER) if text else 0
