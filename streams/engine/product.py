"""One product's state machine: it wires the parts together, and hands each record to its part."""
# Compiled with mypyc.

from collections.abc import Callable, Mapping
from datetime import date
from typing import Any

from streams.engine.bands.limits import DailyLimits
from streams.engine.bands.orders import Orders
from streams.engine.bands.published import Bands
from streams.engine.clearing.desk import Clearing
from streams.engine.clock import ProductClock
from streams.engine.commands import Commands, SettlementCommands, StrikeCommands, TradingCommands
from streams.engine.common.chains import Chains, ChainState
from streams.engine.common.context import NOW, Context
from streams.engine.common.verdicts import Verdicts
from streams.engine.expiry.lifecycle import Lifecycle
from streams.engine.guards import Guards
from streams.engine.outlook.views import Views
from streams.engine.roll import Roll
from streams.engine.settings import Trigger
from streams.engine.settlements.futures import Settlements
from streams.engine.settlements.premium_review import PremiumReview
from streams.engine.settlements.premiums import Premiums
from streams.engine.settlements.review import Review
from streams.engine.settlements.revisions import Revisions
from streams.engine.settlements.suspects import Suspects
from streams.engine.settling import Settling
from streams.engine.snapshot import Changes, Snapshots
from streams.engine.spreads.books import Book
from streams.engine.spreads.market import LegBook, Market
from streams.engine.spreads.pricer import SpreadPricer
from streams.engine.strikes.ladders import Ladders
from streams.engine.strikes.reference import ReferencePrice
from streams.engine.strikes.triggers import StrikeRules
from streams.engine.vitals import Vitals
from streams.model.errors import BadRecord
from streams.model.instruments import Chain, Future, Series
from streams.model.records import (
    Clock,
    Command,
    Instruction,
    Limit,
    Order,
    Position,
    Quote,
    Record,
    Settlement,
    Trade,
)


