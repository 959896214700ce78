"""The commit: a task's messages, forwarded records, state and input positions, written all or nothing.

`Committer.commit` is the whole of it. Exactly once rests on three things. The work is taken between two
steps, so that its parts agree. It is written in one Kafka transaction. And after any failure the task's
memory is thrown away, since nobody can say whether that transaction was committed: the next owner, which may
be this worker again, starts a new epoch, which ends the transaction, and reads back what the state topic
holds. docs/contributing/guide.md says why that is enough, whichever request comes late.
"""

import asyncio
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from itertools import zip_longest
from typing import Any, Final

import msgspec
from aiokafka.errors import KafkaError, MessageSizeTooLargeError
from msgspec.structs import replace

from streams.engine.snapshot import Changes
from streams.kafka.audit import config_command, read_configs
from streams.kafka.clients import client_arguments, start
from streams.kafka.patches.copied_batches import EncodedBatch
from streams.kafka.patches.resent_commit import TransactionalProducer
from streams.kafka.patches.slow_records import Records, RecordWriter
from streams.kafka.problems import KafkaProblem
from streams.kafka.settings import Connection
from streams.model.pauses import pause
from streams.model.topics import JOURNAL, STATE, TOPICS
from streams.worker import journal
from streams.worker.bookmark import BookmarkWriter, JournalEnd, digest_after, digest_of
from streams.worker.merge.inputs import Place
from streams.worker.restore.state import StoredState
from streams.worker.task import Work
from streams.worker.turns import in_slices

_LIMIT: Final = "max.message.bytes"

_Outgoing = tuple[Place, EncodedBatch]


class StateWriter:
    """Makes what each of one owner's transactions writes to the state and to the journal."""

    def __init__(self, stored: StoredState, setup: journal.Setup) -> None:
        self._setup, self._bookmarks = setup, BookmarkWriter()
        # After a loss, offsets may come round again. A checkpoint parts the old ones from the new.
        self._owes_checkpoint = stored.bookmark.journal is None or bool(stored.losses)
        # These are as of the last transaction. The parts are kept encoded, so a checkpoint is only a copy.
        self.bookmark = replace(stored.bookmark, digest=stored.bookmark.digest or digest_of(stored.parts))
        self.output_ends, self._parts = dict(stored.output_ends), dict(stored.parts)

    def is_moved_by(self, work: Work) -> bool:
        return bool(work.steps) or not work.is_empty() or work.inputs != self.bookmark.inputs

    def write(self, work: Work) -> tuple[Changes, bytes]:
        """The state's records, with the bookmark, and the journal's entry. Give it all work, in order."""
        last = self.bookmark
        number, before, day = last.journal or (0, "", None)
        entry = journal.JournalEntry(
            number + 1, before, work.steps, work.sent, journal.hash_output(work.batches)
        )
        if self._owes_checkpoint or (work.trade_date and (not day or work.trade_date > day)):
            day, parts = work.trade_date, {}
            for key, value in self._parts.items():
                pause()
                parts[key] = msgspec.Raw(value)
            entry.checkpoint = journal.Checkpoint(day, parts, last.inputs, self.output_ends)
            self._owes_checkpoint = False
        if entry.checkpoint or any(type(step) is journal.Open for step in work.steps):
            entry.setup = self._setup
        for topic, batches in work.batches.items():
            if batches[0].most_bytes != journal.BATCH_BYTES:
                entry.batch_bytes[topic] = batches[0].most_bytes
        text = msgspec.json.encode(entry)
        pause()
        # The bookmark names the entry, for the next owner's first to follow.
        end = JournalEnd(entry.number, journal.hash_entry(text), day)
        digest = digest_after(last.digest or {}, self._parts, work.changes)
        self.bookmark = replace(last, inputs=work.inputs, digest=digest, journal=end)
        journal.apply_changes(self._parts, work.changes)
        return work.changes | self._bookmarks.write(self.bookmark), text


