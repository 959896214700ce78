"""`strikeline archive`."""

from pathlib import Path

import click

from streams.cli.kafka_calls import run_kafka
from streams.cli.printing import show
from streams.cli.settings import FOLDER, command
from streams.kafka.settings import Connection
from streams.model.errors import Failure
from streams.model.text import counted
from streams.tools.archive.copy import Copied, copy_new


@command()
@click.argument("folder", metavar="DIR", type=FOLDER)
@click.option("--follow", is_flag=True, help="Go on copying, every two seconds, until it is stopped.")
def archive(folder: Path, connection: Connection, follow: bool) -> int:
    """Copy a prefix's new input, output and journal into DIR, as files by trade date.

    It can be killed at any point and run again. Exits with 0 when it has caught up, with 1 if some input or
    journal was gone before it could be copied, and with 2 if it could not do its work.

    \b
    Example:
      strikeline archive /var/lib/strikeline/archive --follow
    """
    copied = Copied(lambda line: show(line, err=True))
    try:
        run_kafka(copy_new(connection, folder, copied, follow=follow))
    except OSError as error:
        raise Failure(
            f"cannot write to {folder}: {error.strerror}. What it held is whole; mend that and run this again"
        ) from None
    records, entries = counted(copied.records, "record"), counted(copied.entries, "transaction")
    show(f"Caught up: copied {records} of {entries}.")
    return 1 if copied.has_gaps else 0
