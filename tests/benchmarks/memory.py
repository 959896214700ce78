"""Whether memory stays level: `python -m tests.benchmarks.memory [backlog] [years]`. All data is simulated.

Each run is cut into ten equal parts, and the peak resident size of each is printed. It is level if no part
of the second half is over 10% above the peak of the first. Exits with 1 if a run is not.
"""

import tempfile
import time
from datetime import date
from itertools import islice
from pathlib import Path

import click
import orjson
import psutil

from streams.engine.processor import Processor
from streams.rulebook.loader import load_rulebook
from streams.tools.broker import LocalBroker
from streams.tools.simulator import simulate
from tests.support.markets import create_topics
from tests.support.processes import Worker
from tests.support.producers import HOMES, Librdkafka, at_home

PARTS = 10
ALLOWED_GROWTH = 0.10
START = date(2026, 2, 18)
PREFIX = "memory."
BACKLOG_DAYS = 5
BUSINESS_DAYS_A_YEAR = 252
# Fills the memory of ids within the first year.
ORDERS_A_DAY = 200
STALL_S = 120


def worker_under_backlog(records):
    """Yields (share done, resident bytes) of a worker that starts with all the records waiting."""
    with tempfile.TemporaryDirectory(prefix="strikeline-") as data, LocalBroker(Path(data)) as broker:
        fill_topics(broker.address, records)
        with Worker(broker.address, PREFIX) as worker:
            process, used, moved = psutil.Process(worker.process.pid), 0, time.monotonic()
            while used < records:
                time.sleep(0.25)
                before, used = used, worker.metric("strikeline_records_total")
                if used > before:
                    moved = time.monotonic()
                elif time.monotonic() - moved > STALL_S:
                    raise click.ClickException(f"the worker stalled after {used:,.0f} records")
                yield used / records, process.memory_info().rss
            if refused := worker.metric("strikeline_dead_letters_total"):
                raise click.ClickException(f"the worker refused {refused:,.0f} records")


def fill_topics(brokers, records):
    create_topics(brokers, PREFIX)
    ticks = records // (BACKLOG_DAYS * len(HOMES)) + 1
    market = islice(simulate(load_rulebook(), start=START, days=BACKLOG_DAYS, ticks_per_day=ticks), records)
    producer = Librdkafka(brokers, PREFIX, {"compression.type": "lz4", "linger.ms": 100})
    while batch := list(islice(market, 20_000)):
        producer.send(map(at_home, batch))


def engine_over_years(years, products):
    """Yields (share done, resident bytes) of this process, which also holds the simulator."""
    rulebook, days = load_rulebook(), years * BUSINESS_DAYS_A_YEAR
    processor, process, settled = Processor(rulebook), psutil.Process(), set()
    market = simulate(
        rulebook, start=START, days=days, ticks_per_day=20, orders_per_day=ORDERS_A_DAY, products=products
    )
    records = messages = 0
    while batch := list(islice(market, 1000)):
        for record in batch:
            processor.feed(orjson.dumps(record), {"file": "simulated", "line": 1})
            if record["type"] == "settlement":
                settled.add(record["trade_date"])
        taken = processor.outbox.take()
        if "dead-letters" in taken:
            raise click.ClickException(f"the engine refused a record: {taken['dead-letters'][0][1]}")
        processor.take_changes()
        records, messages = records + len(batch), messages + sum(map(len, taken.values()))
        yield len(settled) / days, process.memory_info().rss
    state = processor.snapshot()
    click.echo(
        f"  {records:,} records, {messages:,} messages;"
        f" the state ends at {sum(map(len, state.values())) / 2**20:.1f} MiB in {len(state):,} keys"
    )


def report(title, samples):
    """Returns whether the run was level."""
    click.echo(title)
    peaks = [0] * PARTS
    for share, resident in samples:
        part = min(int(share * PARTS), PARTS - 1)
        peaks[part] = max(peaks[part], resident)
    growth = max(peaks[PARTS // 2 :]) / max(peaks[: PARTS // 2]) - 1
    level = growth <= ALLOWED_GROWTH
    click.echo("  peak MiB in each tenth: " + " ".join(f"{peak / 2**20:.0f}" for peak in peaks))
    click.echo(f"  second half against first: {growth:+.1%}, {'level' if level else 'NOT LEVEL'}")
    return level


@click.command(help=__doc__)
@click.argument("runs", nargs=-1, type=click.Choice(["backlog", "years"]))
@click.option("--records", type=click.IntRange(100_000), default=5_000_000, show_default=True)
@click.option("--years", type=click.IntRange(2, 25), default=10, show_default=True)
@click.option("--product", "products", type=click.Choice(list(HOMES)), multiple=True, default=["ZW"])
def main(runs, records, years, products):
    level = True
    # First, since filling the topics would leave this process with room to grow into.
    if not runs or "years" in runs:
        title = f"The engine over {years} years of {', '.join(products)}, {ORDERS_A_DAY} orders a day"
        level &= report(title, engine_over_years(years, products))
    if not runs or "backlog" in runs:
        level &= report(f"A worker under a backlog of {records:,} records", worker_under_backlog(records))
    raise SystemExit(0 if level else 1)


if __name__ == "__main__":
    main()
