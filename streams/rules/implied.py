"""Implied prices. A spread is nearby minus deferred (14D01.B, 10J01.B, 13B01.B)."""

from typing import Final, NamedTuple


class Market(NamedTuple):
    """The best bid and ask. A missing side has no price; a size is None where the feed gave none."""

    bid: int | None
    ask: int | None
    bid_size: int | None
    ask_size: int | None


NO_MARKET: Final = Market(None, None, None, None)


def usable(bid: int | None, ask: int | None, bid_size: int | None, ask_size: int | None) -> Market:
    """What a quote may imply from: nothing, if it is locked or crossed."""
    if bid is not None and ask is not None and bid >= ask:
        return NO_MARKET
    return Market(bid, ask, None if bid is None else bid_size, None if ask is None else ask_size)


def difference(first: Market, second: Market) -> Market:
    """Long `first`, short `second`: a spread from its legs, or the deferred from nearby and spread."""
    return Market(
        None if first.bid is None or second.ask is None else first.bid - second.ask,
        None if first.ask is None or second.bid is None else first.ask - second.bid,
        _smaller(first.bid_size, second.ask_size),
        _smaller(first.ask_size, second.bid_size),
    )


def total(first: Market, second: Market) -> Market:
    """Long both: the nearby from the spread and the deferred."""
    return Market(
        None if first.bid is None or second.bid is None else first.bid + second.bid,
        None if first.ask is None or second.ask is None else first.ask + second.ask,
        _smaller(first.bid_size, second.bid_size),
        _smaller(first.ask_size, second.ask_size),
    )


def best(first: Market, second: Market) -> tuple[int | None, int | None]:
    """The higher bid and the lower ask."""
    bid, ask = first.bid, first.ask
    if second.bid is not None and (bid is None or second.bid > bid):
        bid = second.bid
    if second.ask is not None and (ask is None or second.ask < ask):
        ask = second.ask
    return bid, ask


def _smaller(first: int | None, second: int | None) -> int | None:
    if first is None or second is None:
        return None
    return first if first < second else second
