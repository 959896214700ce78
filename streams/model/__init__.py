"""Prices, times, symbols, input records and output messages."""
