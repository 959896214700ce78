"""Reads one output topic: what it held when the subscription opened, then what follows."""

import asyncio
import heapq
from collections import deque
from collections.abc import AsyncIterator, Iterator
from contextlib import AsyncExitStack, contextmanager
from dataclasses import dataclass
from typing import Any, Final, Generic, Literal, NamedTuple, Self, TypedDict, TypeVar, Unpack, overload

import orjson
from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition
from aiokafka.errors import KafkaError

from streams.client import messages as m
from streams.client.continuity import Continuity, HistoryChanged
from streams.kafka.clients import KafkaProblem, Unreachable, describe, reader, refusal
from streams.kafka.settings import Connection
from streams.kafka.tail import POLL_MS, partitions_of, read_to
from streams.kafka.topics import partition_of
from streams.model.topics import COMPACTED_TOPICS, DEAD_LETTERS, OUTPUT_TOPICS, VERDICTS

V_co = TypeVar("V_co", covariant=True)
Start = Literal["beginning", "end"]

_WIDENING: Final = 4


class SequenceGap(Exception):
    """A product's `seq` did not go up by one. Iterating again goes on with the message that showed it."""

    def __init__(self, topic: str, product: str, expected: int, found: int) -> None:
        super().__init__(topic, product, expected, found)
        self.topic, self.product, self.expected, self.found = topic, product, expected, found

    def __str__(self) -> str:
        cause = "messages are missing" if self.found > self.expected else "the count has gone back"
        return f"{self.topic}: expected seq {self.expected} of {self.product} but read {self.found}; {cause}"


class BadMessage(Exception):
    """Something other than a worker has written to the topic. The message names the record."""


@dataclass(frozen=True)
class Update(Generic[V_co]):
    key: str
    value: V_co
    """The message. None, on a compacted topic, says that the key was deleted."""
    live: bool
    """False for what the topic held when the subscription opened."""
    written_ms: int = 0
    """When a worker wrote it, by the wall clock, in milliseconds since the epoch."""

    @property
    def deleted(self) -> bool:
        return self.value is None


class _Read(NamedTuple):
    key: str
    value: Any
    written_ms: int


