"""The chain view: each series' settlement premium, with its implied volatility and delta."""

from datetime import date
from functools import lru_cache
from typing import Any, Final

from streams.console.view import Message, View, difference, market_price
from streams.model.instruments import Right
from streams.rulebook.book import Rulebook
from streams.rules.pricing import bachelier, black76, implied_volatility

_DAYS_A_YEAR: Final = 365


def chain_report(view: View, rulebook: Rulebook, name: str) -> dict[str, Any] | None:
    if (status := view.status.get(name)) is None:
        return None
    underlying, ladder = status["underlying"], view.ladders.get(name)
    listed, pending = (ladder["strikes"], ladder["pending"]) if ladder else ([], [])
    causes, bands = view.causes.get(name, {}), view.bands.get(name, {})
    premiums = view.premiums.get(name, {}).get("series", [])
    legs = [view.futures.get(leg, {}) for leg in underlying.split("-")]
    last_day = date.fromisoformat(status["last_trading_day"])
    settled = {day: _settled(rulebook, legs, day) for day in {each["trade_date"] for each in premiums}}
    values = {
        (each["strike"], each["right"]): _valued(each, settled[each["trade_date"]], last_day, len(legs) > 1)
        for each in premiums
    }
    price = underlying_price(view, status, view.outlooks.get(name))
    nearest = (
        None if price is None else min(listed, key=lambda each: (abs(each - price), -each), default=None)
    )
    return {
        "status": status,
        "ladder": ladder,
        "spread": view.spreads.get(underlying),
        "future": view.futures.get(underlying),
        "history": view.chart(underlying),
        "strikes": [
            {
                "strike": strike,
                "state": "pending" if strike in pending else "listed",
                "cause": causes.get(strike),
                "call": bands.get(f"{name} C{strike}"),
                "put": bands.get(f"{name} P{strike}"),
                "call_value": values.get((strike, "C")),
                "put_value": values.get((strike, "P")),
            }
            for strike in sorted({*listed, *pending}, reverse=True)
        ],
        "underlying_price": price,
        "at_the_money": nearest,
    }


def underlying_price(view: View, status: Message, outlook: Message | None) -> float | None:
    """The outlook's price, else the market's. Once it has expired, a chain goes by that of its last day."""
    live = None if status["phase"] == "expired" else market_price(view.market(status["underlying"]) or {})
    prices = (outlook["underlying_price"] if outlook else None, live, status["underlying_price"])
    return next((each for each in prices if each is not None), None)


def _settled(rulebook: Rulebook, legs: list[Message], day: str) -> float | None:
    """The underlying on the premium's own day. Any other day's price would give a false volatility."""
    prices = [_settlement(rulebook, leg, day) for leg in legs]
    return difference(prices[0], prices[1]) if len(prices) > 1 else prices[0]


def _settlement(rulebook: Rulebook, future: Message, day: str) -> float | None:
    if not future or future["settlement_date"] == day:
        return future.get("settlement")
    before = rulebook.calendar.previous_business_day(date.fromisoformat(future["trade_date"]))
    return future["previous_settlement"] if before.isoformat() == day else None


def _valued(series: Message, underlying: float | None, last_day: date, is_spread: bool) -> Message:
    right, volatility, delta, source = series["right"], None, None, None
    days = (last_day - date.fromisoformat(series["trade_date"])).days
    if underlying is not None and days >= 0:
        volatility, delta = _implied(is_spread, right, underlying, series["strike"], days, series["premium"])
        source = None if delta is None else "bachelier" if is_spread else "black76"
    if series["delta"] is not None:
        # Feeds differ on a put's sign.
        delta, source = abs(series["delta"]) * (1 if right == "C" else -1), "exchange"
    return series | {"volatility": volatility, "delta": delta, "delta_source": source}


@lru_cache(maxsize=8192)
def _implied(
    is_spread: bool, right: Right, underlying: float, strike: float, days: int, premium: float
) -> tuple[float | None, float | None]:
    if not is_spread and min(underlying, strike) <= 0:
        return None, None
    model, years = bachelier if is_spread else black76, days / _DAYS_A_YEAR
    volatility = implied_volatility(model, right, underlying, strike, years, premium)
    if volatility is None:
        return None, None
    return volatility or None, round(model(right, underlying, strike, volatility, years).delta, 5)
