"""Prices one spread from its legs and its own quote, and publishes what changed.

Nearly all messages come from here, so they are joined from pieces of text instead of encoded one by one.
"""
# Compiled with mypyc.

from typing import Final

from streams.engine.common.context import Context
from streams.engine.common.publisher import DeferredNumbering
from streams.engine.snapshot import StoredWindow
from streams.engine.spreads.books import UNREACHABLE, Book
from streams.model.instruments import Future, Spread
from streams.model.messages import with_epoch
from streams.model.prices import ABSENT, count_json, or_absent, or_none, price_json
from streams.model.times import MILLISECOND, NEVER
from streams.model.topics import SPREADS
from streams.rules.implied import EMPTY, Top, inside, long_both, long_short

# The implied market's bid and ask; the best bid and ask; the last sale, the settlement, and `stale`.
_Prices = tuple[int, int, int, int, int, int, bool]
_NO_PRICES: Final[_Prices] = (ABSENT, ABSENT, ABSENT, ABSENT, ABSENT, ABSENT, False)


def implied_leg_key(leg: Future, spread: Spread) -> str:
    return f"{leg.name}@{spread.name}"


class _Window:
    def __init__(self, ends: int, published: bytes, held: bytes | None) -> None:
        self.ends = ends
        self.published = published
        self.held = held


def _dump_window(window: _Window) -> StoredWindow:
    return StoredWindow(window.ends, window.published.decode(), window.held.decode() if window.held else None)


def _load_window(key: str, stored: StoredWindow) -> _Window:
    return _Window(stored.ends, stored.published.encode(), stored.held.encode() if stored.held else None)


class Conflator:
    """Publishes at most one message for each key in a window of event time, and always the last.

    It stands between the pricers and the topic, so the rules still see every tick. A message is a template
    that lacks only its time and its seq.
    """

    def __init__(self, context: Context) -> None:
        self._context = context
        self._length = context.settings.conflate * MILLISECOND
        self.windows = context.store.converted(
            "window", str, StoredWindow, _dump_window, _load_window, watched=False
        )
        self.due = NEVER  # no held message is due before this

    def last_due(self) -> int:
        """Returns when the last held message is due, or 0 if there is none."""
        return max((window.ends for window in self.windows.rows.values() if window.held), default=0)

    def offer(self, key: str, message: bytes) -> None:
        window = self.windows.rows.get(key)
        if window is None or (message != window.published and self._context.now >= window.ends):
            self._publish(key, message)
            return
        window.held = None if message == window.published else message
        self.windows.changed(key)
        if window.held:
            self.due = min(self.due, window.ends)

    def release(self, until: int) -> None:
        """Publishes the held messages whose windows end by `until`."""
        self.due = NEVER
        for key, window in sorted(self.windows.rows.items()):
            if window.held and window.ends <= until:
                self._publish(key, window.held)
            elif window.held:
                self.due = min(self.due, window.ends)

    def restored(self) -> None:
        """If conflation has been turned off, what it held goes now: the next tick would outdate it."""
        for window in self.windows.rows.values():
            window.held = window.held and with_epoch(window.held, self._context.publisher.outbox.epoch)
        self.release(0 if self._length else NEVER)
        if not self._length:
            for key in list(self.windows.rows):
                self.windows.remove(key)

    def _publish(self, key: str, message: bytes) -> None:
        publisher, now = self._context.publisher, self._context.now
        seq = publisher.numbering[SPREADS].take()
        publisher.outbox.topics[SPREADS].append((key.encode(), message % (publisher.time_bytes(now), seq)))
        self.windows.put(key, _Window(now + self._length, message, None))


class _ImpliedLeg:
    def __init__(self, leg: Future, spread: Spread) -> None:
        self.key = implied_leg_key(leg, spread).encode()
        self.names = f'"symbol":"{leg.name}","via":"{spread.name}","bid":'.encode()
        self.published = EMPTY


class SpreadPricer:
    def __init__(
        self, context: Context, spread: Spread, nearby: Book, deferred: Book, conflator: Conflator | None
    ) -> None:
        self._conflator = conflator
        self._context = context
        self._numbering = (
            context.publisher.numbering[SPREADS]
            if conflator is None
            else DeferredNumbering(context.publisher)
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
        self._rule = b""
        self._head, self._leg_head = context.publisher.head("spread"), context.publisher.head("implied_leg")
        # A spread's message changes mostly in its sizes, so the text on either side of them is kept.
        self._prices = _NO_PRICES
        self._before_sizes = self._after_sizes = b""
        self._implied_nearby = _ImpliedLeg(spread.nearby, spread)
        self._implied_deferred = _ImpliedLeg(spread.deferred, spread)

    def cite(self, chapter: str) -> None:
        """Names this chapter in later messages. An amendment can change a chain's chapter."""
        self._rule = f',"rule":"{chapter}01.B"}}'.encode()
        self._set_prices(self._prices)

    def on_leg_sizes(self) -> None:
        """Reprices after a leg's quote that has changed only its sizes, as most do."""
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
        """Returns the better bid and the better ask, of the implied market and the spread's own."""
        bid, ask = inside(self.top, self.own.top)
        return or_none(bid), or_none(ask)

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
            self._conflator.offer(self.spread.name, message)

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
            self._conflator.offer(leg.key.decode(), message)

    def recall(self) -> None:
        """Works out what was last published, which follows from the books and the settlement."""
        self.top = long_short(self.nearby.top, self.deferred.top)
        self._set_prices(self._prices_at(self.top))
        self._implied_nearby.published, self._implied_deferred.published = self._implied_legs()
