"""A script, `tether.py PARENT_PID COMMAND...`, that becomes the command and dies when the parent does.

It is a program of its own because `preexec_fn` can deadlock in a parent that has threads.
"""

import ctypes
import os
import signal
import sys

_PR_SET_PDEATHSIG = 1


def _ask_the_kernel() -> None:
    """Linux keeps this request across exec."""
    if ctypes.CDLL(None, use_errno=True).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL)) != 0:
        raise OSError(ctypes.get_errno(), "cannot set the parent-death signal")


def _fork_a_watchdog() -> None:
    """Standard input is a pipe that the parent holds open, so it ends when the parent does."""
    command_pid = os.getpid()
    if os.fork() == 0:
        os.read(0, 1)
        # If the command has already ended, its number may be someone else's by now.
        if os.getppid() == command_pid:
            os.kill(command_pid, signal.SIGKILL)
        os._exit(0)


def main(parent_pid: int, command: list[str]) -> None:
    if sys.platform == "linux":
        _ask_the_kernel()
    else:
        _fork_a_watchdog()
    # The parent may have died before the tether was in place.
    if os.getppid() == parent_pid:
        os.execv(command[0], command)


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2:])
