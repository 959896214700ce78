"""The notation of scenario tables: Chicago times, and records as a trader would write them.

clock  |              |                             (a product in the middle column, or all)
quote  | ZWH27        | 600 x 10 / 600.25 x 5       (sizes are optional; - is an empty side)
trade  | ZWH27-ZWK27  | -13
settle | ZWH27        | 600 for 2027-01-11 preliminary   (by default: the row's date, and final)
limit  | ZW           | 60 from 2027-01-12
order  | OZWH27 C600  | 3 at 12.125                 (or: 3 cabinet 1)
"""

import re
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

from streams.model.prices import parse_price
from streams.model.times import from_datetime

CHICAGO = ZoneInfo("America/Chicago")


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
        case "settle", _ if match := re.fullmatch(r"(\S+)(?: for (\S+))?( preliminary)?", terms):
            day = match[2] or when.date().isoformat()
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
    raise ValueError(f"cannot read the row: {verb} | {symbol} | {terms}")


def _side(name: str, text: str) -> dict[str, Any]:
    amount, _, size = text.strip().partition(" x ")
    return {name: None if amount == "-" else amount, f"{name}_size": int(size) if size else None}
