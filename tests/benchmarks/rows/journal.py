"""What the journal costs on a simulated backlog, in a task that is driven by hand."""

import time
from collections import defaultdict

from streams.engine.settings import EngineSettings
from streams.kafka.prefix_terms import PrefixTerms
from streams.model.messages import encode
from streams.model.topics import INPUT_TOPICS, TOPIC_OF_TYPE
from streams.rulebook.loader import load_rulebook
from streams.tools.simulator import simulate
from streams.worker.bookmark import digest_after
from streams.worker.commit import StateWriter
from streams.worker.fetch.intake import SLICE_RECORDS
from streams.worker.journal import BATCH_BYTES, Setup, to_records
from streams.worker.merge.barriers import Progress, Watermarks
from streams.worker.settings import WorkerSettings
from streams.worker.task import PartitionTask
from tests.benchmarks.width import Row, cpu_seconds
from tests.support.markets import TWO_DAYS_BEFORE_EXPIRY
from tests.worker.by_hand import never_late, nothing_stored, offer

CPU = "The journal's CPU time, on a backlog of ticks"
BYTES = "The journal's bytes, on a backlog of ticks and orders in turn"
_RECORDS_A_TRANSACTION = 5_000  # about what a worker gathers on this market


def clear_backlog(ticks, orders):
    """Returns the CPU seconds of the journal and of all, and the bytes of the journal and of the state."""
    rulebook, start = load_rulebook(), TWO_DAYS_BEFORE_EXPIRY.replace(day=9)
    market = simulate(
        rulebook, start=start, days=1, products=["ZW"], ticks_per_day=ticks, orders_per_day=orders
    )
    records = [(TOPIC_OF_TYPE[each["type"]], encode(each)) for each in market]
    settings = WorkerSettings(clock="event")
    task = PartitionTask(0, nothing_stored(), "", settings, rulebook, EngineSettings(), lambda _: BATCH_BYTES)
    writer = StateWriter(nothing_stored(), Setup("", "", 1, PrefixTerms()))
    journal_s = journal_bytes = state_bytes = 0
    began = time.process_time()
    for first in range(0, len(records), _RECORDS_A_TRANSACTION):
        for at in range(first, first + _RECORDS_A_TRANSACTION, SLICE_RECORDS):
            use(task, records[at : at + SLICE_RECORDS])
        work = task.take_work()
        # A worker with no journal would still keep the state's digest, which `write` moves on too.
        digest_s = cpu_seconds(digest_after, {}, writer._parts, work.changes)
        began, taken = began + digest_s, time.process_time()
        state, entry = writer.write(work)
        pieces = to_records(entry, BATCH_BYTES)
        journal_s += time.process_time() - taken - digest_s
        journal_bytes += sum(len(key) + len(value) for key, value in pieces)
        state_bytes += sum(len(key) + len(value or b"") for key, value in state.items())
    assert not any(each.buffered for each in task.inputs.values())
    return journal_s, time.process_time() - began, journal_bytes, state_bytes


def use(task, records):
    by_topic = defaultdict(list)
    for topic, payload in records:
        by_topic[topic].append((payload, ()))
    for topic, each in by_topic.items():
        offer(task, topic, each)
    ends = {(topic, 0): task.inputs[topic].position for topic in INPUT_TOPICS}
    task.barriers.add(Watermarks(dict.fromkeys(ends, Progress(0, 0, 0)), 0, ends))
    while task.work(0, 0, SLICE_RECORDS, never_late):
        pass


def cpu_share(ticks):
    journal_s, all_s, _, _ = clear_backlog(ticks, 0)
    return 100 * journal_s / all_s


def bytes_share(ticks):
    _, _, journal_bytes, state_bytes = clear_backlog(ticks, ticks // 4)
    return 100 * journal_bytes / state_bytes


ROWS = [
    Row(CPU, "% of the task's", "under 3", 30_000, "ticks", cpu_share),
    Row(BYTES, "% of the state's", "at most 100", 10_000, "ticks", bytes_share),
]
