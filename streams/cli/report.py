"""`strikeline report`, and a day as tables for people."""

import sys
from collections.abc import Iterator
from datetime import date
from pathlib import Path
from typing import Final

import click

from streams.cli.printing import section, show
from streams.cli.settings import EXISTING_FOLDER, command, date_option
from streams.cli.terms import TermsSettings
from streams.console.view import Message
from streams.kafka.settings import Connection
from streams.tools.day_report import COLUMNS, TOPICS, DayReport
from streams.tools.published import read_folder, read_kafka
from streams.tools.replay import topic_csv

# Each section's columns: a heading, and the field under it.
_WHOSE: Final = {"Account": "account", "Symbol": "symbol"}
_LOTS: Final = _WHOSE | {"Lots": "quantity"}
_DELIVERY: Final = {"Marked": "mark_to_market", "In": "currency", "Futures, and their prices": "legs"}
_BELIEVED: Final = {"We had long": "believed_long", "We had short": "believed_short"}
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
    "break": ("Breaks", _WHOSE | _BELIEVED | {"Long": "long", "Short": "short", "As of": "as_of"}),
}


@command()
@date_option(required=True, help="The day.")
@click.option("--replay", type=EXISTING_FOLDER, help="Read this folder of `replay`'s, and not Kafka.")
@click.option("--format", "form", type=click.Choice(["table", "csv"]), default="table", help="What to print.")
def report(day: date, replay: Path | None, form: str, connection: Connection, terms: TermsSettings) -> int:
    """Print a day's exercises, assignments, pending lots and breaks.

    Exits with 0 if the day is complete, 1 if it is not, and 2 if it could not be read. With CSV, whether
    it is complete goes to standard error.

    \b
    Examples:
      strikeline report --date 2027-02-19
      strikeline report --date 2027-02-19 --replay results --format csv > day.csv
    """
    if replay:
        found = DayReport(terms.load(), day)
        has_receipt = read_folder(replay, TOPICS, found.take)
    else:
        from streams.cli.kafka_calls import ask_prefix, run_kafka

        found = DayReport(terms.agreed(ask_prefix(connection)), day)
        run_kafka(read_kafka(connection, TOPICS, found.take))
    rows, lacks = found.rows(), list(found.lacks())
    if replay and not has_receipt:
        lacks.append(f"{replay} has no receipt, so nothing proves that its replay finished")
    if form == "csv":
        sys.stdout.buffer.write(topic_csv.header(COLUMNS) + topic_csv.cells(COLUMNS, rows))
        sys.stdout.buffer.flush()
    else:
        show(f"The options and the breaks of {day}.", *_tables(rows), "")
    verdict = f"{day} is {'NOT complete:' if lacks else 'complete.'}"
    show(verdict, *(f"  {each}." for each in lacks), err=form == "csv")
    return 1 if lacks else 0


def _tables(rows: list[Message]) -> Iterator[str]:
    if not rows:
        yield "There is no exercise, assignment, lapse, pending lot or break."
    for kind, (title, columns) in _SECTIONS.items():
        if own := [row for row in rows if row["type"] == kind]:
            fields = columns.values()
            numbers = [place for place, field in enumerate(fields) if isinstance(own[0][field], int | float)]
            cells = ([_cell(field, row[field]) for field in fields] for row in own)
            yield from section(f"{title}:", [list(columns), *cells], numbers)


def _cell(field: str, value: object) -> str:
    return f"{value:+,.2f}" if field == "mark_to_market" else str(value)
