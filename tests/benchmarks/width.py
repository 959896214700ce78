"""The paths beside the tick, each measured at a usual size and at ten times that. Prints Markdown.

Each module in `rows/` has a list `ROWS`. To measure some of them without the rest of the benchmark:

    python -m tests.benchmarks.width [--rounds N] [--usual] [--brokers ADDRESS] [MODULE or WORD ...]
"""

import argparse
import importlib
import time
from collections.abc import Callable
from itertools import chain
from pathlib import Path
from statistics import median
from typing import NamedTuple

from streams.ops.runtime import relax_collector


class Row(NamedTuple):
    name: str
    unit: str
    target: str  # as it is printed, such as "at most 2"
    size: int  # the usual one
    of: str  # what the size counts, such as "accounts"
    # Takes the size, and the brokers' address after it if `kafka`. Returns the figure. Rows that one run
    # gives together share a function that returns a dict by their names, and it is called once a round.
    measure: Callable
    kafka: bool = False


def cpu_seconds(work, *arguments):
    began = time.process_time()
    work(*arguments)
    return time.process_time() - began


def table(header, rows):
    """Prints each row as it comes, so that a run which fails late still shows what it has measured."""
    print()
    for line in chain([header, ["---"] + ["--:"] * (len(header) - 1)], rows):
        print(f"| {' | '.join(line)} |", flush=True)


def chosen(words):
    """The rows whose module is one of the words, or whose name has one of them. With no words, all."""
    for path in sorted(Path(__file__).with_name("rows").glob("[!_]*.py")):
        for row in importlib.import_module(f"tests.benchmarks.rows.{path.stem}").ROWS:
            if not words or any(word == path.stem or word in row.name for word in words):
                yield row


def report(rows, brokers, rounds, scales=(1, 10)):
    """Prints each row's median at each size, with its range."""
    relax_collector()
    runs = {}

    def cell(row, size):
        if (row.measure, size) not in runs:
            arguments = (size, brokers) if row.kafka else (size,)
            runs[row.measure, size] = [row.measure(*arguments) for _ in range(rounds)]
        figures = [each[row.name] if isinstance(each, dict) else each for each in runs[row.measure, size]]
        spread = f" ({_short(min(figures))} to {_short(max(figures))})" if rounds > 1 else ""
        return _short(median(figures)) + spread

    lines = (
        [row.name, row.unit, row.target, f"{row.size:,} {row.of}", *(cell(row, row.size * n) for n in scales)]
        for row in rows
    )
    table(["Path", "Unit", "Target", "Usual size", *(f"At {n}\u00d7" for n in scales)], lines)


def _short(figure):
    return f"{figure:,.0f}" if figure >= 100 else f"{figure:.3g}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*")
    parser.add_argument("--rounds", type=int, default=1)
    parser.add_argument("--usual", action="store_true", help="leave out the larger size")
    parser.add_argument("--brokers", help="without it, the rows that need Kafka are left out")
    options = parser.parse_args()
    wanted = [row for row in chosen(options.words) if options.brokers or not row.kafka]
    report(wanted, options.brokers, options.rounds, (1,) if options.usual else (1, 10))
