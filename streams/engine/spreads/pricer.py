"""Prices one spread from its legs, its butterflies and its own quote, and its legs from that quote.

Nearly all messages come from here, so they are joined from pieces of text instead of encoded one by one.
"""
# Compiled with mypyc.

from typing import Final

from streams.engine.settlements.futures import Settlements
from streams.engine.spreads.books import UNREACHABLE, Book
from streams.engine.spreads.outlets import Outlet, Outlets
from streams.model.instruments import Future, Spread
from streams.model.prices import ABSENT, count_json, or_absent, or_none, price_json
from streams.rules.implied import EMPTY, Top, best_implied, inside, long_both, long_short

# The implied market's bid and ask; the best bid and ask; the last sale, the settlement, and `stale`.
_Prices = tuple[int, int, int, int, int, int, bool]
_NO_PRICES: Final[_Prices] = (ABSENT, ABSENT, ABSENT, ABSENT, ABSENT, ABSENT, False)
# No market has these, so whatever is priced next is offered.
_UNKNOWN: Final[Top] = (UNREACHABLE, UNREACHABLE, 0, 0)


def keys_of(spread: Spread) -> list[str]:
    """Returns a spread's keys on `spreads`: its own, and then those of its implied legs."""
    return [spread.name, *(f"{leg.name}@{spread.name}" for leg in spread.legs)]


class PricedBook(Book):
    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.prompt: list[SpreadPricer] = []  # the spreads that are published at each change of it


class LegBook(PricedBook):
    def __init__(self, future: Future) -> None:
        super().__init__(future.name)
        self.future = future
        self.month = future.month
        self.is_named = False  # by a tick or a settlement, today or earlier
        self.moved = False  # what its `future` message shows may have changed
        self.quoted: list[SpreadPricer] = []  # its spreads that have had a quote of their own today

    def implied(self) -> Top:
        """Returns the best quote that its spreads imply for it."""
        if len(self.quoted) == 0:
            return EMPTY
        return best_implied([pricer.implied_leg(self) for pricer in self.quoted])


class ButterflyBook(PricedBook):
    def __init__(self, name: str, nearer: "SpreadPricer", further: "SpreadPricer") -> None:
        super().__init__(name)
        self.nearer = nearer
        self.further = further

    def implied(self, pricer: "SpreadPricer") -> Top:
        """Returns the quote that it implies for one of its spreads, with the other's own quote."""
        if pricer is self.nearer:
            return long_both(self.top, self.further.own.top)
        return long_short(self.nearer.own.top, self.top)


class _ImpliedLeg:
    def __init__(self, leg: LegBook, spread: Spread, outlet: Outlet) -> None:
        self.outlet = outlet
        self.offered = _UNKNOWN
        self._names = f'"symbol":"{leg.name}","via":"{spread.name}","bid":'.encode()

    def offer(self, top: Top) -> None:
        if top != self.offered:
            self.offered = top
            self.outlet.offer(self.fields(top))

    def fields(self, top: Top) -> bytes:
        return b'%b%b,"ask":%b,"bid_size":%b,"ask_size":%b' % (
            self._names, price_json(top[0]), price_json(top[1]), count_json(top[2]), count_json(top[3])
        )  # fmt: skip


