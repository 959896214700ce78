"""Publishes a key only when its content has changed."""
# Compiled with mypyc.

from collections.abc import Collection
from hashlib import blake2b
from typing import Generic

import orjson

from streams.engine.common.context import Context
from streams.engine.store import Table
from streams.model.message_types import Fields, MessageType
from streams.model.pauses import pause


class ChangePublisher(Generic[Fields]):
    """For one type of message. It keeps each key's last text, and stores only a fingerprint of that."""

    def __init__(self, context: Context, kind: MessageType[Fields]) -> None:
        self._context = context
        self._head = context.publisher.head(kind.name)
        self._table: Table[str, bytes | str] = context.store.converted(
            f"shown-{kind.name}", str, str, _fingerprint, lambda _, row: row, watched=False
        )
        self._numbering = context.publisher.numbering[kind.topic]
        self.topic = kind.topic
        self.published = self._table.rows

    def put(self, key: str, fields: Fields) -> None:
        self.put_text(key, orjson.dumps(fields)[1:])

    def put_text(self, key: str, text: bytes) -> None:
        """`text` is a JSON object without its opening brace."""
        last = self.published.get(key, b"")
        if text != last if isinstance(last, bytes) else _fingerprint(text) != last:
            self._table.put(key, text)
            self._numbering.send(key.encode(), self._head, self._context.now, text)

    def delete(self, key: str) -> None:
        if key in self.published:
            self._table.remove(key)
            self._context.publisher.delete(self.topic, key)

    def keep_only(self, keys: Collection[str]) -> None:
        for key in sorted(key for key in self.published if key not in keys):
            self.delete(key)

    def forget_published(self) -> None:
        for key in self.published:
            pause()
            self._table.put(key, "")


def _fingerprint(last: bytes | str) -> str:
    return blake2b(last, digest_size=8).hexdigest() if isinstance(last, bytes) else last
