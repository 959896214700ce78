"""The hash of a transaction's messages, for its entry in the journal."""
# Compiled with mypyc.

from collections import Counter
from hashlib import sha256
from typing import Any, Final

from google_crc32c import extend

from streams.model.messages import Message
from streams.model.topics import FUTURES, SPREADS
from streams.worker.journal import HASH_DIGITS

BUSY_TOPICS: Final = (SPREADS, FUTURES)


class OutputHash:
    """Covers each topic's keys and values in order, in however many lots they are added.

    The busy topics are summed with CRC-32C, since SHA-256 of them would cost a twentieth of a tick.
    """

    def __init__(self) -> None:
        self.sent: Counter[str] = Counter()
        self._checksums: dict[str, int] = {}
        self._hashes: dict[str, Any] = {}

    def add(self, topic: str, messages: list[Message]) -> None:
        pieces: list[bytes] = []
        for key, value in messages:
            pieces.append(key)
            pieces.append(b"null" if value is None else value)
        text = b"".join(pieces)
        self.sent[topic] += len(messages)
        if topic in BUSY_TOPICS:
            self._checksums[topic] = extend(self._checksums.get(topic, 0), text)
        else:
            self._hashes.setdefault(topic, sha256()).update(text)

    def add_all(self, taken: dict[str, list[Message]]) -> None:
        for topic, messages in taken.items():
            self.add(topic, messages)

    def finish(self) -> str:
        lines = [f"{topic} {checksum:08x}\n" for topic, checksum in self._checksums.items()]
        lines += [f"{topic} {each.hexdigest()}\n" for topic, each in self._hashes.items()]
        return sha256("".join(sorted(lines)).encode()).hexdigest()[:HASH_DIGITS]
