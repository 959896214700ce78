"""Superseded by `calendar`."""

from streams.rulebook.calendar import Sessions, SessionState

__all__ = ["SessionState", "Sessions"]
