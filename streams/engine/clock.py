"""One product's time: what falls due next, and the running of all that is due up to an instant."""
# Compiled with mypyc.

from collections.abc import Callable
from datetime import date

from streams.engine.clearing.desk import Clearing
from streams.engine.common.context import Context
from streams.engine.expiry.lifecycle import Lifecycle
from streams.engine.outlook.views import Views
from streams.engine.settling import Settling
from streams.engine.spreads.market import Market
from streams.engine.vitals import Vitals
from streams.model.times import NEVER, SECOND
from streams.rulebook.sessions import SessionState


class ProductClock:
    """Moves `context.now`, and only forward. It is told the time, and never reads it.

    Four things fall due: the schedule (rolls, session changes, phases, final processing and the end of a
    revision), the market's timers (stale quotes and conflated prices), the views, and the heartbeat.
    """

    def __init__(
        self,
        context: Context,
        market: Market,
        lifecycle: Lifecycle,
        clearing: Clearing,
        settling: Settling,
        vitals: Vitals,
        on_roll: Callable[[], None],
        views: Views,
    ) -> None:
        self._context = context
        self._market = market
        self._lifecycle = lifecycle
        self._clearing = clearing
        self._settling = settling
        self._vitals = vitals
        self._on_roll = on_roll
        self._views = views
        self.heartbeat = context.settings.heartbeat_s * SECOND
        self.day_start = 0
        self._day_end = 0
        self._session_changes: list[tuple[int, SessionState]] = []
        self.scheduled = NEVER  # the next roll, session change, phase or final processing
        self.next_final = NEVER  # the next roll or final processing
        self._trading_due = self._trading_final = NEVER  # the same two, leaving out clearing's
        self.quiet_until = 0  # the schedule and the heartbeat have nothing before this

    @property
    def started(self) -> bool:
        return self._context.now > 0

    @property
    def next_due(self) -> int:
        """Running the clock to any earlier time publishes nothing."""
        return min(self.quiet_until, min(self._market.due, self._context.views_due))

    def trade_date_at(self, ts: int) -> date:
        if self.day_start <= ts < self._day_end:
            return self._context.trade_date
        return self._context.calendar.trade_date(ts)

    def advance(self, to: int) -> None:
        """Run to `to`. All that falls due is published, in order; of heartbeats, only the last."""
        context = self._context
        if not self.started:
            context.now = to
            self._begin_trade_date(context.calendar.trade_date(to))
        if to < context.now:
            return
        beat = to - to % self.heartbeat
        if beat > context.last_heartbeat and beat >= context.now:
            self.run_timers(beat)
            context.now = context.last_heartbeat = beat
            self.publish_heartbeat()
            self.quiet_until = min(self.scheduled, beat + self.heartbeat)
        self.run_timers(to)
        context.now = to

    def run_timers(self, to: int) -> None:
        """The part of `advance` that can be done in steps without changing the output."""
        context, market = self._context, self._market
        while (due := min(self.scheduled, min(market.due, context.views_due))) <= to:
            # A quote that goes stale at `due` was last fresh just before it, so that comes first.
            if due == market.due:
                market.run_due()
                continue
            context.now = due
            if due == context.views_due or context.paced_until != NEVER:
                self._views.publish()  # as things stand before the schedule changes them
            if due != self.scheduled:
                continue
            if due == self._day_end:
                self._begin_trade_date(context.calendar.next_business_day(context.trade_date))
            else:
                if due == self._settling.revisions.due:
                    self._settling.end_revision()
                announce = self._lifecycle.still_trading() if context.follow_hours() else []
                self._lifecycle.update(announce)
                self.clear_and_schedule()

    def clear_and_schedule(self, *, paced: bool = False) -> None:
        """Call when a phase or a last trading day may have changed. Final processing that is due runs.

        What comes as a burst, as positions and revisions do, is `paced` like ticks. Each position changes
        every other holder's projection, so publishing at once would cost the square of their number.
        """
        self._clearing.run_due()
        self._schedule()
        if not (paced or self._settling.revisions.under_way):
            self._views.publish()

    def release_views(self) -> None:
        """Publish what is being paced, stamped with the time that it waits for. The clock stays put."""
        context = self._context
        if context.paced_until != NEVER:
            now, context.now = context.now, context.views_due
            self._views.publish()
            context.now = now
            self._views.schedule()

    def schedule_clearing(self) -> None:
        """Call when only positions or notices have changed."""
        processing = self._clearing.exercises.next_due()
        self.scheduled = min(self._trading_due, processing)
        self.next_final = min(self._trading_final, processing)
        self.quiet_until = min(self.scheduled, self._context.last_heartbeat + self.heartbeat)

    def restored(self) -> None:
        """The schedule is no part of a snapshot: it follows from the other parts, once they are loaded."""
        self._plan_day()
        self._schedule()

    def _begin_trade_date(self, trade_date: date) -> None:
        self._context.begin(trade_date)
        self._plan_day()
        self._context.follow_hours()
        self._on_roll()
        self.clear_and_schedule()

    def _plan_day(self) -> None:
        calendar, trade_date = self._context.calendar, self._context.trade_date
        self.day_start = calendar.roll(trade_date)
        self._day_end = calendar.roll(calendar.next_business_day(trade_date))
        self._session_changes = self._context.sessions.changes(trade_date)
        self._market.minute.plan()
        self._views.schedule()

    def _schedule(self) -> None:
        changes = [at for at, _ in self._session_changes if at > self._context.now]
        self._trading_due = min(
            self._day_end, self._lifecycle.next_due(), self._settling.revisions.due, *changes
        )
        self._trading_final = min(self._day_end, self._lifecycle.next_expiry())
        self.schedule_clearing()

    def publish_heartbeat(self) -> None:
        self._vitals.publish_heartbeat(self.scheduled)
