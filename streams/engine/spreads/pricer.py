"""Prices one spread from its sources and its own quote, and its legs from that quote, and publishes them.

Nearly all messages come from here, so they are joined from pieces of text instead of encoded one by one.
"""
# Compiled with mypyc.

from typing import Final

from mypy_extensions import i64

from streams.engine.common.context import Context
from streams.engine.settlements import Settlements
from streams.engine.snapshot import StoredOutlet
from streams.engine.spreads.books import UNREACHABLE, Book, LegBook, Source
from streams.model.instruments import Spread
from streams.model.prices import ABSENT, count_json, or_absent, or_none, price_json
from streams.model.times import NEVER
from streams.model.topics import SPREADS
from streams.rules.implied import EMPTY, Top, inside, long_short

# What a spread's message has besides its implied quote: the best bid and ask, the last sale, the settlement,
# and 1 if it is stale.
_Rest = tuple[i64, i64, i64, i64, i64]
_NO_REST: Final = (ABSENT, ABSENT, ABSENT, ABSENT, 0)


class Conflation:
    """Lets one message out for a key in each `window` of event time. The rules still see every tick."""

    def __init__(self) -> None:
        self.due = NEVER  # no window that holds a change back ends before this


class Outlet:
    """A key of `spreads`, with the values that were last published under it: a spread's, or a `leg`'s."""

    def __init__(self, context: Context, conflation: Conflation, spread: str, leg: str = "") -> None:
        self._context = context
        self._conflation = conflation
        self._numbering = context.publisher.numbering[SPREADS]
        self._head = context.publisher.head("implied_leg" if leg else "spread")
        self._is_leg = leg != ""
        self._names = (f'"symbol":"{leg}","via":"{spread}"' if leg else f'"symbol":"{spread}"').encode()
        self.key = f"{leg}@{spread}" if leg else spread
        self._key = self.key.encode()
        self.top: Top = EMPTY
        self.rest: _Rest = _NO_REST
        self.window = self.window_ends = 0
        self.unsaved = False
        # A message changes mostly in its sizes, so the text around them is kept.
        self._before = self._after = self._rule = b""
        self._between = b',"ask_size":' if leg else b',"implied_ask_size":'

    def cite(self, chapter: str) -> None:
        """Names this chapter in later messages. An amendment can change a chain's chapter."""
        self._rule, self._before = f',"rule":"{chapter}01.B"}}'.encode(), b""

    def offer(self, top: Top, rest: _Rest) -> None:
        """Publishes values that have changed, unless conflation holds them back."""
        moved = top[0] != self.top[0] or top[1] != self.top[1] or rest != self.rest
        if not moved and top[2] == self.top[2] and top[3] == self.top[3]:
            return
        if self.window and self._context.now < self.window_ends:
            self._conflation.due = min(self._conflation.due, self.window_ends)
            return
        if moved:
            self.rest, self._before = rest, b""
        self.publish(top)

    def publish(self, top: Top) -> None:
        numbering, now = self._numbering, self._context.now
        self.top, self.unsaved, self.window_ends = top, True, now + self.window
        if len(self._before) == 0:
            self._write_prices()
        before, between, after = self._before, self._between, self._after
        bids, asks = count_json(top[2]), count_json(top[3])
        length = len(before) + len(bids) + len(between) + len(asks) + len(after)
        text = numbering.begin(self._key, self._head, now, length)
        text.write(before)
        text.write(bids)
        text.write(between)
        text.write(asks)
        text.write(after)
        numbering.messages.end()

    def _write_prices(self) -> None:
        bid, ask = price_json(self.top[0]), price_json(self.top[1])
        if self._is_leg:
            self._before, self._after = (
                b'%b,"bid":%b,"ask":%b,"bid_size":' % (self._names, bid, ask),
                self._rule,
            )
            return
        self._before = b'%b,"implied_bid":%b,"implied_ask":%b,"implied_bid_size":' % (self._names, bid, ask)
        best_bid, best_ask, last, settlement, stale = self.rest
        self._after = b',"bid":%b,"ask":%b,"last":%b,"settlement":%b,"stale":%b%b' % (
            price_json(best_bid), price_json(best_ask), price_json(last), price_json(settlement),
            b"true" if stale else b"false", self._rule,
        )  # fmt: skip

    def save(self, *, has_options: bool) -> StoredOutlet | None:
        """Returns None where a restore needs no row: it is never held back, or has nothing to show."""
        self.unsaved = False
        if not self.window and (has_options or (self.top == EMPTY and self.rest == _NO_REST)):
            return None
        window_ends = self.window_ends if self.window else 0
        return StoredOutlet(window_ends, [or_none(each) for each in (*self.top, *self.rest)])

    def load(self, stored: StoredOutlet) -> None:
        bid, ask, bids, asks, best_bid, best_ask, last, settlement, stale = map(or_absent, stored.values)
        self.top, self.rest = (bid, ask, bids, asks), (best_bid, best_ask, last, settlement, stale)
        self.window_ends = stored.window_ends


