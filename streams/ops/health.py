"""What /healthz and /readyz say. The event loop reports, and the HTTP threads read."""

import time


class Health:
    def __init__(self, timeout_s: float) -> None:
        self._timeout_s = timeout_s
        self.report(None, "starting")

    def report(self, stuck: str | None, unready: str | None) -> None:
        """Each is a reason, or None when all is well. Call it often: silence is a fault too."""
        self._latest = time.monotonic(), stuck, unready

    def why_unhealthy(self) -> str | None:
        at, stuck, _ = self._latest
        silence = time.monotonic() - at
        return f"the event loop has been blocked for {silence:.0f} s" if silence > self._timeout_s else stuck

    def why_unready(self) -> str | None:
        return self.why_unhealthy() or self._latest[2]
