"""A topic as a table for people. Rows are printed as they come, so the widths are fixed."""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import Any, Final, NamedTuple

from streams.console.overview import decimals
from streams.model import topics
from streams.model.errors import BadRecord, OtherProduct, printable
from streams.model.instruments import Instrument, Symbols
from streams.model.prices import format_eighths, parse_price
from streams.model.text import counted, place_name, span
from streams.model.times import parse_time, to_datetime
from streams.rulebook.book import Rulebook
from streams.rulebook.products import ProductSpec

_TIME_WIDTH: Final = 19
_LONGEST_LIST: Final = 7
_STRIKE_LISTS: Final = ("strikes", "pending")

Fields = dict[str, Any]


class Column(NamedTuple):
    title: str
    width: int
    fields: str = ""
    """The first of these that has a value is shown. Unset: the title, in lower case."""
    kind: str = "text"  # or number, price or summary


def _price(title: str, field: str = "") -> Column:
    return Column(title, max(7, len(title)), field, "price")


_CHAIN, _SERIES = Column("Chain", 15), Column("Series", 22)
_HELD: Final = (
    Column("Account", 12), Column("Symbol", 22, "symbol series product"), Column("Long", 6, kind="number"),
    Column("Short", 6, kind="number"),
)  # fmt: skip
_COLUMNS: Final = {
    topics.SPREADS: (
        Column("Symbol", 11), Column("Via", 11), _price("Bid"), _price("Ask"), _price("Last"),
        _price("Settled", "settlement"), Column("Stale", 5),
    ),
    topics.STRIKES: (
        _CHAIN, Column("Action", 9), Column("Trigger", 12), _price("Price"), Column("Strikes", 0),
    ),
    topics.LADDERS: (_CHAIN, Column("Strikes", 26), Column("Pending", 0)),
    topics.BANDS: (_SERIES, Column("State", 12), _price("Low"), _price("High"), _price("Reference")),
    topics.STATUS: (
        Column("Chain", 15, "chain product"), Column("Phase", 19, "phase type"), Column("Session", 7),
        Column("Last day", 10, "last_trading_day"), _price("Price", "underlying_price"),
    ),
    topics.VERDICTS: (
        Column("Id", 14), Column("About", 22, "series chain product"), Column("Reason", 16),
        Column("Detail", 0),
    ),
    topics.EXERCISES: (
        Column("Type", 19), Column("Account", 12), _SERIES, Column("Lots", 5, "quantity", "number"),
        Column("Marked", 12, "mark_to_market", "number"), Column("Legs", 0),
    ),
    topics.EXPOSURES: (
        Column("Product", 7), Column("Owner", 16), Column("All months", 10, "all_months", "number"),
        Column("Breaches", 0),
    ),
    topics.POSITIONS: (*_HELD, Column("As futures", 10, "futures_equivalent", "number")),
    topics.BREAKS: (
        *_HELD, Column("We had long", 11, "believed_long", "number"),
        Column("We had short", 12, "believed_short", "number"),
    ),
    topics.DEAD_LETTERS: (Column("Reason", 18), Column("Source", 28), Column("Detail", 0)),
    topics.FUTURES: (
        Column("Symbol", 6), _price("Bid"), _price("Ask"), _price("Last"), _price("Change"),
        _price("Settled", "settlement"), _price("Estimate", "settlement_estimate"),
        Column("Volume", 7, kind="number"), Column("Locked", 0),
    ),
    topics.OUTLOOK: (
        Column("Product", 7), Column("About", 15, "chain account"), _price("Price", "underlying_price"),
        Column("Source", 11, "price_source"), Column("Outlook", 0, kind="summary"),
    ),
    topics.PREMIUMS: (_CHAIN, Column("Settlements", 0, kind="summary")),
    topics.INSTRUMENTS: (
        Column("Symbol", 15), Column("Kind", 18), Column("Underlying", 11),
        Column("Globex", 6, "globex_code"), Column("Last day", 0, "last_trading_day"),
    ),
    topics.TICKS: (
        Column("Type", 10), Column("Symbol", 22, "symbol product"), _price("Bid"), _price("Ask"),
        _price("Price", "price limit"),
    ),
    topics.ORDERS: (
        Column("Id", 14), _SERIES, Column("Lots", 5, "quantity", "number"), _price("Premium"),
        Column("Cabinet", 7, kind="number"),
    ),
    topics.CLEARING: (
        Column("Type", 11, "action side type"), *_HELD, Column("Lots", 5, "quantity", "number"),
    ),
    topics.COMMANDS: (
        Column("Id", 14), Column("Operator", 10), Column("Action", 15), Column("About", 15, "chain product"),
        Column("Value", 0, "strike price date"),
    ),
}  # fmt: skip


