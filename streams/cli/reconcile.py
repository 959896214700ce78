"""`strikeline reconcile`."""

from datetime import datetime
from pathlib import Path
from typing import Final

import click
import orjson

from streams.cli.inputs import read_inputs, table_options
from streams.cli.settings import Failure, config_option, with_rulebook, with_settings
from streams.cli.summary import ignored_rows
from streams.feeds.tables.options import TableOptions
from streams.kafka.settings import Connection
from streams.model.errors import printable
from streams.rulebook.book import Rulebook
from streams.tools.reconcile import render
from streams.tools.reconcile.compare import compare
from streams.tools.reconcile.errors import CannotCompare
from streams.tools.reconcile.listings import Listings
from streams.tools.reconcile.report import read_report
from streams.tools.reconcile.sources import read_folder, read_kafka
from streams.tools.replay.topic_files import has_receipt

_EXIT_STATUS: Final = {"agrees": 0, "differs": 1, "incomplete": 2}


@click.command()
@click.argument("path", metavar="REPORT", type=click.Path(readable=False, path_type=Path))
@config_option
@click.option(
    "--replay",
    "folder",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="Take our strikes from this folder of `replay`'s, and not from Kafka.",
)
@click.option(
    "--date",
    "day",
    type=click.DateTime(["%Y-%m-%d"]),
    metavar="YYYY-MM-DD",
    help="The trade date that the report must be of. Unset: our present one, or the one before.",
)
@click.option(
    "--json", "as_json", is_flag=True, help="Print one JSON object, with every strike that differs."
)
@table_options
@with_settings("connection", Connection)
@with_rulebook
def reconcile(
    path: Path,
    folder: Path | None,
    day: datetime | None,
    as_json: bool,
    tables: TableOptions,
    connection: Connection,
    rulebook: Rulebook,
) -> None:
    """Compare our chains and strikes with the exchange's settlement report.

    Exits with 1 if we list a strike that the exchange does not, 2 if the comparison could not be made
    in full, and 0 otherwise.

    \b
    Examples:
      strikeline reconcile stlags.txt --rule-set exchange
      strikeline reconcile stlags.txt --rule-set exchange --replay results
    """
    listings = Listings(rulebook)
    try:
        with read_inputs([path], rulebook, False, tables) as feed:
            for line in ignored_rows(feed):
                click.echo(line, err=True)
            report = read_report(feed.entries, rulebook, day.date() if day else None)
            if folder is None:
                from streams.cli.kafka_calls import run_kafka

                run_kafka(read_kafka(listings, connection))
            else:
                read_folder(listings, folder)
                if not has_receipt(folder):
                    note = f"Note: {folder} has no receipt, so nothing proves that its replay ran to the end."
                    click.echo(printable(note), err=True)
        comparison = compare(report, listings, rulebook, any_day=day is not None)
    except CannotCompare as error:
        raise Failure(printable(str(error))) from None
    if as_json:
        click.echo(orjson.dumps(render.as_json(comparison)))
    else:
        click.echo("\n".join(map(printable, render.as_lines(comparison))))
    raise SystemExit(_EXIT_STATUS[comparison.outcome])