class Subscription(Generic[V_co]):
    """Made by `subscribe`, for one task and one use.

    Iterate over it for `present()` and then `updates()`; to call those yourself, open it with `async with`.
    """

    def __init__(
        self,
        connection: Connection,
        name: str,
        product: str | None,
        start: Start,
        last: int | None,
        epoch: int | None,
    ) -> None:
        self.epoch = epoch
        """That of every message which it gives. Unless one was asked for, it is None until the first."""
        self._connection, self._name, self._product = connection, name, product
        self._start, self._last = start, last
        self._compacted = name in COMPACTED_TOPICS
        self._stack = AsyncExitStack()
        self._used = False
        self._consumer: AIOKafkaConsumer | None = None
        self._history: AsyncIterator[list[_Read]] | None = None
        # Kept here and not in a generator, so that a loop that is left early loses nothing.
        self._held: deque[_Read] = deque()
        self._fetched: deque[ConsumerRecord] = deque()
        self._ends: dict[TopicPartition, int] = {}
        self._continuity: Continuity
        self._keys: set[str] = set()
        self._missed: list[_Read] = []  # deletions that are yet to be delivered
        self._seqs: dict[str, int] = {}
        self._failed = False

    async def __aenter__(self) -> Self:
        if self._used:
            raise RuntimeError("a subscription opens once; call subscribe() again")
        self._used = True
        with _as_problems():
            async with AsyncExitStack() as stack:
                partitions = await partitions_of(self._connection, self._name)
                # A dead letter or an unjudged order's verdict stays where its record was read.
                if self._product and self._name not in (DEAD_LETTERS, VERDICTS):
                    partitions = [partitions[partition_of(self._product, len(partitions))]]
                consumer = await stack.enter_async_context(reader(self._connection))
                consumer.assign(partitions)
                self._ends = await consumer.end_offsets(partitions)
                self._continuity = Continuity(self._connection, self._ends, compacted=self._compacted)
                self._consumer, self._history = consumer, self._read_history(consumer)
                self._stack = stack.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        self._consumer = None
        await self._stack.aclose()

    async def __aiter__(self) -> AsyncIterator[Update[V_co]]:
        async with AsyncExitStack() as stack:
            if self._consumer is None:
                await stack.enter_async_context(self)
            async for update in self.present():
                yield update
            async for update in self.updates():
                yield update

    async def present(self) -> AsyncIterator[Update[V_co]]:
        """What the topic held on opening, and then ends: if compacted, the latest value of each live key."""
        self._opened()
        while self._held or self._history is not None:
            if self._held:
                self._check_epoch(self._held[0].value)
                if not self._compacted:
                    self._check_seq(self._held[0].value)
                key, value, written_ms = self._held.popleft()
                yield Update(key, value, live=False, written_ms=written_ms)
            else:
                await self._hold_more()

    async def updates(self) -> AsyncIterator[Update[V_co]]:
        """What is committed after opening, without end. It waits through an outage of the brokers."""
        async for _ in self.present():
            pass
        consumer = self._opened()
        while True:
            await self._check_continuity()
            while self._missed:
                key, value, written_ms = self._missed.pop()
                yield Update(key, value, live=True, written_ms=written_ms)
            while self._fetched:
                record = self._fetched.popleft()
                if (read := self._decode(record)) is None:
                    continue
                try:
                    if read.value is not None:
                        self._check_epoch(read.value)
                        self._check_seq(read.value)
                except (SequenceGap, HistoryChanged):
                    self._fetched.appendleft(record)
                    raise
                if not self._compacted or self._track_key(read):
                    yield Update(read.key, read.value, live=True, written_ms=read.written_ms)
            with _as_problems():
                fetched = await consumer.getmany(timeout_ms=POLL_MS)
            self._continuity.note_fetch(consumer, fetched)
            for batch in fetched.values():
                self._fetched += batch

    async def _check_continuity(self) -> None:
        """Finds the deletions that compaction has hidden, once the reader has caught up again."""
        continuity = self._continuity
        with _as_problems():
            while True:
                try:
                    await continuity.check()
                    behind_at_ms = continuity.behind_at_ms
                    if behind_at_ms and (not self._fetched or self._fetched[-1].timestamp >= behind_at_ms):
                        gone = self._keys - await continuity.read_keys()
                        self._missed += [_Read(key, None, behind_at_ms) for key in sorted(gone)]
                        self._keys -= gone
                    return
                except (Unreachable, KafkaError) as error:
                    if refusal(error):
                        raise
                    await asyncio.sleep(POLL_MS / 1000)

    def _opened(self) -> AIOKafkaConsumer:
        if self._consumer is None:
            raise RuntimeError("the subscription is not open; use `async with subscribe(...) as name`")
        if self._failed:
            raise RuntimeError("reading the present was cut short; call subscribe() again")
        return self._consumer

    async def _hold_more(self) -> None:
        assert self._history is not None
        # A generator that raised looks finished, and half a state must not pass for the whole.
        self._failed = True
        with _as_problems():
            batch = await anext(self._history, None)
        self._failed = False
        if batch is None:
            self._history = None
        else:
            self._held += batch

    async def _read_history(self, consumer: AIOKafkaConsumer) -> AsyncIterator[list[_Read]]:
        if self._compacted:
            yield await self._read_state(consumer)
        elif self._last is not None:
            yield await self._read_last(consumer, self._last)
        elif self._start == "beginning":
            async for batch in self._read(consumer, self._ends):
                yield batch
        for partition, end in self._ends.items():
            consumer.seek(partition, end)

    async def _read(
        self, consumer: AIOKafkaConsumer, ends: dict[TopicPartition, int]
    ) -> AsyncIterator[list[_Read]]:
        async for records in read_to(ends, consumer, self._connection):
            self._continuity.note_read(records)
            yield [read for record in records if (read := self._decode(record))]

    async def _read_state(self, consumer: AIOKafkaConsumer) -> list[_Read]:
        state: dict[str, _Read] = {}
        async for batch in self._read(consumer, self._ends):
            for read in batch:
                state.pop(read.key, None)  # so that keys come in the order of their last change
                if read.value is not None:
                    state[read.key] = read
        self._keys = set(state)
        return list(state.values())

    async def _read_last(self, consumer: AIOKafkaConsumer, count: int) -> list[_Read]:
        tails = []
        for partition, first in (await consumer.beginning_offsets(list(self._ends))).items():
            # Commit markers, aborted records and other products take offsets too, so the window grows.
            found: list[_Read] = []
            end, span = self._ends[partition], 2 * count
            while len(found) < count and end > first:
                begin = max(first, end - span)
                consumer.seek(partition, begin)
                window: deque[_Read] = deque(maxlen=count - len(found))
                async for batch in self._read(consumer, {partition: end}):
                    window += batch
                found, end, span = [*window, *found], begin, span * _WIDENING
            tails.append(found)
        merged = list(heapq.merge(*tails, key=lambda read: read.written_ms))
        cut = max(0, len(merged) - count)
        self._seqs = {each["product"]: each["seq"] for _, each, _ in merged[:cut] if each.get("seq")}
        return merged[cut:]

    def _decode(self, record: ConsumerRecord) -> _Read | None:
        """None for a record that is not this subscriber's."""
        key = (record.key or b"").decode(errors="replace")
        if record.value is None:
            return _Read(key, None, record.timestamp) if self._compacted else None
        try:
            value = orjson.loads(record.value)
        except orjson.JSONDecodeError:
            value = None
        if not isinstance(value, dict) or not (
            self._name == DEAD_LETTERS
            or self._is_unjudged(value)
            or (type(value.get("seq")) is int and type(value.get("product")) is str)
        ):
            raise BadMessage(
                f"{record.topic}:{record.partition}:{record.offset} is not a Strikeline message;"
                " only workers should write to this topic"
            )
        if self._product and value.get("product") != self._product and not self._is_unjudged(value):
            return None
        return _Read(key, value, record.timestamp)

    def _is_unjudged(self, value: Any) -> bool:
        """Such a verdict has no product and no `seq`, and any subscriber may be waiting for it."""
        return self._name == VERDICTS and value.get("seq", 0) is None

    def _track_key(self, read: _Read) -> bool:
        """False for the deletion of a key never delivered: a tombstone does not name its product."""
        if read.value is not None:
            self._keys.add(read.key)
            return True
        known = read.key in self._keys
        self._keys.discard(read.key)
        return known

    def _check_epoch(self, value: Any) -> None:
        epoch = value.get("epoch", 0)
        if self.epoch is None:
            self.epoch = epoch
        elif epoch != self.epoch:
            raise HistoryChanged(
                f"{self._connection.topic(self._name)} has a message of epoch {epoch}, not {self.epoch}:"
                " the prefix has been restored from an archive"
            )

    def _check_seq(self, value: Any) -> None:
        if self._name == DEAD_LETTERS or self._is_unjudged(value):
            return
        product, seq = value["product"], value["seq"]
        # The first may be any number, since retention removes the oldest.
        expected = self._seqs.get(product, seq - 1) + 1
        if seq != expected and self._compacted:
            if seq < expected - 1:
                topic = self._connection.topic(self._name)
                raise HistoryChanged(f"{topic} has gone back: {product}'s seq {seq} follows {expected - 1}")
            self._continuity.note_behind()
        elif seq != expected:
            del self._seqs[product]
            raise SequenceGap(self._connection.topic(self._name), product, expected, seq)
        self._seqs[product] = seq


