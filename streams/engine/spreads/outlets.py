"""The keys of `spreads`. Each publishes only what has changed, and conflation can thin that out."""
# Compiled with mypyc.

from typing import Final

from streams.engine.common.context import Context
from streams.engine.snapshot import StoredWindow
from streams.model.times import MILLISECOND, NEVER
from streams.model.topics import SPREADS

# Cited for a product that has no spread options, and so no rule of its own that defines a spread.
_WHEAT_CHAPTER: Final = "14D"


class Outlet:
    """One key. It is offered a message's own fields as text, without the head before and the rule after."""

    def __init__(self, outlets: "Outlets", key: str) -> None:
        self._outlets = outlets
        self._context = context = outlets.context
        self._numbering = context.publisher.numbering[SPREADS]
        self._messages = context.publisher.outbox.topics[SPREADS]
        self._head = context.publisher.head("implied_leg" if "@" in key else "spread")
        self._rule = b""
        self._key = key.encode()
        self._is_stored = True
        self.key = key
        self.published = b""
        self.held = b""
        self.window_ends = 0
        self.cite(None)

    def cite(self, chapter: str | None) -> None:
        """Names this chapter in later messages. None: that of the product's spread options."""
        terms = self._context.spec.spread_options
        self._rule = f',"rule":"{chapter or (terms.chapter if terms else _WHEAT_CHAPTER)}01.B"}}'.encode()

    def set_stored(self, is_stored: bool) -> None:
        """What was last published need not be stored while it follows from the books."""
        if is_stored != self._is_stored:
            self._is_stored = is_stored
            self._outlets.table.update(self.key, self if is_stored else None)

    def assume(self, fields: bytes) -> None:
        """Takes this to be what was last published, unless that was stored."""
        if self.key not in self._outlets.table.rows:
            self.published = fields

    def offer(self, fields: bytes) -> None:
        outlets = self._outlets
        if len(self.held) > 0:
            if fields == self.held:
                return
            self._hold(b"")
        if fields == self.published:
            return
        if outlets.window and self._context.now < self.window_ends:
            self._hold(fields)
            outlets.due = min(outlets.due, self.window_ends)
        else:
            self.publish(fields)

    def _hold(self, fields: bytes) -> None:
        self.held = fields
        self._outlets.table.changed(self.key)

    def publish(self, fields: bytes) -> None:
        numbering, now = self._numbering, self._context.now
        message = b"%b%b%b%b%b" % (self._head, numbering.stamp(now), numbering.ending, fields, self._rule)
        self._messages.append((self._key, message))
        self.published = fields
        if self._is_stored:
            self.held, self.window_ends = b"", now + self._outlets.window
            self._outlets.table.put(self.key, self)


def _dump(outlet: Outlet) -> StoredWindow:
    return StoredWindow(outlet.window_ends, outlet.published.decode(), outlet.held.decode() or None)


class Outlets:
    """Conflation publishes at most one message for a key in a `window` of event time, and always the last.

    It stands between the pricers and the topic, so the rules still see every tick.
    """

    def __init__(self, context: Context) -> None:
        self.context = context
        self.window = context.settings.conflate * MILLISECOND
        self.table = context.store.converted("window", str, StoredWindow, _dump, self._load, watched=False)
        self.due = NEVER  # no held message is due before this

    def open(self, key: str) -> Outlet:
        return self.table.rows.get(key) or Outlet(self, key)

    def delete(self, key: str) -> None:
        self.table.remove(key)
        self.context.publisher.delete(SPREADS, key)

    def last_due(self) -> int:
        """Returns when the last held message is due, or 0 if there is none."""
        return max((each.window_ends for each in self.table.rows.values() if each.held), default=0)

    def release(self, until: int) -> None:
        """Publishes the held messages whose windows end by `until`."""
        self.due = NEVER
        for key in sorted([key for key, each in self.table.rows.items() if each.held]):
            outlet = self.table.rows[key]
            if outlet.window_ends <= until:
                outlet.publish(outlet.held)
            else:
                self.due = min(self.due, outlet.window_ends)

    def restored(self) -> None:
        """If conflation has been turned off, what it held goes now: the next tick would outdate it."""
        for outlet in self.table.rows.values():
            outlet.cite(None)
        self.release(0 if self.window else NEVER)

    def _load(self, key: str, stored: StoredWindow) -> Outlet:
        outlet = Outlet(self, key)
        outlet.window_ends = stored.ends
        outlet.published, outlet.held = stored.published.encode(), (stored.held or "").encode()
        return outlet
