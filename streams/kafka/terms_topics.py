"""Reads and writes a prefix's terms, on the first partition of `worker-terms` and of `terms`.

`worker-terms` is the record. Each change claims the next number, and the first claim in the log wins, so
workers that start at once need no lock. `terms` follows it, with what any reader may know.
"""

import msgspec
from aiokafka import ConsumerRecord, TopicPartition
from aiokafka.errors import TopicAuthorizationFailedError
from msgspec.structs import replace

from streams.kafka.clients import writer
from streams.kafka.prefix_terms import RELEASE, PrefixTerms, TermsRevision
from streams.kafka.problems import KafkaProblem
from streams.kafka.reading import read_whole
from streams.kafka.settings import Connection
from streams.kafka.topics import NoSuchTopic, NotAllowed, partitions_of
from streams.model.errors import printable
from streams.model.topics import TERMS, WORKER_TERMS


class UnreadableTerms(KafkaProblem):
    """Kafka gave them, so trying again will not help."""


async def read_revisions(connection: Connection) -> list[TermsRevision]:
    """All the terms that the prefix has had, whole and in order. Raises `KafkaProblem`."""
    revisions: list[TermsRevision] = []
    for revision in await _read(connection, WORKER_TERMS):
        if not revisions or revision.number == revisions[-1].number + 1:
            revisions.append(revision)
    return revisions


async def record_terms(connection: Connection, number: int, terms: PrefixTerms) -> bool:
    """Claims the revision of this number for the terms, and returns whether it has them now."""
    await _write(connection, WORKER_TERMS, TermsRevision(number, terms.fingerprint, RELEASE, terms))
    revisions = await read_revisions(connection)
    await publish_revision(connection, revisions[-1])
    return any((each.number, each.terms) == (number, terms) for each in revisions)


async def publish_revision(connection: Connection, revision: TermsRevision) -> None:
    await _write(connection, TERMS, replace(revision, terms=revision.terms.public()))


async def read_published(connection: Connection) -> TermsRevision | None:
    """None until a worker has started, and for a user who may not read them. Raises `KafkaProblem`."""
    try:
        await partitions_of(connection, TERMS)  # a reader would wait for a missing topic
        latest = {revision.number: revision for revision in await _read(connection, TERMS)}
    except (NoSuchTopic, NotAllowed, TopicAuthorizationFailedError):
        return None
    return latest[max(latest)] if latest else None


async def _read(connection: Connection, name: str) -> list[TermsRevision]:
    batches = read_whole(connection, [TopicPartition(connection.topic(name), 0)])
    return [_decode(record) async for batch in batches for record in batch if record.value is not None]


async def _write(connection: Connection, name: str, revision: TermsRevision) -> None:
    """Each has a key of its own, so that a slow worker cannot put an earlier one in the place of a later."""
    key, value = b"%d" % revision.number, msgspec.json.encode(revision)
    async with writer(connection, compression_type="gzip") as producer:
        await producer.send_and_wait(connection.topic(name), value, key, partition=0)


def _decode(record: ConsumerRecord) -> TermsRevision:
    try:
        return msgspec.json.decode(record.value, type=TermsRevision)
    except ValueError as error:
        raise UnreadableTerms(
            f"{record.topic}:{record.partition}:{record.offset} holds no terms that this release can read"
            f" ({printable(str(error))}). Run the workers' release; only they may write to that topic"
        ) from None
