"""Runs a command's Kafka work, and turns what goes wrong into one line.

The client is slow to load, so a command that can do without a broker imports this only once it needs one.
"""

import asyncio
import logging
from collections.abc import Coroutine
from typing import Any, TypeVar

from aiokafka.errors import KafkaError

from streams.kafka.clients import KafkaProblem, refusal
from streams.kafka.settings import Connection
from streams.kafka.terms_topics import PublishedTerms, UnreadableTerms, read_published

T = TypeVar("T")


def run_kafka(work: Coroutine[Any, Any, T]) -> T:
    # aiokafka logs every attempt to connect. The outcome is reported below.
    logger = logging.getLogger("aiokafka")
    level = logger.level
    logger.setLevel(logging.CRITICAL + 1)
    try:
        return asyncio.run(work)
    except KafkaError as error:
        raise refusal(error) or KafkaProblem(f"Kafka failed: {error}") from None
    finally:
        logger.setLevel(level)


def ask_prefix(connection: Connection) -> PublishedTerms | None:
    """The prefix's terms, if it can be asked. What keeps Kafka from answering, the command will meet next."""
    try:
        return run_kafka(read_published(connection))
    except UnreadableTerms:
        raise
    except KafkaProblem:
        return None