class Table:
    def __init__(self, topic: str, rulebook: Rulebook) -> None:
        self._columns = _COLUMNS[topic]
        self._zone = rulebook.calendar.zone
        self._symbols = rulebook.symbols
        self._products = rulebook.products

    def heading(self) -> str:
        return self._line(f"{place_name(self._zone.key)} time", (each.title for each in self._columns))

    def row(self, message: Fields) -> str:
        """Takes any object, since an input topic holds whatever was written to it."""
        try:
            at = to_datetime(parse_time(message.get("ts")), self._zone)
            time, year = f"{at:%Y-%m-%d %H:%M:%S}", at.year
        except (BadRecord, OverflowError):
            time, year = str(message.get("ts") or ""), self._symbols.years[0]
        spec = self._spec(message, year)
        is_series = "series" in message or " " in str(message.get("symbol")).strip()
        eighths, places = bool(spec and spec.eighths), decimals(spec, premium=is_series)
        return self._line(time, (_cell(column, message, eighths, places) for column in self._columns))

    def _line(self, time: str, cells: Iterable[str]) -> str:
        padded = (
            printable(cell).ljust(column.width)
            if column.kind in ("text", "summary")
            else printable(cell).rjust(column.width)
            for column, cell in zip(self._columns, cells, strict=True)
        )
        return "  ".join([printable(time).ljust(_TIME_WIDTH), *padded]).rstrip()

    def _spec(self, message: Fields, year: int) -> ProductSpec | None:
        name = str(message.get("product") or message.get("symbol") or message.get("series")).strip().upper()
        if found := instrument_named(self._symbols, name, year):
            return self._products[found.product]
        # A product's code, or a name with a fault in it.
        roots = (name, name.removeprefix("CSO."), name.removeprefix("O"))
        codes = [code for code in self._products if any(root.startswith(code) for root in roots)]
        return self._products[max(codes, key=len)] if codes else None


@lru_cache(maxsize=4096)
def instrument_named(symbols: Symbols, text: str, year: int) -> Instrument | None:
    try:
        return symbols.parse(text, year)
    except (BadRecord, OtherProduct):
        return None


def _cell(column: Column, message: Fields, eighths: bool, places: int) -> str:
    if column.kind == "summary":
        return _summary(message)
    fields = (column.fields or column.title.lower()).split()
    field = next((each for each in fields if message.get(each) is not None), None)
    if field is None:
        return ""
    value = message[field]
    if isinstance(value, bool):
        return "yes" if value else ""
    if field in _STRIKE_LISTS and isinstance(value, list) and len(value) > _LONGEST_LIST:
        return f"{value[0]} to {value[-1]} ({len(value)} strikes)"
    if field == "mark_to_market" and isinstance(value, int | float):
        return f"{value:+,.2f}"
    if isinstance(value, list):
        return ", ".join(_item(each, eighths) for each in value)
    if isinstance(value, dict):
        return ":".join(map(str, value.values()))
    if column.kind == "price" and not eighths and isinstance(value, int | float):
        # Zeros are added, and a price that is off its tick is never rounded.
        return f"{value:.{places}f}" if round(value, places) == value else str(value)
    return _notation(value, eighths) if column.kind == "price" else str(value)


def _item(item: object, eighths: bool) -> str:
    if not isinstance(item, dict):
        return str(item)
    return " ".join(
        _notation(each, eighths and key == "price") for key, each in item.items() if each is not None
    )


def _notation(price: object, eighths: bool) -> str:
    try:
        return format_eighths(parse_price(price, eighths=True)) if eighths else str(price)
    except BadRecord:
        return str(price)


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
