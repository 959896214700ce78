"""What all parts of one product's engine share: its rules, its time, and where output goes."""
# Compiled with mypyc.

from collections import Counter
from collections.abc import Iterable
from datetime import date
from typing import Any, Final, Protocol

from streams.engine.common.publisher import Publisher
from streams.engine.settings import EngineSettings
from streams.model.messages import Outbox
from streams.model.times import NEVER, SECOND
from streams.model.topics import SPREADS
from streams.rulebook.book import DEFAULT_RULE_SET, Rulebook
from streams.rulebook.sessions import SessionState

# (what happened, product, label). Labels come from our own code, never from input.
Counts = Counter[tuple[str, str, str]]

# What is counted, and leaves no other trace in the state. The heartbeat says when each last happened.
_INCIDENTS: Final = {"prices_too_far": "price_too_far", "lots unassigned": "lots_unassigned"}

# The item of `core` that has what every tick changes, so that the rest need not be written with it.
NOW: Final = "now"


class StatePart(Protocol):
    """Owns the snapshot keys `<name>` or `<name>/<item>`. An item is `""` where there is only one."""

    def items(self) -> Iterable[str]: ...

    def dump(self, item: str) -> Any:
        """The item as JSON values, or None if it is gone."""

    def load(self, item: str, state: Any) -> None: ...


class Context:
    def __init__(
        self, code: str, rulebook: Rulebook, options: EngineSettings, outbox: Outbox, counts: Counts
    ) -> None:
        self.code = code
        self.rulebook = rulebook
        self.settings = options
        self.calendar = rulebook.calendar
        self.sessions = rulebook.sessions(code)
        self.spec = rulebook.products[code]
        self.publisher = Publisher(code, outbox)
        self.now = 0  # 0 until a record or the wall clock starts the product's time
        self.trade_date = date.min
        self.hours_state: SessionState = "closed"
        self.halted = False
        self.not_open: set[date] = set()  # trade dates on which, an operator says, the futures stay shut
        self.last_tick = 0  # the product's time at the last tick that was accepted
        self.tick_stamp = 0  # the newest time that an accepted tick has borne
        self.fed = False  # a record has come for this product; a tick alone need not set it
        self.incidents: dict[str, int] = {}
        self.last_heartbeat = 0
        self.changed: set[tuple[str, str]] = set()
        self.touches = 0  # goes up with each change that `touch` marks
        self.unseen: set[tuple[str, str]] = set()  # those of them that the views have yet to show
        self.paced_until = NEVER  # when the views are next published, if anything waits for that
        self.views_due = NEVER  # the same, or an edge of the settlement minute if that comes first
        self._views_unknown = False
        self._pace = options.pace_s * SECOND
        self._counts = counts

    @property
    def options(self) -> EngineSettings:
        """Another name for `settings`."""
        return self.settings

    @property
    def session(self) -> str:
        return "halted" if self.halted else self.hours_state

    @property
    def has_had_record(self) -> bool:
        """On the wall clock a product's time starts without one."""
        return self.fed or self.last_tick > 0

    def accept_tick(self, stamp: int) -> None:
        self.last_tick = self.now
        if stamp > self.tick_stamp:
            self.tick_stamp = stamp

    def hours_at(self, ts: int) -> SessionState:
        """The session at an instant of this trade date, halts aside."""
        state: SessionState = "closed"
        if self.trade_date not in self.not_open:
            for at, then in self.sessions.changes(self.trade_date):
                if at <= ts:
                    state = then
        return state

    def follow_hours(self) -> bool:
        """Returns whether the session changed."""
        before, self.hours_state = self.hours_state, self.hours_at(self.now)
        return self.hours_state != before

    def was_open(self, ts: int) -> bool:
        """A late tick is judged by the hours of its own time, and by a halt that stands now."""
        return not self.halted and (self.hours_state if ts >= self.now else self.hours_at(ts)) == "open"

    def begin(self, trade_date: date) -> None:
        self.trade_date = trade_date
        self.not_open = {day for day in self.not_open if day >= trade_date}
        self.spec = self.rulebook.product(self.code, trade_date)

    def publish(self, topic: str, key: str, kind: str, fields: dict[str, Any]) -> None:
        self.publisher.publish(topic, key, kind, self.now, fields)

    def touch(self, part: str, item: str = "") -> None:
        """Mark a piece of state for the next snapshot, and for what is derived from the state."""
        self.changed.add((part, item))
        self.unseen.add((part, item))
        self.touches += 1
        self.pace()

    def mark(self, part: str, item: str = "") -> None:
        """`touch`, for a piece from which nothing is derived."""
        self.changed.add((part, item))

    def pace(self) -> None:
        """Have the views published at the next multiple of `pace_s`."""
        if self.paced_until == NEVER:
            self.paced_until = self.now - self.now % self._pace + self._pace
            self.views_due = min(self.views_due, self.paced_until)

    def count(self, what: str, label: str = "", amount: int = 1) -> None:
        self._counts[what, self.code, label] += amount
        if incident := _INCIDENTS.get(what) or _INCIDENTS.get(f"{what} {label}"):
            self.incidents[incident] = self.now
            self.touch("core")

    def items(self) -> Iterable[str]:
        return ["", NOW]

    def dump(self, item: str) -> Any:
        if item == NOW:
            now = self.now
            return [now, self.publisher.numbering[SPREADS].seq, now - self.last_tick, now - self.tick_stamp]
        state: dict[str, Any] = {
            "trade_date": self.trade_date,
            "session": self.hours_state,
            "halted": self.halted,
            "last_heartbeat": self.last_heartbeat,
            "seq": {topic: seq for topic, seq in self.publisher.seq.items() if topic != SPREADS},
            "paced_until": None if self.paced_until == NEVER else self.paced_until,
        }
        if self.rulebook.rule_set != DEFAULT_RULE_SET:
            state["rule_set"] = self.rulebook.rule_set
        if self.not_open:
            state["not_open"] = sorted(self.not_open)
        if not self.has_had_record:
            state["unfed"] = True
        if self.incidents:
            state["incidents"] = dict(sorted(self.incidents.items()))
        return state

    def load(self, item: str, state: Any) -> None:
        if item == NOW:
            self.now, self.publisher.numbering[SPREADS].seq = state[:2]
            self.last_tick, self.tick_stamp = self.now - state[2], self.now - state[3]
            if self._views_unknown:
                self.pace()
            return
        self.begin(date.fromisoformat(state["trade_date"]))
        self.hours_state = state["session"]
        self.halted = state["halted"]
        self.not_open = {date.fromisoformat(day) for day in state.get("not_open", ())}
        self.fed = not state.get("unfed", False)
        self.incidents = dict(state.get("incidents", {}))
        self.last_heartbeat = state["last_heartbeat"]
        for topic, seq in state["seq"].items():
            self.publisher.numbering[topic].seq = seq
        self.paced_until = state.get("paced_until") or NEVER
        self._views_unknown = "paced_until" not in state  # an earlier release had none, so all are due
