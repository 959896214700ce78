"""A partition's task on the wall clock, driven by hand with no broker."""

import json

from streams.engine.settings import EngineSettings
from streams.kafka.patches.slow_records import RawRecord, RecordReader
from streams.kafka.settings import Connection
from streams.model.topics import INPUT_TOPICS, TOPIC_OF_TYPE
from streams.worker.bookmark import Bookmark, InputPosition
from streams.worker.merge.barriers import Progress, Watermarks
from streams.worker.merge.inputs import Batch
from streams.worker.restore.state import StoredState
from streams.worker.settings import WorkerSettings
from streams.worker.task import PartitionTask
from tests.support import notation
from tests.support.scenario import built_in_rulebook


def never_late():
    return False


def nothing_stored(partitions=1):
    inputs = dict.fromkeys(INPUT_TOPICS, InputPosition.starting_at(0))
    return StoredState(Bookmark(partitions, inputs), dict.fromkeys(INPUT_TOPICS, 0))


def new_task(partition=0, stored=None, connection=None, rulebook=None, **settings):
    return PartitionTask(
        partition,
        stored or nothing_stored(),
        (connection or Connection()).prefix,
        WorkerSettings(**settings),
        rulebook or built_in_rulebook(),
        EngineSettings(),
        lambda topic: 4000,
    )


def messages_of(work):
    """Each topic's keys and values, read back from its batches."""
    return {
        topic: [
            (record.key, record.value)
            for each in batches
            for record in RecordReader(b"".join(each.pieces), 0).read(each.number, 0, 0, False)
        ]
        for topic, batches in work.batches.items()
    }


def offer(task, topic, records):
    """Each record is a value and its headers."""
    start = task.inputs[topic].position
    raws = [
        RawRecord(offset, 0, None, value, tuple(headers))
        for offset, (value, headers) in enumerate(records, start)
    ]
    task.offer(Batch(topic, start, start + len(raws), raws, 0))


class Live:
    """`day` is in Chicago. `send` takes the true time, then rows of a scenario with the sender's time."""

    def __init__(self, day):
        self.task = new_task()
        self.day, self.seen = day, []
        self.send(
            "09:00", "09:00 | settle | ZWH27 | 600 for 2027-02-17", "09:00 | hold | OZWH27 C590 | ann 5/0"
        )

    def offer(self, wall, *rows):
        """Returns the true time, in nanoseconds."""
        by_topic = {}
        for row in rows:
            when, *cells = (cell.strip() for cell in row.split("|"))
            record = notation.record(notation.chicago(f"{self.day} {when}"), *cells, f"{wall} {row}")
            by_topic.setdefault(TOPIC_OF_TYPE[record["type"]], []).append(json.dumps(record).encode())
        for topic, values in by_topic.items():
            offer(self.task, topic, [(value, ()) for value in values])
        ends, now = (
            {(t, 0): each.position for t, each in self.task.inputs.items()},
            notation.instant(f"{self.day} {wall}"),
        )
        self.task.barriers.add(Watermarks(dict.fromkeys(ends, Progress(0, 0, 0)), now, ends))
        return now

    def work(self, now, budget, deadline=never_late):
        return self.task.work(now, 0, budget, deadline)

    def use(self, wall, *rows):
        now = self.offer(wall, *rows)
        while self.work(now, 100):
            pass

    def send(self, wall, *rows):
        """`use`, and then commit."""
        self.use(wall, *rows)
        taken = messages_of(self.task.take_work()).values()
        self.seen += [json.loads(value) for messages in taken for _, value in messages if value]

    def last(self, kind, **fields):
        return [each for each in self.seen if each["type"] == kind and fields.items() <= each.items()][-1]
