"""Opens the paths that a user gives. Each member of a zip archive is a file of its own.

Nothing is unpacked to disk, so a member's name is only ever a label.
"""

import re
import shlex
import zlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import IO, Final
from zipfile import ZIP_DEFLATED, ZIP_STORED, BadZipFile, ZipFile, ZipInfo

from streams.feeds.entries import FeedEntry, FeedError, InputFile, Opened
from streams.feeds.formats import read_content
from streams.feeds.lines import CHUNK_BYTES, MAGIC_BYTES, decompressed, peeked, scratch_file
from streams.feeds.tables.options import TableOptions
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
_MAX_NAMED: Final = 20


def open_files(
    paths: Sequence[Path],
    rulebook: Rulebook,
    options: TableOptions,
    files: list[InputFile],
    on_read: Callable[[int], None] = lambda _: None,
) -> Iterator[Opened]:
    """Yields each file with its entries, and appends it to `files`. Read each before asking for the next.

    A file that cannot be opened raises its `FeedError` when it is read, so a caller may go on to the rest.
    `on_read` is told how many more bytes have been read from disk.
    """
    for path in paths:
        for file, entries in _open(InputFile(path, 0, rulebook, options), _read(path, on_read)):
            file.index = len(files)
            files.append(file)
            mapping = file.mapping
            if mapping and not mapping.files and file.mapped and (len(paths) > 1 or file.archive):
                entries = _under_shared_mapping(file, entries, mapping.roles, bool(mapping.positions))
            yield file, entries


def _read(path: Path, on_read: Callable[[int], None]) -> Iterator[bytes]:
    try:
        with path.open("rb") as file:
            while chunk := file.read(CHUNK_BYTES):
                on_read(len(chunk))
                yield chunk
    except OSError as error:
        raise FeedError(f"{path}: {error.strerror}") from None


def _under_shared_mapping(
    file: InputFile, entries: Iterable[FeedEntry], roles: str, has_positions: bool
) -> Iterator[FeedEntry]:
    """Adds advice, since a mapping that names no file may have been meant for another one of the run."""
    advice = f"if it is for another, put that one's name first: --columns {shlex.quote(f'FILE:{roles}')}"
    if file.titled and has_positions:
        file.note(f"has a header of its own, but was read by the positions in --columns; {advice}")
    try:
        yield from entries
    except FeedError as error:
        raise FeedError(
            f"{file.path}: --columns names no file, so it was applied to this one too; {advice}."
            f" Otherwise: {str(error).removeprefix(str(file.path)).lstrip(':, ')}"
        ) from None


class _Refused(Iterator[FeedEntry]):
    def __init__(self, error: FeedError) -> None:
        self._error = error

    def __next__(self) -> FeedEntry:
        raise self._error


def _open(file: InputFile, chunks: Iterator[bytes]) -> Iterator[Opened]:
    try:
        start, chunks = peeked(decompressed(chunks, file.path), MAGIC_BYTES)
        if not start.startswith((b"PK\x03\x04", _END)):
            yield file, read_content(file, chunks)
            return
        with scratch_file(file.path, chunks) as copy:
            archive, members = _index(file.path, copy)
            # A workbook is a zip archive too, as are the other files of office programs.
            if "[Content_Types].xml" in members or {"mimetype", "content.xml"} <= members.keys():
                copy.seek(0)
                yield file, read_content(file, iter(partial(copy.read, CHUNK_BYTES), b""))
            elif file.archive:
                raise FeedError(f"{file.path}: this is a zip archive inside another; unpack the outer one")
            else:
                yield from _members(file, archive, members)
    except FeedError as error:
        yield file, _Refused(error)


def _index(path: Path, copy: IO[bytes]) -> tuple[ZipFile, dict[str, ZipInfo]]:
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
        raise FeedError(
            f"{path}: this is a zip archive or a workbook that is cut short or damaged; copy it again"
        ) from None
    named = [(each.filename.replace("\\", "/"), each) for each in archive.infolist()]
    named = [(name, each) for name, each in named if each.file_size or not name.endswith("/")]
    if len(named) > MAX_MEMBERS:
        raise FeedError(f"{path}: {len(named):,} members; the limit is {MAX_MEMBERS:,}, so {_UNPACK}")
    size = sum(each.file_size for _, each in named)
    if size > max(packed * MAX_GROWTH, MAX_ANY_GROWTH_BYTES):
        raise FeedError(
            f"{path}: its {packed:,} bytes would unpack to {size:,}, and the limit is {MAX_GROWTH} times"
            f" as many; if you trust it, {_UNPACK}"
        )
    for name, count in Counter(name for name, _ in named).items():
        if count > 1:
            raise FeedError(f"{path}: {count} members are named {name}; unpack it, and give those wanted")
    for name, member in named:
        if member.flag_bits & _ENCRYPTED and not _NO_DATA.search(name):
            raise FeedError(f"{path}/{name}: it has a password; {_UNPACK}")
        # The library unpacks bzip2 and LZMA with no bound on memory.
        if member.compress_type not in (ZIP_STORED, ZIP_DEFLATED) and not _NO_DATA.search(name):
            raise FeedError(f"{path}/{name}: it is not packed with deflate, as is usual; {_UNPACK}")
    return archive, dict(sorted(named))


def _members(whole: InputFile, archive: ZipFile, members: dict[str, ZipInfo]) -> Iterator[Opened]:
    first, left_out = None, []
    for name, member in members.items():
        if _NO_DATA.search(name):
            left_out.append(name)
            continue
        path = Path(f"{whole.path}/{name}")
        start, chunks = peeked(_unpack(archive, member, path), CHUNK_BYTES)
        for file, entries in _open(InputFile(path, 0, whole.rulebook, whole.options, whole.path), chunks):
            if isinstance(entries, _Refused) and _is_prose(path, start):
                left_out.append(name)
            else:
                first = first or file
                yield file, entries
    more = f" and {len(left_out) - _MAX_NAMED:,} more" if len(left_out) > _MAX_NAMED else ""
    named = ", ".join(left_out[:_MAX_NAMED]) + more
    if first is None:
        raise FeedError(f"{whole.path}: this zip archive " + (f"holds only {named}" if named else "is empty"))
    if named:
        first.note(f"came with members that were left out as no data: {named}")


def _unpack(archive: ZipFile, member: ZipInfo, path: Path) -> Iterator[bytes]:
    """The member's content. Its checksum is tested at its end."""
    try:
        with archive.open(member) as content:
            yield from iter(partial(content.read, CHUNK_BYTES), b"")
    except _DAMAGE as error:
        raise FeedError(
            f"{path}: the zip archive is damaged ({error or 'cut short'}); copy or download it again"
        ) from None


def _is_prose(path: Path, start: bytes) -> bool:
    """Whether a member in no known format is a document. In doubt it is data, and stops the run."""
    if path.suffix.lower() not in ("", ".txt") or b"\0" in start:
        return False
    return len(re.findall(rb"\d", start)) <= len(start) * _MAX_DIGITS_IN_PROSE
