"""Makes a record from its JSON, and checks all that can be checked without knowing the market.

One msgspec decoder finds the record's type and picks out the fields that `records` declares for it, as they
were written. Each is then read by the method for its form. A quote and a trade call those methods directly,
and every other record goes through its declaration.
"""
# Compiled with mypyc.

import dataclasses
from datetime import UTC, date, time
from functools import reduce
from operator import or_
from typing import Any, Final, get_args

import orjson
from msgspec import UNSET, defstruct, structs
from msgspec.json import Decoder

from streams.model.errors import BadRecord, OtherProduct, TooFine, quoted
from streams.model.instruments import (
    Butterfly,
    Chain,
    Future,
    Instrument,
    MiniFuture,
    Series,
    Spread,
    Symbols,
)
from streams.model.prices import ABSENT, MAX_UNITS, SCALE, is_no_price, or_none, parse_price
from streams.model.records import (
    MAX_NAME_CHARS,
    RECORD_TYPES,
    TOO_FINE,
    Field,
    Record,
    TradeCancel,
    fields_of,
)
from streams.model.ticks import MAX_COUNT, Quote, Ticked, Trade
from streams.model.times import at, parse_date, parse_time, to_datetime, within_minute
from streams.model.topics import TICKS, TOPIC_OF_TYPE

MAX_RECORD_BYTES: Final = 64 * 1024
# How each form of symbol is spoken of.
SYMBOL_FORMS: Final[dict[object, str]] = {
    "product": "a product",
    Future: "a future",
    MiniFuture: "a mini",
    Spread: "a spread",
    Butterfly: "a butterfly",
    Chain: "a chain",
    Series: "a series",
}

_MAX_CACHED: Final = 20_000
_MAX_DIGITS: Final = 20
_MINUTE_CHARS: Final = len("2027-02-19T13:20:")
# No text that JSON gives is this, or begins with it.
_NO_TEXT: Final = chr(0xD800)
_LEFT_OUT: Final[object] = UNSET
_SIZES: Final = range(MAX_COUNT + 1)
_TICKED: Final = (Future, Spread, Butterfly)
_CANCELLED: Final = ("cancelled", "canceled", "busted")


def _written(kind: str) -> Any:
    """A struct that holds any JSON value for each of the record's fields."""
    names = [field.name for field in fields_of(RECORD_TYPES[kind])]
    return defstruct(kind, [(name, Any, _LEFT_OUT) for name in names], tag=kind, gc=False)


class _Field:
    """A `Field`, with what its form means worked out once, since comparing forms is slow."""

    def __init__(self, field: Field, written_at: int, read_at: int) -> None:
        """`written_at` is its place among the JSON's fields, and `read_at` among the record's."""
        self.name, self.forms, self.required = field.name, field.forms, field.required
        self.default, self.only_for = field.default, field.only_for
        self.written_at, self.read_at = written_at, read_at
        self.is_symbol = field.forms[0] in SYMBOL_FORMS
        self.mark = field.forms[0] if isinstance(field.forms[0], str) else ""
        self.choices = get_args(field.forms[0])


class _Declaration:
    """How a type of record is read."""

    def __init__(self, kind: str) -> None:
        self.kind, self.topic, self.record = kind, TOPIC_OF_TYPE[kind], RECORD_TYPES[kind]
        self.places = {each.name: at for at, each in enumerate(dataclasses.fields(self.record))}
        declared = enumerate(fields_of(self.record))
        ts, *others = [_Field(field, at, self.places[field.name]) for at, field in declared]
        # The time gives a symbol its year, and the first symbol gives the other fields their product.
        subject = [field for field in others if field.is_symbol][:1]
        self.fields = [ts, *subject, *(field for field in others if field not in subject)]


