"""Publishes a key only when its content has changed. A fingerprint of each is all that is stored."""
# Compiled with mypyc.

from collections.abc import Collection, Iterable
from hashlib import blake2b
from typing import Any

import orjson

from streams.engine.common.context import Context


class _Key:
    def __init__(self, name: str, fingerprint: str = "") -> None:
        self.encoded = name.encode()
        self.fingerprint = fingerprint  # empty: it must be published afresh
        self.text = b""  # if there is any, it stands for the fingerprint


class Shown:
    """One type of message on one topic."""

    def __init__(self, context: Context, topic: str, kind: str) -> None:
        self._context = context
        self._head = context.publisher.head(kind)
        self._table = context.store.converted(f"shown-{kind}", str, str, _dump, _Key, watched=False)
        self._keys = self._table.rows
        self._numbering = context.publisher.numbering[topic]
        self._messages = context.publisher.outbox.topics[topic]
        self.topic = topic

    def put(self, name: str, fields: dict[str, Any]) -> None:
        key, text = self._key(name), orjson.dumps(fields)[1:]
        if (fingerprint := _fingerprint(text)) != key.fingerprint:
            key.fingerprint = fingerprint
            self._show(name, key, text)

    def put_text(self, name: str, text: bytes) -> None:
        """For a type that changes often: the text is kept, and its fingerprint is made only to be stored.

        `text` is a JSON object without its opening brace.
        """
        key = self._key(name)
        if text != key.text if len(key.text) > 0 else _fingerprint(text) != key.fingerprint:
            key.text = text
            self._show(name, key, text)

    def _key(self, name: str) -> _Key:
        key = self._keys.get(name)
        if key is None:
            key = self._keys[name] = _Key(name)
        return key

    def _show(self, name: str, key: _Key, text: bytes) -> None:
        self._table.changed(name)
        self._messages.append((key.encoded, self._numbering.message(self._head, self._context.now, text)))

    def delete(self, name: str) -> None:
        if name in self._keys:
            self._table.remove(name)
            self._context.publisher.delete(self.topic, name)

    def keep_only(self, names: Collection[str]) -> None:
        for name in sorted(name for name in self._keys if name not in names):
            self.delete(name)

    def forget_published(self) -> None:
        for name in self._keys:
            self._table.put(name, _Key(name))

    def items(self) -> Iterable[str]:
        return self._keys


def _dump(key: _Key) -> str:
    return _fingerprint(key.text) if key.text else key.fingerprint


def _fingerprint(text: bytes) -> str:
    return blake2b(text, digest_size=8).hexdigest()
