"""Superseded by `limits`."""

from streams.engine.bands.limits import EARLIEST_FINAL, is_limit_evidence

__all__ = ["EARLIEST_FINAL", "is_limit_evidence"]
