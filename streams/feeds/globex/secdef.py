"""`secdef.dat`, the exchange's file of definitions: a FIX message a line, in the old dialect or today's."""

import re
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from decimal import Decimal
from typing import Final

from streams.feeds.entries import InputFile
from streams.feeds.globex.events import (
    GLOBEX,
    PRICE_SCALE,
    Event,
    Name,
    Option,
    Unreadable,
    lifetime,
    price_of,
)
from streams.feeds.lines import Line
from streams.model.errors import BadRecord, quoted
from streams.model.times import from_datetime

# Fields end in the byte 1, or in the bar that people put in its place.
_DEFINITION: Final = re.compile(rb"(^|[\x01|])35=d[\x01|]")
_FIELD: Final = re.compile(r"(\d+)=([^\x01|]*)")
# An event's type, in the older dialect its date, and its time.
_LIFE_EVENT: Final = re.compile(r"[\x01|]865=(\d+)(?:[\x01|]866=(\d+))?(?:[\x01|]1145=([^\x01|]*))?")
_NUMBER: Final = re.compile(r"-?\d{1,10}(\.\d{1,18})?", re.ASCII)
_EPOCH_NANOSECONDS: Final = re.compile(r"1\d{18}")


def recognises(top: Iterable[bytes]) -> bool:
    return any(_DEFINITION.search(line) for line in top)


def read(file: InputFile, lines: Iterable[Line]) -> Iterator[Event]:
    file.format = "CME secdef.dat"
    for number, line in lines:
        try:
            if _DEFINITION.search(line):
                yield _definition(number, line.decode(errors="replace").strip())
            elif line.strip():
                raise BadRecord("bad_row", "this is no security definition, which has 35=d")
        except BadRecord as error:
            yield Unreadable(number, error.reason, error.detail, bytes(line))


def _definition(number: int, line: str) -> Name:
    tags = dict(_FIELD.findall(line))
    # The older dialect has the symbol in 107 and the product in 1151, where today's has a group of products.
    symbol, code = (tags["107"], tags.get("1151")) if "107" in tags else (tags.get("55"), tags.get("6937"))
    instrument, factor = _number(tags, "48") // PRICE_SCALE, _number(tags, "9787")
    if not symbol or factor <= 0:
        raise BadRecord("missing_field", "a definition needs a symbol, and a display factor above 0")
    life = {
        kind: _time(day + clock.zfill(9) if day else clock) for kind, day, clock in _LIFE_EVENT.findall(line)
    }
    sent, expires, cfi = _time(tags.get("52") or tags.get("779", "")), life.get("7", 0), tags.get("461", "")
    right = {"0": "P", "1": "C"}.get(tags.get("201", "")) or {"OP": "P", "OC": "C"}.get(cfi[:2])
    option = right and Option(
        right, _number(tags, "202"), tags.get("311", ""), expires, cfi, code or "", True
    )
    start, end = lifetime(sent, life.get("5", 0), expires)
    deleted = tags.get("980") == "D"
    return Name(number, GLOBEX, instrument, sent, sent, symbol, start, end, factor, option or None, deleted)


def _number(tags: dict[str, str], tag: str) -> int:
    """In billionths."""
    text = tags.get(tag, "")
    if not _NUMBER.fullmatch(text) or (number := price_of(round(Decimal(text) * PRICE_SCALE))) is None:
        raise BadRecord("bad_field", f"tag {tag} is {quoted(text) if text else 'missing'}; give a number")
    return number


def _time(text: str) -> int:
    """FIX's time in UTC, with or without its punctuation, to the second. 0 if there is none."""
    if not text or _EPOCH_NANOSECONDS.fullmatch(text):
        return int(text or 0)
    digits = re.sub(r"\D", "", text).ljust(14, "0")
    try:
        ts = from_datetime(datetime.fromisoformat(f"{digits[:8]}T{digits[8:14]}").replace(tzinfo=UTC))
    except ValueError:
        ts = -1
    if not 0 <= ts < 2**63:
        raise BadRecord("bad_time", f"{quoted(text)} is no time such as 20270111-22:30:00")
    return ts
