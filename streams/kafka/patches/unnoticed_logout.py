"""Mends aiokafka's SASL login, which notices neither a refused token nor the end of a session."""

import math
import time
from dataclasses import dataclass
from typing import Any, Final

from aiokafka import conn
from aiokafka.protocol.admin import SaslAuthenticateRequest

# The rest is for the requests in flight to be answered.
_USABLE_SHARE_OF_SESSION: Final = 0.8


@dataclass
class _BearerLogin:
    """The client's side of RFC 7628.

    A broker refuses a token with a challenge, and sends the error only once that is acknowledged. aiokafka
    takes the challenge for a welcome.
    """

    source: Any  # a provider of tokens, which is also told `on_accepted`
    token: str = ""

    async def step(self, answer: bytes | None) -> tuple[bytes, bool] | None:
        """What to send and whether it will be answered, or None once logged in."""
        if not self.token:
            self.token = await self.source.token()
            pairs = {"auth": f"Bearer {self.token}", **self.source.extensions()}
            return "\x01".join(["n,,", *map("=".join, pairs.items()), "", ""]).encode(), True
        if answer:
            return b"\x01", True
        self.source.on_accepted(self.token)
        return None


class SessionConnection(conn.AIOKafkaConnection):  # type: ignore[misc]
    """A broker cuts a connection at the first request after its SASL session has ended.

    That request may be a commit, whose loss costs a restore, so the connection is given up a little earlier.
    """

    _usable_until = math.inf

    def authenticator_oauth(self) -> Any:
        return _BearerLogin(self._sasl_oauth_token_provider)

    def send(self, request: Any, expect_response: bool = True) -> Any:
        answer = super().send(request, expect_response)
        return self._note_session(answer) if isinstance(request, SaslAuthenticateRequest) else answer

    def close_if_session_is_ending(self) -> None:
        """Never with a request in flight, so nothing is left unanswered or can be overtaken."""
        if time.monotonic() >= self._usable_until and not self._requests:
            self.close(conn.CloseReason.IDLE_DROP)

    async def _note_session(self, answer: Any) -> Any:
        asked_at = time.monotonic()
        response = await answer
        if lifetime_ms := getattr(response, "session_lifetime_ms", 0):
            self._usable_until = asked_at + _USABLE_SHARE_OF_SESSION * lifetime_ms / 1000
        return response
