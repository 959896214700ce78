"""`make chaos`: a rolling upgrade, then every fault several times, in a seeded order."""

import argparse
import random
import statistics
import sys
import tempfile
from pathlib import Path

from streams.tools.broker import LocalBroker
from tests.chaos import upgrade
from tests.chaos.network import ACTIONS, NETWORK
from tests.chaos.run import FAULTS, KILLS, ON_ONE_BROKER, ON_THREE_BROKERS, Run
from tests.support.cluster import LocalCluster

FAILOVER_LIMIT_S = 15
# The input of one run, which bounds the memory. Faults that it does not last for go to the next.
_DAYS_A_RUN = 220


def main():
    parser = argparse.ArgumentParser(prog="make chaos ARGS=", description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--long", action="store_true", help="over 500 faults, with no upgrade or time limit")
    parser.add_argument("--rounds", type=int, help="times that each fault of a process strikes (5; long: 1)")
    parser.add_argument("--network-rounds", type=int, help="and each fault of the network (2; long: 18)")
    parser.add_argument("--only", choices=("faults", "upgrade"), help="run one part of the suite")
    arguments = parser.parse_args()
    # The upgrade is first, so that a clone without the release's commit is told at once.
    if arguments.only == "upgrade" or not (arguments.only or arguments.long):
        roll_upgrade(arguments.seed)
    if arguments.only != "upgrade":
        strike_faults(arguments)


def roll_upgrade(seed):
    with tempfile.TemporaryDirectory(prefix="strikeline-upgrade-") as name:
        folder = Path(name)
        try:
            release = upgrade.unpack_release(folder / "release")
        except upgrade.NoRelease as error:
            sys.exit(f"{error}\nThe faults run without it: make chaos ARGS='--only faults'")
        with LocalBroker(folder / "kafka") as broker:
            print("Rolling upgrade:", upgrade.play(folder, release, broker.address, seed), flush=True)


def strike_faults(arguments):
    shuffle = random.Random(arguments.seed).sample
    rounds, network_rounds = (1, 18) if arguments.long else (5, 2)
    rounds = rounds if arguments.rounds is None else arguments.rounds
    network_rounds = network_rounds if arguments.network_rounds is None else arguments.network_rounds
    outcomes, records, messages = [], 0, 0

    def report(outcome):
        outcomes.append(outcome)
        print(f"{len(outcomes):3} {outcome.fault:34} {outcome.seconds:5.1f} s  {outcome.proof}", flush=True)

    def one_broker(data):
        return LocalBroker(data, 0, {"group.min.session.timeout.ms": "1000"})

    quick = ("--session-timeout-s", 3) if arguments.long else ()
    for kafka, flags, faults in (
        (one_broker, quick, list(ON_ONE_BROKER) * rounds + list(NETWORK) * network_rounds),
        (LocalCluster, (), list(ON_THREE_BROKERS) * rounds),
    ):
        left = shuffle(faults, len(faults))
        if not left:
            continue
        with (
            tempfile.TemporaryDirectory(prefix="strikeline-chaos-") as name,
            kafka(Path(name, "kafka")) as started,
        ):
            brokers = getattr(started, "brokers", [started])
            while left:
                with tempfile.TemporaryDirectory(dir=name) as folder:
                    done = len(outcomes)
                    run = Run(Path(folder), brokers, f"chaos{done}.", arguments.seed + done, *flags)
                    left = left[len(run.play(left, report, _DAYS_A_RUN, prove=True)) :]
                print(f"    {run.messages:,} messages equal replay's, and their archive verifies", flush=True)
                records, messages = records + run.records, messages + run.messages

    rows = {row: [] for row in (*ACTIONS.values(), *FAULTS)}
    for fault, _, seconds in outcomes:
        rows[ACTIONS[NETWORK[fault][1]] if fault in NETWORK else fault].append(seconds)
    print("\n| Fault | Times | Flowing again, median | Longest |\n|---|--:|--:|--:|")
    for row, seconds in rows.items():
        if seconds:
            print(f"| {row} | {len(seconds)} | {statistics.median(seconds):.1f} s | {max(seconds):.1f} s |")
    print(
        f"\n{len(outcomes)} faults, {records:,} records in, {messages:,} messages out: all equal to replay's."
    )
    slowest = max((outcome.seconds for outcome in outcomes if outcome.fault in KILLS), default=0)
    if slowest > FAILOVER_LIMIT_S and not arguments.long:
        sys.exit(f"A failover took {slowest:.1f} s; the limit is {FAILOVER_LIMIT_S} s.")


if __name__ == "__main__":
    main()
