"""A child process that cannot outlive this one, and ports on loopback for it to listen on."""

import random
import signal
import socket
import subprocess
from collections.abc import Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path

HOST = "127.0.0.1"

# The shell becomes the command, and leaves a watcher in its process group. Standard input is a pipe that
# we hold open, so the watcher's `read` ends when we do, however we die, and it then kills the group.
_TETHER = 'exec 3<&0; (read _ <&3; kill -KILL 0) & exec "$@" 3<&- </dev/null'
# Below the range that kernels give to outgoing connections. A port from that range can be taken while
# its broker is down, even by a retrying client that ends up connected to itself.
_PORTS = range(20_000, 32_000)
# Counting means that a port is not handed out again before its first taker has bound it.
_turns = count(random.SystemRandom().randrange(len(_PORTS)))


class TetheredProcess(subprocess.Popen[bytes]):
    """Runs a command, with its output appended to a log. Any thread may start, signal or wait for it."""

    def __init__(self, command: Sequence[str], log_path: Path) -> None:
        tethered = ["/bin/sh", "-c", _TETHER, "tether", *command]
        with log_path.open("ab") as log:
            # A group of its own, out of the terminal's reach: on Ctrl-C we stop its clients first.
            super().__init__(tethered, stdin=subprocess.PIPE, stdout=log, stderr=log, start_new_session=True)

    def ends_within(self, timeout_s: float) -> bool:
        with suppress(subprocess.TimeoutExpired):
            self.wait(timeout_s)
        return self.returncode is not None

    def stop(self, grace_s: float = 0) -> None:
        """Returns once it is gone. It is killed if it outlasts `grace_s`, or if the wait is interrupted."""
        try:
            if grace_s:
                self.terminate()
                self.send_signal(signal.SIGCONT)  # a frozen process would not see the request
                self.ends_within(grace_s)
        finally:
            with self:  # closes the pipe, which ends the watcher, and waits
                self.kill()


def ending(code: int) -> str:
    """A process's exit code in words."""
    return f"was killed by signal {-code}" if code < 0 else f"ended with exit code {code}"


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
