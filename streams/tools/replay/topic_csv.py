"""Messages as rows for a spreadsheet."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Final

import orjson

from streams.model import topics

_FIELDS: Final = {
    topics.SPREADS: (
        "seq symbol implied_bid implied_ask implied_bid_size implied_ask_size bid ask last settlement "
        "stale rule via bid_size ask_size"
    ),
    topics.STRIKES: ("seq chain action strikes trigger price source_chain trade_date rule operator"),
    topics.LADDERS: (
        "seq chain trade_date strikes pending upper_edge lower_edge reference_price reference_provisional"
        " rule"
    ),
    topics.BANDS: ("seq series chain state low high reference limit limit_source trade_date rule"),
    topics.STATUS: (
        "seq chain underlying phase session trade_date last_trading_day close business_days_left "
        "minutes_to_close underlying_price nearest_strike call_order rule last_tick suspect_settlements"
        " exercise_deadline final_processing tick_stamp has_had_record checks"
    ),
    topics.VERDICTS: (
        "seq id of accepted reason detail rule series quantity premium_due currency account action ground"
        " approved_by operator chain strike price date repeat symbol through premium cabinet band"
    ),
    topics.EXERCISES: (
        "seq account member series quantity by_notice legs mark_to_market currency settlement trade_date rule"
    ),
    topics.EXPOSURES: ("seq owner months all_months breaches levels not_configured delta_sources rule"),
    topics.DEAD_LETTERS: ("reason detail source original original_encoding original_length"),
    topics.FUTURES: (
        "seq symbol trade_date bid ask last volume settlement settlement_date settlement_standing"
        " suspect_settlement previous_settlement change limit limit_source limit_down limit_up locked"
        " settlement_estimate estimate_basis"
    ),
    topics.OUTLOOK: (
        "seq chain underlying last_trading_day underlying_price price_source from_previous_day pin_strike"
        " locked warning strikes.strike strikes.distance strikes.open_interest strikes.call.open_interest"
        " strikes.call.held strikes.call.in_the_money strikes.put.open_interest strikes.put.held"
        " strikes.put.in_the_money account member owner series.series series.chain series.expiring"
        " series.price_source series.in_the_money series.long series.short series.exercised series.lapsed"
        " series.assigned_min series.assigned_max series_left_out futures breaches rule"
    ),
    topics.PREMIUMS: (
        "seq chain series.strike series.right series.premium series.delta series.open_interest"
        " series.trade_date series.final"
    ),
}
COLUMNS: Final = {topic: ("type", "v", "product", "ts", *names.split()) for topic, names in _FIELDS.items()}

# These lists are tables, and would overflow a cell. Each item gets a row, which repeats the other fields.
_ROW_FOR_EACH: Final = {"outlook": "strikes", "projection": "series", "premiums": "series"}
# The engine writes these, and a spreadsheet is welcome to read them as dates.
_DATES: Final = frozenset(
    {"ts", "trade_date", "last_trading_day", "close", "last_tick", "date"}
    | {"exercise_deadline", "final_processing", "tick_stamp", "settlement_date", "series.trade_date"}
)
# No list of what spreadsheets convert is complete, so this names what they leave alone: text that begins with
# a letter or a brace, and rule numbers such as 14D01.E.
_PLAIN: Final = re.compile(r"[^\W\d_]|\{|\d+[A-DF-Z]\d\d(\.|\Z)")
_CONVERTED: Final = re.compile(
    r"(true|false)\s*\Z|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\W*\d", re.IGNORECASE
)
_CONTROLS: Final = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f]")


def header(topic: str) -> bytes:
    """With a byte order mark, without which Excel does not read UTF-8."""
    return _lines([COLUMNS[topic]]).encode("utf-8-sig")


def rows(topic: str, values: Iterable[bytes]) -> bytes:
    table = (row for value in values for row in _rows_of(orjson.loads(value)))
    return _lines([_cell(name, each.get(name)) for name in COLUMNS[topic]] for each in table).encode()


def _rows_of(message: dict[str, Any]) -> list[dict[str, Any]]:
    name = _ROW_FOR_EACH.get(message.get("type", ""))
    if name is None or not message[name]:
        return [message]
    return [message | dict(_flattened(name, item)) for item in message[name]]


def _flattened(path: str, value: object) -> Iterator[tuple[str, object]]:
    if isinstance(value, dict):
        for key, each in value.items():
            yield from _flattened(f"{path}.{key}", each)
    else:
        yield path, value


def _lines(table: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows(table)
    return text.getvalue()


def _cell(name: str, value: Any) -> object:
    if isinstance(value, bool):
        return "TRUE" if value else "FALSE"
    if isinstance(value, list):
        # In brackets, or a list that begins with a negative strike would be a formula.
        return f"[{', '.join(map(_item, value))}]" if value else None
    if isinstance(value, dict):
        return _as_text(", ".join(f"{key}: {each}" for key, each in value.items()))
    return _as_text(value) if isinstance(value, str) and name not in _DATES else value


def _item(value: object) -> str:
    if isinstance(value, Mapping):
        return " ".join(str(each) for each in value.values() if each is not None)
    return str(value)


def _as_text(text: str) -> str:
    """An apostrophe goes before text that could be taken for a formula, number, date or truth value."""
    text = _CONTROLS.sub(lambda found: found[0].encode("unicode_escape").decode(), text)
    return text if not text or (_PLAIN.match(text) and not _CONVERTED.match(text)) else "'" + text
