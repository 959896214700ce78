"""`strikeline tail`."""

import os
import select
import sys
from contextlib import suppress
from io import UnsupportedOperation
from typing import Final

import click

from streams.cli.settings import Failure, config_option, with_settings
from streams.kafka.settings import Connection
from streams.model.errors import quoted
from streams.model.topics import INPUT_TOPICS, OUTPUT_TOPICS

_TOPICS: Final = (*OUTPUT_TOPICS, *INPUT_TOPICS)
# In JSON these can only be white space. In an input topic's junk they could split a line or steer a terminal.
_CONTROLS_TO_SPACES: Final = bytes.maketrans(bytes(range(32)), b" " * 32)


@click.command(epilog=f"Topics: {', '.join(_TOPICS)}.")
@click.argument("topic")
@config_option
@with_settings("connection", Connection)
@click.option("--new", "only_new", is_flag=True, help="Skip the messages that the topic already holds.")
@click.option("--exit", "stop_at_end", is_flag=True, help="Stop at the topic's present end.")
def tail(topic: str, connection: Connection, only_new: bool, stop_at_end: bool) -> None:
    """Print a topic, one JSON message a line.

    Starts at the beginning and follows the topic until Ctrl-C. Shows only committed messages.

    \b
    Example:
      strikeline tail strikes --brokers 127.0.0.1:9092 --exit
    """
    name = topic if topic in _TOPICS else topic.removeprefix(connection.prefix)
    if name not in _TOPICS:
        raise Failure(f"{quoted(topic)} is not one of the topics: {', '.join(_TOPICS)}")
    if only_new and stop_at_end:
        raise click.UsageError("--new with --exit would print nothing; give one of them")

    with suppress(KeyboardInterrupt):
        from streams.cli.kafka_calls import run_kafka
        from streams.kafka.tail import tail as read_topic

        try:
            run_kafka(read_topic(connection, name, _print, only_new=only_new, follow=not stop_at_end))
        except BrokenPipeError:
            # Python flushes again as it exits, and would complain of the same pipe.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _print(values: list[bytes]) -> None:
    if values:
        sys.stdout.buffer.write(b"".join(value.translate(_CONTROLS_TO_SPACES) + b"\n" for value in values))
        sys.stdout.buffer.flush()
    elif _reader_has_left():
        raise BrokenPipeError


def _reader_has_left() -> bool:
    """On a quiet topic no write would fail, and `tail | head` would never end."""
    if sys.platform == "win32":
        return False
    poll = select.poll()
    try:
        poll.register(sys.stdout.fileno(), select.POLLERR)
    except UnsupportedOperation:
        return False
    return any(events & (select.POLLERR | select.POLLHUP) for _, events in poll.poll(0))
