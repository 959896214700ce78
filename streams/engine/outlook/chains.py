"""The `outlook` of each expiring chain: its price, the strikes in play, and a future locked at its limit."""

from dataclasses import dataclass
from typing import Any, Final, NamedTuple

from streams.engine.clearing.accounts import Accounts
from streams.engine.common.chains import Chains, ChainState
from streams.engine.common.context import Context
from streams.engine.outlook.changes import ChangePublisher
from streams.engine.outlook.futures import Futures, locked_side
from streams.engine.settlements import Premiums, Settlements
from streams.engine.spreads.market import Market
from streams.model import message_types as m
from streams.model.instruments import Right, Series
from streams.model.prices import to_number, to_optional_number
from streams.rulebook.listing import listing_order
from streams.rules import exercise

STRIKES_EACH_SIDE: Final = 5
_LOCK_WARNING: Final = "Exercise goes by the settlement, whatever the options imply."


class ExpiryPrice(NamedTuple):
    """Where an expiring chain's underlying stands, by the best source that there is."""

    price: int | None
    source: m.PriceSource | None
    from_previous_day: bool
    locked: list[m.LockedSide | None]  # of each leg


class _LastDay(NamedTuple):
    """The roll clears the books and the limits, and comes before final processing. So these are kept."""

    current: ExpiryPrice
    bounds: list[tuple[int, int] | None]  # of each leg