class ProductEngine:
    """The same records give the same bytes. Time comes from records alone, and never runs backward."""

    def __init__(self, context: Context) -> None:
        self.context = context
        self.chains = chains = Chains(context)
        self.settlements = settlements = Settlements(context, self._days_awaited)
        premiums = Premiums(context)
        self.limits = limits = DailyLimits(context, settlements)
        reference = ReferencePrice(context, settlements)
        self.bands = bands = Bands(context, premiums, limits)
        self.suspects = suspects = Suspects(context)
        self.revisions = revisions = Revisions(context, settlements)
        self.market = market = Market(context, chains, settlements, self._on_edge, suspects.is_disputed)
        self._ladders = ladders = Ladders(context, chains, bands, market)
        strikes = StrikeRules(
            context, chains, ladders, settlements, premiums, limits, reference, self._is_unsettled
        )
        self._strikes = strikes
        lifecycle = Lifecycle(context, chains, settlements, market, self._has_positions)
        self._lifecycle: Lifecycle = lifecycle
        verdicts = Verdicts(context)
        clearing = Clearing(context, chains, settlements, premiums, verdicts)
        self.clearing: Clearing = clearing
        review = Review(context, settlements, suspects, limits.ordinary, market.traded)
        premium_review = PremiumReview(context, settlements, premiums, suspects, limits.ordinary)
        settling = Settling(
            context, chains, settlements, premiums, suspects, review, premium_review, revisions, reference,
            bands, market, ladders, strikes, lifecycle, clearing, self._days_awaited, limits,
        )  # fmt: skip
        self._settling: Settling = settling
        roll = Roll(
            context,
            chains,
            settlements,
            premiums,
            limits,
            market,
            ladders,
            strikes,
            lifecycle,
            clearing,
            settling,
        )
        self.vitals = vitals = Vitals(context, chains, settlements, suspects, bands, clearing)
        self.views = views = Views(context, chains, market, settlements, premiums, suspects, limits, clearing)
        clearing.exercises.before_processing = views.publish
        self._clock = ProductClock(context, market, lifecycle, clearing, settling, vitals, roll.run, views)
        self._guards = Guards(context, chains, market, premiums, limits, clearing)
        self._commands = Commands(
            verdicts,
            StrikeCommands(context, chains, ladders, strikes, premiums, reference, clearing.accounts).actions
            | TradingCommands(
                context, chains, ladders, strikes, market, lifecycle, clearing.exercises
            ).actions
            | SettlementCommands(suspects, settling.confirm).actions,
        )
        self._handlers: dict[type, Callable[[Any], None]] = {
            Quote: market.on_quote,
            Trade: market.on_trade,
            Settlement: self._on_settlement,
            Limit: self._on_limit,
            Clock: self._on_clock,
            Order: Orders(context, chains, bands, verdicts).on_order,
            Position: self._on_position,
            Instruction: self._on_instruction,
            Command: self._on_command,
        }
        self._snapshots = Snapshots(
            context.code,
            {
                "core": context,
                "chain": chains,
                "settlements": settlements,
                "premiums": premiums,
                "suspects": suspects,
                "revision": revisions,
                "limits": limits,
                "resets": limits.resets,
                "expansion": limits.expansions,
                "reference": reference,
                "bands": bands,
                "market": market,
                "ids": verdicts,
                **clearing.state_parts,
                **views.state_parts,
            },
        )
        self._used = False  # since the last snapshot of changes

    @property
    def started(self) -> bool:
        return self._clock.started

    @property
    def heartbeat(self) -> int:
        """The time between heartbeats."""
        return self._clock.heartbeat

    @property
    def scheduled(self) -> int:
        """The next roll, session change, phase or final processing."""
        return self._clock.scheduled

    @property
    def next_final(self) -> int:
        """The next roll or final processing."""
        return self._clock.next_final

    @property
    def next_due(self) -> int:
        """Running the clock to any earlier time publishes nothing."""
        return self._clock.next_due

    def advance(self, to: int) -> None:
        """Run the clock to `to`. All that falls due is published, in order; of heartbeats, only the last."""
        self._used = True
        self._clock.advance(to)

    def run_timers(self, to: int) -> None:
        """The part of `advance` that can be done in steps without changing the output."""
        self._used = True
        self._clock.run_timers(to)

    def release_views(self) -> None:
        self._used = True
        self._clock.release_views()

    def apply(self, record: Record) -> None:
        """Raises `BadRecord` for a record that is refused, and is then at most evidence.

        A refused tick may count against a settlement, and a stale position shows what a notice was for.
        """
        market, clock = self.market, self._clock
        # Most records are a tick with a price that is known to pass, and nothing on the schedule before it.
        if (
            (type(record) is Quote or type(record) is Trade)
            and clock.day_start <= record.ts < clock.scheduled
            and (book := market.routine_book(record)) is not None
        ):
            if record.ts >= clock.next_due:
                clock.advance(record.ts)
            self._take(book, record)
        else:
            self.check_and_apply(record)

    def apply_if_light(self, tick: Quote | Trade) -> bool:
        """`apply`, if that takes the quick way and nothing at all falls due first. Otherwise it is False."""
        market, clock, ts = self.market, self._clock, tick.ts
        if not (
            clock.day_start <= ts < clock.quiet_until and ts < market.due and ts < self.context.views_due
        ):
            return False
        book = market.routine_book(tick)
        if book is not None:
            self._take(book, tick)
        return book is not None

    def _take(self, book: Book, tick: Quote | Trade) -> None:
        if tick.ts > self.context.now:
            self.context.now = tick.ts
        self._used = True
        if type(tick) is Quote and type(book) is LegBook:
            self.market.on_leg_quote(book, tick)
        else:
            self.market.on_tick(book, tick)

    def check_and_apply(self, record: Record) -> None:
        """The general way, with the same results as `apply`."""
        context, clock, ts = self.context, self._clock, record.ts
        outweighs = self._check(record, clock.trade_date_at(ts))
        if record.product == context.code:  # a clock record for every product feeds none
            context.fed = True
        self.advance(ts)
        listed = self.suspects.version
        if outweighs:
            assert isinstance(record, Quote | Trade)
            self._settling.follow_ticks(record)
            clock.clear_and_schedule()
        handler = self._handlers.get(type(record)) or self._inherited_handler(type(record))
        handler(record)
        if self.suspects.version != listed:
            clock.publish_heartbeat()

    def _check(self, record: Record, trade_date: date) -> bool:
        """Raises `BadRecord`. True: it is the tick with which the market outweighs a settlement."""
        try:
            self._guards.check(record, trade_date)
        except BadRecord as error:
            if not isinstance(record, Quote | Trade) or error.reason != "implausible_price":
                raise
            if self._settling.dissents(record, trade_date, refused=True):
                return True
            raise
        return (
            isinstance(record, Quote | Trade)
            and self.suspects.is_disputed(record.symbol.name)
            and self._settling.dissents(record, trade_date, refused=False)
        )

    def _inherited_handler(self, kind: type) -> Callable[[Any], None]:
        for base in kind.__mro__:
            if base in self._handlers:
                return self._handlers[base]
        raise TypeError(f"{kind.__name__} is not a type of record")

    def _on_settlement(self, record: Settlement) -> None:
        self._settling.on_settlement(record)
        if isinstance(record.symbol, Future):
            self._clock.clear_and_schedule()

    def _on_limit(self, limit: Limit) -> None:
        self.limits.put(limit)
        self._ladders.flush(all_bands=True)
        self.views.publish()

    def _on_clock(self, record: Clock) -> None:
        """It brings only its time, and `apply` has run the clock to that."""

    def _on_position(self, position: Position) -> None:
        try:
            self.clearing.on_position(position)
        finally:  # a stale position can still change a notice
            symbol = position.symbol
            if isinstance(symbol, Series) and self._lifecycle.follow_positions(symbol.chain):
                self._clock.clear_and_schedule(paced=True)
            else:
                self._clock.schedule_clearing()

    def _on_instruction(self, instruction: Instruction) -> None:
        self.clearing.on_instruction(instruction)
        self._clock.schedule_clearing()

    def _on_command(self, command: Command) -> None:
        with self._ladders.by_operator(command.operator):
            self._commands.on_command(command)
        self.clearing.exercises.replan()
        self._clock.clear_and_schedule()

    def _on_edge(self, pricer: SpreadPricer, trigger: Trigger, price: int, direction: int) -> None:
        self._strikes.on_edge(pricer, trigger, price, direction)

    def _is_unsettled(self, chain: ChainState) -> bool:
        return self._settling.is_unsettled(chain)

    def _has_positions(self, chain: Chain) -> bool:
        return chain in self.clearing.accounts.by_chain

    def _days_awaited(self) -> set[date]:
        return self._lifecycle.days_awaited() | self.clearing.exercises.days_awaited()

    def take_changes(self) -> Changes:
        """The parts of the state that have changed since this was last called."""
        if not (self._used or self.context.changed) or not self.started:
            return {}
        self.market.mark_books()
        changed, self.context.changed = self.context.changed, set()
        self._used = False
        core = [("core", ""), ("core", NOW)]
        return self._snapshots.dump(changed.difference(core)) | self._snapshots.dump_if_different(core)

    def snapshot(self) -> dict[str, bytes]:
        parts = self._snapshots.dump(self._snapshots.everything()) if self.started else {}
        return {key: value for key, value in parts.items() if value is not None}

    def restore(self, stored: Mapping[str, bytes]) -> None:
        self.context.changed.update(self._snapshots.load(stored))
        if self.started:
            self._used = True  # settings may have changed, and with them the state
            self.clearing.restored()
            self._clock.restored()
            for chain in self.chains:
                self._ladders.arm(chain)
