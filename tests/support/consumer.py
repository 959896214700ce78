"""A reader of the output topics that holds the engine to what every message promises."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

import orjson

from streams.model.messages import Message
from streams.model.topics import DEAD_LETTERS
from tests.support.promises import check_promises
from tests.support.schemas import check_message

Json = dict[str, Any]


class Published(NamedTuple):
    topic: str
    key: str
    value: Json | None  # None: a tombstone


class Consumer:
    """Checks each message's schema and promises, that `seq` has no gaps, and that `ts` never goes back."""

    def __init__(self) -> None:
        self.log: list[Published] = []
        self.compacted: dict[str, dict[str, Json]] = defaultdict(dict)
        self._last: dict[tuple[str, str], tuple[int, str]] = {}

    def read(self, batch: Mapping[str, list[Message]]) -> list[Published]:
        """Takes what `Outbox.take` returns."""
        published = [
            Published(topic, key.decode(), None if value is None else orjson.loads(value))
            for topic, messages in batch.items()
            for key, value in messages
        ]
        for topic, key, value in published:
            if value is None:
                self.compacted[topic].pop(key, None)
                continue
            check_message(value)
            check_promises(key, value)
            if topic != DEAD_LETTERS and value["seq"] is not None:
                self._check_order(topic, value)
            self.compacted[topic][key] = value
        self.log += published
        return published

    def _check_order(self, topic: str, message: Json) -> None:
        seq, ts = self._last.get((topic, message["product"]), (0, ""))
        # Without its Z, a shorter time sorts before a longer one in the same second.
        now = message["ts"].removesuffix("Z")
        assert message["seq"] == seq + 1, f"{topic}: seq {seq} is followed by {message}"
        assert now >= ts, f"{topic}: time runs back from {ts} in {message}"
        self._last[topic, message["product"]] = (seq + 1, now)
