"""Keys and values as the records of Kafka's batches (format 2), all of one time and with no headers."""
# Compiled with mypyc.

from typing import Final

# A key and a value. A value of None is a tombstone.
Pair = tuple[bytes, bytes | None]

HEAD_BYTES: Final = 61
# The attributes, the time's difference from the batch's, and the number of headers: each is a zero.
_ZEROS: Final = 3
_NO_VALUE: Final = b"\x01"  # a length of -1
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


def _record(place: int, key: bytes, value: bytes | None) -> bytes:
    ending = _NO_VALUE if value is None else _length(len(value)) + value
    body = b"\0\0%b%b%b%b\0" % (_length(place), _length(len(key)), key, ending)
    return _length(len(body)) + body


def _length(number: int) -> bytes:
    return _VARINTS[number] if number < _KNOWN else _varint(number)


class Records:
    """Those of one batch. It takes its first whatever the size."""

    def __init__(self, first: Pair, most_bytes: int) -> None:
        self.first = first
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
                record = _record(count, key, value)
            size = len(record)
            if count and total + size > self.most_bytes:
                break
            records.append(record)
            count, total = count + 1, total + size
        self.pieces.append(b"".join(records))
        self.count, self.size = count, total
        return len(records)


def append_records(batches: list[Records], pairs: list[Pair], most_bytes: int) -> None:
    """Fills the last batch, and then as many new ones as it takes."""
    done = batches[-1].add(pairs, 0) if batches else 0
    while done < len(pairs):
        batches.append(Records(pairs[done], most_bytes))
        done += batches[-1].add(pairs, done)
