"""One Kafka request on a plain socket, so that waiting for a broker needs no event loop and logs nothing."""

import socket
import struct

from streams.tools.broker.ports import HOST

# Metadata (API key 3) version 1, correlation id 0, no client id, for no topics.
_REQUEST = struct.pack(">hhihi", 3, 1, 0, -1, 0)
_TIMEOUT_S = 2.0


def live_brokers(port: int) -> int:
    """How many brokers the one on this port would tell a client about. Zero if it does not answer."""
    try:
        with socket.create_connection((HOST, port), _TIMEOUT_S) as connection:
            connection.sendall(struct.pack(">i", len(_REQUEST)) + _REQUEST)
            with connection.makefile("rb") as response:
                _size, _correlation_id, brokers = struct.unpack(">iii", response.read(12))
    except (OSError, struct.error):
        return 0
    return int(brokers)
