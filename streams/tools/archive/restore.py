"""Starts a new prefix from an archive's last state, its compacted outputs and the input that was not used.

It first marks every partition as being restored, which no worker takes, and then writes all the rest in one
transaction. So a restore that is killed leaves only the marks, and can be run again.
"""

import asyncio
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from itertools import chain, islice, product
from typing import Final, NamedTuple

from aiokafka import AIOKafkaProducer, TopicPartition
from msgspec.structs import replace
from pydantic import SecretStr

from streams.engine.migration import stored_seqs
from streams.kafka.clients import writer
from streams.kafka.layout import TopicLayout
from streams.kafka.patches.slow_records import Header, RawRecord
from streams.kafka.prefix_terms import PrefixTerms
from streams.kafka.problems import KafkaProblem
from streams.kafka.reading import read_whole
from streams.kafka.settings import Connection
from streams.kafka.terms_topics import record_terms
from streams.kafka.topics import ensure_topics, take_survey
from streams.model.messages import with_epoch
from streams.model.topics import COMPACTED_TOPICS, INPUT_TOPICS, STATE, TERMS, TOPICS, WORKER_TERMS
from streams.tools.archive.files import Archive, ArchiveError, Day
from streams.tools.archive.rederive import Rederivation
from streams.tools.archive.verify import Proof, check_products, verified
from streams.worker.bookmark import Bookmark, BookmarkWriter, InputPosition, Restored, digest_of
from streams.worker.journal import BUSY_TOPICS
from streams.worker.merge.inputs import DIRECT, Input, Place
from streams.worker.merge.routing import COPY_HEADER, SOURCE_HEADER, Router
from streams.worker.restore.state import is_being_restored

# On input that a restore has carried over. Its other headers name offsets of the old prefix.
_CARRIED: Final = ("strikeline-restored", b"")
_RECORDS_AT_ONCE: Final = 2000
# Each live key of a busy topic is published every day, and a year of them would take hours to read.
_BUSY_DAYS: Final = 10
_TRANSACTION_TIMEOUT_MS: Final = 600_000
_LARGEST_RECORD_BYTES: Final = 64 * 1024 * 1024  # it is the broker that sets the limit, once compressed

# A record to send: where, its key, its value and its headers.
_Record = tuple[Place, bytes | None, bytes | None, list[Header]]


class LastState(NamedTuple):
    """What an archive ends with, for each partition that has a day."""

    archive: Archive
    terms: PrefixTerms
    finished: dict[int, Rederivation]
    latest: dict[int, dict[tuple[str, bytes], bytes]]  # the compacted topics' live keys


def read_last_state(archive: Archive, secret: SecretStr | None) -> LastState:
    """Checks every file, and verifies each partition's last day. Raises as `verify_archive` does."""
    finished, latest = {}, {}
    for partition in range(archive.partitions):
        if days := archive.days(partition):
            for day in days:
                day.check()
            done = finished[partition] = Rederivation(days[-1], secret, {})
            latest[partition] = _live_keys(days, done)
    if not finished:
        raise ArchiveError(f"{archive.folder} has no checkpoint yet")
    # A change of terms reaches the partitions one by one.
    terms = finished[max(finished, key=lambda number: archive.days(number)[-1].index.written_ms)].setup.terms
    check_products(archive, None, terms)
    return LastState(archive, terms, finished, latest)


def _live_keys(days: Sequence[Day], last_day: Rederivation) -> dict[tuple[str, bytes], bytes]:
    """The value of each compacted topic's live keys, in the order of their last change.

    The last day's are derived and verified, since its files may lack some, or have some of later entries.
    """
    ends, recent = last_day.checkpoint.outputs, list(dict.fromkeys(day.index.trade_date for day in days))
    archived = (
        (topic, record.key or b"", record.value)
        for topic, day in product(sorted(ends.keys() & COMPACTED_TOPICS), days)
        if topic not in BUSY_TOPICS or day.index.trade_date in recent[-_BUSY_DAYS:]
        for record in day.records(topic)
        if record.offset < ends[topic]
    )
    transactions = verified(days[-1], last_day, Proof())
    derived = ((t, *each) for sent in transactions for t in sent if t in COMPACTED_TOPICS for each in sent[t])
    live: dict[tuple[str, bytes], bytes] = {}
    for topic, key, value in chain(archived, derived):
        live.pop((topic, key), None)
        if value is not None:
            live[topic, key] = value
    return live


def _unused_input(state: LastState) -> Iterator[_Record]:
    """Each archived record that no engine had used, at every partition that needs it, in order.

    The partitions' last entries are not of one instant. So whether a record had been forwarded is judged by
    what has arrived at the other end.
    """
    archive = state.archive

    @cache
    def last_arrived(place: Place, header: str, origin: bytes) -> int:
        def offset_there(record: RawRecord) -> int:
            at, _, offset = (dict(record.headers).get(header) or b"").partition(b":")
            return int(offset) if at == origin and offset.isdigit() and _CARRIED not in record.headers else -1

        last = _last_record(archive, place, lambda record: offset_there(record) >= 0)
        return offset_there(last) if last else -1

    on_their_way: list[_Record] = []
    for partition, done in state.finished.items():
        router = Router(partition, archive.partitions, done.processor)
        for topic, position in done.checkpoint.inputs.items():
            used = done.inputs[topic]
            queues = tuple((each, max(used.queue(each).done, used.next)) for each in {DIRECT, *used.queues})
            into = Input(topic, "", partition, replace(position, queues=queues))
            records = archive.days(partition)[-1].inputs(topic)
            while some := list(islice(records, _RECORDS_AT_ONCE)):
                router.route(into, some)
                for raw in (queue.pop().raw for queue in into.queues.values() for _ in range(queue.count)):
                    yield (topic, partition), raw.key, raw.value, [*raw.headers, _CARRIED]
                for place, forwards in router.take_forwards().items():
                    for key, value, (header, source) in forwards:
                        origin, _, offset = source.partition(b":")
                        if int(offset) > last_arrived(place, header, origin):
                            on_their_way.append((place, key, value, [(header, source), _CARRIED]))
    yield from on_their_way


