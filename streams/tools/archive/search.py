"""Finds messages in an archive with the input that gave each one, and input records, the latest first.

The files alone show which days have what is sought. Only those days are derived again, since only that tells
which record a message followed from, and which records had been used by then.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, lru_cache
from itertools import islice, takewhile
from typing import Any, Final, TypeVar

import orjson
from pydantic import SecretStr

from streams.model import topics
from streams.model.errors import BadRecord, OtherProduct
from streams.model.instruments import Symbols
from streams.model.parser import RecordParser
from streams.model.records import TYPE_OF_RECORD, Order, Quote, Record, Trade
from streams.model.times import parse_time
from streams.tools.archive.files import Day
from streams.tools.archive.rederive import Rederivation, entries_of
from streams.worker.journal import Refuse, Use

Fields = dict[str, Any]
R = TypeVar("R")

_DECISIONS: Final[tuple[str, ...]] = (
    topics.STRIKES, topics.LADDERS, topics.BANDS, topics.STATUS, topics.VERDICTS, topics.EXERCISES,
    topics.DEAD_LETTERS,
)  # fmt: skip
_DAYS_IN_MEMORY: Final = 3


@dataclass(frozen=True, order=True)
class Event:
    """One input record, or one step of the clock, and the decisions that it gave. They sort as they came."""

    place: tuple[int, int]  # of its day among the partition's, and of it in that day
    source: str = field(compare=False)  # where the record is, in words
    payload: bytes = field(compare=False)
    record: Record | None = field(compare=False)  # None if there is none, or it was refused
    messages: dict[str, list[bytes]] = field(compare=False)


class Search:
    """Looks through one partition's days, for a question about `subject` as of the time `at`.

    Raises what `Rederivation` does.
    """

    def __init__(
        self, days: Sequence[Day], symbols: Symbols, subject: str, at: int, secret: SecretStr | None
    ) -> None:
        self.symbols, self._parser = symbols, RecordParser(symbols)
        self._days, self._subject, self._at, self._secret = days, subject, at, secret
        self._events = lru_cache(_DAYS_IN_MEMORY)(self._derive)
        self._extent = cache(self._read_extent)

    def messages(
        self, topic: str, until: Event | None = None, test: Callable[[Fields], bool] = bool, **equal: object
    ) -> Iterator[tuple[Event, Fields]]:
        """Those with the `equal` fields that pass the test, from the event `until` back."""
        texts = [orjson.dumps({name: value})[1:-1] for name, value in equal.items()]

        def is_sought(value: bytes | None) -> bool:
            if value is None or not all(text in value for text in texts):
                return False
            message = orjson.loads(value)
            is_due = message["ts"] is None or parse_time(message["ts"]) <= self._at
            return is_due and equal.items() <= message.items() and test(message)

        for number in self._days_back(until):
            sent, published, matching = self._extent(number)[0][topic], 0, 0
            for _, value in self._days[number].outputs(topic):
                published, matching = published + 1, matching + is_sought(value)
            if matching or published < sent:  # compaction may have taken it
                for event in self._events_back(number, until):
                    for value in filter(is_sought, reversed(event.messages.get(topic, ()))):
                        yield event, orjson.loads(value)

    def records(
        self, until: Event, kinds: Sequence[type[R]], test: Callable[[R], bool] = bool, **equal: object
    ) -> Iterator[tuple[Event, R]]:
        """Those that were used, have the `equal` fields and pass the test, from the event `until` back."""
        topic = topics.TOPIC_OF_TYPE[TYPE_OF_RECORD[kinds[0]]]

        def is_sought(record: Any) -> bool:
            return (
                type(record) in kinds
                and all(getattr(record, k) == v for k, v in equal.items())
                and test(record)
            )

        for number in self._days_back(until):
            if number == until.place[0] or any(map(is_sought, self._inputs(number, topic))):
                for event in self._events_back(number, until):
                    record: Any = event.record
                    if is_sought(record):
                        yield event, record

    def latest(
        self, until: Event, kind: type[R], test: Callable[[R], bool] = bool, **equal: object
    ) -> list[Event]:
        """The first that `records` gives, if there is one."""
        return [event for event, _ in islice(self.records(until, [kind], test, **equal), 1)]

    def _days_back(self, until: Event | None) -> range:
        return range(len(self._days) - 1 if until is None else until.place[0], -1, -1)

    def _events_back(self, number: int, until: Event | None) -> Iterator[Event]:
        return (each for each in reversed(self._events(number)) if until is None or each <= until)

    def _read_extent(self, number: int) -> tuple[Counter[str], dict[str, int]]:
        """How many messages the day gave on each output, and the last offset that it used of each input."""
        sent: Counter[str] = Counter()
        last: dict[str, int] = {}
        self._days[number].check()
        for entry in entries_of(self._days[number]):
            sent.update(entry.sent)
            for step in entry.steps:
                if isinstance(step, Use):
                    last[step.topic] = max(step.last, last.get(step.topic, 0))
        return sent, last

    def _inputs(self, number: int, topic: str) -> Iterator[Record | None]:
        last = self._extent(number)[1].get(topic, -1)
        for raw in takewhile(lambda raw: raw.offset <= last, self._days[number].inputs(topic)):
            yield self._parse(raw.value, topic)

    def _parse(self, payload: bytes | None, topic: str) -> Record | None:
        with suppress(BadRecord, OtherProduct):
            return self._parser.parse(payload, topic)
        return None

    def _derive(self, number: int) -> list[Event]:
        """Of the many orders it keeps the subject's, and of ticks each book's last before a new strike."""
        day = self._days[number]
        events: list[Event] = []
        ticks: dict[tuple[type, str], Event] = {}
        for place, (step, raw, given) in enumerate(Rederivation(day, self._secret, {}).consequences()):
            messages = {t: [v for _, v in given[t] if v is not None] for t in _DECISIONS if t in given}
            source, payload, record = "", b"", None
            if raw is not None and isinstance(step, Use | Refuse):
                source = f"{step.topic}, partition {day.index.partition}, offset {raw.offset}"
                payload = raw.value or b""
                record = None if topics.DEAD_LETTERS in given else self._parse(payload, step.topic)
            if isinstance(record, Order) and record.id != self._subject:
                messages.pop(topics.VERDICTS, None)
            event = Event((number, place), source, payload, record, messages)
            if topics.STRIKES in messages:
                events += ticks.values()
                ticks.clear()
            if messages or not (record is None or isinstance(record, Quote | Trade | Order)):
                events.append(event)
            elif isinstance(record, Quote | Trade):
                ticks[type(record), record.symbol.name] = event
        return sorted(events)