@dataclass(eq=False)
class Outlooks:
    _context: Context
    _chains: Chains
    _market: Market
    _settlements: Settlements
    _premiums: Premiums
    _futures: Futures
    _accounts: Accounts

    def __post_init__(self) -> None:
        self.messages = ChangePublisher(self._context, m.OUTLOOK)
        self.prices: dict[str, ExpiryPrice] = {}  # by chain, as last published
        self._expiring: list[ChainState] = []
        self._table = self._context.store.table("last-day", str, _LastDay, watched=False)
        self._changed = self._premiums.table.follow(self._chains.table.follow())  # the names of chains

    def publish(self, *, everything: bool) -> None:
        """Publishes the chains whose price, strikes, premiums or positions have changed."""
        changed = self._changed | {symbol.partition(" ")[0] for symbol in self._accounts.unviewed_symbols}
        self._changed.clear()
        if everything or changed:
            self._expiring = self._find_expiring()
        before, self.prices = self.prices, {chain.name: self._price(chain) for chain in self._expiring}
        for chain in self._expiring:
            if everything or chain.name in changed or self.prices[chain.name] != before.get(chain.name):
                self.messages.put(chain.name, self._describe(chain, self.prices[chain.name]))
        self.messages.keep_only(self.prices)
        for name in self._table.rows.keys() - self.prices.keys():
            self._table.remove(name)

    def _find_expiring(self) -> list[ChainState]:
        """From its last trading day until it has expired and no position is left, in the cycle or not."""
        found = {state.name: state for state in self._chains if state.phase != "expired"}
        found |= {state.name: state for state in map(self._chains.find, self._accounts.by_chain) if state}
        due = [state for state in found.values() if state.last_day <= self._context.trade_date]
        return sorted(due, key=lambda state: listing_order(state.chain))

    def _price(self, chain: ChainState) -> ExpiryPrice:
        underlying = chain.chain.underlying
        current, bounds = self._last_day(chain)
        locked = list(current.locked)
        for index, (leg, limits) in enumerate(zip(underlying.legs, bounds, strict=True)):
            if limits and (settled := self._settlements.on(leg, chain.last_day)):
                locked[index] = locked_side(settled.price, settled.price, *limits)
        if settled := self._settlements.on(underlying, chain.last_day):
            return ExpiryPrice(settled.price, "final" if settled.final else "preliminary", False, locked)
        return current._replace(locked=locked)

    def _last_day(self, chain: ChainState) -> _LastDay:
        legs = chain.chain.underlying.legs
        if self._context.trade_date == chain.last_day:
            today = _LastDay(self._unsettled(chain), [self._futures.bounds(leg) for leg in legs])
            self._table.update(chain.name, today)
        unknown: list[Any] = [None for _ in legs]
        return self._table.rows.get(chain.name) or _LastDay(self._previous(chain, unknown), unknown)

    def _unsettled(self, chain: ChainState) -> ExpiryPrice:
        underlying = chain.chain.underlying
        locked = [self._futures.locked(leg) for leg in underlying.legs]
        prices = [each.price for leg in underlying.legs if (each := self._futures.estimates.get(leg.month))]
        if len(prices) == len(underlying.legs):
            return ExpiryPrice(prices[0] - sum(prices[1:]), "estimate", False, locked)
        price = self._market.market_price(underlying)
        return self._previous(chain, locked) if price is None else ExpiryPrice(price, "market", False, locked)

    def _previous(self, chain: ChainState, locked: list[m.LockedSide | None]) -> ExpiryPrice:
        price = self._settlements.before(chain.chain.underlying, chain.last_day)
        return ExpiryPrice(price, None if price is None else "market", price is not None, locked)

    def _describe(self, chain: ChainState, current: ExpiryPrice) -> m.OutlookFields:
        underlying = chain.chain.underlying
        rows, pin = ([], None) if current.price is None else self._strikes(chain, current.price)
        locked = [(leg.name, side) for leg, side in zip(underlying.legs, current.locked, strict=True) if side]
        warning = " and ".join(f"{symbol} is locked limit {side}" for symbol, side in locked)
        return {
            "chain": chain.name,
            "underlying": underlying.name,
            "last_trading_day": chain.last_day.isoformat(),
            "underlying_price": to_optional_number(current.price),
            "price_source": current.source,
            "from_previous_day": current.from_previous_day,
            "strikes": rows,
            "pin_strike": to_optional_number(pin),
            "locked": [{"symbol": symbol, "side": side} for symbol, side in locked],
            "warning": f"{warning}. {_LOCK_WARNING}" if locked else None,
            "rule": chain.terms.rule("02.A"),
        }

    def _strikes(self, chain: ChainState, price: int) -> tuple[list[m.NearStrike], int | None]:
        """Returns the listed, held or settled strikes near the price, and the one most at risk of a pin."""
        held = self._accounts.by_chain.get(chain.chain, {}).values()
        strikes = {
            *chain.listed,
            *(strike for strike, _ in self._premiums.series(chain.name)),
            *(each.symbol.strike for each in held if isinstance(each.symbol, Series)),
        }
        rows: list[m.NearStrike] = []
        open_lots = {}
        for strike in exercise.strikes_near(sorted(strikes), price, STRIKES_EACH_SIDE):
            call, calls = self._side(chain, "C", strike, price)
            put, puts = self._side(chain, "P", strike, price)
            given = [each["open_interest"] for each in (call, put) if each["open_interest"] is not None]
            open_lots[strike] = calls + puts
            rows.append(
                {
                    "strike": to_number(strike),
                    "distance": to_number(strike - price),
                    "open_interest": sum(given) if given else None,
                    "call": call,
                    "put": put,
                }
            )
        return rows, exercise.pin_strike(open_lots, price)

    def _side(self, chain: ChainState, right: Right, strike: int, price: int) -> tuple[m.NearOption, int]:
        """Describes a series, with its open lots: the exchange's figure, or else what the accounts show."""
        series = Series(chain.chain, right, strike)
        given = self._premiums.open_interest(chain.name, (strike, right))
        ours = self._accounts.by_symbol.get(series.name)
        long, short = (ours.long, ours.short) if ours else (0, 0)
        fields = m.NearOption(open_interest=given, held=long, in_the_money=exercise.gain(series, price) > 0)
        return fields, max(long, short) if given is None else given
