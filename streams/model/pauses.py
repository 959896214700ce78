"""The points at which long work may be suspended, so that a worker's other partitions get their turn.

A pause changes nothing for the code that calls it: nothing else touches its state before it goes on. So it
may stand anywhere, and the output cannot depend on it. Outside `streams.worker.turns` it does nothing.
"""
# Compiled with mypyc.

from collections.abc import Callable
from contextvars import ContextVar
from typing import Final

ON_PAUSE: Final[ContextVar[Callable[[], None] | None]] = ContextVar("on_pause", default=None)


def pause() -> None:
    """Call it in each round of a loop that grows with the book. It costs about a tenth of a microsecond."""
    if (on_pause := ON_PAUSE.get()) is not None:
        on_pause()
