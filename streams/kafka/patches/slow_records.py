"""Stands in for aiokafka's reader and builder of a batch's records, which take several times as long.

Both are for Kafka's format 2, and what is written has the bytes that aiokafka would give it. aiokafka's
reader also makes any number of headers, and stops at one whose name is not UTF-8, which the broker takes.
"""
# Compiled with mypyc.

from collections.abc import Callable
from typing import Final, NamedTuple

from librt.strings import BytesWriter, write_i16_be
from mypy_extensions import i64, mypyc_attr, u8

Header = tuple[str, bytes | None]

HEAD_BYTES: Final = 61  # of a batch, before its records
_NULL: Final = -1  # in place of a length
_NO_HEADERS: Final = b"\0"
# What has been written is put aside in pieces, so that the writing stays in the CPU's cache.
_PIECE_BYTES: Final = 16 * 1024


@mypyc_attr(acyclic=True)
class RawRecord:
    """One of Kafka's records. Its `timestamp` is in milliseconds."""

    def __init__(
        self,
        offset: int,
        timestamp: int,
        key: bytes | None,
        value: bytes | None,
        headers: tuple[Header, ...] = (),
    ) -> None:
        self.offset = offset
        self.timestamp = timestamp
        self.key = key
        self.value = value
        self.headers = headers


class TooLarge(Exception):
    """The message says which limit a batch is over."""


class RecordReader:
    """Reads what follows the head of one batch, once that has been inflated."""

    def __init__(self, body: bytes, most_headers: int) -> None:
        self._body = body
        self._at: i64 = 0
        self._most_headers = most_headers
        self._headers_read = 0

    def read(self, count: int, base_offset: int, base_time: int, has_one_time: bool) -> list[RawRecord]:
        """All of the records or none. Raises `TooLarge`, and `ValueError` or `IndexError` for bad bytes."""
        records = []
        for _ in range(count):
            length = self._number()
            start = self._at
            self._at += 1  # the attributes, of which none is in use
            time_delta = int(self._number())
            timestamp = base_time if has_one_time else base_time + time_delta
            offset = base_offset + int(self._number())
            records.append(RawRecord(offset, timestamp, self._text(), self._text(), self._headers()))
            if self._at - start != length:
                raise ValueError("a record's length is wrong")
        if self._at != len(self._body):
            raise ValueError("it has more than its count of records")
        return records

    def _headers(self) -> tuple[Header, ...]:
        """Bytes of a name that cannot be decoded become U+FFFD."""
        count = int(self._number())
        if count <= 0:
            return ()
        self._headers_read += count
        if self._headers_read > self._most_headers:
            raise TooLarge(f"its records have more than {self._most_headers:,} headers")
        return tuple([((self._text() or b"").decode(errors="replace"), self._text()) for _ in range(count)])

    def _text(self) -> bytes | None:
        length = self._number()
        start = self._at
        if length < 0:
            return None
        if length > len(self._body) - start:
            raise ValueError("a field is longer than the batch")
        self._at = start + length
        return self._body[start : self._at]

    def _number(self) -> i64:
        """A varint has seven bits in each byte, the lowest first, and the lowest of all is the sign."""
        byte: i64 = self._body[self._at]
        self._at += 1
        is_negative, number = byte & 1, (byte & 127) >> 1
        shift: i64 = 6
        while byte > 127:
            byte = self._body[self._at]
            self._at += 1
            if shift == 62 and byte > 1:
                raise ValueError("a number has more than 64 bits")
            number |= (byte & 127) << shift
            shift += 7
        return ~number if is_negative else number


class Records(NamedTuple):
    """Those of one batch, as they are sent."""

    pieces: list[bytes]
    number: int
    size: int  # with the batch's head
    most_bytes: int  # only a lone record makes it larger than this


class RecordWriter:
    """Writes one partition's records, all of one time, into as many batches as they take."""

    def __init__(self, most_bytes: Callable[[], int]) -> None:
        """`most_bytes` gives the size of batch until the next `take`. A lone record may be over it."""
        self.written: i64 = 0  # bytes, since the last `take`
        self._ask_most_bytes = most_bytes
        self._most_bytes: i64 = 0
        self._full: list[Records] = []
        # The rest are of the batch that is being filled.
        self._pieces: list[bytes] = []
        self._piece = BytesWriter()
        self._count: i64 = 0
        self._size: i64 = HEAD_BYTES

    def add(self, key: bytes | None, value: bytes | None, header: Header | None = None) -> None:
        headers = _NO_HEADERS if header is None else _one_header(header)
        piece = self._begin(key, _length(value), len(headers))
        piece.write(value or b"")
        piece.write(headers)

    def begin(self, key: bytes, length: i64) -> BytesWriter:
        """Starts a record whose value is written in pieces. Write `length` bytes, and then call `end`."""
        return self._begin(key, length, 1)

    def end(self) -> None:
        self._piece.append(0)  # the number of headers

    def _begin(self, key: bytes | None, value_length: i64, headers_length: i64) -> BytesWriter:
        """Writes a record up to its value."""
        # The attributes, and the time's difference from the batch's, take a byte each.
        length = (
            2 + _width(self._count) + _text_width(_length(key)) + _text_width(value_length) + headers_length
        )
        size, piece = _width(length) + length, self._piece
        if self._most_bytes == 0:
            self._most_bytes = self._ask_most_bytes()
        if self._count > 0 and self._size + size > self._most_bytes:
            self._end_batch()
            return self._begin(key, value_length, headers_length)
        if len(piece) >= _PIECE_BYTES:
            self._end_piece()
        _write_number(piece, length)
        write_i16_be(piece, 0)
        _write_number(piece, self._count)
        _write_text(piece, key)
        _write_number(piece, value_length)
        self._count += 1
        self._size += size
        self.written += size
        return piece

    def take(self) -> list[Records]:
        """The batches that have been written since this was last called."""
        if self._count:
            self._end_batch()
        taken, self._full, self._most_bytes, self.written = self._full, [], 0, 0
        return taken

    def _end_batch(self) -> None:
        self._end_piece()
        self._full.append(Records(self._pieces, self._count, self._size, self._most_bytes))
        self._pieces, self._count, self._size = [], 0, HEAD_BYTES

    def _end_piece(self) -> None:
        if len(self._piece) > 0:
            self._pieces.append(self._piece.getvalue())
            self._piece.truncate(0)


def _one_header(header: Header) -> bytes:
    text = BytesWriter()
    _write_number(text, 1)
    _write_text(text, header[0].encode())
    _write_text(text, header[1])
    return text.getvalue()


def _write_text(piece: BytesWriter, text: bytes | None) -> None:
    _write_number(piece, _length(text))
    if text is not None:
        piece.write(text)


def _length(text: bytes | None) -> i64:
    return _NULL if text is None else len(text)


def _write_number(piece: BytesWriter, number: i64) -> None:
    rest = (number << 1) ^ (number >> 63)
    while rest > 127:
        piece.append(u8(rest & 127 | 128))
        rest >>= 7
    piece.append(u8(rest))


def _text_width(length: i64) -> i64:
    return i64(1) if length == _NULL else _width(length) + length


def _width(number: i64) -> i64:
    """The bytes that `_write_number` takes for a number that is not negative."""
    width: i64 = 1
    while number > 63:
        width, number = width + 1, number >> 7
    return width