class _Options(TypedDict, total=False):
    brokers: str | None
    prefix: str | None
    connection: Connection | None
    product: str | None
    epoch: int | None


class _LogOptions(_Options, total=False):
    start: Start
    last: int | None


@overload
def subscribe(
    topic: Literal["spreads"], **options: Unpack[_Options]
) -> Subscription[m.Spread | m.ImpliedLeg | None]: ...
@overload
def subscribe(topic: Literal["ladders"], **options: Unpack[_Options]) -> Subscription[m.Ladder | None]: ...
@overload
def subscribe(topic: Literal["bands"], **options: Unpack[_Options]) -> Subscription[m.Band | None]: ...
@overload
def subscribe(
    topic: Literal["status"], **options: Unpack[_Options]
) -> Subscription[m.Status | m.Heartbeat | None]: ...
@overload
def subscribe(
    topic: Literal["exposures"], **options: Unpack[_Options]
) -> Subscription[m.Exposure | None]: ...
@overload
def subscribe(
    topic: Literal["positions"], **options: Unpack[_Options]
) -> Subscription[m.Position | None]: ...
@overload
def subscribe(topic: Literal["breaks"], **options: Unpack[_LogOptions]) -> Subscription[m.Break]: ...
@overload
def subscribe(topic: Literal["futures"], **options: Unpack[_Options]) -> Subscription[m.Future | None]: ...
@overload
def subscribe(
    topic: Literal["outlook"], **options: Unpack[_Options]
) -> Subscription[m.Outlook | m.Projection | None]: ...
@overload
def subscribe(topic: Literal["premiums"], **options: Unpack[_Options]) -> Subscription[m.Premiums | None]: ...
@overload
def subscribe(
    topic: Literal["instruments"], **options: Unpack[_Options]
) -> Subscription[m.Instrument | None]: ...
@overload
def subscribe(topic: Literal["strikes"], **options: Unpack[_LogOptions]) -> Subscription[m.Strikes]: ...
@overload
def subscribe(topic: Literal["verdicts"], **options: Unpack[_LogOptions]) -> Subscription[m.Verdict]: ...
@overload
def subscribe(topic: Literal["exercises"], **options: Unpack[_LogOptions]) -> Subscription[m.Outcome]: ...
@overload
def subscribe(
    topic: Literal["dead-letters"], **options: Unpack[_LogOptions]
) -> Subscription[m.DeadLetter]: ...
@overload
def subscribe(topic: str, **options: Unpack[_LogOptions]) -> Subscription[Any]: ...
def subscribe(
    topic: str,
    *,
    brokers: str | None = None,
    prefix: str | None = None,
    connection: Connection | None = None,
    product: str | None = None,
    start: Start = "beginning",
    last: int | None = None,
    epoch: int | None = None,
) -> Subscription[Any]:
    """Reads an output topic's committed messages: the present, then updates. `topic` has no prefix.

    `brokers` and `prefix` say where; for TLS or SASL give a `connection` instead. `product` keeps one
    product's messages. A compacted topic begins with its state. Any other begins at its beginning, at its
    end with `start="end"`, or with its latest N messages with `last=N`. `epoch` is that of an earlier
    subscription, for a program that keeps what it has read.

    Raises `ValueError` at once for a wrong argument. Reading raises `Unreachable`, `NoSuchTopic`, another
    `KafkaProblem`, `BadMessage`, `SequenceGap` or `HistoryChanged`.
    """
    if topic not in OUTPUT_TOPICS:
        raise ValueError(f"{topic!r} is not one of the output topics: {', '.join(OUTPUT_TOPICS)}")
    if start not in ("beginning", "end"):
        raise ValueError(f"start is {start!r}; give 'beginning' or 'end'")
    if last is not None and (type(last) is not int or last < 0 or start == "end"):
        raise ValueError(f"last is {last!r}; give a whole number from 0, and no start")
    if topic in COMPACTED_TOPICS and (start == "end" or last is not None):
        raise ValueError(f"{topic} is compacted, so it begins with its state; to skip that, read updates()")
    if product is not None and not (product.isascii() and product.isalnum()):
        raise ValueError(f"{product!r} is not a product code such as ZW")
    where = {name: value for name, value in (("brokers", brokers), ("prefix", prefix)) if value is not None}
    if connection and where:
        raise ValueError("give either a connection, or brokers and prefix")
    connection = connection or Connection.model_validate(where)
    return Subscription(connection, topic, product.upper() if product else None, start, last, epoch)


@contextmanager
def _as_problems() -> Iterator[None]:
    try:
        yield
    except KafkaError as error:
        raise refusal(error) or KafkaProblem(f"Kafka failed: {describe(error)}") from error
