"""Superseded by `exercises`."""

from streams.engine.clearing.exercises import SeriesRun

__all__ = ["SeriesRun"]
