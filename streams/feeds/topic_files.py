"""The output topics as a folder of JSON Lines files."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from streams.model.messages import Message, Sink
from streams.model.topics import OUTPUT_TOPICS


def topic_paths(folder: Path) -> dict[str, Path]:
    return {topic: folder / f"{topic}.jsonl" for topic in OUTPUT_TOPICS}


@contextmanager
def topic_files(folder: Path) -> Iterator[Sink]:
    """Empties every topic's file first, so that no two runs mix. Drops tombstones. Raises `OSError`."""
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        files = {topic: stack.enter_context(path.open("wb")) for topic, path in topic_paths(folder).items()}

        def write(taken: dict[str, list[Message]]) -> None:
            for topic, messages in taken.items():
                if values := [value for _, value in messages if value is not None]:
                    files[topic].write(b"\n".join(values) + b"\n")

        yield write