_WRITTEN: Final = {kind: _written(kind) for kind in RECORD_TYPES}
_WRITTEN_QUOTE: Final = _WRITTEN["quote"]
_WRITTEN_TRADE: Final = _WRITTEN["trade"]
_DECLARATIONS: Final = {written: _Declaration(kind) for kind, written in _WRITTEN.items()}
_decode: Final = Decoder(reduce(or_, _WRITTEN.values())).decode
_values_of: Final = structs.astuple
_is_ascii: Final[Any] = bytes.isascii


class RecordParser:
    """Raises `BadRecord` or `OtherProduct`, and nothing else, whatever the bytes."""

    def __init__(self, symbols: Symbols) -> None:
        self.symbols = symbols
        # A feed repeats few symbols, and each time often. Symbols are cached for one year, because a
        # one-digit year means something else in the next.
        self._instruments: dict[str, Instrument] = {}
        self._ticked_by_text: dict[str, Ticked] = {}
        self._year = self._year_start = self._year_end = 0
        self._last_time_text = self._minute_text = _NO_TEXT  # the second is in UTC, up to its seconds
        self._last_time = self._minute = 0

    def parse(self, payload: bytes | None, topic: str | None = None) -> Record:
        """With a `topic`, a record that belongs on another one is refused."""
        if payload is None or len(payload) == 0:
            raise BadRecord("empty", "the record has no value")
        if len(payload) > MAX_RECORD_BYTES:
            raise BadRecord("too_large", f"{len(payload):,} bytes; the limit is {MAX_RECORD_BYTES:,}")
        try:
            # The decoder does not look at the text of a field that it skips, so that is checked first.
            written: Any = _decode(payload if _is_ascii(payload) else payload.decode())
        except (ValueError, RecursionError) as error:
            raise _not_a_record(payload, error) from None
        if topic is None or topic == TICKS:
            if type(written) is _WRITTEN_QUOTE:
                return self._quote(_values_of(written))
            if type(written) is _WRITTEN_TRADE:
                return self._trade(_values_of(written))
        declaration = _DECLARATIONS[type(written)]
        if topic is not None and declaration.topic != topic:
            kind, wanted = declaration.kind, declaration.topic
            raise BadRecord("wrong_topic", f"type {kind} belongs on {wanted}, not {topic}")
        return self._declared(declaration, _values_of(written))

    def _quote(self, values: tuple[object, ...]) -> Quote:
        written_ts, written_symbol, bid, ask, bid_size, ask_size = values
        ts, of = self._time(written_ts), self._ticked(written_symbol)
        if bid is _LEFT_OUT and ask is _LEFT_OUT:
            raise BadRecord("missing_field", "bid and ask are missing; send null for an empty side")
        has_bid, has_ask = _is_priced(bid, bid_size, ask, of), _is_priced(ask, ask_size, bid, of)
        return Quote(
            ts,
            of,
            self._price(bid, of.product, "bid") if has_bid else ABSENT,
            self._price(ask, of.product, "ask") if has_ask else ABSENT,
            _size(bid_size, "bid_size") if has_bid else ABSENT,
            _size(ask_size, "ask_size") if has_ask else ABSENT,
        )

    def _trade(self, values: tuple[object, ...]) -> Trade | TradeCancel:
        written_ts, written_symbol, price, size, written_id, status = values
        ts, of = self._time(written_ts), self._ticked(written_symbol)
        if type(status) is str and status.lower() in _CANCELLED:
            busted = str(read_name(_required(written_id, "id"), "id", True))
            return TradeCancel(ts, of.product, of.symbol, busted)
        amount = self._price(_required(price, "price"), of.product, "price")
        trade_id = None if _is_absent(written_id) else read_name(written_id, "id", False)
        if (lots := _size(size, "size")) == 0:
            raise BadRecord("bad_size", "size is 0, so this is no sale; leave it out if it is not known")
        return Trade(ts, of, amount, or_none(lots), trade_id)

    def _declared(self, declaration: _Declaration, values: tuple[object, ...]) -> Record:
        places, product = declaration.places, ""
        read: list[object] = [None] * len(places)
        for field in declaration.fields:
            value = values[field.written_at]
            if field.required:
                _required(value, field.name)
            if _is_absent(value) or (field.only_for is not None and field.only_for != read[places["action"]]):
                read[field.read_at] = field.default
            elif not field.is_symbol:
                read[field.read_at] = self._plain(value, field, product)
            elif product:
                read[field.read_at] = self._symbol_of(product, value, field)
            else:
                subject = read[field.read_at] = self._symbol(value, field.name, field.forms)
                product = read[places["product"]] = subject if isinstance(subject, str) else subject.product
        record: Record = declaration.record(*read)
        return record

    def _plain(self, value: object, field: _Field, product: str) -> object:
        """Reads a field of any form but a symbol's."""
        name, form, mark = field.name, field.forms[0], field.mark
        if mark == "time":
            return self._time(value)
        if mark == "name":
            return read_name(value, name, field.required)
        if mark == "price":
            return self._price(value, product, name)
        if mark == "order price":
            try:
                return self._price(value, product, name)
            except TooFine:
                return TOO_FINE
        if mark == "delta":
            return _delta(value, name)
        if mark == "counts by name":
            if type(value) is not dict:
                raise BadRecord(
                    "bad_field", f'{name} is {quoted(value)}; give an object, as in {{"A-17": 2}}'
                )
            return {read_name(key, name, True): _count(count, name, _SIZES) for key, count in value.items()}
        if isinstance(form, range):
            return _count(value, name, form)
        if form is date:
            return self._date(value, name)
        if form is bool:
            if type(value) is not bool:
                raise BadRecord("bad_field", f"{name} is {quoted(value)}; give true or false")
        elif value not in field.choices:
            raise BadRecord("bad_field", f"{name} is {quoted(value)}; give one of {', '.join(field.choices)}")
        return value

    def _time(self, value: object) -> int:
        if type(value) is not str:
            ts = parse_time(_required(value, "ts"))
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
        self._forget_symbols()

    def _date(self, value: object, name: str) -> date:
        day, years = parse_date(value, name), self.symbols.years
        if day.year not in years:
            raise BadRecord("bad_date", f"{name} {day} is outside the calendar, {years[0]} to {years[-1]}")
        return day

    def _price(self, value: object, product: str, name: str) -> int:
        if type(value) is int and -MAX_UNITS < value < MAX_UNITS:
            return value * SCALE
        if type(value) is float and -1e9 < value < 1e9:
            # A price has at most 15 digits, so if it gives this float back, it is the one that was written.
            price = int(value * 1e6 + (0.5 if value > 0 else -0.5))
            if price / 1e6 == value:
                return price
        return parse_price(value, eighths=self.symbols.products[product].eighths, field=name)

    def _ticked(self, text: object) -> Ticked:
        known = self._ticked_by_text.get(text) if type(text) is str else None
        if known is None:
            known = Ticked(self._symbol(_required(text, "symbol"), "symbol", _TICKED))
            self._ticked_by_text[str(text)] = known
        return known

    def _symbol(self, text: object, name: str, forms: tuple[Any, ...]) -> Any:
        """Returns an instrument of one of the `forms`, or a product's code if that is one of them."""
        # An instrument's name ends in a digit, and a product's does not.
        if "product" in forms and (
            len(forms) == 1 or (type(text) is str and not text.strip()[-1:].isdigit())
        ):
            return self.symbols.product(text, name)
        found = self._instrument(text, name)
        if type(found) in forms:
            return found
        if isinstance(found, MiniFuture) and Future in forms:
            raise OtherProduct  # only a position in a mini matters, and its prices do not
        raise BadRecord("bad_symbol", f"{name} {found.name} is not {symbol_forms(forms)}")

    def _symbol_of(self, product: str, text: object, field: _Field) -> Instrument:
        """Reads a symbol that must be of the product that the record has already named."""
        try:
            found = self._instrument(text, field.name)
        except OtherProduct:
            found = None
        if found is None or type(found) not in field.forms or found.product != product:
            wanted = symbol_forms(field.forms)
            raise BadRecord("bad_symbol", f"{field.name} {quoted(text)} is not {wanted} of {product}")
        return found

    def _instrument(self, text: object, name: str) -> Instrument:
        found = self._instruments.get(text) if type(text) is str else None
        if found is None:
            found = self.symbols.parse(text, self._year, name)
            if len(self._instruments) >= _MAX_CACHED:
                self._forget_symbols()
            self._instruments[str(text)] = found
        return found

    def _forget_symbols(self) -> None:
        self._instruments.clear()
        self._ticked_by_text.clear()


