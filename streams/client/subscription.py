"""Reads one output topic: what it held when the subscription opened, then what follows."""

import heapq
from collections import deque
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack
from typing import Any, Final, Generic, Literal, Self, TypedDict, TypeVar, Unpack, overload

from aiokafka import ConsumerRecord
from msgspec import Struct, json

from streams.client import messages as m
from streams.client.continuity import Continuity, HistoryChanged
from streams.kafka.clients import reader
from streams.kafka.problems import as_problems
from streams.kafka.reading import Batches, extents
from streams.kafka.settings import Connection
from streams.kafka.topics import partition_of, partitions_of
from streams.model.topics import COMPACTED_TOPICS, DEAD_LETTERS, OUTPUT_TOPICS, VERDICTS

V_co = TypeVar("V_co", covariant=True)
Start = Literal["beginning", "end"]

_WIDENING: Final = 4
_loads: Final = json.Decoder().decode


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

    @classmethod
    def at(cls, record: ConsumerRecord) -> Self:
        place = f"{record.topic}:{record.partition}:{record.offset}"
        return cls(f"{place} is not a Strikeline message; only workers should write to this topic")


class Update(Struct, Generic[V_co], frozen=True, gc=False):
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


class Subscription(Generic[V_co]):
    """Made by `subscribe`, for one task and one use.

    Iterate over it for `present()` and then `updates()`; to call those yourself, open it with `async with`.
    """

    def __init__(
        self, connection: Connection, name: str, product: str | None, last: int | None, epoch: int | None
    ) -> None:
        self.epoch = epoch
        """That of every message which it gives. Unless one was asked for, it is None until the first."""
        self._connection, self._name, self._product, self._last = connection, name, product, last
        self._topic, self._compacted = connection.topic(name), name in COMPACTED_TOPICS
        self._stack: AsyncExitStack | None = None
        # Kept here and not in a generator, so that a loop that is left early loses nothing.
        self._unread: deque[ConsumerRecord] = deque()
        self._is_open = self._is_live = self._is_cut_short = False
        self._keys: set[str] = set()
        self._next_seqs: dict[str, int] = {}  # by product

    async def __aenter__(self) -> Self:
        if self._stack is not None:
            raise RuntimeError("a subscription opens once; call subscribe() again")
        with as_problems():
            async with AsyncExitStack() as self._stack:
                places = await partitions_of(self._connection, self._name)
                # A dead letter or an unjudged order's verdict stays where its record was read.
                if self._product and self._name not in (DEAD_LETTERS, VERDICTS):
                    places = [places[partition_of(self._product, len(places))]]
                following = reader(self._connection, fetch_max_wait_ms=100)
                consumer = await self._stack.enter_async_context(following)
                held = await extents(consumer, places)
                self._continuity = Continuity(self._connection, consumer, self._compacted, held)
                self._is_open, self._present = True, self._read_present(self._continuity)
                self._stack = self._stack.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        self._is_open = False
        if self._stack is not None:
            await self._stack.aclose()

    def __aiter__(self) -> AsyncIterator[Update[V_co]]:
        return self._deliver(present=True, updates=True)

    def present(self) -> AsyncIterator[Update[V_co]]:
        """What the topic held on opening, and then ends: if compacted, the latest value of each live key."""
        return self._deliver(present=True, updates=False)

    def updates(self) -> AsyncIterator[Update[V_co]]:
        """What is committed after opening, without end. It waits through an outage of the brokers."""
        return self._deliver(present=False, updates=True)

    async def _deliver(self, *, present: bool, updates: bool) -> AsyncIterator[Update[V_co]]:
        async with AsyncExitStack() as stack:
            if present and updates and not self._is_open:
                await stack.enter_async_context(self)
            if not self._is_open:
                raise RuntimeError("the subscription is not open; use `async with subscribe(...) as name`")
            if self._is_cut_short:
                raise RuntimeError("reading the present was cut short; call subscribe() again")
            unread, take = self._unread, self._take
            while updates or not self._is_live:
                is_wanted = present or self._is_live
                while unread:
                    if (update := take(unread.popleft())) is not None and is_wanted:
                        yield update
                with as_problems():
                    if self._is_live:
                        unread += await self._continuity.fetch(self._keys)
                    else:
                        await self._read_on()

    def _take(self, record: ConsumerRecord) -> Update[Any] | None:
        """Checks the next record. None if it is not this subscriber's."""
        key = (record.key or b"").decode("utf-8", "replace")
        if record.value is None:
            # A tombstone does not name its product, so only the keys that were delivered count.
            if key not in self._keys:
                return None
            self._keys.remove(key)
            return Update(key, None, True, record.timestamp)
        try:
            message = _loads(record.value)
            product, seq = message.get("product"), message.get("seq")
            follows = seq == self._next_seqs[product] and message.get("epoch", 0) == self.epoch
        except (ValueError, RecursionError, AttributeError, TypeError, KeyError):
            follows = False
        if follows:  # so it is a message of a product that has passed the checks below
            self._next_seqs[product] = seq + 1
        elif (message := self._decode(record)) is None:
            return None
        else:
            self._check_place(record, message)
        if self._compacted:
            self._keys.add(key)
        return Update(key, message, self._is_live, record.timestamp)

    def _decode(self, record: ConsumerRecord) -> Any:
        """None for another product's message. Raises `BadMessage`."""
        try:
            message = _loads(record.value)
            product, seq = message.get("product"), message.get("seq")
        except (ValueError, RecursionError, AttributeError):
            pass
        else:
            if (type(seq) is int and type(product) is str) or (self._name == DEAD_LETTERS and seq is None):
                return message if not self._product or product == self._product else None
            if seq is None and self._name == VERDICTS and "seq" in message:
                return message  # it is unjudged, and any subscriber may be waiting for it
        self._is_cut_short = not self._is_live
        raise BadMessage.at(record)

    def _check_place(self, record: ConsumerRecord, message: Any) -> None:
        """Raises if the message is of another epoch or out of sequence. Its record then stays the next."""
        epoch, product, seq = message.get("epoch", 0), message.get("product"), message.get("seq")
        self.epoch = epoch if self.epoch is None else self.epoch
        self._unread.appendleft(record)
        if epoch != self.epoch:
            raise HistoryChanged(
                f"{self._topic} has a message of epoch {epoch}, not {self.epoch}: the prefix has been"
                " restored from an archive"
            )
        # Of a compacted topic's present, most numbers are missing.
        if seq is not None and (self._is_live or not self._compacted):
            expected = self._next_seqs.get(product, seq)  # retention may have removed the oldest
            if self._compacted and seq < expected - 1:
                raise HistoryChanged(f"{self._topic} has gone back: {product}'s seq is {seq}, not {expected}")
            if self._compacted and seq != expected:
                self._continuity.note_behind()
            elif seq != expected:
                del self._next_seqs[product]
                raise SequenceGap(self._topic, product, expected, seq)
            self._next_seqs[product] = seq + 1
        self._unread.popleft()

    async def _read_on(self) -> None:
        # A generator that raised looks finished, and half a state must not pass for the whole.
        self._is_cut_short = True
        records = await anext(self._present, None)
        self._is_cut_short, self._is_live = False, records is None
        self._unread += records or ()

    async def _read_present(self, topic: Continuity) -> Batches:
        if self._compacted:
            state: dict[bytes, ConsumerRecord] = {}
            async for records in topic.read(topic.held):
                for record in records:
                    state.pop(record.key, None)  # so that keys come in the order of their last change
                    if record.value is not None:
                        state[record.key] = record
            yield list(state.values())
        elif self._last is None:
            async for records in topic.read(topic.held):
                yield records
        elif self._last:
            yield await self._read_last(topic, self._last)
        topic.begin()

    async def _read_last(self, topic: Continuity, count: int) -> list[ConsumerRecord]:
        tails = []
        for place, span in topic.held.items():
            # Commit markers, aborted records and other products take offsets too, so the window grows.
            found: list[ConsumerRecord] = []
            width = 2 * count
            while span and len(found) < count:
                window: deque[ConsumerRecord] = deque(maxlen=count - len(found))
                async for records in topic.read({place: span[-width:]}):
                    window += (each for each in records if each.value is not None and self._decode(each))
                found, span, width = [*window, *found], span[:-width], width * _WIDENING
            tails.append(found)
        merged = list(heapq.merge(*tails, key=lambda record: record.timestamp))
        passed_over = map(self._decode, merged[:-count])
        self._next_seqs = {each["product"]: each["seq"] + 1 for each in passed_over if each.get("seq")}
        return merged[-count:]