class SpreadPricer:
    def __init__(
        self,
        context: Context,
        settlements: Settlements,
        conflation: Conflation,
        nearby: LegBook,
        deferred: LegBook,
    ) -> None:
        self.spread = spread = Spread(nearby.future, deferred.future)
        self.chain_name = f"CSO.{spread.name}"
        self.has_options = False
        self.nearby = nearby
        self.deferred = deferred
        self.own = Book(spread.name)
        self.for_nearby = Source(self.own, deferred, added=True)
        self.for_deferred = Source(nearby, self.own, added=False)
        self._outlet = Outlet(context, conflation, spread.name)
        self._nearby_outlet = Outlet(context, conflation, spread.name, nearby.name)
        self._deferred_outlet = Outlet(context, conflation, spread.name, deferred.name)
        self.outlets = [self._outlet, self._nearby_outlet, self._deferred_outlet]
        self._settlements = settlements
        self.resettled = True  # its settlement is to be looked up again
        # These four are as they were when it was last priced.
        self.settlement: int | None = None
        self.legs_bid: i64 = ABSENT  # as the legs alone imply it
        self.legs_ask: i64 = ABSENT
        self.stale = False
        # The ladder's edges, or out of reach while no price can add a strike.
        self.lower_edge: i64 = -UNREACHABLE
        self.upper_edge: i64 = UNREACHABLE

    def best(self) -> tuple[int | None, int | None]:
        """Returns the better bid and the better ask, of the implied market and the spread's own."""
        bid, ask = inside(self.own.implied(), self.own.top)
        return or_none(bid), or_none(ask)

    def is_unpriced(self) -> bool:
        """Returns whether its books may have changed since the paced spreads were last priced."""
        return (
            self.nearby.unpriced or self.deferred.unpriced or self.own.unpriced or len(self.own.sources) > 1
        )

    def follow_sizes(self) -> None:
        """Reprices after a quote that has changed only its sizes, as most do."""
        if len(self.own.sources) > 1 or self._outlet.window:
            self.reprice()
            return
        published, implied = self._outlet.top, long_short(self.nearby.top, self.deferred.top)
        if implied[2] != published[2] or implied[3] != published[3]:
            self._outlet.publish(implied)
        if self.own.quote_ts:
            self._imply_legs()

    def reprice(self) -> None:
        implied = self._implied()
        self._outlet.offer(implied, self._rest(implied))
        # The other tests are for the roll, which takes the spread's quote away.
        if self.own.quote_ts or self._nearby_outlet.top != EMPTY or self._deferred_outlet.top != EMPTY:
            self._imply_legs()

    def recall(self) -> None:
        """Works out what was last published, if it was published at each change."""
        self._outlet.top = self._implied()
        self._outlet.rest = self._rest(self._outlet.top)
        self._nearby_outlet.top, self._deferred_outlet.top = self.for_nearby.top(), self.for_deferred.top()

    def _implied(self) -> Top:
        top = long_short(self.nearby.top, self.deferred.top)
        self.legs_bid, self.legs_ask = top[0], top[1]
        return self.own.implied() if len(self.own.sources) > 1 else top

    def _rest(self, implied: Top) -> _Rest:
        nearby, deferred, own = self.nearby, self.deferred, self.own
        if self.resettled:
            self.settlement, self.resettled = self._settlements.latest(self.spread), False
        self.stale = (nearby.stale and deferred.quote_ts > 0) or (deferred.stale and nearby.quote_ts > 0)
        bid, ask = inside(implied, own.top)
        return bid, ask, or_absent(own.last), or_absent(self.settlement), 1 if self.stale else 0

    def _imply_legs(self) -> None:
        self._nearby_outlet.offer(self.for_nearby.top(), _NO_REST)
        self._deferred_outlet.offer(self.for_deferred.top(), _NO_REST)
