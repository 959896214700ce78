"""Reads and writes an archive's files, with no Kafka. docs/operating/archive.md describes the format.

Files only grow, and `archive.json` says how much of each one counts. It is replaced in one step, after all
that it names is on disk. So a writer can be killed anywhere, and the next cuts off what was not named.
"""

import gzip
import os
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from datetime import date
from hashlib import sha256
from itertools import chain
from pathlib import Path
from typing import Any, Final, TypeVar

from msgspec import Raw, Struct
from msgspec.json import Decoder, decode, encode

from streams.kafka.patches.slow_records import RawRecord
from streams.model.errors import Failure
from streams.model.messages import Message
from streams.model.times import NEVER
from streams.model.topics import JOURNAL
from streams.tools.disk import for_the_owner, locked, replace_file, sync

T = TypeVar("T")

FORMAT: Final = 1
MANIFEST: Final = "archive.json"
_CLOSED_DAYS: Final = "days.jsonl.gz"
_BLOCK_BYTES: Final = 64 * 1024


class ArchiveError(Failure):
    """A file is missing or altered, or the folder cannot be used. The message names it."""


class Content(Struct, omit_defaults=True):
    """The part of a file that counts. A file with no lines does not exist."""

    lines: int = 0
    size: int = 0
    sha256: str = ""


class Copy(Content, kw_only=True):
    """A day's file of one topic. It has the committed records from offset `first` to before `next`."""

    begins: int  # the day's own first offset. Records that were copied early are in an earlier day's file
    first: int
    next: int
    topic_id: str | None = None
    follows: bool = False  # the file of the day before has the same log, up to `first`
    lost: list[str] = []  # what Kafka no longer had, in words
    losses: tuple[int, ...] = ()  # of an input, as a worker accepted them. Each may begin another log
    awaited: int = 0  # of an output: the messages that entries name, less those that were copied


class DayIndex(Struct):
    partition: int
    trade_date: date | None
    first_entry: int
    last_hash: str  # of its last entry
    topics: dict[str, Copy]
    written_ms: int = 0  # when that was written, by the wall clock

    def file(self, topic: str) -> str:
        day = self.trade_date or "undated"
        return f"{day}/partition-{self.partition}-entry-{self.first_entry}/{topic}.jsonl.gz"


class Manifest(Struct):
    prefix: str
    partitions: int
    closed_days: Content  # of days.jsonl.gz, which has a `DayIndex` on each line
    open_days: dict[int, DayIndex]  # each partition's last


class _Sealed(Struct):
    format: int
    sha256: str
    manifest: Raw


class _Binary(Struct):
    """Stands in for text that is not UTF-8."""

    base64: bytes

    def encode(self) -> bytes:
        return self.base64


class _Line(Struct, omit_defaults=True, gc=False):
    offset: int
    timestamp: int
    key: str | _Binary | None
    value: str | _Binary | None
    headers: tuple[tuple[str, str | _Binary | None], ...] = ()


def encode_record(record: RawRecord) -> bytes:
    headers = tuple((name, _as_text(value)) for name, value in record.headers)
    key, value = _as_text(record.key), _as_text(record.value)
    return encode(_Line(record.offset, record.timestamp, key, value, headers))


def _as_record(line: _Line) -> RawRecord:
    headers = tuple((name, _as_bytes(text)) for name, text in line.headers) if line.headers else ()
    return RawRecord(line.offset, line.timestamp, _as_bytes(line.key), _as_bytes(line.value), headers)


def _as_text(data: bytes | None) -> str | _Binary | None:
    try:
        return None if data is None else data.decode()
    except UnicodeDecodeError as error:
        return _Binary(error.object)


def _as_bytes(text: str | _Binary | None) -> bytes | None:
    return None if text is None else text.encode()


def _seal(manifest: bytes) -> bytes:
    return encode(_Sealed(FORMAT, sha256(manifest).hexdigest(), Raw(manifest))) + b"\n"


