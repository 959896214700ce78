"""The state of each option chain, from entering the cycle until its keys are deleted."""

from collections.abc import Iterator
from datetime import date
from functools import partial
from typing import Any, Final, NamedTuple, cast

from msgspec import Struct, convert, to_builtins

from streams.engine.common.context import Context
from streams.model.instruments import Chain, Spread
from streams.model.message_types import DifferingTerm, Phase, StrikeTrigger, Style
from streams.rulebook import listing
from streams.rulebook.products import TERMS_OF_TABLE, OptionTerms, ProductSpec, SpreadOptionTerms, Terms
from streams.rules.expiry import PHASES


class Reference(NamedTuple):
    """The quarterly reference price (14A01.E)."""

    price: int
    provisional: bool


class Cause(NamedTuple):
    """Why a strike was added or taken off. `source` is the chain that a propagated strike came from."""

    trigger: StrikeTrigger
    price: int | None = None
    source: str | None = None
    operator: str | None = None
    bustable: bool = False  # a trade with an id made the price


OBSERVED: Final = Cause("observed")  # the exchange has settled or defined the strike


class Defined(Struct, frozen=True, omit_defaults=True):
    """What the exchange's definitions have said of a chain."""

    last_day: date | None = None
    style: Style | None = None
    globex_code: str | None = None
    clearing_code: str | None = None
    ts: int = 0  # of the latest that said any of these


class ChainState(Struct, kw_only=True, eq=False, omit_defaults=True):
    chain: Chain
    terms: Terms
    # The first trade date of `terms` and the terms before it, once an amendment has bound the chain.
    amended: tuple[date, Terms] | None = None
    listed: set[int] = set()
    adopted: set[int] = set()  # the exchange has named them, and our rules have not called for them
    step: int  # every strike is a multiple of this, or for an option month of one of its grids
    last_day: date
    pinned: bool | None = None  # that day no longer follows rule 01.I. Released state does not say
    phase: Phase = "awaiting_settlement"
    minutes_to_close: int | None = None
    announced: tuple[int, ...] = ()  # the times in its last status, and its business days left
    first_day: date | None = None  # None until it commences
    expired_on: date | None = None  # later than `last_day` if its expiry was held
    pending: dict[int, Cause] = {}
    anchor: int = 0  # the first at-the-money strike, or that of the last delisting from its run
    settlement: int = 0  # the underlying's previous settlement, as last seen
    reference: Reference | None = None
    joined: bool = False  # it had not commenced by its close, and follows the phases after it all the same
    earned: dict[int, Cause] = {}  # pending copies that its own price has reached
    copied_from: dict[int, str] = {}  # listed copies, with their source chains
    defined: Defined = Defined()
    in_cycle: bool = True  # false: only the exchange's definitions have named it
    defined_only: bool = False  # it commenced on a definition, and our rules have yet to list its range
    delisted_at: dict[int, int] = {}  # of adopted strikes, so that an old definition lists none again

    @property
    def name(self) -> str:
        return self.chain.name

    @property
    def is_spread(self) -> bool:
        return isinstance(self.chain.underlying, Spread)

    @property
    def trading_ended(self) -> bool:
        return PHASES[self.phase].trading_ended

    @property
    def live(self) -> bool:
        return self.first_day is not None and not self.trading_ended

    @property
    def follows_prices(self) -> bool:
        """Whether rule 01.E adds strikes to it."""
        return self.live and not self.defined_only

    def __contains__(self, strike: object) -> bool:
        return strike in self.listed or strike in self.pending

    def on_grid(self, strike: int) -> bool:
        if isinstance(self.terms, OptionTerms):
            return strike > 0 and any(strike % grid.step == 0 for grid in self.terms.grids)
        return strike % self.step == 0

    def styled(self, terms: Terms) -> Terms:
        style = self.defined.style
        return terms if style in (None, terms.style) else terms.model_copy(update={"style": style})

    def take_terms(self, terms: Terms, day: date) -> None:
        """Takes terms from `day` on, with the style that the exchange has defined."""
        before, self.terms = self.terms, self.styled(terms)
        is_amended = self.terms is not before and self.terms.specification() != before.specification()
        if is_amended and self.first_day is not None and not (self.amended and self.amended[0] == day):
            self.amended = day, before


