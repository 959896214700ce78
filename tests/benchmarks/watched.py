"""The worker, writing to the file `holds` the CPU seconds of each turn of its event loop that was long."""

import asyncio
import sys
import time

from streams.cli.main import main
from streams.worker.app import WorkerApp

_LOOK_EVERY_S = 0.002
_LONG_S = 0.005


def look(last):
    if (held := time.thread_time() - last) > _LONG_S:
        with open("holds", "a") as holds:
            print(held, file=holds)
    asyncio.get_running_loop().call_later(_LOOK_EVERY_S, look, time.thread_time())


def watching(original):
    def begin(*arguments):
        original(*arguments)
        look(time.thread_time())

    return begin


if __name__ == "__main__":
    WorkerApp.__init__ = watching(WorkerApp.__init__)
    main(sys.argv[1:], prog_name="strikeline")
