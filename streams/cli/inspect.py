"""`strikeline inspect`."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Final

import click

from streams.cli.inputs import files_argument, table_options
from streams.cli.settings import config_option, with_rulebook
from streams.feeds.inspection import Inspection, inspect_files
from streams.feeds.tables.options import TableOptions
from streams.model.errors import printable
from streams.model.text import aligned, counted, place_name
from streams.model.times import to_datetime
from streams.rulebook.book import Rulebook

_MAX_NAMES: Final = 12
_MAX_RECORD: Final = 300


@click.command()
@files_argument
@config_option
@click.option(
    "--first", type=click.IntRange(0, 10_000), default=5, show_default=True, help="How many records to show."
)
@table_options
@with_rulebook
def inspect(files: tuple[Path, ...], first: int, tables: TableOptions, rulebook: Rulebook) -> None:
    """Show how files will be read, and use nothing in them.

    Takes the same flags for tables as `replay` and `publish`. Exits with 0 if every row can be read, 1 if
    some cannot, and 2 if a file would stop a run.

    \b
    Example:
      strikeline inspect ticks.txt --symbol ZWH27 --columns time=1,price=2,size=5
    """
    files = tuple(Path("/dev/stdin") if str(path) == "-" else path for path in files)
    found = inspect_files(files, rulebook, tables, first)
    click.echo("\n\n".join("\n".join(map(printable, _describe(each))) for each in found))
    raise SystemExit(max(2 if each.refusal else 1 if each.faults else 0 for each in found))


def _describe(found: Inspection) -> list[str]:
    file = found.file
    facts = {"Format": file.format, **file.reading}
    if found.span:
        zone = file.rulebook.calendar.zone
        first, last = (f"{to_datetime(ts).astimezone(zone):%Y-%m-%d %H:%M:%S}" for ts in found.span)
        facts["Dates"] = f"{first} to {last} in {place_name(str(zone))}"
    skipped = Counter({" ".join(each.symbols): each.records for each in file.skipped.roots.values()})
    facts |= {
        "Records": _tally(found.types) or ("" if found.refusal else "none"),
        "Contracts": _tally(found.contracts),
        "Other products": _tally(skipped),
        "No record in": _tally(file.ignored),
    }
    columns = [
        (str(place), printable(title), role or "(not used)")
        for place, (title, role) in enumerate(file.columns, 1)
    ]
    faults = [
        (reason, counted(count, "row"), f"first on line {line}: {detail}")
        for reason, (count, line, detail) in found.faults.items()
    ]
    records = [
        (f"line {line}", payload[:_MAX_RECORD].decode(errors="replace")) for line, payload in found.first
    ]
    return [
        *_section(str(file.path), [(name, text) for name, text in facts.items() if text])[1:],
        *_section("Columns", columns),
        *_section("Notes", [(f"It {note}.",) for note in file.notes]),
        *_section("First records", records),
        *_section("Dead letters", faults),
        *_section("This file would stop a run", [(found.refusal,)] if found.refusal else []),
    ]


def _section(title: str, rows: Sequence[Sequence[str]]) -> list[str]:
    return ["", title, *("  " + line for line in aligned(rows))] if rows else []


def _tally(counts: Counter[str]) -> str:
    named = [f"{name} ({number:,})" for name, number in counts.most_common(_MAX_NAMES)]
    return ", ".join(named) + (f" and {len(counts) - _MAX_NAMES:,} more" if len(counts) > _MAX_NAMES else "")