class SpreadPricer:
    def __init__(
        self, spread: Spread, nearby: LegBook, deferred: LegBook, settlements: Settlements, outlets: Outlets
    ) -> None:
        self.spread = spread
        self.chain_name = f"CSO.{spread.name}"
        self.nearby = nearby
        self.deferred = deferred
        self.own = PricedBook(spread.name)
        self.butterflies: list[ButterflyBook] = []
        self.has_options = False
        self.resettled = True  # `settlement` is to be looked up again
        # These three are as they were when it was last priced.
        self.settlement: int | None = None
        self.top = EMPTY  # as the legs alone imply it
        self.stale = False
        # The ladder's edges, or out of reach while no price can add a strike.
        self.lower_edge = -UNREACHABLE
        self.upper_edge = UNREACHABLE
        self._settlements = settlements
        self._name = spread.name.encode()
        self.outlets = own, of_nearby, of_deferred = [outlets.open(key) for key in keys_of(spread)]
        self._outlet = own
        self._implied_nearby = _ImpliedLeg(nearby, spread, of_nearby)
        self._implied_deferred = _ImpliedLeg(deferred, spread, of_deferred)
        # A spread's message changes mostly in its sizes, so the text on either side of them is kept.
        self._prices = _NO_PRICES
        self._before_sizes = self._after_sizes = b""
        self._set_prices(_NO_PRICES)
        self._offered = _UNKNOWN
        self._assume(EMPTY, EMPTY, EMPTY)

    def sources(self) -> list[PricedBook]:
        """Returns each book that its prices rest on, once."""
        others = [(each.further if each.nearer is self else each.nearer).own for each in self.butterflies]
        return [self.nearby, self.deferred, self.own, *self.butterflies, *others]

    def is_unpriced(self) -> bool:
        """Returns whether any of its sources may have changed since the paced spreads were last priced."""
        return self.nearby.unpriced or self.deferred.unpriced or self.own.unpriced or bool(self.butterflies)

    def implied(self) -> Top:
        """Returns the best quote that its legs and its butterflies imply."""
        top = long_short(self.nearby.top, self.deferred.top)
        if len(self.butterflies) == 0:
            return top
        return best_implied([top, *(each.implied(self) for each in self.butterflies)])

    def implied_leg(self, leg: LegBook) -> Top:
        """Returns the quote that its own implies for one leg, with the other's."""
        if leg is self.nearby:
            return long_both(self.own.top, self.deferred.top)
        return long_short(self.nearby.top, self.own.top)

    def best(self) -> tuple[int | None, int | None]:
        """Returns the better bid and the better ask, of the implied market and the spread's own."""
        bid, ask = inside(self.implied(), self.own.top)
        return or_none(bid), or_none(ask)

    def on_leg_sizes(self) -> None:
        """Reprices after a leg's quote that has changed only its sizes, as most do."""
        nearby, deferred = self.nearby, self.deferred
        if self.stale or nearby.stale or deferred.stale or len(self.butterflies) > 0:
            self.reprice()
            return
        bid, ask, old_bids, old_asks = self._offered
        _, _, nearby_bids, nearby_asks = nearby.top
        _, _, deferred_bids, deferred_asks = deferred.top
        bids = nearby_bids if nearby_bids < deferred_asks else deferred_asks
        asks = nearby_asks if nearby_asks < deferred_bids else deferred_bids
        if bids != old_bids or asks != old_asks:
            self._offered = bid, ask, bids, asks
            self._outlet.offer(self._fields(bids, asks))
        if self.own.quote_ts:
            self._imply_legs()

    def reprice(self) -> None:
        """Offers the spread's message and its implied legs', where they have changed."""
        before, implied = self._prices, self._follow_sources()
        if implied != self._offered or self._prices != before:
            self._offered = implied
            self._outlet.offer(self._fields(implied[2], implied[3]))
        # The other tests are for the roll, which takes the spread's quote away.
        nearby, deferred = self._implied_nearby, self._implied_deferred
        if self.own.quote_ts or nearby.offered != EMPTY or deferred.offered != EMPTY:
            self._imply_legs()

    def recall(self) -> None:
        """Works out what was last published, for a spread that was published at each change."""
        self._assume(self._follow_sources(), self.implied_leg(self.nearby), self.implied_leg(self.deferred))

    def _assume(self, implied: Top, nearby: Top, deferred: Top) -> None:
        self._outlet.assume(self._fields(implied[2], implied[3]))
        self._implied_nearby.outlet.assume(self._implied_nearby.fields(nearby))
        self._implied_deferred.outlet.assume(self._implied_deferred.fields(deferred))

    def _follow_sources(self) -> Top:
        """Brings all up to date but the sizes, and returns the implied quote."""
        nearby, deferred, own = self.nearby, self.deferred, self.own
        if self.resettled:
            self.settlement, self.resettled = self._settlements.latest(self.spread), False
        self.stale = (nearby.stale and deferred.quote_ts > 0) or (deferred.stale and nearby.quote_ts > 0)
        self.top = long_short(nearby.top, deferred.top)
        implied = self.implied() if len(self.butterflies) > 0 else self.top
        bid, ask = inside(implied, own.top)
        prices = implied[0], implied[1], bid, ask, or_absent(own.last), or_absent(self.settlement), self.stale
        if prices != self._prices:
            self._set_prices(prices)
        return implied

    def _set_prices(self, prices: _Prices) -> None:
        self._prices = implied_bid, implied_ask, bid, ask, last, settlement, stale = prices
        self._before_sizes = b'"symbol":"%b","implied_bid":%b,"implied_ask":%b,"implied_bid_size":' % (
            self._name, price_json(implied_bid), price_json(implied_ask)
        )  # fmt: skip
        self._after_sizes = b',"bid":%b,"ask":%b,"last":%b,"settlement":%b,"stale":%b' % (
            price_json(bid), price_json(ask), price_json(last), price_json(settlement),
            b"true" if stale else b"false",
        )  # fmt: skip

    def _fields(self, bids: int, asks: int) -> bytes:
        return b'%b%b,"implied_ask_size":%b%b' % (
            self._before_sizes, count_json(bids), count_json(asks), self._after_sizes
        )  # fmt: skip

    def _imply_legs(self) -> None:
        self._implied_nearby.offer(self.implied_leg(self.nearby))
        self._implied_deferred.offer(self.implied_leg(self.deferred))
