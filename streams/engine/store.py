"""A product's state, as typed tables that know which of their rows have changed.

A part asks the store for a table and keeps its state there. Each row is stored under a key of its own,
`<product>/<table>/<row>`, so a commit writes only the rows that changed. A table's form is any type that
msgspec encodes, and a stored row is checked against it. A form holds no set, whose order is arbitrary.
"""
# Compiled with mypyc.

from collections.abc import Callable, Mapping
from typing import Any, Generic, TypeVar

import msgspec

from streams.engine.migration import read_rows
from streams.engine.snapshot import Changes, SnapshotError, not_ours, seal
from streams.model.pauses import pause

Key = TypeVar("Key")
Value = TypeVar("Value")
Form = TypeVar("Form")

# The keys of the rows that have changed, by table.
Recent = dict["Table[Any, Any]", set[Any]]


class Table(Generic[Key, Value]):
    """Read `rows` freely, but change it through the methods. A table of one row keeps it under `""`."""

    def __init__(
        self,
        store: "Store",
        name: str,
        key: Callable[[str], Key],
        dump: Callable[[Value], Any],
        load: Callable[[Key, Any], Value],
        watched: bool,
    ) -> None:
        self.name = name
        self.rows: dict[Key, Value] = {}  # never replaced, so a part may hold on to it
        self.unsaved: set[Key] = set()
        self._store = store
        self._key = key
        self._dump = dump
        self._load = load
        self._watched = watched

    def changed(self, key: Key) -> None:
        """Call after changing a row in place."""
        self.unsaved.add(key)
        if self._watched:
            self._store.note(self, key)

    def put(self, key: Key, value: Value) -> None:
        self.rows[key] = value
        self.changed(key)

    def remove(self, key: Key) -> None:
        if key in self.rows:
            del self.rows[key]
            self.changed(key)

    def update(self, key: Key, value: Value | None) -> None:
        """Puts the value if it differs from the row. None removes the row."""
        if value is None:
            self.remove(key)
        elif value != self.rows.get(key):
            self.put(key, value)

    def encode(self, key: Key) -> bytes:
        pause()
        return seal(self._dump(self.rows[key]))

    def decode(self, item: str, state: Any) -> Key:
        """Adds a stored row, and returns its key."""
        key = self._key(item)
        self.rows[key] = self._load(key, state)
        return key


class Store:
    """The views and the heartbeat follow from the `watched` tables, and look again only when one changes."""

    def __init__(self, product: str) -> None:
        self.revision = 0  # goes up with each change of a watched table
        self.recent: Recent = {}  # those changes, since `take_recent`
        self._tables: dict[str, Table[Any, Any]] = {}
        self._product = product
        self._moved: list[str] = []  # stored keys whose rows a migration has taken elsewhere

    def table(
        self, name: str, key: Callable[[str], Key], form: type[Value], *, watched: bool = True
    ) -> Table[Key, Value]:
        """Makes a table whose rows are stored as they are. `key` reads a row's key back from its `str`."""
        return self.converted(name, key, form, lambda row: row, lambda _, row: row, watched=watched)

    def converted(
        self,
        name: str,
        key: Callable[[str], Key],
        form: type[Form],
        dump: Callable[[Value], Form],
        load: Callable[[Key, Form], Value],
        *,
        watched: bool = True,
    ) -> Table[Key, Value]:
        """Makes a table whose rows are stored in another form than they have in memory."""

        def check_and_load(row: Key, state: Any) -> Value:
            return load(row, msgspec.convert(state, form, str_keys=True))

        table = self._tables[name] = Table(self, name, key, dump, check_and_load, watched)
        return table

    def note(self, table: Table[Any, Any], key: object) -> None:
        self.recent.setdefault(table, set()).add(key)
        self.revision += 1

    def take_recent(self) -> Recent:
        recent, self.recent = self.recent, {}
        return recent

    def take_changes(self) -> Changes:
        changes: Changes = dict.fromkeys(self._moved)
        self._moved = []
        for table in self._tables.values():
            if table.unsaved:
                for key in sorted(table.unsaved):
                    changes[self._key(table.name, str(key))] = (
                        table.encode(key) if key in table.rows else None
                    )
                table.unsaved.clear()
        return changes

    def snapshot(self) -> dict[str, bytes]:
        return {
            self._key(table.name, str(key)): table.encode(key)
            for table in self._tables.values()
            for key in table.rows
        }

    def restore(self, stored: Mapping[str, bytes]) -> None:
        """Fills the tables. Rows that a migration moves are among the next changes, with their old keys."""
        for key in sorted(stored):
            pause()
            rows = read_rows(key, stored[key])
            keys = [self._key(name, item) for name, item, _ in rows]
            if key not in keys:
                self._moved.append(key)
            for name, item, state in rows:
                if name not in self._tables:
                    raise SnapshotError(
                        f"the stored state has a part, {key!r}, that this release does not know."
                        " Run the newer Strikeline that wrote it."
                    )
                try:
                    row = self._tables[name].decode(item, state)
                except ValueError as error:
                    raise not_ours(key, error) from None
                if keys != [key]:
                    self._tables[name].unsaved.add(row)

    def _key(self, table: str, item: str) -> str:
        return f"{self._product}/{table}/{item}" if item else f"{self._product}/{table}"
