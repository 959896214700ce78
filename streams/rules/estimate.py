"""An estimate of the day's futures settlements, by the exchange's method. It never decides anything."""

from collections.abc import Mapping
from typing import NamedTuple

from streams.model.message_types import EstimateBasis

# A future's month, or a spread's nearby and deferred.
Months = tuple[int, ...]


class Turnover(NamedTuple):
    """Trades added up. `value` is the sum of each price times its lots."""

    value: int
    lots: int


class MonthMarket(NamedTuple):
    """A future as the settlement minute ends, or so far. `volume` is the whole day's."""

    bid: int | None
    ask: int | None
    last: int | None
    volume: int


class Evidence(NamedTuple):
    markets: dict[int, MonthMarket]
    spread_quotes: dict[Months, tuple[int, int]]  # bid and ask
    trades: dict[Months, Turnover]  # those of the minute


class Estimate(NamedTuple):
    price: int
    basis: EstimateBasis


_NO_MARKET = MonthMarket(None, None, None, 0)


def nearest_tick(turnover: Turnover, tick: int, previous: int | None) -> int:
    """Returns the average price, to the tick. A tie goes toward the previous settlement, or else up."""
    ticks, rest = divmod(turnover.value, turnover.lots * tick)
    below, twice, whole = ticks * tick, 2 * rest, turnover.lots * tick
    if twice == whole and previous is not None and previous <= below:
        return below
    return below + tick if twice >= whole else below


def estimates(evidence: Evidence, previous: Mapping[int, int], tick: int) -> dict[int, Estimate]:
    """Estimates the lead month. The later months follow from it in turn, and then the earlier ones.

    The lead is the most traded month, and the earliest of equals. With no market there is no estimate.
    """
    markets = evidence.markets
    for lead in sorted(markets, key=lambda month: (-markets[month].volume, month)):
        if first := _lead(evidence.trades.get((lead,)), markets[lead], previous.get(lead), tick):
            break
    else:
        return {}
    found = {lead: first}
    months = sorted({*markets, *previous, *(month for legs in evidence.trades for month in legs)})
    at = months.index(lead)
    for month in (*months[at + 1 :], *reversed(months[:at])):
        if estimate := _follow(month, found, evidence, previous, tick):
            found[month] = estimate
    return found


def _lead(trades: Turnover | None, market: MonthMarket, previous: int | None, tick: int) -> Estimate | None:
    if trades is not None:
        return Estimate(nearest_tick(trades, tick, previous), "trades")
    if market.last is not None:
        return _inside(Estimate(market.last, "last_trade"), market)
    return None if previous is None else _inside(Estimate(previous, "previous_settlement"), market)


def _inside(estimate: Estimate, market: MonthMarket) -> Estimate:
    if market.bid is not None and market.bid > estimate.price:
        return Estimate(market.bid, "bid")
    if market.ask is not None and market.ask < estimate.price:
        return Estimate(market.ask, "ask")
    return estimate


def _follow(
    month: int, found: Mapping[int, Estimate], evidence: Evidence, previous: Mapping[int, int], tick: int
) -> Estimate | None:
    """Estimates a month from its spreads against those already done, or else from a neighbour's change."""
    others = sorted(found, key=lambda other: (abs(other - month), other))
    value = lots = 0
    for other in others:
        if traded := evidence.trades.get((min(month, other), max(month, other))):
            value += found[other].price * traded.lots + (traded.value if month < other else -traded.value)
            lots += traded.lots
    if lots:
        return Estimate(nearest_tick(Turnover(value, lots), tick, previous.get(month)), "spread_trades")
    for other in others:
        if quote := _spread_quote(evidence, min(month, other), max(month, other)):
            doubled = 2 * found[other].price + (sum(quote) if month < other else -sum(quote))
            return Estimate(nearest_tick(Turnover(doubled, 2), tick, previous.get(month)), "spread_quotes")
    neighbour = next((other for other in others if other in previous), None)
    if neighbour is None or month not in previous:
        return None
    moved = previous[month] + found[neighbour].price - previous[neighbour]
    return _inside(Estimate(moved, "net_change"), evidence.markets.get(month, _NO_MARKET))


def _spread_quote(evidence: Evidence, nearby: int, deferred: int) -> tuple[int, int] | None:
    """Returns the spread's own bid and ask, or else those that its legs imply."""
    if quote := evidence.spread_quotes.get((nearby, deferred)):
        return quote
    near, far = evidence.markets.get(nearby, _NO_MARKET), evidence.markets.get(deferred, _NO_MARKET)
    if near.bid is None or near.ask is None or far.bid is None or far.ask is None:
        return None
    return near.bid - far.ask, near.ask - far.bid
