"""Writes a command's files so that nothing is destroyed, and reads them back only if they are whole.

A run writes in a hidden folder beside its outputs, and renames its files into place once all of them are on
the disk. Until then the last run is untouched, whatever goes wrong.

Each run leaves a hidden *receipt*, which has the SHA-256 of each file as `sha256sum` writes it. The next run
replaces only what the receipt proves to be ours and unedited, and a reader takes only what it proves to be
whole. Several renames are not one step, so while they go on the receipt has the lines of both runs, commented
out. If the power fails just then, a reader takes neither run's files, and the next run may replace both.
"""

import errno
import hashlib
import os
import shutil
import signal
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from io import BufferedIOBase, BufferedReader
from pathlib import Path
from typing import BinaryIO, Final

from streams.model.errors import Failure
from streams.tools.disk import locked

_UNFINISHED: Final = b"# "
_STANDARD_OUTPUT: Final = 1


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
    receipt = _receipt(folder, label)
    try:
        with _staging(receipt.with_suffix(".partial"), folder) as staging:
            earlier = _EarlierRun(receipt, inputs)
            staged = [name for name in names if not _is_stream(folder / name)]
            earlier.check(staged)
            with ExitStack() as stack:
                paths = {name: (staging if name in staged else folder) / name for name in names}
                yield {name: stack.enter_context(path.open("ab")) for name, path in paths.items()}
            _put_in_place(staging, staged, receipt, earlier)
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


def receipt_of(folder: Path, label: str) -> dict[str, bytes] | None:
    """The digest of each file of the last run, or None if no run has left a receipt.

    Raises `OutputError` if that run has not put all its files in place.
    """
    try:
        lines = _receipt(folder, label).read_bytes().splitlines()
    except FileNotFoundError:
        return None
    if any(line.startswith(_UNFINISHED) for line in lines):
        raise OutputError(f"the last run in {folder} has not put all its files in place; run it again")
    return dict(map(_entry, lines))


def check_whole(file: BufferedReader, digest: bytes) -> None:
    """Raises `OutputError` unless `file` has that digest. It is open, so a later run cannot swap it."""
    if _digest(file) != digest:
        raise OutputError(f"{file.name} has been cut short, edited or replaced since it was written")
    file.seek(0)


class _EarlierRun:
    """Says which of a folder's files may be replaced or removed."""

    def __init__(self, receipt: Path, inputs: Sequence[Path]) -> None:
        self._folder, self._inputs = receipt.parent, inputs
        self.lines = []
        with suppress(FileNotFoundError):
            self.lines = [line.removeprefix(_UNFINISHED) for line in receipt.read_bytes().splitlines()]
        self._entries = set(map(_entry, self.lines))
        self._digests: dict[tuple[int, ...], bytes] = {}  # so that an unchanged file is read once

    def check(self, names: Sequence[str]) -> list[Path]:
        """Raises `OutputError` unless `names` may be written. Returns the earlier run's other files."""
        others = {name for name, _ in self._entries if name not in names and Path(name).name == name}
        stale = [self._folder / name for name in sorted(others) if self._wrote(self._folder / name)]
        for path in (*stale, *(self._folder / name for name in names)):
            if not os.path.lexists(path):
                continue
            if path.is_file() and any(path.samefile(each) for each in self._inputs):
                raise OutputError(f"{path} is an input, and would be lost; write somewhere else")
            is_empty = _is_plain_file(path) and not path.stat().st_size
            if not (is_empty or self._wrote(path)):
                is_known = any(name == path.name for name, _ in self._entries)
                why = "has changed since it was written" if is_known else "is not on an earlier run's receipt"
                raise OutputError(f"{path} {why}, so it is kept; move or delete it, or write somewhere else")
            if not os.access(path, os.W_OK):
                raise OutputError(f"{path} is read-only, so it is kept")
        return stale

    def _wrote(self, path: Path) -> bool:
        if not _is_plain_file(path):
            return False
        with path.open("rb") as file:
            stat = os.fstat(file.fileno())
            version = (stat.st_ino, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns)
            if version not in self._digests:
                self._digests[version] = _digest(file)
        return (path.name, self._digests[version]) in self._entries


def _put_in_place(staging: Path, names: Sequence[str], receipt: Path, earlier: _EarlierRun) -> None:
    folder, lines = receipt.parent, []
    # 1. Do all that needs room on the disk.
    for name in names:
        with (staging / name).open("r+b") as file:
            os.fsync(file.fileno())
            lines.append(_digest(file) + b"  " + os.fsencode(name))
    unfinished, finished = staging / f"{receipt.name}.both", staging / receipt.name
    _write_lines(unfinished, [_UNFINISHED + line for line in dict.fromkeys([*earlier.lines, *lines])])
    _write_lines(finished, lines)
    # 2. Look again, since a run can take hours. A file that its owner had made private stays so.
    stale = earlier.check(names)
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
def _staging(path: Path, folder: Path) -> Iterator[Path]:
    """An empty folder that this run alone has. What a killed run left there is removed."""
    folder.mkdir(parents=True, exist_ok=True)
    path.mkdir(mode=0o700, exist_ok=True)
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


def _receipt(folder: Path, label: str) -> Path:
    return folder / f".{label}.sha256"


def _entry(line: bytes) -> tuple[str, bytes]:
    digest, _, name = line.partition(b"  ")
    return os.fsdecode(name), digest


def _digest(file: BufferedIOBase) -> bytes:
    return hashlib.file_digest(file, "sha256").hexdigest().encode()


def _write_lines(path: Path, lines: Sequence[bytes]) -> None:
    with path.open("wb") as file:
        file.writelines(line + b"\n" for line in lines)
        file.flush()
        os.fsync(file.fileno())


def _is_plain_file(path: Path) -> bool:
    return path.is_file() and not path.is_symlink()


def _is_stream(path: Path) -> bool:
    """A pipe, a device such as /dev/null, or /dev/stdout where the shell has sent that to a file."""
    if path.is_symlink() and path.is_file():
        return os.path.samestat(path.stat(), os.fstat(_STANDARD_OUTPUT))
    return path.is_fifo() or path.is_char_device()
