"""One product's time: what falls due next, and the running of all that is due up to an instant."""
# Compiled with mypyc.

from datetime import date
from hashlib import blake2b

from streams.engine.common.context import Context
from streams.engine.snapshot import START_AFRESH, Core, Now, SnapshotError
from streams.engine.vitals import Vitals
from streams.engine.wiring import Parts
from streams.model.times import NEVER, SECOND
from streams.model.topics import SPREADS


class ProductClock:
    """Sets the context's time, which nothing else does. It is told the time, and never reads it.

    Five things fall due. At one instant they come in this order: quotes that go stale, spreads that are
    paced or conflated, the views, the schedule (rolls, session changes, phases, final processing, the end
    of a revision and a partner's late evidence), and the heartbeat.
    """

    def __init__(self, parts: Parts) -> None:
        self._parts = parts
        self._context = context = parts.context
        self._market = parts.market
        self._views = parts.views
        self.vitals = Vitals(parts, context)
        self._core = context.store.table("core", str, Core, watched=False)
        self._now = context.store.table("now", str, Now, watched=False)
        self.heartbeat = context.settings.heartbeat_s * SECOND
        self.day_start = self._day_end = 0
        self.scheduled = NEVER  # the next roll, session change, phase or final processing
        self.next_final = NEVER  # the next roll or final processing
        self._trading_due = self._trading_final = NEVER  # the same two, leaving out clearing's
        self._last_heartbeat = 0
        self._quiet_until = 0  # the schedule and the heartbeat have nothing before this
        self._pace = context.settings.pace_s * SECOND
        self._minute_edge = NEVER  # the next start or end of the settlement minute
        self._viewed_revision = 0  # the store's, when the views were last published
        self._terms_digest = _digest(context)

    @property
    def next_due(self) -> int:
        """Running the clock to any earlier time publishes nothing."""
        market = self._market
        return min(min(self._quiet_until, self._views_due()), min(market.stale_due, market.held_due))

    def trade_date_at(self, ts: int) -> date:
        if self.day_start <= ts < self._day_end:
            return self._context.trade_date
        return self._context.calendar.trade_date(ts)

    def advance(self, to: int) -> None:
        """Runs to `to`. All that falls due is published, in order; of heartbeats, only the last."""
        context, market = self._context, self._market
        if to < context.now:
            return
        if (
            to >= self._quiet_until
            or to >= market.stale_due
            or to >= market.held_due
            or (to > context.now and to >= self._views_due())
        ):
            if not context.now:
                context.now = to
                self._roll(context.calendar.trade_date(to))
            beat = to - to % self.heartbeat
            if beat > self._last_heartbeat and beat >= context.now:
                self.run_timers(beat)
                context.now = self._last_heartbeat = beat
                self.publish_heartbeat()
                self._quiet_until = min(self.scheduled, beat + self.heartbeat)
            self.run_timers(to)
        context.now = to

    def run_timers(self, to: int) -> None:
        """Runs all that is due by `to` but the heartbeat. Doing so in steps does not change the output."""
        context, market = self._context, self._market
        while True:
            views_due = self._views_due()
            due = min(min(self.scheduled, views_due), min(market.stale_due, market.held_due))
            if due > to:
                return
            if due == market.stale_due:
                if stale := market.find_stale():
                    # A message of staleness bears the last instant at which the quote was fresh.
                    context.now = max(context.now, due - 1)
                    market.mark_stale(stale)
                continue
            context.now = max(context.now, due)  # new terms can make a roll overdue
            market.release(due)
            if due == views_due or (due == self.scheduled and self.views_pending()):
                self.publish_views()  # as things stand before the schedule changes them
            if due == self._day_end:
                self._roll(context.calendar.next_business_day(context.trade_date))
            elif due == self.scheduled:
                self._parts.follow_schedule()
                self.clear_and_schedule()

    def clear_and_schedule(self, *, paced: bool = False) -> None:
        """Runs any final processing that is due, and plans afresh. Call it when a phase may have changed.

        What comes as a burst, as positions and revisions do, is `paced` like ticks. Each position changes
        every other holder's projection, so publishing at once would cost the square of their number.
        """
        self.follow_clearing()
        self.schedule()
        if not (paced or self._parts.revisions.under_way):
            self.publish_views()

    def follow_clearing(self) -> None:
        """Runs any processing that is due, once the views have shown what it will do, and plans the next."""
        if self._parts.clearing.is_due():
            self.publish_views()
        self._parts.clearing.run_due()
        self._schedule_clearing()

    def _schedule_clearing(self) -> None:
        processing = self._parts.clearing.exercises.next_due()
        self.scheduled = min(self._trading_due, processing)
        self.next_final = min(self._trading_final, processing)
        self._quiet_until = min(self.scheduled, self._last_heartbeat + self.heartbeat)

    def publish_heartbeat(self) -> None:
        self.vitals.publish_heartbeat(self.scheduled)

    def publish_views(self) -> None:
        context, market = self._context, self._market
        if context.now >= self._minute_edge:
            if context.now == market.minute.end:
                market.minute.close(market.closing_books())
            self._find_minute_edge()
        self._views.publish()
        self._viewed_revision, market.has_news = context.store.revision, False
        if len(self._parts.clearing.accounts.resending.rows) > 0:
            self.request_views()

    def release_held(self) -> None:
        """Runs on until a revision has ended. What is paced is then sent with the time that it waits for."""
        if self._parts.revisions.under_way:
            self.advance(self._parts.revisions.due)
        context, market, now = self._context, self._market, self._context.now
        while market.held_due != NEVER:
            context.now = market.held_due
            market.release(context.now)
        context.now = now
        while self.views_pending():
            context.now = self._views_due()
            self.publish_views()
            context.now = now
            self._find_minute_edge()

    def request_views(self) -> None:
        """Has the views published at the next multiple of `pace_s`, even if nothing changes."""
        self._viewed_revision = -1

    def views_pending(self) -> bool:
        return self._market.has_news or self._context.store.revision != self._viewed_revision

    def _views_due(self) -> int:
        if not self.views_pending():
            return self._minute_edge
        now = self._context.now
        paced = now - now % self._pace + self._pace
        return paced if paced < self._minute_edge else self._minute_edge

    def _find_minute_edge(self) -> None:
        now, minute = self._context.now, self._market.minute
        self._minute_edge = minute.start if now < minute.start else minute.end if now < minute.end else NEVER

    def _roll(self, trade_date: date) -> None:
        self._begin(trade_date)
        self._context.follow_hours()
        self._parts.roll()
        self.clear_and_schedule()

    def _begin(self, trade_date: date) -> None:
        context, calendar = self._context, self._context.calendar
        context.trade_date, context.spec = trade_date, context.rulebook.product(context.code, trade_date)
        context.yesterday = calendar.previous_business_day(trade_date)
        context.not_open = {day for day in context.not_open if day >= trade_date}
        self.day_start = calendar.roll(trade_date)
        self._day_end = calendar.roll(calendar.next_business_day(trade_date))
        self._market.minute.plan(context.sessions.settlement(trade_date))
        self._find_minute_edge()

    def schedule(self) -> None:
        """Plans afresh, and publishes nothing."""
        context, parts, lifecycle = self._context, self._parts, self._parts.lifecycle
        changes = [at for at, _ in context.sessions.changes(context.trade_date) if at > context.now]
        waits = parts.revisions.due, parts.limits.next_due()
        self._trading_due = min(self._day_end, lifecycle.next_due(), *waits, *changes)
        self._trading_final = min(self._day_end, lifecycle.next_expiry())
        self._schedule_clearing()

    def save(self) -> None:
        """Brings the rows of the time and the day up to date. They change too often to do so as they go."""
        context, seq = self._context, self._context.publisher.seq
        now = context.now
        self._now.update("", Now(now, seq.pop(SPREADS), now - context.last_tick, now - context.tick_stamp))
        core = Core(
            rule_set=context.rulebook.rule_set,
            trade_date=context.trade_date,
            session=context.hours_state,
            halted=context.halted,
            not_open=sorted(context.not_open),
            has_had_record=context.has_had_record,
            last_heartbeat=self._last_heartbeat,
            views_pending=self.views_pending(),
            seq=seq,
            made_under=self._terms_digest,
        )
        self._core.update("", core)

    def restored(self) -> bool:
        """Takes up the stored time and plans afresh. Returns whether the state was made under other terms."""
        context, core, now = self._context, self._core.rows.get(""), self._now.rows.get("")
        if core is None and now is None:
            return False  # the product's time has not started
        if core is None or now is None:
            raise SnapshotError(f"the stored state of {context.code} is not whole: {START_AFRESH}.")
        context.now = now.now
        context.last_tick, context.tick_stamp = now.now - now.since_last_tick, now.now - now.since_tick_stamp
        context.hours_state, context.halted, context.not_open = core.session, core.halted, set(core.not_open)
        context.has_had_record = core.has_had_record
        for topic, seq in (core.seq | {SPREADS: now.spreads_seq}).items():
            context.publisher.numbering[topic].seq = seq
        self._last_heartbeat = core.last_heartbeat
        self._begin(core.trade_date)
        self._parts.restored()
        pending = core.views_pending or len(self._parts.clearing.accounts.resending.rows) > 0
        self._viewed_revision = -1 if pending else context.store.revision
        self.schedule()
        return core.made_under != self._terms_digest


def _digest(context: Context) -> str:
    """Sums up a product's terms. The secret and the signature bear on nothing that is stored."""
    unstored = {"assignment_secret", "signature"}
    settings = context.settings.model_dump_json(exclude_defaults=True, exclude=unstored)
    terms = context.rulebook.digest, context.rulebook.limit_partners(context.code), settings
    return blake2b(repr(terms).encode(), digest_size=6).hexdigest()
