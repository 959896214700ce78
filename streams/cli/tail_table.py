"""A topic as a table for people. Rows are printed as they come, so the widths are fixed."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import datetime, tzinfo
from functools import lru_cache
from typing import Any, Final

from streams.console.overview import decimals
from streams.model import topics
from streams.model.errors import BadRecord, OtherProduct, printable
from streams.model.instruments import Instrument, Symbols
from streams.model.prices import format_eighths, parse_price
from streams.model.text import counted, place_name, span
from streams.model.times import parse_time, to_datetime
from streams.rulebook.book import Rulebook
from streams.rulebook.products import ProductSpec

Fields = dict[str, Any]

_TIME_WIDTH: Final = 19
_LONGEST_LIST: Final = 7
_PRICES: Final = (
    {"bid", "ask", "last", "change", "settlement", "settlement_estimate", "price", "underlying_price"}
    | {"low", "high", "reference", "premium", "price/limit"}
)  # fmt: skip
_AMOUNTS: Final = (
    {"quantity", "long", "short", "believed_long", "believed_short", "volume", "cabinet", "mark_to_market"}
    | {"all_months", "futures_equivalent"}
)  # fmt: skip
_HELD: Final = {"account": 12, "symbol/series/product": 22, "long": 6, "short": 6}
# Each topic's columns, by their fields, with their least widths. Of several fields, the first that has a
# value is shown. The column `summary` sums up the message's lists.
_COLUMNS: Final = {
    topics.SPREADS: {"symbol": 11, "via": 11, "bid": 7, "ask": 7, "last": 7, "settlement": 0, "stale": 0},
    topics.STRIKES: {"chain": 15, "action": 9, "trigger": 12, "price": 7, "strikes": 0},
    topics.LADDERS: {"chain": 15, "strikes": 26, "pending": 0},
    topics.BANDS: {"series": 22, "state": 12, "low": 7, "high": 7, "reference": 0},
    topics.STATUS: {
        "chain/product": 15, "phase/type": 19, "session": 0, "last_trading_day": 0, "underlying_price": 0,
    },
    topics.VERDICTS: {"id": 14, "series/chain/product": 22, "reason": 16, "detail": 0},
    topics.EXERCISES: {
        "type": 19, "account": 12, "series": 22, "quantity": 0, "mark_to_market": 0, "legs": 0,
    },
    topics.EXPOSURES: {"product": 0, "owner": 16, "all_months": 0, "breaches": 0},
    topics.POSITIONS: {**_HELD, "futures_equivalent": 0},
    topics.BREAKS: {**_HELD, "believed_long": 0, "believed_short": 0},
    topics.DEAD_LETTERS: {"reason": 18, "source": 28, "detail": 0},
    topics.FUTURES: {
        "symbol": 0, "bid": 7, "ask": 7, "last": 7, "change": 7, "settlement": 0, "settlement_estimate": 0,
        "volume": 7, "locked": 0,
    },
    topics.OUTLOOK: {
        "product": 0, "chain/account": 15, "underlying_price": 0, "price_source": 0, "summary": 0,
    },
    topics.PREMIUMS: {"chain": 15, "summary": 0},
    topics.INSTRUMENTS: {"symbol": 15, "kind": 18, "underlying": 11, "globex_code": 0, "last_trading_day": 0},
    topics.TICKS: {"type": 10, "symbol/product": 22, "bid": 7, "ask": 7, "price/limit": 7},
    topics.ORDERS: {"id": 14, "series": 22, "quantity": 0, "premium": 0, "cabinet": 0},
    topics.CLEARING: {"action/side/type": 11, **_HELD, "quantity": 0},
    topics.COMMANDS: {"id": 14, "operator": 10, "action": 15, "chain/product": 15, "strike/price/date": 0},
}  # fmt: skip


class Table:
    def __init__(self, topic: str, rulebook: Rulebook) -> None:
        self._columns = _COLUMNS[topic]
        self._zone = rulebook.calendar.zone
        self._symbols, self._products = rulebook.symbols, rulebook.products

    def heading(self) -> str:
        titles = (name.replace("_", " ").capitalize() for name in self._columns)
        return self._line(f"{place_name(self._zone.key)} time", titles)

    def row(self, message: Fields) -> str:
        """Takes any object, since an input topic holds whatever was written to it."""
        at = time_of(message, self._zone)
        time = f"{at:%Y-%m-%d %H:%M:%S}" if at else str(message.get("ts") or "")
        spec = self._spec(message, at.year if at else self._symbols.years[0])
        is_series = "series" in message or " " in str(message.get("symbol")).strip()
        eighths, places = bool(spec and spec.eighths), decimals(spec, premium=is_series)
        return self._line(time, (_cell(name, message, eighths, places) for name in self._columns))

    def _line(self, time: str, cells: Iterable[str]) -> str:
        padded = [printable(time).ljust(_TIME_WIDTH)]
        for (name, width), cell in zip(self._columns.items(), cells, strict=True):
            pad = str.rjust if name in _PRICES | _AMOUNTS else str.ljust
            padded.append(pad(printable(cell), max(width, len(name))))
        return "  ".join(padded).rstrip()

    def _spec(self, message: Fields, year: int) -> ProductSpec | None:
        name = str(message.get("product") or message.get("symbol") or message.get("series")).strip().upper()
        found = instrument_named(self._symbols, name, year)
        return self._products.get(found.product if found else name)


def time_of(message: Fields, zone: tzinfo) -> datetime | None:
    try:
        return to_datetime(parse_time(message.get("ts")), zone)
    except (BadRecord, OverflowError):
        return None


@lru_cache(maxsize=4096)
def instrument_named(symbols: Symbols, text: str, year: int) -> Instrument | None:
    try:
        return symbols.parse(text, year)
    except (BadRecord, OtherProduct):
        return None


def _cell(column: str, message: Fields, eighths: bool, places: int) -> str:
    field = next((each for each in column.split("/") if message.get(each) is not None), column)
    match field, value := message.get(field):
        case "summary", _:
            return _summary(message)
        case _, None | bool():
            return "yes" if value else ""
        case "strikes" | "pending", list(strikes) if len(strikes) > _LONGEST_LIST:
            return f"{strikes[0]} to {strikes[-1]} ({len(strikes)} strikes)"
        case "mark_to_market", int() | float():
            return f"{value:+,.2f}"
        case _, list(items):
            return ", ".join(_item(each, eighths) for each in items)
        case _, dict(parts):
            return ":".join(map(str, parts.values()))
    return _price(value, eighths, places) if column in _PRICES else str(value)


def _item(item: object, eighths: bool) -> str:
    parts = item.items() if isinstance(item, dict) else [("", item)]
    return " ".join(_price(each, eighths and key == "price") for key, each in parts if each is not None)


def _price(price: Any, eighths: bool, places: int = 0) -> str:
    """Zeros are added, and a price that is off its tick is never rounded."""
    if eighths:
        with suppress(BadRecord):
            return format_eighths(parse_price(price, eighths=True))
    is_on_tick = places and not eighths and isinstance(price, int | float) and round(price, places) == price
    return f"{price:.{places}f}" if is_on_tick else str(price)


def _summary(message: Fields) -> str:
    """Sums up a message whose content is in lists."""
    parts = {"outlook": _outlook, "projection": _projection, "premiums": _premiums}
    try:
        return "; ".join(parts[message["type"]](message))
    except (KeyError, TypeError, ValueError):
        return "(not a message that this release knows; see --format json)"


def _outlook(message: Fields) -> Iterator[str]:
    if message["pin_strike"] is not None:
        yield f"pin {message['pin_strike']}"
    yield from (f"{each['symbol']} locked limit {each['side']}" for each in message["locked"])
    if message["from_previous_day"]:
        yield "an earlier day's price"


def _projection(message: Fields) -> Iterator[str]:
    exercised, lapsed, fewest, most = (
        sum(each[name] for each in message["series"])
        for name in ("exercised", "lapsed", "assigned_min", "assigned_max")
    )
    yield f"{exercised} exercised, {lapsed} lapsed, {span(fewest, most)} assigned"
    for each in message["futures"]:
        yield f"{each['symbol']} {span(each['net_min'], each['net_max'], '+')}"
    for each in message["breaches"]:
        limit = " ".join(filter(None, (each["limit"], each["month"])))
        yield f"{'breaches' if each['certain'] else 'may breach'} {limit}"


def _premiums(message: Fields) -> Iterator[str]:
    series = message["series"]
    yield f"{len(series):,} series"
    if series:
        yield f"latest {max(each['trade_date'] for each in series)}"
    if early := sum(not each["final"] for each in series):
        yield counted(early, "preliminary settlement")
