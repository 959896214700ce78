"""`strikeline demo`: a scripted wheat expiry, told from what the worker publishes."""
