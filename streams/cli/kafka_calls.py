"""Runs a command's Kafka work, and turns what goes wrong into one line."""

import asyncio
import logging
from collections.abc import Coroutine
from typing import Any, TypeVar

from aiokafka.errors import KafkaError

from streams.kafka.clients import KafkaProblem, refusal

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
