"""Judges orders (01.C, 01.D, 01.F, 01.I, 05) and works out the premium due (06)."""
# Compiled with mypyc.

from dataclasses import dataclass
from typing import Final

from streams.engine.bands.published import Bands
from streams.engine.clearing.desk import Clearing
from streams.engine.common.chains import Chains, ChainState
from streams.engine.common.context import Context
from streams.engine.common.verdicts import Verdict, Verdicts, accepted, refused
from streams.model import message_types as m
from streams.model.instruments import Series
from streams.model.prices import SCALE, format_price, to_number, to_optional_number
from streams.model.records import Order
from streams.rulebook.listing import terms_for
from streams.rules.position_limits import further_past
from streams.rules.premiums import Band, contract_value

# A limit that the sender's own feed did not give is named in the verdict.
_WHENCE: Final[dict[m.LimitSource, str]] = {
    "default": ", on the rulebook's default limit",
    "stale": ", on a limit computed for an earlier reset",
    "computed": ", on a limit computed from settlements",
    "expanded": ", on a limit expanded after a limit day",
}


@dataclass(eq=False)
class Orders:
    _context: Context
    _chains: Chains
    _bands: Bands
    _clearing: Clearing
    _verdicts: Verdicts

    def on_order(self, order: Order) -> None:
        amount, is_cabinet = order.amount, order.cabinet is not None
        details: m.OrderDetails = {
            "of": "order",
            "series": order.series.name,
            "quantity": order.quantity,
            "premium_due": None,
            "currency": self._context.spec.currency,
            "premium": None if is_cabinet else to_optional_number(amount),
            "cabinet": to_optional_number(amount) if is_cabinet else None,
            "band": None,
            "account": order.account,
            "side": order.side,
        }
        self._verdicts.answer(order.id, details, lambda: self._judge(order, amount, is_cabinet, details))

    def _judge(self, order: Order, amount: int | None, is_cabinet: bool, details: m.OrderDetails) -> Verdict:
        """Fills in the band that the order was held to, and the premium due."""
        spec, chain = self._context.spec, self._chains.find(order.series.chain)
        if chain is None or (chain.first_day is None and terms_for(spec, chain.chain) is None):
            return refused("not_listed", f"{self._context.code} has no such options")
        if refusal := self._judge_series(order, chain):
            return refusal
        terms, (low, high) = chain.terms, chain.terms.cabinet
        if is_cabinet and (amount is None or amount % SCALE or not low <= amount <= high):
            detail = f"A cabinet trade is a whole {format_price(low)} to {format_price(high)} {spec.currency}"
            return refused("bad_cabinet", f"{detail} a contract", terms.rule("01.C"))
        if amount is None or not (is_cabinet or (amount > 0 and amount % terms.premium_tick == 0)):
            detail = f"A premium is a positive multiple of {format_price(terms.premium_tick)} {spec.unit}"
            return refused("off_tick", detail, terms.rule("01.C"))
        value = amount if is_cabinet else contract_value(amount, spec.point_value)
        band, rule = self._bands.band(order.series), terms.rule("05")
        if isinstance(band, str):
            verdict = self._judge_without_band(order.series, 0 if is_cabinet else amount, band, rule)
        else:
            said = format_price(amount) + (f" {spec.currency} a contract" if is_cabinet else "")
            verdict = self._judge_band(said, value, band, rule, details)
        if not verdict.accepted:
            return verdict
        if order.quantity > (most := self._context.settings.max_order_quantity):
            return refused("too_large", f"An order may be for {most:,} contracts at most")
        if order.account is not None and (refusal := self._judge_position(order, order.account, chain)):
            return refusal
        details["premium_due"] = to_number(value * order.quantity)
        return verdict

    def _judge_series(self, order: Order, chain: ChainState) -> Verdict | None:
        """The first reason why the series cannot be traded now."""
        context, series, rule = self._context, order.series, chain.terms.rule
        if chain.trading_ended or chain.last_day < context.trade_date:
            detail = f"Trading in {chain.name} ended on {chain.last_day}"
            return refused("trading_ended", detail, rule("01.I"))
        if series.strike not in chain.listed:
            until = " until the next trade date" if series.strike in chain.pending else ""
            return refused("not_listed", f"{series.name} is not listed{until}", rule("01.E"))
        if context.halted:
            return refused("halted", f"Trading in {context.code} options is halted", "701")
        if context.trade_date in context.not_open:
            detail = f"The futures are declared not open on {context.trade_date}"
            return refused("market_closed", detail, rule("01.D"))
        if context.hours_state != "open" and chain.phase != "closing_call":
            return refused("market_closed", f"The session is {context.hours_state}", rule("01.D"))
        return None

    def _judge_position(self, order: Order, account: str, chain: ChainState) -> Verdict | None:
        """Rule 01.F, as if the order were filled. The sentence names no account, since consoles show it."""
        exposures, owner = self._clearing.exposures, self._clearing.accounts.account(account).owner
        spot = exposures.spot_months(self._context.now)
        if not exposures.could_breach(owner, order.quantity * SCALE, spot):
            return None
        for side in [order.side] if order.side else ["buy", "sell"]:
            lots = order.quantity if side == "buy" else -order.quantity
            after = exposures.breaches_after(owner, {order.series: lots}, spot)
            if after and (worse := further_past(exposures.breaches_after(owner, {}, spot), after)):
                month = exposures.describe(worse)["month"] or "all months"
                detail = (
                    f"To {side} would leave the owner at {format_price(worse.position)} futures-equivalents"
                    f" in {month}, where the limit is {format_price(worse.threshold)}"
                )
                return refused("position_limit", detail, chain.terms.rule("01.F"))
        return None

    def _judge_without_band(self, series: Series, premium: int, state: m.BandState, rule: str) -> Verdict:
        if premium > (most := self._bands.ceiling(series)):
            detail = f"{series.name} could be worth {format_price(most)} at most, not {format_price(premium)}"
            return refused("implausible_price", detail)
        if state == "no_reference":
            detail = f"{series.name} has no settlement premium from the previous business day"
            return Verdict(not self._context.settings.refuse_without_reference, "no_reference", detail, rule)
        return accepted("No premium limit applies" + (" today" if state == "lifted" else ""), rule)

    def _judge_band(self, said: str, value: int, band: Band, rule: str, details: m.OrderDetails) -> Verdict:
        """`value` is the order's amount in money for one contract, and `said` that amount in words."""
        point_value, low, high = self._context.spec.point_value, band.low, band.high
        details["band"] = m.OrderBand(
            low=to_number(low),
            high=to_number(high),
            reference=to_number(band.reference),
            limit=to_number(band.limit),
            limit_source=band.limit_source,
        )
        bounds = f"the band, {format_price(low)} to {format_price(high)}{_WHENCE.get(band.limit_source, '')}"
        if value > contract_value(high, point_value):
            return refused("above_band", f"{said} is above {bounds}", rule)
        if value < contract_value(low, point_value):
            return refused("below_band", f"{said} is below {bounds}", rule)
        return accepted(f"{said} is within {bounds}", rule)
