"""The chain view: each series' settlement premium, with its implied volatility and delta."""

from datetime import date
from functools import lru_cache
from typing import Final

from streams.console.market import shown_price
from streams.console.view import Message, View
from streams.model.instruments import Right
from streams.rulebook.book import Rulebook
from streams.rules.pricing import bachelier, black76, implied_volatility

_DAYS_A_YEAR: Final = 365


def chain_report(view: View, rulebook: Rulebook, status: Message) -> Message:
    name, underlying = status["chain"], status["underlying"]
    ladder, bands = view.latest["ladder"].get(name), view.latest["band"]
    premiums = view.latest["premiums"].get(name, {}).get("series", [])
    values = {(each["strike"], each["right"]): _valued(view, rulebook, status, each) for each in premiums}
    states = dict.fromkeys((strike for strike, _ in values), "unlisted")
    if ladder:
        states |= dict.fromkeys(ladder["strikes"], "listed") | dict.fromkeys(ladder["pending"], "pending")
    price, basis = underlying_price(view, status)
    tradable = [each for each in states if states[each] == "listed"] or states
    away = {} if price is None else {each: (abs(each - price), -each) for each in tradable}
    return {
        "status": status,
        "ladder": ladder,
        "spread": view.latest["spread"].get(underlying),
        "future": view.latest["future"].get(underlying),
        "history": view.chart(underlying),
        "strikes": [
            {
                "strike": strike,
                "state": states[strike],
                "cause": view.causes.get(name, {}).get(strike),
                "call": bands.get(f"{name} C{strike}"),
                "put": bands.get(f"{name} P{strike}"),
                "call_value": values.get((strike, "C")),
                "put_value": values.get((strike, "P")),
            }
            for strike in sorted(states, reverse=True)
        ],
        "underlying_price": price,
        "basis": basis,
        "at_the_money": min(away, key=away.__getitem__, default=None),
    }


def underlying_price(view: View, status: Message) -> tuple[float | None, str | None]:
    """The price that a chain's options are judged at, and what it is.

    From its last trading day that is its outlook's, which the projections rest on too.
    """
    if status["phase"] == "expired":
        return status["underlying_price"], "final"
    price, basis = shown_price(view.market(status["underlying"]))
    if outlook := view.latest["outlook"].get(status["chain"]):
        source = "earlier" if outlook["from_previous_day"] else outlook["price_source"]
        is_side = source == "market" and basis in ("bid", "ask") and price == outlook["underlying_price"]
        return outlook["underlying_price"], basis if is_side else source
    return (status["underlying_price"], "earlier") if price is None else (price, basis)


def _settled(view: View, rulebook: Rulebook, underlying: str, day: str) -> float | None:
    """The underlying on the premium's own day. Any other day's price would give a false volatility."""
    prices = []
    for future in map(view.market, underlying.split("-")):
        if not future or future["settlement_date"] == day:
            prices.append(future.get("settlement"))
        else:
            before = rulebook.calendar.previous_business_day(date.fromisoformat(future["trade_date"]))
            prices.append(future["previous_settlement"] if before.isoformat() == day else None)
    known: list[float] = [each for each in prices if each is not None]
    return round(known[0] - sum(known[1:]), 6) if known == prices else None


def _valued(view: View, rulebook: Rulebook, status: Message, series: Message) -> Message:
    right, volatility, delta, source = series["right"], None, None, None
    days = (date.fromisoformat(status["last_trading_day"]) - date.fromisoformat(series["trade_date"])).days
    underlying = _settled(view, rulebook, status["underlying"], series["trade_date"])
    is_spread = "-" in status["underlying"]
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
