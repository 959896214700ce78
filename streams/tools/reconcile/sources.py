"""Reads our messages from a replay's folder or from Kafka."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import orjson

from streams.tools.reconcile.errors import CannotCompare
from streams.tools.reconcile.listings import TOPICS, Listings
from streams.tools.replay.topic_files import has_receipt, read_topics

if TYPE_CHECKING:
    from streams.kafka.settings import Connection


def read_folder(listings: Listings, folder: Path) -> None:
    """In either of `replay`'s formats. Raises `CannotCompare` or `OutputError`."""
    for place, message in read_topics(folder, TOPICS):
        if isinstance(message, dict) and isinstance(message.get("strikes"), str):
            message["strikes"] = _json(message["strikes"] or "[]", place)
        listings.take(message, place)
    if not has_receipt(folder) and (chain := listings.at_odds()):
        raise CannotCompare(
            f"{folder} has been cut short, or mixes two runs: its files disagree on the strikes of {chain}"
        )


async def read_kafka(listings: Listings, connection: "Connection") -> None:
    """What is committed when each topic's turn comes. Raises `CannotCompare` or `KafkaProblem`."""
    from streams.kafka.tail import tail  # so that a folder needs no Kafka client

    def take(place: str, values: list[bytes]) -> None:
        for value in values:
            listings.take(_json(value, place), place)

    for topic in TOPICS:
        await tail(connection, topic, partial(take, f"a record of {connection.topic(topic)}"), follow=False)


def _json(text: bytes | str, place: str) -> Any:
    try:
        return orjson.loads(text)
    except orjson.JSONDecodeError as error:
        raise CannotCompare(f"{place} is not JSON: {error.msg}") from None