def _read_manifest(folder: Path) -> Manifest:
    path = folder / MANIFEST
    with _reading(path):
        sealed = decode(text := path.read_bytes(), type=_Sealed)
        if sealed.format > FORMAT:
            raise ArchiveError(f"{path} has format {sealed.format}, and this release reads up to {FORMAT}")
        if text != _seal(bytes(sealed.manifest)):
            raise ValueError("it does not match its own hash")
        return decode(sealed.manifest, type=Manifest)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        raise ArchiveError(f"{path} is missing") from None
    except (ValueError, EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise ArchiveError(f"{path} has been altered: {error}") from None
    except OSError as error:
        raise ArchiveError(f"cannot read {path}: {error.strerror}") from None


def _checked_hash(path: Path, content: Content, *, may_grow: bool) -> Any:
    """The running hash of what counts of a file. Raises `ArchiveError` if that is not what was written."""
    digest = sha256()
    if content.lines:
        with _reading(path), path.open("rb") as file:
            for start in range(0, content.size, _BLOCK_BYTES):
                digest.update(file.read(min(_BLOCK_BYTES, content.size - start)))
            if digest.hexdigest() != content.sha256 or (not may_grow and file.read(1)):
                raise ValueError("it does not have the hash that was recorded for it")
    return digest


def _blocks(path: Path, content: Content, parse: Callable[[bytes], list[T]]) -> Iterator[list[T]]:
    """The lines that count, many at a time. `read1` stays in one of gzip's members, so meets no torn one."""
    if left := content.lines:
        with _reading(path), gzip.open(path) as file:
            unended = bytearray()
            while left > 0 and (block := file.read1(_BLOCK_BYTES)):
                if end := block.rfind(b"\n") + 1:
                    lines, unended = parse(b"".join((unended, block[:end]))), bytearray()
                    yield lines[:left]
                    left -= len(lines)
                unended += block[end:]


class Archive:
    """An archive as it was when this was made, though a writer may be adding to it. Raises `ArchiveError`."""

    def __init__(self, folder: Path) -> None:
        manifest, path = _read_manifest(folder), folder / _CLOSED_DAYS
        self.folder, self.prefix, self.partitions = folder, manifest.prefix, manifest.partitions
        _checked_hash(path, manifest.closed_days, may_grow=True)
        closed = _blocks(path, manifest.closed_days, Decoder(DayIndex).decode_lines)
        self._days: list[list[Day]] = [[] for _ in range(self.partitions)]
        for index in chain(*closed, manifest.open_days.values()):
            days = self._days[index.partition]
            days.append(Day(folder, index, days, len(days)))

    def days(self, partition: int) -> Sequence["Day"]:
        """In order."""
        return self._days[partition]


@dataclass(eq=False)
class Day:
    """One partition's entries from a checkpoint up to the next, with their inputs and outputs."""

    _folder: Path
    index: DayIndex
    _days: Sequence["Day"]  # all of the partition's
    _place: int

    @property
    def is_open(self) -> bool:
        """More may follow. Its outputs may already have messages of entries that it does not have yet."""
        return self is self._days[-1]

    def check(self) -> None:
        """Raises `ArchiveError` if one of its files is missing or altered. Reading does not check that."""
        for topic, copy in self.index.topics.items():
            _checked_hash(self.path(topic), copy, may_grow=self.is_open)

    def path(self, topic: str) -> Path:
        return self._folder / self.index.file(topic)

    def entries(self) -> Iterator[bytes]:
        return chain.from_iterable(_blocks(self.path(JOURNAL), self.index.topics[JOURNAL], bytes.splitlines))

    def records(self, topic: str) -> Iterator[RawRecord]:
        """Those in its own file, whichever day's entries they belong to."""
        return map(_as_record, chain.from_iterable(self._own_lines(topic)))

    def inputs(self, topic: str, end: int = NEVER) -> Iterator[RawRecord]:
        """From the checkpoint's offset to before `end`, on through later days' files."""
        return map(_as_record, chain.from_iterable(self._lines(topic, end)))

    def outputs(self, topic: str) -> Iterator[Message]:
        """The messages that its entries gave, less those that Kafka had removed before they were copied."""
        later = None if self.is_open else self._days[self._place + 1].index.topics.get(topic)
        return chain.from_iterable(
            [((x.key or "").encode(), None if x.value is None else x.value.encode()) for x in lines]
            for lines in self._lines(topic, later.begins if later and later.follows else NEVER)
        )

    def _own_lines(self, topic: str) -> Iterator[list[_Line]]:
        return _blocks(self.path(topic), self.index.topics.get(topic, Content()), Decoder(_Line).decode_lines)

    def _lines(self, topic: str, end: int) -> Iterator[list[_Line]]:
        if topic not in self.index.topics:  # the release that wrote it had no such topic
            return
        begins, place = self.index.topics[topic].begins, self._place
        while (copy := self._days[place].index.topics[topic]).follows and copy.first > begins:
            place -= 1
        for day in self._days[place:]:
            if day is not self._days[place] and not day.index.topics[topic].follows:
                return
            for lines in day._own_lines(topic):
                yield [each for each in lines if begins <= each.offset < end]
                if lines and lines[-1].offset >= end:
                    return


class ArchiveWriter:
    """Made by `open_for_writing`. Nothing counts until `commit`. After any error, `roll_back`."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.roll_back()

    def roll_back(self) -> None:
        """Goes back to the last commit. Raises `ArchiveError` if a file that it would add to is altered."""
        self._manifest = manifest = _read_manifest(self._folder)
        self.open_days = manifest.open_days
        self._hashes: dict[Path, Any] = {}
        self._unsynced: set[Path] = set()
        self._resume(_CLOSED_DAYS, manifest.closed_days)
        for day in self.open_days.values():
            for topic, copy in day.topics.items():
                self._resume(day.file(topic), copy)

    def begin_day(self, day: DayIndex) -> None:
        if before := self.open_days.get(day.partition):
            self._append(_CLOSED_DAYS, self._manifest.closed_days, [encode(before)])
            for topic in before.topics:
                del self._hashes[self._folder / before.file(topic)]
        self.open_days[day.partition] = day
        for topic, copy in day.topics.items():
            self._resume(day.file(topic), copy)

    def append(self, partition: int, topic: str, lines: Sequence[bytes]) -> None:
        """Adds entries, or what `encode_record` gave, to the partition's open day."""
        day = self.open_days[partition]
        self._append(day.file(topic), day.topics[topic], lines)

    def commit(self) -> None:
        for path in self._unsynced:
            sync(path)
        self._unsynced.clear()
        replace_file(self._folder / MANIFEST, _seal(encode(self._manifest)))

    def _resume(self, name: str, content: Content) -> None:
        """Cuts off what a writer that was killed has left."""
        path = self._folder / name
        self._hashes[path] = _checked_hash(path, content, may_grow=True)
        if content.lines:
            os.truncate(path, content.size)
        else:
            path.unlink(missing_ok=True)

    def _append(self, name: str, content: Content, lines: Sequence[bytes]) -> None:
        if not lines:
            return
        path, packed = self._folder / name, gzip.compress(b"\n".join((*lines, b"")), compresslevel=3, mtime=0)
        if not content.lines:
            for parent in reversed(Path(name).parents):
                (self._folder / parent).mkdir(0o700, exist_ok=True)
                self._unsynced.add(self._folder / parent)
        with open(path, "ab", opener=for_the_owner) as file:
            file.write(packed)
        self._unsynced.add(path)
        self._hashes[path].update(packed)
        content.lines += len(lines)
        content.size += len(packed)
        content.sha256 = self._hashes[path].hexdigest()


@contextmanager
def open_for_writing(folder: Path, prefix: str, partitions: int) -> Iterator[ArchiveWriter]:
    """The one writer of this prefix's archive, which is begun if the folder is new or empty.

    Raises `ArchiveError` and `OSError`.
    """
    folder.mkdir(0o700, parents=True, exist_ok=True)
    with ExitStack() as stack:
        try:
            stack.enter_context(locked(folder))
        except BlockingIOError:
            raise ArchiveError(f"another `strikeline archive` is writing to {folder}") from None
        if not (names := set(os.listdir(folder)) - {f"{MANIFEST}.new", "lost+found"}):
            replace_file(folder / MANIFEST, _seal(encode(Manifest(prefix, partitions, Content(), {}))))
        elif MANIFEST not in names:
            raise ArchiveError(f"{folder} has files, and no {MANIFEST}; give an archive or an empty folder")
        manifest = _read_manifest(folder)
        if (manifest.prefix, manifest.partitions) != (prefix, partitions):
            raise ArchiveError(
                f"{folder} is the archive of the prefix {manifest.prefix!r} with {manifest.partitions}"
                f" partitions, not of {prefix!r} with {partitions}; give each prefix a folder of its own"
            )
        yield ArchiveWriter(folder)