class Chains:
    """Iterates in listing order, so that messages come in the same order after a restore."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self.table = context.store.converted("chain", str, dict[str, Any], _dump, _load)
        self._by_name = self.table.rows
        self._amended_to: dict[ChainState, ProductSpec] = {}  # so that most rolls need no look at its terms

    def __iter__(self) -> Iterator[ChainState]:
        return iter(self._by_name.values())

    def get(self, name: str) -> ChainState | None:
        return self._by_name.get(name)

    def live(self) -> list[ChainState]:
        return [state for state in self if state.live]

    def add(self, state: ChainState) -> None:
        self.table.put(state.name, state)
        self.restored()

    def changed(self, state: ChainState) -> None:
        self.table.changed(state.name)

    def draft(self, chain: Chain) -> ChainState | None:
        """Returns the state that the chain would enter the cycle with today, or None if it has no terms."""
        context = self._context
        if (terms := listing.processing_terms(context.spec, chain)) is None:
            return None
        if isinstance(terms, SpreadOptionTerms) and isinstance(chain.underlying, Spread):
            step = listing.strike_step(context.spec, terms, chain.underlying)
        else:
            step = cast(OptionTerms, terms).grids[0].step
        last_day = listing.expiry_day(context.calendar, terms, chain)
        return ChainState(chain=chain, terms=terms, step=step, last_day=last_day, pinned=False)

    def last_day(self, chain: Chain) -> date:
        return state.last_day if (state := self.find(chain)) else date.max

    def enter_cycle(self) -> list[ChainState]:
        """Adds the chains that are in today's cycle for the first time, and returns them."""
        context, day, entered = self._context, self._context.trade_date, []
        cycle = listing.chains_in_cycle(context.code, context.spec, day, self.last_day, context.calendar)
        for state in map(self.find, cycle):
            if state and not (state.name in self._by_name and state.in_cycle):
                state.in_cycle = True
                self.add(state)
                entered.append(state)
        return entered

    def find(self, chain: Chain) -> ChainState | None:
        """Returns the chain's state, or a draft of it if the chain is outside the cycle."""
        return self.get(chain.name) or self.draft(chain)

    def amend(self) -> None:
        """Brings each chain's terms up to date. Until its first day, they simply follow the rulebook."""
        context, looked_at, self._amended_to = self._context, self._amended_to, {}
        for state in self:
            spec = context.rulebook.product(context.code, min(context.trade_date, state.last_day))
            self._amended_to[state] = spec
            if looked_at.get(state) is spec:
                continue
            before = state.terms, state.step, state.last_day, state.pinned
            if state.first_day is not None and state.phase != "expired":
                self._amend_open(state, state.first_day)
            elif not state.trading_ended and (draft := self.draft(state.chain)):
                state.pinned = state.pinned or draft.last_day < self._context.trade_date
                state.last_day = state.last_day if state.pinned else draft.last_day
                state.terms, state.step = state.styled(draft.terms), draft.step
            if (state.terms, state.step, state.last_day, state.pinned) != before:
                self.changed(state)

    def _amend_open(self, state: ChainState, first_day: date) -> None:
        """Takes the rulebook's way of listing strikes (01.E), and the amendments that bind (01.J)."""
        rulebook, code = self._context.rulebook, self._context.code
        day = min(self._context.trade_date, state.last_day)
        if written := listing.terms_for(rulebook.product(code, first_day), state.chain):
            state.terms = state.terms.with_listing_of(written)
        state.take_terms(rulebook.bind(code, listing.table_of(state.chain), state.terms, first_day, day), day)

    def kept_terms(self, state: ChainState) -> list[str]:
        """Returns the keys in which a chain differs from one that would commence today."""
        today = listing.terms_for(self._context.spec, state.chain) or state.terms
        return [key for key, value in state.terms if value != getattr(today, key)]

    def terms_on(self, state: ChainState, day: date) -> Terms:
        """Returns a day's terms. Its exercises come after its roll, which may have brought an amendment."""
        context = self._context
        if state.first_day is None and day < state.last_day:
            terms = listing.processing_terms(context.rulebook.product(context.code, day), state.chain)
            return state.styled(terms or state.terms)
        return state.amended[1] if state.amended and day < state.amended[0] else state.terms

    def usual_last_day(self, state: ChainState) -> date:
        """Returns the last trading day by rule 01.I, though an operator may have moved it."""
        return listing.expiry_day(self._context.calendar, state.terms, state.chain)

    def fault_of_last_day(self, state: ChainState, day: date, now: int) -> str | None:
        """Returns why a chain's last trading day cannot move to `day`, if it cannot."""
        context, future = self._context, state.chain.underlying.legs[0]
        if not context.calendar.is_business_day(day):
            return f"{day} is not a business day"
        if context.sessions.close(day) <= now:
            return f"The close of {day} has passed"
        ends = listing.future_last_day(context.calendar, context.spec, future.month)
        return f"{future.name} ends before then, on {ends}" if day > ends else None

    def differing_terms(self) -> list[DifferingTerm]:
        """Returns where an unexpired chain follows the exchange's definition, against the rulebook."""
        found: list[DifferingTerm] = []
        for state in (each for each in self if each.defined.ts and each.phase != "expired"):
            written = listing.processing_terms(self._context.spec, state.chain) or state.terms
            for term, ours, said, in_force in (
                ("last_trading_day", self.usual_last_day(state), state.defined.last_day, state.last_day),
                ("style", written.style, state.defined.style, state.terms.style),
            ):
                if ours != said == in_force:
                    found.append({"chain": state.name, "term": term, "ours": str(ours), "theirs": str(said)})
        return found

    def restored(self) -> None:
        for state in sorted(self, key=lambda each: listing.listing_order(each.chain)):
            self._by_name[state.name] = self._by_name.pop(state.name)


def _dump(state: ChainState) -> Any:
    dump_terms = partial(Terms.model_dump, mode="json", exclude_defaults=True)
    return to_builtins(state, order="deterministic", enc_hook=dump_terms)


def _load(name: str, stored: dict[str, Any]) -> ChainState:
    read = TERMS_OF_TABLE[listing.table_of(convert(stored.get("chain"), Chain))].model_validate
    return convert(stored, ChainState, str_keys=True, dec_hook=lambda _, terms: read(terms))
