"""Ctrl-C, SIGTERM and a closed terminal, made into one orderly way out."""

import asyncio
import signal
from collections.abc import Coroutine
from typing import Any, Final, Self

_SIGNALS: Final = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


class Interrupted(BaseException):
    """Like `KeyboardInterrupt`, it is not for an `except Exception` to catch."""


class Interrupts:
    """The first signal raises `Interrupted`. Later ones do nothing, so that cleaning up is not cut short."""

    def __init__(self) -> None:
        self.received: int | None = None
        self._task: asyncio.Task[Any] | None = None
        self._muted = False

    def __enter__(self) -> Self:
        self._previous = {number: signal.signal(number, self._handle) for number in _SIGNALS}
        return self

    def __exit__(self, *exception: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, handler)

    def mute(self) -> None:
        """For when all that is left is to clean up."""
        self._muted = True

    def run(self, work: Coroutine[Any, Any, None]) -> None:
        """Inside the event loop a signal cancels `work`: raised there, it could land in any task."""
        loop = asyncio.new_event_loop()
        try:
            self._task = loop.create_task(work)
            loop.run_until_complete(self._task)
        except asyncio.CancelledError:
            if self.received is None:
                raise
        finally:
            loop.close()
            self._task = None
        if self.received is not None:
            raise Interrupted

    def _handle(self, number: int, _: object) -> None:
        if self._muted:
            return
        self.received, self._muted = number, True
        if self._task is None:
            raise Interrupted
        if not self._task.done():
            self._task.get_loop().call_soon_threadsafe(self._task.cancel)
