"""The UDP datagrams of a packet capture, pcap or pcapng."""
# Compiled with mypyc.

import struct
from collections.abc import Iterator
from typing import Final

from streams.feeds.entries import FeedError, InputFile
from streams.model.errors import BadRecord

_PCAPNG: Final = b"\x0a\x0d\x0d\x0a"
# The others are pcap, with times in microseconds or nanoseconds, in either byte order.
MAGIC: Final = (_PCAPNG, b"\xa1\xb2\xc3\xd4", b"\xd4\xc3\xb2\xa1", b"\xa1\xb2\x3c\x4d", b"\x4d\x3c\xb2\xa1")
_MAX_BLOCK_BYTES: Final = 1 << 20
# By link type, where a frame names its protocol and where that begins: Ethernet, and Linux's two for "any".
_LINKS: Final = {1: (12, 14), 113: (14, 16), 276: (0, 20)}
_VLANS: Final = (b"\x81\x00", b"\x88\xa8")
_IPV4: Final = b"\x08\x00"
# A header with no options, as the exchange sends it, and UDP's after it.
_HEADERS: Final = struct.Struct("!B5xHxB6xI2xHH2x")  # version, fragment, protocol, address, port, size
_PLAIN_UDP: Final = (0x45, 0, 17)

# Its frame's offset in the capture, its destination's address and port, its payload, and if that is whole.
Datagram = tuple[int, int, int, bytes, bool]


class _Content:
    """Chunks as a file that counts its bytes, and is strict where the library would take a short read."""

    def __init__(self, start: bytes, chunks: Iterator[bytes]) -> None:
        self._chunks, self._data, self._at, self.offset = chunks, start, 0, 0

    def read(self, size: int) -> bytes:
        if not 0 <= size <= _MAX_BLOCK_BYTES:
            raise ValueError(f"a length of {size:,} bytes")
        while len(self._data) - self._at < size and (chunk := next(self._chunks, None)) is not None:
            self._data, self._at = self._data[self._at :] + chunk, 0
        data = self._data[self._at : self._at + size]
        if 0 < len(data) < size:
            raise EOFError
        self._at, self.offset = self._at + len(data), self.offset + len(data)
        return data


def datagrams(file: InputFile, chunks: Iterator[bytes]) -> Iterator[Datagram]:
    """Raises `BadRecord` where the capture breaks off, and `FeedError` if that is at its start."""
    import dpkt

    start, offset = next(chunks), 0
    content, library = _Content(start, chunks), dpkt.pcapng if start.startswith(_PCAPNG) else dpkt.pcap
    file.format = f"CME MDP 3.0, in {library.__name__.removeprefix('dpkt.')}"
    try:
        reader = library.Reader(content)
        if reader.datalink() not in _LINKS:
            raise ValueError(f"its link type is {reader.datalink()}, and not Ethernet")
        offset, (type_at, ip_at) = content.offset, _LINKS[reader.datalink()]
        for _, frame in reader:
            if not frame:
                raise EOFError
            if datagram := _datagram(offset, frame, type_at, ip_at):
                yield datagram
            else:
                file.ignored["other packets"] += 1
            offset = content.offset
    except (EOFError, ValueError, struct.error, dpkt.Error, FeedError) as error:
        fault = "is cut short" if isinstance(error, EOFError | dpkt.NeedData) else f"cannot be read ({error})"
        detail = f"the capture {fault} at offset {offset:,}; nothing after that was read"
        raise BadRecord("bad_row", detail) if offset else file.error(detail) from None


def _datagram(offset: int, frame: bytes, type_at: int, ip_at: int) -> Datagram | None:
    """The library's own parser of these headers would take longer than all the rest of the reader."""
    while frame[type_at : type_at + 2] in _VLANS:
        type_at, ip_at = ip_at + 2, ip_at + 4
    if frame[type_at : type_at + 2] != _IPV4 or len(frame) < (start := ip_at + _HEADERS.size):
        return None
    version, fragment, protocol, address, port, size = _HEADERS.unpack_from(frame, ip_at)
    if (version, fragment & 0x1FFF, protocol) != _PLAIN_UDP:
        return None
    return offset, address, port, frame[start : start + size - 8], start + size - 8 <= len(frame)
