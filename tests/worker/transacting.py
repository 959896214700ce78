"""Transactions for the committer's own tests, and what a reader gets of them."""

from collections import Counter
from time import time_ns

from aiokafka import TopicPartition

from streams.kafka.clients import reader
from streams.kafka.prefix_terms import PrefixTerms
from streams.worker.commit import Committer, StateWriter
from streams.worker.journal import Setup
from streams.worker.merge.output import Output
from streams.worker.task import Work
from tests.worker.by_hand import nothing_stored


def committer(connection):
    return Committer(connection, 0, 60, time_ns)


async def commit(committer, spreads, state):
    """As if a task had published these spreads, and had changed one part of its state."""
    bookmark = nothing_stored().bookmark
    output = Output(0, committer.most_bytes)
    for value in spreads:
        output.outbox.put("spreads", (b"key", value))
    work = Work(output.take(), {}, {"part": state}, bookmark.inputs, {}, Counter(), None, [], None)
    writer = StateWriter(nothing_stored(), Setup("0", "", 1, PrefixTerms()))
    await committer.commit(work, writer)


async def committed(connection, topic):
    """The values on partition 0, without the bookmarks. It waits for an open transaction to end."""
    tp, values = TopicPartition(connection.topic(topic), 0), []
    async with reader(connection, isolation_level="read_uncommitted") as consumer:
        end = (await consumer.end_offsets([tp]))[tp]
    async with reader(connection) as consumer:
        consumer.assign([tp])
        while await consumer.position(tp) < end:
            records = (await consumer.getmany(timeout_ms=20)).get(tp, ())
            values += [record.value for record in records if record.key != b"offsets"]
    return values
