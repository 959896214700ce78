"""A task's messages. Each is written as Kafka's record and hashed at once, while it is in the CPU's cache."""
# Compiled with mypyc.

from collections import Counter
from collections.abc import Callable
from functools import partial
from hashlib import sha256
from typing import Final

from google_crc32c import extend
from librt.strings import BytesWriter

from streams.kafka.patches.slow_records import Records, RecordWriter
from streams.model.messages import Collector, Message, Outbox
from streams.model.topics import FUTURES, OUTPUT_TOPICS, SPREADS
from streams.worker.journal import hash_entry

# These are summed with CRC-32C, since SHA-256 of them would cost a tenth of a tick.
BUSY_TOPICS: Final = (SPREADS, FUTURES)
_HASHED_AT_ONCE: Final = 16 * 1024


class _TopicHash:
    def __init__(self, topic: str) -> None:
        self.count = self._checksum = 0
        self._sha256 = None if topic in BUSY_TOPICS else sha256()
        self._text = BytesWriter()

    def add(self, key: bytes, value: bytes | None) -> None:
        self.count += 1
        self._text.write(key)
        self._text.write(b"null" if value is None else value)
        if len(self._text) >= _HASHED_AT_ONCE:
            self._hash_text()

    def finish(self) -> str:
        self._hash_text()
        return f"{self._checksum:08x}" if self._sha256 is None else self._sha256.hexdigest()

    def _hash_text(self) -> None:
        if self._sha256 is None:
            self._checksum = extend(self._checksum, self._text.getvalue())
        else:
            self._sha256.update(self._text.getvalue())
        self._text.truncate(0)


class OutputHash:
    """Of a transaction's messages, for the journal. It covers each topic's keys and values in order."""

    def __init__(self) -> None:
        self.topics: dict[str, _TopicHash] = {}

    @property
    def sent(self) -> Counter[str]:
        return Counter({topic: each.count for topic, each in self.topics.items()})

    def add_all(self, taken: dict[str, list[Message]]) -> None:
        for topic, messages in taken.items():
            hashed = self.topics[topic] = self.topics.get(topic) or _TopicHash(topic)
            for key, value in messages:
                hashed.add(key, value)

    def finish(self) -> str:
        lines = [f"{topic} {each.finish()}\n" for topic, each in self.topics.items()]
        return hash_entry("".join(sorted(lines)).encode())


class Output:
    """What has been put in `outbox` since it was last taken. `most_bytes` gives a topic's size of batch."""

    def __init__(self, epoch: int, most_bytes: Callable[[str], int]) -> None:
        self.size = 0  # in bytes
        self._writers = {topic: _Writer(self, topic, most_bytes) for topic in OUTPUT_TOPICS}
        self.outbox = Outbox(epoch, self._writers)

    def take(self) -> tuple[dict[str, list[Records]], OutputHash]:
        batches, hashed, self.size = {}, OutputHash(), 0
        for topic, writer in self._writers.items():
            if writer.hash.count:
                batches[topic], hashed.topics[topic] = writer.records.take(), writer.hash
                writer.hash = _TopicHash(topic)
        return batches, hashed


class _Writer(Collector):
    def __init__(self, output: Output, topic: str, most_bytes: Callable[[str], int]) -> None:
        super().__init__()
        self._output = output
        self.records = RecordWriter(partial(most_bytes, topic))
        self.hash = _TopicHash(topic)

    def append(self, message: Message) -> None:
        key, value = message
        self._output.size += self.records.add(key, value)
        self.hash.add(key, value)
