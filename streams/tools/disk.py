"""Writing that outlasts a power cut, and locks that end with their holder."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


def sync(path: Path) -> None:
    """Returns once the file or folder is on the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def sha256_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def for_the_owner(path: str, flags: int) -> int:
    """An `opener` of files that nobody else may read."""
    return os.open(path, flags, 0o600)


def replace_file(path: Path, content: bytes) -> None:
    """Leaves the old content or the new, whatever fails. It is written first with `.new` after its name."""
    with open(partial := path.with_name(f"{path.name}.new"), "wb", opener=for_the_owner) as file:
        file.write(content)
    sync(partial)
    partial.replace(path)
    sync(path.parent)


@contextmanager
def locked(path: Path, *, wait: bool = False) -> Iterator[os.stat_result]:
    """Holds a file or folder, and yields which it is. Raises `BlockingIOError` if another process has it."""
    import fcntl  # not at the top, since Windows has none

    descriptor = os.open(path, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        yield os.fstat(descriptor)
    finally:
        os.close(descriptor)