@dataclass(eq=False)
class Committer:
    """One partition's transactional producer, for one epoch. After any failure it is of no more use."""

    _connection: Connection
    _partition: int
    _timeout_s: float
    # The wall clock's time, not the event's: retention would delete a replay of old data within minutes.
    _now: Callable[[], int]
    _limits: dict[str, int] = field(default_factory=dict)  # the largest batch that each topic takes

    def __post_init__(self) -> None:
        self._producer = TransactionalProducer(
            **client_arguments(self._connection),
            # aiokafka sends no group generation with a transaction, so this id is the only fence.
            transactional_id=f"{self._connection.group}-{self._partition}",
            transaction_timeout_ms=round(self._timeout_s * 1000) + 10_000,
        )

    async def start(self) -> None:
        """Fences the partition's last owner, and ends the transaction that it left open."""
        async with self._producer.attempt(self._timeout_s):
            await start(self._producer, self._connection)
            configs = await read_configs(self._connection, TOPICS)
        self._limits = {topic: int(config[_LIMIT]) for topic, config in configs.items() if _LIMIT in config}

    def most_bytes(self, topic: str) -> int:
        """The size of the topic's batches. A record that is larger goes alone, and compressed."""
        return min(journal.BATCH_BYTES, self._limits.get(topic, journal.BATCH_BYTES))

    async def commit(self, work: Work, state: StateWriter) -> None:
        """Commit the work that was taken from a task, which may work on meanwhile at the next transaction.

        If this raises or is cancelled, the work may or may not have been committed, and the task must never
        be used again.
        """
        # 1. Move the bookmark and the journal on, and make the batches.
        batches = await in_slices(lambda: self._batches(work, *state.write(work)))
        producer, named, sent = self._producer, self._connection.topic, []
        try:
            # A write that gets no answer ends this block, and the producer sends nothing more.
            async with producer.attempt(self._timeout_s):
                # 2. Begin, and send every batch.
                await producer.begin_transaction()
                for (topic, partition), batch in batches:
                    sent.append(await producer.send_batch(batch, named(topic), partition=partition))

                # 3. Wait until the brokers have them all. aiokafka would commit though one had failed.
                answers = await asyncio.gather(*sent)

                # 4. End the transaction. The broker refuses this if another owner has started.
                await producer.commit_transaction()
        except MessageSizeTooLargeError:
            # No lasting refusal, since the next committer reads the limits again.
            raise KafkaError(f"a topic's {_LIMIT} has been lowered") from None

        # 5. Note where the outputs now end, for the next checkpoint.
        for ((topic, _), batch), answer in zip(batches, answers, strict=True):
            if (end := state.output_ends.get(topic)) is not None:
                state.output_ends[topic] = max(end, answer.offset + batch.record_count())

    async def close(self) -> None:
        """Sends nothing more, and waits for no broker."""
        await self._producer.stop()

    def _batches(self, work: Work, state: Changes, entry: bytes) -> list[_Outgoing]:
        """The state's is first, so that even an aborted transaction leaves a marker on its partition.

        Then comes every other topic's first, so that one request adds them all to the transaction.
        """
        most_bytes, own = self.most_bytes, self._partition
        unwritten: dict[Place, Iterable[Any]] = {
            (STATE, own): ((key.encode(), value) for key, value in state.items()),
            (JOURNAL, own): journal.to_records(entry, most_bytes(JOURNAL)),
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
        rows = [[(place, self._encoded(place[0], each)) for each in row] for place, row in written.items()]
        return [each for column in zip_longest(*rows) for each in column if each]

    def _encoded(self, topic: str, records: Records) -> EncodedBatch:
        batch, name = EncodedBatch(self._now() // 1_000_000, records), self._connection.topic(topic)
        if batch.size() > self._limits.get(topic, math.inf):
            command = config_command(self._connection, topic, {_LIMIT: str(2 * records.size)})
            raise KafkaProblem(
                f"a record of {records.size} bytes is too large for {name}, even compressed. Nothing is lost."
                f" Raise the topic's limit with: {command}"
            )
        return batch
