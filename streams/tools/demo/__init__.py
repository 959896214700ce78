"""`strikeline demo`: a scripted wheat expiry, told from what the worker publishes.

Start with `show`, which plays the script of `story` through the engine, or through the Kafka and the worker
of `services`. `narrator` words what comes back, and `screen` shows it.
"""
