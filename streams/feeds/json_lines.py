"""JSON Lines: one input record a line, passed on byte for byte."""

import codecs
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import UTC, date, time
from typing import Any, Final

import orjson

from streams.feeds.entries import NO_TIME, RANKS, TICKS_RANK, FeedEntry, InputFile
from streams.feeds.lines import Line, too_long
from streams.model.errors import BadRecord, OtherProduct
from streams.model.parser import MAX_RECORD_BYTES, RecordParser
from streams.model.records import TYPE_OF_RECORD
from streams.model.times import at, parse_time
from streams.model.topics import TICKS, TOPIC_OF_TYPE

OBJECT_START: Final = re.compile(rb'(\xef\xbb\xbf)?\s*\{\s*"')


def is_evident(head: Sequence[bytes]) -> bool:
    """Whether most lines are whole objects. A damaged one, cut at its commas, can look like a header."""
    return sum(bool(object_of(line)) for line in head) * 2 > len(head)


def recognises(head: Sequence[bytes]) -> bool:
    """Whether any line begins as a record, since the first may be bad. A document over many lines is not."""
    return not re.match(rb"[{\[]$|\[\s*\{", head[0].strip()) and any(map(OBJECT_START.match, head))


def read(file: InputFile, lines: Iterable[Line]) -> Iterator[FeedEntry]:
    """Yields every line, bad or not, with where it belongs. Refusing it is left to whoever gets it."""
    file.format = "JSON Lines"
    parser, years = RecordParser(file.rulebook.symbols), file.rulebook.calendar.years
    earliest, latest = (at(date(year, 1, 1), time(), UTC) for year in (years.start, years.stop))
    ts, rank = NO_TIME, TICKS_RANK
    for number, line in lines:
        if len(line) > MAX_RECORD_BYTES:
            yield file.unreadable(number, line, too_long(line), ts, rank)
            continue
        # Files that were joined with `cat` have a byte-order mark at each seam.
        if not (payload := line.removeprefix(codecs.BOM_UTF8).strip()):
            continue
        try:
            record = parser.parse(payload)
        except (BadRecord, OtherProduct) as error:
            fields = object_of(payload)
            topic, product = topic_of(fields) or TICKS, None
            with suppress(BadRecord):
                if earliest <= (own_time := parse_time(fields.get("ts"))) < latest:
                    ts, rank = own_time, RANKS[topic]
            if isinstance(error, OtherProduct):
                file.skipped.add(contract_of(fields), ts, file.rulebook)
        else:
            topic, product = TOPIC_OF_TYPE[TYPE_OF_RECORD[type(record)]], record.product
            ts, rank = record.ts, RANKS[topic]
        yield (ts, rank, file.index, number, topic, product, payload, None)


def topic_of(fields: dict[str, Any]) -> str | None:
    """The topic that a record belongs on, if its type is known."""
    return TOPIC_OF_TYPE.get(str(fields.get("type")))


def object_of(payload: bytes) -> dict[str, Any]:
    """Empty if it is no JSON object."""
    try:
        fields = orjson.loads(payload)
    except orjson.JSONDecodeError:
        return {}
    return fields if type(fields) is dict else {}


def contract_of(fields: dict[str, Any]) -> str:
    """What a record is about, as it is written there."""
    return str(next((fields[key] for key in ("symbol", "series", "chain", "product") if fields.get(key)), ""))