def input_ends(archive: Archive) -> Iterator[tuple[Place, int, RawRecord]]:
    """Each place where a producer wrote input, the first offset that is not archived, and its last record."""
    passed_on = {SOURCE_HEADER, COPY_HEADER}
    for place in product(INPUT_TOPICS, range(archive.partitions)):
        if last := _last_record(archive, place, lambda each: passed_on.isdisjoint(dict(each.headers))):
            yield place, archive.days(place[1])[-1].index.topics[place[0]].next, last


def _last_record(archive: Archive, place: Place, test: Callable[[RawRecord], bool]) -> RawRecord | None:
    lasts = (deque(filter(test, day.records(place[0])), maxlen=1) for day in reversed(archive.days(place[1])))
    return next(chain.from_iterable(lasts), None)


async def restore_prefix(connection: Connection, layout: TopicLayout, state: LastState) -> tuple[int, int]:
    """Returns the new epoch and the count of unused records. Raises `KafkaProblem` and `KafkaError`."""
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
        mark = Bookmark(partitions, {}, terms.rule_set, restored=Restored(epoch, "state"))
        async with producer.transaction():
            marks = (each for number in range(partitions) for each in _state_records(number, mark, {}, {}))
            await _send(connection, producer, marks)
        if not await record_terms(connection, 1, terms):
            raise KafkaProblem(f"the prefix {connection.prefix!r} has other terms already; give a new one")
        async with producer.transaction():
            routed, count = await _send(connection, producer, _unused_input(state))
            await _send(connection, producer, _last_state(state, epoch, routed))
    return epoch, count


def _last_state(state: LastState, epoch: int, routed: Mapping[Place, int]) -> Iterator[_Record]:
    partitions, terms = state.archive.partitions, state.terms
    for partition in range(partitions):
        for (topic, key), value in state.latest.get(partition, {}).items():
            yield (topic, partition), key, with_epoch(value, epoch), []
        done = state.finished.get(partition)
        parts, secret = (done.parts(), done.setup.secret) if done else ({}, None)
        restored = Restored(epoch, "input" if terms.clock == "wall" else None, stored_seqs(parts))
        bookmark = Bookmark(partitions, {}, terms.rule_set, secret=secret, restored=restored)
        yield from _state_records(partition, bookmark, parts, routed)


def _state_records(
    partition: int, bookmark: Bookmark, parts: Mapping[str, bytes], routed: Mapping[Place, int]
) -> list[_Record]:
    """Input before `routed` is where it is needed, and must not be forwarded again."""
    inputs = {topic: InputPosition(0, routed.get((topic, partition), 0), ()) for topic in INPUT_TOPICS}
    whole = BookmarkWriter().write(replace(bookmark, inputs=inputs, digest=digest_of(parts)))
    return [((STATE, partition), key.encode(), value, []) for key, value in (*parts.items(), *whole.items())]


async def _send(
    connection: Connection, producer: AIOKafkaProducer, records: Iterator[_Record]
) -> tuple[dict[Place, int], int]:
    """Returns the offset after the last record of each place, and the number of records.

    Raises if a record was refused, since aiokafka would commit without it.
    """
    ends, count = {}, 0
    while some := list(islice(records, _RECORDS_AT_ONCE)):
        answers = []
        for (topic, partition), key, value, headers in some:
            named = key or b"" if value is None else key  # aiokafka sends none with neither key nor value
            name = connection.topic(topic)
            answers.append(await producer.send(name, value, named, partition, headers=headers))
        for (place, *_), answer in zip(some, await asyncio.gather(*answers), strict=True):
            ends[place], count = answer.offset + 1, count + 1
    return ends, count


async def _refuse_if_in_use(connection: Connection) -> None:
    """Its topics may exist, if they are empty or have only what a killed restore leaves."""
    found, is_marked = (await take_survey(connection, TOPICS)).found, False
    for name in sorted(found, key=lambda name: name != STATE):
        if is_marked and name in (TERMS, WORKER_TERMS):
            continue
        places = [TopicPartition(connection.topic(name), number) for number in range(found[name].partitions)]
        async for records in read_whole(connection, places):
            for record in records:
                stored = {(record.key or b"").decode(errors="replace"): record.value or b""}
                if not (is_marked := name == STATE and is_being_restored(stored)):
                    raise KafkaProblem(
                        f"the prefix {connection.prefix!r} is in use: {record.topic} has records."
                        " A restore needs a new --prefix, with nothing sent to it yet"
                    )
