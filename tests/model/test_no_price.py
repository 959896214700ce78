"""The ways in which a feed says that there is no price."""

import json
import sys

import pytest

from streams.model.errors import BadRecord
from streams.model.parser import RecordParser
from streams.model.prices import ABSENT, SCALE
from tests.support.files import RULEBOOK

SPREAD = "ZCH27-ZCK27"


def parsed(kind, symbol, **fields):
    record = {"type": kind, "ts": "2027-01-12T15:00:00Z", "symbol": symbol, **fields}
    return RecordParser(RULEBOOK.symbols).parse(json.dumps(record).encode())


@pytest.mark.parametrize(
    ("symbol", "ask", "size"),
    [
        *(("ZCH27", ask, size) for ask in (0, -1, "0.00", -1.0) for size in (None, 0, -1)),
        *((SPREAD, ask, None) for ask in (sys.float_info.max, -sys.float_info.max, 2**63 - 1)),
        (SPREAD, sys.float_info.max, sys.float_info.max),
        (SPREAD, -7, 0),
        (SPREAD, -7, "0"),
        (SPREAD, -1, -1),
    ],
)
def test_an_empty_side_leaves_the_other_standing(symbol, ask, size):
    quote = parsed("quote", symbol, bid=480, bid_size=900, ask=ask, ask_size=size)
    assert (quote.bid, quote.bid_size, quote.ask, quote.ask_size) == (480 * SCALE, 900, ABSENT, ABSENT)


def test_a_spread_may_be_quoted_at_0_or_minus_1_but_not_on_both_sides():
    quote = parsed("quote", SPREAD, bid=-1, ask=0)
    assert (quote.bid, quote.ask) == (-SCALE, 0)
    assert parsed("quote", SPREAD, bid=0, ask=0).prices == []
    assert parsed("quote", SPREAD, bid=0, bid_size=1, ask=0, ask_size=1).bid == 0


def test_the_largest_float_is_refused_if_it_has_lots():
    with pytest.raises(BadRecord, match="prices are below"):
        parsed("quote", "ZCH27", ask=sys.float_info.max, ask_size=5)


def test_a_trade_of_no_lots_is_no_sale():
    assert parsed("trade", SPREAD, price=0).price == 0
    with pytest.raises(BadRecord, match="no sale"):
        parsed("trade", SPREAD, price=0, size=0)
