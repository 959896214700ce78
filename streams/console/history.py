"""A spread's prices for a chart, in bounded memory."""

from typing import Any, Final

from streams.model.times import MILLISECOND, parse_time

_POINTS: Final = 1200
_FINEST_MS: Final = 1000
_COARSEST_MS: Final = 128_000


class History:
    """Points of [epoch milliseconds, bid, ask, lower edge, upper edge]. It thins out as it fills."""

    def __init__(self) -> None:
        self.points: list[list[Any]] = []
        self._step_ms = _FINEST_MS

    def add(self, spread: dict[str, Any], ladder: dict[str, Any] | None) -> None:
        if spread["bid"] is None and spread["ask"] is None:
            return
        at = parse_time(spread["ts"]) // MILLISECOND
        edges = (ladder["lower_edge"], ladder["upper_edge"]) if ladder else (None, None)
        if self.points and at // self._step_ms == self.points[-1][0] // self._step_ms:
            self.points.pop()
        self.points.append([at, spread["bid"], spread["ask"], *edges])
        if len(self.points) > _POINTS:
            if self._step_ms < _COARSEST_MS:
                self._step_ms *= 2
                self.points = list({point[0] // self._step_ms: point for point in self.points}.values())
            del self.points[:-_POINTS]
