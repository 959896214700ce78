"""Moved to `overview`."""

from streams.console.overview import overview

__all__ = ["overview"]