def symbol_forms(forms: tuple[Any, ...]) -> str:
    """`a future, a mini or a series`."""
    return " or ".join(", ".join(SYMBOL_FORMS[form] for form in forms).rsplit(", ", 1))


def _not_a_record(payload: bytes, error: Exception) -> BadRecord:
    """Says why the decoder refused a payload, which takes a look at the whole of it."""
    try:
        value = orjson.loads(payload)
    except orjson.JSONDecodeError as cause:
        return BadRecord("bad_json", f"not JSON in UTF-8: {cause}")
    if type(value) is not dict:
        return BadRecord("bad_json", f"a record is a JSON object, not {quoted(value)}")
    kind = value.get("type")
    if type(kind) is not str or kind not in RECORD_TYPES:
        return BadRecord("unknown_type", f"type is {quoted(kind)}; give one of {', '.join(RECORD_TYPES)}")
    return BadRecord("bad_json", f"the record has two types, or is nested too deeply: {error}")


def _is_absent(value: object) -> bool:
    return value is None or value is _LEFT_OUT


def _is_priced(price: object, size: object, opposite: object, of: Ticked) -> bool:
    """Whether a quote's side has a price. A spread may be at 0 or -1, but not on both sides."""
    if _is_absent(price):
        return False
    has_lots = type(size) is int and 0 < size <= MAX_COUNT
    return has_lots or not is_no_price(price, size, type(of.symbol) is Future or price == opposite)


