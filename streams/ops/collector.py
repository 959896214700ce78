"""Tunes Python's garbage collector for a process that works in batches."""

import gc


def relax_collector() -> None:
    """Call once start-up is over. Batches hold many objects and no cycles, and each pass scans them all."""
    gc.freeze()
    gc.set_threshold(100_000, 20, 100)
