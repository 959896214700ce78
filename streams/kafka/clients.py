"""Kafka clients, made in one place so that all connect alike, and why one could not connect."""

import asyncio
import ssl
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager, closing, suppress
from dataclasses import dataclass
from typing import Any, Final, TypeVar

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition, errors
from aiokafka.protocol.admin import SaslHandShakeRequest

from streams.kafka.patches.clients import Admin, Consumer, Producer
from streams.kafka.patches.clients import ignore_abandoned_requests as ignore_abandoned_requests
from streams.kafka.patches.stalled_close import create_conn
from streams.kafka.problems import KafkaProblem, Unreachable
from streams.kafka.security import security_arguments, token_file, transport_arguments
from streams.kafka.settings import Connection

T = TypeVar("T", bound=Consumer | Producer)

REQUEST_TIMEOUT_MS = 10_000
_PROBE_WITHIN_S: Final = 5.0
_ALERT_WITHIN_S: Final = 1.0
_NO_ANSWER: Final = (OSError, errors.KafkaError)
_NAME_MISMATCH: Final = (62, 64)  # OpenSSL's codes for a wrong host name and a wrong IP address


def client_arguments(connection: Connection) -> dict[str, Any]:
    """Holds the password as plain text, so never log it. Raises `KafkaProblem`."""
    return security_arguments(connection) | {
        "bootstrap_servers": connection.brokers.split(","),
        "client_id": "strikeline",
        "request_timeout_ms": REQUEST_TIMEOUT_MS,
    }


async def start(client: Any, connection: Connection) -> None:
    """Raises `Unreachable` if trying again may help, and a plain `KafkaProblem` if a broker said no."""
    try:
        await client.start()
    except errors.KafkaConnectionError:
        await _raise_if_refused(connection, connection.addresses)
        if (tokens := token_file(connection)) and tokens.awaited:
            raise Unreachable(tokens.awaited) from None
        raise Unreachable(
            f"no Kafka broker answers at {connection.brokers}; check --brokers, or run `strikeline broker`"
        ) from None


@asynccontextmanager
async def admin_client(connection: Connection) -> AsyncIterator[Admin]:
    admin = Admin(**client_arguments(connection))
    try:
        await start(admin, connection)
        for host, _ in admin.advertised_addresses():
            if exposure := connection.exposure_to(host):
                raise KafkaProblem(f"Kafka at {connection.brokers} names another address, and {exposure}")
        yield admin
    except errors.NodeNotReadyError:
        # The first broker let us in, but the addresses that it advertises may be others.
        await _raise_if_refused(connection, admin.advertised_addresses())
        raise
    finally:
        await admin.close()


@asynccontextmanager
async def started(client: T, connection: Connection) -> AsyncIterator[T]:
    """Starts a consumer or a producer, and stops it even if its user is cancelled, as in a rebalance."""
    try:
        await start(client, connection)
        yield client
    finally:
        await asyncio.shield(client.stop())


@asynccontextmanager
async def reader(
    connection: Connection, *places: TopicPartition, **arguments: Any
) -> AsyncIterator[AIOKafkaConsumer]:
    """A `read_committed` consumer in no group, of these partitions or of those that it is then assigned."""
    defaults = {
        "isolation_level": "read_committed",
        "enable_auto_commit": False,
        "auto_offset_reset": "earliest",
        "fetch_max_wait_ms": 10,  # a request waits for the fetch before it. Raise this to follow a topic
    }
    consumer = Consumer(**client_arguments(connection) | defaults | arguments)
    async with started(consumer, connection):
        if places:
            consumer.assign(places)
        yield consumer


@asynccontextmanager
async def writer(connection: Connection, **arguments: Any) -> AsyncIterator[AIOKafkaProducer]:
    """An idempotent producer, whose retries neither double nor reorder. After an error it sends no more."""
    producer = Producer(**client_arguments(connection) | {"enable_idempotence": True} | arguments)
    async with started(producer, connection):
        yield producer
        await producer.flush()


