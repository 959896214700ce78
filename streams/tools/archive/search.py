"""Finds messages in an archive with the input that gave each one, and input records, the latest first.

The files alone show which days have what is sought. Only those days are derived again, since only that tells
which record a message followed from, and which records had been used by then.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, lru_cache
from itertools import count, islice
from typing import Any, Final, TypeGuard, TypeVar

import orjson
from pydantic import SecretStr

from streams.kafka.patches.slow_records import RawRecord
from streams.model import topics as t
from streams.model.errors import BadRecord, OtherProduct
from streams.model.instruments import Symbols
from streams.model.parser import RecordParser
from streams.model.records import TYPE_OF_RECORD, Order, Quote, Record, Trade
from streams.model.times import parse_time
from streams.tools.archive.files import Day
from streams.tools.archive.rederive import OutputDiffers, Rederivation, sent_on

Fields = dict[str, Any]
R = TypeVar("R")

_DECISIONS: Final = (t.STRIKES, t.LADDERS, t.BANDS, t.STATUS, t.VERDICTS, t.EXERCISES, t.DEAD_LETTERS)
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
        self._derived = lru_cache(_DAYS_IN_MEMORY)(self._derive)
        self._sent, self._check = cache(sent_on), cache(Day.check)

    def messages(
        self, topic: str, until: Event | None = None, test: Callable[[Fields], bool] = bool, **equal: object
    ) -> Iterator[tuple[Event, Fields]]:
        """Those with the `equal` fields that pass the test, from the event `until` back."""
        texts = [orjson.dumps({name: value})[1:-1] for name, value in equal.items()]

        def is_sought(value: bytes) -> bool:
            if not all(text in value for text in texts):
                return False
            message = orjson.loads(value)
            is_due = message["ts"] is None or parse_time(message["ts"]) <= self._at
            return is_due and equal.items() <= message.items() and test(message)

        for number, day in self._days_back(until):
            sent, kept, published = self._sent(day)[topic], 0, []
            for _, value in islice(day.outputs(topic), sent):
                kept += 1
                if value and is_sought(value):
                    published.append(orjson.loads(value))
            if not published and kept == sent:  # with fewer, compaction may have taken it
                continue
            events, difference = self._derived(number)
            found = [(e, orjson.loads(v)) for e in events for v in e.messages.get(topic, ()) if is_sought(v)]
            if difference and (kept < sent or not _agree(published, [message for _, message in found])):
                raise difference
            yield from (each for each in reversed(found) if until is None or each[0] <= until)

    def records(
        self, until: Event, kinds: Sequence[type[R]], test: Callable[[R], bool] = bool, **equal: object
    ) -> Iterator[tuple[Event, R]]:
        """Those that were used, have the `equal` fields and pass the test, from the event `until` back."""
        topic = t.TOPIC_OF_TYPE[TYPE_OF_RECORD[kinds[0]]]

        def is_sought(each: Any) -> TypeGuard[R]:
            return type(each) in kinds and all(getattr(each, k) == v for k, v in equal.items()) and test(each)

        for number, day in self._days_back(until):
            read = (self._parse(raw, topic) for raw in day.inputs(topic, day.index.topics[topic].next))
            if number == until.place[0] or any(map(is_sought, read)):
                events = reversed(self._derived(number)[0])
                yield from ((e, e.record) for e in events if e <= until and is_sought(e.record))

    def latest(
        self, until: Event, kind: type[R], test: Callable[[R], bool] = bool, **equal: Any
    ) -> list[Event]:
        """The first that `records` gives, if there is one."""
        return [event for event, _ in islice(self.records(until, [kind], test, **equal), 1)]

    def _days_back(self, until: Event | None) -> Iterator[tuple[int, Day]]:
        for number in range(len(self._days) - 1 if until is None else until.place[0], -1, -1):
            self._check(self._days[number])
            yield number, self._days[number]

    def _parse(self, raw: RawRecord, topic: str) -> Record | None:
        with suppress(BadRecord, OtherProduct):
            return self._parser.parse(raw.value, topic)
        return None

    def _derive(self, number: int) -> tuple[list[Event], OutputDiffers | None]:
        """Of the many orders it keeps the subject's, and of ticks each book's last before a new strike.

        It goes on past output that differs, since another release may still give what is sought.
        """
        day, places = self._days[number], count()
        again = Rederivation(day, self._secret, {})
        events: list[Event] = []
        ticks: dict[tuple[type, str], Event] = {}

        def watch(topic: str, raw: RawRecord | None) -> None:
            given = again.take_messages()
            messages = {name: [v for _, v in each if v] for name, each in given.items() if name in _DECISIONS}
            record = self._parse(raw, topic) if raw and t.DEAD_LETTERS not in given else None
            if isinstance(record, Order) and record.id != self._subject:
                messages.pop(t.VERDICTS, None)
            source = f"{topic}, partition {day.index.partition}, offset {raw.offset}" if raw else ""
            event = Event((number, next(places)), source, (raw and raw.value) or b"", record, messages)
            if t.STRIKES in given:
                events.extend(ticks.values())
                ticks.clear()
            if messages or not isinstance(record, Quote | Trade | Order | None):
                events.append(event)
            elif isinstance(record, Quote | Trade):
                ticks[type(record), record.symbol.name] = event

        differences = [difference for _, _, difference in again.transactions(watch) if difference]
        return sorted(events), next(iter(differences), None)


def _agree(published: list[Fields], derived: list[Fields]) -> bool:
    """A later release may add fields, word a `detail` otherwise, and send other messages in between."""
    return len(published) == len(derived) and all(
        old.items() <= (new | {name: old.get(name) for name in ("seq", "detail")}).items()
        for old, new in zip(published, derived, strict=True)
    )
