"""`strikeline publish`."""

import signal
import threading
from collections import Counter
from pathlib import Path
from typing import Final

import click

from streams.cli.inputs import FeedSettings, files_argument, read_inputs
from streams.cli.kafka_calls import run_kafka
from streams.cli.printing import progress_bar, show
from streams.cli.settings import above_zero, command, setting
from streams.cli.summary import Refusals, unused_lines
from streams.cli.terms import TermsSettings
from streams.feeds.entries import FeedError, InputFile
from streams.feeds.feed import Feed
from streams.feeds.opening import read_live
from streams.feeds.outgoing import OnBad, as_they_come, outgoing
from streams.kafka.layout import TopicLayout
from streams.kafka.publish import once_reached
from streams.kafka.publish import publish as publish_records
from streams.kafka.settings import Connection
from streams.kafka.terms_topics import read_published
from streams.model.errors import BadRecord, Failure
from streams.model.text import counted

_STANDARD_INPUT: Final = 0
_MAX_NAMED_ROWS: Final = 100


@command()
@files_argument
@setting(
    "--speed",
    type=above_zero,
    metavar="N",
    help="1 keeps the records' own pace, and 60 makes a minute take a second. Unset: as fast as possible.",
)
def publish(
    files: tuple[Path, ...],
    speed: float | None,
    connection: Connection,
    inputs: FeedSettings,
    layout: TopicLayout,
    terms: TermsSettings,
) -> int:
    """Write files to the input topics.

    Takes the files that `replay` takes, in the same order, and creates the input topics if they are missing.
    Records of the past need a worker with `--clock event`. A table's row of a product that the prefix's
    terms lack is not sent. Exits with 0 if all else was written, 1 if some rows
    are malformed or could not be read, and 2 if a file could not be read or Kafka failed.

    With - as the only FILE, reads DBN, a capture or JSON Lines from standard input, and writes each record
    as it arrives, unsorted, until the input ends or SIGTERM or Ctrl-C comes. While Kafka is away, it
    holds the input back and keeps trying.

    \b
    Example:
      strikeline publish settlements.csv ticks.csv.gz --brokers 127.0.0.1:9092 --speed 60
    """
    is_live = Path("-") in files
    if is_live and len(files) > 1:
        raise click.UsageError("- is a live stream, and cannot be merged with files; publish those first")
    if is_live and speed is not None:
        raise click.BadParameter("a live stream sets its own pace", param_hint="--speed")
    malformed, unsent = Refusals(), Refusals()

    def on_bad(file: InputFile, line: int, error: BadRecord, is_sent: bool) -> None:
        (refusals := malformed if is_sent else unsent).add(error.reason, error.detail, file.path, line)
        # The summary of a live stream may be days away, and it names only the first row of each reason.
        is_news = is_live and refusals.counts[error.reason] == 1
        if is_news or (not is_sent and len(unsent) <= _MAX_NAMED_ROWS):
            show(f"{'Warning' if is_sent else 'Not sent'}: {file.path}:{line}: {error.detail}", err=True)

    if is_live:
        feed, written = _publish_live(connection, layout, terms, inputs, on_bad)
    else:
        # Before the files, which can take minutes to read.
        rulebook = terms.agreed(run_kafka(read_published(connection)))
        end = inputs.end(rulebook)
        with (
            read_inputs(files, rulebook, inputs, inputs.keep_order) as feed,
            progress_bar("Publishing", feed.records - feed.left_out) as advance,
        ):
            records = outgoing(feed, rulebook, end, on_bad, was_stopped=lambda: False)
            written = run_kafka(publish_records(connection, layout, records, speed, advance))

    sent = counted(feed.records - feed.left_out - len(unsent), "record")
    topics = ", ".join(f"{count:,} to {connection.topic(topic)}" for topic, count in written.most_common())
    show(f"Published {sent} from {counted(len(feed.files), 'file')}{': ' if topics else ''}{topics}.")
    if rows := feed.left_out:
        show(f"Not sent: {counted(rows, 'row')} of other products, whose terms are needed to read them.")
        show("If the workers carry those, start one first, or give the same --rule-set and --rulebook here.")
    show(*unused_lines(feed))
    show(*malformed.lines(f"{counted(len(malformed), 'malformed record')}, for the worker's dead letters:"))
    unread = f"Not sent: {counted(len(unsent), 'row')} that could not be read."
    show(*unsent.lines(f"{unread} For each, the worker's dead letters get only its line and reason:"))
    return 1 if malformed or unsent else 0


def _publish_live(
    connection: Connection, layout: TopicLayout, terms: TermsSettings, inputs: FeedSettings, on_bad: OnBad
) -> tuple[Feed, Counter[str]]:
    """A signal ends the reading, and what has been read is still written unless Kafka is away."""
    stop, confirmed = threading.Event(), 0

    def on_confirmed(count: int) -> None:
        nonlocal confirmed
        confirmed += count

    before = {each: signal.signal(each, lambda *_: stop.set()) for each in (signal.SIGINT, signal.SIGTERM)}
    try:
        published = run_kafka(once_reached(connection, lambda: read_published(connection), stop.is_set))
        # Every product, since the stream may outlast a change of those that run.
        rulebook = terms.agreed(published, whole=True)
        file = InputFile(Path("standard input"), 0, rulebook)
        feed = Feed([file], read_live(file, _STANDARD_INPUT, stop), file.skipped)
        records = as_they_come(outgoing(feed, rulebook, inputs.end(rulebook), on_bad, stop.is_set))
        return feed, run_kafka(publish_records(connection, layout, records, None, on_confirmed, stop.is_set))
    except FeedError as error:
        raise Failure(f"{error}. Published before that: {counted(confirmed, 'record')}.") from None
    finally:
        for each, handler in before.items():
            signal.signal(each, handler)
        stop.set()
