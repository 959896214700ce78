"""Whatever the bytes, a record is used cleanly or becomes one dead letter that changes nothing else."""

import base64
import json
from datetime import UTC, datetime, timedelta, timezone
from decimal import Decimal
from functools import cache

import orjson
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st

from streams.engine.processor import Processor
from streams.model.parser import RecordParser
from streams.model.prices import parse_price
from streams.model.times import parse_time
from tests.support.scenario import built_in_rulebook
from tests.support.schemas import check_message

SOURCE = {"file": "fuzz", "line": 1}
NOW = "2027-01-12T15:00:00Z"
YESTERDAY = {"type": "settlement", "ts": "2027-01-11T20:00:00Z", "trade_date": "2027-01-11"}
HELD = "CSO.ZCH27-ZCK27 C-15"
NOTICE = {"type": "instruction", "id": "a", "account": "a", "series": HELD, "quantity": 2}
COMMAND = {"type": "command", "id": "a", "operator": "dana", "product": "ZC"}
GOOD = [
    {"type": "quote", "symbol": "ZCH27", "bid": 600, "ask": "600'2", "bid_size": 5, "ask_size": 9},
    {"type": "trade", "symbol": "ZCH27-ZCK27", "price": -13, "size": 1},
    {"type": "settlement", "symbol": "ZCK27", "price": 615, "trade_date": "2027-01-11", "final": True},
    {
        "type": "settlement",
        "symbol": "CSO.ZCH27-ZCK27 C-15",
        "price": 2,
        "trade_date": "2027-01-11",
        "delta": 0.5,
        "open_interest": 7,
    },
    {"type": "limit", "symbol": "ZC", "limit": 30, "trade_date": "2027-01-12"},
    {"type": "clock", "product": "ZC"},
    {"type": "order", "id": "a", "series": "CSO.ZCH27-ZCK27 C-15", "quantity": 1, "premium": 2},
    {"type": "order", "id": "a", "series": "CSO.ZCH27-ZCK27 P-15", "quantity": 1, "cabinet": 1},
    {"type": "position", "account": "a", "member": "m", "owner": "o", "symbol": HELD, "long": 5, "short": 1},
    {"type": "position", "account": "b", "symbol": "XCH27", "long": 0, "short": 7},
    NOTICE | {"action": "exercise"},
    NOTICE | {"action": "abandon", "ground": "clerical_error", "approved_by": "kim"},
    COMMAND | {"action": "list_strike", "chain": "CSO.ZCH27-ZCK27", "strike": 20},
    COMMAND | {"action": "withdraw_strike", "chain": "CSO.ZCH27-ZCK27", "strike": -3},
    COMMAND | {"action": "delist_strike", "chain": "CSO.ZCH27-ZCK27", "strike": -24},
    COMMAND | {"action": "set_expiry", "chain": "CSO.ZCH27-ZCK27", "date": "2027-01-12"},
    COMMAND | {"action": "set_reference", "product": "ZW", "price": 612.5},
    COMMAND | {"action": "not_open", "product": "WEU", "date": "2027-01-22"},
    COMMAND | {"action": "halt"},
]
GOOD = [record | {"ts": NOW} for record in GOOD]

seeded = settings(
    max_examples=150, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)


def pattern(regex):
    return st.from_regex(regex, fullmatch=True)


# Lone surrogates included: JSON can spell them, and UTF-8 cannot.
texts = st.text(st.characters(exclude_categories=()), max_size=12)
numbers = st.one_of(
    st.integers(-1000, 1000),
    st.floats(),
    st.sampled_from(
        [sign * 2**bits + near for bits in (31, 53, 63, 64, 2000) for near in (-1, 0) for sign in (1, -1)]
    ),
)
values = st.recursive(
    st.none() | st.booleans() | numbers | texts,
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(texts, inner, max_size=2),
    max_leaves=3,
)
prices = numbers | pattern(
    r" ?[+-]?[0-9]{0,12}(\.[0-9]{0,30}|['^-][0-9]{1,2}| [0-9]/[0-9])?([eE][+-]?[0-9]{1,3})?"
)
_CONTRACT = r"(ZC|zc|ZW|ZM|WEU|XC|ZS|)[FHKNZA](27|27|7|0|00|60|61|2027|0000|999)"
symbols = pattern(rf"(O|CSO\.)?{_CONTRACT}(-{_CONTRACT})?( +[CP] ?-?[0-9]{{1,10}}(\.5|'4|e9)?)?[ \n]?")
times = st.one_of(
    numbers,
    pattern(r"[0-9]{8,21}(\.[0-9]{1,10})?"),
    pattern(
        r"(0000|0001|1999|2000|2027|2060|2061|9999)-(00|01|02|12|13)-(01|12|29|31)"
        r"[Tt ](00|15|23|24):[056]9:[056]0"
        r"(\.[0-9]{1,19})?([Zz]|[+-](00|06|23|24|99)(:?[056]9)?)?"
    ),
)
dates = pattern(r"(0000|1999|2000|2027|2060|2061|9999)-(01|02|12|13)-(01|11|12|29|31)")


