"""The `instruments` topic: what a security master needs of each future, spread and chain."""

from collections.abc import Iterable
from itertools import combinations
from typing import Final

from streams.engine.common.chains import Chains, ChainState
from streams.engine.common.context import Context
from streams.engine.outlook.changes import ChangePublisher
from streams.model import message_types as m
from streams.model.instruments import Future, Spread, month_index
from streams.model.prices import to_number
from streams.rulebook.listing import exchange_codes, future_last_day, kind_of

# The spreads grow as the square of the futures, and the exchange lists none further out than this.
_MAX_MONTHS_AHEAD: Final = 72


class Instruments:
    """Has every chain, each future that is under one or has had a price, and every pair of those."""

    def __init__(self, context: Context, chains: Chains) -> None:
        self._context = context
        self._chains = chains
        self._months = context.store.table("month", int, bool, watched=False)
        self._messages = ChangePublisher(context, m.INSTRUMENT)
        self._published: object = None  # all in the last messages that can change under one rulebook

    def note(self, futures: Iterable[Future]) -> None:
        """Call with futures that have had a price."""
        if new := [future for future in futures if future.month not in self._months.rows]:
            self.publish(new)

    def republish(self) -> None:
        self._messages.forget_published()
        self._published = None
        self.publish()

    def publish(self, priced: Iterable[Future] = ()) -> None:
        """Sends what has changed, and deletes what has gone. Call it when chains come, go or change."""
        context, chains, today = self._context, list(self._chains), self._context.trade_date
        first = month_index(today.year, today.month)
        legs = (leg for state in chains for leg in state.chain.underlying.legs)
        for month in {*self._months.rows, *(future.month for future in (*priced, *legs))}:
            self._months.update(month, first <= month <= first + _MAX_MONTHS_AHEAD or None)
        months = sorted(self._months.rows)
        facts = months, [(each.name, each.last_day, each.terms, each.defined) for each in chains]
        if facts == self._published:
            return
        self._published = facts
        futures = [Future(context.code, month) for month in months]
        described = [
            *(self._of_futures(future) for future in futures),
            *(self._of_futures(Spread(*pair)) for pair in combinations(futures, 2)),
            *(self._of_chain(state) for state in chains),
        ]
        for fields in described:
            self._messages.put(fields["symbol"], fields)
        self._messages.keep_only({fields["symbol"] for fields in described})

    def _of_futures(self, symbol: Future | Spread) -> m.InstrumentFields:
        context, spec = self._context, self._context.spec
        money, _, goods = spec.unit.partition("/")
        globex_code, clearing_code = exchange_codes(context.code, spec, symbol)
        return m.InstrumentFields(
            symbol=symbol.name,
            kind=kind_of(symbol),
            underlying=None,
            legs=[leg.name for leg in symbol.legs],
            style=None,
            tick=to_number(spec.tick),
            price_unit=spec.unit,
            point_value=to_number(spec.point_value),
            size=to_number(spec.point_value * (100 if money == "cents" else 1)) if goods else None,
            size_unit=goods or None,
            currency=spec.currency,
            last_trading_day=future_last_day(context.calendar, spec, symbol.legs[0].month).isoformat(),
            globex_code=globex_code,
            clearing_code=clearing_code,
        )

    def _of_chain(self, state: ChainState) -> m.InstrumentFields:
        globex_code, clearing_code = exchange_codes(self._context.code, self._context.spec, state.chain)
        return {
            **self._of_futures(state.chain.underlying),
            "symbol": state.name,
            "kind": kind_of(state.chain),
            "underlying": state.chain.underlying.name,
            "style": state.terms.style,
            "tick": to_number(state.terms.premium_tick),
            "last_trading_day": state.last_day.isoformat(),
            "globex_code": state.defined.globex_code or globex_code,
            "clearing_code": state.defined.clearing_code or clearing_code,
        }
