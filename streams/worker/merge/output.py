"""A task's messages. Each is written as Kafka's record at once, while it is in the CPU's cache."""
# Compiled with mypyc.

from collections.abc import Callable
from functools import partial

from streams.kafka.patches.slow_records import Records, RecordWriter
from streams.model.messages import Collector, Message, Outbox
from streams.model.topics import OUTPUT_TOPICS


class Output:
    """What has been put in `outbox` since it was last taken. `most_bytes` gives a topic's size of batch."""

    def __init__(self, epoch: int, most_bytes: Callable[[str], int]) -> None:
        self.size = 0  # in bytes
        self._writers = {topic: RecordWriter(partial(most_bytes, topic)) for topic in OUTPUT_TOPICS}
        self.outbox = Outbox(epoch, {topic: _Writing(self, each) for topic, each in self._writers.items()})

    def take(self) -> dict[str, list[Records]]:
        self.size = 0
        return {topic: batches for topic, writer in self._writers.items() if (batches := writer.take())}


class _Writing(Collector):
    def __init__(self, output: Output, writer: RecordWriter) -> None:
        super().__init__()
        self._output, self._writer = output, writer

    def append(self, message: Message) -> None:
        self._output.size += self._writer.add(message[0], message[1])
