"""`make bench`: every contender on one broker and the same ticks, interleaved. Prints Markdown."""

import argparse
import os
import tempfile
import time
from collections import defaultdict
from functools import cache, partial
from pathlib import Path
from statistics import median

from streams.ops.runtime import build_kind
from streams.tools.broker import LocalBroker
from tests.benchmarks import growth, latency, quiet, throughput, width
from tests.benchmarks.chart import write_chart
from tests.benchmarks.contenders import (
    CEILING,
    EXCHANGE,
    FLINK,
    OURS,
    PEER_CLASSES,
    PLAIN,
    STREAMS,
    WORKERS,
    command,
    running,
    topics,
)
from tests.benchmarks.market import one_day, publish, repeated
from tests.benchmarks.width import table
from tests.support.processes import SECRET, Worker, strikeline

# As Kafka's own start script runs it. The local broker's flags suit a short life, and pause it more often.
_BROKER_JVM = (
    "-Xms1g",
    "-XX:-UseSerialGC",
    "-XX:+UseG1GC",
    "-XX:MaxGCPauseMillis=20",
    "-XX:InitiatingHeapOccupancyPercent=35",
    "-XX:TieredStopAtLevel=4",
)
# Deleted topics free their disk at once, and compaction keeps up with days that pass in moments.
_BROKER_PROPERTIES = {"log.segment.delete.delay.ms": "1000", "log.cleaner.backoff.ms": "2000"}


def interleaved(rounds, cases):
    results = defaultdict(list)
    for _ in range(rounds):
        for name, run in cases.items():
            results[name].append(run())
    return results


def ratio(figures, others):
    """Of each round's pair, since the host's speed changes between rounds."""
    ratios = [figure / other for figure, other in zip(figures, others, strict=True)]
    return "1" if figures == others else f"{median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})"


@cache
def simulated_market(ticks):
    return repeated("four simulated products", one_day([]), ticks)


def report_throughput(brokers, market, options):
    rivals = (OURS, *PEER_CLASSES)
    fields = [(market, rivals if options.peers else (*rivals, EXCHANGE, PLAIN, CEILING))]
    if options.files:
        fields.append((simulated_market(options.ticks), rivals))
    results = interleaved(
        options.rounds,
        {
            (each.name, name): partial(throughput.measure, name, brokers, each)
            for each, names in fields
            for name in names
        },
    )
    rates = {
        each.name: throughput_table(each, {name: results[each.name, name] for name in names})
        for each, names in fields
    }
    if options.chart:
        write_chart(options.chart, rates, OURS)


def throughput_table(market, results):
    """Returns each contender's ticks a second."""
    rates = {name: median(each.ticks_a_second for each in runs) for name, runs in results.items()}
    rows = []
    for name, runs in results.items():
        speeds = [each.ticks_a_second for each in runs]
        agreed = name not in WORKERS and throughput.compare(results[OURS][0].prices, runs[0].prices, name)
        rows.append(
            [
                name,
                f"{rates[name]:,.0f}",
                f"{min(speeds):,.0f} to {max(speeds):,.0f}",
                f"{median(each.messages_a_second for each in runs):,.0f}",
                *(
                    ratio(speeds, [each.ticks_a_second for each in results[peer]])
                    for peer in (FLINK, STREAMS)
                ),
                f"{max(each.peak_megabytes for each in runs):.0f}",
                f"{agreed:,}" if agreed else "",
            ]
        )
    columns = ["Ticks a second", "Range", "Messages a second", f"Ticks / {FLINK}", f"Ticks / {STREAMS}"]
    title = f"On {market.name}: {len(market.records):,} records, {len(market.spreads)} spreads"
    table([title, *columns, "Peak MB", "Prices that agree"], rows)
    return rates


def report_latency(brokers, market, options):
    measure = partial(latency.measure, brokers=brokers, market=market)
    measure(OURS)  # not counted: the broker's JVM has to compile its own code for such a load
    cases = {OURS: partial(measure, OURS)}
    for name, every in latency.COMMIT_MS.items():
        cases[f"{name}, committing every {every} ms"] = partial(measure, name)
    for name in () if options.peers else (OURS, EXCHANGE):
        cases[f"{name}, while wheat rolls, settles and expires"] = partial(measure, name, disturbed=True)
    results = interleaved(options.rounds, cases)
    ours = [p99 for _, p99 in results[OURS]]
    rows = []
    for name, runs in results.items():
        p50s, p99s = zip(*runs, strict=True)
        rows.append(
            [
                name,
                f"{median(p50s):.0f}",
                f"{median(p99s):.0f}",
                f"{min(p99s):.0f} to {max(p99s):.0f}",
                ratio(ours, list(p99s)),
            ]
        )
    table(
        [f"At {latency.RATE:,} ticks a second", "p50, ms", "p99, ms", "Range of p99", "Our p99 / this"], rows
    )


def report_quiet(brokers, market, _):
    totals = quiet.measure(brokers, market)
    hour = {name: total * 3600 / quiet.MEASURED_S / 1e6 for name, total in totals.items()}
    print(
        f"\nAt {quiet.RATE} ticks a second, a worker commits {totals['commits'] / quiet.MEASURED_S:.0f} times"
        f" a second. In an hour it writes {hour['state']:.0f} MB of state and {hour['spreads']:.0f} MB of"
        f" spreads: {hour['state'] / hour['spreads']:.2f} bytes for each. The journal takes"
        f" {hour['journal']:.0f} MB.",
        flush=True,
    )


