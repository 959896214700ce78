"""Reads all that was published on some topics, from Kafka or from a replay's folder."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import orjson

from streams.kafka.settings import Connection
from streams.model.errors import BadRecord
from streams.tools.outputs import OutputError
from streams.tools.replay.topic_files import read_topics

Take = Callable[[dict[str, Any]], None]


def read_folder(folder: Path, topics: Sequence[str], take: Take) -> None:
    """From CSV, every value is still its text. Raises `OutputError`."""
    for place, message in read_topics(folder, topics):
        with _naming(place):
            take(message)


async def read_kafka(connection: Connection, topics: Sequence[str], take: Take) -> None:
    """Gives what is committed when each topic's turn comes. Raises `OutputError` or `KafkaProblem`."""
    from streams.kafka.tail import tail  # so that a folder needs no Kafka client

    def take_all(place: str, values: list[bytes]) -> None:
        with _naming(place):
            for value in values:
                take(orjson.loads(value))

    for topic in topics:
        await tail(
            connection, topic, partial(take_all, f"a record of {connection.topic(topic)}"), follow=False
        )


@contextmanager
def _naming(place: str) -> Iterator[None]:
    """Turns what goes wrong with a message into an error that says where it is."""
    try:
        yield
    except orjson.JSONDecodeError as error:
        raise OutputError(f"{place} is not JSON: {error.msg}") from None
    except (BadRecord, KeyError, TypeError, ValueError) as error:
        cause = error.detail if isinstance(error, BadRecord) else f"{type(error).__name__} {error}"
        raise OutputError(f"{place} is not a message of Strikeline's: {cause}") from None
