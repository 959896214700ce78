"""Ports on loopback."""

import random
import socket
from itertools import count

HOST = "127.0.0.1"

# Below the range that kernels give to outgoing connections. A port from that range can be taken while
# its broker is down, even by a retrying client that ends up connected to itself.
_PORTS = range(20_000, 32_000)
# Counting means that a port is not handed out again before its first taker has bound it.
_turns = count(random.SystemRandom().randrange(len(_PORTS)))


def free_port() -> int:
    """A port that is free now and differs from those returned before. It is not reserved."""
    for _ in _PORTS:
        port = _PORTS[next(_turns) % len(_PORTS)]
        if bind_error(port) is None:
            return port
    raise OSError(f"no port from {_PORTS[0]} to {_PORTS[-1]} is free on {HOST}")


def bind_error(port: int) -> str | None:
    """Why a server could not listen on this port, or None if it could."""
    with socket.socket() as probe:
        # As Kafka does, so that the closed connections of a previous run do not count.
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((HOST, port))
        except (OSError, OverflowError) as error:
            return str(getattr(error, "strerror", error))
    return None
