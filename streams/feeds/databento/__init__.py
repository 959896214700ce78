"""Databento's market data: DBN, and its CSV and JSON exports."""

from streams.feeds.databento.detect import detect
from streams.feeds.databento.run import sharing_symbols

__all__ = ["detect", "sharing_symbols"]
