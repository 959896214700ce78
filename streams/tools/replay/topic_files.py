"""A replay's folder, which has a JSON Lines or CSV file for each output topic: writing it, and reading it."""

import csv
import io
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, BinaryIO, Final

import orjson

from streams.model.messages import Message, Sink
from streams.model.topics import OUTPUT_TOPICS
from streams.tools.outputs import OutputError, check_whole, receipt_of, replacing
from streams.tools.replay import topic_csv

FORMATS: Final = ("jsonl", "csv")

_LABEL: Final = "strikeline-replay"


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


def has_receipt(folder: Path) -> bool:
    """Without one, nothing proves that the replay which wrote `folder` ran to its end."""
    return receipt_of(folder, _LABEL) is not None


def read_topics(folder: Path, topics: Sequence[str]) -> Iterator[tuple[str, Any]]:
    """Each message of each topic in turn, after its file and line. From CSV, a list is still its text.

    Raises `OutputError` unless the files are whole and of one run.
    """
    try:
        receipt = receipt_of(folder, _LABEL)
        present = os.listdir(folder) if receipt is None else receipt
        forms = [form for form in FORMATS if all(f"{topic}.{form}" in present for topic in topics)]
        if len(forms) != 1:
            raise OutputError(
                f"{folder} is not the folder of one replay, which has {', '.join(topics)}"
                f" as either {' or '.join(FORMATS)} files"
            )
        names = [f"{topic}.{forms[0]}" for topic in topics]
        with ExitStack() as stack:
            files = [stack.enter_context((folder / name).open("rb")) for name in names]
            if receipt is None:
                _check_endings(folder, forms[0])
            else:
                for name, file in zip(names, files, strict=True):
                    check_whole(file, receipt[name])
            for file in files:
                yield from _rows(file) if forms[0] == "csv" else _lines(file)
    except OSError as error:
        raise OutputError(f"{error.filename or folder}: {error.strerror}") from None


def _check_endings(folder: Path, form: str) -> None:
    """A full disk stops a run in the middle of a line, which is most often in one of the busy topics."""
    for path in (folder / f"{topic}.{form}" for topic in OUTPUT_TOPICS):
        if path.is_file() and path.stat().st_size:
            with path.open("rb") as file:
                is_replays = file.read(16).removeprefix(b"\xef\xbb\xbf").startswith((b'{"type":', b'"type",'))
                file.seek(-1, os.SEEK_END)
                if is_replays and file.read() != b"\n":
                    raise OutputError(f"{path} has been cut short, so its replay did not finish")


def _lines(file: BinaryIO) -> Iterator[tuple[str, Any]]:
    for number, line in enumerate(file, 1):
        try:
            yield f"{file.name}:{number}", orjson.loads(line)
        except orjson.JSONDecodeError as error:
            raise OutputError(f"{file.name}:{number} is not JSON: {error.msg}") from None


def _rows(file: BinaryIO) -> Iterator[tuple[str, Any]]:
    with io.TextIOWrapper(file, "utf-8-sig", newline="") as text:
        reader = csv.DictReader(text, strict=True)
        try:
            for row in reader:
                place = f"{file.name}:{reader.line_num}"
                if None in row or None in row.values():
                    raise OutputError(f"{place} does not have the columns of the heading")
                yield place, {name: topic_csv.text_of(cell) for name, cell in row.items()}
        except (UnicodeDecodeError, csv.Error) as error:
            raise OutputError(f"{file.name} is damaged: {error}") from None
