"""What the story is played through: records go in, and the output topics' messages come back."""

from collections.abc import Sequence
from typing import Final, Protocol

import orjson
from pydantic import SecretStr

from streams.engine.processor import Processor
from streams.engine.settings import EngineSettings
from streams.model.messages import Source
from streams.model.topics import CLEARING, TOPIC_OF_TYPE
from streams.rulebook.book import Rulebook
from streams.tools.demo.story import ASSIGNMENT_SECRET
from streams.tools.simulator import Wire

# A topic's name without its prefix, and a message's value.
Output = list[tuple[str, bytes]]

_SOURCE: Final[Source] = {"file": "demo", "line": 0}


class DemoFailed(Exception):
    """The story cannot go on. The message gives the cause."""


class Pipeline(Protocol):
    async def exchange(self, records: Sequence[Wire]) -> Output:
        """Send records, and return every message that they caused. Raises `DemoFailed`.

        Records on `clearing` come back too, since no message repeats a position.
        """


class InProcess:
    """The engine alone, as `replay` runs it."""

    def __init__(self, rulebook: Rulebook) -> None:
        self._processor = Processor(rulebook, EngineSettings(assignment_secret=SecretStr(ASSIGNMENT_SECRET)))

    async def exchange(self, records: Sequence[Wire]) -> Output:
        for record in records:
            self._processor.feed(orjson.dumps(record), _SOURCE, TOPIC_OF_TYPE[record["type"]])
        taken = self._processor.outbox.take()
        clearing = [
            (CLEARING, orjson.dumps(each)) for each in records if TOPIC_OF_TYPE[each["type"]] == CLEARING
        ]
        return clearing + [
            (topic, value) for topic, messages in taken.items() for _, value in messages if value
        ]
