"""The `instruments` topic: what a security master needs of each future, spread and chain."""

from collections.abc import Iterable
from itertools import combinations, starmap
from typing import Final, cast

from streams.engine.common.chains import Chains
from streams.engine.common.context import Context
from streams.engine.outlook.changes import ChangePublisher
from streams.model import message_types as m
from streams.model.instruments import Chain, Future, Spread, month_index
from streams.model.prices import to_number
from streams.rulebook.listing import exchange_codes, future_last_day, table_of

# The spreads grow as the square of the futures, and the exchange lists none further out than this.
_MAX_MONTHS_AHEAD: Final = 72
_Described = Future | Spread | Chain


class Instruments:
    """Has every chain, each future that is under one or has had a price, and every pair of those."""

    def __init__(self, context: Context, chains: Chains) -> None:
        self._context = context
        self._chains = chains
        self._months = context.store.table("month", int, bool, watched=False)
        self._messages = ChangePublisher(context, m.INSTRUMENT)
        self._facts: dict[_Described, object] = {}  # all in each last message that one rulebook can change

    def note(self, futures: Iterable[Future]) -> None:
        """Call with futures that have had a price."""
        if new := [future for future in futures if future.month not in self._months.rows]:
            self.publish(new)

    def republish(self) -> None:
        self._messages.forget_published()
        self._facts = {}
        self.publish()

    def publish(self, priced: Iterable[Future] = ()) -> None:
        """Sends what has changed, and deletes what has gone. Call it when chains come, go or change."""
        context, chains, today = self._context, list(self._chains), self._context.trade_date
        first = month_index(today.year, today.month)
        legs = (leg for state in chains for leg in state.chain.underlying.legs)
        for month in {*self._months.rows, *(future.month for future in (*priced, *legs))}:
            self._months.update(month, first <= month <= first + _MAX_MONTHS_AHEAD or None)
        futures = [Future(context.code, month) for month in sorted(self._months.rows)]
        facts: dict[_Described, object] = dict.fromkeys(futures, ())
        facts |= dict.fromkeys(starmap(Spread, combinations(futures, 2)), ())
        facts |= {each.chain: (each.last_day, each.terms, each.defined) for each in chains}
        if facts != self._facts:
            for symbol in [symbol for symbol in facts if facts[symbol] != self._facts.get(symbol)]:
                self._messages.put(symbol.name, self._describe(symbol))
            self._messages.keep_only({symbol.name for symbol in facts})
            self._facts = facts

    def _describe(self, symbol: _Described) -> m.InstrumentFields:
        context, spec, state = self._context, self._context.spec, self._chains.get(symbol.name)
        underlying = symbol.underlying if isinstance(symbol, Chain) else symbol
        ends = state.last_day if state else future_last_day(context.calendar, spec, underlying.legs[0].month)
        money, _, goods = spec.unit.partition("/")
        globex_code, clearing_code = exchange_codes(context.code, spec, symbol)
        kind = "future" if isinstance(symbol, Future) else "spread"
        if isinstance(symbol, Chain):
            kind = "weekly_option" if symbol.day else table_of(symbol).removesuffix("s")
        return m.InstrumentFields(
            symbol=symbol.name,
            kind=cast(m.InstrumentKind, kind),
            underlying=underlying.name if state else None,
            legs=[leg.name for leg in underlying.legs],
            style=state.terms.style if state else None,
            tick=to_number(state.terms.premium_tick if state else spec.tick),
            price_unit=spec.unit,
            point_value=to_number(spec.point_value),
            size=to_number(spec.point_value * (100 if money == "cents" else 1)) if goods else None,
            size_unit=goods or None,
            currency=spec.currency,
            last_trading_day=ends.isoformat(),
            globex_code=(state and state.defined.globex_code) or globex_code,
            clearing_code=(state and state.defined.clearing_code) or clearing_code,
        )
