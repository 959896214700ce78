"""A task's messages. Each is written as Kafka's record at once, while it is in the CPU's cache."""
# Compiled with mypyc.

from collections.abc import Callable
from functools import partial

from librt.strings import BytesWriter
from mypy_extensions import i64

from streams.kafka.patches.slow_records import Records, RecordWriter
from streams.model.messages import Collector, Message, Outbox
from streams.model.topics import OUTPUT_TOPICS


class Output:
    """What has been put in `outbox` since it was last taken. `most_bytes` gives a topic's size of batch."""

    def __init__(self, epoch: int, most_bytes: Callable[[str], int]) -> None:
        self._writers = [RecordWriter(partial(most_bytes, topic)) for topic in OUTPUT_TOPICS]
        self.outbox = Outbox(epoch, dict(zip(OUTPUT_TOPICS, map(_Writing, self._writers), strict=True)))

    @property
    def size(self) -> int:
        """In bytes."""
        return sum(writer.written for writer in self._writers)

    def take(self) -> dict[str, list[Records]]:
        taken = zip(OUTPUT_TOPICS, [writer.take() for writer in self._writers], strict=True)
        return {topic: batches for topic, batches in taken if batches}


class _Writing(Collector):
    def __init__(self, writer: RecordWriter) -> None:
        super().__init__()
        self._writer = writer

    def append(self, message: Message) -> None:
        self._writer.add(message[0], message[1])

    def begin(self, key: bytes, length: i64) -> BytesWriter:
        return self._writer.begin(key, length)

    def end(self) -> None:
        self._writer.end()