async def _raise_if_refused(connection: Connection, brokers: Iterable[tuple[str, int]]) -> None:
    """Raises `KafkaProblem` if one of the brokers turns these settings away."""
    causes = await asyncio.gather(*(_Probe(connection, host, port).cause() for host, port in brokers))
    if cause := next(filter(None, causes), None):
        raise KafkaProblem(cause) from None


@dataclass
class _Probe:
    """Finds out why a client could not connect, which aiokafka does not tell.

    Only an answer counts as a refusal. A connection that is closed or silent proves nothing: a broker that is
    stopping does that, and so does a proxy with no broker behind it.
    """

    connection: Connection
    host: str
    port: int

    async def cause(self) -> str | None:
        if exposure := self.connection.exposure_to(self.host):
            return exposure
        with suppress(*_NO_ANSWER):
            async with asyncio.timeout(_PROBE_WITHIN_S):
                if cause := await self._find_cause():
                    host = f"[{self.host}]" if ":" in self.host else self.host
                    return f"Kafka at {host}:{self.port} {cause}"
        return None

    async def _find_cause(self) -> str | None:
        try:
            with closing(await self._connect(transport_arguments(self.connection))) as link:
                # No mechanism has this name, so a port that wants SASL answers with those that it has.
                answer = await link.send(SaslHandShakeRequest("-"))
        except _NO_ANSWER:
            return await (self._tls_fault() if self.connection.tls else self._plaintext_fault())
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
            await self._shake_hands(transport_arguments(self.connection)["ssl_context"])
        except ssl.SSLCertVerificationError as error:
            if error.verify_code in _NAME_MISMATCH:
                return (
                    f"has a certificate that is not for {self.host}; --brokers and the broker's"
                    " advertised.listeners must use a name that is in it"
                )
            return f"has a certificate that is not trusted ({error.verify_message}); check --tls-ca"
        except OSError as error:
            if isinstance(error, ssl.SSLError) and (fault := self._alert_fault(error.reason or "")):
                return fault
            with closing(await self._connect({})):
                return "does not speak TLS on this port; use its TLS port, or leave --tls out"
        return None

    def _alert_fault(self, reason: str) -> str | None:
        _, is_alert, alert = reason.lower().replace("_", " ").partition("alert ")
        if not is_alert or alert in ("internal error", "user cancelled"):
            return None
        if "certificate" not in alert and alert != "unknown ca":
            return f"refused the TLS handshake ({alert}); check its TLS versions, ciphers and client trust"
        if self.connection.tls_cert is None:
            return "wants a client certificate; give --tls-cert and --tls-key"
        return f"does not accept the client certificate {self.connection.tls_cert} ({alert})"

    async def _login_fault(self, offered: list[str]) -> str | None:
        mechanism, choices = self.connection.sasl_mechanism, ", ".join(sorted(offered))
        if mechanism is None:
            return f"wants a SASL login; give --sasl-mechanism (it offers {choices})" if offered else None
        if not offered:
            return "takes no SASL login on this port; use its SASL port, or leave the --sasl settings out"
        if mechanism not in offered:
            return f"does not offer --sasl-mechanism {mechanism}; it offers {choices}"
        try:
            with closing(await self._connect(security_arguments(self.connection))):
                return None
        except errors.SaslAuthenticationFailed:
            if tokens := token_file(self.connection):
                return tokens.on_refused()
            user = self.connection.sasl_username
            return f"refused the {mechanism} login of {user!r}: wrong user name or password"

    async def _connect(self, arguments: dict[str, Any]) -> Any:
        return await create_conn(self.host, self.port, client_id="strikeline", **arguments)

    async def _shake_hands(self, context: ssl.SSLContext) -> None:
        reader, writer = await asyncio.open_connection(self.host, self.port, ssl=context)
        try:
            # In TLS 1.3 the verdict on our certificate follows the handshake, and writing could lose it.
            with suppress(TimeoutError):
                await asyncio.wait_for(reader.read(1), _ALERT_WITHIN_S)
        finally:
            writer.transport.abort()
            with suppress(OSError):
                await writer.wait_closed()
