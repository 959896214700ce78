"""Zstandard, undone a piece at a time."""

import importlib
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Final

from streams.feeds.entries import FeedError

INSTALL: Final = "needs the databento extra: in Strikeline's folder, run pip install '.[databento]'"
_MODULE: Final = "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd"
_CHUNK_BYTES: Final = 256 * 1024


def recognises(start: bytes) -> bool:
    """A frame, or one of the skippable frames that parallel compressors begin with."""
    return start.startswith(b"\x28\xb5\x2f\xfd") or (start[1:4] == b"\x2a\x4d\x18" and start[0] >> 4 == 5)


def decompressed(chunks: Iterator[bytes], path: Path) -> Iterator[bytes]:
    """Gives all that a chunk holds before asking for the next, and never much at once."""
    try:
        zstd = importlib.import_module(_MODULE)
    except ImportError:
        raise FeedError(f"{path}: this is compressed with zstd, which {INSTALL}") from None
    frame = None
    for chunk in chunks:
        while chunk or (frame is not None and not frame.needs_input):
            frame = frame or zstd.ZstdDecompressor()
            try:
                content = frame.decompress(chunk, _CHUNK_BYTES)
            except zstd.ZstdError as error:
                raise FeedError(f"{path}: the zstd data is damaged ({error})") from None
            chunk, frame = (frame.unused_data, None) if frame.eof else (b"", frame)
            if content:
                yield content
    if frame is not None:
        raise FeedError(f"{path}: the zstd data is cut short")
