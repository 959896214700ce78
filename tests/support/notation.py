"""The notation of scenario tables: Chicago times, and records as a trader would write them.

clock  |              |                             (a product in the middle column, or all)
quote  | ZWH27        | 600 x 10 / 600.25 x 5       (sizes are optional; - is an empty side)
trade  | ZWH27-ZWK27  | -13                         (or with a size: -13 x 5)
settle | ZWH27        | 600 for 2027-01-11 preliminary   (by default: the row's date, and final)
limit  | ZW           | 60 from 2027-01-12
order  | OZWH27 C600  | 3 at 12.125                 (or: 3 cabinet 1)
settle | OZWH27 C600  | 12 delta 0.5 open 0         (the exchange's delta, and the open interest)
hold     | OZWH27 C600 | ann 10/0 of mill           (account, long/short, and optionally its owner)
exercise | OZWH27 C600 | ann 4 clerical_error by kim   (or abandon; a correction has a ground and approver)
assign   | OZWH27 C600 | 4 for 2027-02-19 to ann as x   (`to`, or `at` a member, and the id are optional)
snapshot | ZW          | ann 2 bob 0                (each account's rows; a number alone for the whole firm)
buy      | OZWH27 C600 | ann 5 as x                 (or sell; a fill's account, lots and id)
unfill   | OZWH27 C600 | ann x                      (cancels that fill)
define   | OZWH27 C603 | style=european             (a series or a chain, with any of the record's fields)
command  | OZWH27      | list_strike strike=1200    (a chain or a product in the middle column)
"""

import re
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

from streams.model.prices import parse_price
from streams.model.times import from_datetime

CHICAGO = ZoneInfo("America/Chicago")
OPERATOR = "dana"

_PRODUCT_OF_ROOT = {"OE": "KE", "OCD": "ZC", "OSD": "ZS", "OWD": "ZW"}
_SETTLE = re.compile(r"(\S+)(?: for (\S+))?( preliminary)?(?: delta (\S+))?(?: open (\d+))?")
_ASSIGN = re.compile(r"(\d+) for (\S+)(?: to (\S+))?(?: at (\S+))?(?: as (\S+))?")
_NOTICE = re.compile(r"(\S+) (\d+)(?: (?!by )(\S+))?(?: by (\S+))?")


def chicago(text: str) -> datetime:
    return datetime.fromisoformat(text).replace(tzinfo=CHICAGO)


def instant(text: str) -> int:
    """A Chicago time as the engine counts it."""
    return from_datetime(chicago(text))


def in_chicago(ts: str) -> str:
    """A message's time, as a table writes it."""
    return f"{datetime.fromisoformat(ts).astimezone(CHICAGO):%Y-%m-%d %H:%M:%S}".removesuffix(":00")


def price(units: float | str) -> int:
    return parse_price(units)


def strikes(low: float, high: float, step: float = 1) -> list[float]:
    """Both ends included."""
    return [low + step * index for index in range(round((high - low) / step) + 1)]


def record(when: datetime, verb: str, symbol: str, terms: str, order_id: str) -> dict[str, Any]:
    fields: dict[str, Any] = {"type": verb, "ts": when.isoformat(), "symbol": symbol}
    match verb, terms.split():
        case "clock", []:
            return {"type": "clock", "ts": fields["ts"], "product": symbol or None}
        case "quote", _:
            bid, ask = terms.split(" / ")
            return fields | _side("bid", bid) | _side("ask", ask)
        case "trade", [amount]:
            return fields | {"price": amount}
        case "trade", [amount, "x", size]:
            return fields | {"price": amount, "size": int(size)}
        case "settle", _ if match := _SETTLE.fullmatch(terms):
            day = match[2] or when.date().isoformat()
            fields |= _given(delta=match[4] and float(match[4]), open_interest=match[5] and int(match[5]))
            return fields | {
                "type": "settlement",
                "price": match[1],
                "trade_date": day,
                "final": not match[3],
            }
        case "limit", [amount, "from", day]:
            return fields | {"limit": amount, "trade_date": day}
        case "order", [quantity, "at" | "cabinet" as kind, amount]:
            order = {"type": "order", "ts": fields["ts"], "id": order_id, "series": symbol}
            return order | {"quantity": int(quantity), "premium" if kind == "at" else kind: amount}
        case "hold", _ if match := re.fullmatch(r"(\S+) (\d+)/(\d+)(?: of (\S+))?", terms):
            lots = {"long": int(match[2]), "short": int(match[3])}
            return fields | {"type": "position", "account": match[1]} | lots | _given(owner=match[4])
        case "exercise" | "abandon", _ if match := _NOTICE.fullmatch(terms):
            notice = {"type": "instruction", "ts": fields["ts"], "id": order_id, "series": symbol}
            notice |= {"account": match[1], "action": verb, "quantity": int(match[2])}
            return notice | _given(ground=match[3], approved_by=match[4])
        case "assign", _ if match := _ASSIGN.fullmatch(terms):
            lots = {"type": "assignment", "ts": fields["ts"], "id": match[5] or order_id, "series": symbol}
            return lots | _given(
                quantity=int(match[1]), trade_date=match[2], account=match[3], member=match[4]
            )
        case "snapshot", [rows]:
            return {"type": "snapshot", "ts": fields["ts"], "product": symbol, "rows": int(rows)}
        case "snapshot", words:
            accounts = dict(zip(words[::2], map(int, words[1::2]), strict=True))
            return {"type": "snapshot", "ts": fields["ts"], "product": symbol, "accounts": accounts}
        case "buy" | "sell", [account, lots, "as", name]:
            return fields | {
                "type": "fill",
                "id": name,
                "account": account,
                "side": verb,
                "quantity": int(lots),
            }
        case "unfill", [account, name]:
            return fields | {"type": "fill_cancel", "id": name, "account": account}
        case "define", values:
            return fields | {"type": "definition"} | dict(value.split("=") for value in values)
        case "command", [action, *values]:
            command = {"type": "command", "ts": fields["ts"], "id": order_id, "operator": OPERATOR}
            command |= _subject(symbol)
            return command | {"action": action} | dict(value.split("=") for value in values)
    raise ValueError(f"cannot read the row: {verb} | {symbol} | {terms}")


def _subject(symbol: str) -> dict[str, str]:
    """A command's product, and its chain if the symbol is one."""
    match = re.match(r"(?:CSO\.)?(\w+?)[1-5]?[A-Z]\d\d", symbol)
    if not match:
        return {"product": symbol}
    return {"product": _PRODUCT_OF_ROOT.get(match[1], match[1].removeprefix("O")), "chain": symbol}


def _given(**fields: Any) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not None}


def _side(name: str, text: str) -> dict[str, Any]:
    amount, _, size = text.strip().partition(" x ")
    return {name: None if amount == "-" else amount, f"{name}_size": int(size) if size else None}
