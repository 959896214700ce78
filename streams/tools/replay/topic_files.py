"""The output topics as a folder of JSON Lines or CSV files."""

import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Final

from streams.model.messages import Message, Sink
from streams.model.topics import OPTIONAL_TOPICS, OUTPUT_TOPICS, TOPIC_OF_TYPE
from streams.tools.replay import topic_csv

# How a file of ours begins. A JSON Lines file of a topic with no messages is empty.
_OPENINGS: Final = {
    "jsonl": re.compile(rb'\Z|\{"type":"(?!(%b)")[a-z_]+","v":' % "|".join(TOPIC_OF_TYPE).encode()),
    "csv": re.compile(rb'\xef\xbb\xbf"type","v","product","ts",'),
}
FORMATS: Final = tuple(_OPENINGS)


def topic_paths(folder: Path, form: str = "jsonl") -> dict[str, Path]:
    return {topic: folder / f"{topic}.{form}" for topic in OUTPUT_TOPICS}


def spared_paths(folder: Path, form: str) -> dict[str, Path]:
    """Users' own files with an optional topic's name, such as a futures.csv. They are not written."""
    paths = topic_paths(folder, form)
    return {
        topic: paths[topic]
        for topic in OPTIONAL_TOPICS
        if paths[topic].exists() and not _is_ours(paths[topic], form)
    }


def _written_paths(folder: Path, form: str) -> dict[str, Path]:
    spared = spared_paths(folder, form)
    return {topic: path for topic, path in topic_paths(folder, form).items() if topic not in spared}


def replaced_paths(folder: Path, form: str) -> list[Path]:
    """What `topic_files` would overwrite or remove."""
    return [*_written_paths(folder, form).values(), *_stale_paths(folder, form)]


def _stale_paths(folder: Path, form: str) -> Iterator[Path]:
    """An earlier run's files in another format. Known by content too: a spreads.csv may be the user's own."""
    for other in FORMATS:
        if other != form:
            yield from (path for path in topic_paths(folder, other).values() if _is_ours(path, other))


def _is_ours(path: Path, form: str) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return bool(_OPENINGS[form].match(file.read(64)))


@contextmanager
def topic_files(folder: Path, form: str = "jsonl") -> Iterator[Sink]:
    """Clears an earlier run's files first, so that no two runs mix. Drops tombstones. Raises `OSError`."""
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        paths = _written_paths(folder, form)
        files = {topic: stack.enter_context(path.open("wb")) for topic, path in paths.items()}
        for path in _stale_paths(folder, form):
            path.unlink()
        if form == "csv":
            for topic, file in files.items():
                file.write(topic_csv.header(topic))

        def write(taken: dict[str, list[Message]]) -> None:
            for topic, messages in taken.items():
                if topic in files and (values := [value for _, value in messages if value is not None]):
                    data = topic_csv.rows(topic, values) if form == "csv" else b"\n".join(values) + b"\n"
                    files[topic].write(data)

        yield write
