"""Whether the engine's cost for a tick, or a worker's restore, grows with what it holds."""

import gc
import tempfile
import time
from collections import defaultdict
from datetime import date
from pathlib import Path
from statistics import median

from streams.engine.processor import Processor
from streams.kafka.topics import DEFAULT_PARTITIONS, partition_of
from streams.model.messages import encode
from streams.ops.runtime import relax_collector
from streams.rulebook.loader import load_rulebook
from streams.tools.simulator import simulate
from streams.worker.fetch.intake import SLICE_RECORDS
from tests.benchmarks.contenders import topics
from tests.chaos import load
from tests.support.markets import simulated
from tests.support.processes import Worker, wait_for

_DAY = date(2026, 2, 2)
_TICKS = 40_000
# As a worker would under load: the changed state is written out this often.
_TICKS_A_COMMIT = 1000

_COPY_OF_CORN = """
[products.{code}]
name = "Corn {code}"
unit = "cents/bu"
currency = "USD"
point_value = 50
tick = 0.25
months = "HKNUZ"
hours = "grains"
plausible = [50, 3000]
daily_limits.start = 30
[products.{code}.spread_options]
chapter = "10J"
style = "european"
premium_tick = 0.125
cabinet = [1, 6]
premium_limit = true
consecutive = 5
pairs = ["H-N", "H-Z", "N-Z", "Z-N", "Z-Z"]
consecutive_step = 1
longer_step = 5
strikes_each_side = {each_side}
"""


def _prepare(products=1, each_side=10, accounts=0, days=1, partitions=DEFAULT_PARTITIONS):
    """A function that times the same number of ticks, after the engine has come to hold what is asked."""
    codes = [f"C{number}A" for number in range(products)]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "rulebook.toml")
        path.write_text("".join(_COPY_OF_CORN.format(code=code, each_side=each_side) for code in codes))
        rulebook = load_rulebook([path])
    quiet = {"products": codes, "orders_per_day": 0, "option_settlements": False}
    start = rulebook.calendar.previous_business_day(_DAY, days)
    earlier = list(simulate(rulebook, start=start, days=days, ticks_per_day=50, **quiet))
    # As many ticks a day for each product, since a sparse feed spends its time on timers.
    today = simulate(rulebook, start=_DAY, days=1, ticks_per_day=_TICKS * 10, **quiet)
    ticks = (encode(each) for each in today if each["type"] in ("quote", "trade"))
    ticks = [tick for tick, _ in zip(ticks, range(2 * _TICKS), strict=False)]
    position = {
        "type": "position",
        "ts": earlier[-1]["ts"],
        "symbol": f"{codes[0]}Z26",
        "long": 1,
        "short": 0,
    }
    earlier += [position | {"account": f"a{number}"} for number in range(accounts)]
    processor = Processor(rulebook, products=codes)
    _run([(processor, [*map(encode, earlier), *ticks[:_TICKS]])])
    stored = processor.snapshot()
    homes = {code: partition_of(code, partitions) for code in codes}

    def tasks(processors, payloads):
        by_home = defaultdict(list)
        for payload in payloads:
            by_home[homes[processor.parser.parse(payload).product]].append(payload)
        return [(processors[home], each) for home, each in by_home.items()]

    def once():
        processors = {}
        for home in set(homes.values()):
            own = [code for code in codes if homes[code] == home]
            processors[home] = Processor(rulebook, products=own)
            processors[home].restore({key: stored[key] for key in stored if key.partition("/")[0] in own})
        timed = tasks(processors, ticks[_TICKS + 5000 :])
        _run(tasks(processors, ticks[_TICKS : _TICKS + 5000]))
        gc.collect()
        began = time.process_time()
        _run(timed)
        seconds = time.process_time() - began
        assert not any(what == "dead_letters" for each in processors.values() for what, _, _ in each.counts)
        return 1e6 * seconds / (_TICKS - 5000)

    return once, sum(map(len, stored.values()))


def _run(tasks):
    """Partitions take turns, a slice each, as they do in a worker."""
    for start in range(0, max(len(payloads) for _, payloads in tasks), SLICE_RECORDS):
        for processor, payloads in tasks:
            for payload in payloads[start : start + SLICE_RECORDS]:
                processor.feed(payload, {})
            if (start + SLICE_RECORDS) % _TICKS_A_COMMIT == 0:
                processor.outbox.take()
                processor.take_changes()


CASES = {
    "one product, 21 strikes a chain, 1,000 accounts, 25 days run": {},
    "201 strikes a chain": {"each_side": 100},
    "10,000 accounts": {"accounts": 10_000},
    "250 days run": {"days": 250},
    "40 products on six partitions": {"products": 40},
    "40 products on one partition": {"products": 40, "partitions": 1},
}


def measure(rounds):
    """By case: microseconds of CPU a tick in each round, and the bytes of state."""
    prepared = {name: _prepare(**{"accounts": 1000, "days": 25} | case) for name, case in CASES.items()}
    relax_collector()
    costs = [{name: once() for name, (once, _) in prepared.items()} for _ in range(rounds)]
    return {name: ([each[name] for each in costs], size) for name, (_, size) in prepared.items()}


def restore_seconds(brokers, days, rounds):
    """The mean over six partitions taken at once, after a worker has run all products for so many days."""
    records = simulated(days, ticks_per_day=50, orders_per_day=0, option_settlements=False)

    def restart():
        with Worker(brokers, prefix) as worker:
            wait_for(lambda: worker.metric("strikeline_restore_seconds_count") == 6, "the restore", every=0.5)
            seconds = worker.metric("strikeline_restore_seconds_sum") / 6
            worker.stop()
        return seconds

    with topics(brokers) as prefix:
        load.produce(brokers, prefix, records)
        with Worker(brokers, prefix) as worker:
            worker.wait_for_records(len(records))
            worker.stop()
        time.sleep(4)
        return median(restart() for _ in range(rounds))
