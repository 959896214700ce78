"""Counts lots as the futures that they are equivalent to (01.F)."""
# Compiled with mypyc.

from datetime import timedelta

from streams.engine.clearing.forms import Delta, Held
from streams.engine.clearing.groups import tally
from streams.engine.common.context import Context
from streams.engine.settlements import Premiums, Settlements
from streams.model.instruments import Future, MiniFuture, Series
from streams.model.message_types import DeltaSource
from streams.model.prices import SCALE
from streams.rules.position_limits import Unpriced
from streams.rules.pricing import implied_delta


class Weight:
    """One lot of a symbol counts as `size` in its first month, and as the opposite in a second."""

    def __init__(self, legs: tuple[Future, ...], size: int, source: DeltaSource | None = None) -> None:
        self.months = tuple(leg.month for leg in legs)
        self.size = size
        self.source = source  # of an option's delta


class Equivalents:
    """One owner's running sums, so that a change costs the same however much it holds."""

    def __init__(self) -> None:
        self.gross = 0  # with no symbol offsetting another, so no limit is held against more than this
        self.symbols: dict[int, int] = {}  # how many count in each month
        self.nets: dict[int, int] = {}
        self.futures: dict[int, int] = {}  # the part of those that is not in options
        self.unpriced: dict[Unpriced, int] = {}
        self.sources: dict[DeltaSource, int] = {}

    def count(self, weight: Weight, net: int, times: int) -> None:
        """Counts the owner's whole net position in a symbol in, or with `times` of -1 out."""
        amount, source = net * weight.size, weight.source
        self.gross += times * abs(amount)
        if source is None:
            tally(self.futures, weight.months[0], times * amount)
        else:
            tally(self.sources, source, times)
        if source == "full":
            tally(self.unpriced, Unpriced(weight.months, 1 if amount > 0 else -1), times * abs(amount))
        for month in weight.months:
            tally(self.symbols, month, times)
            tally(self.nets, month, times * amount)
            amount = -amount

    def copy(self) -> "Equivalents":
        same = Equivalents()
        same.gross, same.symbols, same.sources = self.gross, self.symbols.copy(), self.sources.copy()
        same.nets, same.futures, same.unpriced = self.nets.copy(), self.futures.copy(), self.unpriced.copy()
        return same


class Weights:
    """The delta at which each held series counts is stored, since it outlasts its settlements."""

    def __init__(self, context: Context, premiums: Premiums, settlements: Settlements) -> None:
        self._context = context
        self._premiums = premiums
        self._settlements = settlements
        self.deltas = context.store.table("deltas", str, Delta)

    def of(self, symbol: Held) -> Weight:
        """Returns a held symbol's weight, or the one that any other would count at."""
        if isinstance(symbol, Series):
            delta = self.deltas.rows.get(symbol.name) or self._latest(symbol)
            return Weight(symbol.chain.underlying.legs, delta.value, delta.source)
        if isinstance(symbol, MiniFuture):
            return Weight(symbol.future.legs, self._context.spec.minis.get(symbol.root, SCALE))
        return Weight(symbol.legs, SCALE)

    def renew(self, symbol: Held) -> Weight:
        """Brings a held symbol's weight up to date."""
        if isinstance(symbol, Series):
            self.deltas.update(symbol.name, self._latest(symbol))
        return self.of(symbol)

    def _latest(self, series: Series) -> Delta:
        """Returns the exchange's delta; else one derived from the settlement premium; else a full one."""
        sign = 1 if series.right == "C" else -1
        full = Delta(sign * SCALE, "full")
        known = self.deltas.rows.get(series.name, full)
        history = self._premiums.history(series.chain.name, (series.strike, series.right))
        if not history:
            return known
        premium, underlying = history[0], series.chain.underlying
        if premium.delta is not None:
            # Feeds differ on a put's sign.
            return Delta(sign * abs(premium.delta), "exchange")
        # Today's premium may come before today's future. With yesterday's it could give a false breach.
        if known != full and self._settlements.on(underlying, premium.day) is None:
            return known
        price = self._settlements.before(underlying, premium.day + timedelta(days=1))
        value = None if price is None else implied_delta(series, price, premium.price)
        return full if value is None else Delta(value, "bachelier" if len(underlying.legs) > 1 else "black76")
