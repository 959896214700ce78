"""The demo's own broker and worker, and the story through their topics. Both die with this process."""

import asyncio
import logging
import os
import sys
import tempfile
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import AsyncExitStack, ExitStack, asynccontextmanager
from itertools import groupby
from pathlib import Path
from typing import Final, TypeVar

import orjson
from aiokafka import TopicPartition
from aiokafka.errors import KafkaError
from pydantic import SecretStr

from streams.kafka.clients import reader, writer
from streams.kafka.layout import TopicLayout
from streams.kafka.settings import Connection
from streams.kafka.topics import ensure_topics, partition_of
from streams.model.errors import Failure
from streams.model.topics import OUTPUT_TOPICS, STATE, TOPIC_OF_TYPE
from streams.tools.archive.copy import Copied, copy_new
from streams.tools.archive.files import Archive
from streams.tools.archive.verify import Proof, verify_archive
from streams.tools.broker import HOST, LocalBroker, free_port
from streams.tools.broker.process import TetheredProcess, ending
from streams.tools.demo.story import PRODUCT, SETTINGS
from streams.tools.simulator.timing import Wire
from streams.worker.bookmark import read_bookmark

T = TypeVar("T")
# Sends records, and returns every message that they caused.
Exchange = Callable[[Sequence[Wire]], Awaitable[list[bytes]]]

_WORKER: Final = {"clock": "event", "log_level": "warning", "log_format": "plain"}
_ANSWER_WITHIN_S: Final = 60
_CHECK_EVERY_S: Final = 0.2
_CLOSE_TIMEOUT_S: Final = 2


class Services:
    """`stack` ends both processes, and removes their data. Raises `BrokerUnavailable` or `BrokerFailed`."""

    def __init__(self, stack: ExitStack) -> None:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="strikeline-demo-")))
        self._archive = folder / "archive"
        self._broker = LocalBroker(folder / "kafka")
        # Killed, since an orderly stop would take seconds to save what is about to be deleted.
        stack.callback(self._broker.kill)
        self._broker.start()
        self.connection = Connection(brokers=self._broker.address)
        self.http, self._log = f"{HOST}:{free_port()}", folder / "worker.log"
        # Settings meant for a user's own deployment must not reach the demo's worker.
        command = ["env", *(f"-u{name}" for name in os.environ if name.startswith("STRIKELINE_"))]
        command += (f"STRIKELINE_{name.upper()}={value}" for name, value in (SETTINGS | _WORKER).items())
        # -P keeps a folder named `streams` in the current directory from being taken for the package.
        command += [sys.executable, "-P", "-m", "streams", "worker", "--brokers", self._broker.address]
        self._worker = TetheredProcess([*command, "--http", self.http], self._log)
        stack.callback(self._worker.stop)
        # The clients log every retry, and every request that is cut short. The demo names the cause itself.
        for name in ("aiokafka", "asyncio", "streams.console"):
            logging.getLogger(name).setLevel(logging.CRITICAL)

    async def watched(self, work: Awaitable[T], within_s: float | None = _ANSWER_WITHIN_S) -> T:
        """Raises `Failure` at a dead process or a long silence, since Kafka's clients retry for ever."""
        task = asyncio.create_task(asyncio.wait_for(work, within_s))
        try:
            while not task.done():
                await asyncio.wait([task], timeout=_CHECK_EVERY_S)
                if (code := self._broker.process.poll()) is not None:
                    raise Failure(f"Kafka {ending(code)}")
                if (code := self._worker.poll()) is not None:
                    raise Failure(f"the worker {ending(code)}{self._last_words()}")
            return task.result()
        except TimeoutError:
            raise Failure(f"the worker has not answered for {within_s} s{self._last_words()}") from None
        except KafkaError as error:
            raise Failure(f"Kafka failed: {error}") from error
        finally:
            task.cancel()

    @asynccontextmanager
    async def connected(self) -> AsyncIterator[Exchange]:
        stack = AsyncExitStack()
        try:
            exchange = await self.watched(_connect(self.connection, stack))
            yield lambda records: self.watched(exchange(records))
        finally:
            # A client whose broker has died may wait for it, or fail, and that must not hide the cause.
            await asyncio.wait([asyncio.create_task(stack.aclose())], timeout=_CLOSE_TIMEOUT_S)

    def verify(self) -> Proof:
        """Archives all that the worker has done, and derives it again. Raises `Failure`."""
        asyncio.run(self.watched(copy_new(self.connection, self._archive, Copied(lambda _: None))))
        secret = SecretStr(SETTINGS["assignment_secret"])
        return verify_archive(Archive(self._archive), None, secret, lambda _: None)

    def _last_words(self) -> str:
        """The worker's last complaint, to add to a message: its log is about to be removed."""
        lines = self._log.read_text(errors="replace").splitlines()
        return f": {lines[-1].strip()}" if lines else ""


async def _connect(connection: Connection, stack: AsyncExitStack) -> Exchange:
    """A producer writes the story's records, and a consumer reads what the worker has committed of them."""
    number = partition_of(PRODUCT, await ensure_topics(connection, TopicLayout()))
    *outputs, stored = (TopicPartition(connection.topic(each), number) for each in (*OUTPUT_TOPICS, STATE))
    producer = await stack.enter_async_context(writer(connection, max_batch_size=256 * 1024))
    consumer = await stack.enter_async_context(reader(connection, *outputs, stored, fetch_max_wait_ms=20))
    # Asked for offsets only. A committed reader's end stops short of a commit that is still landing.
    offsets = await stack.enter_async_context(reader(connection, isolation_level="read_uncommitted"))
    state: dict[str, bytes] = {}

    async def poll() -> list[bytes]:
        fetched = await consumer.getmany(timeout_ms=20)
        state.update((each.key.decode(), each.value) for each in fetched.pop(stored, ()))
        return [each.value for batch in fetched.values() for each in batch if each.value]

    async def exchange(records: Sequence[Wire]) -> list[bytes]:
        output = []
        # Live topics are merged as far as they have arrived. So that the story is always the same, the
        # worker has used one topic's records before the next one's are written.
        for topic, run in groupby(records, key=lambda record: TOPIC_OF_TYPE[record["type"]]):
            name, key = connection.topic(topic), PRODUCT.encode()
            sent = [await producer.send(name, orjson.dumps(each), key, number) for each in run]
            last = (await asyncio.gather(*sent))[-1].offset
            while not (bookmark := read_bookmark(state)) or bookmark.inputs[topic].next <= last:
                output += await poll()
        # All that those records caused is written by now, but some topics may not have been read.
        for partition, end in (await offsets.end_offsets(outputs)).items():
            while await consumer.position(partition) < end:
                output += await poll()
        return output

    return exchange
