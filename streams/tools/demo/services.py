"""The demo's own broker and worker. Both die with this process, however it ends."""

import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Final

import orjson

from streams.kafka.settings import Connection
from streams.tools.broker import LocalBroker, free_port
from streams.tools.broker.ports import HOST
from streams.tools.broker.process import TetheredProcess
from streams.tools.demo.pipeline import DemoFailed
from streams.tools.demo.story import ASSIGNMENT_SECRET

_SECRET_VARIABLE: Final = "STRIKELINE_ASSIGNMENT_SECRET"


class Services:
    def __init__(self, broker: LocalBroker, worker: TetheredProcess, worker_log: Path, http: str) -> None:
        self.connection = Connection(brokers=broker.address)
        self.http = http
        self._broker = broker
        self._worker = worker
        self._worker_log = worker_log

    def check(self) -> None:
        """Raises `DemoFailed` if either process has ended."""
        if not self._broker.running:
            raise DemoFailed(f"Kafka {_ending(self._broker.wait())}")
        if self._worker.ends_within(0):
            raise DemoFailed(f"the worker {_ending(self._worker.wait())}{self.last_words()}")

    def last_words(self) -> str:
        """The worker's last complaint, to add to a message: its log is about to be removed."""
        lines = self._worker_log.read_text(errors="replace").splitlines()
        complaint = next(filter(None, map(_complaint, reversed(lines))), None)
        return f": {complaint}" if complaint else ""


@contextmanager
def running_services() -> Iterator[Services]:
    """Raises `BrokerUnavailable` or `BrokerFailed`. The worker may still be starting on entry."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="strikeline-demo-")))
        broker = LocalBroker(folder / "kafka")
        # Killed, since an orderly stop would take seconds to save what is about to be deleted.
        stack.callback(broker.kill)
        broker.start()
        http, log = f"{HOST}:{free_port()}", folder / "worker.log"
        # -P keeps a folder named `streams` in the current directory from being taken for the package.
        command = [sys.executable, "-P", "-m", "streams", "worker", "--brokers", broker.address]
        with _own_settings():
            worker = TetheredProcess([*command, "--clock", "event", "--http", http], log)
        stack.callback(worker.kill)
        yield Services(broker, worker, log, http)


@contextmanager
def _own_settings() -> Iterator[None]:
    """Settings meant for a user's own deployment must not reach the demo's worker."""
    hidden = {name: os.environ.pop(name) for name in list(os.environ) if name.startswith("STRIKELINE_")}
    os.environ[_SECRET_VARIABLE] = ASSIGNMENT_SECRET
    try:
        yield
    finally:
        del os.environ[_SECRET_VARIABLE]
        os.environ.update(hidden)


def _complaint(line: str) -> str | None:
    """The worker logs JSON. Any other line is Python's own account of a crash."""
    try:
        entry = orjson.loads(line)
        if entry["level"] in ("debug", "info"):
            return None
        exception = entry.get("traceback", "").splitlines()[-1:]
        return "\n  ".join([entry["message"], *exception])
    except (orjson.JSONDecodeError, KeyError, TypeError):
        return line.strip()


def _ending(code: int) -> str:
    return f"was killed by signal {-code}" if code < 0 else f"ended with exit code {code}"
