"""Which record is next, and when time may pass. Nothing here does I/O or reads a clock.

Start with `merger`. `routing` parses fetched records into the queues of the `inputs`, and `barriers` keeps
time from overtaking unread input. The `stepper` alone drives the engines, whose messages gather in `output`.
"""
