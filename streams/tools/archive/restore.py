"""Starts a new prefix from an archive's last state.

It first marks every partition as being restored, which no worker takes, and then writes all the rest in one
transaction. So a restore that is killed leaves only the marks, and can be run again.
"""

import asyncio
import time
from collections.abc import Iterable, Mapping
from typing import Any, Final, NamedTuple

from aiokafka import AIOKafkaProducer, TopicPartition
from msgspec.structs import replace
from pydantic import SecretStr

from streams.engine.migration import stored_seqs
from streams.kafka.clients import KafkaProblem, admin_client, reader, writer
from streams.kafka.layout import TopicLayout
from streams.kafka.prefix_terms import PrefixTerms
from streams.kafka.settings import Connection
from streams.kafka.tail import read_to
from streams.kafka.terms_topics import record_terms
from streams.kafka.topics import ensure_topics, survey_topics
from streams.model.messages import Message, with_epoch
from streams.model.topics import INPUT_TOPICS, STATE, TERMS, TOPICS, WORKER_TERMS
from streams.tools.archive.carried import Unused, latest_messages, unused_input
from streams.tools.archive.files import Archive, ArchiveError
from streams.tools.archive.rederive import Rederivation
from streams.tools.archive.verify import products_lacking
from streams.worker.bookmark import (
    Bookmark,
    BookmarkWriter,
    InputPosition,
    Restored,
    digest_of,
)
from streams.worker.merge.inputs import Place
from streams.worker.restore.state import is_being_restored

_MOST_UNANSWERED: Final = 10_000
_TRANSACTION_TIMEOUT_MS: Final = 600_000
_LARGEST_RECORD_BYTES: Final = 64 * 1024 * 1024  # it is the broker that sets the limit, once compressed


class LastState(NamedTuple):
    """What an archive ends with, for each partition that has a day."""

    archive: Archive
    terms: PrefixTerms
    finished: dict[int, Rederivation]
    latest: dict[int, dict[str, list[Message]]]


class Outcome(NamedTuple):
    epoch: int
    unused_records: int


def read_last_state(archive: Archive, secret: SecretStr | None) -> LastState:
    """Checks every file, and verifies each partition's last day. Raises as `verify_archive` does."""
    finished, latest = {}, {}
    for partition in range(archive.partitions):
        if days := archive.days(partition):
            for day in days:
                day.check()
            done = finished[partition] = Rederivation(days[-1], secret, {})
            latest[partition] = latest_messages(days, done)
    if not finished:
        raise ArchiveError(f"{archive.folder} has no checkpoint yet")
    # A change of terms reaches the partitions one by one.
    terms = finished[max(finished, key=lambda number: archive.days(number)[-1].index.written_ms)].setup.terms
    if lacking := products_lacking(archive, None, terms):
        raise ArchiveError(f"{archive.folder} has no checkpoint of {lacking} yet")
    return LastState(archive, terms, finished, latest)


