"""JSON to records. Checks all that can be checked without knowing the market."""
# Compiled with mypyc.

from collections.abc import Callable
from datetime import UTC, date, time
from typing import Any, Final

from msgspec.structs import astuple
from orjson import JSONDecodeError, loads

from streams.model import fields as read
from streams.model.compiled import COMPILED
from streams.model.errors import BadRecord, OtherProduct, quoted
from streams.model.fields import Fields
from streams.model.instruments import Chain, Future, Instrument, MiniFuture, Series, Spread
from streams.model.numbers import or_none
from streams.model.plain_ticks import PlainTrade, decode_plain
from streams.model.prices import TooFine, parse_price
from streams.model.records import (
    COMMAND_ACTIONS,
    EVERY_PRODUCT,
    INSTRUCTION_ACTIONS,
    Clock,
    Command,
    Instruction,
    Limit,
    Order,
    Position,
    Quote,
    Record,
    Settlement,
    Trade,
)
from streams.model.symbols import Symbols
from streams.model.tick_scanner import TickScanner
from streams.model.times import at, parse_date, parse_time, to_datetime, within_minute
from streams.model.topics import TICKS, TOPIC_OF_TYPE

MAX_RECORD_BYTES: Final = 64 * 1024
_MAX_CACHED: Final = 20_000
_MINUTE_CHARS: Final = len("2027-02-19T13:20:")
# No text that JSON gives is this, or begins with it.
_NO_TEXT: Final = chr(0xD800)
# A record that is not plain is decoded twice, and a feed that sends one tends to send many.
_GENERAL_AFTER_A_MISS: Final = 32


