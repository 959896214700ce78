"""Reads our messages from a replay's folder or from Kafka."""

import csv
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import orjson

from streams.tools.reconcile.errors import CannotCompare
from streams.tools.reconcile.listings import TOPICS, Listings
from streams.tools.replay.topic_files import FORMATS, topic_paths

if TYPE_CHECKING:
    from streams.kafka.settings import Connection


def read_folder(listings: Listings, folder: Path) -> None:
    """In either of `replay`'s formats. Raises `CannotCompare`."""
    runs = ({topic: topic_paths(folder, form)[topic] for topic in TOPICS} for form in FORMATS)
    whole = [paths for paths in runs if all(path.is_file() for path in paths.values())]
    if len(whole) != 1:
        raise CannotCompare(
            f"{folder} is not the folder of one replay, which has {', '.join(TOPICS)}"
            f" as either {' or '.join(FORMATS)} files"
        )
    for path in whole[0].values():
        try:
            for place, message in _rows(path) if path.suffix == ".csv" else _lines(path):
                listings.take(message, place)
        except OSError as error:
            raise CannotCompare(f"{path}: {error.strerror}") from None
        except (UnicodeDecodeError, csv.Error) as error:
            raise CannotCompare(f"{path} is damaged: {error}") from None


def _lines(path: Path) -> Iterator[tuple[str, Any]]:
    with path.open("rb") as file:
        for number, line in enumerate(file, 1):
            place = f"{path}:{number}"
            yield place, _json(line, place)


def _rows(path: Path) -> Iterator[tuple[str, Any]]:
    with path.open(encoding="utf-8-sig", newline="") as file:
        reader = csv.DictReader(file, strict=True)
        for row in reader:
            place = f"{path}:{reader.line_num}"
            if None in row or None in row.values():
                raise CannotCompare(f"{place} does not have the columns of the heading")
            message: dict[str, Any] = {name: cell.removeprefix("'") for name, cell in row.items()}
            if "strikes" in message:
                message["strikes"] = _json(message["strikes"] or "[]", place)
            yield place, message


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
