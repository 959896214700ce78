"""Moved to `runtime`."""

from streams.ops.runtime import relax_collector, reuse_buffers

__all__ = ["relax_collector", "reuse_buffers"]
