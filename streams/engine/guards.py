"""Refuses records that are well formed but cannot be right. Nothing here changes any stored state."""

from datetime import date
from typing import Final

from streams.engine.settlements import MAX_CHAINS_WITH_PREMIUMS
from streams.engine.wiring import Parts
from streams.model.errors import BadRecord
from streams.model.instruments import Butterfly, Future, Series, Spread
from streams.model.prices import SCALE, format_price
from streams.model.records import Fill, FillCancel, Limit, Order, Position, Quote, Record, Settlement, Trade
from streams.rules.premiums import contract_value

# Below this an amount in cents has at most 15 digits, so a JSON number holds it exactly.
_MAX_PREMIUM_DUE: Final = 10**13
_CENTS_A_DOLLAR: Final = 100
_Ticked = Future | Spread | Butterfly


class Guards:
    """Each check raises `BadRecord`. Its `trade_date` is the one that the record's own time falls in."""

    def __init__(self, parts: Parts) -> None:
        self._parts = parts
        self._context = parts.context

    def check_tick(self, tick: Quote | Trade, trade_date: date) -> None:
        today = self._context.trade_date
        if trade_date < today:
            detail = f"the tick is from trade date {trade_date}, and {self._context.code} is in {today}"
            raise BadRecord("earlier_trade_date", detail)
        bounds = self._check_prices(tick.symbol, tick.prices, trade_date)
        book = self._parts.market.books.get(tick.symbol.name) if trade_date == today else None
        # While a settlement is in dispute every tick is evidence, so none may skip the guards.
        if book is not None and not self._parts.suspects.is_disputed(tick.symbol):
            book.low, book.high = bounds

    def check(self, record: Record, trade_date: date) -> None:
        spec, today = self._context.spec, max(trade_date, self._context.trade_date)
        if isinstance(record, Order):
            premium = contract_value(record.amount or 0, spec.point_value) if record.cabinet is None else 0
            if premium * record.quantity >= _MAX_PREMIUM_DUE * SCALE:
                detail = f"the premium due would be {_MAX_PREMIUM_DUE:,} {spec.currency} or more"
                raise BadRecord("implausible_price", detail)
        elif isinstance(record, (Position, Fill, FillCancel)):
            if isinstance(record.symbol, Series):
                self._check_strike(record.symbol)
            self._parts.clearing.holdings.check(record, today)
        elif isinstance(record, Settlement):
            self._check_settlement(record, today)
        elif isinstance(record, Limit):
            self._check_amount("a daily limit", record.limit, least=spec.tick)
            self._parts.limits.check(record, today)

    def _check_prices(self, symbol: _Ticked, prices: list[int], trade_date: date) -> tuple[int, int]:
        """Refuses a price that is too far from its settlement, since a wrong price must not list strikes.

        Returns the lowest and the highest price that would pass.
        """
        day, settlement = self._parts.settlements.dated_before(symbol, trade_date) or (None, None)
        low, high = self._bounds(symbol, settlement, trade_date)
        for price in prices:
            if not low <= price <= high:
                allowed = _span(low, high, self._context.spec.unit)
                detail = f"{symbol.name} at {format_price(price)} is outside {allowed}"
                if settlement is not None:
                    detail += f", given its settlement of {format_price(settlement)} on {day}"
                if not isinstance(symbol, Future):
                    raise BadRecord("implausible_spread", detail)
                raise BadRecord("implausible_price", detail + self._likely_mistake(price, low, high))
        return low, high

    def _bounds(self, symbol: _Ticked, settlement: int | None, trade_date: date) -> tuple[int, int]:
        (low, high), settings = self._context.spec.plausible, self._context.settings
        if isinstance(symbol, Future):
            if settlement is None:
                return low, high
            ratio = round(settings.max_price_ratio * SCALE)
            return max(low, -(-settlement * SCALE // ratio)), min(high, settlement * ratio // SCALE)
        nearby = self._parts.settlements.before(symbol.legs[0], trade_date)
        if settlement is None or nearby is None:
            return low - high, high - low
        # Measured from the settlement, not from zero: real spreads have reached 45% of the nearby.
        reach = nearby * round(settings.max_spread_share * SCALE) // SCALE
        return settlement - reach, settlement + reach

    def _likely_mistake(self, price: int, low: int, high: int) -> str:
        spec = self._context.spec
        # A price that the product could have may be right, and the settlement wrong.
        if not spec.eighths or spec.plausible[0] <= price <= spec.plausible[1]:
            return ""
        if low <= price * _CENTS_A_DOLLAR <= high:
            return f"; it looks like dollars, and would be {format_price(price * _CENTS_A_DOLLAR)} in cents"
        whole, eighths = divmod(price // SCALE, 10)
        if price % SCALE == 0 and eighths < 8 and low <= whole * SCALE + eighths * SCALE // 8 <= high:
            return f"; it looks like eighths with no separator, {whole}'{eighths}"
        return ""

    def _check_settlement(self, record: Settlement, today: date) -> None:
        context, day = self._context, record.trade_date
        if day > today:
            detail = f"the settlement is for {day}, but its ts is in trade date {today}"
            raise BadRecord("later_trade_date", detail)
        if not context.calendar.is_business_day(day):
            raise BadRecord("closed_day", f"the settlement is for {day}, when the exchange is closed")
        if isinstance(record.symbol, Future):
            # One that is merely far from the last is kept as suspect, since the last may be the wrong one.
            low, high = context.spec.plausible
            if not (context.settings.check_settlements and low <= record.price <= high):
                self._check_prices(record.symbol, [record.price], day)
        else:
            self._check_amount("a settlement premium", record.price, least=0)
            if not record.defines:
                self._check_strike(record.symbol)
            self._check_room(record.symbol)

    def _check_amount(self, what: str, amount: int, least: int) -> None:
        spec = self._context.spec
        if not least <= amount <= spec.plausible[1]:
            allowed = _span(least, spec.plausible[1], spec.unit)
            raise BadRecord("implausible_price", f"{what} of {format_price(amount)} is outside {allowed}")

    def _check_strike(self, series: Series) -> None:
        if series.name in self._parts.clearing.accounts.by_symbol:
            return  # it was checked when it was first held, and the grid may have changed since
        chain = self._parts.chains.find(series.chain)
        if chain and not (series.strike in chain.listed or series.strike in chain.adopted):
            if chain.chain.day and self._parts.chains.get(chain.name) is None:
                raise BadRecord("bad_symbol", f"the exchange has not defined {chain.name}")
            if not chain.on_grid(series.strike):
                detail = f"the strike is not on the grid of {chain.name}, and the exchange has not defined it"
                raise BadRecord("off_grid", f"{series.name}: {detail}")
        self._check_amount("a strike", abs(series.strike), least=0)

    def _check_room(self, series: Series) -> None:
        context, name, by_chain = self._context, series.chain.name, self._parts.premiums.table.rows
        known, most = by_chain.get(name, {}), 2 * context.settings.max_strikes_per_chain
        if (series.strike, series.right) not in known and len(known) >= most:
            raise BadRecord("too_many", f"{name} already has settlements for {most:,} series")
        if not known and self._parts.chains.get(name) is None and len(by_chain) >= MAX_CHAINS_WITH_PREMIUMS:
            raise BadRecord("too_many", f"{context.code} has premiums for {MAX_CHAINS_WITH_PREMIUMS} chains")


def _span(low: int, high: int, unit: str) -> str:
    return f"{format_price(low)} to {format_price(high)} {unit}"
