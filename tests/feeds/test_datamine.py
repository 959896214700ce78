import pytest

from streams.feeds.feed import open_feed
from tests.support.files import RULEBOOK, read, write

COLUMNS = (
    "TradeDate,TradeTime,TradeSeq#,SessionInd,TickerSym,FOIInd,DeliveryDate,TrQuantity,Strike Price,"
    "StrikePrDecLoc,TrPrice,TRPRDecLoc,ASKBID,IndicativeQuote,MarketQuote,CloseOpen,OpenException,"
    "PostClose,CancelCode,InsertedPrice,FastLast,Cabinet,Book,EntryDate"
)


def row(sequence, side, quantity, price, **changes):
    cells = {
        "TradeDate": "20270105",
        "TradeTime": "093000",
        "TradeSeq#": sequence,
        "TickerSym": "C",
        "FOIInd": "F",
        "DeliveryDate": "2703",
        "TrQuantity": quantity,
        "TrPrice": price,
        "TRPRDecLoc": 1,
        "ASKBID": side,
        "MarketQuote": "M" if side else "",
        "EntryDate": "270105",
    } | changes
    return ",".join(str(cells.get(name, "")) for name in COLUMNS.split(","))


OPENING = (row(10, "A", 7, 4504), row(10, "B", 3, 4502))


@pytest.fixture
def entries(tmp_path):
    return lambda *rows: read(write(tmp_path / "f", COLUMNS, *rows))


def books(entries):
    return [(each.record["bid"], each.record["ask"]) for each in entries if not each.fault]


def test_two_rows_are_one_quote(entries):
    [quote] = entries(*OPENING)
    assert (quote.topic, quote.product, quote.line) == ("ticks", "ZC", 2)
    assert quote.record == {
        "type": "quote",
        "ts": "2027-01-05T15:30:00Z",
        "symbol": "ZCH27",
        "bid": 450.25,
        "bid_size": 3,
        "ask": 450.5,
        "ask_size": 7,
    }


def test_a_trade_in_the_evening_is_on_its_calendar_day(entries):
    [trade] = entries(row(10, "", 4, 4506, TradeTime="190001", EntryDate="270104"))
    assert trade.record == {
        "type": "trade",
        "ts": "2027-01-05T01:00:01Z",
        "symbol": "ZCH27",
        "price": 450.75,
        "size": 4,
    }


def test_leading_zeros_may_be_missing(entries):
    [trade] = entries(row(10, "", 1, 4500, TradeTime="206", EntryDate="90105", DeliveryDate="903"))
    assert (trade.record["ts"], trade.record["symbol"]) == ("2009-01-05T06:02:06Z", "ZCH09")


@pytest.mark.parametrize(
    ("ticker", "symbol", "product", "price"),
    [
        ("W", "ZWH27", "ZW", 300.75),
        ("ZC", "ZCH27", "ZC", 300.75),
        ("SM", "ZMH27", "ZM", 300.6),
    ],
)
def test_the_last_digit_is_eighths_only_where_the_product_has_them(entries, ticker, symbol, product, price):
    [trade] = entries(row(10, "", 1, 3006, TickerSym=ticker))
    assert (trade.record["symbol"], trade.product, trade.record["price"]) == (symbol, product, price)


def test_contracts_share_sequence_numbers_but_not_quotes(entries):
    found = entries(row(10, "A", 1, 4504), row(10, "B", 1, 4600, DeliveryDate="2705"))
    assert books(found) == [(None, 450.5), (460, None)]


def test_a_side_with_no_row_or_no_quantity_is_empty(entries):
    found = entries(*OPENING, row(20, "A", 7, 4504), row(30, "A", 0, ""), row(30, "B", 2, 4500))
    assert books(found) == [(450.25, 450.5), (None, 450.5), (450, None)]


def test_a_notice_of_a_new_price_does_not_blank_the_book(entries):
    notice = row(20, "B", 0, 4503, MarketQuote="")
    found = entries(*OPENING, notice, row(30, "A", 7, 4504), row(30, "B", 1, 4503))
    assert books(found) == [(450.25, 450.5), (450.375, 450.5)]


