"""A seeded, plausible market for any product of a rulebook, as input records.

Start with `run`, which merges one `exchange` for each product. An exchange takes fair values from `curve`,
and its records from `futures`, `options`, `orders`, `members` and `halts`. `pace` plays the market as a
live feed, and `rehearsal` gives it a day of a few minutes that begins now.
"""

from streams.tools.simulator.curve import Curve
from streams.tools.simulator.run import DEFAULT_ORDERS_PER_DAY, simulate, simulate_timed
from streams.tools.simulator.wire import Timed, Wire, in_order, timed

__all__ = [
    "DEFAULT_ORDERS_PER_DAY",
    "Curve",
    "Timed",
    "Wire",
    "in_order",
    "simulate",
    "simulate_timed",
    "timed",
]
