"""`strikeline restore`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Final

import click

from streams.cli.kafka_calls import run_kafka
from streams.cli.printing import show
from streams.cli.settings import EXISTING_FOLDER, command
from streams.cli.terms import DrawSecret
from streams.engine.snapshot import SnapshotError
from streams.kafka.layout import TopicLayout
from streams.kafka.settings import Connection
from streams.model.errors import Failure
from streams.model.text import aligned, counted
from streams.model.times import format_time
from streams.model.topics import EXERCISES, INPUT_TOPICS, STRIKES, VERDICTS
from streams.rulebook.loader import ConfigError
from streams.tools.archive.files import Archive, ArchiveError
from streams.tools.archive.rederive import SecretNeeded
from streams.tools.archive.restore import LastState, input_ends, read_last_state, restore_prefix

_LOGS: Final = (STRIKES, VERDICTS, EXERCISES)
_SHOWN_CHARACTERS: Final = 400


@command()
@click.argument("folder", metavar="DIR", type=EXISTING_FOLDER)
def restore(folder: Path, connection: Connection, layout: TopicLayout, options: DrawSecret) -> None:
    """Start a new prefix, on any cluster, from the last state of the archive in DIR.

    It refuses a prefix that is in use and an archive that does not verify. It ends by saying from where
    input must be sent again. Send that, and then start the workers.

    \b
    Example:
      strikeline restore /var/lib/strikeline/archive --prefix strikeline2.
    """
    try:
        state = read_last_state(Archive(folder), options.assignment_secret)
        epoch, unused_records = run_kafka(restore_prefix(connection, layout, state))
    except (ArchiveError, SecretNeeded, SnapshotError, ConfigError) as error:
        raise Failure(f"nothing was restored: {error}") from None
    show(f"Restored {state.archive.prefix!r} as {connection.prefix!r}, in epoch {epoch}.")
    show(*_where_it_stands(state), "", *_what_to_send(state, unused_records), "")
    flag = f" with --resume-epoch {epoch}" if state.terms.clock == "wall" else ""
    show(f"When that has been sent, start the workers{flag}.")


def _where_it_stands(state: LastState) -> list[str]:
    rows = [("Product", "Partition", "As of", *(f"Last seq on {topic}" for topic in _LOGS))]
    for partition, done in state.finished.items():
        for code, engine in done.processor.engines.items():
            if engine.started:
                seqs = (str(engine.context.publisher.seq[topic]) for topic in _LOGS)
                rows.append((code, str(partition), format_time(engine.context.now), *seqs))
    return [*aligned(rows), "Whatever the old prefix published after those is void, and is decided again."]


def _what_to_send(state: LastState, unused_records: int) -> Iterator[str]:
    yield (
        f"The archive had {counted(unused_records, 'record')} of input that no worker had used."
        + " That input is in the new topics." * bool(unused_records)
    )
    yield "Send again, in their order, the records that were written to the old prefix after these:"
    for (topic, partition), end, last in input_ends(state.archive):
        text = (last.value or b"").decode(errors="replace")[:_SHOWN_CHARACTERS]
        yield f"  {topic} partition {partition}, from offset {end}, after {text}"
    for partition in state.finished:
        for topic in INPUT_TOPICS:
            for lost in state.archive.days(partition)[-1].index.topics[topic].lost:
                yield f"  {topic} partition {partition} also lacks earlier input: {lost}"
    yield "Of any other input and partition the archive has no record, so send all that was written there."
