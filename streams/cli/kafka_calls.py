"""Runs a command's Kafka work, and turns what goes wrong into one line."""

import asyncio
import logging
from collections.abc import Coroutine
from typing import Any, TypeVar

from aiokafka.errors import KafkaError

from streams.cli.settings import Failure
from streams.kafka.clients import KafkaProblem, refusal

T = TypeVar("T")


def run_kafka(work: Coroutine[Any, Any, T]) -> T:
    # aiokafka logs every attempt to connect. The outcome is reported below.
    logger = logging.getLogger("aiokafka")
    level = logger.level
    logger.setLevel(logging.CRITICAL + 1)
    try:
        return asyncio.run(work)
    except KafkaProblem as error:
        raise Failure(str(error)) from None
    except KafkaError as error:
        raise Failure(str(refusal(error) or f"Kafka failed: {error}")) from None
    finally:
        logger.setLevel(level)
