"""Prices one spread from its legs and its own quote, and publishes what changed."""

from typing import Any, Final

from streams.engine.books import UNREACHABLE, Book
from streams.engine.context import Context
from streams.model.instruments import Future, Spread
from streams.model.prices import to_optional_number
from streams.model.topics import SPREADS
from streams.rules.implied import NO_MARKET, Market, best, difference, total

_NOTHING: Final = (*NO_MARKET, None, None, None, None, False)


def implied_leg_key(leg: Future, spread: Spread) -> str:
    return f"{leg.name}@{spread.name}"


class SpreadPricer:
    def __init__(self, context: Context, spread: Spread, chapter: str, nearby: Book, deferred: Book) -> None:
        self._context = context
        self.spread = spread
        self.chain_name = f"CSO.{spread.name}"
        self.nearby = nearby
        self.deferred = deferred
        self.own = Book()
        self.settlement: int | None = None
        self.implied = NO_MARKET
        self.stale = False
        # The ladder's edges, or out of reach while no price can add a strike.
        self.lower_edge = -UNREACHABLE
        self.upper_edge = UNREACHABLE
        self._rule = f"{chapter}01.B"
        self._published: tuple[Any, ...] = _NOTHING
        self._published_legs = [NO_MARKET, NO_MARKET]

    def reprice(self) -> None:
        nearby, deferred, own = self.nearby, self.deferred, self.own
        self.implied = implied = difference(nearby.market, deferred.market)
        self.stale = (nearby.stale and deferred.quote_ts > 0) or (deferred.stale and nearby.quote_ts > 0)
        values = (*implied, *best(implied, own.market), own.last, self.settlement, self.stale)
        if values != self._published:
            self._published = values
            self._publish(values)
        self._publish_leg(0, total(own.market, deferred.market))
        self._publish_leg(1, difference(nearby.market, own.market))

    def price(self, fresh_from: int) -> int | None:
        """A recent sale, else the midpoint of the best bid and ask, else any sale today."""
        bid, ask = best(self.implied, self.own.market)
        if self.own.trade_ts >= fresh_from or bid is None or ask is None:
            return self.own.last
        return (bid + ask) // 2

    def _publish(self, values: tuple[Any, ...]) -> None:
        implied_bid, implied_ask, bid_size, ask_size, bid, ask, last, settlement, stale = values
        fields = {
            "symbol": self.spread.name,
            "implied_bid": to_optional_number(implied_bid),
            "implied_ask": to_optional_number(implied_ask),
            "implied_bid_size": bid_size,
            "implied_ask_size": ask_size,
            "bid": to_optional_number(bid),
            "ask": to_optional_number(ask),
            "last": to_optional_number(last),
            "settlement": to_optional_number(settlement),
            "stale": stale,
            "rule": self._rule,
        }
        self._context.publish(SPREADS, self.spread.name, "spread", fields)

    def _publish_leg(self, index: int, market: Market) -> None:
        if market == self._published_legs[index]:
            return
        self._published_legs[index] = market
        leg = self.spread.legs[index]
        fields = {
            "symbol": leg.name,
            "via": self.spread.name,
            "bid": to_optional_number(market.bid),
            "ask": to_optional_number(market.ask),
            "bid_size": market.bid_size,
            "ask_size": market.ask_size,
            "rule": self._rule,
        }
        self._context.publish(SPREADS, implied_leg_key(leg, self.spread), "implied_leg", fields)

    def dump(self) -> Any:
        return {
            "own": self.own.dump(),
            "published": self._published,
            "legs": [list(market) for market in self._published_legs],
        }

    def load(self, state: Any) -> None:
        self.own.load(state["own"])
        self._published = tuple(state["published"])
        self._published_legs = [Market(*market) for market in state["legs"]]
        self.implied = Market(*self._published[:4])
        self.settlement, self.stale = self._published[-2:]
