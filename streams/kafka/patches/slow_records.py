"""Stands in for aiokafka's batch builder, which makes an object for each record and takes twice as long.

It writes the records of Kafka's format 2, all of one time, with the bytes that aiokafka would give them.
"""
# Compiled with mypyc.

from typing import Final

# A key and a value. A value of None is a tombstone.
Pair = tuple[bytes, bytes | None]
Header = tuple[str, bytes]

HEAD_BYTES: Final = 61
# The attributes, the time's difference from the batch's, and the number of headers: each is a zero.
_ZEROS: Final = 3
_NULL: Final = b"\x01"  # a length of -1
_KNOWN: Final = 8192


def _varint(number: int) -> bytes:
    """Kafka's, for a number that is not negative."""
    number, encoded = 2 * number, bytearray()
    while number > 127:
        encoded.append(number & 127 | 128)
        number >>= 7
    encoded.append(number)
    return bytes(encoded)


_VARINTS: Final = [_varint(number) for number in range(_KNOWN)]


def _record(place: int, key: bytes | None, value: bytes | None, header: Header | None) -> bytes:
    headers = b"\0" if header is None else _length(1) + _sized(header[0].encode()) + _sized(header[1])
    return _sized(b"\0\0%b%b%b%b" % (_length(place), _sized(key), _sized(value), headers))


def _sized(text: bytes | None) -> bytes:
    return _NULL if text is None else _length(len(text)) + text


def _length(number: int) -> bytes:
    return _VARINTS[number] if number < _KNOWN else _varint(number)


class Records:
    """Those of one batch. It takes its first whatever the size."""

    def __init__(self, most_bytes: int) -> None:
        self.most_bytes = most_bytes
        self.count = 0
        self.size = HEAD_BYTES
        self.pieces: list[bytes] = []

    def add(self, pairs: list[Pair], start: int) -> int:
        """Adds the pairs from `start` on, as many as fit, and returns how many."""
        records: list[bytes] = []
        count, total = self.count, self.size
        for index in range(start, len(pairs)):
            key, value = pairs[index]
            keys, values = len(key), 0 if value is None else len(value)
            # Nearly all records are within these bounds, where the widths of their varints are known.
            if value is not None and keys < 64 and 64 <= values < 8000 and 64 <= count < _KNOWN:
                record = b"%b\0\0%b%b%b%b%b\0" % (
                    _VARINTS[_ZEROS + 5 + keys + values], _VARINTS[count],
                    _VARINTS[keys], key, _VARINTS[values], value,
                )  # fmt: skip
            else:
                record = _record(count, key, value, None)
            size = len(record)
            if count and total + size > self.most_bytes:
                break
            records.append(record)
            count, total = count + 1, total + size
        self.pieces.append(b"".join(records))
        self.count, self.size = count, total
        return len(records)

    def add_with_header(self, key: bytes | None, value: bytes | None, header: Header) -> bool:
        """False if it does not fit."""
        record = _record(self.count, key, value, header)
        if self.count and self.size + len(record) > self.most_bytes:
            return False
        self.pieces.append(record)
        self.count, self.size = self.count + 1, self.size + len(record)
        return True


def append_records(batches: list[Records], pairs: list[Pair], most_bytes: int) -> None:
    """Fills the last batch, and then as many new ones as it takes."""
    done = batches[-1].add(pairs, 0) if batches else 0
    while done < len(pairs):
        batches.append(Records(most_bytes))
        done += batches[-1].add(pairs, done)
