"""A seeded, plausible market for any product of a rulebook, as input records.

Start with `exchange`, which takes each product's records from `futures`, `options` and `traders`. `firm`
cuts the market down to one firm's share. `live` publishes it as a feed, and `rehearsal` gives it a day of a
few minutes that begins now.
"""

from streams.tools.simulator.exchange import simulate, simulate_timed

__all__ = ["simulate", "simulate_timed"]
