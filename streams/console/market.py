"""The market view: a product's futures, and every pair of them against full carry."""

from itertools import combinations
from typing import Any, Final

from streams.console.settings import ConsoleSettings
from streams.console.view import Message, View, difference, market_price
from streams.model.errors import BadRecord, OtherProduct
from streams.model.instruments import Future
from streams.rulebook.book import Rulebook
from streams.rules.carry import Storage, carry_days, full_carry, known_storage, percent_of_carry

_ENDED: Final = ("expiry_held", "expired")


def market_report(view: View, rulebook: Rulebook, code: str, settings: ConsoleSettings) -> dict[str, Any]:
    futures = {name: each for name, each in view.futures.items() if each["product"] == code}
    spreads = {name: each for name, each in view.spreads.items() if each["product"] == code}
    chains = {each["underlying"]: name for name, each in view.status.items() if name.startswith("CSO.")}
    ended = {symbol for symbol, name in chains.items() if view.status[name]["phase"] in _ENDED}
    years = {
        leg: int(each["ts"][:4]) for name, each in (spreads | futures).items() for leg in name.split("-")
    }
    parsed = (_future(rulebook, name, year) for name, year in years.items())
    months = sorted(filter(None, parsed), key=lambda each: each.month)
    pairs = []
    for nearby, deferred in combinations(months, 2):
        symbol = f"{nearby.name}-{deferred.name}"
        legs = [futures.get(each.name, {}) for each in (nearby, deferred)]
        spread = spreads.get(symbol)
        # The workers stop pricing a spread at the roll after its options' last day. Its last message stays.
        if spread and symbol in ended and all(spread[name] is None for name in ("bid", "ask", "last")):
            spread = None
        names = {"symbol": symbol, "nearby": nearby.name, "deferred": deferred.name}
        pair: Message = _prices(spread, *legs) | names | {"chain": chains.get(symbol)}
        days = carry_days(rulebook.calendar, nearby, deferred)
        pairs.append(pair | _carry(days, nearby, market_price(legs[0]), pair["price"], settings))
    return {
        "months": [each.name for each in months],
        "futures": [
            futures[each.name] | {"price": market_price(futures[each.name])}
            for each in months
            if each.name in futures
        ],
        "interest_percent": settings.interest_percent,
        "pairs": pairs,
    }


def _future(rulebook: Rulebook, name: str, year: int) -> Future | None:
    try:
        parsed = rulebook.symbols.parse(name, year)
    except (BadRecord, OtherProduct):
        return None
    return parsed if isinstance(parsed, Future) else None


def _prices(spread: Message | None, nearby: Message, deferred: Message) -> dict[str, Any]:
    """The workers publish only some pairs. The others are implied here, from the two futures."""
    if spread:
        prices = {name: spread[name] for name in ("bid", "ask", "last", "settlement", "stale")}
    else:
        same_day = nearby.get("settlement_date") == deferred.get("settlement_date")
        prices = {
            "bid": difference(nearby.get("bid"), deferred.get("ask")),
            "ask": difference(nearby.get("ask"), deferred.get("bid")),
            "last": None,
            "settlement": difference(nearby.get("settlement"), deferred.get("settlement"))
            if same_day
            else None,
            "stale": False,
        }
    return prices | {"price": market_price(prices)}


def _carry(
    days: int, nearby: Future, price: float | None, spread: float | None, settings: ConsoleSettings
) -> dict[str, Any]:
    own = settings.storage.get(nearby.product)
    storage = known_storage(nearby) if own is None else Storage(own, "setting")
    full = None
    if storage and price is not None and settings.interest_percent is not None:
        full = full_carry(days, settings.interest_percent, price, storage.rate)
    return {
        "days": days,
        "storage": storage._asdict() if storage else None,
        "full_carry": None if full is None else round(full, 6),
        "percent_of_carry": None if full is None or spread is None else percent_of_carry(spread, full),
    }
