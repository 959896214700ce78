"""Writes a replay's folder, which has a JSON Lines or CSV file for each output topic."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Final

from streams.model.messages import Message, Sink
from streams.model.topics import OUTPUT_TOPICS
from streams.tools.outputs import replacing
from streams.tools.replay import topic_csv

FORMATS: Final = ("jsonl", "csv")
LABEL: Final = "strikeline-replay"  # of its receipt


@contextmanager
def topic_files(folder: Path, form: str, inputs: Sequence[Path]) -> Iterator[Sink]:
    """Yields a sink that drops tombstones. Its files replace the last replay's, as `replacing` has it."""
    with replacing(folder, LABEL, [f"{topic}.{form}" for topic in OUTPUT_TOPICS], inputs) as files:
        if form == "csv":
            for topic in OUTPUT_TOPICS:
                files[f"{topic}.csv"].write(topic_csv.header(topic_csv.COLUMNS[topic]))

        def write(taken: dict[str, list[Message]]) -> None:
            for topic, messages in taken.items():
                if values := [value for _, value in messages if value is not None]:
                    data = topic_csv.rows(topic, values) if form == "csv" else b"\n".join(values) + b"\n"
                    files[f"{topic}.{form}"].write(data)

        yield write
