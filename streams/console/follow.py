"""Fills a view from the output topics."""

import asyncio
import logging
from collections.abc import Iterable
from typing import Any, Final

from streams.client import BadMessage, KafkaProblem, SequenceGap, Subscription, Update, subscribe
from streams.console.view import DEAD_LETTERS_KEPT, View
from streams.kafka.settings import Connection
from streams.model import topics

log = logging.getLogger(__name__)

_TOPICS: Final = (
    topics.STATUS,
    topics.LADDERS,
    topics.STRIKES,
    topics.BANDS,
    topics.SPREADS,
    topics.DEAD_LETTERS,
)
_RETRY_S: Final = 2


async def follow(view: View, connection: Connection) -> None:
    """Until it is cancelled. While a topic cannot be read, the view says why."""
    view.problems = dict.fromkeys(_TOPICS, "reading the topics")
    await asyncio.gather(*(_follow(view, connection, topic) for topic in _TOPICS))


async def read_once(view: View, connection: Connection, names: Iterable[str]) -> None:
    """Raises `KafkaProblem` or `BadMessage`."""
    for topic in names:
        async with _subscribe(connection, topic) as subscription:
            async for update in subscription.present():
                _apply(view, topic, update)


async def _follow(view: View, connection: Connection, topic: str) -> None:
    while True:
        try:
            async with _subscribe(connection, topic) as subscription:
                view.clear(topic)
                async for update in subscription.present():
                    _apply(view, topic, update)
                with view.lock:
                    view.problems.pop(topic, None)
                async for update in subscription.updates():
                    _apply(view, topic, update)
        except (KafkaProblem, BadMessage, SequenceGap) as error:
            if str(error) not in view.problems.values():
                log.warning("%s", error)
            with view.lock:
                view.problems[topic] = str(error)
            await asyncio.sleep(_RETRY_S)


def _subscribe(connection: Connection, topic: str) -> Subscription[Any]:
    return subscribe(
        topic, connection=connection, last=DEAD_LETTERS_KEPT if topic == topics.DEAD_LETTERS else None
    )


def _apply(view: View, topic: str, update: Update[Any]) -> None:
    if update.deleted:
        view.delete(topic, update.key)
    else:
        view.apply(update.value, update.written_ms / 1000)
