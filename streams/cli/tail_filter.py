"""Moved."""

from streams.cli.tail import Selection as Selection
