"""The UDP datagrams of a packet capture, pcap or pcapng."""
# Compiled with mypyc.

import struct
from collections.abc import Iterator
from typing import Final

from streams.feeds.entries import FeedError, InputFile
from streams.model.errors import BadRecord

_PCAPNG: Final = b"\x0a\x0d\x0d\x0a"
# With times in microseconds or nanoseconds, in either byte order.
_PCAP: Final = (b"\xa1\xb2\xc3\xd4", b"\xd4\xc3\xb2\xa1", b"\xa1\xb2\x3c\x4d", b"\x4d\x3c\xb2\xa1")
_MAX_BLOCK_BYTES: Final = 1 << 20
# By link type, where a frame names its protocol and where that begins: Ethernet, and Linux's two for "any".
_LINKS: Final = {1: (12, 14), 113: (14, 16), 276: (0, 20)}
_VLANS: Final = (b"\x81\x00", b"\x88\xa8")
_IPV4: Final = b"\x08\x00"
_UDP: Final = 17
_ip_header: Final = struct.Struct("!B5xHxB6xI").unpack_from  # length, fragment, protocol, destination
_udp_header: Final = struct.Struct("!2xHH").unpack_from  # destination, length

# Its frame's offset in the capture, its destination's address and port, its payload, and if that is whole.
Datagram = tuple[int, int, int, bytes, bool]


def recognises(start: bytes) -> bool:
    return start[:4] == _PCAPNG or start[:4] in _PCAP


class _Content:
    """Chunks as a file that counts its bytes, and is strict where the library would take a short read."""

    def __init__(self, start: bytes, chunks: Iterator[bytes]) -> None:
        self._chunks, self._data, self._at = chunks, start, 0
        self.offset = 0

    def has(self, size: int) -> bool:
        """Waits until so many more bytes have come, or the content has ended."""
        while len(self._data) - self._at < size:
            if (chunk := next(self._chunks, None)) is None:
                return False
            self._data, self._at = self._data[self._at :] + chunk, 0
        return True

    def read(self, size: int) -> bytes:
        if not 0 <= size <= _MAX_BLOCK_BYTES:
            raise ValueError(f"a length of {size:,} bytes")
        if not self.has(size) and self.has(1):
            raise EOFError
        data = self._data[self._at : self._at + size]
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
        if (link := _LINKS.get(reader.datalink())) is None:
            raise FeedError(f"{file.path}: its link type is {reader.datalink()}; capture on Ethernet instead")
        offset = content.offset
        for _, frame in reader:
            if not frame:
                raise ValueError("a packet of no bytes") if content.has(1) else EOFError
            if datagram := _datagram(offset, frame, link[0], link[1]):
                yield datagram
            else:
                file.ignored["other packets"] += 1
            offset = content.offset
    except (EOFError, ValueError, struct.error, dpkt.Error, FeedError) as error:
        is_cut = isinstance(error, EOFError | dpkt.NeedData)
        detail = f"the capture is {'cut short' if is_cut else 'damaged'} at offset {offset:,}"
        detail += "" if is_cut else f" ({error})"
        if offset:
            raise BadRecord("bad_row", f"{detail}; nothing after that was read") from None
        raise error if isinstance(error, FeedError) else FeedError(f"{file.path}: {detail}") from None


def _datagram(offset: int, frame: bytes, type_at: int, ip_at: int) -> Datagram | None:
    """The library's own parser of these headers would take longer than all the rest of the reader."""
    while frame[type_at : type_at + 2] in _VLANS:
        type_at, ip_at = ip_at + 2, ip_at + 4
    try:
        words, fragment, protocol, address = _ip_header(frame, ip_at)
        udp_at = ip_at + (words & 0x0F) * 4
        port, length = _udp_header(frame, udp_at)
    except struct.error:
        return None
    if frame[type_at : type_at + 2] != _IPV4 or protocol != _UDP or fragment & 0x1FFF:
        return None
    return offset, address, port, frame[udp_at + 8 : udp_at + length], udp_at + length <= len(frame)
