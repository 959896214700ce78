"""Finds messages in an archive with the input that gave each one, and input records, the latest first.

The files alone show which days have what is sought. Only those days are derived again, since only that tells
which record a message followed from, and which records had been used by then.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, lru_cache
from itertools import count, islice, takewhile
from typing import Any, Final, TypeVar

import orjson
from pydantic import SecretStr

from streams.kafka.patches.slow_records import RawRecord
from streams.model import topics
from streams.model.errors import BadRecord, OtherProduct
from streams.model.instruments import Symbols
from streams.model.parser import RecordParser
from streams.model.records import TYPE_OF_RECORD, Order, Quote, Record, Trade
from streams.model.times import parse_time
from streams.tools.archive.files import Day
from streams.tools.archive.rederive import Messages, OutputDiffers, Rederivation, entries_of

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
        self._derived = lru_cache(_DAYS_IN_MEMORY)(self._derive)
        self._extent = cache(self._read_extent)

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

        for number in self._days_back(until):
            sent, kept, published = self._extent(number)[0][topic], 0, []
            for _, value in islice(self._days[number].outputs(topic), sent):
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
        topic = topics.TOPIC_OF_TYPE[TYPE_OF_RECORD[kinds[0]]]

        def is_sought(record: Any) -> bool:
            return (
                type(record) in kinds
                and all(getattr(record, k) == v for k, v in equal.items())
                and test(record)
            )

        for number in self._days_back(until):
            if number == until.place[0] or any(map(is_sought, self._inputs(number, topic))):
                for event in reversed(self._derived(number)[0]):
                    record: Any = event.record
                    if event <= until and is_sought(record):
                        yield event, record

    def latest(
        self, until: Event, kind: type[R], test: Callable[[R], bool] = bool, **equal: object
    ) -> list[Event]:
        """The first that `records` gives, if there is one."""
        return [event for event, _ in islice(self.records(until, [kind], test, **equal), 1)]

    def _days_back(self, until: Event | None) -> range:
        return range(len(self._days) - 1 if until is None else until.place[0], -1, -1)

    def _read_extent(self, number: int) -> tuple[Counter[str], dict[str, int]]:
        """How many messages the day gave on each output, and the last offset that it used of each input."""
        sent: Counter[str] = Counter()
        last: dict[str, int] = {}
        self._days[number].check()
        for entry in entries_of(self._days[number]):
            sent.update(entry.sent)
            for span in entry.spans:
                last[span.topic] = max(span.last, last.get(span.topic, 0))
        return sent, last

    def _inputs(self, number: int, topic: str) -> Iterator[Record | None]:
        last = self._extent(number)[1].get(topic, -1)
        for raw in takewhile(lambda raw: raw.offset <= last, self._days[number].inputs(topic)):
            yield self._parse(raw.value, topic)

    def _parse(self, payload: bytes | None, topic: str) -> Record | None:
        with suppress(BadRecord, OtherProduct):
            return self._parser.parse(payload, topic)
        return None

    def _derive(self, number: int) -> tuple[list[Event], OutputDiffers | None]:
        """Of the many orders it keeps the subject's, and of ticks each book's last before a new strike.

        It goes on past output that differs, since another release may still give what is sought.
        """
        day, difference, places = self._days[number], None, count()
        again = Rederivation(day, self._secret, {})
        events: list[Event] = []
        ticks: dict[tuple[type, str], Event] = {}
        for entry in again.entries():
            output: Messages = {}
            for topic, raw in again.take_steps(entry):
                for name, each in (given := again.processor.outbox.take()).items():
                    output.setdefault(name, []).extend(each)
                event = self._event((number, next(places)), topic, raw, given)
                if topics.STRIKES in given:
                    events += ticks.values()
                    ticks.clear()
                if event.messages or not isinstance(event.record, Quote | Trade | Order | None):
                    events.append(event)
                elif isinstance(event.record, Quote | Trade):
                    ticks[type(event.record), event.record.symbol.name] = event
            difference = difference or again.difference(entry, output)
        return sorted(events), difference

    def _event(self, place: tuple[int, int], topic: str, raw: RawRecord | None, given: Messages) -> Event:
        messages = {t: [v for _, v in given[t] if v is not None] for t in _DECISIONS if t in given}
        if raw is None:
            return Event(place, "", b"", None, messages)
        record = None if topics.DEAD_LETTERS in given else self._parse(raw.value, topic)
        if isinstance(record, Order) and record.id != self._subject:
            messages.pop(topics.VERDICTS, None)
        source = f"{topic}, partition {self._days[0].index.partition}, offset {raw.offset}"
        return Event(place, source, raw.value or b"", record, messages)


def _agree(published: list[Fields], derived: list[Fields]) -> bool:
    """A later release may add fields, word a `detail` otherwise, and send other messages in between."""
    return len(published) == len(derived) and all(
        old.items() <= (new | {name: old.get(name) for name in ("seq", "detail")}).items()
        for old, new in zip(published, derived, strict=True)
    )
