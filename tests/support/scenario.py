"""Runs tables of records through the engine, one record and its result a row.

    Scenario().play('''
        2027-01-11 13:30 | settle | ZCH27       | 600   |
                         | settle | ZCK27       | 614.5 |
        2027-01-12 09:00 | clock  | ZC          |       | listed -24..-4 commencement
                   09:01 | trade  | ZCH27-ZCK27 | -13   | pending -3 sale
    ''', watch.strikes("CSO.ZCH27-ZCK27"))

Times are Chicago's, and a row takes the date and time that it leaves out from the row above. The last
column is all that the watchers report, and any dead letter; a row with nothing else continues it.
`notation` has the records, and `watch` the results.
"""

from dataclasses import dataclass
from functools import cache
from itertools import count
from typing import Any

import orjson

from streams.engine.processor import Processor
from streams.engine.settings import EngineSettings
from streams.rulebook.book import Rulebook
from streams.rulebook.loader import load_rulebook
from tests.support import notation
from tests.support.consumer import Consumer, Json, Published
from tests.support.watch import Watcher


@cache
def built_in_rulebook() -> Rulebook:
    return load_rulebook()


def add_changes(stored: dict[str, bytes], processor: Processor) -> None:
    """Keep `stored` as the state topic would be after compaction."""
    for key, value in processor.take_changes().items():
        if value is None:
            stored.pop(key, None)
        else:
            stored[key] = value


@dataclass
class _Row:
    cells: list[str]
    expected: list[str]


class Scenario:
    """Keyword arguments are `EngineSettings`. All output goes through a `Consumer`'s checks."""

    def __init__(self, rulebook: Rulebook | None = None, **options: Any) -> None:
        self._rulebook = rulebook or built_in_rulebook()
        self._options = EngineSettings(**options)
        self.processor = Processor(self._rulebook, self._options)
        self.consumer = Consumer()
        self._stored: dict[str, bytes] = {}
        self._lines = count(1)
        self._day = self._time = ""

    def play(self, table: str, *watchers: Watcher) -> "Scenario":
        """Ends with a restart, so each table also proves that the stored changes add up to the state."""
        __tracebackhide__ = True
        for row in _rows(table):
            when, verb, symbol, terms = row.cells
            day, _, time = when.rpartition(" ")
            self._day, self._time = day or self._day, time or self._time
            moment = notation.chicago(f"{self._day} {self._time}")
            order_id = f"order-{len(self.consumer.log)}"
            results = _results(self.send(notation.record(moment, verb, symbol, terms, order_id)), watchers)
            assert results == row.expected, f"{' | '.join(row.cells)}: got {results}, not {row.expected}"
        self.restart()
        return self

    def send(self, record: Json | bytes | None, topic: str | None = None) -> list[Published]:
        payload = orjson.dumps(record) if isinstance(record, dict) else record
        self.processor.feed(payload, {"file": "scenario", "line": next(self._lines)}, topic)
        add_changes(self._stored, self.processor)
        return self.consumer.read(self.processor.outbox.take())

    def restart(self, rulebook: Rulebook | None = None, **options: Any) -> dict[str, list[str]]:
        """Returns the chains that keep old terms. A restart that is refused leaves all as it was."""
        rulebook, settings = rulebook or self._rulebook, self._options.model_copy(update=options)
        add_changes(self._stored, self.processor)
        assert self._stored == self.processor.snapshot(), "a change of state was not reported to its table"
        processor = Processor(rulebook, settings)
        processor.counts.update(self.processor.counts)
        kept = processor.restore(self._stored)
        self.processor, self._rulebook, self._options = processor, rulebook, settings
        return kept

    def change_terms(self, rulebook: Rulebook | None, *watchers: Watcher, **options: Any) -> list[str]:
        """Restarts on other terms, and returns what the watchers make of all that this publishes."""
        self.restart(rulebook, **options)
        return _results(self.consumer.read(self.processor.outbox.take()), watchers)

    def view(self, topic: str) -> dict[str, Json]:
        """The latest message of each key, less those deleted."""
        return self.consumer.compacted[topic]

    def messages(self, topic: str, key: str | None = None) -> list[Json]:
        log = self.consumer.log
        return [each.value for each in log if each.topic == topic and key in (None, each.key) and each.value]

    def listed(self, chain: str) -> list[float]:
        return self.view("ladders")[chain]["strikes"]

    def count(self, what: str) -> int:
        return sum(number for (name, _, _), number in self.processor.counts.items() if name == what)


def pick(message: Json, names: str) -> tuple[Any, ...]:
    return tuple(message[name] for name in names.split())


def _rows(table: str) -> list[_Row]:
    rows: list[_Row] = []
    for line in table.splitlines():
        if not line.strip() or line.lstrip().startswith("#"):
            continue
        cells = [cell.strip() for cell in line.split("|")]
        *given, result = cells + [""] * (5 - len(cells))
        if any(given):
            rows.append(_Row(given, []))
        if result:
            rows[-1].expected.append(result)
    return rows


def _results(published: list[Published], watchers: tuple[Watcher, ...]) -> list[str]:
    messages = [each.value for each in published if each.value]
    watched = [text for watcher in watchers for message in messages if (text := watcher(message))]
    return watched + [f"dead letter {each['reason']}" for each in messages if each["type"] == "dead_letter"]
