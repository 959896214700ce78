"""Sends a request's pieces to the socket without joining them."""

from typing import Any

from aiokafka import conn
from aiokafka.errors import KafkaConnectionError
from aiokafka.protocol.types import Int32
from aiokafka.util import wait_for

from streams.kafka.patches.login import SessionConnection
from streams.kafka.patches.protocol import GatheredProduce


class GatheringConnection(SessionConnection):
    def send(self, request: Any, expect_response: bool = True) -> Any:
        """A `GatheredProduce` is answered, and fails, as any other request is and does."""
        if not isinstance(request, GatheredProduce) or self._writer is None:
            return super().send(request, expect_response)
        made, pieces = request.prepare(self._versions)
        number = self._next_correlation_id()
        header = made.build_request_header(correlation_id=number, client_id=self._client_id).encode()
        try:
            self._writer.writelines([Int32.encode(len(header) + sum(map(len, pieces))), header, *pieces])
        except OSError as error:
            self.close(reason=conn.CloseReason.CONNECTION_BROKEN)
            raise KafkaConnectionError(f"Connection at {self.host}:{self.port} broken: {error}") from error
        answer = self._loop.create_future()
        self._requests.append((number, made, answer))
        return wait_for(answer, self._request_timeout)
