"""Opens the paths that a user gives, or a live stream. Each member of a zip archive is a file of its own.

Nothing is unpacked to disk, so a member's name is only ever a label.
"""

import os
import re
import select
import threading
import zlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import chain, filterfalse
from pathlib import Path
from shlex import quote
from textwrap import shorten
from typing import IO, Final
from zipfile import ZIP_DEFLATED, ZIP_STORED, BadZipFile, ZipFile, ZipInfo

from streams.feeds.entries import FeedEntry, FeedError, InputFile, Opened
from streams.feeds.formats import read_content
from streams.feeds.lines import CHUNK_BYTES, MAGIC_BYTES, decompressed, peeked, scratch_file
from streams.feeds.tables.options import ColumnMapping, TableOptions
from streams.rulebook.book import Rulebook

MAX_MEMBERS: Final = 10_000
# Market data shrinks to a tenth or a thirtieth. An archive may pass either limit, but not both.
MAX_GROWTH: Final = 200
MAX_ANY_GROWTH_BYTES: Final = 256 * 1024 * 1024
_ENCRYPTED: Final = 1
# The record that ends an archive, its greatest size, and its count of members where ZIP64 has the true one.
_END: Final = b"PK\x05\x06"
_MAX_END_BYTES: Final = 22 + 65_536
_ZIP64_COUNT: Final = 0xFFFF
_DAMAGE: Final = (BadZipFile, zlib.error, EOFError, NotImplementedError, ValueError, OverflowError, OSError)
_UNPACK: Final = "unpack it, and give the files"
# Documents, checksums, what desktops leave in folders, and what describes a download from Databento.
_NO_DATA: Final = re.compile(
    r"(^|/)(__MACOSX/.*|\._[^/]*|\.DS_Store|Thumbs\.db|desktop\.ini|~\$[^/]*"
    r"|(read_?me|licen[cs]e|notice|disclaimer)(\.txt)?"
    r"|(metadata|manifest|condition|symbology)\.json|symbology\.csv)$"
    r"|\.(pdf|md|rst|rtf|docx?|pptx?|html?|png|jpe?g|gif|svg|xsd|md5|sha\d*|sig|url)$",
    re.IGNORECASE,
)
_MAX_DIGITS_IN_PROSE: Final = 0.05
_MAX_NAMED_CHARS: Final = 500
POLL_S: Final = 0.1  # how soon a request to stop is seen. Data never waits for it


def open_files(
    paths: Sequence[Path], rulebook: Rulebook, options: TableOptions, on_read: Callable[[int], None]
) -> Iterator[Opened]:
    """Yields each file with its entries. Read each before asking for the next.

    A file that cannot be opened raises its `FeedError` when it is read, so a caller may go on to the rest.
    `on_read` is told how many more bytes have been read from disk.
    """
    given = (InputFile(path, 0, rulebook, options) for path in paths)
    opened = chain.from_iterable(_open(file, _read(file, on_read)) for file in given)
    for index, (file, entries) in enumerate(opened):
        file.index, mapping = index, file.mapping
        if mapping and not mapping.files and file.mapped and (len(paths) > 1 or file.archive):
            entries = _advised(file, entries, mapping)
        yield file, entries


def _read(file: InputFile, on_read: Callable[[int], None]) -> Iterator[bytes]:
    try:
        with file.path.open("rb") as content:
            while chunk := content.read(CHUNK_BYTES):
                on_read(len(chunk))
                yield chunk
    except OSError as error:
        raise file.error(str(error.strerror)) from None


def _advised(file: InputFile, entries: Iterable[FeedEntry], mapping: ColumnMapping) -> Iterator[FeedEntry]:
    """Adds advice, since a mapping that names no file may have been meant for another one of the run."""
    advice = f"if it is for another, put that one's name first: --columns {quote(f'FILE:{mapping.roles}')}"
    if file.titled and mapping.positions:
        file.note(f"has a header of its own, but was read by the positions in --columns; {advice}")
    try:
        yield from entries
    except FeedError as error:
        raise FeedError(f"{error}. --columns names no file, so it applies to this one; {advice}") from None


@dataclass
class _Refused:
    error: FeedError

    def __iter__(self) -> Iterator[FeedEntry]:
        raise self.error


def _open(file: InputFile, chunks: Iterator[bytes]) -> Iterator[Opened]:
    try:
        start, chunks = peeked(decompressed(file, chunks), MAGIC_BYTES)
        if not start.startswith((b"PK\x03\x04", _END)):
            yield file, read_content(file, chunks)
            return
        with scratch_file(file.path, chunks) as copy:
            archive, members = _index(file, copy)
            # A workbook is a zip archive too, as are the other files of office programs.
            if "[Content_Types].xml" in members or {"mimetype", "content.xml"} <= members.keys():
                copy.seek(0)
                yield file, read_content(file, iter(partial(copy.read, CHUNK_BYTES), b""))
            elif file.archive:
                raise file.error("this is a zip archive inside another; unpack the outer one")
            else:
                yield from _members(file, archive, members)
    except FeedError as error:
        yield file, _Refused(error)