async def restore_prefix(connection: Connection, layout: TopicLayout, state: LastState) -> Outcome:
    """Raises `KafkaProblem`, as for a prefix that is in use, and `KafkaError`."""
    partitions, terms = state.archive.partitions, state.terms
    if layout.partitions not in (None, partitions):
        raise KafkaProblem(f"the archive has {partitions} partitions, which a restore cannot change")
    layout = layout.model_copy(update={"partitions": partitions})
    # The time, so that two restores from one archive differ.
    epoch = max(int(time.time()), *(each.setup.epoch + 1 for each in state.finished.values()))
    async with writer(
        connection,
        transactional_id=f"{connection.group}-restore",  # starting it ends what a killed restore left open
        transaction_timeout_ms=_TRANSACTION_TIMEOUT_MS,
        compression_type="gzip",
        max_request_size=_LARGEST_RECORD_BYTES,
        max_batch_size=256 * 1024,
    ) as producer:
        await _refuse_if_in_use(connection)
        await ensure_topics(connection, layout)
        sender = _Sender(connection, producer)
        mark = Bookmark(partitions, {}, terms.rule_set, restored=Restored(epoch, "state"))
        async with producer.transaction():
            for partition in range(partitions):
                await sender.send_state(partition, mark, {}, {})
            await sender.wait()
        if not await record_terms(connection, 1, terms):
            raise KafkaProblem(f"the prefix {connection.prefix!r} has other terms already; give a new one")
        async with producer.transaction():
            routed, count = await sender.send_input(unused_input(state.archive, state.finished))
            for partition in range(partitions):
                done = state.finished.get(partition)
                for topic, messages in state.latest.get(partition, {}).items():
                    for key, value in messages:
                        await sender.send((topic, partition), key, value and with_epoch(value, epoch))
                parts = done.parts() if done else {}
                restored = Restored(epoch, "input" if terms.clock == "wall" else None, stored_seqs(parts))
                secret = done.setup.secret if done else None
                bookmark = Bookmark(partitions, {}, terms.rule_set, secret=secret, restored=restored)
                await sender.send_state(partition, bookmark, parts, routed)
            await sender.wait()
    return Outcome(epoch, count)


class _Sender:
    def __init__(self, connection: Connection, producer: AIOKafkaProducer) -> None:
        self._connection, self._producer = connection, producer
        self._unanswered: set[asyncio.Future[Any]] = set()

    async def send(
        self, place: Place, key: bytes | None, value: bytes | None, headers: object = None
    ) -> asyncio.Future[Any]:
        if len(self._unanswered) >= _MOST_UNANSWERED:
            await self.wait()
        topic = self._connection.topic(place[0])
        answer: asyncio.Future[Any] = await self._producer.send(topic, value, key, place[1], headers=headers)
        self._unanswered.add(answer)
        return answer

    async def wait(self) -> None:
        """Raises if a record was refused. aiokafka would commit without it."""
        await asyncio.gather(*self._unanswered)
        self._unanswered.clear()

    async def send_input(self, records: Iterable[Unused]) -> tuple[dict[Place, int], int]:
        """Returns the offset after the last record of each place, and the number of records."""
        last, count = {}, 0
        for each in records:
            # aiokafka sends no record that has neither a key nor a value.
            key = each.key or b"" if each.value is None else each.key
            last[each.place], count = await self.send(each.place, key, each.value, each.headers), count + 1
        return {place: (await answer).offset + 1 for place, answer in last.items()}, count

    async def send_state(
        self, partition: int, bookmark: Bookmark, parts: Mapping[str, bytes], routed: Mapping[Place, int]
    ) -> None:
        """Input before `routed` is where it is needed, and must not be forwarded again."""
        inputs = {topic: InputPosition(0, routed.get((topic, partition), 0), ()) for topic in INPUT_TOPICS}
        whole = BookmarkWriter().write(replace(bookmark, inputs=inputs, digest=digest_of(parts)))
        for key, value in (*parts.items(), *whole.items()):
            await self.send((STATE, partition), key.encode(), value)


async def _refuse_if_in_use(connection: Connection) -> None:
    """Its topics may exist, if they are empty or have only what a killed restore leaves."""
    async with admin_client(connection) as admin:
        found = (await survey_topics(admin, connection, TOPICS)).found
    is_marked = False
    for name in sorted(found, key=lambda name: name != STATE):
        if is_marked and name in (TERMS, WORKER_TERMS):
            continue
        places = [TopicPartition(connection.topic(name), number) for number in range(found[name].partitions)]
        async with reader(connection, fetch_max_wait_ms=10) as consumer:
            consumer.assign(places)
            async for records in read_to(await consumer.end_offsets(places), consumer, connection):
                for record in records:
                    stored = {(record.key or b"").decode(errors="replace"): record.value or b""}
                    if not (is_marked := name == STATE and is_being_restored(stored)):
                        raise KafkaProblem(
                            f"the prefix {connection.prefix!r} is in use: {record.topic} has records."
                            " A restore needs a new --prefix, with nothing sent to it yet"
                        )
