"""Operators' commands: on strikes, on trading and its last day, and on suspect settlements."""

from dataclasses import dataclass
from datetime import date
from functools import partialmethod

from streams.engine.common.chains import Cause, ChainState
from streams.engine.common.context import Context
from streams.engine.common.verdicts import Verdict, accepted, refused
from streams.engine.wiring import Parts
from streams.model import message_types as m
from streams.model.instruments import RIGHTS, Chain, Instrument, series_name
from streams.model.prices import format_price, to_optional_number
from streams.model.records import ACTIONS, Command


@dataclass(eq=False)
class Commands:
    """Each command gets a verdict that names its operator. An action that refuses has changed nothing."""

    _parts: Parts
    _context: Context

    def on_command(self, command: Command) -> None:
        details = m.CommandDetails(
            of="command",
            operator=command.operator,
            action=command.action,
            chain=command.chain.name if command.chain else None,
            strike=to_optional_number(command.strike),
            price=to_optional_number(command.price),
            date=command.date.isoformat() if command.date else None,
            symbol=command.symbol.name if command.symbol else None,
            through=to_optional_number(command.through),
        )
        self._parts.verdicts.answer(command.id, details, lambda: self._judge(command))
        self._parts.clearing.exercises.replan()

    def _judge(self, command: Command) -> Verdict:
        """Calls the method that is named for the action, with the fields that `ACTIONS` lists for it.

        An action on strikes needs a chain that trades, and is given its state.
        """
        action, cause = ACTIONS[command.action], Cause("operator", operator=command.operator)
        fields = {name: getattr(command, name) for name in (*action.needs, *action.may_have)}
        if "strike" in fields and (chain := command.chain):
            state = fields["chain"] = self._parts.chains.find(chain)
            if state and (state.trading_ended or state.last_day < self._context.trade_date):
                detail = f"Trading in {chain.name} ended on {state.last_day}"
                return refused("trading_ended", detail, state.terms.rule("01.I"))
            if not (state and state.live):
                rule = state.terms.rule("01.A") if state else None
                return refused("not_listed", f"{chain.name} has not commenced", rule)
        verdict: Verdict = getattr(self, f"_{command.action}")(cause, *fields.values())
        self._parts.ladders.flush()
        return verdict

    def _list_strike(self, cause: Cause, chain: ChainState, strike: int) -> Verdict:
        """Lists a strike on demand (01.E). It goes to this chain alone, since it cannot be withdrawn."""
        rule, name = chain.terms.rule("01.E"), _name(chain, strike)
        if not chain.on_grid(strike):
            return refused("off_grid", f"{name} is not on its grid", rule)
        if abs(strike) > self._context.spec.plausible[1]:
            return refused("implausible_price", f"{name} is beyond any plausible price", rule)
        if strike in chain.listed:
            return refused("already_listed", f"{name} is listed already", rule)
        if strike not in chain.pending and self._parts.ladders.room(chain) <= 0:
            detail = f"{chain.name} has as many strikes as max_strikes_per_chain allows"
            return refused("too_many", detail, rule)
        self._parts.ladders.list_now(chain, [strike], cause)
        return accepted(f"{name} is listed", rule)

    def _withdraw_strike(self, cause: Cause, only: ChainState | None, strike: int | None) -> Verdict:
        """Withdraws what is pending: all of it, or only that of a chain, a strike, or both."""
        chains = [only] if only else self._parts.chains.live()
        terms = self._context.spec.spread_options or self._context.spec.options
        rule = terms.rule("01.E") if terms else None
        found = {chain: [s for s in chain.pending if strike in (None, s)] for chain in chains}
        withdrawn = self._parts.ladders.withdraw_with_copies(found, cause)
        if not withdrawn:
            return refused("not_pending", "No such strike is pending; a listed one cannot be withdrawn", rule)
        return accepted(f"Pending strikes withdrawn: {sum(withdrawn)}; chains: {len(withdrawn)}", rule)

    def _delist_strike(self, cause: Cause, chain: ChainState, low: int, through: int | None) -> Verdict:
        """Delists the whole range or none of it (14A01.E.3, 14Q01.E.2). We apply that to spreads too."""
        rule, high = chain.terms.rule("01.E"), low if through is None else through
        span = f"{format_price(low)} to {format_price(high)} of {chain.name}"
        listed = sorted(strike for strike in chain.listed if low <= strike <= high)
        if not listed:
            detail = f"{_name(chain, low)} is not listed" if low == high else f"Nothing is listed from {span}"
            return refused("not_listed", detail, rule)
        # Left alone, these would be listed in the range at the next roll.
        pending = sorted(strike for strike in chain.pending if low <= strike <= high)
        required = self._parts.strikes.required(chain)
        for strike in sorted([*listed, *pending]):
            if refusal := self._refusal(chain, strike, required):
                return refusal
        withdrawn = self._parts.ladders.withdraw_with_copies({chain: pending}, cause)
        self._parts.strikes.delist(chain, listed, cause)
        gone, kept = self._delist_copies(chain, low, high, cause)
        counts = {
            "pending strikes withdrawn": sum(withdrawn),
            "copies delisted in other chains": gone,
            "copies that stay, being required or held": kept,
        }
        done = f"{_name(chain, low)} is delisted" if low == high else f"Delisted from {span}: {len(listed)}"
        return accepted("; ".join([done, *(f"{what}: {n}" for what, n in counts.items() if n)]), rule)

    def _delist_copies(self, source: ChainState, low: int, high: int, cause: Cause) -> tuple[int, int]:
        """Delists the copies that their own chains can spare. Returns how many went, and how many stay."""
        gone = kept = 0
        for chain in self._parts.chains.live():
            copies = [s for s, name in chain.copied_from.items() if name == source.name and low <= s <= high]
            required = self._parts.strikes.required(chain) if copies else set()
            if free := [strike for strike in copies if self._refusal(chain, strike, required) is None]:
                self._parts.strikes.delist(chain, free, cause)
            gone, kept = gone + len(free), kept + len(copies) - len(free)
        return gone, kept

    def _refusal(self, chain: ChainState, strike: int, required: set[int]) -> Verdict | None:
        rule = chain.terms.rule("01.E")
        if strike in required:
            bounds = f"{format_price(min(required))} to {format_price(max(required))}"
            detail = f"{_name(chain, strike)} is inside the range that must be listed, {bounds}"
            return refused("in_range", detail, rule)
        histories = {right: self._parts.premiums.history(chain.name, (strike, right)) for right in RIGHTS}
        for right, history in histories.items():
            series = series_name(chain.name, right, strike)
            open_interest = history[0].open_interest if history else None
            if chain.is_spread or (strike in chain.adopted and not any(histories.values())):
                # The exchange never settles a strike that was listed here by mistake, so silence is none.
                open_interest = self._parts.premiums.open_interest(chain.name, (strike, right)) or 0
            if open_interest or series in self._parts.clearing.accounts.by_symbol:
                return refused("open_interest", f"{series} has open interest", rule)
            if open_interest is None:
                detail = f"The last settlement of {series}, if any, gave none"
                return refused("open_interest_unknown", detail, rule)
        return None

    def _set_reference(self, cause: Cause, price: int) -> Verdict:
        spec = self._context.spec
        if spec.options is None or spec.options.reference_months is None:
            return refused("not_allowed", f"{self._context.code} has no reference price")
        rule, (low, high), text = spec.options.rule("01.E"), spec.plausible, format_price(price)
        if not low <= price <= high:
            allowed = f"{format_price(low)} to {format_price(high)} {spec.unit}"
            return refused("implausible_price", f"{text} is outside {allowed}", rule)
        self._parts.reference.override(price)
        return accepted(f"The reference price is {text}; ladders follow it by the next roll", rule)

    def _halt(self, cause: Cause, *, halt: bool = True) -> Verdict:
        """Halts orders, but not the clock, until the halt is lifted (701)."""
        context = self._context
        if halt and context.halted:
            return refused("already_halted", f"{context.code} is halted already", "701")
        if not (halt or context.halted):
            return refused("not_halted", f"{context.code} is not halted", "701")
        context.set_halted(halt)
        self._parts.lifecycle.update(all_trading=True)
        return accepted(f"{context.code} is {'halted' if halt else 'no longer halted'}", "701")

    _resume = partialmethod(_halt, halt=False)

    def _not_open(self, cause: Cause, day: date) -> Verdict:
        """Moves a day's expiries to the next business day, since the futures did not open (14Q01.I.2)."""
        context = self._context
        terms = context.spec.options or context.spec.spread_options
        if terms is None or not terms.moves_if_not_open:
            return refused("not_allowed", f"An expiry of {context.code} moves only by set_expiry")
        rule = terms.rule("01.I.2")
        expiring = [chain for chain in self._parts.chains if chain.last_day == day]
        if not expiring:
            return refused("not_expiry_day", f"No chain of {context.code} expires on {day}", rule)
        moving = [chain for chain in expiring if chain.phase != "expired" and chain.terms.moves_if_not_open]
        if not moving:
            return refused("expired", f"The chains of {day} have expired", rule)
        next_day = context.calendar.next_business_day(day)
        self._parts.clearing.exercises.postpone(day, next_day)
        if day >= context.trade_date:
            context.set_open(day, is_open=False)
        self._parts.move_expiry(moving, next_day, cause)
        return accepted(f"The last trading day of {', '.join(c.name for c in moving)} is {next_day}", rule)

    def _set_expiry(self, cause: Cause, symbol: Chain, day: date) -> Verdict:
        context, name, chain = self._context, symbol.name, self._parts.chains.get(symbol.name)
        if chain is None and self._parts.chains.last_day(symbol) >= context.trade_date:
            return refused("not_listed", f"{name} is not in the cycle")
        if chain is None or chain.phase == "expired":
            return refused("expired", f"{name} has expired", chain.terms.rule("01.I") if chain else None)
        rule = chain.terms.rule("01.I")
        if fault := self._parts.chains.fault_of_last_day(chain, day, context.now):
            return refused("bad_date", fault, rule)
        # An expiry needs its day to open, so this is how a mistaken `not_open` is taken back.
        reopened = ", which is no longer declared not open" if day in context.not_open else ""
        context.set_open(day, is_open=True)
        self._parts.move_expiry([chain], day, cause)
        return accepted(f"The last trading day of {name} is {day}{reopened}", rule)

    def _confirm_settlement(self, _: Cause, day: date, of: Instrument | None, price: int | None) -> Verdict:
        """Believes a date's suspects, or one symbol's. A price must be the suspect's, which may change."""
        suspects = self._parts.suspects.in_order()
        found = {symbol: each for symbol, when, each in suspects if when == day and of in (None, symbol)}
        if not found:
            what = f"No settlement of {of.name}" if of else "No settlement"
            return refused("not_suspect", f"{what} for {day} is suspect")
        for symbol, each in found.items():
            if price not in (None, each.settled.price):
                detail = f"The suspect settlement of {symbol.name} is {format_price(each.settled.price)}"
                return refused("other_price", detail)
        self._parts.confirm(day, found)
        more = f", and {len(found) - 1:,} more" if len(found) > 1 else ""
        first = next(f"{symbol.name} at {format_price(each.settled.price)}" for symbol, each in found.items())
        return accepted(f"Confirmed for {day}: {first}{more}")


def _name(chain: ChainState, strike: int) -> str:
    return f"Strike {format_price(strike)} of {chain.name}"
