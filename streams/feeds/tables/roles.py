"""The roles that a column can have, the titles that it goes by, and the words that mark a row."""

import re
from functools import lru_cache
from typing import Final

from streams.feeds.tables.numbers import is_blank

# Where a table has several names of one role, the earliest here wins.
SYNONYMS: Final = {
    "symbol": "symbol contract ticker instrument series contractsymbol contractcode security sym ric",
    "date": "tradedate tradingday tradingdate settlementdate settledate businessdate date asofdate asof"
    " reportdate"
    " positiondate statementdate assignmentdate exercisedate day",
    "time": "timestamp datetime ts time tradetime quotetime eventtime exectime executiontime filltime"
    " transacttime",
    "settle": "settle settlement settleprice settlementprice sett settprice settlepx pxsettle settled",
    "price": "price tradeprice px trade",
    "last": "close closeprice closingprice last lastprice pxlast latest closelast",
    "size": "fillqty filledqty fillquantity filledquantity execqty executedqty"
    " size quantity qty lots tradesize lastsize lastqty",
    "volume": "volume vol",
    "high": "high",
    "level": "",  # see LEVELS
    "bid": "bid bidprice bidpx bestbid pxbid",
    "ask": "ask askprice askpx bestask pxask offer offerprice bestoffer",
    "bid_size": "bidsize bidqty bidquantity bidsz bidvolume",
    "ask_size": "asksize askqty askquantity asksz askvolume offersize offerqty",
    "type": "type event eventtype recordtype ticktype rowtype entrytype mdentrytype msgtype messagetype",
    "side": "side longshort ls longorshort positionside buysell bs buyorsell bidask bidoffer quoteside"
    " direction",
    "status": "status tradestatus levelofdetail",
    "id": "tradeid tradeno tradenumber execid executionid ibexecid fillid assignmentid matchid id",
    "product": "productcode root commoditycode product commodity underlying",
    "month": "contractmonth deliverymonth expirymonth expirationmonth maturitymonthyear monthyear"
    " futuresmonth"
    " contractperiod delivery expiry expiration expirydate expirationdate maturity maturitydate expdate exp"
    " deliverydate month",
    "year": "contractyear deliveryyear expiryyear year",
    "zone": "timezone tz zone utcoffset gmtoffset tzoffset",
    "delta": "delta",
    "open_interest": "openinterest openint oi",
    "final": "final isfinal finalflag",
    "strike": "strike strikeprice strikepx strk strkpx exerciseprice optionstrike",
    "right": "putcall callput right cp pc optiontype putorcall callorput putcallind putcallindicator"
    " cpflag opttype optionright",
    "account": "account acct accountid accountnumber accountno clientaccountid acctid acctno",
    "member": "member clearingmember firm",
    "owner": "owner beneficialowner",
    "long": "long longs longqty longquantity longposition",
    "short": "short shorts shortqty shortquantity shortposition",
    "net": "net netposition netqty position",
    "assigned": "assigned assignedqty assignedquantity assignedlots assignedcontracts qtyassigned"
    " quantityassigned lotsassigned contractsassigned assignmentqty assignmentquantity assignments",
}

# The names of a row's place in an order book. They count only if the column's cells show no other role.
LEVELS: Final = ("level", "depth", "lvl", "booklevel", "depthlevel", "bookdepth", "mdpricelevel")

# The roles that give a row's one price, in the order in which they are preferred.
ONE_PRICE: Final = ("settle", "price", "last")

# What the words in a side, type or status column mean.
_WORDS: Final = {
    "long": "long lng",
    "short": "short sht shrt",
    "buy": "buy bought bot buytoopen buytoclose bto btc",
    "sell": "sell sold sld sellshort selltoopen selltoclose sto stc",
    "bid": "bid bestbid",
    "ask": "ask offer bestask bestoffer",
    "trade": "trade trades trd last fill filled partialfill partiallyfilled executed",
    "quote": "quote quotes bbo",
    "settlement": "settle settlement settleprice settlementprice sett finalsettlement",
    "preliminary": "preliminary prelim preliminarysettlement provisional estimated",
    "statistic": "openinterest openint oi volume high low vwap openingprice sessionhigh sessionlow indicative"
    " highlimit lowlimit limitup limitdown priorsettle previoussettle",
    "cancelled": "cancel cancelled canceled cancellation cxl bust busted delete deleted void voided"
    " tradecancel tradebust cancelledtrade canceledtrade",
    "corrected": "correct corrected correction corr amend amended tradecorrection correctedtrade",
    "assigned": "assigned assign assignment",
    "exercised": "exercised exercise",
    "expired": "expired expire expiration lapse lapsed",
    "call": "call calls",
    "put": "put puts",
    "total": "total totals subtotal grandtotal summary",
    "plain": "future futures fut option options opt fop spread outright regular normal new flat",
}
_MEANINGS: Final = {word: meaning for meaning, words in _WORDS.items() for word in words.split()}
KNOWN: Final = frozenset((*_WORDS, *"bclps"))
# The roles whose cells are such words.
MARKS: Final[tuple[str, ...]] = ("type", "side", "status")
BULK_UNITS: Final = re.compile(
    r"(?<![a-z])(bu|bushels?|(short |metric )?tons?|tonnes?|mt|lbs?|pounds)\b", re.IGNORECASE
)
_SET_BY_FLAG: Final = frozenset(("y", "yes", "true", "1", "x"))
_CLEARED: Final = frozenset(("n", "no", "false", "0"))
_OTHER_SIDE: Final = {"long": "short", "short": "long"}
_SIGNS: Final = dict.fromkeys(("+", "+1", "1"), "long") | dict.fromkeys(("-", "\u2212", "-1"), "short")


@lru_cache(maxsize=1 << 10)
def meaning_of(word: str) -> str:
    """What a word says of its row. One that is not known, such as a letter, is given back in lower case."""
    if is_blank(word):
        return "plain"
    bare = re.sub(r"[\W_]+", "", word).lower()
    # Bloomberg's fields are named as in PX_SETTLE.
    bare = bare.removeprefix("px") or bare
    return _MEANINGS.get(bare, bare)


@lru_cache(maxsize=1 << 10)
def said_by(title: str, word: str) -> str:
    """The word that a cell stands for: under `Cancelled` or `Is Short`, a `Y` says what the title does."""
    flagged = meaning_of(re.sub(r"(?i)^is|flag$", "", title))
    if flagged == "sign":
        return _SIGNS.get(word, word)
    if flagged in _OTHER_SIDE and word.lower() in _CLEARED:
        return _OTHER_SIDE[flagged]
    is_flag = flagged in ("cancelled", "corrected", "preliminary", *_OTHER_SIDE)
    return flagged if is_flag and word.lower() in _SET_BY_FLAG else word
