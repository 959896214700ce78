"""Numbers one product's messages and puts them in the outbox."""

from typing import Any

from streams.model.messages import MESSAGE_VERSION, Outbox, encode
from streams.model.times import format_time
from streams.model.topics import DEAD_LETTERS, OUTPUT_TOPICS


class Publisher:
    def __init__(self, product: str, outbox: Outbox) -> None:
        self.product = product
        self.outbox = outbox
        self.seq = {topic: 0 for topic in OUTPUT_TOPICS if topic != DEAD_LETTERS}
        self._ts = -1
        self._ts_text = ""

    def time_text(self, ts: int) -> str:
        if ts != self._ts:
            self._ts, self._ts_text = ts, format_time(ts)
        return self._ts_text

    def publish(self, topic: str, key: str, kind: str, ts: int, fields: dict[str, Any]) -> None:
        self.seq[topic] = seq = self.seq[topic] + 1
        head = {
            "type": kind,
            "v": MESSAGE_VERSION,
            "product": self.product,
            "ts": self.time_text(ts),
            "seq": seq,
        }
        self.outbox.topics[topic].append((key.encode(), encode(head | fields)))

    def delete(self, topic: str, key: str) -> None:
        """A tombstone. It has no value, so it takes no `seq`."""
        self.outbox.topics[topic].append((key.encode(), None))
