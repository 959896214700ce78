"""A replay's folder, which has a file for each output topic, and reading topics from there or from Kafka."""

import csv
import hashlib
import io
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, Final

import orjson

from streams.kafka.settings import Connection
from streams.model.errors import BadRecord
from streams.model.messages import Message, Sink
from streams.model.topics import OUTPUT_TOPICS
from streams.tools.outputs import OutputError, receipt_of, replacing
from streams.tools.replay import topic_csv

Take = Callable[[dict[str, Any]], None]

FORMATS: Final = ("jsonl", "csv")
_LABEL: Final = "strikeline-replay"  # of its receipt


@contextmanager
def topic_files(folder: Path, form: str, inputs: Sequence[Path]) -> Iterator[Sink]:
    """Yields a sink that drops tombstones. Its files replace the last replay's, as `replacing` has it."""
    with replacing(folder, _LABEL, [f"{topic}.{form}" for topic in OUTPUT_TOPICS], inputs) as files:
        if form == "csv":
            for topic in OUTPUT_TOPICS:
                files[f"{topic}.csv"].write(topic_csv.header(topic_csv.COLUMNS[topic]))

        def write(taken: dict[str, list[Message]]) -> None:
            for topic, messages in taken.items():
                if values := [value for _, value in messages if value is not None]:
                    data = topic_csv.rows(topic, values) if form == "csv" else b"\n".join(values) + b"\n"
                    files[f"{topic}.{form}"].write(data)

        yield write


async def read_kafka(connection: Connection, topics: Sequence[str], take: Take) -> None:
    """Gives what is committed when each topic's turn comes. Raises `OutputError` or `KafkaProblem`."""
    from streams.kafka.reading import tail  # so that a folder needs no Kafka client

    def take_all(topic: str, values: list[bytes]) -> None:
        for value in values:
            _give(take, value, f"a record of {connection.topic(topic)}")

    for topic in topics:
        await tail(connection, topic, partial(take_all, topic), follow=False)


def read_folder(folder: Path, topics: Sequence[str], take: Take) -> bool:
    """Returns whether it has a receipt, without which nothing proves that its replay ran to its end.

    From CSV, every value is still its text. Raises `OutputError` unless the files are whole and of one run.
    """
    try:
        receipt = receipt_of(folder, _LABEL)
        present = os.listdir(folder) if receipt is None else receipt
        forms = [form for form in FORMATS if all(f"{topic}.{form}" in present for topic in topics)]
        if len(forms) != 1:
            wanted = f"{', '.join(topics)} as either {' or '.join(FORMATS)} files"
            raise OutputError(f"{folder} is not the folder of one replay, which has {wanted}")
        for topic in OUTPUT_TOPICS if receipt is None else ():
            _check_ending(folder / f"{topic}.{forms[0]}")
        for path in (folder / f"{topic}.{forms[0]}" for topic in topics):
            with path.open("rb") as file:  # once open, a later run cannot swap it
                if receipt and hashlib.file_digest(file, "sha256").hexdigest() != receipt[path.name]:
                    raise OutputError(f"{path} has been cut short, edited or replaced since it was written")
                file.seek(0)
                if forms[0] == "csv":
                    _read_csv(file, take)
                else:
                    for number, line in enumerate(file, 1):
                        _give(take, line, f"{path}:{number}")
    except OSError as error:
        raise OutputError(f"{error.filename or folder}: {error.strerror}") from None
    return receipt is not None


def _check_ending(path: Path) -> None:
    """A full disk stops a run in the middle of a line, which is most often in one of the busy topics."""
    if path.is_file() and path.stat().st_size:
        with path.open("rb") as file:
            is_replays = file.read(16).removeprefix(b"\xef\xbb\xbf").startswith((b'{"type":', b'"type",'))
            file.seek(-1, os.SEEK_END)
            if is_replays and file.read() != b"\n":
                raise OutputError(f"{path} has been cut short, so its replay did not finish")


def _read_csv(file: BinaryIO, take: Take) -> None:
    with io.TextIOWrapper(file, "utf-8-sig", newline="") as text:
        try:
            for row in (reader := csv.DictReader(text, strict=True)):
                place = f"{file.name}:{reader.line_num}"
                if None in row or None in row.values():
                    raise OutputError(f"{place} does not have the columns of the heading")
                _give(take, {name: topic_csv.text_of(cell) for name, cell in row.items()}, place)
        except (UnicodeDecodeError, csv.Error) as error:
            raise OutputError(f"{file.name} is damaged: {error}") from None


def _give(take: Take, message: bytes | dict[str, Any], place: str) -> None:
    """Turns what goes wrong with a message into an error that says where it is."""
    try:
        take(orjson.loads(message) if isinstance(message, bytes) else message)
    except orjson.JSONDecodeError as error:
        raise OutputError(f"{place} is not JSON: {error.msg}") from None
    except (BadRecord, KeyError, TypeError, ValueError) as error:
        cause = error.detail if isinstance(error, BadRecord) else f"{type(error).__name__} {error}"
        raise OutputError(f"{place} is not a message of Strikeline's: {cause}") from None