def report_workers(brokers, _, options):
    market = simulated_market(options.ticks)
    results = interleaved(
        options.rounds,
        {count: lambda count=count: throughput.measure(OURS, brokers, market, count) for count in (1, 2)},
    )
    rows = [
        [
            str(count),
            f"{median(each.ticks_a_second for each in runs):,.0f}",
            f"{max(each.peak_megabytes for each in runs):.0f}",
        ]
        for count, runs in results.items()
    ]
    table(["Workers, on four simulated products", "Ticks a second", "Peak MB of one"], rows)


def report_idle(brokers, market, _):
    with topics(brokers) as prefix, running(OURS, brokers, prefix, market, clock="wall") as process:
        time.sleep(8)
        print(
            f"\nAn idle worker on the wall clock takes {process.cpu_percent(15):.1f}% of a core.", flush=True
        )


def report_replay(_, __, options):
    def once():
        with tempfile.TemporaryDirectory(prefix="strikeline-bench-") as folder:
            files = options.files or [Path(folder, "day.jsonl")]
            if not options.files:
                files[0].write_bytes(b"\n".join(payload for _, payload in one_day([])))
            began = time.monotonic()
            strikeline("replay", *files, "--out", Path(folder, "out"))
            return time.monotonic() - began

    print(
        f"\n`replay` of one day takes {median(once() for _ in range(options.rounds)):.1f} s.",
        flush=True,
    )


def report_archive(brokers, market, options):
    def timed(*arguments):
        began = time.monotonic()
        strikeline(*arguments, env=os.environ | SECRET)
        return time.monotonic() - began

    with topics(brokers) as prefix, tempfile.TemporaryDirectory(prefix="strikeline-bench-") as name:
        archive, records, out = (Path(name, each) for each in ("archive", "records.jsonl", "out"))
        records.write_bytes(b"\n".join(payload for _, payload in market.records))
        publish(brokers, prefix + "ticks", market.records)
        with Worker(brokers, prefix) as worker:
            worker.wait_for_records(len(market.records))
            worker.stop()
        copying = timed("archive", archive, "--brokers", brokers, "--prefix", prefix)
        megabytes = sum(file.stat().st_size for file in archive.rglob("*.gz")) / 1e6
        cases = {"verify": ("verify", archive), "replay": ("replay", records, "--out", out)}
        results = interleaved(options.rounds, {key: partial(timed, *each) for key, each in cases.items()})
    print(
        f"\nOn {len(market.records):,} records, `archive` takes {copying:.1f} s, for {megabytes:.0f} MB."
        f" `verify` takes {median(results['verify']):.1f} s, and `replay` {median(results['replay']):.1f} s.",
        flush=True,
    )


def report_growth(_, __, options):
    # A busy host only ever adds to such a short run, so the least of many says the most.
    rows = [
        [name, f"{min(costs):.1f}", f"{size / 1000:,.0f}"]
        for name, (costs, size) in growth.measure(5 * options.rounds).items()
    ]
    table(["The engine holds", "µs a tick", "State, kB"], rows)


def report_restore(brokers, _, options):
    rows = [
        [f"{days:,}", f"{growth.restore_seconds(brokers, days, options.rounds):.2f}"] for days in (50, 500)
    ]
    table(["Simulated days run", "Seconds to restore a partition"], rows)


def report_width(brokers, _, options):
    width.report(width.chosen(options.row), brokers, options.rounds)


RACES = ("throughput", "latency")
REPORTS = {
    "throughput": report_throughput,
    "latency": report_latency,
    "quiet": report_quiet,
    "workers": report_workers,
    "idle": report_idle,
    "replay": report_replay,
    "archive": report_archive,
    "width": report_width,
    "growth": report_growth,
    "restore": report_restore,
}


def main():
    parser = argparse.ArgumentParser(prog="make bench ARGS=", description=__doc__)
    parser.add_argument(
        "files", nargs="*", type=Path, help="one day's ticks and the settlements before it; or simulated"
    )
    parser.add_argument("--name", default="your day", help="what to call the files' day")
    parser.add_argument("--ticks", type=int, default=1_500_000, help="repeat the day to at least so many")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--only", action="append", choices=REPORTS)
    parser.add_argument("--peers", action="store_true", help="only throughput and latency against the peers")
    parser.add_argument("--row", action="append", help="of the width, only this module of rows/, or word")
    parser.add_argument("--chart", type=Path, help="write the throughput as an SVG here")
    options = parser.parse_args()
    parts = options.only or (RACES if options.peers else REPORTS)
    for name in PEER_CLASSES if set(RACES) & set(parts) else ():
        command(name)  # so that it is installed before anything is timed
    if options.files:
        market = repeated(options.name, one_day(options.files), options.ticks)
    else:
        market = simulated_market(options.ticks)
    print(f"Medians of {options.rounds}. Strikeline is {build_kind()}.", flush=True)
    with (
        tempfile.TemporaryDirectory(prefix="strikeline-bench-") as folder,
        LocalBroker(Path(folder), 0, _BROKER_PROPERTIES, jvm_flags=_BROKER_JVM) as broker,
    ):
        for part in parts:
            REPORTS[part](broker.address, market, options)


if __name__ == "__main__":
    main()
