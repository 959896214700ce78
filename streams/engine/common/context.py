"""What all parts of one product's engine share: its rules, its time, its store, and where output goes."""
# Compiled with mypyc.

from collections import Counter
from datetime import date
from typing import Final, Literal

from streams.engine.common.publisher import Publisher
from streams.engine.settings import EngineSettings, WhoseBook
from streams.engine.store import Store
from streams.model.message_types import Fields, MessageType, Session
from streams.model.messages import Outbox
from streams.rulebook.book import DEFAULT_RULE_SET, Rulebook
from streams.rulebook.calendar import SessionState

CountName = Literal[
    # Of the input.
    "records", "gaps", "other_products", "dead_letters", "late_ticks", "unlisted", "repeated_ids",
    # Of strikes.
    "strikes_pending", "strikes_listed", "strikes_withdrawn", "strikes_delisted", "strikes_over_limit",
    "prices_too_far",
    # Of the other jobs.
    "suspect_settlements", "order_verdicts", "instruction_verdicts", "command_verdicts", "lots",
    "assignment_verdicts", "assignments_refused", "outcomes_corrected",
    # Of a worker.
    "messages", "forwarded_records",
]  # fmt: skip
# By what happened, its product and a label. Labels come from our own code, never from input.
Counts = Counter[tuple[CountName, str, str]]

# What is counted, and leaves no other trace in the state. The heartbeat says when each last happened.
_INCIDENTS: Final = {
    "prices_too_far": "price_too_far",
    "unassigned": "lots_unassigned",  # a label of `lots`
    "assignments_refused": "assignment_refused",
    "outcomes_corrected": "outcome_corrected",
}


class Context:
    """Parts read its attributes and never assign to them. The time is set by `ProductClock` alone."""

    def __init__(
        self, code: str, rulebook: Rulebook, settings: EngineSettings, outbox: Outbox, counts: Counts
    ) -> None:
        self.code = code
        self.rulebook = rulebook
        self.settings = settings
        self.calendar = rulebook.calendar
        self.sessions = rulebook.sessions(code)
        self.spec = rulebook.products[code]  # as amended up to the trade date
        self.publisher = Publisher(code, outbox)
        self.store = Store(code)
        self.now = 0  # 0 until a record or the wall clock starts the product's time
        self.trade_date = self.yesterday = date.min  # the second is the business day before
        self.hours_state: SessionState = "closed"
        self.halted = False
        self.not_open: set[date] = set()  # trade dates on which, an operator says, the futures stay shut
        self.has_had_record = False  # on the wall clock, a product's time starts without one
        self.last_tick = 0  # the product's time at the last tick that was accepted
        self.tick_stamp = 0  # the newest time that an accepted tick has borne
        self._incidents = self.store.table("incident", str, int)
        self.incidents = self._incidents.rows
        self._counts = counts

    @property
    def session(self) -> Session:
        return "halted" if self.halted else self.hours_state

    @property
    def book(self) -> WhoseBook:
        return self.settings.book or ("market" if self.rulebook.rule_set == DEFAULT_RULE_SET else "firm")

    def note_record(self) -> None:
        self.has_had_record = True

    def note_tick(self, stamp: int) -> None:
        self.has_had_record, self.last_tick = True, self.now
        if stamp > self.tick_stamp:
            self.tick_stamp = stamp

    def set_halted(self, halted: bool) -> None:
        self.halted = halted

    def set_open(self, day: date, *, is_open: bool) -> None:
        self.not_open = self.not_open - {day} if is_open else self.not_open | {day}

    def hours_at(self, ts: int) -> SessionState:
        """Returns the session at an instant of this trade date, halts aside."""
        state: SessionState = "closed"
        if self.trade_date not in self.not_open:
            for at, then in self.sessions.changes(self.trade_date):
                if at <= ts:
                    state = then
        return state

    def follow_hours(self) -> bool:
        """Brings the session up to date, and returns whether it changed."""
        before, self.hours_state = self.hours_state, self.hours_at(self.now)
        return self.hours_state != before

    def was_open(self, ts: int) -> bool:
        """A late tick is judged by the hours of its own time, and by a halt that stands now."""
        return not self.halted and (self.hours_state if ts >= self.now else self.hours_at(ts)) == "open"

    def send(self, kind: MessageType[Fields], key: str, fields: Fields) -> None:
        """Publishes a message at the product's time."""
        self.publisher.send(kind, key, self.now, fields)

    def count(self, what: CountName, label: str = "", amount: int = 1) -> None:
        self._counts[what, self.code, label] += amount
        if incident := _INCIDENTS.get(label if what == "lots" else what):
            self._incidents.put(incident, self.now)
