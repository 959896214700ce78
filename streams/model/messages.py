"""Output messages as the bytes that are published, and the outbox that collects them."""
# Compiled with mypyc.

import base64
import codecs
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Final

import orjson
from librt.strings import BytesWriter
from mypy_extensions import i64

from streams.model.errors import BadRecord
from streams.model.times import format_time
from streams.model.topics import DEAD_LETTERS, OUTPUT_TOPICS

MESSAGE_VERSION: Final = 1
DEAD_LETTER_ORIGINAL_BYTES: Final = 16 * 1024
_HEAD: Final = re.compile(rb'\A(\{"type":"\w+","v":\d+,)("epoch":\d+,)?')

# A key and a value. A value of None is a tombstone.
Message = tuple[bytes, bytes | None]
# Where a record came from: topic, partition and offset; or file and line.
Source = Mapping[str, str | int]
Sink = Callable[[dict[str, list[Message]]], None]


def encode(value: object) -> bytes:
    # orjson returns its whole working buffer, kilobytes however short the text. These bytes are kept.
    return bytes(memoryview(orjson.dumps(value)))


def with_epoch(message: bytes, epoch: int) -> bytes:
    """The message, or its start, as it is in this epoch. One that was never restored, 0, is not written."""
    return _HEAD.sub(rb'\1"epoch":%d,' % epoch, message) if epoch else message


class Collector:
    """Takes one topic's messages, in order, and keeps them. A worker has one that writes them for Kafka."""

    def __init__(self) -> None:
        self.kept: list[Message] = []
        self._key, self._value = b"", BytesWriter()

    def append(self, message: Message) -> None:
        self.kept.append(message)

    def begin(self, key: bytes, length: i64) -> BytesWriter:
        """Starts a message that is written in pieces. Write exactly `length` bytes, and then call `end`."""
        self._key = key
        return self._value

    def end(self) -> None:
        self.kept.append((self._key, self._value.getvalue()))
        self._value.truncate(0)


class Outbox:
    """Messages not yet taken, in order, by topic."""

    def __init__(self, epoch: int = 0, topics: Mapping[str, Collector] | None = None) -> None:
        self.epoch = epoch  # of the prefix, which a restore begins. It is none of Kafka's epochs
        # These are never replaced, so a writer may hold on to one.
        self.topics = dict(topics or {topic: Collector() for topic in OUTPUT_TOPICS})
        self._sink: Sink | None = None
        self._above = 0

    def put(self, topic: str, message: Message) -> None:
        self.topics[topic].append(message)

    def drain(self) -> None:
        """Within `draining`, hands the messages on if enough have gathered."""
        if self._sink is not None and len(self) > self._above:
            self._sink(self.take())

    def __len__(self) -> int:
        return sum(len(each.kept) for each in self.topics.values())

    def take(self) -> dict[str, list[Message]]:
        taken = {}
        for topic, each in self.topics.items():
            if each.kept:
                taken[topic], each.kept = each.kept, []
        return taken

    @contextmanager
    def draining(self, sink: Sink, above: int) -> Iterator[None]:
        """Hand messages to `sink` once about `above` have gathered, even in the middle of a record.

        Not for a caller that commits messages together with the state that they came from.
        """
        self._sink, self._above = sink, above
        try:
            yield
        finally:
            self._sink = None

    def dead_letter(
        self,
        error: BadRecord,
        source: Source,
        original: bytes | None,
        *,
        ts: int | None = None,
        product: str | None = None,
        length: int | None = None,
    ) -> None:
        """`length` is the record's whole length, where `original` is only its start."""
        original = original or b""
        length = len(original) if length is None else length
        start = original[:DEAD_LETTER_ORIGINAL_BYTES]
        try:
            # The cut may fall inside a character; that alone does not make the record binary.
            text = codecs.getincrementaldecoder("utf-8")().decode(start, final=len(start) == length)
            encoding = "utf-8"
        except UnicodeDecodeError:
            text, encoding = base64.b64encode(start).decode(), "base64"
        message = {
            "type": "dead_letter",
            "v": MESSAGE_VERSION,
            "product": product,
            "ts": None if ts is None else format_time(ts),
            "reason": error.reason,
            "detail": error.detail,
            "source": source,
            "original": text,
            "original_encoding": encoding,
            "original_length": length,
        }
        self.topics[DEAD_LETTERS].append((error.reason.encode(), with_epoch(encode(message), self.epoch)))
