"""Moved to the package itself."""

from streams.tools.broker.process import HOST, free_port

__all__ = ["HOST", "free_port"]
