"""`strikeline simulate --publish`: what it prints."""

from collections.abc import Iterable, Sequence
from datetime import date

import click

from streams.cli.kafka_calls import run_kafka
from streams.kafka.layout import TopicLayout
from streams.kafka.settings import Connection
from streams.model.text import counted
from streams.model.times import format_time
from streams.rulebook.book import Rulebook
from streams.tools.simulator import Timed
from streams.tools.simulator.publishing import last_values, play_market
from streams.tools.simulator.real_time import play_rehearsal


def publish_market(
    records: Iterable[Timed],
    products: Sequence[str],
    rulebook: Rulebook,
    connection: Connection,
    layout: TopicLayout,
    speed: float,
) -> None:
    last = run_kafka(last_values(connection))
    if last:
        _say(f"Resuming the simulated market at {format_time(max(last.values()))}")
    written = run_kafka(play_market(records, products, rulebook, connection, layout, speed, last))
    if written is None:
        _say("The topics are already past this market's last day; raise --days.")
    else:
        _say(f"Published {counted(written, 'simulated record')}.")


def publish_rehearsal(
    records: Iterable[Timed],
    day: date,
    rulebook: Rulebook,
    connection: Connection,
    layout: TopicLayout,
    tick_offset: int,
) -> None:
    written = run_kafka(play_rehearsal(records, day, rulebook, connection, layout, tick_offset, _say))
    _say(f"Published {counted(written, 'simulated record')}. The rehearsal is over.")


def _say(text: str) -> None:
    click.echo(text, err=True)