class RecordParser:
    """Raises `BadRecord` or `OtherProduct`, and nothing else, whatever the bytes."""

    def __init__(self, symbols: Symbols) -> None:
        self.symbols = symbols
        self._readers: dict[str, Callable[[Fields, int], Record]] = {
            "quote": self._quote,
            "trade": self._trade,
            "settlement": self._settlement,
            "limit": self._limit,
            "clock": self._clock,
            "order": self._order,
            "position": self._position,
            "instruction": self._instruction,
            "command": self._command,
        }
        # A feed repeats few symbols and prices, and each time often. Symbols are cached for one year,
        # because a one-digit year means something else in the next.
        self._instruments: dict[str, Instrument] = {}
        self._prices: dict[float, int] = {}
        self._ticked_by_text: dict[str, tuple[Future | Spread, str]] = {}
        self._year = self._year_start = self._year_end = 0
        self._last_time_text = self._minute_text = _NO_TEXT  # the second is in UTC, up to its seconds
        self._last_time = self._minute = 0
        self._scanner = TickScanner()
        self._general_for = 0  # so many records do not try the quick way

    def parse(self, payload: bytes | None, topic: str | None = None) -> Record:
        """With a `topic`, a record that belongs on another one is refused."""
        if payload is not None and len(payload) <= MAX_RECORD_BYTES and (topic is None or topic == TICKS):
            tick = self._scanned_tick(payload) if COMPILED else self._familiar_tick(payload)
            if tick is not None:
                return tick
        return self.parse_any(payload, topic)

    def parse_any(self, payload: bytes | None, topic: str | None = None) -> Record:
        """The general way, with the same results as `parse`."""
        if not payload:
            raise BadRecord("empty", "the record has no value")
        if len(payload) > MAX_RECORD_BYTES:
            raise BadRecord("too_large", f"{len(payload):,} bytes; the limit is {MAX_RECORD_BYTES:,}")
        try:
            fields = loads(payload)
        except JSONDecodeError as error:
            raise BadRecord("bad_json", f"not JSON in UTF-8: {error}") from None
        if type(fields) is not dict:
            raise BadRecord("bad_json", f"a record is a JSON object, not {quoted(fields)}")
        kind = fields.get("type")
        reader = self._readers.get(kind) if type(kind) is str else None
        if reader is None:
            raise BadRecord("unknown_type", f"type is {quoted(kind)}; give one of {', '.join(self._readers)}")
        if topic is not None and TOPIC_OF_TYPE[fields["type"]] != topic:
            raise BadRecord(
                "wrong_topic", f"type {kind} belongs on {TOPIC_OF_TYPE[fields['type']]}, not {topic}"
            )
        return reader(fields, self._time(read.required(fields, "ts")))

    def _scanned_tick(self, payload: bytes) -> Quote | Trade | None:
        """The quick way when compiled, for a plain tick whose symbol `parse_any` has read before."""
        tick = self._scanner
        if not tick.scan(payload):
            return None
        ts = self._time(tick.ts)
        known = self._ticked_by_text.get(tick.symbol)
        if known is None:
            return None
        symbol, product = known
        if not tick.is_quote:
            return Trade(ts, product, symbol, tick.price, or_none(tick.size))
        bid, ask = or_none(tick.bid), or_none(tick.ask)
        return Quote(ts, product, symbol, bid, ask, or_none(tick.bid_size), or_none(tick.ask_size))

    def _familiar_tick(self, payload: bytes) -> Quote | Trade | None:
        """The quick way otherwise, for a plain tick whose symbol and prices `parse_any` has read before."""
        if self._general_for > 0:
            self._general_for -= 1
            return None
        try:
            tick: Any = decode_plain(payload)
        except (ValueError, RecursionError):
            self._general_for = _GENERAL_AFTER_A_MISS
            return None
        values: tuple[Any, ...] = astuple(tick)
        ts = self._time(values[0])
        known = self._ticked_by_text.get(values[1])
        if known is None:
            return None
        symbol, product = known
        prices = self._prices
        if type(tick) is PlainTrade:
            _, _, number, size = values
            price = prices.get(number)
            return None if price is None else Trade(ts, product, symbol, price, size)
        _, _, bid_number, bids, ask_number, asks = values
        bid, ask = prices.get(bid_number), prices.get(ask_number)
        if bid is None or ask is None:
            one_sided = (bid is not None and ask_number is None) or (ask is not None and bid_number is None)
            if not one_sided:
                return None
        return Quote(ts, product, symbol, bid, ask, bids, asks)

    def _time(self, value: object) -> int:
        if type(value) is not str:
            ts = parse_time(value)
        elif value == self._last_time_text:
            return self._last_time
        elif (rest := within_minute(value, _MINUTE_CHARS)) is None:
            ts = parse_time(value)
        else:
            if not value.startswith(self._minute_text):
                self._minute, self._minute_text = parse_time(value) - rest, value[:_MINUTE_CHARS]
            ts = self._minute + rest
        if not self._year_start <= ts < self._year_end:
            self._enter_year(ts, value)
        self._last_time_text = value if type(value) is str else _NO_TEXT
        self._last_time = ts
        return ts

    def _enter_year(self, ts: int, value: object) -> None:
        years = self.symbols.years
        if not _new_year(years.start) <= ts < _new_year(years.stop):
            raise BadRecord(
                "bad_time", f"ts {quoted(value)} is outside the calendar, {years[0]} to {years[-1]}"
            )
        self._year = to_datetime(ts).year
        self._year_start, self._year_end = _new_year(self._year), _new_year(self._year + 1)
        self._instruments.clear()
        self._ticked_by_text.clear()

    def _instrument(self, fields: Fields, name: str = "symbol") -> Instrument:
        text = read.required(fields, name)
        found = self._instruments.get(text) if type(text) is str else None
        if found is None:
            found = self.symbols.parse(text, self._year, name)
            if len(self._instruments) >= _MAX_CACHED:
                self._instruments.clear()
                self._ticked_by_text.clear()
            self._instruments[text] = found
        return found

    def _price(self, value: object, product: str, name: str) -> int:
        if type(value) is not float and type(value) is not int:
            return parse_price(value, eighths=self.symbols.products[product].eighths, field=name)
        price = self._prices.get(value)
        if price is None:
            if len(self._prices) >= _MAX_CACHED:
                self._prices.clear()
            price = self._prices[value] = parse_price(value, field=name)
        return price

    def _required_price(self, fields: Fields, product: str, name: str = "price") -> int:
        return self._price(read.required(fields, name), product, name)

    def _date(self, fields: Fields, name: str) -> date:
        day = parse_date(read.required(fields, name), name)
        years = self.symbols.years
        if day.year not in years:
            raise BadRecord("bad_date", f"{name} {day} is outside the calendar, {years[0]} to {years[-1]}")
        return day

    def _ticked(self, fields: Fields) -> Future | Spread:
        symbol = self._instrument(fields)
        if type(symbol) is Future or type(symbol) is Spread:
            self._ticked_by_text[fields["symbol"]] = symbol, symbol.product
            return symbol
        raise _wrong_kind(symbol, "a future or a spread")

    def _series(self, fields: Fields) -> Series:
        series = self._instrument(fields, "series")
        if not isinstance(series, Series):
            raise BadRecord("bad_symbol", f"{series.name} is not a series such as OZWH27 C600")
        return series

    def _quote(self, fields: Fields, ts: int) -> Quote:
        symbol = self._ticked(fields)
        product = symbol.product
        bid, ask = fields.get("bid"), fields.get("ask")
        if bid is None and ask is None and "bid" not in fields and "ask" not in fields:
            raise BadRecord("missing_field", "bid and ask are missing; send null for an empty side")
        return Quote(
            ts,
            product,
            symbol,
            None if bid is None else self._price(bid, product, "bid"),
            None if ask is None else self._price(ask, product, "ask"),
            read.optional_count(fields, "bid_size"),
            read.optional_count(fields, "ask_size"),
        )

    def _trade(self, fields: Fields, ts: int) -> Trade:
        symbol = self._ticked(fields)
        price = self._required_price(fields, symbol.product)
        return Trade(ts, symbol.product, symbol, price, read.optional_count(fields, "size"))

    def _settlement(self, fields: Fields, ts: int) -> Settlement:
        symbol = self._instrument(fields)
        if not isinstance(symbol, Future | Series):
            raise _wrong_kind(symbol, "a future or a series")
        return Settlement(
            ts,
            symbol.product,
            symbol,
            self._required_price(fields, symbol.product),
            self._date(fields, "trade_date"),
            read.flag(fields, "final", True),
            read.optional_delta(fields),
            read.optional_count(fields, "open_interest"),
        )

    def _limit(self, fields: Fields, ts: int) -> Limit:
        text = read.required(fields, "symbol")
        future = None
        if type(text) is str and not text.strip()[-1:].isdigit():
            product = self.symbols.product(text, "symbol")
        else:
            symbol = self._instrument(fields)
            if not isinstance(symbol, Future):
                raise _wrong_kind(symbol, "a product or a future")
            product, future = symbol.product, symbol
        limit = self._required_price(fields, product, "limit")
        return Limit(ts, product, future, limit, self._date(fields, "trade_date"))

    def _clock(self, fields: Fields, ts: int) -> Clock:
        product = fields.get("product")
        return Clock(ts, EVERY_PRODUCT if product is None else self.symbols.product(product))

    def _order(self, fields: Fields, ts: int) -> Order:
        series = self._series(fields)
        is_cabinet = fields.get("cabinet") is not None
        if is_cabinet == (fields.get("premium") is not None):
            reason = "bad_field" if is_cabinet else "missing_field"
            raise BadRecord(reason, "an order has either a premium or a cabinet amount")
        try:
            amount = self._required_price(fields, series.product, "cabinet" if is_cabinet else "premium")
        except TooFine:
            amount = None
        return Order(
            ts,
            series.product,
            read.required_identifier(fields, "id"),
            series,
            read.count(read.required(fields, "quantity"), "quantity", 1, read.MAX_LOTS),
            is_cabinet,
            amount,
        )

    def _position(self, fields: Fields, ts: int) -> Position:
        symbol = self._instrument(fields)
        if not isinstance(symbol, Future | MiniFuture | Series):
            raise _wrong_kind(symbol, "a future, a mini or a series")
        account = read.required_identifier(fields, "account")
        return Position(
            ts,
            symbol.product,
            account,
            read.optional_identifier(fields, "member") or account,
            read.optional_identifier(fields, "owner") or account,
            symbol,
            read.count(read.required(fields, "long"), "long", 0, read.MAX_LOTS),
            read.count(read.required(fields, "short"), "short", 0, read.MAX_LOTS),
        )

    def _instruction(self, fields: Fields, ts: int) -> Instruction:
        series = self._series(fields)
        return Instruction(
            ts,
            series.product,
            read.required_identifier(fields, "id"),
            read.required_identifier(fields, "account"),
            series,
            read.choice(fields, "action", INSTRUCTION_ACTIONS),
            read.count(read.required(fields, "quantity"), "quantity", 1, read.MAX_LOTS),
            read.optional_identifier(fields, "ground"),
            read.optional_identifier(fields, "approved_by"),
        )

    def _command(self, fields: Fields, ts: int) -> Command:
        product = self.symbols.product(read.required(fields, "product"))
        action = read.choice(fields, "action", COMMAND_ACTIONS)
        for name in COMMAND_ACTIONS[action]:
            read.required(fields, name)
        given = {name for name, value in fields.items() if value is not None}
        return Command(
            ts,
            product,
            read.required_identifier(fields, "id"),
            read.required_identifier(fields, "operator"),
            action,
            self._chain(fields, product) if "chain" in given else None,
            self._required_price(fields, product, "strike") if "strike" in given else None,
            self._required_price(fields, product) if "price" in given else None,
            self._date(fields, "date") if "date" in given else None,
            self._settled(fields, product) if action == "confirm_settlement" and "symbol" in given else None,
            self._through(fields, product) if action == "delist_strike" and "through" in given else None,
        )

    def _through(self, fields: Fields, product: str) -> int:
        through = self._required_price(fields, product, "through")
        if through < self._required_price(fields, product, "strike"):
            raise BadRecord(
                "bad_price", f"through {quoted(fields['through'])} is below strike {quoted(fields['strike'])}"
            )
        return through

    def _settled(self, fields: Fields, product: str) -> Future | Series:
        try:
            symbol = self._instrument(fields)
        except OtherProduct:
            symbol = None
        if not isinstance(symbol, Future | Series) or symbol.product != product:
            raise BadRecord(
                "bad_symbol", f"symbol {quoted(fields['symbol'])} is not a future or series of {product}"
            )
        return symbol

    def _chain(self, fields: Fields, product: str) -> Chain:
        try:
            chain = self._instrument(fields, "chain")
        except OtherProduct:
            chain = None
        if not isinstance(chain, Chain) or chain.product != product:
            raise BadRecord("bad_symbol", f"chain {quoted(fields['chain'])} is not a chain of {product}")
        return chain


def _new_year(year: int) -> int:
    return at(date(year, 1, 1), time(), UTC)


def _wrong_kind(symbol: Instrument, wanted: str) -> Exception:
    if isinstance(symbol, MiniFuture):
        return OtherProduct()
    return BadRecord("bad_symbol", f"{symbol.name} is not {wanted}")
