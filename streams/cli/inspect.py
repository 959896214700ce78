"""`strikeline inspect`."""

from collections import Counter
from pathlib import Path
from typing import Final

import click

from streams.cli.inputs import files_argument
from streams.cli.printing import local_time, section, show
from streams.cli.settings import command
from streams.cli.terms import TermsSettings
from streams.feeds.feed import Inspection, inspect_files
from streams.feeds.tables.options import TableOptions
from streams.model.text import counted, name_some, place_name

_MAX_NAMES: Final = 12
_MAX_RECORD: Final = 300


@command()
@files_argument
@click.option("--first", type=click.IntRange(0, 10_000), default=5, help="How many records to show.")
def inspect(files: list[Path], first: int, tables: TableOptions, terms: TermsSettings) -> int:
    """Show how files will be read, and use nothing in them.

    Takes the same flags for tables as `replay` and `publish`. Exits with 0 if every row can be read, 1 if
    some cannot, and 2 if a file would stop a run.

    \b
    Example:
      strikeline inspect ticks.txt --symbol ZWH27 --columns time=1,price=2,size=5
    """
    files = [Path("/dev/stdin") if str(path) == "-" else path for path in files]
    found = inspect_files(files, terms.load(), tables, first)
    show(*[line for each in found for line in _describe(each)][1:])
    return max(2 if each.refusal else 1 if each.faults else 0 for each in found)


def _describe(found: Inspection) -> list[str]:
    file, zone = found.file, found.file.rulebook.calendar.zone
    dates = " to ".join(local_time(ts, zone) for ts in found.span or ())
    skipped = Counter({" ".join(each.symbols): each.records for each in file.skipped.roots.values()})
    facts = {
        "Format": file.format,
        **file.reading,
        "Dates": dates and f"{dates} in {place_name(zone.key)}",
        "Records": _tally(found.types) or ("" if found.refusal else "none"),
        "Contracts": _tally(found.contracts),
        "Other products": _tally(skipped),
        "No record in": _tally(file.ignored),
    }
    columns = [(str(n), title, role or "(not used)") for n, (title, role) in enumerate(file.columns, 1)]
    records = [(f"line {line}", raw[:_MAX_RECORD].decode(errors="replace")) for line, raw in found.first]
    faults = [
        (reason, counted(count, "row"), f"first on line {line}: {detail}")
        for reason, (count, line, detail) in found.faults.items()
    ]
    return [
        *section(str(file.path), [(name, text) for name, text in facts.items() if text]),
        *section("Columns", columns),
        *section("Notes", [[f"It {note}."] for note in file.notes]),
        *section("First records", records),
        *section("Dead letters", faults),
        *section("This file would stop a run", [[found.refusal]] if found.refusal else []),
    ]


def _tally(counts: Counter[str]) -> str:
    return name_some((f"{name} ({number:,})" for name, number in counts.most_common()), _MAX_NAMES)
