"""Operators' commands: on strikes, on trading and its last day, and on suspect settlements."""

from collections.abc import Callable
from datetime import date

from streams.engine.common.chains import Cause, ChainState
from streams.engine.common.verdicts import Verdict, accepted, refused
from streams.engine.settlements.suspects import in_order
from streams.engine.wiring import Parts
from streams.model import message_types as m
from streams.model.instruments import RIGHTS, Chain, series_name
from streams.model.prices import format_price, to_optional_number
from streams.model.records import Command


class _Refused(Exception):
    def __init__(self, reason: m.VerdictReason, detail: str, rule: str | None = None) -> None:
        self.verdict = refused(reason, detail, rule)


class Commands:
    """Each command gets a verdict that names its operator. An action that refuses has changed nothing."""

    def __init__(self, parts: Parts) -> None:
        self._parts = parts
        self._context = parts.context
        self._chains = parts.chains
        self._ladders = parts.ladders
        self._strikes = parts.strikes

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
        """Hands a command to the method that is named for its action."""
        try:
            action: Callable[[Command], Verdict] = getattr(self, f"_{command.action}")
            return action(command)
        except _Refused as refusal:
            return refusal.verdict

    def _live(self, chain: Chain | None) -> ChainState:
        assert chain is not None
        state = self._chains.find(chain)
        if state is not None and (state.trading_ended or state.last_day < self._context.trade_date):
            detail = f"Trading in {chain.name} ended on {state.last_day}"
            raise _Refused("trading_ended", detail, state.terms.rule("01.I"))
        if state is None or not state.live:
            rule = state.terms.rule("01.A") if state else None
            raise _Refused("not_listed", f"{chain.name} has not commenced", rule)
        return state

    def _list_strike(self, command: Command) -> Verdict:
        """Lists a strike on demand (01.E). It goes to this chain alone, since it cannot be withdrawn."""
        chain, strike = self._live(command.chain), command.strike
        assert strike is not None
        rule, name = chain.terms.rule("01.E"), _name(chain, strike)
        if not chain.on_grid(strike):
            raise _Refused("off_grid", f"{name} is not on its grid", rule)
        if abs(strike) > self._context.spec.plausible[1]:
            raise _Refused("implausible_price", f"{name} is beyond any plausible price", rule)
        if strike in chain.listed:
            raise _Refused("already_listed", f"{name} is listed already", rule)
        if strike not in chain.pending and self._ladders.room(chain) <= 0:
            detail = f"{chain.name} has as many strikes as max_strikes_per_chain allows"
            raise _Refused("too_many", detail, rule)
        self._ladders.list_now(chain, [strike], _cause(command))
        self._ladders.flush()
        return accepted(f"{name} is listed", rule)

    def _withdraw_strike(self, command: Command) -> Verdict:
        """Withdraws what is pending: all of it, or only that of a chain, a strike, or both."""
        chains = [self._live(command.chain)] if command.chain else self._chains.live()
        terms = self._context.spec.spread_options or self._context.spec.options
        rule = terms.rule("01.E") if terms else None
        found = {chain: [s for s in chain.pending if command.strike in (None, s)] for chain in chains}
        withdrawn = self._ladders.withdraw_with_copies(found, _cause(command))
        if not withdrawn:
            raise _Refused("not_pending", "No such strike is pending; a listed one cannot be withdrawn", rule)
        self._ladders.flush()
        return accepted(f"Pending strikes withdrawn: {sum(withdrawn)}; chains: {len(withdrawn)}", rule)

    def _delist_strike(self, command: Command) -> Verdict:
        """Delists the whole range or none of it (14A01.E.3, 14Q01.E.2). We apply that to spreads too."""
        chain, low, cause = self._live(command.chain), command.strike, _cause(command)
        assert low is not None
        high = low if command.through is None else command.through
        rule = chain.terms.rule("01.E")
        span = f"{format_price(low)} to {format_price(high)} of {chain.name}"
        listed = sorted(strike for strike in chain.listed if low <= strike <= high)
        if not listed:
            detail = f"{_name(chain, low)} is not listed" if low == high else f"Nothing is listed from {span}"
            raise _Refused("not_listed", detail, rule)
        # Left alone, these would be listed in the range at the next roll.
        pending = sorted(strike for strike in chain.pending if low <= strike <= high)
        required = self._strikes.required(chain)
        for strike in sorted([*listed, *pending]):
            if refusal := self._refusal(chain, strike, required):
                return refusal
        withdrawn = self._ladders.withdraw_with_copies({chain: pending}, cause)
        self._strikes.delist(chain, listed, cause)
        gone, kept = self._delist_copies(chain, low, high, cause)
        self._ladders.flush()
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
        for chain in self._chains.live():
            copies = [s for s, name in chain.copied_from.items() if name == source.name and low <= s <= high]
            if not copies:
                continue
            required = self._strikes.required(chain)
            if free := [strike for strike in copies if self._refusal(chain, strike, required) is None]:
                self._strikes.delist(chain, free, cause)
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

    def _set_reference(self, command: Command) -> Verdict:
        spec, price = self._context.spec, command.price
        assert price is not None
        if spec.options is None or spec.options.reference_months is None:
            raise _Refused("not_allowed", f"{self._context.code} has no reference price")
        rule, (low, high), text = spec.options.rule("01.E"), spec.plausible, format_price(price)
        if not low <= price <= high:
            allowed = f"{format_price(low)} to {format_price(high)} {spec.unit}"
            raise _Refused("implausible_price", f"{text} is outside {allowed}", rule)
        self._parts.reference.override(price)
        return accepted(f"The reference price is {text}; ladders follow it by the next roll", rule)

    def _halt(self, command: Command) -> Verdict:
        """Halts orders, but not the clock, until the halt is lifted (701)."""
        context, halt = self._context, command.action == "halt"
        if halt and context.halted:
            raise _Refused("already_halted", f"{context.code} is halted already", "701")
        if not (halt or context.halted):
            raise _Refused("not_halted", f"{context.code} is not halted", "701")
        context.set_halted(halt)
        self._parts.lifecycle.update(self._parts.lifecycle.still_trading())
        return accepted(f"{context.code} is {'halted' if halt else 'no longer halted'}", "701")

    _resume = _halt

    def _not_open(self, command: Command) -> Verdict:
        """Moves a day's expiries to the next business day, since the futures did not open (14Q01.I.2)."""
        context = self._context
        assert command.date is not None
        terms = context.spec.options or context.spec.spread_options
        if terms is None or not terms.moves_if_not_open:
            raise _Refused("not_allowed", f"An expiry of {context.code} moves only by set_expiry")
        rule = terms.rule("01.I.2")
        expiring = [chain for chain in self._chains if chain.last_day == command.date]
        if not expiring:
            raise _Refused("not_expiry_day", f"No chain of {context.code} expires on {command.date}", rule)
        moving = [chain for chain in expiring if chain.phase != "expired" and chain.terms.moves_if_not_open]
        if not moving:
            raise _Refused("expired", f"The chains of {command.date} have expired", rule)
        next_day = context.calendar.next_business_day(command.date)
        self._parts.clearing.exercises.postpone(command.date, next_day)
        if command.date >= context.trade_date:
            context.set_open(command.date, is_open=False)
        return accepted(self._move(moving, next_day, command), rule)

    def _set_expiry(self, command: Command) -> Verdict:
        context, day = self._context, command.date
        assert command.chain is not None
        assert day is not None
        name = command.chain.name
        chain = self._chains.get(name)
        if chain is None and self._chains.last_day(command.chain) >= context.trade_date:
            raise _Refused("not_listed", f"{name} is not in the cycle")
        if chain is None or chain.phase == "expired":
            raise _Refused("expired", f"{name} has expired", chain.terms.rule("01.I") if chain else None)
        rule = chain.terms.rule("01.I")
        if fault := self._chains.fault_of_last_day(chain, day, context.now):
            raise _Refused("bad_date", fault, rule)
        # An expiry needs its day to open, so this is how a mistaken `not_open` is taken back.
        reopened = ", which is no longer declared not open" if day in context.not_open else ""
        context.set_open(day, is_open=True)
        return accepted(self._move([chain], day, command) + reopened, rule)

    def _move(self, chains: list[ChainState], day: date, command: Command) -> str:
        self._parts.move_expiry(chains, day, _cause(command))
        return f"The last trading day of {', '.join(chain.name for chain in chains)} is {day}"

    def _confirm_settlement(self, command: Command) -> Verdict:
        """Believes a date's suspects, or one symbol's. A price must be the suspect's, which may change."""
        found = [
            record
            for record, _ in sorted(self._parts.suspects, key=in_order)
            if record.trade_date == command.date and command.symbol in (None, record.symbol)
        ]
        if not found:
            what = "No settlement" if command.symbol is None else f"No settlement of {command.symbol.name}"
            raise _Refused("not_suspect", f"{what} for {command.date} is suspect")
        if other := next((each for each in found if command.price not in (None, each.price)), None):
            detail = f"The suspect settlement of {other.symbol.name} is {format_price(other.price)}"
            raise _Refused("other_price", detail)
        self._parts.confirm(found)
        more = f", and {len(found) - 1:,} more" if len(found) > 1 else ""
        first = f"{found[0].symbol.name} at {format_price(found[0].price)}"
        return accepted(f"Confirmed for {command.date}: {first}{more}")


def _cause(command: Command) -> Cause:
    return Cause("operator", operator=command.operator)


def _name(chain: ChainState, strike: int) -> str:
    return f"Strike {format_price(strike)} of {chain.name}"
