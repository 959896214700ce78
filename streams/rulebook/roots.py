"""Superseded by `listing`."""

from streams.rulebook.listing import own_roots

__all__ = ["own_roots"]
