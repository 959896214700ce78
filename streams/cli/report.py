"""`strikeline report`, and a day as tables for people."""

import sys
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Final

import click

from streams.cli.settings import config_option, show, with_settings
from streams.cli.terms import ask_prefix, prefix_rulebook, with_given_terms
from streams.console.view import Message
from streams.kafka.prefix_terms import GivenTerms
from streams.kafka.settings import Connection
from streams.model.errors import printable
from streams.model.text import aligned
from streams.tools.day_report import COLUMNS, TOPICS, DayReport
from streams.tools.published import read_folder, read_kafka
from streams.tools.replay import topic_csv
from streams.tools.replay.topic_files import has_receipt

# Each section's columns: a heading, and the field under it.
_WHOSE: Final = {"Account": "account", "Symbol": "symbol"}
_LOTS: Final = _WHOSE | {"Lots": "quantity"}
_DELIVERY: Final = {"Marked": "mark_to_market", "In": "currency", "Futures, and their prices": "legs"}
_SECTIONS: Final = {
    "exercise": ("Exercised", _LOTS | {"By notice": "by_notice"} | _DELIVERY),
    "assignment": ("Assigned", _LOTS | _DELIVERY),
    "lapse": ("Lapsed", _LOTS | {"By notice": "by_notice"}),
    "unassigned": ("Exercised, and assigned to nobody", _LOTS | _DELIVERY),
    "pending_assignment": ("Pending, with what assignment in full would bring", _LOTS | _DELIVERY),
    "corrected_outcome": (
        "Lots that a corrected settlement would have sent the other way",
        _WHOSE | {"Long": "quantity", "Short": "short", "Used": "settlement", "Now": "corrected_settlement"},
    ),
    "break": (
        "Breaks",
        _WHOSE
        | {"We had long": "believed_long", "We had short": "believed_short", "Long": "long", "Short": "short"}
        | {"As of": "as_of"},
    ),
}


@click.command()
@config_option
@click.option(
    "--date", "day", required=True, type=click.DateTime(["%Y-%m-%d"]), metavar="YYYY-MM-DD", help="The day."
)
@click.option(
    "--replay",
    "folder",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="Read this folder of `replay`'s, and not Kafka.",
)
@click.option(
    "--format",
    "form",
    type=click.Choice(["table", "csv"]),
    default="table",
    show_default=True,
    help="With CSV, whether the day is complete goes to standard error.",
)
@with_settings("connection", Connection)
@with_given_terms()
def report(day: datetime, folder: Path | None, form: str, connection: Connection, given: GivenTerms) -> None:
    """Print a day's exercises, assignments, pending lots and breaks.

    Exits with 0 if the day is complete, 1 if it is not, and 2 if it could not be read.

    \b
    Examples:
      strikeline report --date 2027-02-19
      strikeline report --date 2027-02-19 --replay results --format csv > day.csv
    """
    found = DayReport(prefix_rulebook(given, None if folder else ask_prefix(connection)), day.date())
    if folder is None:
        from streams.cli.kafka_calls import run_kafka

        run_kafka(read_kafka(connection, TOPICS, found.take))
    else:
        read_folder(folder, TOPICS, found.take)
    rows, lacks = found.rows(), list(found.lacks())
    if folder and not has_receipt(folder):
        lacks.append(f"{folder} has no receipt, so nothing proves that its replay finished")
    if form == "csv":
        sys.stdout.buffer.write(topic_csv.header(COLUMNS) + topic_csv.cells(COLUMNS, rows))
        sys.stdout.buffer.flush()
    else:
        show(*_tables(rows))
    verdict = f"{found.day} is {'NOT complete:' if lacks else 'complete.'}"
    show(verdict, *(f"  {each}." for each in lacks), err=form == "csv")
    raise SystemExit(1 if lacks else 0)


def _tables(rows: list[Message]) -> Iterator[str]:
    if not rows:
        yield "There is no exercise, assignment, lapse, pending lot or break."
    for kind, (title, columns) in _SECTIONS.items():
        if own := [row for row in rows if row["type"] == kind]:
            fields = columns.values()
            numbers = [place for place, field in enumerate(fields) if isinstance(own[0][field], int | float)]
            cells = ([_cell(field, row[field]) for field in fields] for row in own)
            yield from (f"{title}:", *(f"  {line}" for line in aligned([list(columns), *cells], numbers)), "")


def _cell(field: str, value: object) -> str:
    return f"{value:+,.2f}" if field == "mark_to_market" else printable(str(value))