def _required(value: object, name: str) -> object:
    if _is_absent(value):
        raise BadRecord("missing_field", f"{name} is missing")
    return value


def _size(value: object, name: str) -> int:
    if type(value) is int and 0 <= value <= MAX_COUNT:
        return value
    return ABSENT if _is_absent(value) else _count(value, name, _SIZES)


def _count(value: object, name: str, allowed: range) -> int:
    """A whole number of contracts. `5.0` is taken, as data frames write it, and so is `"5"`."""
    if (type(value) is float and value.is_integer()) or (
        type(value) is str and len(value) <= _MAX_DIGITS and value.isascii() and value.isdigit()
    ):
        value = int(value)
    if type(value) is not int or value not in allowed:
        bounds = f"{allowed[0]} to {allowed[-1]:,}"
        raise BadRecord("bad_size", f"{name} is {quoted(value)}; give a whole number, {bounds}")
    return value


def read_name(value: object, name: str, required: bool) -> str | None:
    """A whole number counts as its digits. Blank text, as a form or a table gives it, counts as none."""
    if type(value) is int:
        value = str(value)
    if type(value) is str:
        if value.strip() and len(value) <= MAX_NAME_CHARS:
            return value
        if not (required or value.strip()):
            return None
    raise BadRecord("bad_field", f"{name} is {quoted(value)}; give 1 to {MAX_NAME_CHARS} characters")


def _delta(value: Any, name: str) -> int:
    if type(value) not in (int, float) or not -1 <= value <= 1:
        raise BadRecord("bad_field", f"{name} is {quoted(value)}; give a number from -1 to 1")
    return round(float(value) * SCALE)


def _new_year(year: int) -> int:
    return at(date(year, 1, 1), time(), UTC)
