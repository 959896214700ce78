"""Simulated grain data in Databento's encodings, written by its own library."""

import io
from datetime import date, datetime
from decimal import Decimal
from types import SimpleNamespace

import databento_dbn as dbn

NOON = "2027-01-05T18:00"
FINAL, ACTUAL, INTRADAY = 1, 2, 8


def ns(utc):
    return dbn.UNDEF_TIMESTAMP if utc is None else int(datetime.fromisoformat(utc + "Z").timestamp()) * 10**9


def px(price):
    return dbn.UNDEF_PRICE if price is None else int(Decimal(str(price)) * 10**9)


def metadata(*mappings, schema=None, stype_in=dbn.SType.RAW_SYMBOL, version=3):
    """A mapping is a symbol, a number and, if not the whole month, the first day and the day after."""
    listed = []
    for symbol, number, *days in mappings:
        start, end = (date(2027, 1, day) for day in days or (1, 31))
        interval = SimpleNamespace(start_date=start, end_date=end, symbol=str(number))
        listed.append(SimpleNamespace(raw_symbol=symbol, intervals=[interval]))
    start, end = ns("2027-01-01T00:00"), ns("2027-01-31T00:00")
    return dbn.Metadata(
        "GLBX.MDP3",
        start,
        stype_in,
        dbn.SType.INSTRUMENT_ID,
        schema,
        mappings=listed,
        end=end,
        version=version,
    )


def trade(number, price, at=NOON):
    return dbn.TradeMsg(1, number, ns(at), px(price), 3, dbn.Action.TRADE, dbn.Side.BID, 0, ns(at))


def book(number, bid, ask, traded=None, at=NOON):
    level = dbn.BidAskPair(px(bid), px(ask), 0 if bid is None else 5, 0 if ask is None else 7)
    action = dbn.Action.ADD if traded is None else dbn.Action.TRADE
    return dbn.MBP1Msg(1, number, ns(at), px(traded), 3, action, dbn.Side.BID, 0, ns(at), levels=level)


def settlement(number, price, day="2027-01-04", at="2027-01-04T22:00", flags=FINAL | ACTUAL, version=3):
    kind, unset = (dbn.StatMsg, 2**63 - 1) if version == 3 else (dbn.StatMsgV1, 2**31 - 1)
    times = ns(at), ns(at), ns(day and day + "T00:00")
    return kind(1, number, *times, px(price), unset, dbn.StatType.SETTLEMENT_PRICE, stat_flags=flags)


def open_interest(number, lots, day="2027-01-04", at="2027-01-05T15:00", version=3):
    kind = dbn.StatMsg if version == 3 else dbn.StatMsgV1
    return kind(1, number, ns(at), ns(at), ns(day + "T00:00"), px(None), lots, dbn.StatType.OPEN_INTEREST)


def definition(number, symbol, kind="F", strike=None, underlying="", expires="2027-03-12T18:00"):
    at = ns("2027-01-04T00:00")
    return dbn.InstrumentDefMsg(
        *(1, number, at, at, px(0.25), px(1), symbol, "", ""),
        dbn.InstrumentClass.from_str(kind),
        dbn.SecurityUpdateAction.ADD,
        expiration=ns(expires),
        strike_price=px(strike),
        underlying=underlying,
    )


def mapping(number, symbol):
    raw, unset = dbn.SType.RAW_SYMBOL, dbn.UNDEF_TIMESTAMP
    return dbn.SymbolMappingMsg(0, number, ns(NOON), dbn.SType.PARENT, "ZW.FUT", raw, symbol, unset, unset)


def encoded(*records):
    return b"".join(map(bytes, records))


def exported(data, encoding, **options):
    out = io.BytesIO()
    transcoder = dbn.Transcoder(out, dbn.Encoding(encoding), dbn.Compression.NONE, **options)
    transcoder.write(data)
    transcoder.flush()
    return out.getvalue()
