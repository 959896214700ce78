"""The worker with no rules: each record is read, and written back out in a transaction."""

import sys

from streams.cli.main import main
from streams.worker.task import PartitionTask


def offer(task, batch):
    into = task.inputs[batch.topic]
    records = into.accept(batch)
    into.routed = into.position
    spreads = task.processor.outbox.topics["spreads"]
    for record in records:
        spreads.append((record.key, record.value))
    # Counted as forwarded, which stops fetching until they are committed.
    task._router.forwarded_bytes += 100 * len(records)


if __name__ == "__main__":
    PartitionTask.offer = offer
    main(sys.argv[1:], prog_name="strikeline")
