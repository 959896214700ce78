"""Numbers one product's messages and puts them in the outbox."""

from typing import Any

from streams.model.messages import MESSAGE_VERSION, Outbox, encode
from streams.model.times import time_bytes
from streams.model.topics import DEAD_LETTERS, OUTPUT_TOPICS


class Publisher:
    def __init__(self, product: str, outbox: Outbox) -> None:
        self.product = product
        self.outbox = outbox
        self.seq = {topic: 0 for topic in OUTPUT_TOPICS if topic != DEAD_LETTERS}
        # The latest time that was written, as text.
        self.ts = -1
        self.ts_bytes = b""

    def time_bytes(self, ts: int) -> bytes:
        if ts != self.ts:
            self.ts, self.ts_bytes = ts, time_bytes(ts)
        return self.ts_bytes

    def template_head(self, kind: str) -> str:
        """How `publish` begins a message, with places for the time and the seq."""
        return f'{{"type":"{kind}","v":{MESSAGE_VERSION},"product":"{self.product}","ts":"%b","seq":%d'

    def publish(self, topic: str, key: str, kind: str, ts: int, fields: dict[str, Any]) -> None:
        self.seq[topic] = seq = self.seq[topic] + 1
        head = {
            "type": kind,
            "v": MESSAGE_VERSION,
            "product": self.product,
            "ts": self.time_bytes(ts).decode(),
            "seq": seq,
        }
        self.outbox.put(topic, (key.encode(), encode(head | fields)))

    def delete(self, topic: str, key: str) -> None:
        """A tombstone. It has no value, so it takes no `seq`."""
        self.outbox.put(topic, (key.encode(), None))
