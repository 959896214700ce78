"""What a worker stores of its own beside the engines' state, in every transaction. No I/O.

The bookmark is the truth about where each input goes on; the group's offsets only follow it. It is stored
under two keys. `offsets` is whole. `latest`, which most transactions write, has only what a tick moves, and
names the `offsets` that it follows by a checksum, so a newer `offsets` makes it void.

Every stored form is read here. A field that an older form lacks has a default, which says what that means.
"""

from collections.abc import Mapping
from datetime import date
from typing import Any, Final, Literal, NamedTuple
from zlib import crc32

import msgspec
from msgspec.structs import replace

from streams.engine.snapshot import SnapshotError, seal, unseal
from streams.model.pauses import pause
from streams.model.topics import TICKS

OFFSETS_KEY: Final = "offsets"
LATEST_KEY: Final = "latest"

# By product: the number of its stored parts, and the sum of the CRC-32 of each one's key and value.
Totals = dict[str, tuple[int, int]]


class Lineage(NamedTuple):
    """Which log an input's offsets up to `end` belong to. In another log, they may hold other records."""

    end: int = 0
    topic_id: str | None = None
    epochs: tuple[tuple[int, int], ...] = ()  # the latest leader epochs, each with its first offset read

    @property
    def epoch(self) -> int:
        return self.epochs[-1][0] if self.epochs else -1

    def up_to(self, end: int) -> "Lineage":
        return Lineage(end, self.topic_id, tuple(each for each in self.epochs if each[1] < end))

    def shared_until(self, epoch: int, epoch_end: int) -> int:
        """Where a log parts from ours, if its last epoch not after ours ends as given (KIP-320)."""
        return min(self.end, epoch_end, *(first for each, first in self.epochs if each > epoch))


class InputPosition(msgspec.Struct, frozen=True, omit_defaults=True):
    next: int  # where reading starts again
    routed: int  # all before this has been forwarded where due
    queues: tuple[tuple[int, int], ...] = msgspec.field(name="lanes")  # each one's origin, and `done`
    accepted: tuple[int, ...] = ()  # the offsets of the `--accept-lost-input` flags that have been used
    topic_id: str | None = None  # None, and no epochs: only the log's length can show that it is another
    epochs: tuple[tuple[int, int], ...] = ()

    @classmethod
    def starting_at(cls, offset: int) -> "InputPosition":
        return cls(offset, offset, ())

    @property
    def lineage(self) -> Lineage:
        return Lineage(self.routed, self.topic_id, self.epochs)


class JournalEnd(NamedTuple):
    """The last entry of the partition's journal, which the next one follows."""

    number: int
    hash: str
    trade_date: date | None  # of the last checkpoint


class Restored(msgspec.Struct, frozen=True):
    """Says that `strikeline restore` began the prefix."""

    epoch: int  # which its messages carry. It is none of Kafka's epochs
    # What no worker may go on without: the rest of the restore, or word that input has been sent again.
    awaits: Literal["state", "input"] | None
    seqs: dict[str, dict[str, int]] = {}  # by product and topic: the last of the epoch before


class Bookmark(msgspec.Struct, frozen=True, omit_defaults=True):
    """Never log one, since it may hold the secret."""

    partitions: int
    inputs: dict[str, InputPosition]
    rule_set: str = "chapters"
    digest: Totals | None = None  # None: format 1, whose parts cannot be shown to be all there
    mismatches: tuple[str, ...] = ()  # with the outputs. They have been reported, and are not again
    secret: str | None = None  # of the assignment draw, if a worker had to make one
    journal: JournalEnd | None = None  # None: a release that kept no journal wrote it
    restored: Restored | None = None

    @property
    def epoch(self) -> int:
        return self.restored.epoch if self.restored else 0


def digest_of(parts: Mapping[str, bytes]) -> Totals:
    """Totals by which a restore knows that it has every part."""
    return digest_after({}, {}, parts)


def digest_after(digest: Totals, parts: Mapping[str, bytes], changes: Mapping[str, bytes | None]) -> Totals:
    """`digest` is that of `parts`. A sum needs no order, so a transaction pays only for what it changes."""
    totals = dict(digest)
    for key, value in changes.items():
        pause()
        product, of_key = key.partition("/")[0], crc32(key.encode())
        count, total = totals.get(product, (0, 0))
        for sign, text in ((-1, parts.get(key)), (1, value)):
            if text is not None:
                count, total = count + sign, total + sign * crc32(text, of_key)
        totals[product] = count, total
    return {product: each for product, each in sorted(totals.items()) if each[0]}


class BookmarkWriter:
    """Follows one owner's transactions, of which the first writes the whole bookmark."""

    _whole = b""
    _still: Bookmark | None = None  # `_whole`, with zeros for all that `latest` has

    def write(self, bookmark: Bookmark) -> dict[str, bytes]:
        """The one record that brings the stored bookmark up to this one."""
        ticks, checksums = bookmark.inputs[TICKS], (total for _, total in (bookmark.digest or {}).values())
        moving = [ticks.next, ticks.routed - ticks.next, *checksums]
        if bookmark.journal:
            moving += bookmark.journal.number, int(bookmark.journal.hash, 16)
        if (still := _moved(bookmark, [0] * len(moving))) != self._still:
            self._whole, self._still = seal(msgspec.to_builtins(bookmark)), still
            return {OFFSETS_KEY: self._whole}
        return {LATEST_KEY: seal([crc32(self._whole), *moving])}


def read_bookmark(stored: Mapping[str, bytes]) -> Bookmark | None:
    """As of the last transaction, from a partition's last value of each key. Raises `SnapshotError`."""
    if OFFSETS_KEY not in stored:
        return None
    bookmark: Bookmark = _opened(stored, OFFSETS_KEY, Bookmark)
    latest = _opened(stored, LATEST_KEY, list[int]) if LATEST_KEY in stored else []
    return _moved(bookmark, latest[1:]) if latest[:1] == [crc32(stored[OFFSETS_KEY])] else bookmark


def _opened(stored: Mapping[str, bytes], key: str, kind: Any) -> Any:
    try:
        return msgspec.convert(unseal(key, stored[key]), kind)
    except msgspec.ValidationError as error:
        raise SnapshotError(
            f"the stored state under {key!r} is not a worker's ({error}). Only workers may write to the state"
            " topic: put back the key's previous value, or start afresh under a new prefix."
        ) from None


def _moved(bookmark: Bookmark, moving: list[int]) -> Bookmark:
    start, ahead, *checksums = moving
    if end := bookmark.journal:
        *checksums, number, hashed = checksums
        end = JournalEnd(number, f"{hashed:0{len(end.hash)}x}", end.trade_date)
    ticks = replace(bookmark.inputs[TICKS], next=start, routed=start + ahead)
    pairs = zip((bookmark.digest or {}).items(), checksums, strict=True)
    digest = {product: (count, checksum) for (product, (count, _)), checksum in pairs}
    inputs = bookmark.inputs | {TICKS: ticks}
    return replace(bookmark, inputs=inputs, digest=bookmark.digest and digest, journal=end)
