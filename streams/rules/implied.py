"""Implied prices. A spread is nearby minus deferred (14D01.B, 10J01.B, 13B01.B)."""
# Compiled with mypyc.

from typing import Final

from mypy_extensions import i64

from streams.model.prices import ABSENT

# The top of a book: the best bid and ask, then their sizes. A missing side's price and size are `ABSENT`,
# and so is a size that the feed did not give. That is the least of all numbers, so an implied size is simply
# the smaller of its two sources.
Top = tuple[i64, i64, i64, i64]

EMPTY: Final = (ABSENT, ABSENT, ABSENT, ABSENT)  # declared as a `Top`, it would not load when compiled


def quoted_top(bid: i64, ask: i64, bid_size: i64, ask_size: i64) -> Top:
    """What a quote may imply from: nothing, if it is locked or crossed."""
    if bid < ask or ask == ABSENT:
        return bid, ask, bid_size, ask_size
    return EMPTY


def long_short(first: Top, second: Top) -> Top:
    """Long `first`, short `second`: a spread from its legs, or the deferred from nearby and spread."""
    bids, asks = min(first[2], second[3]), min(first[3], second[2])
    return _less(first[0], second[1]), _less(first[1], second[0]), bids, asks


def long_both(first: Top, second: Top) -> Top:
    """Long both: the nearby from the spread and the deferred, or a butterfly's nearer spread."""
    bids, asks = min(first[2], second[2]), min(first[3], second[3])
    return _added(first[0], second[0]), _added(first[1], second[1]), bids, asks


def better(best: Top, other: Top, bids_under: i64) -> Top:
    """The best of two implied quotes, with the sizes at one price added. A bid must be under `bids_under`."""
    bid, ask, bids, asks = best
    other_bid, other_ask, other_bids, other_asks = other
    if bid <= other_bid < bids_under:
        bid, bids = other_bid, _added(bids, other_bids) if other_bid == bid else other_bids
    if other_ask != ABSENT and (ask == ABSENT or other_ask <= ask):
        ask, asks = other_ask, _added(asks, other_asks) if other_ask == ask else other_asks
    return bid, ask, bids, asks


def _added(one: i64, other: i64) -> i64:
    return i64(ABSENT) if one == ABSENT or other == ABSENT else one + other


def _less(one: i64, other: i64) -> i64:
    return i64(ABSENT) if one == ABSENT or other == ABSENT else one - other


def inside(first: Top, second: Top) -> tuple[i64, i64]:
    """The higher bid and the lower ask."""
    bid, ask, other_bid, other_ask = first[0], first[1], second[0], second[1]
    if other_ask != ABSENT and (ask == ABSENT or other_ask < ask):
        ask = other_ask
    return bid if bid > other_bid else other_bid, ask
