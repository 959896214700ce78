import pytest

from streams.model.times import SECOND
from tests.support.files import order, read, trade, write

T = 1_800_000_000


def test_a_record_keeps_its_bytes(tmp_path):
    line = '{"ts": "2027-01-15T02:00:00-06:00",  "type":"trade", "symbol":"zwh7", "price":"600\'2", "x":"é"}'
    [entry] = read(write(tmp_path / "f", "", line, "  "))
    assert (entry.ts, entry.line, entry.payload) == (T * SECOND, 2, line.encode())


@pytest.mark.parametrize(
    ("record", "topic", "product"),
    [
        (trade(T, "ZCH27-ZCK27", -5), "ticks", "ZC"),
        (order(T) | {"symbol": "ZCH27"}, "orders", "ZW"),
        ({"type": "limit", "ts": T, "symbol": "zc", "limit": 30, "trade_date": "2027-01-18"}, "ticks", "ZC"),
        ({"type": "clock", "ts": T, "product": "WEU"}, "ticks", "WEU"),
        ({"type": "clock", "ts": T}, "ticks", ""),
        (trade(T, "ESH27"), "ticks", None),
        (trade(T) | {"symbol": ["ZWH27"]}, "ticks", None),
        ({"type": ["order"], "ts": T}, "ticks", None),
        (order("yesterday"), "orders", None),
    ],
)
def test_topic_and_product(tmp_path, record, topic, product):
    entries = read(write(tmp_path / "f", record, record))
    assert [(each.topic, each.product) for each in entries] == [(topic, product)] * 2


def test_a_bad_record_does_not_lose_its_symbol_the_product(tmp_path):
    entries = read(write(tmp_path / "f", trade(T, price="dear"), trade(T)))
    assert entries[1].product == "ZW"


def test_the_first_line_may_be_junk(tmp_path):
    assert [each.line for each in read(write(tmp_path / "f", "oops", trade(T)))] == [1, 2]
