from contextlib import suppress

import orjson
import pytest

from streams.model.errors import BadRecord, OtherProduct
from streams.model.parser import RecordParser
from tests.support.scenario import built_in_rulebook

TS = "2027-01-12T15:00:00Z"
QUOTE = {"type": "quote", "ts": TS, "symbol": "ZWH27", "bid": 600, "ask": 601, "bid_size": 1, "ask_size": 1}
TRADE = {"type": "trade", "ts": TS, "symbol": "ZWH27", "price": 600, "size": 1}
SETTLEMENT = TRADE | {"type": "settlement", "trade_date": "2027-01-11", "final": True, "delta": 0.5}
LIMIT = {"type": "limit", "ts": TS, "symbol": "ZW", "limit": 60, "trade_date": "2027-01-12"}
ORDER = {"type": "order", "ts": TS, "id": "A", "series": "OZWH27 C600", "quantity": 1, "premium": 1}
CLOCK = {"type": "clock", "ts": TS, "product": "ZW"}


@pytest.fixture
def parser():
    return RecordParser(built_in_rulebook().symbols)


@pytest.mark.parametrize(
    ("record", "reason", "says"),
    [
        (None, "empty", "no value"),
        (b"{", "bad_json", "not JSON"),
        (b"\xff\xfe", "bad_json", "UTF-8"),
        (b"[1]", "bad_json", "an array"),
        (TRADE | {"type": "tick"}, "unknown_type", "'tick'"),
        (TRADE | {"ts": None}, "missing_field", "ts"),
        (TRADE | {"ts": "2027-01-12T15:00:00"}, "bad_time", "no zone"),
        (TRADE | {"ts": "1999-12-31T23:59:59Z"}, "bad_time", "2000 to 2060"),
        (TRADE | {"ts": "2061-01-01T00:00:00Z"}, "bad_time", "2000 to 2060"),
        (TRADE | {"size": -1}, "bad_size", "size is -1"),
        (QUOTE | {"ask_size": 1.5}, "bad_size", "ask_size"),
        (TRADE | {"symbol": "ZWF27"}, "bad_month", "H K N U Z"),
        (TRADE | {"symbol": "WEUN27"}, "bad_month", "H K U Z"),
        (TRADE | {"symbol": "ZWK27-ZWH27"}, "bad_spread", "nearby"),
        (TRADE | {"symbol": "ZWH27-ZWH27"}, "bad_spread", "nearby"),
        (TRADE | {"symbol": "wheat"}, "bad_symbol", "such as ZWH27"),
        (TRADE | {"symbol": "ZWH99"}, "bad_symbol", "2099"),
        (TRADE | {"symbol": "OZWH27 C600"}, "bad_symbol", "a future, a spread or a butterfly"),
        (TRADE | {"symbol": "ZMH27", "price": "312'4"}, "bad_price", "price"),
        ({"type": "quote", "ts": TS, "symbol": "ZWH27"}, "missing_field", "bid and ask"),
        (SETTLEMENT | {"symbol": "ZWH27-ZWK27"}, "bad_symbol", "a future or a series"),
        (SETTLEMENT | {"trade_date": "01/11/2027"}, "bad_date", "YYYY-MM-DD"),
        (SETTLEMENT | {"trade_date": "1999-01-11"}, "bad_date", "2000 to 2060"),
        (SETTLEMENT | {"final": "no"}, "bad_field", "final"),
        (SETTLEMENT | {"delta": 58}, "bad_field", "delta"),
        (LIMIT | {"symbol": "OZWH27"}, "bad_symbol", "a product or a future"),
        (ORDER | {"series": "OZWH27"}, "bad_symbol", "not a series"),
        (ORDER | {"quantity": 0}, "bad_size", "quantity"),
        (ORDER | {"cabinet": 1}, "bad_field", "either"),
        (ORDER | {"premium": None}, "missing_field", "either"),
        (ORDER | {"id": "x" * 129}, "bad_field", "1 to 128"),
    ],
)
def test_malformed_record_is_refused_with_its_cause(parser, record, reason, says):
    with pytest.raises(BadRecord, match=says) as refusal:
        parser.parse(orjson.dumps(record) if isinstance(record, dict) else record)
    assert refusal.value.reason == reason


def test_record_may_have_64_kib(parser):
    largest = orjson.dumps(TRADE).ljust(64 * 1024)
    assert parser.parse(largest).price == 600_000_000
    with pytest.raises(BadRecord) as refusal:
        parser.parse(largest + b" ")
    assert refusal.value.reason == "too_large"


def test_record_must_be_on_its_own_topic(parser):
    assert parser.parse(orjson.dumps(ORDER), "orders").id == "A"
    with pytest.raises(BadRecord, match="belongs on orders") as refusal:
        parser.parse(orjson.dumps(ORDER), "ticks")
    assert refusal.value.reason == "wrong_topic"


