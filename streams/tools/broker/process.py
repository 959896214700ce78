"""A child process that cannot outlive this one."""

import os
import signal
import subprocess
import sys
import threading
from collections.abc import Sequence
from concurrent.futures import Future
from pathlib import Path

_TETHER = Path(__file__).with_name("tether.py")


class TetheredProcess:
    """Runs a command, with its output appended to a log. Any thread may start, signal or wait for it."""

    def __init__(self, command: Sequence[str], log_path: Path) -> None:
        self._ended = threading.Event()
        spawned: Future[subprocess.Popen[bytes]] = Future()
        # Linux sends the parent-death signal when the spawning *thread* ends, and the caller's may be
        # a short-lived one from a pool. This one lasts as long as the child.
        threading.Thread(target=self._hold, args=(command, log_path, spawned), daemon=True).start()
        self._child = spawned.result()

    @property
    def pid(self) -> int:
        return self._child.pid

    def ends_within(self, timeout_s: float) -> bool:
        return self._ended.wait(timeout_s)

    def wait(self) -> int:
        """Block until it ends and return its exit code, which is negative if a signal ended it."""
        self._ended.wait()
        return self._child.returncode

    def stop(self, grace_s: float) -> None:
        """Ask it to end. Kill it if that takes longer than `grace_s`, or if the wait is interrupted."""
        try:
            self._child.terminate()
            # A frozen process would not see the request.
            self._child.send_signal(signal.SIGCONT)
            self.ends_within(grace_s)
        finally:
            self.kill()

    def kill(self) -> None:
        self._child.kill()
        self.wait()

    def _hold(self, command: Sequence[str], log_path: Path, spawned: Future[subprocess.Popen[bytes]]) -> None:
        try:
            with log_path.open("ab") as log:
                child = subprocess.Popen(
                    [sys.executable, "-I", "-S", str(_TETHER), str(os.getpid()), *command],
                    stdin=subprocess.PIPE,
                    stdout=log,
                    stderr=log,
                    # Out of the terminal's reach: on Ctrl-C the parent stops its clients first.
                    start_new_session=True,
                )
        except Exception as error:
            spawned.set_exception(error)
            return
        spawned.set_result(child)
        with child:
            child.wait()
        self._ended.set()
