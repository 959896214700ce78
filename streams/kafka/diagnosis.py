"""Finds out why a client could not connect, which aiokafka does not tell.

Only an answer counts as a refusal. A connection that is closed or silent proves nothing: a broker that is
stopping does that, and so does a proxy with no broker behind it.
"""

import asyncio
import ssl
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager, suppress
from typing import Any, Final

from aiokafka import errors
from aiokafka.protocol.admin import SaslHandShakeRequest

from streams.kafka.patches.closing import BrokerConnection
from streams.kafka.security import security_arguments, transport_arguments
from streams.kafka.settings import Connection
from streams.kafka.token_file import token_file

_WITHIN_S: Final = 5.0
_ALERT_WITHIN_S: Final = 1.0
_NO_ANSWER: Final = (OSError, errors.KafkaError)
_NAME_MISMATCH: Final = (62, 64)  # OpenSSL's codes for a wrong host name and a wrong IP address


async def why_refused(connection: Connection, brokers: Iterable[tuple[str, int]]) -> str | None:
    """One line, if one of the brokers turns these settings away. None if trying again may help."""
    causes = await asyncio.gather(*(_Probe(connection, host, port).cause() for host, port in brokers))
    return next(filter(None, causes), None)


class _Probe:
    def __init__(self, connection: Connection, host: str, port: int) -> None:
        self._connection = connection
        self._host = host
        self._port = port

    async def cause(self) -> str | None:
        with suppress(*_NO_ANSWER):
            async with asyncio.timeout(_WITHIN_S):
                if cause := await self._find_cause():
                    host = f"[{self._host}]" if ":" in self._host else self._host
                    return f"Kafka at {host}:{self._port} {cause}"
        return None

    async def _find_cause(self) -> str | None:
        try:
            async with self._connected(transport_arguments(self._connection)) as link:
                # No mechanism has this name, so a port that wants SASL answers with those that it has.
                answer = await link.send(SaslHandShakeRequest("-"))
        except _NO_ANSWER:
            return await (self._tls_fault() if self._connection.tls else self._plaintext_fault())
        return await self._login_fault(answer.enabled_mechanisms)

    async def _plaintext_fault(self) -> str | None:
        # With no authority trusted, the handshake goes as far as the broker's certificate and no further.
        try:
            await self._shake_hands(ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT))
        except ssl.SSLCertVerificationError:
            return "speaks TLS on this port; add --tls"
        return None

    async def _tls_fault(self) -> str | None:
        try:
            await self._shake_hands(transport_arguments(self._connection)["ssl_context"])
        except ssl.SSLCertVerificationError as error:
            if error.verify_code in _NAME_MISMATCH:
                return (
                    f"has a certificate that is not for {self._host}; --brokers and the broker's"
                    " advertised.listeners must use a name that is in it"
                )
            return f"has a certificate that is not trusted ({error.verify_message}); check --tls-ca"
        except OSError as error:
            if isinstance(error, ssl.SSLError) and (fault := self._alert_fault(error.reason or "")):
                return fault
            async with self._connected({}):
                return "does not speak TLS on this port; use its TLS port, or leave --tls out"
        return None

    def _alert_fault(self, reason: str) -> str | None:
        _, is_alert, alert = reason.lower().replace("_", " ").partition("alert ")
        if not is_alert or alert in ("internal error", "user cancelled"):
            return None
        if "certificate" not in alert and alert != "unknown ca":
            return f"refused the TLS handshake ({alert}); check its TLS versions, ciphers and client trust"
        if self._connection.tls_cert is None:
            return "wants a client certificate; give --tls-cert and --tls-key"
        return f"does not accept the client certificate {self._connection.tls_cert} ({alert})"

    async def _login_fault(self, offered: list[str]) -> str | None:
        mechanism, choices = self._connection.sasl_mechanism, ", ".join(sorted(offered))
        if mechanism is None:
            return f"wants a SASL login; give --sasl-mechanism (it offers {choices})" if offered else None
        if not offered:
            return "takes no SASL login on this port; use its SASL port, or leave the --sasl settings out"
        if mechanism not in offered:
            return f"does not offer --sasl-mechanism {mechanism}; it offers {choices}"
        try:
            async with self._connected(security_arguments(self._connection)):
                return None
        except errors.SaslAuthenticationFailed:
            if tokens := token_file(self._connection):
                return tokens.on_refused()
            user = self._connection.sasl_username
            return f"refused the {mechanism} login of {user!r}: wrong user name or password"

    @asynccontextmanager
    async def _connected(self, arguments: dict[str, Any]) -> AsyncIterator[BrokerConnection]:
        link = BrokerConnection(self._host, self._port, client_id="strikeline", **arguments)
        try:
            await link.connect()
            yield link
        finally:
            link.close()

    async def _shake_hands(self, context: ssl.SSLContext) -> None:
        reader, writer = await asyncio.open_connection(self._host, self._port, ssl=context)
        try:
            # In TLS 1.3 the verdict on our certificate follows the handshake, and writing could lose it.
            with suppress(TimeoutError):
                async with asyncio.timeout(_ALERT_WITHIN_S):
                    await reader.read(1)
        finally:
            writer.transport.abort()
            with suppress(OSError):
                await writer.wait_closed()
