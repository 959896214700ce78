"""The commit: a task's messages, forwarded records, state and input positions, written all or nothing.

`Committer.commit` is the whole of it. Exactly once rests on three things. The work is taken between two
steps, so that its parts agree. It is written in one Kafka transaction. And after any failure the task's
memory is thrown away, since nobody can say whether that transaction was committed: the next owner, which may
be this worker again, starts a new epoch, which ends the transaction, and reads back what the state topic
holds. docs/contributing/guide.md says why that is enough, whichever request comes late.
"""

import asyncio
import time
from collections.abc import Callable, Iterable
from functools import partial
from itertools import zip_longest
from typing import Any, Final

import msgspec
from aiokafka.errors import KafkaError, MessageSizeTooLargeError
from msgspec.structs import replace

from streams.engine.snapshot import Changes
from streams.kafka.clients import KafkaProblem, client_arguments, start
from streams.kafka.patches.copied_batches import EncodedBatch
from streams.kafka.patches.resent_commit import TransactionalProducer
from streams.kafka.patches.slow_records import RecordWriter
from streams.kafka.settings import Connection
from streams.model.pauses import pause
from streams.model.topics import JOURNAL, STATE
from streams.ops.metrics import Metrics
from streams.worker.bookmark import BookmarkWriter, JournalEnd
from streams.worker.journal import Checkpoint, JournalEntry, Setup, apply_changes, hash_entry, to_records
from streams.worker.merge.inputs import Place
from streams.worker.merge.routing import SOURCE_HEADER
from streams.worker.restore.state import StoredState
from streams.worker.task import Work
from streams.worker.turns import in_slices

# A transaction that follows another is told to retry until the last has closed, which takes a few
# milliseconds. So retries are quick at first, and slow down when something is really wrong.
_QUICK_RETRY_S: Final = 0.002
_SLOW_RETRY_S: Final = 0.1
_SLOW_AFTER_S: Final = 0.25

_BROKERS_DEFAULT_BYTES: Final = 1_048_588
_FIRST_BYTES: Final = 900_000
# Each refusal costs a restore, so the steps are long.
_SHRINK_BY: Final = 4

_Outgoing = tuple[Place, EncodedBatch]


class JournalWriter:
    """Makes the entries of one owner's transactions, and decides which begin with a checkpoint."""

    def __init__(self, stored: StoredState, setup: Setup) -> None:
        self._setup = setup
        self._end = stored.bookmark.journal or JournalEnd(0, "", None)
        self._is_first = True
        # After a loss, offsets may come round again. A checkpoint parts the old ones from the new.
        self._owes_checkpoint = stored.bookmark.journal is None or bool(stored.losses)
        # These three are as of the last entry. The parts are kept encoded, so a checkpoint is only a copy.
        self._parts = dict(stored.parts)
        self._inputs = stored.bookmark.inputs
        self._outputs = dict(stored.output_ends)

    def write(self, work: Work) -> tuple[bytes, JournalEnd]:
        """The entry for this work, and where the journal then ends. Give it all work once, in order."""
        (number, before, day), checkpoint = self._end, None
        if self._owes_checkpoint or (work.trade_date and (not day or work.trade_date > day)):
            day, parts = work.trade_date, {key: msgspec.Raw(value) for key, value in self._parts.items()}
            checkpoint = Checkpoint(day, parts, self._inputs, self._outputs)
        setup = self._setup if checkpoint or self._is_first else None
        sent, output = work.output.sent, work.output.finish()
        pause()
        text = msgspec.json.encode(
            JournalEntry(number + 1, before, work.steps, sent, output, setup, checkpoint)
        )
        pause()
        self._end, self._inputs = JournalEnd(number + 1, hash_entry(text), day), work.inputs
        self._is_first = self._owes_checkpoint = False
        apply_changes(self._parts, work.changes)
        return text, self._end

    def note_written(self, topic: str, end: int) -> None:
        """The last entry's transaction has written to this topic, up to the offset before `end`."""
        if topic in self._outputs:
            self._outputs[topic] = max(self._outputs[topic], end)


class BatchTooLarge(KafkaError):  # type: ignore[misc]
    """The next committer makes smaller ones."""


