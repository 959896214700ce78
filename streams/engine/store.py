"""A product's state, as typed tables that know which of their rows have changed.

A part asks the store for a table and keeps its state there. Each row is stored under a key of its own,
`<product>/<table>/<row>`, so a commit writes only the rows that changed. A table's form is any type that
msgspec encodes, and a stored row is checked against it. A form holds no set, whose order is arbitrary.
"""
# Compiled with mypyc.

from collections.abc import Callable, Mapping
from heapq import heapify, heappop
from typing import Any, Generic, TypeVar

import msgspec

from streams.engine.migration import read_rows
from streams.engine.snapshot import Changes, SnapshotError, not_ours, seal
from streams.model.pauses import pause

Key = TypeVar("Key")
Value = TypeVar("Value")
Form = TypeVar("Form")
# Gives the key and the value of a stored row. Raises `ValueError`.
_Load = Callable[[str, Any], tuple[Any, Any]]


class Table(Generic[Key, Value]):
    """Read `rows` freely, but change it through the methods. A table of one row keeps it under `""`."""

    def __init__(self, watcher: "Store | None", name: str, dump: Callable[[Value], Any], load: _Load) -> None:
        self.rows: dict[Key, Value] = {}  # never replaced, so a part may hold on to it
        self.unsaved: dict[Key, None] = {}  # in the order in which they changed
        self.load = load
        self._followers: list[set[Key]] = []
        self._watcher = watcher
        self._name = name  # with its product
        self._dump = dump

    def follow(self, keys: set[Key] | None = None) -> set[Key]:
        """Returns a set, new or given, that gets the key of each row that changes. The caller empties it."""
        self._followers.append(set() if keys is None else keys)
        return self._followers[-1]

    def changed(self, key: Key) -> None:
        """Call after changing a row in place."""
        self.unsaved[key] = None
        for keys in self._followers:
            keys.add(key)
        if self._watcher is not None:
            self._watcher.revision += 1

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

    def stored_key(self, key: Key) -> str:
        return f"{self._name}/{key}" if key != "" else self._name

    def encode(self, key: Key) -> bytes:
        pause()
        return seal(self._dump(self.rows[key]))


class Store:
    """The views and the heartbeat follow from the `watched` tables, and look again only when one changes."""

    def __init__(self, product: str) -> None:
        self.revision = 0  # goes up with each change of a watched table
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

        def check_and_load(item: str, state: Any) -> tuple[Key, Value]:
            return key(item), load(key(item), msgspec.convert(state, form, str_keys=True))

        self._tables[name] = Table(self if watched else None, f"{self._product}/{name}", dump, check_and_load)
        return self._tables[name]

    def take_changes(self) -> Changes:
        changes: Changes = dict.fromkeys(self._moved)
        self._moved = []
        for table in self._tables.values():
            if len(table.unsaved) > 0:
                for key in table.unsaved:
                    pause()
                    changes[table.stored_key(key)] = table.encode(key) if key in table.rows else None
                table.unsaved.clear()
        return changes

    def snapshot(self) -> dict[str, bytes]:
        return {each.stored_key(key): each.encode(key) for each in self._tables.values() for key in each.rows}

    def restore(self, stored: Mapping[str, bytes]) -> None:
        """Fills the tables. Rows that a migration moves are among the next changes, with their old keys."""
        heapify(waiting := list(stored))  # a sort could not pause
        while waiting:
            pause()
            key = heappop(waiting)
            loaded = [self._load(key, *row) for row in read_rows(key, stored[key])]
            if (keys := [table.stored_key(row) for table, row in loaded]) != [key]:
                self._moved += [] if key in keys else [key]
                for table, row in loaded:
                    table.unsaved[row] = None

    def _load(self, key: str, name: str, item: str, state: Any) -> tuple[Table[Any, Any], Any]:
        """Adds a row of the value that is stored under `key`. Returns its table, and its key in that."""
        if (table := self._tables.get(name)) is None:
            raise SnapshotError(
                f"the stored state has a part, {key!r}, that this release does not know."
                " Run the newer Strikeline that wrote it."
            )
        try:
            row, value = table.load(item, state)
        except ValueError as error:
            raise not_ours(key, error) from None
        table.rows[row] = value
        return table, row
