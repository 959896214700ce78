"""The Python that the process runs on: which build it is, and its memory management tuned for batches."""

import ctypes
import gc
import platform
from typing import Final

from streams.model import parser

# glibc's `mallopt`: keep this much freed memory, and take blocks up to this size from the heap.
_TRIM_THRESHOLD: Final = (-1, 64 * 1024 * 1024)
_MMAP_THRESHOLD: Final = (-3, 8 * 1024 * 1024)


def build_kind() -> str:
    return "not compiled" if parser.__file__.endswith(".py") else "compiled"


def relax_collector() -> None:
    """Call once start-up is over. Batches hold many objects and no cycles, and each pass scans them all."""
    gc.freeze()
    gc.set_threshold(300_000, 20, 100)


def shorten_collections() -> None:
    """As `relax_collector`, for an event loop: a pass cannot pause, so it must never have much to scan.

    What outlives two passes is left to the full one, which comes only after some millions of new objects.
    """
    gc.freeze()
    gc.set_threshold(30_000, 0, 1000)


def reuse_buffers() -> None:
    """Large buffers come and go with every batch, and glibc would get new pages for each."""
    if platform.libc_ver()[0] == "glibc":
        for option in (_TRIM_THRESHOLD, _MMAP_THRESHOLD):
            ctypes.CDLL(None).mallopt(*option)
