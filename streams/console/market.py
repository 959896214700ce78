"""The market view: a product's futures, and the spreads that the engine has priced, against full carry."""

from contextlib import suppress
from itertools import combinations
from typing import Literal, NamedTuple

from streams.console.settings import ConsoleSettings
from streams.console.view import Message, View
from streams.model.errors import BadRecord, OtherProduct
from streams.model.instruments import Future
from streams.rulebook.book import Rulebook
from streams.rules.carry import Storage, carry_days, full_carry, known_storage, percent_of_carry


class ShownPrice(NamedTuple):
    """The one price that stands for a market, with what it is. It decides nothing."""

    price: float | None = None
    basis: Literal["mid", "last", "bid", "ask", "settlement"] | None = None


def shown_price(market: Message) -> ShownPrice:
    """The first there is of the mid, a last sale that no quote has passed, one side, and the settlement."""
    bid, ask, last, settlement = map(market.get, ("bid", "ask", "last", "settlement"))
    if bid is not None and ask is not None:
        return ShownPrice(round((bid + ask) / 2, 6), "mid")
    if bid is not None and (last is None or last <= bid):
        return ShownPrice(bid, "bid")
    if ask is not None and (last is None or last >= ask):
        return ShownPrice(ask, "ask")
    if last is not None:
        return ShownPrice(last, "last")
    return ShownPrice() if settlement is None else ShownPrice(settlement, "settlement")


def market_report(view: View, rulebook: Rulebook, code: str, settings: ConsoleSettings) -> Message:
    futures = set()
    for each in view.of("future", code) + view.of("spread", code):
        for name in each["symbol"].split("-"):
            with suppress(BadRecord, OtherProduct):
                if isinstance(future := rulebook.symbols.parse(name, int(each["ts"][:4])), Future):
                    futures.add(future)
    months = sorted(futures, key=lambda each: each.month)
    markets = filter(None, (view.market(each.name) for each in months))
    return {
        "months": [each.name for each in months],
        "futures": [each | shown_price(each)._asdict() for each in markets],
        "interest_percent": settings.interest_percent,
        "pairs": [
            _pair(view, nearby, deferred, carry_days(rulebook.calendar, nearby, deferred), settings)
            for nearby, deferred in combinations(months, 2)
            if view.market(f"{nearby.name}-{deferred.name}")
        ],
    }


def _pair(view: View, nearby: Future, deferred: Future, days: int, settings: ConsoleSettings) -> Message:
    symbol = f"{nearby.name}-{deferred.name}"
    spread = view.market(symbol)
    shown, near, far = (shown_price(view.market(each)) for each in (symbol, nearby.name, deferred.name))
    own = settings.storage.get(nearby.product)
    storage = known_storage(nearby) if own is None else Storage(own, "setting")
    full = percent = None
    if storage and near.price is not None and settings.interest_percent is not None:
        full = round(full_carry(days, settings.interest_percent, near.price, storage.rate), 6)
        # A last sale or a settlement says nothing of the carry once the legs have moved on from theirs.
        is_firm = shown.basis == "mid" or shown.basis == near.basis == far.basis in ("last", "settlement")
        if shown.price is not None and is_firm and not spread["stale"]:
            percent = percent_of_carry(shown.price, full)
    return {
        **{name: spread[name] for name in ("symbol", "bid", "ask", "last", "settlement", "stale")},
        **shown._asdict(),
        "nearby": nearby.name,
        "deferred": deferred.name,
        "chain": view.latest["status"].get(f"CSO.{symbol}", {}).get("chain"),
        "days": days,
        "storage": storage and storage._asdict(),
        "full_carry": full,
        "percent_of_carry": percent,
    }
