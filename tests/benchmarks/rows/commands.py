"""Starting a command, and `verify` of a day that came live, in many small transactions."""

import os
import subprocess
import tempfile
import time
from functools import partial
from pathlib import Path

from confluent_kafka import Producer

from streams.model.messages import encode
from tests.benchmarks.contenders import topics
from tests.benchmarks.market import partition
from tests.benchmarks.width import Row
from tests.support.markets import simulated, write_records
from tests.support.processes import SECRET, STRIKELINE, Worker, strikeline

_RECORDS_A_LOT = 20
_BETWEEN_LOTS_S = 0.005


def usage(*arguments):
    """The command's CPU seconds, and its peak memory in MB."""
    # A child of this large process would begin with our peak as its own, so a small one starts it.
    measure = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], stdout=-3, stderr=-3, check=True);"
        " used = resource.getrusage(resource.RUSAGE_CHILDREN); print(sum(used[:2]), used.ru_maxrss / 1024)"
    )
    command = [STRIKELINE[0], "-c", measure, *STRIKELINE, *map(str, arguments)]
    return tuple(map(float, subprocess.check_output(command, env=os.environ | SECRET).split()))


def start(arguments, runs):
    return min(usage(*arguments)[0] for _ in range(runs))


def verify_live(ticks, brokers):
    market = simulated(1, ticks, products=["ZC"], orders_per_day=0, option_settlements=False)
    with topics(brokers) as prefix, tempfile.TemporaryDirectory(prefix="strikeline-bench-") as name:
        archive, records, out = (Path(name, each) for each in ("archive", "records.jsonl", "out"))
        settings = {"queue.buffering.max.messages": 0, "linger.ms": 0, "log_level": 0}
        producer = Producer({"bootstrap.servers": brokers, **settings})
        with Worker(brokers, prefix) as worker:
            worker.wait_to_say("assigned partitions")
            for number, record in enumerate(market, 1):
                producer.produce(prefix + "ticks", encode(record), "ZC", partition("ZC"))
                if number % _RECORDS_A_LOT == 0:
                    time.sleep(_BETWEEN_LOTS_S)
            producer.flush(30)
            worker.wait_for_records(len(market))
            worker.stop()
        strikeline("archive", archive, "--brokers", brokers, "--prefix", prefix)
        seconds, megabytes = usage("verify", archive)
        replay_seconds, _ = usage("replay", write_records(records, market), "--out", out)
    return {_SPEED: replay_seconds / seconds, _MEMORY: megabytes}


_SPEED, _MEMORY = "`verify` of a live day, against `replay`", "`verify` of a live day: peak memory"
ROWS = [
    *(
        Row(f"Starting `strikeline {each}`", "s", "at most 0.3", 1, "runs", partial(start, each.split()))
        for each in ("--help", "rulebook", "status --help", "replay --help")
    ),
    Row(_SPEED, "ratio", "at least 0.5", 15_000, "ticks", verify_live, kafka=True),
    Row(_MEMORY, "MB", "bounded", 15_000, "ticks", verify_live, kafka=True),
]