def test_optional_and_unknown_fields(parser):
    bare = {name: SETTLEMENT[name] for name in ("type", "ts", "symbol", "price", "trade_date")}
    settlement = parser.parse(orjson.dumps(bare | {"venue": {"name": "CBOT"}}))
    assert (settlement.final, settlement.delta, settlement.open_interest) == (True, None, None)
    order = parser.parse(orjson.dumps(ORDER | {"id": 17, "quantity": 5.0}))
    assert (order.id, order.quantity) == ("17", 5)


def test_one_digit_year_follows_each_records_own_time(parser):
    times = ["2027-01-12T15:00:00Z", "2017-01-12T15:00:00Z", "2027-01-12T15:00:00Z"]
    records = [parser.parse(orjson.dumps(TRADE | {"ts": ts, "symbol": "ZWH7"})) for ts in times]
    assert [record.symbol.name for record in records] == ["ZWH27", "ZWH17", "ZWH27"]


@pytest.mark.parametrize(
    "record", [QUOTE, TRADE, SETTLEMENT, LIMIT, ORDER, CLOCK], ids=lambda each: each["type"]
)
def test_no_value_in_any_field_raises_another_exception(parser, record):
    odd = [None, True, -1, 0, 2**64 - 1, 1e308, 5e-324, "", " ", "-", "é", "1e99", "9" * 500, "CSO.", [], {}]
    for name in record:
        for value in odd:
            with suppress(BadRecord, OtherProduct):
                parser.parse(orjson.dumps(record | {name: value}))


@pytest.mark.parametrize(
    ("ending", "nanoseconds"),
    [
        ("07Z", 7_000_000_000),
        ("07.2Z", 7_200_000_000),
        ("59.999999999Z", 59_999_999_999),
        ("07.0000000019Z", 7_000_000_001),
        ("07.25-00:01", 67_250_000_000),
        *(
            (bad, None)
            for bad in ("60Z", "7Z", "07.Z", "07,2Z", "07.-2Z", "07.2_5Z", "07.\u0662Z", "07.25", "")
        ),
    ],
)
def test_a_time_in_the_same_minute_as_the_last_is_read_as_strictly(parser, ending, nanoseconds):
    minute = parser.parse(orjson.dumps(CLOCK)).ts
    record = orjson.dumps(CLOCK | {"ts": TS[:17] + ending})
    if nanoseconds is None:
        with pytest.raises(BadRecord, match=r"^ts "):
            parser.parse(record)
    else:
        assert parser.parse(record).ts == minute + nanoseconds


def price_read(parser, number):
    return parser.parse(orjson.dumps(TRADE | {"price": "here"}).replace(b'"here"', number.encode())).price


@pytest.mark.parametrize(
    ("number", "millionths"),
    [
        ("-0", 0),
        ("-0.0", 0),
        ("6e2", 600_000_000),
        ("600.250000", 600_250_000),
        ("-0.000001", -1),
        ("3.0500000000000003", 3_050_000),
        ("999999999.999999", 999_999_999_999_999),
        *((bad, None) for bad in ("600.2500001", "0.0000004", "1000000000", "-1e9", "9" * 30, "true")),
    ],
)
def test_a_price_that_is_a_number_is_read_exactly_or_refused(parser, number, millionths):
    if millionths is None:
        with pytest.raises(BadRecord, match=r"^price is "):
            price_read(parser, number)
    else:
        assert price_read(parser, number) == millionths


@pytest.mark.parametrize(
    "field",
    [
        b'"venue":"\xff"',
        b'"venue":tru',
        b'"bid":1e999',
        b'"type":"trade"',
        b'"venue":' + b"[" * 20_000 + b"]" * 20_000,
    ],
    ids=lambda text: repr(text[:14]),
)
def test_a_fault_anywhere_in_the_json_refuses_the_record(parser, field):
    with pytest.raises(BadRecord) as refusal:
        parser.parse(orjson.dumps(QUOTE)[:-1] + b"," + field + b"}")
    assert refusal.value.reason == "bad_json"


def test_keys_may_come_in_any_order_and_among_others(parser):
    shuffled = {"venue": {"type": "trade"}, "note": "Zürich"} | dict(reversed(QUOTE.items()))
    assert parser.parse(orjson.dumps(shuffled)) == parser.parse(orjson.dumps(QUOTE))


@pytest.mark.parametrize("left_out", [{}, {"owner": None}, {"owner": " "}])
def test_a_position_says_whether_it_named_an_owner(parser, left_out):
    position = {"type": "position", "ts": TS, "account": "A", "symbol": "ZWH27", "long": 1, "short": 0}
    assert parser.parse(orjson.dumps(position | left_out)).owner is None
    assert parser.parse(orjson.dumps(position | {"owner": "A"})).owner == "A"
