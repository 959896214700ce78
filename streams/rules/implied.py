"""Implied prices. A spread is nearby minus deferred (14D01.B, 10J01.B, 13B01.B)."""
# Compiled with mypyc.

from typing import Final

from streams.model.prices import ABSENT, or_absent

# The top of a book: the best bid and ask, then their sizes. A missing side's price and size are `ABSENT`,
# and so is a size that the feed did not give. That is the least of all numbers, so an implied size is simply
# the smaller of its two sources.
Top = tuple[int, int, int, int]

EMPTY: Final[Top] = (ABSENT, ABSENT, ABSENT, ABSENT)


def quoted_top(bid: int | None, ask: int | None, bid_size: int | None, ask_size: int | None) -> Top:
    """What a quote may imply from: nothing, if it is locked or crossed."""
    bids = ABSENT if bid is None or bid_size is None else bid_size
    asks = ABSENT if ask is None or ask_size is None else ask_size
    if bid is None or ask is None:
        return or_absent(bid), or_absent(ask), bids, asks
    return (bid, ask, bids, asks) if bid < ask else EMPTY


def long_short(first: Top, second: Top) -> Top:
    """Long `first`, short `second`: a spread from its legs, or the deferred from nearby and spread."""
    bid, ask, bids, asks = first
    other_bid, other_ask, other_bids, other_asks = second
    return (
        ABSENT if bid == ABSENT or other_ask == ABSENT else bid - other_ask,
        ABSENT if ask == ABSENT or other_bid == ABSENT else ask - other_bid,
        bids if bids < other_asks else other_asks,
        asks if asks < other_bids else other_bids,
    )


def long_both(first: Top, second: Top) -> Top:
    """Long both: the nearby from the spread and the deferred, or a butterfly's nearer spread."""
    bid, ask, bids, asks = first
    other_bid, other_ask, other_bids, other_asks = second
    return (
        ABSENT if bid == ABSENT or other_bid == ABSENT else bid + other_bid,
        ABSENT if ask == ABSENT or other_ask == ABSENT else ask + other_ask,
        bids if bids < other_bids else other_bids,
        asks if asks < other_asks else other_asks,
    )


def better(best: Top, other: Top, bids_under: int) -> Top:
    """The best of two implied quotes, with the sizes at one price added. A bid must be under `bids_under`."""
    bid, ask, bids, asks = best
    other_bid, other_ask, other_bids, other_asks = other
    if bid <= other_bid < bids_under:
        bid, bids = other_bid, _added(bids, other_bids) if other_bid == bid else other_bids
    if other_ask != ABSENT and (ask == ABSENT or other_ask <= ask):
        ask, asks = other_ask, _added(asks, other_asks) if other_ask == ask else other_asks
    return bid, ask, bids, asks


def _added(size: int, other: int) -> int:
    return ABSENT if size == ABSENT or other == ABSENT else size + other


def inside(first: Top, second: Top) -> tuple[int, int]:
    """The higher bid and the lower ask."""
    bid, ask, other_bid, other_ask = first[0], first[1], second[0], second[1]
    if other_ask != ABSENT and (ask == ABSENT or other_ask < ask):
        ask = other_ask
    return bid if bid > other_bid else other_bid, ask
