"""Refuses records that are well formed but cannot be right. Nothing here changes any state."""
# Compiled with mypyc.

from datetime import date
from typing import Final

from streams.engine.bands.limits import DailyLimits
from streams.engine.clearing.desk import Clearing
from streams.engine.common.chains import Chains
from streams.engine.common.context import Context
from streams.engine.settlements.premiums import MAX_CHAINS_WITH_PREMIUMS, Premiums
from streams.engine.spreads.market import Market
from streams.model.errors import BadRecord
from streams.model.instruments import Future, Series
from streams.model.prices import SCALE, format_price
from streams.model.records import Limit, Order, Position, Quote, Record, Settlement, Trade
from streams.rules.premiums import contract_value

# Below this an amount in cents has at most 15 digits, so a JSON number holds it exactly.
MAX_PREMIUM_DUE: Final = 10**13


class Guards:
    def __init__(
        self,
        context: Context,
        chains: Chains,
        market: Market,
        premiums: Premiums,
        limits: DailyLimits,
        clearing: Clearing,
    ) -> None:
        self._context = context
        self._chains = chains
        self._market = market
        self._premiums = premiums
        self._limits = limits
        self._clearing = clearing

    def check(self, record: Record, trade_date: date) -> None:
        """`trade_date` is the one that the record's own time falls in."""
        today = max(trade_date, self._context.trade_date)
        if isinstance(record, Quote | Trade):
            if trade_date < today:
                raise BadRecord(
                    "earlier_trade_date",
                    f"the tick is from trade date {trade_date}, and {self._context.code} is in {today}",
                )
            for price in (record.bid, record.ask) if isinstance(record, Quote) else (record.price,):
                if price is not None:
                    self._market.check_price(record.symbol, price, today)
        elif isinstance(record, Settlement):
            self._check_settlement(record, today)
        elif isinstance(record, Position):
            if isinstance(record.symbol, Series):
                self._check_strike(record.symbol)
            self._clearing.check(record, today)
        elif isinstance(record, Limit):
            self._check_amount("a daily limit", record.limit, least=self._context.spec.tick)
            self._limits.check(record, today)
        elif isinstance(record, Order) and not record.is_cabinet and record.amount is not None:
            due = contract_value(record.amount, self._context.spec.point_value) * record.quantity
            if due >= MAX_PREMIUM_DUE * SCALE:
                raise BadRecord(
                    "implausible_price",
                    f"the premium due would be {MAX_PREMIUM_DUE:,} {self._context.spec.currency} or more",
                )

    def _check_settlement(self, record: Settlement, today: date) -> None:
        if record.trade_date > today:
            raise BadRecord(
                "later_trade_date",
                f"the settlement is for {record.trade_date}, but its ts is in trade date {today}",
            )
        context = self._context
        if not context.calendar.is_business_day(record.trade_date):
            raise BadRecord(
                "closed_day", f"the settlement is for {record.trade_date}, when the exchange is closed"
            )
        if isinstance(record.symbol, Future):
            # One that is merely far from the last is kept as suspect, since the last may be the wrong one.
            low, high = context.spec.plausible
            if not (context.settings.check_settlements and low <= record.price <= high):
                self._market.check_price(record.symbol, record.price, record.trade_date)
        else:
            self._check_amount("a settlement premium", record.price, least=0)
            self._check_series(record.symbol)

    def _check_amount(self, what: str, amount: int, least: int) -> None:
        spec = self._context.spec
        if not least <= amount <= spec.plausible[1]:
            raise BadRecord(
                "implausible_price",
                f"{what} of {format_price(amount)} is outside"
                f" {format_price(least)} to {format_price(spec.plausible[1])} {spec.unit}",
            )

    def _check_strike(self, series: Series) -> None:
        chain = self._chains.find(series.chain)
        if chain is not None and not chain.on_grid(series.strike):
            raise BadRecord("off_grid", f"{series.name}: the strike is not on the grid of {chain.name}")
        self._check_amount("a strike", abs(series.strike), least=0)

    def _check_series(self, series: Series) -> None:
        context, name = self._context, series.chain.name
        self._check_strike(series)
        most = context.settings.max_strikes_per_chain
        known = self._premiums.history(name, (series.strike, series.right))
        if not known and self._premiums.series_count(name) >= 2 * most:
            raise BadRecord("too_many", f"{name} already has settlements for {2 * most:,} series")
        if self._chains.get(name) is None and not self._premiums.has_room_for(name):
            raise BadRecord("too_many", f"{context.code} has premiums for {MAX_CHAINS_WITH_PREMIUMS} chains")
