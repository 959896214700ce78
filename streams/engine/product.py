"""One product's state machine: it checks each record, runs the clock to it, and hands it to its part."""
# Compiled with mypyc.

from collections.abc import Collection, Mapping
from typing import assert_never

from streams.engine.clock import ProductClock
from streams.engine.commands import Commands
from streams.engine.common.context import Context
from streams.engine.definitions import Definitions
from streams.engine.guards import Guards
from streams.engine.new_terms import KeptTerms, NewTerms
from streams.engine.store import Store
from streams.engine.wiring import Parts
from streams.model import records as r
from streams.model.errors import BadRecord
from streams.model.instruments import Future
from streams.model.ticks import Quote, Trade
from streams.model.topics import INSTRUMENTS


class ProductEngine:
    """The same records give the same bytes. Time comes from records alone, and never runs backward."""

    def __init__(self, context: Context) -> None:
        self.context = context
        self._parts = parts = Parts(context)
        self.clock = ProductClock(parts)
        self._guards = Guards(parts)
        self._commands = Commands(parts, context)
        self._definitions = Definitions(parts)
        # The parts that reports and metrics read.
        self.chains = parts.chains
        self.suspects = parts.suspects
        self.market = parts.market
        self.limits = parts.limits
        self.bands = parts.bands
        self.clearing = parts.clearing
        self.vitals = self.clock.vitals

    @property
    def started(self) -> bool:
        return self.context.now > 0

    def apply(self, record: r.Record) -> None:
        """Uses any record. Raises `BadRecord` for one that is refused, and is then at most evidence.

        A refused tick may count against a settlement, and a stale position shows what a notice was for.
        """
        if type(record) is Quote or type(record) is Trade:
            self.on_tick(record)
            return
        if isinstance(record, r.Snapshot):
            self._on_snapshot(record)
            return
        parts, clock = self._parts, self.clock
        day, definition = clock.trade_date_at(record.ts), r.definition_in(record)
        self._guards.check(record, day)
        if definition is not None:
            self._definitions.check(definition, day)
        if record.product == self.context.code:  # a clock record for every product is none of its own
            self.context.note_record()
        clock.advance(record.ts)
        suspects_before = self.suspects.version
        if definition is not None and self._definitions.take(definition):
            clock.clear_and_schedule(paced=True)
        if isinstance(record, r.Order):
            parts.orders.on_order(record)
        elif isinstance(record, r.Settlement):
            parts.on_settlement(record)
            if isinstance(record.symbol, Future):  # it may release a held expiry, or start a revision
                clock.clear_and_schedule()
        elif isinstance(record, r.Limit):
            parts.limits.put(record)
            parts.ladders.flush(all_bands=True)
            clock.publish_views()
        elif isinstance(record, r.TradeCancel):
            # The roll has made an earlier day's trades final.
            if record.ts >= clock.day_start and self.market.bust(record):
                parts.strikes.on_edges(self.market.take_edges_reached())  # of the trade that is now the last
                parts.strikes.on_bust(record.symbol.name, record.id)
        elif isinstance(record, (r.Position, r.Fill, r.FillCancel)):
            self._on_lots(record)
        elif isinstance(record, r.Instruction):
            self.clearing.notices.on_instruction(record)
            clock.follow_clearing()
        elif isinstance(record, r.Assignment):
            self.clearing.assignments.on_assignment(record)
            clock.follow_clearing()
        elif isinstance(record, r.Command):
            self._commands.on_command(record)
            clock.clear_and_schedule()
        elif not isinstance(record, (r.Clock, Quote, Trade, r.Definition)):
            assert_never(record)
        if self.suspects.version != suspects_before:
            clock.publish_heartbeat()

    def take_evidence(self, record: r.Record) -> None:
        """Notes a partner's record that `is_limit_evidence`. It moves no time and refuses nothing."""
        self.limits.take_copy(record)
        if self.started:
            self.clock.schedule()

    def on_tick(self, tick: Quote | Trade) -> None:
        """Puts a tick in its book, and lists the strikes that it calls for. Raises `BadRecord`.

        Most ticks skip the guards: their prices are inside bounds that an earlier tick had worked out, and
        nothing on the schedule comes before them.
        """
        market, clock = self.market, self.clock
        book = market.books.get(tick.name)
        if book is not None and clock.day_start <= tick.ts < clock.scheduled and book.admits(tick):
            clock.advance(tick.ts)
            suspects_changed = False
        else:
            suspects_changed = self._check_and_advance(tick)
            book = market.open_book(tick.symbol)
        market.on_tick(book, tick)
        if len(market.edges_reached) > 0:
            self._parts.strikes.on_edges(market.take_edges_reached())
        if suspects_changed:
            clock.publish_heartbeat()

    def _check_and_advance(self, tick: Quote | Trade) -> bool:
        """Guards a tick, and weighs it against its settlement. Returns whether the suspects changed."""
        parts, clock = self._parts, self.clock
        day = clock.trade_date_at(tick.ts)
        try:
            self._guards.check_tick(tick, day)
        except BadRecord as error:
            decides = error.reason == "implausible_price" and parts.review.weigh_tick(tick, day, refused=True)
            if not decides:
                raise
        else:
            decides = parts.review.weigh_tick(tick, day, refused=False)
        self.context.note_record()
        clock.advance(tick.ts)
        parts.instruments.note(tick.symbol.legs)
        suspects_before = self.suspects.version
        if decides:
            parts.follow(parts.review.side_with_market(tick))
            clock.clear_and_schedule()
        return self.suspects.version != suspects_before

    def _on_snapshot(self, snapshot: r.Snapshot) -> None:
        """A file's snapshots go to every product, so one starts no product and is no sign of its feed."""
        if self.started:
            self.clock.advance(snapshot.ts)
        try:
            self.clearing.holdings.on_snapshot(snapshot)
        finally:
            if self.started:
                self._parts.lifecycle.update()
                self.clock.clear_and_schedule(paced=True)

    def _on_lots(self, record: r.Position | r.Fill | r.FillCancel) -> None:
        try:
            if isinstance(record, r.Position):
                self.clearing.holdings.on_position(record)
            else:
                self.clearing.holdings.on_fill(record)
        finally:  # a stale position can still change a notice
            self.clock.follow_clearing()
            if self._parts.lifecycle.follow_positions(record.symbol):
                self.clock.clear_and_schedule(paced=True)

    def republish(self, topics: Collection[str]) -> None:
        if self.started and INSTRUMENTS in topics:
            self._parts.instruments.republish()
        if self.started and self._parts.views.forget_published(topics):
            self.clock.request_views()

    def saved_store(self) -> Store:
        """The store, once what changes with every tick has been put in it."""
        if self.started:
            self.clock.save()
            self.market.save()
        return self.context.store

    def restore(self, stored: Mapping[str, bytes]) -> KeptTerms:
        self.context.store.restore(stored)
        has_new_terms = self.clock.restored()
        return NewTerms(self._parts, self.context, self.clock).apply() if has_new_terms else {}
