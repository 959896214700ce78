"""Numbers one product's messages and puts them in the outbox."""
# Compiled with mypyc.

from typing import Final

import orjson

from streams.model.message_types import Fields, MessageType
from streams.model.messages import MESSAGE_VERSION, Outbox, with_epoch
from streams.model.pauses import pause
from streams.model.times import MINUTE, seconds_bytes, time_bytes
from streams.model.topics import DEAD_LETTERS, OUTPUT_TOPICS

_ENDINGS: Final = [b"%03d," % number for number in range(1000)]


class Publisher:
    def __init__(self, product: str, outbox: Outbox) -> None:
        self.product = product
        self.outbox = outbox
        self.numbering = {topic: Numbering(self) for topic in OUTPUT_TOPICS if topic != DEAD_LETTERS}
        self._heads: dict[str, bytes] = {}
        # The latest time that was written, and its minute, as text.
        self._ts = self._minute = -1
        self._ts_bytes = self._minute_bytes = b""

    @property
    def seq(self) -> dict[str, int]:
        """The last one on each topic."""
        return {topic: each.seq for topic, each in self.numbering.items()}

    def time_bytes(self, ts: int) -> bytes:
        if ts != self._ts:
            if ts // MINUTE != self._minute:
                self._minute = ts // MINUTE
                self._minute_bytes = time_bytes(self._minute * MINUTE).removesuffix(b"00Z")
            self._ts, self._ts_bytes = ts, self._minute_bytes + seconds_bytes(ts)
        return self._ts_bytes

    def head(self, kind: str) -> bytes:
        """How a message begins, up to its time."""
        if kind not in self._heads:
            text = f'{{"type":"{kind}","v":{MESSAGE_VERSION},"product":"{self.product}","ts":"'
            self._heads[kind] = with_epoch(text.encode(), self.outbox.epoch)
        return self._heads[kind]

    def send(self, kind: MessageType[Fields], key: str, ts: int, fields: Fields) -> None:
        """Publishes a message on its type's topic. Its fields are written in the order in which they come."""
        pause()
        text = self.numbering[kind.topic].message(self.head(kind.name), ts, orjson.dumps(fields)[1:])
        self.outbox.put(kind.topic, (key.encode(), text))

    def delete(self, topic: str, key: str) -> None:
        """A tombstone. It has no value, so it takes no `seq`."""
        self.outbox.put(topic, (key.encode(), None))


class Numbering:
    """One product's `seq` on one topic.

    A message joined from text is `Publisher.head`, then `stamp`, then `ending`, and then its own fields.
    """

    def __init__(self, publisher: Publisher) -> None:
        self._publisher = publisher
        self.seq = 0
        self.ending = b""  # the last digits of the latest seq, and a comma
        self._thousands = 0
        self._thousands_text = b'","seq":'
        self._ts = -1
        self._stamp = b""

    def stamp(self, ts: int) -> bytes:
        """Takes the next seq. The text is the time and the seq's thousands, which many messages share."""
        seq = self.seq = self.seq + 1
        thousands = seq // 1000
        if thousands != self._thousands:
            self._thousands, self._thousands_text = thousands, f'","seq":{thousands or ""}'.encode()
            self._ts = -1
        if ts != self._ts:
            self._ts, self._stamp = ts, self._publisher.time_bytes(ts) + self._thousands_text
        self.ending = _ENDINGS[seq % 1000] if thousands else f"{seq},".encode()
        return self._stamp

    def message(self, head: bytes, ts: int, fields: bytes) -> bytes:
        """The next message. `fields` is a JSON object without its opening brace."""
        return b"%b%b%b%b" % (head, self.stamp(ts), self.ending, fields)