class BatchSizes:
    """How large a batch each topic takes, as refusals have shown. Each ends a committer, but not this."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._learned: dict[str, int] = {}

    def most_bytes(self, topic: str) -> int:
        """A record that is larger goes alone, and compressed."""
        return self._learned.get(topic, _FIRST_BYTES)

    def learn_from(self, refused: list[_Outgoing]) -> Exception:
        """Returns the error to raise: a `KafkaProblem` if there is nothing smaller to try."""
        brokers, named = self._connection.brokers, self._connection.topic
        for (topic, _), batch in refused:
            if batch.compressed:
                return KafkaProblem(
                    f"Kafka refused a record of {batch.plain_bytes} bytes ({batch.size()} compressed) as too"
                    f" large for {named(topic)}. Nothing is lost. Raise the topic's limit: kafka-configs"
                    f" --bootstrap-server {brokers} --alter --entity-type topics --entity-name {named(topic)}"
                    f" --add-config max.message.bytes={max(_BROKERS_DEFAULT_BYTES, 2 * batch.plain_bytes)}"
                )
            self._learned[topic] = min(self.most_bytes(topic), batch.plain_bytes // _SHRINK_BY)
        topics = sorted({topic for (topic, _), _ in refused})
        sizes = ", ".join(f"{self.most_bytes(topic)} bytes for {named(topic)}" for topic in topics)
        return BatchTooLarge(f"a batch was over max.message.bytes; from now on they hold {sizes}")


class Committer:
    """One partition's transactional producer, for one epoch. After any failure it is of no more use."""

    def __init__(
        self,
        connection: Connection,
        partition: int,
        timeout_s: float,
        now: Callable[[], int],
        sizes: BatchSizes,
        metrics: Metrics,
    ) -> None:
        """`now` gives the time to stamp records with."""
        self._now = now
        self._sizes = sizes
        self._metrics = metrics
        self._connection = connection
        self._partition = partition
        self._timeout_s = timeout_s
        self._producer = TransactionalProducer(
            **client_arguments(connection),
            # aiokafka sends no group generation with a transaction, so this id is the only fence.
            transactional_id=f"{connection.group}-{partition}",
            transaction_timeout_ms=round(timeout_s * 1000) + 10_000,
            acks="all",
            linger_ms=0,
            retry_backoff_ms=round(_SLOW_RETRY_S * 1000),
            follow_on_retry_s=_QUICK_RETRY_S,
        )

    async def start(self) -> None:
        """Fences the partition's last owner, and ends the transaction that it left open."""
        async with self._producer.attempt(self._timeout_s):
            await start(self._producer, self._connection)

    async def commit(
        self, work: Work, bookmarks: BookmarkWriter, journal: JournalWriter, *, forced: bool
    ) -> None:
        """Commit the work that was taken from a task. With `forced`, write even if nothing is new.

        The task may work on meanwhile, at what will be the next transaction. If this raises or is cancelled,
        the work may or may not have been committed, and the task must never be used again.
        """
        began, producer, loop = time.monotonic(), self._producer, asyncio.get_running_loop()

        def prepare() -> list[_Outgoing]:
            # 1. Move the bookmark on. It says where each input goes on, and has the state's digest.
            bookmark = bookmarks.after(work.changes, work.inputs)
            if work.is_empty() and bookmark == bookmarks.last and not (forced or work.steps):
                return []

            # 2. Make the journal's entry. The bookmark names it, for the next owner's first to follow.
            entry, end = journal.write(work)
            state = work.changes | dict([bookmarks.write(replace(bookmark, journal=end))])

            # 3. Make the batches. The state's go first, so that even an aborted transaction leaves a marker
            #    on its partition. Then every other topic's first, so that one request adds them all.
            return [each for row in zip_longest(*self._batches(state, entry, work)) for each in row if each]

        if not (batches := await in_slices(prepare)):
            self._metrics.add_counts(work.counts)
            return

        # A write that gets no answer ends this block, and the producer sends nothing more.
        async with producer.attempt(self._timeout_s):
            producer.retry_every(_QUICK_RETRY_S)
            slow_down = loop.call_later(_SLOW_AFTER_S, producer.retry_every, _SLOW_RETRY_S)
            sent: dict[asyncio.Future[Any], _Outgoing] = {}
            try:
                # 4. Begin, and send every batch.
                await producer.begin_transaction()
                for (topic, partition), batch in batches:
                    answer = await producer.send_batch(
                        batch, self._connection.topic(topic), partition=partition
                    )
                    sent[answer] = (topic, partition), batch

                # 5. Wait until the brokers have them all. aiokafka would commit though one had failed.
                await asyncio.gather(*sent)

                # 6. End the transaction. The broker refuses this if another owner has started.
                await producer.commit_transaction()
            except KafkaError:
                if refused := [each for answer, each in sent.items() if _too_large(answer)]:
                    raise self._sizes.learn_from(refused) from None
                raise
            finally:
                slow_down.cancel()
                producer.retry_every(_SLOW_RETRY_S)

        # 7. Only now is the work counted, and may its progress be told to other partitions and the group.
        for answer, ((topic, _), batch) in sent.items():
            journal.note_written(topic, answer.result().offset + batch.record_count())
        self._measure(work, time.monotonic() - began)

    async def close(self) -> None:
        """Sends nothing more, and waits for no broker."""
        await self._producer.abandon()

    def _batches(self, state: Changes, entry: bytes, work: Work) -> list[list[_Outgoing]]:
        """By topic and partition, with the state's first."""
        most_bytes, own = self._sizes.most_bytes, self._partition
        unwritten: dict[Place, Iterable[Any]] = {
            (STATE, own): ((key.encode(), value) for key, value in state.items()),
            (JOURNAL, own): to_records(entry, most_bytes(JOURNAL)),
            **work.forwards,
        }
        written = {}
        for place, records in unwritten.items():
            writer = RecordWriter(partial(most_bytes, place[0]))
            for record in records:
                pause()
                writer.add(*record)
            written[place] = writer.take()
        written |= {(topic, own): batches for topic, batches in work.batches.items()}
        # The wall clock's, not the event's: retention would delete a replay of old data within minutes.
        now_ms = self._now() // 1_000_000
        return [[(place, EncodedBatch(now_ms, each)) for each in row] for place, row in written.items()]

    def _measure(self, work: Work, seconds: float) -> None:
        metrics = self._metrics
        metrics.add_counts(work.counts)
        metrics.observe("commit_seconds", seconds)
        if work.oldest_record_ms is not None:
            metrics.observe("tick_to_commit_seconds", max(0.0, time.time() - work.oldest_record_ms / 1000))
        for topic, count in work.output.sent.items():
            metrics.count("messages_total", topic, amount=count)
        for (topic, _), forwards in work.forwards.items():
            if count := sum(name == SOURCE_HEADER for _, _, (name, _) in forwards):
                metrics.count("forwarded_records_total", topic, amount=count)


def _too_large(answer: asyncio.Future[Any]) -> bool:
    failed = answer.done() and not answer.cancelled() and answer.exception()
    return isinstance(failed, MessageSizeTooLargeError)
