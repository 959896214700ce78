"""Superseded by `streams.engine.settlements.futures`."""

from streams.engine.settlements.futures import Change as Change
