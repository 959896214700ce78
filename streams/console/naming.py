"""Moved to `overview`."""

from streams.console.overview import decimals

__all__ = ["decimals"]
