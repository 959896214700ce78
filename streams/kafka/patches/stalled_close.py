"""Mends how aiokafka's connections end, and joins every patch of a connection in `BrokerConnection`.

The patches apply to our own clients, and to no others.
aiokafka names its connection classes in its own modules, and takes no others as arguments. Replacing them
there would change every client in the user's process, so `Client` runs copies of the functions that connect.
"""

import asyncio
from types import FunctionType
from typing import Any, Final

from aiokafka import AIOKafkaClient, conn
from aiokafka.client import ConnectionGroup
from aiokafka.errors import KafkaConnectionError
from aiokafka.protocol.metadata import MetadataRequest

from streams.kafka.patches.copied_batches import GatheringConnection
from streams.kafka.patches.unnoticed_logout import SessionConnection
from streams.kafka.settings import CLEAR_MECHANISMS, is_loopback

_GOODBYE_WITHIN_S: Final = 0.1


def _rebound(function: FunctionType, **names: Any) -> Any:
    """A copy of the function that finds `names` in place of its module's own."""
    copy = FunctionType(function.__code__, function.__globals__ | names, argdefs=function.__defaults__)
    copy.__kwdefaults__ = function.__kwdefaults__
    return copy


class _Protocol(conn.AIOKafkaProtocol):  # type: ignore[misc]
    """asyncio keeps a broken connection's error for `wait_closed`, which aiokafka never calls.

    The requests have had that error already, so the copy must not be logged as one that nobody saw.
    """

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        if not self._closed.cancelled():
            self._closed.exception()


_connect: Final = _rebound(conn.AIOKafkaConnection.connect, AIOKafkaProtocol=_Protocol)


class BrokerConnection(GatheringConnection, SessionConnection):
    """Closing TLS waits 30 s for the other side's goodbye, which a broker does not always send.

    A restore closes its readers, so the partition would stand still for that long.
    """

    async def connect(self) -> Any:
        # The bootstrap addresses were checked with the settings, but a broker may advertise any other.
        in_clear = self._security_protocol == "SASL_PLAINTEXT" and self._sasl_mechanism in CLEAR_MECHANISMS
        if in_clear and not is_loopback(self.host):
            raise KafkaConnectionError(f"the login would go in clear to {self.host}; add --tls")
        return await _connect(self)

    def close(self, reason: Any = None, exc: BaseException | None = None) -> Any:
        writer = self._writer
        closed: asyncio.Future[None] = super().close(reason, exc)
        if writer is not None and not closed.done():
            abort = self._loop.call_later(_GOODBYE_WITHIN_S, writer.transport.abort)
            closed.add_done_callback(lambda _: abort.cancel())
        return closed


create_conn: Final = _rebound(conn.create_conn, AIOKafkaConnection=BrokerConnection)
_find_or_connect: Final = _rebound(AIOKafkaClient._get_conn, create_conn=create_conn)


def _ask_for_only(topics: list[str] | None) -> MetadataRequest:
    """aiokafka would have a missing topic created, and with none named would ask for the whole cluster's.

    Decoding those can hold the event loop for tenths of a second, and each client does it every few minutes.
    """
    return MetadataRequest(topics or [], allow_auto_topic_creation=False)


class Client(AIOKafkaClient):  # type: ignore[misc]
    """Its connections are `BrokerConnection`s. It adds no state, so a new client can take on this class."""

    bootstrap = _rebound(AIOKafkaClient.bootstrap, create_conn=create_conn)
    _metadata_update = _rebound(AIOKafkaClient._metadata_update, MetadataRequest=_ask_for_only)

    def _get_conn(self, node_id: Any, *, group: Any = ConnectionGroup.DEFAULT, no_hint: bool = False) -> Any:
        if link := self._conns.get((node_id, group)):
            link.close_if_session_is_ending()
        return _find_or_connect(self, node_id, group=group, no_hint=no_hint)
