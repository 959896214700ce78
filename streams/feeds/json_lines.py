"""JSON Lines: one input record a line, passed on byte for byte."""

import codecs
import re
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, date, time
from typing import Any, Final

import orjson

from streams.feeds.entries import NO_TIME, RANKS, TICKS_RANK, Entry, InputFile
from streams.feeds.lines import too_long
from streams.model.errors import BadRecord, OtherProduct
from streams.model.parser import MAX_RECORD_BYTES, RecordParser
from streams.model.times import at, parse_time
from streams.model.topics import TICKS, TOPIC_OF_TYPE

_MAX_CACHED: Final = 20_000
_OBJECT_START: Final = re.compile(rb'(\xef\xbb\xbf)?\s*\{\s*"')


def begins_object(line: bytes) -> bool:
    return _OBJECT_START.match(line) is not None


def is_evident(head: Sequence[bytes]) -> bool:
    """Most lines are whole objects. Cut at its colons or commas, a damaged one can have a header's words."""
    return sum(bool(_object(line)) for line in head) * 2 > len(head)


def recognises(head: Sequence[bytes]) -> bool:
    """The first line may be a bad record. A JSON document that is spread over lines is not this format."""
    lines = [line.strip() for line in head if line.strip()]
    if not lines:
        return True
    if lines[0] in (b"{", b"[") or re.match(rb"\[\s*\{", lines[0]):
        return False
    return any(begins_object(line) for line in lines)


def read(file: InputFile, lines: Iterable[tuple[int, bytes]]) -> Iterator[Entry]:
    """Finds only where each record belongs. Judging it is left to whoever gets it."""
    products = _Products(file)
    years = file.rulebook.calendar.years
    earliest, latest = (at(date(year, 1, 1), time(), UTC) for year in (years.start, years.stop))
    ts, rank = NO_TIME, TICKS_RANK
    for number, line in lines:
        if len(line) > MAX_RECORD_BYTES:
            yield file.unreadable(number, line, too_long(line), ts, rank)
            continue
        # Files that were joined with `cat` have a byte-order mark at each seam.
        payload = line.removeprefix(codecs.BOM_UTF8).strip()
        if not payload:
            continue
        fields = _object(payload)
        topic = _topic(fields) or TICKS
        product = None
        if earliest <= (own_time := _time(fields)) < latest:
            ts, rank, product = own_time, RANKS[topic], products.of(fields, payload, own_time)
        yield (ts, rank, file.index, number, topic, product, payload, None)


def has_topic(payload: bytes) -> bool:
    """Whether it is a JSON object whose type says which topic it belongs on."""
    return _topic(_object(payload)) is not None


def _topic(fields: dict[str, Any]) -> str | None:
    kind = fields.get("type")
    return TOPIC_OF_TYPE.get(kind) if type(kind) is str else None


def _object(payload: bytes) -> dict[str, Any]:
    try:
        fields = orjson.loads(payload)
    except orjson.JSONDecodeError:
        return {}
    return fields if type(fields) is dict else {}


def _time(fields: dict[str, Any]) -> int:
    try:
        return parse_time(fields.get("ts"))
    except BadRecord:
        return NO_TIME


class _Products:
    """Asks the parser, so that the worker cannot disagree, but only once for each symbol."""

    def __init__(self, file: InputFile) -> None:
        self._file, self._parser = file, RecordParser(file.rulebook.symbols)
        self._known: dict[tuple[object, ...], str] = {}

    def of(self, fields: dict[str, Any], payload: bytes, ts: int) -> str | None:
        """None for a bad record, and for another product's, which is counted."""
        key = (fields.get("type"), fields.get("symbol"), fields.get("series"), fields.get("product"))
        try:
            return self._known[key]
        except KeyError:
            cacheable = len(self._known) < _MAX_CACHED
        except TypeError:  # one of those fields is an array or an object
            cacheable = False
        try:
            product = self._parser.parse(payload).product
        except OtherProduct:
            self._file.skipped.add(contract_of(fields), ts, self._file.rulebook)
            return None
        except BadRecord:
            return None
        if cacheable:
            self._known[key] = product
        return product


def contract_of(fields: dict[str, Any]) -> str:
    """What a record is about, as it is written there."""
    return str(next((fields[key] for key in ("symbol", "series", "chain", "product") if fields.get(key)), ""))
