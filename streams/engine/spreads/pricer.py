"""Prices one spread from its legs and its own quote, and publishes what changed.

Nearly all messages come from here, so they are joined from pieces of text instead of encoded one by one.
"""
# Compiled with mypyc.

from typing import Any, Final

from streams.engine.common.context import Context
from streams.engine.common.publisher import Blanks
from streams.engine.spreads.books import UNREACHABLE, Book
from streams.engine.spreads.conflation import Conflator
from streams.model.instruments import Future, Spread
from streams.model.numbers import ABSENT, count_json, or_absent, or_none, price_json
from streams.model.topics import SPREADS
from streams.rules.implied import EMPTY, Market, Top, as_market, as_top, inside, long_both, long_short

# The implied market's bid and ask; the best bid and ask; the last sale, the settlement, and `stale`.
_Prices = tuple[int, int, int, int, int, int, bool]
_NO_PRICES: Final[_Prices] = (ABSENT, ABSENT, ABSENT, ABSENT, ABSENT, ABSENT, False)


def implied_leg_key(leg: Future, spread: Spread) -> str:
    return f"{leg.name}@{spread.name}"


def _rule_text(chapter: str) -> bytes:
    return f',"rule":"{chapter}01.B"}}'.encode()


class _ImpliedLeg:
    def __init__(self, leg: Future, spread: Spread) -> None:
        self.key = implied_leg_key(leg, spread).encode()
        self.names = f'"symbol":"{leg.name}","via":"{spread.name}","bid":'.encode()
        self.published = EMPTY


