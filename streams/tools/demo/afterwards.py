"""`demo --stay`: once the story is told the market goes on, and the console follows the topics."""

import asyncio
import logging
from typing import Final

from aiokafka.errors import KafkaError

from streams.console.follow import follow
from streams.console.view import View
from streams.kafka.clients import KafkaProblem
from streams.kafka.layout import TopicLayout
from streams.rulebook.loader import load_rulebook
from streams.tools.demo.pipeline import DemoFailed
from streams.tools.demo.services import Services
from streams.tools.demo.story import Story
from streams.tools.simulator.publishing import play_market

_SPEED: Final = 60
_CHECK_EVERY_S: Final = 0.5
_CLOSE_TIMEOUT_S: Final = 2


async def go_on(services: Services, view: View) -> None:
    """Until it is cancelled. Raises `DemoFailed`."""
    # The demo names a failure itself.
    logging.getLogger("streams.console").setLevel(logging.CRITICAL)
    rulebook, connection = load_rulebook(), services.connection
    records, products = Story(rulebook).afterwards(), list(rulebook.products)
    tasks = [
        asyncio.create_task(play_market(records, products, rulebook, connection, TopicLayout(), _SPEED, {})),
        asyncio.create_task(follow(view, connection)),
    ]
    try:
        while not any(task.done() for task in tasks):
            await asyncio.sleep(_CHECK_EVERY_S)
            services.check()
        next(task for task in tasks if task.done()).result()
    except (KafkaError, KafkaProblem) as error:
        raise DemoFailed(f"Kafka failed: {error}") from error
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks, timeout=_CLOSE_TIMEOUT_S)