def test_such_a_row_with_no_quote_after_it_empties_its_own_side_alone(entries):
    later = row(30, "B", 1, 4500, TradeTime="093001")
    found = entries(*OPENING, row(20, "B", 0, 4502, MarketQuote=""), later)
    assert books(found) == [(450.25, 450.5), (None, 450.5), (450, None)]


def test_rows_that_are_not_futures_prices_are_counted(tmp_path):
    rows = [
        row(10, "", 0, 4500, IndicativeQuote="I"),
        row(20, "A", 0, 4500, IndicativeQuote="I"),
        row(30, "", 1, 4500, CancelCode="X"),
        row(40, "", 1, 120, FOIInd="O"),
    ]
    with open_feed([write(tmp_path / "f", COLUMNS, *rows)], RULEBOOK) as feed:
        assert list(feed.entries) == []
        assert feed.files[0].ignored == {"indicative prices": 2, "cancelled prices": 1, "option ticks": 1}


@pytest.mark.parametrize(
    ("changes", "reason", "cause"),
    [
        ({"TrPrice": "4508"}, "bad_price", "eighths"),
        ({"TrPrice": "450.5"}, "bad_price", "TrPrice is '450.5'"),
        ({"TrQuantity": "-1"}, "bad_size", "TrQuantity is '-1'"),
        ({"TradeTime": "250000"}, "bad_time", "250000"),
        ({"EntryDate": "270230"}, "bad_time", "270230"),
        ({"DeliveryDate": "2713"}, "bad_symbol", "YYMM"),
        ({"DeliveryDate": "2701"}, "bad_month", "no F future"),
        ({"TickerSym": "C\\"}, "bad_symbol", "TickerSym"),
        ({"ASKBID": "X"}, "bad_row", "ASKBID is 'X'"),
        ({"FOIInd": ""}, "bad_row", "FOIInd"),
        ({"Book": "M,M"}, "bad_row", "24 columns, and this row 25"),
    ],
)
def test_a_bad_row_is_one_fault(entries, changes, reason, cause):
    before, bad, after = entries(row(10, "", 1, 4500), row(20, "", 1, 4500, **changes), row(30, "", 1, 4500))
    assert (before.fault, after.fault, bad.line, bad.fault[0]) == (None, None, 3, reason)
    assert cause in bad.fault[1]


@pytest.mark.parametrize("step", [1, -1], ids=["bad row last", "bad row first"])
def test_an_unreadable_side_stays_as_it_was(entries, step):
    found = entries(*OPENING, *[row(20, "A", 7, 4506), row(20, "B", 3, "??")][::step])
    assert books(found) == [(450.25, 450.5), (450.25, 450.75)]
    assert sum(each.fault is not None for each in found) == 1


def test_a_cancelled_row_busts_the_trade_that_it_repeats(entries):
    cancel = row(10, "", 2, 4900, CancelCode="X", TradeTime="093500")
    busted, kept, bust = (
        each.record for each in entries(row(10, "", 2, 4900), row(20, "", 2, 4900), cancel, cancel)
    )
    assert (busted["price"], "id" in kept) == (490, False)
    assert bust == {
        "type": "trade_cancel",
        "ts": "2027-01-05T15:35:00Z",
        "symbol": "ZCH27",
        "id": busted["id"],
    }


def test_a_trade_of_no_size_is_no_sale(entries):
    assert entries(row(10, "", 0, 0), row(20, "", 0, 4500)) == []


def test_rows_that_differ_only_in_size_each_keep_their_own(entries):
    sizes = [3, "007", 0, '"12"', '="5"', "x", 3]
    found = entries(*(row(number, "B", size, 4500) for number, size in enumerate(sizes)))
    assert [each.fault[0] if each.fault else each.record["bid_size"] for each in found] == [
        3, 7, None, 12, 5, "bad_size", 3,
    ]  # fmt: skip


def test_a_separator_between_quotation_marks_shifts_no_cell(entries):
    found = entries(*(row(size, "", size, 4500, SessionInd='"E,"') for size in (1, 2)))
    assert [each.record["size"] for each in found] == [1, 2]
