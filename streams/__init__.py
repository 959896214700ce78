"""Strikeline: a stream processor for CBOT grain options."""
