"""Writes a command's files so that nothing is destroyed, and reads them back only if they are whole.

A run writes in a hidden folder beside its outputs, and renames its files into place once all of them are on
the disk. Until then the last run is untouched, whatever goes wrong.

Each run leaves a hidden *receipt*, which has the SHA-256 of each file as `sha256sum` writes it. The next run
replaces only what the receipt proves to be ours and unedited, and a reader takes only what it proves to be
whole. Several renames are not one step, so while they go on the receipt has the lines of both runs, commented
out. If the power fails just then, a reader takes neither run's files, and the next run may replace both.
"""

import errno
import os
import shutil
import signal
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import lru_cache
from operator import attrgetter
from pathlib import Path
from typing import BinaryIO, Final

from streams.model.errors import Failure
from streams.tools.disk import locked, sha256_of

_UNFINISHED: Final = "# "
_NOT_OURS: Final = "is not on an earlier run's receipt"
_STANDARD_OUTPUT: Final = 1
_VERSION: Final = attrgetter("st_ino", "st_size", "st_ctime_ns")


class OutputError(Failure):
    """Files cannot be written, or are not what a run wrote. The message names the file and the cause."""


@contextmanager
def replacing(
    folder: Path, label: str, names: Sequence[str], inputs: Sequence[Path] = ()
) -> Iterator[dict[str, BinaryIO]]:
    """Yields an open file for each of `names`, and puts them in `folder` if the block ends well.

    They replace all the files of the last run that had the same `label`. A name that is a pipe or a device is
    written as it stands. Raises `OutputError`, with nothing changed, if one of `inputs` or a file that is not
    that run's would be lost, if another run is writing there, or if the disk fails.
    """
    receipt = folder / f".{label}.sha256"
    try:
        with _staging(receipt.with_suffix(".partial")) as staging:
            staged = [name for name in names if not _is_stream(folder / name)]
            _check_replaceable(receipt, staged, inputs)
            with ExitStack() as stack:
                paths = {name: (staging if name in staged else folder) / name for name in names}
                yield {name: stack.enter_context(path.open("ab")) for name, path in paths.items()}
            _put_in_place(staging, staged, receipt, inputs)
    except OSError as error:
        raise OutputError(f"cannot write in {folder}: {error.strerror}") from None


@contextmanager
def replacing_file(path: Path) -> Iterator[BinaryIO]:
    """`replacing`, for a run of one file. A symbolic link is followed, and stays a link."""
    try:
        if _is_stream(path):
            with path.open("ab") as stream:
                yield stream
            return
        target = Path(os.path.realpath(path)) if path.is_symlink() else path
        target.parent.stat()
    except OSError as error:
        raise OutputError(f"{path}: {error.strerror}") from None
    with replacing(target.parent, target.name, [target.name]) as files:
        yield files[target.name]


def receipt_of(folder: Path, label: str) -> dict[str, str] | None:
    """The digest of each file of the last run, by name, or None if no run has left a receipt.

    Raises `OutputError` if that run has not put all its files in place.
    """
    if not (receipt := folder / f".{label}.sha256").exists():
        return None
    if os.fsdecode(receipt.read_bytes()).startswith(_UNFINISHED):
        raise OutputError(f"the last run in {folder} has not put all its files in place; run it again")
    return dict(_named(receipt))


def _check_replaceable(receipt: Path, names: Sequence[str], inputs: Sequence[Path]) -> list[Path]:
    """Raises `OutputError` unless `names` may be written. Returns the last run's other files, to remove."""
    folder, earlier = receipt.parent, _named(receipt)

    def is_ours(path: Path) -> bool:
        return _is_plain_file(path) and (path.name, _digest(path, _VERSION(path.stat()))) in earlier

    known = {name for name, _ in earlier if Path(name).name == name}
    stale = [folder / name for name in sorted(known.difference(names)) if is_ours(folder / name)]
    for path in filter(os.path.lexists, (*stale, *(folder / name for name in names))):
        if path.is_file() and any(path.samefile(each) for each in inputs):
            raise OutputError(f"{path} is an input, and would be lost; write somewhere else")
        if not (is_ours(path) or (_is_plain_file(path) and not path.stat().st_size)):
            why = "has changed since it was written" if path.name in known else _NOT_OURS
            raise OutputError(f"{path} {why}, so it is kept; move or delete it, or write somewhere else")
        if not os.access(path, os.W_OK):
            raise OutputError(f"{path} is read-only, so it is kept")
    return stale


@lru_cache
def _digest(path: Path, _version: object) -> str:
    """Reads a file again only if it has changed."""
    return sha256_of(path)


def _put_in_place(staging: Path, names: Sequence[str], receipt: Path, inputs: Sequence[Path]) -> None:
    # 1. Do all that needs room on the disk.
    folder, ours = receipt.parent, [(name, sha256_of(staging / name)) for name in names]
    unfinished, finished = staging / f"{receipt.name}.both", staging / receipt.name
    for path, mark, files in ((unfinished, _UNFINISHED, {*_named(receipt), *ours}), (finished, "", ours)):
        path.write_bytes(os.fsencode("".join(f"{mark}{digest}  {name}\n" for name, digest in files)))
    for path in staging.iterdir():
        with path.open("r+b") as file:
            os.fsync(file.fileno())
    # 2. Look again, since a run can take hours. A file that its owner had made private stays so.
    stale = _check_replaceable(receipt, names, inputs)
    for name in names:
        with suppress(FileNotFoundError):
            shutil.copymode(folder / name, staging / name)
    # 3. Rename. It is too late for Ctrl-C.
    with ExitStack() as stack:
        for number in (signal.SIGINT, signal.SIGTERM):
            stack.callback(signal.signal, number, signal.signal(number, signal.SIG_IGN))
        unfinished.replace(receipt)
        for path in stale:
            path.unlink()
        for name in names:
            (staging / name).replace(folder / name)
        finished.replace(receipt)


@contextmanager
def _staging(path: Path) -> Iterator[Path]:
    """An empty folder that this run alone has. What a killed run left there is removed."""
    path.mkdir(mode=0o700, parents=True, exist_ok=True)
    with ExitStack() as stack:
        # Windows needs no lock, since it refuses to remove the files that another run has open.
        if sys.platform != "win32":
            try:
                held = stack.enter_context(locked(path))
                # The run that had the lock removed the folder as it ended, and a third may have made it anew.
                is_ours = os.path.samestat(held, path.lstat())
            except (BlockingIOError, FileNotFoundError):
                is_ours = False
            if not is_ours:
                raise OSError(errno.EBUSY, f"another run is writing the same files, in {path.name}")
        for left in path.iterdir():
            left.unlink()
        stack.callback(shutil.rmtree, path, ignore_errors=True)
        yield path


def _named(receipt: Path) -> list[tuple[str, str]]:
    """Each name on a receipt, with a digest. An unfinished one may have a name twice."""
    texts = map(os.fsdecode, receipt.read_bytes().splitlines() if receipt.exists() else ())
    lines = (text.removeprefix(_UNFINISHED).partition("  ") for text in texts)
    return [(name, digest) for digest, _, name in lines]


def _is_plain_file(path: Path) -> bool:
    return path.is_file() and not path.is_symlink()


def _is_stream(path: Path) -> bool:
    """A pipe, a device such as /dev/null, or /dev/stdout where the shell has sent that to a file."""
    if path.is_symlink() and path.is_file():
        return os.path.samestat(path.stat(), os.fstat(_STANDARD_OUTPUT))
    return path.is_fifo() or path.is_char_device()