class SpreadPricer:
    def __init__(
        self,
        context: Context,
        spread: Spread,
        chapter: str,
        nearby: Book,
        deferred: Book,
        conflator: Conflator | None = None,
    ) -> None:
        self._conflator = conflator
        self._context = context
        self._numbering = (
            context.publisher.numbering[SPREADS] if conflator is None else Blanks(context.publisher)
        )
        self._messages = context.publisher.outbox.topics[SPREADS]
        self.spread = spread
        self.chain_name = f"CSO.{spread.name}"
        self.nearby = nearby
        self.deferred = deferred
        self.own = Book()
        self.settlement: int | None = None
        self.top = EMPTY  # as the legs imply it
        self.stale = False
        # The ladder's edges, or out of reach while no price can add a strike.
        self.lower_edge = -UNREACHABLE
        self.upper_edge = UNREACHABLE
        self._key = spread.name.encode()
        self._rule = _rule_text(chapter)
        self._head, self._leg_head = context.publisher.head("spread"), context.publisher.head("implied_leg")
        # A spread's message changes mostly in its sizes, so the text on either side of them is kept.
        self._prices = _NO_PRICES
        self._before_sizes = self._after_sizes = b""
        self._implied_nearby = _ImpliedLeg(spread.nearby, spread)
        self._implied_deferred = _ImpliedLeg(spread.deferred, spread)

    @property
    def implied(self) -> Market:
        return as_market(self.top)

    @implied.setter
    def implied(self, market: Market) -> None:
        self.top = as_top(market)

    def cite(self, chapter: str) -> None:
        """Name this chapter in later messages. An amendment can change a chain's chapter."""
        self._rule = _rule_text(chapter)
        self._set_prices(self._prices)

    def on_leg_sizes(self) -> None:
        """`reprice` for a leg's quote that has the same prices as its last, as most have."""
        nearby, deferred = self.nearby, self.deferred
        if self.stale or nearby.stale or deferred.stale:
            self.reprice()
            return
        bid, ask, old_bids, old_asks = self.top
        _, _, nearby_bids, nearby_asks = nearby.top
        _, _, deferred_bids, deferred_asks = deferred.top
        bids = nearby_bids if nearby_bids < deferred_asks else deferred_asks
        asks = nearby_asks if nearby_asks < deferred_bids else deferred_bids
        if bids != old_bids or asks != old_asks:
            self._publish_spread((bid, ask, bids, asks))
        if self.own.quote_ts:
            self._imply_legs()

    def reprice(self) -> None:
        implied = long_short(self.nearby.top, self.deferred.top)
        prices = self._prices_at(implied)
        if prices != self._prices:
            self._set_prices(prices)
            self._publish_spread(implied)
        elif implied != self.top:
            self._publish_spread(implied)
        # The other tests are for the roll, which takes the spread's quote away.
        if (
            self.own.quote_ts
            or self._implied_nearby.published != EMPTY
            or self._implied_deferred.published != EMPTY
        ):
            self._imply_legs()

    def best(self) -> tuple[int | None, int | None]:
        """The better bid and the better ask, of the implied market and the spread's own."""
        bid, ask = inside(self.top, self.own.top)
        return or_none(bid), or_none(ask)

    def price(self, fresh_from: int) -> int | None:
        """A recent sale, else the midpoint of the best bid and ask, else any sale today."""
        bid, ask = self.best()
        if self.own.trade_ts >= fresh_from or bid is None or ask is None:
            return self.own.last
        return (bid + ask) // 2

    def _prices_at(self, implied: Top) -> _Prices:
        nearby, deferred, own = self.nearby, self.deferred, self.own
        self.stale = (nearby.stale and deferred.quote_ts > 0) or (deferred.stale and nearby.quote_ts > 0)
        bid, ask = inside(implied, own.top)
        return implied[0], implied[1], bid, ask, or_absent(own.last), or_absent(self.settlement), self.stale

    def _set_prices(self, prices: _Prices) -> None:
        self._prices = implied_bid, implied_ask, bid, ask, last, settlement, stale = prices
        self._before_sizes = b'"symbol":"%b","implied_bid":%b,"implied_ask":%b,"implied_bid_size":' % (
            self._key, price_json(implied_bid), price_json(implied_ask)
        )  # fmt: skip
        self._after_sizes = b',"bid":%b,"ask":%b,"last":%b,"settlement":%b,"stale":%b%b' % (
            price_json(bid), price_json(ask), price_json(last), price_json(settlement),
            b"true" if stale else b"false", self._rule,
        )  # fmt: skip

    def _publish_spread(self, implied: Top) -> None:
        self.top = implied
        message = b'%b%b%b%b%b,"implied_ask_size":%b%b' % (
            self._head, self._numbering.stamp(self._context.now), self._numbering.ending,
            self._before_sizes, count_json(implied[2]), count_json(implied[3]), self._after_sizes,
        )  # fmt: skip
        if self._conflator is None:
            self._messages.append((self._key, message))
        else:
            self._conflator.offer(self._key, message)

    def _implied_legs(self) -> tuple[Top, Top]:
        return long_both(self.own.top, self.deferred.top), long_short(self.nearby.top, self.own.top)

    def _imply_legs(self) -> None:
        nearby, deferred = self._implied_legs()
        if nearby != self._implied_nearby.published:
            self._publish_leg(self._implied_nearby, nearby)
        if deferred != self._implied_deferred.published:
            self._publish_leg(self._implied_deferred, deferred)

    def _publish_leg(self, leg: _ImpliedLeg, top: Top) -> None:
        leg.published = bid, ask, bids, asks = top
        message = b'%b%b%b%b%b,"ask":%b,"bid_size":%b,"ask_size":%b%b' % (
            self._leg_head, self._numbering.stamp(self._context.now), self._numbering.ending,
            leg.names, price_json(bid), price_json(ask), count_json(bids), count_json(asks), self._rule,
        )  # fmt: skip
        if self._conflator is None:
            self._messages.append((leg.key, message))
        else:
            self._conflator.offer(leg.key, message)

    def dump(self) -> Any:
        return self.own.dump()

    def load(self, state: Any) -> None:
        self.own.load(state)
        self.recall()

    def recall(self) -> None:
        """Work out what was last published, which follows from the books and the settlement."""
        self.top = long_short(self.nearby.top, self.deferred.top)
        self._set_prices(self._prices_at(self.top))
        self._implied_nearby.published, self._implied_deferred.published = self._implied_legs()
