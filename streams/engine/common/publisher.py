"""Numbers one product's messages and puts them in the outbox."""
# Compiled with mypyc.

from typing import Final

import orjson
from librt.strings import BytesWriter
from mypy_extensions import i64

from streams.model.message_types import Fields, MessageType
from streams.model.messages import MESSAGE_VERSION, Collector, Outbox, with_epoch
from streams.model.pauses import pause
from streams.model.times import MINUTE, joined_time, minute_bytes
from streams.model.topics import DEAD_LETTERS, STATUS

_ENDINGS: Final = [b"%03d," % number for number in range(1000)]


class Publisher:
    def __init__(self, product: str, outbox: Outbox) -> None:
        self.product = product
        self.outbox = outbox
        self.numbering = {
            topic: Numbering(each) for topic, each in outbox.topics.items() if topic != DEAD_LETTERS
        }
        self._heads: dict[str, bytes] = {}

    @property
    def seq(self) -> dict[str, int]:
        """The last one on each topic."""
        return {topic: each.seq for topic, each in self.numbering.items()}

    def head(self, kind: str) -> bytes:
        """How a message begins, up to its time."""
        if kind not in self._heads:
            text = f'{{"type":"{kind}","v":{MESSAGE_VERSION},"product":"{self.product}","ts":"'
            self._heads[kind] = with_epoch(text.encode(), self.outbox.epoch)
        return self._heads[kind]

    def send(self, kind: MessageType[Fields], key: str, ts: int, fields: Fields) -> None:
        """Publishes a message on its type's topic. Its fields are written in the order in which they come."""
        pause()
        topic = kind.topic
        self.numbering[topic].send(key.encode(), self.head(kind.name), ts, orjson.dumps(fields)[1:])
        if topic == STATUS:  # every roll publishes a status, so this catches any long run of the clock
            self.outbox.drain()

    def delete(self, topic: str, key: str) -> None:
        """A tombstone. It has no value, so it takes no `seq`."""
        self.outbox.put(topic, (key.encode(), None))


class Numbering:
    """One product's messages on one topic, each of which takes the next `seq`."""

    def __init__(self, messages: Collector) -> None:
        self.seq: i64 = 0
        self.messages = messages
        # Many messages share their time and the thousands of their seq, so the text of those is kept.
        self._ts, self._minute = -1, -MINUTE
        self._thousands: i64 = 0
        self._minute_text, self._thousands_text, self._stamp = b"", b'","seq":', b""

    def send(self, key: bytes, head: bytes, ts: int, fields: bytes) -> None:
        """`head` is from `Publisher.head`, and `fields` is a JSON object without its opening brace."""
        self.begin(key, head, ts, len(fields)).write(fields)
        self.messages.end()

    def begin(self, key: bytes, head: bytes, ts: int, length: i64) -> BytesWriter:
        """Writes a message up to its fields. Write `length` bytes of those, then call `messages.end`."""
        seq = self.seq = self.seq + 1
        thousands = seq // 1000
        if thousands != self._thousands:
            self._thousands, self._thousands_text = thousands, f'","seq":{thousands or ""}'.encode()
            self._ts = -1
        if ts != self._ts:
            if not 0 <= ts - self._minute < MINUTE:
                self._minute, self._minute_text = ts - ts % MINUTE, minute_bytes(ts // MINUTE)
            self._ts = ts
            self._stamp = joined_time(self._minute_text, ts - self._minute, self._thousands_text)
        ending = _ENDINGS[seq % 1000] if thousands else f"{seq},".encode()
        text = self.messages.begin(key, len(head) + len(self._stamp) + len(ending) + length)
        text.write(head)
        text.write(self._stamp)
        text.write(ending)
        return text
