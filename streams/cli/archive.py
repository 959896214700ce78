"""`strikeline archive` and `strikeline restore`."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Final

import click
from pydantic import BaseModel, Field, SecretStr

from streams.cli.settings import Failure, config_option, show, with_settings
from streams.engine.snapshot import SnapshotError
from streams.kafka.layout import TopicLayout
from streams.kafka.settings import Connection
from streams.model.text import aligned, counted
from streams.model.times import format_time
from streams.model.topics import EXERCISES, INPUT_TOPICS, STRIKES, VERDICTS
from streams.rulebook.loader import ConfigError

if TYPE_CHECKING:
    from streams.tools.archive.restore import LastState

_LOGS: Final = (STRIKES, VERDICTS, EXERCISES)
_SHOWN_CHARACTERS: Final = 400


class DrawSecret(BaseModel):
    assignment_secret: SecretStr | None = Field(
        None, description="The workers' secret, if they were given one."
    )


@click.command()
@click.argument("folder", metavar="DIR", type=click.Path(file_okay=False, path_type=Path))
@config_option
@with_settings("connection", Connection)
@click.option("--follow", is_flag=True, help="Go on copying, every two seconds, until it is stopped.")
def archive(folder: Path, connection: Connection, follow: bool) -> None:
    """Copy a prefix's new input, output and journal into DIR, as files by trade date.

    It can be killed at any point and run again. Exits with 0 when it has caught up, with 1 if some input or
    journal was gone before it could be copied, and with 2 if it could not do its work.

    \b
    Example:
      strikeline archive /var/lib/strikeline/archive --follow
    """
    from streams.cli.kafka_calls import run_kafka
    from streams.tools.archive.copy import Copied, copy_new
    from streams.tools.archive.files import ArchiveError

    copied = Copied(lambda line: show(line, err=True))
    try:
        run_kafka(copy_new(connection, folder, copied, follow=follow))
    except ArchiveError as error:
        raise Failure(str(error)) from None
    except OSError as error:
        raise Failure(
            f"cannot write to {folder}: {error.strerror}. What it held is whole; mend that and run this again"
        ) from None
    show(
        f"Caught up: copied {counted(copied.records, 'record')} of {counted(copied.entries, 'transaction')}."
    )
    raise SystemExit(1 if copied.has_gaps else 0)


@click.command()
@click.argument("folder", metavar="DIR", type=click.Path(exists=True, file_okay=False, path_type=Path))
@config_option
@with_settings("connection", Connection)
@with_settings("layout", TopicLayout)
@with_settings("options", DrawSecret)
def restore(folder: Path, connection: Connection, layout: TopicLayout, options: DrawSecret) -> None:
    """Start a new prefix, on any cluster, from the last state of the archive in DIR.

    It refuses a prefix that is in use and an archive that does not verify. It ends by saying from where
    input must be sent again. Send that, and then start the workers.

    \b
    Example:
      strikeline restore /var/lib/strikeline/archive --prefix strikeline2.
    """
    from streams.cli.kafka_calls import run_kafka
    from streams.tools.archive.files import Archive, ArchiveError
    from streams.tools.archive.rederive import SecretNeeded
    from streams.tools.archive.restore import read_last_state, restore_prefix

    try:
        state = read_last_state(Archive(folder), options.assignment_secret)
        outcome = run_kafka(restore_prefix(connection, layout, state))
    except (ArchiveError, SecretNeeded, SnapshotError, ConfigError) as error:
        raise Failure(f"nothing was restored: {error}") from None
    show(f"Restored {state.archive.prefix!r} as {connection.prefix!r}, in epoch {outcome.epoch}.")
    show(*_where_it_stands(state), "")
    show(*_what_to_send(state, outcome.unused_records), "")
    if state.terms.clock == "wall":
        show(f"When that has been sent, start the workers with --resume-epoch {outcome.epoch}.")
    else:
        show("When that has been sent, start the workers.")


def _where_it_stands(state: "LastState") -> list[str]:
    rows = [("Product", "Partition", "As of", *(f"Last seq on {topic}" for topic in _LOGS))]
    for partition, done in state.finished.items():
        for code, engine in done.processor.engines.items():
            if engine.started:
                seqs = (str(engine.context.publisher.seq[topic]) for topic in _LOGS)
                rows.append((code, str(partition), format_time(engine.context.now), *seqs))
    return [*aligned(rows), "Whatever the old prefix published after those is void, and is decided again."]


def _what_to_send(state: "LastState", unused_records: int) -> Iterator[str]:
    from streams.tools.archive.carried import input_ends

    yield (
        f"The archive had {counted(unused_records, 'record')} of input that no worker had used."
        + " That input is in the new topics." * bool(unused_records)
    )
    yield "Send again, in their order, the records that were written to the old prefix after these:"
    for (topic, partition), end, last in input_ends(state.archive):
        if last:
            text = (last.value or b"").decode(errors="replace")[:_SHOWN_CHARACTERS]
            yield f"  {topic} partition {partition}, from offset {end}, after {text}"
    for partition in state.finished:
        for topic in INPUT_TOPICS:
            for lost in state.archive.days(partition)[-1].index.topics[topic].lost:
                yield f"  {topic} partition {partition} also lacks earlier input: {lost}"
    yield "Of any other input and partition the archive has no record, so send all that was written there."
