"""Runs a command's Kafka work, and turns what goes wrong into one line.

The client is slow to load, so a command that can do without a broker imports this only once it needs one.
"""

import asyncio
import logging
from collections.abc import Coroutine
from typing import Any, TypeVar

from streams.kafka.prefix_terms import TermsRevision
from streams.kafka.problems import KafkaProblem, as_problems
from streams.kafka.settings import Connection
from streams.kafka.terms_topics import UnreadableTerms, read_published

T = TypeVar("T")


def run_kafka(work: Coroutine[Any, Any, T]) -> T:
    # aiokafka logs every attempt to connect. The outcome is reported instead.
    logging.getLogger("aiokafka").setLevel(logging.CRITICAL + 1)
    with as_problems():
        return asyncio.run(work)


def ask_prefix(connection: Connection) -> TermsRevision | None:
    """The prefix's terms, if it can be asked. What keeps Kafka from answering, the command will meet next."""
    try:
        return run_kafka(read_published(connection))
    except UnreadableTerms:
        raise
    except KafkaProblem:
        return None