class _Options(TypedDict, total=False):
    brokers: str | None
    prefix: str | None
    connection: Connection | None
    product: str | None
    epoch: int | None


class _LogOptions(_Options, total=False):
    start: Start
    last: int | None


_Table = Subscription[V_co | None]  # of a compacted topic, where None is a deletion


@overload
def subscribe(topic: Literal["spreads"], **options: Unpack[_Options]) -> _Table[m.Spread | m.ImpliedLeg]: ...
@overload
def subscribe(topic: Literal["ladders"], **options: Unpack[_Options]) -> _Table[m.Ladder]: ...
@overload
def subscribe(topic: Literal["bands"], **options: Unpack[_Options]) -> _Table[m.Band]: ...
@overload
def subscribe(topic: Literal["status"], **options: Unpack[_Options]) -> _Table[m.Status | m.Heartbeat]: ...
@overload
def subscribe(topic: Literal["exposures"], **options: Unpack[_Options]) -> _Table[m.Exposure]: ...
@overload
def subscribe(topic: Literal["positions"], **options: Unpack[_Options]) -> _Table[m.Position]: ...
@overload
def subscribe(topic: Literal["futures"], **options: Unpack[_Options]) -> _Table[m.Future]: ...
@overload
def subscribe(topic: Literal["outlook"], **options: Unpack[_Options]) -> _Table[m.Outlook | m.Projection]: ...
@overload
def subscribe(topic: Literal["premiums"], **options: Unpack[_Options]) -> _Table[m.Premiums]: ...
@overload
def subscribe(topic: Literal["instruments"], **options: Unpack[_Options]) -> _Table[m.Instrument]: ...
@overload
def subscribe(topic: Literal["breaks"], **options: Unpack[_LogOptions]) -> Subscription[m.Break]: ...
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
    return Subscription(connection, topic, product and product.upper(), 0 if start == "end" else last, epoch)