def _index(file: InputFile, copy: IO[bytes]) -> tuple[ZipFile, dict[str, ZipInfo]]:
    """The archive, and its members in the order of their names. Raises `FeedError`."""
    packed = copy.tell()
    copy.seek(max(packed - _MAX_END_BYTES, 0))
    stated = int.from_bytes(copy.read().rpartition(_END)[2][6:8], "little")
    try:
        archive = ZipFile(copy)
        # Damage to the index can hide members, and the library does not compare with the stated number.
        if stated not in (len(archive.infolist()) & _ZIP64_COUNT, _ZIP64_COUNT):
            raise BadZipFile
    except _DAMAGE:
        raise file.error("this is a zip archive or a workbook that is cut short or damaged") from None
    named = [(each.filename.replace("\\", "/"), each) for each in archive.infolist()]
    named = [(name, each) for name, each in named if each.file_size or not name.endswith("/")]
    counts, size = Counter(name for name, _ in named), sum(each.file_size for _, each in named)
    if len(named) > MAX_MEMBERS:
        raise file.error(f"{len(named):,} members; the limit is {MAX_MEMBERS:,}, so {_UNPACK}")
    if size > max(packed * MAX_GROWTH, MAX_ANY_GROWTH_BYTES):
        raise file.error(f"it would unpack to {size:,} bytes, over {MAX_GROWTH} times its size, so {_UNPACK}")
    for name, member in named:
        if counts[name] > 1:
            raise file.error(f"{counts[name]} members are named {name}; unpack it, and give those wanted")
        if member.flag_bits & _ENCRYPTED and not _NO_DATA.search(name):
            raise file.error(f"{name}: it has a password; {_UNPACK}")
        # The library unpacks bzip2 and LZMA with no bound on memory.
        if member.compress_type not in (ZIP_STORED, ZIP_DEFLATED) and not _NO_DATA.search(name):
            raise file.error(f"{name}: it is not packed with deflate, as is usual; {_UNPACK}")
    return archive, dict(sorted(named))


def _members(whole: InputFile, archive: ZipFile, members: dict[str, ZipInfo]) -> Iterator[Opened]:
    first, left_out = None, dict(members)
    for name in filterfalse(_NO_DATA.search, members):
        member = InputFile(Path(f"{whole.path}/{name}"), 0, whole.rulebook, whole.options, whole.path)
        start, chunks = peeked(_unpack(member, archive, members[name]), CHUNK_BYTES)
        for file, entries in _open(member, chunks):
            if not (isinstance(entries, _Refused) and _is_prose(file.path, start)):
                first = first or file
                left_out.pop(name, None)
                yield file, entries
    named = shorten(", ".join(left_out), _MAX_NAMED_CHARS, placeholder=" and more")
    if first is None:
        raise whole.error(f"this zip archive holds only {named}" if named else "this zip archive is empty")
    if named:
        first.note(f"came with members that were left out as no data: {named}")


def _unpack(file: InputFile, archive: ZipFile, member: ZipInfo) -> Iterator[bytes]:
    """The member's content. Its checksum is tested at its end."""
    try:
        with archive.open(member) as content:
            yield from iter(partial(content.read, CHUNK_BYTES), b"")
    except _DAMAGE as error:
        raise file.error(f"the zip archive is damaged ({error or 'cut short'}); copy it again") from None


def _is_prose(path: Path, start: bytes) -> bool:
    """Whether a member in no known format is a document. In doubt it is data, and stops the run."""
    has_few_digits = len(re.findall(rb"\d", start)) <= len(start) * _MAX_DIGITS_IN_PROSE
    return path.suffix.lower() in ("", ".txt") and b"\0" not in start and has_few_digits


class _Stopped(Exception):
    """Not an end of file, at which half a record would be a fault."""


def read_live(file: InputFile, descriptor: int, stop: threading.Event) -> Iterator[FeedEntry]:
    """Yields a stream's records as they arrive, until it ends or `stop` is set."""
    file.is_live = True
    with suppress(_Stopped):
        for entry in read_content(file, decompressed(file, _arriving(file, descriptor, stop))):
            file.records += 1
            yield entry


def _arriving(file: InputFile, descriptor: int, stop: threading.Event) -> Iterator[bytes]:
    try:
        while not stop.is_set():
            if select.select([descriptor], [], [], POLL_S)[0]:
                if not (chunk := os.read(descriptor, CHUNK_BYTES)):
                    return
                yield chunk
    except OSError as error:
        raise file.error(str(error.strerror)) from None
    raise _Stopped
