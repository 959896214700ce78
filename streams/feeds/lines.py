"""From a file's bytes to numbered lines of UTF-8. The bytes come in chunks, since the file may be a pipe."""

import io
import lzma
import re
import sys
import zlib
from codecs import BOM_BE, BOM_LE, BOM_UTF8, BOM_UTF32_BE, BOM_UTF32_LE, getincrementaldecoder
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from itertools import chain
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import IO, Any, Final

from streams.feeds.entries import FeedError, InputFile
from streams.model.errors import BadRecord, quoted
from streams.model.parser import MAX_RECORD_BYTES

Line = tuple[int, bytes]  # its number, and its text without its end

CHUNK_BYTES: Final = 32 * 1024  # what is made of one fits the CPU's cache
_IN_MEMORY_BYTES: Final = 256 * 1024
MAGIC_BYTES: Final = 4
NEEDS_DATABENTO: Final = "needs the databento extra: in Strikeline's folder, run pip install '.[databento]'"
_ZSTD: Final = "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd"
# A frame, or the skippable frame that parallel compressors begin with.
_ZSTD_START: Final = rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18"
_COMPRESSIONS: Final = {"gzip": b"\x1f\x8b", "bz2": b"BZh", "lzma": b"\xfd7zX", _ZSTD: _ZSTD_START}
# UTF-32 first: its little-endian mark begins with UTF-16's.
_MARKS: Final = {"utf-32": (BOM_UTF32_LE, BOM_UTF32_BE), "utf-16": (BOM_LE, BOM_BE), "utf-8": (BOM_UTF8,)}


class LongLine(bytes):
    """The start of a line that was too long to keep."""

    length: int


def peeked(chunks: Iterator[bytes], size: int) -> tuple[bytes, Iterator[bytes]]:
    """At least the first `size` bytes, if there are so many, and the whole content again."""
    start = b""
    while len(start) < size and (chunk := next(chunks, None)) is not None:
        start += chunk
    return start, chain([start], chunks)


class _ChunkFile(io.RawIOBase):
    """Chunks as a file, whose `read` gives what has come and waits for no more."""

    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks, self._chunk = chunks, io.BytesIO()

    def read(self, size: int = -1) -> bytes:
        while not (data := self._chunk.read(size)) and (chunk := next(self._chunks, None)) is not None:
            self._chunk = io.BytesIO(chunk)
        return data


def decompressed(file: InputFile, chunks: Iterator[bytes]) -> Iterator[bytes]:
    """The content, with gzip, bzip2, xz or zstd undone. Raises `FeedError`."""
    start, chunks = peeked(chunks, MAGIC_BYTES)
    if not (name := next((name for name, magic in _COMPRESSIONS.items() if re.match(magic, start)), None)):
        yield from chunks
        return
    try:
        library = import_module(name)
    except ImportError:
        raise file.error(f"this is compressed with zstd, which {NEEDS_DATABENTO}") from None
    try:
        yield from iter(partial(library.open(_ChunkFile(chunks)).read1, CHUNK_BYTES), b"")
    except EOFError:
        raise file.error("the compressed data is cut short; copy or download it again") from None
    except (OSError, zlib.error, lzma.LZMAError, getattr(library, "ZstdError", OSError)) as error:
        raise file.error(f"the compressed data is damaged ({error})") from None


def as_utf8(file: InputFile, chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Follows a byte-order mark, or else `--encoding`. With neither, the bytes pass as they are."""
    start, chunks = peeked(chunks, MAGIC_BYTES)
    marked = next((name for name, marks in _MARKS.items() if start.startswith(marks)), None)
    encoding = marked or file.options.encoding or "utf-8"
    if encoding == "utf-8":
        yield next(chunks).removeprefix(BOM_UTF8)
        yield from chunks
        return
    decoder, source = getincrementaldecoder(encoding)(), "is marked as" if marked else "is, by --encoding,"
    try:
        for chunk in chunks:
            # The flag holds for the whole run, and would garble the names in another file.
            if not marked and not chunk.isascii() and is_utf8(chunk):
                raise file.error(f"this is UTF-8, not {encoding}; read it without --encoding")
            yield decoder.decode(chunk).encode()
        yield decoder.decode(b"", True).encode()
    except UnicodeError as error:
        raise file.error(f"this {source} {encoding.upper()}, but it is not: {error}") from None


def is_utf8(text: bytes) -> bool:
    return text.decode(errors="ignore").encode() == text


def split_lines(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Lines without their ends. Of one that is far over a record's size, only the start is ever held."""
    return chain.from_iterable(_line_batches(chunks))


def _line_batches(chunks: Iterator[bytes]) -> Iterator[list[bytes]]:
    unfinished = returns = b""
    for chunk in chain(chunks, [b"\n"]):
        text = returns + chunk
        # The next chunk may bring the LF that these belong to.
        whole = text.removesuffix(b"\r").removesuffix(b"\r")
        returns = text[len(whole) :]
        if b"\r" in whole:
            # Some exports end a line with CR CR LF, which an editor counts as one.
            whole = whole.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        lines = whole.split(b"\n")
        lines[0] = _extended(unfinished, lines[0])
        unfinished = lines.pop()
        yield lines


def _extended(start: bytes, more: bytes) -> bytes:
    if (length := getattr(start, "length", len(start)) + len(more)) <= MAX_RECORD_BYTES:
        return start + more
    # One byte over the limit, so that whoever gets these bytes refuses them for the same reason.
    line = LongLine((start + more)[: MAX_RECORD_BYTES + 1])
    line.length = length
    return line


def digits_of(text: str, column: str, reason: str) -> int:
    """A cell that is a count or a code, of digits alone. Raises `BadRecord`."""
    if not (text.isascii() and text.isdigit() and len(text) <= 9):
        raise BadRecord(reason, f"{column} is {quoted(text)}; give digits alone")
    return int(text)


def too_long(line: bytes) -> BadRecord:
    length = getattr(line, "length", len(line))
    return BadRecord("too_large", f"{length:,} bytes; the limit is {MAX_RECORD_BYTES:,}")


@contextmanager
def scratch_file(path: Path, chunks: Iterable[bytes] = ()) -> Iterator[IO[bytes]]:
    """A nameless file for the reader of `path`. It begins as a copy of `chunks`, and is left at its end."""
    with SpooledTemporaryFile(_IN_MEMORY_BYTES, prefix="strikeline-") as scratch:
        try:
            for chunk in chunks:
                scratch.write(chunk)
        except OSError as error:
            fault = f"no temporary copy can be made: {error.strerror}"
            raise FeedError(f"{path}: {fault}; set TMPDIR to a folder with room") from None
        yield scratch


def spooled(scratch: IO[bytes], blocks: Iterable[list[Any]], encode: Any, decode: Any) -> Iterator[list[Any]]:
    """Writes all the blocks at once, and reads each back when it is asked for."""
    places = [(scratch.tell(), scratch.write(encode(block))) for block in blocks]
    scratch.flush()

    def load(place: tuple[int, int]) -> Any:
        scratch.seek(place[0])
        return decode(scratch.read(place[1]))

    return map(load, places)
