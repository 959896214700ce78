"""`strikeline publish`."""

import math
from pathlib import Path

import click

from streams.cli.inputs import files_argument, keep_order_option, parse_until, read_inputs, until_option
from streams.cli.progress import progress_bar
from streams.cli.settings import config_option, setting, with_rulebook, with_settings
from streams.cli.summary import Refusals, describe_feed, ignored_rows
from streams.cli.text import counted
from streams.feeds.entries import InputFile
from streams.feeds.outgoing import outgoing
from streams.kafka.settings import Connection, TopicLayout
from streams.model.errors import BadRecord
from streams.rulebook.book import Rulebook


@click.command()
@files_argument
@config_option
@with_settings("connection", Connection)
@setting(
    "--speed",
    type=float,
    help="1 keeps the records' own pace, and 60 makes a minute take a second. Unset: as fast as possible.",
)
@until_option
@keep_order_option
@with_settings("layout", TopicLayout)
@with_rulebook
def publish(
    files: tuple[Path, ...],
    connection: Connection,
    speed: float | None,
    until: str | None,
    keep_order: bool,
    layout: TopicLayout,
    rulebook: Rulebook,
) -> None:
    """Write files to the input topics.

    Takes the files that `replay` takes, in the same order, and creates the input topics if they are missing.
    Records of the past need a worker with `--clock event`. Exits with 0 if all were written, 1 if all were
    written but some are malformed, and 2 if a file could not be read or Kafka failed.

    \b
    Example:
      strikeline publish settlements.csv ticks.csv.gz --brokers 127.0.0.1:9092 --speed 60
    """
    from streams.cli.kafka_calls import require_broker, run_kafka
    from streams.kafka.publish import publish as publish_records

    if speed is not None and not 0 < speed < math.inf:
        raise click.BadParameter(
            "give a number above 0, or leave it unset for full speed", param_hint="--speed"
        )
    end = parse_until(until, rulebook)
    refusals = Refusals()

    def on_bad(file: InputFile, line: int, error: BadRecord) -> None:
        refusals.add(error.reason, error.detail, file.path, line)

    # Before the files, which can take minutes to read.
    require_broker(connection)
    with (
        read_inputs(files, rulebook, keep_order) as feed,
        progress_bar("Publishing", feed.records) as advance,
    ):
        records = outgoing(feed, rulebook, end, on_bad)
        written = run_kafka(publish_records(connection, layout, records, speed, advance))

    topics = ", ".join(f"{count:,} to {connection.topic(topic)}" for topic, count in written.most_common())
    lines = [
        f"Published {describe_feed(feed)}{': ' if topics else ''}{topics}.",
        *ignored_rows(feed),
        *refusals.lines(f"{counted(len(refusals), 'malformed record')}, for the worker's dead letters:"),
    ]
    click.echo("\n".join(lines))
    raise SystemExit(1 if refusals else 0)