@cache
def corn_at_nine():
    processor = Processor(built_in_rulebook())
    for record in [
        YESTERDAY | {"symbol": "ZCH27", "price": 600},
        YESTERDAY | {"symbol": "ZCK27", "price": 614.5},
        {"type": "position", "ts": NOW, "account": "a", "symbol": HELD, "long": 9, "short": 0},
    ]:
        processor.feed(orjson.dumps(record), SOURCE)
    processor.feed(orjson.dumps({"type": "clock", "product": "ZC", "ts": NOW}), SOURCE)
    return processor.snapshot()


def feed(payload, stored=None):
    """Returns the dead letter's reason, if there is one."""
    stored = corn_at_nine() if stored is None else stored
    processor = Processor(built_in_rulebook())
    processor.restore(stored)
    processor.feed(payload, SOURCE)
    taken = processor.outbox.take()
    messages = [orjson.loads(value) for each in taken.values() for _, value in each if value]
    for message in messages:
        check_message(message)
    if "dead-letters" not in taken:
        Processor(built_in_rulebook()).restore(processor.snapshot())
        return None
    *refusals, letter = messages
    assert [(each["of"], each["reason"]) for each in refusals] in ([], [("order", "bad_record")])
    assert processor.snapshot() == stored
    decode = base64.b64decode if letter["original_encoding"] == "base64" else str.encode
    assert (decode(letter["original"]), letter["original_length"]) == (payload, len(payload))
    return letter["reason"]


def feed_changed(record, changes):
    # A product that has had no record starts at any time, where a running one would live through the years.
    return feed(json.dumps(record | changes).encode(), {} if "ts" in changes else None)


def having(*names):
    return st.sampled_from([(record, name) for record in GOOD for name in names if name in record])


def test_the_records_that_are_mutated_are_good():
    assert [feed_changed(record, {}) for record in GOOD] == [None] * len(GOOD)


@seeded
@given(having("bid", "ask", "price", "limit", "premium", "cabinet", "strike"), prices)
def test_any_price(place, price):
    record, name = place
    assert feed_changed(record, {name: price}) in (
        None,
        "bad_json",
        "bad_price",
        "implausible_price",
        "implausible_spread",
    )


@seeded
@given(having("symbol", "series", "product", "chain"), symbols | texts)
def test_any_symbol(place, symbol):
    record, name = place
    feed_changed(record, {name: symbol})


@seeded
@given(st.sampled_from(GOOD), times)
@example(GOOD[5], "2000-01-01T00:00:00Z")
@example(GOOD[5], "2060-12-31T23:59:59.999999999Z")
@example(GOOD[5], "0001-01-01T00:00:00+23:59")
@example(GOOD[5], "9999-12-31T23:59:59-23:59")
def test_any_time(record, ts):
    feed_changed(record, {"ts": ts})


@seeded
@given(having("trade_date", "date"), dates)
def test_any_date(place, day):
    record, name = place
    feed_changed(record, {name: day})


@seeded
@given(having("account", "member", "owner", "operator", "ground", "approved_by", "action"), texts | numbers)
def test_any_name(place, text):
    record, name = place
    assert feed_changed(record, {name: text}) in (None, "bad_json", "bad_field")


@seeded
@given(having("long", "short", "quantity"), numbers)
def test_any_number_of_lots(place, lots):
    record, name = place
    assert feed_changed(record, {name: lots}) in (None, "bad_json", "bad_size")


@seeded
@given(st.sampled_from(GOOD), st.data())
def test_any_value_in_any_field(record, data):
    feed_changed(
        record, data.draw(st.dictionaries(st.sampled_from(list(record)), values, min_size=1, max_size=2))
    )


@seeded
@given(st.sampled_from(GOOD), st.integers(0, 150), st.integers(0, 150), st.binary(max_size=4))
def test_any_damage_to_the_bytes(record, start, length, patch):
    payload = orjson.dumps(record)
    feed(payload[:start] + patch + payload[start + length :], {})


@seeded
@given(st.decimals(-(10**9) + 1, 10**9 - 1, places=6))
def test_a_price_is_read_exactly_as_text_and_as_a_number(price):
    assert parse_price(f"{price:f}") == parse_price(orjson.loads(f"{price:f}")) == price * 10**6
    trade = orjson.dumps(GOOD[1] | {"price": orjson.Fragment(f"{price:f}")})
    assert RecordParser(built_in_rulebook().symbols).parse(trade).price == price * 10**6


@seeded
@given(st.sampled_from(["", "-"]), st.integers(0, 5000), st.integers(1, 7))
def test_each_way_to_write_eighths_is_the_same_price(sign, whole, eighths):
    written = [f"{sign}{whole}{mark}{eighths}" for mark in "'-^"] + [f"{sign}{whole} {eighths}/8"]
    expected = Decimal(f"{sign}{whole}.{eighths * 125}") * 10**6
    assert {parse_price(text, eighths=True) for text in written} == {expected}


@seeded
@given(st.integers(946_684_800, 2_871_763_199), st.integers(0, 999), st.integers(-1439, 1439))
def test_each_way_to_write_a_time_is_the_same_instant(seconds, milliseconds, offset_minutes):
    moment = datetime.fromtimestamp(seconds, UTC) + timedelta(milliseconds=milliseconds)
    local = moment.astimezone(timezone(timedelta(minutes=offset_minutes))).isoformat()
    ms = seconds * 1000 + milliseconds
    written = [local, ms, str(ms), ms * 1000, ms * 10**6, float(f"{seconds}.{milliseconds:03}")]
    assert {parse_time(each) for each in written} == {ms * 10**6}
